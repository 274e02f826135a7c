cdef class Cholesky:
    cdef readonly Py_ssize_t entries
    cdef readonly double operations
    cdef const void* routines
    cdef const int[::1] order, bounds, parents
    cdef int[::1] rank, block_of, first_child, sibling, border, in_parent
    cdef Py_ssize_t[::1] border_start, panel_start, update_start, diagonal
    cdef Py_ssize_t update_entries
    cdef double[::1] values, updates, least_pivot, ordered, front

    cdef int find_borders(self, const Py_ssize_t[::1] start, const int[::1] neighbours) except -1
    cdef int lay_out(self) except -1
    cdef inline int front_row(self, int block, int position) noexcept nogil
    cdef Py_ssize_t slot(self, int a, int b) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef void add_update(self, int child, bint to_panel) noexcept nogil
    cdef void factor(self) noexcept nogil
    cdef void solve(self, double* x) noexcept nogil
