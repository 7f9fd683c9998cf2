"""The probability of what is seen at several times."""

from collections.abc import Mapping, Sequence

from sympy import Add, Expr, Le, S

from symq.algebra.facts import Facts
from symq.algebra.tidy import neat, product
from symq.chains.events import Start
from symq.chains.table import Table
from symq.chains.transients import Evolution

Seen = list[tuple[Expr, set[int]]]


def in_order(seen: Seen, facts: Facts) -> list[Expr]:
    """The times, rising. Raises `Undecided` where their order is open."""
    ordered: list[Expr] = []
    for time in dict.fromkeys(time for time, _ in seen):
        ordered.insert(sum(facts.require(Le(other, time)) for other in ordered), time)
    return ordered


def path_probability(table: Table, start: Start, seen: Seen, times: Sequence[Expr]) -> Expr:
    """By the Markov property, a product of one transition probability for each interval."""
    law: Mapping[int, Expr] = start
    now, facts = S.Zero, table.facts
    used = [time for time in times if any(time == at for at, _ in seen)]
    for time in used:
        allowed = set.intersection(*(places for at, places in seen if at == time))
        # At the last time it does not matter which of the states it is.
        groups = {0: allowed} if time == used[-1] else {j: {j} for j in allowed}
        following = dict.fromkeys(groups, S.Zero)
        for i, chance in law.items():
            weights = Evolution(table, {i: S.One}).weights(time - now)
            for j, group in groups.items():
                onward = neat(weights.combined(dict.fromkeys(group, S.One), facts), facts)
                following[j] += product([chance, onward])
        law, now = {j: chance for j, chance in following.items() if chance != 0}, time
    return Add(*law.values())
