"""The convolution of exp(tent) with the standard Gaussian, on a line and in the plane.

On one simplex the integrand exp(height(y) − |y − x|²/2) is a multiple of a Gaussian. In the plane
Green's theorem turns its integral into one along each edge. Every term is held relative to the
integrand's peak on the simplex, so the logarithm stays accurate however far away x is.
"""

from libc.math cimport INFINITY, M_PI, atan2, exp, expm1, fabs, floor, log, sqrt

import numpy as np

cdef enum:
    MAX_ORDER = 32

cdef double NEGLIGIBLE = 28.0  # nats below the peak; less than 1e-12 of it
cdef double NEAR = 2.0  # standard deviations; nearer edges take the form that has no pole

cdef double NODES[MAX_ORDER + 1][MAX_ORDER]
cdef double WEIGHTS[MAX_ORDER + 1][MAX_ORDER]


cdef void tabulate_gauss_rules():
    """Fill in the Gauss–Legendre rules on [0, 1], of each order up to `MAX_ORDER`."""
    cdef int order, i
    for order in range(1, MAX_ORDER + 1):
        nodes, weights = np.polynomial.legendre.leggauss(order)
        for i in range(order):
            NODES[order][i] = (nodes[i] + 1) / 2
            WEIGHTS[order][i] = weights[i] / 2


tabulate_gauss_rules()


cdef enum Form:
    PLAIN  # exp(−(s² − s₀²)/2)
    FAR  # the same over r², with r² = s² + offset²
    ENTIRE  # (1 − exp(−r²/2)) / r²


cdef struct Edge:
    double start  # of the edge, along it, from the foot of the Gaussian's centre
    double length
    double offset  # from the centre to the edge's line; positive on the simplex's side
    double gap  # along the edge's line, from the foot to the edge
    double peak  # the largest log-integrand on the edge


cdef inline double integrate_outwards(
    double start, double length, double offset, Form form
) noexcept nogil:
    """The integral of `form` over s in [start, start + length], for start ≥ 0."""
    cdef double reach = 2 * NEGLIGIBLE / (start + sqrt(start * start + 2 * NEGLIGIBLE))
    cdef double span = min(length, reach), total = 0, step, square
    cdef double size = min(span * (start + span + 1), 100.0)
    cdef int i, order = min(3 + <int>(3.2 * sqrt(size)), <int>MAX_ORDER)
    if not span > 0:
        return 0
    for i in range(order):
        step = span * NODES[order][i]
        square = (start + step) * (start + step) + offset * offset
        if form == ENTIRE:
            total -= WEIGHTS[order][i] * (expm1(-square / 2) / square if square > 0 else -0.5)
        elif form == FAR:
            total += WEIGHTS[order][i] * exp(-step * (start + step / 2)) / square
        else:
            total += WEIGHTS[order][i] * exp(-step * (start + step / 2))
    total *= span
    if form == ENTIRE and span < length and offset != 0:  # past `reach` only 1 / r² is left
        total += atan2(
            offset * (length - span), offset * offset + (start + span) * (start + length)
        ) / offset
    return total


cdef inline double integrate_edge(const Edge* edge, Form form) noexcept nogil:
    """The integral of `form` along an edge, from its point nearest the centre outwards."""
    if edge.gap > 0:
        return integrate_outwards(edge.gap, edge.length, edge.offset, form)
    return (
        integrate_outwards(0, -edge.start, edge.offset, form)
        + integrate_outwards(0, edge.start + edge.length, edge.offset, form)
    )


cdef inline void describe_edge(
    Edge* edge, double start, double length, double across, double height, double slope
) noexcept nogil:
    """Describe an edge that begins `start` along and `across` from the query."""
    cdef double nearest = min(max(slope - start, 0), length)
    edge.start = start - slope
    edge.length = length
    edge.gap = max(edge.start, -edge.start - length, 0)
    edge.peak = (
        height + slope * nearest - ((start + nearest) * (start + nearest) + across * across) / 2
    )


cdef struct Sum:
    double top  # the highest peak so far, which is the unit of `total`
    double total


cdef inline void add_term(Sum* running, double peak, double factor) noexcept nogil:
    """Add factor · exp(peak) to a sum that is held relative to its highest peak."""
    if peak > running.top:
        running.total *= exp(running.top - peak)
        running.top = peak
    running.total += factor * exp(peak - running.top)


