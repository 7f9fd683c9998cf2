"""One `Piecewise` from many cases, without those that another formula covers."""

from collections.abc import Callable, Sequence

from sympy import And, Expr, Piecewise, S
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece, cases, piecewise
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.ranges import joined_up
from symq.algebra.tidy import size

_MOST_MERGED = 60


def in_cases(compute: Callable[[Facts], Expr], facts: Facts) -> Expr:
    return merged(cases(compute, facts))


def merged(found: Sequence[Case[Expr]]) -> Expr:
    if len(found) == 1 or len(found) > _MOST_MERGED:
        return piecewise(found)

    def generality(case: Case[Expr]) -> tuple[int, int]:
        return -len(case.facts.solved), size(case.value)

    left = sorted((x for x in found if not x.facts.impossible()), key=generality)
    usual, branches = left[-1].value, []
    special = [x for x in left if not _serves(usual, x)]
    while special:
        case = special.pop()
        needed = list(case.conditions)
        for condition in case.conditions:
            fewer = [x for x in needed if x != condition]
            if all(_serves(case.value, other, *fewer) for other in left):
                needed = fewer
        branches.append((case.value, And(*needed)))
        left = [x for x in left if x is not case and not x.facts.decide(And(*needed))]
        special = [x for x in special if x in left]
    return Piecewise(*branches, (usual, True))


def _serves(value: Expr, case: Case[Expr], *conditions: Boolean) -> bool:
    """Whether `value` is right in the part of a case where the conditions hold."""
    if value == case.value or case.facts.decide(And(*conditions)) is False:
        return True
    known = case.facts.given(*conditions)
    finite = not (value.is_infinite or case.value.is_infinite)
    return known.impossible() or (finite and is_zero(value - case.value, known))


def as_formula(found: Sequence[Piece[Expr]], n: Expr) -> Expr:
    """Pieces that follow each other, as one formula on their range."""
    *first, last = joined_up(found) or [Piece(n, n, S.Zero)]
    return Piecewise(*((x.value, n <= x.high) for x in first), (last.value, True))
