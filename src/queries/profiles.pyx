"""Distribution functions and quantiles of many laws on a line, each piecewise log-linear.

A tent along a line is such a law. Law i has the segments from starts[i] up to starts[i + 1], in
rising order. On a segment the density is exp(a linear function), so everything has a closed form.
"""

cimport cython
from libc.math cimport INFINITY, NAN, exp, expm1, fabs, log, log1p
from libc.stdint cimport int64_t

import numpy as np


cdef struct Segment:
    double low  # its ends on the line
    double high
    double low_height  # the log-density at those ends, up to a constant of the law
    double high_height
    double length  # high − low, which may have more digits than that difference


cdef inline double mean_of_exp(double first, double second) noexcept nogil:
    """The mean of exp(h) as h runs from `first` to `second`."""
    cdef double drop = -fabs(second - first)
    return exp(max(first, second)) * (expm1(drop) / drop if drop < 0 else 1)


cdef inline double fraction_for_mass(double rise, double portion) noexcept nogil:
    """The t in [0, 1] such that [0, t] holds a `portion` of the integral of exp(rise · t)."""
    if fabs(rise) < 1e-17:
        return portion
    if rise < 700:  # so that exp(rise) is finite
        return min(log1p(portion * expm1(rise)) / rise, 1.0)
    return max(1 + log(portion + exp(-rise)) / rise, 0.0)


@cython.final
cdef class Profiles:
    """Profiles(starts, segments), from (m + 1,) offsets and (S, 5) rows that are each a `Segment`.

    It is never changed once built. A law without mass gives NaN for every query.

    Attributes
    ----------
    log_masses : (m,)
        The logarithm of each law's integral before it is normalised, or -inf.
    """

    cdef const int64_t[::1] starts
    cdef const double[:, ::1] segments
    # The probability of the segments of a law up to and with each one, and from each one on.
    cdef double[::1] up_to, onwards
    cdef double[::1] log_totals

    def __init__(self, const int64_t[::1] starts, const double[:, ::1] segments):
        cdef Py_ssize_t law
        self.starts, self.segments = starts, segments
        self.up_to, self.onwards = np.empty((2, segments.shape[0]))
        self.log_totals = np.empty(starts.shape[0] - 1)
        with nogil:
            for law in range(self.log_totals.shape[0]):
                self.log_totals[law] = self.accumulate(starts[law], starts[law + 1])

    @property
    def log_masses(self):
        """The (m,) logarithms of each line's integral of exp(height)."""
        return np.array(self.log_totals)

    cdef inline const Segment* segment(self, Py_ssize_t number) noexcept nogil:
        """One row of `segments`, by its fields."""
        return <const Segment*>&self.segments[number, 0]

    cdef double accumulate(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        """Fill in one law's running probabilities, and return its log-mass."""
        cdef const Segment* segment
        cdef double top = -INFINITY, total = 0, above = 0
        cdef Py_ssize_t i
        for i in range(first, stop):
            top = max(top, self.segment(i).low_height, self.segment(i).high_height)
        for i in range(first, stop):
            segment = self.segment(i)
            self.onwards[i] = segment.length * mean_of_exp(
                segment.low_height - top, segment.high_height - top
            )
            total += self.onwards[i]
            self.up_to[i] = total
        for i in range(stop - 1, first - 1, -1):
            above += self.onwards[i]
            self.onwards[i] = above / total
            self.up_to[i] /= total
        return top + log(total) if total > 0 else -INFINITY

    def quantiles(self, const int64_t[::1] laws, const double[::1] levels):
        """The quantile of each of the `laws` at its level, or NaN for a level outside [0, 1]."""
        cdef double[::1] values = np.empty(laws.shape[0])
        cdef Py_ssize_t i
        with nogil:
            for i in range(laws.shape[0]):
                values[i] = self.quantile(laws[i], levels[i])
        return np.asarray(values)

    cdef double quantile(self, Py_ssize_t law, double level) noexcept nogil:
        """It is measured from the nearer end of the law, so that a small tail keeps its digits."""
        cdef Py_ssize_t first = self.starts[law], last = self.starts[law + 1] - 1
        cdef Py_ssize_t left = first, right = last, middle
        cdef double passed, portion, rise, value
        cdef const Segment* segment
        cdef bint from_below = level <= 0.5
        if not (0 <= level <= 1 and self.log_totals[law] > -INFINITY):
            return NAN
        if level == 0 or level == 1:
            return self.segment(first).low if level == 0 else self.segment(last).high
        while left < right:
            middle = (left + right) // 2
            if self.up_to[middle] < level if from_below else self.onwards[middle + 1] >= 1 - level:
                left = middle + 1
            else:
                right = middle

        segment = self.segment(left)
        rise = segment.high_height - segment.low_height
        if from_below:
            passed = self.up_to[left - 1] if left > first else 0
            portion = (level - passed) / (self.up_to[left] - passed)
            value = segment.low + fraction_for_mass(rise, portion) * (segment.high - segment.low)
        else:
            passed = self.onwards[left + 1] if left < last else 0
            portion = (1 - level - passed) / (self.onwards[left] - passed)
            value = segment.high - fraction_for_mass(-rise, portion) * (segment.high - segment.low)
        return min(max(value, segment.low), segment.high)

    def tails(self, const int64_t[::1] laws, const double[::1] values, int side):
        """Each law's probability below its value, or above if side < 0; and its density there."""
        cdef double[:, ::1] results = np.empty((2, laws.shape[0]))
        cdef Py_ssize_t i
        with nogil:
            for i in range(laws.shape[0]):
                results[0, i] = self.tail(laws[i], values[i], side, &results[1, i])
        return tuple(np.asarray(results))

    cdef double tail(self, Py_ssize_t law, double value, int side, double* density) noexcept nogil:
        """One result of `tails`. The density is written through the pointer."""
        cdef Py_ssize_t first = self.starts[law], last = self.starts[law + 1] - 1
        cdef Py_ssize_t left = first, right = last, middle
        cdef double log_total = self.log_totals[law], width, fraction, height, passed, end
        cdef const Segment* segment
        if not log_total > -INFINITY:
            density[0] = NAN
            return NAN
        if value < self.segment(first).low or value > self.segment(last).high:
            density[0] = 0
            return (value < self.segment(first).low) == (side < 0)
        while left < right:
            middle = (left + right) // 2
            if self.segment(middle).high < value:
                left = middle + 1
            else:
                right = middle

        # The fraction of the segment that lies on the wanted side of the value.
        segment = self.segment(left)
        width = segment.high - segment.low
        fraction = value - segment.low if side > 0 else segment.high - value
        fraction = min(max(fraction / width, 0.0), 1.0) if width > 0 else side > 0
        if side > 0:
            passed, end = self.up_to[left - 1] if left > first else 0, segment.low_height
        else:
            passed, end = self.onwards[left + 1] if left < last else 0, segment.high_height
        height = end + side * fraction * (segment.high_height - segment.low_height) - log_total
        density[0] = exp(height)
        return passed + fraction * segment.length * mean_of_exp(end - log_total, height)
