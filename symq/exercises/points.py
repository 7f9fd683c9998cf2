"""Admissible values of the parameters: small ones first, and some on each side of each branch."""

import random
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations, islice, pairwise

from flint import fmpq
from sympy import (
    Abs,
    Basic,
    Dummy,
    Eq,
    Expr,
    Heaviside,
    KroneckerDelta,
    Lambda,
    Max,
    Min,
    Mod,
    Ne,
    Product,
    Rational,
    S,
    Sum,
    Symbol,
    binomial,
    ceiling,
    default_sort_key,
    floor,
    sign,
)
from sympy.core.function import AppliedUndef
from sympy.core.relational import Relational

from symq.algebra import balls
from symq.algebra.balls import Undefined, Unknown, Value, is_exact
from symq.algebra.evaluator import Evaluator, Point
from symq.algebra.facts import Facts
from symq.notation.names import moment_symbol, split_moment, split_name

_STYLES = ("plain",) * 3 + ("small",) * 5 + ("least",) * 3 + ("wide",) * 6 + ("large",) * 3
_USUALLY_BELOW_ONE = ("p", "q", "rho", "z")
_MOST_REGIONS = 30
_INFINITE = (S.Infinity, S.NegativeInfinity)


@dataclass(frozen=True)
class Border:
    """A formula changes where `gap` changes sign. The signs in `needed` must be tried."""

    gap: Expr
    needed: tuple[int, ...] = (-1, 1)


def borders(formulas: Iterable[Basic]) -> list[Border]:
    found: list[Border] = []
    for formula in formulas:
        ranges = [limit for x in formula.atoms(Sum, Product) for limit in x.limits]
        ends = {index: high for index, _, high in ranges if high.free_symbols}
        for border in _borders_of(formula):
            if border.gap.free_symbols <= formula.free_symbols:
                found.append(border)
            else:
                found.append(Border(border.gap.xreplace(ends), ()))
        found += [Border(high - low, ()) for _, low, high in ranges if low.is_Integer and low > 3]
    usable = (x for x in dict.fromkeys(found) if x.gap.free_symbols)
    return sorted(usable, key=lambda x: (default_sort_key(x.gap), x.needed))


def _borders_of(formula: Basic) -> Iterator[Border]:
    for node in formula.atoms(Relational, KroneckerDelta):
        tie = isinstance(node, Eq | Ne | KroneckerDelta)
        if not any(side in _INFINITE for side in node.args):
            yield Border(node.args[0] - node.args[1], (0,) if tie else (-1, 1))
    for node in formula.atoms(Min, Max):
        yield from (Border(a - b) for a, b in combinations(node.args, 2))
    yield from (Border(node.args[0]) for node in formula.atoms(Abs, Heaviside, sign))
    yield from (Border(node.args[0] - 1, ()) for node in formula.atoms(floor, ceiling))
    yield from (Border(node.args[0] - node.args[1], ()) for node in formula.atoms(binomial, Mod))


