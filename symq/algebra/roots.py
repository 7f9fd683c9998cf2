"""Roots: of a product, of a quadratic, and of any polynomial in numbers."""

from typing import Any, NamedTuple

from flint import ctx, fmpq, fmpq_poly
from sympy import Abs, Add, Dummy, Expr, Lambda, Mul, Pow, PurePoly, RootSum, S, Symbol, sqrt

from symq.algebra.facts import Facts
from symq.algebra.ring import Poly, Ring, as_quotient, cancelled, factors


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


def rationalized(expr: Expr) -> Expr:
    """`expr` as ``(a + b sqrt(x))/c``, if it has one square root of a sum."""
    ring, top, bottom = as_quotient(expr)
    roots = [g for g in ring.generators if g.is_Pow and g.exp == S.Half and g.base.is_Add]
    if len(roots) != 1:
        return expr

    def parts(poly: Poly) -> list[Expr]:
        terms = [
            ring.expr(c) * roots[0].base ** (k // 2)
            for k, c in enumerate(coefficients(ring, poly, roots[0]))
        ]
        return [Add(*terms[0::2]), Add(*terms[1::2])]

    (a, b), (c, d), square, root = parts(top), parts(bottom), roots[0].base, Dummy()
    if cancelled(norm := c**2 - d**2 * square) == 0:
        return expr
    return cancelled((a * c - b * d * square + (b * c - a * d) * root) / norm).xreplace(
        {root: roots[0]}
    )


class OverRoots(RootSum):  # type: ignore[misc]
    """A `RootSum` that stays quick under substitution: SymPy's factors and symmetrizes."""

    def __new__(cls, polynomial: Expr, term: Lambda, root: Symbol) -> Expr:
        body = term.expr.xreplace({term.variables[0]: root})
        poly = PurePoly(polynomial, root)
        if poly.domain.is_ZZ or poly.domain.is_QQ:
            below = Mul(
                *(
                    x.base
                    for x in body.atoms(Pow)
                    if x.exp.is_negative and x.base.is_polynomial(root)
                )
            )
            if below.free_symbols <= {root} and poly.gcd(PurePoly(below, root)).degree() > 0:
                return S.NaN
            if body.free_symbols <= {root} and body.is_rational_function(root):
                return _trace(body, poly.as_expr(root), root)
        return cls._new(poly, Lambda(root, body), False)

    def _eval_evalf(self, prec: int) -> Expr:
        from symq.algebra.numeric import numeric  # which needs this module for the roots

        return self if self.free_symbols else numeric(self, prec // 3 + 1)


def root_sum(polynomial: Expr, root: Symbol, term: Expr) -> Expr:
    return OverRoots(polynomial, Lambda(root, term), root)


def _trace(term: Expr, polynomial: Expr, x: Symbol) -> Expr:
    """The sum of a fraction over the roots is the leading residue of ``term * f'/f``."""
    top, bottom = (part.as_poly(x, domain="QQ") for part in term.as_numer_denom())
    f = polynomial.as_poly(x, domain="QQ")
    return (top * bottom.invert(f) * f.diff()).rem(f).nth(f.degree() - 1) / f.LC()


def numeric_roots(numbers: list[Expr], mp: Any) -> list[Any]:
    """All the roots, with repetition, from the coefficients upwards; in the mpmath context `mp`."""
    if not all(x.is_Rational for x in numbers):
        values = [mp.mpmathify(x.evalf(mp.dps)._to_mpmath(mp.prec)) for x in reversed(numbers)]
        return list(mp.polyroots(values, maxsteps=2000, extraprec=4 * mp.prec))
    with ctx.workprec(mp.prec + 20):
        found: Any = fmpq_poly([fmpq(x.p, x.q) for x in numbers]).complex_roots()
        return [
            mp.mpc(*(mp.mpf(tuple(map(int, x.mid().man_exp()))) for x in (root.real, root.imag)))
            for root, times in found
            for _ in range(times)
        ]
