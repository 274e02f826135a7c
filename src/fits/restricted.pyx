"""The inner loops of the search for sums of atoms.

Atoms are (K, pieces, d + 1) arrays, as mtp2core/_fits/atoms.py describes, and m points are (d + 1,
m) homogeneous `columns`. `lanes` caps the width of the vector instructions.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.string cimport memcpy, memset

import numpy as np


cdef extern from "atoms.h" nogil:
    enum: BLOCK, GROUP, TERMS
    ctypedef struct atom_entry:
        double value
        Py_ssize_t index
    ctypedef struct atom_routines:
        void evaluate(
            const atom_entry* first, const atom_entry* last, const double* points, double* values
        ) nogil
        double weigh(const double* values, const double* weights, double* squares) nogil
        void multiply(
            const double* values, const double* weights, Py_ssize_t rows, double* products
        ) nogil
    const atom_routines* pick_atom_routines(int lanes)

cdef enum:
    LINE = 8  # doubles in a line of the cache

cdef double SAME_SLOPE = 1e-14  # relative; slopes that differ by less are equal but for rounding


@cython.final
cdef class Blocks:
    """Atoms as atoms.h lists them, and room for a block of `points`, `weights` and `values`."""

    cdef const atom_routines* routines
    cdef double[::1] memory
    cdef Py_ssize_t[::1] starts
    cdef atom_entry* entries
    cdef double* points
    cdef double* weights
    cdef double* values

    def __init__(self, const double[:, :, ::1] atoms, columns, Py_ssize_t n_weights, int lanes):
        cdef Py_ssize_t d = atoms.shape[2] - 1, atom, piece, axis, head, used = 0
        if len(columns) != d + 1:
            raise ValueError("each piece needs a coefficient for each column")
        cdef Py_ssize_t size = (d + n_weights + GROUP) * BLOCK
        self.routines = pick_atom_routines(lanes)
        self.memory = np.zeros(LINE + size + 2 * (atoms.shape[0] * atoms.shape[1] * (d + 1) + 1))
        self.starts = np.zeros(atoms.shape[0] + 1, np.intp)
        self.points = &self.memory[-(<size_t>&self.memory[0] // sizeof(double)) % LINE]
        self.weights = self.points + d * BLOCK
        self.values = self.weights + n_weights * BLOCK
        self.entries = <atom_entry*>(self.points + size)
        for atom in range(atoms.shape[0]):
            for piece in range(atoms.shape[1]):
                if atoms[atom, piece, 0] == INFINITY:
                    continue
                head = used
                for axis in range(d + 1):
                    self.entries[used] = atom_entry(atoms[atom, piece, axis], axis - 1)
                    used += axis == 0 or atoms[atom, piece, axis] != 0
                self.entries[head].index = used - head - 1
            self.starts[atom + 1] = used

    cdef inline void evaluate(self, Py_ssize_t atom, double* values) noexcept nogil:
        """Write one atom's values at the block of `points`."""
        cdef const atom_entry* first = self.entries + self.starts[atom]
        self.routines.evaluate(first, self.entries + self.starts[atom + 1], self.points, values)


cdef Py_ssize_t load(
    const double[:, ::1] rows, Py_ssize_t skipped, Py_ssize_t block, double* target
) noexcept nogil:
    """Copy a block of all but the first `skipped` rows, padded with zeros. Returns its length."""
    cdef Py_ssize_t row, size = min(<Py_ssize_t>BLOCK, rows.shape[1] - block * BLOCK)
    for row in range(skipped, rows.shape[0]):
        memcpy(target, &rows[row, block * BLOCK], size * sizeof(double))
        memset(target + size, 0, (BLOCK - size) * sizeof(double))
        target += BLOCK
    return size


