"""The stationary law of a chain with levels and numeric rates, by the matrix-geometric method.

Longer steps become steps of one between blocks of levels.
"""

from collections.abc import Iterator
from itertools import product

from flint import arb, arb_mat, ctx
from sympy import ImmutableMatrix, S

from symq.algebra.quadratic_matrices import (
    BITS,
    ball,
    digits_of,
    identity,
    inverse,
    rate_matrix,
    solve,
)
from symq.chains.infinite.levels import Levels, Place
from symq.chains.solvers.level_steps import declare, drift_step
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.levels import level_law
from symq.distributions.matrix_geometric import MatrixGeometric
from symq.errors import TooLargeError
from symq.notation.display import Sentence

_LARGEST_BLOCK, _MOST_STATES = 200, 1200


def applies(levels: Levels) -> bool:
    jumps = (x for each in (*levels.near.values(), *levels.far.values()) for x in each)
    return levels.is_bounded and all(x.rate.is_number for x in jumps)


def stationary_law(work: Work, levels: Levels) -> Distribution:
    levels.stability()
    with ctx.workprec(BITS):
        parts = _solution(levels)
    law = level_law(levels.model.setting, S.true, levels.axis, parts)
    declare(work, law, {})

    def steps() -> Iterator[Step]:
        yield drift_step(levels)
        words = (
            "From {} = {} on, the moves repeat. In blocks of {} states, the law of each block is "
            "that of the one before times R, the least solution of A₊ + R A₀ + R² A₋ = 0. Here A₊, "
            "A₀ and A₋ hold the rates up, within a block and down."
        )
        size = len(parts.block)
        yield step(Sentence(words, levels.n, parts.block[0][0], size), theorem="Neuts's theorem")
        found = Sentence("Logarithmic reduction gives R in digits, with its residual checked")
        if size <= 4:
            shown = ImmutableMatrix(size, size, [digits_of(x, 6) for x in parts.ratio.entries()])
            found += Sentence(": {}", shown)
        yield step(found + Sentence("."))
        yield step(
            "The equations of the first states, with a total probability of 1, give the rest."
        )

    work.add(steps)
    return law


def _solution(levels: Levels) -> MatrixGeometric:
    stride, live = levels.longest, levels.live
    everything = (*(levels.near[x] for x in levels.boundary), *(levels.far[a] for a in live))
    fixed = (int(x.level) for jumps in everything for x in jumps if not x.relative)
    start = max([levels.first, *(level - stride + 1 for level in fixed)])
    head = [*levels.boundary, *product(range(levels.first, start), live)]
    block = list(product(range(start, start + stride), live))
    size, count = len(block), len(head) + len(block)
    if size > _LARGEST_BLOCK or count > _MOST_STATES:
        raise TooLargeError(
            f"The limits are {_LARGEST_BLOCK} states in a block of levels, and {_MOST_STATES:,} "
            "before the blocks repeat."
        )
    index = {place: i for i, place in enumerate([*head, *block])}
    down, local, up = blocks = [arb_mat(size, size) for _ in range(3)]
    rates, resets = arb_mat(count, count), arb_mat(size, count)
    for (level, phase), i in index.items():
        for jump in levels.jumps(level, phase):
            rate, target = ball(jump.rate), (next(jump.levels(level)), jump.phase)
            rates[i, i] -= rate
            if target in index and (jump.relative or level < start):
                rates[i, index[target]] += rate
            if (row := i - len(head)) >= 0:
                local[row, row] -= rate
                if jump.relative:
                    side, offset = divmod(target[0] - start, stride)
                    blocks[side + 1][row, index[start + offset, jump.phase] - len(head)] += rate
                elif target in index:
                    resets[row, index[target]] += rate
    ratio = rate_matrix(up, local, down)
    visits = inverse(identity(size) - ratio)
    back, fallen, totals = ratio * down, visits * resets, visits * arb_mat(size, 1, [1] * size)
    for row, j in product(range(size), range(count)):
        rates[len(head) + row, j] += fallen[row, j] + (
            back[row, j - len(head)] if j >= len(head) else 0
        )
    for i in range(count):  # the total takes the place of one equation
        rates[i, 0] = totals[i - len(head), 0] if i >= len(head) else arb(1)
    law = solve(rates.transpose(), arb_mat(count, 1, [1] + [0] * (count - 1))).entries()
    near: dict[Place, arb] = dict(zip(head, law, strict=False))
    return MatrixGeometric(near, block, stride, arb_mat(1, size, law[len(head) :]), ratio)
