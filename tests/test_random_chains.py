"""Every method on seeded random chains, reducible and periodic ones among them."""

import random
from math import gcd

import numpy as np
import oracle
import pytest
from pytest import approx
from sympy import Matrix, Rational

from symq import CTMC, DTMC, NotUniqueError, derive, evaluate
from symq.abc import n, p, s, t

HALF = {p: 0.5}


class Sample:
    """A chain in which one rate is symbolic, and its generator in numbers."""

    def __init__(self, seed):
        draw = random.Random(seed)
        self.discrete, self.size = seed % 2 == 1, draw.randint(2, 5)
        self.states = range(self.size)
        rows = [[draw.choice([0, 0, 0, 1, 2]) for _ in self.states] for _ in self.states]
        if seed % 6 == 1:  # even and odd states alternate
            rows = [
                [(i + j) % 2 * (x or j == abs(i - 1)) for j, x in enumerate(row)]
                for i, row in enumerate(rows)
            ]
        rows[0][1] = 2 * p
        weights = Matrix(rows)
        for i in self.states:
            weights[i, i] += int(not any(weights[i, :]))
            weights[i, :] /= sum(weights[i, :]) if self.discrete else 1
            weights[i, i] -= 0 if self.discrete else sum(weights[i, :])
        self.chain = (DTMC if self.discrete else CTMC)(weights)
        self.q = np.array(weights.subs(p, Rational(1, 2)), float) - self.discrete * np.eye(
            self.size
        )
        self.last, self.clock = self.size - 1, n if self.discrete else t
        self.reach = oracle.reach(self.q - np.diag(np.diag(self.q)))
        self.transient = [i for i in self.states if (self.reach[i] > self.reach[:, i]).any()]

    def at(self, time, q=None):
        return oracle.at_time(self.q if q is None else q, time, self.discrete)


@pytest.fixture(params=range(24))
def x(request):
    return Sample(request.param)


def value(expr, **more):
    return evaluate(expr, {**HALF, **more})


def test_structure(x):
    both = x.reach & x.reach.T
    assert {frozenset(c) for c in x.chain.communicating_classes()} == {
        frozenset(np.flatnonzero(r)) for r in both
    }
    assert x.chain.transient_states() == set(x.transient)
    assert x.chain.absorbing_states() == {i for i in x.states if x.reach[i].sum() == 1}
    assert x.chain.is_irreducible() == both.all()
    for i in x.states if x.discrete else ():
        assert x.chain.period(i) == gcd(*(k for k in range(1, 13) if x.at(k)[i, i] > 1e-12))


def test_the_long_run(x):
    average = oracle.eventually(x.q)
    assert value(x.chain.long_run_average(start=0).vector())[0] == approx(average[0], abs=1e-9)
    for members, law in zip(
        x.chain.recurrent_classes(), x.chain.stationary_distributions(), strict=True
    ):
        assert value(law.vector())[0] == approx(average[min(members)], abs=1e-9)
    for members, chance in x.chain.absorption_probabilities(start=0).items():
        assert value(chance) == approx(average[0, list(members)].sum(), abs=1e-9)
    if np.allclose(x.at(600)[0], x.at(601)[0]):
        assert value(x.chain.limiting_distribution(start=0).vector())[0] == approx(
            x.at(600)[0], abs=1e-9
        )
    else:
        with pytest.raises(NotUniqueError):
            x.chain.limiting_distribution(start=0)


def test_the_law_in_time(x):
    law = x.chain.distribution_at(x.clock, start=0)
    row, mean = law.vector(), law.mean()
    for time in (0, 1, 2, 5):
        at = {x.clock.name: time}
        assert value(row, **at)[0] == approx(x.at(time)[0], abs=1e-9)
        assert value(mean, **at) == approx(x.at(time)[0] @ x.states, abs=1e-9)
    assert value(x.chain.subs(HALF).transition_matrix(3)) == approx(x.at(3), abs=1e-9)
    path = x.chain.subs(HALF).joint_probability({1: {0, 1}, 3: x.last}, start=0)
    assert value(path) == approx(x.at(1)[0, :2] @ x.at(2)[:2, x.last], abs=1e-9)
    shifted = np.eye(x.size) - 0.5 * x.at(1) if x.discrete else 0.5 * np.eye(x.size) - x.q
    assert value(x.chain.resolvent(0, x.last, s), s=0.5) == approx(np.linalg.inv(shifted)[0, -1])


