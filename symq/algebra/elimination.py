"""Sparse fraction-free elimination over a polynomial ring."""

import heapq
from collections.abc import Iterable, Iterator, Mapping
from typing import TypeAlias

from symq.algebra.progress import Progress
from symq.algebra.ring import Poly, Ring

Row: TypeAlias = dict[int, Poly]


class Elimination:
    """It takes the pivot of least fill each time, and can be paused. See `null_vector`."""

    def __init__(self, ring: Ring, equations: Mapping[int, Row], free: int, since: float) -> None:
        self._ring, self._since = ring, since
        self._rows = {i: dict(row) for i, row in equations.items()}
        self._count, self._done, self._work = len(equations), 0, 0
        self._solution: Row = {free: ring.one}
        self._steps = self._run()

    def within(self, budget: float) -> Row | None:
        """The solution, unless it takes more products of terms than this."""
        with Progress("Eliminating states", 2 * self._count, self._since) as progress:
            shown = 0
            while self._work <= budget:
                if (coming := next(self._steps, None)) is None:
                    return self._solution
                self._work += coming
                progress.advance(self._done - shown)
                shown = self._done
        return None

    def _run(self) -> Iterator[int]:
        """Before each operation, its cost."""
        pivots: list[tuple[int, Row]] = []
        yield from self._eliminate(pivots)
        for unknown, row in reversed(pivots):
            pivot, known = row.pop(unknown), self._solution
            yield sum(len(entry) * len(known[j]) for j, entry in row.items())
            total = -sum((entry * known[j] for j, entry in row.items()), self._ring.zero)
            value, remainder = divmod(total, pivot)
            if not remainder.is_zero():
                common = total.gcd(pivot)
                value, scale = total / common, pivot / common
                yield len(scale) * sum(map(len, known.values()))
                self._solution = {j: entry * scale for j, entry in known.items()}
            self._solution[unknown] = value
            self._done += 1

    def _eliminate(self, pivots: list[tuple[int, Row]]) -> Iterator[int]:
        rows, users = self._rows, dict[int, set[int]]()
        for i, row in rows.items():
            for j in row:
                users.setdefault(j, set()).add(i)

        def cost(i: int) -> tuple[int, int, int]:
            return (len(rows[i]) - 1) * (len(users[i]) - 1), len(rows[i][i]), i

        queue = sorted(map(cost, rows))
        while rows:
            entry = heapq.heappop(queue)
            k = entry[-1]
            if k not in rows or entry != cost(k):
                continue
            pivot_row = rows.pop(k)
            for j in pivot_row:
                users[j].discard(k)
            changed = users.pop(k)
            for i in changed:
                yield len(pivot_row[k]) * sum(map(len, rows[i].values())) + len(rows[i][k]) * sum(
                    map(len, pivot_row.values())
                )
                for j in rows[i].keys() - {k}:
                    users[j].discard(i)
                rows[i] = without(rows[i], pivot_row, k)
                for j in rows[i]:
                    users[j].add(i)
            for i in (changed | pivot_row.keys()) & rows.keys():
                heapq.heappush(queue, cost(i))
            pivots.append((k, pivot_row))
            self._done += 1


def without(row: Row, pivot_row: Row, k: int) -> Row:
    """`row` without unknown `k`, and without a common factor."""
    common = row[k].gcd(pivot_row[k])
    keep, remove = pivot_row[k] / common, row[k] / common
    result = {j: entry * keep for j, entry in row.items() if j != k}
    for j, entry in pivot_row.items():
        if j != k:
            result[j] = result[j] - entry * remove if j in result else -entry * remove
    result = {j: entry for j, entry in result.items() if not entry.is_zero()}
    divisor = content(result.values())
    return result if divisor.is_one() else {j: entry / divisor for j, entry in result.items()}


def content(polys: Iterable[Poly]) -> Poly:
    """The greatest common divisor of at least one polynomial."""
    divisor, *rest = sorted((poly for poly in polys if not poly.is_zero()), key=len)
    for poly in rest:
        if divisor.is_one():
            break
        divisor = divisor.gcd(poly)
    return divisor
