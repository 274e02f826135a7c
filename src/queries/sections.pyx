"""Integrate exp(tent) where some columns, the keys, are equal to or at most given values.

The first `fixed` keys are held equal to their values, and the others are bounded by theirs. A tree
of boxes finds the simplices that a query's planes meet, and has the mass of those wholly inside.

Splitting a simplex where one edge crosses a plane gives two simplices, whose volumes are in the
ratio of the edge's parts. Repeating that leaves pieces on one side only, and those with a whole
facet in the plane tile the section. No determinant is taken, and no mass is subtracted.

A *piece* is a simplex that is left once every plane has cut. Its *size* is the absolute determinant
of its edges, so that its mass is size · exp[h_0, …, h_k], a divided difference of its heights.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, exp, fabs, log
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memset

from mtp2core._kernels.integral cimport accumulate

import numpy as np

from mtp2core._utils.errors import TooLargeError

cdef enum:
    BATCH = 512  # pieces that are integrated together; they stay in cache
    LANES = 8  # of the widest vectors; `accumulate` is far faster on a whole number of them
    BEST_PATH = -1
    SIGNAL_INTERVAL = 256  # batches between two looks for Ctrl-C
    MAX_KEYS = 64  # a set of keys is the bits of one word
    MAX_LEAF = 8
    MAX_LEVELS = 64

cdef extern from *:
    int lowest_bit "__builtin_ctzll" (uint64_t) nogil


cdef struct Range:
    double least
    double most


cdef struct Overlap:
    bint meets
    uint64_t planes  # the keys whose planes may cut the box


# For each set of a triangle's corners that is below a plane: the corner alone on its side first.
cdef int[8][3] TIP_FIRST = [
    [0, 1, 2], [0, 1, 2], [1, 2, 0], [2, 0, 1], [2, 0, 1], [1, 2, 0], [0, 1, 2], [0, 1, 2]
]

LEAF_SIZE = MAX_LEAF

# Tolerances of a fixed key, by which a simplex must miss a section to be passed over uncut. That
# covers the tolerance itself, and the rounding of every pivot.
cdef double MISS_MARGIN = 256


@cython.final
cdef class SimplexSlicer:
    """SimplexSlicer(tree, fixed): the workspace for one thread's queries to a `BoxTree`.

    A vertex holds its keys, its height, and then any columns that are carried along.
    """

    # The tree.
    cdef const double[:, ::1] vertices
    cdef const int32_t[:, ::1] simplices
    cdef const double[::1] volumes, masses
    cdef const double[:, :, ::1] boxes
    cdef Py_ssize_t leaves, leaf_size
    cdef Py_ssize_t keys, fixed, width, carried

    # The query.
    cdef double values[MAX_KEYS]
    cdef double tolerance[MAX_KEYS]  # a corner this near a plane is on it
    cdef Range window[MAX_KEYS]  # a box that misses one of these holds nothing
    cdef double bound[MAX_KEYS]  # a box that is at or below one of these needs no cut there
    cdef bint from_above[MAX_KEYS]  # which side a facet in the plane counts for
    cdef Py_ssize_t last_key_cut  # the last fixed key that any simplex has reached
    cdef bint found

    # The simplex that is being cut.
    cdef const double* corners[MAX_KEYS + 1]
    cdef double[:, ::1] new_vertices
    cdef double[:, ::1] tableau  # the workspace of `misses_section`

    # The batch of pieces. Each has `count` corners.
    cdef Py_ssize_t count, used, batches
    cdef double[::1] sizes, heights, gradient
    cdef double[:, ::1] carry  # the carried columns of the batch's corners
    cdef const int32_t[::1] numbers

    # The pieces that `pieces` collects: each one's size, and then its corners.
    cdef bint collecting
    cdef double[:, ::1] collected
    cdef Py_ssize_t n_collected, most_collected

    # The sums. The last two are in units of exp(top).
    cdef double inside, top, mass, moment

    def __init__(self, tree, Py_ssize_t fixed):
        self.vertices = tree.vertices
        self.simplices = tree.simplices
        self.volumes = tree.volumes
        self.masses = tree.masses
        self.boxes = tree.boxes
        self.leaves = (self.masses.shape[0] - self.simplices.shape[0]) // 2
        self.leaf_size = self.simplices.shape[0] // self.leaves
        self.keys = self.boxes.shape[1]
        if self.keys > MAX_KEYS:
            raise TooLargeError(f"at most {MAX_KEYS} axes can be bounded: take a marginal first")
        self.fixed = fixed
        self.width = self.vertices.shape[1]
        self.carried = self.width - self.keys - 1
        self.count = self.simplices.shape[1] - fixed
        for key in range(self.keys):
            self.tolerance[key] = tree.tolerance[key] if key < fixed else 0

        self.new_vertices = np.empty((self.keys * self.simplices.shape[1], self.width))
        self.tableau = np.empty((fixed + 1, self.simplices.shape[1] + 2))
        self.sizes = np.empty(BATCH)
        self.heights = np.empty(BATCH * self.count)
        self.gradient = np.empty(BATCH * self.count)
        self.carry = np.empty((BATCH * self.count, max(self.carried, 1)))
        self.numbers = np.arange(BATCH * self.count, dtype=np.int32)

    def integrate(self, const double[:, ::1] rows, double[::1] log_masses, double[::1] means):
        """The log-mass for each row of values, and the mean of the carried column if there is one.

        Only a query whose keys are all fixed has a mean.
        """
        cdef Py_ssize_t row
        with nogil:
            for row in range(rows.shape[0]):
                self.query(&rows[row, 0])
                if self.fixed:
                    log_masses[row] = self.top + log(self.mass)
                else:
                    log_masses[row] = log(self.inside + exp(self.top + log(self.mass)))
                if self.carried:
                    means[row] = self.moment / self.mass if self.mass > 0 else NAN

    def pieces(self, const double[:, ::1] rows, Py_ssize_t most):
        """The simplices that tile the section at each of (m, keys) rows of fixed values.

        Returns
        -------
        starts : (m + 1,)
            Row i has the pieces from starts[i] up to starts[i + 1].
        sizes : (P,)
            Each piece's |determinant|.
        corners : (P, count, carried + 1)
            Each corner's carried columns, and then its height.

        Raises `OverflowError` if there are more than `most` pieces in all.
        """
        cdef int64_t[::1] starts = np.zeros(rows.shape[0] + 1, np.int64)
        cdef Py_ssize_t row
        self.collected = np.empty((BATCH, 1 + self.count * (self.carried + 1)))
        self.collecting, self.n_collected, self.most_collected = True, 0, most
        with nogil:
            for row in range(rows.shape[0]):
                self.query(&rows[row, 0])
                starts[row + 1] = self.n_collected
        pieces = np.asarray(self.collected)[:self.n_collected]
        corners = pieces[:, 1:].reshape(len(pieces), self.count, self.carried + 1)
        return np.asarray(starts), pieces[:, 0], corners

    cdef int query(self, const double* values) except -1 nogil:
        """A section is the limit from above, or from below on an upper face of the support."""
        cdef Py_ssize_t key
        for key in range(self.keys):
            self.values[key] = values[key]
            self.from_above[key] = True
            self.window[key].least = values[key] - 2 * self.tolerance[key]
            self.window[key].most = values[key] + 2 * self.tolerance[key]
            self.bound[key] = -INFINITY
        for key in range(self.fixed, self.keys):
            self.window[key].least = -INFINITY
            self.bound[key] = values[key]
        self.inside = self.mass = self.moment = 0
        self.top = -INFINITY
        self.found = False
        while True:
            self.last_key_cut = -1
            self.walk()
            self.flush()
            if self.found or self.last_key_cut < 0 or not self.from_above[self.last_key_cut]:
                return 0
            self.from_above[self.last_key_cut] = False

    cdef int walk(self) except -1 nogil:
        """Go down the tree, in which node i has the children 2i and 2i + 1."""
        cdef Py_ssize_t waiting[MAX_LEVELS]
        cdef Py_ssize_t n_waiting = 1, node
        cdef Overlap overlap
        waiting[0] = 1
        while n_waiting:
            n_waiting -= 1
            node = waiting[n_waiting]
            overlap = self.overlap(node)
            if not overlap.meets:
                continue
            if not overlap.planes:
                self.inside += self.masses[node]
            elif node < self.leaves:
                waiting[n_waiting] = 2 * node + 1
                waiting[n_waiting + 1] = 2 * node
                n_waiting += 2
            else:
                self.visit_leaf(node - self.leaves)
        return 0

    cdef inline Overlap overlap(self, Py_ssize_t number) noexcept nogil:
        """How the box of a node or a simplex lies to the query: see `Overlap`."""
        cdef const Range* box = <const Range*>&self.boxes[number, 0, 0]
        cdef Overlap overlap = Overlap(True, 0)
        cdef Py_ssize_t key
        for key in range(self.keys):
            overlap.meets &= box[key].least <= self.window[key].most
            overlap.meets &= box[key].most >= self.window[key].least
            overlap.planes |= <uint64_t>(box[key].most > self.bound[key]) << key
        return overlap

    cdef inline int visit_leaf(self, Py_ssize_t leaf) except -1 nogil:
        """Add the mass of a leaf's simplices that are wholly inside, and cut those on a plane."""
        cdef Py_ssize_t crossed[MAX_LEAF]
        cdef uint64_t planes[MAX_LEAF]
        cdef Py_ssize_t n_crossed = 0, count = self.simplices.shape[1], simplex, number, i, j
        cdef Overlap overlap
        cdef double inside = 0

        # Sort the simplices without a branch, since no processor could predict one.
        for simplex in range(leaf * self.leaf_size, (leaf + 1) * self.leaf_size):
            number = 2 * self.leaves + simplex
            overlap = self.overlap(number)
            inside += (overlap.meets & (overlap.planes == 0)) * self.masses[number]
            crossed[n_crossed] = simplex
            planes[n_crossed] = overlap.planes
            n_crossed += overlap.meets & (overlap.planes != 0)
        self.inside += inside

        for i in range(n_crossed):
            for j in range(count):
                self.corners[j] = &self.vertices[self.simplices[crossed[i], j], 0]
            if self.fixed >= 2 and count > 4 and self.misses_section(count):
                continue
            self.cut(planes[i], count, self.volumes[crossed[i]], &self.new_vertices[0, 0])
        return 0

    cdef bint misses_section(self, Py_ssize_t count) noexcept nogil:
        """Whether the simplex on `corners` provably has no point with the fixed keys' values.

        In four dimensions or more, most simplices whose box meets a section do not, and cutting
        one to find that out takes many times longer than this test.

        Such a point has barycentric coordinates λ ≥ 0 with Σ λ_i = 1 and Σ λ_i (key_i − value) = 0
        for each fixed key. Any combination of these equations, Σ λ_i a_i = b, has no such solution
        if b lies outside the range of the a_i. The combinations tried are the rows of the dual
        simplex method's tableau. A row holds its a_i, then b, and then a bound on its error.
        """
        cdef Py_ssize_t rows = self.fixed + 1, width = count + 2, row, column, step, i, j
        cdef double* tableau = &self.tableau[0, 0]
        cdef double* pivot_row
        cdef double* other
        cdef double factor, least, most
        for row in range(rows):
            other = tableau + row * width
            for j in range(count):
                other[j] = self.corners[j][row] - self.values[row] if row < self.fixed else 1
            other[count] = row == self.fixed
            other[count + 1] = self.tolerance[row] if row < self.fixed else DBL_EPSILON
            other[count + 1] *= MISS_MARGIN

        for step in range(2 * rows):
            # First each row takes its largest entry. Then a negative λ leaves the basis.
            row, column = step, 0
            if step >= rows:
                row = 0
                for i in range(rows):
                    row = i if tableau[i * width + count] < tableau[row * width + count] else row
                if tableau[row * width + count] >= -tableau[row * width + count + 1]:
                    return False
            pivot_row = tableau + row * width
            for j in range(count):
                if step < rows:
                    column = j if fabs(pivot_row[j]) > fabs(pivot_row[column]) else column
                else:
                    column = j if pivot_row[j] < pivot_row[column] else column
            if not fabs(pivot_row[column]) > pivot_row[count + 1]:
                continue

            factor = 1 / pivot_row[column]
            for j in range(count + 1):
                pivot_row[j] *= factor
            pivot_row[count + 1] *= fabs(factor)
            for i in range(rows):
                if i == row:
                    continue
                other = tableau + i * width
                factor, least, most = other[column], INFINITY, -INFINITY
                for j in range(count):
                    other[j] -= factor * pivot_row[j]
                    least, most = min(least, other[j]), max(most, other[j])
                other[count] -= factor * pivot_row[count]
                other[count + 1] += fabs(factor) * pivot_row[count + 1]
                if max(least - other[count], other[count] - most) > other[count + 1]:
                    return True
        return False

    cdef inline int cut(
        self, uint64_t planes, Py_ssize_t count, double volume, double* new_vertices
    ) except -1 nogil:
        """Cut the first `count` corners by each of the `planes`, and emit what is left."""
        if not planes:
            return self.emit(volume)
        cdef bint last = not planes & (planes - 1)
        if last and count == 3 and self.cut_triangle(lowest_bit(planes), volume):
            return 0
        return self.cut_simplex(planes, count, volume, new_vertices)

    cdef int cut_simplex(
        self, uint64_t planes, Py_ssize_t count, double volume, double* new_vertices
    ) except -1 nogil:
        """`cut` by the first of the `planes`, a set of keys as bits, and then by the rest.

        `volume` is the size of the simplex on `corners`. `new_vertices` has room for the vertices
        that the cuts make.
        """
        cdef const double** corners = self.corners
        cdef Py_ssize_t key = lowest_bit(planes)
        cdef uint64_t later = planes & (planes - 1)
        cdef Py_ssize_t i, low = -1, high = -1, off_plane = 0
        cdef double value = self.values[key], offset, under, over
        cdef const double* first
        cdef const double* second
        if key < self.fixed:
            self.last_key_cut = max(self.last_key_cut, key)
        for i in range(count):
            offset = corners[i][key] - value
            if fabs(offset) > self.tolerance[key]:
                off_plane += 1
                if offset > 0:
                    high = i
                else:
                    low = i

        # Split an edge that crosses the plane. Its new point is measured from the nearer end.
        if low >= 0 and high >= 0:
            first = corners[low]
            second = corners[high]
            under = (value - first[key]) / (second[key] - first[key])
            over = (second[key] - value) / (second[key] - first[key])
            for i in range(key + 1, self.width):
                if under <= over:
                    new_vertices[i] = first[i] + under * (second[i] - first[i])
                else:
                    new_vertices[i] = second[i] + over * (first[i] - second[i])
            new_vertices[key] = value
            corners[high] = new_vertices
            self.cut(planes, count, volume * under, new_vertices + self.width)
            corners[high] = second
            corners[low] = new_vertices
            self.cut(planes, count, volume * over, new_vertices + self.width)
            corners[low] = first
            return 0

        # The piece is on one side. A bound keeps it if that is the lower side.
        if key >= self.fixed:
            return 0 if high >= 0 else self.cut(later, count, volume, new_vertices)

        # A section keeps the facet opposite the one corner that is off the plane.
        i = high if self.from_above[key] else low
        if off_plane == 1 and i >= 0:
            volume /= fabs(corners[i][key] - value)
            corners[i], corners[count - 1] = corners[count - 1], corners[i]
            self.cut(later, count - 1, volume, new_vertices)
            corners[i], corners[count - 1] = corners[count - 1], corners[i]
        return 0

    cdef inline int cut_triangle(self, Py_ssize_t key, double volume) except -1 nogil:
        """A shortcut for the last plane, in a sum. It returns whether it applied."""
        cdef double value = self.values[key]
        cdef double offset0 = self.corners[0][key] - value
        cdef double offset1 = self.corners[1][key] - value
        cdef double offset2 = self.corners[2][key] - value
        cdef int below = (offset0 < 0) | (offset1 < 0) << 1 | (offset2 < 0) << 2
        cdef bint clear = min(fabs(offset0), fabs(offset1), fabs(offset2)) > self.tolerance[key]
        if not (clear and 0 < below < 7 and not self.collecting):
            return False

        # The tip is alone on its side. The plane crosses its edges to a and to b.
        cdef const double* tip = self.corners[TIP_FIRST[below][0]]
        cdef const double* a = self.corners[TIP_FIRST[below][1]]
        cdef const double* b = self.corners[TIP_FIRST[below][2]]
        cdef double per_a = 1 / (a[key] - tip[key])
        cdef double per_b = 1 / (b[key] - tip[key])
        cdef double tip_to_a = (value - tip[key]) * per_a
        cdef double tip_to_b = (value - tip[key]) * per_b
        cdef double rest_to_a = (a[key] - value) * per_a
        cdef double rest_to_b = (b[key] - value) * per_b
        cdef Py_ssize_t h = self.keys
        cdef double on_a = rest_to_a * tip[h] + tip_to_a * a[h]
        cdef double on_b = rest_to_b * tip[h] + tip_to_b * b[h]

        if key < self.fixed:
            self.heights[2 * self.used] = on_a
            self.heights[2 * self.used + 1] = on_b
            if self.carried:
                self.carry[2 * self.used, 0] = rest_to_a * tip[h + 1] + tip_to_a * a[h + 1]
                self.carry[2 * self.used + 1, 0] = rest_to_b * tip[h + 1] + tip_to_b * b[h + 1]
            self.close_piece(volume * tip_to_a * fabs(per_b))
        elif tip[key] < value:
            self.emit_triangle(tip[h], on_a, on_b, volume * tip_to_a * tip_to_b)
        else:
            self.emit_triangle(a[h], b[h], on_b, volume * rest_to_b)
            self.emit_triangle(a[h], on_a, on_b, volume * tip_to_b * rest_to_a)
        return True

    cdef inline int emit_triangle(self, double a, double b, double c, double size) except -1 nogil:
        """Add a piece with the heights a, b and c to the batch."""
        self.heights[3 * self.used] = a
        self.heights[3 * self.used + 1] = b
        self.heights[3 * self.used + 2] = c
        return self.close_piece(size)

    cdef inline int emit(self, double size) except -1 nogil:
        """Add the piece on the first `count` corners to the batch."""
        cdef Py_ssize_t i, j, start = self.used * self.count
        for i in range(self.count):
            self.heights[start + i] = self.corners[i][self.keys]
            for j in range(self.carried):
                self.carry[start + i, j] = self.corners[i][self.keys + 1 + j]
        return self.close_piece(size)

    cdef inline int close_piece(self, double size) except -1 nogil:
        """Record the size of the piece just written, and empty the batch if it is full."""
        self.sizes[self.used] = size
        self.used += 1
        return self.flush() if self.used == BATCH else 0

    cdef int flush(self) except -1 nogil:
        """Empty the batch into the sums, or into `collected`."""
        if not self.used:
            return 0
        self.found = True
        if self.collecting:
            self.collect_batch()
        else:
            self.add_batch()
        self.used = 0
        self.batches += 1
        if self.batches % SIGNAL_INTERVAL == 0:
            with gil:
                PyErr_CheckSignals()
        return 0

    cdef int collect_batch(self) except -1 nogil:
        """Append the batch to `collected`, which doubles in length when it is full."""
        cdef Py_ssize_t piece, corner, j
        cdef double* entry
        if self.n_collected + self.used > self.most_collected:
            with gil:
                raise OverflowError("the sections have too many pieces")
        if self.n_collected + self.used > self.collected.shape[0]:
            with gil:
                self.collected = np.pad(self.collected, [(0, self.collected.shape[0]), (0, 0)])
        for piece in range(self.used):
            entry = &self.collected[self.n_collected + piece, 0]
            entry[0] = self.sizes[piece]
            for corner in range(piece * self.count, (piece + 1) * self.count):
                for j in range(self.carried):
                    entry[1 + j] = self.carry[corner, j]
                entry[1 + self.carried] = self.heights[corner]
                entry += 1 + self.carried
        self.n_collected += self.used
        return 0

    cdef void add_batch(self) noexcept nogil:
        """Add the batch's integral to `mass`, and that of its carried column to `moment`."""
        cdef Py_ssize_t i, entries = self.used * self.count
        cdef Py_ssize_t padding = (BATCH - self.used) % LANES
        cdef double* heights = &self.heights[0]
        cdef double* gradient = &self.gradient[0] if self.carried else NULL
        cdef double top = self.top, shrink, moment = 0

        # Measure all heights from the highest so far, so that no depth underflows.
        for i in range(entries):
            top = max(top, heights[i])
        for i in range(entries):
            heights[i] -= top
        shrink = exp(self.top - top)
        self.top = top

        memset(heights + entries, 0, padding * self.count * sizeof(double))
        memset(&self.sizes[0] + self.used, 0, padding * sizeof(double))
        if self.carried:
            memset(gradient, 0, (entries + padding * self.count) * sizeof(double))
        self.mass = shrink * self.mass + accumulate(
            self.used + padding, self.count, &self.numbers[0], &self.sizes[0], NULL,
            heights, NULL, gradient, NULL, BEST_PATH,
        )

        # The derivative in a corner's height is the integral of its barycentric weight.
        if self.carried:
            for i in range(entries):
                moment += gradient[i] * self.carry[i, 0]
            self.moment = shrink * self.moment + moment
