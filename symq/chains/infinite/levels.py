"""A chain with one unbounded variable, the level, and finitely many values of the others."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import product
from math import prod
from typing import Any, NamedTuple

from sympy import Add, Expr, Integer, S, Sum, Symbol, Tuple, hyper
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.conditions import all_of, positive_when
from symq.algebra.facts import Facts, Undecided
from symq.algebra.substitution import instantiated
from symq.algebra.sums import summed
from symq.algebra.tidy import tidy
from symq.chains.model import Model
from symq.chains.rules import Move, RuleSystem, Span, one
from symq.chains.solvers.finite import class_name, class_weights
from symq.chains.structure import closed_classes, reached
from symq.chains.table import Table, tabled, with_leftover
from symq.distributions.states import States
from symq.errors import NoClosedFormError, NotUniqueError, TooLargeError, UnstableError
from symq.notation.display import joined, text

Phase = tuple[int, ...]
Place = tuple[int, Phase]
_MOST_PHASES, _MOST_AT_BOUNDARY, _LONGEST_RANGE = 200, 3000, 200


class Jump(NamedTuple):
    """A move to `phase`. If it is `relative`, `level` is what it adds to the level."""

    phase: Phase
    level: Expr
    relative: bool
    rate: Expr
    over: Span | None = None
    label: Any = None

    def series(self, z: Expr, facts: Facts) -> Expr:
        """The rate times ``z**level``, summed over the index if there is one."""
        if self.over is None:
            return self.rate * z**self.level
        k, low, high = self.over
        total = summed(self.rate * z**self.level, k, low, high, facts, generic=True)
        if total.has(Sum, hyper):
            raise NoClosedFormError(f"The sum of the rates {text(self.rate)} has no closed form.")
        return tidy(total, facts)

    def levels(self, source: int, most: int = 4) -> Iterator[int]:
        """Where it leads; of infinitely many levels, the first few."""
        values = [{self.over[0]: self.over[1] + i} for i in range(most)] if self.over else [{}]
        on = (x for x in values if not x or instantiated(self.rate, x) != 0)
        return (int(self.level.xreplace(x)) + source * self.relative for x in on)


@dataclass(frozen=True)
class Levels:
    """From the level `first` on, each phase that there is has the same jumps, `far`."""

    model: Model
    system: RuleSystem
    axis: int
    first: int
    near: Mapping[Place, Sequence[Jump]]
    far: Mapping[Phase, Sequence[Jump]]

    @property
    def n(self) -> Symbol:
        return self.system.variables[self.axis]

    @property
    def facts(self) -> Facts:
        return self.model.facts

    def state(self, level: Any, phase: Sequence[Any]) -> tuple[Any, ...]:
        return (*phase[: self.axis], level, *phase[self.axis :])

    def label(self, place: Place) -> Any:
        return one(self.state(*place))

    def jumps(self, level: int, phase: Phase) -> Sequence[Jump]:
        if level < self.first:
            return self.near[level, phase]
        at = {self.n: Integer(level)}
        return [x._replace(rate=x.rate.xreplace(at)) for x in self.far[phase]]

    @cached_property
    def is_homogeneous(self) -> bool:
        """Whether far out the rates do not depend on the level."""
        return not any(x.rate.has(self.n) for jumps in self.far.values() for x in jumps)

    @cached_property
    def is_bounded(self) -> bool:
        """Whether each state has finitely many moves."""
        return not any(x.over for jumps in (*self.near.values(), *self.far.values()) for x in jumps)

    @cached_property
    def longest(self) -> int:
        """The longest step far out; of infinitely many, the first few count."""
        steps = (y for jumps in self.far.values() for x in jumps if x.relative for y in x.levels(0))
        return max([1, *map(abs, steps)])

    @cached_property
    def window(self) -> list[Place]:
        """Enough states to show every way in which the phases lead to each other."""
        everything = (*self.near.values(), *self.far.values())
        fixed = (y for jumps in everything for x in jumps if not x.relative for y in x.levels(0))
        top = max([self.first, *fixed]) + self.longest * (2 * len(self.far) + 3)
        return [*self.near, *product(range(self.first, top + 1), self.far)]

    def table(self, places: Sequence[Place]) -> Table:
        """The chain on these states. Of infinitely many moves, it has the first few."""
        index = {place: i for i, place in enumerate(places)}
        entries = (
            (i, index[level, x.phase], S.One if x.over else x.rate)
            for place, i in index.items()
            for x in self.jumps(*place)
            for level in x.levels(place[0], 4 if x.relative else places[-1][0] + 1)
            if (level, x.phase) in index
        )
        states = States(tuple(map(self.label, places)), self.model.setting)
        return with_leftover(
            tabled(states, entries, discrete=self.model.discrete and self.is_bounded)
        )

    @cached_property
    def closed(self) -> list[Place]:
        """The states of the window that the one closed class has."""
        window = self.window
        table = self.table(window)
        edge = window[-1][0] - self.longest * len(self.far) if self.far else self.first
        found = [x for x in closed_classes(table.rows, table.columns) if window[x[0]][0] < edge]
        if not found:
            raise UnstableError(
                "There is no stationary law: every state is left for good, sooner or later.",
                S.false,
            )
        if len(found) > 1:
            named = [table.states.at(members) for members in found]
            raise NotUniqueError(
                "The stationary law is not unique: there are several closed classes, such as "
                f"{joined(map(class_name, named[:2]), ' and ')}. Leave out states that cannot "
                "occur with where=.",
                classes=list(map(set, named)),
            )
        return [window[i] for i in found[0]]

    @cached_property
    def is_finite(self) -> bool:
        """Whether the closed class is finite."""
        return (
            self.closed[-1][0] < self.window[-1][0] - self.longest * len(self.far) or not self.far
        )

    @cached_property
    def boundary(self) -> list[Place]:
        return [place for place in self.closed if place[0] < self.first]

    @cached_property
    def live(self) -> list[Phase]:
        """The phases that the closed class has far out."""
        graph = {a: {x.phase: x for x in jumps if x.relative} for a, jumps in self.far.items()}
        return sorted(reached(graph, {a for level, a in self.closed if level >= self.first}))

    @cached_property
    def drifts(self) -> list[Expr]:
        """The mean change of the level far out, in each set of phases that it cannot leave."""
        live, z = self.live, Symbol("the argument", positive=True)
        index = {phase: i for i, phase in enumerate(live)}
        fallen = len(live)  # stands for a jump to a fixed level
        entries = [
            (i, index[x.phase] if x.relative else fallen, x.series(S.One, self.facts))
            for phase, i in index.items()
            for x in self.far[phase]
        ]
        table = tabled(
            States(tuple(range(fallen + 1)), self.model.setting), entries, discrete=False
        )

        def slope(phase: Phase) -> Expr:
            whole = Add(*(x.series(z, self.facts) for x in self.far[phase]))
            return whole.diff(z).xreplace({z: S.One})

        return [
            tidy(
                class_weights(table, x).combined({i: slope(live[i]) for i in x}, self.facts),
                self.facts,
            )
            for x in closed_classes(table.rows, table.columns)
            if x != [fallen]
        ]

    def falls(self, *, strictly: bool = True) -> Boolean:
        """The condition for a negative drift."""
        return all_of(
            (positive_when(-x, self.facts, strict=strictly) for x in self.drifts), self.facts
        )

    def stability(self) -> Boolean:
        if (condition := self.falls()) is S.false:
            raise UnstableError(
                f"There is no stationary law: for large {text(self.n)} the drift is "
                f"{joined(self.drifts, ' or ')}, and it must be negative.",
                S.false,
            )
        return condition


def levels_of(model: Model) -> Levels:
    """Raises `NoClosedFormError` with the reason, if the chain has no such structure."""
    system = model.rules
    assert system is not None
    endless = [
        i for i, (_, *ends) in enumerate(system.spans) if Tuple(*ends).has(S.Infinity, -S.Infinity)
    ]
    if len(endless) != 1:
        raise NoClosedFormError(
            f"It has {len(endless)} unbounded variables, and the methods for levels need one."
        )
    (n, low, _), others = (
        system.spans[endless[0]],
        [x for x in system.spans if x is not system.spans[endless[0]]],
    )
    if not (low.is_Integer and low >= 0):
        raise NoClosedFormError(f"The range of {text(n)} does not start at 0 or a larger number.")
    ranges = [_phase_range(span, n) for span in others]
    if prod(map(len, ranges)) > 50 * _MOST_PHASES:
        raise TooLargeError(f"The chain has more than {_MOST_PHASES} phases, which is the limit.")
    try:
        return _Reader(model, system, endless[0]).levels(int(low), list(product(*ranges)))
    except Undecided as undecided:
        raise NoClosedFormError(
            f"Its moves depend on whether {text(undecided.condition)}. Give the sizes in that "
            "values, with subs."
        ) from None


def _phase_range(span: Span, n: Symbol) -> range:
    x, low, high = span
    # An end such as Min(n, 3) is met by the state space; here its largest value is enough.
    ends = [instantiated(low, {n: S.Zero}), instantiated(high, {n: S(10**9)})]
    if not all(end.is_Integer for end in ends) or ends[1] > 10**8:
        raise NoClosedFormError(f"The range of {text(x)} is not fixed. Give its ends values.")
    return range(int(ends[0]), int(ends[1]) + 1)


@dataclass(frozen=True)
class _Reader:
    model: Model
    system: RuleSystem
    axis: int

    def levels(self, low: int, phases: list[Phase]) -> Levels:
        n, facts = self.system.variables[self.axis], self.model.facts
        found = {
            a: pieces(partial(self._jumps, n, a), n, S(low), S.Infinity, facts) for a in phases
        }
        for start in (x.low for each in found.values() for x in each if not x.low.is_Integer):
            raise NoClosedFormError(
                f"Its moves change at {text(n)} = {text(start)}. Give that a value, with subs."
            )
        first = max(int(each[-1].low) for each in found.values())
        far = {a: each[-1].value for a, each in found.items() if each[-1].value is not None}
        if len(far) > _MOST_PHASES or (first - low) * len(far) > _MOST_AT_BOUNDARY:
            raise TooLargeError(
                f"The limits are {_MOST_PHASES} phases, and {_MOST_AT_BOUNDARY:,} states before "
                "the moves repeat."
            )
        near = {
            (level, a): [_fixed(x, n, level) for x in piece.value]
            for a, each in found.items()
            for piece in each
            if piece.value is not None
            for level in range(piece.low, min(piece.high + 1, first))
        }
        alive = {place: [x for x in near[place] if x.rate != 0] for place in sorted(near)}
        return Levels(self.model, self.system, self.axis, first, alive, far)

    def _jumps(self, n: Symbol, phase: Phase, facts: Facts) -> list[Jump] | None:
        system = self.system
        state = (*map(Integer, phase[: self.axis]), n, *map(Integer, phase[self.axis :]))
        if not facts.require(resolved(system.contains(state), facts)):
            return None
        return [x for move in system.moves for x in self._of_move(move, state, facts)]

    def _of_move(self, move: Move, state: tuple[Expr, ...], facts: Facts) -> Iterator[Jump]:
        at = partial(self.system.at, state=state)
        enabled, parts = at(self.system.enabled(move)), at(Tuple(move.rate, *move.target))

        def values(known: Facts) -> Tuple | None:
            return resolved(parts, known) if known.require(resolved(enabled, known)) else None

        if move.over is None:
            each: list[tuple[Tuple | None, Span | None]] = [(values(facts), None)]
        else:
            k, low, high = move.over[0], *(resolved(at(x), facts) for x in move.over[1:])
            each = [x for piece in pieces(values, k, low, high, facts) for x in _unrolled(piece, k)]
        for found, over in each:
            if found is not None and found[0] != 0:
                yield self._jump(found[0], list(found[1:]), over, move)

    def _jump(self, rate: Expr, target: list[Expr], over: Span | None, move: Move) -> Jump:
        n, level = self.system.variables[self.axis], target.pop(self.axis)
        relative = level.has(n)
        level = (level - n * int(relative)).expand()
        index = over[0] if over else S.Zero
        slope = level.diff(index) if over else S.One
        plain = (level - slope * index).expand().is_Integer and slope.is_Integer and slope >= 0
        if not (plain and all(x.is_Integer for x in target)) or (
            over and rate.has(n) and not relative
        ):
            raise NoClosedFormError(
                f"The move to {text(Tuple(*move.target) if target else move.target[0])} neither "
                f"changes {text(n)} by a number nor sets it to one."
            )
        if over and slope == 0:
            rate, over = summed(rate, *over, self.model.facts), None
        return Jump(tuple(map(int, target)), level, relative, rate, over, move.label)


def _unrolled(piece: Piece[Tuple | None], k: Symbol) -> Iterator[tuple[Tuple, Span | None]]:
    if piece.value is None:
        return
    if not (piece.low.is_Integer and (piece.high is S.Infinity or piece.high.is_Integer)):
        raise NoClosedFormError(
            f"The range of {text(k)} in a rule depends on the state or on a size."
        )
    if piece.high is S.Infinity:
        yield piece.value, (k, piece.low, piece.high)
    elif piece.high - piece.low > _LONGEST_RANGE:
        raise TooLargeError(f"A rule has more than {_LONGEST_RANGE} sizes of jump, the limit.")
    else:
        for i in range(piece.low, piece.high + 1):
            yield instantiated(piece.value, {k: S(i)}), None


def _fixed(jump: Jump, n: Symbol, level: int) -> Jump:
    rate = instantiated(jump.rate, {n: Integer(level)})
    return jump._replace(level=jump.level + level * jump.relative, relative=False, rate=rate)
