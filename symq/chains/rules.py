"""Chains on integer variables, given by rules."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from sympy import And, Basic, Eq, Expr, Le, S, Symbol, Tuple
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import BRANCHING, cases, resolved
from symq.algebra.facts import Facts, between
from symq.algebra.lattice import Lattice
from symq.algebra.regions import described, thresholds
from symq.algebra.substitution import instantiated
from symq.notation.display import Displayable, Range, Sentence
from symq.notation.inputs import Vocabulary
from symq.notation.names import GREEK, split_name

State: TypeAlias = tuple[Expr, ...]
Span: TypeAlias = tuple[Symbol, Expr, Expr]


@dataclass(frozen=True, repr=False)
class Rule(Displayable):
    """A kind of move. It is off where its target would leave the state space.

    Parameters
    ----------
    update : ``{variable: new value}``; the other variables stay as they are.
    rate : the rate, or in discrete time the probability.
    when : a condition on the state.
    over : ``(k, low, high)`` makes one rule for each integer k.
    label : a name, by which `Transitions` can refer to these moves.

    >>> from symq.abc import mu, n
    >>> Rule({n: n - 2}, mu, when=n >= 2)
    n → n - 2 at rate μ if n ≥ 2
    """

    update: Mapping[Any, Any]
    rate: Any
    when: Any = None
    over: Any = None
    label: Hashable = None

    def _lines(self) -> Sequence[Sentence]:
        words = Vocabulary().learn(
            [list(self.update), self.update, self.rate, self.when, self.over]
        )
        source = tuple(words.read(x, "A variable") for x in self.update)
        target = tuple(words.read(x, "An update") for x in self.update.values())
        over = self.over and tuple(words.read(x, "over") for x in self.over)
        guard = words.condition(self.when, "when")
        move = Move(target, words.read(self.rate, "The rate"), guard, over, self.label)
        return [move.sentence(source, "at rate")]


@dataclass(frozen=True)
class Move:
    """A rule as it was read: the new value of every variable, in SymPy throughout."""

    target: State
    rate: Expr
    guard: Boolean = S.true
    over: Span | None = None
    label: Hashable = None
    whole: "Move | None" = None  # the rule of which this is one branch, if that has an index

    def formulas(self) -> list[Basic]:
        return [*self.target, self.rate, self.guard, *(self.over or ())[1:]]

    def sentence(self, source: State, verb: str) -> Sentence:
        line = Sentence("{} → {}" + f" {verb} " + "{}", one(source), one(self.target), self.rate)
        if self.guard is not S.true:
            line += Sentence(" if {}", Range(self.guard))
        if self.over:
            line += Sentence(" for {}", Range(between(self.over[1], self.over[0], self.over[2])))
        return line if self.label is None else line + Sentence(" ({})", self.label)


@dataclass(frozen=True)
class RuleSystem:
    """The variables with their ranges, a further condition on the states, and the moves."""

    spans: tuple[Span, ...]
    where: Boolean
    moves: tuple[Move, ...]
    complete: bool = False  # in discrete time: the moves, with their loops, leave nothing over

    @property
    def variables(self) -> tuple[Symbol, ...]:
        return tuple(x for x, _, _ in self.spans)

    @cached_property
    def region(self) -> Boolean:
        """The state space, as a condition on the variables."""
        return And(*(between(low, x, high) for x, low, high in self.spans), self.where)

    def at(self, expr: Basic, state: State) -> Basic:
        """`expr` in another state."""
        return instantiated(expr, dict(zip(self.variables, state, strict=True)))

    def contains(self, state: State) -> Boolean:
        parts = []
        for value, (_, low, high) in zip(state, self.spans, strict=True):
            parts += [Le(self.at(low, state), value), Le(value, self.at(high, state))]
        return And(
            *(x for x in parts if not x.has(S.Infinity, -S.Infinity)), self.at(self.where, state)
        )

    def enabled(self, move: Move) -> Boolean:
        """In which states the move happens."""
        return And(move.guard, self.contains(move.target))

    def inside(self, facts: Facts, move: Move | None = None) -> Facts:
        """`facts`, and that the variables are a state and any index of `move` is in its range."""
        facts = replace(facts, variables=facts.variables | set(self.variables)).given(self.region)
        return facts.ranging(*move.over) if move and move.over else facts

    @cached_property
    def sizes(self) -> set[Symbol]:
        """The parameters that bound a variable or are compared with one. They are integers.

        A Greek letter that is only compared, as in ``Max(alpha - n, 0)``, may be any number.
        """
        indices = {move.over[0] for move in self.moves if move.over}
        moving = {*self.variables, *indices}
        parts = [self.region, *(x for move in self.moves for x in move.formulas())]
        parts += [between(o[1], o[0], o[2]) for move in self.moves if (o := move.over)]
        compared = set().union(*(thresholds(part, moving) for part in parts))
        found = {x for x in compared if (split_name(x.name) or "?")[0] not in GREEK}
        found |= {x for _, *ends in self.spans for end in ends for x in end.free_symbols}
        found |= {x for move in self.moves for value in move.target for x in value.free_symbols}
        return found - moving

    @property
    def lattice(self) -> Lattice:
        return Lattice(self.region, self.variables)

    def shift(self, move: Move) -> tuple[Expr, ...] | None:
        """By how much the move changes each variable, if that is the same in all states."""
        steps = tuple(new - x for new, x in zip(move.target, self.variables, strict=True))
        return None if any(step.has(*self.variables) for step in steps) else steps

    def unbranched(self, facts: Facts) -> "RuleSystem":
        """The same chain with no Min or Max in a target, and with shifts wherever they fit."""
        return replace(self, moves=tuple(m for x in self.moves for m in self._plain(x, facts)))

    def _plain(self, move: Move, facts: Facts) -> Iterator[Move]:
        if self.shift(move) is not None and not Tuple(*move.target).has(*BRANCHING):
            yield move
            return
        known = self.inside(facts, move).given(move.guard)
        for case in cases(lambda f: tuple(resolved(x, f) for x in move.target), known):
            guard = And(move.guard, *case.conditions)
            _, pinned = described([self.region, *_intervals(guard)], self.variables, facts)
            target = tuple(
                x + new - pinned[x] if x in pinned and not new.has(*self.variables) else new
                for x, new in zip(self.variables, case.value, strict=True)
            )
            yield replace(move, target=target, guard=guard, whole=move if move.over else None)


def _intervals(condition: Boolean) -> Iterator[Boolean]:
    for part in And.make_args(condition):
        yield from (Le(*part.args), Le(*part.args[::-1])) if isinstance(part, Eq) else (part,)


def one(state: Sequence[Any]) -> Any:
    """A state as users see it: with one variable, a number and not a tuple."""
    return state[0] if len(state) == 1 else tuple(state)
