"""The triangulation under a tent, updated as the heights change. It works in any dimension.

The knots' heights move along a line from the old to the new. A *hinge* is two simplices with a
common facet. Each time that one goes flat, its d + 2 poles hold two faces that cross, and a flip
trades the lower for the upper. Taken in order of time, every flip is possible. Last, each hidden
pole that has come above the tent is inserted. For such flips see Edelsbrunner and Shah (1996),
Incremental topological flipping works for regular triangulations, Algorithmica 15.

The arithmetic is rounded, so a move may fail. The caller then builds the hull from nothing.
"""

cimport cython
from libc.math cimport fabs
from libc.stdint cimport int64_t, uint64_t
from libc.string cimport memcpy, memset

import numpy as np

include "keys.pxi"
include "flips_arithmetic.pxi"

cdef enum:
    NONE = -1
    VACANT = -1  # in place of a serial number
    MOST_NUMBERS = 1 << 25  # in all the simplices' gradients, which is 256 MB
    MAX_TURNOVER = 3  # new simplices for each old one, at which a hull from nothing is quicker
    SPARE = 256  # simplices, beyond any multiple of the old ones

cdef enum Outcome:
    DONE
    BLOCKED  # the mesh is as it was
    BROKEN

cdef double MIN_TOLERANCE = 1e-13, MAX_TOLERANCE = 1e-11  # on whitened coordinates
cdef double TILING_TOLERANCE = 1e-11  # relative; how far rounding may change the total volume


