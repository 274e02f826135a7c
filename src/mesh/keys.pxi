cdef inline uint64_t key_of(int pole) noexcept nogil:
    """A scrambled index. The sum of these names a set of poles."""
    cdef uint64_t key = (pole + 1) * 0x9E3779B97F4A7C15ULL
    key = (key ^ key >> 31) * 0xBF58476D1CE4E5B9ULL
    return key ^ key >> 29
