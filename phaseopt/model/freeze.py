"""From the user's statement to the frozen model."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.consistency import check_ranges, independent_conditions
from phaseopt.model.errors import ModelError, look_up
from phaseopt.model.frozen import Boundary, Dynamics, Model, Stage
from phaseopt.model.numeric import Array, Index, Mask, keys_of, stack
from phaseopt.model.phase import Phase
from phaseopt.model.problem import Problem
from phaseopt.model.relations import Relations, Row
from phaseopt.model.seeds import Seeds
from phaseopt.model.symbols import Owner
from phaseopt.model.values import numbers_of


def freeze(problem: Problem, parameters: Mapping[str, Any] | None = None) -> Model:
    """Check a problem as a whole and freeze it, with some parameters overridden."""
    model = structure_of(problem)
    return at_parameters(model, parameter_values(model, parameters))


def at_parameters(model: Model, p: Array) -> Model:
    """The model at these values, checked. It shares its expressions, and all that was derived from them."""
    stages = []
    for stage in model.stages:
        needed = stage.dynamics.limits.latest(_checked, p, f"phase {stage.name!r}: ")
        stages.append(replace(stage, dropped=frozenset(np.flatnonzero(~needed).tolist())))
    return replace(model, p=p, stages=tuple(stages), imposed=model.conditions.latest(_checked, p, "").copy())


def _checked(relations: Relations, p: Array, prefix: str) -> Mask:
    """The rows that others do not make needless. Raises if they cannot hold together."""
    needed = independent_conditions(relations, p, prefix)
    check_ranges(relations, p, prefix)
    return needed


def structure_of(problem: Problem) -> Model:
    """What does not depend on the parameters' values. It must pass through `at_parameters` before a solve."""
    if not isinstance(problem, Problem):
        raise ModelError(f"Expected a phaseopt.Problem, not {problem!r}.")
    if not problem._phases:
        raise ModelError("The problem has no phases. Add one with problem.phase().")
    phases = list(problem._phases.values())
    for phase in phases:
        _check_rates(phase)
    if problem._objective is None:
        raise ModelError("The problem has no objective. Call problem.minimize() or problem.maximize().")
    sense, objective = problem._objective
    rows = [row for phase in phases for row in phase._ends.rows] + problem._ends.rows
    rows += [row for link in problem._links for row in link.rows()]

    used = problem._symbols.owners(stack([objective, *(row.value for row in rows)]), "The problem")
    integrals: dict[str | None, list[Owner]] = {phase.name: [] for phase in phases}
    for owner in used:
        if owner.kind == "integral":
            integrals[owner.phase].append(owner)
    groups = [group for phase in phases for group in _ends(phase, integrals[phase.name])]
    z = stack([*problem._variables.values(), *(symbol for group in groups for symbol in group)])
    keys = keys_of(z)
    position = {key: j for j, key in enumerate(keys)}
    p = stack([symbol for symbol, _ in problem._parameters.values()])

    stages = []
    for phase in phases:
        stage = _stage(phase, integrals[phase.name], position, p)
        pure = np.flatnonzero(stage.dynamics.state_limits).tolist()
        repeats = {i: (k, k + len(pure)) for k, i in enumerate(pure, len(rows))}
        stages.append(replace(stage, end_limits=repeats))
        rows += _limits_at_ends(stage, z)
    conditions = Relations(tuple(rows), z, p)
    owners = [problem._symbols.owner(key) for key in keys]
    labels = tuple(f"variable {o.text!r}" if o.phase is None else f"{o.text} of {o.phase!r}" for o in owners)
    return Model(
        name=problem.name,
        sense=sense,
        boundary=Boundary(z, p, sense * objective, conditions),
        stages=tuple(stages),
        p=np.concatenate([np.zeros(0), *(value for _, value in problem._parameters.values())]),
        imposed=np.ones(len(conditions), dtype=bool),
        parameters=_slices((name, symbol) for name, (symbol, _) in problem._parameters.items()),
        variables=_slices(problem._variables.items()),
        labels=labels,
        phase_of=tuple(owner.phase for owner in owners),
        hints=(*problem._ends.hints, *(hint for phase in phases for hint in phase._ends.hints)),
        symbols=problem._symbols,
        seeds=Seeds(problem._seeds),
    )


