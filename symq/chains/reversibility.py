"""Kolmogorov's criterion, and the chain in reversed time."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

from sympy import Expr, Mul, Or, S
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, cases, piecewise
from symq.algebra.conditions import all_of, zero_when
from symq.algebra.facts import Facts, between
from symq.algebra.ring import Quotient, Ring, lowest_terms
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import tidy, tidy_quotient
from symq.chains.balance import joined_pairs
from symq.chains.line import Line
from symq.chains.measure import WEIGHT, Measure
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, one
from symq.chains.showing import first_states, general_entry
from symq.chains.solvers.birth_death import weight_formula
from symq.chains.solvers.finite import class_weights, has_switches, settled
from symq.chains.structure import closed_classes, path_to, reached
from symq.chains.table import Labelled, Table, tabled
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work
from symq.distributions.setting import Setting, plain
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence, joined
from symq.notation.quantities import entry


@dataclass(frozen=True, repr=False)
class Cycle(Displayable):
    """The states of a cycle, and the product of the rates around it in each direction."""

    cycle: tuple[Hashable, ...]
    forward: Expr
    backward: Expr

    def route(self) -> Sentence:
        return joined([*self.cycle, self.cycle[0]], " → ", most=12)

    def _lines(self) -> Sequence[Sentence]:
        template = "Around {} the product is {}, and backwards it is {}."
        return [Sentence(template, self.route(), self.forward, self.backward)]


def table_reversibility(work: Work, table: Table, members: Sequence[int] | None = None) -> Verdict:
    """Whether positive weights on the states, or on `members`, balance every pair."""
    if has_switches(table):
        each = cases(lambda f: table_reversibility(Work(), settled(table, f), members), table.facts)
        return _combined(each, table.facts)
    work.assume(table.facts)
    places = range(len(table)) if members is None else members
    one_way = ((a, b) for a in places for b in table.rows[a] if a not in table.rows[b])
    for i, j in one_way:
        back = reached(table.rows, [j], [i])
        route = [i, *path_to(i, back)[:-1]] if i in back else [i, j]
        return _one_way(work, table.states.at([i, j]), _cycle(table, route, closed=i in back))
    ring = Ring({rate for i in places for rate in table.rows[i].values()})
    before: dict[int, int] = {}
    for root in (i for i in places if i not in before):
        before |= reached(table.rows, [root])
    weights: dict[int, Quotient] = {}
    for j, i in before.items():
        weights[j] = (ring.one, ring.one) if i == j else _carried(ring, table, weights[i], i, j)
    chords = [(i, j) for i, j in joined_pairs(table, places) if before[i] != j and before[j] != i]
    open_cycles: dict[Boolean, Cycle] = {}
    for i, j in chords:
        if _carried(ring, table, weights[i], i, j) != weights[j]:
            cycle = _cycle(table, _closed_by(i, j, before))
            open_cycles.setdefault(zero_when(cycle.forward - cycle.backward, table.facts), cycle)
            if S.false in open_cycles:
                break
    open_cycles.pop(S.true, None)
    if open_cycles:
        return _depending(work, open_cycles, table.facts)
    found = {i: tidy_quotient(ring, *weights[i], table.facts) for i in places}
    work.add(lambda: _steps_of_yes(work, table, chords, before, found))
    reason = "the products around every cycle agree" if chords else "its graph has no cycles"
    witness = dict(zip(table.states.at(found), found.values(), strict=True))
    return verdict(S.true, witness, Sentence(f"The chain is reversible: {reason}."))


def _carried(ring: Ring, table: Table, weight: Quotient, i: int, j: int) -> Quotient:
    (a, b), (c, d) = ring.quotient(table.rows[i][j]), ring.quotient(table.rows[j][i])
    return lowest_terms(weight[0] * a * d, weight[1] * b * c)


def _closed_by(i: int, j: int, before: dict[int, int]) -> list[int]:
    """The cycle that the edge from i to j closes in the spanning tree."""
    down, up = path_to(i, before), path_to(j, before)
    shared = sum(a == b for a, b in zip(down, up, strict=False))
    return down[shared - 1 :] + up[: shared - 1 : -1]


def _cycle(table: Table, route: Sequence[int], *, closed: bool = True) -> Cycle:
    pairs = list(zip(route, [*route[1:], route[0]], strict=True))[: None if closed else -1]
    forward = Mul(*(table.entry(i, j) for i, j in pairs))
    backward = Mul(*(table.entry(j, i) for i, j in pairs))
    return Cycle(table.states.at(route), forward, backward)


def _one_way(work: Work, pair: Sequence[Any], witness: Cycle) -> Verdict:
    reason = Sentence("The chain is not reversible: it moves from {} to {}, but not back.", *pair)
    work.add(step(reason))
    return verdict(S.false, witness, reason)


def _depending(work: Work, cycles: dict[Boolean, Cycle], facts: Facts) -> Verdict:
    condition = all_of(cycles, facts)
    shown = [cycles[S.false]] if S.false in cycles else list(cycles.values())[:6]
    conclusion = Sentence("The chain is reversible exactly when {}.", condition)
    if condition is S.false:
        conclusion = Sentence("The chain is not reversible.")
    work.add(step(_CRITERION, theorem="Kolmogorov's criterion"))
    lines = [line for cycle in shown for line in cycle._lines()]
    work.add(lambda: [*map(step, lines), step(conclusion)])
    return verdict(condition, shown[0], conclusion, *lines)


_CRITERION = (
    "By Kolmogorov's criterion, the product of the rates around a cycle must be the same in both "
    "directions. It is enough to check the cycles that one edge closes in a spanning tree."
)


def _steps_of_yes(
    work: Work,
    table: Table,
    chords: Sequence[tuple[int, int]],
    before: dict[int, int],
    weights: dict[int, Expr],
) -> Iterator[Any]:
    if chords:
        yield step(_CRITERION, theorem="Kolmogorov's criterion")
        for cycle in (_cycle(table, _closed_by(i, j, before)) for i, j in chords[:6]):
            yield step(Sentence("Around {} both products are {}.", cycle.route(), cycle.forward))
        if len(chords) > 6:
            yield step(f"So they do around the other {len(chords) - 6:,} cycles.")
    else:
        yield step("Every move can be undone, and the transition graph has no cycles.")
    names = {entry(WEIGHT, table.states.labels[i]): weight for i, weight in weights.items()}
    work.known.update(names)
    equations = (link for pair in names.items() for link in equal(*pair))
    sentence = "So the chain is reversible. These weights satisfy detailed balance:"
    yield step(sentence, equations, out_of=len(names))


def _combined(found: Sequence[Case[Verdict]], facts: Facts) -> Verdict:
    """One verdict from those in each case of the parameters."""
    if len({case.value.condition for case in found}) == 1:
        return found[-1].value
    condition = Or(*(all_of([*c.conditions, c.value.condition], facts) for c in found))
    failing = next(case.value for case in found if not case.value.holds)
    reason = Sentence("The chain is reversible exactly when {}.", condition)
    return verdict(condition, failing.witness, reason)


def line_reversibility(work: Work, line: Line, setting: Setting) -> Verdict:
    """A birth-death chain has no cycles, so only a move that cannot be undone can spoil it."""
    n = line.n
    work.assume(setting.facts.ranging(n))
    work.add(lambda: step(line.description(setting.facts), verbatim=True))

    def weights(facts: Facts) -> Cycle | Expr:
        for piece in line.links(facts):
            up, down = piece.value
            if (up == 0) != (down == 0) and facts.require(piece.low <= piece.high):
                state = next(x for x in (piece.low, piece.high, S.Zero) if not x.is_infinite)
                pair = (state, state + 1) if down == 0 else (state + 1, state)
                labels = tuple(int(x) if x.is_Integer else x for x in pair)
                return Cycle(labels, instantiated(up + down, {n: state}), S.Zero)
        return weight_formula(line, facts)

    found = cases(weights, setting.facts)
    if any(isinstance(case.value, Cycle) for case in found):
        verdicts = [
            case.giving(_one_way(work, x.cycle, x) if isinstance(x, Cycle) else verdict(S.true, x))
            for case in found
            for x in [case.value]
        ]
        return _combined(verdicts, setting.facts)
    witness = Measure(piecewise(found), setting)
    work.known[WEIGHT] = witness.__getitem__
    reason = Sentence("The chain is reversible: it moves along a line, which has no cycles.")
    inside = between(line.low, n, line.high)
    work.add(
        lambda: step(
            reason + Sentence(" These weights satisfy detailed balance:"),
            equal(WEIGHT[n], witness.formula, where=inside),
        )
    )
    return verdict(S.true, witness, reason)


def lattice_one_way(work: Work, model: Model, system: RuleSystem) -> Verdict | None:
    """Looks among the first states for a move that cannot be undone."""
    facts = model.facts
    for state, move in product(first_states(system, facts, 30), system.moves):
        values = dict(zip(system.variables, state, strict=True))
        for index in [{move.over[0]: move.over[1] + k} for k in range(3)] if move.over else [{}]:
            target = tuple(instantiated(instantiated(x, index), values) for x in move.target)
            if target != state and facts.decide(system.contains(target)):
                there, back = (
                    general_entry(model, a, b, facts) for a, b in ((state, target), (target, state))
                )
                if back == 0 and facts.is_positive(there):
                    pair = plain(one(state)), plain(one(target))
                    return _one_way(work, pair, Cycle(pair, there, back))
    return None


def reversed_table(work: Work, table: Table) -> Table:
    """The rates ``pi[j] * q[j, i] / pi[i]``. Each closed class is reversed with its own law."""
    found = closed_classes(table.rows, table.columns)
    if transient := sorted(set(range(len(table))).difference(*found)):
        raise ModelError(
            f"The chain cannot be reversed: state {table.name(transient[0])} is transient, and so "
            "has stationary probability 0. Reverse restricted(a closed class) instead."
        )
    laws = {i: law for members in found for law in [class_weights(table, members)] for i in members}

    def back(i: int, j: int, rate: Expr) -> Expr:
        law = laws[i]
        ratio = tidy_quotient(law.ring, law.weights[i], law.weights[j], table.facts)
        return rate * ratio if law.terms() else tidy(rate * ratio, table.facts)

    entries = [(j, i, back(i, j, x)) for i, row in enumerate(table.rows) for j, x in row.items()]
    entries += [(i, i, x) for i, x in table.loops.items()]
    labelled = (Labelled(name, j, i, back(i, j, x)) for name, i, j, x in table.labelled)
    return tabled(table.states, entries, discrete=table.discrete, labelled=labelled)
