"""Queues with general laws, against chains in phases and against each other."""

import pickle

import mpmath
import numpy as np
import oracle
import pytest
from pytest import approx
from scipy.integrate import quad
from scipy.stats import erlang
from support import assert_same
from sympy import CRootOf, Function, Rational, Sum, exp, oo

from symq import (
    Deterministic,
    Discrete,
    Erlang,
    Gamma,
    General,
    Hyperexponential,
    ModelError,
    NoClosedFormError,
    PhaseType,
    Queue,
    Uniform,
    UnstableError,
    derive,
    erlang_identities,
    evaluate,
    from_pdf,
    latex,
    parse,
)
from symq.abc import c, k, lam, mu, n, nu, s, t, z

TOP = 120
POINT = {"lam": 2, "mu": 3, "t": 0.7, "s": 1.5, "z": 0.4}


def first(law, count=4):
    return [evaluate(law[i]) for i in range(count)]


def in_stages(batches, vacation, top):
    """Arrivals at rate 1 and services of two stages of rate 9. A state is (size, stage or away)."""

    def moves(state):
        size, stage = state
        yield from (((min(size + x, top), stage), p) for x, p in batches.items())
        if stage == "away":
            yield (size, 0 if size else "away"), vacation
        elif size:
            yield (
                (size, 1) if stage == 0 else (size - 1, "away" if vacation and size == 1 else 0),
                9,
            )

    return oracle.explored((0, "away" if vacation else 0), moves)


@pytest.mark.parametrize("batches", [{1: 1}, {1: 0.25, 3: 0.75}])
@pytest.mark.parametrize("vacation", [None, 2])
def test_one_server_agrees_with_its_chain_in_stages(batches, vacation):
    batch = Discrete(batches) if len(batches) > 1 else None
    queue = Queue(arrival=1, service=Erlang(2, 9), batch=batch, vacation=vacation)
    law = in_stages(batches, vacation, TOP)
    sizes = oracle.marginal(law, lambda x: x[0], TOP)
    waiting = oracle.marginal(law, lambda x: max(x[0] - (x[1] != "away"), 0), TOP)
    leaving = np.array([law.get((size, 1), 0) for size in range(1, TOP)])
    assert first(queue.system_size()) == approx(sizes[:4])
    assert first(queue.queue_size()) == approx(waiting[:4])
    assert first(queue.system_size(at="departure")) == approx(leaving[:4] / leaving.sum())
    assert evaluate(queue.system_size().moment(2)) == approx(sizes @ np.arange(TOP) ** 2)
    rate = evaluate(queue.throughput())
    assert evaluate(queue.sojourn_time().mean()) == approx(sizes @ range(TOP) / rate)
    assert evaluate(queue.mean_waiting_time()) == approx(waiting @ range(TOP) / rate)
    if not vacation:  # an arrival waits for the stages that it finds, and for those ahead of it
        ahead = {x: sum(p for size, p in batches.items() if size > x) / rate for x in range(3)}
        stages = [
            (2 * (size + x) - stage, p * q)
            for (size, stage), p in law.items()
            for x, q in ahead.items()
        ]
        tail = sum(p * erlang.sf(0.5, k, scale=1 / 9) for k, p in stages if k)
        assert evaluate(queue.waiting_time().sf(0.5)) == approx(tail)


@pytest.mark.parametrize("capacity", [2, 5])
def test_finite_room_agrees_with_its_chain_in_stages(capacity):
    queue = Queue(arrival=lam, service=Erlang(2, 9), capacity=capacity)
    sizes = oracle.marginal(in_stages({1: 1}, None, capacity), lambda x: x[0], capacity + 1)
    assert evaluate(queue.system_size().vector(), {lam: 1})[0] == approx(sizes)
    stay = sizes @ range(capacity + 1) / (1 - sizes[-1])
    assert evaluate(queue.sojourn_time().mean(), {lam: 1}) == approx(stay)
    left = queue.subs({lam: 1}).chain("departure").transition_matrix()
    assert oracle.stationary(evaluate(left) - np.eye(capacity)) == approx(
        sizes[:-1] / sizes[:-1].sum()
    )


