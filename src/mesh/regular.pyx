"""Regular triangulations of fixed points under changing heights, by incremental upper hulls.

A facet has d + 1 vertices and a plane (a, c, b) with |(a, c)| = 1 and c >= 0. The point x at
height y lies a.x + c y + b above it. A wall is a vertical facet on the boundary: its vertex 0 is
the point at minus infinity, and its c is exactly 0.

A new plane is the convex combination of the two planes at its ridge that passes through the new
vertex. It misses its vertices by no more than they did, however thin the facet is. Otherwise this
is Quickhull: Barber, Dobkin and Huhdanpaa (1996), ACM Trans. Math. Softw. 22.
"""

from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free, realloc
from libc.string cimport memcpy, memset

import numpy as np

include "keys.pxi"

cdef enum:
    MAX_CORNERS = 16
    NONE = -1
    DONE = 0
    INCONSISTENT = -1
    TOO_MANY = -2
    NO_MEMORY = -3

cdef enum:  # what an insertion knows of a facet
    UNSEEN = 0
    KEPT = 1
    VISIBLE = 2
    VACANT = 3

cdef struct Facet:
    double excess  # of the point being inserted, unless the facet is UNSEEN
    double farthest
    int32_t above  # list of waiting points above the facet, the farthest first
    int32_t state

cdef struct Ridge:
    uint64_t key
    int32_t side  # facet * corners + slot, or NONE once it is paired
    int32_t stamp


cdef bint resize(void** block, size_t size) noexcept nogil:
    """Reallocate a block. If there is no memory, leave it as it was and return False."""
    cdef void* moved = realloc(block[0], size)
    if moved != NULL:
        block[0] = moved
    return moved != NULL


cdef double determinant(const double* lifted, const int32_t* corners, int d) noexcept nogil:
    """d! times the signed volume of a simplex, whose corners index rows of d + 1 numbers."""
    cdef double edges[MAX_CORNERS][MAX_CORNERS]
    cdef double* a = edges[0]
    cdef double* b = edges[1]
    cdef double* c = edges[2]
    cdef double* e = edges[3]
    cdef double product = 1, factor
    cdef int i, j, k, pivot
    for i in range(d):
        for j in range(d):
            edges[i][j] = lifted[corners[i + 1] * (d + 1) + j] - lifted[corners[0] * (d + 1) + j]
    if d == 3:
        return (a[0] * (b[1] * c[2] - b[2] * c[1]) - a[1] * (b[0] * c[2] - b[2] * c[0])
                + a[2] * (b[0] * c[1] - b[1] * c[0]))
    if d == 4:
        return ((a[0] * b[1] - a[1] * b[0]) * (c[2] * e[3] - c[3] * e[2])
                - (a[0] * b[2] - a[2] * b[0]) * (c[1] * e[3] - c[3] * e[1])
                + (a[0] * b[3] - a[3] * b[0]) * (c[1] * e[2] - c[2] * e[1])
                + (a[1] * b[2] - a[2] * b[1]) * (c[0] * e[3] - c[3] * e[0])
                - (a[1] * b[3] - a[3] * b[1]) * (c[0] * e[2] - c[2] * e[0])
                + (a[2] * b[3] - a[3] * b[2]) * (c[0] * e[1] - c[1] * e[0]))
    for k in range(d):
        pivot = k
        for i in range(k + 1, d):
            if fabs(edges[i][k]) > fabs(edges[pivot][k]):
                pivot = i
        if edges[pivot][k] == 0:
            return 0
        if pivot != k:
            product = -product
            for j in range(k, d):
                edges[k][j], edges[pivot][j] = edges[pivot][j], edges[k][j]
        product *= edges[k][k]
        for i in range(k + 1, d):
            factor = edges[i][k] / edges[k][k]
            for j in range(k + 1, d):
                edges[i][j] -= factor * edges[k][j]
    return product


