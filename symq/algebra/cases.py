"""Case distinctions: run a computation once for each way that its open conditions can fall."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, TypeVar

from sympy import (
    Abs,
    And,
    Basic,
    Eq,
    Expr,
    Ge,
    Heaviside,
    Integral,
    KroneckerDelta,
    Le,
    Lt,
    Max,
    Min,
    Ne,
    Not,
    Piecewise,
    Product,
    S,
    Sum,
    Symbol,
    ceiling,
    floor,
)
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts, Undecided
from symq.algebra.ring import cancelled
from symq.errors import NoClosedFormError, TooLargeError

T = TypeVar("T")
U = TypeVar("U")
T_co = TypeVar("T_co", covariant=True)

MOST_CASES = 400
BRANCHING = (Min, Max, Piecewise, Abs, Heaviside, KroneckerDelta)


@dataclass(frozen=True)
class Case(Generic[T_co]):
    """A value that holds under `facts`, which include `conditions`.

    In a list of cases, the `tests` alone tell each case from the later ones.
    """

    facts: Facts
    value: T_co
    conditions: tuple[Boolean, ...] = ()
    tests: tuple[Boolean, ...] = ()

    def then(self, compute: Callable[[Facts, T_co], U]) -> "list[Case[U]]":
        """Go on from this case, splitting it further where `compute` needs to."""
        return [
            Case(c.facts, c.value, self.conditions + c.conditions, self.tests + c.tests)
            for c in cases(lambda facts: compute(facts, self.value), self.facts)
        ]

    def giving(self, value: U) -> "Case[U]":
        """The same case with another value."""
        return Case(self.facts, value, self.conditions, self.tests)


def cases(compute: Callable[[Facts], T], facts: Facts) -> list[Case[T]]:
    """The results of `compute`, which is run again on each side of whatever it finds undecided."""
    found: list[Case[T]] = []
    pending: list[tuple[tuple[Boolean, ...], tuple[Boolean, ...]]] = [((), ())]
    while pending:
        conditions, tests = pending.pop()
        known = facts.given(*conditions)
        try:
            found.append(Case(known, compute(known), conditions, tests))
        except Undecided as undecided:
            test = undecided.condition
            test = Not(test) if isinstance(test, Ne) else test
            pending += [((*conditions, Not(test)), tests), ((*conditions, test), (*tests, test))]
        if len(found) + len(pending) > MOST_CASES:
            raise TooLargeError(
                f"The model splits into more than {MOST_CASES} cases, which is the limit. Say how "
                "its parameters are ordered with assuming=, or give some of them values."
            )
    return found


def piecewise(found: Iterable[Case[Expr]]) -> Expr:
    """One expression for all the cases. A special case that the next one covers is left out."""
    *earlier, last = found
    branches = [(last.value, S.true)]
    for case in reversed(earlier):
        covered = case.value in (branches[-1][0], case.facts.settle(branches[-1][0]))
        if len(branches) > 1 or not covered:
            branches.append((case.value, And(*case.tests)))
    return Piecewise(*reversed(branches))


def resolved(expr: Expr, facts: Facts, *, ties_below: bool = False) -> Expr:
    """`expr` without Min, Max, Piecewise and the like. Raises `Undecided` where it must.

    ``Min(n, c)`` splits into ``n < c`` and ``n >= c``; with `ties_below`, into ``n <= c`` and
    ``n > c``.
    """
    if not expr.has(*BRANCHING) or isinstance(expr, Sum | Product | Integral):
        return expr

    def inner(part: Basic) -> Expr:
        return resolved(part, facts, ties_below=ties_below)

    if isinstance(expr, Piecewise):
        for value, condition in expr.args:
            if facts.require(inner(condition)):
                return inner(value)
        return S.NaN
    args = [inner(arg) for arg in expr.args]
    if isinstance(expr, Heaviside):
        x, at_zero = args
        return S.Zero if facts.require(x < 0) else S.One if facts.require(x > 0) else at_zero
    if isinstance(expr, KroneckerDelta):
        return S(int(facts.require(Eq(*args[:2]))))
    if isinstance(expr, Abs):
        args.append(-args[0])
    elif not isinstance(expr, Min | Max):
        return expr.func(*args)
    best, *others = args
    for other in others:
        smaller, larger = _ordered(best, other, facts, ties_below)
        best = smaller if isinstance(expr, Min) else larger
    return best


def _ordered(a: Expr, b: Expr, facts: Facts, ties_below: bool) -> tuple[Expr, Expr]:
    moving = (a - b).free_symbols & facts.variables
    if moving and facts.sign((a - b).diff(min(moving, key=str))) < 0:
        a, b = b, a
    if facts.is_nonnegative(a - b):
        return b, a
    if facts.is_nonnegative(b - a) or facts.require((Le if ties_below else Lt)(a, b)):
        return a, b
    return b, a


def decided(expr: Expr, facts: Facts) -> Expr:
    """`expr` without the branches that the facts rule out; open ones stay."""
    if not expr.has(*BRANCHING) or isinstance(expr, Sum | Product | Integral):
        return expr
    if isinstance(expr, Piecewise):
        branches = []
        for value, condition in expr.args:
            parts = [p for p in And.make_args(decided(condition, facts)) if not facts.decide(p)]
            if facts.decide(And(*parts)) is not False:
                branches.append((decided(value, facts.given(*parts)), And(*parts)))
                facts = facts.given(Not(And(*parts)))
                if not parts:
                    break
        return Piecewise(*branches) if branches else S.NaN
    expr = expr.func(*(decided(arg, facts) for arg in expr.args))
    try:
        return resolved(expr, facts) if isinstance(expr, BRANCHING) else expr
    except Undecided:
        return expr


@dataclass(frozen=True)
class Piece(Generic[T]):
    """A value that holds on a range of integers, ends included. The range may be just empty."""

    low: Expr
    high: Expr
    value: T


def pieces(
    compute: Callable[[Facts], T], n: Symbol, low: Expr, high: Expr, facts: Facts
) -> list[Piece[T]]:
    """Cut ``low <= n <= high`` into ranges on each of which `compute` finds nothing undecided."""
    if facts.is_positive(low - high):
        return []
    try:
        return [Piece(low, high, compute(facts.ranging(n, low, high)))]
    except Undecided as undecided:
        if not undecided.condition.has(n):
            raise
        last, below = _threshold(undecided.condition, n, facts.ranging(n))
    facts.require(Ge(last + 1, low))
    facts.require(Le(last, high))
    # A rounded threshold does not show which side of the condition it is on.
    sides = (below, Not(below)) if last.has(floor, ceiling) else ()
    left, right = (facts.ranging(n).given(side) for side in sides) if sides else (facts, facts)
    return pieces(compute, n, low, last, left) + pieces(compute, n, last + 1, high, right)


def _is_linear(condition: Relational, n: Symbol) -> bool:
    gap = condition.lhs - condition.rhs
    return bool(gap.is_polynomial(n)) and not gap.diff(n).has(n)


def _threshold(condition: Boolean, n: Symbol, facts: Facts) -> tuple[Expr, Boolean]:
    """The last `n` before `condition` changes, and what holds up to there."""
    if isinstance(condition, Relational) and not isinstance(condition, Eq | Ne):
        gap = condition.gts - condition.lts
        if _is_linear(condition, n) and (direction := facts.sign(gap.diff(n))):
            root = cancelled(n - gap / gap.diff(n))
            below = Not(condition) if direction > 0 else condition
            whole = facts.is_integer(root)
            if isinstance(below, Le | Ge):
                return (root if whole else floor(root)), below
            return (root if whole else ceiling(root)) - 1, below
    raise NoClosedFormError(
        f"The condition {condition} is not a threshold on {n}, so the states do not fall into "
        "ranges with one formula each. A finite range with numeric ends is solved state by state."
    )
