import pickle

import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import seeded
from sympy import Eq, Matrix, Rational, Symbol, exp, oo, sqrt

from symq import (
    CTMC,
    DTMC,
    ModelError,
    NotUniqueError,
    PhaseType,
    Rule,
    TooLargeError,
    derive,
    evaluate,
)
from symq.abc import c, lam, m, mu, n, nu, p, q

RATES = [0, 0, 1, Rational(2, 3), lam, mu, lam + nu, mu / (lam + 1), exp(-nu), sqrt(lam), sqrt(2)]
POINT = {"lam": 2, "mu": 3, "nu": 0.5}


@seeded
@given(
    st.integers(2, 5).flatmap(
        lambda k: st.lists(st.sampled_from(RATES), min_size=k * k, max_size=k * k)
    )
)
def test_random_chains_agree_with_the_oracle(entries):
    size = round(len(entries) ** 0.5)
    rates = {(i, j): entries[i * size + j] for i in range(size) for j in range(size) if i != j}
    for i in range(size):
        rates[i, (i + 1) % size] += 1
    found = CTMC(rates, states=range(size)).stationary_distribution().vector()
    point = {lam: 2, mu: 3, nu: 0.5}
    q = oracle.generator(size, lambda i, j: float(Matrix([rates[i, j]]).subs(point)[0]))
    assert evaluate(found, POINT)[0] == approx(oracle.stationary(q))


def test_rules_explore_and_a_dict_give_one_chain():
    rules = [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, mu), Rule({m: m - 1}, nu)]
    ruled = CTMC.from_rules({n: (0, oo), m: (0, oo)}, rules, where=n + m <= 3)

    def moves(state):
        a, b = state
        found = {(a + 1, b): lam, (a - 1, b + 1): mu, (a, b - 1): nu}
        return {x: rate for x, rate in found.items() if min(x) >= 0 and sum(x) <= 3}

    explored = CTMC.explore((0, 0), moves)
    assert set(explored.states) == set(ruled.states) and len(ruled.states) == 10
    first, second = ruled.stationary_distribution(), explored.stationary_distribution()
    assert all(first[state] == second[state] for state in ruled.states)
    assert first.expectation(n + m) == second.expectation(sum) == first.marginal(n + m).mean()
    assert first.probability(Eq(n, 0)) == second.probability(lambda a, b: a == 0)
    pi = oracle.stationary(evaluate(ruled.generator_matrix(), POINT))
    assert evaluate(first.vector(), POINT)[0] == approx(pi)


def test_batches_into_a_finite_room():
    k = Symbol("k", integer=True)
    rules = [Rule({n: n + k}, 2**-k, over=(k, 1, oo)), Rule({n: n - 1}, 1)]
    found = CTMC.from_rules({n: (0, 4)}, rules).stationary_distribution().vector()
    q = oracle.generator(5, lambda i, j: 2.0 ** (i - j) if j > i else j == i - 1)
    assert evaluate(found)[0] == approx(oracle.stationary(q))


def test_a_guard_with_a_parameter():
    rules = [Rule({n: n + 1}, 1), Rule({n: 0}, 2, when=n >= c), Rule({n: n - 1}, 1)]
    chain = CTMC.from_rules({n: (0, 3)}, rules)
    for threshold in (1, 2, 3, 9):
        q = oracle.generator(
            4, lambda i, j, x=threshold: (abs(i - j) == 1) + 2 * (j == 0 and i >= x)
        )
        found = evaluate(chain.stationary_distribution().vector(), {c: threshold})
        assert found[0] == approx(oracle.stationary(q))


def test_two_closed_classes_are_named():
    chain = DTMC([["1/2", "1/2", 0], ["1/3", "2/3", 0], [0, 0, 1]])
    with pytest.raises(NotUniqueError, match=r"\{0, 1\}, \{2\}") as caught:
        chain.stationary_distribution()
    assert [set(x) for x in caught.value.classes] == [{0, 1}, {2}]


def test_a_periodic_chain_has_a_stationary_law():
    assert list(DTMC([[0, 1], [1, 0]]).stationary_distribution().vector()) == [Rational(1, 2)] * 2


def test_floats_become_fractions():
    chain = DTMC([[0, 1, 0], [0.9, 0, 1 - 0.9], [0, 0, 1]])
    assert (chain.rate(1, 0), chain.rate(1, 2)) == (Rational(9, 10), Rational(1, 10))
    assert list(chain.stationary_distribution().vector()) == [0, 0, 1]
    for kind in (np.float32, float):
        assert DTMC(np.array([[0.7, 0.3], [1 / 3, 2 / 3]], kind)).rate(1, 0) == Rational(1, 3)
    assert sum(DTMC([[0.3333333333, 0.6666666666], [1, 0]]).transition_matrix()) == 2


@pytest.mark.parametrize("states", [[3, 1, 2], ["c", "a", "b"], [(1, "x"), None, 2.5]])
def test_labels_are_never_indices(states):
    chain = CTMC([[-1, 1, 0], [0, -2, 2], [4, 0, -4]], states)
    assert chain.states == tuple(states)
    assert [7 * chain.stationary_distribution()[x] for x in states] == [4, 2, 1]
    assert derive(chain.stationary_distribution).verify().holds


def test_substitution_derives_anew():
    pi = DTMC([[1 - p, p], [q, 1 - q]]).stationary_distribution()
    assert list(pi.subs({p: 0}).vector()) == [1, 0]
    with pytest.raises(NotUniqueError):
        pi.subs({p: 0, q: 0})
    with pytest.raises(ModelError, match="negative"):
        pi.subs({"p": 2})
    with pytest.raises(ModelError, match='no parameter "r"'):
        pi.subs({"r": 2})


