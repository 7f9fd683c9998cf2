"""The exact solution G of a polynomial matrix equation whose eigenvalues lie in the unit disc.

The matrix polynomial is ``P(z) = Q(z) (z I - G)``. So ``(z I - G) adj P(z)`` is a multiple of the
characteristic polynomial of G, which is the part of ``det P`` with its roots in the disc. That is a
linear system for G, and multiple eigenvalues need no care.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

from flint import acb, ctx
from sympy import Add, CRootOf, Dummy, Expr, Float, ImmutableMatrix, Lambda, Mul, S, Symbol, Tuple
from sympy.core.symbol import Str

from symq.algebra.blocks import Block, at_matrix, bits_for
from symq.algebra.defined import Defined
from symq.algebra.disc import (
    Root,
    SmallRoot,
    fraction_at,
    generic_points,
    in_fractions,
    in_roots,
    inner_count,
    roots_at,
    with_values,
)
from symq.algebra.facts import Facts
from symq.algebra.reduction import independent, reduced, rows_of
from symq.algebra.ring import Poly, Ring, as_quotient, cancelled, factored
from symq.algebra.roots import coefficients
from symq.errors import ModelError, NoClosedFormError

_LARGEST_ORDER, _MOST_ROOTS, _HIGHEST_NUMBER = 8, 3, 10**12
_BITS = 1000


@dataclass(frozen=True)
class Solution:
    """A matrix in digits, or in terms of names that have these `values`."""

    matrix: Block
    how: str
    values: Mapping[Symbol, Expr] = field(default_factory=dict)
    roots: Sequence[Root] = ()
    digits: int = 15

    @property
    def form(self) -> str:
        algebraic = Tuple(*self.values.values()).has(Defined, CRootOf)
        return "numeric" if self.matrix.bits else "algebraic" if algebraic else "closed"

    def facts(self, facts: Facts) -> Facts:
        return facts.given(*(x < 1 for x in self.values if x.is_real))

    def short(self, value: Expr, facts: Facts) -> Expr:
        """A result as the steps show it."""
        if value.has(Float):
            return (
                S.Zero
                if value.is_zero
                else value
                if value.is_Float and value._prec < 3.3 * self.digits
                else value.evalf(self.digits)
            )
        known = self.facts(facts)
        if value.is_rational_function():
            return in_roots(value, self.roots, known)
        return in_fractions(value, self.values.keys(), lambda x: in_roots(x, self.roots, known))

    def final(self, value: Expr, facts: Facts) -> Expr:
        """A result without the names."""
        value = self.short(value, facts)
        return with_values(value, self.values, facts) if value.has(*self.values) else value

    def numbers(self, digits: int) -> dict[Symbol, Expr]:
        """The values of the names. FLINT refines a root much faster than SymPy does."""
        x = Dummy()
        quick = {
            r.name: SmallRoot(Lambda(x, r.polynomial(x)), Str(""), r.place) for r in self.roots
        }
        return {name: quick.get(name, value).evalf(digits) for name, value in self.values.items()}

    def in_digits(self, block: Block) -> Block:
        """For a model in numbers."""
        bits = bits_for(self.digits)
        if not block.has_formulas:
            return block.in_digits(bits)
        values = self.numbers(bits // 2)
        return Block([[x.xreplace(values) for x in row] for row in block.cells]).in_digits(bits)

    def shown(self, block: Block, facts: Facts, *, named: bool = False) -> ImmutableMatrix:
        each = self.short if named else self.final
        return ImmutableMatrix([[each(x, facts) for x in row] for row in block.cells])


def exact_or_digits(
    blocks: Iterable[Block],
    digits: int | None,
    exact: Callable[[], Solution],
    numeric: Callable[[int], Solution],
) -> Solution:
    """A formula where one is found, and otherwise digits. Asking for `digits` skips the search."""
    symbols = {x for block in blocks for x in block.free_symbols}
    if digits is None:
        try:
            return exact()
        except NoClosedFormError as error:
            if symbols:
                raise NoClosedFormError(
                    f"{error} Give all parameters values, for a result in digits."
                ) from None
    if symbols:
        raise ModelError(f"Digits need values for {', '.join(sorted(map(str, symbols)))}.")
    return replace(numeric(bits_for(digits or 15)), digits=digits or 15)


def solvent(polynomial: Sequence[Block], facts: Facts, name: str, *, with_one: bool) -> Solution:
    """G with ``sum(polynomial[k] * G**k) = 0``. The root 1 is among its eigenvalues or not."""
    size, z = polynomial[0].shape[0], Dummy("z")
    if size > _LARGEST_ORDER:
        raise NoClosedFormError(f"Formulas are sought for up to {_LARGEST_ORDER} phases.")
    cells = at_matrix(polynomial, z).cells
    ring = Ring([z, *(x for row in cells for x in row)])
    parameters = Tuple(*(x for x in ring.generators if x != z))
    if parameters and not parameters.free_symbols:
        raise NoClosedFormError("The rates are irrational.")
    if size > 4 and size * len(parameters) > 36:
        raise NoClosedFormError("The formulas would be too large.")
    determinant, adjugate = _adjugate(ring, [ring.over_one_denominator(row)[0] for row in cells])
    with ctx.workprec(_BITS):
        points = generic_points(parameters, facts)
        small, roots = _small_part(ring, determinant, z, points, name, with_one)
        if len(small) != size + 1:
            raise NoClosedFormError("The roots in the unit disc do not match the phases.")
        at = {root.name: root.sample for root in roots}
        found = _from_remainders(
            [[list(map(ring.expr, coefficients(ring, x, z))) for x in row] for row in adjugate],
            small,
            at,
            points[0],
        )
    how = (
        "Its eigenvalues are the roots of the determinant that lie in the unit disc, and "
        "they determine it"
    )
    found = Block(found.cells, 0, {root.name: root.numbers for root in roots})
    found *= Block.identity(size) if size > 1 else 1  # which reduces its entries
    return Solution(found, how, {root.name: root.value(facts) for root in roots}, roots)


def _adjugate(ring: Ring, matrix: list[list[Poly]]) -> tuple[Poly, list[list[Poly]]]:
    """The determinant and the adjugate, up to their signs, by Faddeev and LeVerrier."""
    size = range(len(matrix))
    following = [[ring.one * int(i == j) for j in size] for i in size]
    for k in size:
        adjugate = following
        product = [
            [sum((matrix[i][m] * adjugate[m][j] for m in size), ring.zero) for j in size]
            for i in size
        ]
        last = -sum((product[i][i] for i in size), ring.zero) / (k + 1)
        following = [[product[i][j] + last * int(i == j) for j in size] for i in size]
    return last, adjugate


def _small_part(
    ring: Ring, determinant: Poly, z: Symbol, points: Sequence[Any], name: str, with_one: bool
) -> tuple[list[Expr], list[Root]]:
    """The monic polynomial of the roots in the disc, and the roots that had to be named for it."""
    factors_found = []
    for factor, power in factored(determinant)[1]:
        numbers = tuple(map(ring.expr, coefficients(ring, factor, z)))
        if (
            len(numbers) > 1
            and (with_one or Add(*numbers) != 0)
            and (inside := inner_count(numbers, points))
        ):
            factors_found.append((numbers, inside, int(power)))
    count = sum(min(inside, len(numbers) - 1 - inside) for numbers, inside, _ in factors_found)
    numeric = not points[0]
    degrees = [
        len(numbers) - 1 for numbers, inside, _ in factors_found if inside < len(numbers) - 1
    ]
    if count > _MOST_ROOTS - numeric or (
        numeric and count and max(degrees) > (8 if count == 1 else 2)
    ):
        raise NoClosedFormError(
            f"It needs {count} roots of polynomials, which is too many for a formula."
        )
    whole, roots = S.One, list[Root]()
    for numbers, inside, power in factors_found:
        outside = len(numbers) - 1 - inside
        # The fewer roots get names. Those outside are named by their inverses.
        own = numbers if inside <= outside else numbers[::-1]
        samples, new = roots_at(own, points[0]), []
        for place, sample in enumerate(samples[: min(inside, outside)]):
            real = sample.imag.is_zero()
            if numeric and (not real or max(map(abs, own)) > _HIGHEST_NUMBER):
                raise NoClosedFormError("Its roots are no numbers to read.")
            kind = "positive" if real and sample.real > 0 else "real" if real else "complex"
            label = name if count == 1 else f"{name}_{len(roots) + place + 1}"
            new.append(Root(Symbol(label, **{kind: True}), own, place, sample, points[0]))
        roots += new
        if inside <= outside:
            whole *= Mul(*(z - x.name for x in new)) ** power
            continue
        kept = list(numbers)
        for root in new:
            kept = _without_root(kept, root.name)
        whole *= Add(*(x * z**k for k, x in enumerate(kept))) ** power
    inner, top, _ = as_quotient(whole)
    found = list(map(inner.expr, coefficients(inner, top, z)))
    return [cancelled(x / found[-1]) for x in found], roots


def _without_root(numbers: list[Expr], inverse: Symbol) -> list[Expr]:
    """The quotient by ``1 - inverse * z``."""
    return list(accumulate(numbers[:-1], lambda low, x: cancelled(x + low * inverse)))


def _from_remainders(
    adjugate: list[list[list[Expr]]], small: list[Expr], at: Mapping[Symbol, Any], point: Any
) -> Block:
    """G, from ``G adj P(z) = z adj P(z)`` modulo the `small` polynomial."""
    size, degree = len(adjugate), max(len(x) for row in adjugate for x in row)
    shift = Block([*Block.identity(size).cells[1:], [-x for x in small[:-1]]])
    powers = list(
        accumulate(
            range(degree), lambda row, _: row * shift, initial=Block.identity(size).part([0])
        )
    )
    equations: list[dict[int, Expr]] = []
    for j in range(size):
        column = Block([[*row[j], *[S.Zero] * (degree - len(row[j]))] for row in adjugate])
        plain, moved = (
            column * Block.joined([[x] for x in part]) for part in (powers[:-1], powers[1:])
        )
        equations += map(dict, map(enumerate, Block.joined([[plain], [-moved]]).T.cells))
    ring = Ring(x for row in equations for x in row.values())
    values = [at[x] if x in at else acb(fraction_at(x, point)) for x in ring.generators]
    # At the true roots the equations agree, so just as many as there are unknowns are independent.
    chosen = independent(rows_of(ring, equations), values)
    if len(chosen) != size or len(rows := reduced(chosen, range(size))) != size:
        raise NoClosedFormError("The roots in the unit disc do not determine the matrix.")
    return Block(
        [
            [
                cancelled(-ring.expr(rows[i].get(size + r, ring.zero)) / ring.expr(rows[i][i]))
                for i in range(size)
            ]
            for r in range(size)
        ]
    )
