"""Worked problems on transforms and single queues."""

import pytest
from pytest import approx
from support import assert_same, number
from sympy import (
    Integral,
    LambertW,
    Min,
    Rational,
    besseli,
    binomial,
    erf,
    exp,
    factorial,
    harmonic,
    pi,
    sqrt,
    symbols,
)

from symq import (
    Deterministic,
    Erlang,
    Exponential,
    General,
    Geometric,
    Hyperexponential,
    Queue,
    Uniform,
    arrivals_during,
    erlang_b,
    erlang_c,
    first_to_ring,
    halfin_whitt,
    minimum,
    order_statistic,
    random_sum,
)
from symq.abc import c, i, j, k, lam, mu, n, nu, p, rho, s, t, z

a, b, d, m, v, m1, m2 = symbols("a b d m v m1 m2", positive=True)
RATES = {"lam": 2, "mu": 3, "t": 0.7, "s": 1.5, "n": 3}


def test_mm1_seen_by_arrivals():
    chain = Queue("M/M/1", arrival=rho, service=1).chain("arrival")
    assert_same(chain.rate(i + j, i + 1), rho / (1 + rho) ** (j + 1))
    found = chain.stationary_distribution()
    assert (found[n], found.variance()) == ((1 - rho) * rho**n, rho / (1 - rho) ** 2)


def test_halfin_whitt():
    blocking, delay = halfin_whitt(b)
    assert_same(blocking, sqrt(2 / pi) * exp(-(b**2) / 2) / (1 + erf(b / sqrt(2))))
    assert_same(delay, 1 / (1 + b * sqrt(pi / 2) * exp(b**2 / 2) * (1 + erf(b / sqrt(2)))))
    assert 30 * float(erlang_b(930, 900)) == approx(number(blocking, b=1), rel=0.03)
    assert float(erlang_c(930, 900)) == approx(number(delay, b=1), rel=0.03)


def test_mm1_busy_period():
    busy = Queue("M/M/1").busy_period()
    bessel = besseli(1, 2 * t * sqrt(lam * mu))
    assert_same(busy.pdf(t), sqrt(mu / lam) * exp(-(lam + mu) * t) * bessel / t, RATES)
    assert_same(
        busy.lst(s), (lam + mu + s - sqrt((lam + mu + s) ** 2 - 4 * lam * mu)) / (2 * lam), RATES
    )
    assert (busy.mean(), busy.variance()) == (1 / (mu - lam), (lam + mu) / (mu - lam) ** 3)


def test_exponential_order_statistics():
    assert order_statistic(k, n, Exponential(1)).mean() == harmonic(n) - harmonic(n - k)
    assert order_statistic(n, n, Exponential(1)).cdf(t) == (1 - exp(-t)) ** n
    assert_same(sum(map(Exponential, (1, 2, 3))).cdf(t), (1 - exp(-t)) ** 3)


def test_mm1_waiting():
    wait, stay = Queue("M/M/1").waiting_time(), Queue("M/M/1").sojourn_time()
    assert_same(wait.sf(t), lam / mu * exp(-(mu - lam) * t))
    assert_same(stay.sf(t), exp(-(mu - lam) * t))
    assert (wait.mean(), stay.mean()) == (lam / (mu * (mu - lam)), 1 / (mu - lam))


@pytest.mark.parametrize(
    ("service", "mean"),
    [
        (Erlang(2, nu), lam * (2 - (2 + nu * t) * exp(-nu * t)) / nu),
        (Deterministic(d), lam * Min(t, d)),
    ],
)
def test_mg_infinity_transient(service, mean):
    found = Queue("M/G/oo", service=service).system_size_at(t)[n]
    points = [RATES | {"nu": 2, "d": length} for length in (0.5, 1)]
    assert_same(found, exp(-mean) * mean**n / factorial(n), *points)


def test_md1_departures():
    left = Queue("M/D/1", arrival=rho, service=1).system_size(at="departure")
    assert_same(left.pgf(z), (1 - rho) * (1 - z) / (1 - z * exp(rho * (1 - z))))
    assert [left[0], left[1]] == [1 - rho, (1 - rho) * (exp(rho) - 1)]
    assert left[2] == (1 - rho) * exp(rho) * (exp(rho) - 1 - rho)
    assert_same(left.mean(), rho + rho**2 / (2 * (1 - rho)))


def test_pk_mean_wait():
    queue = Queue("M/G/1", arrival=0.5, service=General(mean=1, variance=v))
    assert_same(queue.waiting_time().mean(), (1 + v) / 2)
    assert_same(queue.mean_waiting_time(), (1 + v) / 2)


def test_mg1_busy_moments():
    busy = Queue(service=General(moments=[m1, m2])).busy_period()
    assert (busy.mean(), busy.moment(2)) == (m1 / (1 - lam * m1), m2 / (1 - lam * m1) ** 3)
    assert_same(busy.variance(), (m2 - m1**2 + lam * m1**3) / (1 - lam * m1) ** 3)


def test_competing_exponentials():
    assert_same(minimum(Exponential(lam), Exponential(mu)).sf(t), exp(-(lam + mu) * t))
    assert first_to_ring(Exponential(lam), Exponential(mu))[0] == lam / (lam + mu)


def test_geometric_sum_of_calls():
    time = random_sum(Geometric(p), Exponential(1 / m))
    assert (time.mean(), time.sf(t)) == (m / p, exp(-p * t / m))
    assert time.subs({m: 20, p: 0.001}).mean() == 20000


