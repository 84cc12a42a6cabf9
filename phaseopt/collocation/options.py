"""The user's IPOPT options, tried before they can spoil a solve."""

import re
from collections.abc import Mapping
from typing import Any

import casadi as ca
import numpy as np

from phaseopt.model.errors import ModelError


def check_options(options: Any) -> dict[str, Any]:
    """Refuse, by name, an option that IPOPT does not have or a value that it does not take."""
    if options is None:
        return {}
    if not isinstance(options, Mapping):
        raise ModelError(f"ipopt must be a dict of IPOPT's options, not {options!r}.")
    checked = {name: value.item() if isinstance(value, np.generic) else value for name, value in options.items()}
    x = ca.SX.sym("x")
    for name, value in checked.items():
        if not isinstance(name, str) or not isinstance(value, int | float | str):
            raise ModelError(f"IPOPT option {name!r} must be named by text and set to a number or text, not {value!r}.")
        try:
            solver = ca.nlpsol(
                "probe",
                "ipopt",
                {"x": x, "f": x**2},
                {"print_time": False, "ipopt": {"sb": "yes", "print_level": 0, name: value}},
            )
            # A linear solver that is not installed shows only when IPOPT runs.
            if name == "linear_solver":
                solver(x0=1)
                if solver.stats()["return_status"] == "Invalid_Option":
                    raise ModelError(f"IPOPT option 'linear_solver': {value!r} is not installed.")
        except RuntimeError as error:
            if re.search("No such IPOPT option", str(error)):
                raise ModelError(
                    f"IPOPT has no option {name!r}. Check its spelling in IPOPT's list of options."
                ) from None
            raise ModelError(f"IPOPT option {name!r} does not take the value {value!r}.") from None
    return checked
