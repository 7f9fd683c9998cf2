"""New tables from old ones."""

from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product as pairs
from typing import Any

from sympy import Expr, Max, S

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.systems import ring_of, solved, vector_of
from symq.algebra.tidy import neat
from symq.chains.passage import Passage
from symq.chains.table import Labelled, Table, added, tabled, validated, with_leftover
from symq.distributions.setting import COLLECTIONS, Setting, plain
from symq.distributions.states import States
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence, quoted, text


def cells(table: Table, *, loops: bool = False) -> Iterator[tuple[int, int, Expr]]:
    yield from ((i, j, x) for i, row in enumerate(table.rows) for j, x in row.items())
    yield from ((i, i, x) for i, x in table.loops.items() if loops)


def rescaled(
    table: Table, scales: Sequence[Expr], *, discrete: bool, setting: Setting | None = None
) -> Table:
    """Each row of P - I or of Q, times a factor."""
    states = replace(table.states, setting=setting or table.states.setting)

    def scaled(i: int, rate: Expr) -> Expr:
        return neat(rate * scales[i], states.setting.facts)

    entries = ((i, j, scaled(i, x)) for i, j, x in cells(table))
    moves = (
        x._replace(rate=scaled(x.source, x.rate)) for x in table.labelled if x.source != x.target
    )
    return validated(with_leftover(tabled(states, entries, discrete=discrete, labelled=moves)))


def jump_table(table: Table) -> Table:
    scales = [1 / table.outflow(i) if row else S.One for i, row in enumerate(table.rows)]
    return rescaled(table, scales, discrete=True)


def largest(rates: Sequence[Expr], facts: Facts) -> Expr:
    kept: list[Expr] = []
    for rate in dict.fromkeys(rates):
        if not any(facts.is_nonnegative(other - rate) for other in kept):
            kept = [*(other for other in kept if not facts.is_nonnegative(rate - other)), rate]
    return Max(*kept)


def uniformized(table: Table, rate: Expr | None) -> Table:
    outflows = [table.outflow(i) for i in range(len(table))]
    rate = (largest(outflows, table.facts) or S.One) if rate is None else rate
    for i, outflow in enumerate(outflows):
        if table.facts.is_positive(outflow - rate) or rate == 0:
            raise ModelError(
                f"The rate {text(rate)} is too low: state {table.name(i)} is left at rate "
                f"{text(outflow)}."
            )
    setting = table.states.setting.including(rate)
    return rescaled(table, [1 / rate] * len(table), discrete=True, setting=setting)


def on_states(table: Table, places: Sequence[int]) -> Table:
    """The table on these states, in this order. Moves to other states do not happen."""
    if not places:
        raise ModelError("No state belongs to this event.")
    new = {old: i for i, old in enumerate(places)}
    states = States(table.states.at(places), table.states.setting)
    entries = ((new[i], new[j], x) for i, j, x in cells(table, loops=True) if i in new and j in new)
    moves = (
        Labelled(name, new[i], new[j], x)
        for name, i, j, x in table.labelled
        if {i, j} <= new.keys()
    )
    return with_leftover(tabled(states, entries, discrete=table.discrete, labelled=moves))


def stopped_at(table: Table, places: Collection[int]) -> Table:
    """The table in which these states are never left."""
    entries = (x for x in cells(table) if x[0] not in places)
    return with_leftover(tabled(table.states, entries, discrete=table.discrete))


def censored(table: Table, places: Sequence[int]) -> Table:
    """The chain watched only while it is in these states: a Schur complement."""
    kept, facts = on_states(table, places), table.facts
    doors = {j: S.One for i in places for j in table.rows[i] if j not in places}
    away = Passage(table, doors, Sentence(""), frozenset(places))
    if not away.is_certain:
        lost = next(i for i in away.running if i not in away.hopeful)
        raise ModelError(
            f"The chain may never come back to these states: not from {table.name(lost)}."
        )
    matrix = away.matrix(away.running)
    ring = ring_of(matrix, (x for *_, x in cells(table)))
    entries = list(cells(kept))
    for new, j in enumerate(places):
        if right := {i: x for i, x in table.columns[j].items() if i in matrix}:
            returns = solved(matrix, vector_of(ring, right))
            entries += [
                (k, new, returns.value(table.rows[i], facts))
                for k, i in enumerate(places)
                if i != j
            ]
    rough = tabled(kept.states, entries, discrete=table.discrete)
    entries = [(i, j, neat(x, facts)) for i, j, x in cells(rough)]
    return with_leftover(tabled(kept.states, entries, discrete=table.discrete))


