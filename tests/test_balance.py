"""Balance equations, reversibility, and candidates for the stationary law."""

from itertools import product

import numpy as np
import oracle
import pytest
from pytest import approx
from sympy import Eq, Indexed, Max, Min, Mul, Rational, S, Sum, factorial, oo, symbols

from symq import CTMC, DTMC, ModelError, NoSolutionError, Queue, Rule, evaluate, subs
from symq.abc import K, c, k, lam, m, mu, n, nu, p, rho

a, b, r = symbols("a b r")
TANDEM = [Rule({n: n + 1}, lam), Rule({n: n - 1, m: m + 1}, mu), Rule({m: m - 1}, nu)]
CHAINS = [
    lambda: CTMC.birth_death(lam, Min(n, c) * mu, n, K),
    lambda: DTMC.birth_death(p * (K - n) / K, (1 - p) * n / K, n, K),
    lambda: CTMC.from_rules({n: (0, K), m: (0, c)}, TANDEM),
    lambda: CTMC.from_rules({n: (0, oo), m: (0, oo)}, TANDEM, where=n + m <= K),
    lambda: CTMC.from_rules({n: (0, K)}, [Rule({n: n + 1}, lam), Rule({n: Max(n - c, 0)}, mu)]),
    lambda: CTMC.from_rules(
        {n: (0, K)},
        [Rule({n: n + k}, lam * p**k, over=(k, 1, oo)), Rule({n: n - 1}, mu), Rule({n: 0}, nu)],
    ),
]


@pytest.mark.parametrize("build", CHAINS)
@pytest.mark.parametrize("sizes", [(1, 1), (2, 4), (3, 2)])
def test_families_hold_and_cover_each_state_once(build, sizes):
    chain = build()
    values = {lam: 2, mu: 3, nu: 5, p: Rational(1, 3), c: sizes[0], K: sizes[1]}
    small = chain.subs(values)
    discrete = isinstance(chain, DTMC)
    matrix = evaluate(small.transition_matrix() if discrete else small.generator_matrix())
    law = oracle.stationary(matrix - discrete * np.eye(len(matrix)))
    pi = {np.atleast_1d(x).tobytes(): value for x, value in zip(small.states, law, strict=True)}

    def value(side):
        side = side.replace(Sum, lambda *args: Sum(*args).doit())
        names = {x: pi[np.array(x.indices, int).tobytes()] for x in side.atoms(Indexed)}
        return float(side.xreplace(names))

    for kind in ("global", "cut"):
        count = 0
        for record in chain.balance_equations(kind):
            free = [x for x in chain.variables if record.where.has(x)]
            for point in product(range(6), repeat=len(free)):
                at = {**values, **dict(zip(free, point, strict=True))}
                if record.where.subs(at):
                    left, right = (value(side.subs(at).doit()) for side in record.equation.args)
                    assert left == approx(right), (record, at)
                    count += 1
        assert count == len(law) if kind == "global" else count >= sizes[1]


def test_families_read_like_a_textbook():
    assert repr(Queue("M/M/c/K").chain().balance_equations()).splitlines() == [
        "λ π_0 = μ π_1",
        "(λ + n μ) π_n = λ π_{n-1} + (n + 1) μ π_{n+1},  1 ≤ n < c",
        "(λ + c μ) π_n = λ π_{n-1} + c μ π_{n+1},  c ≤ n < K",
        "c μ π_K = λ π_{K-1}",
    ]


def test_an_infinite_generator_shows_its_corner():
    q = CTMC.birth_death(lam, n * mu, n).generator_matrix()
    assert repr(q).splitlines()[1].split() == ["[", "μ", "-(λ", "+", "μ)", "λ", "0", "⋯]"]
    assert (q[n + 1, n], q[0, 0], q[5, 7]) == ((n + 1) * mu, -lam, 0)
    with pytest.raises(ModelError, match="no state -1"):
        q[-1, 0]


@pytest.mark.parametrize("kind", ["global", "detailed", "cut"])
def test_every_kind_of_balance_gives_the_law(kind):
    star = CTMC({("hub", "x"): a, ("x", "hub"): b, ("hub", "y"): r, ("y", "hub"): b})
    equations = star.balance_equations(kind)
    assert len(equations) == (3 if kind == "global" else 2) and len(equations.unknowns) == 3
    law = equations.solve()
    assert law["x"] == a / (a + b + r)
    known = dict(zip(equations.unknowns, law.vector(), strict=True))
    assert all((x.equation.lhs - x.equation.rhs).xreplace(known).simplify() == 0 for x in equations)


RING = {(0, 1): a, (1, 2): a, (2, 0): a, (1, 0): b, (2, 1): b, (0, 2): r}


