"""The hypergeometric series that have a closed form."""

from sympy import (
    Expr,
    Mul,
    S,
    besseli,
    cosh,
    exp,
    factorial,
    log,
    sinh,
    sqrt,
    zeta,
)

from symq.algebra.facts import Facts
from symq.algebra.products import rising
from symq.algebra.tidy import tidy


def known_series(upper: list[Expr], lower: list[Expr], x: Expr, facts: Facts) -> Expr | None:
    """The value of ``hyper(upper, lower, x)``, which must converge, if a classical one gives it."""
    shape = len(upper), len(lower)
    if shape == (0, 0):
        return exp(x)
    if shape == (1, 0):
        return tidy(1 - x, facts) ** -upper[0] if upper[0].is_Integer else (1 - x) ** -upper[0]
    if shape == (0, 1) and facts.is_positive(x):
        return _bessel(lower[0], 2 * sqrt(x))
    if shape == (2, 1) and x == 1:
        return _gauss(upper[0], upper[1], lower[0], facts)
    if upper == [1, 1] and lower == [2]:
        return -log(1 - x) / x
    if x == 1 and len(upper) == len(lower) + 1 and len(set(lower)) == 1:
        start = lower[0] - 1
        if sorted(upper, key=lambda a: a != 1) == [1] + [start] * len(lower):
            return start ** len(lower) * zeta(len(lower), start)
    return _with_first_terms(upper, lower, x, facts)


def _with_first_terms(upper: list[Expr], lower: list[Expr], x: Expr, facts: Facts) -> Expr | None:
    """A series with 1 above and a whole number below is another one without its first terms."""
    if 1 not in upper or not any(b.is_Integer and 2 <= b <= 24 for b in lower):
        return None
    above, below = [a - 1 for a in upper], [b - 1 for b in lower]
    above.remove(S.Zero)
    if not all(map(facts.sign, above)) or not all(map(facts.is_positive, below)):
        return None
    first_ratio = x * Mul(*above) / Mul(*below)
    if 1 in below:
        below.remove(S.One)
    else:
        above.append(S.One)
    longer = known_series(above, below, x, facts)
    return None if longer is None else (longer - 1) / first_ratio


def _bessel(b: Expr, y: Expr) -> Expr:
    if b == S.Half:
        return cosh(y)
    if b == 3 * S.Half:
        return sinh(y) / y
    return factorial(b - 1) * (y / 2) ** (1 - b) * besseli(b - 1, y)


def _gauss(a: Expr, b: Expr, c: Expr, facts: Facts) -> Expr:
    """Gauss's sum, which for a series that ends is Vandermonde's."""
    arguments = (c - 1, c - a - b - 1, c - a - 1, c - b - 1)
    if not all(map(facts.is_nonnegative, arguments)):
        for count, other in ((-a, b), (-b, a)):
            if facts.is_integer(count) and facts.is_nonnegative(count):
                starts = [c - other, c]
                if all(facts.is_positive(1 - x - count) for x in starts):
                    starts = [
                        1 - x - count for x in starts
                    ]  # the same factors, each with its sign changed
                return rising(starts[0], count, facts) / rising(starts[1], count, facts)
    return Mul(*map(factorial, arguments[:2])) / Mul(*map(factorial, arguments[2:]))