def test_the_spectrum(x):
    chain, matrix = x.chain.subs(HALF), x.q + x.discrete * np.eye(x.size)
    found = [complex(root) for root, times in chain.spectrum().items() for _ in range(times)]
    assert np.poly(found) == approx(np.poly(matrix), abs=1e-9)
    others = [root for root in found if root != x.discrete]
    gap = min(1 - abs(root) if x.discrete else -root.real for root in others) if others else 1
    assert 1 / evaluate(chain.relaxation_time()) == approx(gap, abs=1e-9)


def test_passage(x):
    q = oracle.stopped(x.q, [x.last])
    chances, time = oracle.eventually(q)[:, -1], x.chain.hitting_time(x.last, start=0)
    assert (
        value(time.mass())
        == value(x.chain.hitting_probability(x.last, start=0))
        == approx(chances[0], abs=1e-9)
    )
    for at in (0, 1, 4):
        assert value(time.cdf(x.clock), **{x.clock.name: at}) == approx(
            x.at(at, q)[0, -1], abs=1e-9
        )
    slope = (x.at(3, q) @ q)[0, -1]
    assert value(time.pmf(4) if x.discrete else time.pdf(t), t=3) == approx(slope, abs=1e-9)
    assert (value(time.mean()) == np.inf) == (chances[0] < 1 - 1e-9)
    if chances[0] > 1e-9:
        hopeful = np.flatnonzero(chances[:-1] > 1e-9)
        visits = np.linalg.inv(-q[np.ix_(hopeful, hopeful)])
        first = visits @ chances[hopeful]
        second = 2 * visits @ first - x.discrete * first
        assert value(time.given_finite().mean()) == approx(first[0] / chances[0])
        assert value(time.given_finite().moment(2)) == approx(second[0] / chances[0])
        assert derive(time.given_finite().variance).verify().holds
    if x.size > 2:
        before = oracle.eventually(oracle.stopped(q, [1]))[0, -1]
        assert value(x.chain.hitting_probability(x.last, start=0, avoid=1)) == approx(
            before, abs=1e-9
        )


def test_visits_rewards_and_returns(x):
    pace = np.ones(x.size) if x.discrete else -np.diag(x.q)
    if x.transient:
        times = np.linalg.inv(-x.q[np.ix_(x.transient, x.transient)])
        first, last = x.transient[0], x.transient[-1]
        assert value(x.chain.fundamental_matrix()) == approx(times)
        assert value(x.chain.expected_visits(last, start=first)) == approx(
            times[0, -1] * pace[last]
        )
        reward = x.chain.expected_reward(
            lambda i: i + p, start=first, until=lambda i: i not in x.transient
        )
        assert value(reward) == approx(times[0] @ (np.array(x.transient) + 0.5))
    home = min(set(x.states) - set(x.transient))
    assert value(x.chain.expected_visits(home, start=home)) == np.inf
    flow = oracle.eventually(x.q)[home, home] * pace[home]
    assert 1 / value(x.chain.return_time(home).mean()) == approx(flow, abs=1e-9)


def test_new_chains(x):
    def generator(chain):
        return (
            value(chain.transition_matrix()) - np.eye(len(chain.states))
            if isinstance(chain, DTMC)
            else value(chain.generator_matrix())
        )

    out = -np.diag(x.q)
    assert generator(x.chain.embedded_chain()) == approx(x.q / np.where(out, out, 1)[:, None])
    assert generator(x.chain.continuized(3) if x.discrete else x.chain.uniformized(30)) == approx(
        x.q * (3 if x.discrete else 1 / 30)
    )
    assert generator(type(x.chain).from_networkx(x.chain.to_networkx())) == approx(x.q)
    pair = x.chain.product(x.chain)
    assert oracle.at_time(generator(pair), 2, x.discrete) == approx(np.kron(x.at(2), x.at(2)))
    assert generator(pair.lumped(lambda state: state[1])) == approx(x.q)
    kept = sorted({0, *(min(members) for members in x.chain.recurrent_classes())})
    rest = [i for i in x.states if i not in kept]
    detour = (
        x.q[np.ix_(kept, rest)] @ np.linalg.inv(x.q[np.ix_(rest, rest)]) @ x.q[np.ix_(rest, kept)]
    )
    assert generator(x.chain.censored(set(kept))) == approx(
        x.q[np.ix_(kept, kept)] - detour, abs=1e-9
    )
