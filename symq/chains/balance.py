"""Global, detailed and cut balance equations: state by state, or in general indices."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product as all_points

from sympy import Add, And, Eq, Expr, Indexed, Integer, Or, S, Symbol, ordered
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts, between
from symq.algebra.regions import bounds_on, described
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import product, shortest, tidy
from symq.chains.flows import Flow, any_move, changes, total_rate
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, State
from symq.chains.table import Table
from symq.derivation.equations import Equation
from symq.errors import NoClosedFormError
from symq.notation.quantities import PI, entry

Sides = tuple[Expr, Expr]


def balance_equations(model: Model, kind: str) -> tuple[list[Equation], list[Indexed]]:
    """The equations and their unknowns: families if the chain has rules that give them."""
    if (system := model.rules) is not None:
        try:
            return families(system, model, kind), [PI[system.variables]]
        except NoClosedFormError:
            if not model.is_listable:
                raise
    table = model.table
    listed = {"global": global_balance, "detailed": detailed_balance, "cut": cut_balance}[kind]
    return list(listed(table)), [unknown(table, i) for i in range(len(table))]


def unknown(table: Table, i: int) -> Indexed:
    return entry(PI, table.states.labels[i])


def _flow(table: Table, rates: Iterable[tuple[int, Expr]]) -> Expr:
    return Add(*(product([rate, unknown(table, i)]) for i, rate in rates))


def _record(left: Expr, right: Expr, where: Boolean = S.true) -> Equation:
    return Equation(Eq(left, right, evaluate=False), where)


def global_balance(table: Table, places: Sequence[int] | None = None) -> Iterator[Equation]:
    """One equation for each of the states, which must not be entered from others that count."""
    counted = range(len(table)) if places is None else set(places)
    for j in range(len(table)) if places is None else places:
        inflow = [(i, rate) for i, rate in table.columns[j].items() if i in counted]
        if table.discrete:
            yield _record(unknown(table, j), _flow(table, [*inflow, (j, table.entry(j, j))]))
        else:
            yield _record(_flow(table, [(j, table.outflow(j))]), _flow(table, inflow))


def joined_pairs(table: Table, places: Iterable[int] | None = None) -> list[tuple[int, int]]:
    """The pairs of states with a move between them, each once."""
    chosen = range(len(table)) if places is None else places
    return sorted({(min(i, j), max(i, j)) for i in chosen for j in table.rows[i]})


def detailed_balance(table: Table, places: Sequence[int] | None = None) -> Iterator[Equation]:
    for i, j in joined_pairs(table, places):
        there, back = (i, table.entry(i, j)), (j, table.entry(j, i))
        yield _record(_flow(table, [there]), _flow(table, [back]))


def cut_balance(table: Table) -> Iterator[Equation]:
    """The flows across the cut after the first state, the first two, and so on."""
    crossing: set[tuple[int, int]] = set()
    for last in range(len(table) - 1):
        crossing = {pair for pair in crossing if last not in pair}
        crossing |= {(last, j) for j in table.rows[last] if j > last}
        crossing |= {(i, last) for i in table.columns[last] if i > last}
        rates: dict[int, Expr] = {}
        for i, j in crossing:
            rates[i] = rates.get(i, S.Zero) + table.rows[i][j]
        if rates:
            sides = ([(i, x) for i, x in rates.items() if (i > last) == back] for back in (0, 1))
            yield _record(*(_flow(table, side) for side in sides))


def families(system: RuleSystem, model: Model, kind: str) -> list[Equation]:
    """One equation for each region of the state space in which all guards are decided."""
    if kind == "global":
        return regions(_global(system, model.discrete), system.variables, system.region, model)
    found = _detailed(system, model) if kind == "detailed" else _cuts(system, model)
    once: dict[tuple[frozenset[Expr], Boolean], Equation] = {}
    for record in found:
        once.setdefault((frozenset(record.equation.args), record.where), record)
    return list(once.values())


def _global(system: RuleSystem, discrete: bool) -> Callable[[Facts], Sides]:
    here = PI[system.variables]

    def sides(facts: Facts) -> Sides:
        if system.complete:
            return here, Flow(system, None, system.variables, any_move).weighted(facts)
        out, inflow = (
            total_rate(system, facts),
            Flow(system, None, system.variables).weighted(facts),
        )
        if discrete:
            return here, inflow + product([1 - out, here])
        return product([out, here]), inflow

    return sides


def _detailed(system: RuleSystem, model: Model) -> Iterator[Equation]:
    here, seen = system.variables, set()
    for move in system.moves:
        there = move.target
        if steps := system.shift(move):
            first = next((step for step in steps if step != 0), S.Zero)
            side = -1 if first.could_extract_minus_sign() else 1
            there = tuple(x + side * step for x, step in zip(here, steps, strict=True))
        if there in seen or there == here:
            continue
        seen.add(there)

        def sides(facts: Facts, there: State = there) -> Sides:
            if not facts.require(changes(here, there)):
                return S.Zero, S.Zero
            return Flow(system, here, there).weighted(facts), Flow(
                system, there, here, ties_below=True
            ).weighted(facts)

        region, indices = system.region & system.contains(there), here
        if move.over:
            k, low, high = move.over
            region, indices = region & between(low, k, high), (*here, k)
        yield from regions(sides, indices, region, model)


def _cuts(system: RuleSystem, model: Model) -> Iterator[Equation]:
    """For each variable, the cuts between one of its values and the next."""
    for place, (x, low, high) in enumerate(system.spans):

        def sides(facts: Facts, x: Symbol = x, i: int = place) -> Sides:
            up = Flow(system, None, None, lambda a, b: And(a[i] <= x, x < b[i]))
            down = Flow(system, None, None, lambda a, b: And(b[i] <= x, x < a[i]), ties_below=True)
            return up.weighted(facts), down.weighted(facts)

        low = -S.Infinity if low.has(*system.variables) else low
        high = S.Infinity if high.has(*system.variables) else high
        yield from regions(sides, (x,), between(low, x, high - 1), model)


def regions(
    sides: Callable[[Facts], Sides], indices: Sequence[Symbol], region: Boolean, model: Model
) -> list[Equation]:
    facts = replace(model.facts, variables=model.facts.variables | set(indices))
    if region is S.false or facts.given(region).impossible():
        return []

    def with_region(known: Facts) -> tuple[Boolean, Sides]:
        choices = [part for part in And.make_args(region) if isinstance(part, Or)]
        if not all(any(map(known.require, ordered(part.args))) for part in choices):
            return S.false, (S.Zero, S.Zero)
        bounds = [
            part.func(*(resolved(x, known) for x in part.args), evaluate=False)
            if part.is_Relational
            else part
            for part in And.make_args(region)
            if part not in choices
        ]
        return And(*bounds), sides(known)

    found = [
        ([case.value[0], *case.conditions], case.value[1])
        for case in cases(with_region, facts.given(region))
        if case.value[1] != (0, 0)
    ]
    records = []
    for conditions, both in _merged(found, facts):
        where, pinned = described(conditions, indices, facts)
        left, right = (_neat(instantiated(x, pinned), facts.given(where)) for x in both)
        rest = [c for c in And.make_args(where) if not (isinstance(c, Eq) and c.lhs in pinned)]
        if left != right:
            records.append((_rank(where, pinned, indices, facts), _record(left, right, And(*rest))))
    return [record for _, record in sorted(records, key=lambda pair: pair[0])]


_Region = tuple[list[Boolean], Sides]


def _merged(found: list[_Region], facts: Facts) -> list[_Region]:
    """Join two regions with one equation that differ only in the side of one condition."""
    for (i, first), (j, second) in all_points(enumerate(found), repeat=2):
        if i < j and first[1] == second[1]:
            only = [c for c in first[0] if c not in second[0]]
            if len(only) == 1 and {*second[0]} - {*first[0]} == {~only[0]}:
                both = [c for c in first[0] if c in second[0]], first[1]
                return _merged(
                    [both if k == i else x for k, x in enumerate(found) if k != j], facts
                )
    return found


def _neat(side: Expr, facts: Facts) -> Expr:
    """`side` with each coefficient in its shorter form."""
    groups: dict[Expr, Expr] = {}
    for term in Add.make_args(side):
        rate, name = term.as_independent(Indexed, as_Add=False)
        groups[name] = groups.get(name, S.Zero) + rate
    return Add(*(product([shortest([x, tidy(x, facts)]), name]) for name, x in groups.items()))


def _rank(
    where: Boolean, pinned: dict[Symbol, Expr], indices: Sequence[Symbol], facts: Facts
) -> tuple[float, ...]:
    """Where the region begins, when all sizes are large and far apart."""
    sizes = sorted(where.free_symbols - set(indices), key=str)
    order = {x: sum(facts.is_nonnegative(x - y) for y in facts.integers) for x in sizes}
    point: dict[Symbol, Expr] = {x: Integer(1000 * 4 ** order[x]) for x in sizes}
    for x in indices:
        lows = [pinned[x]] if x in pinned else bounds_on(x, -1, where, facts)
        numbers = [value for low in lows if (value := low.xreplace(point)).is_number]
        point[x] = max(numbers, default=Integer(-(10**9)))
    return (*(float(point[x]) for x in indices), -len(pinned))
