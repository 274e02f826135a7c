"""An order of elimination that keeps a Cholesky factor sparse, as a tree of dense fronts."""

import numpy as np

cimport cython
from libc.math cimport sqrt, sqrtf
from libc.stdlib cimport calloc, free, realloc


cdef extern from "front.h" nogil:
    enum: TILE
    int strips(int rows)
    double front_operations(double own, double border)

cdef enum:
    NONE = -1

include "dissection.pxi"
include "minimum_fill.pxi"

# What a front costs in a Newton step beyond its arithmetic, in operations of that arithmetic.
cdef double FRONT_COST = 4000
cdef double PANEL_COST = 30  # an entry, padding included; it is cleared, and read by each solve
cdef double UPDATE_COST = 15  # an entry; it is added to the parent's front


def merge_entries(int size, const int[:, ::1] entries):
    """The distinct edges (E, 2) among a symmetric matrix's entries, and each entry's slot.

    Slot i holds the diagonal entry (i, i), and slot size + e holds edge e.
    """
    cdef Py_ssize_t count = entries.shape[0]
    all_slots = np.empty(count, np.int32)
    all_edges = np.empty((count + 1, 2), np.int32)
    cdef int[::1] slots = all_slots
    cdef int[:, ::1] edges = all_edges
    cdef int[::1] by_low_end = np.empty(count, np.int32)
    cdef int[::1] latest = np.full(size, NONE, np.int32)
    cdef Py_ssize_t[::1] ends = np.zeros(size + 1, np.intp)
    cdef Py_ssize_t i, position = 0
    cdef int low, high, first, fresh, slot, used = 0
    with nogil:
        for i in range(count):
            ends[min(entries[i, 0], entries[i, 1]) + 1] += 1
        for low in range(size):
            ends[low + 1] += ends[low]
        # Until it is known, a slot holds the entry's higher end.
        for i in range(count):
            low = min(entries[i, 0], entries[i, 1])
            slots[i] = max(entries[i, 0], entries[i, 1])
            by_low_end[ends[low]] = i
            ends[low] += 1
        for low in range(size):
            first = size + used
            for position in range(ends[low - 1] if low else 0, ends[low]):
                i = by_low_end[position]
                high = slots[i]
                fresh = (latest[high] < first) & (high != low)
                edges[used, 0] = low
                edges[used, 1] = high
                slot = latest[high] + ((size + used - latest[high]) & -fresh)
                latest[high] = slot
                slots[i] = slot if high != low else low
                used += fresh
    return all_edges[:used], all_slots


def adjacency(int size, const int[:, ::1] edges):
    """The graph with these distinct edges, as (start, neighbours)."""
    offsets = np.zeros(size + 2, np.intp)
    listed = np.empty(2 * edges.shape[0], np.int32)
    cdef Py_ssize_t[::1] end = offsets[1:]
    cdef int[::1] neighbours = listed
    cdef Py_ssize_t i
    cdef int side
    with nogil:
        for i in range(edges.shape[0]):
            for side in range(2):
                end[edges[i, side] + 1] += 1
        for i in range(size):
            end[i + 1] += end[i]
        for i in range(edges.shape[0]):
            for side in range(2):
                neighbours[end[edges[i, side]]] = edges[i, 1 - side]
                end[edges[i, side]] += 1
    return offsets[:size + 1], listed


cdef inline double front_cost(double own, double border) noexcept nogil:
    """The work of a front that eliminates `own` unknowns and updates `border` others."""
    cdef double width = TILE * strips(<int>own)
    return (
        FRONT_COST
        + PANEL_COST * width * (width / 2 + border)
        + UPDATE_COST * border * border / 2
        + front_operations(own, border)
    )


cdef inline int final_owner(int[::1] owner, int vertex) noexcept nogil:
    """The vertex that a chain of merges has led to: a union-find with path halving."""
    while owner[vertex] != vertex:
        owner[vertex] = owner[owner[vertex]]
        vertex = owner[vertex]
    return vertex


def fronts(Elimination done):
    """Merge each pivot into its parent where one front is cheaper than two, zeros and all.

    It uses up the elimination. Returns each vertex's front, and each front's parent and cost.
    Children come before parents, and the last front is the root, which may be empty.
    """
    cdef int[::1] owner = done.owner, own = done.own, border = done.border
    cdef int[::1] number = np.empty(done.size + 1, np.int32)
    cdef int[::1] front_of = np.empty(done.size, np.int32)
    cdef int[::1] parents = np.empty(done.count, np.int32)
    cdef double[::1] costs = np.empty(done.count)
    cdef int i, pivot, parent, count = 0
    cdef double apart
    with nogil:
        for i in range(done.count):
            pivot = done.pivots[i]
            parent = done.parent[pivot]
            costs[count] = front_cost(own[pivot], border[pivot])
            apart = costs[count] + front_cost(own[parent], border[parent])
            if pivot != parent and front_cost(own[pivot] + own[parent], border[parent]) < apart:
                owner[pivot] = parent
                own[parent] += own[pivot]
            else:
                number[pivot] = count
                parents[count] = parent
                count += 1
        for i in range(count):
            parents[i] = number[final_owner(owner, parents[i])]
        for i in range(done.size):
            front_of[i] = number[final_owner(owner, i)]
    return np.asarray(front_of), np.asarray(parents[:count]), np.asarray(costs[:count])


def subtree_sums(const int[::1] parents, values):
    """For each front, the sum of `values` over it and its descendants."""
    result = np.array(values, float)
    cdef double[::1] sums = result
    cdef int front
    for front in range(parents.shape[0] - 1):
        sums[parents[front]] += sums[front]
    return result


def postorder(const int[::1] parents):
    """The place of each front in an order that keeps every subtree together, its root last."""
    cdef int count = parents.shape[0], front
    cdef double[::1] sizes = subtree_sums(parents, np.ones(count))
    result = np.full(count, count - 1, np.int32)
    cdef int[::1] places = result
    cdef int[::1] free_end = result.copy()
    for front in range(count - 2, -1, -1):
        places[front] = free_end[front] = free_end[parents[front]] - 1
        free_end[parents[front]] -= <int>sizes[front]
    return result
