"""Models, tasks and outcomes between a study and its workers. These pickles never touch a file.

A worker unpacks the model once and keeps it, with the functions derived from it. Tasks and outcomes
refer to the model's symbolic parts by number, so each side reads them against its own copy.
"""

import hashlib
import io
import pickle
from dataclasses import fields, is_dataclass
from typing import Any

import casadi as ca

from phaseopt.model.frozen import Model
from phaseopt.model.symbols import Owner, Symbols
from phaseopt.model.values import Profile
from phaseopt.solution.solution import Solution
from phaseopt.studies.tasks import perform

# A worker keeps this many models, for studies that share a cluster.
KEPT_MODELS = 2
_models: dict[bytes, Model] = {}


def has_guess_functions(model: Model) -> bool:
    """Whether a cold solve needs code of the user's, which stays in their process."""
    return any(guess and guess.function for stage in model.stages for guess in stage.dynamics.guesses.values())


def pack_model(model: Model) -> bytes:
    """The model without its caches and its guess functions."""
    with ca.global_pickle_context():
        return _Packer([]).packed(model)


def pack(value: Any, model: Model) -> bytes:
    """A task or an outcome."""
    return _Packer(_symbolic_parts(model)).packed(value)


def unpack(data: bytes, model: Model) -> Any:
    """A task or an outcome, on this process's copy of the model."""
    return _Unpacker(data, _symbolic_parts(model)).load()


def serve(packed_model: bytes, packed_task: bytes, serial: int) -> bytes:
    """What a worker runs. The serial number keeps Dask from answering a retry with the cached failure."""
    key = hashlib.sha256(packed_model).digest()
    model = _models.get(key)
    if model is None:
        with ca.global_unpickle_context():
            model = _models[key] = pickle.loads(packed_model)
        for old in list(_models)[:-KEPT_MODELS]:
            _models.pop(old, None)
    return pack(perform(unpack(packed_task, model), model), model)


def _symbolic_parts(model: Model) -> list[Any]:
    return [model.boundary, model.symbols, model.hints, *(stage.dynamics for stage in model.stages)]


class _Packer(pickle.Pickler):
    """Pickles what objects were made from. What they have cached is large, or keyed by addresses."""

    def __init__(self, shared: list[Any]) -> None:
        self._buffer, self._shared = io.BytesIO(), {id(part): i for i, part in enumerate(shared)}
        super().__init__(self._buffer)

    def packed(self, value: Any) -> bytes:
        self.dump(value)
        return self._buffer.getvalue()

    def persistent_id(self, value: Any) -> int | None:
        return self._shared.get(id(value))

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, Profile) and value.function is not None:
            return type(None), ()
        if isinstance(value, Symbols):
            return _symbols, (list(value._owners.values()),)
        if isinstance(value, Solution):
            return Solution, (value._record, value.status, value.stats, value._plan)
        if is_dataclass(value) and not isinstance(value, type):
            return _made, (type(value), {f.name: getattr(value, f.name) for f in fields(value) if f.init})
        return NotImplemented


class _Unpacker(pickle.Unpickler):
    def __init__(self, data: bytes, shared: list[Any]) -> None:
        super().__init__(io.BytesIO(data))
        self._shared = shared

    def persistent_load(self, number: int) -> Any:
        return self._shared[number]


def _made(kind: type, arguments: dict[str, Any]) -> Any:
    return kind(**arguments)


def _symbols(owners: list[Owner]) -> Symbols:
    symbols = Symbols()
    symbols._owners = {owner.symbol.element_hash(): owner for owner in owners}
    return symbols
