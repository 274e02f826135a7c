# The arithmetic of one simplex, a heap and a hash table, for flips.pyx.
#
# A simplex's `gradients` are (d, d): those of the barycentric coordinates of its corners 1 to d.
# Sets of its corners are the bits of an integer.

cdef extern from * nogil:
    int lowest_bit "__builtin_ctz"(unsigned int bits)

cdef enum:
    MAX_CORNERS = 16

cdef double STEEPEST = 1e9  # the most that |gradients| sum to; a thinner simplex is rounding
cdef double HEIGHT_ROUNDING = 1e-13  # of the heights compared, plus a nat; less is rounding


cdef inline double find_gradients(
    int d, const double* points, const int* corners, double* gradients
) noexcept nogil:
    """Invert the edges at the first corner. Returns |determinant|, or 0 if it is too thin."""
    cdef double edges[MAX_CORNERS * MAX_CORNERS]
    cdef double determinant, scale, steepness = 0
    cdef const double* origin = points + <Py_ssize_t>corners[0] * d
    cdef int i, axis
    for i in range(d):
        for axis in range(d):
            edges[i * d + axis] = points[<Py_ssize_t>corners[i + 1] * d + axis] - origin[axis]
    if d > 4:
        determinant, scale = invert(d, edges, gradients), 1
    else:
        find_cofactors(d, edges, gradients)
        determinant = 0
        for axis in range(d):
            determinant += edges[axis] * gradients[axis]
        scale = 1 / determinant if determinant != 0 else 0
    if determinant == 0:
        return 0
    for i in range(d * d):
        gradients[i] *= scale
        steepness += fabs(gradients[i])
    return fabs(determinant) if steepness < STEEPEST else 0


cdef inline void find_cofactors(int d, const double* m, double* out) noexcept nogil:
    """Write the cofactors of a square matrix of 2, 3 or 4 rows."""
    if d == 2:
        out[0], out[1], out[2], out[3] = m[3], -m[2], -m[1], m[0]
    elif d == 3:
        cross(m + 3, m + 6, out)
        cross(m + 6, m, out + 3)
        cross(m, m + 3, out + 6)
    else:
        cross_of_three(m + 4, m + 8, m + 12, 1, out)
        cross_of_three(m, m + 8, m + 12, -1, out + 4)
        cross_of_three(m + 12, m, m + 4, 1, out + 8)
        cross_of_three(m + 8, m, m + 4, -1, out + 12)


cdef inline void cross(const double* a, const double* b, double* out) noexcept nogil:
    """Write the cross product of two vectors of length 3."""
    out[0] = a[1] * b[2] - a[2] * b[1]
    out[1] = a[2] * b[0] - a[0] * b[2]
    out[2] = a[0] * b[1] - a[1] * b[0]


cdef inline void cross_of_three(
    const double* a, const double* b, const double* c, double sign, double* out
) noexcept nogil:
    """Write `sign` times the vector of 3 × 3 minors that is normal to three of length 4."""
    cdef double xy = b[0] * c[1] - b[1] * c[0], zw = b[2] * c[3] - b[3] * c[2]
    cdef double xz = b[0] * c[2] - b[2] * c[0], yw = b[1] * c[3] - b[3] * c[1]
    cdef double xw = b[0] * c[3] - b[3] * c[0], yz = b[1] * c[2] - b[2] * c[1]
    out[0] = sign * (a[1] * zw - a[2] * yw + a[3] * yz)
    out[1] = sign * (a[2] * xw - a[0] * zw - a[3] * xz)
    out[2] = sign * (a[0] * yw - a[1] * xw + a[3] * xy)
    out[3] = sign * (a[1] * xz - a[0] * yz - a[2] * xy)


cdef inline double invert(int d, const double* edges, double* gradients) noexcept nogil:
    """`find_gradients` for any d, by Gauss–Jordan elimination. Returns ± the determinant.

    Each edge in turn takes the place of the axis along which its component is largest.
    """
    cdef double components[MAX_CORNERS]
    cdef double determinant = 1, scale
    cdef int edge, i, axis, pivot
    for i in range(d):
        for axis in range(d):
            gradients[i * d + axis] = i == axis
    for edge in range(d):
        pivot = edge
        for i in range(d):
            components[i] = 0
            for axis in range(d):
                components[i] += gradients[i * d + axis] * edges[edge * d + axis]
            if i > edge and fabs(components[i]) > fabs(components[pivot]):
                pivot = i
        determinant *= components[pivot]
        if determinant == 0:
            return 0
        scale = 1 / components[pivot]
        components[pivot] = components[edge]
        for axis in range(d):
            gradients[pivot * d + axis], gradients[edge * d + axis] = (
                gradients[edge * d + axis], scale * gradients[pivot * d + axis]
            )
        for i in range(d):
            if i != edge:
                for axis in range(d):
                    gradients[i * d + axis] -= components[i] * gradients[edge * d + axis]
    return determinant


cdef inline void find_barycentric(
    int d, const double* gradients, const double* origin, const double* target, double* barycentric
) noexcept nogil:
    """Write the d + 1 coordinates of `target` in a simplex whose first corner is `origin`."""
    cdef double coordinate, rest = 1
    cdef int i, axis
    for i in range(d):
        coordinate = gradients[i * d] * (target[0] - origin[0])
        for axis in range(1, d):
            coordinate += gradients[i * d + axis] * (target[axis] - origin[axis])
        barycentric[i + 1] = coordinate
        rest -= coordinate
    barycentric[0] = rest