def _check_rates(phase: Phase) -> None:
    for name in phase._states:
        if name not in phase._rates:
            given = f"It has rates for: {', '.join(phase._rates)}." if phase._rates else "It has no rates."
            raise ModelError(f"phase {phase.name!r}: dynamics has no rate for state {name!r}. {given}")


def parameter_values(model: Model, overrides: Mapping[str, Any] | None) -> Array:
    """The model's own values, with some overridden by name."""
    values = {name: model.p[rows] for name, rows in model.parameters.items()}
    if overrides is not None and not isinstance(overrides, Mapping):
        raise ModelError(f"parameters must be a dict of values by name, not {overrides!r}.")
    for name, value in (overrides or {}).items():
        size = len(look_up(values, name, "The problem", "parameter"))
        values[name] = numbers_of(value, f"parameter {name!r}")
        if len(values[name]) != size:
            raise ModelError(f"parameter {name!r} has {size} components, and was given {len(values[name])}.")
    return np.concatenate([np.zeros(0), *values.values()])


def _slices(items: Iterable[tuple[str, ca.SX]]) -> dict[str, slice]:
    found, first = {}, 0
    for name, symbol in items:
        found[name] = slice(first, first + symbol.numel())
        first += symbol.numel()
    return found


def _ends(phase: Phase, integrals: list[Owner]) -> list[list[ca.SX]]:
    """A phase's part of z, in groups: start, end, initial states, final states and integrals."""
    states = phase._states.values()
    return [
        [phase._clock.initial],
        [phase._clock.final],
        [state.initial for state in states],
        [state.final for state in states],
        [owner.symbol for owner in integrals],
    ]


def _stage(phase: Phase, integrals: list[Owner], position: dict[int, int], p: ca.SX) -> Stage:
    def positions(symbols: list[ca.SX]) -> Index:
        return np.array([position[key] for column in symbols for key in keys_of(column)], dtype=np.int64)

    x = stack([state.symbol for state in phase._states.values()])
    u = stack(list(phase._controls.values()))
    rates = stack([phase._rates[name] for name in phase._states])
    integrands = stack([owner.integrand for owner in integrals])
    declared = [phase._kinematics.expressions] if phase._kinematics else []
    used = ca.symvar(stack([rates, integrands, *declared, *(row.value for row in phase._limits)]))
    s = stack([symbol for symbol in used if symbol.element_hash() in position])
    dynamics = Dynamics(
        name=phase.name,
        t=phase.time,
        x=x,
        u=u,
        s=s,
        p=p,
        rates=rates,
        integrands=integrands,
        limits=Relations(tuple(phase._limits), stack([x, u, phase.time, s]), p),
        states=_slices((name, state.symbol) for name, state in phase._states.items()),
        controls=_slices(phase._controls.items()),
        guesses=dict(phase._guesses),
        kinematics=phase._kinematics,
    )
    start, end, initial, final, integral = map(positions, _ends(phase, integrals))
    return Stage(dynamics, int(start[0]), int(end[0]), initial, final, integral, positions([s]))


def at_point(dynamics: Dynamics, expression: ca.SX, z: ca.SX, time: int, states: Index) -> ca.SX:
    """An expression of a phase's time and states, at the point that these entries of z describe."""
    return ca.substitute(expression, stack([dynamics.t, dynamics.x]), z[[time, *states.tolist()]])


def _limits_at_ends(stage: Stage, z: ca.SX) -> Iterator[Row]:
    """State constraints as boundary conditions too: at an end their multipliers may be point masses."""
    dynamics = stage.dynamics
    rows = [row for row, pure in zip(dynamics.limits.rows, dynamics.state_limits, strict=True) if pure]
    if not rows:
        return
    values = stack([row.value for row in rows])
    for side, time, states in (("start", stage.start, stage.initial), ("end", stage.end, stage.final)):
        there = at_point(dynamics, values, z, time, states)
        for i, row in enumerate(rows):
            text = f"phase {stage.name!r}: {row.text} at its {side}"
            yield replace(row, value=there[i], origin="limit", text=text, name=None, room=None)