@pytest.mark.parametrize(
    ("stages", "servers", "rate"), [(2, 1, 1), (3, 1, 2), (2, 2, 1.5), (2, 2, 3.75), (4, 3, 5)]
)
def test_general_gaps_agree_with_their_chain_in_stages(stages, servers, rate):
    def moves(state):
        size, stage = state
        yield (size, stage + 1) if stage + 1 < stages else (min(size + 1, TOP), 0), stages * rate
        yield (size - 1, stage), 3 * min(size, servers)

    law, queue = (
        oracle.explored((0, 0), moves),
        Queue(f"E{stages}/M/{servers}", arrival=rate, service=3),
    )
    found = np.array([law[size, stages - 1] for size in range(TOP)]) * stages
    assert first(queue.system_size()) == approx(oracle.marginal(law, lambda x: x[0], 4))
    assert first(queue.system_size(at="arrival")) == approx(found[:4])
    tail = found[servers:] @ erlang.sf(
        0.2, np.arange(1, TOP - servers + 1), scale=1 / (3 * servers)
    )
    assert evaluate(queue.waiting_time().sf(0.2)) == approx(tail)
    mean = sum(size * p for (size, _), p in law.items())
    assert evaluate(queue.sojourn_time().mean()) == approx(mean / rate)


def test_the_forms_of_the_root():
    assert Queue("E3/M/1", arrival=1, service=2).system_size(at="arrival").sf(0).has(CRootOf)
    root = Queue(arrival=Uniform(0, 2), service=mu).system_size(at="arrival").sf(0)
    xi = mpmath.findroot(lambda x: (1 - mpmath.exp(-4 * (1 - x))) / (4 * (1 - x)) - x, 0.3)
    assert evaluate(root, {mu: 2}) == approx(float(xi), rel=1e-13) and latex(root) == r"\xi"
    several = Queue("D/M/c", arrival=2, service=1)
    assert evaluate(several.system_size(at="arrival")[0], {c: 3}) == approx(
        evaluate(several.subs({c: 3}).system_size(at="arrival")[0])
    )


def test_the_three_routes_agree():
    chain = Queue("M/M/1")
    for other in (Queue(service=PhaseType([1], [[-mu]])), Queue(arrival=PhaseType([1], [[-lam]]))):
        assert other.stability_condition() == chain.stability_condition()
        assert_same(other.system_size()[n], chain.system_size()[n], POINT | {"n": 3})
        assert_same(other.queue_size().pgf(z), chain.queue_size().pgf(z), POINT)
        assert_same(other.waiting_time().cdf(t), chain.waiting_time().cdf(t), POINT)
        assert_same(other.sojourn_time().moment(3), chain.sojourn_time().moment(3), POINT)
    gaps, plain = (
        Queue(arrival=Gamma(1, 3), service=3, servers=2),
        Queue("M/M/2", arrival=3, service=3),
    )
    assert first(gaps.system_size()) == approx(first(plain.system_size()))


