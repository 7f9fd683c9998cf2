"""The law of a sum of n independent copies, for general n, from the shape of one transform."""

from typing import NamedTuple

from sympy import (
    Add,
    Expr,
    Heaviside,
    Max,
    Mul,
    S,
    Sum,
    Symbol,
    binomial,
    exp,
    factorial,
    gamma,
    lowergamma,
)

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.integrals import waves
from symq.algebra.products import fresh_index
from symq.algebra.ring import cancelled, factors
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import size, tidy
from symq.errors import NoClosedFormError


class Shape(NamedTuple):
    """The transform ``sum(size * exp(-delay * s)) / (s + decay)**power``."""

    sizes: dict[Expr, Expr]  # by delay
    decay: Expr
    power: Expr


def shape_of(transform: Expr, s: Symbol) -> Shape | None:
    """Gamma and uniform laws have one, and so do one or two atoms."""
    sizes, decays, exponent = {S.Zero: S.One}, set(), S.Zero
    for factor in Mul.make_args(transform):
        if factor.has(exp) and (terms := waves(factor, s)) and all(w.power == 0 for w in terms):
            both = [(d + w.decay, x * w.scale) for d, x in sizes.items() for w in terms]
            sizes = {d: Add(*(x for e, x in both if e == d)) for d, _ in both}
            continue
        base, power = factor.as_base_exp()
        scale, parts = factors(base)
        for part, times in parts:
            slope = part.diff(s)
            if slope.has(s) or power.has(s):
                return None
            scale *= (slope or part) ** times
            if slope != 0:
                exponent -= times * power
                decays.add(cancelled(part / slope - s))
        sizes = {d: x * scale**power for d, x in sizes.items()}
    if len(decays) > 1 or len(sizes) > 2:
        return None
    return Shape(sizes, decays.pop() if decays else S.Zero, exponent)


def sum_up_to(transform: Expr, s: Symbol, n: Expr, t: Expr, facts: Facts) -> Expr:
    """The probability that `n` >= 1 copies add up to at most `t`."""
    if (shape := shape_of(transform, s)) is None:
        raise NoClosedFormError("The sum of a general number of these times has no formula.")
    power = shape.power * n

    def begun(size: Expr, delay: Expr) -> Expr:
        # A Piecewise would be taken out of a sum by SymPy, with the index in its condition.
        left = t if delay == 0 else Max(t - delay, 0)
        if shape.power == 0:
            return size * Heaviside(t - delay, 1)
        whole = factorial if facts.is_integer(power) else lambda x: gamma(x + 1)
        if shape.decay == 0:
            return size * left**power / whole(power)
        return size * lowergamma(power, shape.decay * left) / whole(power - 1)

    scale = shape.decay**shape.power if shape.decay != 0 else S.One
    (early, first), *others = sorted(
        ((d, tidy(x / scale, facts)) for d, x in shape.sizes.items()),
        key=lambda pair: size(pair[0]),
    )
    if not others:
        return begun(first**n, n * early)
    ((late, second),), k = others, fresh_index(S.Zero, transform, n, t)
    sizes = (-1) ** k * first**n if is_zero(first + second, facts) else first ** (n - k) * second**k
    term = binomial(n, k) * begun(sizes, n * early + k * (late - early))
    return instantiated(Sum(term, (k, 0, n)), {})
