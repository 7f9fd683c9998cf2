"""Networks against the numerical solution of their own chains."""

import pickle
import random

import numpy
import numpy as np
import oracle
import pytest
from pytest import approx
from sympy import Rational, false, oo, true

from symq import (
    Erlang,
    LossNetwork,
    ModelError,
    MulticlassStation,
    Network,
    NoClosedFormError,
    Station,
    UnstableError,
    derive,
    evaluate,
    latex,
)
from symq.abc import K, c, lam, mu, n, nu, p, t


def solved(chain, most=None):
    """The states as rows, with their probabilities."""
    chain = chain if most is None else chain.restricted(sum(chain.variables) <= most)
    graph = chain.to_networkx()
    law = oracle.explored(
        chain.states[0], lambda x: ((y, float(e["weight"])) for y, e in graph[x].items())
    )
    return np.array(list(law)), np.array(list(law.values()))


def random_station(draw, service):
    kinds = [{}, {"servers": 2}, {"servers": oo}, {"speed": [1, 1.5, 1.25]}]
    return Station(
        service, discipline="PS" if isinstance(service, dict) else "FCFS", **draw.choice(kinds)
    )


def random_routing(draw, places, stay=1):
    routing = {}
    for k, place in enumerate(places):
        routing[place, places[(k + 1) % len(places)]] = stay * Rational(2, 3)
        other = place, draw.choice(places)
        routing[other] = routing.get(other, 0) + stay * Rational(1, 3)
    return routing


@pytest.mark.parametrize("seed", range(8))
def test_a_random_closed_network(seed):
    draw = random.Random(seed)
    stations = {k: random_station(draw, draw.randint(1, 4)) for k in range(3)}
    general = Network(stations, random_routing(draw, [0, 1, 2]), population=K)
    network = general.subs({K: 4})
    states, pi = solved(network.chain())
    assert [float(network.stationary_distribution()[tuple(x)]) for x in states] == approx(pi)
    last = network.mean_value_analysis().rows[-1]
    for k in stations:
        mean = pi @ states[:, k]
        assert float(network.system_size(k).mean()) == approx(mean) == float(last[5 + k])
        assert evaluate(general.system_size(k)[1], {K: 4}) == approx(pi[states[:, k] == 1].sum())
        assert evaluate(general.system_size(k).mean(), {K: 4}) == approx(mean)
        assert evaluate(general.throughput(k), {K: 4}) == approx(float(network.throughput(k)))
        assert float(network.sojourn_time(k).mean() * network.throughput(k)) == approx(mean)
    assert network.convolution_table().rows[-1][-1] == network.normalizing_constant()
    assert last[4] == network.throughput()
    assert (
        network.reversed().stationary_distribution()[1, 1, 2]
        == network.stationary_distribution()[1, 1, 2]
    )


@pytest.mark.parametrize("seed", range(4))
def test_a_random_open_network(seed):
    draw = random.Random(seed)
    stations = {k: random_station(draw, draw.randint(6, 9)) for k in range(2)}
    network = Network(
        stations, random_routing(draw, [0, 1], Rational(1, 2)), arrivals={0: 1, 1: 0.5}
    )
    states, pi = solved(network.chain(), 26)
    assert float(network.stationary_distribution()[2, 1]) == approx(
        pi[(states == (2, 1)).all(1)][0]
    )
    assert float(network.system_size().variance()) == approx(
        np.cov(states.sum(1), aweights=abs(pi), bias=True)
    )
    assert float(network.sojourn_time().mean()) == approx(pi @ states.sum(1) / 1.5)
    assert (
        network.chain().stationary_distribution()[2, 1] == network.stationary_distribution()[2, 1]
    )
    assert sum(network.exit_rates().values()) == Rational(3, 2)