@dataclass(frozen=True, repr=False)
class Unequal(Displayable):
    """Two `states` of one block, and their different `rates` into another `block`."""

    states: tuple[Hashable, Hashable]
    block: Hashable
    rates: tuple[Expr, Expr]

    def _lines(self) -> Sequence[Sentence]:
        words = "{} and {} are in one block, but they move to the block {} with {} and {}."
        return [Sentence(words, *self.states, self.block, *self.rates)]


class NotLumpableError(ModelError):
    """A partition that does not give a Markov chain. `witness` shows why."""

    def __init__(self, message: str, witness: Unequal | None = None) -> None:
        super().__init__(message)
        self.witness = witness


def _blocks(table: Table, f: Any) -> list[Hashable]:
    if not (isinstance(f, list | tuple) and f and all(isinstance(x, COLLECTIONS) for x in f)):
        if isinstance(f, dict) and (missing := [x for x in table.states.labels if x not in f]):
            raise ModelError(f"The dict gives no block for state {quoted(missing[0])}.")
        return [plain(x) for x in table.states.images(f, "The function")]
    listed = [(table.states.place(state), k) for k, block in enumerate(f) for state in block]
    if sorted(i for i, _ in listed) != list(range(len(table))):
        raise ModelError("The blocks must contain each state exactly once.")
    return [k for _, k in sorted(listed)]


def lumped(table: Table, f: Any) -> Table:
    blocks, facts = _blocks(table, f), table.facts
    names = list(dict.fromkeys(blocks))
    names = sorted(names) if all(type(x) is int for x in names) else names  # type: ignore[type-var]
    place = {name: k for k, name in enumerate(names)}
    models: dict[int, tuple[int, dict[int, Expr]]] = {}
    for i, row in enumerate(table.rows):
        here = place[blocks[i]]
        rates: dict[int, Expr] = {}
        for j, rate in row.items():
            if (there := place[blocks[j]]) != here:
                rates[there] = added([rates.get(there, S.Zero), rate], facts)
        first, wanted = models.setdefault(here, (i, rates))
        for there in sorted(wanted.keys() | rates.keys()):
            both = wanted.get(there, S.Zero), rates.get(there, S.Zero)
            if not is_zero(both[0] - both[1], facts):
                witness = Unequal(
                    (table.states.labels[first], table.states.labels[i]), names[there], both
                )
                raise NotLumpableError(f"The partition is not lumpable: {witness!r}", witness)
    states = States(tuple(names), replace(table.states.setting, variables=()))
    entries = ((i, j, x) for i, (_, rates) in models.items() for j, x in rates.items())
    return with_leftover(tabled(states, entries, discrete=table.discrete))


def side_by_side(first: Table, second: Table) -> Table:
    """Two independent chains as one, on pairs of states."""
    a, b, size = first.states.setting, second.states.setting, len(second)
    setting = Setting(a.parameters, (), a.facts.joined(b.facts)).including(
        *(x for *_, x in cells(second, loops=True))
    )
    states = States(tuple(pairs(first.states.labels, second.states.labels)), setting)
    if first.discrete:
        both = pairs(cells(first, loops=True), list(cells(second, loops=True)))
        entries = [(i * size + k, j * size + m, x * y) for (i, j, x), (k, m, y) in both]
    else:
        entries = [(i * size + k, j * size + k, x) for i, j, x in cells(first) for k in range(size)]
        entries += [
            (i * size + k, i * size + m, y) for k, m, y in cells(second) for i in range(len(first))
        ]
    return tabled(states, entries, discrete=first.discrete)
