"""What is known about the symbols, and what follows from it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from sympy import (
    Abs,
    Add,
    And,
    Eq,
    Expr,
    Ge,
    Gt,
    Integral,
    Le,
    Lt,
    Max,
    Min,
    Ne,
    Not,
    Or,
    Product,
    RisingFactorial,
    S,
    Sum,
    Symbol,
    binomial,
    ceiling,
    default_sort_key,
    exp,
    factorial,
    floor,
    hyper,
    log,
)
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean, to_nnf

from symq.algebra.linear import contradictory, inequality
from symq.algebra.positivity import Constraint, provable
from symq.algebra.ring import Ring, cancelled, factors

_Bound = tuple[Expr, bool]  # expr >= 0, or expr > 0 when the flag is set


class Undecided(Exception):
    """The computation depends on `condition`, which the facts leave open. See `cases`."""

    def __init__(self, condition: Boolean) -> None:
        super().__init__(condition)
        self.condition = condition


@dataclass(frozen=True)
class Facts:
    """Conditions that are taken to hold. Every answer of True or False is a proof.

    A symbol without assumptions, and the value of an undefined function, count as positive,
    except for the `variables`: those are integers, bounded by the conditions alone.
    """

    conditions: tuple[Boolean, ...] = ()
    integers: frozenset[Symbol] = frozenset()
    variables: frozenset[Symbol] = frozenset()

    def given(self, *conditions: Boolean) -> "Facts":
        """These facts and the conditions."""
        parts = (part for condition in conditions for part in And.make_args(condition))
        merged = dict.fromkeys((*self.conditions, *(p for p in parts if p is not S.true)))
        return replace(self, conditions=tuple(merged))

    def joined(self, other: "Facts") -> "Facts":
        """What both sets of facts know."""
        merged = Facts(
            self.conditions, self.integers | other.integers, self.variables | other.variables
        )
        return merged.given(*other.conditions)

    def counting(self, symbols: Iterable[Symbol]) -> "Facts":
        """These facts, with the symbols taken to be integers."""
        return replace(self, integers=self.integers | set(symbols))

    def ranging(
        self, variable: Symbol, low: Expr = -S.Infinity, high: Expr = S.Infinity
    ) -> "Facts":
        """These facts and an integer variable between two bounds, ends included."""
        widened = replace(self, variables=self.variables | {variable})
        return widened.given(between(low, variable, high))

    def is_integer(self, expr: Expr) -> bool:
        """Whether `expr` is known to be an integer."""
        if expr.is_Add or expr.is_Mul or isinstance(expr, Min | Max):
            return all(map(self.is_integer, expr.args))
        if expr.is_Pow and expr.exp.is_Integer and expr.exp > 0:
            return self.is_integer(expr.base)
        return expr in self.integers or expr in self.variables or bool(expr.is_integer)

    def is_positive(self, expr: Expr) -> bool:
        """Whether ``expr > 0`` follows."""
        return _follows(self, expr, True)

    def is_nonnegative(self, expr: Expr) -> bool:
        """Whether ``expr >= 0`` follows."""
        return _follows(self, expr, False)

    def sign(self, expr: Expr) -> int:
        """1 if `expr` is known to be positive, -1 if negative, and otherwise 0."""
        return 1 if self.is_positive(expr) else -1 if self.is_positive(-expr) else 0

    def decide(self, condition: Boolean) -> bool | None:
        """The truth of `condition`, or None if it does not follow either way."""
        if condition in (S.true, S.false):
            return bool(condition)
        if condition in self.conditions or Not(condition) in self.conditions:
            return condition in self.conditions
        if isinstance(condition, And | Or):
            decisive = isinstance(condition, Or)
            truths = {self.decide(part) for part in condition.args}
            return decisive if decisive in truths else None if None in truths else not decisive
        if isinstance(condition, Eq | Ne):
            equal = self._vanishes(condition.lhs - condition.rhs)
            return equal if equal is None else equal == isinstance(condition, Eq)
        if isinstance(condition, Lt | Le | Gt | Ge):
            gap, strict = _as_bound(condition)
            if _follows(self, gap, strict):
                return True
            return False if _follows(self, -gap, not strict) else None
        plain = to_nnf(condition, simplify=False)
        return None if plain == condition else self.decide(plain)

    def require(self, condition: Boolean) -> bool:
        """The truth of `condition`; raises `Undecided` with a part of it that is open."""
        truth = self.decide(condition)
        if truth is not None:
            return truth
        plain = to_nnf(condition, simplify=False)
        if isinstance(plain, And | Or):
            for part in sorted(plain.args, key=default_sort_key):
                self.require(part)
        if isinstance(plain, Eq | Ne) and self.is_integer(plain.lhs - plain.rhs):
            # Inequalities keep each case an interval.
            self.require(Ge(plain.lhs, plain.rhs))
            self.require(Le(plain.lhs, plain.rhs))
        raise Undecided(plain)

    def impossible(self) -> bool:
        """Whether the conditions are known to contradict each other."""
        return any(
            replace(self, conditions=self.conditions[:i] + self.conditions[i + 1 :]).decide(last)
            is False
            for i, last in enumerate(self.conditions)
        )

    def settle(self, expr: Expr) -> Expr:
        """`expr` with each symbol that an equality fixes replaced by its value."""
        return expr.xreplace(self.solved) if self.solved else expr

    @cached_property
    def solved(self) -> dict[Symbol, Expr]:
        """The equalities among the conditions, each solved for a symbol if it is linear in one."""
        values: dict[Symbol, Expr] = {}
        for equality in (c for c in self.conditions if isinstance(c, Eq)):
            gap = (equality.lhs - equality.rhs).xreplace(values)
            if gap.has(Sum, S.Infinity):
                continue
            for x in sorted(gap.free_symbols, key=lambda x: (self.is_integer(x), str(x))):
                slope = gap.diff(x) if gap.is_polynomial(x) else x
                if not slope.has(x) and replace(self, conditions=()).sign(slope):
                    value = cancelled(x - gap / slope)
                    values = {k: v.xreplace({x: value}) for k, v in values.items()} | {x: value}
                    break
        return values

    @cached_property
    def bounds(self) -> tuple[_Bound, ...]:
        """The inequalities among the conditions, after `settle`."""
        found: list[_Bound] = []
        unequal = [x for x in self.conditions if isinstance(x, Ne)]
        for condition in self.conditions:
            if isinstance(condition, Or):
                condition = _weak_form(condition)
            if isinstance(condition, Lt | Le | Gt | Ge) and not condition.has(S.Infinity):
                gap, strict = _as_bound(condition)
                strict = strict or any(_is_multiple(gap, x.lhs - x.rhs) for x in unequal)
                found.extend((part, strict) for part in _linear_parts(self.settle(gap)))
        for symbol, value in self.solved.items():
            found.extend((value, strict) for gap, strict in _own_bounds(self, symbol))
        return tuple(found)

    def _vanishes(self, gap: Expr) -> bool | None:
        offset, rest = gap.as_coeff_Add()
        if self.sign(gap) or (offset.is_Rational and offset.q > 1 and self.is_integer(rest)):
            return False
        if self.is_nonnegative(gap) and self.is_nonnegative(-gap):
            return True
        if gap.has(S.Infinity, S.NegativeInfinity):
            return None
        for other in (c for c in self.conditions if isinstance(c, Ne)):
            unequal = self.settle(other.lhs - other.rhs)
            if unequal != 0 and self.sign(cancelled(self.settle(gap) / unequal)):
                return False
        return None


def between(low: Expr, x: Expr, high: Expr) -> Boolean:
    """``low <= x <= high``, kept even where the assumptions on `x` make it obvious."""
    return And(
        S.true if low is S.NegativeInfinity else Le(low, x, evaluate=False),
        S.true if high is S.Infinity else Le(x, high, evaluate=False),
    )


def _as_bound(condition: Boolean) -> _Bound:
    return condition.gts - condition.lts, isinstance(condition, Lt | Gt)


def _is_multiple(a: Expr, b: Expr) -> bool:
    alike = a.free_symbols == b.free_symbols and b != 0 and not b.has(S.Infinity)
    return alike and bool(cancelled(a / b).is_Rational)


def _weak_form(choice: Or) -> Boolean:
    """``x < y`` or ``(x = y and more)`` at least says ``x <= y``."""
    for first, second in (choice.args, choice.args[::-1]) if len(choice.args) == 2 else ():
        equalities = (part for part in And.make_args(second) if isinstance(part, Eq))
        if isinstance(first, Lt | Gt) and any({*e.args} == {*first.args} for e in equalities):
            return Le(first.lts, first.gts, evaluate=False)
    return choice


def _linear_parts(gap: Expr) -> Iterator[Expr]:
    """``Min(a, b) - x >= 0`` holds just when both ``a - x >= 0`` and ``b - x >= 0`` do."""
    for term in Add.make_args(gap):
        number, rest = term.as_coeff_Mul()
        if isinstance(rest, Min if number > 0 else Max):
            for choice in rest.args:
                yield from _linear_parts(gap - term + number * choice)
            return
    yield gap


@lru_cache(maxsize=16384)
def _follows(facts: Facts, expr: Expr, strict: bool) -> bool:
    expr = facts.settle(expr)
    if expr.has(S.NaN, S.ComplexInfinity):
        return False
    if expr.is_Add and S.Infinity in expr.args and not expr.has(Sum, Product, Integral):
        return True  # symbols stand for finite numbers, whatever SymPy assumes of them
    if expr.is_number or expr.has(S.Infinity, S.NegativeInfinity):
        return bool(expr.is_extended_positive if strict else expr.is_extended_nonnegative)
    if expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        parts = [f.as_base_exp() if f.is_Pow and f.exp.is_Integer else (f, 1) for f in _split(expr)]
        if _product_follows(facts, parts, strict):
            return True
    if _follows_linearly(facts, expr, strict):
        return True
    extremes = [e for e in expr.atoms(Min, Max) if not expr.has(Sum, Product)]
    if extremes:
        extreme = min(extremes, key=default_sort_key)
        order = Le if isinstance(extreme, Min) else Ge
        for choice in extreme.args:
            wins = And(*(order(choice, other) for other in extreme.args))
            if facts.decide(wins) is not False and not _follows(
                facts.given(wins), expr.xreplace({extreme: choice}), strict
            ):
                return False
        return True
    number, parts = factors(expr)
    if number == 0:
        return not strict
    if len(parts) == 1 and parts[0][1] == 1:
        part = parts[0][0] if number > 0 else -parts[0][0]
        return _follows_linearly(facts, part, strict) or _follows_in_ring(facts, part, strict)
    return _product_follows(facts, [(number, 1), *parts], strict)


def _split(expr: Expr) -> tuple[Expr, ...]:
    return tuple(expr.args) if expr.is_Mul else (expr,)


def _product_follows(facts: Facts, parts: list[tuple[Expr, int]], strict: bool) -> bool:
    sign = 1
    for base, power in parts:
        nonzero = strict and power > 0  # a denominator is nonzero wherever the whole is defined
        if power % 2 == 0 and (not nonzero or facts.decide(Ne(base, 0))):
            continue
        if _follows(facts, base, nonzero):
            continue
        if not (base.is_Add or base.is_Atom or base.is_Function) or (
            not (
                _follows(facts, -base, nonzero) if base.is_Add else _negative(facts, base, nonzero)
            )
        ):
            return False
        sign *= (-1) ** (power % 2)
    return sign > 0


def _negative(facts: Facts, atom: Expr, strict: bool) -> bool:
    return bool(atom.is_negative) or _follows_linearly(facts, -atom, strict)


def _follows_linearly(facts: Facts, expr: Expr, strict: bool) -> bool:
    rows = [inequality(-expr, not strict), *(inequality(*bound) for bound in facts.bounds)]
    # Atoms met only in the conditions are bounded without the conditions, or this would not end.
    bare = replace(facts, conditions=())
    own = {term for term, _ in rows[0].terms}
    for term in {term for row in rows for term, _ in row.terms}:
        rows.extend(inequality(*b) for b in _own_bounds(facts if term in own else bare, term))
    return contradictory(rows, facts.is_integer)


def _follows_in_ring(facts: Facts, expr: Expr, strict: bool) -> bool:
    bounds = _connected(expr, facts.bounds)
    if all(inequality(e, False).terms and _is_linear(e) for e, _ in [(expr, strict), *bounds]):
        return False
    for atom in Ring([expr]).generators:
        bounds.extend(_own_bounds(facts, atom))
    # Between integers x > y says x >= y + 1.
    bounds = [(e - 1, False) if s and facts.is_integer(e) else (e, s) for e, s in bounds]
    ring = Ring([expr, *(gap for gap, _ in bounds)])
    bare = replace(facts, conditions=())
    signs = []
    for atom in ring.generators:
        own = {s for e, s in _own_bounds(facts if expr.has(atom) else bare, atom) if e == atom}
        signs.append(max(own, default=None))

    def cleared(gap: Expr, strictly: bool) -> Constraint:
        top, bottom = ring.quotient(gap)
        return Constraint(top * bottom, strictly)

    return provable(cleared(expr, strict), [cleared(*bound) for bound in bounds], tuple(signs))


def _is_linear(expr: Expr) -> bool:
    return all(term.is_Symbol for term, _ in inequality(expr, False).terms)


def _connected(expr: Expr, bounds: Iterable[_Bound]) -> list[_Bound]:
    """The bounds that share symbols with `expr`, directly or through each other."""
    symbols, found, rest = set(expr.free_symbols), [], list(bounds)
    while near := [bound for bound in rest if bound[0].free_symbols & symbols]:
        found += near
        rest = [bound for bound in rest if bound not in near]
        symbols.update(*(gap.free_symbols for gap, _ in near))
    return found


@lru_cache(maxsize=8192)
def _own_bounds(facts: Facts, term: Expr) -> tuple[_Bound, ...]:
    """The bounds that a monomial, a symbol or a function's value obeys by its nature."""
    positive, nonnegative = ((term, True),), ((term, False),)
    if term.is_Symbol:
        unassumed = term.is_real is None and term not in facts.variables
        if term.is_positive or unassumed:
            return positive
        if term.is_nonnegative:
            return nonnegative
        return ((-term, bool(term.is_negative)),) if term.is_nonpositive else ()
    if term.is_number:
        close = floor(term.evalf(30) * 10**20) / 10**20 if term.is_real else None
        if close is None:
            return ()
        tight = ((term - close + S(1) / 10**20, True), (close + S(2) / 10**20 - term, True))
        return tight + (positive if close > 0 else ())
    if term.is_Mul or (term.is_Pow and term.exp.is_Integer):
        bare = [f.base if f.is_Pow and f.exp.is_Integer else f for f in _split(term)]
        own = [{s for e, s in _own_bounds(facts, f) if e == f} for f in bare]
        return ((term, all(True in s for s in own)),) if all(own) else ()
    if term.is_Pow or isinstance(term, exp):
        return _power_bounds(facts, term)
    if isinstance(term, Min | Max):
        side = 1 if isinstance(term, Max) else -1
        some = any if isinstance(term, Max) else all
        signs = tuple(
            (term, s) for s in (False, True) if some(_follows(facts, a, s) for a in term.args)
        )
        return signs + tuple((side * (term - choice), False) for choice in term.args)
    if isinstance(term, floor | ceiling):
        gap = (term.args[0] - term) * (1 if isinstance(term, floor) else -1)
        return ((gap, False), (1 - gap, True))
    if isinstance(term, Sum | Product):
        inner = facts
        for index, low, high in reversed(term.limits):
            inner = inner.ranging(index, low, high)
        filled = isinstance(term, Product) or all(
            facts.is_nonnegative(high - low) for _, low, high in term.limits
        )
        if filled and inner.is_positive(term.function):
            return positive
        return nonnegative if inner.is_nonnegative(term.function) else ()
    if isinstance(term, log):
        side = facts.sign(term.args[0] - 1)
        return ((side * term, True),) if side else ()
    if isinstance(term, Abs):
        return nonnegative
    if isinstance(term, AppliedUndef) or term.is_positive:
        return positive
    if isinstance(term, factorial | binomial | RisingFactorial | hyper):
        return positive if all(map(facts.is_positive, _gamma_arguments(term))) else ()
    return nonnegative if term.is_nonnegative else ()


def _gamma_arguments(term: Expr) -> list[Expr]:
    """Quantities whose being positive makes `term` positive."""
    if isinstance(term, hyper):
        return [*term.ap, *term.bq, term.argument]
    if isinstance(term, RisingFactorial):
        return [term.args[0], term.args[1] + 1]
    if isinstance(term, binomial):
        return [term.args[1] + 1, term.args[0] - term.args[1] + 1]
    return [term.args[0] + 1]


def _power_bounds(facts: Facts, term: Expr) -> tuple[_Bound, ...]:
    base, exponent = term.base, term.exp
    if not facts.is_positive(base):
        return ((term, False),) if facts.is_nonnegative(base) else ()
    bounds: tuple[_Bound, ...] = ((term, True),)
    if side := facts.sign(base - 1):
        for direction in (1, -1):
            if facts.is_nonnegative(direction * exponent):
                bounds += ((side * direction * (term - 1), facts.sign(exponent) != 0),)
    return bounds