def minima(atoms, const double[:, ::1] columns, int lanes=8):
    """(K, m) values of min_k (atoms[:, k] @ columns), where columns[0] is taken to be 1."""
    cdef Blocks blocks = Blocks(atoms, columns, 0, lanes)
    result = np.empty((len(atoms), columns.shape[1]))
    cdef double[:, ::1] values = result
    cdef Py_ssize_t block, atom, size
    with nogil:
        for block in range((columns.shape[1] + BLOCK - 1) // BLOCK):
            size = load(columns, 1, block, blocks.points)
            for atom in range(values.shape[0]):
                blocks.evaluate(atom, blocks.values)
                memcpy(&values[atom, block * BLOCK], blocks.values, size * sizeof(double))
    return result


def moments(atoms, const double[:, ::1] columns, const double[:, ::1] weights, int lanes=8):
    """(K, R) products `minima @ weights.T` and (K,) `minima² @ weights[0]`, for (R, m) weights.

    The (K, m) `minima` are never stored.
    """
    if weights.shape[1] != columns.shape[1] or not weights.shape[0]:
        raise ValueError("there must be a row of weights, with one for each point")
    cdef Py_ssize_t count = len(atoms), others = (weights.shape[0] + TERMS - 2) // TERMS * TERMS
    cdef Blocks blocks = Blocks(atoms, columns, 1 + others, lanes)
    arrays = np.zeros((2, count)), np.zeros((count + GROUP, max(others, 1)))
    cdef double[:, ::1] sums = arrays[0], products = arrays[1]
    cdef double* values
    cdef Py_ssize_t block, atom, place
    with nogil:
        for block in range((columns.shape[1] + BLOCK - 1) // BLOCK):
            load(columns, 1, block, blocks.points)
            load(weights, 0, block, blocks.weights)
            for atom in range(count):
                place = atom % GROUP
                values = blocks.values + place * BLOCK
                blocks.evaluate(atom, values)
                sums[0, atom] += blocks.routines.weigh(values, blocks.weights, &sums[1, atom])
                if place == GROUP - 1 or atom == count - 1:
                    blocks.routines.multiply(
                        blocks.values, blocks.weights + BLOCK, others, &products[atom - place, 0]
                    )
    return np.column_stack([arrays[0][0], arrays[1][:count, :weights.shape[0] - 1]]), arrays[0][1]


cdef bint may_meet(
    const double* one, const double* other, const double* scales, Py_ssize_t d, bint llc
) noexcept nogil:
    """Whether two pieces differ by a x_i − b x_j + c with a, b ≥ 0, as the shape allows."""
    cdef Py_ssize_t axis
    cdef int rising = 0, falling = 0
    cdef double slope, total = 0, steepest = 0
    for axis in range(d):
        slope = (one[1 + axis] - other[1 + axis]) * scales[axis]
        rising += slope > 0
        falling += slope < 0
        total += slope
        steepest = max(steepest, fabs(slope))
    if rising > 1 or falling > 1 or rising + falling == 0 or total != total:
        return False
    return not llc or rising != falling or fabs(total) <= SAME_SLOPE * steepest


def are_allowed(const double[:, :, ::1] atoms, const double[::1] scales, bint llc):
    """For each atom, whether any two of its pieces may meet."""
    if atoms.shape[2] != scales.shape[0] + 1:
        raise ValueError("each piece needs an offset, and a slope for each scale")
    result = np.ones(atoms.shape[0], np.uint8)
    cdef unsigned char[::1] valid = result
    cdef Py_ssize_t atom, i, j
    with nogil:
        for atom in range(atoms.shape[0]):
            for i in range(atoms.shape[1]):
                for j in range(i if fabs(atoms[atom, i, 0]) < INFINITY else 0):
                    if fabs(atoms[atom, j, 0]) < INFINITY:
                        valid[atom] &= may_meet(
                            &atoms[atom, i, 0], &atoms[atom, j, 0], &scales[0], scales.shape[0], llc
                        )
    return result.view(bool)


cdef inline Py_ssize_t least_piece(
    const double* pieces, Py_ssize_t count, Py_ssize_t d, const double* point, Py_ssize_t stride
) noexcept nogil:
    """Which of an atom's pieces is least at a point whose coordinates are `stride` apart."""
    cdef Py_ssize_t piece, axis, best = 0
    cdef double value, least = INFINITY
    for piece in range(count):
        value = pieces[piece * (d + 1)]
        if value != INFINITY:
            for axis in range(d):
                value += pieces[piece * (d + 1) + 1 + axis] * point[axis * stride]
            if value < least:
                least, best = value, piece
    return best


def standardise(double[:, :, ::1] atoms, const double[::1] centre):
    """In place, subtract from each atom its piece at `centre`, and make its steepest slope 1."""
    cdef Py_ssize_t d = centre.shape[0], count = atoms.shape[1], atom, piece, central, i
    if atoms.shape[2] != d + 1:
        raise ValueError("each piece needs an offset, and a slope for each coordinate")
    cdef double steepest, base
    with nogil:
        for atom in range(atoms.shape[0]):
            central = least_piece(&atoms[atom, 0, 0], count, d, &centre[0], 1)
            steepest = 0
            for i in range(d + 1):
                base = atoms[atom, central, i]
                for piece in range(count):
                    atoms[atom, piece, i] -= base
                    if i and atoms[atom, piece, 0] == INFINITY:
                        atoms[atom, piece, i] = 0
                    if i:
                        steepest = max(steepest, fabs(atoms[atom, piece, i]))
            for piece in range(count):
                for i in range(d + 1 if atoms[atom, piece, 0] != INFINITY else 0):
                    atoms[atom, piece, i] /= steepest


def trim(double[:, :, ::1] atoms, const double[:, ::1] columns):
    """From each atom of over two pieces, take those that are least at none of the `columns`."""
    cdef Py_ssize_t d = columns.shape[0] - 1, count = atoms.shape[1], size = columns.shape[1]
    if atoms.shape[2] != d + 1:
        raise ValueError("each piece needs a coefficient for each column")
    cdef unsigned char[::1] idle = np.empty(count, np.uint8)
    cdef Py_ssize_t atom, piece, point, left
    with nogil:
        for atom in range(atoms.shape[0]):
            left = 0
            for piece in range(count):
                idle[piece] = atoms[atom, piece, 0] != INFINITY
                left += idle[piece]
            if left <= 2:
                continue
            for point in range(size):
                piece = least_piece(&atoms[atom, 0, 0], count, d, &columns[1, point], size)
                left -= idle[piece]
                idle[piece] = False
                if left == 0:
                    break
            for piece in range(count):
                if idle[piece]:
                    atoms[atom, piece, 0] = INFINITY