@pytest.mark.parametrize("seed", range(6))
def test_a_random_network_with_classes(seed):
    draw, mixed = random.Random(seed), seed % 2
    stations = {k: random_station(draw, {x: draw.randint(5, 9) for x in "abc"}) for k in range(2)}
    routing = random_routing(draw, [(0, "a"), (1, "a"), (0, "b")])
    routing |= random_routing(draw, [(0, "c"), (1, "c")], Rational(1, 4) if mixed else 1)
    sources = {"arrivals": {(0, "c"): 0.5}} if mixed else {}
    network = Network(
        stations, routing, population={"a": 2} | ({} if mixed else {"c": 2}), **sources
    )
    states, pi = solved(network.chain(), 14)
    assert states.shape[1] == 5  # at station 0: three classes; at station 1: two
    first = states[:, :3].sum(1)
    assert float(network.system_size(0).mean()) == approx(pi @ first, rel=1e-5)
    assert float(network.system_size(0)[1]) == approx(pi[first == 1].sum(), rel=1e-5)
    second = sorted(float(network.system_size(0, x).moment(2)) for x in "abc")
    assert second == approx(sorted(pi @ states[:, :3] ** 2), rel=1e-5)
    if not mixed:
        assert float(network.stationary_distribution()[3, 1]) == approx(pi[first == 3].sum())
        assert network.mean_value_analysis().rows[-1][5] == network.throughput(job_class="a")


def test_the_time_of_a_visit_in_a_closed_network():
    network = Network({1: Station(2), 2: Station(3, servers=2)}, [[0, 1], [1, 0]], population=3)
    found = oracle.birth_death(lambda k: 3 * min(2 - k, 2), lambda k: 2, 2)
    tail = sum(x * float(Erlang(k + 1, 2).sf(1)) for k, x in enumerate(found))
    assert evaluate(network.sojourn_time(1).sf(t), {t: 1}) == approx(tail)
    assert network.sojourn_time(2).lst(t).diff(t).subs(t, 0) == -network.sojourn_time(2).mean()


def test_large_networks_follow_the_algorithm():
    stations = {k: Station(k + 2, servers=1 + k % 3) for k in range(10)}
    network = Network(stations, visits=dict.fromkeys(stations, 1), population=200)
    assert sum(network.system_size(k).mean() for k in stations) == 200


def test_approximate_mva_is_close_and_says_so():
    network = Network(
        {"a": Station(1), "b": Station(2), "z": Station(0.2, oo)},
        visits=dict.fromkeys("abz", 1),
        population=6,
    )
    equations = network.approximate_mva()
    found = {str(name): value for name, value in equations.solve().items()}
    assert found["X"] == approx(float(network.throughput()), rel=0.05)
    assert "approximation" in repr(equations) and "approximation" in latex(equations)


def test_a_multirate_loss_system():
    network = LossNetwork(c, {1: 1, 2: 3}, {1: 2, 2: 0.5})
    states, pi = solved(network.subs({c: 7}).chain())
    lost = pi[states @ (1, 3) > 4].sum()
    assert float(network.subs({c: 7}).blocking_probability(2)) == approx(lost)
    assert evaluate(network.blocking_probability(2), {c: 7}) == approx(lost)


@pytest.mark.parametrize("discipline", ["FCFS", "LCFS-PR", "PS", "IS"])
def test_words_agree_with_their_chain(discipline):
    station = MulticlassStation(
        {"x": 1, "y": 2}, 3 if discipline == "FCFS" else {"x": 3, "y": 5}, discipline, capacity=3
    )
    pi = station.chain().stationary_distribution()
    assert all(pi[word] == station.word_probability(word) for word in pi.states)
    assert station.class_counts()[1, 1] == pi["x", "y"] + pi["y", "x"]


def feedback():
    return Network(
        {"cpu": Station(mu, servers=2), "disk": Station(nu)},
        {("cpu", "disk"): p, ("disk", "cpu"): 1},
        arrivals={"cpu": lam},
    )


def circle(jobs):
    return Network({"cpu": Station(mu), "disk": Station(nu)}, [[0, 1], [1, 0]], population=jobs)


