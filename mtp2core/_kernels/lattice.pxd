from libc.stdint cimport int32_t


cdef inline int32_t find_point(
    const int32_t* tree, const int32_t* point, Py_ssize_t d
) noexcept nogil:
    """The index of `point` in the lattice whose prefix tree is given, or -1."""
    cdef Py_ssize_t k, node = 0
    for k in range(d):
        if point[k] < tree[3 * node] or point[k] > tree[3 * node + 1]:
            return -1
        node = tree[3 * node + 2] + point[k]
    return <int32_t>node
