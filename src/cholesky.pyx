"""Multifrontal Cholesky factorisation over the blocks of a nested dissection.

The caller adds the matrix straight into `values`, at the places that `slot` gives. After
`allocate`, factorising and solving allocate nothing. front.h describes the dense layout.
"""

import numpy as np

from libc.string cimport memcpy, memset


cdef extern from "front.h" nogil:
    enum: TILE
    ctypedef struct front_routines:
        void (*factor)(double* panel, int own, int border, const double* least_pivot) noexcept nogil
        void (*update)(const double* panel, int own, int border, double* update) noexcept nogil
        void (*forward)(const double* panel, int own, int border, double* x) noexcept nogil
        void (*backward)(const double* panel, int own, int border, double* x) noexcept nogil
    int strips(int rows)
    const front_routines* pick_front_routines(int lanes)

# A pivot under this share of its diagonal entry is rounding noise; its unknown is held at 0.
cdef double LOST_PIVOT = 4e-16
cdef double TINY_PIVOT = 1e-200  # keeps reciprocals and their products finite


cdef inline Py_ssize_t padded(int rows) noexcept nogil:
    return TILE * strips(rows)


cdef inline Py_ssize_t panel_row(size_t row, Py_ssize_t width) noexcept nogil:
    return (row - row % TILE) * width + row % TILE


cdef inline Py_ssize_t update_row(size_t row) noexcept nogil:
    cdef size_t strip = row // TILE
    return strip * (strip + 1) // 2 * TILE * TILE + row % TILE


