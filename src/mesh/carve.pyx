"""Clip simplices to a polytope, split them along creases, and triangulate the cells.

A cell is a run of vertices on a stack. Each cut that made the cell has a bit, which is set in the
vertices that lie on it. Edges and faces are read from those bits alone, so many planes may meet in
one vertex.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

import numpy as np


cdef extern from * nogil:
    int lowest_bit "__builtin_ctzll"(uint64_t bits)

cdef enum:
    MAX_CORNERS = 16
    MAX_WORDS = 16  # of 64 cuts each
    MAX_CELL = 8192  # vertices; finding the edges of a cell is quadratic in them at least
    STACK = 16 * MAX_CELL
    ABOVE = 1
    BELOW = 2

cdef double CANCELLED = 2e-15  # of its terms; a sum this small is 0 but for rounding


cdef inline bint has(const uint64_t* bits, int plane) noexcept nogil:
    """Whether a cut's bit is set."""
    return (bits[plane >> 6] >> (plane & 63)) & 1


cdef inline void mark(uint64_t* bits, int plane) noexcept nogil:
    """Set a cut's bit."""
    bits[plane >> 6] |= <uint64_t>1 << (plane & 63)


@cython.final
cdef class _Subdivider:
    """The state of one call of `carve`."""

    cdef int d, words, n_walls
    cdef bint overflow
    cdef double tolerance, width
    cdef int64_t limit, n_vertices, n_pieces
    cdef int32_t source, n_cells
    cdef int32_t apexes[MAX_CORNERS]
    cdef int32_t below[MAX_CELL]  # the vertices under the plane of a cut
    cdef const double[:, ::1] planes
    cdef const int32_t[::1] sizes
    cdef double[:, ::1] stack, vertices
    cdef double[::1] sides
    cdef uint64_t[:, ::1] bits
    cdef int32_t[:, ::1] faces, pieces
    cdef int32_t[::1] sources, cells
    # For each input point, a bit for each wall that it is on or above, and for each that it is
    # above. A last row of `reached` is workspace.
    cdef uint64_t[:, ::1] reached, passed
    cdef unsigned char[::1] is_classified

    cdef int measure(self, int start, int stop, int plane) noexcept nogil:
        """Store each vertex's side of the plane, and return which sides occur."""
        cdef int i, j, found = 0
        cdef double side, size
        cdef const double* normal = &self.planes[plane, 0]
        for i in range(start, stop):
            side = -normal[self.d]
            size = self.width + fabs(side)
            for j in range(self.d):
                side += normal[j] * self.stack[i, j]
                size += fabs(normal[j] * self.stack[i, j])
            if fabs(side) <= self.tolerance * size:
                side = 0
            else:
                found |= ABOVE if side > 0 else BELOW
            self.sides[i] = side
        return found

    cdef inline int count_cuts(self, int vertex) noexcept nogil:
        """The number of cuts that a vertex of the stack lies on."""
        cdef int word, count = 0
        cdef uint64_t rest
        for word in range(self.words):
            rest = self.bits[vertex, word]
            while rest:
                rest &= rest - 1
                count += 1
        return count

    cdef inline bint is_edge(self, int start, int stop, int u, int v, int spare) noexcept nogil:
        """Whether d − 1 cuts or more hold u and v, and no other vertex is on all that do.

        The vertex v is on d − 1 + `spare` cuts.
        """
        cdef int i, word, words = self.words, missed = 0
        cdef const uint64_t* one = &self.bits[u, 0]
        cdef const uint64_t* other = &self.bits[v, 0]
        cdef uint64_t rest
        for word in range(words):
            rest = other[word] & ~one[word]
            while rest:
                rest &= rest - 1
                missed += 1
                if missed > spare:
                    return False
        if spare == 1 and missed == 1:  # any d − 1 of a vertex's d cuts meet in an edge
            return True
        for i in range(start, stop):
            rest = 0
            for word in range(words):
                rest |= one[word] & other[word] & ~self.bits[i, word]
            if not rest and i != u and i != v:
                return False
        return spare >= 0

    cdef int cut(self, int start, int stop, int bit) noexcept nogil:
        """Push the part of a measured cell that is not above, and return the stack's new top."""
        cdef int u, v, i, j, spare, n_below = 0, top = stop
        cdef int room = min(stop + MAX_CELL, <int>STACK)
        if bit == 64 * MAX_WORDS:
            self.overflow = True
            return top
        self.words = bit // 64 + 1
        if bit % 64 == 0:
            for u in range(start, stop):
                self.bits[u, bit // 64] = 0
        for u in range(start, stop):
            if self.sides[u] > 0:
                continue
            if top == room:
                self.overflow = True
                return top
            self.copy(u, top)
            if self.sides[u] == 0:
                mark(&self.bits[top, 0], bit)
            self.below[n_below] = u
            n_below += self.sides[u] < 0
            top += 1
        for v in range(start, stop):
            if self.sides[v] <= 0:
                continue
            spare = self.count_cuts(v) - (self.d - 1)
            for i in range(n_below):
                u = self.below[i]
                if not self.is_edge(start, stop, u, v, spare):
                    continue
                if top == room:
                    self.overflow = True
                    return top
                self.cross(u, v, top)
                for j in range(self.words):
                    self.bits[top, j] = self.bits[u, j] & self.bits[v, j]
                mark(&self.bits[top, 0], bit)
                top += 1
        return top

    cdef inline void cross(self, int u, int v, int place) noexcept nogil:
        """Where an edge meets the plane. From its nearer end, small numbers keep their digits."""
        cdef int j
        cdef double offset, rise = self.sides[v] - self.sides[u]
        if self.sides[v] < -self.sides[u]:
            u, v, rise = v, u, -rise
        cdef double fraction = -self.sides[u] / rise
        for j in range(self.d):
            offset = fraction * (self.stack[v, j] - self.stack[u, j])
            self.stack[place, j] = self.stack[u, j] + offset
            if fabs(self.stack[place, j]) <= CANCELLED * fabs(offset):
                self.stack[place, j] = 0

    cdef inline void copy(self, int vertex, int place) noexcept nogil:
        """Copy a vertex of the stack, with its bits, to another place in it."""
        memcpy(&self.stack[place, 0], &self.stack[vertex, 0], self.d * sizeof(double))
        memcpy(&self.bits[place, 0], &self.bits[vertex, 0], self.words * sizeof(uint64_t))

    cdef void classify(self, const double[:, ::1] points, int32_t point) noexcept nogil:
        """Fill in a point's rows of `reached` and `passed`, unless that has been done."""
        cdef int wall, found
        if self.is_classified[point]:
            return
        self.is_classified[point] = True
        memcpy(&self.stack[0, 0], &points[point, 0], self.d * sizeof(double))
        for wall in range(self.n_walls):
            found = self.measure(0, 1, wall)
            if found != BELOW:
                mark(&self.reached[point, 0], wall)
            if found == ABOVE:
                mark(&self.passed[point, 0], wall)

    cdef void clip(self, const double[:, ::1] points, const int32_t* corners) noexcept nogil:
        """Cut one simplex by the walls that it reaches, and go on to split what is left."""
        cdef int i, j, word, plane, found, top, stop = self.d + 1, bit = self.d + 1
        cdef uint64_t passed_by_all
        cdef uint64_t* walls = &self.reached[points.shape[0], 0]
        for i in range(stop):
            self.classify(points, corners[i])
        for word in range(self.reached.shape[1]):
            walls[word], passed_by_all = 0, ~<uint64_t>0
            for i in range(stop):
                walls[word] |= self.reached[corners[i], word]
                passed_by_all &= self.passed[corners[i], word]
            if passed_by_all:
                return
        for i in range(stop):
            memcpy(&self.stack[i, 0], &points[corners[i], 0], self.d * sizeof(double))
            self.bits[i, 0] = 0
            for j in range(stop):
                if j != i:
                    mark(&self.bits[i, 0], j)
        for plane in range(self.n_walls):
            found = self.measure(0, stop, plane) if has(walls, plane) else BELOW
            if found == ABOVE:
                return
            if found & ABOVE:
                top = self.cut(0, stop, bit)
                if self.overflow:
                    return
                for i in range(stop, top):
                    self.copy(i, i - stop)
                stop = top - stop
                bit += 1
        self.split(0, stop, bit, 0, self.n_walls)

    cdef void split(self, int start, int stop, int bit, int first, int plane) noexcept nogil:
        """Split a cell by the partitions from `first` on, whose planes begin at `plane`."""
        cdef int partition, region, size
        for partition in range(first, self.sizes.shape[0]):
            size = self.sizes[partition]
            if not self.in_one_region(start, stop, plane, size):
                for region in range(size):
                    self.enter(start, stop, bit, partition, plane, region)
                return
            plane += size * (size - 1)
        self.words = (bit - 1) // 64 + 1
        self.emit(start, stop)

    cdef bint in_one_region(self, int start, int stop, int first, int size) noexcept nogil:
        """Whether a cell lies in one region of the partition whose planes begin at `first`."""
        cdef int region, plane
        for region in range(size):
            for plane in range(first + region * (size - 1), first + (region + 1) * (size - 1)):
                if self.measure(start, stop, plane) & ABOVE:
                    break
            else:
                return True
        return False

    cdef void enter(
        self, int start, int stop, int bit, int partition, int first, int region
    ) noexcept nogil:
        """Go on with the part of a cell that is in one region of a partition."""
        cdef int plane, found, top, size = self.sizes[partition]
        for plane in range(first + region * (size - 1), first + (region + 1) * (size - 1)):
            found = self.measure(start, stop, plane)
            if found == ABOVE or self.overflow:
                return
            if found & ABOVE:
                top = self.cut(start, stop, bit)
                start = stop
                stop = top
                bit += 1
        if not self.overflow:
            self.split(start, stop, bit, partition + 1, first + size * (size - 1))

    cdef void emit(self, int start, int stop) noexcept nogil:
        """Add a finished cell to the results: its vertices, and simplices that tile it."""
        cdef int i, count = stop - start
        if self.n_vertices + count > self.vertices.shape[0]:
            self.overflow = True
            return
        for i in range(count):
            memcpy(&self.vertices[self.n_vertices + i, 0], &self.stack[start + i, 0],
                   self.d * sizeof(double))
            self.sources[self.n_vertices + i] = self.source
            self.faces[self.d, i] = start + i
        self.pull(self.d, count, self.n_vertices - start)
        self.n_vertices += count
        self.n_cells += 1

    cdef int members(self, int rank, int count, int plane) noexcept nogil:
        """How many vertices of the face `faces[rank, :count]` lie on a cut."""
        cdef int i, found = 0
        for i in range(count):
            found += has(&self.bits[self.faces[rank, i], 0], plane)
        return found

    cdef void pull(self, int rank, int count, int64_t shift) noexcept nogil:
        """Triangulate the face `faces[rank, :count]` by cones from its first vertex."""
        cdef int i, word, plane, size
        cdef uint64_t whole[MAX_WORDS]
        cdef uint64_t touched[MAX_WORDS]
        cdef const int32_t* face = &self.faces[rank, 0]
        if count <= rank or self.overflow:
            return
        if count == rank + 1 or rank == 0:
            if self.n_pieces == self.limit:
                self.overflow = True
                return
            for i in range(self.d + 1):
                self.pieces[self.n_pieces, i] = shift + (face[i] if i <= rank else self.apexes[i])
            self.cells[self.n_pieces] = self.n_cells
            self.n_pieces += 1
            return
        self.apexes[rank] = face[0]
        for word in range(self.words):
            whole[word], touched[word] = self.bits[face[0], word], 0
            for i in range(1, count):
                whole[word] &= self.bits[face[i], word]
                touched[word] |= self.bits[face[i], word] & ~self.bits[face[0], word]
        for word in range(self.words):
            while touched[word]:
                plane = 64 * word + lowest_bit(touched[word])
                touched[word] &= touched[word] - 1
                size = self.gather_facet(rank, count, plane, whole)
                self.pull(rank - 1, size, shift)

    cdef int gather_facet(
        self, int rank, int count, int plane, const uint64_t* whole
    ) noexcept nogil:
        """List the face's vertices on `plane` one rank down. Returns 0 unless they are a facet
        that no earlier plane gives."""
        cdef int i, word, other, size = 0
        cdef int32_t* facet = &self.faces[rank - 1, 0]
        cdef uint64_t shared
        for i in range(count):
            facet[size] = self.faces[rank, i]
            size += has(&self.bits[facet[size], 0], plane)
        for word in range(self.words if size >= rank else 0):
            shared = ~whole[word]
            for i in range(size):
                shared &= self.bits[facet[i], word]
            while shared:
                other = 64 * word + lowest_bit(shared)
                shared &= shared - 1
                if other < plane or (other > plane and self.members(rank, count, other) > size):
                    return 0
        return size


def carve(
    const double[:, ::1] points,
    const int32_t[:, ::1] simplices,
    const double[:, ::1] planes,
    int n_walls,
    const int32_t[::1] sizes,
    double tolerance,
    double width,
    int32_t limit,
):
    """Keep the part of each simplex under the first `n_walls` planes, and split it by the rest.

    A plane's row (a, b) stands for a·x = b, and holds a vertex where |a·x − b| is within
    `tolerance` times the sum of its terms' sizes and `width`.
    The rest are partitions of space. One of size m has m regions, each under m − 1 planes.
    Returns the cells' vertices (repeated from cell to cell), the simplex that each came from, the
    pieces as indices of vertices, and each piece's cell. Past `limit` pieces, or the sizes above,
    it raises OverflowError.
    """
    cdef _Subdivider job = _Subdivider()
    cdef int d = points.shape[1]
    cdef int32_t source
    if not 1 <= d < MAX_CORNERS:
        raise OverflowError("too many dimensions")
    if simplices.shape[1] != d + 1 or planes.shape[1] != d + 1 or not 0 < limit < 1 << 26:
        raise ValueError("the arguments do not fit together")
    regions = np.asarray(sizes, np.int64)
    if n_walls < 0 or (regions < 2).any() or n_walls + regions @ (regions - 1) != planes.shape[0]:
        raise ValueError("the walls and partitions must share out the planes")
    if simplices.shape[0] and not 0 <= np.min(simplices) <= np.max(simplices) < points.shape[0]:
        raise ValueError("the simplices must index the points")
    job.d = d
    job.planes, job.sizes, job.n_walls = planes, sizes, n_walls
    job.tolerance, job.width, job.limit = tolerance, width, limit
    job.stack, job.sides = np.empty((STACK, d)), np.empty(STACK)
    job.bits = np.empty((STACK, min((d + planes.shape[0]) // 64 + 1, MAX_WORDS)), np.uint64)
    job.reached, job.passed = np.zeros((2, points.shape[0] + 1, n_walls // 64 + 1), np.uint64)
    job.is_classified = np.zeros(points.shape[0], np.uint8)
    job.faces = np.empty((d + 1, MAX_CELL), np.int32)
    vertices, sources = np.empty(((d + 1) * limit, d)), np.empty((d + 1) * limit, np.int32)
    pieces, cells = np.empty((limit, d + 1), np.int32), np.empty(limit, np.int32)
    job.vertices, job.sources, job.pieces, job.cells = vertices, sources, pieces, cells
    with nogil:
        for source in range(simplices.shape[0]):
            if not job.overflow:
                job.source = source
                job.clip(points, &simplices[source, 0])
    if job.overflow:
        raise OverflowError("too many pieces")
    return (
        vertices[: job.n_vertices],
        sources[: job.n_vertices],
        pieces[: job.n_pieces],
        cells[: job.n_pieces],
    )


def merge_corners(const int32_t[:, ::1] simplices, const int32_t[::1] numbers):
    """numbers[simplices], and which simplices still have distinct corners."""
    cdef Py_ssize_t count = simplices.shape[0], t, i, j
    merged, flags = np.empty((count, simplices.shape[1]), np.int32), np.ones(count, np.uint8)
    cdef int32_t[:, ::1] corners = merged
    cdef unsigned char[::1] distinct = flags
    with nogil:
        for t in range(count):
            for i in range(simplices.shape[1]):
                corners[t, i] = numbers[simplices[t, i]]
                for j in range(i):
                    if corners[t, i] == corners[t, j]:
                        distinct[t] = False
    return merged, flags.view(bool)
