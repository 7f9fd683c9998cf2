"""The joint law of a phase and some counts at a time, as a formula or in floating point."""

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from itertools import product as all_points
from math import prod
from typing import Any

import mpmath
from sympy import Dummy, Expr, ImmutableMatrix, RootSum, S, exp

from symq.algebra.blocks import Block, total_of
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.numeric import numeric
from symq.algebra.tidy import neat, product, tidy
from symq.errors import TooLargeError

Index = tuple[int, ...]
_LARGEST_EXACT, _LARGEST_SYMBOLIC, _MOST_TERMS, _MOST_MOVES = 12, 120, 2000, 50_000


def evolved(
    blocks: Mapping[Index, Block],
    last: Index,
    left: Block,
    right: Block,
    t: Expr,
    facts: Facts,
    *,
    discrete: bool,
    only_last: bool = False,
) -> dict[Index, ImmutableMatrix]:
    """The coefficients up to `last` of ``left * exp(D t) * right``, where D has these `blocks`.

    In discrete time it is ``D**t``. Large systems in numbers are solved in digits.
    """
    if prod(k + 1 for k in last) > _MOST_TERMS:
        raise TooLargeError(
            f"Up to {_MOST_TERMS:,} values of the counts are followed, which is the limit."
        )
    indices, size = list(all_points(*(range(k + 1) for k in last))), left.shape[1]
    blocks = {index: x for index, x in blocks.items() if not (any(index) and x.is_zero())}
    zero, wanted = indices[0], indices[-1:] if only_last else indices

    def earlier(
        rows: Mapping[Index, Block], index: Index, each: Mapping[Index, Block]
    ) -> list[Block]:
        places = ((tuple(map(operator.sub, index, jump)), x) for jump, x in each.items())
        return [rows[place] * x for place, x in places if place in rows]

    def stepped(rows: dict[Index, Block], each: Mapping[Index, Block]) -> dict[Index, Block]:
        return {
            index: total_of(terms) for index in indices if (terms := earlier(rows, index, each))
        }

    def results(
        rows: Mapping[Index, Block], f: Callable[[Expr], Expr]
    ) -> dict[Index, ImmutableMatrix]:
        return {
            index: (rows.get(index, left * 0) * right).matrix().applyfunc(f) for index in wanted
        }

    numbers = t.is_number and not any(x.free_symbols for x in (left, *blocks.values()))
    if discrete and t.is_Integer and t <= (2000 if numbers else 40):
        return results(
            reduce(lambda rows, _: stepped(rows, blocks), range(t), {zero: left}),
            lambda x: neat(x, facts),
        )
    if numbers and not discrete and size * len(indices) > _LARGEST_EXACT and t != 0:
        return _uniformized(blocks, last, wanted, left, right, float(t))
    if size == 1 and len(indices) == 1:
        value = blocks[zero].scalar
        return results(
            {zero: left},
            lambda x: x * (value**t if discrete else exp(product([tidy(value, facts), t]))),
        )
    if size * len(indices) > _LARGEST_SYMBOLIC:
        raise TooLargeError(
            f"A formula is derived for up to {_LARGEST_SYMBOLIC} pairs of a count and a phase. "
            f"Give the time and the rates values."
        )
    s, rows = Dummy(positive=True), dict[Index, Block]()
    waits = (Block.identity(size) * s - blocks[zero]).inverse()
    for index in indices:
        if terms := earlier(rows, index, blocks) if index != zero else [left]:
            rows[index] = total_of(terms) * waits

    def original_of(x: Expr) -> Expr:
        rational = Rational.of(x, s, facts)
        assert rational is not None
        value = S.Zero if x == 0 else rational.sequence(t) if discrete else rational.function(t)
        return numeric(value) if numbers and value.has(RootSum) else value

    return results(rows, original_of)


def _uniformized(
    blocks: Mapping[Index, Block],
    last: Index,
    wanted: Sequence[Index],
    left: Block,
    right: Block,
    t: float,
) -> dict[Index, ImmutableMatrix]:
    """In floating point, which is safe as the terms are positive."""
    import numpy

    def array(block: Block) -> Any:
        return numpy.array(block.cells, float)

    steps, zero = {index: array(x) for index, x in blocks.items()}, (0,) * len(last)
    rate = float(abs(steps[zero].diagonal()).max()) or 1.0
    steps[zero] += rate * numpy.eye(left.shape[1])
    # Far counts have tiny probabilities, which need the weights beyond the usual ones.
    if (count := int(rate * t + 12 * (rate * t) ** 0.5) + 60 + 2 * sum(last)) > _MOST_MOVES:
        raise TooLargeError(
            f"More than {_MOST_MOVES:,} moves fall into this time, which is the limit."
        )
    rows = numpy.zeros((*(k + 1 for k in last), *left.shape))
    rows[zero], totals, weight = array(left), rows * 0, mpmath.exp(-rate * t)
    for k in range(1, count):
        totals += float(weight) * rows
        before, rows, weight = rows / rate, rows * 0, weight * rate * t / k
        for jump, moves in steps.items():
            kept = tuple(slice(k + 1 - j) for k, j in zip(last, jump, strict=True))
            rows[tuple(slice(j, None) for j in jump)] += before[kept] @ moves
    return {
        index: ImmutableMatrix((totals[index] @ array(right)).tolist()).evalf(13)
        for index in wanted
    }
