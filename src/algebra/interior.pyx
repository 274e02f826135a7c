"""The steps of a primal-dual interior-point method for min I(y) − w·y subject to A y = s ≥ 0.

With multipliers λ, gradient g and Hessian H of I, a direction solves

    H Δy − Aᵀ Δλ = w + Aᵀλ − g,   A Δy − Δs + δ Δλ = s − A y,   s Δλ + λ Δs = target,

which reduces to one system in H + Aᵀ D A with D = λ / (s + δλ). The proximal term δ keeps D from
drowning H in rounding, and vanishes from the solution as the steps shrink. The target follows
Mehrotra, SIAM J. Optim. 2 (1992). A step aims at a *goal* for the complementarity s·λ, in nats, of
which constraint i is to have the fraction `centring[i]`.

Among thousands of constraints, a few always block the step early. So the step does not wait for
them: they overshoot, are put back inside one by one, and leave small residuals for the next step.
Likewise, a pole that would move too far for exp's quadratic model is held back alone. The passes
over the constraints are in constraints.h. Nothing allocates after construction.
"""

import numpy as np

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, log, sqrt
from libc.string cimport memcpy, memset

from mtp2core._kernels.cholesky cimport Cholesky
from mtp2core._kernels.integral cimport Integrator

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

cdef double MAX_STIFFNESS = 1e12  # the most that D may exceed the curvature at a constraint's poles
cdef double STIFFENING = 0.1  # of δ, after each step that is held back by its give alone
cdef double TO_BOUNDARY = 0.98  # of the longest feasible step: what a cautious step takes
cdef double DUAL_OVERSHOOT = 0.7  # of the step: how far the multipliers go past the longest
cdef double RISE = 2  # nats a step; exp outruns its quadratic model beyond this
cdef double FALL = 10  # times the rise that is allowed; a pole that falls further is slow to return
cdef double DAMPING = 0.1  # alone, it would hold a pole's step to ten times the rise allowed
cdef double TAIL = 6  # nats under the top; a deeper pole may also rise by half the excess
cdef double PREDICTOR_GOAL = 0.15  # fraction of the complementarity; about what a good step leaves
cdef double CORRECTOR_GOAL = 0.6  # fraction of Mehrotra's goal
cdef double LAG = 0.15  # the least goal, over the gain that deep tails still promise

# The start, fitted to the fewest steps over planar meshes. The first two are per nat of movement.
cdef double START_BLEND = 1.5  # the interior point's fraction of the heights
cdef double START_SLACK = 0.4  # of the interior point's mean slack: added to each slack
cdef double LEAST_CENTRING = 1e-3  # fraction of the mean; keeps that of empty tails from underflow
cdef double LIGHT = 1e-3  # of the mean load; a lighter pole limits its constraints' centring


cdef int[::1] by_length(const int[::1] indptr):
    """The rows of a CSR matrix, shortest first, and otherwise as they come."""
    cdef int row, length, longest = 0, count = indptr.shape[0] - 1
    for row in range(count):
        longest = max(longest, indptr[row + 1] - indptr[row])
    cdef int[::1] order = np.empty(count, np.int32), starts = np.zeros(longest + 2, np.int32)
    with nogil:
        for row in range(count):
            starts[indptr[row + 1] - indptr[row] + 1] += 1
        for length in range(longest):
            starts[length + 1] += starts[length]
        for row in range(count):
            length = indptr[row + 1] - indptr[row]
            order[starts[length]] = row
            starts[length] += 1
    return order


