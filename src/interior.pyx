"""One step of a primal-dual interior-point method for min I(y) − w·y subject to A y = s ≥ 0.

With multipliers λ, gradient g and Hessian H of I, a direction solves

    H Δy − Aᵀ Δλ = w + Aᵀλ − g,   A Δy − Δs + δ Δλ = s − A y,   s Δλ + λ Δs = target,

which reduces to one system in H + Aᵀ D A with D = λ / (s + δλ). The proximal term δ keeps D
from drowning H in rounding, and vanishes from the solution as the steps shrink. Nothing here
allocates after construction.
"""

import numpy as np

from libc.math cimport fabs, sqrt

from mtp2core._kernels.cholesky cimport Cholesky

cdef double STIFFNESS = 1e12  # the most that D may exceed the curvature at a row's points
cdef double LEAST_PROXIMAL = 1e-9  # bounds on δ, within which it follows that curvature
cdef double MOST_PROXIMAL = 1
cdef double STIFFENING = 0.1  # of δ, after each step that is held back by the rows' give alone
cdef double STIFFEST = 1e-14  # δ; the rounding of a slack
cdef double TO_BOUNDARY = 0.98  # share of the longest feasible step that is taken
cdef double RISE = 2  # nats a step; exp outruns its quadratic model beyond this
cdef double TAIL = 6  # nats under the top; a deeper point may also rise by half the excess
cdef double AMBITION = 0.3  # how much longer a step each of Gondzio's corrections aims for
cdef int CORRECTIONS = 3


cdef struct Direction:
    double* heights
    double* slack
    double* multipliers
    double* target
    double primal  # the longest steps that stay feasible, up to 1
    double dual


