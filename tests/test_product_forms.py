"""Product forms, partial balance and reversibility of chains on several variables."""

import oracle
import pytest
from pytest import approx
from sympy import Eq, Max, Min, Ne, binomial, exp, factorial, oo, symbols

from symq import (
    CTMC,
    ModelError,
    Network,
    NoClosedFormError,
    NoSolutionError,
    NotUniqueError,
    Queue,
    Rule,
    Transitions,
    derive,
    evaluate,
)
from symq.abc import K, c, lam, m, n, p

a, b, l1, l2, m1, m2 = symbols("a b l1 l2 m1 m2", positive=True)
POINT = {lam: 1, l1: 1, l2: 0.5, m1: 4, m2: 5, p: 0.25, c: 2, K: 5, a: 3, b: 6}
ARRIVALS = [Rule({n: n + 1}, l1), Rule({m: m + 1}, l2)]
TANDEM = [
    Rule({n: n + 1}, lam, label="in"),
    Rule({n: n - 1, m: m + 1}, m1, label="on"),
    Rule({m: m - 1}, m2, label="out"),
]


def chain(rules, where=None):
    return CTMC.from_rules({n: (0, oo), m: (0, oo)}, rules, where)


def coupled(alone, other):
    """A server works at another rate while the other queue is empty."""
    first = [Rule({n: n - 1}, m1, when=m > 0), Rule({n: n - 1}, alone, when=Eq(m, 0))]
    return chain(
        [
            *ARRIVALS,
            *first,
            Rule({m: m - 1}, m2, when=n > 0),
            Rule({m: m - 1}, other, when=Eq(n, 0)),
        ]
    )


SOLVED = {
    "tandem": lambda: chain(TANDEM),
    "feedback": lambda: chain(
        [
            *ARRIVALS,
            Rule({n: n - 1, m: m + 1}, m1 * Min(n, c)),
            Rule({m: m - 1, n: n + 1}, p * m2 * m),
            Rule({m: m - 1}, (1 - p) * m2 * m),
        ]
    ),
    "removal": lambda: chain(
        [*ARRIVALS, Rule({n: n - 1, m: Max(m - 1, 0)}, m1), Rule({m: m - 1}, m2)]
    ),
    "mutual removal": lambda: chain(
        [*ARRIVALS, Rule({n: n - 1, m: Max(m - 1, 0)}, m1), Rule({m: m - 1, n: Max(n - 1, 0)}, m2)]
    ),
    "loss": lambda: chain(
        [*ARRIVALS, Rule({n: n - 1}, n * m1), Rule({m: m - 1}, m * m2)], n + 2 * m <= K
    ),
    "sharing": lambda: chain(
        [*ARRIVALS, Rule({n: n - 1}, m1 * n / (n + m)), Rule({m: m - 1}, m2 * m / (n + m))]
    ),
    "closed": lambda: chain(
        [Rule({n: n - 1, m: m + 1}, n * m1), Rule({m: m - 1, n: n + 1}, m2)], Eq(n + m, K)
    ),
}


@pytest.mark.parametrize("name", SOLVED)
def test_the_law_agrees_with_the_oracle(name):
    model = SOLVED[name]()
    graph = model.subs(POINT).restricted(n + m <= 24).to_networkx()
    law = oracle.explored(
        next(iter(graph)), lambda x: ((y, float(e["weight"])) for y, e in graph[x].items())
    )
    working = derive(model.stationary_distribution)
    for state in sorted(law, key=sum)[:5]:
        assert evaluate(working.result[state], POINT) == approx(law[state])
    assert evaluate(working.result.expectation(n), POINT) == approx(
        sum(x * w for (x, _), w in law.items())
    )
    assert working.verify().holds


def test_events_of_independent_queues():
    pi = chain(TANDEM).stationary_distribution()
    assert pi.probability(n > m).equals(lam * (m2 - lam) / (m1 * m2 - lam**2))
    assert pi.expectation(Min(n, m)).equals(lam**2 / (m1 * m2 - lam**2))
    assert evaluate(pi.marginal(n + m)[n], POINT | {n: 1}) == approx(0.75 * 0.8 * (0.25 + 0.2))
    with pytest.raises(ModelError, match="tuples"):
        pi.mean()


def test_when_there_is_a_product_form():
    assert coupled(a, b).product_form().condition == Eq(a + b, m1 + m2)
    assert SOLVED["sharing"]().product_form().holds is False
    blocked = CTMC.from_rules({n: (0, oo), m: (0, 2)}, TANDEM)
    assert blocked.product_form().holds is False and blocked.partial_balance().holds is False
    pair = CTMC({(0, 1): a, (1, 0): b})
    assert pair.product(pair).product_form()
    assert not CTMC.explore(
        (0, 0), lambda x: {(0, 1): 1, (1, 0): 1, (0, 0): 1, (1, 1): 2}
    ).product_form()


