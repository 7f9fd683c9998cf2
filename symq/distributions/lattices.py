"""Whether a time takes only the multiples of one span."""

from math import gcd
from typing import NamedTuple

from sympy import (
    Add,
    Dummy,
    Expr,
    Integral,
    Lambda,
    S,
    Symbol,
    default_sort_key,
    exp,
    gcd_list,
    powsimp,
)

from symq.algebra.cases import BRANCHING
from symq.algebra.facts import Facts
from symq.algebra.ring import as_quotient, cancelled
from symq.algebra.roots import coefficients
from symq.algebra.tidy import tidy
from symq.distributions.base import Distribution


class Spacing(NamedTuple):
    """A time that is `span` times a count with this `pgf`."""

    span: Expr
    pgf: Lambda


def spacing_of(transform: Expr, s: Symbol, facts: Facts) -> Spacing | None:
    """The largest span. Delays whose ratio is not a known fraction count as incommensurable."""
    ring, top, bottom = as_quotient(transform)
    # A common delay may hide in the generators: exp(-a s) exp(-b s) has the one span a + b.
    merged = [
        Add(*(powsimp(ring.term(p, int(x))) for p, x in side.terms())) for side in (top, bottom)
    ]
    for formula in (
        transform,
        powsimp((merged[0] / (unit := _least(merged[1], s, facts))).expand())
        / powsimp((merged[1] / unit).expand()),
    ):
        delays = {x: cancelled(-x.exp / s) for x in formula.atoms(exp) if x.has(s)}
        delays = {x: delay for x, delay in delays.items() if not delay.has(s)}
        if not delays or formula.xreplace({x: Dummy() for x in delays}).has(s):
            continue
        first = min(delays.values(), key=default_sort_key)
        ratios = {x: cancelled(delay / first) for x, delay in delays.items()}
        if all(ratio.is_Rational for ratio in ratios.values()):
            step = gcd_list(list(ratios.values())) * (facts.sign(first) or 1)
            z = Dummy(positive=True)
            pgf = formula.xreplace({x: z ** (ratio / step) for x, ratio in ratios.items()})
            return _coarsest(first * step, pgf, z, facts)
    return None


def _least(total: Expr, s: Symbol, facts: Facts) -> Expr:
    """The delay factor of the earliest term."""
    parts = [term.as_independent(s, as_Add=False)[1] for term in Add.make_args(total)]
    delays = {x: -x.exp / s if isinstance(x, exp) else S.Zero for x in parts}
    first = (
        x for x, d in delays.items() if all(facts.is_nonnegative(e - d) for e in delays.values())
    )
    return next(first, S.One)


def _coarsest(span: Expr, pgf: Expr, z: Symbol, facts: Facts) -> Spacing:
    step = 1
    if pgf.is_rational_function(z):
        ring, *sides = as_quotient(pgf)
        step = (
            gcd(
                *(
                    k
                    for side in sides
                    for k, c in enumerate(coefficients(ring, side, z))
                    if not c.is_zero()
                )
            )
            or 1
        )
        pgf = cancelled(pgf).xreplace({z: z ** (S.One / step)}) if step > 1 else pgf
    return Spacing(tidy(span * step, facts), Lambda(z, pgf))


def spacing_of_law(law: Distribution) -> Spacing | None:
    """A general law is taken not to be lattice."""
    s = Dummy(positive=True)
    if law._is_count():
        return _coarsest(S.One, law.pgf(s), s, law._setting.facts)
    if (
        not law._own_name
        and (transform := law.lst(s)).has(exp)
        and not transform.has(Integral, *BRANCHING)
    ):
        return spacing_of(transform, s, law._setting.facts)
    return None
