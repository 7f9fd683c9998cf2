"""One `Piecewise` from many cases, without those that another formula covers."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from sympy import And, Eq, Expr, Ge, Gt, Integer, Le, Lt, Or, Piecewise, S, Sum, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece, cases, piecewise
from symq.algebra.conditions import by_signs, positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.ranges import joined_up
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import neat, size

_MOST_MERGED = 60


def in_cases(compute: Callable[[Facts], Expr], facts: Facts) -> Expr:
    return merged(cases(compute, facts))


def merged(found: Sequence[Case[Expr]]) -> Expr:
    """The usual value comes last: an infinite one, or else the one that needs no equality."""
    if len(found) == 1 or len(found) > _MOST_MERGED:
        return piecewise(found)

    def generality(case: Case[Expr]) -> tuple[bool, int, int]:
        pins = len(case.facts.solved)
        return bool(case.value.is_infinite) and not pins, -pins, size(case.value)

    left = sorted((x for x in map(_plainer, found) if not x.facts.impossible()), key=generality)
    if len({x.value for x in left if not x.value.is_infinite}) == 1 or left[-1].value.is_infinite:
        left.sort(key=lambda case: bool(case.value.is_infinite))
    usual, branches = left[-1].value, list[tuple[Expr, list[Boolean]]]()
    special = [x for x in left if not _serves(usual, x)]
    while special:
        case = special.pop()
        needed = list(case.conditions)
        for condition in case.conditions:
            fewer = [x for x in needed if x != condition]
            if all(_serves(case.value, other, *fewer) for other in left):
                needed = fewer
        if not branches or branches[-1][0] != case.value:
            branches.append((case.value, []))
        branches[-1][1].append(And(*needed))
        left = [x for x in left if x is not case and not x.facts.decide(And(*needed))]
        special = [x for x in special if x in left]
    return Piecewise(
        *((x, Or(*by_signs(ways, either=True))) for x, ways in branches), (usual, True)
    )


def _plainer(case: Case[Expr]) -> Case[Expr]:
    """With ``x <= y`` and ``x >= y`` as an equality, and no minus signs in a condition."""
    bare = replace(
        case.facts, conditions=tuple(x for x in case.facts.conditions if x not in case.conditions)
    )

    def plain(test: Boolean) -> Boolean:
        weak = isinstance(test, Le | Ge) and not test.has(Sum)
        if weak and case.facts.is_nonnegative(test.lts - test.gts):
            return Eq(test.lhs, test.rhs)
        if not isinstance(test, Lt | Le | Gt | Ge) or 0 not in test.args or test.has(Sum):
            return test
        return positive_when(test.gts - test.lts, bare, strict=isinstance(test, Lt | Gt))

    conditions = tuple(by_signs(map(plain, case.conditions)))
    exact = bare.given(*(x for x in conditions if isinstance(x, Eq)))
    conditions = tuple(x for x in conditions if isinstance(x, Eq) or not exact.decide(x))
    facts = case.facts.given(*conditions)
    zeros = {x: value for x, value in facts.solved.items() if value == 0}
    value = instantiated(case.value, zeros)
    value = case.value if value == case.value or value.has(*UNDEFINED) else neat(value, facts)
    return replace(case, facts=facts, value=value, conditions=conditions)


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
    early = (
        (instantiated(x.value, {n: x.low}), Eq(n, x.low))
        if x.low == x.high
        else (x.value, n <= x.high)
        for x in first
    )
    return Piecewise(*early, (last.value, True))


def eventually(sequence: Expr, n: Symbol) -> tuple[int, Expr]:
    """The index from which a sequence with a few early exceptions has one formula, and that."""
    if not isinstance(sequence, Piecewise):
        return 0, sequence
    *early, (general, _) = sequence.args
    tests = Or(*(test for _, test in early))
    last = int(max(map(abs, tests.atoms(Integer))))
    return 1 + max(i for i in range(last + 1) if tests.xreplace({n: S(i)})), general
