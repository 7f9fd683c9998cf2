"""Infinite sums and integrals as balls. Their radius is an estimate with a margin, not a proof."""

from collections.abc import Callable
from typing import Any

import mpmath
from flint import acb, arb, fmpq

from symq.algebra.balls import Unknown, Value, ball, real

_MOST_TERMS = 3000
_CALM_TERMS = 8
_BITS = 80


class Diverges(Unknown):
    """The terms of a series do not seem to fall."""


def series(term: Callable[[int], Value], least: int) -> Value:
    """The sum of ``term(k)`` from 0 on, of which at least `least` terms are looked at."""
    totals, sizes = [acb(0)], []
    for k in range(_MOST_TERMS):
        addend = ball(term(k))
        totals.append(totals[-1] + addend)
        sizes.append(addend.abs_upper())
        if k < least or k % _CALM_TERMS:
            continue
        # Sums over blocks fall steadily even where single terms vanish or oscillate.
        last, before = (sum(sizes[-i * _CALM_TERMS :][:_CALM_TERMS], arb(0)) for i in (1, 2))
        if last == 0 and (k > 200 or not totals[-1].is_zero()):
            return totals[-1]
        if last < before:
            tail = 1000 * last * before / (before - last)
            if tail * 2**_BITS < totals[-1].abs_lower() or tail * 2 ** (3 * _BITS) < max(sizes):
                return _widened(totals[-1], tail)
            if k - least in range(96, 96 + _CALM_TERMS) and (found := _extrapolated(totals)):
                return found[0]
        elif k > 2 * least + 200:
            raise Diverges
    raise Unknown


def _extrapolated(totals: list[Any]) -> list[Value]:
    """Richardson's limit, for terms that fall like a power. It must agree with a shorter one."""

    def limit(count: int) -> Any:
        places = range(len(totals) - 1, 0, -2)[:count]
        result = acb(0)
        for i in places:
            weight = fmpq(1)
            for j in places:
                weight *= fmpq(i, i - j) if i != j else 1
            result += totals[i] * weight
        return result

    best, error = limit(24), (limit(24) - limit(20)).abs_upper()
    return [_widened(best, 1000 * error)] if error * 2**66 < best.abs_lower() else []


def integral(f: Callable[[Value], Value], low: Value, high: Value) -> Value:
    """The integral of a smooth real function."""
    mp = mpmath.mp.clone()
    mp.prec = _BITS

    def to_mpmath(x: Value) -> Any:
        return mp.mpf(x if isinstance(x, float) else tuple(map(int, real(x).mid().man_exp())))

    def from_mpmath(x: Any) -> Any:
        return acb(arb(x.man_exp)) * (1 if x >= 0 else -1)

    def integrand(x: Any) -> Any:
        try:
            return to_mpmath(f(from_mpmath(x)))
        except Unknown:
            if x < 10**5:
                raise
            return mp.zero  # too small to be held

    value, error = mp.quad(integrand, [to_mpmath(low), to_mpmath(high)], error=True, maxdegree=6)
    if not error * 2**64 < abs(value):
        raise Unknown
    return _widened(from_mpmath(value), from_mpmath(value).abs_upper() / 2**54)


def _widened(x: Any, radius: Any) -> Any:
    return x + acb(arb(0, radius.abs_upper()))
