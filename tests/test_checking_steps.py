"""Checking systems of equations, and a working line by line."""

import pytest
from sympy import Eq, Symbol, exp, oo

from symq import CTMC, DTMC, Network, Queue, Rule, check, check_steps
from symq.abc import lam, m, mu, n, nu, rho

LINE = Queue("M/M/1").chain().balance_equations()
ROOM = Queue("M/M/c/K").chain().balance_equations()
CYCLE = CTMC({("a", "b"): lam, ("b", "c"): mu, ("c", "a"): nu})
GRID = CTMC.from_rules(
    {n: (0, oo), m: (0, 1)},
    [Rule({n: n + 1}, lam), Rule({n: n - 1}, mu), Rule({m: 1 - m}, nu)],
).balance_equations()
LOOP = Network([mu, nu], [[0, "1/2"], [1, 0]], arrivals=[lam, 0])
INNER = "(lam+mu) p_n = lam p_{n-1} + mu p_{n+1}"
COIN = DTMC([[exp(-lam), 1 - exp(-lam)], [1, 0]]).balance_equations()


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        ("lam pi_a = mu pi_b = nu pi_c", CYCLE.balance_equations()),
        (
            ["pi_b = lam/mu*pi_a", "pi_c nu = mu pi_b", "pi_a+pi_b+pi_c = 1"],
            CYCLE.balance_equations(),
        ),
        ("lam pi_n = mu pi_{n+1}", LINE),
        (rf"lam p0 = mu p1; {INNER}, n = 1,2,...; \sum_{{n=0}}^\infty p_n = 1", LINE),
        (r"\begin{aligned} \lambda\pi_{k-1} &= \mu\pi_k \quad k \ge 1 \end{aligned}", LINE),
        ("lam pi_{n-1} = min(n,c) mu pi_n for 1 <= n <= K", ROOM),
        (Queue("M/M/c/K").chain().balance_equations("cut"), ROOM),
        (repr(GRID), GRID),
        (
            "(1) lam pi_a = mu pi_b\n(2) mu pi_b = nu pi_c\n(3) \\sum_i pi_i = 1",
            CYCLE.balance_equations(),
        ),
        ("p_1 = 0.667 p_0", CTMC({(0, 1): 2, (1, 0): 3}).balance_equations()),
        (
            [Eq(2 * Symbol("pi_0"), Symbol("pi_1"))],
            CTMC({(0, 1): 2, (1, 0): 1}).balance_equations(),
        ),
        ("lam_0 = lam + lam_1; lam_1 = lam_0/2", LOOP.traffic_equations()),
        ("pi(1) = (1 - e^(-lam)) pi(0)", COIN),
    ],
)
def test_an_equivalent_system_passes(answer, right):
    assert check(answer, right).status == "correct"


@pytest.mark.parametrize(
    ("answer", "right", "line"),
    [
        ("lam pi_a = mu pi_b\nnu pi_b = mu pi_c", CYCLE.balance_equations(), 1),
        ("lam pi_a = mu pi_b = nu pi_c; pi_a + pi_b = 1", CYCLE.balance_equations(), 2),
        ("lam pi_a = 0; pi_b = pi_c; pi_c = 0", CYCLE.balance_equations("detailed"), 1),
        (f"{INNER} (n >= 0)", LINE, 0),
        ("lam p_0 = mu p_1 + mu p_2", Queue("M/M/1/1").chain().balance_equations(), 0),
        ("lam pi_{n-1} = n mu pi_n, n = 1, ..., K", ROOM, 0),
    ],
)
def test_a_false_equation_is_named(answer, right, line):
    feedback = check(answer, right)
    assert (feedback.status, feedback.line) == ("incorrect", line)
    assert "is false" in feedback.hints[0]
    assert feedback.counterexample.answer != feedback.counterexample.expected


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        ("lam pi_a = mu pi_b", CYCLE.balance_equations()),
        (INNER, LINE),
        ("lam pi_n = mu pi_{n+1}, n <= 50", LINE),
        ("lam pi_{n-1} = min(n,c) mu pi_n, 1 <= n < K", ROOM),
        (list(GRID)[1:], GRID),
    ],
)
def test_an_incomplete_system(answer, right):
    feedback = check(answer, right)
    assert feedback.status == "incorrect" and "incomplete" in feedback.hints[0]


@pytest.mark.parametrize(
    ("lines", "line"),
    [
        (["L = rho/(1-rho)", "= lam/(mu-lam)", "= 1/(mu/lam - 1)"], None),
        (["rho/(1-rho)", "lam/(mu-lam)", "lam/(lam-mu)", "7"], 2),
        (["lam pi_0 = mu pi_1", "pi_1 = rho pi_0", "pi_0 = rho pi_1"], 2),
        (["W = 1/mu + rho W", "⇒ W(1-rho) = 1/mu", "W = 1/(mu(1-rho)) = 1/(mu-lam)"], None),
        (["W = 1/mu + rho W", "", "W = 1/(mu(1-rho)) = 1/(mu+lam)"], 2),
        ("lam/(c mu) < 1\nlam < c mu\nlam/c > mu", 2),
        (["x = 1/6 + 1/6", "= 0.33"], None),
        (["1/2 + 1/3 = 2/5"], 0),
        (["1/(mu-lam) - 1/mu = 1/(mu (mu-lam))"], 0),
        (["pi_0 + pi_1 = 1", "lam pi_0 = mu pi_1", "pi_0 = mu/(lam+mu)"], None),
        (["W = 1/3 + 1/3", "= 0.333 + 0.333", "= 0.667"], None),
        (["h^2 = h", "h = 1"], 1),
        (["x + 3 = 1", "x = -2"], None),
        (["r = lam/mu", "L = r/(1-r)", "= lam/(mu-lam)"], None),
        (["L = r/(1-r), where r = lam/mu", "= lam/(mu-lam)"], None),
        (["pi_1 = rho pi_0", "pi_2 = rho pi_1", "pi_2 = rho^2 pi_0"], None),
        (["3W = 1", "W = 0.333", "W = 1/3"], None),
        (r"\begin{align} L &= 1/(1-rho) - 1 \\ &= 1/(1-rho) \end{align}", 1),
        ([Eq(2 * nu, lam), Eq(nu, lam / 2), Eq(nu, 2 * lam)], 2),
    ],
)
def test_the_first_line_that_does_not_follow(lines, line):
    feedback = check_steps(lines, where={rho: lam / mu})
    assert (feedback.line, feedback.status) == (line, "correct" if line is None else "incorrect")


def test_lines_that_cannot_be_judged():
    unreadable, new = check_steps(["lam", "lam +"]), check_steps(["x = 2 lam", "y = 3"])
    assert (unreadable.status, unreadable.line) == ("invalid", 1)
    assert (new.status, new.line) == ("undecided", 1)


def test_names_that_are_not_in_play():
    assert check("lam p_n = mu p_{n+1}, n <= N", LINE).status == "invalid"
    assert check("pi_0 = 5 pi_1", CYCLE.balance_equations()).status == "invalid"
    assert check("pi Q = 0", CYCLE.balance_equations()).status == "invalid"
    assert check("p_{n+1} = r p_n", LINE).status == "undecided"
