"""Inverting a transform that is a series in the root of a walk, and its form for large times.

With ξ the root and R the square root in it, ``ξ**k/R`` is the transform of the probability that
the free walk is at -k, and ``ξ**k`` that of its first passage there.
"""

from collections.abc import Callable, Iterator

from sympy import (
    Add,
    Dummy,
    Eq,
    Expr,
    Mod,
    Mul,
    Piecewise,
    S,
    Sum,
    besseli,
    binomial,
    exp,
    factorial,
    floor,
    pi,
    sqrt,
)

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.inversion import Rational
from symq.algebra.merging import eventually
from symq.algebra.products import factorize, fresh_index
from symq.algebra.ring import as_quotient, cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import grouped, merged_powers, product, tidy
from symq.chains.infinite.stretches import Transform, Walk
from symq.errors import NoClosedFormError


def displacement(walk: Walk, k: Expr, t: Expr, facts: Facts, *, discrete: bool) -> Expr:
    """The probability that the free walk has risen by k at time t."""
    up, down, leaving = walk
    if not discrete:
        return exp(Mul(-1, leaving, t)) * _wave(walk, k, t)
    if is_zero(1 - leaving, facts):
        rises, falls = ((t + side * k).expand() / 2 for side in (1, -1))
        return Piecewise(
            (binomial(t, rises) * up**rises * down**falls, Eq(Mod(t + k, 2), 0)), (0, True)
        )
    j = fresh_index(S.Zero, up, down, k, t)
    ways = factorial(t) / (factorial(j) * factorial(j + k) * factorial(t - 2 * j - k))
    term = ways * up ** (j + k) * down**j * tidy(1 - leaving, facts) ** (t - 2 * j - k)
    return Sum(term, (j, 0, floor((t - k) / 2)))


def _wave(walk: Walk, k: Expr, t: Expr) -> Expr:
    order = k.expand()
    order = -order if order.could_extract_minus_sign() else order
    return (walk.up / walk.down) ** (k / 2) * besseli(order, 2 * sqrt(walk.up * walk.down) * t)


def _terms(series: Expr, walk: Walk, facts: Facts) -> Iterator[tuple[Expr, Expr]]:
    """`series` as a sum of powers of the root, each times a fraction that has no pole at 0."""
    ring, top, bottom = as_quotient(series)
    powers = [i for i, x in enumerate(ring.generators) if x.has(walk.root) and x != walk.root]
    if len(grouped(bottom, powers)) > 1 or not all(
        ring.generators[i].is_Pow and ring.generators[i].base == walk.root for i in powers
    ):
        raise NoClosedFormError("This transform has no known inverse.")
    own = [i for i, x in enumerate(ring.generators) if x.has(walk.root)]
    for part in grouped(top, powers):
        exponent, sides = S.Zero, []
        for sign, poly in ((1, part), (-1, bottom)):
            (least,) = poly.term_content().monoms()
            monomial = tuple(int(k) * (i in own) for i, k in enumerate(least))
            exponent += sign * Add(
                *(k * x.as_base_exp()[1] for k, x in zip(monomial, ring.generators, strict=True))
            )
            sides.append(ring.expr(poly / ring.context.from_dict({monomial: 1})))
        if not facts.is_nonnegative(exponent):
            raise NoClosedFormError("This transform has no known inverse.")
        yield exponent, sides[0] / sides[1]


