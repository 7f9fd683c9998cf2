"""Where a finite chain ends up from a given start."""

from collections.abc import Sequence
from dataclasses import replace
from math import gcd

from sympy import Expr, S
from sympy.core.symbol import Str

from symq.algebra.identity import is_zero
from symq.algebra.tidy import product, tidy
from symq.chains.events import Start
from symq.chains.passage import Passage
from symq.chains.solvers.finite import class_law, class_name, class_weights, law_of
from symq.chains.structure import closed_classes, reached
from symq.chains.table import Table, tabled
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.finite import FiniteLaw
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.errors import NotUniqueError
from symq.notation.display import Sentence
from symq.notation.quantities import Chance


def phases(table: Table, members: Sequence[int]) -> tuple[int, dict[int, int]]:
    """The period of a class (0 if it is never re-entered), and each state's distance from the
    first.
    """
    inside = set(members)
    rows = {i: [j for j in table.rows[i] if j in inside] for i in members}
    level: dict[int, int] = {}
    for j, i in reached(rows, members[:1]).items():
        level[j] = 0 if i == j else level[i] + 1
    if not table.discrete or inside & table.loops.keys():
        return 1, level
    return gcd(*(level[i] + 1 - level[j] for i in members for j in rows[i])), level


def absorption(work: Work, table: Table, start: Start) -> list[tuple[list[int], Expr]]:
    """Each closed class, with the probability of ending in it."""
    found, ahead = [], reached(table.rows, start)
    for members in closed_classes(table.rows, table.columns):
        chance, inner = S.Zero, Work()
        if members[0] in ahead:
            goal = class_name(table.states.at(members))
            name = Chance(Str("reach " + str(goal)))
            chance = Passage(table, start, goal, frozenset(members)).probability(inner, name)
            work.include(inner)
        found.append((members, chance))
    return found


def average_law(work: Work, table: Table, start: Start) -> FiniteLaw:
    """The long-run share of time in each state: each class's law, times the chance of the class."""
    facts = table.facts
    shares = [(members, x) for members, x in absorption(Work(), table, start) if x != 0]
    if len(shares) == 1:
        work.add(
            step(
                "The chain ends in one closed class, and spends its time there as in the "
                "stationary law.",
                theorem="the ergodic theorem",
            )
        )
        return class_law(work, table, shares[0][0])
    absorption(work, table, start)
    entries = [S.Zero] * len(table)
    for members, chance in shares:
        if len(members) > 1:
            class_law(inner := Work(), table, members)
            work.include(inner)
        weights = class_weights(table, members)
        for i in members:
            entries[i] = tidy(product([chance, weights.combined({i: S.One}, facts)]), facts)
    setting = table.states.setting.including(*start.values())
    law = law_of(
        work, replace(table, states=replace(table.states, setting=setting)), Formulas(entries)
    )
    places = [i for members, _ in shares for i in members]
    equations = (link for i in sorted(places) for link in equal(law._name(i), entries[i]))
    words = "Each class has its own law, times the probability of ending in it. Hence"
    work.add(step(words, equations, out_of=len(places)))
    return law


def limiting_law(work: Work, table: Table, start: Start) -> FiniteLaw:
    ahead = reached(table.rows, start)
    for members in (x for x in closed_classes(table.rows, table.columns) if x[0] in ahead):
        period, level = phases(table, members)
        if period > 1 and not _arrives_evenly(table, start, level, period):
            name = class_name(table.states.at(members))
            raise NotUniqueError(
                f"There is no limit: the class {name} has period {period}. The share of time in "
                "each state is long_run_average(start=...).",
                [set(table.states.at(members))],
                period,
            )
    return average_law(work, table, start)


def _arrives_evenly(table: Table, start: Start, level: dict[int, int], period: int) -> bool:
    """Whether each cyclic class gets the same share.

    The chain is paired with time modulo `period`.
    """
    cells = [(i, j, x) for i, row in enumerate(table.rows) for j, x in row.items()]
    cells += [(i, i, x) for i, x in table.loops.items()]
    timed = tabled(
        States(tuple(range(len(table) * period)), table.states.setting),
        (
            (i * period + k, j * period + (k + 1) % period, x)
            for i, j, x in cells
            for k in range(period)
        ),
        discrete=True,
    )
    first = {i * period: chance for i, chance in start.items()}
    goals = (
        frozenset(i * period + (d + k) % period for i, d in level.items()) for k in range(period)
    )
    one, *others = (
        Passage(timed, first, Sentence(""), x).probability(Work(), S.One) for x in goals
    )
    return all(is_zero(one - other, table.facts) for other in others)
