"""Integrals of exp over Kuhn simplices, summed over the maximal chains of each cube at once.

The simplices from a lattice point x to x + (1, …, 1) are the maximal chains of a partial cube. With
E its Hasse diagram, their total mass is the (bottom, top) entry of exp(diag(y) + E), that is

    1/(2πi) ∮ exp(z) Σ_chains Π_v 1/(z − y_v) dz.

At each node z the sum over chains is one sweep over the diagram, and a derivative in y_v repeats
the factor of v. The contour is the parabola μ(1 + iu)² through the integrand's saddle point μ, near
its path of steepest descent, so the trapezoid rule's error is about 1e-14 of the cube's mass
however far apart the heights are. For such contours see Weideman and Trefethen (2007), Parabolic
and hyperbolic contours for computing the Bromwich integral, Math. Comp. 76.
"""

cimport cython
from libc.math cimport INFINITY, cos, exp, log, pi, sin, sqrt
from libc.stdint cimport int32_t, int64_t

import numpy as np


cdef extern from "widened.h":
    pass

cdef extern from * nogil:
    """
    WIDENED(integrate_cubes)
    """
    void widest_integrate_cubes(void* job)

cdef enum:
    NODES = 32  # on the upper half of the contour; the lower half holds their conjugates

cdef double LEAST_SADDLE = 4  # nats above the top height; nearer, the nodes would be too sparse
cdef double REACH = 36  # nats below the top height at which the contour ends: exp(-36) is rounding


cdef struct Lanes:  # a complex number for each node
    double re[NODES]
    double im[NODES]


cdef inline void _multiply(Lanes* out, const Lanes* a, const Lanes* b) noexcept nogil:
    """out = a · b at every node. `out` may be `a`."""
    cdef int k
    cdef double re, im
    for k in range(NODES):
        re = a.re[k] * b.re[k] - a.im[k] * b.im[k]
        im = a.re[k] * b.im[k] + a.im[k] * b.re[k]
        out.re[k], out.im[k] = re, im


cdef inline void _add(Lanes* out, const Lanes* a) noexcept nogil:
    """out += a at every node."""
    cdef int k
    for k in range(NODES):
        out.re[k] += a.re[k]
        out.im[k] += a.im[k]


cdef inline void _fill(Lanes* out, double value) noexcept nogil:
    """out = a real value at every node."""
    cdef int k
    for k in range(NODES):
        out.re[k], out.im[k] = value, 0


cdef inline double _quadrature(const Lanes* a, const Lanes* b) noexcept nogil:
    """Σ Re(a b), in four partial sums so that it vectorises."""
    cdef int k, j
    cdef double[4] sums = [0, 0, 0, 0]
    for k in range(0, NODES, 4):
        for j in range(4):
            sums[j] += a.re[k + j] * b.re[k + j] - a.im[k + j] * b.im[k + j]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


cdef struct Integration:
    void* cubes
    Py_ssize_t count
    const int32_t* bottoms
    const double* heights
    double* masses
    double* gradient  # or NULL
    double* hessian  # or NULL


cdef void integrate_cubes "integrate_cubes"(void* job) noexcept nogil:
    """Run an `Integration`. It is compiled for each instruction set, by `WIDENED`."""
    (<Cubes>(<Integration*>job).cubes)._integrate(<Integration*>job)


