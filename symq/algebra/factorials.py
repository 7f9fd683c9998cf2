"""Factorials and binomial coefficients: a form to compute in, and a form to show."""

from collections import Counter
from itertools import combinations

from sympy import Expr, Integer, Mul, Product, Sum, binomial, default_sort_key, factorial

from symq.algebra.ring import cancelled

# Factorials further apart than this stay unrelated, or they would multiply out.
_WIDEST_SHIFT = 12


def aligned(expr: Expr) -> Expr:
    """Write binomials as factorials, and those of x, x - 1, ... through the largest.

    Through the largest, because ``1/(x - 1)! = x/x!`` holds at ``x = 0`` too.
    """
    if not expr.has(binomial, factorial):
        return expr
    closed = {node: node for node in expr.atoms(Sum, Product)}
    expr = expr.xreplace(closed | {b: _as_factorials(b) for b in expr.atoms(binomial)})
    families: dict[Expr, list[Expr]] = {}
    for node in _outer(expr):
        shift, rest = node.args[0].as_coeff_Add()
        families.setdefault(rest + shift % 1, []).append(node.args[0])
    lowered = {}
    for family in families.values():
        top = max(family, key=lambda x: x.as_coeff_Add()[0])
        for x in family:
            if 0 < top - x <= _WIDEST_SHIFT:
                lowered[factorial(x)] = factorial(top) / Mul(*(top - i for i in range(top - x)))
    return expr.xreplace(closed | lowered)


def _outer(expr: Expr) -> set[Expr]:
    if isinstance(expr, factorial):
        return {expr}
    if expr.is_Add or expr.is_Mul or expr.is_Pow:
        return set().union(*map(_outer, expr.args))
    return set()


def _as_factorials(node: binomial) -> Expr:
    top, bottom = node.args
    if top.is_Integer and not 0 <= top <= _WIDEST_SHIFT:
        return node
    return factorial(top) / (factorial(bottom) * factorial(top - bottom))


def gathered(product: Expr) -> Expr:
    """Take neighboring factors into the factorials of a product, and form binomials."""
    if not any(isinstance(f.as_base_exp()[0], factorial) for f in Mul.make_args(product)):
        return product
    counts: Counter[Expr] = Counter()  # the power of x! for each x
    rest: Counter[Expr] = Counter()
    for factor in Mul.make_args(product):
        base, power = factor.args if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
        if isinstance(base, factorial):
            counts[base.args[0]] += int(power)
        else:
            rest[base] += int(power)
    while _absorb(counts, rest):
        pass
    while _form_binomial(counts, rest):
        pass
    return Mul(*(factorial(x) ** e for x, e in counts.items()), *(x**e for x, e in rest.items()))


def _absorb(counts: Counter[Expr], rest: Counter[Expr]) -> bool:
    """Use ``(x + 1) x! = (x + 1)!`` or ``x!/x = (x - 1)!`` once."""
    for x, power in list(counts.items()):
        side = 1 if power > 0 else -1
        for neighbor, wanted, new in ((x + 1, side, x + 1), (x, -side, x - 1)) if power else ():
            for sign in (1, -1):
                if rest[sign * neighbor] * wanted > 0:
                    rest[sign * neighbor] -= wanted
                    rest[Integer(sign)] += 1
                    counts[x] -= side
                    counts[new] += side
                    return True
    return False


def _form_binomial(counts: Counter[Expr], rest: Counter[Expr]) -> bool:
    """Use ``1/(x! y!) = binomial(x + y, x)/(x + y)!`` once, or its reciprocal."""
    for side in (1, -1):
        below = [x for x, power in counts.items() for _ in range(min(2, -side * power))]
        for x, y in combinations(
            sorted(below, key=lambda x: (len(x.args), default_sort_key(x))), 2
        ):
            total = cancelled(x + y)
            near = [w for w, e in counts.items() if e * side > 0 and w - total in (0, 1)]
            if near or total.is_Integer:
                counts[x] += side
                counts[y] += side
                counts[near[0] if near else total] -= side
                if near and near[0] != total:
                    rest[near[0]] += side
                rest[binomial(total, x)] += side
                return True
    return False
