import pickle

import oracle
import pytest
from pytest import approx
from support import number
from sympy import Rational, S, Symbol, oo

from symq import (
    Erlang,
    Geometric,
    ModelError,
    Queue,
    UnstableError,
    derive,
    evaluate,
    littles_law,
    subs,
)
from symq.abc import K, c, lam, mu, n

POINTS = [(2, 3, 2, 4, 7), (6, 3, 2, 5, 6), (5, 1, 3, 3, 9), (3, 3, 1, 1, 2)]


@pytest.mark.parametrize(
    "kendall", ["M/M/1/K", "M/M/c/K", "M/M/c/c", "M/M/c/c/N", "M/M/c/K/N", "M/M/1//N", "M/M/c//N"]
)
def test_symbolic_measures_agree_with_the_oracle(kendall):
    summary = Queue(kendall).summary()
    for point in POINTS:
        values = dict(zip(("lam", "mu", "c", "K", "N"), point, strict=True))
        sizes = (values.get(x) or int(x or 99) for x in kendall.split("/")[2:])
        for name, value in oracle.queue(*point[:2], *sizes).items():
            assert number(summary[name], **values) == approx(value, abs=1e-12), (name, point)


@pytest.mark.parametrize("point", [(2, 3, 1), (5, 3, 2), (10, 3, 4)])
def test_unlimited_room_agrees_with_the_oracle(point):
    summary = Queue("M/M/c").summary()
    for name, value in oracle.queue(*point, 400).items():
        assert number(summary[name], lam=point[0], mu=3, c=point[2]) == approx(value, abs=1e-9)


@pytest.mark.parametrize("sizes", [(1, 1), (2, 2), (3, 30), (40, 60), (2, 5, 5), (4, 9, 3)])
def test_numeric_measures_agree_with_the_oracle(sizes):
    summary = Queue("/".join(["M/M", *map(str, sizes)]), arrival=1.5, service=0.5).summary()
    assert {name: float(x) for name, x in summary.items()} == approx(oracle.queue(1.5, 0.5, *sizes))


def test_a_call_centre_is_exact():
    delay = Queue("M/M/200", arrival=180, service=1).delay_probability()
    assert delay.is_Rational
    assert float(delay) == approx(oracle.queue(180, 1, 200, 600)["delay probability"])


def test_load_one_given_or_substituted():
    assert Queue("M/M/1/K", arrival=mu).system_size().mean() == K / 2
    size = Queue("M/M/1/K").system_size()
    assert size.subs({lam: mu}).mean() == subs(size.mean(), {"lam": mu}) == K / 2


def test_an_overloaded_queue_has_no_law():
    queue = Queue("M/M/1", arrival=3, service=2)
    assert queue.stability_condition() is S.false
    for ask in (queue.system_size, queue.throughput, queue.blocking_probability):
        with pytest.raises(UnstableError, match="arrival rate, 3"):
            ask()
    with pytest.raises(UnstableError) as caught:
        Queue("M/M/1").system_size().subs({"lam": 3, "mu": 2})
    assert caught.value.condition == (lam < mu)


def test_degenerate_values():
    size = Queue("M/M/c/K").system_size()
    assert size.subs({"lam": 0})[0] == 1
    assert size.subs({"mu": 0})[K] == 1
    assert size.subs({"K": oo}).condition == (lam < c * mu)
    assert Queue("M/M/1/0").blocking_probability() == 1
    assert Queue("M/M/oo").sojourn_time().mean() == 1 / mu


def test_what_arrivals_and_departures_see():
    queue = Queue("M/M/1/2/3", arrival=1, service=2)
    pi = oracle.birth_death(lambda i: 3 - i, lambda i: 2, 2)
    found = pi * [3, 2, 1]
    assert evaluate(queue.system_size(at="arrival").vector())[0] == approx(found / found.sum())
    left = found[:2] / found[:2].sum()
    assert evaluate(queue.system_size(at="departure").vector())[0] == approx(left)


def test_keywords_fill_in_the_string():
    assert Queue("M/M/c/c", servers=2, arrival=1, service=1).blocking_probability() == Rational(
        1, 5
    )
    plain = Symbol("c")
    assert Queue(servers=plain).stability_condition() == (lam < plain * mu)


def test_a_queue_and_its_results_can_be_pickled():
    size = pickle.loads(pickle.dumps(Queue("M/M/c").system_size()))
    assert size[n] == Queue("M/M/c").system_size()[n]
    assert pickle.loads(pickle.dumps(derive(size.mean))).verify().holds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"kendall": "M/M"}, "not in Kendall's notation"),
        ({"kendall": "MM1"}, "not in Kendall's notation"),
        ({"kendall": "M/D/1", "service": Erlang(2, 1)}, "says D"),
        ({"kendall": "M/H2/1", "service": 2}, "rate is not enough"),
        ({"arrival": {"a": 1}, "service": {"b": 1}}, "same classes"),
        ({"batch": Geometric(0.5, start=0)}, "at least one"),
        ({"arrival": "1/(n + 1)"}, "birth_death"),
        ({"kendall": "M/X/1"}, "names no service law"),
        ({"kendall": "M/M/0"}, "whole number from 1"),
        ({"kendall": "M/M/1.5"}, "whole number"),
        ({"kendall": "M/M/3/2"}, "includes the customers in service"),
        ({"kendall": "M/M/2", "servers": 3}, "keyword gives 3"),
        ({"arrival": -1}, "negative"),
        ({"service": float("nan")}, "NaN"),
        ({"discipline": "fastest"}, "no discipline"),
    ],
)
def test_bad_queues(arguments, message):
    with pytest.raises(ModelError, match=message):
        Queue(**arguments)


def test_littles_law_gives_each_average_from_the_others():
    measures = Queue("M/M/2/4", arrival=3, service=2)
    averages = {
        "size": measures.system_size().mean(),
        "rate": measures.throughput(),
        "time": measures.sojourn_time().mean(),
    }
    for missing, value in averages.items():
        assert littles_law(**{x: y for x, y in averages.items() if x != missing}) == value
    for bad, message in [
        (averages, "Give two"),
        ({"size": -1, "rate": 2}, "negative"),
        ({"size": 1, "time": 0}, "time of 0"),
    ]:
        with pytest.raises(ModelError, match=message):
            littles_law(**bad)
