"""The least solutions of the matrix quadratic equations of a quasi-birth-death chain, in digits."""

from collections.abc import Sequence

from flint import arb, arb_mat
from sympy import Expr, Float

from symq.errors import NoClosedFormError

BITS = 160
_MOST_DOUBLINGS = 200


def ball(number: Expr) -> arb:
    return arb(number.p) / number.q if number.is_Rational else arb(str(number.evalf(BITS // 3)))


def digits_of(number: arb, digits: int = 15) -> Float:
    return Float(number.mid().str(digits + 5, radius=False), digits)


def identity(size: int) -> arb_mat:
    return arb_mat(size, size, [int(i == j) for i in range(size) for j in range(size)])


def solve(matrix: arb_mat, right: arb_mat) -> arb_mat:
    return matrix.mid().solve(right.mid(), algorithm="approx").mid()


def inverse(matrix: arb_mat) -> arb_mat:
    return solve(matrix, identity(matrix.nrows()))


def largest(entries: Sequence[arb]) -> arb:
    return max(abs(x).mid() for x in entries)


def first_passage(up: arb_mat, local: arb_mat, down: arb_mat) -> arb_mat:
    """G, with ``down + local G + up G**2 = 0``, by logarithmic reduction.

    Each round doubles the levels that paths may climb, so that it converges quadratically.
    """
    waits = inverse(-local)
    rise, fall = waits * up, waits * down
    found, way, small = fall, rise, arb(2) ** (30 - BITS)
    for _ in range(_MOST_DOUBLINGS):
        returns = inverse(identity(up.nrows()) - rise * fall - fall * rise)
        rise, fall = returns * (rise * rise), returns * (fall * fall)
        more = way * fall
        found, way = found + more, way * rise
        if (
            largest(more.entries()) < small
            and min(largest(x.entries()) for x in (way, fall)) < small**0.5
        ):
            residual = down + (local + up * found) * found
            if largest(residual.entries()) < largest(local.entries()) * small**0.75:
                return found.mid()
    raise NoClosedFormError("The iteration for the matrix G does not converge.")


def rate_matrix(up: arb_mat, local: arb_mat, down: arb_mat) -> arb_mat:
    """R, with ``up + R local + R**2 down = 0``."""
    return up * inverse(-local - up * first_passage(up, local, down))
