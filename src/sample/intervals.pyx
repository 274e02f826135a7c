"""Sum up one long column in the intervals of a logarithmic scale, without sorting it.

A scale is (centre, unit, bits, top), and a value x lies in the interval
log_step((x − centre) / unit, bits, top) of rows.h. Intervals are numbered from `first`.
"""

include "rows.pxi"


cdef extern from * nogil:
    """
    WIDENED(sum_intervals)
    WIDENED(select_rows)
    """
    void widest_sum_intervals(void* job)
    void widest_select_rows(void* job)

cdef double FAR = 1e300  # beyond every value, and finite, so that 0 times it is 0


cdef struct Interval:
    double low, high  # its least and greatest value
    double above_low, below_high  # Σ weight · (x − low) and Σ weight · (high − x)
    double weight


cdef struct Job:
    Reader reader
    double centre, inverse_unit
    int bits, first
    float top
    Interval* intervals
    const unsigned char* is_wanted
    Py_ssize_t* selected
    Py_ssize_t count


cdef void set_scale(Job* job, tuple scale, int first):
    """Unpack a scale into the job."""
    job.centre, unit, job.bits, job.top = scale
    job.inverse_unit, job.first = 1 / unit, first


cdef inline void number_block(const Job* job, int32_t* numbers) noexcept nogil:
    """The interval of each of the block's values."""
    cdef const double* values = job.reader.columns
    cdef double centre = job.centre, inverse_unit = job.inverse_unit
    cdef int row, bits = job.bits, first = job.first
    cdef float top = job.top
    for row in range(BLOCK):
        numbers[row] = log_step((values[row] - centre) * inverse_unit, bits, top) - first


cdef inline void absorb(Interval* into, Interval other) noexcept nogil:
    """Widen an interval to take in another, whose own two sums the caller must add.

    No term is negative, so a light row at one end is not lost beside a heavy one.
    """
    cdef double low = min(into.low, other.low), high = max(into.high, other.high)
    into.above_low += into.weight * (into.low - low) + other.weight * (other.low - low)
    into.below_high += into.weight * (high - into.high) + other.weight * (high - other.high)
    into.low, into.high = low, high
    into.weight += other.weight


cdef void sum_intervals "sum_intervals"(void* untyped) noexcept nogil:
    """The loop of `summarise`."""
    cdef Job* job = <Job*>untyped
    cdef int32_t numbers[BLOCK]
    cdef Py_ssize_t row
    cdef double value
    while next_block(&job.reader):
        number_block(job, numbers)
        for row in range(job.reader.count):
            value = job.reader.columns[row]
            absorb(
                job.intervals + numbers[row], Interval(value, value, 0, 0, job.reader.weights[row])
            )


cdef void select_rows "select_rows"(void* untyped) noexcept nogil:
    """The loop of `select`."""
    cdef Job* job = <Job*>untyped
    cdef int32_t numbers[BLOCK]
    cdef Py_ssize_t row, start, count = 0
    while next_block(&job.reader):
        number_block(job, numbers)
        start = job.reader.start
        for row in range(job.reader.count):
            job.selected[count] = start + row
            count += job.is_wanted[numbers[row]]
    job.count = count


def interval_of(double value, tuple scale):
    """The interval that holds a value, before `first` is subtracted."""
    cdef Job job
    set_scale(&job, scale, 0)
    return log_step((value - job.centre) * job.inverse_unit, job.bits, job.top)


def summarise(column, const double[::1] weights, tuple scale, int first, Py_ssize_t count):
    """(count, 5) sums of an (n, 1) column, whose values must all lie in those intervals.

    For each: the least value, the greatest, Σ w (x − least), Σ w (greatest − x) and Σ w.
    """
    cdef double[:, ::1] sums = np.tile([FAR, -FAR, 0, 0, 0], (count, 1))
    cdef Job job
    _memory = open_rows(&job.reader, column, weights)
    set_scale(&job, scale, first)
    job.intervals = <Interval*>&sums[0, 0]
    with nogil:
        widest_sum_intervals(&job)
    return np.asarray(sums)


def merge(double[:, ::1] sums, const double[:, ::1] others):
    """Add to the result of `summarise` that of some other rows."""
    cdef Interval* into
    cdef const Interval* other
    cdef Py_ssize_t i
    with nogil:
        for i in range(sums.shape[0]):
            into, other = <Interval*>&sums[i, 0], <const Interval*>&others[i, 0]
            absorb(into, other[0])
            into.above_low += other.above_low
            into.below_high += other.below_high


def select(column, tuple scale, int first, const unsigned char[::1] is_wanted):
    """The indices of the rows of an (n, 1) column whose interval has a flag of 1."""
    cdef Py_ssize_t[::1] selected = np.empty(len(column), np.intp)
    cdef Job job
    _memory = open_rows(&job.reader, column, None)
    set_scale(&job, scale, first)
    job.is_wanted, job.selected = &is_wanted[0], &selected[0]
    with nogil:
        widest_select_rows(&job)
    return np.array(selected[:job.count])
