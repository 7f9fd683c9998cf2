"""The probability of what is seen at several times."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from sympy import Add, Expr, Le, S

from symq.algebra.facts import Facts
from symq.algebra.tidy import neat, product
from symq.chains.events import Start
from symq.chains.table import Table
from symq.chains.transients import Evolution
from symq.errors import ModelError
from symq.notation.display import text

Seen = list[tuple[Expr, set[int]]]


def in_order(groups: Sequence[Seen], facts: Facts) -> tuple[list[Expr], Facts]:
    """All the times, rising. Within a group, times that cannot be compared are taken as listed."""
    for (early, _), (late, _) in (pair for group in groups for pair in pairwise(group)):
        if facts.decide(Le(early, late)) is None and facts.decide(Le(late, early)) is None:
            facts = facts.given(Le(early, late))
    times = list(dict.fromkeys(time for group in groups for time, _ in group))
    facts = facts.given(*(time >= 0 for time in times))
    ordered = []
    while times:
        first = [a for a in times if all(facts.is_nonnegative(b - a) for b in times)]
        if not first:
            listed = ", ".join(map(text, times))
            raise ModelError(
                f"The order of the times {listed} is not known. Say it with assuming=."
            )
        ordered.append(first[0])
        times.remove(first[0])
    return ordered, facts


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
