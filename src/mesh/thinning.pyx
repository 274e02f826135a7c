"""Tents on few of their points, grown by inserting one point at a time into one hull."""

cimport cython

import numpy as np

from mtp2core._kernels.envelope cimport FREE, NONE, Envelope, after, area, before, site

cdef enum:
    SEEN = 0  # the mark of a face whose edges are known to be allowed


@cython.final
cdef class Thinner(Envelope):
    """A tent that starts on the corners of its points. `knots` are those that it has taken."""

    cdef const double[::1] heights
    cdef int[::1] taken
    cdef int n_taken

    def start(self, const double[::1] heights):
        """Begin again under these heights. The points must span an area."""
        if heights.shape[0] != self.size or self.corner_list.shape[0] < 3:
            raise ValueError("a height is needed for each point, and the points must have an area")
        self.heights = heights
        self.taken = np.empty(self.size, np.int32)
        self.n_taken = self.corner_list.shape[0]
        self.taken[:self.n_taken] = self.corner_list
        self.set_heights(np.asarray(heights))
        with nogil:
            self.span_corners()

    @property
    def knots(self):
        """In the order of their coming. A later one may have buried an earlier one."""
        return np.array(self.taken[:self.n_taken])

    cdef double deficit(self, int point) noexcept nogil:
        """How far a point is above the tent. The face under it becomes the `latest`."""
        cdef const site* target = &self.sites[point]
        cdef double[3] shares
        if not self.weigh(target, shares):
            self.walk(target)
            self.weigh(target, shares)
        cdef const int* v = self.faces[self.latest].vertex
        cdef double rise = 0
        cdef int i
        for i in range(3):
            rise += shares[i] * (self.heights[point] - self.heights[v[i]])
        return rise / (shares[0] + shares[1] + shares[2])

    cdef inline bint weigh(self, const site* target, double* shares) noexcept nogil:
        """A target's unscaled shares in the `latest` face. Returns whether that holds it."""
        cdef const int* v = self.faces[self.latest].vertex
        cdef int i
        for i in range(3):
            shares[i] = area(target, &self.sites[v[after(i)]], &self.sites[v[before(i)]])
        return min(shares[0], shares[1], shares[2]) >= 0

    cdef inline void go_to(self, int face) noexcept nogil:
        if self.faces[face].mark != FREE:
            self.latest = face

    cdef bint take(self, int point, int near) noexcept nogil:
        """Make a point a knot, if it is above the tent."""
        self.go_to(near)
        cdef int face = self.walk(&self.sites[point])
        if not self.is_raised(face, point):
            return False
        self.insert(point, face)
        self.taken[self.n_taken] = point
        self.n_taken += 1
        return True

    def approach(self, const double[::1] allowances):
        """Take knots until no point is further above the tent than its allowance.

        In each pass the farthest point over each face joins, which is a knot of the whole tent.
        """
        if allowances.shape[0] != self.size:
            raise ValueError("an allowance is needed for each point")
        cdef int[::1] waiting = np.arange(self.size, dtype=np.int32)
        cdef int[::1] farthest = np.empty(2 * self.size + 4, np.int32)
        cdef double[::1] deficits = np.zeros(self.size)  # −1 once a point has had its turn
        cdef int count = self.size, left, i, point, face, faces
        with nogil:
            while count:
                faces = self.n_faces
                for face in range(faces):
                    farthest[face] = NONE
                left = 0
                for i in range(count):
                    point = waiting[i]
                    if deficits[point] == -1:
                        continue
                    deficits[point] = self.deficit(point)
                    face = self.latest
                    if deficits[point] > allowances[point]:
                        waiting[left] = point
                        left += 1
                        if farthest[face] == NONE or deficits[point] > deficits[farthest[face]]:
                            farthest[face] = point
                count = left
                for face in range(faces):
                    point = farthest[face]
                    if point != NONE:
                        deficits[point] = -1
                        self.take(point, face)

    def close(
        self, const Py_ssize_t[::1] lines, const Py_ssize_t[::1] places,
        const Py_ssize_t[::1] first, const Py_ssize_t[::1] last, double flat,
    ):
        """Take the meet and the join of each falling edge, until none is bent by over `flat`.

        The points are the crossings of a grid, as staircase.pyx numbers them, and their heights are
        supermodular. So a falling edge is never above the segment from its meet to its join.
        """
        cdef Py_ssize_t[::1] offsets = np.cumsum(np.subtract(last, first)) - np.asarray(last)
        cdef int face, i, u, v, meet, join, known = 0
        cdef double bend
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
                        bend = self.heights[u] - self.heights[meet]
                        bend += self.heights[v] - self.heights[join]
                        self.go_to(face)
                        bend += self.deficit(meet)
                        self.go_to(face)
                        bend += self.deficit(join)
                        if bend > flat and self.take(meet, face) | self.take(join, face):
                            if self.faces[face].mark == SEEN:
                                self.faces[face].mark = NONE
                            break
