"""Checking answers: verdicts, counterexamples, decimals and hints."""

import pickle
from collections import Counter

import numpy
import pytest
from sympy import Abs, Matrix, Max, Min, Piecewise, Rational, Symbol, binomial, exp, oo, pi, sqrt
from worked_answers import verdicts_due

from symq import CTMC, Exercise, Geometric, ModelError, Queue, Uniform, check, derive, parse
from symq.abc import K, c, k, lam, mu, n, p, rho, t

ONE, MANY = Queue("M/M/1"), Queue("M/M/c")
SIZE = derive(ONE.system_size().mean)
BOUNDED = derive(Queue("M/M/1/K").system_size().mean)
GENERIC = "rho/(1-rho) - (K+1) rho^(K+1)/(1-rho^(K+1))"
MACHINE = derive(CTMC({("up", "down"): lam, ("down", "up"): mu}).stationary_distribution)
THIRD = Rational(1, 3)


def test_a_thousand_verdicts_on_worked_answers():
    due = verdicts_due()
    tally = Counter((right, check(answer, working).status) for answer, working, right in due)
    settled = tally[True, "correct"] + tally[False, "incorrect"]
    undecided = tally[True, "undecided"] + tally[False, "undecided"]
    assert settled + undecided == tally.total() >= 1000
    assert undecided < 0.02 * tally.total()


@pytest.mark.parametrize(
    ("misprint", "right"),
    [
        ("lam**2*E[B**2]", "lam*E[B] + lam**2*Var(B)"),
        ("Min(1, p/(1-p))", "Min(1, (1-p)/p)"),
        ("lam < mu", "lam < c*mu"),
        ("binomial(m+n-1, n)*q**m*(1-q)**(n-m)", "binomial(n-1, m-1)*q**m*(1-q)**(n-m)"),
        ("exp(-lam*mu)", "exp(-lam/mu)"),
    ],
)
def test_a_misprint_has_a_counterexample_in_small_numbers(misprint, right):
    feedback = check(misprint, right)
    found = feedback.counterexample
    assert feedback.status == "incorrect" and not feedback
    assert all(max(x.p, x.q) <= 10 for x in found.values())
    for formula, value in ((misprint, found.answer), (right, found.expected)):
        true = parse(formula).subs(found)
        assert true == value or float(true) == pytest.approx(float(value), rel=1e-5)
    assert found.answer != found.expected


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        (r"\sum_{n=0}^\infty n(1-\rho)\rho^n", SIZE),
        (r"\frac{\sum_{n=0}^{K} n\rho^n}{\sum_{n=0}^K \rho^n}", BOUNDED),
        (GENERIC + " if rho != 1; K/2 otherwise", BOUNDED),
        ("r/(1-r), where r = lam/mu", lam / (mu - lam)),
        ("n!/(k!(n-k)!)", binomial(n, k)),
        ("(n-1)!/((m-1)!(n-m)!)", "binomial(n-1, m-1)"),
        ("1/(sqrt(lam+mu) + sqrt(mu))", (sqrt(lam + mu) - sqrt(mu)) / lam),
        (r"I_0(t) - I_2(t)", "2*besseli(1, t)/t"),
        (r"\int_0^\infty t \mu e^{-\mu t} dt", 1 / mu),
        (r"\sum_{k=1}^\infty 1/k^2", pi**2 / 6),
        (r"\sum_{k=0}^{n} C(n,k)^2", binomial(2 * n, n)),
        ("(lam + mu - |lam - mu|)/2", Min(lam, mu)),
        ("lam (Var(S) + E(S)^2)/(2(1 - rho))", derive(Queue("M/G/1").waiting_time().mean)),
        ("1/2 if t < 2; 0 otherwise", derive(Uniform(0, 2).pdf, t)),
        ("(1-rho) rho^n, n = 0, 1, ...", ONE.system_size()),
        ("(1-rho) rho^n/(1-rho^(K+1)) if n <= K; 0 otherwise", Queue("M/M/1/K").system_size()),
        ("rho < 1", derive(MANY.stability_condition)),
        ("c > lam/mu", lam < c * mu),
        ("∞", oo),
        (Symbol("lambda") / (Symbol("mu") - Symbol("lambda")), SIZE),
    ],
)
def test_equal_forms(answer, right):
    assert check(answer, right).status == "correct"


