"""Kinds of moves, and the groups of partial balance that pair them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from sympy import Add, And, Eq, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.tidy import product
from symq.chains.balance import Sides, regions, unknown
from symq.chains.events import Transitions
from symq.chains.flows import Crossing, Flow, changes
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, State, one
from symq.derivation.equations import Equation
from symq.distributions.setting import is_function, plain
from symq.errors import ModelError, NoClosedFormError


@dataclass(frozen=True)
class Moves:
    """The moves that are any of the `kinds`, or else those that make a `crossing`."""

    kinds: tuple[Transitions, ...] = ()
    crossing: Any = None

    @classmethod
    def read(cls, given: Any) -> "Moves":
        """From `Transitions`, a label, a list of those, or a test of the source and the target."""
        if is_function(given):
            return cls(crossing=lambda a, b: given(one(a), one(b)))
        listed = given if isinstance(given, list | set | frozenset) else [given]
        return cls(tuple(x if isinstance(x, Transitions) else Transitions(x) for x in listed))

    def flows(self, model: Model, source: State | None, target: State | None) -> list[Flow]:
        system = model.rules
        assert system is not None
        if self.crossing is not None:
            return [
                Flow(system, source, target, lambda a, b: And(changes(a, b), self._tested(a, b)))
            ]
        return [kind._flow(model, source, target) for kind in self.kinds]

    def _tested(self, source: State, target: State) -> Boolean:
        try:
            result = self.crossing(source, target)
        except TypeError:
            result = None
        if not isinstance(result, Boolean):
            raise NoClosedFormError(
                "A test of moves must give a SymPy condition for general states."
            )
        return result

    def rates(self, model: Model) -> dict[tuple[int, int], Expr]:
        table = model.table
        found: dict[tuple[int, int], Expr] = {}
        if self.crossing is not None:
            states = [x if isinstance(x, tuple) else (x,) for x in table.states.labels]
            moves = ((i, j, x) for i, row in enumerate(table.rows) for j, x in row.items())
            return {(i, j): x for i, j, x in moves if self.crossing(states[i], states[j])}
        for kind in self.kinds:
            for pair, rate in kind._rates(table, model).items():
                found[pair] = found.get(pair, S.Zero) + rate
        return found


Group = tuple[Moves, Moves]


def read_groups(model: Model, groups: Any, within: Any = None) -> list[Group]:
    """Pairs of the moves out of a state and the moves into it."""
    if within is not None:
        inside = Moves(crossing=_inside(model, within))
        return [(inside, inside)]
    if groups is None:
        return _default_groups(model)
    pairs = list(groups.values()) if isinstance(groups, Mapping) else groups
    if (
        not isinstance(pairs, list | tuple)
        or not pairs
        or not all(isinstance(x, tuple | list) and len(x) == 2 for x in pairs)
    ):
        raise ModelError("groups is a list or a dict of pairs (moves out, moves in).")
    return [(Moves.read(out), Moves.read(into)) for out, into in pairs]


def _inside(model: Model, event: Any) -> Crossing:
    if model.is_listable:
        states = model.table.states
        chosen = set(states.at(states.members(event)))
        return lambda a, b: plain(one(a)) in chosen and plain(one(b)) in chosen
    system, condition = model.rules, model.setting.event(event, model.setting.variables)
    assert system is not None
    return lambda a, b: And(system.at(condition, a), system.at(condition, b))


def _default_groups(model: Model) -> list[Group]:
    size = len(model.setting.variables)
    if not size:
        states = [x if isinstance(x, tuple) else (x,) for x in model.table.states.labels]
        size = len(states[0])
        if not all(len(state) == size and all(type(x) is int for x in state) for state in states):
            raise ModelError(
                "These states are no tuples of integers, so say what the groups are: "
                "groups=[(moves out, moves in), ...]."
            )

    def lowers(i: int) -> Moves:
        return Moves(crossing=lambda a, b: S(b[i] - a[i]).expand() < 0)

    def raises(i: int) -> Moves:
        return Moves(crossing=lambda a, b: S(b[i] - a[i]).expand() > 0)

    def none_of(kinds: list[Moves]) -> Moves:
        return Moves(crossing=lambda a, b: And(*(~kind.crossing(a, b) for kind in kinds)))

    down, up = ([kind(i) for i in range(size)] for kind in (lowers, raises))
    return [*zip(down, up, strict=True), (none_of(down), none_of(up))]


def partial_families(model: Model, system: RuleSystem, groups: list[Group]) -> list[Equation]:
    here, found = system.variables, []
    for out, into in groups:

        def sides(facts: Facts, out: Moves = out, into: Moves = into) -> Sides:
            flows = out.flows(model, here, None), into.flows(model, None, here)
            left, right = (Add(*(flow.weighted(facts) for flow in side)) for side in flows)
            return left, right

        found += regions(sides, here, system.region, model)
    return list(dict.fromkeys(found))


def partial_listed(model: Model, groups: list[Group]) -> list[Equation]:
    table, found = model.table, []
    for out, into in groups:
        sides = [[S.Zero, S.Zero] for _ in range(len(table))]
        for (i, _), rate in out.rates(model).items():
            sides[i][0] += rate
        for (i, j), rate in into.rates(model).items():
            sides[j][1] += product([rate, unknown(table, i)])
        pairs = (
            (product([left, unknown(table, i)]), right) for i, (left, right) in enumerate(sides)
        )
        found += [
            Equation(Eq(left, right, evaluate=False)) for left, right in pairs if left != right
        ]
    return found
