"""A birth-death chain: one variable that moves up and down by one."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from sympy import Add, And, Eq, Expr, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, decided, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.products import factorize
from symq.algebra.ranges import joined_up
from symq.algebra.substitution import instantiated
from symq.chains.model import Model
from symq.chains.rules import Move
from symq.notation.display import Range, Sentence, joined


class Link(NamedTuple):
    """The rate from n to n + 1, and the rate back."""

    up: Expr
    down: Expr


class Run(NamedTuple):
    """A communicating class, with the links inside it."""

    low: Expr
    high: Expr
    links: list[Piece[Link]]


@dataclass(frozen=True)
class Line:
    n: Symbol
    low: Expr
    high: Expr
    births: tuple[Move, ...]
    deaths: tuple[Move, ...]
    discrete: bool

    def links(self, facts: Facts) -> list[Piece[Link]]:
        """The ranges of n on which the link from n to n + 1 has one formula."""
        low, high = resolved(self.low, facts), resolved(self.high, facts)
        return joined_up(pieces(self._link, self.n, low, high - 1, facts))

    def rates(self, facts: Facts) -> Link:
        """The rates up and down from the general state."""
        n = self.n
        rises = self.high is S.Infinity or facts.require(resolved(n < self.high, facts))
        falls = self.low is S.NegativeInfinity or facts.require(resolved(n > self.low, facts))
        each = ((self.births, rises), (self.deaths, falls))
        return Link(*(self._rate(moves, n, facts) if on else S.Zero for moves, on in each))

    def _link(self, facts: Facts) -> Link:
        up, down = (
            self._rate(self.births, self.n, facts),
            self._rate(self.deaths, self.n + 1, facts),
        )
        return Link(up, down)

    def _rate(self, moves: tuple[Move, ...], state: Expr, facts: Facts) -> Expr:
        def at(expr: Expr) -> Expr:
            return resolved(instantiated(expr, {self.n: state}), facts, ties_below=state != self.n)

        rate = Add(*(at(move.rate) for move in moves if facts.require(at(move.guard))))
        if rate == 0:
            return rate
        shifts = factorize(rate, self.n).shifts
        roots = (-shift for shift, power in shifts.items() if power > 0 and facts.is_integer(shift))
        return S.Zero if any(facts.require(Eq(self.n, root)) for root in roots) else rate

    def closed_runs(self, facts: Facts) -> Iterator[Run]:
        """The classes that are never left. Of many absorbing states, only a few are given."""
        start, sealed, inside = resolved(self.low, facts), True, []
        for piece in self.links(facts):
            up, down = piece.value
            if up != 0 and down != 0:
                inside.append(piece)
            elif facts.require(piece.low <= piece.high):
                if sealed and up == 0 and piece.low is not S.NegativeInfinity:
                    yield Run(start, piece.low, inside)
                if up == down and facts.require(piece.low < piece.high):
                    ends = (piece.low + 1, piece.high, S.Zero)
                    state = next(end for end in ends if not end.is_infinite)
                    yield Run(state, state, [])
                start, sealed, inside = piece.high + 1, down == 0, []
        if sealed and start is not S.Infinity:
            yield Run(start, resolved(self.high, facts), inside)

    def description(self, facts: Facts) -> Sentence:
        """The first step of a derivation."""
        n, how = self.n, "with probability" if self.discrete else "at rate"
        parts = []
        for word, moves, room in (
            ("up", self.births, n < self.high if self.high is not S.Infinity else S.true),
            ("down", self.deaths, n > self.low if self.low is not -S.Infinity else S.true),
        ):
            inside = facts.ranging(n, self.low, self.high).given(room)
            rate = Add(*(decided(Piecewise((m.rate, m.guard), (0, True)), inside) for m in moves))
            if rate != 0:
                parts.append(Sentence(f"{word} {how} " + "{}", rate) + _limited(room))
        return Sentence(
            "From state {} the chain moves {}.", n, joined(parts or [Sentence("nowhere")], " and ")
        )


def _limited(room: Boolean) -> Sentence:
    return Sentence("") if room is S.true else Sentence(" ({})", Range(And(room)))


def line_of(model: Model) -> Line | None:
    """The chain as a birth-death chain, if its rules make it one."""
    system = model.rules
    if system is None or len(system.spans) > 1 or system.where is not S.true:
        return None
    steps = [None if move.over else system.shift(move) for move in system.moves]
    if not set(steps) <= {(1,), (0,), (-1,)}:
        return None
    births, deaths = (
        tuple(move for move, step in zip(system.moves, steps, strict=True) if step == (side,))
        for side in (1, -1)
    )
    return Line(*system.spans[0], births, deaths, model.discrete)
