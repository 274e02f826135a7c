"""The tent over points of the plane: their upper hull, by incremental insertion.

Each axis is rounded to 60 bits of its range, after which every sign is exact. So flat, tied and
collinear input needs no tolerance, and the result is the same on every machine. A *site* is a pole
in those integers, and a *face* is a triangle of the tent.
"""

import numpy as np

from libc.math cimport INFINITY, frexp, ldexp, llrint
from libc.stdint cimport int64_t, uint64_t
from libc.stdlib cimport free, llabs, malloc

cdef double SPAN = 2.0 ** 59
cdef double WIDEST_WALL = 1e-6  # of the span, however coarsely the points were rounded


cdef inline uint64_t interleave(uint64_t x) noexcept nogil:
    """The low 32 bits of x, moved to the even places: one axis of a Z-order key."""
    x = (x | x << 16) & 0x0000FFFF0000FFFFULL
    x = (x | x << 8) & 0x00FF00FF00FF00FFULL
    x = (x | x << 4) & 0x0F0F0F0F0F0F0F0FULL
    x = (x | x << 2) & 0x3333333333333333ULL
    return (x | x << 1) & 0x5555555555555555ULL


cdef (double, double) scale_to_span(const double[:] values) noexcept nogil:
    """An origin and a power of two that bring `values` within SPAN. Ties and order survive."""
    cdef double low = INFINITY, high = -INFINITY
    cdef Py_ssize_t i
    cdef int exponent = 0
    for i in range(values.shape[0]):
        low, high = min(low, values[i]), max(high, values[i])
    cdef double origin = min(max(0.0, low), high)
    frexp(max(high - origin, origin - low), &exponent)
    return origin, ldexp(SPAN, -max(exponent, -900))


cdef inline double wall_tolerance(double ulp) noexcept nogil:
    """How far rounding by `ulp` may have moved a site off the boundary, both in a site's units."""
    return min(max(2 * ulp, <double>ROUNDING), WIDEST_WALL * SPAN)


cdef stable_order(values):
    """The stable argsort of 64-bit integers.

    NumPy's plain sort is far quicker than a stable one, unless that has little left to do. So each
    value first gives up its last bits for its position.
    """
    mask = (1 << len(values).bit_length()) - 1
    packed = values & ~mask | np.arange(len(values))
    packed.sort()
    order = packed & mask
    return order[values[order].argsort(kind="stable")]


cdef inline bint is_above(const site* sites, const Face* face, int point) noexcept nogil:
    """Whether a point is strictly above the plane of a face."""
    cdef const int* v = face.vertex
    return above(&sites[point], &sites[v[0]], &sites[v[1]], &sites[v[2]])


