"""Sums over the integer points of a region, one variable after another."""

from collections.abc import Sequence
from dataclasses import replace

from sympy import And, Eq, Expr, Ge, Le, Min, S, Sum, Symbol, floor, hyper
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.ranges import joined_up, summable, total_or_infinity
from symq.algebra.regions import bounds_on
from symq.algebra.series import known_series
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.errors import NoClosedFormError


def region_sum(term: Expr, variables: Sequence[Symbol], region: Boolean, facts: Facts) -> Expr:
    """The generic formula, without cases for equal ratios. May raise `Undecided`."""
    try:
        return _closed(term, variables, region, facts)
    except NoClosedFormError:
        if (nested := _nested(term, variables, region, facts)) is None:
            raise
        return nested


def _nested(term: Expr, variables: Sequence[Symbol], region: Boolean, facts: Facts) -> Expr | None:
    """Plain sums over counts that are held down by conditions such as ``2*n + 3*m <= K``."""
    parts = And.make_args(region)
    if not all(isinstance(x, Le | Ge) for x in parts):
        return None
    gaps = [x.gts - x.lts for x in parts if x.gts - x.lts not in variables]
    slopes = [gap.diff(x) for gap in gaps for x in variables]
    if len(gaps) + len(variables) != len(parts) or not all(x.is_Integer and x <= 0 for x in slopes):
        return None
    for place, x in reversed(list(enumerate(variables))):
        zeros = dict.fromkeys(variables[place:], S.Zero)
        highs = [floor(gap.xreplace(zeros) / -gap.diff(x)) for gap in gaps if gap.has(x)]
        if not highs:
            return None
        term = Sum(term, (x, 0, Min(*highs)))
    return term


def _closed(term: Expr, variables: Sequence[Symbol], region: Boolean, facts: Facts) -> Expr:
    for equality in (part for part in And.make_args(region) if isinstance(part, Eq)):
        gap = equality.lhs - equality.rhs
        for x in (x for x in reversed(variables) if gap.diff(x) in (1, -1)):
            value = {x: (x - gap / gap.diff(x)).expand()}
            rest = And(
                *(instantiated(part, value) for part in And.make_args(region) if part != equality)
            )
            return _closed(instantiated(term, value), [y for y in variables if y != x], rest, facts)
    if not variables:
        return resolved(term, facts) if facts.require(resolved(region, facts)) else S.Zero
    x, *inner = variables
    known = replace(facts, variables=facts.variables | set(variables))
    lows = [low for low in bounds_on(x, -1, region, known) if not low.has(*variables)]
    low = lows[0] if lows else S.Zero if x.is_nonnegative else S.NegativeInfinity
    found = pieces(lambda f: _closed(term, inner, region, f), x, low, S.Infinity, facts)
    terms = joined_up(piece for piece in found if piece.value != 0)
    if any(piece.value.is_infinite for piece in terms):
        return S.Infinity
    # Inner sums leave terms of both signs. Of a positive whole, one that diverges is infinite.
    if (
        known.given(region).is_nonnegative(term)
        and not (finite := summable(terms, x, facts)).has(Sum)
        and not facts.require(finite)
    ):
        return S.Infinity
    value = total_or_infinity(terms, x, facts, generic=True)
    found_series = {
        h: known_series(list(h.ap), list(h.bq), h.argument, facts) for h in value.atoms(hyper)
    }
    return neat(value.xreplace({h: v for h, v in found_series.items() if v is not None}), facts)
