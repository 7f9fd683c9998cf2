"""Numbers that are exact while they are short, and else balls that are sure to hold the value."""

from collections.abc import Callable
from math import factorial, prod
from typing import Any, TypeAlias

from flint import acb, fmpq
from sympy import Expr, Float, Rational, S

Value: TypeAlias = Any  # an fmpq, an acb, or an infinite float
INFINITY = float("inf")
_MOST_EXACT_BITS = 30_000
_LARGEST_ARGUMENT = 20_000  # of factorials and special functions


class Undefined(Exception):
    """There is no value, as at a division by zero."""


class Unknown(Exception):
    """The value could not be found with the precision or the work allowed."""


def is_exact(x: Value) -> bool:
    return isinstance(x, fmpq)


def is_whole(x: Value) -> bool:
    return is_exact(x) and bool(x.q == 1)


def ball(x: Value) -> Any:
    if isinstance(x, float):
        raise Unknown
    return acb(x)


def kept(x: Value) -> Value:
    """`x` in the form in which it is carried on."""
    if is_exact(x):
        return x if x.height_bits() <= _MOST_EXACT_BITS else acb(x)
    if not x.is_finite() or abs(x.abs_upper().man_exp()[1]) > 10**7:
        raise Unknown
    return fmpq(0) if x.is_zero() else x


def real(x: Value) -> Any:
    """A real ball. Raises `Undefined` for what is surely not real."""
    if not ball(x).imag.contains(0):
        raise Undefined
    return ball(x).real


def sign(x: Value) -> int:
    if is_exact(x) or isinstance(x, float):
        return int(x > 0) - int(x < 0)
    if real(x).contains(0):
        raise Unknown
    return 1 if real(x) > 0 else -1


def order(a: Value, b: Value) -> int:
    """The sign of ``a - b``."""
    if isinstance(a, float) or isinstance(b, float):
        a, b = (x if isinstance(x, float) else 0.0 for x in (a, b))
        return int(a > b) - int(a < b)
    return sign(kept(a - b))


def same(a: Value, b: Value) -> bool:
    """False is a proof. True means equal to about 15 digits, and within both balls."""
    if isinstance(a, float) or isinstance(b, float) or (is_exact(a) and is_exact(b)):
        return type(a) is type(b) and bool(a == b)
    gap = ball(a) - ball(b)
    if not gap.contains(0):
        return False
    scale = ball(a).abs_lower().max(ball(b).abs_lower())
    if gap.abs_upper() * 2**50 <= scale or gap.abs_upper() * 2**150 < 1:
        return True
    raise Unknown


def whole(x: Value) -> int:
    if not is_whole(x):
        raise Unknown
    return int(x.p)


def power(base: Value, exponent: Value) -> Value:
    if is_exact(base) and base == 0:
        if (side := sign(exponent)) < 0:
            raise Undefined
        return fmpq(int(side == 0))
    if is_exact(base) and is_exact(exponent):
        if exponent.q == 2 and base > 0 and base.p.is_square() and base.q.is_square():
            base, exponent = fmpq(base.p.isqrt(), base.q.isqrt()), exponent * 2
        if exponent.q == 1 and abs(base) == 1:
            return base ** int(exponent.p % 2)
        if exponent.q == 1 and base.height_bits() * abs(exponent.p) <= _MOST_EXACT_BITS:
            return base ** int(exponent.p)
    if ball(exponent).abs_upper() > 10**9:
        raise Unknown
    return ball(base) ** ball(exponent)


def _moderate(x: Value) -> Any:
    if not ball(x).abs_upper() <= _LARGEST_ARGUMENT:
        raise Unknown
    return ball(x)


def _factorial(x: Value) -> Value:
    if is_whole(x) and x < 0:
        raise Undefined
    return fmpq(factorial(whole(x))) if is_whole(x) and x <= 2000 else _moderate(x + 1).gamma()


