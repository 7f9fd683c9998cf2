"""Keeping fractions small when some of their symbols are roots of known polynomials."""

from collections.abc import Iterable, Mapping

from flint import fmpq_poly
from sympy import Expr, Symbol, Tuple

from symq.algebra.ring import Poly, Ring, lowest_terms
from symq.algebra.roots import coefficients

Relations = Mapping[Symbol, tuple[Expr, ...]]  # the coefficients, from the constant one on


def ring_with(entries: Iterable[Expr], relations: Relations) -> Ring:
    return Ring({*entries, *(x for numbers in relations.values() for x in numbers)})


def fraction(ring: Ring, top: Poly, bottom: Poly, relations: Relations) -> Expr:
    """With the powers of the roots lowered, and a single root taken out of the denominator.

    That is left undone if the denominator has a variable, to which it would give false poles.
    """
    for root, numbers in relations.items():
        if root not in ring.generators:
            continue
        polynomial, x = ring.over_one_denominator(numbers)[0], ring.quotient(root)[0]
        top, bottom = _lowered(ring, top, bottom, root, polynomial)
        parts = coefficients(ring, bottom, root)
        used = {g for g, power in zip(ring.generators, bottom.degrees(), strict=True) if power}
        if (
            len(relations) > 1
            or len(parts) == 1
            or not used <= {root, *Tuple(*numbers).free_symbols}
        ):
            continue
        if len(polynomial) == 3:
            other = parts[0] * polynomial[2] - parts[1] * (polynomial[1] + polynomial[2] * x)
        elif used == {root} and all(c.is_constant() for c in polynomial):
            below, whole = (
                fmpq_poly([int(c.coeffs()[0]) if c else 0 for c in each])
                for each in (parts, polynomial)
            )
            inverse = below.xgcd(whole)[1].numer().coeffs()
            other = sum((int(c) * x**k for k, c in enumerate(inverse)), ring.zero)
        else:
            continue
        top, bottom = _lowered(ring, top * other, bottom * other, root, polynomial)
    top, bottom = lowest_terms(top, bottom)
    return ring.expr(top) / ring.expr(bottom)


def _lowered(
    ring: Ring, top: Poly, bottom: Poly, root: Symbol, polynomial: list[Poly]
) -> tuple[Poly, Poly]:
    *lower, leading = polynomial
    sides = [coefficients(ring, side, root) for side in (top, bottom)]
    length = max(map(len, sides))
    sides = [side + [ring.zero] * (length - len(side)) for side in sides]
    for k in range(length - 1, len(lower) - 1, -1):
        for side in sides:
            last = side.pop()
            side[:] = [
                c * leading - (last * lower[j - k] if k - j <= len(lower) else 0)
                for j, c in enumerate(side)
            ]
    x = ring.quotient(root)[0]
    above, below = (sum((c * x**k for k, c in enumerate(side)), ring.zero) for side in sides)
    return lowest_terms(above, below)
