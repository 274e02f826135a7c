"""One step of a primal-dual interior-point method for min I(y) − w·y subject to A y = s ≥ 0.

With multipliers λ, gradient g and Hessian H of I, a direction solves

    H Δy − Aᵀ Δλ = w + Aᵀλ − g,   A Δy − Δs + δ Δλ = s − A y,   s Δλ + λ Δs = target,

which reduces to one system in H + Aᵀ D A with D = λ / (s + δλ). The proximal term δ keeps D
from drowning H in rounding, and vanishes from the solution as the steps shrink.

Among thousands of constraints, a few always block the step early. So the step does not wait for
them: they overshoot, are put back inside one by one, and leave small residuals for the next step.
The passes over the constraints are in constraints.h. Nothing allocates after construction.
"""

import numpy as np

from libc.math cimport fabs
from libc.string cimport memcpy, memset

from mtp2core._kernels.cholesky cimport Cholesky

ctypedef void* (*Pass)(void*) noexcept nogil

cdef extern from "constraints.h" nogil:
    ctypedef struct constraint_pass:
        Py_ssize_t first, last
        const Py_ssize_t* entry_start
        const Py_ssize_t* slot_start
        const int* poles
        const int* slots
        const double* coefficients
        const double* centring
        double* slack
        double* multipliers
        double* residual
        double* proximal
        double* inverse
        double* d_slack
        double* d_multipliers
        double* push
        const double* x
        double give, goal, primal, dual
        double* forces
        double* matrix
        double[3] sums
        double[2] most
    ctypedef struct constraint_routines:
        int lanes
        Pass measure, assemble, follow, correct, move
    const constraint_routines* pick_constraint_routines(int lanes)

cdef extern from "halves.h" nogil:
    void run_halves(Pass work, void* first, void* second, bint threaded)

cdef double STIFFNESS = 1e12  # the most that D may exceed the curvature at a constraint's poles
cdef double STIFFENING = 0.1  # of δ, after each step that is held back by its give alone
cdef double TO_BOUNDARY = 0.98  # share of the longest feasible step that a cautious one takes
cdef double DUAL_OVERSHOOT = 0.7  # share of the step that the multipliers go past the longest
cdef double RISE = 2  # nats a step; exp outruns its quadratic model beyond this
cdef double FALL = 10  # times the rise that is allowed; a pole that falls further is slow to return
cdef double DAMPING = 0.1  # alone, it would hold a pole's step to ten times the rise allowed
cdef double TAIL = 6  # nats under the top; a deeper pole may also rise by half the excess
cdef double LEAST_STEP = 0.15  # share of the longest step; poles that rise faster are held back
cdef double LAG = 0.15  # the least goal, as a share of the gain that deep tails still promise


cdef class Slices:
    """CSR constraints in the layout of constraints.h.

    The last slice is filled up with copies of the last constraint, which change no solution.
    `entries` lists the Hessian's `pairs`, and then the matrix entry of each of `slots`.
    """

    cdef const constraint_routines* routines
    cdef Py_ssize_t[::1] entry_start, slot_start
    cdef int[::1] poles
    cdef double[::1] coefficients
    cdef readonly Py_ssize_t size  # constraints, with the copies
    cdef readonly object entries

    def __init__(self, constraints, const int[:, ::1] pairs, int lanes=8):
        self.routines = pick_constraint_routines(lanes)
        lanes = self.routines.lanes
        cdef const int[::1] indptr = constraints.indptr, indices = constraints.indices
        cdef const double[::1] data = constraints.data
        cdef Py_ssize_t last = indptr.shape[0] - 2, count = (last + lanes) // lanes
        cdef Py_ssize_t i, source, width, length, a, b, place
        cdef int lane
        self.size = count * lanes
        self.entry_start, self.slot_start = np.zeros((2, count + 1), np.intp)
        for i in range(count):
            width = 0
            for source in range(i * lanes, min((i + 1) * lanes, last + 1)):
                width = max(width, indptr[source + 1] - indptr[source])
            self.entry_start[i + 1] = self.entry_start[i] + width
            self.slot_start[i + 1] = self.slot_start[i] + width * (width - 1) // 2

        self.poles = np.zeros(lanes * self.entry_start[count] + 1, np.int32)
        self.coefficients = np.zeros(self.poles.shape[0])
        self.entries = np.empty((pairs.shape[0] + lanes * self.slot_start[count], 2), np.int32)
        cdef int[:, ::1] entries = self.entries
        cdef int* poles
        with nogil:
            memcpy(&entries[0, 0], &pairs[0, 0], 2 * pairs.shape[0] * sizeof(int))
            for i in range(count):
                width = self.entry_start[i + 1] - self.entry_start[i]
                poles = &self.poles[lanes * self.entry_start[i]]
                for lane in range(lanes):
                    source = min(i * lanes + lane, last)
                    length = indptr[source + 1] - indptr[source]
                    for a in range(width if length else 0):
                        poles[a * lanes + lane] = indices[indptr[source] + min(a, length - 1)]
                    # A pole that is listed twice gets both coefficients in its first place.
                    for a in range(length):
                        b = 0
                        while poles[b * lanes + lane] != poles[a * lanes + lane]:
                            b += 1
                        place = (self.entry_start[i] + b) * lanes + lane
                        self.coefficients[place] += data[indptr[source] + a]
                place = pairs.shape[0] + lanes * self.slot_start[i]
                for a in range(width):
                    for b in range(a):
                        for lane in range(lanes):
                            entries[place + lane, 0] = poles[a * lanes + lane]
                            entries[place + lane, 1] = poles[b * lanes + lane]
                        place += lanes


