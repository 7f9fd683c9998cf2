"""The values of one expression at many integer points, without building SymPy objects for each."""

import operator
from collections.abc import Callable, Sequence
from functools import cache
from math import prod
from typing import Any

from sympy import Add, And, Basic, Eq, Ge, Gt, Integer, Le, Lt, Max, Min, Mul, Ne, Or, S, Symbol

from symq.algebra.substitution import instantiated

Point = tuple[int, ...]
_FOLDS: dict[type, Any] = {Add: sum, Mul: prod, Min: min, Max: max, And: all, Or: any}
_ORDERS = {Eq: "eq", Ne: "ne", Lt: "lt", Le: "le", Gt: "gt", Ge: "ge"}


def tabulated(expr: Basic, variables: Sequence[Symbol]) -> Callable[[Point], Basic]:
    """`expr` as a function of a point, which holds an integer for each variable."""
    if (plain := _in_integers(expr, list(variables))) is not None:
        return lambda point: S(plain(point))
    used = [(place, x) for place, x in enumerate(variables) if expr.has(x)]

    @cache
    def value(*numbers: int) -> Basic:
        return instantiated(expr, {x: Integer(v) for (_, x), v in zip(used, numbers, strict=True)})

    return lambda point: value(*(point[place] for place, _ in used))


def _in_integers(expr: Basic, variables: list[Symbol]) -> Callable[[Point], Any] | None:
    if expr in variables:
        return operator.itemgetter(variables.index(expr))
    if expr.is_Integer or expr is S.true or expr is S.false:
        constant = int(expr) if expr.is_Integer else bool(expr)
        return lambda point: constant
    parts = [part for arg in expr.args if (part := _in_integers(arg, variables)) is not None]
    if len(parts) < len(expr.args):
        return None
    if fold := _FOLDS.get(type(expr)):
        return lambda point: fold([part(point) for part in parts])
    if type(expr) in _ORDERS:
        order, (left, right) = getattr(operator, _ORDERS[type(expr)]), parts
        return lambda point: order(left(point), right(point))
    return None