cdef inline void zero_within_tolerance(
    int d, double tolerance, const double* gradients, double* barycentric
) noexcept nogil:
    """Zero the coordinates that moving the poles by `tolerance` could make zero."""
    cdef double steepness = 0, reach = 0
    cdef int i
    for i in range(d * d):
        steepness += fabs(gradients[i])
    for i in range(d + 1):
        reach += fabs(barycentric[i])
    for i in range(d + 1):
        if fabs(barycentric[i]) <= tolerance * steepness * reach:
            barycentric[i] = 0


cdef inline int argmin(int d, const double* barycentric) noexcept nogil:
    """The corner with the least barycentric coordinate."""
    cdef int i, found = 0
    for i in range(1, d + 1):
        found = i if barycentric[i] < barycentric[found] else found
    return found


cdef inline double rise(
    int d, const double* heights, const int* corners, const double* barycentric, int pole
) noexcept nogil:
    """The pole's height over the plane of the corners, in which it has these coordinates."""
    cdef double total = 0
    cdef int i
    for i in range(d + 1):
        total += barycentric[i] * (heights[pole] - heights[corners[i]])
    return total


cdef inline double certain_rise(
    int d, const double* heights, const int* corners, const double* barycentric, int pole
) noexcept nogil:
    """The `rise` if it is positive beyond rounding, and else 0."""
    cdef double total = rise(d, heights, corners, barycentric, pole), noise = 0
    cdef int i
    if total <= 0:
        return 0
    for i in range(d + 1):
        noise += fabs(barycentric[i]) * (1 + fabs(heights[pole] - heights[corners[i]]))
    return total if total > HEIGHT_ROUNDING * noise else 0


cdef inline unsigned int apexes_above(
    int d,
    const double* points,
    const double* heights,
    const double* gradients,
    const int* corners,
    const int* apexes,
) noexcept nogil:
    """The slots whose apexes seem to be above the simplex's plane."""
    cdef double slope[MAX_CORNERS]
    cdef const double* origin = points + <Py_ssize_t>corners[0] * d
    cdef const double* apex
    cdef double height, base = heights[corners[0]]
    cdef unsigned int slots = 0
    cdef int i, axis
    for axis in range(d):
        slope[axis] = gradients[axis] * (heights[corners[1]] - base)
    for i in range(1, d):
        height = heights[corners[i + 1]] - base
        for axis in range(d):
            slope[axis] += gradients[i * d + axis] * height
    for i in range(d + 1):
        apex = points + <Py_ssize_t>apexes[i] * d
        height = heights[apexes[i]] - base
        for axis in range(d):
            height -= slope[axis] * (apex[axis] - origin[axis])
        slots |= <unsigned int>(height > 0) << i
    return slots


cdef inline unsigned int slots_of(
    int d, const int* corners, const int* poles, int count
) noexcept nogil:
    """The set of a simplex's corners that are among `count` poles."""
    cdef unsigned int slots = 0
    cdef int i, j
    for j in range(count):
        for i in range(d + 1):
            slots |= <unsigned int>(corners[i] == poles[j]) << i
    return slots


cdef inline int slot_of(int d, const int* corners, int pole) noexcept nogil:
    """The place of a pole among a simplex's corners, or 0 if it is not one."""
    cdef int i, slot = 0
    for i in range(1, d + 1):
        slot = i if corners[i] == pole else slot
    return slot


cdef inline int bit_count(unsigned int bits) noexcept nogil:
    """The size of a set of corners."""
    cdef int count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


cdef inline void push(Event* heap, int count, Event event) noexcept nogil:
    """Add to a heap of `count` events, whose earliest is first."""
    while count and heap[(count - 1) // 2].time > event.time:
        heap[count] = heap[(count - 1) // 2]
        count = (count - 1) // 2
    heap[count] = event


cdef inline Event pop(Event* heap, int count) noexcept nogil:
    """Remove the earliest of `count` events: sink its place to a leaf, and put the last there."""
    cdef Event first = heap[0]
    cdef int place = 0, child = 1
    while child < count - 1:
        child += heap[child + 1].time < heap[child].time
        heap[place] = heap[child]
        place, child = child, 2 * child + 1
    push(heap, place, heap[count - 1])
    return first


cdef inline uint64_t key_of_all(int d, const uint64_t* keys, const int* corners) noexcept nogil:
    """The hash of a simplex. That of a facet is this less the opposite corner's key."""
    cdef uint64_t total = 0
    cdef int i
    for i in range(d + 1):
        total += keys[corners[i]]
    return total


cdef inline uint64_t table_size(uint64_t entries) noexcept nogil:
    """A power of two that so many entries leave at least half empty."""
    cdef uint64_t size = 256
    while size < 2 * entries:
        size *= 2
    return size


cdef inline Facet* look_up(Facet* table, uint64_t size, int64_t stamp, uint64_t key) noexcept nogil:
    """The entry with this key. It is new if it lacks the stamp."""
    cdef uint64_t place = key & (size - 1)
    while table[place].stamp == stamp and table[place].key != key:
        place = (place + 1) & (size - 1)
    table[place].key = key
    return table + place