cdef int32_t[::1] wide_simplex(double[:, ::1] rest, int anchor):
    """The anchor and d more points, by elimination with full pivoting. It overwrites the points."""
    cdef double pivot[MAX_CORNERS]
    cdef int i, j, step, axis = 0, d = rest.shape[1]
    cdef int32_t[::1] seed = np.full(d + 1, anchor, np.int32)
    cdef double largest, factor
    for step in range(d):
        largest = 0
        for j in range(d):
            pivot[j] = rest[seed[step], j]
        for i in range(rest.shape[0]):
            factor = rest[i, axis] / pivot[axis] if step else 1
            for j in range(d):
                rest[i, j] = 0 if step and j == axis else rest[i, j] - factor * pivot[j]
        for i in range(rest.shape[0]):
            for j in range(d):
                if fabs(rest[i, j]) > largest:
                    largest, seed[step + 1], axis = fabs(rest[i, j]), i, j
        if largest == 0:
            raise FloatingPointError("the poles span no volume")
    return seed


cdef barycentric_functions(system):
    """Row i holds the gradient and the constant of a simplex's i-th barycentric coordinate.

    `system` holds the d + 1 corners, with a spare last column. One step of iterative refinement
    holds a far corner to its own rounding.
    """
    system[:, system.shape[1] - 1] = 1
    functions = np.linalg.inv(system)
    return (functions + functions @ (np.eye(len(system)) - system @ functions)).T.copy()