cdef class InteriorPoint:
    """The iterate. The caller refreshes `gradient` and `hessian` in place before each `measure`.

    `slack`, `multipliers` and `centring` cover the copies in `slices` too. `slots` places each of
    its `entries` among the factor's `n_values`.
    """

    cdef Cholesky factor
    cdef Slices slices
    cdef const constraint_routines* routines
    cdef constraint_pass passes
    cdef const int[::1] slots
    cdef const double[::1] weights, gradient, hessian, centring
    cdef double[::1] heights, slack, multipliers
    cdef double[::1] dual_residual, allowed_rise, softness, step
    cdef double[::1] matrix, second_forces, second_matrix
    cdef double[:, ::1] constraint_work
    cdef Py_ssize_t n_poles
    cdef readonly double complementarity, primal_error, dual_error, likelihood
    cdef double depth, unsettled

    def __init__(
        self, Cholesky factor, Slices slices, slots, Py_ssize_t n_values, weights, gradient,
        hessian, heights, slack, multipliers, centring, double depth,
    ):
        self.factor = factor
        self.slices = slices
        self.routines = slices.routines
        self.slots = slots
        self.weights = weights
        self.gradient = gradient
        self.hessian = hessian
        self.heights = heights
        self.slack = slack
        self.multipliers = multipliers
        self.centring = centring
        self.depth = depth
        self.n_poles = len(heights)
        self.dual_residual, self.allowed_rise, self.softness, self.step = np.empty(
            (4, self.n_poles)
        )
        self.matrix = np.empty(n_values)
        self.second_forces = np.zeros(self.n_poles if factor.halved else 1)
        self.second_matrix = np.zeros(n_values if factor.halved else 1)

        cdef double[:, ::1] work = np.empty((6, slices.size + 4))
        cdef constraint_pass* passes = &self.passes
        self.constraint_work = work
        passes.last = slices.entry_start.shape[0] - 1
        passes.entry_start = &slices.entry_start[0]
        passes.slot_start = &slices.slot_start[0]
        passes.poles = &slices.poles[0]
        passes.coefficients = &slices.coefficients[0]
        if slices.size:
            passes.slots = &self.slots[0] + self.hessian.shape[0]
            passes.centring = &self.centring[0]
            passes.slack = &self.slack[0]
            passes.multipliers = &self.multipliers[0]
        passes.residual = &work[0, 0]
        passes.proximal = &work[1, 0]
        passes.inverse = &work[2, 0]
        passes.d_slack = &work[3, 0]
        passes.d_multipliers = &work[4, 0]
        passes.push = &work[5, 0]
        passes.matrix = &self.matrix[0]
        passes.give = 1

    cdef void run(self, Pass work, const double* x, double* forces) noexcept nogil:
        """One pass over the constraints. A large problem's is halved, however many threads run."""
        cdef constraint_pass* whole = &self.passes
        whole.x = x
        whole.forces = forces
        if not self.factor.halved:
            work(whole)
            return
        cdef constraint_pass first = whole[0], second = whole[0]
        cdef int i
        first.last = second.first = whole.last // 2
        second.forces = &self.second_forces[0]
        second.matrix = &self.second_matrix[0]
        run_halves(work, &first, &second, self.factor.threaded)
        for i in range(3):
            whole.sums[i] = first.sums[i] + second.sums[i]
        for i in range(2):
            whole.most[i] = max(first.most[i], second.most[i])
        if forces != NULL:
            transfer(second.forces, forces, self.n_poles)
        if work == self.routines.assemble:
            transfer(second.matrix, whole.matrix, self.matrix.shape[0])

    def measure(self):
        """Find the residuals, and about what each condition costs the certificate, in nats.

        A dual residual that is small beside the pole's curvature costs its square; any other is
        charged at `depth`.
        """
        cdef Py_ssize_t i
        cdef double residual, below, products, primal, dual = 0, top = self.heights[0]
        cdef double likelihood = 0, unsettled = 0
        cdef double* matrix = &self.matrix[0]
        with nogil:
            memset(matrix, 0, self.matrix.shape[0] * sizeof(double))
            for i in range(self.hessian.shape[0]):
                matrix[self.slots[i]] += self.hessian[i]
            for i in range(self.n_poles):
                self.dual_residual[i] = self.weights[i] - self.gradient[i]
                top = max(top, self.heights[i])
            self.run(self.routines.measure, &self.heights[0], &self.dual_residual[0])
            products = self.passes.sums[0]
            primal = self.passes.sums[1]
            for i in range(self.n_poles):
                residual = fabs(self.dual_residual[i])
                if 4 * residual < matrix[i]:
                    dual += 2 * residual * residual / matrix[i]
                else:
                    dual += self.depth * residual
                below = top - self.heights[i]
                likelihood += self.weights[i] * self.heights[i]
                unsettled += self.dual_residual[i] * below
                self.allowed_rise[i] = RISE + 0.5 * max(0, below - TAIL)
                # Where exp has no curvature left to stop a pole, a damping term stands in for it.
                if 4 * residual >= matrix[i]:
                    matrix[i] += DAMPING * residual / self.allowed_rise[i]
                self.softness[i] = max(1, below / 10) / (
                    STIFFNESS * (self.gradient[i] + self.weights[i]) + 1e-100
                )
        # Multipliers grow by violation / δ a step: too slowly if heavy poles pull on an empty tail.
        if primal > 2 * (products + dual) and primal > 0.5 * self.primal_error:
            self.passes.give *= STIFFENING
        self.likelihood = likelihood
        self.unsettled = fabs(unsettled)
        self.complementarity = products
        self.primal_error = primal
        self.dual_error = dual

    cdef void add_forces(self, Pass work, const double* x) noexcept nogil:
        """Make the step's right-hand side: the dual residual, and the forces of a pass."""
        memcpy(&self.step[0], &self.dual_residual[0], self.n_poles * sizeof(double))
        self.run(work, x, &self.step[0])

    cdef (double, double) find_step(self) noexcept nogil:
        """Solve for the step. Returns the shares of it, up to 1, that keep s and λ positive."""
        self.factor.solve(&self.step[0])
        self.run(self.routines.follow, &self.step[0], NULL)
        return 1 / max(1, self.passes.most[0]), 1 / max(1, self.passes.most[1])

    def advance(self, double least, bint cautious):
        """Take one step from the measured iterate, aiming no lower than `least` nats.

        A `cautious` step stops short of the boundary.
        """
        cdef constraint_pass* passes = &self.passes
        cdef Py_ssize_t i
        cdef double primal, dual, change, left, length
        # While a deep tail is still on its way, the barrier must not run ahead of it.
        least = max(least, min(self.complementarity, LAG * self.unsettled))
        with nogil:
            # The predictor aims at no complementarity at all.
            self.add_forces(self.routines.assemble, &self.softness[0])
            self.factor.factor(&self.matrix[0])
            primal, dual = self.find_step()

            # Mehrotra's corrector aims the lower, the further the predictor got.
            change = primal * passes.sums[0] + dual * (passes.sums[1] + primal * passes.sums[2])
            left = min(1, 1 + change / self.complementarity)
            passes.goal = max(least, self.complementarity * left * left * left)
            self.add_forces(self.routines.correct, NULL)
            primal, dual = self.find_step()

            length = TO_BOUNDARY * primal if cautious else 1
            for i in range(self.n_poles):
                change = max(self.step[i], -self.step[i] / FALL)
                if length * change > self.allowed_rise[i]:
                    length = self.allowed_rise[i] / change
            if not cautious:
                length = max(length, LEAST_STEP * primal)
            for i in range(self.n_poles):
                change = min(length * self.step[i], self.allowed_rise[i])
                self.heights[i] += max(change, -FALL * self.allowed_rise[i])
            passes.primal = length
            passes.dual = TO_BOUNDARY * dual if cautious else min(1, dual + DUAL_OVERSHOOT)
            if cautious:
                passes.goal = 0
            self.run(self.routines.move, NULL, NULL)


cdef void transfer(double* source, double* target, Py_ssize_t size) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(size):
        target[i] += source[i]
        source[i] = 0