@pytest.mark.parametrize(
    ("kendall", "sizes"),
    [("M/M/c/K", (2, 5)), ("M/M/1/K", (1, 4)), ("M/M/c", (3, 90)), ("M/M/2/4/6", (2, 4, 6))],
)
def test_markovian_waits(kendall, sizes):
    servers, top, *sources = sizes
    attempts = 2.0 * (sources[0] - np.arange(top + 1) if sources else np.ones(top + 1))
    found = (
        attempts * oracle.birth_death(attempts.__getitem__, lambda i: 3 * min(i, servers), top)
    )[:-1]
    found, stages = found[servers:] / found.sum(), np.arange(1, top - servers + 1)
    queue, point = Queue(kendall), POINT | {"c": servers, "K": top}

    def density(x):
        return found @ erlang.pdf(x, stages, scale=1 / (3 * servers))

    assert evaluate(queue.waiting_time().pdf(t), point) == approx(density(0.7))
    assert evaluate(queue.waiting_time().sf(t), point) == approx(quad(density, 0.7, 40)[0])
    assert evaluate(queue.waiting_time().moment(2), point) == approx(
        quad(lambda x: x * x * density(x), 0, 40)[0]
    )
    stay = quad(lambda x: density(x) * np.exp(-3 * max(0.7 - x, 0)), 0, 40, points=[0.7])[0]
    stay += (1 - found.sum()) * np.exp(-2.1)
    assert evaluate(queue.sojourn_time().sf(t), point) == approx(stay)


def test_busy_periods_of_several_servers():
    q = oracle.generator(80, lambda i, j: 2 if j == i + 1 else 3 * min(i, 2) * (j == i - 1))[1:, 1:]
    busy = Queue("M/M/2", arrival=2, service=3).busy_period()
    assert evaluate(busy.moment(2)) == approx(2 * np.linalg.matrix_power(q, -2)[0].sum())
    assert evaluate(busy.cdf(0.7)) == approx(1 - oracle.at_time(q, 0.7, False)[0].sum())
    assert_same(
        Queue("M/M/c/K").busy_period().mean(),
        Queue("M/M/2/3").busy_period().mean(),
        POINT | {"c": 2, "K": 3},
    )
    assert Queue("M/D/oo", arrival=1, service=1).busy_period().mean().n() == approx(np.e - 1)


@pytest.mark.parametrize("preemptive", [False, True])
def test_priorities_agree_with_their_chain(preemptive):
    def moves(state):
        high, low, served = state
        chosen = (
            served if served and not (preemptive and high) else "a" if high else "b" * (low > 0)
        )
        yield (min(high + 1, 20), low, chosen if chosen and not preemptive else ""), 1
        yield (high, min(low + 1, 60), chosen if chosen and not preemptive else ""), 1
        yield (high - 1, low, ""), 5 * (chosen == "a")
        yield (high, low - 1, ""), 3 * (chosen == "b")

    law = oracle.explored((0, 0, ""), moves)
    discipline = "preemptive priority" if preemptive else "priority"
    queue = Queue(arrival={"a": 1, "b": 1}, service={"a": 5, "b": 3}, discipline=discipline)
    for place, job in enumerate("ab"):
        sizes = oracle.marginal(law, lambda x, i=place: x[i], 60)
        assert evaluate(queue.sojourn_time(job).mean()) == approx(sizes @ range(60))
        assert evaluate(queue.system_size(job).moment(2)) == approx(sizes @ np.arange(60) ** 2)
        assert first(queue.system_size(job), 2) == approx(sizes[:2])
        assert queue.sojourn_time(job).mean() - queue.waiting_time(job).mean() == Rational(
            1, (5, 3)[place]
        )
    assert evaluate(queue.system_size().mean()) == approx(
        sum((x[0] + x[1]) * p for x, p in law.items())
    )


def test_classes_served_in_order():
    queue = Queue(arrival={"a": 1, "b": 3}, service={"a": 5, "b": 8})
    merged = Queue(arrival=4, service=Hyperexponential([0.25, 0.75], [5, 8]))
    assert queue.waiting_time("a").moment(2) == merged.waiting_time().moment(2)
    assert (
        queue.system_size("a").mean() + queue.system_size("b").mean() == merged.system_size().mean()
    )


def test_other_disciplines():
    for name in ("PS", "LCFS-PR"):
        queue = Queue(f"M/G/1/{name}")
        assert queue.system_size()[n] == Queue("M/M/1").system_size()[n]
        assert queue.sojourn_time().mean() == 1 / (mu - lam)
    last, usual = (Queue("M/G/1", discipline=name).waiting_time() for name in ("LCFS", "FCFS"))
    assert_same(last.moment(2), usual.moment(2) / (1 - lam / mu))
    assert Queue("m/g/c/c").blocking_probability() == Queue("M/M/c/c").blocking_probability()


