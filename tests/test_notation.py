import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from support import number, seeded
from sympy import (
    Eq,
    Matrix,
    Max,
    Min,
    Piecewise,
    Rational,
    Sum,
    Symbol,
    binomial,
    exp,
    factorial,
    log,
    sqrt,
    symbols,
)

from symq import ModelError, ParseError, Queue, evaluate, latex, parse, subs
from symq.abc import K, N, beta, c, gamma, k, lam, mu, n, rho, t
from symq.notation.display import text

d = Symbol("d", positive=True)


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        *((name, lam) for name in ("lambda", "lam", "lamda", "λ", r"\lambda")),
        (r"\mu(1-\rho)^2", mu * (1 - rho) ** 2),
        (r"\gamma+\beta", gamma + beta),
        ("N - n + K*k", N - n + K * k),
        ("e^{-t}", exp(-t)),
        ("3(1/2)", Rational(3, 2)),
        (r"\dfrac12", Rational(1, 2)),
        ("0.0000004", Rational(4, 10**7)),
        ("ρ²/(1−ρ)", rho**2 / (1 - rho)),
        (r"\sum_{k=0}^{c} \frac{\rho^k}{k!}", Sum(rho**k / factorial(k), (k, 0, c))),
        ("λ < c μ", lam < c * mu),
    ],
)
def test_reading(written, expected):
    assert parse(written) == expected


def test_names():
    assert parse("mu1") == parse("mu_1") == parse("μ₁") == parse(r"\mu_{1}")
    assert all(parse(name).is_Symbol for name in "NEIS")
    assert parse(r"cd\mu", [c, d, mu]) == c * d * mu


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (r"\frac{\lambda}{\mu}-", "position"),
        (r"\lamda", "lambda"),
        ("9^{9^{9}}", "limit"),
        ("__import__('os')", "position"),
        ("(1 + 2", "position"),
    ],
)
def test_unreadable_text(written, message):
    with pytest.raises(ParseError, match=message):
        parse(written)


def test_an_ambiguous_fraction_shows_both_readings():
    with pytest.raises(ParseError, match=r"(?s)a/\(.*\(a/b\)|\(a/b\).*a/\("):
        parse("a/bc", symbols("a b c"))


@pytest.mark.parametrize(
    ("expr", "where", "expected"),
    [
        (-lam / (lam - mu), None, r"\frac{\lambda}{\mu - \lambda}"),
        (lam**n * mu ** (-n - 1) * (mu - lam), {rho: lam / mu}, r"(1 - \rho) \rho^{n}"),
        (
            Queue("M/M/c/c").blocking_probability(),
            {"a": lam / mu},
            r"\frac{a^{c}/c!}{\sum_{k=0}^{c} a^{k}/k!}",
        ),
    ],
)
def test_textbook_order(expr, where, expected):
    assert latex(expr, where) == expected


def _combined(parts):
    pairs = st.tuples(parts, parts)
    two = [
        lambda x, y: x + y,
        lambda x, y: x * y,
        lambda x, y: x / y,
        lambda x, y: x ** (1 / (1 + y)),
    ]
    two += [Min, Max, lambda x, y: (x - y) ** 2 + 1, lambda x, y: Piecewise((x, n < c), (y, True))]
    one = [sqrt, lambda x: exp(-x), lambda x: log(1 + x), lambda x: Sum(x**k, (k, 0, c))]
    return st.one_of(
        *(pairs.map(lambda pair, f=f: f(*pair)) for f in two), *(parts.map(f) for f in one)
    )


LEAVES = [lam, mu, n, parse("mu_1"), Rational(2, 3), factorial(n), binomial(c, n), rho**n]


@settings(seeded, max_examples=150)
@given(st.recursive(st.sampled_from(LEAVES), _combined, max_leaves=5))
def test_what_is_printed_reads_back(expr):
    point = {"lam": 2, "mu": 3, "n": 2, "c": 3, "mu_1": 0.7, "mu1": 0.7, "rho": 0.4}
    for printed in (latex(expr), text(expr)):
        assert number(parse(printed), **point) == approx(number(expr, **point)), printed


@pytest.mark.parametrize("size", [2, 12])
def test_a_matrix_reads_back(size):
    matrix = Matrix(size, size, lambda i, j: lam * i / (mu + j))
    assert parse(latex(matrix)) == matrix


def test_results_read_back():
    for value in Queue("M/M/c/K").summary().values():
        point = {"lam": 2, "mu": 3, "c": 2, "K": 4}
        assert number(parse(latex(value)), **point) == approx(number(value, **point))


def test_values_by_name():
    assert subs((1 - rho) / (1 - rho ** (K + 1)), {"rho": 1}) == 1 / (K + 1)
    assert subs(Eq(Symbol("mu"), 2), {mu: 2})
    assert evaluate(lam / mu, {"lam": np.array([1, 2]), mu: 4}) == approx([0.25, 0.5])
    assert str(evaluate(sqrt(lam), {lam: 2}, digits=20)) == "1.4142135623730950488"
    with pytest.raises(ModelError, match="No value is given for mu"):
        evaluate(lam / mu, {lam: 1})
    with pytest.raises(ModelError, match="no finite value"):
        subs(1 / (mu - lam), {lam: mu})
