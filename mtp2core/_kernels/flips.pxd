cimport cython
from libc.stdint cimport int64_t, uint64_t


# Tags, for which the loops are compiled with a constant dimension.
ctypedef char Two
ctypedef short Three
ctypedef int Four
ctypedef long Many
ctypedef fused Space:
    Two
    Three
    Four
    Many


cdef struct Event:  # a facet goes flat; small, since a move spends much of its time on events
    float time
    int simplex
    unsigned int serial  # the low bits of the simplex's
    int apex  # the pole beyond one of its facets


cdef struct Facet:  # an entry in the table that pairs the simplices' facets
    uint64_t key
    int64_t stamp
    int simplex, slot


@cython.final
cdef class KineticTriangulation:
    cdef readonly int64_t created
    cdef int d, used, n_vacant, n_cavity, n_added, n_events, n_postponed
    cdef int64_t stamp, budget
    cdef double tolerance, volume
    cdef bint is_sound
    cdef const double[:, ::1] points
    cdef double[::1] before, heights, sizes
    cdef double[:, ::1] gradients
    cdef int[:, ::1] corners, across, apexes, drafts
    cdef int[::1] degrees, homes, vacant, cavity, added
    cdef int64_t[::1] serials, marks
    cdef uint64_t[::1] keys
    cdef Event[::1] events
    cdef Facet[::1] facets

    cdef allocate(self, int capacity)
    cdef bint move(self, const double* heights) noexcept nogil
    cdef bint spread(
        self, const double[:, ::1] rows, const double* weights, int* homes, double* loads
    ) noexcept nogil
