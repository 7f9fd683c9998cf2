"""Worked problems on birth-death chains and Markovian queues."""

from support import assert_same, number
from sympy import (
    Eq,
    Max,
    Min,
    Piecewise,
    Sum,
    Symbol,
    binomial,
    exp,
    factorial,
    hyper,
    rf,
    symbols,
)

from symq import CTMC, DTMC, Queue, Rule
from symq.abc import K, c, j, k, lam, m, mu, n, p, q, rho

a, b = symbols("a b", positive=True)
M = Symbol("M", integer=True, positive=True)
load = lam / mu
SERVERS = [{"lam": 2, "mu": 3, "c": 1, "n": 2}, {"lam": 11.9, "mu": 3, "c": 4, "n": 1}]


def test_discouraged_arrivals():
    pi = CTMC.birth_death(lam / (n + 1), mu, n).stationary_distribution()
    assert pi[n] == exp(-load) * load**n / factorial(n)
    assert_same(pi.expectation(lam / (n + 1)), mu * (1 - exp(-load)))


def test_mmc_measures():
    queue = Queue("M/M/c")
    size = queue.system_size()
    busy = load**c * c / (factorial(c) * (c - load))
    empty = 1 / (Sum(load**k / factorial(k), (k, 0, c - 1)) + busy)
    assert size.condition == (lam < c * mu)
    assert_same(size[0], empty, *SERVERS)
    assert_same(queue.delay_probability(), busy * empty, *SERVERS)
    assert_same(size.mean(), load + load / (c - load) * busy * empty, *SERVERS)
    assert_same(queue.queue_size()[n], load**c * (load / c) ** n / factorial(c) * empty, *SERVERS)


def test_erlang_overflow_rate():
    expected = lam * load**K / (factorial(K) * Sum(load**k / factorial(k), (k, 0, K)))
    points = [{"lam": 5, "mu": 2, "K": size} for size in (1, 6)]
    assert_same(lam * Queue("M/M/K/K").blocking_probability(), expected, *points)


def test_pooling_loss_systems():
    def loss(rate, lines):
        queue = Queue(arrival=rate, service=1, servers=lines, capacity=lines)
        return rate * queue.blocking_probability()

    r1, r2 = symbols("r1 r2")
    below = (r1 + 1) * (r2 + 1) * ((r1 + r2) ** 2 + 2 * r1 + 2 * r2 + 2)
    gain = loss(r1, 1) + loss(r2, 1) - loss(r1 + r2, 2)
    assert_same(gain, (r1**2 + r2**2) * (r1 + r2 + 2) / below)


def test_engset():
    queue = Queue(servers=K, capacity=K, population=M, assuming=K < M)

    def law(sources):
        return binomial(sources, n) * load**n / Sum(binomial(sources, k) * load**k, (k, 0, K))

    assert queue.system_size()[n] == law(M)
    assert queue.blocking_probability() == law(M - 1).subs(n, K)


def test_immigration_emigration():
    pi = CTMC.birth_death(n * lam + a, n * mu + b, n).stationary_distribution()
    weight = rf(a / lam, n) * load**n
    expected = weight / rf(1 + b / mu, n) / hyper((a / lam, 1), (1 + b / mu,), load)
    point = {"lam": 2, "mu": 3, "a": 5, "b": 1.5, "n": 3}
    assert_same(pi[n], expected, point)
    assert_same(pi.subs({b: 0})[n], weight / factorial(n) * (1 - load) ** (a / lam), point)


def test_mm1_sizes():
    queue = Queue("M/M/1")
    assert queue.system_size()[n] == (1 - load) * load**n
    assert queue.system_size().mean() == lam / (mu - lam)
    assert queue.queue_size().mean() == lam**2 / (mu * (mu - lam))
    assert_same(queue.queue_size()[0], 1 - load**2)


def test_two_servers():
    size = Queue("M/M/2", arrival=2 * rho * mu).system_size()
    assert size[0] == (1 - rho) / (1 + rho)
    assert_same(size[n + 1], 2 * rho ** (n + 1) * (1 - rho) / (1 + rho))
    assert size.mean() == 2 * rho / (1 - rho**2)


