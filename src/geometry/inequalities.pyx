"""Rows `y(p) + y(q) ≥ y(u) + y(v)`, written as the CSR column indices (p, u, v, q).

The planar kernels work on coordinates in lexicographic order. The others work on integer points in
any order, and find them through `slots`, an open-addressed hash table of their indices whose
length is a power of two, and which is never full.
"""

from libc.stdint cimport int32_t, int64_t, uint64_t


def match_columns(const double[:, ::1] points, int32_t[:, ::1] strips):
    """Find the strips of unit cells between neighbouring columns (points of equal x).

    Row k of `strips` gets the first shared point in the left and in the right column, and the
    number of cells. Returns the number of strips, or -1 unless the points are sorted, distinct and
    min-max closed. They are closed when the top of each column is the bottom of the next.
    """
    cdef Py_ssize_t n = points.shape[0], left = 0, right = 0, end, shared, k, count = 0
    cdef bint closed = True
    with nogil:
        while right < n and closed:
            end = right + 1
            while end < n and points[end, 0] == points[right, 0]:
                closed &= points[end, 1] > points[end - 1, 1]
                end += 1
            if right:
                closed &= points[left, 0] < points[right, 0]
                while left < right and points[left, 1] < points[right, 1]:
                    left += 1
                shared = right - left
                closed &= shared <= end - right
                for k in range(shared if closed else 0):
                    closed &= points[left + k, 1] == points[right + k, 1]
                if shared > 1:
                    strips[count, 0] = <int32_t> left
                    strips[count, 1] = <int32_t> right
                    strips[count, 2] = <int32_t> (shared - 1)
                    count += 1
            left, right = right, end
    return count if closed else -1


def write_cells(const int32_t[:, ::1] strips, int32_t[:, ::1] rows):
    """One row for each unit cell of each strip."""
    cdef Py_ssize_t strip, row = 0
    cdef int32_t left, right, k
    with nogil:
        for strip in range(strips.shape[0]):
            left, right = strips[strip, 0], strips[strip, 1]
            for k in range(strips[strip, 2]):
                rows[row, 0], rows[row, 1] = left + k, left + k + 1
                rows[row, 2], rows[row, 3] = right + k, right + k + 1
                row += 1


def write_signs(double[:, ::1] signs):
    """The coefficients that go with (p, u, v, q)."""
    cdef Py_ssize_t row
    with nogil:
        for row in range(signs.shape[0]):
            signs[row, 0], signs[row, 1], signs[row, 2], signs[row, 3] = 1, -1, -1, 1


cdef inline Py_ssize_t slot_of(
    const int32_t* points, Py_ssize_t d, const int32_t[::1] slots, const int32_t* point
) noexcept nogil:
    """The slot that holds `point`, or else the empty one where it belongs."""
    cdef uint64_t code = 0
    cdef Py_ssize_t k, slot, mask = slots.shape[0] - 1
    for k in range(d):
        code = (code + <uint64_t> point[k]) * 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio
        code ^= code >> 32
    slot = <Py_ssize_t> (code & <uint64_t> mask)
    while slots[slot] >= 0:
        k = 0
        while k < d and points[slots[slot] * d + k] == point[k]:
            k += 1
        if k == d:
            break
        slot = (slot + 1) & mask
    return slot


cdef inline int32_t find(
    const int32_t[:, ::1] points, const int32_t[::1] slots, const int32_t* point
) noexcept nogil:
    """The index of `point`, or -1."""
    return slots[slot_of(&points[0, 0], points.shape[1], slots, point)]


def fill_slots(const int32_t[:, ::1] points, int32_t[::1] slots):
    """Fill the hash table. Returns the first point that repeats an earlier one, or -1."""
    cdef Py_ssize_t i, slot, repeated = -1
    with nogil:
        slots[:] = -1
        for i in range(points.shape[0]):
            slot = slot_of(&points[0, 0], points.shape[1], slots, &points[i, 0])
            if slots[slot] >= 0:
                repeated = i
                break
            slots[slot] = <int32_t> i
    return repeated


