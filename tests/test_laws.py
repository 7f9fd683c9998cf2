"""Named laws and those built from them, against SciPy and quadrature."""

import pickle

import numpy as np
import pytest
from pytest import approx
from scipy import stats
from scipy.integrate import quad
from support import assert_same
from sympy import Piecewise, Rational, exp, oo, symbols
from sympy import stats as symbolic

from symq import (
    Binomial,
    Coxian,
    Deterministic,
    Discrete,
    DiscretePhaseType,
    Erlang,
    Exponential,
    Gamma,
    General,
    Geometric,
    Hyperexponential,
    Hypoexponential,
    ModelError,
    NegativeBinomial,
    NoClosedFormError,
    PhaseType,
    Poisson,
    TooLargeError,
    Uniform,
    arrivals_during,
    derive,
    evaluate,
    first_to_ring,
    from_lst,
    from_pdf,
    from_pgf,
    from_stats,
    latex,
    maximum,
    minimum,
    mixture,
    order_statistic,
    parse,
    random_sum,
    residual_life,
)
from symq.abc import c, k, lam, mu, n, p, s, t, z
from symq.algebra.ring import as_quotient

AT = {"lam": 2, "mu": 3, "p": 0.25, "c": 3}
e = np.exp
TIMES = {
    "exponential": (lambda: Exponential(lam), stats.expon(scale=0.5).pdf),
    "erlang": (lambda: Erlang(c, lam), stats.gamma(3, scale=0.5).pdf),
    "gamma": (lambda: Gamma(mu / 2, lam), stats.gamma(1.5, scale=0.5).pdf),
    "uniform": (lambda: Uniform(p, lam), stats.uniform(0.25, 1.75).pdf),
    "hypo": (lambda: Hypoexponential([lam, mu]), lambda x: 6 * (e(-2 * x) - e(-3 * x))),
    "hyper": (
        lambda: Hyperexponential([p, 1 - p], [lam, mu]),
        lambda x: e(-2 * x) / 2 + 2.25 * e(-3 * x),
    ),
    "coxian": (lambda: Coxian([lam, lam], [p]), lambda x: (1.5 + x) * e(-2 * x)),
    "phases": (
        lambda: PhaseType([p, 1 - p], [[-lam, lam], [0, -lam]]),
        lambda x: (1.5 + x) * e(-2 * x),
    ),
    "gammas": (lambda: Gamma(p, lam) + Erlang(c, lam), stats.gamma(3.25, scale=0.5).pdf),
    "shifted": (lambda: Deterministic(p) + Exponential(lam), stats.expon(0.25, 0.5).pdf),
    "triangle": (lambda: Uniform(0, 1) + Uniform(0, 1), stats.triang(0.5, scale=2).pdf),
    "thinned": (lambda: random_sum(Geometric(p), lam), stats.expon(scale=2).pdf),
    "residual": (lambda: residual_life(Uniform(0, lam)), stats.triang(0, scale=2).pdf),
    "least": (lambda: minimum(Uniform(0, 2), lam), lambda x: (2.5 - x) * e(-2 * x) * (x < 2)),
    "greatest": (lambda: maximum(lam, mu), lambda x: 2 * e(-2 * x) + 3 * e(-3 * x) - 5 * e(-5 * x)),
    "rank": (lambda: order_statistic(2, c, lam), lambda x: 12 * (1 - e(-2 * x)) * e(-4 * x)),
    "median": (lambda: order_statistic(2, 3, Uniform(0, 1)), stats.beta(2, 2).pdf),
    "density": (lambda: from_pdf(2 * t / lam**2, t, 0, lam), stats.triang(1, scale=2).pdf),
    "transform": (lambda: from_lst((lam / (lam + s)) ** 2), stats.gamma(2, scale=0.5).pdf),
    "weibull": (lambda: from_stats(symbolic.Weibull("W", 1, 2)), stats.weibull_min(2).pdf),
}
COUNTS = {
    "geometric": (lambda: Geometric(p), stats.geom(0.25)),
    "failures": (lambda: Geometric(p, start=0), stats.nbinom(1, 0.25)),
    "poisson": (lambda: Poisson(lam) + Poisson(mu), stats.poisson(5)),
    "binomial": (lambda: Binomial(c, p), stats.binom(3, 0.25)),
    "negative": (lambda: NegativeBinomial(mu / 2, p), stats.nbinom(1.5, 0.25)),
    "discrete": (lambda: Discrete({0: 1 - p, 1: p}), stats.bernoulli(0.25)),
    "phases": (
        lambda: DiscretePhaseType([1, 0], [[1 - p, p], [0, 1 - p]]),
        stats.nbinom(2, 0.25, 2),
    ),
    "thinned": (lambda: random_sum(Poisson(lam), Binomial(1, p)), stats.poisson(0.5)),
    "arrivals": (lambda: arrivals_during(Erlang(c, mu), lam), stats.nbinom(3, 0.6)),
    "least": (lambda: minimum(Geometric(p), Geometric(0.5)), stats.geom(0.625)),
    "pgf": (lambda: from_pgf(p / (1 - (1 - p) * z)), stats.nbinom(1, 0.25)),
}