cdef class IncrementalHull:
    """The workspace for one set of (N, d) points. It serves one thread at a time.

    The points are whitened, and span a volume. The first simplex is grown from the point `anchor`.
    A point is on a wall if it is within `wall_thickness` of it, or if its row of the (N, d)
    `roundings` can move it there. At most `limit` facets are held.
    """

    cdef int corners
    cdef int32_t n, limit, capacity, used, n_vacant, n_pending, n_seen, n_created
    cdef int32_t n_ridges, stamp
    cdef double wall_thickness, wall_factor, height_rounding
    cdef double[:, ::1] lifted, roundings, functions
    cdef double[::1] norms
    cdef int32_t[::1] seed, following
    cdef uint64_t[::1] keys
    cdef Facet* facets
    cdef double* planes
    cdef int32_t* vertices
    cdef int32_t* neighbours  # neighbour i lies opposite vertex i
    cdef int32_t* vacant
    cdef int32_t* seen
    cdef int32_t* created
    cdef Ridge* ridges

    def __cinit__(
        self, const double[:, ::1] points, double wall_thickness, roundings, int anchor,
        int32_t limit,
    ):
        cdef int i, j, d = points.shape[1]
        self.corners = d + 1
        if not 3 <= self.corners <= MAX_CORNERS or points.shape[0] > 1 << 24 or limit > 1 << 24:
            raise ValueError("the count of points, dimensions or facets is out of range")
        self.n, self.limit, self.wall_thickness = points.shape[0], limit, wall_thickness
        if not 0 <= anchor < self.n:
            raise ValueError("the anchor must index the points")
        self.roundings = np.ascontiguousarray(roundings, dtype=float).reshape(self.n, d)
        self.lifted = np.zeros((self.n, d + 1))
        self.norms = np.zeros(self.n)
        self.following = np.empty(self.n, np.int32)
        self.keys = np.empty(self.n + 1, np.uint64)
        for i in range(self.n + 1):
            self.keys[i] = key_of(i)
        for i in range(self.n):
            for j in range(d):
                self.lifted[i, j] = points[i, j]
                self.norms[i] += fabs(points[i, j])

        self.seed = wide_simplex(np.array(points), anchor)
        if determinant(&self.lifted[0, 0], &self.seed[0], d) < 0:
            self.seed[1], self.seed[2] = self.seed[2], self.seed[1]
        self.functions = barycentric_functions(self.lifted.base[self.seed.base])

    def __dealloc__(self):
        free(self.facets)
        free(self.planes)
        free(self.vertices)
        free(self.neighbours)
        free(self.vacant)
        free(self.seen)
        free(self.created)
        free(self.ridges)

    def triangulate(self, const double[::1] heights, double wall_factor, double height_rounding):
        """The (T, d + 1) simplices under the upper hull, and their (T,) signed determinants.

        Each starts at its corner nearest the origin, from which its edges lose the fewest digits.
        `wall_factor` scales the walls' thickness, and a point within `height_rounding` above the
        hull is left out. Returns None if rounding led to contradicting decisions, and raises
        OverflowError past the limit.
        """
        cdef int32_t i, count = 0
        cdef int status, k = self.corners
        if heights.shape[0] != self.n:
            raise ValueError("one height a point is needed")
        self.wall_factor, self.height_rounding = wall_factor, height_rounding
        with nogil:
            for i in range(self.n):
                self.lifted[i, k - 1] = heights[i]
            status = self.build()
            for i in range(self.used):
                count += self.is_upper(i)
        if status == NO_MEMORY:
            raise MemoryError
        if status == TOO_MANY:
            raise OverflowError("too many facets")
        if status == INCONSISTENT:
            return None
        simplices_array, determinants_array = np.empty((count, k), np.int32), np.empty(count)
        cdef int32_t[:, ::1] simplices = simplices_array
        cdef double[::1] determinants = determinants_array
        with nogil:
            count = 0
            for i in range(self.used):
                if self.is_upper(i):
                    determinants[count] = self.write_simplex(i, &simplices[count, 0])
                    count += 1
        return simplices_array, determinants_array

    cdef double write_simplex(self, int32_t facet, int32_t* corners) noexcept nogil:
        """Write the facet's corners, the nearest first, and return its signed determinant."""
        cdef int i, first = 0, k = self.corners
        memcpy(corners, self.vertices + facet * k, k * sizeof(int32_t))
        for i in range(1, k):
            if self.norms[corners[i]] < self.norms[corners[first]]:
                first = i
        corners[0], corners[first] = corners[first], corners[0]
        return (-1 if first else 1) * determinant(&self.lifted[0, 0], corners, k - 1)

    cdef inline double thickness(self, int32_t wall, int32_t point) noexcept nogil:
        """How far from the wall the point may be, and yet lie on it."""
        cdef const double* plane = self.planes + <int64_t>wall * (self.corners + 1)
        cdef double total = self.wall_thickness
        cdef int j
        for j in range(self.corners - 1):
            total += fabs(plane[j]) * self.roundings[point, j]
        return self.wall_factor * total

    cdef inline bint is_wall(self, int32_t facet) noexcept nogil:
        """Whether a facet is vertical, with the point at minus infinity as its vertex 0."""
        return self.vertices[facet * self.corners] == self.n

    cdef inline bint lies_in_wall(self, int32_t facet, int32_t point, double excess) noexcept nogil:
        """Whether the facet is a wall, and a point `excess` beyond it is within its thickness."""
        return self.is_wall(facet) and fabs(excess) <= self.thickness(facet, point)

    cdef inline bint is_upper(self, int32_t facet) noexcept nogil:
        """Whether a slot holds a facet of the tent: it is in use, and is not a wall."""
        return self.facets[facet].state != VACANT and not self.is_wall(facet)

    cdef inline double excess(self, int32_t facet, const double* point) noexcept nogil:
        """The signed distance of a lifted point beyond a facet's plane."""
        cdef int j, k = self.corners
        cdef const double* plane = self.planes + <int64_t>facet * (k + 1)
        cdef double total = plane[k] + plane[0] * point[0] + plane[1] * point[1]
        if k == 4:
            return total + (plane[2] * point[2] + plane[3] * point[3])
        if k == 5:
            return total + (plane[2] * point[2] + plane[3] * point[3] + plane[4] * point[4])
        for j in range(2, k):
            total += plane[j] * point[j]
        return total

    cdef int reserve(self, int64_t count) noexcept nogil:
        """Make room for `count` more facets."""
        cdef int64_t size = self.used + count - self.n_vacant, k = self.corners
        if size <= self.capacity:
            return DONE
        if size > self.limit:
            return TOO_MANY
        size = min(2 * size, <int64_t>self.limit)
        if not (
            resize(<void**>&self.facets, size * sizeof(Facet))
            and resize(<void**>&self.planes, size * (k + 1) * sizeof(double))
            and resize(<void**>&self.vertices, size * k * sizeof(int32_t))
            and resize(<void**>&self.neighbours, size * k * sizeof(int32_t))
            and resize(<void**>&self.vacant, size * sizeof(int32_t))
            and resize(<void**>&self.seen, size * sizeof(int32_t))
            and resize(<void**>&self.created, size * sizeof(int32_t))
        ):
            return NO_MEMORY
        self.capacity = size
        return DONE

    cdef inline int32_t new_facet(self) noexcept nogil:
        """The slot of an empty facet, which is added to `created`. Room must be reserved."""
        cdef int32_t facet
        if self.n_vacant:
            self.n_vacant -= 1
            facet = self.vacant[self.n_vacant]
        else:
            facet = self.used
            self.used += 1
        self.facets[facet] = Facet(0, 0, NONE, UNSEEN)
        self.created[self.n_created] = facet
        self.n_created += 1
        return facet

    cdef inline void normalise(self, double* plane) noexcept nogil:
        """Scale a plane so that its normal has the length 1."""
        cdef double scale = 0
        cdef int j
        for j in range(self.corners):
            scale += plane[j] * plane[j]
        scale = 1 / sqrt(scale)
        for j in range(self.corners + 1):
            plane[j] *= scale

    cdef inline void assign(self, int32_t point) noexcept nogil:
        """Let `point` wait at a new facet that it is above. If there is none, it is hidden."""
        cdef int32_t i
        cdef double distance
        cdef Facet* facet
        cdef const double* position = &self.lifted[point, 0]
        for i in range(self.n_created):
            distance = self.excess(self.created[i], position)
            if distance > self.height_rounding and not self.lies_in_wall(
                self.created[i], point, distance
            ):
                facet = self.facets + self.created[i]
                if distance > facet.farthest:
                    self.following[point] = facet.above
                    facet.above, facet.farthest = point, distance
                else:
                    self.following[point] = self.following[facet.above]
                    self.following[facet.above] = point
                self.n_pending += 1
                return

    cdef int start(self) noexcept nogil:
        """Begin with the seed's facet and its walls, and assign every other point.

        Wall i + 1 stands opposite vertex i. It is oriented against the facet, so that replacing its
        vertex 0 by an outer point gives a positive simplex.
        """
        cdef int i, j, k = self.corners, d = self.corners - 1, status
        cdef int32_t point
        cdef int order[MAX_CORNERS]
        cdef double* plane
        self.used = self.n_vacant = self.n_created = self.n_pending = 0
        status = self.reserve(k + 1)
        if status != DONE:
            return status
        while self.used <= k:
            self.new_facet()
        memset(self.planes, 0, (k + 1) * (k + 1) * sizeof(double))
        self.planes[d] = 1
        for i in range(k):
            self.vertices[i], self.neighbours[i] = self.seed[i], i + 1
            plane = self.planes + (i + 1) * (k + 1)
            for j in range(k):
                plane[j if j < d else k] = -self.functions[i, j]
                self.planes[j if j < d else k] -= (
                    self.functions[i, j] * self.lifted[self.seed[i], d]
                )
                order[j] = j
            self.normalise(plane)
            if i:
                order[0], order[i] = i, 0
            else:
                order[1], order[d] = d, 1
            for j in range(k):
                self.vertices[(i + 1) * k + j] = self.seed[order[j]] if j else self.n
                self.neighbours[(i + 1) * k + j] = order[j] + 1 if j else 0
        self.normalise(self.planes)
        for point in range(self.n):
            self.following[point] = point
        for i in range(k):
            self.following[self.seed[i]] = NONE
        for point in range(self.n):
            if self.following[point] == point:
                self.assign(point)
        return DONE

    cdef int build(self) noexcept nogil:
        """Find the hull for the current heights. Returns DONE, or the reason for failing."""
        cdef int32_t facet = 0
        cdef int status = self.start()
        while status == DONE and self.n_pending:  # each insertion uses up a waiting point
            facet = facet + 1 if facet + 1 < self.used else 0
            if self.facets[facet].above != NONE:
                status = self.insert(facet)
        return status

    cdef inline bint is_visible(self, int32_t index, int32_t point) noexcept nogil:
        """Whether the point is above the facet. A wall that it lies in follows the facet above."""
        cdef Facet* facet = self.facets + index
        cdef const double* position = &self.lifted[point, 0]
        cdef bint visible
        if facet.state == UNSEEN:
            facet.excess = self.excess(index, position)
            visible = facet.excess > 0
            if self.lies_in_wall(index, point, facet.excess):
                facet.excess = 0
                visible = self.excess(self.neighbours[index * self.corners], position) > 0
            facet.state = VISIBLE if visible else KEPT
            self.seen[self.n_seen] = index
            self.n_seen += 1
        return facet.state == VISIBLE

    cdef int insert(self, int32_t first) noexcept nogil:
        """Replace the facets seen from the farthest point of `first` by a cone on their horizon."""
        cdef int32_t point = self.facets[first].above, i = 0, facet, waiting, after
        cdef int64_t horizon = 0
        cdef int slot, status, k = self.corners
        self.n_seen = self.n_created = 0
        if not self.is_visible(first, point):
            return INCONSISTENT
        while i < self.n_seen:
            facet = self.seen[i]
            i += 1
            if self.facets[facet].state == VISIBLE:
                for slot in range(k):
                    horizon += not self.is_visible(self.neighbours[facet * k + slot], point)
        status = self.reserve(horizon)
        if status != DONE:
            return status
        for i in range(self.n_seen):
            facet = self.seen[i]
            if self.facets[facet].state == VISIBLE:
                for slot in range(k):
                    if self.facets[self.neighbours[facet * k + slot]].state == KEPT:
                        self.add_cone_facet(facet, slot, point)
        status = self.link(point)
        if status != DONE:
            return status
        for i in range(self.n_seen):
            facet = self.seen[i]
            if self.facets[facet].state == KEPT:
                self.facets[facet].state = UNSEEN
                continue
            waiting = self.facets[facet].above
            while waiting != NONE:
                after = self.following[waiting]
                self.n_pending -= 1
                if waiting != point:
                    self.assign(waiting)
                waiting = after
            self.facets[facet] = Facet(0, 0, NONE, VACANT)
            self.vacant[self.n_vacant] = facet
            self.n_vacant += 1
        return DONE

    cdef inline void add_cone_facet(self, int32_t visible, int slot, int32_t point) noexcept nogil:
        """Join `point` to the ridge of `visible` opposite `slot`, keeping the orientation."""
        cdef int j, k = self.corners
        cdef int32_t kept = self.neighbours[visible * k + slot], facet = self.new_facet()
        cdef double over = self.facets[visible].excess, under = -self.facets[kept].excess
        cdef double* plane = self.planes + <int64_t>facet * (k + 1)
        cdef const double* old = self.planes + <int64_t>visible * (k + 1)
        cdef const double* beside = self.planes + <int64_t>kept * (k + 1)
        if over == 0:
            under = 1
        for j in range(k):
            self.vertices[facet * k + j] = self.vertices[visible * k + j]
            if self.neighbours[kept * k + j] == visible:
                self.neighbours[kept * k + j] = facet
        self.vertices[facet * k + slot] = point
        self.neighbours[facet * k + slot] = kept
        for j in range(k + 1):
            plane[j] = under * old[j] + over * beside[j]
        self.normalise(plane)

    cdef int link(self, int32_t point) noexcept nogil:
        """Pair the new facets along the ridges through `point`, by sums of random keys."""
        cdef int slot, k = self.corners
        cdef int64_t size = 64
        cdef int32_t i, facet, side, unpaired = 0
        cdef uint64_t total, key, place
        cdef Ridge* ridge
        while size < 2 * <int64_t>self.n_created * k:
            size *= 2
        if size > self.n_ridges or self.stamp == 0x7FFFFFFF:
            if not resize(<void**>&self.ridges, size * sizeof(Ridge)):
                return NO_MEMORY
            memset(self.ridges, 0, size * sizeof(Ridge))
            self.n_ridges, self.stamp = size, 0
        self.stamp += 1
        for i in range(self.n_created):
            facet, total = self.created[i], 0
            for slot in range(k):
                total += self.keys[self.vertices[facet * k + slot]]
            for slot in range(k):
                side = facet * k + slot
                if self.vertices[side] == point:
                    continue
                key = total - self.keys[self.vertices[side]]
                place = key & (size - 1)
                while self.ridges[place].stamp == self.stamp and self.ridges[place].key != key:
                    place = (place + 1) & (size - 1)
                ridge = self.ridges + place
                if ridge.stamp != self.stamp:
                    ridge[0] = Ridge(key, side, self.stamp)
                    unpaired += 1
                elif ridge.side == NONE:
                    return INCONSISTENT
                else:
                    self.neighbours[side], self.neighbours[ridge.side] = ridge.side // k, facet
                    ridge.side = NONE
                    unpaired -= 1
        return INCONSISTENT if unpaired else DONE
