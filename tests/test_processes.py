"""Poisson, renewal and semi-Markov processes, against numbers and against each other."""

import pickle
import random
from functools import cache

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, linalg, special, stats
from support import assert_same, compiled
from sympy import Min, Piecewise, Rational, S, exp, floor, oo, pi, sin, symbols

from symq import (
    CTMC,
    Deterministic,
    Discrete,
    Document,
    Erlang,
    Exponential,
    Gamma,
    General,
    Geometric,
    Hyperexponential,
    ModelError,
    NoClosedFormError,
    NotUniqueError,
    Poisson,
    PoissonProcess,
    RenewalProcess,
    SemiMarkovProcess,
    Uniform,
    UnstableError,
    derive,
    evaluate,
    from_pdf,
    minimum,
    random_sum,
)
from symq.abc import k, lam, mu, n, p, s, t, z

a, u, x = symbols("a u x", positive=True)
HALF = Rational(1, 2)

# Each law beside a way to draw from it.
LAWS = {
    "erlang": (Erlang(3, 2), lambda g, size: g.gamma(3, 0.5, size)),
    "mixed": (
        Hyperexponential([0.3, 0.7], [1, 4]),
        lambda g, size: g.exponential(g.choice([1, 0.25], size, p=[0.3, 0.7])),
    ),
    "uniform": (Uniform(0, 2), lambda g, size: g.uniform(0, 2, size)),
    "late": (Uniform(1, 2), lambda g, size: g.uniform(1, 2, size)),
    "gamma": (Gamma(1.5, 2), lambda g, size: g.gamma(1.5, 0.5, size)),
    "lattice": (
        Discrete({HALF: 0.4, 1.5: 0.6}),
        lambda g, size: g.choice([0.5, 1.5], size, p=[0.4, 0.6]),
    ),
    "geometric": (Geometric(0.4), lambda g, size: g.geometric(0.4, size)),
}


@cache
def simulated(gap, delay, time):
    generator, paths = np.random.default_rng(1), 200_000
    gaps = LAWS[gap][1](generator, (paths, 40)).astype(float)
    gaps[:, 0] = LAWS[delay or gap][1](generator, paths)
    ends, rows = gaps.cumsum(axis=1), np.arange(paths)
    count = (ends <= time).sum(axis=1)
    length, left = gaps[rows, count], ends[rows, count] - time
    return {
        "count": count,
        "residual_time": left,
        "covering_interval": length,
        "age": length - left,
    }


def assert_mean(found, sample):
    assert evaluate(found) == approx(
        sample.mean(), abs=4.5 * sample.std() / len(sample) ** 0.5 + 1e-9
    )


PAIRS = [(gap, None) for gap in LAWS if gap != "gamma"] + [
    ("erlang", "mixed"),
    ("mixed", "uniform"),
    ("lattice", "lattice"),
]


@pytest.mark.parametrize("quantity", ["count", "age", "residual_time", "covering_interval"])
@pytest.mark.parametrize(("gap", "delay"), PAIRS)
def test_laws_at_a_time_agree_with_simulation(gap, delay, quantity):
    law = getattr(RenewalProcess(LAWS[gap][0], delay and LAWS[delay][0]), quantity)(3)
    sample = simulated(gap, delay, 3)[quantity]
    assert_mean(law.mean(), sample)
    assert_mean(law.moment(2), sample**2)
    for level in (0.7, 1.2, 2, 3.5):
        assert_mean(law.cdf(level), sample <= level)


def test_gamma_gaps_give_a_series_and_numbers():
    process, sample = RenewalProcess(LAWS["gamma"][0]), simulated("gamma", None, 3)
    assert_mean(process.renewal_function(t).subs(t, 3), sample["count"])
    assert_mean(process.renewal_function(3), sample["count"])
    assert_mean(process.count(t).pmf(n).subs({t: 3, n: 4}), sample["count"] == 4)