cdef inline double logarithm(const Sum* running) noexcept nogil:
    """The logarithm of the sum."""
    # Rounding can swamp the total only so far out that its logarithm is lost beside `top`.
    return running.top + (log(running.total) if running.total > 0 else 0)


def convolve_line(const double[:, ::1] segments, const double[:, ::1] queries, double[::1] out):
    """Log-densities from rows (left end, length, height at the left end, slope)."""
    cdef Py_ssize_t i, t
    cdef Edge edge
    cdef Sum running
    edge.offset = 0
    with nogil:
        for i in range(queries.shape[0]):
            running = Sum(-INFINITY, 0)
            for t in range(segments.shape[0]):
                describe_edge(
                    &edge, segments[t, 0] - queries[i, 0], segments[t, 1], 0,
                    segments[t, 2], segments[t, 3],
                )
                if edge.peak > running.top - NEGLIGIBLE:
                    add_term(&running, edge.peak, integrate_edge(&edge, PLAIN) / sqrt(2 * M_PI))
            out[i] = logarithm(&running)


cdef inline void add_triangle(
    Sum* running, const double* sides, double x, double y
) noexcept nogil:
    """Add one triangle's integral for the query (x, y), from its three rows of `sides`.

    Completing the square makes the integrand a standard Gaussian about the query plus the tent's
    gradient. Its mass on the triangle is Σ offset · ∫ (1 − exp(−r²/2)) / r² ds / 2π over the edges,
    where r is the distance from that centre. From far outside, the terms in 1 / r² cancel, and are
    left out.
    """
    cdef Edge edges[3]
    cdef const double* side
    cdef double across, distance2, peak, factor = 0
    cdef bint inside = True
    cdef int j, best = 0
    for j in range(3):
        side = sides + 8 * j
        across = (side[0] - x) * side[3] - (side[1] - y) * side[2]
        describe_edge(
            &edges[j], (side[0] - x) * side[2] + (side[1] - y) * side[3], side[4], across,
            side[5], side[6],
        )
        edges[j].offset = across - side[7]
        inside = inside and edges[j].offset >= 0
        if edges[j].peak > edges[best].peak:
            best = j
    distance2 = edges[best].gap * edges[best].gap + edges[best].offset * edges[best].offset
    peak = edges[best].peak + (distance2 / 2 if inside else 0)
    if not peak > running.top - NEGLIGIBLE:
        return
    if inside or distance2 < NEAR * NEAR:
        for j in range(3):
            factor += edges[j].offset * integrate_edge(&edges[j], ENTIRE)
        if not inside:
            factor *= exp(distance2 / 2)
    else:
        for j in range(3):
            if fabs(edges[j].offset) < INFINITY:
                factor -= (
                    edges[j].offset * exp(edges[j].peak - peak) * integrate_edge(&edges[j], FAR)
                )
    add_term(running, peak, factor / (2 * M_PI))


def convolve_plane(
    const double[:, :, ::1] sides,
    const double[:, ::1] discs,
    const double[:, ::1] queries,
    double[::1] out,
):
    """Log-densities from the three anticlockwise sides of each triangle, and a disc around it.

    A side is (x, y of its start, x, y of its direction, length, height at its start, slope along
    it, slope outwards). A disc is (x, y and height of the centroid, radius, greatest height).
    """
    cdef Py_ssize_t i, t
    cdef double x, y, distance
    cdef Sum running
    with nogil:
        for i in range(queries.shape[0]):
            running = Sum(-INFINITY, 0)
            for t in range(discs.shape[0]):  # a high `top` from the start prunes the most
                x, y = discs[t, 0] - queries[i, 0], discs[t, 1] - queries[i, 1]
                running.top = max(running.top, discs[t, 2] - (x * x + y * y) / 2)
            for t in range(discs.shape[0]):
                x, y = discs[t, 0] - queries[i, 0], discs[t, 1] - queries[i, 1]
                distance = max(sqrt(x * x + y * y) - discs[t, 3], 0)
                if discs[t, 4] - distance * distance / 2 > running.top - NEGLIGIBLE:
                    add_triangle(&running, &sides[t, 0, 0], queries[i, 0], queries[i, 1])
            out[i] = logarithm(&running)


