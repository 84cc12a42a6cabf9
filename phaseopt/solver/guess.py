"""The first guess, from whatever the statement or an earlier solution says.

Every source of information is a linear equation on z. They are taken in order of trust, and one that
adds nothing new is skipped: fixed values and links, an earlier solution, the user's guesses, then defaults.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import casadi as ca
import numpy as np

from phaseopt.collocation.mesh import Grid
from phaseopt.collocation.start import Start
from phaseopt.model.elimination import Elimination, Form
from phaseopt.model.errors import ModelError
from phaseopt.model.frozen import Derivable, Model, Stage
from phaseopt.model.numeric import TINY, Array, Evaluator, largest, nonzeros, stack
from phaseopt.pontryagin.angles import periods
from phaseopt.pontryagin.hamiltonian import Point, hamiltonian_of, primal_point
from phaseopt.solution.record import Record
from phaseopt.solution.scales import Scales, infer_scales

PROJECTIONS = 6
SAMPLES = Grid.even(8, 4)
ENDS = np.array([0.0, 1.0])


class Guess(Derivable):
    """A guess of z and of every phase. `stretch` multiplies the `open_durations`, which nothing fixes."""

    z: Array

    def __init__(self, model: Model, earlier: Record | None = None, stretch: float = 1.0) -> None:
        super().__init__()
        self.model, self.earlier = model, earlier
        self._donors = {t.dynamics.name: t for t in earlier.trajectories} if earlier else {}
        self._known = Elimination()
        self._sampled: dict[tuple[str, bytes], tuple[Point, Array, Array]] = {}
        self._affine = model.conditions.affine(model.p)
        self._terms = self._affine.terms()
        for i in np.flatnonzero(self._affine.mask & model.conditions.equality):
            self._known.add(Form(self._terms[i], float(self._affine.offset[i])))
        self.open_durations = {stage.name for stage in model.stages if self._duration(stage) is None}
        if stretch != 1:
            plain = Guess(model, earlier).z
            for stage in model.stages:
                self._offer({stage.end: 1.0, stage.start: -1.0}, stretch * (plain[stage.end] - plain[stage.start]))
        self._from_earlier()
        self._from_hints()
        self._settle_times()
        self.z = np.array([self._known.value({j: 1.0}) or 0.0 for j in range(len(model.labels))])
        for stage in model.stages:
            self._from_profiles(stage)
        self._settle_rest()
        self.z = np.clip(self._values(), model.box.lower, model.box.upper)

    @cached_property
    def scales(self) -> Scales:
        """The sizes that the guess implies."""
        start = self.start([SAMPLES] * len(self.model.stages))
        return infer_scales(self.model, start.z, start.points)

    def start(self, grids: Sequence[Grid]) -> Start:
        """The guess on these grids."""
        z, parts = self.z.copy(), [self._on_grid(*pair) for pair in zip(self.model.stages, grids, strict=True)]
        for stage, (_, ends, _) in zip(self.model.stages, parts, strict=True):
            z[[stage.initial, stage.final]] = ends
        return Start(z, [point for point, _, _ in parts], [angles for _, _, angles in parts])

    def _on_grid(self, stage: Stage, grid: Grid) -> tuple[Point, Array, Array]:
        """One phase within its limits, its two end states likewise, and its controls' periods."""
        key = stage.name, grid.points.tobytes()
        if key not in self._sampled:
            point, rows = self.point(stage, grid.points), [*range(grid.size + 1), 0, -1]
            x = np.vstack([point.x, self.z[[stage.initial, stage.final]]])
            both = _within_limits(stage, point._replace(t=point.t[rows], x=x, u=point.u[rows]))
            point = point._replace(x=both.x[:-2], u=both.u[:-2])
            self._sampled[key] = point, both.x[-2:], periods(stage.dynamics, point)
        return self._sampled[key]

    def point(self, stage: Stage, fractions: Array) -> Point:
        """One phase at given fractions of it."""
        d, z = stage.dynamics, self.z
        box, ny = stage.box(self.model.p), d.nx + d.nu
        x = z[stage.initial] + np.outer(fractions, z[stage.final] - z[stage.initial])
        u = np.tile(_middle(box.lower[d.nx : ny], box.upper[d.nx : ny]), (len(fractions), 1))
        for target, names in ((x, d.states), (u, d.controls)):
            for name, rows in names.items():
                stated = self._profile(stage, name, rows.stop - rows.start, fractions)
                if stated is not None:
                    target[:, rows] = stated
        for direction in d.directions:
            u[~u[:, direction].any(axis=1), direction] = 1.0
            u[:, direction] /= np.linalg.norm(u[:, direction], axis=1, keepdims=True)
        x, u = x.clip(box.lower[: d.nx], box.upper[: d.nx]), u.clip(box.lower[d.nx : ny], box.upper[d.nx : ny])
        times = z[stage.start] + fractions * (z[stage.end] - z[stage.start])
        return primal_point(d, times, x, u, z[stage.statics], self.model.p)

    def _profile(self, stage: Stage, name: str, size: int, fractions: Array) -> Array | None:
        """A state or a control as the earlier solution has it, or else as the user guessed it."""
        if self._donors and (donated := self._donated(stage, name, size, fractions)) is not None:
            return donated
        profile = stage.dynamics.guesses[name]
        values = None if profile is None else profile.at(fractions, self.model.constant)
        if profile is not None and values is not None and not np.isfinite(values).all():
            raise ModelError(f"{profile.where} is NaN or infinite at these parameters.")
        return values

    def _donated(self, stage: Stage, name: str, size: int, fractions: Array) -> Array | None:
        if stage.name in self._donors:
            sources = [(self._donors[stage.name], fractions)]
        else:
            # A phase with a new name takes what the earlier solution had at the same times.
            times = self.z[stage.start] + fractions * (self.z[stage.end] - self.z[stage.start])
            sources = [(t, (times - t.start) / t.duration) for t in self._donors.values() if t.duration > 0]
        found, distance = np.zeros((len(fractions), size)), np.full(len(fractions), np.inf)
        for donor, where in sources:
            rows = {**donor.dynamics.states, **donor.dynamics.controls}.get(name)
            if rows is not None and rows.stop - rows.start == size and where[0] < 1 and where[-1] > 0:
                inside = np.clip(where, 0, 1)
                point, nearer = donor.at_fractions(inside), np.abs(where - inside) < distance
                found[nearer] = (point.x if name in donor.dynamics.states else point.u)[nearer, rows]
                distance[nearer] = np.abs(where - inside)[nearer]
        return found if np.isfinite(distance).all() and np.isfinite(found).all() else None

    def _offer(self, terms: dict[int, float], value: float) -> None:
        if np.isfinite(value):
            self._known.add(Form(terms, -float(value)))

    def _duration(self, stage: Stage) -> float | None:
        return self._known.value({stage.end: 1.0, stage.start: -1.0})

    def _values(self) -> Array:
        return np.array([self._known.value({j: 1.0}) for j in range(len(self.z))], dtype=float)

    def _from_earlier(self) -> None:
        if self.earlier is None:
            return
        for name, rows in self.model.variables.items():
            old = self.earlier.z[self.earlier.model.variables.get(name, slice(0))]
            if len(old) == rows.stop - rows.start:
                for j, value in enumerate(old, rows.start):
                    self._offer({j: 1.0}, value)
        for stage in self.model.stages:
            if stage.name in self._donors:
                self._offer({stage.end: 1.0, stage.start: -1.0}, self._donors[stage.name].duration)
                self._offer({stage.start: 1.0}, self._donors[stage.name].start)

    def _from_hints(self) -> None:
        hints, z = self.model.hints, self.model.boundary.z
        if not hints:
            return
        guesses = self.model.constant(stack([hint.guess for hint in hints]))
        slopes, rows, columns = nonzeros(ca.jacobian(stack([hint.quantity for hint in hints]), z))
        values = Evaluator([z], [slopes])(np.zeros(z.numel()))[0]
        for i, guess in enumerate(guesses):
            self._offer(dict(zip(columns[rows == i].tolist(), values[rows == i].tolist(), strict=True)), guess)

    def _range(self, terms: dict[int, float]) -> tuple[float, float]:
        """The bounds that single inequalities put on a combination of unknowns, given what is known."""
        low, high, form = -np.inf, np.inf, self._known.reduce(Form(terms))
        for i in np.flatnonzero(self._affine.mask & ~self.model.conditions.equality):
            if form.terms and not terms.keys().isdisjoint(self._terms[i]):
                row = self._known.reduce(Form(self._terms[i], float(self._affine.offset[i])))
                j = next(iter(form.terms))
                ratio = row.terms.get(j, 0.0) / form.terms[j]
                rest = row.plus(-ratio, form)
                if ratio and not rest.terms:
                    edge = -rest.constant / ratio
                    low, high = (low, min(high, edge)) if ratio > 0 else (max(low, edge), high)
        return low, high

    def _settle_times(self) -> None:
        stages, box = self.model.stages, self.model.box
        for rows in self.model.variables.values():
            for j in range(rows.start, rows.stop):
                if np.isfinite(box.lower[j] - box.upper[j]):
                    self._offer({j: 1.0}, (box.lower[j] + box.upper[j]) / 2)
        for stage in stages:
            span = {stage.end: 1.0, stage.start: -1.0}
            low, high = self._range(span)
            if high < np.inf or low > 0:
                self._offer(span, (low + high) / 2 if high < np.inf else 2 * low)
        # Phases whose lengths add up to something known share it evenly.
        open_stages = [stage for stage in stages if self._duration(stage) is None]
        for first, second in pairwise(open_stages):
            if self._duration(first) is None and self._duration(second) is None:
                form = Form({first.end: 1.0, first.start: -1.0}).plus(-1, Form({second.end: 1.0, second.start: -1.0}))
                self._known.add(form)
        for stage in stages:
            low, high = self._range({stage.end: 1.0})
            if (
                np.isfinite(high)
                and self._duration(stage) is None
                and self._known.value({stages[0].start: 1.0}) is not None
            ):
                self._offer({stage.end: 1.0}, (max(low, self._known.value({stages[0].start: 1.0}) or 0.0) + high) / 2)
        typical = float(np.mean([length for stage in stages if (length := self._duration(stage))] or [1.0]))
        for stage in stages:
            self._offer({stage.end: 1.0, stage.start: -1.0}, typical)
        for stage in stages:
            self._offer({stage.start: 1.0}, _middle(box.lower[stage.start], box.upper[stage.start]).item())

    def _from_profiles(self, stage: Stage) -> None:
        for name, rows in stage.dynamics.states.items():
            stated = self._profile(stage, name, rows.stop - rows.start, ENDS)
            if stated is not None:
                for j, value in zip(np.append(stage.initial[rows], stage.final[rows]), stated.ravel(), strict=True):
                    self._offer({int(j): 1.0}, value)

    def _settle_rest(self) -> None:
        model, box = self.model, self.model.box
        for rows in model.variables.values():
            for j in range(rows.start, rows.stop):
                self._offer({j: 1.0}, _middle(box.lower[j], box.upper[j]).item())
        # A state known at one end stays there. Twice, so that a value reaches earlier phases too.
        for default in (False, False, True):
            for stage in model.stages:
                self._solve_explicit_rows()
                for first, last in zip(stage.initial.tolist(), stage.final.tolist(), strict=True):
                    if default:
                        self._offer({first: 1.0}, _middle(box.lower[first], box.upper[first]).item())
                    if any(self._known.value({j: 1.0}) is not None for j in (first, last)):
                        self._offer({first: 1.0, last: -1.0}, 0.0)
        for j in range(len(self.z)):
            self._offer({j: 1.0}, 0.0)

    def _solve_explicit_rows(self) -> None:
        """Use each nonlinear equality whose one unknown enters linearly, as in a change of coordinates."""
        conditions = self.model.conditions
        for i in np.flatnonzero(~self._affine.mask & conditions.equality):
            unknown = [j for j in conditions.uses[i] if self._known.value({j: 1.0}) is None]
            if len(unknown) == 1 and unknown[0] in self._terms[i]:
                rest = conditions.linearize(np.nan_to_num(self._values()), self.model.p)[0][i]
                self._offer({unknown[0]: 1.0}, -rest / self._terms[i][unknown[0]])


