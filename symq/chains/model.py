"""What a chain is made of: a table, or rules that may have one."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

from sympy import Basic, Expr, Piecewise, S, Tuple
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, decided, piecewise
from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated, substituted
from symq.algebra.tabulation import Point, tabulated
from symq.chains.flows import Flow, any_move
from symq.chains.reading import setting_of
from symq.chains.rule_reading import substituted_rules, validity
from symq.chains.rules import Move, RuleSystem, one
from symq.chains.table import MOST_STATES, Labelled, Table, tabled, validated, with_leftover
from symq.distributions.setting import Setting
from symq.distributions.states import States
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.notation.display import Range, Sentence, text
from symq.notation.inputs import Vocabulary

# Up to this many states, rules are checked state by state, which finds every fault.
_CHECKED_ONE_BY_ONE = 500


@dataclass(frozen=True)
class Model:
    """`assumed` is the user's condition; the setting also knows what validity demands."""

    source: Table | RuleSystem
    setting: Setting
    assumed: Boolean
    discrete: bool
    max_states: int = MOST_STATES

    @property
    def facts(self) -> Facts:
        return self.setting.facts

    @property
    def moving_facts(self) -> Facts:
        """The facts, with the variables known to be integers."""
        return replace(self.facts, variables=self.facts.variables | set(self.setting.variables))

    @cached_property
    def rules(self) -> RuleSystem | None:
        """The rules in the form that solvers work on."""
        return None if isinstance(self.source, Table) else self.source.unbranched(self.facts)

    @cached_property
    def is_listable(self) -> bool:
        """Whether the states are finitely many, and the same for all parameters."""
        return isinstance(self.source, Table) or self.source.lattice.is_listable

    @property
    def is_small(self) -> bool:
        """Whether a list of the states is so short that no formula in the variables is sought."""
        return isinstance(self.source, Table) or len(list(islice(self.source.lattice, 41))) <= 40

    @cached_property
    def table(self) -> Table:
        if isinstance(self.source, Table):
            return self.source
        if not self.is_listable:
            raise NoClosedFormError(
                f"This needs a list of the states, and those with "
                f"{Sentence('{}', Range(self.source.region))} cannot be listed. Give the sizes "
                "finite values, for instance with subs."
            )
        points = list(islice(self.source.lattice, self.max_states + 1))
        if len(points) > self.max_states:
            raise TooLargeError(
                f"The rules give more than {self.max_states:,} states, which is the limit for "
                "listing them. Raise max_states in from_rules."
            )
        if not points:
            raise ModelError(f"No state satisfies {Sentence('{}', Range(self.source.region))}.")
        return _listed(self.source, points, self.setting, self.discrete)

    def at(self, mapping: Mapping[Any, Any], owner: str = "This chain") -> "Model":
        """The model at other parameters, checked as a new one is."""
        values = Vocabulary(self.setting.parameters).values(mapping, owner=owner)
        if (assumed := instantiated(self.assumed, values)) is S.false:
            raise ModelError(f"These values contradict the assumption {text(self.assumed)}.")
        kept = [x for x in self.setting.parameters if x not in values]
        variables = self.setting.variables
        if any(
            value.has(*variables)
            for value in values.values()
            if isinstance(value, Expr) and not callable(value)
        ):
            raise ModelError("A parameter cannot be replaced by a formula in the variables.")
        words = Vocabulary([*kept, *variables]).learn(list(values.values()))
        if isinstance(self.source, Table):
            setting = setting_of(words, variables, Facts(), assumed)
            return of_table(_substituted_table(self.source, values, setting), assumed)
        for size in (x for x in self.source.sizes if x in values):
            if values[size].is_finite and values[size].is_integer is False:
                raise ModelError(f"{text(size)} counts, so it cannot be {text(values[size])}.")
        system = substituted_rules(self.source, values)
        setting = setting_of(words, variables, Facts().counting(system.sizes), assumed)
        return of_rules(system, setting, assumed, self.max_states, discrete=self.discrete)


def of_table(table: Table, assumed: Boolean) -> Model:
    return Model(table, table.states.setting, assumed, table.discrete)


def of_rules(
    system: RuleSystem, setting: Setting, assumed: Boolean, max_states: int, *, discrete: bool
) -> Model:
    """The model of these rules, once they are checked."""
    model = Model(system, setting, assumed, discrete, max_states)
    most = min(_CHECKED_ONE_BY_ONE, max_states)
    if model.is_listable and len(list(islice(system.lattice, most + 1))) <= most:
        checked = replace(model, setting=model.table.states.setting)
        vars(checked)["table"] = model.table
        return checked
    assert model.rules is not None
    demand = validity(model.rules, setting.facts, discrete=discrete)
    return replace(model, setting=setting.given(demand))


def _substituted_table(table: Table, values: Mapping[Basic, Basic], setting: Setting) -> Table:
    cells = [(i, j, x) for i, row in enumerate(table.rows) for j, x in row.items()]
    cells += [(i, i, x) for i, x in table.loops.items()]
    new = {x: substituted(x, values) for x in {x for *_, x in cells}}
    labelled = (move._replace(rate=substituted(move.rate, values)) for move in table.labelled)
    states = States(table.states.labels, setting)
    entries = ((i, j, new[x]) for i, j, x in cells)
    return validated(tabled(states, entries, discrete=table.discrete, labelled=labelled))


def _listed(system: RuleSystem, points: list[Point], setting: Setting, discrete: bool) -> Table:
    places = {point: place for place, point in enumerate(points)}
    entries, labelled = [], []
    for move in system.moves:
        for i, j, rate in _instances(system, move, places, setting.facts):
            entries.append((i, j, rate))
            if move.label is not None:
                labelled.append(Labelled(move.label, i, j, rate))
    states = States(tuple(map(one, points)), setting)
    return validated(with_leftover(tabled(states, entries, discrete=discrete, labelled=labelled)))


def _instances(
    system: RuleSystem, move: Move, places: Mapping[Point, int], facts: Facts
) -> Iterator[tuple[int, int, Expr]]:
    """The move in each state where it is on."""
    if move.over or not Tuple(*move.target).free_symbols <= set(system.variables):
        yield from _by_pairs(system, move, places, facts)
        return
    guard, rate = (tabulated(x, system.variables) for x in (move.guard, move.rate))
    parts = [tabulated(x, system.variables) for x in move.target]
    for point, i in places.items():
        if (on := guard(point)) is S.false:
            continue
        target = [part(point) for part in parts]
        if not all(x.is_Integer for x in target):
            shown = text(Tuple(*target) if len(target) > 1 else target[0])
            raise ModelError(f"From state {one(point)} a rule leads to {shown}, which is no state.")
        if (j := places.get(tuple(map(int, target)))) is not None:
            value = rate(point) if on is S.true else Piecewise((rate(point), on), (0, True))
            yield i, j, decided(value, facts)


def _by_pairs(
    system: RuleSystem, move: Move, places: Mapping[Point, int], facts: Facts
) -> Iterator[tuple[int, int, Expr]]:
    """Where a move has many targets, or parameters choose one, each pair of states is tried."""
    alone = replace(system, moves=(move,)).unbranched(facts)
    for source, i in places.items():
        for target, j in places.items():
            flow = Flow(alone, tuple(map(S, source)), tuple(map(S, target)), any_move)
            yield i, j, piecewise(cases(flow.rate, facts))