def value(expr, **more):
    return evaluate(expr, AT | more)


@pytest.mark.parametrize("name", TIMES)
def test_a_time(name):
    law, density = TIMES[name][0](), TIMES[name][1]

    def mean(f, high=80):
        return quad(
            lambda x: f(x) * density(x), 0, high, points=[0.25, 1, 2][: 2 + (high > 2)], limit=200
        )[0]

    assert value(law.pdf(t), t=1.3) == approx(density(1.3))
    assert value(law.cdf(t), t=1.3) == approx(mean(lambda x: 1, 1.3))
    assert value(law.subs({lam: 2, mu: 3, p: 0.25, c: 3}).sf(1.3)) == approx(
        1 - mean(lambda x: 1, 1.3), abs=1e-9
    )
    assert value(law.lst(s), s=0.5) == approx(mean(lambda x: e(-x / 2)))
    assert value(law.variance()) == approx(mean(lambda x: x * x) - mean(lambda x: x) ** 2)
    assert (law.cdf(-1), law.lst(0)) == (0, 1)
    assert pickle.loads(pickle.dumps(law)).mean() == law.mean()
    assert derive(law.mean).verify().holds and latex(law)


@pytest.mark.parametrize("name", COUNTS)
def test_a_count(name):
    law, numbers = COUNTS[name][0](), COUNTS[name][1]
    assert [value(law[i]) for i in range(-1, 5)] == approx(numbers.pmf(range(-1, 5)))
    assert value(law[n], n=3) == approx(numbers.pmf(3))
    assert (value(law.cdf(2.5)), value(law.sf(n), n=1)) == approx((numbers.cdf(2), numbers.sf(1)))
    assert (value(law.mean()), value(law.variance())) == approx(numbers.stats())
    assert value(law.pgf(z), z=0.5) == approx(numbers.pmf(range(99)) @ 0.5 ** np.arange(99))
    assert value(law.probability("1 <= k <= 2")) == approx(numbers.pmf([1, 2]).sum())
    assert derive(law.variance).verify().holds


def test_a_transform_in_floats():
    law = from_lst("1.5/(2.0*s**3 + 6.0*s**2 + 5.5*s + 1.5)")
    assert law.cdf(t) == 1 - 3 * exp(-t / 2) + 3 * exp(-t) - exp(-3 * t / 2)


def test_a_delay_however_it_is_arranged():
    stage, delay = mu / (mu + s), p + (1 - p) * exp(-s)
    forms = [
        stage * delay,
        (stage * delay).expand(),
        mu * (p * exp(s) + 1 - p) / (exp(s) * (mu + s)),
    ]
    (density,) = {from_lst(form).pdf(t) for form in forms}
    late = Piecewise(((1 - p) * mu * exp(-mu * (t - 1)), t >= 1), (0, True))
    assert_same(density, p * mu * exp(-mu * t) + late, AT | {"t": 0.5}, AT | {"t": 2})


def test_atoms():
    law = mixture([p, 1 - p], [Deterministic(0), minimum(lam, Deterministic(1))])
    assert (law.cdf(0), law.cdf(1)) == (p, 1)
    assert_same(law[1], (1 - p) * exp(-lam))
    assert first_to_ring(Deterministic(1), Deterministic(1))[0] == 1
    assert first_to_ring(lam, General())[1] == General().lst(lam)


def test_infinite_moments():
    a = symbols("a", positive=True)
    assert from_pdf(a / t ** (a + 1), t, 1).mean() == Piecewise((a / (a - 1), a > 1), (oo, True))
    assert from_pdf(2 / (1 + t) ** 3, t).variance() == oo
    assert (General(moments=[1, oo]) + Exponential(1)).variance() == oo


def test_a_general_law():
    law = General("B")
    assert latex(law.lst(s) + law.moment(2)) == r"\mathrm{E}[B^{2}] + B^{*}{(s)}"
    assert parse(r"B^*(s) + Var(B)") == law.lst(s) + law.variance()
    assert evaluate(residual_life(law).mean(), {"E[B]": 2, "E[B^2]": 6}) == 1.5
    assert law.subs({"E[B]": 2}).mean() == 2
    with pytest.raises(NoClosedFormError, match="no closed inverse"):
        (law + Exponential(1)).cdf(t)


