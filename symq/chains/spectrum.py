"""Eigenvalues, and how fast a finite chain forgets its start."""

from collections.abc import Iterator

import mpmath
from sympy import Abs, CRootOf, Expr, Float, Max, Min, Rational, S, Symbol, re, roots, sqrt

from symq.algebra.cases import decided
from symq.algebra.facts import Facts
from symq.algebra.powers import DIGITS
from symq.algebra.ring import Ring, cancelled, factored
from symq.algebra.roots import coefficients, numeric_roots, power_of, square_free
from symq.algebra.systems import characteristic
from symq.algebra.tidy import product, tidy
from symq.chains.structure import classes
from symq.chains.table import Table, check_matrix_size
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence, joined, text

_HIGHEST_EXACT_DEGREE = 8


def _factors(work: Work, table: Table) -> tuple[Symbol, dict[Expr, int]]:
    """The factors of the characteristic polynomial. Each class contributes its own."""
    check_matrix_size(len(table))
    x = table.states.setting.unused("x", "y")
    found: dict[Expr, int] = {}
    for members in classes(table.rows, table.columns):
        block = {
            i: {j: table.entry(i, j) for j in {i, *table.rows[i]} if j in members} for i in members
        }
        ring, poly = characteristic(block, x)
        for factor, power in factored(poly)[1]:
            if (part := ring.expr(factor)).has(x):
                found[part] = found.get(part, 0) + int(power)
    work.assume(table.facts)
    whole = product(part**power for part, power in found.items())
    work.add(step(Sentence("The eigenvalues are the roots of {}.", whole)))
    return x, found


def _coefficients(factor: Expr, x: Symbol) -> list[Expr]:
    ring = Ring([factor])
    return [ring.expr(c) for c in coefficients(ring, ring.quotient(factor)[0], x)]


def _quadratic(factor: Expr, x: Symbol, facts: Facts) -> tuple[Expr, Expr]:
    """The roots are ``middle ± sqrt(square)``."""
    c, b, a = _coefficients(factor, x)
    return tidy(-b / (2 * a), facts), cancelled((b**2 - 4 * a * c) / (4 * a**2))


def _radical(square: Expr, facts: Facts) -> Expr:
    outside, inside = square_free(square)
    outside = outside * sign if (sign := facts.sign(outside)) else Abs(outside)
    root = (
        S.ImaginaryUnit * sqrt(tidy(-inside, facts))
        if facts.is_nonnegative(-inside)
        else sqrt(tidy(inside, facts))
    )
    return product([tidy(outside, facts), root])


def _roots(factor: Expr, x: Symbol, facts: Facts) -> list[Expr]:
    numbers = _coefficients(factor, x)
    if len(numbers) == 2:
        return [tidy(-numbers[0] / numbers[1], facts)]
    if len(numbers) == 3:
        middle, square = _quadratic(factor, x, facts)
        return [middle + side * _radical(square, facts) for side in (1, -1)]
    degree = len(numbers) - 1
    # With the mean root as the origin and one symbol as the unit, much is a polynomial in numbers.
    middle = cancelled(-numbers[-2] / (degree * numbers[-1]))
    centered = cancelled(factor.xreplace({x: x + middle})).as_numer_denom()[0]
    if (
        degree <= _HIGHEST_EXACT_DEGREE
        and len(found := roots(centered, x, cubics=False, quartics=False)) == degree
    ):
        return [middle + root for root in found]
    if (found_in_numbers := _in_units(factor, x)) is not None:
        unit, scaled = found_in_numbers
        return [unit * CRootOf(scaled, x, k) for k in range(degree)]
    raise NoClosedFormError(
        f"Some eigenvalues are the roots of {text(factor)}, and have no simple form. Give the "
        "parameters values."
    )


