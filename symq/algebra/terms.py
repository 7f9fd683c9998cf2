"""Terms of series: their values, the ratio of neighbors, and when their sum converges."""

from typing import NamedTuple

from sympy import (
    Add,
    And,
    Eq,
    Expr,
    FallingFactorial,
    Lt,
    Mul,
    Or,
    Product,
    RisingFactorial,
    S,
    Sum,
    Symbol,
    binomial,
    exp,
    expand_mul,
    factorial,
    gamma,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import positive_when, zero_when
from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.ring import cancelled


def term_ratio(term: Expr, n: Symbol) -> Expr:
    """``term(n + 1)/term(n)``, with the factorials, powers and products cancelled."""
    if not term.has(n):
        return S.One
    if term.is_Mul:
        return Mul(*(term_ratio(factor, n) for factor in term.args))
    if term.is_Pow and not term.exp.has(n):
        return term_ratio(term.base, n) ** term.exp
    if (term.is_Pow or isinstance(term, exp)) and not term.base.has(n):
        return term.base ** expand_mul(term.exp.xreplace({n: n + 1}) - term.exp)
    if isinstance(term, Product) and len(term.limits) == 1 and not term.function.has(n):
        index, low, high = term.limits[0]
        if not low.has(n) and high.diff(n) == 1:
            return term.function.xreplace({index: high + 1})
    gammas = _as_gammas(term)
    if gammas and all(x.diff(n).is_Integer for x, _ in gammas):
        return Mul(*(RisingFactorial(x, x.diff(n)) ** power for x, power in gammas))
    return term.xreplace({n: n + 1}) / term


def _as_gammas(term: Expr) -> list[tuple[Expr, int]]:
    """The arguments and powers of the gamma functions whose product is `term`."""
    if isinstance(term, factorial | gamma):
        return [(term.args[0] + int(isinstance(term, factorial)), 1)]
    if isinstance(term, binomial | RisingFactorial | FallingFactorial):
        x, k = term.args
        if isinstance(term, RisingFactorial):
            return [(x + k, 1), (x, -1)]
        return [(x + 1, 1), (x - k + 1, -1), *([(k + 1, -1)] if isinstance(term, binomial) else [])]
    return []


class _Growth(NamedTuple):
    """``scale * base**n * n**degree * (1 + drift/n + ...)`` for large n."""

    scale: Expr
    base: Expr = S.One
    degree: Expr = S.Zero
    drift: Expr = S.Zero


def growth(expr: Expr, n: Symbol, facts: Facts) -> _Growth | None:
    if not expr.has(n):
        return _Growth(expr)
    if expr == n:
        return _Growth(S.One, degree=S.One)
    if expr.is_Pow or isinstance(expr, exp):
        if not expr.base.has(n) and not (slope := expr.exp.diff(n)).has(n):
            return _Growth(expr.xreplace({n: S.Zero}), expr.base**slope)
        if expr.exp.has(n) or (inner := growth(expr.base, n, facts)) is None:
            return None
        e = expr.exp
        return _Growth(inner.scale**e, inner.base**e, inner.degree * e, inner.drift * e)
    if not (expr.is_Add or expr.is_Mul):
        return None
    parts = [part for arg in expr.args if (part := growth(arg, n, facts)) is not None]
    if len(parts) < len(expr.args):
        return None
    if expr.is_Mul:
        scales, bases, degrees, drifts = zip(*parts, strict=True)
        return _Growth(Mul(*scales), Mul(*bases), Add(*degrees), Add(*drifts))
    return _dominant(parts, facts)


def _dominant(parts: list[_Growth], facts: Facts) -> _Growth | None:
    """The growth of a sum, if its largest terms can be told and do not cancel."""
    fastest = [p for p in parts if all(facts.is_nonnegative(p.base - q.base) for q in parts)]
    if not fastest:
        return None
    base = fastest[0].base
    if any(p not in fastest and not facts.is_positive(base - p.base) for p in parts):
        return None
    if not all((p.degree - fastest[0].degree).is_Integer for p in fastest):
        return None
    degree = fastest[0].degree + max(p.degree - fastest[0].degree for p in fastest)
    leading = [p for p in fastest if p.degree == degree]
    scale = cancelled(Add(*(p.scale for p in leading)))
    second = Add(*(p.scale * p.drift for p in leading))
    second += Add(*(p.scale for p in fastest if p.degree == degree - 1))
    return None if scale == 0 else _Growth(scale, base, degree, second / scale)


def convergence(term: Expr, n: Symbol, low: Expr, facts: Facts) -> Boolean:
    """The exact condition for the sum of a positive `term` from `low` on to be finite.

    It comes from the ratio test and, where the ratio tends to 1, from Gauss's test. If neither
    applies, it is the statement itself.
    """
    term = facts.settle(term)
    if term == 0:
        return S.true
    if (ratio := growth(term_ratio(term, n), n, facts)) is None:
        index = fresh_index(low, term)
        return Lt(
            Sum(term.xreplace({n: index}), (index, low, S.Infinity)), S.Infinity, evaluate=False
        )
    return _below_one(ratio, facts)


def _below_one(ratio: _Growth, facts: Facts) -> Boolean:
    scale = -ratio.scale if facts.is_nonnegative(-ratio.scale) else ratio.scale
    # Each quantity decides, unless it is zero; then the next one does.
    tests = (1 - ratio.base, -ratio.degree, 1 - scale, -1 - ratio.drift)

    def from_test(index: int, known: Facts) -> Boolean:
        clear = positive_when(tests[index], known)
        tie = zero_when(tests[index], known) if index + 1 < len(tests) else S.false
        if clear is S.true or tie is S.false:
            return clear
        rest = from_test(index + 1, known.given(tie))
        if rest is S.true and clear is not S.false:
            return positive_when(tests[index], known, strict=False)
        return Or(clear, And(tie, rest))

    return from_test(0, facts)


def negation(condition: Boolean) -> Boolean:
    """The opposite of a `convergence` condition."""
    if isinstance(condition, Lt) and condition.rhs is S.Infinity:
        return Eq(*condition.args, evaluate=False)
    return (~condition).to_nnf(simplify=False)
