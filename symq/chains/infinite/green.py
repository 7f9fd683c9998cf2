"""The part of a birth-death chain between two stops: where it ends, and the time spent on the way.

Both follow from resistances, one for each link, whose ratio is that of the rates down and up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import Any

from sympy import Add, Dummy, Expr, S, Sum
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.logarithms import closed_sum
from symq.algebra.merging import as_formula
from symq.algebra.products import fresh_index
from symq.algebra.ranges import joined_up, summable, total_or_infinity, unbranched
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, tidy
from symq.chains.line import Line, Link, Run
from symq.chains.solvers.birth_death import measure
from symq.errors import NoClosedFormError

# What ends the way on one side: a target, a state to avoid or that is never left, a last state
# that sends the chain back, or nothing.
TARGET, AVOID, STUCK, WALL, OPEN = "target", "avoid", "stuck", "wall", "open"
Function = Callable[[Expr], Expr]


def range_sum(term: Function, low: Expr, high: Expr, facts: Facts, *used: Expr) -> Expr:
    """It may be infinite."""
    k = fresh_index(
        low, term(Dummy(integer=True)), high, *used, *facts.conditions, *facts.variables
    )
    found = unbranched(term(k), k, low, high, facts)
    finite = summable(found, k, facts)
    if not finite.has(Sum) and not facts.require(finite):
        return total_or_infinity(found, k, facts)
    return Add(*(closed_sum(x.value, k, x.low, x.high, facts) for x in found))


@dataclass(frozen=True)
class Reach:
    """The chain from `start`, between the states `low` and `high`, which end it as `ends` say."""

    line: Line
    start: Expr
    low: Expr
    high: Expr
    ends: tuple[str, str]
    rates: list[Piece[Link]]

    def _function(self, found: list[Piece[Expr]]) -> Function:
        formula = as_formula(found, self.line.n)
        return lambda x: instantiated(formula, {self.line.n: x})

    def probability(self, facts: Facts) -> Expr:
        """That of reaching a target."""
        return S(int(self.ends[0] == TARGET))

    def escape(self, facts: Facts) -> Expr:
        """The probability of leaving every finite set."""
        return S.Zero

    def reward(self, f: Function, facts: Facts) -> Expr:
        return (
            S.Infinity if self.ends[0] == STUCK and resolved(f(self.start), facts) != 0 else S.Zero
        )

    def moment(self, order: int, facts: Facts, *, to_infinity: bool = False) -> Expr:
        """That of the time to a target, in which a miss counts as 0."""
        return S.Zero if order else self.probability(facts)

    def _until_stuck(self, f: Function, facts: Facts) -> bool:
        """Whether the chain can end in a state in which it earns for ever."""
        ends = zip((self.low, self.high), self.ends, strict=True)
        return any(kind == STUCK and resolved(f(state), facts) != 0 for state, kind in ends)


@dataclass(frozen=True)
class OneWay(Reach):
    """It visits every state on its way, once."""

    side: int

    @property
    def pace(self) -> Function:
        return self._function([replace(x, value=x.value.up + x.value.down) for x in self.rates])

    @property
    def passed(self) -> tuple[Expr, Expr]:
        return (self.start, self.high - 1) if self.side > 0 else (self.low + 1, self.start)

    def probability(self, facts: Facts) -> Expr:
        return S(int(TARGET in self.ends))

    def escape(self, facts: Facts) -> Expr:
        return S(int(OPEN in self.ends))

    def reward(self, f: Function, facts: Facts) -> Expr:
        if self._until_stuck(f, facts):
            return S.Infinity
        return neat(range_sum(lambda y: f(y) / self.pace(y), *self.passed, facts), facts)

    def moment(self, order: int, facts: Facts, *, to_infinity: bool = False) -> Expr:
        """The stays are independent, so their cumulants add up."""
        p = Dummy(positive=True)
        of_stay, cumulants, moments = 1 / p, [], [S.One if to_infinity else self.probability(facts)]

        def at_pace(formula: Expr, y: Expr) -> Expr:
            return formula.xreplace({p: self.pace(y)})

        for k in range(order if moments[0] else 0):
            cumulants.append(range_sum(partial(at_pace, of_stay), *self.passed, facts))
            moments.append(Add(*(comb(k, j) * cumulants[j] * moments[k - j] for j in range(k + 1))))
            of_stay = (-(1 - p * int(self.line.discrete)) * of_stay.diff(p)).expand()
        return neat(moments[-1], facts)


@dataclass(frozen=True)
class TwoWay(Reach):
    """`resistances` are those of the links from n to n + 1."""

    resistances: list[Piece[Expr]]

    def resistance(self, a: Expr, b: Expr, facts: Facts) -> Expr:
        return range_sum(self._function(self.resistances), a, b - 1, facts, self.start)

    def _leaks(self, facts: Facts) -> tuple[bool, bool]:
        """Whether the chain can end at the lower end, and at the upper."""
        first, last = self.resistances[0], self.resistances[-1]
        tails = (
            replace(first, high=S.Zero if first.high is S.Infinity else first.high),
            replace(last, low=S.Zero if last.low.is_infinite else last.low),
        )
        each = zip(self.ends, tails, strict=True)
        lower, upper = (
            kind != WALL and (kind != OPEN or facts.require(summable([x], self.line.n, facts)))
            for kind, x in each
        )
        return lower, upper

    def _ending(self, kind: str, x: Expr, facts: Facts) -> Expr:
        """The probability of an end of this kind, from x."""
        leaks = self._leaks(facts)
        wanted = [leak and end == kind for leak, end in zip(leaks, self.ends, strict=True)]
        if not any(wanted) or wanted == list(leaks):
            return S(int(any(wanted)))
        part = (
            self.resistance(x, self.high, facts)
            if wanted[0]
            else self.resistance(self.low, x, facts)
        )
        return tidy(part / self.resistance(self.low, self.high, facts), facts)

    def probability(self, facts: Facts) -> Expr:
        return self._ending(TARGET, self.start, facts)

    def escape(self, facts: Facts) -> Expr:
        return self._ending(OPEN, self.start, facts)

    def _inside(self) -> tuple[Expr, Expr]:
        return self.low + int(self.ends[0] != WALL), self.high - int(self.ends[1] != WALL)

    def _tabulated(self, f: Callable[[Expr, Facts], Expr], facts: Facts) -> Function:
        y = Dummy("y", integer=True)  # one table may be made while another is
        formula = as_formula(pieces(lambda known: f(y, known), y, *self._inside(), facts), y)
        return lambda x: instantiated(formula, {y: x})

    def _weights(self) -> Iterator[Piece[Expr]]:
        n, resistance = self.line.n, self._function(self.resistances)
        for piece in self.rates:
            up, down = piece.value
            yield replace(
                piece, value=1 / (up * resistance(n)) if up != 0 else 1 / (down * resistance(n - 1))
            )

    def _earned(self, f: Function, x: Expr, facts: Facts) -> Expr:
        """The time in y from x is its weight, times the resistances to the ends, over their
        total.
        """
        (lower, upper), weight, (first, last) = (
            self._leaks(facts),
            self._function(list(self._weights())),
            self._inside(),
        )
        if not (lower or upper):
            total = range_sum(lambda y: f(y) * weight(y), first, last, facts)
            if total != 0 and not facts.sign(total):
                raise NoClosedFormError("The chain goes on for ever, with rewards of unknown sign.")
            return facts.sign(total) * S.Infinity if total != 0 else S.Zero
        below = self._tabulated(
            lambda y, known: self.resistance(self.low, y, known) if lower else S.One, facts
        )
        above = self._tabulated(
            lambda y, known: self.resistance(y, self.high, known) if upper else S.One, facts
        )
        parts = [
            (above(x), range_sum(lambda y: below(y) * weight(y) * f(y), first, x, facts, x)),
            (below(x), range_sum(lambda y: above(y) * weight(y) * f(y), x + 1, last, facts, x)),
        ]
        if infinite := [total for _, total in parts if total.is_infinite]:
            return Add(*infinite)
        whole = self.resistance(self.low, self.high, facts) if lower and upper else S.One
        return tidy(
            Add(*(resolved(factor, facts) * total for factor, total in parts)) / whole, facts
        )

    def reward(self, f: Function, facts: Facts) -> Expr:
        return S.Infinity if self._until_stuck(f, facts) else self._earned(f, self.start, facts)

    def moment(self, order: int, facts: Facts, *, to_infinity: bool = False) -> Expr:
        if order == 0 or not (to_infinity or TARGET in self.ends):
            return self.probability(facts)
        known = [
            self._tabulated(lambda y, f: self._ending(OPEN if to_infinity else TARGET, y, f), facts)
        ]
        for k in range(1, order + 1):
            # In discrete time, what is left after one step has the moments of T - 1.
            factors = (
                {j: (-1) ** (k - j + 1) * comb(k, j) for j in range(k)}
                if self.line.discrete
                else {k - 1: k}
            )

            def source(y: Expr, factors: dict[int, int] = factors) -> Expr:
                return Add(*(c * known[j](y) for j, c in factors.items()))

            if source(self.start).is_infinite:
                return S.Infinity
            if k > 1 and source(self.line.n).has(Sum):
                raise NoClosedFormError(
                    "The mean of this time is a sum without a closed form, and higher moments are "
                    "not derived."
                )
            if k < order:
                known.append(self._tabulated(partial(self._earned, source), facts))
        return self._earned(source, self.start, facts)


def reach_of(line: Line, start: Expr, target: Boolean, avoid: Boolean, facts: Facts) -> Reach:
    """Raises `Undecided` where it is open in which part the start lies."""
    n = line.n

    def kind(known: Facts) -> Link | str:
        for name, event in ((TARGET, target), (AVOID, avoid)):
            if known.require(resolved(event, known)):
                return name
        rates = line.rates(known)
        return rates if any(rates) else STUCK

    found = pieces(kind, n, resolved(line.low, facts), resolved(line.high, facts), facts)
    found = [
        x
        for x in found
        if (isinstance(x.value, Link) and all(x.value)) or facts.require(x.low <= x.high)
    ]
    here = place_of(found, start, facts)
    if isinstance(value := found[here].value, str):
        return Reach(line, start, start, start, (value, value), [])
    below, above = _onward(found[here::-1], "down"), _onward(found[here:], "up")
    rates = [*below[0][:0:-1], *above[0]]
    low = rates[0].low - 1 if below[1] != WALL else rates[0].high
    high = rates[-1].high + 1 if above[1] != WALL else rates[-1].low
    ends = below[1], above[1]
    for side, back in ((1, "down"), (-1, "up")):
        if not any(getattr(x.value, back) for x in rates):
            return OneWay(line, start, low, high, ends, joined_up(rates), side)
    inner = rates[ends[0] == WALL : len(rates) - (ends[1] == WALL)]
    if not all(all(x.value) for x in inner) or not facts.require((low <= start) & (start <= high)):
        raise NoClosedFormError(
            "On its way this chain has moves that cannot be undone, and others that can."
        )
    links = [
        Piece(x.low - 1, x.high - 1, Link(*(r.xreplace({n: n + 1}) for r in x.value[::-1])))
        for x in inner
    ]
    return TwoWay(
        line, start, low, high, ends, rates, measure(Run(low, high - 1, links), n, facts)[1]
    )


def place_of(found: list[Piece[Any]], x: Expr, facts: Facts) -> int:
    return next(
        (i for i, piece in enumerate(found[:-1]) if facts.require(x <= piece.high)), len(found) - 1
    )


def _onward(found: list[Piece[Link | str]], way: str) -> tuple[list[Piece[Link]], str]:
    """The pieces that are reached by going one way, and what ends that."""
    passed: list[Piece[Link]] = []
    for piece in found:
        if isinstance(piece.value, str):
            return passed, piece.value
        passed.append(piece)  # type: ignore[arg-type]
        if getattr(piece.value, way) == 0:
            return passed, WALL
    return passed, OPEN