cdef class PlanarHull:
    """An `UpperHull` of finite (N, 2) points. `locate` refers to the latest `lift`.

    `coordinate_ulp` is how far each coordinate may have been rounded, if that is more than in
    `points`.
    """

    def __cinit__(self, points, coordinate_ulp=0.0):
        self.size = len(points)
        self.sites = <site*>malloc(self.size * sizeof(site))
        self.faces = <Face*>malloc((2 * <size_t>self.size + 4) * sizeof(Face))
        self.horizon = <Edge*>malloc((<size_t>self.size + 4) * sizeof(Edge))
        if self.sites == NULL or self.faces == NULL or self.horizon == NULL:
            raise MemoryError

    def __dealloc__(self):
        free(self.sites)
        free(self.faces)
        free(self.horizon)

    def __init__(self, points, coordinate_ulp=0.0):
        cdef const double[:, :] at = np.asarray(points, dtype=float)
        cdef const double[:] ulps = np.zeros(2) + coordinate_ulp
        cdef int i
        if self.size == 0:
            raise ValueError("there must be a point")
        self.x0, self.x_scale = scale_to_span(at[:, 0])
        self.y0, self.y_scale = scale_to_span(at[:, 1])
        self.x_tolerance = wall_tolerance(ulps[0] * self.x_scale)
        self.y_tolerance = wall_tolerance(ulps[1] * self.y_scale)
        self.cavity = np.empty(2 * self.size + 4, np.int32)
        self.spare = np.empty(2 * self.size + 4, np.int32)
        self.starts = np.empty(self.size, np.int32)
        xs, ys = np.empty(self.size, np.int64), np.empty(self.size, np.int64)
        cdef int64_t[::1] x = xs, y = ys
        with nogil:
            for i in range(self.size):
                x[i] = llrint((at[i, 0] - self.x0) * self.x_scale)
                y[i] = llrint((at[i, 1] - self.y0) * self.y_scale)
                self.sites[i], self.starts[i] = site(x[i], y[i], 0), NONE
        self.by_y = stable_order(ys)
        self.by_x = self.by_y[stable_order(xs[self.by_y])]
        self.find_corners(self.by_x)

    cdef find_corners(self, const Py_ssize_t[::1] by_x):
        """Set `corner_list` to the convex hull's vertices, from the sites in order of x.

        This is the monotone chain of Andrew (1979), Another efficient algorithm for convex hulls in
        two dimensions, Inf. Process. Lett. 9.
        """
        cdef int[::1] chain = np.empty(2 * self.size, np.int32)
        cdef int length = 0, floor = 1, step, i
        with nogil:
            for step in range(2 * self.size - 1):
                i = by_x[step if step < self.size else 2 * self.size - 2 - step]
                if step == self.size:
                    floor = length
                while length > floor and turn(
                    &self.sites[chain[length - 2]], &self.sites[chain[length - 1]], &self.sites[i]
                ) <= 0:
                    length -= 1
                chain[length] = i
                length += 1
        self.corner_list = chain[:max(length - 1, 1)]

    cdef plan_insertions(self):
        """Set the `order` of insertion, for all points but the corners.

        Scattered batches, each eight times the last, keep cavities small. Z order within a batch
        keeps walks short. See Amenta, Choi and Rote (2003), Incremental constructions con BRIO,
        Proc. 19th Symp. Comput. Geom.
        """
        cdef const Py_ssize_t[::1] by_x = self.by_x
        cdef const Py_ssize_t[::1] by_y = self.by_y
        keys = np.zeros(self.size, np.uint64)
        cdef uint64_t[::1] key = keys
        cdef uint64_t scrambled, batch
        cdef int i
        with nogil:
            for i in range(self.size):
                scrambled, batch = (i + 1) * 0x9E3779B97F4A7C15ULL, 7
                scrambled = (scrambled ^ scrambled >> 31) * 0xBF58476D1CE4E5B9ULL
                while batch > 0 and scrambled >> 61 == 0:
                    scrambled, batch = scrambled << 3, batch - 1
                key[i] |= batch << 60
                key[by_x[i]] |= interleave(i)
                key[by_y[i]] |= interleave(i) << 1
        for i in range(self.corner_list.shape[0]):  # they are in place before the rest
            key[self.corner_list[i]] = 0xFFFFFFFFFFFFFFFFULL
        self.order = np.argsort(keys)[:self.size - self.corner_list.shape[0]].astype(np.int32)
        self.is_planned = True

    @property
    def corners(self):
        """The vertices of the convex hull, anticlockwise. Under three if it has no area."""
        return np.array(self.corner_list)

    cdef inline int add_face(self, int a, int b, int c, int opposite_a) noexcept nogil:
        """A new face, joined to the one across its edge (b, c)."""
        cdef int new = self.n_faces
        if self.n_spare:
            self.n_spare -= 1
            new = self.spare[self.n_spare]
        else:
            self.n_faces += 1
        cdef Face* face = &self.faces[new]
        face.vertex[0], face.vertex[1], face.vertex[2], face.mark = a, b, c, NONE
        face.across[0], face.across[1], face.across[2] = opposite_a, NONE, NONE
        if opposite_a != NONE:
            face = &self.faces[opposite_a]
            face.across[(face.vertex[2] == c) + 2 * (face.vertex[0] == c)] = new
        return new

    cdef void insert(self, int point, int seed) noexcept nogil:
        """Replace `seed`, and the faces around it that `point` sees, by a fan from `point`."""
        cdef int head = 0, tail = 1, count = 0, i, other, new
        cdef Face* faces = self.faces
        cdef const site* sites = self.sites
        cdef const Face* face
        cdef Edge edge
        cdef bint is_seen
        self.cavity[0], faces[seed].mark = seed, FREE
        while head < tail:
            face = &faces[self.cavity[head]]
            head += 1
            for i in range(3):
                other = face.across[i]
                edge = Edge(face.vertex[after(i)], face.vertex[before(i)], other)
                if other == NONE:
                    self.horizon[count] = edge
                    count += turn(&sites[point], &sites[edge.start], &sites[edge.end]) != 0
                elif faces[other].mark != FREE:
                    # Both lists are written, since a branch on this would be a guess.
                    is_seen = is_above(sites, &faces[other], point)
                    self.cavity[tail], self.horizon[count] = other, edge
                    faces[other].mark += is_seen * (FREE - faces[other].mark)
                    tail += is_seen
                    count += 1 - is_seen
        for i in range(count):
            self.starts[self.horizon[i].end] = NONE
        for i in range(tail):
            self.spare[self.n_spare + i] = self.cavity[i]
        self.n_spare += tail
        for i in range(count):
            edge = self.horizon[i]
            self.starts[edge.start] = self.add_face(point, edge.start, edge.end, edge.outside)
        for i in range(count):
            new, other = self.starts[self.horizon[i].start], self.starts[self.horizon[i].end]
            self.latest = new
            if other != NONE:
                self.faces[new].across[1], self.faces[other].across[2] = other, new

    cdef int walk(self, const site* target) noexcept nogil:
        """The face that holds `target`, or one on the boundary next to it.

        A walk towards a point never meets a face of a concave tent twice.
        """
        cdef int i, here, step, following = self.latest
        cdef const Face* face
        cdef const site* sites = self.sites
        while following != NONE:
            here, following = following, NONE
            face = &self.faces[here]
            # All three sides are tried, which costs less than the branches that would spare some.
            for i in range(2, -1, -1):
                step = -((face.across[i] != NONE) & is_clockwise(
                    target, &sites[face.vertex[after(i)]], &sites[face.vertex[before(i)]]
                ))
                following = face.across[i] & step | following & ~step
        self.latest = here
        return here

    cdef bint is_wall(self, const Face* face) noexcept nogil:
        """Whether the face is an upright wall on the boundary, which rounding has tilted."""
        cdef const site* a = &self.sites[face.vertex[0]]
        cdef const site* b = &self.sites[face.vertex[1]]
        cdef const site* c = &self.sites[face.vertex[2]]
        cdef double length, longest = 0, rounding = 0, inner = 0, outer = 0, doubled = area(a, b, c)
        cdef int i
        for i in range(3):
            length = distance(b, c)
            longest = max(longest, length)
            rounding = max(
                rounding, self.x_tolerance * llabs(b.y - c.y) + self.y_tolerance * llabs(b.x - c.x)
            )
            if face.across[i] == NONE:
                outer += length
            else:
                inner += length
            a, b, c = b, c, a
        return inner > 0 and outer >= 0.999 * longest and doubled <= rounding

    cdef void remove_walls(self) noexcept nogil:
        """Peel off every face that `is_wall`, from the boundary inwards."""
        cdef int i, j, here, other, count = 0
        cdef Face* face
        for here in range(self.n_faces):
            face = &self.faces[here]
            if face.mark != FREE and NONE in (face.across[0], face.across[1], face.across[2]):
                self.cavity[count] = here
                count += 1
        while count:
            count -= 1
            here = self.cavity[count]
            face = &self.faces[here]
            if face.mark == FREE or not self.is_wall(face):
                continue
            face.mark = FREE
            for i in range(3):
                other = face.across[i]
                if other != NONE:
                    for j in range(3):
                        if self.faces[other].across[j] == here:
                            self.faces[other].across[j] = NONE
                    self.cavity[count] = self.latest = other
                    count += 1

    cdef set_heights(self, heights):
        """Round the (N,) heights to 60 bits of their range, as the sites' z."""
        cdef const double[:] given = heights
        cdef double origin, scale
        cdef int i
        origin, scale = scale_to_span(given)
        with nogil:
            for i in range(self.size):
                self.sites[i].z = llrint((given[i] - origin) * scale)

    cdef void triangulate_corners(self) noexcept nogil:
        """Start again, with the tent over the corners alone."""
        cdef int i, point, first = self.corner_list[0]
        cdef int face = NONE  # it lies on the edge that the next corner covers
        self.n_faces = self.n_spare = 0
        for i in range(2, self.corner_list.shape[0]):
            point = self.corner_list[i]
            self.insert(point, self.add_face(point, first, self.corner_list[i - 1], face))
            face = self.starts[first]

    def lift(self, heights):
        """The (T, 3) anticlockwise faces of the tent over finite `heights`."""
        cdef int i, point, face, count = 0
        if self.corner_list.shape[0] < 3:
            return np.empty((0, 3), np.int32)
        if not self.is_planned:
            self.plan_insertions()
        self.set_heights(heights)
        triangles = np.empty((2 * self.size, 3), np.int32)
        cdef int[:, ::1] out = triangles
        with nogil:
            self.triangulate_corners()
            for i in range(self.order.shape[0]):
                point = self.order[i]
                face = self.walk(&self.sites[point])
                if self.is_above_face(face, point):
                    self.insert(point, face)
            self.remove_walls()
            for face in range(self.n_faces):
                if self.faces[face].mark != FREE:
                    for i in range(3):
                        out[count, i] = self.faces[face].vertex[i]
                    count += 1
        return triangles[:count]

    cdef bint is_above_face(self, int face, int point) noexcept nogil:
        """Whether a point is above its face. Of two points at one place, the later is ignored."""
        cdef int i
        cdef const site* corner
        for i in range(3):
            corner = &self.sites[self.faces[face].vertex[i]]
            if corner.x == self.sites[point].x and corner.y == self.sites[point].y:
                return False
        return is_above(self.sites, &self.faces[face], point)

    def locate(self, const double[:, :] queries):
        """The (m, 3) vertices and barycentric coordinates of points in the hull, to rounding.

        Quickest when consecutive queries are close.
        """
        vertex_array = np.empty((queries.shape[0], 3), np.int32)
        barycentric_array = np.empty((queries.shape[0], 3))
        cdef int[:, ::1] vertices = vertex_array
        cdef double[:, ::1] barycentric = barycentric_array
        cdef Py_ssize_t row
        cdef site target
        cdef const int* v
        cdef int i
        cdef double total
        with nogil:
            for row in range(queries.shape[0]):
                target.x = llrint((queries[row, 0] - self.x0) * self.x_scale)
                target.y = llrint((queries[row, 1] - self.y0) * self.y_scale)
                v, total = self.faces[self.walk(&target)].vertex, 0
                for i in range(3):
                    vertices[row, i] = v[i]
                    barycentric[row, i] = max(
                        0, area(&target, &self.sites[v[after(i)]], &self.sites[v[before(i)]])
                    )
                    total += barycentric[row, i]
                for i in range(3):
                    barycentric[row, i] /= total
        return vertex_array, barycentric_array