@pytest.mark.parametrize("quantity", ["age", "residual_time", "covering_interval"])
def test_transforms_and_densities_at_a_time(quantity):
    law = getattr(RenewalProcess(Erlang(3, 2)), quantity)(t)
    assert_mean(law.lst(s).subs({s: 1, t: 3}), np.exp(-simulated("erlang", None, 3)[quantity]))
    for level in (1, 4):
        assert evaluate(law.pdf(x), {x: level, t: 3}) == approx(
            evaluate(law.cdf(x).diff(x), {x: level, t: 3})
        )


@pytest.mark.parametrize("gap", ["erlang", "mixed"])
@pytest.mark.parametrize("quantity", ["age", "residual_time", "covering_interval"])
def test_the_limit_is_that_of_the_law_at_a_time(gap, quantity):
    law = getattr(RenewalProcess(LAWS[gap][0]), quantity)
    assert evaluate(law().sf(1)) == approx(evaluate(law(40).sf(1)))
    assert evaluate(law().variance()) == approx(evaluate(law(40).variance()))


def test_a_poisson_process_as_a_renewal_process():
    poisson, renewal = PoissonProcess(lam), RenewalProcess(lam)
    assert poisson.rate() == renewal.rate() == renewal.intensity(u) == renewal.renewal_density(t)
    for ask in (
        lambda law: law.pmf(n),
        lambda law: law.pmf(3),
        lambda law: law.pgf(z),
        lambda law: law.variance(),
        lambda law: law.cdf(2),
    ):
        assert_same(ask(poisson.count(t)), ask(renewal.count(t)))
    point = {"lam": 2, "t": 1.5, "k": 3}
    assert_same(poisson.arrival_time(k).pdf(t), renewal.arrival_time(k).pdf(t), point)
    assert_same(poisson.thinned(p).count(t).pmf(2), renewal.thinned(p).count(t).pmf(2))
    assert_same(renewal.stationary().count(t).pmf(n), poisson.count(t).pmf(n))


def test_the_renewal_equation_is_solved():
    process, forcing = (
        RenewalProcess(Erlang(2, 3)),
        Piecewise((t, t < 1), (exp(1 - t) * (2 + sin(t)), True)),
    )
    solution = process.renewal_solution(forcing, t)

    def g(time):
        return float(solution.subs(t, time))

    for time in (0.5, 2.5):
        later = integrate.quad(
            lambda y, time=time: g(time - y) * stats.gamma.pdf(y, 2, scale=1 / 3),
            0,
            time,
            points=[abs(time - 1)],
        )
        assert g(time) == approx(float(forcing.subs(t, time)) + later[0])
    assert evaluate(process.key_renewal_limit(forcing, t)) == approx(g(40))


@pytest.mark.parametrize(
    ("gap", "span"),
    [
        (Deterministic(a), a),
        (Discrete({4: p, 6: 1 - p}), 2),
        (Discrete({a: p, 3 * a / 2: 1 - p}), a / 2),
        (Poisson(2), 1),
        (random_sum(Geometric(p), Deterministic(3)), 3),
        (Deterministic(1) + Discrete({1: p, 3: 1 - p}), 2),
        (Discrete({1: p, pi: 1 - p}), None),
        (Uniform(1, 2), None),
        (Deterministic(1) + Exponential(1), None),
    ],
)
def test_lattice_gaps_are_told_apart(gap, span):
    process = RenewalProcess(gap)
    assert process.lattice().witness == span
    if span is None:
        assert_same(process.blackwell_limit(u), u / gap.mean())
        return
    assert_same(process.blackwell_limit(2 * span), 2 * span / gap.mean())
    assert_same(process.stationary().age().mean(), gap.moment(2) / (2 * gap.mean()))
    for limit in (
        process.age,
        process.covering_interval,
        lambda: process.blackwell_limit(span / S(2)),
        lambda: process.key_renewal_limit(exp(-t)),
    ):
        with pytest.raises(NotUniqueError, match="lattice") as caught:
            limit()
        assert caught.value.period == span


