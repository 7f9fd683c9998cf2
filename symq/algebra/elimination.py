"""Exact solution of sparse linear systems over a polynomial ring."""

import heapq
from collections.abc import Iterable, Mapping
from typing import TypeAlias

from flint import fmpz_mat

from symq.algebra.ring import Poly, Ring

Row: TypeAlias = dict[int, Poly]

# FLINT's dense integer solver beats sparse elimination in Python up to about this size.
_DENSE_LIMIT = 1500


def null_vector(ring: Ring, equations: Mapping[int, Row], free: int) -> Row:
    """The solution, without a common factor, of ``sum(row[j] * x[j]) = 0`` for every row.

    Equation `i` is used to eliminate unknown `i`; `free` is the one unknown without an equation.
    This needs nonzero principal minors, which the M-matrices of Markov chains have. A system
    ``A x = b`` is solved by putting ``-b`` in the column `free` and dividing by ``x[free]``.
    """
    if not ring.generators and 0 < len(equations) <= _DENSE_LIMIT:
        return _solve_in_integers(ring, equations, free)
    solution = {free: ring.one}
    for unknown, row in reversed(_eliminate(equations)):
        pivot = row.pop(unknown)
        total = -sum((entry * solution[j] for j, entry in row.items()), ring.zero)
        value, remainder = divmod(total, pivot)
        if not remainder.is_zero():
            common = total.gcd(pivot)
            value, scale = total / common, pivot / common
            solution = {j: entry * scale for j, entry in solution.items()}
        solution[unknown] = value
    return solution


def _eliminate(equations: Mapping[int, Row]) -> list[tuple[int, Row]]:
    """The pivot rows of fraction-free elimination, taking the pivot of least fill each time."""
    rows = {i: {j: e for j, e in row.items() if not e.is_zero()} for i, row in equations.items()}
    users: dict[int, set[int]] = {}
    for i, row in rows.items():
        for j in row:
            users.setdefault(j, set()).add(i)

    def cost(i: int) -> tuple[int, int, int]:
        return (len(rows[i]) - 1) * (len(users[i]) - 1), len(rows[i][i]), i

    queue = sorted(map(cost, rows))
    pivots = []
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
            for j in rows[i].keys() - {k}:
                users[j].discard(i)
            rows[i] = without(rows[i], pivot_row, k)
            for j in rows[i]:
                users[j].add(i)
        for i in (changed | pivot_row.keys()) & rows.keys():
            heapq.heappush(queue, cost(i))
        pivots.append((k, pivot_row))
    return pivots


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


def _solve_in_integers(ring: Ring, equations: Mapping[int, Row], free: int) -> Row:
    place = {unknown: index for index, unknown in enumerate(equations)}
    matrix, right = fmpz_mat(len(place), len(place)), fmpz_mat(len(place), 1)
    for i, row in equations.items():
        for j, entry in row.items():
            if j == free:
                right[place[i], 0] = -entry.leading_coefficient()
            else:
                matrix[place[i], place[j]] = entry.leading_coefficient()
    tops, bottom = matrix.solve(right).numer_denom()  # type: ignore[attr-defined]
    constant = ring.context.constant
    return {free: constant(bottom)} | {j: constant(tops[index, 0]) for j, index in place.items()}
