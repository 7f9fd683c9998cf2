"""Powers and exponentials of a matrix at a numeric time."""

from collections.abc import Mapping

from flint import arb, arb_mat, ctx
from sympy import Expr, Float, S

from symq.algebra.ring import Poly
from symq.algebra.systems import Matrix, Vector, ring_of, vector_of

DIGITS = 15


def stepped(matrix: Matrix, start: Mapping[int, Expr], steps: int) -> Vector:
    """``start * matrix**steps``, exactly."""
    ring = ring_of(matrix, start.values())
    cells = [(i, j) for i, row in matrix.items() for j in row]
    entries, scale = ring.over_one_denominator(matrix[i][j] for i, j in cells)
    _, tops, bottom = vector_of(ring, start)
    for _ in range(steps):
        following: dict[int, Poly] = {}
        for (i, j), entry in zip(cells, entries, strict=True):
            if i in tops:
                following[j] = following.get(j, ring.zero) + tops[i] * entry
        tops = following
    return Vector(ring, tops, bottom * scale**steps)


def in_digits(matrix: Matrix, time: Expr, *, discrete: bool) -> list[list[Expr]]:
    """``matrix**time`` or ``exp(time * matrix)``. Ball arithmetic certifies each digit.

    An entry that cannot be told from 0 to within 1e-300 is given as 0.
    """
    precision = 128
    while True:
        with ctx.workprec(precision):
            balls = arb_mat(
                [[_ball(row.get(j, S.Zero)) for j in matrix] for row in matrix.values()]
            )
            result = balls ** int(time) if discrete else (balls * _ball(time)).exp()
            entries = result.entries()
            if all(x.rel_accuracy_bits() > 56 or x.rad() < 1e-300 for x in entries):
                return [list(map(_number, row)) for row in result.tolist()]
        precision *= 3


def _ball(number: Expr) -> arb:
    if number.is_Rational:
        return arb(number.p) / arb(number.q)
    return arb(str(number.evalf(ctx.dps + 10)))


def _number(ball: arb) -> Expr:
    return S.Zero if ball.contains(0) else Float(ball.mid().str(DIGITS + 3, radius=False), DIGITS)
