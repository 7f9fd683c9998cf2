import pickle

import networkx
import numpy as np
import pytest
from pytest import approx
from scipy.linalg import expm
from sympy import Eq, Matrix, Max, Min, Rational, RootSum, exp, oo, symbols

from symq import (
    CTMC,
    DTMC,
    ModelError,
    NotUniqueError,
    Rule,
    Transitions,
    check_semigroup,
    derive,
    evaluate,
    latex,
    parse,
    subs,
)
from symq.abc import K, c, k, lam, mu, n, p, s, t

R = Rational
a, b = symbols("a b")


def test_the_limit_depends_on_the_start():
    chain = DTMC([["1/2", "1/2", 0], ["1/3", "2/3", 0], [0, 0, 1]])
    for start in (0, 1):
        assert list(chain.limiting_distribution(start=start).vector()) == [R(2, 5), R(3, 5), 0]
    assert chain.limiting_distribution(start={0: p, 2: 1 - p})[1] == 3 * p / 5


def test_a_periodic_chain_has_no_limit_unless_it_starts_evenly():
    chain = DTMC([[0, 1], [1, 0]])
    assert chain.period() == 2
    with pytest.raises(NotUniqueError, match="period 2") as caught:
        chain.limiting_distribution(start=0)
    assert caught.value.period == 2
    assert chain.long_run_average(start=0)[0] == R(1, 2)
    assert chain.limiting_distribution(start={0: 0.5, 1: 0.5})[0] == R(1, 2)


def test_small_chains_that_mislead():
    assert DTMC([[0, 1, 0], [0.9, 0, 0.1], [0, 0, 1]]).transient_states() == {0, 1}
    assert CTMC([[-1, 1], [0, 0]]).embedded_chain().transition_matrix() == Matrix([[0, 1], [0, 1]])
    chain = DTMC([[0.5, 0.5, 0], [0.25, 0.25, 0.5], [0, 0, 1]])
    assert [chain.hitting_time(2, start=i).mean() for i in range(3)] == [5, 3, 0]
    cycle = DTMC([[0, 1, 0], [0, 0, 1], [1, 0, 0]], states=[3, 1, 2])
    assert cycle.hitting_time(2, start=3).mean() == 2 and cycle.transition_probability(3, 1, 1) == 1


def test_retrying_until_success():
    chain = DTMC([[1 - p, p], [0, 1]])
    assert chain.expected_reward(c, start=0, until=1) == c / p
    tries = chain.hitting_time(1, start=0)
    assert (tries[n], tries[0], tries.sf(n)) == (p * (1 - p) ** (n - 1), 0, (1 - p) ** n)
    assert tries.probability("2 <= n <= 3").expand() == (tries[2] + tries[3]).expand()
    assert tries.expectation(Min(n, 2)) == 2 - p


def test_an_irreducible_cubic():
    rows = [[-1, 1, 0, 0], [2, -5, 3, 0], [0, 1, -3, 2], [0, 0, 5, -5]]
    assert float(CTMC(rows).transition_probability(0, 0, 1)) == approx(0.54879879, abs=5e-9)
    formula = CTMC(rows).transition_probability(0, 0, t)
    assert formula.has(RootSum)
    for same in (formula, parse(latex(formula))):
        assert evaluate(same, {t: 0.3}) == approx(expm(0.3 * np.array(rows))[0, 0])


def test_a_repeated_cubic():
    ring = {(0, 1): 1, (1, 2): 2, (2, 0): 3, (2, 3): 1}
    chain = CTMC(ring | {(i + 3, j + 3): x for (i, j), x in ring.items()})
    expected = expm(2 * evaluate(chain.generator_matrix()))[0, 4]
    assert evaluate(chain.transition_probability(0, 4, t), {t: 2}) == approx(expected)


def test_a_stiff_chain_of_fifty_states():
    rates = {(i, i + 1): 10 ** (i % 6) for i in range(49)} | {(i + 1, i): 0.01 for i in range(49)}
    chain = CTMC(rates)
    expected = expm(5 * evaluate(chain.generator_matrix()))[0]
    assert evaluate(chain.distribution_at(5, start=0).vector())[0] == approx(expected, rel=1e-7)


def test_equal_rates_are_a_limit():
    time = CTMC({(0, 1): a, (1, 2): b}).hitting_time(2, start=0)
    assert "needs a ≠ b" in derive(time.pdf, t).steps[-1].text
    assert time.subs({b: a}).pdf(t) == subs(time.pdf(t), {b: a}) == a**2 * t * exp(-a * t)


def test_events_of_a_time():
    time = CTMC({(0, 1): 2}).hitting_time(1, start={0: 0.75, 1: 0.25})
    assert (time.cdf(0), time.cdf(-1), time[0], time.pdf(t)) == (
        R(1, 4),
        0,
        R(1, 4),
        3 * exp(-2 * t) / 2,
    )
    assert time.probability("t >= 1") == 3 * exp(-2) / 4
    assert evaluate(time.expectation(Max(t - 1, 0))) == approx(0.375 * np.exp(-2))
    assert time.expectation(exp(-t)) == time.lst(1) == R(3, 4)


