"""Systems of linear inequalities, by Fourier-Motzkin elimination."""

from collections.abc import Callable, Iterable
from functools import lru_cache
from math import gcd, lcm
from typing import NamedTuple

from sympy import Expr, S, expand

# Elimination can square the number of inequalities at each step; past this it gives up.
_MOST_INEQUALITIES = 400


class Inequality(NamedTuple):
    """``sum(coefficient * term) + constant >= 0``, or ``> 0``. A term is any monomial."""

    terms: frozenset[tuple[Expr, int]]
    constant: int
    strict: bool


@lru_cache(maxsize=8192)
def inequality(expr: Expr, strict: bool) -> Inequality:
    """``expr >= 0``, or ``expr > 0``, with integer coefficients."""
    parts = dict(expand(expr, deep=False).as_coefficients_dict())
    scale = lcm(*(number.q for number in parts.values()))
    constant = int(parts.pop(S.One, 0) * scale)
    terms = frozenset((term, int(number * scale)) for term, number in parts.items() if number)
    return Inequality(terms, constant, strict)


def contradictory(system: Iterable[Inequality], is_integer: Callable[[Expr], bool]) -> bool:
    """True only if no values satisfy every inequality."""
    rows = {_tightened(row, is_integer) for row in system}
    while len(rows) <= _MOST_INEQUALITIES:
        if any(not r.terms and (r.constant < 0 or (r.constant == 0 and r.strict)) for r in rows):
            return True
        lower: dict[Expr, list[Inequality]] = {}
        upper: dict[Expr, list[Inequality]] = {}
        for row in rows:
            for term, number in row.terms:
                (lower if number > 0 else upper).setdefault(term, []).append(row)
        if not (shared := lower.keys() & upper.keys()):
            return False
        term = min(shared, key=lambda x: (len(lower[x]) * len(upper[x]), x.sort_key()))
        rows -= {*lower[term], *upper[term]}
        rows |= {
            _tightened(_cancel(a, b, term), is_integer) for a in lower[term] for b in upper[term]
        }
    return False


def _cancel(lower: Inequality, upper: Inequality, term: Expr) -> Inequality:
    a, b = dict(lower.terms), dict(upper.terms)
    x, y = -b[term], a[term]
    mixed = ((t, x * a.get(t, 0) + y * b.get(t, 0)) for t in a.keys() | b.keys())
    return Inequality(
        frozenset(pair for pair in mixed if pair[1]),
        x * lower.constant + y * upper.constant,
        lower.strict or upper.strict,
    )


def _tightened(row: Inequality, is_integer: Callable[[Expr], bool]) -> Inequality:
    """Between integers ``2x > 1`` says ``x >= 1``."""
    if not row.terms or not all(is_integer(term) for term, _ in row.terms):
        return row
    common = gcd(*(number for _, number in row.terms))
    terms = frozenset((term, number // common) for term, number in row.terms)
    return Inequality(terms, (row.constant - row.strict) // common, False)
