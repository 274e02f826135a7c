"""Passes over many rows against a lattice: difference bounds, spreading and interpolation.

A row x has lattice coordinates u = (x − origin) / step. They are first rounded to a common binary
place, by adding and subtracting `rounder`, so that their differences and fractional parts are
exact. The corners ⌊u⌋ + [frac(u) ≥ t], 0 < t ≤ 1, of a point within the bounds are then within the
bounds too, even on the boundary, and no lookup can miss.
"""

from libc.math cimport INFINITY, NAN, copysign, fabs

include "rows.pxi"


cdef extern from * nogil:
    """
    WIDENED(spread_rows)
    WIDENED(bound_differences)
    WIDENED(measure_misfit)
    """
    void widest_spread_rows(void* job)
    void widest_bound_differences(void* job)
    void widest_measure_misfit(void* job)

cdef double WHOLE = 6755399441055744.0  # 1.5 · 2⁵²: adding it rounds to an integer


cdef struct Grid:
    Py_ssize_t d
    const int32_t* tree
    const double* bounds  # (d + 1, d + 1), with every coordinate's least value 0
    const double* origin
    const double* step
    const double* margin  # (d + 1,) steps by which rounding may have moved a coordinate
    double rounder
    double* u  # (d + 1,) workspace, with u[0] = 0
    int32_t* cell  # (d,) workspace
    int32_t* corners  # (d + 1,) result
    double* barycentric  # (d + 1,) result


cdef bint _pull_inside(Grid* grid) noexcept nogil:
    """Move u onto the polytope; False if it is further away than the margins, or not finite."""
    cdef Py_ssize_t width = grid.d + 1, i, j
    cdef double* u = grid.u
    for i in range(width):
        for j in range(width):
            if not u[i] - u[j] <= grid.bounds[i * width + j] + grid.margin[i] + grid.margin[j]:
                return False
    for i in range(1, width):
        for j in range(i):
            u[i] = min(u[i], u[j] + grid.bounds[i * width + j])
            u[i] = max(u[i], u[j] - grid.bounds[j * width + i])
    return True


cdef inline bint _locate_in_plane(Grid* grid, const double* x) noexcept nogil:
    """`_locate` for d = 2, without loops."""
    cdef const double* bounds = grid.bounds
    cdef const int32_t* columns = grid.tree + 3 * grid.tree[2] + 2
    cdef double a = ((x[0] - grid.origin[0]) / grid.step[0] + grid.rounder) - grid.rounder
    cdef double b = ((x[1] - grid.origin[1]) / grid.step[1] + grid.rounder) - grid.rounder
    if not (
        (a >= 0) & (b >= 0) & (a <= bounds[3]) & (b <= bounds[6])
        & (a - b <= bounds[5]) & (b - a <= bounds[7])
    ):
        grid.u[1], grid.u[2] = a, b
        if not _pull_inside(grid):
            return False
        a, b = grid.u[1], grid.u[2]
    cdef Py_ssize_t i = <Py_ssize_t>a, j = <Py_ssize_t>b
    a -= i
    b -= j
    cdef double larger = max(a, b), smaller = min(a, b)
    grid.corners[0] = columns[3 * i] + j
    grid.corners[1] = columns[3 * (i + ((a >= b) & (a > 0)))] + j + ((b >= a) & (b > 0))
    grid.corners[2] = columns[3 * (i + (a > 0))] + j + (b > 0)
    grid.barycentric[0], grid.barycentric[1] = 1 - larger, larger - smaller
    grid.barycentric[2] = smaller
    return True


cdef inline bint _place(Grid* grid, Py_ssize_t d, const double* x) noexcept nogil:
    """Set u to the lattice coordinates of x; False if it is outside."""
    cdef Py_ssize_t i, j
    cdef double* u = grid.u
    cdef bint inside = True
    for i in range(1, d + 1):
        u[i] = ((x[i - 1] - grid.origin[i - 1]) / grid.step[i - 1] + grid.rounder) - grid.rounder
        for j in range(i):
            inside &= u[i] - u[j] <= grid.bounds[i * (d + 1) + j]
            inside &= u[j] - u[i] <= grid.bounds[j * (d + 1) + i]
    return inside or _pull_inside(grid)


