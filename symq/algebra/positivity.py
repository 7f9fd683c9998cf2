"""Proofs that a polynomial is positive where others are.

A constraint that is linear in a variable is removed by a change of that variable (``p < 1``
becomes ``p = u/(1 + u)`` with ``u > 0``), until all coefficients have one sign.
"""

import random
from collections.abc import Iterator
from itertools import count
from typing import NamedTuple

from flint import fmpq, fmpq_mpoly

from symq.algebra.ring import Poly

_MOST_ATTEMPTS = 80
_MOST_TERMS = 3000
_POINTS, _VALUES = (
    150,
    [fmpq(*x) for x in ((1, 23), (1, 7), (1, 3), (3, 5), (9, 10), (2, 1), (7, 1), (41, 1))],
)
# Multiplying by a power of 1 + (the sum of the variables) can clear negative coefficients (Polya).
_POLYA_POWER = 4


class Constraint(NamedTuple):
    """``poly >= 0``, or ``poly > 0``."""

    poly: Poly
    strict: bool


# For each variable: True if positive, False if merely non-negative, None if of either sign.
Signs = tuple[bool | None, ...]


def provable(goal: Constraint, constraints: list[Constraint], signs: Signs) -> bool:
    """True only if `goal` follows from the constraints and the signs of the variables."""
    if _evident(goal, signs):
        return True
    return not _refuted(goal, constraints, len(signs)) and _search(
        goal, constraints, signs, count()
    )


def _refuted(goal: Constraint, constraints: list[Constraint], size: int) -> bool:
    """Most claims that are tried are false, and a few positive points show that at once."""
    generator = random.Random(0)
    claims = [fmpq_mpoly(x.poly) for x in (goal, *constraints)]
    for _ in range(_POINTS * bool(size)):
        point = generator.choices(_VALUES, k=size)
        if claims[0](*point) < 0 and all(
            x(*point) >= 0 if not c.strict else x(*point) > 0
            for x, c in zip(claims[1:], constraints, strict=True)
        ):
            return True
    return False


def _search(
    goal: Constraint, constraints: list[Constraint], signs: Signs, attempts: Iterator[int]
) -> bool:
    if _evident(goal, signs):
        return True
    if next(attempts) > _MOST_ATTEMPTS or len(goal.poly) > _MOST_TERMS:
        return False
    open_ones = [c for c in constraints if not _evident(c, signs)]
    for constraint in open_ones:
        others = [c for c in open_ones if c is not constraint]
        for change in _changes(goal, constraint, others, signs):
            if _search(*change, attempts):
                return True
    return _evident_after_polya(goal, signs)


def _changes(
    goal: Constraint, constraint: Constraint, others: list[Constraint], signs: Signs
) -> Iterator[tuple[Constraint, list[Constraint], Signs]]:
    """The problem after each change of variable that absorbs `constraint`."""
    poly, one = constraint.poly, constraint.poly.context().constant(1)
    raising, lowering = [], []
    for index, x in enumerate(poly.context().gens()):
        if poly.degrees()[index] != 1 or goal.poly.degrees()[index] < 1:
            continue
        slope = poly.derivative(index)
        offset = poly - slope * x
        sign = signs[index]
        if _evident(Constraint(slope, True), signs):
            kept = [] if sign is None else [Constraint(x - offset, sign)]
            raising.append((index, x - offset, slope, constraint.strict, kept))
        elif _evident(Constraint(-slope, True), signs):
            if sign is None or not constraint.strict:
                kept = [] if sign is None else [Constraint(offset - x, sign)]
                lowering.append((index, offset - x, -slope, constraint.strict, kept))
            if sign is not None and (constraint.strict or not goal.strict):
                # The bound itself is reached only in the limit, which keeps weak inequalities.
                kept = [Constraint(offset, constraint.strict or sign)]
                lowering.append((index, offset * x, -slope * (one + x), sign, kept))
    for index, top, bottom, strict, kept in raising + lowering:
        changed = [
            Constraint(_substituted(c.poly, index, top, bottom), c.strict) for c in (goal, *others)
        ]
        yield changed[0], changed[1:] + kept, (*signs[:index], strict, *signs[index + 1 :])


def _substituted(poly: Poly, index: int, top: Poly, bottom: Poly) -> Poly:
    """`poly` at ``x = top/bottom``, times the power of `bottom` that clears fractions."""
    x, degree = poly.context().gens()[index], int(poly.degrees()[index])
    result = poly * 0
    for power in range(degree + 1):
        poly, coefficient = divmod(poly, x)
        result += coefficient * top**power * bottom ** (degree - power)
    return result


def _evident(claim: Constraint, signs: Signs) -> bool:
    if any(number < 0 for number in claim.poly.coeffs()):
        return False
    positive = False
    for powers in claim.poly.monoms():
        used = [(sign, power) for sign, power in zip(signs, powers, strict=True) if power]
        if any(sign is None and power % 2 for sign, power in used):
            return False
        positive = positive or all(sign for sign, _ in used)
    return positive or not claim.strict


def _evident_after_polya(goal: Constraint, signs: Signs) -> bool:
    context, degrees = goal.poly.context(), goal.poly.degrees()
    used = [index for index, degree in enumerate(degrees) if degree > 0]
    if len(used) > 3 or max(degrees, default=0) < 2 or any(signs[i] is None for i in used):
        return False
    multiplier = sum((context.gens()[index] for index in used), context.constant(1))
    return _evident(Constraint(goal.poly * multiplier**_POLYA_POWER, goal.strict), signs)