def test_an_infinite_mean_leaves_no_limit():
    process = RenewalProcess(from_pdf(1 / (1 + t) ** 2, t))
    assert process.rate() == process.blackwell_limit(1) == 0
    with pytest.raises(UnstableError, match="infinite mean"):
        process.residual_time()
    assert RenewalProcess(from_pdf(2 / (1 + t) ** 3, t)).age().mean() is oo


def test_long_run_rewards_and_wald():
    process = RenewalProcess(Uniform(0, 2), Deterministic(5))
    assert process.reward_rate(lambda length: length**2) == Rational(4, 3)
    assert process.reward_rate(Poisson(a)) == a
    assert process.wald(Geometric(0.25)) == 8
    assert (
        RenewalProcess.from_renewal_function(lam * t / 2 - (1 - exp(-2 * lam * t)) / 4).gap().mean()
        == 2 / lam
    )


VARYING = PoissonProcess(Piecewise((2 * t, t < 1), (2 + sin(t), True)))


def swept(low, high, f=lambda y: 1):
    return integrate.quad(
        lambda y: f(y) * (2 * y if y < 1 else 2 + np.sin(y)), low, high, points=[1]
    )[0]


def test_a_varying_rate():
    assert evaluate(VARYING.count(3, since=0.5).pmf(4)) == approx(
        stats.poisson.pmf(4, swept(0.5, 3))
    )
    assert evaluate(VARYING.count(t).mean(), {t: 0.5}) == approx(0.25)
    assert evaluate(VARYING.arrival_time(3).cdf(2)) == approx(stats.poisson.sf(2, swept(0, 2)))
    share = swept(0, 2) / swept(0, 3)
    assert evaluate(VARYING.count(2, given={3: 5}).pmf(2)) == approx(stats.binom.pmf(2, 5, share))
    assert evaluate(VARYING.arrival_time(2, given={3: 5}).cdf(2)) == approx(
        stats.binom.sf(1, 5, share)
    )
    shots = VARYING.sum_over_points(exp(-u), u, 3)
    assert evaluate(shots.variance()) == approx(swept(0, 3, lambda y: np.exp(-2 * y)))
    assert evaluate(VARYING.thinned(exp(-t)).count(3).mean()) == approx(evaluate(shots.mean()))
    assert PoissonProcess(exp(-t)).arrival_time().mass() == 1 - exp(-1)


def test_counts_given_other_counts():
    process, chance = PoissonProcess(2), stats.poisson.pmf
    overlapping = sum(chance(3 - i, 2) * chance(i, 2) * chance(2 - i, 4) for i in range(3))
    assert evaluate(process.joint_probability({(0, 2): 3, (1, 4): 2})) == approx(overlapping)
    assert evaluate(process.joint_probability({(0, 2): n, (1, 4): k}), {n: 3, k: 2}) == approx(
        overlapping
    )
    assert process.joint_probability({1: 3, 2: 2}) == 0
    for time in (0.5, 2, 4):
        given = {1: 2, 3: 5}
        for count in range(7):
            assert_same(
                process.count(time, given=given).pmf(count),
                process.joint_probability({time: count}, given=given),
            )
    assert process.count(t, given={s: 2}).mean().expand() == 2 + 2 * t - 2 * s
    assert process.arrival_density(t, n).subs({t: 2, n: 3}) == Rational(6, 8)


def test_compound_processes():
    times = PoissonProcess(2).compound(Exponential(3)).count(t)
    weights = stats.poisson.pmf(sizes := np.arange(1, 60), 3)
    assert evaluate(times.pdf(x), {x: 1, t: 1.5}) == approx(
        weights @ stats.gamma.pdf(1, sizes, scale=1 / 3)
    )
    assert evaluate(times.cdf(x), {x: 1, t: 1.5}) == approx(
        np.exp(-3) + weights @ stats.gamma.cdf(1, sizes, scale=1 / 3)
    )
    walk = PoissonProcess(2).compound(Discrete({1: 0.75, -1: 0.25}))
    assert evaluate(walk.count(2).pmf(-1)) == approx(stats.skellam.pmf(-1, 3, 1))
    assert PoissonProcess(lam).compound(Geometric(p)).chain().rate(2, 5) == lam * p * (1 - p) ** 2