def _in_units(factor: Expr, x: Symbol) -> tuple[Expr, Expr] | None:
    """A symbol that only scales the roots, and the polynomial in numbers that is left."""
    *_, leading = numbers = _coefficients(factor, x)
    for unit in (S.One, *sorted(factor.free_symbols - {x}, key=str)):
        scaled = cancelled(factor.xreplace({x: x * unit}) / unit ** (len(numbers) - 1) / leading)
        if all(c.is_Rational for c in _coefficients(scaled, x)):
            return unit, scaled
    return None


def eigenvalues(work: Work, table: Table) -> dict[Expr, int]:
    x, factors = _factors(work, table)
    found = {root: power for f, power in factors.items() for root in _roots(f, x, table.facts)}
    work.add(lambda: step(Sentence("They are {}.", joined(found))))
    return found


def relaxation_time(work: Work, table: Table) -> Expr:
    """One over the gap between the stationary eigenvalue and the others."""
    x, factors = _factors(work, table)
    facts = table.facts
    moving = [f for f in factors if cancelled(f.xreplace({x: S(int(table.discrete))})) != 0]
    gaps = [gap for f in moving for gap in _gaps(f, x, facts, table.discrete)]
    kept: list[Expr] = []
    for gap in gaps:
        if not any(_is_at_most(other, gap, facts) for other in kept):
            kept = [*(other for other in kept if not _is_at_most(gap, other, facts)), gap]
    gap = Min(*kept) if kept else S.One if table.discrete else S.Infinity
    result = S.Infinity if gap == 0 else 1 / gap
    name = table.states.setting.unused("tau", "T")
    work.known[name] = result
    words = "Apart from 0, the largest real part is {}. Hence"
    if table.discrete:
        words = "Apart from the eigenvalue 1, the largest modulus is {}. Hence"
    work.add(step(Sentence(words, int(table.discrete) - gap), equal(name, result)))
    return result


def _is_at_most(a: Expr, b: Expr, facts: Facts) -> bool:
    if a != 0 and b != 0 and (ratio := (a / b).evalf(DIGITS)).is_number:
        return bool(ratio <= 1)
    return a == 0 or facts.is_nonnegative(
        (b - a).xreplace({x: Rational(x) for x in (b - a).atoms(Float)})
    )


def _gaps(factor: Expr, x: Symbol, facts: Facts, discrete: bool) -> Iterator[Expr]:
    numbers = _coefficients(factor, x)
    if len(numbers) == 3:
        middle, square = _quadratic(factor, x, facts)
        spread = sqrt(Max(tidy(square, facts), 0))
        if facts.sign(square) or facts.is_nonnegative(-square):
            spread = _radical(square, facts) if facts.sign(square) > 0 else S.Zero
        if not discrete:
            yield -middle - spread
            return
        if not facts.is_nonnegative(square):
            circle = power_of(tidy(middle**2 - square, facts), S.Half, facts)
            yield 1 - (circle if spread == 0 else sqrt(Abs(tidy(middle**2 - square, facts))))
        if spread != 0:
            yield 1 - decided(Abs(middle), facts) - spread
    elif len(numbers) > 3 and all(c.is_number for c in numbers):
        yield _numeric_gap(numbers, discrete)
    elif len(numbers) > 3 and not discrete and (scaled := _in_units(factor, x)):
        yield scaled[0] * _numeric_gap(_coefficients(scaled[1], x), discrete)
    else:
        for root in _roots(factor, x, facts):
            real = len(numbers) == 2 or root.is_real
            yield 1 - decided(Abs(root), facts) if discrete else -(root if real else re(root))


def _numeric_gap(numbers: list[Expr], discrete: bool) -> Expr:
    mp = mpmath.mp.clone()
    mp.dps = 6 * DIGITS
    gap = min(1 - abs(root) if discrete else -root.real for root in numeric_roots(numbers, mp))
    return S.Zero if discrete and gap < mp.mpf(10) ** (-5 * DIGITS) else Float(str(gap), DIGITS)
