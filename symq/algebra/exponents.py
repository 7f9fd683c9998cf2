"""Which powers of one base serve as generators of a ring.

Usually one will do, of which the others are whole powers. But ``exp(-1.23456789 t)`` and
``exp(-t)`` would then have degrees of nine digits, at which FLINT runs out of memory and aborts the
process. Such powers get several generators, which keep the relations that have small coefficients.
"""

from collections.abc import Collection, Sequence
from math import lcm

from flint import fmpz_mat
from sympy import Rational

_HIGHEST_DEGREE = 200
_FINEST_DIVISION = 12


def steps_for(multiples: Collection[Rational]) -> tuple[Rational, ...]:
    """Positive exponents of which all `multiples` are whole combinations with small factors."""
    common = Rational(1, lcm(*(x.q for x in multiples)))
    if max(map(abs, multiples)) <= _HIGHEST_DEGREE * common:
        return (common,)
    steps: list[Rational] = []
    for size in sorted({abs(x) for x in multiples} - {0}):
        known = degrees(size, steps) if steps else None
        if known and max(map(abs, known)) <= _HIGHEST_DEGREE:
            continue
        for i, ratio in enumerate(size / step for step in steps):
            if ratio.q <= _FINEST_DIVISION and ratio.p <= _HIGHEST_DEGREE:
                steps[i] /= ratio.q
                break
        else:
            steps.append(size)
    return tuple(steps)


def degrees(multiple: Rational, steps: Sequence[Rational]) -> list[int] | None:
    """Whole factors, about as small as can be, with which the `steps` add up to `multiple`."""
    if len(steps) == 1:
        ratio = multiple / steps[0]
        return [int(ratio)] if ratio.is_Integer else None
    # Lattice reduction. The weights make it cancel the last column, and use the last row once.
    numbers, count = [*steps, -multiple], len(steps)
    scale = lcm(*(x.q for x in numbers))
    once = 2 ** (count + 2) * int(scale * max(map(abs, numbers)))
    rows = [
        [*(int(i == j) for j in range(count)), once * (i == count), int(x * scale) * once**2]
        for i, x in enumerate(numbers)
    ]
    for *found, used, rest in fmpz_mat(rows).lll().tolist():
        if rest == 0 and abs(used) == once:
            return [int(x * used) // once for x in found]
    return None