@pytest.mark.parametrize(
    ("answer", "right"),
    [
        ("lam + exp(-999)", lam),
        ("sqrt(lam) + 10^-300", sqrt(lam)),
        ("Min(lam, 10^50)", lam),
        ("lam + floor(lam/10^9)", lam),
        ("n + C(n, 500)", n),
        ("n + n(n-1)(n-2)(n-3)(n-4)(n-5)", n),
        (r"\sum_{k=0}^{n} Max(k - 100, 0)", 0),
        ("lam", Piecewise((lam, lam**2 < 10**9 * mu), (mu, True))),
        ("lam - mu", Abs(lam - mu)),
        ("0", Max(0, Min(lam - 50, 51 - lam))),
        ("Piecewise((n, n < c))", n),
        (GENERIC + " if rho != 1; K otherwise", BOUNDED),
        ("lam <= mu", lam < mu),
        ("lam < 0.9999 mu", lam < mu),
        ("1/4 = 0.33", THIRD),
        ("0.0000004", "0.0000001"),
        ("10^9", oo),
    ],
)
def test_a_difference_in_a_corner_is_found(answer, right):
    feedback = check(answer, right)
    assert feedback.status == "incorrect" and feedback.counterexample


def test_what_is_proved_and_what_is_sampled():
    assert check("ρ/(1-ρ)", SIZE).proved
    sampled = check(r"\int_0^1 x^n dx", 1 / (n + 1))
    assert sampled and not sampled.proved and "numerically" in repr(sampled)
    assert check(r"\sum_{k=1}^{10^9} 1/k^2", pi**2 / 6).status == "undecided"
    assert check("rho/(1-rho)", lam / (mu - lam)).status == "undecided"


def test_an_isolated_case_gets_a_hint():
    feedback = check(GENERIC, BOUNDED)
    assert feedback and "ρ = 1" in feedback.hints[0]


def test_where_and_assuming():
    assert check("|1 - rho|", 1 - lam / mu, where={rho: lam / mu}, assuming="rho < 1")
    assert not check("|1 - rho|", 1 - lam / mu, where={rho: lam / mu})
    assert check("rho/c", derive(MANY.utilization), where={"rho": "lam/mu"})
    assert check("rho/(1-rho)", SIZE, where={lam: rho * mu})
    assert check("2 lam", lam + mu, assuming="lam = mu")
    assert check("K", Max(K, 100), assuming=K > 1000)
    with pytest.raises(ModelError, match="itself"):
        check("1", rho, where={rho: 2 * p, p: rho})


@pytest.mark.parametrize(
    ("answers", "status"),
    [
        (["0.33", "33%", "33.3 %", "0,333", "0{,}33", "≈ 0.33", "3.3e-1", "1/3 = 0.33"], "correct"),
        ([0.33, 1 / 3, 1 - 2 / 3, numpy.float32(1 / 3), "1 - 0.67"], "correct"),
        (["0.3", "0.334", "0.330", "0.34", "30%", 0.34, "0"], "incorrect"),
        (["1,333", "1/3, 1/3"], "invalid"),
    ],
)
def test_decimals(answers, status):
    assert [check(x, THIRD).status for x in answers] == [status] * len(answers)


def test_decimals_in_formulas_and_tolerance():
    assert check("0.37 lam", lam * exp(-1)) and not check("0.36 lam", lam * exp(-1))
    assert check("0.3", THIRD, tolerance=0.11) and not check("0.33", THIRD, tolerance=1e-3)
    assert not check("0.0000004", "0.0000001", tolerance=0.01)


def test_vectors_matrices_and_laws():
    assert check(r"\frac{1}{\lambda+\mu}(\mu,\lambda)", MACHINE)
    assert check("pi_down = lam/(lam+mu), pi_up = mu/(lam+mu)", MACHINE)
    assert check({"down": "lam/(lam+mu)", "up": mu / (lam + mu)}, MACHINE.result)
    assert check("(0,33; 0,67)", [THIRD, 2 * THIRD]) and check([[1], [2]], numpy.array([1, 2]))
    assert check("2^n/7", Queue("M/M/1/2", arrival=2, service=1).system_size())
    square = Matrix([[1 - p, p], [0, 1]])
    assert check(r"\begin{pmatrix} 1-p & p \\ 0 & 1 \end{pmatrix}", square)
    assert "row 2, column 1" in repr(check("[[1-p, p], [p, 1]]", square))
    assert check("1, 0, 0", MACHINE).status == "invalid"