cdef aligned(Py_ssize_t size):
    """Doubles that start on a cache line, so that no vector straddles two."""
    memory = np.empty(size + TILE + 1)
    return memory[-(memory.ctypes.data // 8) % TILE:]


cdef class Cholesky:
    """The structure of a factor: `entries` doubles of memory and `operations` to compute it.

    A block's border is the later unknowns that its columns reach. Positions count in `order`.
    """

    def __init__(self, start, neighbours, order, bounds, parents, int lanes=8):
        self.routines = pick_front_routines(lanes)
        self.order, self.bounds, self.parents = order, bounds, parents
        rank = np.empty_like(order)
        rank[order] = np.arange(len(order), dtype=np.int32)
        self.rank = rank
        self.block_of = np.repeat(np.arange(len(parents), dtype=np.int32), np.diff(bounds))
        self.first_child, self.sibling = np.full((2, len(parents)), -1, np.int32)
        cdef int block
        for block in range(self.parents.shape[0] - 1):
            self.sibling[block] = self.first_child[self.parents[block]]
            self.first_child[self.parents[block]] = block
        self.find_borders(start, neighbours)
        self.lay_out()

    cdef int find_borders(self, const Py_ssize_t[::1] start, const int[::1] neighbours) except -1:
        """A position is in the border of each block from an earlier neighbour's up to its own."""
        cdef int blocks = self.parents.shape[0], position, block, sweep
        cdef Py_ssize_t edge
        cdef Py_ssize_t[::1] end = np.zeros(blocks, np.intp)
        cdef int[::1] latest
        for sweep in range(2):  # count, then fill
            latest = np.full(blocks, -1, np.int32)
            with nogil:
                for position in range(self.order.shape[0]):
                    for edge in range(start[self.order[position]], start[self.order[position] + 1]):
                        block = self.block_of[self.rank[neighbours[edge]]]
                        while block < self.block_of[position] and latest[block] != position:
                            latest[block] = position
                            if sweep:
                                self.border[end[block]] = position
                            end[block] += 1
                            block = self.parents[block]
            if not sweep:
                offsets = np.concatenate([[0], np.cumsum(end)]).astype(np.intp)
                self.border_start, end = offsets, offsets[:blocks].copy()
                self.border, self.in_parent = np.empty((2, offsets[blocks] + 1), np.int32)
        return 0

    cdef int lay_out(self) except -1:
        """Place the panels end to end, and the updates on two stacks that alternate by depth."""
        cdef int blocks = self.parents.shape[0], block, child, own, border
        cdef Py_ssize_t i
        cdef Py_ssize_t[2] top = [0, 0], peak = [0, 0]
        cdef unsigned char[::1] stack = np.zeros(blocks, np.uint8)
        self.panel_start, self.update_start = np.zeros((2, blocks + 1), np.intp)
        for block in range(blocks - 2, -1, -1):
            stack[block] = 1 - stack[self.parents[block]]
        for block in range(blocks):
            own = self.bounds[block + 1] - self.bounds[block]
            border = self.border_start[block + 1] - self.border_start[block]
            self.panel_start[block + 1] = (
                self.panel_start[block] + padded(own) * (padded(own) + padded(border))
            )
            self.operations += own * (own / 3.0 * own + (own + <double>border) * border)
            self.update_start[block] = top[stack[block]]
            top[stack[block]] += update_row(padded(border))
            peak[stack[block]] = max(peak[stack[block]], top[stack[block]])
            child = self.first_child[block]
            while child >= 0:
                top[stack[child]] = min(top[stack[child]], self.update_start[child])
                for i in range(self.border_start[child], self.border_start[child + 1]):
                    self.in_parent[i] = self.front_row(block, self.border[i])
                child = self.sibling[child]
        for block in range(blocks):
            self.update_start[block] += stack[block] * peak[0]
        self.update_entries = peak[0] + peak[1]
        self.entries = self.panel_start[blocks] + self.update_entries
        return 0

    def allocate(self):
        """Claim the memory, once the caller has accepted `entries`."""
        cdef int size = self.order.shape[0], position
        self.values = aligned(self.entries - self.update_entries)
        self.updates = aligned(self.update_entries)
        self.least_pivot, self.ordered = np.zeros((2, size + TILE))
        self.front = aligned(size + 2 * TILE)
        self.diagonal = np.empty(size, np.intp)
        for position in range(size):
            self.diagonal[position] = self.slot(self.order[position], self.order[position])

    cdef inline int front_row(self, int block, int position) noexcept nogil:
        if position < self.bounds[block + 1]:
            return position - self.bounds[block]
        cdef const int* border = &self.border[self.border_start[block]]
        cdef int low = 0, half, length = self.border_start[block + 1] - self.border_start[block]
        while length > 1:
            half = length >> 1
            low += half * (border[low + half] <= position)
            length -= half
        return padded(self.bounds[block + 1] - self.bounds[block]) + low

    cdef Py_ssize_t slot(self, int a, int b) noexcept nogil:
        """Where entry (a, b), which must be in the graph, lies in `values`."""
        cdef int column = min(self.rank[a], self.rank[b]), row = max(self.rank[a], self.rank[b])
        cdef int block = self.block_of[column], first = self.bounds[block]
        return (
            self.panel_start[block] + TILE * (column - first)
            + panel_row(self.front_row(block, row), padded(self.bounds[block + 1] - first))
        )

    cdef void clear(self) noexcept nogil:
        memset(&self.values[0], 0, (self.entries - self.update_entries) * sizeof(double))

    cdef void add_update(self, int child, bint to_panel) noexcept nogil:
        """Add the columns of a child's update that fall in its parent's panel, or the others."""
        cdef int block = self.parents[child], i, j, shared = 0, end
        cdef int size = self.border_start[child + 1] - self.border_start[child]
        cdef Py_ssize_t width = padded(self.bounds[block + 1] - self.bounds[block])
        cdef const int* rows = &self.in_parent[self.border_start[child]]
        cdef const double* source
        cdef double* target
        while shared < size and rows[shared] < width:
            shared += 1
        for i in range(0 if to_panel else shared, size):
            source = &self.updates[self.update_start[child] + update_row(i)]
            if to_panel:
                target = &self.values[self.panel_start[block] + panel_row(rows[i], width)]
                end = min(i + 1, shared)
                for j in range(end):
                    target[TILE * rows[j]] += source[TILE * j]
            else:
                target = &self.updates[self.update_start[block] + update_row(rows[i] - width)]
                for j in range(shared, i + 1):
                    target[TILE * (rows[j] - width)] += source[TILE * j]

    cdef void factor(self) noexcept nogil:
        cdef const front_routines* dense = <const front_routines*>self.routines
        cdef int block, child, own, border, position
        cdef double* panel
        for position in range(self.order.shape[0]):
            self.least_pivot[position] = (
                TINY_PIVOT + LOST_PIVOT * self.values[self.diagonal[position]]
            )
        for block in range(self.parents.shape[0]):
            own = self.bounds[block + 1] - self.bounds[block]
            border = self.border_start[block + 1] - self.border_start[block]
            panel = &self.values[self.panel_start[block]]
            child = self.first_child[block]
            while child >= 0:
                self.add_update(child, True)
                child = self.sibling[child]
            dense.factor(panel, own, border, &self.least_pivot[self.bounds[block]])
            dense.update(panel, own, border, &self.updates[self.update_start[block]])
            child = self.first_child[block]
            while child >= 0:
                self.add_update(child, False)
                child = self.sibling[child]

    cdef void solve(self, double* x) noexcept nogil:
        """Overwrite the right-hand side with the solution."""
        cdef const front_routines* dense = <const front_routines*>self.routines
        cdef int blocks = self.parents.shape[0], step, block, own, border, i
        cdef double* ordered = &self.ordered[0]
        cdef double* front = &self.front[0]
        cdef double* outer
        cdef const int* rows
        for i in range(self.order.shape[0]):
            ordered[i] = x[self.order[i]]
        for step in range(2 * blocks):  # up the tree with L, then down it with its transpose
            block = step if step < blocks else 2 * blocks - 1 - step
            own = self.bounds[block + 1] - self.bounds[block]
            border = self.border_start[block + 1] - self.border_start[block]
            rows, outer = &self.border[self.border_start[block]], front + padded(own)
            memset(front, 0, (padded(own) + padded(border)) * sizeof(double))
            memcpy(front, ordered + self.bounds[block], own * sizeof(double))
            if step < blocks:
                dense.forward(&self.values[self.panel_start[block]], own, border, front)
                for i in range(border):
                    ordered[rows[i]] += outer[i]
            else:
                for i in range(border):
                    outer[i] = ordered[rows[i]]
                dense.backward(&self.values[self.panel_start[block]], own, border, front)
            memcpy(ordered + self.bounds[block], front, own * sizeof(double))
        for i in range(self.order.shape[0]):
            x[self.order[i]] = ordered[i]

    def slots(self, const int[:, ::1] pairs):
        """The place in `values` of each (row, column)."""
        found = np.empty(pairs.shape[0], np.intp)
        cdef Py_ssize_t[::1] out = found
        cdef Py_ssize_t i
        with nogil:
            for i in range(pairs.shape[0]):
                out[i] = self.slot(pairs[i, 0], pairs[i, 1])
        return found

    def factorise(self, const Py_ssize_t[::1] slots, const double[::1] terms):
        """Factorise the symmetric matrix that is the sum of `terms` at `slots`."""
        cdef Py_ssize_t i
        with nogil:
            self.clear()
            for i in range(slots.shape[0]):
                self.values[slots[i]] += terms[i]
            self.factor()

    def divide(self, double[::1] x):
        """Overwrite `x` with the inverse of the factorised matrix times `x`."""
        with nogil:
            self.solve(&x[0])
