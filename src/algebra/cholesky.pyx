"""Multifrontal Cholesky factorisation (Duff and Reid, 1983), over a tree of dense fronts.

The matrix is a vector of `values`: its diagonal, and then one entry for each edge of its graph.
The fronts come in three groups. The first two are whole subtrees, which two threads can take, and
the third is the top of the tree. After `allocate`, factorising and solving allocate nothing.
front.h describes the dense layout.
"""

import numpy as np

from libc.math cimport sqrt
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset


cdef extern from "front.h" nogil:
    enum: TILE
    ctypedef struct front_routines:
        void add(
            const double* update, int size, const int* rows, int width, int to_panel, double* target
        ) nogil
        void factor(double* panel, int own, int first, int last, const double* least) nogil
        void update(const double* panel, int own, int first, int last, double* update) nogil
        void forward(const double* panel, int own, int border, double* x) nogil
        void backward(const double* panel, int own, int border, double* x) nogil
    int strips(int rows)
    double front_operations(double own, double border)
    Py_ssize_t panel_row(size_t row, size_t width)
    Py_ssize_t update_row(size_t row)
    const front_routines* pick_front_routines(int lanes)

cdef extern from "halves.h" nogil:
    void run_halves(void* (*work)(void*) noexcept nogil, void* first, void* second, bint threaded)

cdef extern from * nogil:
    void prefetch "__builtin_prefetch"(const void* address)

cdef enum:
    TOP = 2  # the last group
    AHEAD = 2048  # entries of the panels that are fetched before they are needed

# A pivot under this fraction of its diagonal entry is rounding noise; its unknown is held at 0.
cdef double LOST_PIVOT = 4e-16
cdef double TINY_PIVOT = 1e-200  # keeps reciprocals and their products finite
cdef double WORTH_A_THREAD = 8e6  # operations; they take several times as long as its start


cdef struct Group:
    void* factor
    int index

cdef struct Strips:
    const front_routines* dense
    double* panel
    double* update
    int own
    int first
    int last


cdef inline int padded(int rows) noexcept nogil:
    """A count of rows, rounded up to whole tiles."""
    return TILE * strips(rows)


