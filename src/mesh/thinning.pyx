"""Planar tents on few of their points, grown by inserting one point at a time into one hull.

This is the greedy insertion of terrain modelling: Garland and Heckbert (1995), Fast polygonal
approximation of terrains and height fields, report CMU-CS-95-181.
"""

cimport cython

import numpy as np

from mtp2core._kernels.envelope cimport FREE, NONE, PlanarHull, after, area, before, site

cdef enum:
    SEEN = 0  # the mark of a face whose edges are known to be allowed


@cython.final
cdef class GreedyInsertion(PlanarHull):
    """A tent that starts on the corners of its points. `knots` are those that it has taken."""

    cdef const double[::1] heights
    cdef int[::1] taken
    cdef int n_taken

    def start(self, const double[::1] heights):
        """Begin again under these (N,) heights. The points must span an area."""
        if heights.shape[0] != self.size or self.corner_list.shape[0] < 3:
            raise ValueError("a height is needed for each point, and the points must have an area")
        self.heights = heights
        self.taken = np.empty(self.size, np.int32)
        self.n_taken = self.corner_list.shape[0]
        self.taken[:self.n_taken] = self.corner_list
        self.set_heights(np.asarray(heights))
        with nogil:
            self.triangulate_corners()

    @property
    def knots(self):
        """Their indices, in the order of insertion. A later one may have hidden an earlier one."""
        return np.array(self.taken[:self.n_taken])

    cdef double height_above(self, int point) noexcept nogil:
        """How far a point is above the tent. The face under it becomes the `latest`."""
        cdef const site* target = &self.sites[point]
        cdef double[3] areas
        if not self.find_areas(target, areas):
            self.walk(target)
            self.find_areas(target, areas)
        cdef const int* v = self.faces[self.latest].vertex
        cdef double rise = 0
        cdef int i
        for i in range(3):
            rise += areas[i] * (self.heights[point] - self.heights[v[i]])
        return rise / (areas[0] + areas[1] + areas[2])

    cdef inline bint find_areas(self, const site* target, double* areas) noexcept nogil:
        """Write a target's unscaled barycentric coordinates in the `latest` face.

        Returns whether that face holds it.
        """
        cdef const int* v = self.faces[self.latest].vertex
        cdef int i
        for i in range(3):
            areas[i] = area(target, &self.sites[v[after(i)]], &self.sites[v[before(i)]])
        return min(areas[0], areas[1], areas[2]) >= 0

    cdef inline void start_walk_at(self, int face) noexcept nogil:
        """Let the next walk start from a face, unless that has been removed."""
        if self.faces[face].mark != FREE:
            self.latest = face

    cdef bint try_insert(self, int point, int near) noexcept nogil:
        """Make a point a knot if it is above the tent, and say if so. Walk from the face `near`."""
        self.start_walk_at(near)
        cdef int face = self.walk(&self.sites[point])
        if not self.is_above_face(face, point):
            return False
        self.insert(point, face)
        self.taken[self.n_taken] = point
        self.n_taken += 1
        return True

    def insert_until_within(self, const double[::1] allowances):
        """Insert knots until no point is further above the tent than its (N,) allowance, in nats.

        In each pass the farthest point over each face joins, which is a knot of the whole tent.
        """
        if allowances.shape[0] != self.size:
            raise ValueError("an allowance is needed for each point")
        cdef int[::1] waiting = np.arange(self.size, dtype=np.int32)
        cdef int[::1] farthest = np.empty(2 * self.size + 4, np.int32)
        cdef double[::1] excesses = np.zeros(self.size)  # −1 once a point has had its turn
        cdef int count = self.size, left, i, point, face, faces
        with nogil:
            while count:
                faces = self.n_faces
                for face in range(faces):
                    farthest[face] = NONE
                left = 0
                for i in range(count):
                    point = waiting[i]
                    if excesses[point] == -1:
                        continue
                    excesses[point] = self.height_above(point)
                    face = self.latest
                    if excesses[point] > allowances[point]:
                        waiting[left] = point
                        left += 1
                        if farthest[face] == NONE or excesses[point] > excesses[farthest[face]]:
                            farthest[face] = point
                count = left
                for face in range(faces):
                    point = farthest[face]
                    if point != NONE:
                        excesses[point] = -1
                        self.try_insert(point, face)

    def insert_meets_and_joins(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] places,
        const Py_ssize_t[::1] first, const Py_ssize_t[::1] last, double tolerance,
    ):
        """Insert u ∧ v and u ∨ v for each edge uv that falls, until the tent is supermodular.

        An edge is left if y(u) + y(v) − y(u ∧ v) − y(u ∨ v) on the tent is at most `tolerance`
        nats. The points are the crossings of a grid, as staircase.pyx numbers them, at the indices
        (`lines`, `places`). Their own heights are supermodular, so inserting both points removes
        the violation.
        """
        cdef Py_ssize_t[::1] offsets = np.cumsum(np.subtract(last, first)) - np.asarray(last)
        cdef int face, i, u, v, meet, join, known = 0
        cdef double violation
        with nogil:
            while known < self.n_taken:
                known = self.n_taken
                for face in range(self.n_faces):
                    if self.faces[face].mark != NONE:
                        continue
                    self.faces[face].mark = SEEN
                    for i in range(3):
                        u = self.faces[face].vertex[after(i)]
                        v = self.faces[face].vertex[before(i)]
                        if not (lines[u] < lines[v] and places[u] > places[v]):
                            continue
                        if places[v] < first[lines[u]] or places[u] >= last[lines[v]]:
                            continue
                        meet = offsets[lines[u]] + places[v]
                        join = offsets[lines[v]] + places[u]
                        violation = self.heights[u] - self.heights[meet]
                        violation += self.heights[v] - self.heights[join]
                        self.start_walk_at(face)
                        violation += self.height_above(meet)
                        self.start_walk_at(face)
                        violation += self.height_above(join)
                        if not violation > tolerance:
                            continue
                        if self.try_insert(meet, face) | self.try_insert(join, face):
                            if self.faces[face].mark == SEEN:
                                self.faces[face].mark = NONE
                            break