cdef bint _locate_anywhere(Grid* grid, const double* x) noexcept nogil:
    """`_locate` for any d. It looks each corner up in the prefix tree of lattice.pyx."""
    cdef Py_ssize_t d = grid.d, i, node, rank
    cdef double* u = grid.u
    cdef double level, below
    if not _place(grid, d, x):
        return False
    for i in range(d):
        grid.cell[i] = <int32_t>u[i + 1]
        u[i + 1] -= grid.cell[i]
    # Each distinct fractional part is a level t. Once they run out, the coordinates are 0.
    level = 1
    for rank in range(d + 1):
        node, below = 0, 0
        for i in range(d):
            node = grid.tree[3 * node + 2] + grid.cell[i] + ((u[i + 1] >= level) & (u[i + 1] > 0))
            below = max(below, u[i + 1] * (u[i + 1] < level))
        grid.corners[rank], grid.barycentric[rank] = <int32_t>node, level - below
        level = below
    return True


cdef inline bint _locate(Grid* grid, const double* x) noexcept nogil:
    """Set the corners of the Kuhn simplex that holds x, and its barycentric coordinates."""
    return _locate_in_plane(grid, x) if grid.d == 2 else _locate_anywhere(grid, x)


cdef inline void _differentiate(
    Grid* grid, Py_ssize_t d, const double* heights, const double* centre, const double* x,
    double* gradient,
) noexcept nogil:
    """The slopes of the Kuhn simplex that x enters as it moves towards an interior `centre`.

    That simplex is in the lattice even if x is on the boundary, where others that hold x are not.
    """
    cdef Py_ssize_t i, j, node, rank
    cdef double* fractions = grid.u + 1
    cdef double* drifts = grid.barycentric
    cdef int32_t* ranks = grid.corners
    cdef bint later
    if not _place(grid, d, x):
        for i in range(d):
            gradient[i] = NAN
        return
    for i in range(d):
        drifts[i] = centre[i] - fractions[i]
        grid.cell[i] = <int32_t>fractions[i]
        grid.cell[i] -= (grid.cell[i] == fractions[i]) & (drifts[i] < 0)
        fractions[i] -= grid.cell[i]

    # The simplex is the path up the cell that takes the axes in falling order of their fractions.
    for i in range(d):
        ranks[i] = 0
        for j in range(i):
            later = fractions[i] < fractions[j]
            later |= (fractions[i] == fractions[j]) & (drifts[i] <= drifts[j])
            ranks[i] += later
            ranks[j] += not later
    cdef double* path = grid.barycentric
    for rank in range(d + 1):
        node = 0
        for i in range(d):
            node = grid.tree[3 * node + 2] + grid.cell[i] + (ranks[i] < rank)
        path[rank] = heights[node]
    for i in range(d):
        gradient[i] = (path[ranks[i] + 1] - path[ranks[i]]) / grid.step[i]


cdef class _Workspace:
    """Keeps alive the arrays that a `Grid` points to."""

    cdef Grid grid
    cdef object arrays

    def __init__(
        self,
        const int32_t[:, ::1] tree,
        const double[:, ::1] bounds,
        const double[::1] origin,
        const double[::1] step,
        const double[::1] margin,
        double rounder,
    ):
        cdef Py_ssize_t d = origin.shape[0]
        cdef double[:, ::1] reals = np.zeros((2, d + 17))  # padded: threads share no cache line
        cdef int32_t[:, ::1] integers = np.zeros((2, d + 33), np.int32)
        self.arrays = (tree, bounds, origin, step, margin, reals, integers)
        self.grid = Grid(
            d, &tree[0, 0], &bounds[0, 0], &origin[0], &step[0], &margin[0], rounder,
            &reals[0, 8], &integers[0, 16], &integers[1, 0], &reals[1, 0],
        )


def interpolate(
    tuple grid, const double[::1] heights, const double[:, ::1] queries, double[::1] values
):
    """The heights' interpolant at each query: -inf outside, NaN for NaN.

    `grid` is (tree, bounds, origin, step, margin, rounder).
    """
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Py_ssize_t i, k, missing
    cdef double value
    with nogil:
        for i in range(queries.shape[0]):
            if _locate(&local, &queries[i, 0]):
                value = 0
                for k in range(local.d + 1):
                    value += local.barycentric[k] * heights[local.corners[k]]
            else:
                # Counted, since GCC 12 loses a NaN that is assigned under a condition in a loop.
                missing = 0
                for k in range(local.d):
                    missing += queries[i, k] != queries[i, k]
                value = NAN if missing else -INFINITY
            values[i] = value


def differentiate(
    tuple grid,
    const double[::1] heights,
    const double[::1] centre,
    const double[:, ::1] queries,
    double[:, ::1] gradients,
):
    """The gradient of `interpolate`, or NaN. `centre` is interior, in lattice coordinates."""
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Py_ssize_t i, d = local.d
    with nogil:
        for i in range(queries.shape[0]):
            if d == 2:  # a constant, so that the loops unroll
                _differentiate(&local, 2, &heights[0], &centre[0], &queries[i, 0], &gradients[i, 0])
            else:
                _differentiate(&local, d, &heights[0], &centre[0], &queries[i, 0], &gradients[i, 0])


