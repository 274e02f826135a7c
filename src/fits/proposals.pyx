"""Random candidate atoms, as (K, pieces, d + 1) arrays like those of mtp2core/_fits/atoms.py.

The estimate's creases tend to pass through rows, or through meets and joins of rows. Such a point
is an *anchor*. A fresh atom has all its creases through one anchor. A variant of an old atom
*moves* one piece, by changing its offset, and may *turn* it, by adding an allowed hinge's slopes.

Each method first draws all its random numbers, and then makes its atoms without the GIL.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, exp, fabs, sqrt

cdef enum:
    NEIGHBOURS = 12  # random rows, among which a moved crease finds the nearest to pass through

# The probability of each choice.
cdef double MEET = 0.2  # an anchor is the meet of two rows; it is as likely to be their join
cdef double HINGE = 0.5  # a fresh atom is a hinge, and not of any number of pieces
cdef double AIMED = 0.5  # under MTP2, a crease passes through a second anchor
cdef double ADDED = 0.4  # a variant gains a piece, if it has room
cdef double TURNED = 0.7  # a piece that moves also turns
cdef double DROPPED = 0.05  # a piece goes instead, if two are left
cdef double OBLIQUE = 0.5  # a turn is along two axes, and not one
cdef double USED_AXIS = 10  # to 1: a turn takes an axis that the crease already has

cdef double GENTLE = 1.5  # log of the factor by which a turn is typically less than its crease
cdef double DISTANCE_JITTER = 2  # the most deviation of the log of a random factor on a distance
cdef double TIE = 1e-12  # random distance, which parts rows that are all on a crease
cdef double LEAST_RUN = 1e-6  # deviations; a turn cannot aim at a row this near its axis
cdef double THIN = 0.1  # fraction of the thickness that every direction is taken to have


cdef inline (Py_ssize_t, Py_ssize_t) least_two(const double* keys, Py_ssize_t size) noexcept nogil:
    """The indices of the least key and of the next least."""
    cdef Py_ssize_t i, first = keys[1] < keys[0], second = 1 - first
    for i in range(2, size):
        if keys[i] < keys[first]:
            first, second = i, first
        elif keys[i] < keys[second]:
            second = i
    return first, second


@cython.final
cdef class Proposer:
    """Proposes atoms for (n, d) `points` of the unit box, with (d, d) covariance `cov`.

    Rows are drawn from the (n,) `anchor_cdf`. `scales` are the lengths along each axis that LLC
    takes to be equal. All are as in `Box`.
    """

    cdef const double[:, ::1] points, cov
    cdef const double[::1] scales
    cdef object anchor_cdf, rng
    cdef double thickness
    cdef bint llc
    cdef Py_ssize_t d

    def __init__(self, points, anchor_cdf, scales, cov, double thickness, bint llc, rng):
        self.points, self.cov = np.ascontiguousarray(points), np.ascontiguousarray(cov)
        self.scales = np.ascontiguousarray(scales)
        self.anchor_cdf, self.thickness, self.llc, self.rng = anchor_cdf, thickness, llc, rng
        self.d = d = self.points.shape[1]
        if d < 2 or cov.shape != (d, d) or len(scales) != d or len(anchor_cdf) != len(points):
            raise ValueError("the arguments do not fit together")

    cdef double[:, ::1] anchors(self, Py_ssize_t count):
        """(count, d) random rows. Some are the meet or the join of two."""
        cdef Py_ssize_t[:, ::1] rows = self.anchor_cdf[:len(self.anchor_cdf) - 1].searchsorted(
            self.rng.random((2, count))
        )
        cdef double[::1] kinds = self.rng.random(count)
        cdef double[:, ::1] anchors = np.empty((count, self.d))
        cdef Py_ssize_t i, axis
        cdef double one, other
        for i in range(count):
            for axis in range(self.d):
                one, other = self.points[rows[0, i], axis], self.points[rows[1, i], axis]
                if kinds[i] < MEET:
                    one = min(one, other)
                elif kinds[i] > 1 - MEET:
                    one = max(one, other)
                anchors[i, axis] = one
        return anchors

    cdef double[:, ::1] fresh_runs(self, const double[:, ::1] apexes):
        """The distance along each axis over which a fresh piece changes by 1."""
        cdef Py_ssize_t count = apexes.shape[0], i, axis
        cdef double[:, ::1] runs = np.full((count, self.d), self.scales)
        if self.llc:
            return runs

        # The creases head for a second point where they can, and elsewhere are tilted at random.
        cdef double[::1] boldness = self.rng.random(count)
        cdef double[:, ::1] tilts = self.rng.standard_normal((count, self.d))
        cdef double[:, ::1] seconds = self.anchors(count)
        cdef double[::1] aims = self.rng.random(count)
        for i in range(count):
            for axis in range(self.d):
                if aims[i] < AIMED and seconds[i, axis] != apexes[i, axis]:
                    runs[i, axis] = fabs(seconds[i, axis] - apexes[i, axis])
                else:
                    runs[i, axis] *= exp(boldness[i] * tilts[i, axis])
        return runs

    def fresh(self, Py_ssize_t count, Py_ssize_t room):
        """Atoms min(0, ±a_i (x_i − c_i), …) about an anchor c, of up to `room` pieces."""
        cdef double[:, ::1] apexes = self.anchors(count), runs = self.fresh_runs(apexes)
        cdef Py_ssize_t[::1] rising = self.rng.integers(2, size=count, dtype=np.intp)
        cdef double[::1] kinds = self.rng.random(count)
        most = min(self.d + 1, room)
        cdef Py_ssize_t[::1] sizes = self.rng.integers(2, most + 1, count, dtype=np.intp)
        cdef Py_ssize_t[:, ::1] chosen = self.rng.random((count, self.d + 1)).argsort(axis=1)
        result = np.zeros((count, room, self.d + 1))
        cdef double[:, :, ::1] atoms = result
        cdef Py_ssize_t i, piece, axis
        cdef double slope
        with nogil:
            for i in range(count):
                for piece in range(room):
                    if piece >= (2 if kinds[i] < HINGE else sizes[i]):
                        atoms[i, piece, 0] = INFINITY
                    elif chosen[i, piece]:
                        axis = chosen[i, piece] - 1
                        slope = (1 if rising[i] else -1) / runs[i, axis]
                        atoms[i, piece, 0] = -slope * apexes[i, axis]
                        atoms[i, piece, 1 + axis] = slope
        return result

    def vary(self, double[:, :, ::1] atoms):
        """Change one piece of each atom: move, turn, add or drop it. Many end up not allowed."""
        cdef Py_ssize_t count = atoms.shape[0], room = atoms.shape[1], i, k
        if room < 2 or atoms.shape[2] != self.d + 1:
            raise ValueError("an atom needs two pieces or more, of d + 1 coefficients each")
        cdef Variation change = Variation(self, count, room)
        with nogil:
            for i in range(count):
                change.pick_piece(i, &atoms[i, 0, 0])
                change.find_rows(i, &atoms[i, 0, 0])
                change.choose_turn(i)
                change.turn(i)
                for k in range(self.d + 1):
                    atoms[i, change.slot, k] = change.piece[k]

    cdef double deviation(self, const double* slopes) noexcept nogil:
        """About the standard deviation over the rows of a linear function, but never 0."""
        cdef Py_ssize_t i, j
        cdef double variance = 0, steepest = 0
        for i in range(self.d):
            steepest = max(steepest, fabs(slopes[i]))
            for j in range(self.d):
                variance += slopes[i] * self.cov[i, j] * slopes[j]
        return sqrt(max(variance, 0)) + THIN * self.thickness * steepest


@cython.final
cdef class Variation:
    """The random numbers for `count` variants, and the steps that make the i-th of them."""

    cdef Proposer proposer
    cdef Py_ssize_t d, room
    cdef double[:, ::1] piece_keys, rows, ties, jitters, axis_keys, starts, ends
    cdef double[::1] adds, boldness, obliques, sizes, aims, turns, drops
    cdef Py_ssize_t[::1] rising

    # The variant in hand.
    cdef double[::1] piece, crease, slopes
    cdef double clearances[NEIGHBOURS]  # of the rest of the atom over the piece, at the rows
    cdef Py_ssize_t slot, n_pieces, first, second
    cdef bint adding

    def __init__(self, Proposer proposer, Py_ssize_t count, Py_ssize_t room):
        rng = proposer.rng
        self.proposer, self.d, self.room = proposer, proposer.d, room
        self.piece_keys, self.adds = rng.random((count, room)), rng.random(count)
        self.rows, self.ties = proposer.anchors(NEIGHBOURS), rng.random((count, NEIGHBOURS))
        self.boldness, self.jitters = rng.random(count), rng.standard_normal((count, NEIGHBOURS))
        self.axis_keys = rng.standard_exponential((count, self.d))
        if not proposer.llc:
            self.starts = proposer.anchors(count)
            self.ends = proposer.anchors(count)
        self.obliques, self.rising = rng.random(count), rng.integers(2, size=count, dtype=np.intp)
        if not proposer.llc:
            self.sizes, self.aims = rng.standard_normal(count), rng.random(count)
        self.turns, self.drops = rng.random(count), rng.random(count)
        self.piece = np.empty(self.d + 1)
        self.crease, self.slopes = np.empty(self.d), np.empty(self.d)

    cdef void pick_piece(self, Py_ssize_t i, double* atom) noexcept nogil:
        """Copy a random piece, note its crease with another, and clear the `slot` that it gets."""
        cdef Py_ssize_t width = self.d + 1, source, partner, vacant = -1, k
        self.n_pieces = 0
        for k in range(self.room - 1, -1, -1):
            if atom[k * width] == INFINITY:
                vacant = k
            else:
                self.piece_keys[i, k] -= 1
                self.n_pieces += 1
        source, partner = least_two(&self.piece_keys[i, 0], self.room)
        for k in range(width):
            self.piece[k] = atom[source * width + k]
        for k in range(self.d):
            self.crease[k] = self.piece[1 + k] - atom[partner * width + 1 + k]
        self.adding = self.adds[i] < ADDED and vacant >= 0
        self.slot = vacant if self.adding else source
        atom[self.slot * width] = INFINITY

    cdef inline double rise(self, const double* slopes, Py_ssize_t row) noexcept nogil:
        """slopes · x, at one of the NEIGHBOURS random anchors."""
        cdef Py_ssize_t axis
        cdef double total = 0
        for axis in range(self.d):
            total += slopes[axis] * self.rows[row, axis]
        return total

    cdef void find_rows(self, Py_ssize_t i, const double* atom) noexcept nogil:
        """Find two rows near where the piece meets the rest of its atom."""
        cdef double distances[NEIGHBOURS]
        cdef const double* other
        cdef Py_ssize_t row, k
        cdef double rest
        for row in range(NEIGHBOURS):
            rest = INFINITY
            for k in range(self.room):
                other = atom + k * (self.d + 1)
                if other[0] != INFINITY:
                    rest = min(rest, other[0] + self.rise(other + 1, row))
            self.clearances[row] = rest - (self.piece[0] + self.rise(&self.piece[1], row))
            distances[row] = fabs(self.clearances[row]) + TIE * self.ties[i, row]
            distances[row] *= exp(DISTANCE_JITTER * self.boldness[i] * self.jitters[i, row])
        self.first, self.second = least_two(distances, NEIGHBOURS)

    cdef inline double run(self, Py_ssize_t i, Py_ssize_t axis) noexcept nogil:
        """The distance along an axis over which the turn of variant i changes by 1."""
        if self.proposer.llc or self.starts[i, axis] == self.ends[i, axis]:
            return self.proposer.scales[axis]
        return fabs(self.starts[i, axis] - self.ends[i, axis])

    cdef void choose_turn(self, Py_ssize_t i) noexcept nogil:
        """Set the `slopes` of an allowed hinge, mostly along the axes that the crease has."""
        cdef Py_ssize_t axis, other
        for axis in range(self.d):
            self.slopes[axis] = 0
            if self.crease[axis] != 0:
                self.axis_keys[i, axis] /= USED_AXIS
        axis, other = least_two(&self.axis_keys[i, 0], self.d)
        self.slopes[axis] = 1 / self.run(i, axis)
        if self.obliques[i] < OBLIQUE:
            self.slopes[other] = -1 / self.run(i, other)

    cdef double amount(self, Py_ssize_t i) noexcept nogil:
        """How much of the turn to take. Under MTP2 the crease often ends up through both rows."""
        cdef double sign = 1 if self.rising[i] else -1, steepest = 0, deviation, run
        cdef Py_ssize_t axis
        if self.proposer.llc:
            for axis in range(self.d):
                steepest = max(steepest, fabs(self.crease[axis] * self.proposer.scales[axis]))
            return sign * steepest
        deviation = self.proposer.deviation(&self.slopes[0])
        run = self.rise(&self.slopes[0], self.second) - self.rise(&self.slopes[0], self.first)
        if self.aims[i] < AIMED and fabs(run) > LEAST_RUN * deviation:
            return (self.clearances[self.second] - self.clearances[self.first]) / run
        return (
            sign * self.proposer.deviation(&self.crease[0]) / deviation
            * exp(self.sizes[i] + (self.adding - GENTLE))
        )

    cdef void turn(self, Py_ssize_t i) noexcept nogil:
        """Move the piece to meet the rest at the first row, and turn it about that row."""
        cdef double amount = self.amount(i) if self.adding or self.turns[i] < TURNED else 0
        cdef Py_ssize_t axis
        for axis in range(self.d):
            self.piece[1 + axis] += amount * self.slopes[axis]
        self.piece[0] -= amount * self.rise(&self.slopes[0], self.first)
        self.piece[0] += self.clearances[self.first]
        if not self.adding and self.n_pieces > 2 and self.drops[i] < DROPPED:
            self.piece[0] = INFINITY