def random_chain(seed):
    draw = random.Random(seed)
    rates = {(i, (i + 1) % 4): draw.randint(1, 5) for i in range(4)}
    return CTMC(
        rates | {tuple(draw.sample(range(4), 2)): draw.choice([lam, 2, mu]) for _ in range(3)}
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_as_a_semi_markov_process(seed):
    chain = random_chain(seed)
    jumps, rates = (
        chain.embedded_chain().transition_matrix(),
        [-chain.rate(i, i) for i in chain.states],
    )
    kernel = [[jumps[i, j] * (1 - exp(-rates[i] * t)) for j in range(4)] for i in range(4)]
    point = {"lam": 1.5, "mu": 0.7, "s": 0.3}
    for process in (
        SemiMarkovProcess.from_chain(chain),
        SemiMarkovProcess(jumps, rates),
        SemiMarkovProcess.from_kernel(kernel, t),
    ):
        for ask in (
            lambda model: model.limiting_distribution(start=0)[2],
            lambda model: model.resolvent(0, 2, s),
            lambda model: model.hitting_time(3, start=1).mean(),
            lambda model: model.hitting_time({2, 3}, start=0).variance(),
            lambda model: model.return_time(1).mean(),
            lambda model: model.return_time(1).lst(s),
        ):
            assert_same(ask(process), ask(chain), point)


def test_competing_clocks_against_their_stages():
    process = SemiMarkovProcess.from_clocks(
        {("a", "b"): Erlang(2, 3), ("a", "c"): Erlang(2, 1), ("b", "a"): 2, ("c", "a"): 5}
    )
    stages = np.zeros((6, 6))  # the four pairs of stages, then b and c
    for (i, j), rate in {
        (0, 1): 3,
        (0, 2): 1,
        (1, 4): 3,
        (1, 3): 1,
        (2, 3): 3,
        (2, 5): 1,
        (3, 4): 3,
        (3, 5): 1,
        (4, 0): 2,
        (5, 0): 5,
    }.items():
        stages[i, j], stages[i, i] = rate, stages[i, i] - rate
    assert evaluate(process.transition_probability("a", "c", 1)) == approx(
        linalg.expm(stages)[0, 5]
    )
    far = linalg.expm(60 * stages)[0]
    assert evaluate(process.limiting_distribution()["a"]) == approx(far[:4].sum())
    assert evaluate(process.reward_rate({"b": 7}, {("c", "a"): -2})) == approx(
        7 * far[4] - 10 * far[5]
    )
    assert evaluate(process.regenerative_limit({"a": exp(-4 * t)})) == approx(far[0])
    assert evaluate(process.hitting_time("c", start="a").mean()) == approx(
        -linalg.inv(stages[:5, :5])[0].sum()
    )


def test_semi_markov_limits_that_do_not_exist():
    ticking = SemiMarkovProcess.alternating(Deterministic(a), Deterministic(u))
    with pytest.raises(NotUniqueError, match="lattice"):
        ticking.limiting_distribution()
    assert ticking.long_run_average()["on"] == a / (a + u)
    forked = SemiMarkovProcess({(0, 1): p, (0, 2): 1 - p}, {0: Uniform(0, 2)})
    with pytest.raises(NotUniqueError, match="closed classes"):
        forked.limiting_distribution()
    assert forked.limiting_distribution(start=0)[1] == forked.hitting_time(1, start=0).mass() == p
    assert forked.hitting_time(1, start=0).given_finite().mean() == 1
    with pytest.raises(UnstableError, match="infinite mean"):
        SemiMarkovProcess.alternating(from_pdf(1 / (1 + t) ** 2, t), 1).limiting_distribution()


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: PoissonProcess(-2), "negative"),
        (lambda: PoissonProcess("1 - t"), "negative"),
        (lambda: PoissonProcess("a - b t"), "negative"),
        (lambda: PoissonProcess("1 + 2 sin(t)"), "negative"),
        (lambda: PoissonProcess("(t - 500)^2 - 1"), "negative"),
        (lambda: PoissonProcess(1).thinned(2), "above 1"),
        (lambda: PoissonProcess(1).split([0.5, 0.6]), "sum to"),
        (lambda: PoissonProcess(1).count(-1), "time 0"),
        (lambda: PoissonProcess(1).count(1, since=2), "before"),
        (lambda: PoissonProcess(1).count(1, given={2: 3, 3: 1}), "probability 0"),
        (lambda: PoissonProcess(t).gap(), "constant rate"),
        (lambda: RenewalProcess(Discrete({-1: 0.5, 3: 0.5})), "negative"),
        (lambda: RenewalProcess(Deterministic(0)), "0 for certain"),
        (lambda: RenewalProcess(Discrete({0: 1})), "0 for certain"),
        (lambda: RenewalProcess(1).key_renewal_limit(1), "no finite integral"),
        (lambda: RenewalProcess(1).key_renewal_limit(sin(t)), "no finite integral"),
        (
            lambda: SemiMarkovProcess.from_kernel([[Min(t, 1), 1 - exp(-t)], [1 - exp(-t), 0]]),
            "more than 1",
        ),
        (lambda: SemiMarkovProcess.from_kernel([[0, 1 + exp(-t)], [1 - exp(-t), 0]]), "falls"),
        (lambda: SemiMarkovProcess([[0.5, 0.6], [1, 0]], [1, 1]), "sums to"),
        (lambda: SemiMarkovProcess([[0, 1], [1, 0]], {0: 1}), "no law"),
        (
            lambda: SemiMarkovProcess.alternating(Deterministic(0), Deterministic(0)),
            "0 for certain",
        ),
    ],
)
def test_invalid_models_are_refused(build, cause):
    with pytest.raises(ModelError, match=cause):
        build()


