"""Quantiles: a formula for an exponential tail, and otherwise a search in numbers."""

from collections.abc import Callable
from functools import cache

import mpmath
from sympy import Dummy, Expr, Float, Max, Rational, S, log
from sympy.core.function import AppliedUndef

from symq.algebra.facts import Facts
from symq.algebra.numeric import numeric
from symq.algebra.tidy import neat, tidy
from symq.errors import NoClosedFormError

_DIGITS = 10
_TOLERANCE = Rational(1, 10 ** (_DIGITS + 1))
_FARTHEST = 2**60

Formula = Callable[[Expr], Expr]


def of_exponential_tail(sf: Formula, level: Expr, facts: Facts) -> Expr | None:
    """The quantile if the survival function is c exp(-r t), with the rest as an atom at 0."""
    tail = sf(t := Dummy("t", positive=True))
    if not (tail.is_Mul or tail.is_Function) or tail.is_Piecewise or tail == 0:
        return None
    rate = tidy(-tail.diff(t) / tail, facts)
    if rate.has(t) or rate == 0:
        return None
    excess = neat(tail.subs(t, 0) / (1 - level), facts)
    time = log(excess) / rate
    if facts.decide(excess >= 1):
        return time
    return S.Zero if facts.decide(excess <= 1) else Max(0, time)


def by_search(cdf: Formula, level: Expr, *, whole: bool) -> Expr:
    """The least x with cdf(x) >= level: exact if values are `whole`."""
    if not level.is_number:
        raise NoClosedFormError("This quantile has no formula. Give its level a value.")
    digits = _DIGITS + 3 - int(log(1 - level, 10).evalf())

    @cache
    def gap(x: Expr) -> Expr:
        value = cdf(x)
        if value.free_symbols or value.has(AppliedUndef):
            raise NoClosedFormError("This quantile has no formula. Give the parameters values.")
        return (value if value.is_Rational else numeric(value, digits)) - level

    low, high = -S.One, S.Zero
    while gap(low) >= 0:
        low, high = 2 * low, low
    while gap(high) < 0:
        low, high = high, max(2 * high, S.One)
        if high > _FARTHEST:
            raise NoClosedFormError(f"This quantile lies past {_FARTHEST:.0e}.")
    if high == 0 and (whole or gap(-S.One / _FARTHEST) < 0):
        return high
    guesses = [] if whole else _around_root(gap, low, high)
    while high - low > (1 if whole else abs(high) * _TOLERANCE):
        middle = (low + high) // 2 if whole else (low + high) / 2
        middle = next((x for x in guesses if low < x < high), middle)
        low, high = (low, middle) if gap(middle) >= 0 else (middle, high)
    return high if whole else Float(high, _DIGITS)


def _around_root(gap: Formula, low: Expr, high: Expr) -> list[Expr]:
    """Two close points that bracket the root if `gap` is smooth, which saves most bisections."""
    with mpmath.workdps(_DIGITS + 5):
        root = mpmath.findroot(
            lambda x: mpmath.mpf(gap(Rational(float(x)))),
            (float(low), float(high)),
            solver="anderson",
            tol=float(_TOLERANCE) / 1000,
            maxsteps=8,
            verify=False,
        )
    return [Rational(float(root)) * (1 + side * _TOLERANCE / 3) for side in (-1, 1)]
