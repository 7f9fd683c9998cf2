"""A solution whose entries are products of powers: guessed at one point, and then confirmed."""

import random
from collections.abc import Mapping, Sequence
from fractions import Fraction
from math import lcm, prod

from flint import fmpz, nmod_mat

from symq.algebra.elimination import Row
from symq.algebra.ring import Poly, Ring, factored

_PRIME = 2**62 - 57
_MOST_FACTORS = 60


def product_solution(ring: Ring, equations: Mapping[int, Row], free: int) -> Row | None:
    """The null vector, if the ratio of neighbors is a small product of the entries' factors."""
    distinct = {str(x): x for row in equations.values() for x in row.values()}
    rates = {str(x): x for i, row in equations.items() for j, x in row.items() if i != j}
    bases = (
        list({str(f): f for x in rates.values() for f, _ in factored(x)[1]}.values())
        if len(rates) <= 4 * _MOST_FACTORS
        else []
    )
    if (
        not 0 < len(bases) <= _MOST_FACTORS
        or (point := _point(bases, len(ring.generators))) is None
    ):
        return None
    values = {written: int(x(*point)) % _PRIME for written, x in distinct.items()}
    place = {unknown: index for index, unknown in enumerate(equations)}
    matrix, right = nmod_mat(len(place), len(place), _PRIME), nmod_mat(len(place), 1, _PRIME)
    for i, row in equations.items():
        for j, x in row.items():
            if j == free:
                right[place[i], 0] = -values[str(x)]
            else:
                matrix[place[i], place[j]] = values[str(x)]
    try:
        residues = {free: 1} | dict(
            zip(place, map(int, matrix.solve(right).entries()), strict=True)
        )
    except ZeroDivisionError:
        return None
    neighbors: dict[int, list[int]] = {j: [] for j in residues}
    for i, row in equations.items():
        for j in row:
            neighbors[i].append(j)
            neighbors[j].append(i)
    sizes, found, queue = (
        [int(x(*point)) for x in bases],
        {free: (Fraction(1), [0] * len(bases))},
        [free],
    )
    for i in queue:
        for j in (j for j in neighbors[i] if j not in found and residues[j]):
            if (step := _split(residues[j] * pow(residues[i], -1, _PRIME) % _PRIME, sizes)) is None:
                return None
            found[j] = (
                found[i][0] * step[0],
                [a + b for a, b in zip(found[i][1], step[1], strict=True)],
            )
            queue.append(j)
    if len(found) < len(residues):
        return None
    least = [min(powers) for powers in zip(*(x for _, x in found.values()), strict=True)]
    scale = lcm(*(x.denominator for x, _ in found.values()))
    solution = {
        j: prod(
            (f ** (k - low) for f, k, low in zip(bases, powers, least, strict=True)),
            start=ring.one * int(x * scale),
        )
        for j, (x, powers) in found.items()
    }
    residuals = (
        sum((x * solution[j] for j, x in row.items()), ring.zero) for row in equations.values()
    )
    return solution if all(x.is_zero() for x in residuals) else None


def _point(bases: Sequence[Poly], count: int) -> list[int] | None:
    """Small values at which each factor has a prime of its own, unlikely in a constant."""
    generator, primes = (
        random.Random(0),
        [x for x in range(53, 53 + 12 * (count + 20)) if fmpz(x).is_prime()],
    )
    for _ in range(100):
        point = generator.sample(primes, count)
        sizes = [abs(int(x(*point))) for x in bases]
        marks = [
            max((int(p) for p, _ in fmpz(x).factor()), default=1) if 0 < x < 2**40 else 1
            for x in sizes
        ]
        if all(mark > 30 and sum(x % mark == 0 for x in sizes) == 1 for mark in marks):
            return point
    return None


def _split(residue: int, sizes: Sequence[int]) -> tuple[Fraction, list[int]] | None:
    """A small fraction with this residue, as a constant and the powers of the `sizes`."""
    (a, x), (b, y) = (_PRIME, 0), (residue, 1)
    while 2 * b * b > _PRIME:
        (a, x), (b, y) = (b, y), (a % b, x - a // b * y)
    ratio, powers = Fraction(b, y), [0] * len(sizes)
    for i, size in enumerate(sizes):
        mark = int(max(fmpz(size).factor())[0])
        for side in (1, -1):
            while (ratio**side).numerator % mark == 0:
                ratio, powers[i] = ratio / Fraction(size) ** side, powers[i] + side
    return (ratio, powers) if abs(ratio.numerator) * ratio.denominator < 2**24 else None