def test_constant_services_in_time():
    wait = Queue("M/D/1", arrival=0.5, service=1).waiting_time()
    expected = oracle.inverse_laplace(lambda x: 0.5 / (x - 0.5 + 0.5 * mpmath.exp(-x)), 2.5)
    assert evaluate(wait.cdf(2.5)) == evaluate(wait.cdf(t), {t: 2.5}) == approx(expected, rel=1e-6)
    assert wait.cdf(0) == Rational(1, 2)


def test_a_value_without_a_closed_inverse():
    wait = Queue(arrival=1, service=Gamma(0.5, 1)).waiting_time()
    expected = oracle.inverse_laplace(lambda x: 0.5 / (x - 1 + (1 + x) ** -0.5), 2)
    assert float(wait.cdf(2)) == approx(expected, rel=1e-12)
    assert str(evaluate(wait.cdf(2), digits=25))[:12] == str(expected)[:12]
    with pytest.raises(NoClosedFormError, match="no closed inverse"):
        wait.cdf(t)


def test_heavy_tails_and_overload():
    heavy = Queue(arrival=0.25, service=from_pdf("2/t^3", "t", 1))
    assert heavy.system_size()[0] == Rational(1, 2) and heavy.waiting_time().mean() == oo
    for kendall in ("M/D/1", "D/M/1"):
        with pytest.raises(UnstableError):
            Queue(kendall, arrival=1, service=1).waiting_time()
    with pytest.raises(UnstableError):
        Queue("M/G/1").waiting_time().subs({lam: 2, mu: 1})


@pytest.mark.parametrize("kendall", ["M/G/c", "G/G/1", "D/D/2", "GI/M/1/4"])
def test_models_without_an_exact_method(kendall):
    with pytest.raises(NoClosedFormError, match="does not approximate"):
        Queue(kendall).waiting_time()


def test_pollaczek_khinchine_is_fit_for_a_class():
    working = derive(Queue(service=General()).waiting_time().moment, 2)
    assert "Π(z) = (1 - ρ) (1 - z) S*(λ - λ z)/(S*(λ - λ z) - z)" in repr(working)
    assert repr(working).endswith("E[W²] = λ E[S³]/(3(1 - ρ)) + λ² E[S²]²/(2(1 - ρ)²)")
    assert parse(latex(working.result)).equals(working.result)


@pytest.mark.parametrize(
    "call",
    [
        lambda: derive(Queue("M/G/1").waiting_time().moment, 3),
        lambda: derive(Queue(service=Erlang(2, nu)).waiting_time().lst, s),
        lambda: derive(Queue("M/D/1", vacation=General("V")).mean_waiting_time),
        lambda: derive(Queue("M/G/1", batch=General("X"), vacation=nu).sojourn_time().mean),
        lambda: derive(Queue("M/H2/1").queue_size().mean),
        lambda: derive(Queue("M/M/1").busy_period().pdf, t),
        lambda: derive(Queue("M/Ek/1").served_in_busy_period().pmf, n),
        lambda: derive(Queue("M/M/c").sojourn_time().lst, s),
        lambda: derive(Queue("M/D/1/3").sojourn_time().mean),
        lambda: derive(Queue("GI/M/1").system_size().mean),
        lambda: derive(Queue("E2/M/2").waiting_time().sf, t),
        lambda: derive(
            Queue(arrival={1: lam, 2: nu}, service=Deterministic(1), discipline="PR")
            .sojourn_time(2)
            .variance
        ),
        lambda: derive(erlang_identities),
    ],
)
def test_derivations_verify(call):
    working = call()
    assert working.verify().holds and pickle.loads(pickle.dumps(working)).verify().holds


