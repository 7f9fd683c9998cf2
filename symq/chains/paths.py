"""The probability of what is seen at several times."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

from sympy import Add, Expr, Le, S

from symq.algebra.facts import Facts
from symq.algebra.tidy import product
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
    for time in times:
        if wanted := [places for at, places in seen if at == time]:
            moved = {i: Evolution(table, {i: S.One}).weights(time - now) for i in law}
            allowed = set.intersection(*wanted)
            last = all(at in times[: times.index(time) + 1] for at, _ in seen)
            groups = [allowed] if last else [{j} for j in allowed]
            terms = {
                min(group, default=0): [
                    product([p, moved[i].combined(dict.fromkeys(group, S.One), facts)])
                    for i, p in law.items()
                ]
                for group in groups
            }
            law, now = {j: Add(*parts) for j, parts in terms.items() if Add(*parts) != 0}, time
    return Add(*law.values())
