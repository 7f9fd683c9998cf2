"""Random rule sets of each solvable class, against a truncated chain in floating point."""

import pickle
import random

import numpy as np
import oracle
import pytest
import sympy
from pytest import approx
from scipy.stats import skellam
from support import compiled
from sympy import Eq, Max, Rational, Symbol, lambdify, oo

from symq import (
    CTMC,
    DTMC,
    Document,
    Epidemic,
    ModelError,
    NoClosedFormError,
    NotUniqueError,
    Rule,
    Transitions,
    UnstableError,
    derive,
    evaluate,
)
from symq.abc import K, alpha, i, k, lam, m, mu, n, nu, p, q, s, t, theta, z

LINE = {n: (0, oo)}
UP, DOWN = Rule({n: n + 1}, lam), Rule({n: n - 1}, mu)


def rule(step, rate, phase=None, to=None, low=0, high=oo):
    """In plain data, so that symq and the oracle each read it for themselves."""
    return step, rate, phase, to, low, high


def built(rules, phases=1, kind=CTMC):
    made = []
    for step, rate, phase, to, low, high in rules:
        update = {n: 0 if step == "reset" else n + step} | ({} if to is None else {m: to})
        when = [n >= low] + [n <= high] * (high != oo) + [Eq(m, phase or 0)] * (phase is not None)
        made.append(Rule(update, rate, when=when))
    return kind.from_rules(LINE | ({m: (0, phases - 1)} if phases > 1 else {}), made)


def truncated(rules, phases=1, top=260):
    q = np.zeros(((top + 1) * phases,) * 2)
    for step, rate, phase, to, low, high in rules:
        value = lambdify(n, rate)
        for level, a in np.ndindex(top + 1, phases):
            target = 0 if step == "reset" else level + step
            if low <= level <= high and phase in (None, a) and 0 <= target <= top:
                q[level * phases + a, target * phases + (a if to is None else to)] += value(level)
    return q - np.diag(q.sum(axis=1))


def stationary_rules(kind, draw):
    def rate(scale=1):
        return Rational(draw.randint(2, 6), 4) * scale

    rules = [rule(1, rate()), rule(-1, rate(12))]
    head = [rule(draw.choice([1, 2]), rate(), high=draw.randint(0, 2))]
    switches = [rule(0, rate(), 0, 1), rule(0, rate(), 1, 0, low=draw.randint(0, 2))]
    return {
        "batches": ([*rules, *head, rule(draw.randint(2, 3), rate() / 2)], 1),
        "bulk": ([*rules, *head[:0], rule(-draw.randint(2, 4), rate())], 1),
        "both ways": ([*rules, *head, rule(2, rate()), rule(-2, rate())], 1),
        "resets": ([rule(1, rate()), rule(2, rate()), rule(-1, rate()), rule("reset", rate())], 1),
        "breakdowns": ([rules[0], rule(-1, rate(30), 1), *switches], 2),
        "two speeds": ([*rules, *head, rule(1, rate(), 0), rule(-1, rate(), 1), *switches], 2),
        "four phases": ([*rules, *(rule(a % 2, rate(), a, (a + 1) % 4) for a in range(4))], 4),
        "linear": ([rule(1, rate()), rule(2, rate()), rule(-1, rate() * n)], 1),
        "linear resets": ([rule(1, rate()), rule(-1, rate() * n), rule("reset", rate())], 1),
        "retrials": (
            [rule(0, 1, 0, 1), rule(1, 1, 1), rule(0, rate(4), 1, 0), rule(-1, rate() * n, 0, 1)],
            2,
        ),
    }[kind]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    "kind",
    (
        "batches, bulk, both ways, resets, breakdowns, two speeds, four phases, linear, linear "
        "resets, retrials"
    ).split(", "),
)
def test_stationary_laws(kind, seed):
    rules, phases = stationary_rules(kind, random.Random(seed))
    law = built(rules, phases).stationary_distribution()
    expected = oracle.stationary(truncated(rules, phases)).reshape(-1, phases)
    levels, sizes = expected.sum(axis=1), np.arange(len(expected))
    for level in (0, 3):
        state = (level, phases - 1) if phases > 1 else level
        assert evaluate(law[state]) == approx(expected[level, -1], rel=1e-7)
    assert evaluate(law.expectation(n**2)) == approx(levels @ sizes**2, rel=1e-7)
    assert evaluate(law.probability(n > 1)) == approx(levels[2:].sum(), rel=1e-7)


