"""Sums of terms that branch, or that may diverge."""

from collections.abc import Iterable
from math import lcm
from typing import TypeVar

from sympy import Add, Expr, Mod, S, Sum, Symbol, ceiling, floor
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.conditions import all_of
from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.substitution import instantiated
from symq.algebra.sums import split_terms, summed
from symq.algebra.terms import convergence
from symq.algebra.tidy import product
from symq.errors import NoClosedFormError

T = TypeVar("T")
# Up to this many terms, a sum reads better written out.
_WRITTEN_OUT = 3


def unbranched(term: Expr, n: Symbol, low: Expr, high: Expr, facts: Facts) -> list[Piece[Expr]]:
    """The ranges on which `term` has one formula, other than 0."""
    found = pieces(lambda known: resolved(term, known), n, low, high, facts)
    return joined_up(piece for piece in found if piece.value != 0)


def joined_up(found: Iterable[Piece[T]]) -> list[Piece[T]]:
    """The pieces, with neighbors of one value as one piece."""
    result: list[Piece[T]] = []
    for piece in found:
        if result and result[-1].value == piece.value and result[-1].high + 1 == piece.low:
            piece = Piece(result.pop().low, piece.high, piece.value)
        result.append(piece)
    return result


def tails(piece: Piece[Expr], n: Symbol) -> list[tuple[Expr, Expr]]:
    """For each infinite end of `piece`: a term and the n from which it runs upwards."""
    ends = ((1, piece.low, piece.high), (-1, -piece.high, -piece.low))
    return [
        (piece.value.xreplace({n: side * n}), start if start.is_finite is not False else S.Zero)
        for side, start, end in ends
        if end is S.Infinity
    ]


def summable(found: Iterable[Piece[Expr]], n: Symbol, facts: Facts) -> Boolean:
    """The condition for the pieces to have a finite sum."""
    conditions = (
        convergence(polynomial * kernel, n, start, facts)
        for piece in found
        for term, start in tails(piece, n)
        for _, polynomial, kernel in split_terms(term, n)
    )
    return all_of(conditions, facts)


def total(found: Iterable[Piece[Expr]], n: Symbol, facts: Facts, *, generic: bool = False) -> Expr:
    """The sum over pieces whose sum is finite."""
    return Add(*(summed(p.value, n, p.low, p.high, facts, generic=generic) for p in found))


def total_or_infinity(
    found: list[Piece[Expr]], n: Symbol, facts: Facts, *, generic: bool = False
) -> Expr:
    """The sum over the pieces. Raises `Undecided` where parameters decide if it is finite."""
    condition = summable(found, n, facts)
    if condition.has(Sum) or facts.require(condition):
        return total(found, n, facts, generic=generic)
    signs = {
        facts.ranging(n, start + 10**6).sign(term) for p in found for term, start in tails(p, n)
    }
    if signs not in ({1}, {-1}):
        raise NoClosedFormError("This mean does not exist: its series is not absolutely summable.")
    return signs.pop() * S.Infinity


def written(found: Iterable[Piece[Expr]], n: Symbol) -> Expr:
    """The sum over the pieces, not yet worked out."""
    terms = []
    for piece in found:
        count = piece.high - piece.low + 1
        if count.is_Integer and count <= _WRITTEN_OUT:
            terms += [instantiated(piece.value, {n: piece.low + i}) for i in range(count)]
        else:
            terms.append(Sum(piece.value, (n, piece.low, piece.high)))
    return Add(*terms)


def through_sums_of(expr: Expr, model: Expr) -> Expr:
    """`expr` with each sum that is one in `model`, but for a few terms, written through that."""
    changes = {}
    for node, known in ((a, b) for a in expr.atoms(Sum) for b in model.atoms(Sum)):
        (k, low, high), (index, first, last) = node.limits[-1], known.limits[-1]
        before, after = first - low, S.Zero if high == last else high - last
        near = all(gap.is_Integer and -_WRITTEN_OUT <= gap <= 0 for gap in (before, after))
        scale = node.function.xreplace({k: index}) / known.function
        if near and not scale.has(index):
            missing = [first + i for i in range(-before)] + [last - i for i in range(-after)]
            terms = (instantiated(known.function, {index: x}) for x in missing)
            changes[node] = scale * (known - Add(*terms))
    return expr.xreplace(changes)


def kept_as_sums(found: Iterable[Piece[Expr]], n: Symbol, facts: Facts) -> Expr:
    """The total, in which a piece without a closed sum stays the one plain sum that it is."""
    parts = []
    for piece in found:
        value = total([piece], n, facts, generic=True)
        if len(value.atoms(Sum)) > len(piece.value.atoms(Sum)):
            k = fresh_index(piece.low, piece.value, piece.high)
            value = Sum(instantiated(piece.value, {n: k}), (k, piece.low, piece.high))
        parts.append(value)
    return Add(*parts)


def weighted_terms(
    factor: Expr, weights: Piece[Expr], n: Symbol, facts: Facts
) -> list[Piece[Expr]]:
    """The terms of the sum of `factor` times the weights. With ``Mod(n, 2)``, even n and odd."""
    period = lcm(*(int(x.args[1]) for x in factor.atoms(Mod) if x.has(n) and x.args[1].is_Integer))
    found = []
    for rest in range(period):
        moved, low, high = {n: period * n + rest}, weights.low, weights.high
        if period > 1:
            low, high = ceiling((low - rest) / period), floor((high - rest) / period)
        residues = {
            x: x.xreplace({n: S(rest)}) for x in factor.atoms(Mod) if (x.args[0].diff(n)).is_Integer
        }
        for part in unbranched(
            instantiated(instantiated(factor, residues), moved), n, low, high, facts
        ):
            value = product([part.value, instantiated(weights.value, moved)])
            found.append(Piece(part.low, part.high, value))
    return found