cdef class InteriorPoint:
    """The iterate. The caller refreshes `gradient` and `hessian` in place before each `measure`."""

    cdef Cholesky factor
    cdef const int[::1] indptr, indices
    cdef const double[::1] data, weights, gradient, hessian
    cdef double[::1] heights, slack, multipliers
    cdef double[::1] dual_residual, allowed_rise, softness, curvature
    cdef double[::1] centring, primal_residual, proximal, inverse, scaled
    cdef Py_ssize_t[::1] pair_slots, row_slots, diagonal
    cdef const int[:, ::1] pairs
    cdef double[:, ::1] point_work, row_work
    cdef Direction current, trial
    cdef Py_ssize_t n_points, n_rows
    cdef readonly double complementarity, primal_error, dual_error, likelihood
    cdef double depth, unsettled, give

    def __init__(
        self, Cholesky factor, pairs, rows, weights, gradient, hessian, heights, slack, multipliers,
        centring, double depth,
    ):
        self.factor, self.weights, self.gradient, self.hessian = factor, weights, gradient, hessian
        self.indptr, self.indices, self.data = rows.indptr, rows.indices, rows.data
        self.heights, self.slack, self.multipliers = heights, slack, multipliers
        self.centring, self.depth, self.give = centring, depth, 1
        self.n_rows, self.n_points = rows.shape
        self.pairs, self.diagonal = pairs, np.flatnonzero(pairs[:, 0] == pairs[:, 1])
        self.dual_residual, self.allowed_rise = np.empty((2, self.n_points))
        self.softness, self.curvature = np.empty((2, self.n_points))
        self.primal_residual, self.proximal, self.inverse, self.scaled = np.empty((4, self.n_rows))
        self.point_work = np.empty((2, self.n_points))
        self.row_work = np.empty((6, self.n_rows + 1))
        self.current, self.trial = self.direction_in(0), self.direction_in(1)
        self.pair_slots = factor.slots(pairs)
        lengths = np.diff(rows.indptr).astype(np.intp)
        self.row_slots = np.empty((lengths * (lengths + 1) // 2).sum(), np.intp)
        cdef Py_ssize_t row, a, b, term = 0
        with nogil:
            for row in range(self.n_rows):
                for a in range(self.indptr[row], self.indptr[row + 1]):
                    for b in range(self.indptr[row], a + 1):
                        self.row_slots[term] = factor.slot(self.indices[a], self.indices[b])
                        term += 1

    cdef Direction direction_in(self, int i):
        return Direction(
            &self.point_work[i, 0], &self.row_work[3 * i, 0], &self.row_work[3 * i + 1, 0],
            &self.row_work[3 * i + 2, 0], 0, 0,
        )

    cdef inline double row_times(self, Py_ssize_t row, const double* x) noexcept nogil:
        cdef double total = 0
        cdef Py_ssize_t a
        for a in range(self.indptr[row], self.indptr[row + 1]):
            total += self.data[a] * x[self.indices[a]]
        return total

    cdef inline void add_row(self, Py_ssize_t row, double times, double* x) noexcept nogil:
        cdef Py_ssize_t a
        for a in range(self.indptr[row], self.indptr[row + 1]):
            x[self.indices[a]] += times * self.data[a]

    def measure(self):
        """Find the residuals, and about what each condition costs the certificate, in nats.

        A dual residual that is small beside the point's curvature costs its square; any other is
        charged at `depth`.
        """
        cdef Py_ssize_t i
        cdef double residual, below, products = 0, primal = 0, dual = 0, top = self.heights[0]
        cdef double likelihood = 0, unsettled = 0
        with nogil:
            for i in range(self.n_points):
                self.dual_residual[i] = self.weights[i] - self.gradient[i]
                self.curvature[i] = 0
                top = max(top, self.heights[i])
            for i in range(self.diagonal.shape[0]):
                self.curvature[self.pairs[self.diagonal[i], 0]] += self.hessian[self.diagonal[i]]
            for i in range(self.n_rows):
                self.add_row(i, self.multipliers[i], &self.dual_residual[0])
                self.primal_residual[i] = self.slack[i] - self.row_times(i, &self.heights[0])
                products += self.slack[i] * self.multipliers[i]
                primal += fabs(self.primal_residual[i]) * self.multipliers[i]
            for i in range(self.n_points):
                residual = fabs(self.dual_residual[i])
                if 4 * residual < self.curvature[i]:
                    dual += 2 * residual * residual / self.curvature[i]
                else:
                    dual += self.depth * residual
                below = top - self.heights[i]
                likelihood += self.weights[i] * self.heights[i]
                unsettled += self.dual_residual[i] * below
                self.allowed_rise[i] = RISE + 0.5 * max(0, below - TAIL)
                self.softness[i] = max(1, below / 10) / (
                    STIFFNESS * (self.gradient[i] + self.weights[i]) + 1e-100
                )
        # Multipliers grow by violation / δ a step: too slowly if heavy rows pull on an empty tail.
        if primal > 2 * (products + dual) and primal > 0.5 * self.primal_error:
            self.give *= STIFFENING
        self.likelihood, self.unsettled = likelihood, fabs(unsettled)
        self.complementarity, self.primal_error, self.dual_error = products, primal, dual

    cdef void factorise(self) noexcept nogil:
        cdef Py_ssize_t row, a, b, term = 0
        cdef double stiffness, entry, proximal
        cdef double* values = &self.factor.values[0]
        self.factor.clear()
        for a in range(self.pair_slots.shape[0]):
            values[self.pair_slots[a]] += self.hessian[a]
        for row in range(self.n_rows):
            proximal = 0
            for a in range(self.indptr[row], self.indptr[row + 1]):
                proximal += fabs(self.data[a]) * self.softness[self.indices[a]]
            proximal = min(max(proximal, LEAST_PROXIMAL), MOST_PROXIMAL)
            self.proximal[row] = max(self.give * proximal, STIFFEST)
            self.inverse[row] = 1 / (self.slack[row] + self.proximal[row] * self.multipliers[row])
            stiffness = self.multipliers[row] * self.inverse[row]
            for a in range(self.indptr[row], self.indptr[row + 1]):
                entry = stiffness * self.data[a]
                for b in range(self.indptr[row], a + 1):
                    values[self.row_slots[term]] += entry * self.data[b]
                    term += 1
        self.factor.factor()

    cdef void find(self, Direction* step) noexcept nogil:
        """The direction for `step.target`, and how far it can be followed."""
        cdef Py_ssize_t i
        cdef double change, push, primal = 1, dual = 1
        for i in range(self.n_points):
            step.heights[i] = self.dual_residual[i]
        for i in range(self.n_rows):
            self.scaled[i] = self.inverse[i] * (
                step.target[i] + self.multipliers[i] * self.primal_residual[i]
            )
            self.add_row(i, self.scaled[i], step.heights)
        self.factor.solve(step.heights)
        for i in range(self.n_rows):
            change = self.row_times(i, step.heights)
            push = self.scaled[i] - self.multipliers[i] * self.inverse[i] * change
            step.multipliers[i] = push
            step.slack[i] = change + self.proximal[i] * push - self.primal_residual[i]
            if self.slack[i] + primal * step.slack[i] < 0:
                primal = -self.slack[i] / step.slack[i]
            if self.multipliers[i] + dual * step.multipliers[i] < 0:
                dual = -self.multipliers[i] / step.multipliers[i]
        step.primal, step.dual = primal, dual

    cdef inline double product(
        self, const Direction* step, Py_ssize_t row, double primal, double dual
    ) noexcept nogil:
        return (
            (self.slack[row] + primal * step.slack[row])
            * (self.multipliers[row] + dual * step.multipliers[row])
        )

    cdef double predict_and_correct(self, double least) noexcept nogil:
        """Mehrotra's direction. Returns the complementarity that it aims at."""
        cdef Direction* step = &self.current
        cdef Py_ssize_t i
        cdef double reached = 0, goal
        for i in range(self.n_rows):
            step.target[i] = -self.slack[i] * self.multipliers[i]
        self.find(step)
        for i in range(self.n_rows):
            reached += self.product(step, i, step.primal, step.dual)
        reached /= self.complementarity
        goal = max(least, self.complementarity * min(1, reached * reached * reached))
        cdef double trust = sqrt(step.primal * step.dual)  # a blocked predictor overstates Δs Δλ
        for i in range(self.n_rows):
            step.target[i] += goal * self.centring[i] - trust * step.slack[i] * step.multipliers[i]
        self.find(step)
        return goal

    cdef bint lengthen(self, double goal) noexcept nogil:
        """Gondzio's correction: re-centre the products that block a longer step, if that helps."""
        cdef Direction* step = &self.current
        cdef double primal = min(1, step.primal + AMBITION), dual = min(1, step.dual + AMBITION)
        cdef double product, centre
        cdef Py_ssize_t i
        for i in range(self.n_rows):
            product, centre = self.product(step, i, primal, dual), goal * self.centring[i]
            self.trial.target[i] = step.target[i] + max(
                min(max(product, 0.1 * centre), 10 * centre) - product, -10 * centre
            )
        self.find(&self.trial)
        if self.trial.primal + self.trial.dual < 1.01 * (step.primal + step.dual):
            return False
        self.current, self.trial = self.trial, self.current
        return True

    def advance(self, double least):
        """Take one step from the measured iterate, aiming no lower than `least` nats."""
        cdef Direction* step = &self.current
        cdef Py_ssize_t i
        cdef double goal, primal, dual
        # While a deep tail is still on its way, the barrier must not run ahead of it.
        least = max(least, min(self.complementarity, 0.3 * self.unsettled))
        with nogil:
            self.factorise()
            goal = self.predict_and_correct(least)
            for _ in range(CORRECTIONS):
                if min(step.primal, step.dual) > 0.9 or not self.lengthen(goal):
                    break
            primal, dual = TO_BOUNDARY * step.primal, TO_BOUNDARY * step.dual
            for i in range(self.n_points):
                if primal * step.heights[i] > self.allowed_rise[i]:
                    primal = self.allowed_rise[i] / step.heights[i]
            for i in range(self.n_points):
                self.heights[i] += primal * step.heights[i]
            for i in range(self.n_rows):
                self.slack[i] += primal * step.slack[i]
                self.multipliers[i] += dual * step.multipliers[i]
