"""Join a saved solution to its problem, or find how the two differ."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from phaseopt.model.errors import ModelError
from phaseopt.model.freeze import at_parameters
from phaseopt.model.frozen import Model, Stage
from phaseopt.model.numeric import Array, Index
from phaseopt.model.relations import Relations
from phaseopt.output.files.archive import Unsuited
from phaseopt.output.files.describe import IMPLIED
from phaseopt.output.files.entry import Entry
from phaseopt.output.files.plans import restore_plan
from phaseopt.output.files.probes import Along, agree, on_boundary, on_path
from phaseopt.output.files.restore import Order, gather, restore, restore_stats, statics
from phaseopt.solution.solution import Solution


def _differs(how: str) -> Unsuited:
    return Unsuited(f"belongs to another problem: {how}")


def bind(saved: Entry, model: Model) -> Solution:
    """The saved solution as one of this model, taken at the saved values of the parameters."""
    phases = saved["phases"].named()
    _check_names(saved, model)
    order = _match(saved, model)
    try:
        model = at_parameters(model, gather(saved["parameters"], model.parameters, "value"))
    except ModelError as error:
        raise _differs(f"at its parameters, {str(error).rstrip('.')}") from None
    unmoved = list(phases) == [stage.name for stage in model.stages] and all(
        list(phases[stage.name]["controls"].named()) == list(stage.dynamics.controls)
        and order.limits[stage.name].tolist() == list(range(len(stage.dynamics.limits)))
        for stage in model.stages
    )
    plan = restore_plan(saved, model) if unmoved else None
    return Solution(restore(saved, model, order), saved["status"].of(str), restore_stats(saved), plan)


def _check_names(saved: Entry, model: Model) -> None:
    def same(kind: str, items: Entry, names: Mapping[str, Any], where: str = "") -> None:
        found = items.named()
        for name in [*found, *names]:
            if name not in found or name not in names:
                raise _differs(f"only the {'file' if name in found else 'problem'} has {kind} {name!r}{where}")
            rows = names[name]
            if rows and (size := found[name]["probes"].array(None, None).shape[1]) != rows.stop - rows.start:
                raise _differs(f"{kind} {name!r}{where} has {size} components in the file")

    same("phase", saved["phases"], {stage.name: None for stage in model.stages})
    same("parameter", saved["parameters"], model.parameters)
    same("variable", saved["variables"], model.variables)
    phases = saved["phases"].named()
    for stage in model.stages:
        same("state", phases[stage.name]["states"], stage.dynamics.states, f" in phase {stage.name!r}")
        same("control", phases[stage.name]["controls"], stage.dynamics.controls, f" in phase {stage.name!r}")


def _match(saved: Entry, model: Model) -> Order:
    """Compare every function at the file's probes."""
    objective, phases = saved["objective"]["probes"].array(None, 1), saved["phases"].named()
    count = len(objective)
    z, p = statics(saved, model, {}, "probes", count), gather(saved["parameters"], model.parameters, "probes", count)
    integrals, limits = {}, {}
    for stage in model.stages:
        integrals[stage.name], limits[stage.name] = _match_phase(phases[stage.name], stage, z, p)
    cost, conditions = on_boundary(model, statics(saved, model, integrals, "probes", count), p)
    if (saved["objective"]["sense"].of(str) == "maximize") != (model.sense < 0) or not agree(cost, objective).all():
        raise _differs("the objective differs")
    return Order(_match_rows(saved["conditions"], model.conditions, conditions, ""), integrals, limits)


def _match_phase(phase: Entry, stage: Stage, z: Array, p: Array) -> tuple[Index, Index]:
    d, count, where = stage.dynamics, len(z), f" in phase {stage.name!r}"
    x, u = gather(phase["states"], d.states, "probes", count), gather(phase["controls"], d.controls, "probes", count)
    values = on_path(stage, Along(phase["time"]["probes"].array(count), x, u), z, p)
    for j in np.flatnonzero(~agree(values.rates, gather(phase["states"], d.states, "rate_probes", count))):
        raise _differs(f"the rate of {d.labels[j]!r}{where} differs")
    integrands = phase["integrals"]["integrand_probes"].array(count, len(phase["integrals"]["weights"].array(None)))
    integrals = _pair(values.integrands, [0] * len(stage.integrals), integrands, [0] * integrands.shape[1])
    if sorted(integrals) != list(range(integrands.shape[1])):
        raise _differs(f"an integral{where} differs")
    return integrals, _match_rows(phase["constraints"], d.limits, values.limits, where)


def _match_rows(table: Entry, relations: Relations, values: Array, where: str) -> Index:
    rows = table["rows"].items()
    names = {i: name for name, among in relations.named().items() for i in among}
    ours = [(row.equality, row.origin in IMPLIED, names.get(i)) for i, row in enumerate(relations.rows)]
    theirs = [(row["equality"].of(bool), row["implied"].of(bool), row.value.get("name")) for row in rows]
    order = _pair(values, ours, table["probes"].array(len(values), len(rows)), theirs)
    for i in np.flatnonzero(order < 0).tolist():
        if relations.rows[i].origin not in IMPLIED:
            raise _differs(f"{relations.rows[i].text}{where} differs, or is not in the file")
    for k in np.setdiff1d(np.arange(len(rows)), order):
        if not rows[k]["implied"].value:
            raise _differs(f"only the file has {rows[k]['text'].of(str)}{where}")
    return order


def _pair(ours: Array, our_kinds: Sequence[Any], theirs: Array, their_kinds: Sequence[Any]) -> Index:
    """For each of our columns, one of theirs with the same kind and values, or -1. None is used twice."""
    order, free = np.full(len(our_kinds), -1), np.ones(len(their_kinds), dtype=bool)
    shared = min(len(order), len(free))
    for i in np.flatnonzero(agree(ours[:, :shared], theirs[:, :shared])).tolist():
        if our_kinds[i] == their_kinds[i]:
            order[i], free[i] = i, False
    for i in np.flatnonzero(order < 0).tolist():
        left = np.flatnonzero(free)
        for k in left[agree(ours[:, [i]], theirs[:, left])]:
            if our_kinds[i] == their_kinds[k]:
                order[i], free[k] = k, False
                break
    return order
