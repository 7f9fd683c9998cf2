"""The solution of ``y' = f(y)`` for a polynomial f of degree up to 2, by separating variables."""

from typing import NamedTuple

from sympy import Dummy, Expr, Mul, S, Symbol, exp

from symq.algebra.facts import Facts
from symq.algebra.products import factorize
from symq.algebra.tidy import product, tidy
from symq.errors import NoClosedFormError


class Trajectory(NamedTuple):
    """A `formula` in which `decay` stands for ``exp(-rate * t)``."""

    formula: Expr
    decay: Symbol
    rate: Expr

    def facts(self, facts: Facts) -> Facts:
        return facts.given(self.decay < 1) if facts.is_positive(self.rate) else facts

    def at(self, expr: Expr, t: Expr) -> Expr:
        rate = self.rate
        exponent = product([-rate, t]) if rate.could_extract_minus_sign() else Mul(-1, rate, t)
        return expr.xreplace({self.decay: exp(exponent)})


def trajectory(f: Expr, y: Symbol, start: Expr, t: Expr, facts: Facts) -> Trajectory:
    decay = Dummy("e", positive=True)
    if not f.has(y):
        return Trajectory(start + f * t, decay, S.Zero)
    scale, shifts, others = factorize(f, y)
    roots = [-shift for shift, power in shifts.items() for _ in range(power)]
    if others or len(roots) > 2 or min(shifts.values()) < 0:
        raise NoClosedFormError(
            f"The differential equation {y}' = {f} has no closed solution here."
        )
    if len(roots) == 1:
        (a,), side = roots, -1 if facts.is_positive(scale) else 1
        return Trajectory(a + (start - a) * decay**side, decay, tidy(-side * scale, facts))
    a, b = roots
    if a == b:
        return Trajectory(a + (start - a) / (1 - scale * t * (start - a)), decay, S.Zero)
    if facts.is_positive(scale * (a - b)) or (b == 1 and not facts.sign(scale * (a - b))):
        a, b = b, a
    # The ratio (y - a)/(y - b) falls exponentially.
    top = a * (start - b) - b * (start - a) * decay
    return Trajectory(top / (start - b - (start - a) * decay), decay, tidy(scale * (b - a), facts))
