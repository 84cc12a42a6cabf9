"""A solution as a document: numbers under the user's names."""

from dataclasses import asdict, fields
from typing import Any

from phaseopt.model.numeric import Array
from phaseopt.model.relations import Relations
from phaseopt.output.files.archive import Tree
from phaseopt.output.files.plans import describe_plan
from phaseopt.output.files.probes import on_boundary, on_path, path_probes, static_probes
from phaseopt.output.ties import describe_ties
from phaseopt.solution.motion import chart_of
from phaseopt.solution.polynomials import gauss, gauss_fit
from phaseopt.solution.record import Record
from phaseopt.solution.solution import Solution
from phaseopt.solution.trajectory import Trajectory

# A function of the polynomials is fitted with this many more coefficients than they have.
EXTRA_ORDERS = 4
# Rows that the library adds by itself, and that another release may not.
IMPLIED = ("duration", "limit")


def describe(solution: Solution) -> Tree:
    """Everything that is saved."""
    record = solution._record
    model, statics = record.model, _Statics(record)
    objective, conditions = on_boundary(model, statics.z, statics.p)
    tree: Tree = {
        "name": model.name,
        "status": solution.status,
        "stats": asdict(solution.stats),
        "objective": {
            "sense": "maximize" if model.sense < 0 else "minimize",
            "value": solution.objective,
            "scale": record.scales.cost,
            "probes": objective,
        },
        "parameters": [
            {
                "name": name,
                "value": model.p[rows],
                "sensitivity": model.sense * record.sensitivities[rows],
                "probes": statics.p[:, rows],
            }
            for name, rows in model.parameters.items()
        ],
        "variables": [{"name": name, **statics[rows]} for name, rows in model.variables.items()],
        "conditions": {"rows": _rows(model.conditions), "multipliers": record.multipliers, "probes": conditions},
        "phases": [_phase(solution, i, statics) for i in range(len(model.stages))],
        "extras": {"ties": describe_ties(model)},
    }
    if solution._diagnosis:
        tree["extras"]["diagnosis"] = solution._diagnosis
    if solution._plan is not None:
        tree["extras"]["plan"] = describe_plan(solution._plan)
    return tree


class _Statics:
    """Entries of z as they are saved. `z` and `p` are the probes."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self.z, self.p = static_probes(record)

    def __getitem__(self, rows: Any) -> Tree:
        return {"value": self._record.z[rows], "scale": self._record.scales.z[rows], "probes": self.z[:, rows]}


def _rows(relations: Relations) -> list[Tree]:
    readable = {i for rows in relations.named().values() for i in rows}
    return [
        {
            "text": row.text,
            "equality": bool(row.equality),
            "implied": row.origin in IMPLIED,
            **({"name": row.name, "component": row.index, "size": row.size} if i in readable else {}),
        }
        for i, row in enumerate(relations.rows)
    ]


def _phase(solution: Solution, index: int, statics: _Statics) -> Tree:
    record = solution._record
    stage, path = record.model.stages[index], record.trajectories[index]
    d, arc, scales = stage.dynamics, solution[stage.name], record.scales.phases[stage.name]
    along, tracks = path_probes(record, index), _Tracks(path)
    probed, (lower, upper) = on_path(stage, along, statics.z, statics.p), path.control_bounds
    hamiltonian = [path.hamiltonian.values(point).hamiltonian for point in tracks.points]
    slopes = [path.hamiltonian.switching(point) for point in tracks.points]
    return {
        "name": stage.name,
        "start": path.start,
        "end": path.end,
        "breaks": path.fractions,
        "nodes": path.nodes,
        "degrees": path.degrees,
        "time": {
            "scale": scales.time,
            "probes": along.t,
            "initial": statics[[stage.start]],
            "final": statics[[stage.end]],
        },
        "states": [
            {
                "name": name,
                "coefficients": path.states[..., rows],
                "costate": path.costates[..., rows],
                "scale": scales.states[rows],
                "probes": along.x[:, rows],
                "rate_probes": probed.rates[:, rows],
                "initial": statics[stage.initial[rows]],
                "final": statics[stage.final[rows]],
            }
            for name, rows in d.states.items()
        ],
        "controls": [
            {
                "name": name,
                "coefficients": path.controls[..., rows],
                "direction": rows in d.directions,
                "lower": lower[rows],
                "upper": upper[rows],
                "period": path.periods[rows],
                "switching_function": tracks.fit(*(values[..., rows] for values in slopes)),
                "switches": arc.switches(name),
                "scale": scales.controls[rows],
                "probes": along.u[:, rows],
            }
            for name, rows in d.controls.items()
        ],
        "spheres": [sphere._asdict() for sphere in path.spheres],
        "integrals": {**statics[stage.integrals], "weights": path.weights, "integrand_probes": probed.integrands},
        "constraints": {
            "rows": _rows(d.limits),
            "multipliers": path.multipliers,
            "masses": path.masses,
            "held": path.held,
            "probes": probed.limits,
        },
        "hamiltonian": tracks.fit(*hamiltonian),
        "extras": {} if d.kinematics is None else {"motion": tracks.motion()},
    }


class _Tracks:
    """Functions of a trajectory that need the model, kept as values at the nodes and polynomials between."""

    def __init__(self, path: Trajectory) -> None:
        self._path, self._orders = path, path.orders + EXTRA_ORDERS
        self.points = path.at_nodes, path.across(gauss(self._orders)[0])

    def fit(self, at_nodes: Array, between: Array) -> Tree:
        """One function, from its values at the two sets of `points`."""
        between = between.reshape(*between.shape[:2], -1)
        return {"values": at_nodes.reshape(len(at_nodes), -1), "coefficients": gauss_fit(self._orders) @ between}

    def motion(self) -> Tree:
        """Each quantity of the Cartesian motion, and its frame."""
        at_nodes, between = (chart_of(self._path.dynamics)(point).motion for point in self.points)
        names = [f.name for f in fields(at_nodes) if f.name != "frame" and getattr(at_nodes, f.name) is not None]
        return {
            "frame": [{"name": name, "value": value} for name, value in at_nodes.frame.items()],
            **{name: self.fit(getattr(at_nodes, name), getattr(between, name)) for name in names},
        }