cdef class Slices:
    """CSR constraints in the layout of constraints.h.

    They are taken in `order` of length, so that slices need little padding. The last slice is
    filled up with copies of the last constraint, which change no solution.
    `entries` lists the Hessian's `pairs`, and then the matrix entry of each of `slots`.
    """

    cdef const constraint_routines* routines
    cdef Py_ssize_t[::1] entry_start, slot_start
    cdef int[::1] order, poles
    cdef double[::1] coefficients
    cdef Py_ssize_t count  # constraints
    cdef Py_ssize_t size  # with the copies
    cdef readonly object entries

    def __init__(self, constraints, const int[:, ::1] pairs, int lanes=8):
        self.routines = pick_constraint_routines(lanes)
        lanes = self.routines.lanes
        cdef const int[::1] indptr = constraints.indptr, indices = constraints.indices
        cdef const double[::1] data = constraints.data
        cdef Py_ssize_t last = indptr.shape[0] - 2, count = (last + lanes) // lanes
        cdef Py_ssize_t i, source, width, length, a, b, place
        cdef int lane
        self.count = last + 1
        self.size = count * lanes
        self.entry_start, self.slot_start = np.zeros((2, count + 1), np.intp)
        self.order = by_length(indptr)
        for i in range(count):
            source = self.order[min((i + 1) * lanes - 1, last)]
            width = indptr[source + 1] - indptr[source]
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
                    source = self.order[min(i * lanes + lane, last)]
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

    cdef void multiply(self, const double* x, bint absolute, double* result) noexcept nogil:
        """A x, or else |A| x."""
        cdef int lanes = self.routines.lanes, lane
        cdef Py_ssize_t i, entry, place
        cdef double coefficient
        memset(result, 0, self.size * sizeof(double))
        for i in range(self.entry_start.shape[0] - 1):
            for entry in range(self.entry_start[i], self.entry_start[i + 1]):
                for lane in range(lanes):
                    place = entry * lanes + lane
                    coefficient = self.coefficients[place]
                    coefficient = fabs(coefficient) if absolute else coefficient
                    result[i * lanes + lane] += coefficient * x[self.poles[place]]

    cdef void lower(self, const double* x, double* result) noexcept nogil:
        """Lower each constraint's `result` to the least x among its poles."""
        cdef int lanes = self.routines.lanes, lane
        cdef Py_ssize_t i, entry
        for i in range(self.entry_start.shape[0] - 1):
            for entry in range(self.entry_start[i], self.entry_start[i + 1]):
                for lane in range(lanes):
                    result[i * lanes + lane] = min(
                        result[i * lanes + lane], x[self.poles[entry * lanes + lane]]
                    )