class Domain:
    """The values that the `facts` admit for the symbols of some formulas."""

    def __init__(self, formulas: Sequence[Basic], facts: Facts, value: Evaluator) -> None:
        self.facts, self.value = facts, value
        parts = [*formulas]
        parts += [value.definitions[x] for x in _symbols(formulas) & value.definitions.keys()]
        self.conditions: list[Basic] = []
        # Conditions count if they share symbols with the formulas, directly or through each other.
        while near := [
            c
            for c in facts.conditions
            if c not in self.conditions and c.free_symbols & _symbols(parts + self.conditions)
        ]:
            self.conditions += near
        parts += self.conditions
        self.symbols = sorted(_symbols(parts) - value.definitions.keys(), key=default_sort_key)
        self.conditions += _moment_bounds(self.symbols, value.definitions)
        calls = {f.func: len(f.args) for x in parts for f in x.atoms(AppliedUndef)}
        self.functions = sorted(calls.items(), key=str)
        self.least = {x: self._least(x) for x in self.symbols}
        self.random = random.Random(0)
        # Nobody can fit a wrong answer to points that depend on the answer.
        numbers = sorted(abs(x.p) % 10**9 for f in formulas for x in f.atoms(Rational))
        self.seed = str(numbers)

    def _least(self, x: Symbol) -> int | None:
        """1 if `x` is positive, 0 if it may also be 0, and None if it may be negative."""
        bare = Facts(variables=self.facts.variables)
        return 1 if bare.is_positive(x) else 0 if bare.is_nonnegative(x) else None

    def admits(self, point: Point) -> bool:
        for x, least in self.least.items():
            if least is not None and balls.sign(point[x]) < least:
                return False
            if (self.facts.is_integer(x) and point[x].q != 1) or (x.is_negative and point[x] >= 0):
                return False
        return all(self._holds(condition, point) for condition in self.conditions)

    def _holds(self, condition: Basic, point: Point) -> bool:
        try:
            return bool(self.value(condition, point))
        except (Undefined, Unknown):
            return False

    def side(self, gap: Expr, point: Point) -> int | None:
        try:
            return balls.sign(self.value(gap, point))
        except (Undefined, Unknown):
            return None

    def points(self, edges: Sequence[Border] = ()) -> Iterator[Point]:
        """Seeded points, and then their neighbors on and across the `edges`."""
        seen: list[Point] = []
        regions: dict[tuple[int | None, ...], Point] = {}

        def is_new(point: Point) -> bool:
            return bool(
                regions.setdefault(tuple(self.side(x.gap, point) for x in edges), point) is point
            )

        for number, style in enumerate(_STYLES):
            if number == 5 and not seen and any(isinstance(x, Eq) for x in self.conditions):
                return  # the equations have no solution in fractions
            self.random.seed(self.seed + str(number) if style == "wide" else number)
            if (point := self._found(style)) is not None and point not in seen:
                seen.append(point)
                is_new(point)
                yield point
        for number in range(_MOST_REGIONS if edges else 0):
            for start in islice(list(regions.values()), number, number + 1):
                for point in self._across(edges, start):
                    if point not in seen and self.admits(point) and (is_new(point) or number < 2):
                        seen.append(point)
                        yield point

    def small_points(self) -> Iterator[Point]:
        for number in range(100, 160):
            self.random.seed(number)
            if (point := self._found("small", attempts=8)) is not None:
                yield point

    def _across(self, edges: Sequence[Border], start: Point) -> Iterator[Point]:
        for edge in edges:
            for x in self._moving(edge.gap):
                yield from (start | {x: value} for value in self._around(edge.gap, x, start))

    def _moving(self, formula: Basic) -> list[Symbol]:
        used = _symbols([self.value.definitions.get(x, x) for x in formula.free_symbols])
        return [x for x in self.symbols if x in used]

    def _found(self, style: str, attempts: int = 40) -> Point | None:
        for attempt in range(attempts):
            point = {x: self._drawn(x, style) for x in self.symbols}
            point |= {f: self._function(f, arity, point) for f, arity in self.functions}
            for _ in range(2 * len(self.conditions) if attempt >= 12 else 0):
                point = self._repaired(point)
            ties = len({point[x] for x in self.symbols}) < len(self.symbols)
            if not (style == "plain" and ties and attempt < 8) and self.admits(point):
                return point
        return None

    def _repaired(self, point: Point) -> Point:
        """A point nearby where one more condition holds, if there is one."""
        failing = next((c for c in self.conditions if not self._holds(c, point)), None)
        if failing is None:
            return point
        near = list(self._across(borders([failing]), point))
        self.random.shuffle(near)
        near.sort(key=lambda x: max(x[y].height_bits() for y in self.symbols) // 8)
        better = (x for x in near if self._holds(failing, x))
        return next((x for x in near if self.admits(x)), None) or next(better, point)

    def _drawn(self, x: Symbol, style: str) -> Value:
        draw, least = self.random.randint, self.least[x]
        flip = -1 if least is None and (x.is_nonpositive or not draw(0, 2)) else 1
        if self.facts.is_integer(x):
            low, high = {
                "plain": (1, 3),
                "small": (1, 5),
                "least": (0, 2),
                "wide": (0, 12),
                "large": (6, 45),
            }[style]
            return fmpq(flip * max(draw(low, high), least or 0))
        if style == "wide":
            return fmpq(flip * draw(1, 999), draw(1, 999)) * fmpq(10) ** draw(-1, 1)
        if (split_name(x.name) or ("",))[0] in _USUALLY_BELOW_ONE and style != "least":
            return fmpq(flip * draw(1, (bottom := draw(2, 5)) - 1), bottom)
        if style == "plain" and not split_moment(x.name):
            return fmpq(flip * draw(1, 4))
        return fmpq(flip * draw(1, 6), self.random.choice((1, 1, 1, 2, 5)))

    def _function(self, f: Basic, arity: int, point: Point) -> Lambda:
        """A positive function. A transform is that of a gamma law with the mean at the point."""
        xs, k = tuple(Dummy("x") for _ in range(arity)), self.random.randint(1, 4)
        if f.name.endswith("*") and arity == 1:
            mean = point.get(moment_symbol(f.name[:-1], 1), fmpq(1))
            return Lambda(xs, (1 + Rational(int(mean.p), int(mean.q)) * xs[0] / k) ** -k)
        slope = sum(i * x**2 for i, x in enumerate(xs, 1))
        return Lambda(xs, self.random.randint(1, 5) * (1 + 1 / (k + slope)))

    def _around(self, gap: Expr, x: Symbol, point: Point) -> Iterator[Value]:
        """Values of `x` at which the gap vanishes, and on both sides of those."""

        def at(value: Value) -> Value:
            try:
                return self.value(gap, point | {x: value})
            except (Undefined, Unknown):
                return None

        for root in _roots(at, point[x], negative=self.least[x] is None):
            if self.facts.is_integer(x):
                yield from (fmpq(root.floor() + step) for step in (0, 1, -1, 2))
                continue
            yield root
            for step in (fmpq(1, 2), fmpq(1, 100), fmpq(1, 10**9)):
                yield from (root + side * step * (abs(root) or 1) for side in (1, -1))


def _roots(f: Callable[[Value], Value], start: Value, *, negative: bool) -> Iterator[Value]:
    """The root of a line in x or in 1/x; else those that bisection finds, exact if simple."""
    a = abs(start) + 1
    changes: list[Callable[[Value], Value]] = [lambda x: x, lambda x: 1 / x]
    for change in changes:
        (u, v), (fu, fv) = (change(a), change(2 * a)), (f(a), f(2 * a))
        if is_exact(fu) and is_exact(fv):
            if fu == fv:
                return
            root = u - fu * (v - u) / (fv - fu)
            if (root != 0 or u == a) and is_exact(rest := f(change(root))) and rest == 0:
                yield change(root)
                return

    def side(x: Value) -> int | None:
        try:
            return None if (value := f(x)) is None else balls.sign(value)
        except (Undefined, Unknown):
            return 0

    grid = [fmpq(10) ** k for k in (-9, -3, -1, 0, 1, 2, 3, 9)] + [fmpq(1, 2), fmpq(3)]
    grid = sorted([*grid, *(-x for x in grid if negative)])
    for (low, below), (high, above) in pairwise((x, side(x)) for x in grid):
        if below == 0:
            yield low
        elif below and above == -below:
            for _ in range(70):
                middle = simplest_between((3 * low + high) / 4, (low + 3 * high) / 4)
                if not (here := side(middle)):
                    break
                low, high = (middle, high) if here == below else (low, middle)
            yield middle


def simplest_between(low: Value, high: Value) -> Value:
    """The fraction with the least denominator in a closed interval."""
    if low.ceil() <= high:
        return fmpq(low.ceil())
    whole = low.floor()
    return whole + 1 / simplest_between(1 / (high - whole), 1 / (low - whole))


def _symbols(formulas: Iterable[Basic]) -> set[Symbol]:
    return {x for formula in formulas for x in formula.free_symbols if x.is_Symbol}


def _moment_bounds(
    symbols: Sequence[Symbol], definitions: Mapping[Symbol, Expr]
) -> Iterator[Basic]:
    """No law has a second moment below its squared mean, and likewise further up."""
    known = {x: x for x in symbols} | {
        x: v for x, v in definitions.items() if v.free_symbols <= set(symbols)
    }
    moments = {found: value for x, value in known.items() if (found := split_moment(x.name))}
    for (name, k), x in moments.items():
        below = [moments.get((name, k - i), 1 if k == i else None) for i in (1, 2)]
        if None not in below:
            yield x * below[1] >= below[0] ** 2  # type: ignore[operator]
