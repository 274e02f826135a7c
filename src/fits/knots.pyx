"""Log-concave fits on the line: heights at a few knots, and where one more knot would help.

`values` are distinct and increasing, and `knots` are increasing indices of them that include the
first and the last.
"""

from libc.math cimport INFINITY, exp, expm1, fabs, isfinite, log

import numpy as np

cdef double SERIES = 0.25  # nats; the recurrence cancels for a smaller drop
cdef double SETTLED = 1e-11  # relative error of each knot's mass at which Newton's method ends
cdef double RIDGE = 1e-30  # fraction of a knot's weight; keeps an underflowed curvature positive
cdef int MAX_STEPS = 400  # a step deepens a tail by half, so these reach any depth below 1e70


cdef struct Segment:
    # Integrals of exp(height) over a segment, against 1, s and s², where s runs from 0 at the
    # higher end to 1 at the lower.
    double mass
    double first
    double second


cdef inline Segment _integrals(double length, double top, double drop) noexcept nogil:
    """The integrals over a segment of this length, on which the height falls `drop` from `top`."""
    cdef double mass, first, second, term, bottom, scale = length * exp(top)
    cdef int k = 0
    if drop < SERIES:
        # Downwards the recurrence is stable, and it starts from a series of positive terms.
        second = term = 1.0 / 3
        while term > 1e-17:
            k += 1
            term *= drop / (k + 3)
            second += term
        first = (1 + drop * second) / 2
        mass = 1 + drop * first
        scale = length * exp(top - drop)
    else:
        bottom = exp(-drop)
        mass = -expm1(-drop) / drop
        first = (mass - bottom) / drop
        second = (2 * first - bottom) / drop
    return Segment(scale * mass, scale * first, scale * second)


def spread(const double[::1] values, const double[::1] weights, const Py_ssize_t[::1] knots):
    """The knots' weights: each value's is divided between the two around it."""
    cdef double[::1] totals = np.zeros(knots.shape[0])
    cdef Py_ssize_t j, i
    cdef double left, right, to_left, to_right
    with nogil:
        totals[0] = weights[0]
        for j in range(knots.shape[0] - 1):
            left, right, to_left, to_right = values[knots[j]], values[knots[j + 1]], 0, 0
            for i in range(knots[j] + 1, knots[j + 1] + 1):
                to_left += weights[i] * (right - values[i])
                to_right += weights[i] * (values[i] - left)
            totals[j] += to_left / (right - left)
            totals[j + 1] = to_right / (right - left)
    return np.asarray(totals)


cdef double _differentiate(
    const double* x, const double* y, Py_ssize_t count,
    double* gradient, double* diagonal, double* beside,
) noexcept nogil:
    """The integral of exp(y), with its gradient and tridiagonal Hessian."""
    cdef Py_ssize_t j, high, low
    cdef Segment segment
    cdef double mass = 0
    for j in range(count):
        gradient[j] = diagonal[j] = 0
    for j in range(count - 1):
        high = j + (y[j + 1] > y[j])
        low = 2 * j + 1 - high
        segment = _integrals(x[j + 1] - x[j], y[high], y[high] - y[low])
        mass += segment.mass
        gradient[high] += segment.mass - segment.first
        gradient[low] += segment.first
        diagonal[high] += segment.mass - 2 * segment.first + segment.second
        diagonal[low] += segment.second
        beside[j] = segment.first - segment.second
    return mass


cdef inline double _bend(const double* x, const double* y, Py_ssize_t j) noexcept nogil:
    """The fall in slope at knot j."""
    return (y[j] - y[j - 1]) / (x[j] - x[j - 1]) - (y[j + 1] - y[j]) / (x[j + 1] - x[j])


