"""Worked problems on product forms and networks."""

import pytest
from support import assert_same
from sympy import Eq, Rational, Sum, binomial, exp, factorial, oo, symbols

from symq import CTMC, Coxian, LossNetwork, MulticlassStation, Network, Rule, Station
from symq.abc import K, i, j, lam, m, mu, n, nu, p, q, t

a, b, r, r1, r2, l1, l2, m1, m2, z1, z2 = symbols("a b r r1 r2 l1 l2 m1 m2 z1 z2", positive=True)
AT = {"r1": 0.2, "r2": 0.3, "i": 1, "j": 2, "K": 4, "lam": 1, "m1": 3, "m2": 5, "p": 0.25, "q": 0.5}
BOTH = {n: (0, oo), m: (0, oo)}


def two_nodes():
    routing = {(1, 2): p, (2, 1): q}
    return Network({1: Station(m1), 2: Station(m2)}, routing, arrivals={1: l1, 2: l2})


FLOWS = [(l1 + q * l2) / (1 - p * q), (l2 + p * l1) / (1 - p * q)]


def test_shared_buffer():
    rules = [
        Rule({n: n + 1}, r1 * m1),
        Rule({m: m + 1}, r2 * m2),
        Rule({n: n - 1}, m1),
        Rule({m: m - 1}, m2),
    ]
    pi = CTMC.from_rules(BOTH, rules).restricted(n + m <= K).stationary_distribution()
    total = (r1 * (1 - r1 ** (K + 1)) / (1 - r1) - r2 * (1 - r2 ** (K + 1)) / (1 - r2)) / (r1 - r2)
    assert not pi[i, j].has(Sum)
    assert_same(pi[i, j], r1**i * r2**j / total, AT)
    assert_same(
        pi.probability(Eq(n + m, K)), (r1 ** (K + 1) - r2 ** (K + 1)) / (r1 - r2) / total, AT
    )


def test_two_link_loss_network():
    network = LossNetwork({"A": 3, "B": 2}, {1: ["A"], 2: ["A", "B"]}, {1: r1, 2: r2})
    total = 1 + r1 + r1**2 / 2 + r1**3 / 6 + r2 * (1 + r1 + r1**2 / 2) + r2**2 * (1 + r1) / 2
    full = r1**3 / 6 + r1**2 * r2 / 2 + r1 * r2**2 / 2
    assert_same(network.stationary_distribution()[0, 0], 1 / total)
    assert_same(network.blocking_probability(1), full / total)
    assert_same(network.blocking_probability(2), (full + r2**2 / 2) / total)


def test_tandem_reversed():
    chain = CTMC.from_rules(
        BOTH, [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, m1), Rule({m: m - 1}, m2)]
    )
    assert not chain.reversibility()
    law = (1 - lam / m1) * (1 - lam / m2) * (lam / m1) ** i * (lam / m2) ** j
    assert chain.stationary_distribution()[i, j] == law
    targets = [(i, j + 1), (i + 1, j - 1), (i - 1, j)]
    assert [chain.reversed().rate((i, j), x) for x in targets] == [lam, m2, m1]


def test_jackson_two_nodes():
    network, (x, y) = two_nodes(), FLOWS
    assert [network.throughput(k) for k in (1, 2)] == FLOWS
    assert_same(network.stationary_distribution()[0, 0], (1 - x / m1) * (1 - y / m2))
    assert_same(network.system_size().mean(), x / (m1 - x) + y / (m2 - y))
    assert_same(network.reversed().routing[1, 2], q * y / x)


def ring(rates, jobs):
    routing = {(k, (k + 1) % len(rates)): 1 for k in range(len(rates))}
    return Network({k: Station(rate) for k, rate in enumerate(rates)}, routing, population=jobs)


def test_ring_of_three():
    x = symbols("x1:4", positive=True)
    total = sum(x[k] ** (K + 2) / ((x[k] - x[k - 1]) * (x[k] - x[k - 2])) for k in range(3))
    found = ring([1 / mean for mean in x], K).stationary_distribution()[i, j, K - i - j]
    assert_same(
        found, x[0] ** i * x[1] ** j * x[2] ** (K - i - j) / total, AT | {"x1": 1, "x2": 2, "x3": 5}
    )