def _rising(x: Value, k: Value) -> Value:
    if is_exact(x) and is_whole(k) and abs(k) * x.height_bits() <= 3000:
        factors = (x + i for i in range(min(whole(k), 0), max(whole(k), 0)))
        return power(prod(factors, start=fmpq(1)), fmpq(1 if k >= 0 else -1))
    return _moderate(x).rising(_moderate(k))


def _binomial(n: Value, k: Value) -> Value:
    if is_whole(k) and (k < 0 or (is_whole(n) and 0 <= n < k)):
        return fmpq(0)
    return _rising(n - k + 1, k) / _factorial(k)


def _floor(x: Value) -> Value:
    if is_exact(x):
        return fmpq(x.floor())
    if _moderate(x).contains_integer():
        raise Unknown
    return fmpq(real(x).floor().unique_fmpz())


def _log(x: Value) -> Value:
    if is_exact(x) and x == 0:
        raise Undefined
    return ball(x).log()


def _harmonic(n: Value, order: Value = None) -> Value:
    if order is None or order == 1:
        return _moderate(n + 1).digamma() - acb(1).digamma()
    if not 1 < real(order) < 100:
        raise Unknown
    return _moderate(order).zeta() - _moderate(order).zeta(_moderate(n + 1))


def _extreme(side: int) -> Callable[..., Value]:
    def pick(best: Value, *others: Value) -> Value:
        for other in others:
            best = other if side * order(other, best) > 0 else best
        return best

    return pick


def _method(name: str) -> Callable[..., Value]:
    """FLINT takes as the object what SymPy takes as the last argument."""
    return lambda *args: getattr(_moderate(args[-1]), name)(*map(_moderate, args[:-1]))


# By the names of SymPy's functions.
FUNCTIONS: dict[str, Callable[..., Value]] = {
    "exp": lambda x: fmpq(1) if is_exact(x) and x == 0 else ball(x).exp(),
    "log": _log,
    "factorial": _factorial,
    "gamma": lambda x: _factorial(x - 1),
    "RisingFactorial": _rising,
    "FallingFactorial": lambda x, k: _rising(x - k + 1, k),
    "binomial": _binomial,
    "harmonic": _harmonic,
    "floor": _floor,
    "ceiling": lambda x: -_floor(-x),
    "Mod": lambda a, b: a - b * _floor(a * power(b, fmpq(-1))),
    "Abs": lambda x: abs(x) if is_exact(x) else acb(abs(ball(x))),
    "sign": lambda x: fmpq(sign(x)),
    "Min": _extreme(-1),
    "Max": _extreme(1),
    "Heaviside": lambda x, at_zero: {-1: fmpq(0), 0: at_zero, 1: fmpq(1)}[sign(x)],
    "KroneckerDelta": lambda a, b: fmpq(int(order(a, b) == 0)),
    "LambertW": lambda x, branch=None: ball(x).lambertw(0 if branch is None else whole(branch)),
    "zeta": lambda s, a=None: _moderate(s).zeta(None if a is None else _moderate(a)),
    "besseli": _method("bessel_i"),
    "besselj": _method("bessel_j"),
    "lowergamma": _method("gamma_lower"),
    "uppergamma": _method("gamma_upper"),
    **{
        name: _method(name) for name in "sin cos tan asin acos atan sinh cosh tanh erf erfc".split()
    },
}


def hypergeometric(above: list[Value], below: list[Value], x: Value) -> Value:
    return _moderate(x).hypgeom(list(map(_moderate, above)), list(map(_moderate, below)))


def as_sympy(x: Value, digits: int = 6) -> Expr:
    """A short fraction as it is, and anything else in digits."""
    if isinstance(x, float):
        return S.Infinity if x > 0 else S.NegativeInfinity
    if is_exact(x) and x.height_bits() <= 20 + 3 * digits:
        return Rational(int(x.p), int(x.q))
    parts = (
        S.Zero if p.contains(0) else Float(p.str(digits, radius=False), digits)
        for p in (ball(x).real, ball(x).imag)
    )
    return next(parts) + S.ImaginaryUnit * next(parts)
