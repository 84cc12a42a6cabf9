import numpy as np
import pytest
from pytest import approx

from phaseopt.collocation.radau import radau


def test_three_point_rule_has_its_closed_form():
    rule, root = radau(3), np.sqrt(6)
    assert rule.nodes == approx([-1, (1 - root) / 5, (1 + root) / 5], abs=1e-15)
    assert rule.weights == approx([2 / 9, (16 + root) / 18, (16 - root) / 18], abs=1e-14)


@pytest.mark.parametrize("degree", [1, 2, 5, 12, 50])
def test_rule_is_exact_for_the_polynomials_of_its_degree(degree):
    rule = radau(degree)
    for power in range(2 * degree - 1):
        assert rule.weights @ rule.nodes**power == approx((1 + (-1) ** power) / (power + 1), abs=1e-11)
    slopes = rule.differentiation @ np.append(rule.nodes, 1) ** degree
    assert slopes == approx(degree * rule.nodes ** (degree - 1), abs=1e-9)