def test_a_general_gap_has_no_formula_in_time():
    with pytest.raises(NoClosedFormError, match="renewal_transform"):
        RenewalProcess(General()).renewal_function(t)


POISSON, ERLANG = PoissonProcess(lam + a * t), RenewalProcess(Erlang(2, lam), mu)
MACHINE = SemiMarkovProcess.from_clocks(
    {(0, 1): lam, (0, 2): Deterministic(a), (1, 0): mu, (2, 0): Uniform(0, 1)}
)
CALLS = [
    (POISSON.count(t).pmf, n),
    (POISSON.count(u, given={t: n}).mean,),
    (POISSON.joint_probability, {s: 1, t: 3}),
    (POISSON.arrival_time(2).pdf, t),
    (POISSON.sum_over_points(u, u, t).variance,),
    (POISSON.likelihood_ratio, lam, t, [1, 2]),
    (POISSON.compound(Geometric(p)).count(t).pmf, n),
    ((POISSON + ERLANG).count(t).mean,),
    (ERLANG.renewal_function, t),
    (ERLANG.renewal_density, t),
    (ERLANG.count(t).pmf, 1),
    (ERLANG.age(t).mean,),
    (ERLANG.covering_interval().variance,),
    (ERLANG.key_renewal_limit, exp(-t)),
    (ERLANG.reward_rate, a),
    (ERLANG.renewal_solution, t),
    (RenewalProcess(Uniform(0, a)).renewal_function, t),
    (RenewalProcess(General("X")).renewal_transform, s),
    (MACHINE.limiting_distribution,),
    (MACHINE.return_time(1).mean,),
    (MACHINE.resolvent, 0, 1, s),
    (MACHINE.reward_rate, {0: 1}),
    (MACHINE.holding_time(0, 1).mean,),
]


@pytest.mark.parametrize("call", CALLS, ids=lambda call: call[0].__name__)
def test_the_working_holds_and_pickles(call):
    working = derive(*call)
    assert working.steps
    assert working.verify().holds, working.verify()
    assert repr(pickle.loads(pickle.dumps(call[0].__self__))) == repr(call[0].__self__)


def test_the_workings_compile_within_the_margins(tmp_path):
    document = Document([POISSON, ERLANG, MACHINE, *(derive(*call) for call in CALLS)])
    assert "Overfull" not in compiled(document.latex(), tmp_path)


