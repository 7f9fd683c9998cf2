"""Matrices that are exact or in digits, behind one arithmetic."""

import operator
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, reduce
from math import ceil, inf
from typing import Any

from flint import arb, arb_mat, ctx, fmpq, fmpq_mat
from mpmath import mpf
from sympy import Basic, Expr, Float, ImmutableMatrix, MatrixBase, Rational, S, Tuple
from sympy.core.function import AppliedUndef

from symq.algebra.reduction import reduced, rows_of
from symq.algebra.relations import Relations, fraction, ring_with

Cells = list[list[Expr]]


def bits_for(digits: int) -> int:
    """A working precision that leaves room for a load close to 1."""
    return 110 + ceil(digits * 10 / 3)


def _ball(number: Expr, bits: int) -> arb:
    return arb(number.p) / number.q if number.is_Rational else arb(str(number.evalf(bits // 3)))


class Block:
    """Fractions and digits are held by FLINT, and formulas by SymPy.

    Digits are contagious, and so are the `relations` of the roots among the symbols.
    """

    def __init__(self, data: Any, bits: int = 0, relations: Relations | None = None) -> None:
        if isinstance(data, MatrixBase):
            data = data.tolist()
        if isinstance(data, list):
            data = [[S(x) if isinstance(x, int) else x for x in row] for row in data]
            if all(x.is_Rational for row in data for x in row):
                data = fmpq_mat([[fmpq(x.p, x.q) for x in row] for row in data])
        self.data: Any = data
        self.bits, self.relations = bits, relations or {}
        self.shape = (
            (len(data), len(data[0])) if isinstance(data, list) else (data.nrows(), data.ncols())
        )

    @classmethod
    def identity(cls, size: int) -> "Block":
        return cls(fmpq_mat(size, size, [int(i == j) for i in range(size) for j in range(size)]))

    @classmethod
    def filled(cls, rows: int, columns: int, value: int = 0) -> "Block":
        return cls(fmpq_mat(rows, columns, [value] * (rows * columns)))

    @classmethod
    def sparse(
        cls, entries: Mapping[tuple[int, int], Expr], rows: int, columns: int, bits: int
    ) -> "Block":
        """In digits, from the entries that are not 0."""
        data = arb_mat(rows, columns)
        with ctx.workprec(bits):
            for place, x in entries.items():
                data[place] = _ball(x, bits).mid()
        return cls(data, bits)

    @classmethod
    def joined(cls, grid: Sequence[Sequence["Block"]]) -> "Block":
        """One matrix from rows of blocks."""
        bits = max(x.bits for row in grid for x in row)
        parts = [
            [x.in_digits(bits).data.tolist() if bits else x.cells for x in row] for row in grid
        ]
        rows = [
            [x for part in lines for x in part] for row in parts for lines in zip(*row, strict=True)
        ]
        return (
            cls(arb_mat(rows), bits)
            if bits
            else cls(rows, 0, _known(*(x for row in grid for x in row)))
        )

    @property
    def has_formulas(self) -> bool:
        return isinstance(self.data, list)

    @cached_property
    def cells(self) -> Cells:
        """The entries for SymPy; digits are all kept."""
        if self.has_formulas:
            return list(self.data)
        if not self.bits:
            return [[Rational(int(x.p), int(x.q)) for x in row] for row in self.data.tolist()]
        pairs = ([x.mid().man_exp() for x in row] for row in self.data.tolist())
        return [
            [Float(mpf((int(m), int(e)), prec=self.bits), precision=self.bits) for m, e in row]
            for row in pairs
        ]

    @property
    def scalar(self) -> Expr:
        return self.cells[0][0]

    @cached_property
    def free_symbols(self) -> set[Basic]:
        entries = Tuple(*(x for row in self.data for x in row)) if self.has_formulas else Tuple()
        return set(entries.free_symbols | entries.atoms(AppliedUndef))

    def matrix(self) -> ImmutableMatrix:
        return ImmutableMatrix(self.cells)

    def in_digits(self, bits: int) -> "Block":
        if self.bits:
            return self
        with ctx.workprec(bits):
            data = (
                [[_ball(x, bits) for x in row] for row in self.data]
                if self.has_formulas
                else self.data
            )
            return Block(arb_mat(data).mid(), bits)

    def _native(self, other: "Block", operation: Callable[[Any, Any], Any]) -> "Block | None":
        """The result, if FLINT holds both."""
        if bits := max(self.bits, other.bits):
            with ctx.workprec(bits):
                return Block(
                    operation(self.in_digits(bits).data, other.in_digits(bits).data).mid(), bits
                )
        return (
            None
            if self.has_formulas or other.has_formulas
            else Block(operation(self.data, other.data))
        )

    def __add__(self, other: "Block") -> "Block":
        if found := self._native(other, operator.add):
            return found
        rows = zip(self.cells, other.cells, strict=True)
        return Block([list(map(operator.add, a, b)) for a, b in rows], 0, _known(self, other))

    def __neg__(self) -> "Block":
        return self * -1

    def __sub__(self, other: "Block") -> "Block":
        return self + -other

    def __mul__(self, other: Any) -> "Block":
        """A 1 by 1 matrix that does not fit counts as a number."""
        return self._times(other if isinstance(other, Block) else Block([[other]]))

    def _times(self, other: "Block") -> "Block":
        scalar = other.shape == (1, 1)
        if found := self._native(other, (lambda a, b: a * b[0, 0]) if scalar else operator.mul):
            return found
        known = _known(self, other)
        if scalar and other.scalar in (0, 1, -1):
            return Block([[x * other.scalar for x in row] for row in self.cells], 0, known)
        ring = ring_with((x for side in (self, other) for row in side.cells for x in row), known)
        if scalar:
            top, bottom = ring.quotient(other.scalar)
            pairs = [
                [(a * top, b * bottom) for a, b in map(ring.quotient, row)] for row in self.cells
            ]
        else:
            rows, columns = (
                [ring.over_one_denominator(line) for line in side.cells] for side in (self, other.T)
            )
            pairs = [
                [(sum(map(operator.mul, a, b), ring.zero), p * q) for b, q in columns]
                for a, p in rows
            ]
        return Block([[fraction(ring, *pair, known) for pair in row] for row in pairs], 0, known)

    def scaled(self, factor: Expr) -> "Block":
        return self._times(Block([[factor]]))

    def __pow__(self, power: int) -> "Block":
        if power <= 1:
            return self if power else Block.identity(self.shape[0])
        half = self ** (power // 2)
        return half * half * self if power % 2 else half * half

    @property
    def T(self) -> "Block":
        return Block(
            [list(x) for x in zip(*self.data, strict=True)]
            if self.has_formulas
            else self.data.transpose(),
            self.bits,
            self.relations,
        )

    def solve(self, right: "Block") -> "Block":
        """The inverse times `right`. Raises `ZeroDivisionError` if there is none."""

        def solution(a: Any, b: Any) -> Any:
            return a.solve(b, algorithm="approx") if isinstance(a, arb_mat) else a.solve(b)

        if found := self._native(right, solution):
            return found
        size, lines = self.shape[0], Block.joined([[self, -right]]).cells
        known = _known(self, right)
        ring = ring_with((x for row in lines for x in row), known)
        rows = reduced(rows_of(ring, (dict(enumerate(row)) for row in lines)), range(size))
        if len(rows) < size:
            raise ZeroDivisionError
        return Block(
            [
                [
                    fraction(ring, -rows[i].get(size + k, ring.zero), rows[i][i], known)
                    for k in range(right.shape[1])
                ]
                for i in range(size)
            ],
            0,
            known,
        )

    def __truediv__(self, other: "Block") -> "Block":
        """This times the inverse of `other`."""
        return self * other.inverse() if other.shape == (1, 1) else other.T.solve(self.T).T

    def inverse(self) -> "Block":
        return self.solve(Block.identity(self.shape[0]))

    def complement(self) -> "Block":
        """The identity less this."""
        return Block.identity(self.shape[0]) - self

    def sums(self) -> "Block":
        """The column of the row sums."""
        return self * Block.filled(self.shape[1], 1, 1)

    def part(
        self, rows: Iterable[int] | None = None, columns: Iterable[int] | None = None
    ) -> "Block":
        lines = self.data if self.has_formulas else self.data.tolist()
        kept = list(range(self.shape[1]) if columns is None else columns)
        chosen = [
            [lines[i][j] for j in kept] for i in (range(self.shape[0]) if rows is None else rows)
        ]
        return Block(
            chosen if self.has_formulas else type(self.data)(chosen), self.bits, self.relations
        )

    def flat(self) -> "Block":
        """The rows, one after another, as a column."""
        return Block.joined([[self.part([i]).T] for i in range(self.shape[0])])

    def kron(self, other: "Block") -> "Block":
        """The Kronecker product."""
        bits = max(self.bits, other.bits)
        a, b = (x.in_digits(bits).data.tolist() if bits else x.cells for x in (self, other))
        with ctx.workprec(bits or 53):
            rows = [[x * y for x in left for y in right] for left in a for right in b]
        return Block(arb_mat(rows), bits) if bits else Block(rows, 0, _known(self, other))

    def kron_sum(self, other: "Block") -> "Block":
        return self.kron(Block.identity(other.shape[0])) + Block.identity(self.shape[0]).kron(other)

    def diagonal(self) -> "Block":
        """The matrix with this column on its diagonal."""
        size = range(self.shape[0])
        return Block([[self.cells[i][0] * int(i == j) for j in size] for i in size])

    def exp(self) -> "Block":
        """For a matrix in digits."""
        with ctx.workprec(self.bits):
            return Block(self.data.exp().mid(), self.bits)

    def pattern(self) -> list[dict[int, None]]:
        """For each row, the columns that are not 0."""
        lines = self.data if self.has_formulas else self.data.tolist()
        return [{j: None for j, x in enumerate(row) if x != 0} for row in lines]

    def is_zero(self) -> bool:
        return not any(self.pattern())

    def magnitude(self) -> float:
        """The binary logarithm of the largest entry, for a matrix in digits."""
        mantissa, exponent = max(abs(x).mid() for x in self.data.entries()).man_exp()
        return float(int(mantissa).bit_length() + int(exponent)) if mantissa else -inf

    def __reduce__(self) -> Any:
        return _restored, (self.cells, self.bits)


def _restored(cells: Cells, bits: int) -> Block:
    return Block(cells).in_digits(bits) if bits else Block(cells)


def _known(*blocks: Block) -> Relations:
    return {root: numbers for block in blocks for root, numbers in block.relations.items()}


def total_of(blocks: Iterable[Block]) -> Block:
    return reduce(operator.add, blocks)


def at_matrix(coefficients: Sequence[Block], x: "Block | Expr | int") -> Block:
    """The sum of ``coefficients[k] * x**k``."""
    return reduce(lambda value, coefficient: value * x + coefficient, reversed(coefficients))


def invariant_row(generator: Block) -> Block:
    """The row that the generator sends to 0, with the sum 1."""
    size = generator.shape[0]
    return normalized_row(generator, Block.filled(size, 1, 1))


def normalized_row(generator: Block, weights: Block) -> Block:
    """The same, with the weighted sum 1. One equation is redundant, and gives way to that."""
    size = generator.shape[0]
    others = [generator.part(None, range(1, size))] if size > 1 else []
    return Block.identity(size).part([0]) / Block.joined([[weights, *others]])
