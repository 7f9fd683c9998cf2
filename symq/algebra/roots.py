"""Roots: of a product, of a quadratic, and of any polynomial in numbers."""

from typing import Any, NamedTuple

from flint import ctx, fmpq, fmpq_poly
from sympy import Abs, Expr, Lambda, Mul, PurePoly, RootSum, Symbol, sqrt

from symq.algebra.facts import Facts
from symq.algebra.ring import Poly, Ring, factors


class SquareRoot(NamedTuple):
    """``outside**2 * inside``, where `inside` has no square factor."""

    outside: Expr
    inside: Expr


def square_free(expr: Expr) -> SquareRoot:
    number, parts = factors(expr)
    scale, rest = sqrt(abs(number)).as_coeff_Mul()
    outside = Mul(scale, *(part ** (power // 2) for part, power in parts))
    odd = [part for part, power in parts if power % 2]
    inside = Mul(rest**2, *odd)
    return SquareRoot(outside, -inside if number < 0 else inside)


def power_of(base: Expr, exponent: Expr, facts: Facts) -> Expr:
    """``base**exponent``, with ``sqrt((mu - lam)**2)`` as ``mu - lam`` where that is known."""
    if not (exponent.is_Rational and exponent.q == 2) or base.is_number:
        return base**exponent
    outside, inside = square_free(base)
    outside = outside * sign if (sign := facts.sign(outside)) else Abs(outside)
    return outside**exponent.p * inside**exponent


def coefficients(ring: Ring, poly: Poly, x: Symbol) -> list[Poly]:
    """Those of the powers of `x`, from the constant one upwards."""
    if x not in ring.generators:
        return [] if poly.is_zero() else [poly]
    variable, found = ring.context.gens()[ring.generators.index(x)], []
    while not poly.is_zero():
        poly, coefficient = divmod(poly, variable)
        found.append(coefficient)
    return found


def root_sum(polynomial: Expr, root: Symbol, term: Expr) -> RootSum:
    """The sum of `term` over the roots. SymPy's constructor would factor once more, and slowly."""
    return RootSum._new(PurePoly(polynomial, root), Lambda(root, term), False)


def numeric_roots(numbers: list[Expr], mp: Any) -> list[Any]:
    """All the roots, with repetition, from the coefficients upwards; in the mpmath context `mp`."""
    if not all(x.is_Rational for x in numbers):
        values = [mp.mpmathify(x.evalf(mp.dps)._to_mpmath(mp.prec)) for x in reversed(numbers)]
        return list(mp.polyroots(values, maxsteps=2000, extraprec=4 * mp.prec))
    with ctx.workprec(mp.prec + 20):
        found = fmpq_poly([fmpq(x.p, x.q) for x in numbers]).complex_roots()  # type: ignore[attr-defined]
        return [
            mp.mpc(*(mp.mpf(tuple(map(int, x.mid().man_exp()))) for x in (root.real, root.imag)))
            for root, times in found
            for _ in range(times)
        ]
