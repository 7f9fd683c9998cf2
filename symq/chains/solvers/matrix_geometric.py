"""The stationary law of a chain with levels and numeric rates, by the matrix-geometric method.

Longer steps become steps of one between blocks of levels.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

from sympy import Expr, S

from symq.algebra.blocks import Block, bits_for
from symq.chains.infinite.levels import Levels
from symq.chains.solvers.blocks import Repeating, solved_boundary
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
    parts = _solution(levels)
    law = level_law(levels.model.setting, S.true, levels.axis, parts)
    declare(work, law, {})

    def steps() -> Iterator[Step]:
        yield drift_step(levels)
        words = (
            "From {} = {} on, the moves repeat. In blocks of {} states, the law of each block is "
            "that of the one before times R, the least solution of A₀ + R A₁ + R² A₂ = 0. Here A₀, "
            "A₁ and A₂ hold the rates up, within a block and down."
        )
        size = len(parts.block)
        yield step(Sentence(words, levels.n, parts.block[0][0], size), theorem="Neuts's theorem")
        found = Sentence("Logarithmic reduction gives R in digits, with its residual checked")
        if size <= 4:
            shown = parts.ratio.matrix().evalf(6)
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
    moves: dict[Any, dict[tuple[int, int], Expr]] = {
        x: defaultdict(int) for x in (-1, 0, 1, "all", "resets")
    }
    for (level, phase), i in index.items():
        for jump in levels.jumps(level, phase):
            target = next(jump.levels(level)), jump.phase
            moves["all"][i, i] -= jump.rate
            if target in index and (jump.relative or level < start):
                moves["all"][i, index[target]] += jump.rate
            if (row := i - len(head)) >= 0:
                moves[0][row, row] -= jump.rate
                if jump.relative:
                    side, offset = divmod(target[0] - start, stride)
                    moves[side][row, index[start + offset, jump.phase] - len(head)] += jump.rate
                elif target in index:
                    moves["resets"][row, index[target]] += jump.rate

    def matrix(name: Any, rows: int = size, columns: int = size) -> Block:
        return Block.sparse(moves[name], rows, columns, bits_for(15))

    repeating = Repeating(matrix(1), matrix(0), matrix(-1), levels.model.setting)
    passage = repeating.passage_in_digits(bits_for(15))
    ratio = repeating.ratio_from(passage.matrix)
    law = solved_boundary(
        matrix("all", count, count), ratio, repeating.down, matrix("resets", size, count)
    )
    near, first = (
        law.part(None, range(len(head))) if head else None,
        law.part(None, range(len(head), count)),
    )
    return MatrixGeometric(head, near, block, stride, first, ratio, passage, levels.facts)
