"""What passes between IPOPT and the functions that it calls back."""

import numpy as np
import pytest
from pytest import approx

from phaseopt.collocation.assembly import Pattern, Program
from phaseopt.collocation.ipopt import Iterate, Run, run_ipopt


def minimised(values):
    """The result for w - log w, whose first step from 3 lands outside its domain."""
    none = Pattern(0, np.zeros(2, dtype=int), np.zeros(0, dtype=int))
    one = Pattern(1, np.arange(2), np.zeros(1, dtype=int))
    program = Program(values, lambda w: 1 - 1 / w, lambda w, duals: duals[0] / w**2, none, one)
    limits = {"lbx": np.array([-np.inf]), "ubx": np.array([np.inf]), "lbg": np.zeros(0)}
    return run_ipopt(program, limits, Iterate(np.array([3.0])), Run(1e-10, 30), None)


def failing(error):
    def values(w):
        if w[0] <= 0:
            raise error
        return w - np.log(w)

    return values


def test_ipopt_steps_back_from_nan(capfd):
    with np.errstate(all="ignore"):
        result = minimised(lambda w: w - np.log(w))
    assert (result.status, *result.x) == ("Solve_Succeeded", approx(1))
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("error", [KeyboardInterrupt, MemoryError])
def test_an_exception_reaches_the_caller(error, capfd):
    with pytest.raises(error):
        minimised(failing(error))
    assert capfd.readouterr() == ("", "")