@pytest.mark.parametrize(
    "call",
    [
        lambda: derive(feedback().stationary_distribution),
        lambda: derive(feedback().sojourn_time().mean),
        lambda: derive(feedback().sojourn_time("disk").sf, t),
        lambda: derive(circle(3).stationary_distribution),
        lambda: derive(circle(3).sojourn_time("cpu").mean),
        lambda: derive(circle(K).system_size("cpu").mean),
        lambda: derive(LossNetwork(3, {1: 1, 2: 2}, {1: lam, 2: mu}).blocking_probability, 2),
        lambda: derive(MulticlassStation({1: lam, 2: nu}, mu).class_counts),
    ],
)
def test_derivations_verify(call):
    assert pickle.loads(pickle.dumps(call())).verify().holds


def test_the_derivation_shows_partial_balance():
    assert "partial balance" in derive(feedback().stationary_distribution).steps[-1].text
    assert "mean time" in repr(feedback().summary())


def test_the_overloaded_station_is_named():
    with pytest.raises(UnstableError, match='"disk" is overloaded'):
        feedback().subs({lam: 1, mu: 9, nu: 0.5, p: 0.5}).system_size("cpu")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            {"routing": {("a", "b"): 0.7, ("a", "a"): 0.6}, "arrivals": {"a": 1}},
            'out of station "a" sums to 13/10',
        ),
        ({"routing": {("a", "c"): 1}, "arrivals": {"a": 1}}, 'no station "c"'),
        ({"routing": {("a", "b"): 1, ("b", "b"): 1}, "arrivals": {"a": 1}}, "never leave"),
        ({"routing": {("a", "b"): 1, ("b", "a"): 0.5}, "population": 2}, 'leave station "b"'),
        ({"routing": [[0, 1], [1, 0]]}, "arrivals, or a population"),
        ({"routing": [[0, 1]], "population": 1}, "a row and a column"),
        ({"routing": [[0, 1], [1, 0]], "population": 1.5}, "whole number"),
        (
            {"stations": {"a": Station({1: 1, 2: 2})}, "arrivals": {("a", 1): 1, ("a", 2): 1}},
            "one rate",
        ),
        ({"stations": {"a": Station(Erlang(2, 9))}, "arrivals": {"a": 1}}, "exponential services"),
        (
            {"stations": {"a": Station(1, servers=0)}, "arrivals": {"a": 1}},
            'servers of station "a"',
        ),
    ],
)
def test_bad_networks(arguments, message):
    with pytest.raises(ModelError, match=message):
        Network(**{"stations": {"a": Station(1), "b": Station(2)}} | arguments)


def alone(speed, arrival=1):
    return Network([Station(1, speed=speed)], arrivals=[arrival])


def test_speeds_as_python_functions():
    assert (
        alone(lambda k: 2 if k == 1 else mu).system_size(0)[0] == alone([2, mu]).system_size(0)[0]
    )
    assert alone(lambda k: 1 if k < 250 else 3, 2).stability_condition() == true
    for speed in (lambda k: min(k, mu), lambda k: [1, 2][k - 1], [1, 1, 1, -1], "5 - n"):
        with pytest.raises(ModelError, match="speed"):
            alone(speed)
    assert Network(
        [Station(1, speed="3 - n"), 1], visits=[1, 1], population=2
    ).throughput() == Rational(3, 4)


def test_a_parameter_called_n():
    assert (
        Network([Station(3, servers="n")], arrivals=[mu]).stability_condition().subs({mu: 7, n: 2})
        == false
    )
    ring = Network([1, Station(2, servers=2)], visits=[1, 1], population=n)
    assert [ring.throughput().subs(n, k) for k in (0, 1)] == [0, Rational(2, 3)]


def test_arrays_and_overload():
    tandem = Network(numpy.array([2, 5]), numpy.eye(2, k=1), arrivals=numpy.array([3.0, 0]))
    with pytest.raises(UnstableError):
        tandem.exit_rates()


def test_a_class_that_never_comes():
    desk = MulticlassStation({"a": 0, "b": 1}, 5)
    assert [desk.class_counts().expectation(x) for x in ("n1", "n2")] == [0, Rational(1, 4)]
    assert desk.word_probability("a") == 0
    assert MulticlassStation({"a": 1, "b": 1}, 5, capacity="K").reversibility().condition == (
        K <= 1
    )
    with pytest.raises(NoClosedFormError):
        MulticlassStation({"a": 1}, Erlang(2, 9), "PS").chain(1)
