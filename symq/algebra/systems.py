"""Linear systems whose entries are SymPy expressions, solved in a polynomial ring."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from flint import fmpq, fmpq_mat
from sympy import Expr, S, Symbol

from symq.algebra.facts import Facts
from symq.algebra.null_vectors import null_vector
from symq.algebra.ring import Poly, Ring, common_denominator
from symq.algebra.tidy import tidy_quotient

Matrix = Mapping[int, Mapping[int, Expr]]
_RIGHT = -1


class Vector(NamedTuple):
    """Fractions over one denominator. An entry that is not listed is 0."""

    ring: Ring
    tops: Mapping[int, Poly]
    bottom: Poly

    def dot(self, weights: Mapping[int, Expr]) -> tuple[Poly, Poly]:
        """The weighted sum. The ring must know the weights."""
        used = [i for i in weights if i in self.tops]
        scales, below = self.ring.over_one_denominator(weights[i] for i in used)
        top = sum((x * self.tops[i] for i, x in zip(used, scales, strict=True)), self.ring.zero)
        return top, self.bottom * below

    def value(self, weights: Mapping[int, Expr], facts: Facts) -> Expr:
        return tidy_quotient(self.ring, *self.dot(weights), facts)

    def entry(self, i: int, facts: Facts) -> Expr:
        return self.value({i: S.One}, facts)


def ring_of(matrix: Matrix, *others: Iterable[Expr]) -> Ring:
    return Ring({x for row in matrix.values() for x in row.values()}.union(*others))


def vector_of(ring: Ring, entries: Mapping[int, Expr]) -> Vector:
    tops, bottom = ring.over_one_denominator(entries.values())
    return Vector(ring, dict(zip(entries, tops, strict=True)), bottom)


def solved(matrix: Matrix, right: Vector) -> Vector:
    """The solution of ``matrix x = right``, for an M-matrix whose entries the ring knows."""
    ring, equations = right.ring, {}
    for i, row in matrix.items():
        tops, below = common_denominator([ring.quotient(x) for x in row.values()], ring.one)
        equations[i] = dict(zip(row, tops, strict=True))
        equations[i][_RIGHT] = -right.tops.get(i, ring.zero) * below
    solution = null_vector(ring, equations, _RIGHT)
    bottom = solution.pop(_RIGHT) * right.bottom
    return Vector(ring, solution, bottom)


def transposed(matrix: Matrix) -> dict[int, dict[int, Expr]]:
    columns: dict[int, dict[int, Expr]] = {i: {} for i in matrix}
    for i, row in matrix.items():
        for j, entry in row.items():
            columns[j][i] = entry
    return columns


def in_numbers(matrix: Matrix) -> fmpq_mat | None:
    """The matrix for FLINT, if all its entries are fractions."""
    if not all(x.is_Rational for row in matrix.values() for x in row.values()):
        return None
    place = {state: index for index, state in enumerate(matrix)}
    result = fmpq_mat(len(place), len(place))
    for i, row in matrix.items():
        for j, entry in row.items():
            result[place[i], place[j]] = fmpq(entry.p, entry.q)
    return result


def resolvent_row(matrix: Matrix, start: Mapping[int, Expr], s: Symbol) -> Vector:
    """The row vector ``start (s I - matrix)**-1``."""
    ring = ring_of(matrix, start.values(), [s])
    numbers = in_numbers(matrix) if all(x.is_Rational for x in start.values()) else None
    if numbers is None:
        shifted = {
            j: {i: -x for i, x in column.items()} | {j: s - column.get(j, S.Zero)}
            for j, column in transposed(matrix).items()
        }
        return solved(shifted, vector_of(ring, start))
    # By Cayley-Hamilton, the numerators are the partial sums of Horner's scheme.
    first = fmpq_mat([[fmpq(x.p, x.q) for x in (start.get(i, S.Zero) for i in matrix)]])
    characteristic = numbers.charpoly().coeffs()
    rows = [first]
    for coefficient in characteristic[-2:0:-1]:
        rows.append(rows[-1] * numbers + first * coefficient)
    table = [[*row.entries(), x] for row, x in zip(reversed(rows), characteristic, strict=False)]
    whole, _ = fmpq_mat([*table, [0] * len(matrix) + [1]]).numer_denom()
    *tops, bottom = (
        ring.context.from_dict({(power,): x for power, x in enumerate(column) if x})
        for column in whole.transpose().tolist()
    )
    return Vector(ring, dict(zip(matrix, tops, strict=True)), bottom)


def characteristic(matrix: Matrix, x: Symbol) -> tuple[Ring, Poly]:
    """``det(x I - matrix)``, up to a factor without `x`."""
    ring = ring_of(matrix, [x])
    if (numbers := in_numbers(matrix)) is not None:
        terms = numbers.charpoly().numer().coeffs()
        return ring, ring.context.from_dict({(k,): c for k, c in enumerate(terms) if c})
    rows = [
        ring.over_one_denominator(x * int(i == j) - row.get(j, S.Zero) for j in matrix)[0]
        for i, row in matrix.items()
    ]
    # Bareiss's elimination. Each pivot is a characteristic polynomial itself, and so not 0.
    last = ring.one
    while len(rows) > 1:
        (pivot, *first), *rest = rows
        rows = [
            [(pivot * e - r[0] * f) / last for e, f in zip(r[1:], first, strict=True)] for r in rest
        ]
        last = pivot
    return ring, rows[0][0]