def _within_limits(stage: Stage, point: Point) -> Point:
    """Points moved onto the path constraints that they break, outside which a model may mean nothing."""
    d, hamiltonian = stage.dynamics, hamiltonian_of(stage.dynamics)
    general, ny, box = d.limits.affine(point.p).column < 0, d.nx + d.nu, stage.box(point.p)
    if not general.any():
        return point
    y = np.hstack([point.x, point.u])
    sizes = largest(y, axis=0)
    sizes[sizes == 0] = largest(y) or 1.0
    for _ in range(PROJECTIONS):
        values = hamiltonian.values(point).limits
        broken = general & np.where(d.limits.equality, values != 0, values > 0)
        if not broken.any():
            break
        # A constraint that holds a control is met by the controls alone.
        movable = np.where(d.state_limits[:, None], np.arange(ny) < d.nx, np.arange(ny) >= d.nx)
        slopes = hamiltonian.jacobians(point).limits[..., :ny] * sizes * movable
        steps = np.where(broken[..., None], values[..., None] * slopes / ((slopes**2).sum(-1, keepdims=True) + TINY), 0)
        step = np.nan_to_num(steps).sum(axis=1) / np.maximum(broken.sum(axis=1, keepdims=True), 1)
        if largest(step) < 1e-9:
            break
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        y = np.clip(y - step * sizes, box.lower[:ny], box.upper[:ny])
        point = point._replace(x=y[:, : d.nx], u=y[:, d.nx :])
    return point


def _middle(lower: Array, upper: Array) -> Array:
    """Halfway between two bounds; with fewer, the allowed value nearest zero."""
    bounded = np.isfinite(lower) & np.isfinite(upper)
    return np.where(bounded, (lower + np.where(bounded, upper, 0.0)) / 2, np.minimum(np.maximum(0.0, lower), upper))
