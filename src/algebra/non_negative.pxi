# Non-negative least squares, by the method of Lawson and Hanson (1974).
#
# The system is kept rotated, so that the columns in use come first and form a triangle. It is
# stored by rows, with the target as its last column, and so every inner loop is over one row.

cdef extern from * nogil:
    """
    WIDENED(solve_system)
    """
    void widest_solve_system(void* job)

cdef double DEPENDENT = 1e-11  # of a column's length; so little outside the span may be rounding


cdef struct System:
    Py_ssize_t height, width, used  # the width counts the target
    double* rows
    Py_ssize_t* columns  # which of the given ones stands in each place
    double* coefficients
    double* trial
    double* slopes  # of the residual, along each column that is not in use
    double* sums
    double* mirror
    bint is_solved


cdef inline double* row_of(System* system, Py_ssize_t row) noexcept nogil:
    return system.rows + row * system.width


cdef inline void add_multiple(
    double* target, double factor, const double* source, Py_ssize_t first, Py_ssize_t last
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(first, last):
        target[i] += factor * source[i]


cdef void swap_columns(System* system, Py_ssize_t one, Py_ssize_t other) noexcept nogil:
    """Exchange two columns of the system, and their places in `columns`."""
    cdef Py_ssize_t i
    cdef double* row
    for i in range(system.height):
        row = row_of(system, i)
        row[one], row[other] = row[other], row[one]
    system.columns[one], system.columns[other] = system.columns[other], system.columns[one]


cdef bint admit(System* system, Py_ssize_t column) noexcept nogil:
    """Reflect a column into the triangle, unless it is as good as spanned."""
    cdef Py_ssize_t used = system.used, width = system.width, i
    cdef double* mirror = system.mirror
    cdef double* row
    cdef double length = 0, scale
    for i in range(used, system.height):
        mirror[i] = row_of(system, i)[column]
        length += mirror[i] * mirror[i]
    length = copysign(sqrt(length), mirror[used])
    if not fabs(length) > DEPENDENT:
        return False
    mirror[used] += length
    scale = -1 / (length * mirror[used])

    swap_columns(system, used, column)
    memset(system.sums, 0, width * sizeof(double))
    for i in range(used, system.height):
        add_multiple(system.sums, mirror[i], row_of(system, i), used + 1, width)
    memset(system.slopes, 0, width * sizeof(double))
    for i in range(used, system.height):
        row = row_of(system, i)
        add_multiple(row, scale * mirror[i], system.sums, used + 1, width)
        row[used] = 0 if i > used else -length
        if i > used:
            add_multiple(system.slopes, row[width - 1], row, used + 1, width - 1)
    system.coefficients[used] = 0
    system.used += 1
    return True


cdef void dismiss(System* system, Py_ssize_t column) noexcept nogil:
    """Move a column out of the triangle, and rotate the rows to close the gap."""
    cdef Py_ssize_t last = system.used - 1, i, j, moved = system.columns[column]
    cdef double* row
    cdef double* below
    cdef double entry, length, cosine, sine
    for i in range(system.used):
        row = row_of(system, i)
        entry = row[column]
        memmove(row + column, row + column + 1, (last - column) * sizeof(double))
        row[last] = entry
    for i in range(column, last):
        system.columns[i] = system.columns[i + 1]
        system.coefficients[i] = system.coefficients[i + 1]
        row, below = row_of(system, i), row_of(system, i + 1)
        length = sqrt(row[i] * row[i] + below[i] * below[i])
        cosine, sine = row[i] / length, below[i] / length
        for j in range(i, system.width):
            entry = row[j]
            row[j], below[j] = cosine * entry + sine * below[j], cosine * below[j] - sine * entry
        below[i] = 0
    system.columns[last] = moved
    system.used = last
    row = row_of(system, last)
    add_multiple(system.slopes, row[system.width - 1], row, last, system.width - 1)


cdef Py_ssize_t approach(System* system) noexcept nogil:
    """Move the coefficients towards their unconstrained best. Returns one that reaches 0, or −1."""
    cdef Py_ssize_t i, j, blocked = -1
    cdef const double* row
    cdef double* trial = system.trial
    cdef double* coefficients = system.coefficients
    cdef double even, odd, length = 1
    for i in range(system.used - 1, -1, -1):
        row = row_of(system, i)
        even, odd, trial[i] = row[system.width - 1], 0, 0
        for j in range(system.used - 1, i, -2):
            even -= row[j] * trial[j]
            odd -= row[j - 1] * trial[j - 1]
        trial[i] = (even + odd) / row[i]
        if length * (coefficients[i] - trial[i]) > coefficients[i]:
            length, blocked = coefficients[i] / (coefficients[i] - trial[i]), i
    for i in range(system.used):
        coefficients[i] = max(coefficients[i] + length * (trial[i] - coefficients[i]), 0.0)
    return blocked


cdef void solve_system "solve_system"(void* job) noexcept nogil:
    """Admit the column of steepest descent until none is left. All have a length of 1."""
    cdef System* system = <System*>job
    cdef Py_ssize_t i, best, blocked, _
    cdef double steepest
    for i in range(system.height):
        add_multiple(
            system.slopes, row_of(system, i)[system.width - 1], row_of(system, i), 0, system.width
        )
    for _ in range(CHANGES * system.width):
        best, steepest = -1, 0
        for i in range(system.used, system.width - 1):
            if system.slopes[i] > steepest:
                best, steepest = i, system.slopes[i]
        if best < 0 or system.used == system.height:
            system.is_solved = True
            return
        if not admit(system, best):
            system.slopes[best] = 0
            continue
        blocked = approach(system)
        if blocked == system.used - 1:  # rounding alone favoured it, and would do so again
            dismiss(system, blocked)
            system.slopes[blocked] = 0
            continue
        while blocked >= 0:
            dismiss(system, blocked)
            blocked = approach(system)


def non_negative(matrix, wanted):
    """The x ≥ 0 that brings `matrix @ x` nearest `wanted`, or None if the search for it cycles."""
    whole = np.ascontiguousarray(np.column_stack([matrix, wanted]), float)
    lengths = np.sqrt(np.einsum("ij,ij->j", whole, whole))
    if not np.isfinite(lengths).all():
        return None
    cdef Py_ssize_t height = whole.shape[0], width = whole.shape[1]
    result = np.zeros(width - 1)
    if not lengths[width - 1]:
        return result
    whole /= np.where(lengths, lengths, 1)
    columns, vectors = np.arange(width, dtype=np.intp), np.zeros((5, max(height, width)))
    cdef double[:, ::1] rows = whole, work = vectors
    cdef Py_ssize_t[::1] places = columns
    cdef System system = System(
        height, width, 0, &rows[0, 0], &places[0],
        &work[0, 0], &work[1, 0], &work[2, 0], &work[3, 0], &work[4, 0], False,
    )
    with nogil:
        widest_solve_system(&system)
    used = columns[:system.used]
    result[used] = vectors[0, :system.used] * lengths[width - 1] / lengths[used]
    return result if system.is_solved else None
