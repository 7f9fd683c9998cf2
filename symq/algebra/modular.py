"""Null vectors by evaluation modulo primes and interpolation.

Cramer's rule makes each entry a determinant, with bounded degrees. One sparse elimination runs on
NumPy arrays for a whole grid of points at once, and the Chinese remainder theorem joins the primes.
"""

import heapq
import random
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from math import log2, prod
from typing import Any

import numpy as np
from flint import fmpz, fmpz_mat, nmod_mat

from symq.algebra.bounds import Shape
from symq.algebra.progress import Progress
from symq.algebra.ring import Poly, Ring

Array = Any
_CELLS_AT_ONCE = 1 << 20  # keeps the working array near the size of a cache


class _Unlucky(Exception):
    """A pivot vanishes at one of the points."""


class Plan:
    """The order of the pivots, and where each entry and each fill-in is stored."""

    def __init__(self, equations: Mapping[int, Mapping[int, Poly]], free: int) -> None:
        self.unknowns = [*equations, free]
        index = {x: i for i, x in enumerate(self.unknowns)}
        self.entries = [
            (index[i], index[j], x) for i, row in equations.items() for j, x in row.items()
        ]
        self.pivots = _least_fill(len(equations), [(i, j) for i, j, _ in self.entries])
        self.operations = sum(
            len(rows) * len(columns) + 4 * (len(rows) + len(columns)) + 10
            for _, rows, columns in self.pivots
        )

    @cached_property
    def _layout(self) -> tuple[int, list[int], list[tuple[Any, ...]], int]:
        size = len(self.unknowns)
        places, count = np.zeros((size, size), np.int32), 0
        for k, rows, columns in self.pivots:
            places[k, [k, *columns]] = range(count, count := count + 1 + len(columns))
            places[rows, k] = range(count, count := count + len(rows))
        steps = [
            (
                k,
                int(places[k, k]),
                len(rows),
                np.array(columns, int),
                places[np.ix_(rows, columns)].ravel(),
            )
            for k, rows, columns in self.pivots
        ]
        updates = int(np.bincount(np.concatenate([[0], *(x[-1] for x in steps)])).max())
        return (
            count,
            [places[i, j] for i, j, _ in self.entries],
            steps,
            max(updates, *(len(x[3]) for x in steps)),
        )

    @property
    def bits(self) -> int:
        """Primes are so small that the products for one entry add up without being reduced."""
        return min(28, (64 - (self._layout[3] + 1).bit_length()) // 2)

    @property
    def lanes(self) -> int:
        return max(64, _CELLS_AT_ONCE // self._layout[0])

    def solved(self, values: Array, p: Array) -> Array:
        """The determinants, for a column of entries in each lane. `p` is one prime, or one each."""
        count, given, steps, _ = self._layout
        cells = np.zeros((count, values.shape[1]), np.uint64)
        cells[given] = values
        determinant = np.ones(values.shape[1], np.uint64)
        for _, first, below, columns, updated in steps:
            middle = first + 1 + len(columns)
            own = cells[first : middle + below] = _mod(cells[first : middle + below], p)
            determinant = _mod(determinant * own[0], p)
            row = cells[first + 1 : middle] = _mod(
                own[1 : 1 + len(columns)] * (p - _inverses(own[0], p)), p
            )
            cells[updated] += (
                (own[1 + len(columns) :, None] * row).reshape(len(updated), -1)
                if len(updated)
                else np.uint64(0)
            )
        found = np.zeros((len(self.unknowns), values.shape[1]), np.uint64)
        found[-1] = determinant
        for k, first, _, columns, _ in reversed(steps):
            found[k] = _mod(
                (cells[first + 1 : first + 1 + len(columns)] * found[columns]).sum(axis=0), p
            )
        return found


def _mod(values: Array, p: Array) -> Array:
    """NumPy divides by one number much faster than it takes remainders."""
    return values % p if p.ndim else values - values // p * p


def _least_fill(
    size: int, entries: list[tuple[int, int]]
) -> list[tuple[int, list[int], list[int]]]:
    """Each pivot, with the other rows and columns that it then has."""
    rows: list[set[int]] = [set() for _ in range(size + 1)]
    columns: list[set[int]] = [set() for _ in range(size + 1)]
    for i, j in entries:
        if i != j:
            rows[j].add(i)
            columns[i].add(j)
    queue, left, pivots = (
        sorted((len(rows[k]) * len(columns[k]), k) for k in range(size)),
        set(range(size)),
        [],
    )
    while left:
        cost, k = heapq.heappop(queue)
        if k not in left or cost != len(rows[k]) * len(columns[k]):
            continue
        left.remove(k)
        pivots.append((k, sorted(rows[k]), sorted(columns[k])))
        for i in rows[k]:
            columns[i] |= columns[k]
            columns[i] -= {i, k}
        for j in columns[k]:
            rows[j] |= rows[k]
            rows[j] -= {j, k}
        for i in (rows[k] | columns[k]) & left:
            heapq.heappush(queue, (len(rows[i]) * len(columns[i]), i))
    return pivots


def _inverses(values: Array, p: Array) -> Array:
    """For one prime, the inverse of a product gives those of both its factors."""
    if p.ndim or len(values) <= 12:
        try:
            return np.array(
                [
                    pow(x, -1, q)
                    for x, q in zip(
                        values.tolist(), np.broadcast_to(p, len(values)).tolist(), strict=True
                    )
                ],
                np.uint64,
            )
        except ValueError:
            raise _Unlucky from None
    half = (len(values) + 1) // 2
    left, right = values[:half], values[-half:]  # which share one entry if the length is odd
    both = _inverses(left * right % p, p)
    return np.concatenate([(both * right)[: len(values) - half], both * left]) % p


def _primes(bits: int) -> Iterator[int]:
    return (x for x in range((1 << bits) - 1, 2, -2) if fmpz(x).is_prime())


def in_integers(plan: Plan, since: float) -> list[int]:
    """For a system of numbers. Each lane has its own prime, and Hadamard's bound says how many."""
    numbers = [int(x.leading_coefficient()) for _, _, x in plan.entries]
    squares = [0] * len(plan.unknowns)
    for (_, j, _), x in zip(plan.entries, numbers, strict=True):
        squares[j] += x * x
    needed = int(sum(log2(x or 1) for x in squares) / 2 / (plan.bits - 0.1)) + 2
    primes, used, residues = _primes(plan.bits), list[int](), []
    distinct = {x: i for i, x in enumerate(dict.fromkeys(numbers))}
    with Progress("Solving modulo primes", needed, since) as progress:
        while len(used) < needed:
            batch = list(islice(primes, min(plan.lanes, needed - len(used))))
            values = np.array([[x % p for p in batch] for x in distinct], np.uint64)
            with suppress(_Unlucky):
                residues.append(
                    plan.solved(values[[distinct[x] for x in numbers]], np.array(batch, np.uint64))
                )
                used += batch
                progress.advance(len(batch))
    return _joined(np.hstack(residues), used)


def _joined(residues: Array, primes: Sequence[int]) -> list[int]:
    """For each row of residues, the number of least size that has them."""
    whole = prod(primes)
    units = fmpz_mat([[whole // p * pow(whole // p % p, -1, p)] for p in primes])
    sums = fmpz_mat(len(residues), len(primes), residues.ravel().tolist()) * units
    half = whole // 2
    return [(int(x) + half) % whole - half for x in sums.entries()]


def by_interpolation(plan: Plan, ring: Ring, shape: Shape, since: float) -> Iterator[list[Poly]]:
    """Candidates, each from more primes than the one before. The caller confirms one."""
    sizes = [degree + 1 for degree in shape.degrees.values()]
    places = {text: i for i, text in enumerate(dict.fromkeys(str(x) for *_, x in plan.entries))}
    which = [places[str(x)] for *_, x in plan.entries]
    distinct = {i: x for i, (*_, x) in zip(which, plan.entries, strict=True)}
    terms = [
        ((i, *(int(powers[v]) for v in shape.degrees)), int(c))
        for i, x in distinct.items()
        for powers, c in x.terms()
    ]
    lengths = [1 + max(x) for x in zip(*(index for index, _ in terms), strict=True)]
    generator, used, digits = random.Random(0), list[int](), list[Array]()
    with Progress("Solving modulo primes", prod(sizes) * shape.primes, since) as progress:
        for prime in _primes(plan.bits):
            p, given = np.uint64(prime), np.zeros(lengths, np.uint64)
            for index, c in terms:
                given[index] = c % prime
            axes = [generator.sample(range(1, prime), size) for size in sizes]
            values = _along_axes(
                given, [_powers(x, n, prime) for x, n in zip(axes, lengths[1:], strict=True)], p
            ).reshape(len(distinct), -1)
            found = np.empty((len(plan.unknowns), values.shape[1]), np.uint32)
            try:
                for start in range(0, values.shape[1], plan.lanes):
                    found[:, start : start + plan.lanes] = plan.solved(
                        values[which, start : start + plan.lanes], p
                    )
                    progress.advance(plan.lanes)
            except _Unlucky:
                continue
            inverses = [
                np.array(
                    nmod_mat(_powers(x, len(x), prime).tolist(), prime).inv().tolist(), np.uint64
                )
                for x in axes
            ]
            top = _along_axes(found.reshape(-1, *sizes), inverses, p).ravel().astype(np.int64)
            # Garner's digits, each of least size: a small last one shows that the primes suffice.
            for digit, earlier in zip(digits, used, strict=True):
                top = (top - digit) * pow(earlier, -1, prime) % prime
            digits.append(np.where(top > prime // 2, top - prime, top).astype(np.int32))
            used.append(prime)
            if abs(digits[-1]).max() < prime >> 6:
                yield _polynomials(digits, used, ring, shape, plan.unknowns)


def _powers(points: list[int], count: int, p: int) -> Array:
    table = np.ones((len(points), count), np.uint64)
    for k in range(1, count):
        table[:, k] = table[:, k - 1] * np.array(points, np.uint64) % np.uint64(p)
    return table


def _along_axes(tensor: Array, matrices: Sequence[Array], p: Array) -> Array:
    """Each matrix applied to its axis after the first. Short pieces keep floating point exact."""
    for matrix in matrices:
        moved = np.moveaxis(tensor, 1, -1).astype(float, order="C")
        width = 52 - int(p).bit_length() - matrix.shape[1].bit_length()
        tensor = np.uint64(0)
        for shift in reversed(range(0, int(p).bit_length(), width)):
            piece = (matrix.T >> np.uint64(shift)) & np.uint64((1 << width) - 1)
            part = moved.reshape(-1, moved.shape[-1]) @ piece.astype(float)
            tensor = _mod((tensor << np.uint64(width)) + part.astype(np.uint64), p)
        tensor = tensor.reshape(*moved.shape[:-1], -1)
    return tensor


def _polynomials(
    digits: list[Array], primes: list[int], ring: Ring, shape: Shape, unknowns: list[int]
) -> list[Poly]:
    sizes, found = [degree + 1 for degree in shape.degrees.values()], []
    for i, unknown in enumerate(unknowns):
        own = [x[i * prod(sizes) : (i + 1) * prod(sizes)] for x in digits]
        places = np.flatnonzero(np.any(own, axis=0))
        numbers: Array = 0
        for digit, prime in zip(own[::-1], primes[::-1], strict=True):
            numbers = numbers * prime + digit[places].astype(object)
        powers = np.zeros((len(places), len(ring.generators)), int)
        if sizes:
            powers[:, list(shape.degrees)] = np.column_stack(np.unravel_index(places, sizes))
        if shape.dropped is not None:
            powers[:, shape.dropped] = np.maximum(shape.totals[unknown] - powers.sum(axis=1), 0)
        found.append(
            ring.context.from_dict(
                dict(zip(map(tuple, powers.tolist()), numbers.tolist(), strict=True))
            )
        )
    return found
