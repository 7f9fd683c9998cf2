"""Sets of integer points described by inequalities."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import combinations

from sympy import (
    Add,
    And,
    Basic,
    Dummy,
    Eq,
    Expr,
    Ge,
    Gt,
    Le,
    Lt,
    Max,
    Min,
    Ne,
    Piecewise,
    S,
    Symbol,
)
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import positive_when, sides
from symq.algebra.facts import Facts
from symq.algebra.ring import factors
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import tidy


def thresholds(expr: Basic, variables: Iterable[Symbol]) -> set[Symbol]:
    """The symbols that `expr` compares directly with a variable, as c in ``Min(n, c)``.

    They count things, and so are integers whatever their assumptions say.
    """
    moving = set(variables)
    gaps = [relation.lhs - relation.rhs for relation in expr.atoms(Relational)]
    gaps += [a - b for extreme in expr.atoms(Min, Max) for a, b in combinations(extreme.args, 2)]
    found: set[Symbol] = set()
    for gap in gaps:
        terms = gap.as_coefficients_dict()
        plain = all((x.is_Symbol or x == 1) and number.is_Integer for x, number in terms.items())
        if plain and gap.free_symbols & moving:
            found |= gap.free_symbols - moving
    return found


def _gaps(conditions: Iterable[Boolean], facts: Facts) -> Iterator[Expr | Boolean]:
    """Each inequality between integers as the expression that is at least 0; others as they are."""
    for condition in (part for whole in conditions for part in And.make_args(whole)):
        if isinstance(condition, Lt | Le | Gt | Ge):
            gap = (condition.gts - condition.lts).expand(deep=False)
            if facts.is_integer(gap):
                yield gap - int(isinstance(condition, Lt | Gt))
                continue
        yield condition


def described(
    conditions: Iterable[Boolean], variables: Sequence[Symbol], facts: Facts
) -> tuple[Boolean, dict[Symbol, Expr]]:
    """The conditions in their shortest form, and the variables that they pin to one value."""
    # Stand-ins without a sign keep SymPy from dropping n >= 0 as obvious.
    signless = {x: Dummy(x.name, integer=True) for x in variables}
    facts = replace(facts, variables=facts.variables | set(variables))
    gaps = [
        gap.xreplace(signless) if isinstance(gap, Expr) else gap
        for gap in dict.fromkeys(_gaps(conditions, facts))
    ]
    others = [gap for gap in gaps if not isinstance(gap, Expr)]
    bounds = [gap for gap in gaps if isinstance(gap, Expr)]
    restore = {dummy: x for x, dummy in signless.items()}
    pinned: dict[Symbol, Expr] = {}
    equalities = []
    for gap in sorted(bounds, key=lambda gap: len(gap.free_symbols & restore.keys())):
        gap = gap.xreplace(pinned)
        known = facts.given(*(Ge(bound.xreplace(pinned), 0) for bound in bounds))
        moving = sorted(gap.free_symbols & restore.keys(), key=str)
        if moving and known.is_nonnegative(-gap):
            if len(moving) == 1 and abs(gap.diff(moving[0])) == 1:
                pinned[moving[0]] = moving[0] - gap / gap.diff(moving[0])
            elif -gap not in equalities:
                equalities.append(gap)
    known = facts.given(*(Ge(side * gap, 0) for gap in equalities for side in (1, -1)))
    bounds = list(dict.fromkeys(gap.xreplace(pinned) for gap in bounds))
    for gap in list(bounds):
        if known.given(*(Ge(other, 0) for other in bounds if other != gap)).is_nonnegative(gap):
            bounds.remove(gap)
    values = {restore[x]: value for x, value in pinned.items()}
    parts = [Eq(x, value, evaluate=False) for x, value in values.items()]
    parts += [_equality(gap.xreplace(restore), variables) for gap in equalities]
    parts += [_inequality(gap.xreplace(restore), variables) for gap in bounds]
    parts += [instantiated(other, values) if values else other for other in others]
    return And(*parts), values


def _isolated(gap: Expr, variables: Sequence[Symbol]) -> tuple[Expr, Expr]:
    """``(small, large)`` with ``gap = large - small``, if possible with the variables alone."""
    rest, moving = gap.as_independent(*variables, as_Add=True)
    small, large = sides(moving)
    if moving != 0 and 0 in (small, large):
        return (-rest, large) if small == 0 else (small, rest)
    return sides(gap)


def _equality(gap: Expr, variables: Sequence[Symbol]) -> Boolean:
    small, large = _isolated(gap, variables)
    return Eq(*((small, large) if small.has(*variables) else (large, small)), evaluate=False)


def _inequality(gap: Expr, variables: Sequence[Symbol]) -> Boolean:
    """``n <= K - 1`` reads better as ``n < K``."""
    if gap.as_coeff_Add()[0] == -1 and len(Add.make_args(gap)) > 2:
        return Lt(*_isolated(gap + 1, variables), evaluate=False)
    return Le(*_isolated(gap, variables), evaluate=False)


def bounds_on(x: Symbol, side: int, region: Boolean, facts: Facts) -> list[Expr]:
    """The upper (`side` 1) or lower (`side` -1) bounds that `region` puts on `x`."""
    gaps = (gap for gap in _gaps([region], facts) if isinstance(gap, Expr))
    return [x + side * gap for gap in gaps if gap.is_polynomial(x) and gap.diff(x) == -side]


def positive_throughout(
    expr: Expr, region: Boolean, variables: Sequence[Symbol], facts: Facts, *, strict: bool
) -> Boolean:
    """A condition on the parameters without which `expr` is negative somewhere in the region.

    It is exact for products of factors that are monotonic in each variable, and for others it
    asks less. With `strict` it also rules out the parameters at which `expr` just reaches 0.
    """
    inside = facts.given(region)
    if inside.is_positive(expr) or (not strict and inside.is_nonnegative(expr)):
        return S.true
    number, parts = factors(expr)
    sign, open_parts = number, []
    for part, power in parts:
        if power % 2 and not inside.is_nonnegative(part):
            sign *= -1 if inside.is_nonnegative(-part) else 1
            open_parts += [] if inside.is_nonnegative(-part) else [part]
    if number == 0 or (not open_parts and sign > 0):
        return S.true
    if len(open_parts) == 1:
        return _at_worst(sign * open_parts[0], region, variables, facts, strict)
    if not open_parts:
        return S.false
    # Each factor keeps the sign that it has where the variables are least.
    first = {x: low[0] for x in variables if (low := bounds_on(x, -1, region, facts))}
    signs = [facts.sign(part.xreplace(first)) for part in open_parts]
    if signs.count(0) == 1:
        signs[signs.index(0)] = (1 if sign > 0 else -1) * (-1) ** signs.count(-1)
    if 0 in signs:
        return positive_when(expr, facts, strict=strict) if not expr.has(*variables) else S.true
    each = zip(signs, open_parts, strict=True)
    return And(*(_at_worst(s * part, region, variables, facts, strict) for s, part in each))


def _at_worst(
    expr: Expr, region: Boolean, variables: Sequence[Symbol], facts: Facts, strict: bool
) -> Boolean:
    x = next((x for x in variables if expr.has(x)), None)
    if x is None:
        return S.true if expr == 0 else positive_when(expr, facts, strict=strict)
    inside = facts.given(region)
    step = instantiated(expr, {x: x + 1}) - expr
    side = -1 if inside.is_nonnegative(step) else 1 if inside.is_nonnegative(-step) else 0
    ends = bounds_on(x, side, region, facts) if side else []
    if len(ends) == 1:
        rest = And(*(instantiated(c, {x: ends[0]}) for c in And.make_args(region)))
        return _at_worst(instantiated(expr, {x: ends[0]}), rest, variables, facts, strict)
    unbounded = side == 1 and not ends and not region.has(Eq, Ne)
    falls_for_ever = unbounded and expr.is_polynomial(x) and inside.is_positive(-step)
    return S.false if falls_for_ever else S.true


def sharpened(expr: Expr, variables: Sequence[Symbol], facts: Facts) -> Expr:
    """A `Piecewise` whose conditions say ``k = 0`` where they mean it, with that value put in."""
    if not isinstance(expr, Piecewise):
        return expr
    signs = [Ge(x, 0, evaluate=False) for x in variables if x.is_nonnegative]
    branches = []
    for value, test in expr.args:
        where, pinned = described([*signs, test], variables, facts)
        where = And(*(x.func(*x.args) if x.is_Relational else x for x in And.make_args(where)))
        if not (pinned or where.has(Eq)):
            where = test
        branches.append((tidy(instantiated(value, pinned), facts) if pinned else value, where))
    return Piecewise(*branches[:-1], (expr.args[-1][0], True))
