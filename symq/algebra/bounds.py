"""How large the solution of a linear system over polynomials can be, and how large it may be."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from math import comb, log2, prod
from typing import NoReturn

from symq.algebra.ring import Poly
from symq.errors import ModelError, TooLargeError

_MOST_TERMS = 20_000_000


@dataclass(frozen=True)
class Shape:
    """Bounds on the determinants of Cramer's rule.

    `degrees` has one for each generator that occurs. If the determinants are homogeneous, of the
    degrees `totals`, then one generator is `dropped` from them: its power follows from the others'.
    """

    degrees: Mapping[int, int]
    dropped: int | None
    totals: Mapping[int, int]
    terms: int  # an estimate, for all the unknowns together
    primes: int  # about so many of 28 bits hold a coefficient

    @property
    def points(self) -> int:
        return prod(degree + 1 for degree in self.degrees.values())


def shape_of(equations: Mapping[int, Mapping[int, Poly]], free: int, generators: int) -> Shape:
    columns: dict[int, list[Poly]] = {j: [] for j in (*equations, free)}
    for row in equations.values():
        for j, x in row.items():
            columns[j].append(x)
    rows = [list(row.values()) for row in equations.values()]

    def highest(line: list[Poly]) -> list[int]:
        return [
            max(0, *map(int, x))
            for x in zip([0] * generators, *(x.degrees() for x in line), strict=True)
        ]

    by_rows, by_columns = (
        zip(*map(highest, lines), strict=True) for lines in (rows, columns.values())
    )
    bounds = (min(sum(a), sum(b) - min(b)) for a, b in zip(by_rows, by_columns, strict=True))
    degrees, totals, dropped = {v: bound for v, bound in enumerate(bounds) if bound}, {}, None
    if None not in (each := {j: _degree(line) for j, line in columns.items()}).values():
        whole = sum(x or 0 for x in each.values())
        totals = {j: whole - (x or 0) for j, x in each.items()}
    elif None not in (of_rows := list(map(_degree, rows))):
        totals = dict.fromkeys(columns, sum(x or 0 for x in of_rows))
    if totals and degrees:
        del degrees[dropped := max(degrees, key=degrees.__getitem__)]
    diagonal, extra = (
        [row[i] for i, row in equations.items()],
        max(map(len, columns[free]), default=1),
    )
    total = sum(max(int(x.total_degree()) for x in row) for row in rows)
    # In a generator, what the diagonal does not have cancels: each term is a spanning tree.
    terms = min(
        prod(x + 1 for x in degrees.values()),
        comb(total + len(degrees), len(degrees)),
        extra * prod(map(len, diagonal)),
    )
    bits = sum(log2(sum(abs(int(c)) for c in x.coeffs())) for x in diagonal)
    return Shape(degrees, dropped, totals, len(columns) * terms, int(bits / 28) + 1)


def _degree(line: list[Poly]) -> int | None:
    """The degree of all the terms, if they have the same."""
    found = {int(sum(powers)) for x in line for powers in x.monoms()} or {0}
    return found.pop() if len(found) == 1 else None


def most_terms() -> int:
    written = os.environ.get("SYMQ_MAX_TERMS", "")
    try:
        return int(float(written)) if written else _MOST_TERMS
    except (ValueError, OverflowError):
        raise ModelError(f"SYMQ_MAX_TERMS must be a number, not {written!r}.") from None


def refuse(shape: Shape) -> NoReturn:
    digits = int(shape.terms.bit_length() * 0.30103)
    size = f"{float(f'{shape.terms:.1e}'):,.0f}" if digits < 13 else f"10^{digits}"
    raise TooLargeError(
        f"The solution may have about {size} terms, and the limit is {most_terms():,}. Give some "
        f"of the symbols values, with subs on the model. To raise the limit, set the environment "
        f"variable SYMQ_MAX_TERMS."
    )