def test_ranks_of_uniform_times():
    assert_same(order_statistic(k, c, Uniform(0, 1)).mean(), k / (c + 1))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Exponential(0), "must be positive"),
        (lambda: Erlang(1.5, 1), "whole number"),
        (lambda: Uniform(2, 1), "above the lower"),
        (lambda: Geometric(1.5), "at most 1"),
        (lambda: Hyperexponential([0.5, 0.4], [1, 2]), "sum to 9/10"),
        (lambda: Hyperexponential([1], [1, 2]), "needs 2"),
        (lambda: Coxian([1, 2], []), "needs 1"),
        (lambda: PhaseType([1, 0], [[-1, 1], [1, -1]]), "never leads"),
        (lambda: PhaseType([1], [[1]]), "sums to more"),
        (lambda: General(mean=1, variance=-1), "variance must be"),
        (lambda: General(moments=[2, 3]), "variance is negative"),
        (lambda: Discrete({1: p}), "sum to p"),
        (lambda: Exponential(1) + 2, "Deterministic"),
        (lambda: Exponential(1) + Discrete({-1: 1}), "negative"),
        (lambda: random_sum(Exponential(1), 1), "law on 0, 1, 2"),
        (lambda: order_statistic(3, 2, 1), "3 is more than 2"),
        (lambda: from_pdf("exp(-2t)"), "integrates to 1/2"),
        (lambda: from_lst("2/(1 + s)"), "transform is 2"),
        (lambda: Exponential(mu).subs({mu: -1}), "must be positive"),
    ],
)
def test_bad_parameters(build, message):
    with pytest.raises(ModelError, match=message):
        build()


@pytest.mark.parametrize("level", [0.05, 0.5, 0.95])
@pytest.mark.parametrize(
    ("law", "reference"),
    [
        (Exponential(3), stats.expon(scale=1 / 3)),
        (Erlang(3, 200), stats.erlang(3, scale=1 / 200)),
        (Uniform(2, 7), stats.uniform(2, 5)),
        (Geometric(0.5), stats.geom(0.5)),
        (Poisson(7), stats.poisson(7)),
    ],
)
def test_quantiles(law, reference, level):
    assert float(law.quantile(level)) == approx(reference.ppf(level), rel=1e-9)


def test_a_quantile_says_what_it_needs():
    with pytest.raises(NoClosedFormError, match="Give the parameters values"):
        Erlang(2, mu).quantile(0.5)
    with pytest.raises(ModelError, match="between 0 and 1"):
        Exponential(mu).quantile(95)


def test_each_term_of_a_mean_is_in_lowest_terms():
    assert maximum(lam, mu).mean() == 1 / lam + 1 / mu - 1 / (lam + mu)


def test_a_quantile_can_be_negative_or_at_a_jump():
    law = Discrete({-0.5: 0.25, 0: 0.25, 2.5: 0.5})
    assert [float(law.quantile(p)) for p in (0.1, 0.25, 0.5, 0.6)] == approx([-0.5, -0.5, 0, 2.5])


@pytest.mark.parametrize("time", [1.23456, 1.2345678912345])
def test_rates_and_times_with_many_digits(time):
    fast, slow = 2.7182818, 1.23456789
    expected = stats.expon.cdf(time * fast) * stats.expon.cdf(time * slow)
    law = maximum(fast, slow)
    assert float(law.cdf(time)) == approx(expected, rel=1e-12)
    assert float(law.cdf(t).subs(t, time)) == approx(expected, rel=1e-12)
    assert float(law.quantile(expected)) == approx(time, rel=1e-9)


def test_exponents_with_many_digits_keep_their_relations():
    a, b = Rational(123456789, 10**8), Rational(27182818, 10**7)
    x, y = 1 - exp(-a * t), 1 + exp(b * t / 3)
    ring, top, _ = as_quotient(x**2 * y**3 - (x**2 * y**3).expand())
    assert top == 0
    assert ring.quotient(exp(b * t - 2 * a * t))[0].total_degree() < 20


@pytest.mark.parametrize(
    ("law", "level", "expected"),
    [
        (Geometric(1e-6), 0.5, stats.geom.ppf(0.5, 1e-6)),
        (Geometric(0.5), 0.75, 2),
        (Binomial(1000, 0.5), 0.975, stats.binom.ppf(0.975, 1000, 0.5)),
        (Discrete({5: 0.25, -2: 0.75}), 0.75, -2),
    ],
)
def test_quantiles_of_counts_are_exact(law, level, expected):
    found = law.quantile(level)
    assert found.is_Integer and int(found) == expected


def test_a_geometric_tail_gives_a_formula_and_a_far_quantile_is_refused():
    formula = Geometric(p).quantile(0.9)
    assert [int(formula.subs(p, x)) for x in (0.01, 0.3)] == list(stats.geom.ppf(0.9, [0.01, 0.3]))
    with pytest.raises(TooLargeError, match="5,000 probabilities"):
        Poisson(10**6).quantile(0.5)
