"""Each first-order check fails on a solution spoiled in the way that it guards against."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import phaseopt as po
from certificates import check_of, failed
from references import REFERENCES, load
from solved import solved
from verify_mutations import KINDS, as_solution, bumped, mutants, with_phase


def verified(name, spoil):
    return po.verify(as_solution(spoil(solved(name)._record), solved(name)))


def with_multiplier(record, text, change):
    multipliers = record.multipliers.copy()
    multipliers[[text in row.text for row in record.model.conditions.rows].index(True)] += change
    return replace(record, multipliers=multipliers)


@pytest.mark.parametrize("name", REFERENCES)
def test_a_reference_optimum_is_optimal_and_no_mutant_of_it_passes(name):
    assert po.verify(solved(name)).verdict == "optimal"
    verdicts = {kind: po.verify(mutant).verdict for kind, mutant in mutants(solved(name), each=1, seed=0)}
    steered = any(path.dynamics.nu for path in solved(name)._record.trajectories)
    assert set(verdicts) - {"switch time"} == set(KINDS) - {"switch time", None if steered else "control"}
    assert set(verdicts.values()) == {"rejected"}


@pytest.mark.parametrize(
    ("field", "condition", "named"),
    [("states", "dynamics", "'x'"), ("costates", "adjoint", "'x'"), ("controls", "stationarity", "'u'")],
)
def test_a_bump_is_found_where_it_is_and_at_its_size(field, condition, named):
    # Here x falls from 1 to sech 1, and λ = -u from tanh 1 to 0.
    check = check_of(verified("linear_quadratic", lambda r: bumped(r, 0, field, 0, 0.005, 0.4)), condition)
    assert check.status == "fail" and named in check.advice
    assert check.time == approx(0.4, abs=0.03)
    assert 0.002 < check.residual < 0.02


def test_hamiltonian_fails_when_a_switch_is_not_at_a_zero_of_the_switching_function():
    def scaled(record):
        return with_phase(record, 0, costates=1.01 * record.trajectories[0].costates)

    assert {"hamiltonian", "switching"} <= failed(verified("burn_coast_brake", scaled))


def test_constraints_fail_along_a_path():
    check = check_of(verified("bryson_denham", lambda r: bumped(r, 0, "states", 0, 1e-3, 0.5)), "constraints")
    assert (check.status, check.time) == ("fail", approx(0.5, abs=0.03)) and "'wall'" in check.advice


def test_constraints_alone_fail_on_the_optimum_of_other_end_values():
    def farther(record):
        return replace(record, model=replace(record.model, p=record.model.p * [1.01, 1]))

    certificate = verified("burn_coast_brake", farther)
    assert failed(certificate) == {"constraints"} and "final 'x'" in certificate.failures[0].advice


def test_transversality_alone_fails_on_a_wrong_end_multiplier():
    assert failed(verified("orbit_raising", lambda r: with_multiplier(r, "circular", 0.02))) == {"transversality"}


def test_corner_alone_fails_when_the_multipliers_do_not_add_at_a_branch():
    def spoil(record):
        return with_multiplier(record, next(r.text for r in record.model.conditions.rows if r.origin == "link"), 0.01)

    assert failed(verified("steiner", spoil)) == {"corner"}


def test_complementarity_fails_on_a_multiplier_where_there_is_slack():
    # The floor is met from 1.32 to 2.68 of 4.
    check = check_of(verified("bounded_state", lambda r: bumped(r, 0, "multipliers", 0, 0.01, 0.05)), "complementarity")
    assert check.status == "fail" and check.time < 1


def test_junction_fails_when_the_point_mass_does_not_match_the_jump():
    certificate = verified("bryson_denham", lambda r: with_phase(r, 0, masses=0.99 * r.trajectories[0].masses))
    check = check_of(certificate, "junction")
    assert check.status == "fail" and min(abs(check.time - np.array([1, 2]) / 3)) < 1e-5


@pytest.mark.parametrize(("name", "mesh"), [("orbit_raising", po.Mesh(3, 3)), ("goddard", po.Mesh(40, 4))])
def test_a_coarse_mesh_and_a_chattering_control_are_rejected(name, mesh):
    with pytest.warns(UserWarning, match="inaccurate"):
        solution = po.solve(load(name).build(), mesh=mesh, refine=False)
    reasons = {"dynamics"}
    if name == "goddard":
        # On the singular arc the true thrust rises steadily.
        thrust = solution["ascent"]["thrust"][np.abs(solution["ascent"].time - 18) < 3.5]
        assert (np.diff(np.sign(np.diff(thrust))) != 0).sum() > 3
        reasons.add("switching")
    assert reasons <= failed(po.verify(solution))


@pytest.mark.parametrize(
    ("name", "extra"),
    [
        ("linear_quadratic", {"legendre_clebsch"}),
        ("burn_coast_brake", {"switching", "complementarity"}),
        ("bryson_denham", {"legendre_clebsch", "complementarity", "junction"}),
        ("steiner", {"legendre_clebsch", "complementarity", "corner"}),
    ],
)
def test_conditions_that_do_not_apply_are_left_out(name, extra):
    always = "dynamics constraints adjoint stationarity minimum_principle hamiltonian transversality second_order"
    assert {check.condition for check in po.verify(solved(name)).checks} == {*always.split(), *extra}


def test_the_table_has_aligned_rows_a_verdict_and_advice():
    certificate = verified("linear_quadratic", lambda r: bumped(r, 0, "controls", 0, 0.01, 0.4))
    table, rest = str(certificate).split("\n\n")
    header, *rows = table.splitlines()
    assert header.split() == ["condition", "status", "residual", "tolerance", "worst", "at"]
    statuses = {row.split()[0]: row[header.index("status") :].split()[0] for row in rows}
    assert (statuses["stationarity"], statuses["adjoint"]) == ("FAIL", "pass")
    assert rest.startswith("Verdict: rejected") and "control 'u'" in " ".join(rest.split())
    assert max(map(len, str(certificate).splitlines())) <= 100


@pytest.mark.parametrize("arguments", [{"tol": 0}, {"tol": float("nan")}, {"solution": "burn"}])
def test_bad_arguments(arguments):
    with pytest.raises(po.ModelError):
        po.verify(**{"solution": solved("linear_quadratic"), **arguments})
