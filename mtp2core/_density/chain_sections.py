"""Sections of a lattice tent whose simplices are too many to list.

A point x of a unit cube is a path from the cube's bottom to its top: over a time s from 0 to 1,
axis i steps up at s = 1 − x_i. The tent at x is the mean height along the path. So integrating over
the free axes is the linear flow v′ = (heights + steps of the free axes) v on the cube's corners,
and a fixed axis is a step at a given time. The flow's Taylor series has only positive terms, as in
the uniformisation of a Markov chain. A *state* is a corner of a cube, and S counts them.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from scipy.sparse import csr_array, diags_array

from .._mesh.chains import ChainIntegral
from .._mesh.lattice_tent import LatticeTent
from .._utils.errors import TooLargeError
from .._utils.lazy import lazy_property
from .._utils.typing import Floats, Integers
from .box_tree import COORDINATE_ROUNDING

MAX_INSET = 1e-4  # fraction of the way to the centre; for lattices very far from the origin
MAX_GROWTH = 200.0  # nats of growth in one series, which keeps it far from overflow
MAX_ENTRIES = 1 << 25  # numbers in the table of corners, or in the stored terms of a flow
BATCH_ENTRIES = 1 << 16  # corners times queries that flow together
COMPLEX_STEP = 1e-30  # nats a lattice step; its square is lost to rounding


class ChainSections:
    """The corners of a lattice's cubes: one state for each cube that a point is a corner of.

    Attributes
    ----------
    bottoms, places : (S, d)
        The lattice coordinates of each state's cube, and of the state itself.
    heights : (S,)
        The log-density of the lattice coordinates.
    sources : (S, d)
        The state from which a step along each axis leads here, or -1.
    """

    def __init__(self, tent: LatticeTent) -> None:
        self.tent, lattice = tent, tent.lattice
        d, neighbours = lattice.d, lattice.neighbours
        cubes = poles = neighbours[neighbours[:, 0] >= 0, 0].astype(np.int64)
        layers, count = [(cubes, poles, np.full((len(cubes), d), -1))], len(cubes)
        for _ in range(d):
            ahead = neighbours[poles, 1:]
            states, axes = np.nonzero(
                (ahead >= 0) & (lattice.points[poles] == lattice.points[cubes])
            )
            codes = cubes[states] * len(lattice) + ahead[states, axes]
            codes, reached = np.unique(codes, return_inverse=True)
            if (count + len(codes)) * d > MAX_ENTRIES:
                raise _too_large(f"the lattice's cubes have over {MAX_ENTRIES // d:,} corners")
            sources = np.full((len(codes), d), -1)
            sources[reached, axes] = states + count - len(poles)
            cubes, poles = np.divmod(codes, len(lattice))
            layers.append((cubes, poles, sources))
            count += len(codes)
        cubes, poles, self.sources = map(np.concatenate, zip(*layers, strict=True))
        self.bottoms, self.places = lattice.points[cubes], lattice.points[poles]
        self._middle = lattice.points.mean(axis=0)
        self.centre = tent.origin + tent.step * self._middle
        self.heights = tent.heights[poles] + np.log(tent.step).sum()

    @lazy_property
    def pole_masses(self) -> Floats:
        """(N,) means of the poles' barycentric weights."""
        masses = np.empty(len(self.tent.heights))
        ChainIntegral(self.tent.lattice)(self.tent.heights + np.log(self.tent.step).sum(), masses)
        return masses

    def log_mass(
        self,
        axes: Sequence[int],
        rows: Floats,
        bounded: int = 0,
        sign: int = 1,
        n_threads: int | None = None,
    ) -> Floats:
        """The joint log-density of some axes, at (m, k) rows without NaN, on one thread.

        The last `bounded` axes are integrated up to their values, or down to them if sign < 0.
        """
        fixed = len(axes) - bounded
        masses, log_scales = self._masses(list(axes), rows, fixed, sign, None)
        with np.errstate(divide="ignore"):
            return np.log(masses) + log_scales - np.log(self.tent.step[list(axes[:fixed])]).sum()

    def means(self, free: int, axes: Sequence[int], rows: Floats, n_threads: int | None) -> Floats:
        """The mean of the `free` axis given (m, k) values of `axes`, or NaN if it has none.

        It is the derivative of the log-mass as the tent tilts along that axis. An imaginary tilt
        gives the derivative without a subtraction (the complex step).
        """
        masses, _ = self._masses(list(axes), rows, len(axes), 1, free)
        with np.errstate(invalid="ignore"):
            units = masses.imag / masses.real / COMPLEX_STEP
        return self.tent.origin[free] + self.tent.step[free] * units

    def _masses(
        self, axes: list[int], rows: Floats, fixed: int, sign: int, tilted: int | None
    ) -> tuple[np.ndarray, Floats]:
        """`log_mass` as (m,) masses and the (m,) logarithms of their units, in lattice coordinates.

        The first `fixed` axes are held at the rows' values, and the rest are bounded by them. If an
        axis is `tilted`, the masses are complex: see `means`.
        """
        cells, orders, spans = self._locate(axes, rows)
        masses = np.zeros(len(rows), float if tilted is None else complex)
        log_scales = np.zeros(len(rows))
        kinds, members = np.unique(cells[:, :fixed], axis=0, return_inverse=True)
        for number, cell in enumerate(kinds):
            flow = _Flow(self, axes[:fixed], cell, tilted)
            if not len(flow.states):
                continue
            steps = [flow.steps([axis]) for axis in axes[:fixed]]
            places = self.places[flow.states][:, axes]
            group = np.flatnonzero(members.ravel() == number)
            size = max(BATCH_ENTRIES // len(flow.states), 1)
            for batch in np.split(group, range(size, len(group), size)):
                log_scale = np.zeros(len(batch))
                mass = np.tile(flow.first[:, None], len(batch)).astype(masses.dtype)
                for span, events in zip(spans[batch, :-1].T, orders[batch].T, strict=True):
                    mass = flow.advance(mass, span, log_scale)
                    # A fixed axis steps now. A bounded one loses the paths on its wrong side.
                    for event in np.unique(events):
                        now = events == event
                        if event < fixed:
                            mass[:, now] = steps[event] @ mass[:, now]
                        else:
                            beneath = places[:, event, None] <= cells[batch[now], event]
                            mass[:, now] *= beneath == (sign > 0)
                masses[batch] = flow.last @ flow.advance(mass, spans[batch, -1], log_scale)
                log_scales[batch] = log_scale
        return masses, log_scales

    def sample(
        self, axes: Sequence[int], values: Floats, size: int, rng: np.random.Generator
    ) -> Floats:
        """(size, d) draws given some axes: the flow runs forward, and paths are drawn backward."""
        [cell], [order], [spans] = self._locate(list(axes), values[None])
        flow = _Flow(self, list(axes), cell)
        if len(flow.states) * flow.count_terms(len(axes) + 1) > MAX_ENTRIES:
            raise _too_large("the paths through this section are too many to store")
        mass, history, now = flow.first[:, None], [], 0.0
        for whole, event in zip(spans, [*order, None], strict=True):
            parts = flow.count_series(whole)
            span = whole / parts
            for part in range(parts):
                terms = np.stack(list(flow.terms(mass, np.array([span]))))[..., 0]
                axis = axes[event] if event is not None and part == parts - 1 else None
                history.append((now + part * span, span, terms, axis))
                mass = terms.sum(axis=0)[:, None] / terms.max()
            if event is not None:
                mass = flow.steps([axes[event]]) @ mass
            now += whole

        ends = flow.last * mass[:, 0]
        states = rng.choice(len(ends), size, p=ends / ends.sum())
        draws = self.places[flow.states[states]].astype(float)
        for start, span, terms, axis in reversed(history):
            if axis is not None:
                states = flow.sources[states, axis]
            flow.draw_backwards(states, draws, start, span, terms, rng)
        return self.tent.origin + self.tent.step * draws

    def _locate(self, axes: list[int], rows: Floats) -> tuple[Integers, Integers, Floats]:
        """Each row's cube, the order of its steps, and the k + 1 spans of time around them.

        On a face, the cube and the order are those of a point slightly further in.
        """
        tent = self.tent
        origin, step, top = tent.origin[axes], tent.step[axes], tent.lattice.bounds[1:, 0][axes]
        units = (np.clip(rows, origin - step, origin + step * (top + 1)) - origin) / step
        fraction = min(
            COORDINATE_ROUNDING * len(self._middle) * (np.abs(origin) / step + top).max(), MAX_INSET
        )
        cells, fractions = np.divmod(units + fraction * (self._middle[axes] - units), 1)
        orders = np.argsort(-fractions, axis=1)
        times = np.take_along_axis(np.clip(1 - (units - cells), 0, 1), orders, axis=1)
        spans = np.diff(np.maximum.accumulate(times, axis=1), prepend=0, append=1)
        return cells.astype(np.int64), orders, spans


class _Flow:
    """The flow on the cubes whose bottoms have the coordinates `cell` on the fixed `axes`.

    Attributes
    ----------
    states : (S,)
        The numbers of those cubes' states in `chains`.
    first, last : (S,)
        1 at each cube's bottom, and at its top; otherwise 0.
    rates : (S,)
        The heights less `floor`, their least, so that no entry of `matrix` is negative.
    matrix : (S, S)
        The flow is v′ = (matrix + floor) v.
    """

    def __init__(
        self, chains: ChainSections, axes: list[int], cell: Integers, tilted: int | None = None
    ) -> None:
        self.states = np.flatnonzero((chains.bottoms[:, axes] == cell).all(axis=1))
        numbers = np.full(len(chains.heights) + 1, -1)
        numbers[self.states] = np.arange(len(self.states))
        self.sources = numbers[chains.sources[self.states]]
        d = self.sources.shape[1]
        self.free = np.setdiff1d(np.arange(d), axes)
        ranks = (chains.places[self.states] - chains.bottoms[self.states]).sum(axis=1)
        self.first, self.last = (ranks == 0).astype(float), (ranks == d).astype(float)
        heights = chains.heights[self.states]
        self.floor = heights.min(initial=0)
        self.rates = heights - self.floor
        self.matrix = self.steps(self.free) + diags_array(self.rates)
        if tilted is not None:
            self.matrix += diags_array(1j * COMPLEX_STEP * chains.places[self.states, tilted])

    def steps(self, axes: Sequence[int] | Integers) -> csr_array:
        """The (S, S) matrix with a 1 from each state to its successor along any of the `axes`."""
        targets, which = np.nonzero(self.sources[:, axes] >= 0)
        entries = (np.ones(len(targets)), (targets, self.sources[:, axes][targets, which]))
        return csr_array(entries, shape=(len(self.states),) * 2)

    def count_series(self, span: float) -> int:
        """The Taylor series into which a span of time is divided, each within `MAX_GROWTH`."""
        return int(self.rates.max() * span / MAX_GROWTH) + 1

    def _order(self, span: float) -> int:
        """Terms that leave 1e-17: one for each step, and a Poisson tail for staying put."""
        stays = self.rates.max() * span
        return len(self.free) + math.ceil(stays + 9 * math.sqrt(stays)) + 12

    def count_terms(self, spans: int) -> int:
        """A bound on the terms of a whole flow that is interrupted into so many spans."""
        return (self.count_series(1) + spans) * (self._order(1 / self.count_series(1)) + 1)

    def terms(self, mass: Floats, spans: Floats) -> Iterator[Floats]:
        """The (S, m) Taylor terms (span · matrix)ᵖ mass / p!, for (m,) spans."""
        yield mass
        for power in range(1, self._order(spans.max()) + 1):
            mass = self.matrix @ mass * (spans / power)
            yield mass

    def advance(self, mass: Floats, spans: Floats, log_scale: Floats) -> Floats:
        """The (S, m) masses later by `spans`, in units of exp(log_scale), which is updated."""
        parts = self.count_series(spans.max())
        for _ in range(parts):
            mass = np.asarray(sum(self.terms(mass, spans / parts)))
            scale = np.maximum(mass.real.max(axis=0), np.finfo(float).tiny)
            mass /= scale
            log_scale += np.log(scale) + self.floor * spans / parts
        return mass

    def draw_backwards(
        self,
        states: Integers,
        draws: Floats,
        start: float,
        span: float,
        terms: Floats,
        rng: np.random.Generator,
    ) -> None:
        """Move `states` back through one series, taking each step's time off its axis in `draws`.

        A path of term p has p events, at sorted uniform times. Each is a step or a stay.
        """
        powers = _choose(terms.T[states], rng)
        times = np.full(len(states), span)
        for power in range(powers.max(), 0, -1):
            paths = np.flatnonzero(powers >= power)
            here = states[paths]
            options = np.column_stack([self.sources[here][:, self.free], here])
            weights = np.where(options >= 0, terms[power - 1][options], 0)
            weights[:, -1] *= self.rates[here]
            chosen = _choose(weights, rng)
            states[paths] = options[np.arange(len(paths)), chosen]
            times[paths] *= rng.random(len(paths)) ** (1 / power)
            stepped = chosen < len(self.free)
            draws[paths[stepped], self.free[chosen[stepped]]] -= start + times[paths[stepped]]


def _choose(weights: Floats, rng: np.random.Generator) -> Integers:
    """A column for each row, in proportion to its weights."""
    totals = weights.cumsum(axis=1)
    return (totals < (1 - rng.random((len(weights), 1))) * totals[:, -1:]).sum(axis=1)


def _too_large(reason: str) -> TooLargeError:
    """The error for a lattice whose tables would be too large."""
    return TooLargeError(f"{reason}; estimate what you need from draws, or fit fewer columns")
