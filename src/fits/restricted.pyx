"""The inner loops of the search for sums of atoms."""

from libc.math cimport INFINITY, fabs

import numpy as np


cdef extern from "widened.h":
    pass

cdef extern from * nogil:
    """
    WIDENED(find_minima)
    WIDENED(sum_squares)
    """
    void widest_find_minima(void* job)
    void widest_sum_squares(void* job)

cdef enum:
    BLOCK = 256  # points whose values stay in the cache while every piece is tried
    SUMS = 16  # partial sums, which the compiler keeps in vectors

cdef double SAME_SLOPE = 1e-14  # relative; slopes that differ by less are equal but for rounding


cdef struct Minima:
    Py_ssize_t n_atoms, n_pieces, d, count
    const double* atoms
    const double* columns
    double* values

cdef struct Squares:
    Py_ssize_t count
    const double* values
    const double* weights
    double total


cdef void lower(
    const double* piece, const double* points, Py_ssize_t stride, Py_ssize_t d, Py_ssize_t size,
    double* least,
) noexcept nogil:
    """Lower `least` to a piece, at points whose coordinates are `stride` apart."""
    cdef double level[BLOCK]
    cdef const double* columns[3]
    cdef double slopes[3]
    cdef Py_ssize_t axis, i, held = 0
    cdef double value, offset = piece[0]
    for i in range(3):
        columns[i] = points
        slopes[i] = 0

    # Most pieces have at most three slopes, and take one pass. Any others fold into the third.
    for axis in range(1, d + 1):
        if piece[axis] == 0:
            continue
        if held < 3:
            columns[held] = points + axis * stride
            slopes[held] = piece[axis]
            held += 1
        else:
            for i in range(size):
                level[i] = slopes[2] * columns[2][i] + piece[axis] * points[axis * stride + i]
            columns[2] = level
            slopes[2] = 1
    cdef const double* x = columns[0]
    cdef const double* y = columns[1]
    cdef const double* z = columns[2]
    for i in range(size):
        value = offset + slopes[0] * x[i] + slopes[1] * y[i] + slopes[2] * z[i]
        least[i] = value if value < least[i] else least[i]


cdef void find_minima "find_minima"(void* job) noexcept nogil:
    cdef Minima task = (<Minima*>job)[0]
    cdef Py_ssize_t block, start, size, atom, i, _
    cdef const double* pieces
    cdef double* least
    for block in range((task.count + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        size = min(<Py_ssize_t>BLOCK, task.count - start)
        pieces = task.atoms
        for atom in range(task.n_atoms):
            least = task.values + atom * task.count + start
            for i in range(size):
                least[i] = INFINITY
            for _ in range(task.n_pieces):
                if pieces[0] != INFINITY:
                    lower(pieces, task.columns + start, task.count, task.d, size, least)
                pieces += task.d + 1


def minima(const double[:, :, ::1] atoms, const double[:, ::1] columns):
    """(K, m) values of min_k (atoms[:, k] @ columns), where columns[0] is taken to be 1."""
    if atoms.shape[2] != columns.shape[0]:
        raise ValueError("each piece needs a coefficient for each column")
    result = np.empty((atoms.shape[0], columns.shape[1]))
    if not result.size:
        return result
    cdef double[:, ::1] values = result
    cdef Minima task = Minima(
        atoms.shape[0], atoms.shape[1], columns.shape[0] - 1, columns.shape[1],
        &atoms[0, 0, 0], &columns[0, 0], &values[0, 0],
    )
    with nogil:
        widest_find_minima(&task)
    return result


cdef void sum_squares "sum_squares"(void* job) noexcept nogil:
    cdef Squares* task = <Squares*>job
    cdef const double* values = task.values
    cdef const double* weights = task.weights
    cdef double sums[SUMS]
    cdef Py_ssize_t i, _
    for i in range(SUMS):
        sums[i] = 0
    for _ in range(task.count // SUMS):
        for i in range(SUMS):
            sums[i] += weights[i] * values[i] * values[i]
        values += SUMS
        weights += SUMS
    task.total = 0
    for i in range(task.count % SUMS):
        task.total += weights[i] * values[i] * values[i]
    for i in range(SUMS):
        task.total += sums[i]


def weighted_squares(const double[:, ::1] values, const double[::1] weights):
    """values² @ weights."""
    if values.shape[1] != weights.shape[0] or not weights.shape[0]:
        raise ValueError("there must be some columns, with a weight for each")
    result = np.empty(values.shape[0])
    cdef double[::1] totals = result
    cdef Squares task
    cdef Py_ssize_t row
    with nogil:
        for row in range(values.shape[0]):
            task.count, task.values, task.weights = weights.shape[0], &values[row, 0], &weights[0]
            widest_sum_squares(&task)
            totals[row] = task.total
    return result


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


def tidy(double[:, :, ::1] atoms, const double[::1] centre):
    """Take from each atom its piece at `centre`, and scale it to a steepest slope of 1."""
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