def settle(
    const double[::1] values, Py_ssize_t[::1] knots, double[::1] weights, double[::1] heights
):
    """Newton's method from concave heights, dropping each knot whose bend a step would reverse.

    The three arrays of knots are compacted in place. Returns how many knots are left, their
    normalised heights' log-likelihood, and the mean of the log-density under itself.
    """
    cdef Py_ssize_t count = knots.shape[0], j, blocked
    cdef double[:, ::1] work = np.empty((5, count))
    cdef double* x = &work[0, 0]
    cdef double* gradient = &work[1, 0]
    cdef double* diagonal = &work[2, 0]
    cdef double* beside = &work[3, 0]
    cdef double* step = &work[4, 0]
    cdef double* y = &heights[0]
    cdef double mass, error, top, length, room, change, ratio, loglik = 0, mean_log = 0
    cdef int steps = 0
    with nogil:
        for j in range(count):
            x[j] = values[knots[j]]
        while True:
            mass = _differentiate(x, y, count, gradient, diagonal, beside)
            error, top = 0, y[0]
            for j in range(count):
                step[j] = weights[j] - gradient[j]
                diagonal[j] += RIDGE * weights[j] * (gradient[j] < RIDGE * weights[j])
                error, top = max(error, fabs(step[j]) / weights[j]), max(top, y[j])
            if error <= SETTLED or steps == MAX_STEPS:
                break
            for j in range(1, count):
                ratio = beside[j - 1] / diagonal[j - 1]
                diagonal[j] -= ratio * beside[j - 1]
                step[j] -= ratio * step[j - 1]
            step[count - 1] /= diagonal[count - 1]
            for j in range(count - 2, -1, -1):
                step[j] = (step[j] - beside[j] * step[j + 1]) / diagonal[j]

            # The quadratic model holds for a nat near the top, and for half of any greater depth.
            length, blocked, change = 1, 0, 0
            for j in range(count):
                room = 1 + (top - y[j]) / 2
                change += fabs(step[j])
                if length * fabs(step[j]) > room:
                    length = room / fabs(step[j])
            if not isfinite(change):
                break
            for j in range(1, count - 1):
                room, change = max(_bend(x, y, j), 0), -_bend(x, step, j)
                if length * change > room:
                    length, blocked = room / change, j
            for j in range(count):
                y[j] += length * step[j]
            if not blocked:
                steps += 1
                continue
            ratio = weights[blocked] / (x[blocked + 1] - x[blocked - 1])
            weights[blocked - 1] += ratio * (x[blocked + 1] - x[blocked])
            weights[blocked + 1] += ratio * (x[blocked] - x[blocked - 1])
            count -= 1
            for j in range(blocked, count):
                x[j], y[j] = x[j + 1], y[j + 1]
                knots[j], weights[j] = knots[j + 1], weights[j + 1]
        for j in range(count):
            y[j] -= log(mass)
            loglik += weights[j] * y[j]
            mean_log += gradient[j] / mass * y[j]
    return count, loglik, mean_log


def scan(
    const double[::1] values,
    const double[::1] weights,
    const unsigned char[::1] is_binned,
    const Py_ssize_t[::1] knots,
    const double[::1] heights,
    Py_ssize_t middle,
):
    """Compare the density's tails with the sample's, walking in from each end to `middle`.

    At a value t the tail is E (t − x)₊ from the left and E (x − t)₊ from the right, and the excess
    is the density's tail over the sample's, less 1. Returns each segment's largest excess and its
    place, then the (2, 2) tails at `middle`: a row for each side, the density's first.

    Last comes a bound on the excess inside each gap between values that `is_binned`, or 0. The
    sample's tail there is least if all the gap's rows sit at their mean, and the density's is under
    its chord. The ratio of those two is greatest at that mean, or else at a listed value.
    """
    cdef Py_ssize_t segments = knots.shape[0] - 1, side, way, i, j, higher
    cdef double[::1] worst = np.zeros(segments)
    cdef Py_ssize_t[::1] places = np.array(knots[:segments])
    cdef double[:, ::1] tails = np.zeros((2, 2))
    cdef double[::1] binned = np.zeros(values.shape[0] - 1)
    cdef double mass, tail, sample_mass, sample_tail, slope, length, top, rise, to_mean, least
    cdef bint rising
    cdef Segment segment
    with nogil:
        for side in range(2):
            way, i, j = 1 - 2 * side, side * (values.shape[0] - 1), side * (segments - 1)
            mass = tail = sample_mass = sample_tail = 0
            while i != middle:
                length = values[knots[j + 1]] - values[knots[j]]
                slope = fabs(heights[j + 1] - heights[j]) / length
                higher = j + (heights[j + 1] > heights[j])
                rising = higher == j + 1 - side
                while i != middle and i != knots[j + 1 - side]:
                    length = fabs(values[i + way] - values[i])
                    top = heights[higher] - slope * fabs(
                        values[i + way * rising] - values[knots[higher]]
                    )
                    segment = _integrals(length, top, slope * length)
                    rise = segment.first if rising else segment.mass - segment.first
                    rise = length * (mass + rise)
                    if is_binned[i - side]:
                        to_mean = weights[i + way] / (weights[i] + weights[i + way])
                        least = sample_tail + to_mean * length * sample_mass
                        binned[i - side] = (
                            (tail + to_mean * rise) / least - 1 if least > 0 else INFINITY
                        )
                    tail += rise
                    mass += segment.mass
                    sample_mass += weights[i]
                    sample_tail += length * sample_mass
                    i += way
                    if tail - sample_tail > worst[j] * sample_tail:
                        worst[j], places[j] = tail / sample_tail - 1, i
                j += way
            tails[side, 0], tails[side, 1] = tail, sample_tail
    return np.asarray(worst), np.asarray(places), np.asarray(tails), np.asarray(binned)
