import numpy as np
import oracle
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.stats import betabinom
from support import assert_same, number, seeded
from sympy import (
    Eq,
    Function,
    Max,
    Min,
    Mod,
    Piecewise,
    Product,
    Rational,
    Symbol,
    exp,
    oo,
    symbols,
    true,
)

from symq import CTMC, DTMC, ModelError, NotUniqueError, Rule, UnstableError, derive, evaluate
from symq.abc import K, N, c, k, lam, mu, n, nu, p, q, z

POINT = {"lam": 2, "mu": 3, "nu": 0.5, "c": 3, "K": 6, "N": 8}
BIRTHS = [
    lam,
    lam / (n + 1),
    lam * (n + 2) / (n + 1),
    lam + nu * n,
    Piecewise((nu, n < c), (lam, True)),
]
DEATHS = [mu, n * mu, mu + nu * (n - 1), Min(n, c) * mu + nu * Max(n - c, 0), n**2 * mu]


@seeded
@given(st.sampled_from(BIRTHS), st.sampled_from(DEATHS), st.sampled_from([oo, K, 5]))
def test_random_chains_agree_with_the_oracle(birth, death, capacity):
    if (birth, death, capacity) == (lam + nu * n, mu, oo):
        birth = lam  # that one is unstable
    pi = CTMC.birth_death(birth, death, n, capacity).stationary_distribution()
    rates = (np.vectorize(lambda i, x=x: number(x, n=i, **POINT)) for x in (birth, death))
    expected = oracle.birth_death(*rates, {oo: 90, K: 6, 5: 5}[capacity])
    states = np.arange(len(expected))
    for state in (0, 2, 4):
        assert evaluate(pi[n], {**POINT, "n": state}) == approx(expected[state], rel=1e-8)
    assert evaluate(pi.mean(), POINT) == approx(states @ expected, rel=1e-8)
    assert evaluate(pi.sf(1), POINT) == approx(expected[2:].sum(), rel=1e-8)
    assert evaluate(pi.pgf(z), {**POINT, "z": 0.5}) == approx(0.5**states @ expected, rel=1e-8)


def test_events_and_functions():
    pi = CTMC.birth_death(1, 2, n).stationary_distribution()
    assert pi.probability({0, 2}) == Rational(5, 8)
    assert pi.probability("1 <= n < 3") == pi.probability(lambda x: (x >= 1) & (x < 3))
    assert pi.probability(n >= k) == 2**-k
    assert (pi[-1], pi[0.5], pi.cdf(1.5)) == (0, 0, Rational(3, 4))
    assert pi.expectation(Min(n, 2)) == Rational(3, 4)
    assert pi.expectation(3**n) is oo
    finite = CTMC.birth_death(1, 1, n, 4).stationary_distribution()
    assert finite.probability(Eq(Mod(n, 2), 0)) == Rational(3, 5)


def test_undefined_rates():
    f, g = symbols("f g", cls=Function)
    pi = CTMC.birth_death(f(n), g(n), n).stationary_distribution()
    assert pi[n].has(Product)
    assert_same(pi[2] / pi[0], f(0) * f(1) / (g(1) * g(2)))
    assert pi.subs({f(n): lam, g(n): n * mu})[0] == exp(-lam / mu)


def test_explosion_is_refused():
    with pytest.raises(UnstableError, match="explodes"):
        CTMC.birth_death(3 * 2**n, 2 * 2**n, n).stationary_distribution()
    fast = CTMC.birth_death(lam * 2**n, mu * 2**n, n).stationary_distribution()
    assert fast.condition == (lam <= mu)


def test_the_border_of_stability_is_exact():
    a, b = symbols("a b", positive=True)
    pi = CTMC.birth_death(n + a, n + b, n).stationary_distribution()
    assert pi.condition == (a < b)
    assert evaluate(pi.mean(), {a: 1, b: 1.5}) == float("inf")
    assert pi.subs({a: 1, b: 4})[0] == Rational(3, 4)


def test_weights_that_start_irregularly():
    pi = CTMC.birth_death(Piecewise((2, Eq(n, 0)), (1, True)), 2, n).stationary_distribution()
    assert pi[0] == Rational(1, 3)