def line_rules(kind, draw):
    a, b, c = (Rational(draw.randint(2, 6), 4) for _ in range(3))
    return {
        "walk": [rule(1, a), rule(-1, a + b)],
        "servers": [rule(1, a), rule(-1, a + b), rule(-1, c, low=draw.randint(2, 4))],
        "linear": [rule(1, a * n + c), rule(-1, (a + b) * n)],
        "pairs": [rule(2, a), rule(-1, 3 * a + b)],
        "both ways": [rule(2, a), rule(-1, 3 * a + b), rule(-2, c)],
    }[kind]


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["walk", "servers", "linear", "pairs", "both ways"])
def test_passage_downwards(kind, seed):
    rules = line_rules(kind, random.Random(seed))
    chain, times = built(rules), np.linalg.inv(-truncated(rules)[1:, 1:])
    time = chain.hitting_time(0, start=3)
    assert evaluate(time.mean()) == approx(times[2].sum())
    assert evaluate(chain.expected_reward(n, start=3, until=0)) == approx(
        times[2] @ np.arange(1, 261)
    )
    if kind in ("walk", "servers", "pairs"):
        assert evaluate(time.moment(2)) == approx(2 * (times @ times)[2].sum())
        slowed = np.linalg.inv(np.eye(260) - truncated(rules)[1:, 1:])
        assert evaluate(time.lst(1)) == approx(1 - slowed[2].sum())


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["walk", "servers", "linear"])
def test_transients(kind, seed):
    rules = line_rules(kind, random.Random(seed))
    chain, expected = built(rules), oracle.at_time(truncated(rules, top=90), 0.75, False)
    for start, end in ((0, 0), (2, 5), (3, 1)):
        found = chain.transition_probability(start, end, "3/4")
        assert evaluate(found) == approx(expected[start, end])
    if kind != "servers":
        mean = chain.distribution_at(t, start=2).mean()
        assert evaluate(mean, {t: 0.75}) == approx(expected[2] @ np.arange(91))


def test_discrete_walks_in_time():
    rules = [rule(1, Rational(1, 4)), rule(-1, Rational(1, 2))]
    chain, q = built(rules, kind=DTMC), truncated(rules, top=30)
    steps = chain.transition_probability(1, 2, k)
    assert evaluate(steps, {k: 7}) == approx(oracle.at_time(q, 7, True)[1, 2])
    gone = [oracle.at_time(oracle.stopped(q, [0]), count, True)[2, 0] for count in (6, 7)]
    assert evaluate(chain.hitting_time(0, start=2)[k], {k: 7}) == approx(gone[1] - gone[0])


def test_births_at_distinct_rates():
    found = CTMC.birth_death((n + 1) ** 2, 0, n).transition_probability(0, k, t)
    expected = oracle.at_time(truncated([rule(1, (n + 1) ** 2)], top=9), 0.4, False)
    assert evaluate(found, {k: 3, t: 0.4}) == approx(expected[0, 3])


def test_counts_up_to_a_time_and_the_first_loss():
    lost = Rule({n: n}, lam, when=Eq(n, K), label="lost")
    chain = CTMC.from_rules({n: (0, K)}, [UP, DOWN, lost])
    point, small = {lam: 1, mu: 2, K: 3}, chain.subs({lam: 1, mu: 2, K: 3})
    q = truncated([rule(1, 1), rule(-1, 2)], top=4)
    first = chain.hitting_time(Transitions("lost"), start=0).mean()
    assert evaluate(first, point) == approx(np.linalg.inv(-q[:4, :4])[0].sum())
    with_count = np.zeros((5, 5))
    with_count[:4, :4], with_count[3, 4] = truncated([rule(1, 1), rule(-1, 2)], top=3), 1
    count = small.expected_reward(Transitions("lost"), start=0, horizon=2)
    assert evaluate(count) == approx(oracle.at_time(with_count, 2, False)[0, 4])


@pytest.mark.parametrize(
    ("birth", "death", "verdicts"),
    [
        (1, 1, (True, False, False)),
        (n + 1, n, (True, False, False)),
        (n + 3, n, (False, False, False)),
        (n + 1, n + 2, (True, True, False)),
        (2 * (n + 1) ** 2, n**2, (False, False, True)),
        ((n + 1) ** 2, 2 * n**2, (True, True, False)),
    ],
)
def test_recurrence_and_explosion(birth, death, verdicts):
    chain = CTMC.birth_death(birth, death, n)
    found = chain.recurrence(), chain.positive_recurrence(), chain.explosion()
    assert tuple(x.holds for x in found) == verdicts


