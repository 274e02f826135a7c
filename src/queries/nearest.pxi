# The point of one simplex that is nearest to a query, however flat the simplex is.
# Lengths are in units of each axis' tolerance, and only distances up to 1 are of interest.

cdef enum:
    FACE_BUDGET = 2048  # faces tried for one query and simplex: all of them up to d = 10


cdef struct Projection:
    Py_ssize_t d
    const double* points
    const int32_t* corners
    const double* query
    const double* tolerance
    int budget
    double distance  # the least so far
    double barycentric[MAX_CORNERS]  # of the point at that distance


cdef double onto_flat(
    const Projection* task, const uint8_t* face, Py_ssize_t size, double* weights
) noexcept nogil:
    """The distance to the affine hull of a face's corners, and the weights of the nearest point.

    Modified Gram–Schmidt is backward stable: the weights are exact for corners within rounding.
    Rounding may move those out of the space, so even a whole simplex can be at a distance.
    """
    cdef double columns[MAX_CORNERS * MAX_CORNERS]
    cdef double upper[MAX_CORNERS * MAX_CORNERS]
    cdef Py_ssize_t d = task.d, i, j, axis
    cdef const double* origin = task.points + d * task.corners[face[0]]
    cdef const double* end
    cdef double square = 0, product
    for j in range(size):
        end = task.query if j == size - 1 else task.points + d * task.corners[face[j + 1]]
        for axis in range(d):
            columns[j * d + axis] = (end[axis] - origin[axis]) / task.tolerance[axis]
    for i in range(size):
        square = dot(columns + i * d, columns + i * d, d)
        if square == 0 and i < size - 1:  # no hull of this dimension: every facet is worth trying
            for j in range(size):
                weights[j] = -1
            return 0
        for j in range(i + 1, size):
            product = dot(columns + i * d, columns + j * d, d) / square
            upper[i * size + j] = product
            for axis in range(d):
                columns[j * d + axis] -= product * columns[i * d + axis]
    weights[0] = 1
    for i in range(size - 2, -1, -1):
        weights[i + 1] = upper[i * size + size - 1]
        for j in range(i + 1, size - 1):
            weights[i + 1] -= upper[i * size + j] * weights[j + 1]
        weights[0] -= weights[i + 1]
    return sqrt(square)


cdef void onto_face(
    Projection* task, const uint8_t* face, Py_ssize_t size, const uint8_t* kept
) noexcept nogil:
    """Search a face and those of its faces that hold every `kept` corner."""
    cdef double weights[MAX_CORNERS]
    cdef uint8_t facet[MAX_CORNERS]
    cdef uint8_t keep[MAX_CORNERS]
    cdef Py_ssize_t i, j
    cdef bint inside = True
    task.budget -= 1
    cdef double distance = onto_flat(task, face, size, weights)
    if not distance < task.distance:
        return
    memcpy(keep, kept, task.d + 1)
    # From outside, the nearest point is on a facet whose opposite corner has negative weight.
    for i in range(size):
        if weights[i] >= 0:
            continue
        inside = False
        if not keep[face[i]] and task.budget > 0 and distance < task.distance:
            for j in range(size - 1):
                facet[j] = face[j + (j >= i)]
            onto_face(task, facet, size - 1, keep)
            keep[face[i]] = True
    if inside:
        task.distance = distance
        memset(task.barycentric, 0, (task.d + 1) * sizeof(double))
        for i in range(size):
            task.barycentric[face[i]] = weights[i]


cdef bint project(Projection* task) noexcept nogil:
    """Whether the simplex comes within distance 1 of the query."""
    cdef uint8_t face[MAX_CORNERS]
    cdef uint8_t kept[MAX_CORNERS]
    cdef Py_ssize_t i
    for i in range(task.d + 1):
        face[i], kept[i] = i, False
    task.budget, task.distance = FACE_BUDGET, 1
    onto_face(task, face, task.d + 1, kept)
    return task.distance < 1