def test_gim1_in_terms_of_root():
    queue = Queue("GI/M/1")
    root = queue.system_size(at="arrival").sf(0)
    size, xi = queue.system_size(), symbols("xi")
    found = [size[n + 1], size.mean(), size.variance(), queue.sojourn_time().mean()]
    load = lam / mu
    expected = [load * (1 - xi) * xi**n, load / (1 - xi), load * (1 + xi - load) / (1 - xi) ** 2]
    for value, wanted in zip(found, [*expected, 1 / (mu * (1 - xi))], strict=True):
        assert_same(value.xreplace({root: xi}), wanted)


def test_constant_gaps():
    found = Queue(arrival=Deterministic(d)).system_size(at="arrival")
    xi = -LambertW(-mu * d * exp(-mu * d)) / (mu * d)
    assert found[n] == (1 - xi) * xi**n


def test_arrivals_during_uniform_service():
    count = arrivals_during(Uniform(0, b), lam)
    assert_same(count.pgf(z), (1 - exp(-lam * b * (1 - z))) / (lam * b * (1 - z)))
    assert count.mean() == lam * b / 2
    assert_same(count.variance(), lam * b / 2 + lam**2 * b**2 / 12)
    assert_same(count.expectation(k * (k - 1)), lam**2 * b**2 / 3)


def test_batch_arrivals_during_service():
    interval = arrivals_during(Deterministic(t), lam, Geometric(1 - a)).pgf(z)
    assert_same(interval, exp(-lam * t * (1 - z) / (1 - a * z)), RATES | {"a": 0.25, "z": 0.6})
    service = arrivals_during(Erlang(2, mu), lam, Geometric(1 - a)).pgf(z)
    assert_same(service, (mu * (1 - a * z) / (mu * (1 - a * z) + lam * (1 - z))) ** 2)


def test_pk_mean_and_deterministic():
    general = Queue(service=General(mean=b, variance=v)).system_size()
    assert_same(general.mean(), lam * b + lam**2 * (b**2 + v) / (2 * (1 - lam * b)))
    fixed, load = Queue(service=Deterministic(b)).system_size(), lam * b
    assert_same(fixed.mean(), load * (2 - load) / (2 * (1 - load)))
    assert fixed[2] == (1 - load) * exp(load) * (exp(load) - 1 - load)


def test_gimc_transitions():
    u = symbols("u")
    start = c * mu * (c * mu * u) ** (i - c) / factorial(i - c)
    inner = Integral(start * (exp(-mu * u) - exp(-mu * d)) ** (c - j), (u, 0, d))
    chain = Queue(arrival=Deterministic(d), servers=c).chain("arrival")
    point = {"c": 3, "i": 4, "j": 1, "mu": 2, "d": 0.5}
    assert_same(chain.rate(i, j), binomial(c, j) * exp(-j * mu * d) * inner, point)
    assert_same(
        chain.subs({c: 2}).rate(2, 1), 4 * exp(-mu * d) - 4 * (1 + mu * d) * exp(-2 * mu * d)
    )


def test_erlang_gaps_two_servers():
    queue, xi = Queue("E2/M/2"), (1 + 2 * lam / mu - sqrt(1 + 4 * lam / mu)) / 2
    phi = (2 * lam / (2 * lam + mu)) ** 2
    busy = (1 - 2 * xi) * phi / (1 - xi - phi)
    assert_same(queue.system_size(at="arrival")[0], 1 - busy, RATES)
    assert_same(queue.system_size()[1], lam / mu * (1 - busy), RATES)
    assert_same(queue.system_size()[n], lam / (2 * mu) * busy * (1 - xi) * xi ** (n - 2), RATES)


def test_erlang_and_hyperexponential():
    x, y = Erlang(c, lam), Hyperexponential([p, 1 - p], [a, b])
    assert x.pdf(t) == lam**c * t ** (c - 1) * exp(-lam * t) / factorial(c - 1)
    assert x.lst(s) == (lam / (lam + s)) ** c
    assert x.moment(k) == factorial(c + k - 1) / (factorial(c - 1) * lam**k)
    assert x.variance() / x.mean() ** 2 == 1 / c
    assert y.lst(s) == p * a / (a + s) + (1 - p) * b / (b + s)
    assert_same(y.moment(k), factorial(k) * (p / a**k + (1 - p) / b**k))
    scv = 1 + 2 * p * (1 - p) * (a - b) ** 2 / (p * b + (1 - p) * a) ** 2
    assert_same(y.variance() / y.mean() ** 2, scv)


def test_erlang_gaps_one_server():
    queue, radical = Queue("E2/M/1"), sqrt(mu**2 + 8 * lam * mu)
    assert queue.system_size(at="arrival").sf(0) == (4 * lam + mu - radical) / (2 * mu)
    assert_same(queue.system_size()[0], 1 - lam / mu)
    assert_same(queue.system_size().mean(), 2 * lam / (mu - 4 * lam + radical), RATES)


def test_batch_mg1():
    b1, b2 = symbols("b1 b2", positive=True)
    queue = Queue(service=General("S", [m1, m2]), batch=General("X", [b1, b2 + b1]))
    load = lam * b1 * m1
    mean = load + (lam**2 * b1**2 * m2 + lam * m1 * b2) / (2 * (1 - load))
    assert_same(queue.system_size()[0], 1 - load)
    assert_same(queue.system_size(at="departure")[0], (1 - load) / b1)
    assert_same(queue.system_size().mean(), mean)
    assert_same(queue.system_size(at="departure").mean(), mean + b2 / (2 * b1))


def test_md1_busy_period_count():
    served = Queue("M/D/1", arrival=rho, service=1).served_in_busy_period()
    assert served[k] == exp(-k * rho) * (k * rho) ** (k - 1) / factorial(k)
    assert served.mean() == 1 / (1 - rho) and served.subs({rho: 0.5})[2] == Rational(1, 2) / exp(1)
