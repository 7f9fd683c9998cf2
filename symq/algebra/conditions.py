"""Exact conditions on parameters, in their simplest form."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

from sympy import Add, And, Eq, Expr, Ge, Gt, Le, Lt, Mul, Ne, Or, S, Sum, expand_mul
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.ring import factors

_SIGNS = {Lt: {-1}, Le: {-1, 0}, Eq: {0}, Ne: {-1, 1}, Ge: {0, 1}, Gt: {1}}


def positive_when(expr: Expr, facts: Facts, *, strict: bool = True) -> Boolean:
    """The condition ``expr > 0``, or ``>= 0``, without the factors whose sign is known."""
    order = Lt if strict else Le
    truth = facts.decide(order(0, expr, evaluate=False))
    if truth is not None:
        return S(truth)
    number, parts = factors(facts.settle(expr))
    sign, open_parts = (1 if number > 0 else -1), []
    for part, power in parts:
        known = facts.sign(part)
        sign *= (known or 1) ** (power % 2)
        if not known and (power > 0 or power % 2):
            open_parts.append(part ** (2 - power % 2))
    gap = sign * Mul(*open_parts)
    return order(*sides(expand_mul(gap))) if len(open_parts) == 1 else order(0, gap)


def finite_when(expr: Expr, facts: Facts) -> Boolean:
    """That the factors of its denominator which could at most reach 0 stay away from it."""
    below = (side * part for part, power in factors(expr)[1] if power < 0 for side in (1, -1))
    return And(*(positive_when(part, facts) for part in below if facts.is_nonnegative(part)))


def zero_when(expr: Expr, facts: Facts) -> Boolean:
    """The condition ``expr = 0``, without the factors that cannot vanish."""
    number, parts = factors(facts.settle(expr))
    if number == 0:
        return S.true
    roots = (Eq(*_balanced(part)) for part, power in parts if power > 0)
    return Or(*(root for root in roots if facts.decide(root) is not False))


def all_of(conditions: Iterable[Boolean], facts: Facts) -> Boolean:
    """The conjunction, without parts that follow from the others; false if they clash."""
    given = (part for condition in conditions for part in And.make_args(condition))
    parts = list(dict.fromkeys(x.reversed if isinstance(x, Gt | Ge) else x for x in given))
    for part in list(reversed(parts)):
        truth = facts.given(*(other for other in parts if other != part)).decide(part)
        if truth is False:
            return S.false
        if truth:
            parts.remove(part)
    return And(*by_signs(parts))


def by_signs(conditions: Iterable[Boolean], *, either: bool = False) -> list[Boolean]:
    """The conditions, with those on the sign of one quantity joined by and, or by `either` or."""
    groups: dict[Any, list[tuple[Boolean, set[int]]]] = {}
    for condition in conditions:
        gap, signs = condition, set[int]()
        if type(condition) in _SIGNS and not condition.has(S.Infinity, Sum):
            _, gap = (condition.lhs - condition.rhs).expand(deep=False).as_content_primitive()
            side = -1 if gap.could_extract_minus_sign() else 1
            gap, signs = side * gap, {side * x for x in _SIGNS[type(condition)]}
        groups.setdefault(gap, []).append((condition, signs))
    found = []
    for gap, ((first, signs), *others) in groups.items():
        if others and signs:
            signs = (set.union if either else set.intersection)(signs, *(x for _, x in others))
            kind = next((kind for kind in _SIGNS if _SIGNS[kind] == signs), None)
            first = S(bool(signs)) if kind is None else _written(kind, gap)
        found.append(first)
    return found


def _written(kind: Any, gap: Expr) -> Boolean:
    if kind in (Eq, Ne):
        return kind(*_balanced(gap))
    return kind(*sides(gap)[::-1]) if kind in (Lt, Le) else kind(*sides(gap)[::-1]).reversed


def unconditional(facts: Facts) -> Facts:
    """Only what the symbols are, with no conditions on them."""
    return replace(facts, conditions=())


def sides(gap: Expr) -> tuple[Expr, Expr]:
    """``(a, b)`` with ``gap = b - a`` and no minus signs."""
    negative = [term for term in Add.make_args(gap) if term.could_extract_minus_sign()]
    return -Add(*negative), gap - Add(*negative)


def _balanced(gap: Expr) -> tuple[Expr, Expr]:
    right, left = sides(gap)
    return (right, left) if left.is_number else (left, right)