@pytest.mark.parametrize("nodes", range(2, 7))
def test_ring_of_equal_nodes(nodes):
    network = ring([mu] * nodes, K)
    found = network.stationary_distribution()[(K, *[0] * (nodes - 1))]
    assert_same(found, 1 / binomial(K + nodes - 1, nodes - 1), {"K": 5, "mu": 2})
    assert network.throughput(0) == mu * K / (K + nodes - 1)


def test_load_dependent_jackson():
    stations = {1: Station(m1, speed=lambda k: k / (k + 1)), 2: Station(m2, servers=oo)}
    pi = Network(stations, {(1, 2): 1, (2, 1): p}, arrivals={1: lam}).stationary_distribution()
    x, y = lam / ((1 - p) * m1), lam / ((1 - p) * m2)
    assert_same(pi[i, j], (1 - x) ** 2 * (i + 1) * x**i * exp(-y) * y**j / factorial(j), AT)


def test_multiclass_fcfs_words():
    station = MulticlassStation({1: r1 * mu, 2: r2 * mu}, mu)
    assert not station.reversibility() and station.quasi_reversibility()
    assert station.word_probability([1, 2, 1]) == (1 - r1 - r2) * r1**2 * r2
    assert_same(
        station.class_counts()[i, j], (1 - r1 - r2) * binomial(i + j, i) * r1**i * r2**j, AT
    )


@pytest.mark.parametrize("discipline", ["LCFS-PR", "PS"])
def test_lcfs_and_ps_words(discipline):
    station = MulticlassStation({1: r1 * m1, 2: r2 * m2}, {1: m1, 2: m2}, discipline)
    counts, idle = station.class_counts(), 1 - r1 - r2
    first, second = (counts.expectation(x) for x in ("n1", "n2"))
    assert station.reversibility() and station.word_probability([2, 1, 2]) == idle * r1 * r2**2
    assert_same(first, r1 / idle)
    assert_same(counts.expectation("n1 n2") - first * second, r1 * r2 / idle**2)


def test_symmetric_queue_three_places():
    station = MulticlassStation(
        {1: r1 * m1, 2: r2 * m2},
        {1: m1, 2: m2},
        lambda k, x: 2 * x / (k * (k + 1)),
        speed=lambda k: min(k, 2),
        capacity=3,
    )
    load = r1 + r2
    total = 1 + load + load**2 / 2 + load**3 / 4
    assert_same(station.word_probability([]), 1 / total)
    assert_same(station.word_probability([1, 2, 2]), r1 * r2**2 / (4 * total))
    assert_same(station.chain().stationary_distribution()[1, 2, 2], r1 * r2**2 / (4 * total))


def test_feedback_by_visit():
    counts = MulticlassStation({1: r * mu}, mu, feedback={(1, 2): p}).class_counts()
    (x, y), idle, point = counts.variables, 1 - r * (1 + p), AT | {"r": 0.5, "z1": 0.5, "z2": 0.75}
    assert_same(counts.expectation(z1**x * z2**y), idle / (1 - r * z1 - r * p * z2), point)
    assert_same(counts[i, j], idle * binomial(i + j, i) * r**i * (r * p) ** j, point)


def test_tandem_sojourn():
    network = Network({1: Station(m1), 2: Station(m2)}, {(1, 2): 1}, arrivals={1: lam})
    joint = (1 - lam / m1) * (lam / m1) ** m * (1 - lam / m2) * (lam / m2) ** n
    assert network.stationary_distribution()[m, n] == joint and not network.chain().reversibility()
    tail = (m2 - lam) * exp(-(m1 - lam) * t) - (m1 - lam) * exp(-(m2 - lam) * t)
    assert_same(network.sojourn_time().sf(t), tail / (m2 - m1))


def test_jackson_reversed():
    back, (x, y) = two_nodes().reversed(), FLOWS
    assert_same(back.arrivals[1], (1 - p) * x)
    assert_same(back.arrivals[2], (1 - q) * y)
    assert_same(back.routing[2, 1], p * x / y)
    assert_same(1 - back.routing[1, 2], l1 / x)