def list_diamonds(
    const int32_t[:, ::1] ranks,
    const int32_t[::1] slots,
    const int32_t[:, ::1] floors,
    const int64_t[::1] starts,
    int32_t[:, ::1] work,
    int32_t[:, ::1] rows=None,
):
    """Count the rows (x, u, v, u ∨ v) in which u and v cover x, and write them if asked.

    `ranks` is a whole closure, with the tables of the `closure` kernel. The least point above x
    on axis i is x ∨ floor_i, where floor_i is the floor of the next level. It covers x unless it
    raises an axis j whose own floor_j leaves i alone. Axes that raise each other share one cover,
    which the first of them lists. `work` is (d + 2, d).
    """
    cdef Py_ssize_t d = ranks.shape[1], point, i, j, k, covers, above
    cdef int64_t count = 0
    cdef const int32_t* x
    cdef int32_t* join = &work[d, 0]
    cdef int32_t* found = &work[d + 1, 0]
    cdef bint write = rows is not None
    with nogil:
        for point in range(ranks.shape[0]):
            x, covers = &ranks[point, 0], 0
            for i in range(d):
                above = starts[i] + x[i] + 1
                if above == starts[i + 1]:
                    continue
                for j in range(d):
                    if floors[above, j] > x[j] and (
                        j < i or floors[starts[j] + x[j] + 1, i] <= x[i]
                    ):
                        break
                    work[covers, j] = max(x[j], floors[above, j])
                else:
                    covers += 1
            if not write or covers < 2:
                count += covers * (covers - 1) // 2
                continue
            for i in range(covers):
                found[i] = find(ranks, slots, &work[i, 0])
                for j in range(i):
                    for k in range(d):
                        join[k] = max(work[i, k], work[j, k])
                    rows[count, 0], rows[count, 1] = <int32_t> point, found[i]
                    rows[count, 2], rows[count, 3] = found[j], find(ranks, slots, join)
                    count += 1
    return count


def list_pairs(
    const int32_t[:, ::1] points,
    const int32_t[::1] slots,
    Py_ssize_t first,
    bint shifts,
    int32_t[:, ::1] work,
    int32_t[:, ::1] rows=None,
):
    """The rows ((u + α) ∧ v, u, v, u ∨ (v − α)) for u = `points[first]` and every v.

    α is 0, or with `shifts` any natural number. Over all u, each distinct row that is not an
    identity comes once. A row whose new points are absent is skipped; without `rows` none is
    looked up or written, so the count is a bound. `work` is (2, d).
    """
    cdef Py_ssize_t d = points.shape[1], second, k
    cdef int64_t count = 0
    cdef int32_t least, most, alpha, first_alpha, last_alpha, step, lower, upper
    cdef const int32_t* u = &points[first, 0]
    cdef const int32_t* v
    cdef bint straight, write = rows is not None
    with nogil:
        for second in range(0 if shifts else first + 1, points.shape[0]):
            v = &points[second, 0]
            least = most = v[0] - u[0]
            for k in range(1, d):
                least, most = min(least, v[k] - u[k]), max(most, v[k] - u[k])
            first_alpha = 0 if least < 0 < most and first < second else 1
            last_alpha = 0
            if shifts:
                # Along a straight line of unit steps, α and most − α give the same row.
                straight = True
                for k in range(d):
                    straight &= v[k] == u[k] or v[k] - u[k] == most
                last_alpha = most // 2 if straight else most - 1
            if not write:
                count += max(last_alpha - first_alpha + 1, 0)
                continue
            for alpha in range(first_alpha, last_alpha + 1):
                for k in range(d):
                    step = min(alpha, v[k] - u[k])
                    work[0, k], work[1, k] = u[k] + step, v[k] - step
                lower, upper = find(points, slots, &work[0, 0]), find(points, slots, &work[1, 0])
                if lower >= 0 and upper >= 0:
                    rows[count, 0], rows[count, 1] = lower, <int32_t> first
                    rows[count, 2], rows[count, 3] = <int32_t> second, upper
                    count += 1
    return count
