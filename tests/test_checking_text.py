"""What students type and paste, and what strangers might."""

import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import seeded
from sympy import Rational, Symbol, exp, symbols

from symq import ParseError, Queue, check, check_steps, latex, parse
from symq.abc import K, N, beta, c, gamma, k, lam, mu, n, rho, t

BALANCE = Queue("M/M/1").chain().balance_equations()
d, E, I_, S = (Symbol(name) for name in "dEIS")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [
        (r"\mu(1-\rho)^2", mu * (1 - rho) ** 2),
        (r"\gamma+\beta", gamma + beta),
        ("N + E + I + S", N + E + I_ + S),
        ("N - n + 2(K - k)", N - n + 2 * K - 2 * k),
        ("e^{-t}", exp(-t)),
        (r"cd\mu", c * d * mu),
        ("3(1/2)", Rational(3, 2)),
        (r"\dfrac12", Rational(1, 2)),
        (r"\[ W_q = \left(\rho \cdot \mu\right) \].", rho * mu),
        (r"$\mathbb{E}[N] = \boxed{\rho}$", rho),
        ("P(N = 0) = 1\u00a0−\u00a0ρ.", 1 - rho),
        ("2×λ·ρ²", 2 * lam * rho**2),
        ("√4 ln(e) n!/n!", 2),
        (r"\begin{equation} L = \rho \end{equation}", rho),
    ],
)
def test_it_is_read_as_meant(typed, meant):
    feedback = check(typed, meant)
    assert feedback and feedback.read_as == meant


@pytest.mark.parametrize(
    ("typed", "position", "suggestion"),
    [
        (r"\frac{\lambda}{\mu}-", 20, "should follow"),
        (r"\lamda", 0, r"\lambda"),
        ("W = lambd/mu", 4, "lambda"),
        ("a/bc", 3, "a/(b*c) or (a/b)*c"),
        ("1 + lam + ... + mu", 10, r"\sum"),
        ("", 0, "empty"),
    ],
)
def test_unreadable_text_is_invalid(typed, position, suggestion):
    feedback = check(typed, lam / mu + sum(symbols("a b c")))
    assert (feedback.status, feedback.position) == ("invalid", position)
    assert suggestion in feedback.hints[0]


@pytest.mark.parametrize(
    "typed",
    [
        "9^9^9^9",
        "9^{9^{9}}",
        "(a+b+c+d)^9999",
        "(10^9)!",
        "(" * 100_000,
        "(" * 4000 + "1" + ")" * 4000,
        "*".join(["1000!"] * 900),
        "(3^lam)^(10^9/lam)",
        "e^(lam + 10^9 log(3))",
        "sqrt(10^3999 + 7)",
        "12^(10^900/(10^900+1))",
        "Min(" + ",".join(f"lam+{i}/mu" for i in range(99)) + ")",
        "|lam^999 + lam - 1|",
    ],
    ids=lambda typed: typed[:20],
)
def test_what_is_past_a_limit_is_refused(typed):
    feedback = check(typed, lam)
    assert feedback.status == "invalid" and "limit" in feedback.hints[0]


@pytest.mark.parametrize(
    "typed",
    [r"Max(1, \sum_{k=1}^{\infty} k^{k^k})", "rf(rf(lam,999),999)", "(((c+9)!)!)!", "c^c^c^c^c"],
)
def test_what_cannot_be_worked_out_is_not_correct(typed):
    assert check(typed, lam, where={c: 3}).status in ("incorrect", "undecided")


def test_text_is_not_executed_and_stays_text(tmp_path):
    marker = tmp_path / "made"
    assert check(f"__import__('pathlib').Path('{marker}').touch()", 1).status == "invalid"
    assert not marker.exists()
    shown = check(r"\input{x} $ <script>", 1)._repr_latex_()
    assert (
        r"\input" not in shown
        and "<script>" not in shown
        and shown.count("$") - shown.count(r"\$") == 2
    )


PIECES = r"""
    lam mu n c x pi_0 pi_n p1 0 1 2 999 0.5 1,5 % + - * / ^ ! = < >= ( ) ( ) [ ] { } _ , ; | & \\
    ... for if otherwise where and or not oo e E Var C( I_1( Min( exp( log( sqrt( floor( Sum(
    Piecewise( \frac \binom \sum_{k=0}^ \int \quad \text{a} \begin{cases} \end{cases} $ ² ≈ ' .
""".split()
PIECES += [" ", "\n"]
SOUP = st.lists(st.sampled_from(PIECES), max_size=9).map("".join) | st.text(max_size=12)


@settings(seeded, max_examples=1500)
@given(SOUP)
def test_only_parse_errors_come_out_of_the_reader(typed):
    with contextlib.suppress(ParseError):
        assert parse(typed) == parse(typed)


@settings(seeded, max_examples=600)
@given(SOUP)
def test_a_check_always_replies(typed):
    replies = [check(typed, x) for x in (lam / mu, lam < mu, [lam, 1], BALANCE)]
    replies += [check(f"pi_1 = {typed}", BALANCE), check_steps(["lam = 2 mu", typed])]
    for reply in replies:
        assert latex(reply) and (reply.counterexample is None) == (reply.status != "incorrect")
