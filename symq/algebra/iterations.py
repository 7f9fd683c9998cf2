"""The least solutions of matrix equations, in digits. Each iteration is bounded and checked."""

from collections.abc import Callable
from typing import NoReturn

from sympy import Rational

from symq.algebra.blocks import Block
from symq.errors import NoClosedFormError

_MOST_DOUBLINGS, _MOST_STEPS = 200, 5000


def _refuse() -> NoReturn:
    raise NoClosedFormError("The iteration for the matrix equation does not converge.")


def logarithmic_reduction(up: Block, local: Block, down: Block) -> Block:
    """G, with ``down + local G + up G**2 = 0``. Each round doubles the levels that are covered."""
    waits = (-local).inverse()
    rise, fall = waits * up, waits * down
    found, way, small = fall, rise, 30 - local.bits
    for _ in range(_MOST_DOUBLINGS):
        returns = (rise * fall + fall * rise).complement().inverse()
        rise, fall = returns * (rise * rise), returns * (fall * fall)
        more = way * fall
        found, way = found + more, way * rise
        if more.magnitude() < small and min(way.magnitude(), fall.magnitude()) < small / 2:
            residual = down + (local + up * found) * found
            if residual.magnitude() < local.magnitude() + 0.75 * small:
                return found
    _refuse()


def newton(f: Callable[[Block], Block], rows: int, columns: int, bits: int) -> Block:
    """The least solution of ``x = f(x)`` for a convex, rising f. From 0, the steps rise to it.

    The slopes are difference quotients, which the working precision leaves exact enough.
    """
    x, step = Block.filled(rows, columns).in_digits(bits), Rational(1, 2 ** (bits // 2))
    units = [
        Block.identity(rows).part(None, [i]) * Block.identity(columns).part([j])
        for i in range(rows)
        for j in range(columns)
    ]
    for _ in range(_MOST_DOUBLINGS):
        value = f(x)
        if (gap := value - x).magnitude() < x.magnitude() + 30 - bits:
            return x
        # Stepping down keeps clear of where f ceases to exist.
        slopes = Block.joined(
            [[((value - f(x - unit * step)) * (1 / step)).flat() for unit in units]]
        )
        change = slopes.complement().solve(gap.flat())
        x += Block.joined(
            [[change.part(range(i * columns, (i + 1) * columns)).T] for i in range(rows)]
        )
    _refuse()


def iterated(f: Callable[[Block], Block], x: Block) -> Block:
    """A fixed point by plain iteration, for systems that are too large for Newton's method."""
    for _ in range(_MOST_STEPS):
        before, x = x, f(x)
        if (x - before).magnitude() < 60 - x.bits:
            return x
    _refuse()
