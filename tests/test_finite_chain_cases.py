"""Worked problems on finite chains."""

import numpy as np
from pytest import approx
from scipy.linalg import expm
from support import assert_same, number
from sympy import Matrix, Rational, atan2, cos, exp, oo, sqrt, symbols

from symq import CTMC, DTMC, Rule, check_semigroup
from symq.abc import i, lam, mu, n, nu, p, q, s, t, theta

a, b, r, T = symbols("a b r T", positive=True)
R = Rational


def test_reversal_from_fixed_time():
    chain = CTMC({(0, 1): a, (1, 0): b})
    found = chain.joint_probability({T - t: 0}, start=0, given={T - s: 1}, assuming=s < t)
    above = (b + a * exp(-(a + b) * (T - t))) * (1 - exp(-(a + b) * (t - s)))
    point = {"a": 2, "b": 0.5, "s": 0.25, "t": 1, "T": 1.5}
    assert_same(found, above / ((a + b) * (1 - exp(-(a + b) * (T - s)))), point)


def test_rates_by_target_state():
    rates = dict(enumerate(symbols("a1:5"), 1))
    chain, total = (
        CTMC({(x, y): rates[y] for x in rates for y in rates if x != y}),
        sum(rates.values()),
    )
    assert chain.reversibility()
    assert chain.stationary_distribution()[1] == rates[1] / total
    assert chain.restricted({1, 2, 3}).stationary_distribution()[1] == rates[1] / (total - rates[4])
    assert_same(chain.transition_probability(1, 2, t), rates[2] * (1 - exp(-total * t)) / total)


def test_uniformized_three_states():
    chain, root = CTMC.birth_death(lam, mu, n, 2), sqrt(lam * mu)
    steps = Matrix([[mu, lam, 0], [mu, 0, lam], [0, mu, lam]]) / (lam + mu)
    assert chain.uniformized().transition_matrix() == steps
    modes = exp(root * t) / (lam + mu - root) + exp(-root * t) / (lam + mu + root)
    expected = mu**2 / (lam**2 + lam * mu + mu**2) + lam * exp(-(lam + mu) * t) * modes / 2
    assert_same(chain.transition_probability(0, 0, t), expected, {"lam": 2, "mu": 3, "t": 0.3})


def test_lazy_cycle_power():
    chain = DTMC([[1 - p, p, 0], [0, 1 - p, p], [p, 0, 1 - p]])
    modulus = sqrt(1 - 3 * p + 3 * p**2)
    expected = R(1, 3) + 2 * modulus**n * cos(n * atan2(sqrt(3) * p, 2 - 3 * p)) / 3
    assert chain.transition_probability(0, 0, n) == expected
    assert chain.relaxation_time() == 1 / (1 - modulus)


def test_absorbing_four_states():
    rows = [[6, 0, 0, 0], [1, 2, 3, 0], [0, 1, 2, 3], [0, 0, 0, 6]]
    chain = DTMC(Matrix(rows) / 6, states=[1, 2, 3, 4])
    modes = (R(1, 3) + sqrt(3) / 6) ** n + (R(1, 3) - sqrt(3) / 6) ** n
    assert chain.transition_probability(2, 2, n) == modes / 2
    assert chain.hitting_probability(1, start=2) == R(4, 13)
    assert chain.hitting_time({1, 4}, start=2).mean() == R(42, 13)


def test_not_a_semigroup():
    verdict = check_semigroup(
        [[exp(-mu * t), 1 - exp(-mu * t)], [1 - exp(-lam * t), exp(-lam * t)]]
    )
    assert verdict.holds is False
    assert verdict.witness[1, 1] == (1 - exp(-lam * s)) * (1 - exp(-mu * t))


def test_semigroup_to_generator():
    stay = (1 + exp(-2 * lam * t)) / 2
    verdict = check_semigroup(Matrix([[stay, 1 - stay], [1 - stay, stay]]), t)
    assert verdict.holds and verdict.witness == Matrix([[-lam, lam], [lam, -lam]])


def test_three_state_reversal():
    chain = CTMC(lam * Matrix([[-3, 1, 2], [2, -3, 1], [2, 1, -3]]) / 3, states=[1, 2, 3])
    assert 3 * chain.embedded_chain().transition_matrix() == Matrix(
        [[0, 1, 2], [2, 0, 1], [2, 1, 0]]
    )
    assert chain.is_irreducible() and not chain.reversibility()
    assert list(chain.stationary_distribution().vector()) == [R(2, 5), R(1, 4), R(7, 20)]
    back = [[-1, R(5, 12), R(7, 12)], [R(8, 15), -1, R(7, 15)], [R(16, 21), R(5, 21), -1]]
    assert chain.reversed().generator_matrix() == lam * Matrix(back)


def test_two_state_transition_function():
    chain, fading = CTMC({(1, 2): lam, (2, 1): mu}), exp(-(lam + mu) * t)
    rows = [[mu + lam * fading, lam - lam * fading], [mu - mu * fading, lam + mu * fading]]
    assert (
        (chain.transition_matrix(t) - Matrix(rows) / (lam + mu)).expand().simplify().is_zero_matrix
    )
    assert chain.stationary_distribution().vector() == Matrix([[mu, lam]]) / (lam + mu)


