"""Multipliers with a state constraint's K-th derivative adjoined."""

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from solved import solved


def test_second_order_costates_jump_at_the_entry_only():
    # From the exit on, λ_x = -18 and λ_v = -u = 18 (t - 2/3). On the wall u = 0, so η = -λ_v.
    arc, t = solved("bryson_denham")["motion"], np.array([0.2, 0.4, 0.6, 0.8])
    assert arc.costate("x", t, form="mcintyre") == approx([18, -18, -18, -18], abs=1e-4)
    assert arc.costate("v", t, form="mcintyre") == approx([2.4, -4.8, -1.2, 2.4], abs=1e-4)
    assert arc.multiplier("wall", t, form="mcintyre") == approx([0, 4.8, 1.2, 0], abs=1e-4)


def test_first_order_costate_follows_the_unconstrained_adjoint_on_the_boundary():
    # There λ' = -x = -0.5, and λ = 0 at the exit.
    (name,) = solution = solved("bounded_state")
    assert solution[name].costate("x", 2, form="mcintyre") == approx(0.5 * (2 - np.arccosh(2)), abs=1e-5)
    with pytest.raises(po.ModelError, match="form must be"):
        solution[name].costate("x", form="indirect")
