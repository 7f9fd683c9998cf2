"""Integrals and sums of fractions whose denominators have linear factors."""

from collections.abc import Iterator
from typing import NamedTuple

from sympy import Add, Expr, Mul, S, Sum, Symbol, exp, harmonic, hyper, zeta

from symq.algebra.facts import Facts
from symq.algebra.products import factorize
from symq.algebra.ring import cancelled
from symq.algebra.sums import summed
from symq.algebra.taylor import taylor
from symq.algebra.tidy import tidy
from symq.errors import NoClosedFormError


class Pole(NamedTuple):
    """``scale/(x + shift)**power``."""

    scale: Expr
    shift: Expr
    power: int


def partial_fractions(expr: Expr, x: Symbol, facts: Facts) -> tuple[Expr, list[Pole]] | None:
    """A polynomial and the poles."""
    if not expr.is_rational_function(x):
        return None
    _, shifts, others = factorize(expr, x)
    if not all(other.is_polynomial(x) for other in others):
        return None
    poles = []
    for shift, power in ((a, -k) for a, k in shifts.items() if k < 0):
        terms = taylor(cancelled(expr * (x + shift) ** power), x, -shift, power, facts)
        poles += [Pole(tidy(c, facts), shift, power - k) for k, c in enumerate(terms) if c != 0]
    return cancelled(expr - Add(*(c / (x + a) ** k for c, a, k in poles))), poles


def exp_of_integral(expr: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """The exponential of the integral of a fraction: each simple pole gives a power."""
    if (found := partial_fractions(expr, x, facts)) is None:
        raise NoClosedFormError(
            "A differential equation for its generating function has no closed solution."
        )
    polynomial, poles = found
    whole = polynomial.as_poly(x).integrate().as_expr()
    whole += Add(*(c * (x + a) ** (1 - k) / (1 - k) for c, a, k in poles if k > 1))
    rest = tidy(whole.xreplace({x: high}) - whole.xreplace({x: low}), facts)
    logarithms = [(c, (high + a) / (low + a)) for c, a, k in poles if k == 1]
    turned = (
        (-c, 1 / ratio)
        if facts.sign(c) < 0 or (not facts.sign(c) and c.could_extract_minus_sign())
        else (c, ratio)
        for c, ratio in logarithms
    )
    return Mul(exp(rest), *(tidy(ratio, facts) ** tidy(c, facts) for c, ratio in turned))


def closed_sum(term: Expr, n: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
    """`summed`, with harmonic numbers for a fraction."""
    value = summed(term, n, low, high, facts)
    found = (
        partial_fractions(term, n, facts)
        if value.has(Sum, hyper) and low.is_finite is not False
        else None
    )
    if found is None:
        return value
    inside = facts.ranging(n, low, high)
    if not all(facts.is_integer(x.shift) and inside.sign(n + x.shift) for x in found[1]):
        return value

    def parts() -> Iterator[Expr]:
        yield summed(found[0], n, low, high, facts)
        for c, a, k in found[1]:
            side = inside.sign(n + a)
            first, last = (low + a, high + a) if side > 0 else (-high - a, -low - a)
            # In a series that converges, the infinite parts of the simple poles cancel.
            whole = harmonic(last, k) if high is not S.Infinity else zeta(k) if k > 1 else S.Zero
            yield c * side**k * (whole - harmonic(first - 1, k))

    return Add(*parts()).replace(
        lambda x: isinstance(x, harmonic) and x.args[1:] == (1,), lambda x: harmonic(x.args[0])
    )