@cython.final
cdef class KineticTriangulation:
    """A regular triangulation of whitened (N, d) `points`. It serves one thread at a time.

    Rounding may have moved a point by `coordinate_tolerance`. `created` counts the simplices made
    or adopted.
    """

    # A simplex has `corners`, and opposite each the simplex `across` and that one's own corner,
    # the apex. At the boundary they are NONE and its first corner. `sizes` are d! times the
    # volumes. A vacant simplex has none, and its first `across` is what took its place.

    def __init__(self, const double[:, ::1] points, double coordinate_tolerance=0):
        cdef Py_ssize_t n = points.shape[0]
        if not 2 <= points.shape[1] < MAX_CORNERS:
            raise ValueError("the count of dimensions is out of range")
        self.points, self.d = points, points.shape[1]
        self.tolerance = min(max(coordinate_tolerance, MIN_TOLERANCE), MAX_TOLERANCE)
        self.before, self.heights = np.zeros((2, n))
        self.degrees, self.homes = np.zeros((2, n), np.int32)
        self.keys = np.empty(n, np.uint64)
        for pole in range(n):
            self.keys[pole] = key_of(pole)
        self.sizes = np.empty(0)

    cdef allocate(self, int capacity):
        """Replace every table of simplices by an empty one with room for `capacity`."""
        cdef int k = self.d + 1
        self.corners, self.across, self.apexes, self.drafts = np.empty((4, capacity, k), np.int32)
        self.vacant, self.cavity, self.added = np.empty((3, capacity), np.int32)
        self.serials, self.marks = np.zeros((2, capacity), np.int64)
        self.sizes = np.empty(capacity)
        self.gradients = np.empty((capacity, self.d * self.d))
        self.events = np.empty(k * capacity // 2, EVENT)
        self.facets = np.zeros(table_size(k * capacity), FACET)

    def adopt(self, const int[:, ::1] simplices, const double[::1] heights):
        """Start from the simplices under the tent of these heights. False if they will not do."""
        cdef Py_ssize_t count = simplices.shape[0], n = self.points.shape[0]
        if heights.shape[0] != n or simplices.shape[1] != self.d + 1:
            raise ValueError("the simplices and heights must match the points")
        self.is_sound = False
        if not 0 < count * self.d * self.d <= MOST_NUMBERS:
            return False
        if not 0 <= np.min(simplices) <= np.max(simplices) < n:
            raise ValueError("the simplices must index the points")
        if self.sizes.shape[0] < 3 * count // 2 + SPARE:
            self.allocate(2 * count + 2 * n + SPARE)
        with nogil:
            self.heights[:] = heights
            self.degrees[:] = 0
            self.homes[:] = NONE
            self.drafts[:count] = simplices
            self.used = self.n_vacant = self.n_cavity = 0
            self.n_added = count
            self.budget = self.created + count
            self.is_sound = replace(<Many>0, self)
            self.volume = total_size(self)
        return self.is_sound

    def lift(self, const double[::1] heights):
        """Move to new heights. If that fails it returns False, and so it does until `adopt`."""
        cdef bint moved
        if heights.shape[0] != self.points.shape[0]:
            raise ValueError("one height a point is needed")
        with nogil:
            moved = self.move(&heights[0])
        return moved

    @property
    def simplices(self):
        """(T, d + 1) indices of the points. As a rule, one that a move spares keeps its place."""
        cdef int i, last = self.used - 1, count = self.used - self.n_vacant
        cdef size_t size = (self.d + 1) * sizeof(int)
        if not self.is_sound:
            return np.empty((0, self.d + 1), np.int32)
        result = np.empty((count, self.d + 1), np.int32)
        cdef int[:, ::1] out = result
        memcpy(&out[0, 0], &self.corners[0, 0], count * size)
        for i in range(self.n_vacant):  # the last simplices fill the gaps
            if self.vacant[i] < count:
                while self.serials[last] == VACANT:
                    last -= 1
                memcpy(&out[self.vacant[i], 0], &self.corners[last, 0], size)
                last -= 1
        return result

    cdef bint move(self, const double* heights) noexcept nogil:
        """`lift` for other kernels."""
        cdef size_t size = self.points.shape[0] * sizeof(double)
        if not self.is_sound:
            return False
        memcpy(&self.before[0], &self.heights[0], size)
        memcpy(&self.heights[0], heights, size)
        self.budget = self.created + MAX_TURNOVER * self.used + SPARE
        if self.d == 2:
            self.is_sound = move_knots(<Two>0, self) and insert_risen_poles(<Two>0, self)
        elif self.d == 3:
            self.is_sound = move_knots(<Three>0, self) and insert_risen_poles(<Three>0, self)
        elif self.d == 4:
            self.is_sound = move_knots(<Four>0, self) and insert_risen_poles(<Four>0, self)
        else:
            self.is_sound = move_knots(<Many>0, self) and insert_risen_poles(<Many>0, self)
        # Simplices that meet facet to facet overlap only if their volumes add up to too much.
        self.is_sound &= fabs(total_size(self) - self.volume) <= TILING_TOLERANCE * self.volume
        return self.is_sound

    cdef bint spread(
        self, const double[:, ::1] rows, const double* weights, int* homes, double* loads
    ) noexcept nogil:
        """Share each row's weight among the corners of its simplex. False if a row is outside.

        `homes` keeps the rows' simplices between calls. If it is NULL, the rows are the poles.
        """
        memset(loads, 0, self.points.shape[0] * sizeof(double))
        if self.d == 2:
            return spread_rows(<Two>0, self, rows, weights, homes, loads)
        if self.d == 3:
            return spread_rows(<Three>0, self, rows, weights, homes, loads)
        return spread_rows(<Many>0, self, rows, weights, homes, loads)


EVENT = np.dtype("f4, i4, u4, i4", align=True)
FACET = np.dtype("u8, i8, i4, i4", align=True)


cdef double total_size(KineticTriangulation mesh) noexcept nogil:
    """d! times the volume of all the simplices."""
    cdef double total = 0
    cdef int simplex
    for simplex in range(mesh.used):
        total += mesh.sizes[simplex]
    return total


cdef inline int dimension(Space _tag, KineticTriangulation mesh) noexcept nogil:
    """d, which is a constant to the compiler unless the tag is `Many`."""
    return 2 if Space is Two else 3 if Space is Three else 4 if Space is Four else mesh.d


cdef inline void barycentric_in(
    Space tag, KineticTriangulation mesh, int simplex, const double* target, double* barycentric
) noexcept nogil:
    """Write the d + 1 barycentric coordinates of `target` in a simplex."""
    cdef const double* origin = &mesh.points[mesh.corners[simplex, 0], 0]
    find_barycentric(dimension(tag, mesh), &mesh.gradients[simplex, 0], origin, target, barycentric)


cdef inline double excess(
    Space tag, KineticTriangulation mesh, int simplex, int pole, double* barycentric
) noexcept nogil:
    """How far the pole is above the simplex's plane, or 0 if that is within rounding.

    It also writes the pole's barycentric coordinates.
    """
    barycentric_in(tag, mesh, simplex, &mesh.points[pole, 0], barycentric)
    return certain_rise(
        dimension(tag, mesh), &mesh.heights[0], &mesh.corners[simplex, 0], barycentric, pole
    )


# Flips


cdef bint move_knots(Space tag, KineticTriangulation mesh) noexcept nogil:
    """Flip until the knots' new heights are concave.

    The events are a heap. Those that rounding has put out of order wait at the array's far end.
    """
    cdef int simplex, i, last = mesh.events.shape[0] - 1
    cdef int64_t created
    cdef Event event
    cdef Outcome outcome
    mesh.n_events = mesh.n_postponed = 0
    for simplex in range(mesh.used):
        if mesh.serials[simplex] != VACANT and not schedule(tag, mesh, simplex):
            return False
    # If more than one hinge in d must flip, a hull from nothing is quicker.
    if 2 * mesh.d * (mesh.n_events - SPARE // 4) > (mesh.d + 1) * mesh.used:
        return False
    while True:
        created = mesh.created
        while mesh.n_events:
            event = pop(&mesh.events[0], mesh.n_events)
            mesh.n_events -= 1
            if is_stale(tag, mesh, &event):
                continue
            outcome = flip(tag, mesh, event.simplex, event.apex)
            if outcome == BROKEN:
                return False
            if outcome == BLOCKED:
                mesh.events[last - mesh.n_postponed] = event
                mesh.n_postponed += 1
                continue
            for i in range(mesh.n_added):
                if not schedule(tag, mesh, mesh.added[i]):
                    return False
        if mesh.n_postponed == 0 or mesh.created == created:
            return mesh.n_postponed == 0
        while mesh.n_postponed:
            mesh.n_postponed -= 1
            push(&mesh.events[0], mesh.n_events, mesh.events[last - mesh.n_postponed])
            mesh.n_events += 1


cdef inline bint is_stale(Space tag, KineticTriangulation mesh, const Event* event) noexcept nogil:
    """Whether an earlier flip has done away with the event's hinge."""
    cdef int64_t serial = mesh.serials[event.simplex]
    if serial == VACANT or <unsigned int>serial != event.serial:
        return True
    return not slots_of(dimension(tag, mesh), &mesh.apexes[event.simplex, 0], &event.apex, 1)


cdef inline bint schedule(Space tag, KineticTriangulation mesh, int simplex) noexcept nogil:
    """Queue the simplex's hinges with older ones that the new heights bend the wrong way."""
    cdef double barycentric[MAX_CORNERS]
    cdef int d = dimension(tag, mesh), slot, apex, other
    cdef const int* corners = &mesh.corners[simplex, 0]
    cdef const int* apexes = &mesh.apexes[simplex, 0]
    cdef double late, early
    cdef Event event
    cdef unsigned int suspects = apexes_above(
        d, &mesh.points[0, 0], &mesh.heights[0], &mesh.gradients[simplex, 0], corners, apexes
    )
    while suspects:
        slot = lowest_bit(suspects)
        suspects &= suspects - 1
        apex, other = apexes[slot], mesh.across[simplex, slot]
        if other == NONE or mesh.serials[other] > mesh.serials[simplex]:
            continue
        late = excess(tag, mesh, simplex, apex, barycentric)
        if late == 0:
            continue
        if mesh.n_events + mesh.n_postponed == mesh.events.shape[0]:
            return False
        early = min(rise(d, &mesh.before[0], corners, barycentric, apex), 0.0)
        event = Event(early / (early - late), simplex, <unsigned int>mesh.serials[simplex], apex)
        push(&mesh.events[0], mesh.n_events, event)
        mesh.n_events += 1
    return True


cdef Outcome flip(Space tag, KineticTriangulation mesh, int first, int apex) noexcept nogil:
    """Trade the simplices around the hinge's lower face for simplices around its upper one.

    The corners at which the apex has a positive barycentric coordinate are the lower face. Those
    with a negative one, and the apex, are the upper. Among tied rows some have 0, and are in
    neither.
    """
    cdef double barycentric[MAX_CORNERS]
    cdef int lower[MAX_CORNERS]
    cdef int upper[MAX_CORNERS + 1]
    cdef int d = dimension(tag, mesh), n_lower = 0, n_upper = 1, head = 0
    cdef int i, simplex, other, found
    cdef unsigned int lower_slots
    cdef const int* corners = &mesh.corners[first, 0]
    barycentric_in(tag, mesh, first, &mesh.points[apex, 0], barycentric)
    zero_within_tolerance(d, mesh.tolerance, &mesh.gradients[first, 0], barycentric)
    upper[0] = apex
    for i in range(d + 1):
        lower[n_lower] = corners[i]
        upper[n_upper] = corners[i]
        n_lower += barycentric[i] > 0
        n_upper += barycentric[i] < 0
    if n_upper == 1:
        return BROKEN

    # Each simplex around the lower face must lack just one corner of the upper.
    open_cavity(mesh, first)
    while head < mesh.n_cavity:
        simplex = mesh.cavity[head]
        head += 1
        corners = &mesh.corners[simplex, 0]
        found = bit_count(slots_of(d, corners, upper, n_upper))
        if found != n_upper - 1:
            return BLOCKED
        lower_slots = slots_of(d, corners, lower, n_lower)
        for i in range(d + 1):
            other = mesh.across[simplex, i]
            if not lower_slots >> i & 1 and other != NONE and mesh.marks[other] != mesh.stamp:
                widen_cavity(mesh, other)
        if not slots_of(d, corners, upper, 1):
            for i in range(d + 1):
                if lower_slots >> i & 1 and not draft(tag, mesh, simplex, i, apex):
                    return BROKEN
    return DONE if replace(tag, mesh) else BROKEN


# Insertions and walks


cdef bint insert_risen_poles(Space tag, KineticTriangulation mesh) noexcept nogil:
    """Insert the poles that are above the tent. It only rises, so one pass is enough."""
    cdef double barycentric[MAX_CORNERS]
    cdef int d = dimension(tag, mesh), pole, simplex = 0
    for pole in range(mesh.points.shape[0]):
        if mesh.degrees[pole]:
            continue
        simplex = walk(tag, mesh, mesh.homes[pole], simplex, &mesh.points[pole, 0], barycentric)
        if simplex == NONE:
            return False
        mesh.homes[pole] = simplex
        if certain_rise(d, &mesh.heights[0], &mesh.corners[simplex, 0], barycentric, pole):
            if not insert(tag, mesh, simplex, pole):
                return False
    return True


cdef bint insert(Space tag, KineticTriangulation mesh, int first, int pole) noexcept nogil:
    """Replace the simplices whose planes are under the pole by a cone over their rim."""
    cdef double barycentric[MAX_CORNERS]
    cdef double beyond[MAX_CORNERS]
    cdef int d = dimension(tag, mesh), head = 0, simplex, i, other
    open_cavity(mesh, first)
    while head < mesh.n_cavity:
        simplex = mesh.cavity[head]
        head += 1
        barycentric_in(tag, mesh, simplex, &mesh.points[pole, 0], barycentric)
        zero_within_tolerance(d, mesh.tolerance, &mesh.gradients[simplex, 0], barycentric)
        for i in range(d + 1):
            other = mesh.across[simplex, i]
            if other != NONE and mesh.marks[other] == mesh.stamp:
                continue
            if other != NONE and excess(tag, mesh, other, pole, beyond):
                widen_cavity(mesh, other)
            elif other == NONE and barycentric[i] == 0:
                continue  # the pole is in this wall
            elif not (barycentric[i] > 0 and draft(tag, mesh, simplex, i, pole)):
                return False
    return replace(tag, mesh)


cdef inline int walk(
    Space tag, KineticTriangulation mesh, int home, int nearby, const double* target,
    double* barycentric,
) noexcept nogil:
    """The simplex that holds `target`, or NONE. It starts at its last `home`, or else `nearby`."""
    cdef int d = dimension(tag, mesh), simplex = home if 0 <= home < mesh.used else nearby, side
    while mesh.serials[simplex] == VACANT:
        simplex = mesh.across[simplex, 0]
    for _ in range(mesh.used):  # under a concave tent, no simplex is met twice
        barycentric_in(tag, mesh, simplex, target, barycentric)
        side = argmin(d, barycentric)
        if -mesh.tolerance * STEEPEST < barycentric[side] < 0:
            zero_within_tolerance(d, mesh.tolerance, &mesh.gradients[simplex, 0], barycentric)
            side = argmin(d, barycentric)
        if barycentric[side] >= 0:
            return simplex
        simplex = mesh.across[simplex, side]
        if simplex == NONE:
            break
    return NONE


cdef bint spread_rows(
    Space tag,
    KineticTriangulation mesh,
    const double[:, ::1] rows,
    const double* weights,
    int* homes,
    double* loads,
) noexcept nogil:
    """`spread` for one dimension's tag: loads[corner] += weight · barycentric coordinate."""
    cdef double barycentric[MAX_CORNERS]
    cdef bint are_poles = homes == NULL
    cdef int i, simplex = 0
    cdef Py_ssize_t row
    if are_poles:
        homes = &mesh.homes[0]
    for row in range(rows.shape[0]):
        if are_poles and mesh.degrees[row]:
            loads[row] += weights[row]
            continue
        simplex = homes[row] = walk(tag, mesh, homes[row], simplex, &rows[row, 0], barycentric)
        if simplex == NONE:
            return False
        for i in range(dimension(tag, mesh) + 1):
            loads[mesh.corners[simplex, i]] += weights[row] * barycentric[i]
    return True


# The one change of the mesh: the simplices of a cavity give way to drafts.


cdef inline void open_cavity(KineticTriangulation mesh, int first) noexcept nogil:
    """Begin a new cavity, the set of simplices to be replaced, with `first` alone."""
    mesh.stamp += 1
    mesh.n_cavity = mesh.n_added = 0
    widen_cavity(mesh, first)


cdef inline void widen_cavity(KineticTriangulation mesh, int simplex) noexcept nogil:
    """Add a simplex to the cavity."""
    mesh.marks[simplex] = mesh.stamp
    mesh.cavity[mesh.n_cavity] = simplex
    mesh.n_cavity += 1


cdef inline bint draft(
    Space tag, KineticTriangulation mesh, int simplex, int slot, int pole
) noexcept nogil:
    """Plan a copy of the simplex with the pole in one slot. False if there is no room."""
    cdef int i
    if mesh.n_added == mesh.drafts.shape[0]:
        return False
    cdef int* corners = &mesh.drafts[mesh.n_added, 0]
    for i in range(dimension(tag, mesh) + 1):
        corners[i] = mesh.corners[simplex, i]
    corners[slot] = pole
    mesh.n_added += 1
    return True


cdef bint replace(Space tag, KineticTriangulation mesh) noexcept nogil:
    """Put the drafts in the cavity's place, as the simplices `added`. False if they do not fit."""
    cdef int d = dimension(tag, mesh), i, slot, simplex, other, pole, open_facets = 0
    cdef uint64_t total, size = table_size((d + 1) * (mesh.n_cavity + mesh.n_added))
    cdef Facet* facet
    cdef int* corners
    if mesh.n_added == 0 or mesh.created + mesh.n_added > mesh.budget:
        return False
    if mesh.used + mesh.n_added - mesh.n_cavity - mesh.n_vacant > mesh.sizes.shape[0]:
        return False
    size = min(size, <uint64_t>mesh.facets.shape[0])
    if (d + 1) * (mesh.n_cavity + mesh.n_added) >= size:
        return False

    # Enter the rim's facets in the table, as sides of the simplices that stay.
    cdef int64_t inside = mesh.stamp
    mesh.stamp += 1
    for i in range(mesh.n_cavity):
        simplex = mesh.cavity[i]
        corners = &mesh.corners[simplex, 0]
        total = key_of_all(d, &mesh.keys[0], corners)
        for slot in range(d + 1):
            pole, other = corners[slot], mesh.across[simplex, slot]
            mesh.degrees[pole] -= 1
            mesh.homes[pole] = simplex
            if other != NONE and mesh.marks[other] != inside:
                facet = look_up(&mesh.facets[0], size, mesh.stamp, total - mesh.keys[pole])
                facet.stamp, facet.simplex = mesh.stamp, other
                facet.slot = slot_of(d, &mesh.corners[other, 0], mesh.apexes[simplex, slot])
                open_facets += 1
        mesh.serials[simplex], mesh.sizes[simplex] = VACANT, 0
        mesh.vacant[mesh.n_vacant] = simplex
        mesh.n_vacant += 1

    cdef int64_t first_new = mesh.created
    for i in range(mesh.n_added):
        simplex = mesh.added[i] = new_simplex(tag, mesh, &mesh.drafts[i, 0])
        if simplex == NONE:
            return False
        corners = &mesh.corners[simplex, 0]
        total = key_of_all(d, &mesh.keys[0], corners)
        for slot in range(d + 1):
            facet = look_up(&mesh.facets[0], size, mesh.stamp, total - mesh.keys[corners[slot]])
            if facet.stamp != mesh.stamp:
                facet.stamp, facet.simplex, facet.slot = mesh.stamp, simplex, slot
                mesh.across[simplex, slot], mesh.apexes[simplex, slot] = NONE, corners[0]
                continue
            other = facet.simplex
            if other == NONE:  # a third simplex on one facet
                return False
            mesh.across[simplex, slot], mesh.across[other, facet.slot] = other, simplex
            mesh.apexes[simplex, slot] = mesh.corners[other, facet.slot]
            mesh.apexes[other, facet.slot] = corners[slot]
            open_facets -= mesh.serials[other] < first_new
            facet.simplex = NONE

    for i in range(mesh.n_cavity - mesh.n_added):
        mesh.across[mesh.cavity[i], 0] = mesh.added[0]
    return open_facets == 0


cdef inline int new_simplex(
    Space tag, KineticTriangulation mesh, const int* corners
) noexcept nogil:
    """A simplex with no neighbours yet, or NONE if it is too thin for its coordinates."""
    cdef int d = dimension(tag, mesh), i, simplex = mesh.used
    if mesh.n_vacant:
        mesh.n_vacant -= 1
        simplex = mesh.vacant[mesh.n_vacant]
    else:
        mesh.used += 1
    for i in range(d + 1):
        mesh.corners[simplex, i] = corners[i]
        mesh.degrees[corners[i]] += 1
    mesh.serials[simplex] = mesh.created
    mesh.created += 1
    mesh.sizes[simplex] = find_gradients(
        d, &mesh.points[0, 0], corners, &mesh.gradients[simplex, 0]
    )
    return simplex if mesh.sizes[simplex] > 0 else NONE
