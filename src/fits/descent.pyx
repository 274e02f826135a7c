"""The steps of BFGS on the heights of a log-concave tent. mtp2core/_solvers/descent.py starts them.

All work that grows with the poles is done without the GIL, unless a hull is built from nothing.
"""

cimport cython
from libc.math cimport INFINITY, log
from libc.stdint cimport int32_t

from mtp2core._kernels.cholesky cimport Cholesky
from mtp2core._kernels.flips cimport KineticTriangulation
from mtp2core._kernels.integral cimport accumulate

import numpy as np

cdef enum:
    MAX_PROBES = 20  # in one line search
    MAX_FAILURES = 6  # in a row that count: the mesh rests for at most 2⁶ probes

cdef double DECREASE = 1e-4, CURVATURE = 0.9  # the usual constants of the Wolfe conditions
cdef double LEAST_GAIN = 1e-15  # nats; any less would be lost in rounding
cdef double FIRST_LENGTH = 0.5, GROWTH = 1.3  # a search first tries the last one's step, grown


cdef inline double dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """In four sums, which the compiler may not choose by itself."""
    cdef double first = 0, second = 0, third = 0, fourth = 0
    cdef Py_ssize_t i
    for i in range(n // 4):
        first += a[4 * i] * b[4 * i]
        second += a[4 * i + 1] * b[4 * i + 1]
        third += a[4 * i + 2] * b[4 * i + 2]
        fourth += a[4 * i + 3] * b[4 * i + 3]
    for i in range(n - n % 4, n):
        first += a[i] * b[i]
    return (first + second) + (third + fourth)


@cython.final
cdef class Probe:
    """One evaluation of the objective: the `loss`, which is minus the tent's log-likelihood.

    Attributes
    ----------
    heights : (N,)
        Shifted to give a mass of 1.
    loads : (N,)
        The rows' weights, spread over the poles by their barycentric coordinates.
    slope : (N,)
        The gradient of the loss: each pole's part of the mass, less its load.
    """

    cdef readonly double loss
    cdef double[:, ::1] vectors

    def __init__(self, Py_ssize_t n):
        self.vectors = np.empty((3, n))

    @property
    def heights(self):
        return self.vectors.base[0]

    @property
    def slope(self):
        return self.vectors.base[1]

    @property
    def loads(self):
        return self.vectors.base[2]

    cdef void score(self, double log_mass, double mass) noexcept nogil:
        """Finish a probe that holds heights, loads, and the mass's gradient in place of a slope."""
        cdef Py_ssize_t i, n = self.vectors.shape[1]
        for i in range(n):
            self.vectors[0, i] -= log_mass
            self.vectors[1, i] = self.vectors[1, i] / mass - self.vectors[2, i]
        self.loss = -dot(&self.vectors[0, 0], &self.vectors[2, 0], n)


@cython.final
cdef class Objective:
    """Probes tents on fixed poles, by mending the last one's triangulation where it can.

    Parameters
    ----------
    mesh : KineticTriangulation or None
        Over the whitened poles. A volume there is exp(−`log_scale`) times the true one.
    rows : (m, d) or None
        Whitened likewise, or None if they are the poles.
    rebuild
        Takes heights, and whether loads are wanted. Returns a `RegularTriangulation`, and the
        loads or None.

    Attributes
    ----------
    convex
        Whether each pole's load is its own weight, even under the tent.
    """

    cdef public bint convex
    cdef KineticTriangulation mesh
    cdef const double[:, ::1] rows
    cdef const double[::1] weights
    cdef int[::1] homes
    cdef double log_scale
    cdef object rebuild, rebuilt
    cdef int failures, rest

    def __init__(self, KineticTriangulation mesh, double log_scale, rows, weights, rebuild):
        self.mesh, self.log_scale, self.weights, self.rebuild = mesh, log_scale, weights, rebuild
        self.rows, self.homes = rows, None
        if mesh is not None and rows is None:
            self.rows = mesh.points
        elif mesh is not None:
            self.homes = np.full(len(rows), -1, np.int32)
        if mesh is not None and (self.rows.shape[0], self.rows.shape[1]) != (len(weights), mesh.d):
            raise ValueError("the rows must match the weights and the mesh")

    @property
    def simplices(self):
        """Those of the latest probe."""
        return self.mesh.simplices if self.rebuilt is None else self.rebuilt

    cpdef Probe probe(self, const double[::1] heights):
        """Evaluate the loss and its gradient at (N,) heights."""
        cdef Probe probe = Probe(heights.shape[0])
        cdef bint mended = False
        if self.convex and heights.shape[0] != self.weights.shape[0]:
            raise ValueError("a convex objective needs one weight a pole")
        if self.mesh is not None and self.mesh.is_sound:
            if heights.shape[0] != self.mesh.points.shape[0]:
                raise ValueError("one height a pole is needed")
            with nogil:
                mended = self.mend(heights, probe)
            if mended:
                self.rebuilt, self.failures = None, 0
                return probe
            self.fail()

        tent, loads = self.rebuild(np.asarray(heights), not self.convex)
        loads = self.weights if self.convex else loads
        probe.vectors.base[:] = tent.heights, tent.masses, loads
        probe.score(0, 1)
        self.rebuilt = tent.simplices
        if self.rest:
            self.rest -= 1
        elif self.mesh is not None and not self.mesh.adopt(tent.simplices, heights):
            self.fail()
        return probe

    cdef void fail(self) noexcept:
        """After each further failure in a row, the mesh is left alone for twice as long."""
        self.mesh.is_sound = False
        self.rest = (1 << self.failures) - 1
        self.failures = min(self.failures + 1, MAX_FAILURES)

    cdef bint mend(self, const double[::1] heights, Probe probe) noexcept nogil:
        """Fill in the probe by flipping the mesh to these heights. False if the flips fail."""
        cdef Py_ssize_t i, n = heights.shape[0]
        cdef double* lowered = &probe.vectors[0, 0]
        cdef double* gradient = &probe.vectors[1, 0]
        cdef double* loads = &probe.vectors[2, 0]
        cdef int* homes = NULL if self.homes is None else &self.homes[0]
        cdef double mass, top = -INFINITY
        if not self.mesh.move(&heights[0]):
            return False
        if self.convex:
            for i in range(n):
                loads[i] = self.weights[i]
        elif not self.mesh.spread(self.rows, &self.weights[0], homes, loads):
            return False

        for i in range(n):
            top = max(top, heights[i])
        for i in range(n):
            lowered[i], gradient[i] = heights[i] - top, 0
        mass = accumulate(
            self.mesh.used,
            self.mesh.d + 1,
            <const int32_t*>&self.mesh.corners[0, 0],
            &self.mesh.sizes[0],
            NULL,
            lowered,
            NULL,
            gradient,
            NULL,
            -1,
        )
        probe.score(log(mass) + self.log_scale, mass)
        return True


@cython.final
cdef class QuasiNewton:
    """BFGS: at most `steps` steps from `heights`. Each probe is shown to `observe`, if not None.

    The inverse Hessian is that of the factorised matrix, plus a term s vᵀ + v sᵀ for each step s.
    The line search doubles and bisects, as in Lewis and Overton (2013).

    Attributes
    ----------
    here : Probe
        The best so far.
    """

    cdef readonly Probe here
    cdef Objective objective
    cdef Cholesky factor
    cdef object observe
    cdef double[:, :, ::1] terms
    cdef double[::1] direction, trial
    cdef Py_ssize_t n, count
    cdef double length

    def __init__(
        self, Objective objective not None, Cholesky factor not None, heights, int steps, observe
    ):
        self.objective, self.factor, self.observe = objective, factor, observe
        self.n, self.length = len(heights), FIRST_LENGTH
        self.terms = np.empty((steps, 2, self.n))
        self.trial = np.array(heights, dtype=float)
        self.here = self.probe()
        direction = -self.here.slope
        factor.divide(direction)
        self.direction = direction

    def step(self):
        """Move to a probe that meets the weak Wolfe conditions, or else to the best one found.

        Returns whether another step may follow.
        """
        cdef Probe there, start = self.here
        cdef const double* direction = &self.direction[0]
        cdef double rate = dot(&start.vectors[1, 0], direction, self.n)
        cdef double length = min(GROWTH * self.length, 1.0), too_short = 0, too_long = INFINITY
        cdef Py_ssize_t i
        for _ in range(MAX_PROBES if self.count < self.terms.shape[0] else 0):
            if not -rate * length > LEAST_GAIN:
                break
            for i in range(self.n):
                self.trial[i] = start.vectors[0, i] + length * direction[i]
            there = self.probe()
            if not there.loss <= start.loss + DECREASE * length * rate:
                too_long = length
            elif dot(&there.vectors[1, 0], direction, self.n) < CURVATURE * rate:
                self.here, too_short = there, length
            else:
                self.here, self.length = there, length
                with nogil:
                    self.learn(&start.vectors[1, 0], &there.vectors[1, 0])
                return True
            length = (too_short + too_long) / 2 if too_long < INFINITY else 2 * length
        return False

    cdef Probe probe(self):
        """Evaluate the heights in `trial`."""
        cdef Probe found = self.objective.probe(self.trial)
        if self.observe is not None:
            self.observe(found)
        return found

    cdef void learn(self, const double* old_slope, const double* slope) noexcept nogil:
        """The BFGS update for the last step and change in slope, and then the next direction."""
        cdef Py_ssize_t i, n = self.n
        cdef double* step = &self.terms[self.count, 0, 0]
        cdef double* partner = &self.terms[self.count, 1, 0]
        cdef double* direction = &self.direction[0]
        cdef double* image = &self.trial[0]
        cdef double curvature = 0, stretch = 0
        for i in range(n):
            image[i] = slope[i]
        self.factor.solve(image)
        for i in range(self.count):
            self.add_term(i, slope, image)

        # The old slope's image was minus the direction, so the change's image is this sum.
        for i in range(n):
            step[i], partner[i] = self.length * direction[i], image[i] + direction[i]
            curvature += (slope[i] - old_slope[i]) * step[i]
            stretch += (slope[i] - old_slope[i]) * partner[i]
        for i in range(n):
            partner[i] = ((1 + stretch / curvature) / 2 * step[i] - partner[i]) / curvature
        self.add_term(self.count, slope, image)
        self.count += 1
        for i in range(n):
            direction[i] = -image[i]

    cdef void add_term(self, Py_ssize_t term, const double* vector, double* image) noexcept nogil:
        """Add (s vᵀ + v sᵀ) · vector to `image`, for the s and v of one step."""
        cdef const double* step = &self.terms[term, 0, 0]
        cdef const double* partner = &self.terms[term, 1, 0]
        cdef double along = dot(partner, vector, self.n), across = dot(step, vector, self.n)
        cdef Py_ssize_t i
        for i in range(self.n):
            image[i] += along * step[i] + across * partner[i]


def springs(
    const int[:, ::1] poles, const double[:, ::1] coefficients, const double[::1] stiffness, int n
):
    """The Hessian of Σ stiffness · (coefficients · heights[poles])² / 2, over `n` heights.

    Returns (P, 2) positions i ≤ j, each once, and their (P,) entries.
    """
    cdef Py_ssize_t count = poles.shape[0], width = poles.shape[1], spring, i, j, place, used = 0
    cdef Py_ssize_t room = min(count * width * (width + 1) // 2, <Py_ssize_t>n * (n + 1) // 2)
    pair_array, entry_array = np.empty((room, 2), np.int32), np.empty(room)
    cdef int[:, ::1] pairs = pair_array
    cdef double[::1] entries = entry_array
    cdef Py_ssize_t[::1] starts = np.zeros(n + 2, np.intp)  # of each pole's `places` in `poles`
    cdef Py_ssize_t[:, ::1] places = np.empty((count * width, 2), np.intp)
    cdef double[::1] sums = np.zeros(n)  # one row of the Hessian
    cdef int[::1] latest = np.full(n, -1, np.int32)  # the last row with an entry in each column
    cdef Py_ssize_t row_start
    cdef int row, column
    cdef bint is_entry
    cdef double force
    with nogil:
        for spring in range(count):
            for i in range(width):
                starts[poles[spring, i] + 2] += coefficients[spring, i] != 0
        for row in range(n):
            starts[row + 2] += starts[row + 1]
        for spring in range(count):
            for i in range(width):
                if coefficients[spring, i] != 0:
                    place = starts[poles[spring, i] + 1]
                    places[place, 0], places[place, 1] = spring, i
                    starts[poles[spring, i] + 1] += 1
        for row in range(n):
            row_start = used
            for place in range(starts[row], starts[row + 1]):
                spring = places[place, 0]
                force = stiffness[spring] * coefficients[spring, places[place, 1]]
                for j in range(width):
                    column = poles[spring, j]
                    is_entry = (column >= row) & (coefficients[spring, j] != 0)
                    sums[column] += force * coefficients[spring, j]
                    if is_entry & (latest[column] != row):
                        pairs[used, 0], pairs[used, 1], latest[column] = row, column, row
                        used += 1
            for i in range(row_start, used):
                entries[i] = sums[pairs[i, 1]]
                sums[pairs[i, 1]] = 0
    return pair_array[:used], entry_array[:used]