def test_subs_derives_anew():
    assert ERLANG.count(t).subs({"mu": "lam", "t": 1}).pmf(0) == exp(-lam)
    assert POISSON.count(t).subs({a: 0, t: 2}).mean() == 2 * lam
    assert MACHINE.subs({"a": 1, "lam": 1}).mean_stay(0) == 1 - exp(-1)
    with pytest.raises(ModelError, match="negative"):
        POISSON.subs({a: -1})


def test_paths_and_ranks_must_be_possible():
    rank = symbols("rank")
    time = PoissonProcess(lam).arrival_time(rank, given={(end := symbols("t")): n})
    assert (time.mean(), time.condition) == (rank * end / (n + 1), rank <= n)
    for times in ([0.5, 3], [1.5, 0.5]):
        with pytest.raises(ModelError, match="must rise"):
            PoissonProcess(1).arrival_density(2, times)


def test_rates_with_steps_poles_horizons_and_other_clocks():
    assert PoissonProcess(floor(t)).count(3.5).mean() == Rational(9, 2)
    assert PoissonProcess(10 - t, assuming=t <= 10).count(t).mean().expand() == 10 * t - t**2 / 2
    assert (PoissonProcess(u) + PoissonProcess(u, t=u)).count(2).mean().expand() == 2 * u + 2
    assert evaluate(PoissonProcess(a / (1 + t)).arrival_time().mean(), {a: 3}) == 0.5
    with pytest.raises(ModelError, match="infinite integral"):
        PoissonProcess(1 / (1 - t) ** 2).count(2)


def test_sums_of_jumps_with_kinks_and_mergers():
    total = PoissonProcess(2).compound(Uniform(0, 1)).count(t)
    assert evaluate(total.cdf(x), {x: 0.5, t: 1}) == approx(np.exp(-2) * special.i0(2))
    assert (RenewalProcess(Erlang(2, 1)) + PoissonProcess(1)).count(1).pmf(0) == 2 * exp(-2)


def test_delays_with_atoms_and_times_off_the_lattice():
    late = RenewalProcess(lam, Deterministic(1))
    assert late.age(3).cdf(2) == 1
    assert_same(late.age(3).mean(), (1 - exp(-2 * lam)) / lam)
    assert late.residual_time(HALF).cdf(HALF) == late.covering_interval(HALF).mean() == 1
    assert RenewalProcess(2, 0).residual_time(0.7).sf(1) == exp(-2)
    assert RenewalProcess(Geometric(0.5)).residual_time(3.5).moment(2) == Rational(17, 4)
    assert RenewalProcess(1, 2).wald(Discrete({0: 0.5, 1: 0.5})) == Rational(1, 4)
    assert RenewalProcess(minimum(Geometric(0.5), Deterministic(3))).lattice().witness == 1


def test_weibull_gaps_in_numbers():
    mean, square = np.pi**0.5 / 2, 1
    found = RenewalProcess(from_pdf(2 * x * exp(-(x**2)), x)).renewal_function(9)
    assert float(found) == approx(9 / mean + square / (2 * mean**2) - 1, rel=1e-6)


def test_semi_markov_stays_on_a_lattice_general_or_without_a_mean():
    assert SemiMarkovProcess.alternating(Geometric(0.3), Geometric(0.4)).limiting_distribution()[
        "on"
    ] == Rational(4, 7)
    vague = SemiMarkovProcess.alternating(
        General("X", mean=1, variance=2), General("Y", mean=3, variance=4)
    )
    assert vague.return_time("on").variance() == 6
    shares = SemiMarkovProcess.alternating(from_pdf(a / x ** (a + 1), x, 1), 1).long_run_average()
    assert (shares["on"], shares.condition.subs(a, 1), shares.condition.subs(a, 2)) == (
        a / (2 * a - 1),
        False,
        True,
    )
    assert SemiMarkovProcess(np.array([[0, 1], [1, 0]]), np.array([1.0, 2.0])).mean_stay(1) == HALF
