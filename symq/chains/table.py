"""A chain on a list of states, and the checks that make it one."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from sympy import Add, Expr, ImmutableMatrix, Piecewise, S
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import all_of, positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.substitution import UNDEFINED
from symq.algebra.tidy import shortest, tidy
from symq.distributions.states import States
from symq.errors import ModelError, TooLargeError
from symq.notation.display import quoted, text

Rows = Sequence[Mapping[int, Expr]]
MOST_STATES = 100_000
_LARGEST_MATRIX = 2000


class Labelled(NamedTuple):
    """A move that has a name. It may be a loop."""

    label: Hashable
    source: int
    target: int
    rate: Expr


@dataclass(frozen=True)
class Table:
    """For each state, by its place, the nonzero rates or probabilities to the other states.

    Since P - I is a generator, the same rows serve both kinds of time. `loops` are the
    probabilities of staying, and in continuous time the rates of moves that change nothing.
    """

    states: States
    rows: Rows
    loops: Mapping[int, Expr]
    discrete: bool
    labelled: tuple[Labelled, ...] = ()

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def facts(self) -> Facts:
        return self.states.setting.facts

    @cached_property
    def columns(self) -> Rows:
        """For each state, the rates into it."""
        found: list[dict[int, Expr]] = [{} for _ in self.rows]
        for i, row in enumerate(self.rows):
            for j, rate in row.items():
                found[j][i] = rate
        return found

    def outflow(self, i: int) -> Expr:
        """The rate, or the probability, of leaving state `i`."""
        return added(self.rows[i].values(), self.facts)

    def entry(self, i: int, j: int) -> Expr:
        """An entry of the generator or of the transition matrix."""
        if i != j:
            return self.rows[i].get(j, S.Zero)
        return self.loops.get(i, S.Zero) if self.discrete else -self.outflow(i)

    def matrix(self) -> ImmutableMatrix:
        check_matrix_size(len(self))
        return ImmutableMatrix(len(self), len(self), lambda i, j: self.entry(int(i), int(j)))

    def name(self, i: int) -> str:
        """A state as a message names it."""
        return quoted(self.states.labels[i])


def check_matrix_size(size: int) -> None:
    if size > _LARGEST_MATRIX:
        raise TooLargeError(
            f"A matrix on {size:,} states is past the limit of {_LARGEST_MATRIX:,}. "
            "Ask for single entries."
        )


def added(terms: Iterable[Expr], facts: Facts) -> Expr:
    """A sum, over one denominator where that is shorter."""
    total = Add(*terms)
    plain = not total.is_Add or all(term.as_coeff_Mul()[1].is_Atom for term in total.args)
    return total if plain or total.has(Piecewise) else shortest([total, tidy(total, facts)])


def tabled(
    states: States,
    entries: Iterable[tuple[int, int, Expr]],
    *,
    discrete: bool,
    labelled: Iterable[Labelled] = (),
) -> Table:
    """The table of these moves. Those between the same two states add up."""
    rows: list[dict[int, Expr]] = [{} for _ in states.labels]
    for i, j, rate in entries:
        rows[i][j] = rows[i][j] + rate if j in rows[i] else rate
    facts = states.setting.facts
    sums = {x for row in rows for x in row.values() if not x.is_Atom and x.has(Add)}
    zeros = {S.Zero, *(x for x in sums if not x.has(Piecewise) and is_zero(x, facts))}
    rows = [{j: x for j, x in sorted(row.items()) if x not in zeros} for row in rows]
    loops = {i: row.pop(i) for i, row in enumerate(rows) if i in row}
    return Table(states, rows, loops, discrete, tuple(labelled))


def with_leftover(table: Table) -> Table:
    """The table in which the probability that is left over stays put."""
    if not table.discrete:
        return table
    left = {i: added([S.One, -Add(*row.values())], table.facts) for i, row in enumerate(table.rows)}
    for i, stay in left.items():
        if table.facts.is_positive(table.loops.get(i, S.Zero) - stay):
            total = text(added([*table.rows[i].values(), table.loops.get(i, S.Zero)], table.facts))
            raise ModelError(
                f"The probabilities out of state {table.name(i)} add up to {total}, more than 1."
            )
    return replace(table, loops={i: stay for i, stay in left.items() if stay != 0})


def validated(table: Table) -> Table:
    """`table`, knowing what its entries demand of the parameters. Refuses a negative entry."""
    facts, noun = table.facts, "probability" if table.discrete else "rate"
    demands: dict[tuple[Expr, bool], Boolean] = {}
    for i, row in enumerate(table.rows):
        for j, entry in (*row.items(), *([(i, table.loops[i])] if i in table.loops else [])):
            if (key := (entry, i != j)) in demands:
                continue
            undefined = entry.has(*UNDEFINED) or entry.is_infinite
            demands[key] = S.false if undefined else _demand(entry, facts, strict=i != j)
            if demands[key] is S.false:
                raise ModelError(
                    f"The {noun} from {table.name(i)} to {table.name(j)} is "
                    + ("undefined." if undefined else f"{text(entry)}, which is negative.")
                )
    needed = [demand for demand in demands.values() if demand is not S.true]
    if (condition := all_of(needed, facts)) is S.false:
        clash = ", ".join(text(x) for (x, _), demand in demands.items() if demand is not S.true)
        raise ModelError(f"No values of the parameters make all of these positive: {clash}.")
    setting = table.states.setting.given(condition)
    return replace(table, states=replace(table.states, setting=setting))


def _demand(entry: Expr, facts: Facts, *, strict: bool) -> Boolean:
    if entry.is_positive or entry.has(Piecewise):
        return S.true
    demand = positive_when(entry, facts, strict=strict)
    return positive_when(entry, facts, strict=False) if demand is S.false else demand