def test_transient_states_get_nothing():
    threshold = CTMC.birth_death(1, Piecewise((0, n <= 2), (2, True)), n).stationary_distribution()
    assert [threshold[i] for i in range(4)] == [0, 0, Rational(1, 2), Rational(1, 4)]
    assert CTMC.birth_death(Max(N - n, 0), n, n).stationary_distribution().mean() == N / 2
    with pytest.raises(NotUniqueError):
        CTMC.birth_death(n * (N - n), n * (N - n), n, N, assuming=N > 1).stationary_distribution()
    with pytest.raises(UnstableError):
        CTMC.birth_death(lam, 0, n).stationary_distribution()


def test_a_chain_on_all_the_integers():
    x = Symbol("x", integer=True)
    rules = [Rule({x: x + 1}, Piecewise((1, x >= 0), (2, True)))]
    rules += [Rule({x: x - 1}, Piecewise((2, x > 0), (1, True)))]
    pi = CTMC.from_rules({x: (-oo, oo)}, rules).stationary_distribution()
    assert (pi[-2], pi[0], pi.mean(), pi.variance()) == (Rational(1, 12), Rational(1, 3), 0, 4)


def test_discrete_time():
    urn = DTMC.birth_death(1 - n / N, n / N, n, N).stationary_distribution()
    assert (urn.mean(), urn.variance()) == (N / 2, N / 4)
    walk = derive(DTMC.birth_death(p, q, n).stationary_distribution)
    assert walk.condition == (p < q)
    with pytest.raises(ModelError, match="exceeds 1"):
        walk.result.subs({p: 0.4, q: 0.7})


def test_a_moran_model_is_beta_binomial():
    a, b = symbols("a b")
    pi = CTMC.birth_death((N - n) * (n + a), n * (N - n + b), n, N).stationary_distribution()
    assert evaluate(pi[n], {N: 5, a: 1, b: 2, n: range(6)}) == approx(
        betabinom.pmf(range(6), 5, 1, 2)
    )
    assert pi.mean() == N * a / (a + b)


def test_a_telescoping_sum_is_closed():
    pi = CTMC.birth_death((n + 1) / (n + 3), 1, n).stationary_distribution()
    assert (pi[n], pi.mean()) == (1 / ((n + 1) * (n + 2)), oo)


def test_symbols_without_assumptions():
    x, size, up, down = symbols("n K lambda mu")
    chain = CTMC.birth_death(up, down, x)
    assert chain.stationary_distribution()[x] == (1 - up / down) * (up / down) ** x
    assert chain.check_stationary(chain.stationary_distribution())
    guarded = CTMC.birth_death(Piecewise((up, x < size), (0, True)), down, x)
    assert guarded.stationary_distribution().condition == true


def test_which_symbol_is_the_state():
    pi = CTMC.birth_death(1, 2, n).stationary_distribution()
    assert (pi.expectation(nu), pi.expectation("nu X"), pi.expectation("k^2")) == (nu, nu, 3)
    assert pi.probability(Eq(Mod(n, 2), 0)) == Rational(2, 3)
    assert pi.marginal(2 * n)[3] == 0
    assert CTMC.birth_death("lambda_n", "mu_n", n).stationary_distribution()[n].has(Product)


def test_a_greek_threshold_need_not_be_whole():
    pi = CTMC.birth_death(Max(nu - n, 0), 2, n).stationary_distribution()
    expected = oracle.birth_death(lambda i: max(2.5 - i, 0), lambda i: 2, 9)
    assert evaluate(pi.mean(), {nu: 2.5}) == approx(expected @ range(10))


def test_a_limit_that_cannot_be_found_is_not_guessed():
    pi = CTMC.birth_death(1, 2 + n * nu, n).stationary_distribution()
    with pytest.raises(ModelError, match="derives it anew"):
        evaluate(pi.pgf(z), {nu: 0, z: 0.5})
    assert evaluate(CTMC.birth_death(1, 2, n, K).stationary_distribution().mean(), {K: oo}) == 1
