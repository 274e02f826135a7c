"""Walks through a triangulation in any dimension, and the inequalities that its poles suggest.

Everything rests on one step: the barycentric coordinates of a point in a simplex. They come from
elimination with pivoting, so their combination of the corners misses the point by rounding alone,
however thin the simplex is. The walk is the visibility walk of Devillers, Pion and Teillaud (2002),
Walking in a triangulation, Int. J. Found. Comput. Sci. 13.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.stdint cimport uint64_t

import numpy as np

from mtp2core._kernels.cells import split

include "keys.pxi"

cdef enum:
    MAX_CORNERS = 16
    NONE = -1
    LONGEST_WALK = 2000  # steps along a segment or about a pole
    SHORT_WALK = 32  # steps; queries that take more on average are worth sorting

cdef double INSIDE = 1e-13  # a barycentric coordinate no more negative than this is rounding
cdef double OUTSIDE = 1e-9  # and one more negative than this is not


cdef inline bint eliminate(double* system, int d, double* solution) noexcept nogil:
    """Solve d equations, each stored with its right-hand side. False if they are singular."""
    cdef int i, j, k, pivot, width = d + 1
    cdef double factor
    for k in range(d):
        pivot = k
        for i in range(k + 1, d):
            if fabs(system[i * width + k]) > fabs(system[pivot * width + k]):
                pivot = i
        for j in range(k, width):
            factor = system[pivot * width + j]
            system[pivot * width + j] = system[k * width + j]
            system[k * width + j] = factor
        if system[k * width + k] == 0:
            return False
        system[k * width + k] = 1 / system[k * width + k]
        for i in range(k + 1, d):
            factor = system[i * width + k] * system[k * width + k]
            for j in range(k + 1, width):
                system[i * width + j] -= factor * system[k * width + j]
    for k in range(d - 1, -1, -1):
        factor = system[k * width + d]
        for j in range(k + 1, d):
            factor -= system[k * width + j] * solution[j]
        solution[k] = factor * system[k * width + k]
    return True


cdef inline bint find_barycentric(
    const double* points, const int* corners, int d, int base, const double* target,
    double* barycentric,
) noexcept nogil:
    """Write the d + 1 barycentric coordinates of `target`. False if the simplex is flat.

    They are measured from the corner `base`, which should be near `target`.
    """
    cdef double system[MAX_CORNERS * MAX_CORNERS]
    cdef double solution[MAX_CORNERS]
    cdef const double* origin = points + <Py_ssize_t>corners[base] * d
    cdef const double* corner
    cdef int i, axis
    for i in range(d):
        corner = points + <Py_ssize_t>corners[i + (i >= base)] * d
        for axis in range(d):
            system[axis * (d + 1) + i] = corner[axis] - origin[axis]
    for axis in range(d):
        system[axis * (d + 1) + d] = target[axis] - origin[axis]
    if not eliminate(system, d, solution):
        return False
    barycentric[base] = 1
    for i in range(d):
        barycentric[i + (i >= base)] = solution[i]
        barycentric[base] -= solution[i]
    return True


@cython.final
cdef class Triangulation:
    """Simplices that tile a convex set and meet facet to facet, as an upper hull's do.

    `steps` counts the simplices that walks and searches have tried.
    """

    cdef readonly Py_ssize_t steps
    cdef const double[:, ::1] points
    cdef const int[:, ::1] simplices
    cdef int[:, ::1] across  # simplex * corners + corner, for what lies opposite each corner
    cdef int[::1] incident  # a simplex at each pole
    cdef double[::1] middle
    cdef int d, corners

    def __init__(self, points, simplices):
        self.points = points
        self.simplices = simplices
        self.d = points.shape[1]
        self.corners = self.d + 1
        if self.corners > MAX_CORNERS:
            raise ValueError("too many dimensions")
        self.across = np.full(simplices.shape, NONE, np.int32)
        self.incident = np.full(len(points), NONE, np.int32)
        self.middle = np.einsum("ij->j", points) / len(points)
        self.pair_facets()

    cdef pair_facets(self):
        """Fill in `across` and `incident`. Facets are matched by a hash of their corners."""
        cdef Py_ssize_t size = 1 << int(self.simplices.shape[0] * self.corners).bit_length()
        cdef uint64_t[::1] keys = np.empty(size, np.uint64)
        cdef int[::1] sides = np.full(size, NONE, np.int32)
        cdef int* across = &self.across[0, 0]
        cdef uint64_t total, key, place
        cdef int simplex, i
        with nogil:
            for simplex in range(self.simplices.shape[0]):
                total = 0
                for i in range(self.corners):
                    total += key_of(self.simplices[simplex, i])
                    self.incident[self.simplices[simplex, i]] = simplex
                for i in range(self.corners):
                    key = total - key_of(self.simplices[simplex, i])
                    place = key & (size - 1)
                    while sides[place] != NONE and keys[place] != key:
                        place = (place + 1) & (size - 1)
                    if sides[place] == NONE:
                        keys[place] = key
                        sides[place] = simplex * self.corners + i
                    else:
                        across[simplex * self.corners + i] = sides[place]
                        across[sides[place]] = simplex * self.corners + i

    cdef inline bint solve(
        self, int simplex, int base, const double* target, double* barycentric
    ) noexcept nogil:
        """`find_barycentric` in one of the simplices."""
        cdef const double* points = &self.points[0, 0]
        cdef const int* corners = &self.simplices[simplex, 0]
        # A constant dimension lets the compiler unroll the loops.
        if self.d == 2:
            return find_barycentric(points, corners, 2, base, target, barycentric)
        if self.d == 3:
            return find_barycentric(points, corners, 3, base, target, barycentric)
        return find_barycentric(points, corners, self.d, base, target, barycentric)

    cdef inline double distance(self, int pole, const double* target) noexcept nogil:
        """The ℓ¹ distance from a pole to a point."""
        cdef double total = 0
        cdef int axis
        for axis in range(self.d):
            total += fabs(self.points[pole, axis] - target[axis])
        return total

    cdef bint solve_accurately(
        self, int simplex, const double* target, double* barycentric
    ) noexcept nogil:
        """`solve` from the nearest corner, which is the most accurate."""
        cdef double length, least = INFINITY
        cdef int i, nearest = 0
        for i in range(self.corners):
            length = self.distance(self.simplices[simplex, i], target)
            if length < least:
                least = length
                nearest = i
        return self.solve(simplex, nearest, target, barycentric)

    cdef inline double rounding(self, const double* target) noexcept nogil:
        """How far from its true place a computed point may lie."""
        cdef double total = 0
        cdef int axis
        for axis in range(self.d):
            total += fabs(target[axis])
        return 8 * DBL_EPSILON * total

    cdef int walk(self, int simplex, const double* target, double* barycentric) noexcept nogil:
        """The simplex that holds `target`, or else the one met on the way that misses it least.

        Each step crosses the facet with the most negative coordinate. `barycentric` is room to work
        in.
        """
        cdef int step, i, side, best = simplex, previous = NONE
        cdef double miss, most, least = INFINITY
        cdef bint outside = False
        # A fan may have to be crossed whole. Only rounding among slivers leads round in circles.
        for step in range(self.simplices.shape[0]):
            self.steps += 1
            side = NONE
            most = 0
            if self.solve(simplex, 0, target, barycentric):
                miss = 0
                for i in range(self.corners):
                    miss -= min(barycentric[i], 0)
                    if -barycentric[i] > most and self.has_new_neighbour(simplex, i, previous):
                        most = -barycentric[i]
                        side = i
                    if -barycentric[i] > OUTSIDE and not outside:
                        outside = self.is_wall(simplex, i)
                if miss < least:
                    least = miss
                    best = simplex
                if miss <= INSIDE:
                    break
            else:
                for i in range(self.corners):
                    if self.has_new_neighbour(simplex, (i + step) % self.corners, previous):
                        side = (i + step) % self.corners
            if side == NONE:
                break
            previous = simplex
            simplex = self.across[simplex, side] // self.corners
        if least > OUTSIDE and not outside:
            best = self.search(best, least, target, barycentric)
        return best

    cdef bint is_wall(self, int simplex, int corner) noexcept nogil:
        """Whether the facet opposite `corner` is on the boundary, and the simplex is not flat."""
        cdef double barycentric[MAX_CORNERS]
        if self.across[simplex, corner] != NONE:
            return False
        if not self.solve(simplex, 0, &self.middle[0], barycentric):
            return False
        return 0 < barycentric[corner] < 1 / OUTSIDE

    cdef int search(
        self, int best, double least, const double* target, double* barycentric
    ) noexcept nogil:
        """Try every simplex. Flat ones, as among tied rows, can lead a walk into a dead end."""
        cdef int simplex, i
        cdef double miss
        for simplex in range(self.simplices.shape[0]):
            self.steps += 1
            if self.solve(simplex, 0, target, barycentric):
                miss = 0
                for i in range(self.corners):
                    miss -= min(barycentric[i], 0)
                if miss < least:
                    least = miss
                    best = simplex
                if miss <= INSIDE:
                    break
        return best

    cdef inline bint has_new_neighbour(self, int simplex, int corner, int previous) noexcept nogil:
        """Whether a simplex other than `previous` lies across the facet opposite `corner`."""
        cdef int side = self.across[simplex, corner]
        return side != NONE and side // self.corners != previous

    cdef int[::1] find(self, const double[:, ::1] queries):
        """The simplex of each query.

        Each walk starts where the last ended. If they prove long, the rest are put in order.
        """
        cdef Py_ssize_t query, place, done = 0, count = queries.shape[0]
        cdef Py_ssize_t allowed = self.steps + self.simplices.shape[0] + 2 * count
        cdef int[::1] found = np.empty(count, np.int32)
        cdef double barycentric[MAX_CORNERS]
        cdef int simplex = 0
        with nogil:
            while done < count and self.steps <= allowed + SHORT_WALK * done:
                simplex = found[done] = self.walk(simplex, &queries[done, 0], barycentric)
                done += 1
        if done == count:
            return found
        rest = np.array(queries[done:])
        cdef Py_ssize_t[::1] order = split(rest, -rest, np.ones(len(rest)), len(rest), False)[0]
        with nogil:
            for place in range(count - done):
                query = done + order[place]
                simplex = found[query] = self.walk(simplex, &queries[query, 0], barycentric)
        return found

    def locate(self, const double[:, ::1] queries):
        """The (m, d + 1) corners and barycentric coordinates of points in the hull.

        A point outside gets some negative coordinates. Close queries are quickest in a row.
        """
        corner_array = np.empty((queries.shape[0], self.corners), np.int32)
        barycentric_array = np.full((queries.shape[0], self.corners), 1.0 / self.corners)
        cdef int[:, ::1] corners = corner_array
        cdef double[:, ::1] barycentric = barycentric_array
        cdef int[::1] found = self.find(queries)
        cdef Py_ssize_t query
        cdef int i
        with nogil:
            for query in range(queries.shape[0]):
                self.solve_accurately(found[query], &queries[query, 0], &barycentric[query, 0])
                for i in range(self.corners):
                    corners[query, i] = self.simplices[found[query], i]
        return corner_array, barycentric_array

    def facet_concavity_constraints(self, const double[::1] sizes):
        """The constraints that make interpolated heights concave: one for each of M inner facets.

        Returns the (M, d + 2) poles and coefficients, and the (M, 2) simplices at each facet. The
        last two poles lie opposite the facet. The positive coefficients sum to 1, so that the slack
        is a height, in nats, at a point of the facet. `sizes` (T,) are in proportion to the
        simplices' volumes.
        """
        cdef int width = self.corners + 1, simplex, other, i, j, far, column, count = 0
        room = self.simplices.shape[0] * self.corners // 2
        pole_array = np.empty((room, width), np.int32)
        coefficient_array = np.empty((room, width))
        side_array = np.empty((room, 2), np.int32)
        cdef int[:, ::1] poles = pole_array, sides = side_array
        cdef double[:, ::1] coefficients = coefficient_array
        cdef double barycentric[MAX_CORNERS]
        cdef const double* target
        cdef double total, noise, reach
        with nogil:
            for simplex in range(self.simplices.shape[0]):
                for i in range(self.corners):
                    if self.across[simplex, i] == NONE:
                        continue
                    # Measure from the larger simplex, which gives the smaller coordinates.
                    other = self.across[simplex, i] // self.corners
                    if sizes[other] > sizes[simplex] or (
                        sizes[other] == sizes[simplex] and other < simplex
                    ):
                        continue
                    far = self.simplices[other, self.across[simplex, i] % self.corners]
                    target = &self.points[far, 0]
                    if not self.solve_accurately(simplex, target, barycentric):
                        continue
                    if not barycentric[i] < 0:
                        continue
                    noise = self.rounding(target)
                    total = 0
                    for j in range(self.corners):
                        reach = barycentric[j] * self.distance(self.simplices[simplex, j], target)
                        if fabs(reach) <= noise:
                            barycentric[j] = 0
                        total += max(barycentric[j], 0)
                    if not total > 0.5:
                        continue
                    coefficients[count, width - 1] = 0
                    for j in range(self.corners):
                        column = self.d if j == i else j - (j > i)
                        poles[count, column] = self.simplices[simplex, j]
                        coefficients[count, column] = barycentric[j] / total
                        coefficients[count, width - 1] -= barycentric[j] / total
                    poles[count, width - 1] = far
                    sides[count, 0] = simplex
                    sides[count, 1] = other
                    count += 1
        return pole_array[:count], coefficient_array[:count], side_array[:count]

    def slopes(self, const double[::1] heights, const double[:, ::1] queries):
        """The (m, d) gradient of the interpolated heights, at points in the hull."""
        result = np.zeros((queries.shape[0], self.d))
        cdef double[:, ::1] slopes = result
        cdef double barycentric[MAX_CORNERS]
        cdef double step[MAX_CORNERS]
        cdef const int* corners
        cdef Py_ssize_t query
        cdef int i, axis, simplex
        cdef int[::1] found = self.find(queries)
        cdef Py_ssize_t[::1] firsts = np.full(self.simplices.shape[0], NONE, np.intp)
        with nogil:
            for query in range(queries.shape[0]):
                simplex = found[query]
                if firsts[simplex] != NONE:
                    for axis in range(self.d):
                        slopes[query, axis] = slopes[firsts[simplex], axis]
                    continue
                firsts[simplex] = query
                corners = &self.simplices[simplex, 0]
                for axis in range(self.d):
                    # The rise over a unit step from the first corner.
                    for i in range(self.d):
                        step[i] = self.points[corners[0], i] + (i == axis)
                    if self.solve(simplex, 0, step, barycentric):
                        for i in range(1, self.corners):
                            slopes[query, axis] += barycentric[i] * (
                                heights[corners[i]] - heights[corners[0]]
                            )
        return result

    def crease_fractions(
        self, const double[::1] values, const int[:, ::1] edges, const double[::1] guesses
    ):
        """For each of E segments between poles, the fraction of the way to its main crease, or 0.

        The (N,) `values` are concave on this triangulation, and at most 0. The main crease has the
        greatest (height − chord) / (1 − height) of those that the segment crosses. The search
        climbs to it in both directions from the guessed fraction.
        """
        result = np.zeros(edges.shape[0])
        cdef double[::1] fractions = result
        cdef double first[MAX_CORNERS]
        cdef double last[MAX_CORNERS]
        cdef double point[MAX_CORNERS]
        cdef const double* start
        cdef const double* end
        cdef double best, fraction, reached, height, chord, score
        cdef int edge, i, side, simplex, origin = 0, way
        with nogil:
            for edge in range(edges.shape[0]):
                start = &self.points[edges[edge, 0], 0]
                end = &self.points[edges[edge, 1], 0]
                for i in range(self.d):
                    point[i] = start[i] + guesses[edge] * (end[i] - start[i])
                origin = self.walk(origin, point, first)
                best = 0
                for way in range(-1, 2, 2):
                    simplex = origin
                    for _ in range(LONGEST_WALK):
                        if not (
                            self.solve_accurately(simplex, start, first)
                            and self.solve_accurately(simplex, end, last)
                        ):
                            break
                        # The segment leaves where a falling coordinate first reaches 0.
                        side = NONE
                        fraction = way > 0
                        for i in range(self.corners):
                            if (last[i] if way > 0 else first[i]) < -INSIDE:
                                reached = first[i] / (first[i] - last[i])
                                if way * (first[i] - last[i]) > 0 > way * (reached - fraction):
                                    fraction = reached
                                    side = i
                        if side == NONE or self.across[simplex, side] == NONE:
                            break
                        height = 0
                        for i in range(self.corners):
                            height += values[self.simplices[simplex, i]] * (
                                first[i] + fraction * (last[i] - first[i])
                            )
                        chord = values[edges[edge, 0]]
                        chord += fraction * (values[edges[edge, 1]] - chord)
                        score = (height - chord) / (1 - height)
                        if score < 0.999 * best:
                            break
                        if score > best and INSIDE < fraction < 1 - INSIDE:
                            best = score
                            fractions[edge] = fraction
                        simplex = self.across[simplex, side] // self.corners
        return result

    cdef int continue_edge(
        self, int start, int pole, int simplex, double* barycentric
    ) noexcept nogil:
        """The simplex that the edge from `start` enters beyond `pole`, or NONE at the boundary.

        It writes the coordinates of `start` in that simplex, of which only the pole's is positive.
        """
        cdef const double* target = &self.points[start, 0]
        cdef const double* centre = &self.points[pole, 0]
        cdef double reach, most, noise = self.rounding(target) + self.rounding(centre)
        cdef int i, base = 0, side, previous = NONE
        for _ in range(LONGEST_WALK):
            for i in range(self.corners):
                if self.simplices[simplex, i] == pole:
                    base = i
            if not self.solve(simplex, base, target, barycentric):
                return NONE
            side = NONE
            most = 0
            for i in range(self.corners):
                if i == base:
                    continue
                reach = barycentric[i] * self.distance(self.simplices[simplex, i], centre)
                if fabs(reach) <= noise:
                    barycentric[base] += barycentric[i]
                    barycentric[i] = 0
                elif reach > most:
                    most = reach
                    side = i
            if side == NONE:
                return simplex
            if not self.has_new_neighbour(simplex, side, previous):
                return NONE
            previous = simplex
            simplex = self.across[simplex, side] // self.corners
        return NONE

    def edge_concavity_constraints(self, const int[:, ::1] edges, int most):
        """Concavity along each of E edges, continued past either end into the simplex there.

        Returns the (M, d + 2) poles and coefficients. The first pole is that end, with the
        coefficient 1. It is a convex combination of the others: the edge's other end, and the far
        facet of that simplex. A pole with over `most` edges is a knot, at which no such inequality
        binds, and gets none.
        """
        cdef int n = self.points.shape[0], width = self.corners + 1
        cdef int edge, end, pole, start, simplex, i, column, count = 0
        pole_array = np.empty((2 * edges.shape[0], width), np.int32)
        coefficient_array = np.empty((2 * edges.shape[0], width))
        cdef int[:, ::1] poles = pole_array
        cdef double[:, ::1] coefficients = coefficient_array
        cdef Py_ssize_t[::1] degrees = np.bincount(np.ravel(edges), minlength=n)
        # Each pole's inequalities form a list, so that none is written twice.
        cdef int[::1] latest = np.full(n, NONE, np.int32)
        cdef int[::1] earlier = np.empty(2 * edges.shape[0], np.int32)
        cdef uint64_t[::1] keys = np.empty(2 * edges.shape[0], np.uint64)
        cdef double barycentric[MAX_CORNERS]
        cdef double total
        with nogil:
            for edge in range(edges.shape[0]):
                for end in range(2):
                    pole = edges[edge, end]
                    start = edges[edge, 1 - end]
                    if degrees[pole] > most:
                        continue
                    simplex = self.continue_edge(start, pole, self.incident[pole], barycentric)
                    if simplex == NONE:
                        continue
                    poles[count, 0] = pole
                    poles[count, 1] = start
                    coefficients[count, 1] = -1
                    keys[count] = key_of(start)
                    total = 1
                    column = 2
                    for i in range(self.corners):
                        if self.simplices[simplex, i] != pole:
                            poles[count, column] = self.simplices[simplex, i]
                            coefficients[count, column] = barycentric[i]
                            keys[count] += key_of(poles[count, column]) if barycentric[i] else 0
                            total -= barycentric[i]
                            column += 1
                    i = latest[pole]
                    while i != NONE and keys[i] != keys[count]:
                        i = earlier[i]
                    if i != NONE or total == 1:
                        continue
                    coefficients[count, 0] = 1
                    for column in range(1, width):
                        coefficients[count, column] /= total
                    earlier[count] = latest[pole]
                    latest[pole] = count
                    count += 1
        return pole_array[:count], coefficient_array[:count]


def interpolate(
    const double[::1] heights, const int[:, ::1] corners, const double[:, ::1] coefficients
):
    """The (m,) sums Σⱼ coefficients[i, j] · heights[corners[i, j]]."""
    result = np.empty(corners.shape[0])
    cdef double[::1] values = result
    cdef Py_ssize_t query, i
    cdef double total
    with nogil:
        for query in range(corners.shape[0]):
            total = 0
            for i in range(corners.shape[1]):
                total += coefficients[query, i] * heights[corners[query, i]]
            values[query] = total
    return result


def spread(
    const double[::1] weights, const int[:, ::1] corners, const double[:, ::1] barycentric,
    int n_poles,
):
    """The transpose of `interpolate`: (n_poles,) totals of (m,) weights, split among corners."""
    result = np.zeros(n_poles)
    cdef double[::1] totals = result
    cdef Py_ssize_t query, i
    with nogil:
        for query in range(corners.shape[0]):
            for i in range(corners.shape[1]):
                totals[corners[query, i]] += barycentric[query, i] * weights[query]
    return result


def hidden_poles(const int[:, ::1] simplices, int n_poles):
    """The indices of the poles that are in no simplex, in rising order."""
    cdef unsigned char[::1] is_used = np.zeros(n_poles, np.uint8)
    result = np.empty(n_poles + 1, np.int32)
    cdef int[::1] found = result
    cdef Py_ssize_t simplex, i
    cdef int pole, count = 0
    with nogil:
        for simplex in range(simplices.shape[0]):
            for i in range(simplices.shape[1]):
                is_used[simplices[simplex, i]] = True
        for pole in range(n_poles):
            found[count] = pole
            count += not is_used[pole]
    return result[:count]


def distinct_simplices(const int[:, ::1] simplices):
    """The index of each distinct simplex's first copy, and the (T,) places of all among those.

    Simplices are compared as sets of corners, by a hash of 64 bits.
    """
    cdef Py_ssize_t count = 0, simplex, i, size = 2 << len(simplices).bit_length()
    cdef int[::1] table = np.zeros(size, np.int32)  # 1 + the place of a set, or 0 if free
    cdef uint64_t[::1] keys = np.empty(simplices.shape[0], np.uint64)
    arrays = np.empty((2, simplices.shape[0]), np.int32)
    cdef int[::1] firsts = arrays[0], numbers = arrays[1]
    cdef uint64_t key, place
    with nogil:
        for simplex in range(simplices.shape[0]):
            key = 0
            for i in range(simplices.shape[1]):
                key += key_of(simplices[simplex, i])
            place = key & (size - 1)
            while table[place] and keys[table[place] - 1] != key:
                place = (place + 1) & (size - 1)
            if not table[place]:
                keys[count] = key
                firsts[count] = simplex
                count += 1
                table[place] = count
            numbers[simplex] = table[place] - 1
    return arrays[0, :count], arrays[1]


def merge_runs(list triangulations, const double[::1] weights):
    """The simplices of a sequence of weighted triangulations, and the total weight of each.

    A simplex that stays in the same row from one triangulation to the next is listed once for that
    run. This is far quicker than `distinct_simplices`, and leaves it little to do.
    """
    cdef Py_ssize_t longest = max(map(len, triangulations)), room = sum(map(len, triangulations))
    cdef Py_ssize_t k = triangulations[0].shape[1], count = 0, known = 0, which, place, i
    simplex_array, total_array = np.empty((room, k), np.int32), np.empty(room)
    cdef int[:, ::1] merged = simplex_array
    cdef double[::1] totals = total_array
    cdef Py_ssize_t[::1] latest = np.empty(longest, np.intp)  # the entry for each place
    cdef const int[:, ::1] simplices
    cdef int differs
    for which in range(len(triangulations)):
        simplices = np.ascontiguousarray(triangulations[which], np.int32).reshape(-1, k)
        with nogil:
            for place in range(simplices.shape[0]):
                differs = place >= known
                for i in range(0 if differs else k):
                    differs |= simplices[place, i] ^ merged[latest[place], i]
                if differs:
                    for i in range(k):
                        merged[count, i] = simplices[place, i]
                    latest[place], totals[count] = count, 0
                    count += 1
                totals[latest[place]] += weights[which]
            known = max(known, simplices.shape[0])
    return simplex_array[:count], total_array[:count]
