# cython: language_level=3
"""A module that is compiled against the declarations of version 0.1.0, which lie beside it."""

from mtp2core.kernels cimport Tent


cdef class Probe(Tent):
    cdef double own_method(self, const double* query) noexcept nogil:
        cdef double value
        self.evaluate(query, 1, &value)
        return value

    def at(self, const double[::1] query):
        return self.own_method(&query[0])