# The standard Gaussian is two of half its variance, exp(−x²)/√π. The first spreads the tent's mass
# onto a grid, and the second gathers it at a query. Places are in cells of the grid.

cdef enum:
    REACH = 14  # cells; a half-Gaussian is below exp(−49) beyond them
    WINDOW = 2 * REACH

cdef double CELL = 0.5  # standard deviations; the sum over the grid then errs by 1e-8 of itself

GRID_REACH = REACH
GRID_CELL = CELL


cdef inline Py_ssize_t window(double place, double* masses) noexcept nogil:
    """The half-Gaussian's masses in the cells about a place, and the first of those cells."""
    cdef Py_ssize_t first = <Py_ssize_t>floor(place) - REACH + 1
    cdef double distance = (first - place) * CELL
    cdef double factor = exp(-distance * distance) * CELL / sqrt(M_PI)
    cdef double ratio = exp(-CELL * (2 * distance + CELL))
    cdef double shrink = exp(-2 * CELL * CELL)
    cdef int i
    for i in range(WINDOW):
        masses[i] = factor
        factor *= ratio
        ratio *= shrink
    return first


cdef inline void spread_point(
    double* grid, Py_ssize_t width, double x, double y, double mass
) noexcept nogil:
    """Add a point mass at the place (x, y), convolved with the half-Gaussian, to the grid."""
    cdef double down[WINDOW]
    cdef double across[WINDOW]
    cdef double* row = grid + window(x, down) * width + window(y, across)
    cdef double factor
    cdef int i, j
    for i in range(WINDOW):
        factor = mass * down[i]
        for j in range(WINDOW):
            row[j] += factor * across[j]
        row += width


def spread_plane(
    const double[:, :, ::1] triangles, const int[:, :, ::1] rules, double[:, ::1] grid
):
    """Add the triangles' smoothed masses to the grid, which must reach GRID_REACH + 1 past them.

    A corner is (x, y, height). A triangle's two Gauss rules, each (panels, order), run from its
    first corner to the opposite side, and along that side.
    """
    cdef Py_ssize_t t
    cdef int i, j, k, order, side_order
    cdef double u, v, twice_area, strip, weight
    cdef double leg[3]
    cdef double side[3]
    cdef double node[3]
    with nogil:
        for t in range(triangles.shape[0]):
            for k in range(3):
                leg[k] = triangles[t, 1, k] - triangles[t, 0, k]
                side[k] = triangles[t, 2, k] - triangles[t, 1, k]
            twice_area = fabs(leg[0] * side[1] - leg[1] * side[0]) * CELL * CELL
            order, side_order = rules[t, 0, 1], rules[t, 1, 1]
            for i in range(rules[t, 0, 0] * order):
                u = (i // order + NODES[order][i % order]) / rules[t, 0, 0]
                strip = twice_area * u * WEIGHTS[order][i % order] / rules[t, 0, 0]
                for j in range(rules[t, 1, 0] * side_order):
                    v = (j // side_order + NODES[side_order][j % side_order]) / rules[t, 1, 0]
                    weight = strip * WEIGHTS[side_order][j % side_order] / rules[t, 1, 0]
                    for k in range(3):
                        node[k] = triangles[t, 0, k] + u * (leg[k] + v * side[k])
                    spread_point(
                        &grid[0, 0], grid.shape[1], node[0], node[1], weight * exp(node[2])
                    )


def gather_plane(const double[:, ::1] grid, const double[:, ::1] places, double[::1] out):
    """The densities at some places, and 0 off the grid."""
    cdef Py_ssize_t q, i, j, top, left
    cdef Py_ssize_t height = grid.shape[0], width = grid.shape[1]
    cdef double down[WINDOW]
    cdef double across[WINDOW]
    cdef double total
    with nogil:
        for q in range(places.shape[0]):
            out[q] = 0
            if not (0 <= places[q, 0] < height and 0 <= places[q, 1] < width):
                continue
            top = window(places[q, 0], down)
            left = window(places[q, 1], across)
            for i in range(max(top, 0), min(top + WINDOW, height)):
                total = 0
                for j in range(max(left, 0), min(left + WINDOW, width)):
                    total += grid[i, j] * across[j - left]
                out[q] += total * down[i - top] / (CELL * CELL)