def test_rates_add_up_and_loops_do_not_count():
    chain = CTMC.from_rules(
        {n: (0, 1)}, [Rule({n: 1}, lam), Rule({n: n + 1}, nu), Rule({n: 0}, mu)]
    )
    assert chain.generator_matrix() == Matrix([[-lam - nu, lam + nu], [mu, -mu]])


def test_a_chain_and_its_law_can_be_pickled():
    chain = CTMC({("a", "b"): lam, ("b", "c"): mu, ("c", "a"): nu})
    law = chain.stationary_distribution()
    twin, its_law = pickle.loads(pickle.dumps((chain, law)))
    assert twin.generator_matrix() == chain.generator_matrix() and its_law.vector() == law.vector()


def test_exploring_stops_at_the_limit():
    with pytest.raises(TooLargeError, match="max_states"):
        CTMC.explore(0, lambda x: {x + 1: 1})
    assert len(CTMC.explore(0, lambda x: {min(x + 1, 9): 1}, max_states=10).states) == 10


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: CTMC([[-1, 1, 0], [1, -1, 0]]), "not square"),
        (lambda: CTMC([]), "at least one state"),
        (lambda: CTMC([[-lam, mu], [lam, -mu]], ["idle", "busy"]), 'Row "idle".*transpose'),
        (lambda: DTMC([[0.5, 0.25, 0.25], [0, 0.75, 0.75], [0.5, 0, 0]]), "Row 1.*transpose"),
        (lambda: DTMC([[p, q], [1, 0]]), "assuming"),
        (lambda: DTMC({(0, 1): 1}), "absorbing"),
        (lambda: DTMC([[2, -1], [0, 1]]), "from 0 to 1 is -1"),
        (lambda: CTMC({("a", "b"): -lam}), 'from "a" to "b" is -λ'),
        (lambda: CTMC({(0, 1): lam - mu, (1, 0): mu - lam}), "No values"),
        (lambda: CTMC({(0, 1): float("nan")}), "from 0 to 1 is NaN"),
        (lambda: CTMC({(0, 1): oo}), "infinite"),
        (lambda: CTMC({(0, 1): [1]}), "must be a number"),
        (lambda: CTMC({("up", "dwon"): 1}, ["up", "down"]), 'Did you mean "down"'),
        (lambda: CTMC([[0, 0], [0, 0]], ["a", "a"]), "twice"),
        (lambda: CTMC([[0]], ["a", "b"]), "2 states"),
        (lambda: CTMC({(0, 1): Symbol("mu"), (1, 0): mu}), "both called mu"),
        (lambda: CTMC({(0, 1): 1}).stationary_distribution().probability(n == 3), "Eq"),
        (lambda: CTMC({("a", "b"): 1}).stationary_distribution().mean(), "not numbers"),
        (lambda: CTMC.explore(0, lambda x: None), "must give a dict"),
        (lambda: CTMC.from_rules({n: (0, 3)}, [Rule({n: 0}, 1, when=n == 3)]), "Eq"),
        (lambda: CTMC.from_rules({n: (-oo, oo)}, []), "contradicts"),
        (lambda: CTMC.from_rules({n: (3, 1)}, []), "empty"),
        (lambda: CTMC.from_rules({n: (0, 3)}, [Rule({m: 0}, 1)]), "variables are n"),
        (lambda: CTMC.from_rules({n: (0, 3)}, [Rule({n: n / 2}, 1)]), "no state"),
        (lambda: CTMC.from_rules({n: (0, oo)}, [Rule({n: n + m}, 1, over=(m, 1, oo))]), "infinite"),
        (lambda: CTMC.birth_death((5 - n) * lam, mu, n), "negative"),
        (lambda: CTMC.birth_death(lam / n, mu, n), "undefined"),
        (lambda: CTMC.birth_death(lambda x: 1, mu, n), "formula"),
        (lambda: CTMC.birth_death(lam, mu, n, assuming=[lam < mu, mu < lam]), "No values"),
        (lambda: DTMC.birth_death(0.7, 0.6, n, 3), "more than 1"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(ModelError, match=message):
        build()


def test_large_coefficients_are_factored():
    pi = CTMC({(0, 1): (lam + 10**30) * (lam + 3), (1, 0): 1}).stationary_distribution()
    assert pi[1] / pi[0] == (lam + 10**30) * (lam + 3)


def test_rounding_is_relative_to_the_row():
    with pytest.raises(ModelError, match="Row 0 of the generator sums to 5e-10"):
        CTMC([[0, 5e-10], [2e-10, -2e-10]])
    with pytest.raises(ModelError, match="row 0 of T sums to more than 0"):
        PhaseType([1, 0], [[-1e-10, 5e-10], [0, -1e-10]])
    slow = CTMC([[-5e-10, 5e-10], [2e-10, -2e-10]])
    assert slow.check_stationary({0: 0.5, 1: 0.5}).holds is False
    assert slow.check_stationary({0: 0.2857142857143, 1: 0.7142857142857}).holds


@pytest.mark.parametrize("vector", [list, np.array, Matrix])
def test_a_start_may_be_a_vector(vector):
    rates = [[-3, 1, 2], [1, -2, 1], [4, 1, -5]]
    law = CTMC(rates).distribution_at(0.5, start=vector([0.2, 0.3, 0.5]))
    expected = np.array([0.2, 0.3, 0.5]) @ oracle.at_time(np.array(rates), 0.5, discrete=False)
    assert evaluate(law.vector()).ravel() == approx(expected)
    with pytest.raises(ModelError, match="needs 3 probabilities, not 2"):
        CTMC(rates).distribution_at(0.5, start=vector([0.5, 0.5]))
