"""Quantiles: a formula for an exponential or geometric tail, and otherwise a search in numbers."""

from collections.abc import Callable, Mapping
from functools import cache

import mpmath
from sympy import Dummy, Expr, Float, Integral, Max, Rational, S, ceiling, log
from sympy.core.function import AppliedUndef

from symq.algebra.facts import Facts
from symq.algebra.numeric import compiled, numeric
from symq.algebra.tidy import neat, tidy
from symq.errors import NoClosedFormError, TooLargeError

_DIGITS = 10
_TOLERANCE = Rational(1, 10 ** (_DIGITS + 1))
_FARTHEST = 2**60
_FEW_TERMS = 100
_MOST_TERMS = 5_000

Formula = Callable[[Expr], Expr]


def of_simple_tail(sf: Formula, level: Expr, facts: Facts, *, whole: bool) -> Expr | None:
    """The quantile if the survival function is c exp(-r x), with the rest as an atom at 0."""
    x = Dummy("x", integer=True, nonnegative=True) if whole else Dummy("x", positive=True)
    tail = sf(x)
    if not (tail.is_Mul or tail.is_Function or tail.is_Pow) or tail.is_Piecewise:
        return None
    if whole:
        rate = -log(tidy(tail.subs(x, x + 1) / tail, facts))
    else:
        rate = tidy(-tail.diff(x) / tail, facts)
    if rate.has(x) or rate == 0 or (first := tail.subs(x, 0)) != sf(S.Zero):
        return None
    excess = neat(first / (1 - level), facts)
    point = ceiling(log(excess) / rate) if whole else log(excess) / rate
    if whole and point.is_number and not point.is_Integer:  # it is too near an integer to round
        return None
    if facts.decide(excess >= 1):
        return point
    return S.Zero if facts.decide(excess <= 1) else Max(0, point)


def among(atoms: Mapping[Expr, Expr], level: Expr) -> Expr:
    """The first value at which the probabilities, whose total is 1, add up to `level`."""
    total = S.Zero
    for value in sorted(atoms, key=lambda x: _number(x, level)):
        total += _number(atoms[value], level)
        if total >= level:
            break
    return value


def by_adding(cdf: Formula, pmf: Formula, moment: Formula, level: Expr) -> Expr:
    """The first integer at which the probabilities add up to `level`."""
    last = _below(lambda x: _number(cdf(x), level) - level)
    total = _number(cdf(last), level)
    for k in range(last + 1, last + _MOST_TERMS):
        total += _number(pmf(S(k)), level)
        if total >= level:
            return S(k)
        if k == last + _FEW_TERMS and _is_past(last + _MOST_TERMS, moment, level):
            break
    raise TooLargeError(
        f"This quantile needs more than {_MOST_TERMS:,} probabilities, which is the limit. "
        "Try cdf at single points."
    )


def _is_past(far: Expr, moment: Formula, level: Expr) -> bool:
    """Whether Cantelli's inequality puts the quantile beyond `far`."""
    try:
        mean, square = (_number(moment(S(order)), level) for order in (1, 2))
    except NoClosedFormError:
        return False
    if square.is_infinite:
        return False
    return bool(mean > far and (mean - far) ** 2 * level > (square - mean**2) * (1 - level))


def by_search(cdf: Formula, level: Expr) -> Expr:
    """The least x with cdf(x) >= level, in digits."""
    gap = cache(lambda x: _number(cdf(x), level) - level)
    low, high = _below(gap), S.Zero
    while gap(high) < 0:
        low, high = high, max(2 * high, S.One)
        if high > _FARTHEST:
            raise NoClosedFormError(f"This quantile lies past {_FARTHEST:.0e}.")
    if high == 0 and gap(-S.One / _FARTHEST) < 0:
        return high
    guesses = _around_root(gap, low, high)
    while high - low > abs(high) * _TOLERANCE:
        middle = next((x for x in guesses if low < x < high), (low + high) / 2)
        low, high = (low, middle) if gap(middle) >= 0 else (middle, high)
    return Float(high, _DIGITS)


def _below(gap: Formula) -> Expr:
    """A negative integer below the quantile."""
    low = -S.One
    while gap(low) >= 0:
        low *= 2
    return low


def _number(value: Expr, level: Expr) -> Expr:
    """A fraction as it is, and anything else in enough digits to compare it with `level`."""
    if value.free_symbols or level.free_symbols or value.has(AppliedUndef):
        raise NoClosedFormError(
            "No formula was found for this quantile. Give the parameters values."
        )
    digits = _DIGITS + 5 - int(mpmath.log10(float(1 - level)))
    if value.has(Integral):  # SymPy's own quadrature is too slow for a search
        (context := mpmath.mp.clone()).dps = digits
        return Float(compiled(value, context)({}).real, digits)
    return value if value.is_Rational else numeric(value, digits)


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
