"""What a Markovian process does during a time of any law."""

import operator
from collections.abc import Sequence

from sympy import Dummy, ceiling

from symq.algebra.blocks import Block, bits_for
from symq.algebra.facts import Facts
from symq.algebra.matrix_series import Averaging, Series
from symq.algebra.solvents import Solution, solvent
from symq.distributions.base import Distribution
from symq.distributions.named_times import Deterministic
from symq.errors import NoClosedFormError
from symq.processes.evolution import evolved


def averaging(law: Distribution, still: Block) -> Averaging:
    """For a process whose moves without an event are `still`."""
    s = Dummy(positive=True)
    return Averaging(
        law.lst(s), s, lambda: ceiling(max(-row[i] for i, row in enumerate(still.cells)))
    )


def rational_solvent(
    mean: Averaging, blocks: Sequence[Block], facts: Facts, name: str, *, with_one: bool
) -> Solution:
    """X as the mean of ``exp(t * sum(blocks[k] * X**k))``, once its denominator is cleared."""
    assert mean.fraction is not None
    top, bottom = mean.fraction
    length = (len(blocks) - 1) * len(bottom) + 2
    if length * blocks[0].shape[0] > 80:
        raise NoClosedFormError("The formulas would be too large.")
    series = Series(blocks, length)
    shifted = Series([blocks[0] * 0, *series.put_into(bottom).terms], length)
    return solvent(
        (shifted + series.put_into(top).map(operator.neg)).terms, facts, name, with_one=with_one
    )


def counted_in(law: Distribution, blocks: Sequence[Block], last: int, facts: Facts) -> list[Block]:
    """The chances of 0, ..., `last` events in the time, by the first and the last phase."""
    mean, one = averaging(law, blocks[0]), Block.identity(blocks[0].shape[0])
    symbols = mean.transform.free_symbols - {mean.s} or any(x.free_symbols for x in blocks)
    if isinstance(law, Deterministic) and (symbols or blocks[0].shape[0] * (last + 1) <= 6):
        found = evolved(
            {(k,): x for k, x in enumerate(blocks)},
            (last,),
            one,
            one,
            law.mean(),
            facts,
            discrete=False,
        )
        return list(map(Block, found.values()))
    given = blocks if mean.fraction or symbols else [x.in_digits(bits_for(15)) for x in blocks]
    series = mean(Series(given[: last + 1], last + 1))
    return [series[k] for k in range(last + 1)]
