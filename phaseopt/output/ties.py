"""The edges of the phase graph: which ends of which phases the boundary conditions tie together."""

from typing import Any, NamedTuple

from phaseopt.model.frozen import Model
from phaseopt.output.files.entry import Entry

SIDES = ("start", "end")


class End(NamedTuple):
    """A phase by its position, and 0 for its start or 1 for its end."""

    phase: int
    side: int


class Tie(NamedTuple):
    """Ends that appear in one condition. Those of a `link` are the end before it and the start after it."""

    ends: tuple[End, ...]
    link: bool


def ties_of(model: Model) -> list[Tie]:
    """Every link, and every other set of ends of different phases that a condition holds."""
    z, times, states = model.boundary.z, dict[int, End](), dict[int, End]()
    for k, stage in enumerate(model.stages):
        for side, (time, entries) in enumerate(((stage.start, stage.initial), (stage.end, stage.final))):
            times[z[time].element_hash()] = End(k, side)
            states |= {z[j].element_hash(): End(k, side) for j in entries.tolist()}
    found: dict[tuple[End, ...], bool] = {}
    for row in model.conditions.rows:
        held, timed = ({places[key] for key in row.uses if key in places} for places in (states, times))
        if row.origin != "link":
            # A duration holds both ends of its phase, and is no reason to draw a line to the start.
            timed = {end for end in timed if end.side or End(end.phase, 1) not in timed}
        ends = tuple(sorted(held | timed, key=lambda end: (-end.side, end.phase)))
        link = row.origin == "link" and [end.side for end in ends] == [1, 0]
        if link or len({end.phase for end in ends}) > 1:
            found[ends] = link or found.get(ends, False)
    return [Tie(*item) for item in found.items()]


def describe_ties(model: Model) -> list[dict[str, Any]]:
    """The ties as they are saved."""
    return [
        {"link": tie.link, "ends": [{"phase": model.stages[k].name, "side": SIDES[side]} for k, side in tie.ends]}
        for tie in ties_of(model)
    ]


def restore_ties(saved: Entry) -> list[Tie]:
    """The ties of a file, which need not have any."""
    places = {(name, side): End(k, i) for k, name in enumerate(saved["phases"].named()) for i, side in enumerate(SIDES)}
    ties = []
    for tie in saved["extras"]["ties"].items() if "ties" in saved["extras"] else []:
        keys = [(end["phase"].of(str), end["side"].of(str)) for end in tie["ends"].items()]
        link = tie["link"].of(bool)
        if not places.keys() >= set(keys) or len(keys) < 2 or (link and len(keys) > 2):
            raise tie.fault("must tie ends of the file's phases")
        ties.append(Tie(tuple(places[key] for key in keys), link))
    return ties