def lossy():
    rules = [
        Rule({n: n + 1}, lam),
        Rule({n: n - 1}, mu),
        Rule({}, lam, when=Eq(n, K), label="lost"),
    ]
    return CTMC.from_rules({n: (0, K)}, rules).subs({K: 2})


def test_the_first_lost_arrival():
    unlimited = CTMC.birth_death(lam, mu, n)
    assert lossy().hitting_time(Transitions("lost"), start=0).lst(s) == unlimited.hitting_time(
        3, start=0
    ).lst(s)
    assert lossy().expected_reward(Transitions("lost"), start=2, until=1) == lam / mu
    assert unlimited.hitting_time(Transitions([(1, 2)]), start=0).mean() == (2 * lam + mu) / lam**2


def test_batches_reach_a_level_through_finitely_many_states():
    chain = CTMC.from_rules({n: (0, oo)}, [Rule({n: n + k}, 2**-k, over=(k, 1, oo))])
    assert chain.hitting_time(n >= 5, start=0).mean() == 3
    exactly = chain.hitting_time(5, start=0)
    assert (2 * exactly.mass(), exactly.mean(), exactly.given_finite().mean()) == (1, oo, 3)


def test_a_partition_that_is_not_lumpable():
    with pytest.raises(ModelError, match="not lumpable") as caught:
        lossy().lumped([[0], [1, 2]])
    assert (caught.value.witness.states, caught.value.witness.rates) == ((1, 2), (mu, 0))


def test_a_walk_on_a_graph():
    walk = DTMC.from_networkx(networkx.star_graph(3))
    assert (walk.stationary_distribution()[0], walk.return_time(1).mean()) == (R(1, 2), 6)


def test_proposed_transition_functions():
    assert check_semigroup(lossy().transition_matrix(t), t).witness == lossy().generator_matrix()
    assert check_semigroup([[exp(t), 1 - exp(t)], [0, 1]]).holds is False
    assert check_semigroup([[0.5, 0.5], [0.5, 0.5]]).holds is False


@pytest.mark.parametrize(
    "call",
    [
        lambda: derive(lossy().kolmogorov_equations),
        lambda: derive(lossy().uniformized().kolmogorov_equations, "backward"),
        lambda: derive(lossy().kolmogorov_equations().solve),
        lambda: derive(lossy().distribution_at(t, start=0).mean),
        lambda: derive(lossy().uniformized().transition_probability, 0, 2, n),
        lambda: derive(lossy().uniformized().transition_probability, 0, {1, 2}, 3),
        lambda: derive(lossy().resolvent, 0, 1, s),
        lambda: derive(lossy().return_time(0).sf, t),
        lambda: derive(lossy().expected_reward, n * c, start=2, until=0),
        lambda: derive(lossy().joint_probability, {s: 0, s + t: 1}, start=0),
        lambda: derive(lossy().relaxation_time),
    ],
)
def test_derivations_verify(call):
    working = call()
    assert working.steps and working.verify().holds


