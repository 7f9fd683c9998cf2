"""Large polynomials as SymPy expressions, many times faster than through SymPy's constructors.

Those sort and flatten what is already in order. Here the terms are put straight into the order of
`Basic.compare`: numbers, symbols, powers and then products, the shorter first.
"""

import re
from collections.abc import Callable, Sequence
from functools import cmp_to_key, reduce
from operator import add, itemgetter, mul
from typing import Any

from flint import fmpq
from sympy import Add, Basic, Expr, Integer, Mul, Pow, Rational, Symbol

from symq.algebra.progress import Progress

_MANY_TERMS = 100
_SIGN = re.compile(r" [-+] ")


def polynomial(poly: Any, symbols: Sequence[Symbol]) -> Expr:
    """For a FLINT polynomial in x0, x1, ..., which stand for these symbols."""
    ranks = {x: rank for rank, x in enumerate(sorted(symbols, key=cmp_to_key(Basic.compare)))}
    keys: dict[str, tuple[int, int, int]] = {}
    factors: dict[tuple[int, int, int], Expr] = {}

    def learn(written: str) -> tuple[int, int, int]:
        index, _, power = written[1:].partition("^")
        x, exponent = symbols[int(index)], int(power or 1)
        key = keys[written] = 1 + (exponent > 1), ranks[x], exponent
        factors[key] = Pow(x, Integer(exponent), evaluate=False) if exponent > 1 else x
        return key

    # The text lists only the symbols that a term has, where its exponents would list all.
    terms = []
    with Progress("Writing the formula", len(poly)) as progress:
        for count, (written, number) in enumerate(
            zip(_SIGN.split(str(poly).lstrip("-")), map(int, poly.coeffs()), strict=True)
        ):
            order = sorted([keys.get(x) or learn(x) for x in written.split("*") if x[0] == "x"])
            parts = [factors[key] for key in order]
            if number != 1 or not parts:
                order.insert(0, (0, number != -1, number))
                parts.insert(0, Integer(number))
            place = (3, len(order), *order) if len(order) > 1 else order[0]
            terms.append((place, Mul._from_args(parts, True)))
            if not count % 4096:
                progress.advance(4096)
    terms.sort(key=itemgetter(0))
    return Add._from_args([term for _, term in terms], True)


def is_long(expr: Basic) -> bool:
    """Whether `expr` is a fraction with a sum of many terms."""
    parts = (x.base if x.is_Pow else x for x in Mul.make_args(expr))
    return any(x.is_Add and len(x.args) > _MANY_TERMS for x in parts)


def rational_value(expr: Expr, value_of: Callable[[Symbol], Expr | None]) -> Expr | None:
    """The value of a fraction at fractions, in FLINT's numbers; None for anything else."""
    known: dict[int, fmpq] = {}

    def value(x: Expr) -> fmpq:
        if x.is_Mul or x.is_Add:
            return reduce(mul if x.is_Mul else add, map(value, x.args))
        if id(x) not in known:
            number = value_of(x) if x.is_Symbol else x
            if number is not None and number.is_Rational:
                known[id(x)] = fmpq(number.p, number.q)
            elif x.is_Pow and x.exp.is_Integer:
                known[id(x)] = value(x.base) ** int(x.exp)
            else:
                raise LookupError
        return known[id(x)]

    try:
        found = value(expr)
    except (LookupError, ZeroDivisionError):
        return None
    return Rational(int(found.p), int(found.q))