cdef aligned(Py_ssize_t size):
    """Doubles that start on a cache line, so that no vector straddles two."""
    cdef double[::1] memory = np.empty(size + TILE + 1)
    return memory[-(<size_t>&memory[0] // sizeof(double)) % TILE:]


cdef void* divide_strips(void* job) noexcept nogil:
    """One thread's part of a front: solve for some strips of L below the diagonal block."""
    cdef Strips* part = <Strips*>job
    cdef int square = strips(part.own)
    part.dense.factor(part.panel, part.own, square + part.first, square + part.last, NULL)
    return NULL


cdef void* update_strips(void* job) noexcept nogil:
    """One thread's part of a front: some strips of the Schur complement."""
    cdef Strips* part = <Strips*>job
    part.dense.update(part.panel, part.own, part.first, part.last, part.update)
    return NULL


cdef void* forward_group(void* job) noexcept nogil:
    (<Cholesky>(<Group*>job).factor).forward((<Group*>job).index)
    return NULL


cdef void* backward_group(void* job) noexcept nogil:
    (<Cholesky>(<Group*>job).factor).backward((<Group*>job).index)
    return NULL


cdef class Cholesky:
    """The structure of a factor: `entries` doubles of memory and `operations` to compute it.

    Positions count in the order of elimination. Children come before parents, each group is in
    postorder, and `halves` gives the ends of the first two groups.
    """

    def __init__(self, start, neighbours, const int[::1] front_of, parents, halves, int lanes=8):
        cdef int size = front_of.shape[0], count = len(parents), index, vertex, position
        self.routines = pick_front_routines(lanes)
        self.parents = parents
        self.groups = [0, halves[0], halves[1], count]
        self.halved = halves[1] > 0
        self.fronts = <Front*>calloc(count + 1, sizeof(Front))
        if self.fronts == NULL:
            raise MemoryError
        cdef Front* fronts = self.fronts

        # Sort the vertices by front.
        cdef int[::1] order = np.empty(size, np.int32)
        self.order = order
        self.rank, self.front_of = np.empty((2, size), np.int32)
        for vertex in range(size):
            self.rank[vertex] = fronts[front_of[vertex]].own
            fronts[front_of[vertex]].own += 1
        for index in range(count):
            fronts[index + 1].first = fronts[index].first + fronts[index].own
            fronts[index].child = -1
        for vertex in range(size):
            position = self.rank[vertex] + fronts[front_of[vertex]].first
            self.rank[vertex] = position
            self.front_of[position] = front_of[vertex]
            order[position] = vertex

        for index in range(count - 1):
            fronts[index].sibling = fronts[self.parents[index]].child
            fronts[self.parents[index]].child = index
        self.find_borders(start, neighbours)
        self.lay_out()

    def __dealloc__(self):
        free(self.fronts)

    cdef int find_borders(self, const Py_ssize_t[::1] start, const int[::1] neighbours) except -1:
        """A position is in the border of each front from an earlier neighbour's up to its own."""
        cdef int count = self.parents.shape[0], position, index, home, sweep
        cdef Py_ssize_t edge
        cdef Front* fronts = self.fronts
        cdef int[::1] latest
        cdef int[::1] front_of_vertex = np.take(self.front_of, self.rank)
        for sweep in range(2):  # count, then fill
            latest = np.full(count, -1, np.int32)
            with nogil:
                for position in range(self.order.shape[0]):
                    home = self.front_of[position]
                    latest[home] = position
                    for edge in range(start[self.order[position]], start[self.order[position] + 1]):
                        index = min(front_of_vertex[neighbours[edge]], home)
                        while latest[index] != position:
                            latest[index] = position
                            if sweep:
                                self.borders[fronts[index].rows + fronts[index].border] = position
                            fronts[index].border += 1
                            index = self.parents[index]
            if not sweep:
                for index in range(count):
                    fronts[index + 1].rows = fronts[index].rows + fronts[index].border
                    fronts[index].border = 0
                self.borders, self.in_parent = np.empty((2, fronts[count].rows + 1), np.int32)
        return 0

    cdef int lay_out(self) except -1:
        """Place the panels end to end, and each group's updates on two stacks, by depth in turn."""
        cdef int count = self.parents.shape[0], group, index, child
        cdef Py_ssize_t[2] top, peak
        cdef Py_ssize_t used = 0
        cdef Front* front
        cdef unsigned char[::1] stack = np.zeros(count, np.uint8)
        for index in range(count - 2, -1, -1):
            stack[index] = 1 - stack[self.parents[index]]
        for group in range(TOP + 1):
            top[0] = top[1] = peak[0] = peak[1] = 0
            for index in range(self.groups[group], self.groups[group + 1]):
                front = &self.fronts[index]
                front[1].panel = front.panel + <Py_ssize_t>padded(front.own) * (
                    padded(front.own) + padded(front.border)
                )
                self.operations += front_operations(front.own, front.border)
                front.update = top[stack[index]]
                top[stack[index]] += update_row(padded(front.border))
                peak[stack[index]] = max(peak[stack[index]], top[stack[index]])
                child = front.child
                while child >= self.groups[group]:
                    top[stack[child]] = self.fronts[child].update
                    child = self.fronts[child].sibling
            for index in range(self.groups[group], self.groups[group + 1]):
                self.fronts[index].update += used + stack[index] * peak[0]
            used += peak[0] + peak[1]
        self.panel_entries = self.fronts[count].panel
        self.entries = self.panel_entries + used
        return 0

    def allocate(self, edges, int n_threads=1):
        """Claim the memory, once the caller has accepted `entries`."""
        cdef int size = self.order.shape[0]
        self.threaded = self.halved and n_threads > 1
        self.panels = aligned(self.panel_entries)
        self.updates = aligned(self.entries - self.panel_entries)
        self.least_pivot = np.zeros(size + TILE)
        self.ordered = np.zeros((2, size + TILE))
        self.work = np.empty((2, size + 3 * TILE))
        self.place_entries(edges)

    cdef int place_entries(self, const int[:, ::1] edges) except -1:
        """Find each edge's place in its panel, and each border row's in the parent's front."""
        cdef int size = self.order.shape[0], count = self.parents.shape[0]
        cdef int index, edge, child, i, a, b, width
        cdef Py_ssize_t row
        cdef Front* fronts = self.fronts
        cdef Front* front
        cdef int[::1] row_of = np.empty(size, np.int32)
        cdef int[::1] homes = np.empty(edges.shape[0], np.int32)
        self.edge_slots, self.edge_places = np.empty((2, edges.shape[0] + 1), np.int32)
        with nogil:
            # Sort the edges by the front of their earlier end.
            for edge in range(edges.shape[0]):
                a = min(self.rank[edges[edge, 0]], self.rank[edges[edge, 1]])
                homes[edge] = self.front_of[a]
                fronts[homes[edge]].first_edge += 1
            for index in range(count):
                fronts[index + 1].first_edge += fronts[index].first_edge
            for edge in range(edges.shape[0]):
                fronts[homes[edge]].first_edge -= 1
                self.edge_slots[fronts[homes[edge]].first_edge] = size + edge

            for index in range(count):
                front = &fronts[index]
                width = padded(front.own)
                for i in range(front.own):
                    row_of[front.first + i] = i
                for i in range(front.border):
                    row_of[self.borders[front.rows + i]] = width + i
                for i in range(front.first_edge, front[1].first_edge):
                    edge = self.edge_slots[i] - size
                    a = row_of[self.rank[edges[edge, 0]]]
                    b = row_of[self.rank[edges[edge, 1]]]
                    self.edge_places[i] = panel_row(max(a, b), width) + TILE * min(a, b)
                child = front.child
                while child >= 0:
                    for row in range(fronts[child].rows, fronts[child + 1].rows):
                        self.in_parent[row] = row_of[self.borders[row]]
                    child = fronts[child].sibling
        return 0

    cdef void factor_front(self, int index, bint threaded) noexcept nogil:
        """Assemble and eliminate one front, and leave its Schur complement for its parent."""
        cdef const front_routines* dense = <const front_routines*>self.routines
        cdef const Front* front = &self.fronts[index]
        cdef const Front* child
        cdef double* panel = &self.panels[front.panel]
        cdef double* update = &self.updates[front.update]
        cdef double* least_pivot = &self.least_pivot[front.first]
        cdef int width = padded(front.own), below = strips(front.border), i
        cdef double diagonal
        cdef Strips upper, lower

        # Assemble the panel from the matrix and from the children.
        memset(panel, 0, (front[1].panel - front.panel) * sizeof(double))
        for i in range(front.own):
            diagonal = self.values[self.order[front.first + i]]
            panel[panel_row(i, width) + TILE * i] = diagonal
            least_pivot[i] = TINY_PIVOT + LOST_PIVOT * diagonal
        for i in range(front.first_edge, front[1].first_edge):
            panel[self.edge_places[i]] = self.values[self.edge_slots[i]]
        i = front.child
        while i >= 0:
            child = &self.fronts[i]
            dense.add(
                &self.updates[child.update], child.border, &self.in_parent[child.rows],
                width, True, panel,
            )
            i = child.sibling

        # Eliminate. A tile has the same arithmetic whichever thread takes its strip.
        if threaded and front_operations(front.own, front.border) > WORTH_A_THREAD:
            dense.factor(panel, front.own, 0, strips(front.own), least_pivot)
            upper = lower = Strips(dense, panel, update, front.own, 0, below)
            upper.last = lower.first = below // 2
            run_halves(divide_strips, &upper, &lower, below > 1)
            upper.last = lower.first = <int>(below * sqrt(0.5))  # halves a triangle
            run_halves(update_strips, &upper, &lower, below > 1)
        else:
            dense.factor(panel, front.own, 0, strips(front.own) + below, least_pivot)
            dense.update(panel, front.own, 0, below, update)

        # Pass on the rest of the children's updates.
        i = front.child
        while i >= 0:
            child = &self.fronts[i]
            dense.add(
                &self.updates[child.update], child.border, &self.in_parent[child.rows],
                width, False, update,
            )
            i = child.sibling

    cdef void factor(self, const double* values) noexcept nogil:
        """The next `solve` does the work, since it reads each front while that is in the cache."""
        self.values = values

    cdef void forward(self, int group) noexcept nogil:
        """Up the tree with L. The second group works on a copy of its own."""
        cdef const front_routines* dense = <const front_routines*>self.routines
        cdef double* ordered = &self.ordered[group % 2, 0]
        cdef double* work = &self.work[group % 2, 0]
        cdef double* outer
        cdef const Front* front
        cdef const int* rows
        cdef int index, i
        for index in range(self.groups[group], self.groups[group + 1]):
            if self.values != NULL:
                self.factor_front(index, self.threaded and group == TOP)
            front = &self.fronts[index]
            rows = &self.borders[front.rows]
            outer = work + padded(front.own)
            memcpy(work, ordered + front.first, front.own * sizeof(double))
            memset(work + front.own, 0, (TILE + padded(front.border)) * sizeof(double))
            dense.forward(&self.panels[front.panel], front.own, front.border, work)
            memcpy(ordered + front.first, work, front.own * sizeof(double))
            for i in range(front.border):
                ordered[rows[i]] += outer[i]

    cdef void backward(self, int group) noexcept nogil:
        """Down the tree with the transpose of L."""
        cdef const front_routines* dense = <const front_routines*>self.routines
        cdef double* ordered = &self.ordered[group % 2, 0]
        cdef double* work = &self.work[group % 2, 0]
        cdef double* outer
        cdef const Front* front
        cdef const int* rows
        cdef int index, i
        cdef Py_ssize_t fetched = self.panel_entries
        for index in range(self.groups[group + 1] - 1, self.groups[group] - 1, -1):
            front = &self.fronts[index]
            # The processor does not foresee a walk backwards through the panels.
            fetched = min(fetched, front.panel)
            while fetched > max(front.panel - AHEAD, 0):
                fetched -= TILE
                prefetch(&self.panels[fetched])
            rows = &self.borders[front.rows]
            outer = work + padded(front.own)
            memcpy(work, ordered + front.first, front.own * sizeof(double))
            memset(work + front.own, 0, TILE * sizeof(double))
            for i in range(front.border):
                outer[i] = ordered[rows[i]]
            memset(outer + front.border, 0, TILE * sizeof(double))
            dense.backward(&self.panels[front.panel], front.own, front.border, work)
            memcpy(ordered + front.first, work, front.own * sizeof(double))

    cdef void solve(self, double* x) noexcept nogil:
        """Overwrite the right-hand side with the solution."""
        cdef Group first = Group(<void*>self, 0), second = Group(<void*>self, 1)
        cdef int middle = self.fronts[self.groups[1]].first
        cdef int top = self.fronts[self.groups[TOP]].first
        cdef int size = self.order.shape[0], i
        cdef double* ordered = &self.ordered[0, 0]
        cdef double* copy = &self.ordered[1, 0]
        for i in range(size):
            ordered[i] = x[self.order[i]]
        if self.halved:
            memcpy(copy + middle, ordered + middle, (top - middle) * sizeof(double))
            memset(copy + top, 0, (size - top) * sizeof(double))
            run_halves(forward_group, &first, &second, self.threaded)
            for i in range(top, size):
                ordered[i] += copy[i]
        self.forward(TOP)
        self.values = NULL
        self.backward(TOP)
        if self.halved:
            memcpy(copy + top, ordered + top, (size - top) * sizeof(double))
            run_halves(backward_group, &first, &second, self.threaded)
            memcpy(ordered + middle, copy + middle, (top - middle) * sizeof(double))
        for i in range(size):
            x[self.order[i]] = ordered[i]

    def factorise(self, const double[::1] values):
        """Factorise the matrix with this diagonal and these entries on the edges."""
        self.factor(&values[0])
        self.divide(np.zeros(self.order.shape[0]))

    def divide(self, double[::1] x):
        """Overwrite `x` with the inverse of the factorised matrix times `x`."""
        with nogil:
            self.solve(&x[0])