def test_multiserver_jackson():
    network = Network(
        {1: Station(a, servers=2), 2: Station(b)}, {(1, 2): p, (2, 1): r}, arrivals={1: lam}
    )
    flow = lam / (1 - p * r)
    assert network.traffic_equations().solve() == {1: flow, 2: p * flow}
    assert_same(network.system_size(1).mean(), flow * 4 * a / (4 * a**2 - flow**2))
    assert_same(
        network.sojourn_time().mean(),
        (4 * a / (4 * a**2 - flow**2) + p / (b - p * flow)) / (1 - p * r),
    )


def test_repair_network():
    stations = {"work": Station(lam, servers=oo), "repair": Station(m1), "install": Station(m2)}
    routing = [[0, p, 1 - p], [1 - q, 0, q], [1, 0, 0]]
    one, two = (Network(stations, routing, population=k).system_size("work") for k in (1, 2))
    x, y = lam * p / m1, lam * (1 - p + p * q) / m2
    assert_same(one[0], (x + y) / (1 + x + y))
    assert_same(two[0], (x**2 + x * y + y**2) / (x**2 + x * y + y**2 + x + y + Rational(1, 2)))
    values = {lam: 2, m1: 1, m2: 3, p: "3/4", q: "1/3"}
    assert (two.subs(values)[0], one.subs(values)[0]) == (Rational(103, 187), Rational(11, 17))


def test_central_server():
    stations = {"cpu": Station(nu, servers=oo), 1: Station(mu), 2: Station(mu)}
    network = Network(stations, visits={"cpu": a, 1: (a - 1) / 2, 2: (a - 1) / 2}, population=K)

    def total(jobs, weight):
        return Sum(
            weight * ((a - 1) / (2 * mu)) ** j * (a / nu) ** (jobs - j) / factorial(jobs - j),
            (j, 0, jobs),
        )

    point = {"a": 3, "mu": 2, "nu": 5, "K": 4}
    assert_same(network.throughput(), total(K - 1, j + 1) / total(K, j + 1), point)
    assert_same(network.system_size(1).mean(), total(K, j * (j + 1) / 2) / total(K, j + 1), point)


def test_closed_arrival_theorem():
    network = Network({1: Station(a, servers=2), 2: Station(b)}, [[0, 1], [1, 0]], population=3)
    two = 2 * a**2 + 2 * a * b + b**2
    assert_same(network.throughput(), 2 * a * b * two / (2 * a * two + b**3))
    assert_same(network.sojourn_time(1).mean(), (4 * a**2 + 4 * a * b + 3 * b**2) / (2 * a * two))
    assert network.system_size(1, at="arrival").sf(1) == b**2 / two


def test_bcmp_coxian_ps():
    stations = {
        "think": Station({1: 1 / z1, 2: 1 / z2}, servers=oo),
        "cpu": Station({1: Coxian([a, b], [p]), 2: mu}, discipline="PS"),
    }
    routing = {((x, k), (y, k)): 1 for k in (1, 2) for x in stations for y in stations if x != y}
    network, work = Network(stations, routing, population={1: 2, 2: 1}), 1 / a + p / b
    first = z1**2 / 2 + z1 * work + work**2
    total = z2 * first + (z1**2 / 2 + 2 * z1 * work + 3 * work**2) / mu
    assert_same(network.system_size("cpu")[0], z1**2 * z2 / (2 * total))
    assert_same(network.throughput(job_class=2), first / total)


def test_bcmp_mixed_lcfs():
    stations = {
        "think": Station(nu, servers=oo),
        "cpu": Station({"open": m1, "closed": m2}, discipline="LCFS-PR"),
    }
    routing = {
        (("think", "closed"), ("cpu", "closed")): 1,
        (("cpu", "closed"), ("think", "closed")): 1,
    }
    network = Network(stations, routing, arrivals={("cpu", "open"): lam}, population={"closed": 2})
    x = nu / (m2 * (1 - lam / m1))
    closed = (2 * x + 4 * x**2) / (1 + 2 * x + 2 * x**2)
    assert_same(network.system_size("cpu", "closed").mean(), closed)
    assert_same(network.system_size("cpu", "open").mean(), lam / (m1 - lam) * (1 + closed))