def test_double_eigenvalue():
    chain = CTMC({(x, y): lam / 2 for x in range(3) for y in range(3) if x != y})
    assert chain.transition_probability(0, 0, t) == R(1, 3) + 2 * exp(-3 * lam * t / 2) / 3
    assert chain.transition_probability(0, 1, t) == R(1, 3) - exp(-3 * lam * t / 2) / 3
    assert chain.spectrum() == {0: 1, -3 * lam / 2: 2}


def test_general_three_states():
    rows = [
        [-lam, p * lam, (1 - p) * lam],
        [(1 - q) * mu, -mu, q * mu],
        [r * nu, (1 - r) * nu, -nu],
    ]
    chain = CTMC(rows, states=[1, 2, 3])
    weights = [
        mu * nu * (1 - q * (1 - r)),
        lam * nu * (1 - r * (1 - p)),
        lam * mu * (1 - p * (1 - q)),
    ]
    assert_same(chain.stationary_distribution()[1], weights[0] / sum(weights))
    found = [chain.transition_probability(1, state, t) for state in (1, 2)]
    for values in [(1, 1, 1.5, 0.9, 0.9, 0.8), (1, 5, 9, 0.5, 0.4, 0.5)]:  # complex, and real
        point = dict(zip(("lam", "mu", "nu", "p", "q", "r"), values, strict=True))
        expected = expm(np.array([[number(x, **point) for x in row] for row in rows]) * 0.7)
        assert [number(x, t=0.7, **point) for x in found] == approx(expected[0, :2])


def test_poisson_cycle():
    found = CTMC({(0, 1): lam, (1, 2): lam, (2, 0): lam}).transition_probability(0, 0, t)
    assert found == R(1, 3) + 2 * exp(-3 * lam * t / 2) * cos(sqrt(3) * lam * t / 2) / 3


def test_cycle_return_time():
    chain = CTMC({(1, 2): lam, (2, 3): mu, (3, 1): nu})
    assert_same(chain.stationary_distribution()[1], 1 / (1 + lam / mu + lam / nu))
    assert chain.embedded_chain().stationary_distribution()[1] == R(1, 3)
    assert_same(chain.return_time(1).mean(), 1 / lam + 1 / mu + 1 / nu)


def test_three_stage_birth():
    rates = l0, l1, l2 = symbols("l0:3")
    chain = CTMC({(k, k + 1): rate for k, rate in enumerate(rates)})
    terms = [(l0, l1, l2), (l1, l0, l2), (l2, l0, l1)]
    expected = sum(exp(-x * t) * y * z / ((y - x) * (z - x)) for x, y, z in terms)
    assert_same(chain.distribution_at(t, start=0).cdf(2), expected)
    assert chain.resolvent(0, 2, theta) == l0 * l1 / ((theta + l0) * (theta + l1) * (theta + l2))


def test_sir_final_size():
    rules = [Rule({n: n - 1, i: i + 1}, a * n * i), Rule({i: i - 1}, b * i)]
    end = CTMC.from_rules({n: (0, oo), i: (0, oo)}, rules).limiting_distribution(start=(2, 1))
    below = (2 * a + b) * (a + b) ** 2
    expected = [b / (2 * a + b), 2 * a * b**2 / below, 2 * a**2 * (a + 2 * b) / below]
    assert list(end.marginal(3 - n).vector()) == expected


def test_ten_state_classes():
    even = {1: [1, 3], 2: [2, 7, 7], 3: [1], 4: [5], 5: [4, 5, 9], 6: [6], 7: [7, 9, 9, 9]}
    even |= {8: [3, 4, 8, 10], 9: [2], 10: [2, 5, 10]}
    moves = {(x, y): R(ys.count(y), len(ys)) for x, ys in even.items() for y in ys}
    chain = DTMC(moves, states=range(1, 11))
    assert chain.recurrent_classes() == [{1, 3}, {2, 7, 9}, {6}]
    assert chain.communicating_classes() == [{1, 3}, {2, 7, 9}, {4, 5}, {6}, {8}, {10}]
    assert chain.canonical_form().states == (1, 3, 2, 7, 9, 6, 4, 5, 8, 10)
    assert [chain.hitting_probability(x, start=8) for x in (1, 5)] == [R(1, 3), R(1, 2)]
    assert chain.expected_visits(5, start=8) == R(3, 2)
    assert [23 * chain.stationary_distributions()[1][x] for x in (2, 7, 9)] == [9, 8, 6]


def test_censored_cycle():
    moves = {(x, (x + step) % 4): p if step == 1 else 1 - p for x in range(4) for step in (1, -1)}
    below = 1 - p + p**2
    stay = p * (1 - p) / below
    expected = Matrix([[stay, p + (1 - p) ** 3 / below], [1 - p + p**3 / below, stay]])
    assert (DTMC(moves).censored({0, 1}).transition_matrix() - expected).simplify().is_zero_matrix