def test_partial_balance():
    tandem = chain(TANDEM)
    assert repr(tandem.balance_equations("partial")[0]) == "m₁ π_{n,m} = λ π_{n-1,m},  n ≥ 1, m ≥ 0"
    assert tandem.balance_equations("partial").solve()[0, 0] == (m1 - lam) * (m2 - lam) / (m1 * m2)
    assert tandem.partial_balance({"first": ("on", "in"), "rest": (["in", "out"], ["on", "out"])})
    assert not tandem.partial_balance([(Transitions("in"), Transitions("in"))]).holds
    assert tandem.partial_balance(candidate=a**n * (lam / m2) ** m).condition == Eq(a * m1, lam)
    assert (
        tandem.partial_balance(within=n + m <= K)
        and not tandem.partial_balance(within=n <= 2).holds
    )
    assert tandem.restricted(n + m <= 2).partial_balance()
    with pytest.raises(NoSolutionError):
        SOLVED["removal"]().balance_equations("partial").solve()


def test_reversibility_on_a_lattice():
    assert (
        SOLVED["sharing"]().reversibility().witness[n, m]
        == binomial(n + m, m) * (l1 / m1) ** n * (l2 / m2) ** m
    )
    assert SOLVED["closed"]().reversibility()
    verdict = coupled(a, m2).reversibility()
    assert verdict.condition == Eq(a, m1) or verdict.condition == Eq(m1, a)
    assert verdict.witness.cycle == ((0, 0), (1, 0), (1, 1), (0, 1))
    assert coupled(2 * m1, m2).reversibility().holds is False


def test_quasi_reversibility():
    up, down = Transitions([(n, n + 1)]), Transitions([(n, n - 1)])
    verdict = Queue("M/M/c").chain().quasi_reversibility(up, down)
    assert verdict.holds and "Poisson process of the rate λ" in repr(verdict)
    assert not Queue("M/M/1/3").chain().quasi_reversibility(up, down)
    assert chain(TANDEM).quasi_reversibility(Transitions("in"), Transitions("out"))
    lost = Rule({}, lam, when=Eq(n, 2), label="lost")
    loss = CTMC.from_rules(
        {n: (0, 2)}, [Rule({n: n + 1}, lam, label="in"), Rule({n: n - 1}, n, label="out"), lost]
    )
    assert loss.quasi_reversibility(["in", "lost"], ["out", "lost"])


def test_kellys_lemma():
    back = chain([Rule({m: m + 1}, lam), Rule({m: m - 1, n: n + 1}, m2), Rule({n: n - 1}, m1)])
    guess = (lam / m1) ** n * (lam / m2) ** m
    assert chain(TANDEM).check_reversal(guess, back)
    assert not chain(TANDEM).check_reversal(guess / factorial(n), back).holds
    cycle = CTMC({(0, 1): a, (1, 2): b, (2, 0): 1})
    assert cycle.check_reversal([1 / a, 1 / b, 1], cycle.reversed())


PAIR = [*ARRIVALS, Rule({n: n - 1}, m1), Rule({m: m - 1}, m2)]


@pytest.mark.parametrize("cut", [1, 70, K])
def test_a_cut_anywhere_leaves_no_unique_law(cut):
    with pytest.raises((NoClosedFormError, NotUniqueError)):
        chain(PAIR, Ne(n, cut)).stationary_distribution()


def test_a_python_test_for_equality_is_not_lost():
    with pytest.raises(ModelError, match="Python function"):
        chain(PAIR).stationary_distribution().expectation(lambda x: a if x[0] == 0 else b)


def test_a_candidate_must_be_a_measure():
    for candidate in (0, -((lam / m1) ** n) * (lam / m2) ** m):
        with pytest.raises(ModelError, match="candidate"):
            chain(TANDEM).partial_balance(candidate=candidate)


def test_cycles_far_from_the_first_states():
    assert chain([*PAIR, Rule({m: m - 1}, m2, when=n >= 50)]).reversibility().holds is False
    ring = Network([a, b, m1], [[0, 1, 0], [0, 0, 1], [1, 0, 0]], population=K)
    assert ring.chain().reversibility().holds is False


def test_a_wedge_and_a_reaction():
    wedge = chain(PAIR, m <= n).stationary_distribution()
    assert evaluate(wedge[0, 0], POINT) == approx((1 - 1 / 4) * (1 - 1 / 40))
    pairing = [Rule({n: n - 2, m: m + 1}, n * (n - 1)), Rule({n: n + 2, m: m - 1}, m)]
    law = chain([Rule({n: n + 1}, 1), Rule({n: n - 1}, n), *pairing]).stationary_distribution()
    assert law[2, 3] == exp(-2) / 12


def test_a_chain_that_settles_on_a_few_states():
    assert chain(TANDEM).stationary_distribution().subs({lam: 0})[0, 0] == 1
    gates = [Rule({x: x + 1}, 1, when=n + m < 1) for x in (n, m)]
    law = chain([*gates, Rule({n: n - 1}, 1), Rule({m: m - 1}, 2)]).stationary_distribution()
    assert (law[0, 1] * 5, law[4, 4]) == (1, 0)
