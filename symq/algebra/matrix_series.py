"""Power series with matrices as coefficients, and Laplace transforms taken at them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest
from math import comb, prod
from typing import Any

from flint import arb, arb_mat, arb_series, ctx
from sympy import Add, Expr, Mul, Pow, Symbol, exp, log

from symq.algebra.blocks import Block, at_matrix, total_of
from symq.algebra.ring import as_quotient
from symq.algebra.roots import coefficients
from symq.errors import NoClosedFormError

_MOST_WEIGHTS = 8192


@dataclass(frozen=True)
class Series:
    """The first `length` coefficients. Those that are not listed are 0."""

    terms: Sequence[Block]
    length: int

    @classmethod
    def around(cls, polynomial: Sequence[Block], point: Expr, length: int) -> "Series":
        """A polynomial, in powers of its variable less `point`."""
        terms = (
            at_matrix([x * comb(j, k) for j, x in enumerate(polynomial) if j >= k], point)
            for k in range(min(length, len(polynomial)))
        )
        return cls(list(terms), length)

    def __getitem__(self, k: int) -> Block:
        return self.terms[k] if k < len(self.terms) else Block.filled(*self.terms[0].shape)

    def map(self, f: Callable[[Block], Block]) -> "Series":
        return Series(list(map(f, self.terms)), self.length)

    def __add__(self, other: "Series | Block") -> "Series":
        extra = other.terms if isinstance(other, Series) else [other]
        terms = (a + b if a and b else a or b for a, b in zip_longest(self.terms, extra))
        return Series(list(terms), self.length)

    def __mul__(self, other: "Series") -> "Series":
        a, b = self.terms, other.terms
        count = min(self.length, len(a) + len(b) - 1)
        terms = (
            total_of(a[k - j] * b[j] for j in range(max(0, k - len(a) + 1), min(k + 1, len(b))))
            for k in range(count)
        )
        return Series(list(terms), self.length)

    def __truediv__(self, other: "Series") -> "Series":
        """This times the inverse of `other`."""
        first, found = other[0].inverse(), list[Block]()
        for k in range(self.length):
            known = (-(found[k - j] * other[j]) for j in range(1, min(k + 1, len(other.terms))))
            found.append(total_of([self[k], *known]) * first)
        return Series(found, self.length)

    def put_into(self, numbers: Sequence[Any]) -> "Series":
        """The polynomial with these coefficients, from the constant one on, at this series."""
        one = Block.identity(self[0].shape[0])
        value = Series([one * numbers[-1]], self.length)
        for number in reversed(numbers[:-1]):
            value = value * self + one * number
        return value


class Averaging:
    """The mean of ``exp(M T)`` over a time T with this Laplace-Stieltjes `transform`.

    A fraction is evaluated at -M. Any other transform needs numbers, and goes by uniformization:
    the mean is a power series in ``I + M/rate``, with the chances of so many Poisson points in T.
    """

    def __init__(self, transform: Expr, s: Symbol, rate: Callable[[], Expr]) -> None:
        self.transform, self.s, self._rate = transform, s, rate
        self._weights: dict[int, list[Block]] = {}

    @cached_property
    def fraction(self) -> tuple[list[Expr], list[Expr]] | None:
        """The numerator and the denominator, in powers of M."""
        ring, *sides = as_quotient(self.transform)
        if any(x != self.s and x.has(self.s) for x in ring.generators):
            return None
        top, bottom = (
            [(-1) ** k * ring.expr(x) for k, x in enumerate(coefficients(ring, side, self.s))]
            for side in sides
        )
        return top, bottom

    def __call__(self, matrix: Series) -> Series:
        if self.fraction is not None:
            return matrix.put_into(self.fraction[0]) / matrix.put_into(self.fraction[1])
        bits, rate = matrix[0].bits, self._rate()
        if not bits:
            raise NoClosedFormError("For this law it takes numbers for all parameters.")
        if bits not in self._weights:
            self._weights[bits] = poisson_weights(self.transform, self.s, rate, bits)
        steps = matrix.map(lambda x: x * (1 / rate)) + Block.identity(matrix[0].shape[0])
        return steps.put_into(self._weights[bits])

    def at(self, matrix: Block) -> Block:
        return self(Series([matrix], 1))[0]


def poisson_weights(transform: Expr, s: Symbol, rate: Expr, bits: int) -> list[Block]:
    """The chances of 0, 1, ... points at this rate in the time, until the rest is negligible."""
    length = 64
    while length <= _MOST_WEIGHTS:
        with ctx.workprec(2 * bits), _series_length(length):
            at_rate = Block([[rate]]).in_digits(2 * bits).data[0, 0] * arb_series(
                [1, -1], prec=length
            )
            weights, left = _expanded(transform, s, at_rate, 2 * bits).coeffs(), arb(1)
            for count, weight in enumerate(weights, 1):
                if abs(left := left - weight.mid()) < arb(2) ** (10 - bits):
                    return [Block(arb_mat([[x.mid()]]), bits) for x in weights[:count]]
        length *= 4 if length < 2048 else 2
    raise NoClosedFormError(
        f"More than {_MOST_WEIGHTS:,} moves can fall into one such time, which is the limit."
    )


@contextmanager
def _series_length(length: int) -> Iterator[None]:
    before, ctx.cap = ctx.cap, length
    try:
        yield
    finally:
        ctx.cap = before


def _expanded(expr: Expr, s: Symbol, at: Any, bits: int) -> Any:
    if expr == s:
        return at
    if expr.is_number:
        return Block([[expr]]).in_digits(bits).data[0, 0]
    if not isinstance(expr, Add | Mul | Pow | exp | log):
        raise NoClosedFormError("This transform cannot be taken at a matrix.")
    parts = [_expanded(x, s, at, bits) for x in expr.args]
    if expr.is_Pow:
        whole = expr.exp.is_Integer and expr.exp > 0
        return (
            parts[0] ** int(expr.exp)
            if whole
            else 1 / parts[0]
            if expr.exp == -1
            else (parts[1] * parts[0].log()).exp()
        )
    return (
        sum(parts)
        if expr.is_Add
        else prod(parts)
        if expr.is_Mul
        else getattr(parts[0], type(expr).__name__)()
    )