def spread(tuple grid, table, const double[::1] weights, double[::1] totals):
    """Add each row's weight (1 for None) to its simplex's corners: the adjoint of `interpolate`."""
    cdef _Workspace workspace = _Workspace(*grid)
    cdef Grid local = workspace.grid
    cdef Reader reader
    _memory = open_rows(&reader, table, weights)
    cdef double[::1] point = np.empty(reader.d)
    cdef Py_ssize_t row, k
    with nogil:
        while next_block(&reader):
            for row in range(reader.count):
                for k in range(local.d):
                    point[k] = reader.columns[k * BLOCK + row]
                if _locate(&local, &point[0]):
                    for k in range(local.d + 1):
                        totals[local.corners[k]] += reader.weights[row] * local.barycentric[k]


cdef struct Pass:
    Reader reader
    const double* origin
    const double* step
    double* results

    # For `spread_on_box` alone.
    const double* bounds
    const double* strides
    double rounder
    double* moves  # (d, BLOCK) workspace

    Py_ssize_t* where  # for `misfit` alone


cdef inline void _clamp_block(Pass* job) noexcept nogil:
    """Turn the block into rounded lattice coordinates, each moved within the bounds in turn."""
    cdef Py_ssize_t width = job.reader.d + 1, row, i, j
    cdef double* u
    cdef const double* earlier
    cdef double origin, inverse_step, above, below, rounder = job.rounder
    for i in range(1, width):
        u = job.reader.columns + (i - 1) * BLOCK
        origin, inverse_step = job.origin[i - 1], 1 / job.step[i - 1]
        above, below = job.bounds[i * width], -job.bounds[i]
        for row in range(BLOCK):
            u[row] = greater(
                lesser(((u[row] - origin) * inverse_step + rounder) - rounder, above), below
            )
        for j in range(1, i):
            earlier = job.reader.columns + (j - 1) * BLOCK
            above, below = job.bounds[i * width + j], job.bounds[j * width + i]
            for row in range(BLOCK):
                u[row] = greater(lesser(u[row], earlier[row] + above), earlier[row] - below)


cdef inline void _put_larger_first(
    double* first, double* second, double* first_moves, double* second_moves
) noexcept nogil:
    """One comparison of a sorting network, for each row. Each fraction takes its move along."""
    cdef Py_ssize_t row
    cdef double a, b, a_move, b_move, change
    for row in range(BLOCK):
        a, b, a_move, b_move = first[row], second[row], first_moves[row], second_moves[row]
        change = (b_move - a_move) * (0.5 + copysign(0.5, b - a))  # a branch would not vectorise
        first_moves[row], second_moves[row] = a_move + change, b_move - change
        first[row], second[row] = greater(a, b), lesser(a, b)


cdef void spread_rows "spread_rows"(void* untyped) noexcept nogil:
    """A row's simplex is the path up its cell that takes the axes by falling fractional part."""
    cdef Pass* job = <Pass*>untyped
    cdef Py_ssize_t d = job.reader.d, row, i, j
    cdef int32_t corners[BLOCK]
    cdef double places[BLOCK]
    cdef double levels[BLOCK]
    cdef double portions[BLOCK]
    cdef double* fractions = job.reader.columns
    cdef const double* weights = job.reader.weights
    cdef double* moves = job.moves
    cdef double* totals = job.results
    cdef double whole, stride
    while next_block(&job.reader):
        _clamp_block(job)
        for row in range(BLOCK):
            places[row], levels[row] = 0, 1
        for i in range(d):
            stride = job.strides[i]
            for row in range(BLOCK):
                whole = <int32_t>fractions[i * BLOCK + row]
                fractions[i * BLOCK + row] -= whole
                places[row] += whole * stride
                moves[i * BLOCK + row] = stride
            for j in range(i):
                _put_larger_first(
                    fractions + j * BLOCK, fractions + i * BLOCK,
                    moves + j * BLOCK, moves + i * BLOCK,
                )
        for i in range(d):
            for row in range(BLOCK):
                corners[row] = <int32_t>places[row]
                portions[row] = weights[row] * (levels[row] - fractions[i * BLOCK + row])
                places[row] += moves[i * BLOCK + row]
                levels[row] = fractions[i * BLOCK + row]
            for row in range(BLOCK):
                totals[corners[row]] += portions[row]
        for row in range(BLOCK):
            totals[<Py_ssize_t>places[row]] += weights[row] * levels[row]


