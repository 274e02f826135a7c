from libc.math cimport fabs
from libc.stdint cimport int64_t


cdef extern from "predicates.h" nogil:
    ctypedef struct site:
        int64_t x, y, z
    int turn(const site* a, const site* b, const site* c)
    bint is_clockwise(const site* a, const site* b, const site* c)
    double area(const site* a, const site* b, const site* c)
    bint above(const site* p, const site* a, const site* b, const site* c)

cdef enum:
    NONE = -1
    FREE = -2  # a face's mark while it is not part of the tent
    ROUNDING = 256  # in a site's units: four units in the last place of the largest coordinates


cdef struct Face:
    int[3] vertex  # anticlockwise
    int[3] across  # the face opposite each vertex
    int mark


cdef struct Edge:
    int start, end, outside


cdef inline int after(int i) noexcept nogil:
    return i + 1 if i < 2 else 0


cdef inline int before(int i) noexcept nogil:
    return i - 1 if i > 0 else 2


cdef inline double distance(const site* a, const site* b) noexcept nogil:
    return fabs(<double>(a.x - b.x)) + fabs(<double>(a.y - b.y))


cdef class PlanarHull:
    cdef site* sites
    cdef Face* faces
    cdef Edge* horizon
    cdef int[::1] corner_list, order, cavity, spare, starts
    cdef object by_x, by_y
    cdef bint is_planned
    cdef int size, n_faces, n_spare, latest
    cdef double x0, y0, x_scale, y_scale, x_tolerance, y_tolerance

    cdef find_corners(self, const Py_ssize_t[::1] by_x)
    cdef plan_insertions(self)
    cdef set_heights(self, heights)
    cdef void triangulate_corners(self) noexcept nogil
    cdef inline int add_face(self, int a, int b, int c, int opposite_a) noexcept nogil
    cdef bint is_above_face(self, int face, int point) noexcept nogil
    cdef void insert(self, int point, int seed) noexcept nogil
    cdef int walk(self, const site* target) noexcept nogil
    cdef bint is_wall(self, const Face* face) noexcept nogil
    cdef void remove_walls(self) noexcept nogil