@pytest.mark.parametrize(
    ("answer", "right", "hint"),
    [
        ("(mu, lam)", MACHINE, "not normalized"),
        ("rho^n", ONE.system_size(), "not normalized"),
        ("rho^n", (1 - rho) * rho**n, "not normalized"),
        ("rho", derive(ONE.system_size().pmf, 0), "complement"),
        ("mu/lam - 1", SIZE, "reciprocal"),
        ("lam/(lam + 2 mu)", mu / (mu + 2 * lam), "swapped"),
        ("(1-rho) rho^(n-1)", derive(ONE.system_size().pmf, n), "off by one"),
        ("lam/(lam - mu)", SIZE, "sign"),
        ("2 rho/(1 - rho)", SIZE, "constant factor"),
        ("lam < mu", derive(MANY.stability_condition), "should depend on c"),
        ("rho < c", derive(MANY.stability_condition), "other convention"),
        ("1/(mu - lam)", derive(ONE.waiting_time().mean), "sojourn time"),
        ("rho/(mu - lam)", derive(ONE.sojourn_time().mean), "waiting time"),
        ("rho^2/(1 - rho)", SIZE, "in the queue"),
        ("lam/(mu (mu - lam))", 1 / (mu - lam), "waiting time"),
        ("1/2, 1/2", MACHINE, "jump chain"),
        ("[[1, 3], [2, 4]]", [[1, 2], [3, 4]], "transpose"),
        ("0.3", THIRD, "two significant digits"),
    ],
)
def test_a_slip_is_named(answer, right, hint):
    feedback = check(answer, right)
    assert feedback.status == "incorrect" and any(hint in x for x in feedback.hints), feedback


def test_no_slip_is_invented():
    assert check("rho/(1 - rho)^3 + 7", SIZE).hints == []


def test_an_exercise_keeps_its_solution_to_itself():
    exercise = pickle.loads(pickle.dumps(Exercise("Find $L$ & <b>", SIZE)))
    assert repr(exercise) == "Find $L$ & <b>"
    assert exercise.check("lam/(mu-lam)") and not exercise.check("rho")
    feedback = exercise.check("rho")
    assert repr(pickle.loads(pickle.dumps(feedback))) == repr(feedback)


PMF, DENSITY = derive(ONE.system_size().pmf, n), derive(ONE.sojourn_time().pdf, t)
WEATHER = CTMC({("sun", "rain"): 1, ("rain", "sun"): 5}).stationary_distribution()
TRIALS = derive(Geometric(p).pmf, n)


@pytest.mark.parametrize(
    ("answer", "right", "status"),
    [
        ("(pi_rain, pi_sun) = (1/6, 5/6)", WEATHER, "correct"),
        ("(pi_rain, pi_sun) = (5/6, 1/6)", WEATHER, "incorrect"),
        ("pi_sun = 1/2 = 5/6, pi_rain = 1/6", WEATHER, "incorrect"),
        ("rain: 1/6, sun: 5/6", WEATHER, "correct"),
        ("[0.83 0.17]", WEATHER, "correct"),
        ("(5/6,1/6)^T", WEATHER, "correct"),
        ("[-1 1; 5 -5]", [[-1, 1], [5, -5]], "correct"),
        ("1/L = rho/(1-rho)", SIZE, "invalid"),
        ("pi_{n+1} = (1-rho) rho^n", PMF, "invalid"),
        ("pi_k = (1-rho) rho^k", PMF, "correct"),
        ("f(x) = (mu-lam) e^{-(mu-lam)x}", DENSITY, "correct"),
        ("(mu-lam) e^{-(mu-lam)t} if t > 0, 0 otherwise", DENSITY, "correct"),
        ("1/2 for 0 < t < 2", derive(Uniform(0, 2).pdf, t), "correct"),
        ("p(1-p)^(n-1), n = 1, 2, ...", TRIALS, "correct"),
        ("p(1-p)^(n-1), n = 0, 1, 2, ...", TRIALS, "incorrect"),
        ("p q^(n-1)", TRIALS, "undecided"),
        ("rho^n pi_0, where pi_0 = 1 - rho", PMF, "correct"),
        ("rho/(1-rho) for rho > 1", SIZE, "invalid"),
        ("𝜆/(𝜇−𝜆)", SIZE, "correct"),
        (r"{\lambda \over \mu - \lambda}", SIZE, "correct"),
        ("6.7×10^-1", 2 * THIRD, "correct"),
        (r"\frac{\lambda\overline{S^2}}{2}", "lam*E[S^2]/2", "correct"),
        ("1½", Rational(1, 2), "invalid"),
        ("1.0^n", Rational(24, 25) ** n, "incorrect"),
        ("0.10*7", 2 * THIRD, "incorrect"),
        ("p < 0.333", p < THIRD, "correct"),
        ((2 * THIRD).evalf(4), 2 * THIRD, "correct"),
        (numpy.float32(0.667), 2 * THIRD, "correct"),
        (numpy.array([1.0, 1e-17]), [1, 0], "correct"),
        ("yes", ONE.chain().reversibility(), "correct"),
    ],
)
def test_all_that_is_written_counts(answer, right, status):
    assert check(answer, right).status == status


def test_a_students_definition_leaves_the_question_alone():
    right, meaning = rho / (1 - rho), {rho: lam / mu}
    assert check("1, where rho = 1/2", right, where=meaning).status == "incorrect"
    assert check("1/(rho - 1), where rho = mu/lam", right, where=meaning)
    assert check("0, where lam = 0", SIZE).status == "invalid"