def spread_on_box(tuple grid, table, const double[::1] weights):
    """As `spread` with infinite margins, but with a total for each point of a box.

    The box is the lattice's own, and one step more at the top of each axis. A corner's place in it
    needs no search, so this is several times as quick. Points off the lattice get exactly 0.
    """
    cdef const double[:, ::1] bounds = grid[1]
    cdef const double[::1] origin = grid[2], step = grid[3]
    cdef Pass job
    _memory = open_rows(&job.reader, table, weights)
    cdef double[:, ::1] moves = block_columns(job.reader.d, 0)
    box = np.zeros(grid[1][1:, 0].astype(np.intp) + 2)
    cdef const double[::1] strides = np.array(box.strides) / box.itemsize
    cdef double[::1] totals = box.reshape(-1)
    job.origin, job.step, job.results = &origin[0], &step[0], &totals[0]
    job.bounds, job.strides, job.rounder = &bounds[0, 0], &strides[0], grid[5]
    job.moves = &moves[0, 0]
    with nogil:
        widest_spread_rows(&job)
    return box


cdef inline void _to_lattice(Pass* job, Py_ssize_t axis) noexcept nogil:
    """Turn one column of the block into lattice coordinates."""
    cdef double* column = job.reader.columns + axis * BLOCK
    cdef double origin = job.origin[axis], step = job.step[axis]
    cdef Py_ssize_t row
    for row in range(BLOCK):
        column[row] = (column[row] - origin) / step


cdef void bound_differences "bound_differences"(void* untyped) noexcept nogil:
    """Entry (i, j) of the results, j < i, gets the maxima of u_i − u_j, and (j, i) the minima."""
    cdef Pass* job = <Pass*>untyped
    cdef Py_ssize_t width = job.reader.d + 1, row, i, j
    cdef double differences[BLOCK]
    cdef const double* u = job.reader.columns
    while next_block(&job.reader):
        for i in range(1, width):
            _to_lattice(job, i - 1)
            keep_extremes(
                u + (i - 1) * BLOCK, job.results + i * LANES, job.results + i * width * LANES
            )
            for j in range(1, i):
                for row in range(BLOCK):
                    differences[row] = u[(i - 1) * BLOCK + row] - u[(j - 1) * BLOCK + row]
                keep_extremes(
                    differences,
                    job.results + (j * width + i) * LANES,
                    job.results + (i * width + j) * LANES,
                )


def difference_bounds(table, const double[::1] origin, const double[::1] step):
    """The largest u_i − u_j over the rows, (d + 1, d + 1), with u_0 = 0."""
    cdef Pass job
    _memory = open_rows(&job.reader, table, None)
    is_upper = ~np.tri(job.reader.d + 1, dtype=bool)
    extremes = np.where(is_upper, INFINITY, -INFINITY)[:, :, None].repeat(LANES, axis=2)
    cdef double[:, :, ::1] results = extremes
    job.origin, job.step, job.results = &origin[0], &step[0], &results[0, 0, 0]
    with nogil:
        widest_bound_differences(&job)
    bounds = np.where(is_upper, -extremes.min(axis=2), extremes.max(axis=2))
    np.fill_diagonal(bounds, 0)
    return bounds


cdef void measure_misfit "measure_misfit"(void* untyped) noexcept nogil:
    """The loop of `misfit`."""
    cdef Pass* job = <Pass*>untyped
    cdef Py_ssize_t row, axis, worse
    cdef double* u
    cdef double worst, whole = WHOLE
    while next_block(&job.reader):
        for axis in range(job.reader.d):
            _to_lattice(job, axis)
            u, worst, worse = job.reader.columns + axis * BLOCK, job.results[axis], 0
            for row in range(BLOCK):
                u[row] = fabs(u[row] - ((u[row] + whole) - whole))
                worse += u[row] > worst
            for row in range(job.reader.count if worse else 0):
                if u[row] > job.results[axis]:
                    job.results[axis], job.where[axis] = u[row], job.reader.start + row


def misfit(table, const double[::1] origin, const double[::1] step):
    """For each axis, the largest distance from a lattice coordinate to an integer, and its row."""
    cdef Pass job
    _memory = open_rows(&job.reader, table, None)
    cdef double[::1] worst = np.zeros(job.reader.d)
    cdef Py_ssize_t[::1] where = np.zeros(job.reader.d, np.intp)
    job.origin, job.step, job.results, job.where = &origin[0], &step[0], &worst[0], &where[0]
    with nogil:
        widest_measure_misfit(&job)
    return np.asarray(worst), np.asarray(where)
