"""The positive solutions of a few small polynomial equations with parameters."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import prod

from sympy import Expr, Gt, Or, S, Symbol, sqrt
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import all_of, zero_when
from symq.algebra.facts import Facts
from symq.algebra.identity import compare, is_zero
from symq.algebra.ring import Poly, Ring, factored
from symq.algebra.roots import coefficients, rationalized
from symq.algebra.tidy import neat, tidy
from symq.errors import NoClosedFormError

_MOST_TERMS, _MOST_STEPS, _READABLE = 400, 400, 12


@dataclass(frozen=True)
class Root:
    """Values that solve the equations under a `condition`. An unknown without one is free."""

    values: dict[Symbol, Expr]
    condition: Boolean


class Elimination:
    """Removes one unknown after another, and drops every factor that cannot vanish.

    Both results raise `NoClosedFormError` where the equations grow too large.
    """

    def __init__(self, equations: Sequence[Expr], unknowns: Sequence[Symbol], facts: Facts) -> None:
        self.ring = Ring([*equations, *unknowns])
        self.unknowns, self.facts = list(unknowns), facts
        self.equations = [self.ring.quotient(x)[0] for x in equations]
        self.steps = 0

    def necessary(self) -> Boolean:
        """A condition on the parameters without which there is no positive solution."""
        ways = (left for _, left in self._branches(self.equations, []))
        # Leaving out an equation weakens a way, which keeps the whole necessary.
        return Or(*(self._condition([x for x in way if len(x) <= _READABLE]) for way in ways))

    def roots(self) -> Iterator[Root]:
        """Solutions, each of which has been put back into the equations."""
        for pivots, left in self._branches(self.equations, []):
            if (condition := self._condition(left)) is S.false:
                continue
            facts = self.facts.given(condition)
            for values in self._back(pivots, {}, facts):
                gaps = (self.ring.expr(poly).xreplace(values) for poly in self.equations)
                if all(is_zero(gap, facts) for gap in gaps):
                    yield Root(values, condition)

    def _condition(self, left: list[Poly]) -> Boolean:
        return all_of((zero_when(self.ring.expr(poly), self.facts) for poly in left), self.facts)

    def _degree(self, poly: Poly, x: Symbol) -> int:
        return int(poly.degrees()[self.ring.generators.index(x)])

    def _is_signed(self, poly: Poly) -> bool:
        return len(poly) <= 40 and self.facts.sign(self.ring.expr(poly)) != 0

    def _branches(
        self, equations: list[Poly], pivots: list[tuple[Symbol, Poly]]
    ) -> Iterator[tuple[list[tuple[Symbol, Poly]], list[Poly]]]:
        self.steps += 1
        if self.steps > _MOST_STEPS or any(len(poly) > _MOST_TERMS for poly in equations):
            raise NoClosedFormError("These equations are too large to be solved.")
        choices = [
            [f for f, _ in factored(poly)[1] if not self._is_signed(f)]
            for poly in equations
            if not poly.is_zero()
        ]
        if not all(choices):
            return
        several = (parts for parts in choices if len(parts) > 1)
        if split := min(several, key=lambda parts: sum(map(len, parts)), default=None):
            rest = [prod(parts[1:], start=parts[0]) for parts in choices if parts is not split]
            for part in split:
                yield from self._branches([part, *rest], pivots)
            return
        left = list({str(part): part for (part,) in choices}.values())
        for known, place in self._solvable(left):
            # A condition on the parameters alone simplifies all the other equations.
            others = [
                p.resultant(known, place) if p.degrees()[place] else p
                for p in left
                if p is not known
            ]
            for later, rest in self._branches(others, pivots):
                yield later, [known, *rest]
            return
        pairs = [(poly, x) for poly in left for x in self.unknowns if self._degree(poly, x) > 0]
        if not pairs:
            yield pivots, left
            return
        pivot, x = min(pairs, key=lambda pair: self._cost(*pair))
        # A resultant vanishes wherever both equations hold, so no solution is lost.
        place = self.ring.generators.index(x)
        others = [
            p.resultant(pivot, place) if self._degree(p, x) else p for p in left if p is not pivot
        ]
        yield from self._branches(others, [*pivots, (x, pivot)])

    def _solvable(self, polys: list[Poly]) -> Iterator[tuple[Poly, int]]:
        """Equations without unknowns, each with the place of a parameter that it determines."""
        for poly in (p for p in polys if not any(self._degree(p, x) for x in self.unknowns)):
            for place, degree in enumerate(poly.degrees()):
                if degree == 1 and self._is_signed(poly.derivative(place)):
                    yield poly, place

    def _cost(self, poly: Poly, x: Symbol) -> tuple[int, int, bool, int]:
        others = sum(self._degree(poly, y) > 0 for y in self.unknowns)
        leading = coefficients(self.ring, poly, x)[-1]
        return self._degree(poly, x), others, len(leading) > 1, len(poly)

    def _back(
        self, pivots: list[tuple[Symbol, Poly]], values: dict[Symbol, Expr], facts: Facts
    ) -> Iterator[dict[Symbol, Expr]]:
        if not pivots:
            yield values
            return
        x, poly = pivots[-1]
        numbers = [
            tidy(self.ring.expr(c).xreplace(values), facts)
            for c in coefficients(self.ring, poly, x)
        ]
        if len(numbers) > 3 or numbers[-1] == 0:
            return
        found = (
            [tidy(rationalized(-numbers[0] / numbers[1]), facts)]
            if len(numbers) == 2
            else _quadratic(numbers, facts)
        )
        for value in (value for value in found if _may_be_positive(value, facts)):
            yield from self._back(pivots[:-1], values | {x: value}, facts)


def _may_be_positive(value: Expr, facts: Facts) -> bool:
    """Where algebra leaves the sign open, sample points choose among the roots."""
    if sign := facts.sign(value):
        return sign > 0
    if value.is_rational_function():
        return bool(value != 0)
    return compare(Gt(value, 0, evaluate=False), facts).holds is not False


def _quadratic(numbers: list[Expr], facts: Facts) -> list[Expr]:
    """The positive roots, the smaller first."""
    c, b, a = numbers
    if facts.sign(a) < 0:
        a, b, c = -a, -b, -c
    radical = sqrt(neat(b**2 - 4 * a * c, facts))
    return [(-b + side * radical) / (2 * a) for side in ((1,) if facts.sign(c) < 0 else (-1, 1))]