def test_laws_can_be_pickled_and_substituted():
    time = pickle.loads(pickle.dumps(lossy().hitting_time(lambda state: state == 2, start=0)))
    assert time.subs({lam: 1, mu: 0}).variance() == 2
    assert lossy().distribution_at(t, start=1).subs({t: 0})[1] == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: lossy().hitting_time(7, start=0), "no state 7"),
        (lambda: lossy().hitting_time(Transitions("lots"), start=0), "labels are lost"),
        (lambda: lossy().hitting_probability(1, start=0, avoid=1), "both"),
        (lambda: lossy().distribution_at(1, start={0: 0.5}), "sum to 1/2"),
        (lambda: lossy().distribution_at(1, start={0, 1}), "start is a state"),
        (lambda: CTMC({(0, 1): t}).transition_matrix(t), "constant in time"),
        (lambda: CTMC({(0, 1): "2 t"}).distribution_at("t", start=0), "constant in time"),
        (lambda: lossy().transition_matrix(-1), "0 or more"),
        (lambda: lossy().uniformized().transition_matrix(0.5), "number of steps"),
        (lambda: lossy().uniformized(lam), "too low"),
        (lambda: lossy().joint_probability({1: Transitions("lost")}, start=0), "not moves"),
        (lambda: lossy().hitting_time(Transitions([(0, 2)]), start=0), "no move from 0 to 2"),
        (lambda: lossy().joint_probability({1: 0}, start=0, given={0: 1}), "probability 0"),
        (lambda: CTMC({(0, 1): 1}).censored({0}), "never come back"),
        (lambda: CTMC({(0, 1): 1}).hitting_time(0, start=1).given_finite(), "never finite"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(ModelError, match=message):
        call()


def test_a_stiff_passage_time():
    time = CTMC.birth_death(1000, 0.001, n, 49).hitting_time(49, start=0)
    q = evaluate(CTMC.birth_death(1000, 0.001, n, 49).generator_matrix())
    q[-1] = 0
    assert float(time.cdf(0.05)) == approx(expm(0.05 * q)[0, -1])


def test_relaxation_in_numbers():
    found = CTMC.birth_death(1, 2, n, 49).relaxation_time()
    assert float(found) == approx(1 / (3 - 8**0.5 * np.cos(np.pi / 50)))
    ring = CTMC({(i, (i + 1) % 5): a for i in range(5)})
    assert evaluate(ring.relaxation_time(), {a: 2}) == approx(0.5 / (1 - np.cos(0.4 * np.pi)))


def test_times_of_unknown_order():
    found = CTMC({(0, 1): 1, (1, 0): 2}).joint_probability({t: 1, 1: 0}, start=0)
    q = np.array([[-1, 1], [2, -2]])
    assert evaluate(found, {t: 2}) == approx(expm(q)[0, 0] * expm(q)[0, 1])
    assert evaluate(found, {t: 0.25}) == approx(expm(q / 4)[0, 1] * expm(0.75 * q)[1, 0])


def test_a_sum_over_roots_under_substitution():
    chain = DTMC([[0, 0.5, 0.5, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0.6, 0.1, 0.1, 0.2]])
    assert chain.transition_probability(0, 1, n).subs(n, 4) == chain.transition_probability(0, 1, 4)
    density = CTMC.birth_death(a, b, n, 3).hitting_time(3, start=0).pdf(t)
    assert float(density.subs({a: 1.5, b: 2.5, t: 1})) == approx(
        evaluate(density, {a: 1.5, b: 2.5, t: 1})
    )
    with pytest.raises(ModelError, match="derives it anew"):
        evaluate(density, {a: 1, b: 0, t: 1})


def test_the_edges_of_a_law():
    missed = CTMC({(0, 1): a, (0, 2): b}).hitting_time(1, start=0)
    assert missed.probability(symbols("t") < oo) == missed.mass() == a / (a + b)
    assert CTMC({(0, 1): a, (1, 2): b}).hitting_time(2, start=0).cdf(0) == 0
    assert CTMC({(0, 1): 1}).hitting_time(1, start=0).lst(-2) == oo
    late = DTMC([[0, 1, 0], [0, 0.5, 0.5], [0, 0, 1]]).hitting_time(2, start=0)
    assert [late[n].subs(n, i) for i in (1, 2)] == [0, R(1, 2)] and late.pgf(3) == oo


@pytest.mark.parametrize(
    "name", ["period", "canonical_form", "stationary_distributions", "embedded_chain"]
)
def test_structure_has_its_working(name):
    working = derive(getattr(DTMC([[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]), name))
    assert "1" in working.latex() and working.verify().holds


@pytest.mark.parametrize("start", [1, 2, 5])
def test_the_number_of_visits_agrees_with_counting_them(start):
    steps = np.zeros((80, 80))
    for x in range(79):
        steps[x, x + 1], steps[x, max(x - 1, 0)] = 0.7, 0.3
    steps[79, 79] = 1
    # Row v holds the chance of each state after v visits to 2.
    chances = np.zeros((5, 80))
    chances[int(start == 2), start] = 1
    for _ in range(1500):
        chances = chances @ steps
        chances[:, 2] = [0, *chances[:-1, 2]]
    law = DTMC.birth_death(p, 1 - p, n).visit_count(2, start=start)
    assert law.condition == (R(1, 2) < p)
    found = [evaluate(law.pmf(v), {p: 0.7}) for v in range(5)]
    assert found == approx(chances.sum(axis=1), abs=1e-9)


def test_a_recurrent_state_has_no_law_of_visits():
    x = symbols("x", integer=True)
    walk = DTMC.from_rules({x: (-oo, oo)}, [Rule({x: x + 1}, p), Rule({x: x - 1}, 1 - p)])
    law = walk.visit_count(0, start=0)
    assert [bool(law.condition.subs(p, R(v, 4))) for v in (1, 2, 3)] == [True, False, True]
    with pytest.raises(ModelError, match="recurrent"):
        law.subs({p: 0.5})
    fork = CTMC({(0, 1): 1, (0, 2): 3})
    with pytest.raises(ModelError, match="infinitely many with probability 1/4"):
        fork.visit_count(1, start=0)
    assert fork.visit_count(1, start=2).pmf(0) == 1


def test_a_quantile_at_the_mass_of_a_time_is_finite_only_if_the_time_is_bounded():
    def median(chain):
        return chain.hitting_time(1, start=0).quantile(0.5)

    assert median(CTMC({(0, 1): 1, (0, 2): 1})) == oo
    assert median(DTMC([[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]])) == oo
    assert median(DTMC([[0, 0.5, 0.5], [0, 1, 0], [0, 0, 1]])) == 1


def test_a_start_in_single_precision():
    law = DTMC([[0.5, 0.5], [0.2, 0.8]]).distribution_at(1, start=np.float32([0.1, 0.9]))
    assert law[0] == R(23, 100)