def test_structure_and_limits():
    flips = [
        Rule({n: n + 1}, p, when=n > 0),
        Rule({n: 1}, 1, when=Eq(n, 0)),
        Rule({n: n - 1}, 1 - p),
    ]
    reflected = DTMC.from_rules(LINE, flips)
    assert (reflected.period(), DTMC.birth_death(p, 1 - p, n).period()) == (2, 1)
    with pytest.raises(NotUniqueError, match="period 2"):
        reflected.limiting_distribution(start=0)
    assert CTMC.birth_death(n * lam, n * mu, n).absorbing_states() == {0}
    assert built([rule(2, 1), rule(-1, 3)]).is_irreducible()
    assert not built([rule(2, 1), rule(-2, 3)]).is_irreducible()


def test_overload_and_the_shortest_queue_are_refused():
    with pytest.raises(UnstableError, match="drift"):
        built([rule(2, 1), rule(-1, 2)]).stationary_distribution()
    joins = [Rule({n: n + 1}, lam, when=n <= m), Rule({m: m + 1}, lam, when=m < n)]
    chain = CTMC.from_rules(LINE | {m: (0, oo)}, [*joins, DOWN, Rule({m: m - 1}, mu)])
    with pytest.raises(NoClosedFormError, match="restricted"):
        chain.stationary_distribution()
    assert chain.restricted(n + m <= 1).stationary_distribution()[0, 0] == mu / (lam + mu)
    assert chain.foster(n**2 + m**2).holds is None


def test_the_final_size_of_an_epidemic():
    states = [(a, b) for a in range(4) for b in range(6 - a)]

    def rate(x, y):
        (a, b), there = states[x], states[y]
        return {(a - 1, b + 1): 0.5 * a * b, (a, b - 1): 1.5 * b}.get(there, 0)

    ends = oracle.eventually(oracle.generator(len(states), rate))[states.index((3, 2))]
    law = Epidemic(0.5, 1.5, susceptible=3, infected=2).final_size()
    assert [evaluate(law[size]) for size in range(4)] == approx(
        [ends[states.index((3 - size, 0))] for size in range(4)]
    )
    with pytest.raises(ModelError, match="counts people"):
        Epidemic(1, susceptible=2.5)


def workings():
    single, linear = CTMC.birth_death(lam, mu, n), CTMC.birth_death(n * lam + nu, n * mu, n)
    batches = CTMC.from_rules(
        LINE, [Rule({n: n + k}, lam * (1 - q) * q ** (k - 1), over=(k, 1, oo)), DOWN]
    )
    bulk = CTMC.from_rules(LINE, [UP, Rule({n: Max(n - 2, 0)}, mu)])
    setup = built(
        [
            rule(1, lam),
            rule(0, theta, 0, 1, low=1),
            rule(-1, mu, 1, low=2),
            rule(-1, mu, 1, 0, 1, 1),
        ],
        2,
    )
    retrial = built(
        [rule(0, lam, 0, 1), rule(1, lam, 1), rule(0, mu, 1, 0), rule(-1, theta * n, 0, 1)], 2
    )
    ruin = DTMC.birth_death(p, 1 - p, n, K)
    return [
        *(derive(x.stationary_distribution) for x in (batches, bulk, setup, retrial)),
        *(derive(single.recurrence), derive(linear.explosion), derive(single.foster, n)),
        derive(ruin.hitting_probability, K, start=i, avoid=0),
        derive(single.hitting_time(0, start=1).pdf, t),
        derive(batches.hitting_time(0, start=i).mean),
        *(derive(single.resolvent, 0, k, s), derive(single.transition_probability, 0, 0, t)),
        *(
            derive(linear.distribution_at(t, start=0).pgf, z),
            derive(linear.distribution_at(t, start=1).variance),
        ),
        derive(CTMC.birth_death(lam, mu, n, K).relaxation_time),
        derive(CTMC.birth_death(lam * (n + 1) ** 2, 0, n).explosion_time(start=0).lst, s),
        derive(Epidemic(alpha, mu, susceptible=K).major_outbreak_probability),
        derive(Epidemic(alpha, mu, susceptible=K).mean_field().final_state),
    ]


