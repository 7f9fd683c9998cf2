"""How a chain and its matrix look."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement, islice
from typing import Any

from sympy import And, Eq, Expr, S

from symq.algebra.cases import cases, decided, piecewise
from symq.algebra.facts import Facts
from symq.algebra.integrals import worked_out
from symq.algebra.regions import sharpened
from symq.algebra.tidy import shortest, tidy
from symq.chains.flows import Flow, any_move, changes
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, State, one
from symq.chains.table import Table
from symq.errors import ModelError
from symq.notation.display import Displayable, Grid, Range, Sentence, joined
from symq.notation.quantities import label

_WHOLE = 10
_CORNER = 4
Rows = tuple[tuple[Expr | str, ...], ...]
Shown = tuple[list[Any], Rows]


def general_entry(
    model: Model, source: State, target: State, facts: Facts, *, corner: bool = False
) -> Expr:
    """An entry of the generator or of the transition matrix, between states of a rule system."""
    system = model.rules
    assert system is not None

    def entry(known: Facts) -> Expr:
        if system.complete:
            return worked_out(Flow(system, source, target, any_move, corner).rate(known), known)
        if known.require(changes(source, target)):
            return Flow(system, source, target, branching=corner).rate(known)
        return int(model.discrete) - Flow(system, source, None, branching=corner).rate(known)

    found = [
        replace(c, value=shortest([c.value, tidy(c.value, c.facts)])) for c in cases(entry, facts)
    ]
    value = decided(piecewise(found), model.facts if corner else facts)
    return sharpened(value, sorted(facts.variables, key=str), facts)


def state_of(model: Model, state: Any) -> tuple[State, Facts]:
    """A state of a rule system, and the facts with it inside the state space."""
    system = model.rules
    assert system is not None
    point = model.setting.point(state, len(system.spans))
    foreign = {x for part in point for x in model.setting.foreign(part)}
    facts = replace(model.facts, variables=model.facts.variables | foreign)
    inside = system.contains(point)
    if facts.decide(inside) is False or any(x.is_integer is False for x in point):
        region = Sentence("{}", Range(system.region))
        raise ModelError(
            f"There is no state {Sentence('{}', one(point))}. The states are {region}."
        )
    return point, facts.given(inside)


@dataclass(frozen=True, repr=False)
class Corner(Displayable):
    """A matrix that is infinite or of symbolic size. ``matrix[i, j]`` takes two states."""

    model: Model

    def __getitem__(self, pair: tuple[Any, Any]) -> Expr:
        (source, first), (target, second) = (state_of(self.model, state) for state in pair)
        return general_entry(self.model, source, target, first.joined(second))

    def _lines(self) -> Sequence[Sentence]:
        states, rows = _corner(self.model)
        lines = [Sentence("{}", Grid(rows))]
        if states[0] != 0:
            lines.append(
                Sentence(
                    "on the states {}", joined(Sentence("…") if x is None else x for x in states)
                )
            )
        return lines


def shown_matrix(model: Model) -> Shown:
    """The states that are shown, with None for the others, and the entries between them."""
    small = model.is_listable and (
        model.rules is None or (model.is_small and len(model.table) <= _WHOLE)
    )
    return _part_of(model.table) if small else _corner(model)


def _with_dots(places: Sequence[Any], entry: Callable[[Any, Any], Expr]) -> Rows:
    def cell(i: Any, j: Any) -> Expr | str:
        if i is None or j is None:
            return "⋱" if i is j else "⋮" if i is None else "⋯"
        return entry(i, j)

    return tuple(tuple(cell(i, j) for j in places) for i in places)


def _corner(model: Model) -> Shown:
    system = model.rules
    assert system is not None
    facts = roomy(system, model.facts)
    shown = _shown_states(system, facts)
    rows = _with_dots(shown, lambda i, j: general_entry(model, i, j, facts, corner=True))
    return [x and label(one(x)) for x in shown], rows


def _part_of(table: Table) -> Shown:
    shown: list[int | None] = list(range(len(table))) if len(table) <= _WHOLE else [*range(6), None]
    return [None if i is None else label(table.states.labels[i]) for i in shown], _with_dots(
        shown, table.entry
    )


def roomy(system: RuleSystem, facts: Facts) -> Facts:
    """What is shown of a chain of symbolic size is that of one with room to spare."""
    for size in sorted(system.sizes, key=str):
        if facts.decide(size >= 3 * _CORNER) is None:
            facts = facts.given(size >= 3 * _CORNER)
    return facts


def _shown_states(system: RuleSystem, facts: Facts) -> list[State | None]:
    """The first states, with None for those left out."""
    if len(system.spans) == 1 and system.where is S.true:
        ((_, low, high),) = system.spans
        if low is S.NegativeInfinity:
            last = S.One if high is S.Infinity else high
            return [None, *((last - k,) for k in (2, 1, 0)), *[None] * (high is S.Infinity)]
        if high is S.Infinity:
            return [*((low + k,) for k in range(_CORNER)), None]
        return [*((low + k,) for k in range(_CORNER - 1)), None, (high - 1,), (high,)]
    return [*first_states(system, facts, 6), None]


def first_states(system: RuleSystem, facts: Facts, count: int) -> list[State]:
    """Some states near the lower ends of the ranges, nearest first."""
    ends = (low for _, low, _ in system.spans)
    lows = [S.Zero if low.is_infinite or low.has(*system.variables) else low for low in ends]
    # A total that is kept at a symbol leaves one variable no choice.
    totals = [x.lhs - x.rhs for x in And.make_args(system.where) if isinstance(x, Eq)]
    tied = {}
    for gap in (gap for gap in totals if gap.free_symbols - set(system.variables)):
        for i in islice(
            (i for i, x in enumerate(system.variables) if gap.diff(x) in (1, -1) and i not in tied),
            1,
        ):
            tied[i] = (system.variables[i] - gap * gap.diff(system.variables[i])).expand()
    places = [i for i in range(len(lows)) if i not in tied]
    raised = (x for size in range(count) for x in combinations_with_replacement(places[::-1], size))
    free = (
        tuple(low + x.count(i) for i, low in enumerate(lows)) for x in islice(raised, 20 * count)
    )
    points = (
        tuple(system.at(tied[i], x) if i in tied else k for i, k in enumerate(x)) for x in free
    )
    return list(islice((x for x in points if facts.decide(system.contains(x))), count))


def model_lines(model: Model) -> list[Sentence]:
    kind = "discrete" if model.discrete else "continuous"
    if isinstance(model.source, Table):
        lines = _table_lines(model.source, f"A {kind}-time chain on the states " + "{}")
    else:
        system, verb = model.source, "with probability" if model.discrete else "at rate"
        space = Range(system.region) if system.region is not S.true else Sentence("the integers")
        lines = [Sentence(f"A {kind}-time chain on " + "{}", space)]
        lines += [move.sentence(system.variables, verb) for move in system.moves]
    return lines if model.assumed is S.true else [*lines, Sentence("assuming {}", model.assumed)]


def _table_lines(table: Table, heading: str) -> list[Sentence]:
    heading += f" ({len(table):,} in all)" * (len(table) > _WHOLE)
    states = joined(table.states.labels, most=_WHOLE)
    return [Sentence(heading, states), Sentence("{}", Grid(_part_of(table)[1]))]