cdef class InteriorPoint:
    """The iterate (y, s, λ). `begin` and `advance` update it, and then these attributes.

    `slots` places each of the `entries` of `slices` among the factor's `n_values`. Each step solves
    with its factor once, and once more for each of the `correctors`.

    Attributes
    ----------
    objective
        I(y) − w·y.
    error
        About the nats that the certificate would charge, if its range of heights is `depth`.
    """

    cdef Cholesky factor
    cdef Slices slices
    cdef Integrator integral
    cdef const constraint_routines* routines
    cdef constraint_pass passes
    cdef const int[::1] slots
    cdef const double[::1] weights
    cdef double[::1] heights, gradient, hessian, slack, multipliers, centring
    cdef double[::1] kept_heights, kept_multipliers
    cdef double[::1] dual_residual, allowed_rise, softness, step
    cdef double[::1] matrix, second_forces, second_matrix
    cdef double[:, ::1] constraint_work
    cdef Py_ssize_t n_poles
    cdef int correctors
    cdef readonly double objective, error
    cdef double complementarity, primal_error, depth, unsettled

    def __init__(
        self, Cholesky factor, Slices slices, slots, Py_ssize_t n_values, Integrator integral,
        weights, double depth, int correctors,
    ):
        self.factor = factor
        self.slices = slices
        self.integral = integral
        self.routines = slices.routines
        self.slots = slots
        self.weights = weights
        self.depth = depth
        self.correctors = correctors
        self.n_poles = len(weights)
        cdef double[:, ::1] pole_work = np.empty((7, self.n_poles))
        self.heights, self.kept_heights, self.gradient = pole_work[0], pole_work[1], pole_work[2]
        self.dual_residual, self.allowed_rise = pole_work[3], pole_work[4]
        self.softness, self.step = pole_work[5], pole_work[6]
        self.hessian = np.empty(integral.n_pairs)
        self.matrix = np.empty(n_values)
        self.second_forces = np.zeros(self.n_poles if factor.halved else 1)
        self.second_matrix = np.zeros(n_values if factor.halved else 1)

        cdef double[:, ::1] work = np.empty((10, slices.size + 4))
        cdef constraint_pass* passes = &self.passes
        self.constraint_work = work
        self.slack, self.multipliers, self.centring = work[6], work[7], work[8]
        self.kept_multipliers = work[9]
        passes.last = slices.entry_start.shape[0] - 1
        passes.entry_start = &slices.entry_start[0]
        passes.slot_start = &slices.slot_start[0]
        passes.poles = &slices.poles[0]
        passes.coefficients = &slices.coefficients[0]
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

    def begin(self, const double[::1] start, const double[::1] interior_point, double movement):
        """Start near the heights `start`, which are expected to move by `movement` nats."""
        if not start.shape[0] == interior_point.shape[0] == self.n_poles:
            raise ValueError(f"the start and the interior point must have shape ({self.n_poles},)")
        cdef double* heights = &self.heights[0]
        cdef double fraction = min(START_BLEND * movement, 1), top = -INFINITY, mass
        cdef Py_ssize_t i
        with nogil:
            for i in range(self.n_poles):
                heights[i] = start[i] + fraction * (interior_point[i] - start[i])
                top = max(top, heights[i])
            for i in range(self.n_poles):
                heights[i] -= top

            # Normalising the heights scales the derivatives.
            mass = self.integral.evaluate(heights, &self.gradient[0], &self.hessian[0])
            top = log(mass)
            for i in range(self.n_poles):
                heights[i] -= top
                self.gradient[i] /= mass
            for i in range(self.hessian.shape[0]):
                self.hessian[i] /= mass

            if self.slices.size:
                self.distribute_centring()
                self.go_inside(&interior_point[0], movement)
            self.measure(1)
            self.copy_iterate()

    cdef void distribute_centring(self) noexcept nogil:
        """Constraints share the complementarity by the mass under them, so tails waste no steps."""
        cdef Py_ssize_t i, size = self.slices.size
        cdef double* centring = &self.centring[0]
        cdef double* loads = &self.step[0]
        cdef double mean, total, least_weight = INFINITY, least_load = INFINITY
        for i in range(self.n_poles):
            loads[i] = self.gradient[i] + self.weights[i]
            if self.weights[i] > 0:
                least_weight = min(least_weight, self.weights[i])
        self.slices.multiply(loads, True, centring)
        for i in range(size):
            centring[i] = sqrt(sqrt(sqrt(centring[i])))
        mean = sum_of(centring, size) / size
        for i in range(size):
            centring[i] = (centring[i] / mean + LEAST_CENTRING) / (1 + LEAST_CENTRING)

        # The barrier presses a corner of weight w down to a depth of its centring / w, where the
        # estimate has about 1 / √w. So a constraint gets no more than its lightest pole can bear.
        for i in range(self.n_poles):
            loads[i] = max(loads[i], least_weight) * self.n_poles
            least_load = min(least_load, loads[i])
        if least_load <= LIGHT:
            for i in range(self.n_poles):
                loads[i] = sqrt(loads[i]) / LIGHT
            self.slices.lower(loads, centring)
        total = sum_of(centring, size)
        for i in range(size):
            centring[i] /= total

    cdef void go_inside(self, const double* interior_point, double movement) noexcept nogil:
        """Choose positive slacks, and multipliers that make the complementarity `movement`."""
        cdef Py_ssize_t i, count = self.slices.count
        cdef double* slack = &self.slack[0]
        self.slices.multiply(interior_point, False, slack)
        cdef double margin = START_SLACK * movement * max(sum_of(slack, count) / count, DBL_EPSILON)
        self.slices.multiply(&self.heights[0], False, slack)
        for i in range(self.slices.size):
            slack[i] = max(slack[i], 0) + margin
            self.multipliers[i] = movement * self.centring[i] / slack[i]

    def keep(self):
        """Make this iterate the one that `kept` returns, in place of the start."""
        self.copy_iterate()

    cdef void copy_iterate(self) noexcept nogil:
        """Store the heights and multipliers for `kept`."""
        memcpy(&self.kept_heights[0], &self.heights[0], self.n_poles * sizeof(double))
        memcpy(&self.kept_multipliers[0], &self.multipliers[0], self.slices.size * sizeof(double))

    def kept(self):
        """The heights and multipliers of the kept iterate. A copy's multiplier joins the last."""
        cdef Py_ssize_t i, count = self.slices.count
        result = np.zeros(count)
        cdef double[::1] multipliers = result
        for i in range(self.slices.size):
            multipliers[self.slices.order[min(i, count - 1)]] += self.kept_multipliers[i]
        return np.array(self.kept_heights), result

    def present_heights(self):
        """A copy of the (N,) heights y."""
        return np.array(self.heights)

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

    cdef void measure(self, double mass) noexcept nogil:
        """Find the residuals, and about what each condition costs the certificate, in nats.

        A dual residual that is small beside the pole's curvature costs its square; any other is
        charged at `depth`.
        """
        cdef Py_ssize_t i
        cdef double residual, below, products, primal, dual = 0, top = self.heights[0]
        cdef double likelihood = 0, unsettled = 0
        cdef double* matrix = &self.matrix[0]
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
                MAX_STIFFNESS * (self.gradient[i] + self.weights[i]) + 1e-100
            )
        # Multipliers grow by violation / δ a step: too slowly if heavy poles pull on an empty tail.
        if primal > 2 * (products + dual) and primal > 0.5 * self.primal_error:
            self.passes.give *= STIFFENING
        self.objective = mass - likelihood
        self.error = products + primal + dual
        self.unsettled = fabs(unsettled)
        self.complementarity = products
        self.primal_error = primal

    cdef void add_forces(self, Pass work, const double* x) noexcept nogil:
        """Make the step's right-hand side: the dual residual, and the forces of a pass."""
        memcpy(&self.step[0], &self.dual_residual[0], self.n_poles * sizeof(double))
        self.run(work, x, &self.step[0])

    cdef (double, double) find_step(self) noexcept nogil:
        """Solve for the step. Returns the fractions of it, up to 1, that keep s and λ positive."""
        self.factor.solve(&self.step[0])
        self.run(self.routines.follow, &self.step[0], NULL)
        return 1 / max(1, self.passes.most[0]), 1 / max(1, self.passes.most[1])

    def advance(self, double least, bint cautious):
        """Take one step, aiming no lower than `least` nats.

        A `cautious` step stops short of the boundary, and holds back no pole alone.
        """
        cdef double primal, dual
        with nogil:
            primal, dual = self.find_direction(least)
            self.move(primal, dual, cautious)
            self.measure(
                self.integral.evaluate(&self.heights[0], &self.gradient[0], &self.hessian[0])
            )

    cdef (double, double) find_direction(self, double least) noexcept nogil:
        """Factorise, predict and correct. Returns what the last `find_step` does."""
        cdef constraint_pass* passes = &self.passes
        cdef double primal, dual, change, left
        cdef int _

        # While a deep tail is still on its way, the barrier must not run ahead of it.
        least = max(least, min(self.complementarity, LAG * self.unsettled))
        passes.goal = max(least, PREDICTOR_GOAL * self.complementarity)
        self.add_forces(self.routines.assemble, &self.softness[0])
        self.factor.factor(&self.matrix[0])
        primal, dual = self.find_step()

        # As in Mehrotra's method, the correctors aim the lower, the further the predictor got.
        change = primal * passes.sums[0] + dual * (passes.sums[1] + primal * passes.sums[2])
        left = min(1, 1 + change / self.complementarity)
        passes.goal = max(least, CORRECTOR_GOAL * self.complementarity * left * left * left)
        for _ in range(self.correctors if self.slices.size else 0):
            self.add_forces(self.routines.correct, NULL)
            primal, dual = self.find_step()
        return primal, dual

    cdef void move(self, double primal, double dual, bint cautious) noexcept nogil:
        """Go along the step, of which the fractions `primal` and `dual` keep s and λ positive."""
        cdef constraint_pass* passes = &self.passes
        cdef double change, length = 1
        cdef Py_ssize_t i
        if cautious:
            length = TO_BOUNDARY * primal
            for i in range(self.n_poles):
                change = max(self.step[i], -self.step[i] / FALL)
                if length * change > self.allowed_rise[i]:
                    length = self.allowed_rise[i] / change
        for i in range(self.n_poles):
            change = min(length * self.step[i], self.allowed_rise[i])
            self.heights[i] += max(change, -FALL * self.allowed_rise[i])
        passes.primal = length
        passes.dual = TO_BOUNDARY * dual if cautious else min(1, dual + DUAL_OVERSHOOT)
        if cautious:
            passes.goal = 0
        self.run(self.routines.move, NULL, NULL)


cdef double sum_of(const double* values, Py_ssize_t size) noexcept nogil:
    """The sum, taken in order."""
    cdef double total = 0
    cdef Py_ssize_t i
    for i in range(size):
        total += values[i]
    return total


cdef void transfer(double* source, double* target, Py_ssize_t size) noexcept nogil:
    """Add `source` to `target`, and clear `source`."""
    cdef Py_ssize_t i
    for i in range(size):
        target[i] += source[i]
        source[i] = 0