def test_reversibility_that_depends_on_parameters():
    verdict = CTMC(RING).reversibility()
    assert verdict.holds is None and verdict.condition == Eq(a**3, b**2 * r)
    with pytest.raises(TypeError, match="exactly when"):
        bool(verdict)
    with pytest.raises(NoSolutionError) as caught:
        CTMC(RING).balance_equations("detailed").solve()
    assert caught.value.verdict.condition == verdict.condition


def test_the_witnesses_of_reversibility():
    chain = CTMC(RING).subs({r: a**3 / b**2})
    weights = chain.reversibility().witness
    for i, j in RING:
        assert weights[i] * chain.rate(i, j) == weights[j] * chain.rate(j, i)
    for chain in (CTMC(RING).subs({a: 1, b: 2, r: 3}), CTMC({(0, 1): a, (1, 2): b, (2, 0): r})):
        verdict = chain.reversibility()
        cycle = verdict.witness.cycle
        pairs = list(zip(cycle, cycle[1:] + cycle[:1], strict=True))
        assert verdict.holds is False
        assert verdict.witness.forward == Mul(*(chain.rate(i, j) for i, j in pairs))
        assert verdict.witness.backward == Mul(*(chain.rate(j, i) for i, j in pairs))


def test_a_line_is_reversible_unless_a_move_is_one_way():
    chain = CTMC.birth_death(lam, n * mu, n)
    assert chain.reversibility().witness[n] == (lam / mu) ** n / factorial(n)
    assert chain.reversed().rate(n, n + 1) == lam
    assert CTMC.birth_death(n * lam, n * mu, n).reversibility().witness.cycle == (1, 0)


def test_the_reversed_chain():
    chain, point = CTMC(RING), {a: 1, b: 2, r: 3}
    q = evaluate(chain.generator_matrix(), point)
    pi = oracle.stationary(q)
    assert evaluate(chain.reversed().generator_matrix(), point) == approx(q.T * pi / pi[:, None])
    with pytest.raises(ModelError, match="transient"):
        CTMC({(0, 1): 1}).reversed()


def test_candidates_for_a_finite_chain():
    chain = CTMC({(0, 1): a, (1, 0): b})
    assert chain.check_stationary([b / (a + b), a / (a + b)])
    assert chain.check_stationary({0: b, 1: a}, up_to_constant=True)
    assert chain.check_stationary([0.5, 0.5]).condition == Eq(a, b)
    assert not chain.check_stationary([0, 0], up_to_constant=True)
    assert not chain.check_stationary([-b, -a], up_to_constant=True)
    assert chain.check_stationary([1, 0]).witness in chain.balance_equations()


def test_candidates_for_general_n():
    single, many = Queue("M/M/1").chain(), Queue("M/M/c").chain()
    geometric = (1 - rho) * rho**n
    right = subs(geometric, {rho: lam / mu})
    assert single.check_stationary(right)
    assert single.check_stationary(geometric).condition == Eq(lam, mu * rho)
    assert single.check_stationary(2 * right).holds is False
    assert many.check_stationary(many.stationary_distribution())
    assert many.check_stationary(right).condition == (c <= 1)
    wrong = many.subs({c: 2}).check_stationary(right)
    assert wrong.holds is False and wrong.witness in many.subs({c: 2}).balance_equations()
    finite = Queue("M/M/1/K").chain()
    assert finite.check_stationary(right / (1 - (lam / mu) ** (K + 1)))
    assert finite.check_stationary(right / (1 - (lam / mu) ** K)).holds is False


def test_a_candidate_in_two_variables():
    chain = CTMC.from_rules({n: (0, oo), m: (0, oo)}, TANDEM)
    first = (1 - lam / mu) * (lam / mu) ** n
    assert chain.check_stationary(first * (1 - lam / nu) * (lam / nu) ** m)
    assert not chain.check_stationary(first * (1 - mu / nu) * (mu / nu) ** m)


def test_a_candidate_that_balances_an_explosive_chain():
    chain = CTMC.birth_death(3 * 2**n, 2 * 2**n, n)
    assert chain.check_stationary((S(3) / 4) ** n / 4).holds is False


def test_a_candidate_in_floats_may_be_rounded():
    matrix = np.array([[0.9, 0.1], [0.25, 0.75]])
    assert DTMC(matrix).check_stationary(np.linalg.matrix_power(matrix, 2000)[0])
    assert not DTMC(matrix).check_stationary([0.714, 0.286])


def test_a_one_way_move_in_an_infinite_chain():
    verdict = CTMC.from_rules({n: (0, oo), m: (0, oo)}, TANDEM).reversibility()
    assert verdict.holds is False and verdict.witness.cycle == ((0, 0), (1, 0))