def test_the_wait_for_many_servers_is_closed():
    queue = Queue("M/M/k")
    tail = queue.waiting_time().sf(t)
    assert not any(node.has(t) for node in tail.atoms(Sum))
    assert_same(tail, queue.delay_probability() * exp(-(k * mu - lam) * t), POINT | {"k": 3})


def test_a_singular_point_of_several_servers_is_never_misread():
    wait = Queue("Ek/M/2").waiting_time()
    assert wait.subs({"k": 1, "lam": 1, "mu": 1}).mean() == Rational(1, 3)
    with pytest.raises(ModelError, match="derives it anew"):
        evaluate(wait.mean(), {"k": 1, "lam": 1, "mu": 1})


def test_general_laws_are_told_apart():
    assert {f.name for f in (General(mean=1) + General(mean=2)).lst(s).atoms(Function)} == {
        "S*",
        "S2*",
    }
    wait = Queue("M/G/1", vacation=General()).waiting_time()
    assert {f.name for f in wait.lst(s).atoms(Function)} == {"S*", "V*"}
    assert_same(Queue("M/G/1").waiting_time().cdf(0), 1 - lam / mu)


def test_busy_periods_in_numbers():
    fixed = Queue("M/D/1", arrival=0.5, service=1).busy_period()
    assert float(fixed.cdf(2.5)) == approx(np.exp(-0.5) + np.exp(-1) / 2) and fixed[1.5] == 0
    stages = oracle.generator(90, lambda i, j: (j == i + 2) + 4 * (j == i - 1))[1:, 1:]
    found = Queue("M/E2/1", arrival=1, service=2).busy_period().cdf(1)
    assert float(found) == approx(1 - oracle.at_time(stages, 1, False)[1].sum())
    pairs = Queue(arrival=0.2, service=1, batch=Deterministic(2)).served_in_busy_period()
    assert (pairs[2], pairs[3]) == (Rational(25, 36), 0)


def test_several_delays_in_a_denominator():
    wait = Queue(arrival=0.1, service=Uniform(1, 2)).waiting_time()

    def service(x):
        return (mpmath.exp(-x) - mpmath.exp(-2 * x)) / x

    expected = oracle.inverse_laplace(lambda x: 0.85 / (x - 0.1 + 0.1 * service(x)), 2.5)
    assert float(wait.cdf(2.5)) == approx(expected, rel=1e-6)


def test_a_wait_has_the_quantile_0_while_most_do_not_wait():
    wait = Queue("M/M/2").waiting_time()
    formula = wait.quantile(0.9)
    assert evaluate(formula, {lam: 0.1, mu: 1}) == 0
    assert evaluate(wait.sf(formula), {lam: 1.5, mu: 1}) == approx(0.1)


def test_many_servers_with_regular_arrivals():
    """Against the chain at arrivals, whose row is a pure death process over one gap."""
    deaths = oracle.generator(150, lambda i, j: min(i, 12) * (j == i - 1))
    gap = oracle.at_time(deaths, 1 / 10, discrete=False)
    found = oracle.stationary(gap[[*range(1, 150), 149]] - np.eye(150))
    queue = Queue("D/M/12", arrival=10, service=1)
    assert evaluate(queue.delay_probability()) == approx(found[12:].sum())


def test_a_single_server_at_a_time():
    rates = oracle.generator(50, lambda i, j: {1: 1.0, -1: 2.0}.get(j - i, 0))
    law = Queue("M/M/1", arrival=1, service=2).system_size_at(3)
    assert evaluate(law.pmf(1)) == approx(oracle.at_time(rates, 3, False)[0, 1])


def test_rates_with_many_digits():
    rough, fine = (
        float(Queue("M/D/1", arrival=x, service=1).system_size().pmf(5)) for x in (0.9, 0.900000001)
    )
    assert fine == approx(rough, abs=1e-8) and fine != rough