def test_workings_hold_compile_and_fit(tmp_path):
    found = workings()
    assert [x.verify().holds for x in found] == [True] * len(found)
    assert "Overfull" not in compiled(Document(found).latex(), tmp_path)


def test_laws_pickle_and_take_a_symbolic_start():
    time = pickle.loads(pickle.dumps(CTMC.birth_death(lam, mu, n).hitting_time(0, start=i)))
    assert time.subs({i: 3, lam: 1, mu: 2}).mean() == 3
    assert time.mean().subs({i: 0, lam: 1, mu: 1}) == 0


@pytest.mark.parametrize("rise", [1, 2])
def test_a_symbolic_start_may_lie_in_the_target(rise):
    start = sympy.Symbol("i", integer=True, nonnegative=True)
    chain = CTMC.from_rules({n: (0, oo)}, [Rule({n: n + rise}, 2), Rule({n: n - 1}, 1)])
    mean = chain.hitting_time(0, start=start).mean()
    assert [mean.subs(start, x) for x in (0, 1)] == [0, oo]


@pytest.mark.parametrize(
    ("kind", "climb", "fall"),
    [
        (DTMC, 1 / (n + 2), (n + 1) / (n + 2)),
        (DTMC, 1 / (n + 3), Rational(1, 2)),
        (CTMC, Rational(3), 2 * n),
    ],
)
def test_a_chain_that_climbs_or_falls_to_the_bottom(kind, climb, fall):
    chain = kind.from_rules(LINE, [Rule({n: n + 1}, climb), Rule({n: 0}, fall)])
    rates = oracle.generator(
        40, lambda a, b: float((climb * int(b == a + 1) + fall * int(b == 0)).subs(n, a))
    )
    working = derive(chain.stationary_distribution)
    assert [evaluate(working.result[x]) for x in range(5)] == approx(oracle.stationary(rates)[:5])
    assert working.verify().holds


def test_a_climb_may_have_no_stationary_law():
    slow = [Rule({n: n + 1}, (n + 1) / (n + 2)), Rule({n: 0}, 1 / (n + 2))]
    with pytest.raises(UnstableError):
        DTMC.from_rules(LINE, slow).stationary_distribution()
    with pytest.raises(NoClosedFormError, match="explodes"):
        CTMC.from_rules(LINE, [Rule({n: n + 1}, 2**n), Rule({n: 0}, 1)]).stationary_distribution()


def test_a_geometric_tail_far_out_is_one_power():
    bulk = CTMC.from_rules({n: (0, oo)}, [Rule({n: n + 1}, 1), Rule({n: n - 5}, 1)])
    assert "π_n = 4 r^(n-4)/(5(1 + " in str(bulk.stationary_distribution())


def runs(success):
    return DTMC.from_rules({n: (0, oo)}, [Rule({n: n + 1}, success), Rule({n: 0}, 1 - success)])


def test_success_runs_return_exactly_if_the_product_of_their_chances_is_0():
    null, transient = runs((n + 1) / (n + 2)), runs(1 - 1 / (n + 2) ** 2)
    assert (null.recurrence().holds, null.positive_recurrence().holds) == (True, False)
    assert (transient.recurrence().holds, transient.positive_recurrence().holds) == (False, False)


def test_a_chain_that_falls_ever_faster_does_not_explode():
    chain = CTMC.from_rules({n: (0, oo)}, [Rule({n: n + 1}, 1), Rule({n: 0}, n**2)])
    rates = oracle.generator(20, lambda i, j: (j == i + 1) + (j == 0) * i**2)
    assert evaluate(chain.stationary_distribution()[2]) == approx(oracle.stationary(rates)[2])


def test_the_lower_tail_of_a_walk_and_its_start():
    x = Symbol("x", integer=True)
    walk = CTMC.from_rules({x: (-oo, oo)}, [Rule({x: x + 1}, 1), Rule({x: x - 1}, 2)])
    law = walk.distribution_at(1, start=0)
    assert float(law.cdf(-2).evalf()) == approx(skellam.cdf(-2, 1, 2))
    assert int(law.quantile(0.3)) == skellam.ppf(0.3, 1, 2)
    at_first = walk.distribution_at(0, start=3)
    assert (at_first.pmf(3), at_first.pmf(2), at_first.mean()) == (1, 0, 3)