@cython.final
cdef class Cubes:
    """The partial cubes of a lattice with volume, each named by its bottom point.

    It owns working arrays, so it serves one caller at a time.
    """

    cdef const int32_t[:, ::1] points, neighbours
    cdef Py_ssize_t d, size
    # The current cube: its points level by level, and for each the places of those that cover it.
    cdef int32_t[::1] members, degree, place, queue, seen
    cdef int32_t[:, ::1] covers
    # Over chains, with both ends' factors: from the bottom up to a member, and from it to the top.
    cdef Lanes* below
    cdef Lanes* above
    cdef Lanes* between
    cdef Lanes* factor
    cdef Lanes nodes, rule
    cdef double[:, ::1] storage

    def __init__(self, const int32_t[:, ::1] points, const int32_t[:, ::1] neighbours):
        self.points, self.neighbours, self.d = points, neighbours, points.shape[1]
        room = min(points.shape[0], 2 ** int(points.shape[1]))
        self.members, self.degree, self.queue, self.seen = np.empty((4, room), np.int32)
        self.covers = np.empty((room, self.d), np.int32)
        self.place = np.full(points.shape[0], -1, np.int32)
        self.storage = np.empty((4, room * 2 * NODES))
        self.below, self.above = <Lanes*>&self.storage[0, 0], <Lanes*>&self.storage[1, 0]
        self.between, self.factor = <Lanes*>&self.storage[2, 0], <Lanes*>&self.storage[3, 0]

    cdef void _open(self, int32_t bottom) noexcept nogil:
        """Make the cube above `bottom` the current one."""
        cdef Py_ssize_t i = 0, k
        cdef int32_t member, cover
        self.members[0], self.size = bottom, 1
        while i < self.size:
            member, self.degree[i], self.seen[i] = self.members[i], 0, -1
            for k in range(self.d):
                cover = self.neighbours[member, k + 1]
                if cover < 0 or self.points[member, k] != self.points[bottom, k]:
                    continue
                if self.place[cover] < 0:
                    self.place[cover], self.members[self.size] = <int32_t>self.size, cover
                    self.size += 1
                self.covers[i, self.degree[i]] = self.place[cover]
                self.degree[i] += 1
            i += 1
        for i in range(self.size):
            self.place[self.members[i]] = -1

    cdef void _sweep_down(self, const double* heights, double top) noexcept nogil:
        """Set `factor` and `above` at the current nodes."""
        cdef Py_ssize_t i, j
        cdef int k
        cdef double re, scale, depth
        cdef Lanes total
        cdef Lanes* factor
        for i in range(self.size - 1, -1, -1):
            factor, depth = &self.factor[i], top - heights[self.members[i]]
            for k in range(NODES):
                re = self.nodes.re[k] + depth
                scale = 1 / (re * re + self.nodes.im[k] * self.nodes.im[k])
                factor.re[k], factor.im[k] = re * scale, -self.nodes.im[k] * scale
            _fill(&total, self.degree[i] == 0)
            for j in range(self.degree[i]):
                _add(&total, &self.above[self.covers[i, j]])
            _multiply(&self.above[i], &total, factor)

    cdef double _prepare(self, int32_t bottom, const double* heights) noexcept nogil:
        """Open a cube, lay its contour, sweep down it, and return its mass."""
        cdef Py_ssize_t i
        cdef int k
        cdef double top = -INFINITY, least = INFINITY, saddle = LEAST_SADDLE
        cdef double level, spacing, u, size, c, s
        self._open(bottom)
        for i in range(self.size):
            top = max(top, heights[self.members[i]])
        if self.d > LEAST_SADDLE:
            for k in range(NODES):
                self.nodes.re[k] = LEAST_SADDLE + (self.d + 2 - LEAST_SADDLE) * k / (NODES - 1)
                self.nodes.im[k] = 0
            self._sweep_down(heights, top)
            for k in range(NODES):
                level = self.nodes.re[k] + log(self.above[0].re[k])
                if level < least:
                    least, saddle = level, self.nodes.re[k]
        spacing = sqrt(1 + REACH / saddle) / NODES
        for k in range(NODES):
            u = (k + 0.5) * spacing
            self.nodes.re[k], self.nodes.im[k] = saddle * (1 - u * u), 2 * saddle * u
            size = 2 * saddle * spacing / pi * exp(top + self.nodes.re[k])
            c, s = cos(self.nodes.im[k]), sin(self.nodes.im[k])
            self.rule.re[k], self.rule.im[k] = size * (c - u * s), size * (s + u * c)
        self._sweep_down(heights, top)
        return max(_quadrature(&self.rule, &self.above[0]), 0)

    cdef void _sweep_up(self) noexcept nogil:
        """Set `below`, which includes the quadrature rule."""
        cdef Py_ssize_t i, j
        self.below[0] = self.rule
        for i in range(1, self.size):
            _fill(&self.below[i], 0)
        for i in range(self.size):
            _multiply(&self.below[i], &self.below[i], &self.factor[i])
            for j in range(self.degree[i]):
                _add(&self.below[self.covers[i, j]], &self.below[i])

    cdef Py_ssize_t _members_above(self, int32_t first, double* hessian) noexcept nogil:
        """Queue the members at or above `first` and count them; write their Hessian terms."""
        cdef Py_ssize_t i = 0, count = 1, j
        cdef int32_t member, cover
        cdef Lanes total
        self.queue[0] = first
        if hessian != NULL:
            self.between[first] = self.below[first]
        while i < count:
            member = self.queue[i]
            if hessian != NULL:
                _multiply(&total, &self.between[member], &self.factor[member])
                hessian[i] = max(_quadrature(&total, &self.above[member]), 0) * (1 + (i == 0))
            for j in range(self.degree[member]):
                cover = self.covers[member, j]
                if self.seen[cover] != first:
                    self.seen[cover], self.queue[count] = first, cover
                    count += 1
                    if hessian != NULL:
                        self.between[cover] = total
                elif hessian != NULL:
                    _add(&self.between[cover], &total)
            i += 1
        return count

    cdef void _integrate(self, const Integration* job) noexcept nogil:
        """`integrate`, on the pointers of a job."""
        cdef Py_ssize_t cube, i, written = 0
        for cube in range(job.count):
            job.masses[cube] = self._prepare(job.bottoms[cube], job.heights)
            if job.gradient or job.hessian:
                self._sweep_up()
            for i in range(self.size):
                if job.gradient:
                    job.gradient[self.members[i]] += max(
                        _quadrature(&self.below[i], &self.above[i]), 0
                    )
                if job.hessian:
                    written += self._members_above(<int32_t>i, job.hessian + written)

    def list_pairs(self, const int32_t[::1] bottoms, int64_t limit, int32_t[:, ::1] pairs=None):
        """Count the cubes' comparable pairs, stopping once past `limit`; list them if asked."""
        cdef Py_ssize_t cube, i, j, count
        cdef int64_t total = 0
        cdef bint listing = pairs is not None
        with nogil:
            for cube in range(bottoms.shape[0]):
                self._open(bottoms[cube])
                for i in range(self.size):
                    count = self._members_above(<int32_t>i, NULL)
                    for j in range(count if listing else 0):
                        pairs[total + j, 0] = self.members[i]
                        pairs[total + j, 1] = self.members[self.queue[j]]
                    total += count
                    if total > limit:
                        break
                if total > limit:
                    break
        return total

    def integrate(
        self,
        const int32_t[::1] bottoms,
        const double[::1] heights,
        double[::1] masses,
        double[::1] gradient=None,
        double[::1] hessian=None,
    ):
        """Write each cube's mass, add to the gradient, and write the Hessian at `list_pairs`."""
        if not bottoms.shape[0]:
            return
        cdef Integration job = Integration(
            <void*>self, bottoms.shape[0], &bottoms[0], &heights[0], &masses[0], NULL, NULL
        )
        if gradient is not None:
            job.gradient = &gradient[0]
        if hessian is not None:
            job.hessian = &hessian[0]
        with nogil:
            widest_integrate_cubes(&job)

    def choose_chains(
        self,
        const int32_t[::1] bottoms,
        const double[::1] heights,
        const double[:, ::1] uniforms,
        int32_t[:, ::1] chains,
    ):
        """Climb each given cube, taking each step in proportion to the mass of the chains left.

        Equal bottoms should be adjacent, since they share the sweep. A climb uses d uniforms.
        """
        cdef Py_ssize_t draw, level, j
        cdef int32_t member
        cdef double total
        cdef double[::1] cumulative = np.empty(self.d)
        cdef Lanes climbed
        with nogil:
            for draw in range(bottoms.shape[0]):
                if draw == 0 or bottoms[draw] != bottoms[draw - 1]:
                    self._prepare(bottoms[draw], &heights[0])
                climbed, member, chains[draw, 0] = self.rule, 0, bottoms[draw]
                for level in range(self.d):
                    _multiply(&climbed, &climbed, &self.factor[member])
                    total = 0
                    for j in range(self.degree[member]):
                        total += max(_quadrature(&climbed, &self.above[self.covers[member, j]]), 0)
                        cumulative[j] = total
                    j = self.degree[member] - 1
                    while j > 0 and cumulative[j - 1] > uniforms[draw, level] * total:
                        j -= 1
                    member = self.covers[member, j]
                    chains[draw, level + 1] = self.members[member]
