"""Substitution that respects branches, summation indices and removable singularities."""

from collections.abc import Mapping

from sympy import (
    Add,
    Basic,
    Derivative,
    Dummy,
    Expr,
    Integral,
    Lambda,
    Limit,
    Mul,
    Piecewise,
    Product,
    RootSum,
    S,
    Subs,
    Sum,
    Symbol,
    default_sort_key,
    hyper,
    limit,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symq.algebra.ring import as_quotient
from symq.algebra.roots import root_sum

UNDEFINED = (S.NaN, S.ComplexInfinity)
# A sum or product with numeric limits is written out up to this length, or if it is all numbers.
_SHORT = 24
_LONGEST = 100_000
_HIGHEST_ORDER = 12


def instantiated(expr: Basic, values: Mapping[Basic, Basic]) -> Basic:
    """`expr` with all `values` put in at once. Keys are symbols, or functions with a `Lambda`."""
    if expr in values:
        return values[expr]
    if not expr.args:
        return expr
    if isinstance(expr, Piecewise):
        return _chosen(expr, values)
    if isinstance(expr, Sum | Product | Integral):
        return _over_range(expr, values)
    if isinstance(expr, RootSum):
        (root,), polynomial = expr.fun.variables, expr.poly.as_expr(*expr.fun.variables)
        polynomial, term = (instantiated(x, values) for x in (polynomial, expr.fun.expr))
        return root_sum(polynomial, root, term)
    if isinstance(expr, Derivative | Subs):
        return expr.subs(values, simultaneous=len(values) > 1).doit()
    if isinstance(expr, Lambda):
        free = {key: value for key, value in values.items() if key not in expr.variables}
        return Lambda(expr.variables, instantiated(expr.expr, free))
    args = [instantiated(arg, values) for arg in expr.args]
    if isinstance(expr, AppliedUndef) and expr.func in values:
        return instantiated(values[expr.func].expr, dict(zip(values[expr.func].variables, args)))  # noqa: B905
    if all(new is old for new, old in zip(args, expr.args, strict=True)):
        return expr
    if expr.is_Function and any(arg.has(*UNDEFINED) for arg in args):
        return S.NaN  # or two such values could cancel
    if isinstance(expr, Relational) and any(arg.has(Sum) for arg in args):
        return expr.func(*args, evaluate=False)
    return expr.func(*args)


def _chosen(expr: Piecewise, values: Mapping[Basic, Basic]) -> Expr:
    branches = []
    for value, condition in expr.args:
        condition = instantiated(condition, values)
        if condition is not S.false:
            branches.append((instantiated(value, values), condition))
        if condition is S.true:
            break
    return Piecewise(*branches) if branches else S.NaN


def _over_range(expr: Expr, values: Mapping[Basic, Basic]) -> Expr:
    *inner, (index, *ends) = expr.limits
    term = expr.func(expr.function, *inner) if inner else expr.function
    ends = [instantiated(end, values) for end in ends]
    needed = {k: v for k, v in values.items() if k != index and term.has(k)}
    if any(x.name == index.name for v in (*needed.values(), *ends) for x in v.free_symbols):
        used = {x.name for e in (expr, *needed.values(), *ends) for x in e.atoms(Symbol)}
        name = next(x for x in ("j", "i", "l", "r", "u", f"k{len(used)}") if x not in used)
        needed[index] = index = Symbol(name, **index.assumptions0)
    term = instantiated(term, needed)
    if not isinstance(expr, Integral) and (count := ends[1] - ends[0] + 1).is_Integer:
        numeric = term.free_symbols <= {index} and ends[0].is_Integer
        if count <= (_LONGEST if numeric else _SHORT):
            terms = (instantiated(term, {index: ends[0] + i}) for i in range(count))
            return (Add if isinstance(expr, Sum) else Mul)(*terms)
    return expr.func(term, (index, *ends))


def substituted(expr: Basic, values: Mapping[Basic, Basic]) -> Basic:
    """Like `instantiated`, but takes the limit where the formula is 0/0."""
    result = instantiated(expr, values)
    if not result.has(*UNDEFINED) or expr.has(*UNDEFINED):
        return result
    if not isinstance(expr, Expr) or expr.is_Matrix:
        return expr.func(*(substituted(arg, values) for arg in expr.args))
    # Stand-ins keep the substitutions simultaneous while they are made one by one.
    stand_ins = {x: Dummy(**x.assumptions0) for x in values if x.is_Symbol and expr.has(x)}
    expr = instantiated(expr, {**values, **stand_ins})
    for x in sorted(
        stand_ins,
        key=lambda x: (bool(values[x].is_infinite), not x.is_integer, default_sort_key(x)),
    ):
        expr = _limit(expr, stand_ins[x], values[x])
    return expr


def _limit(expr: Expr, x: Symbol, point: Expr) -> Expr:
    direct = instantiated(expr, {x: point})
    if not direct.has(*UNDEFINED) or expr.has(*UNDEFINED):
        return direct
    if expr.has(Piecewise):
        return _limit_in_branches(expr, x, point)
    if any(node.has(x) for node in expr.atoms(hyper, RootSum, Lambda)):
        return S.NaN
    ring, *parts = as_quotient(expr)
    top, bottom = map(ring.expr, parts)
    for _ in range(0 if point.is_infinite else _HIGHEST_ORDER):
        above, below = (instantiated(part, {x: point}) for part in (top, bottom))
        if above.has(*UNDEFINED) or below.has(*UNDEFINED):
            break
        if not _vanishes(below):
            return above / below
        if not _vanishes(above):
            return S.ComplexInfinity
        top, bottom = top.diff(x), bottom.diff(x)
    # L'Hopital's rule does not reach singularities under a root or a logarithm.
    value = S.NaN if expr.has(Sum, Product) else limit(expr, x, point)
    return S.NaN if value.has(Limit) else value


def _limit_in_branches(expr: Expr, x: Symbol, point: Expr) -> Expr:
    choice = min(expr.atoms(Piecewise), key=default_sort_key)
    branches = [(value, instantiated(test, {x: point})) for value, test in choice.args]
    return Piecewise(
        *(
            (_limit(expr.xreplace({choice: value}), x, point), test)
            for value, test in branches
            if test is not S.false
        )
    )


def _vanishes(expr: Expr) -> bool:
    ring, top, _ = as_quotient(expr)
    return bool(ring.expr(top) == 0)