def _termwise(
    series: Expr,
    walk: Walk,
    t: Expr,
    original: Callable[[Expr], Expr],
    facts: Facts,
    *,
    discrete: bool,
) -> Expr:
    x, found = walk.root, []
    k = fresh_index(S.Zero, series, t, *walk, *facts.conditions)
    series_of: dict[Expr, list[tuple[Expr, Expr]]] = {}  # two of one term may cancel in part
    for exponent, fraction in _terms(series, walk, facts):
        rational = Rational.of(fraction.xreplace({x: 1 / x}) / x, x, facts)
        assert rational is not None
        sequence = rational.sequence(k)
        first, general = eventually(sequence, k)
        found += [
            merged_powers(
                product([tidy(instantiated(sequence, {k: S(i)}), facts), original(exponent + i)])
            )
            for i in range(first)
        ]
        if general != 0:
            constant, term = merged_powers(
                general.xreplace({k: k - exponent}) * original(k)
            ).as_independent(k, as_Add=False)
            series_of.setdefault(term, []).append((tidy(constant, facts), exponent + first))
    for term, starts in series_of.items():
        (a, low), (b, later) = starts[0], starts[-1]
        if len(starts) == 2 and a + b == 0 and (side := facts.sign(later - low)):
            found.append(
                a * Sum(term, (k, low, later - 1))
                if side > 0
                else b * Sum(term, (k, later, low - 1))
            )
        else:
            found += [
                c * Sum(term, (k, start, t if discrete else S.Infinity)) for c, start in starts
            ]
    return Add(*found)


def by_displacements(transform: Transform, t: Expr, facts: Facts, *, discrete: bool) -> Expr:
    """The function of time, as a sum of probabilities of the free walk."""
    walk = transform.only_walk()
    series = transform.in_root() * (walk.down / walk.root - walk.up * walk.root)
    if discrete:
        return _termwise(
            series,
            walk,
            t,
            lambda k: displacement(walk, -k, t, facts, discrete=True),
            facts,
            discrete=True,
        )
    return exp(Mul(-1, walk.leaving, t)) * _termwise(
        series, walk, t, lambda k: _wave(walk, -k, t), facts, discrete=False
    )


def by_passages(transform: Transform, t: Expr, facts: Facts, *, discrete: bool) -> Expr:
    """The density or the probability at t > 0, as a sum of those of first passages."""
    walk = transform.only_walk()

    def original(k: Expr) -> Expr:
        return (
            k
            / t
            * (displacement(walk, -k, t, facts, discrete=True) if discrete else _wave(walk, -k, t))
        )

    if (
        discrete
        and transform.in_root().is_rational_function(walk.root)
        and not cancelled(transform.in_root()).is_polynomial(walk.root)
    ):
        raise NoClosedFormError("This transform has no short inverse.")
    value = _termwise(transform.in_root(), walk, t, original, facts, discrete=discrete)
    return value if discrete else exp(Mul(-1, walk.leaving, t)) * value


def asymptotics(transform: Transform, t: Expr, facts: Facts) -> Expr:
    """The limit, plus the leading term. That comes from the branch point of the root."""
    walk = transform.only_walk()
    (up, down, leaving), x, formula = walk, walk.root, transform.in_root()
    if not is_zero(leaving - up - down, facts):
        raise NoClosedFormError("The form for large times is derived for walks that lose no mass.")
    falling = facts.require(up < down)
    level = not falling and facts.require(Eq(up, down))
    at_zero, branch = S.One if falling or level else down / up, S.One if level else sqrt(down / up)
    _, shifts, others = factorize(as_quotient(formula)[0].expr(as_quotient(formula)[2]), x)
    poles = (-shift for shift in shifts if shift != 0 and not is_zero(shift + at_zero, facts))
    if any(other.is_Add for other in others) or not all(
        facts.is_nonnegative(-p) or facts.is_nonnegative(p**2 - branch**2) for p in poles
    ):
        raise NoClosedFormError("The first states may decide how this behaves for large times.")
    angle, formula = Dummy(positive=True), facts.settle(formula)
    limit = taylor(facts.settle(walk.shift) * formula, x, at_zero, 1, facts)[0]
    terms = taylor(angle**2 * formula.xreplace({x: branch * exp(-angle)}), angle, S.Zero, 4, facts)
    scale = facts.settle(up * down) ** (S.One / 4)
    decay = facts.settle(exp(-((sqrt(down) - sqrt(up)) ** 2) * t))
    if not is_zero(terms[1], facts):
        return tidy(limit, facts) + tidy(terms[1], facts) * scale * decay / sqrt(pi * t)
    return tidy(limit, facts) + tidy(-terms[3] / 2, facts) * decay / (scale * sqrt(pi * t**3))