def test_three_and_more_servers():
    three = Queue("M/M/3", arrival=3 * rho * mu).system_size()
    below = 2 + 4 * rho + 3 * rho**2
    assert_same(three[0], 2 * (1 - rho) / below)
    assert_same(three.mean(), 3 * rho + 9 * rho**4 / ((1 - rho) * below))
    s = Symbol("s", integer=True, positive=True)
    total = Sum((s * rho) ** j / factorial(j), (j, 0, s - 1))
    total += (s * rho) ** s / (factorial(s) * (1 - rho))
    general = Queue(arrival=s * rho * mu, servers=s).system_size()
    assert_same(general[0], 1 / total, {"s": 1, "rho": 0.5}, {"s": 5, "rho": 0.99})


def test_erlang_loss():
    queue = Queue("M/M/K/K", arrival=a, service=1)
    blocking = a**K / factorial(K) / Sum(a**k / factorial(k), (k, 0, K))
    assert queue.blocking_probability() == blocking
    assert_same(queue.system_size().mean(), a * (1 - blocking), {"a": 2.5, "K": 4})


def test_bernoulli_laplace():
    # A black ball leaves and a white one comes, or the other way round.
    rules = [
        Rule({n: n - 1}, n / m * (m - (b - n)) / m),
        Rule({n: n + 1}, (m - n) / m * (b - n) / m),
    ]
    chain = DTMC.from_rules({n: (Max(0, b - m), Min(m, b))}, rules)
    assert_same(chain.rate(n, n + 1), (m - n) * (b - n) / m**2)
    assert_same(chain.rate(n, n - 1), n * (m - b + n) / m**2)
    expected = binomial(b, n) * binomial(2 * m - b, m - n) / binomial(2 * m, m)
    assert chain.stationary_distribution()[n] == expected


def test_slotted_queue():
    up = Piecewise((p, Eq(n, 0)), (p * (1 - q), True))
    pi = DTMC.birth_death(up, q * (1 - p), n).stationary_distribution()
    ratio = p * (1 - q) / (q * (1 - p))
    assert pi.condition == (p < q)
    assert_same(pi[0], 1 - p / q)
    assert_same(
        pi[n], (1 - p / q) * p / (q * (1 - p)) * ratio ** (n - 1), {"p": 0.2, "q": 0.7, "n": 3}
    )
    assert pi.mean() == p * (1 - p) / (q - p)


def test_erlang_delay():
    queue = Queue("M/M/c")
    inverse = Sum(load ** (j - c) / factorial(j), (j, 0, c - 1))
    delay = queue.delay_probability()
    assert_same(delay, 1 / (1 + factorial(c - 1) * (c - load) * inverse), *SERVERS)
    assert_same(queue.system_size()[c + n] / delay, (1 - load / c) * (load / c) ** n, *SERVERS)


def test_three_designs():
    single = Queue("M/M/1").system_size()
    assert single.mean() == lam / (mu - lam)
    assert single.variance() == lam * mu / (mu - lam) ** 2
    assert Queue("M/M/2", service=mu / 2).system_size().mean() == 2 * lam * mu / (mu**2 - lam**2)
    assert 2 * Queue("M/M/1", arrival=lam / 2).system_size().mean() == 2 * lam / (2 * mu - lam)


def test_finite_source_with_room():
    size = Queue(servers=k, capacity=k + c, population=M, assuming=k + c <= M).system_size()

    def weight(j):
        return factorial(M) * load**j / (factorial(M - j) * factorial(k) * k ** (j - k))

    total = Sum(binomial(M, j) * load**j, (j, 0, k)) + Sum(weight(j), (j, k + 1, k + c))
    points = [{"lam": 2, "mu": 3, "k": 2, "c": 3, "M": sources} for sources in (5, 8)]
    assert_same(size[0], 1 / total, *points)
    assert_same(size[k + c], weight(k + c) / total, *points)


def test_finite_buffer_at_load_one():
    size = Queue("M/M/1/c", arrival=rho, service=1).system_size()
    general = (1 - rho) * rho**n / (1 - rho ** (c + 1))
    assert size[n] == Piecewise((1 / (c + 1), Eq(rho, 1)), (general, True))
    mean = rho / (1 - rho) - (c + 1) * rho ** (c + 1) / (1 - rho ** (c + 1))
    assert_same(size.mean(), mean, {"rho": 0.5, "c": 4}, {"rho": 3, "c": 1})
    assert number(size.mean(), rho=1, c=5) == 2.5
