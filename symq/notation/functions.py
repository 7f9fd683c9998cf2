"""The operations that text may ask for, each with a limit on the work it can cause."""

from collections.abc import Callable
from decimal import Decimal
from math import comb

import sympy
from sympy import Add, Basic, Expr, ImmutableMatrix, Mul, Rational, S, Tuple

from symq.notation.limits import (
    LARGEST_ARGUMENT,
    MOST_DIGITS,
    MOST_EXPANDED_TERMS,
    Refused,
    bits,
    magnitude,
    refuse_large_power,
)

_MOST_CHOICES = 30


def number(text: str) -> Rational:
    """A decimal, exactly."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MOST_DIGITS:
        raise Refused(f"This number has more than {MOST_DIGITS} digits, which is the limit.")
    return Rational(*Decimal(text).as_integer_ratio())


def power(base: Expr, exponent: Expr) -> Expr:
    """``base**exponent``, unless it would be enormous."""
    refuse_large_power(base, exponent)
    result = base**exponent
    if _expanded_terms(result) > MOST_EXPANDED_TERMS:
        raise Refused(
            f"This power has more than {MOST_EXPANDED_TERMS:,} terms, which is the limit."
        )
    return result


def _expanded_terms(expr: Expr) -> int:
    if expr.is_Pow and expr.exp.is_Integer:
        terms = min(_expanded_terms(expr.base), MOST_EXPANDED_TERMS)
        return comb(terms + abs(int(expr.exp)) - 1, abs(int(expr.exp)))
    if expr.is_Add or expr.is_Mul:
        return int((Add if expr.is_Add else Mul)(*map(_expanded_terms, expr.args)))
    return 1


def _bounded(function: Callable[..., Basic]) -> Callable[..., Basic]:
    """SymPy writes these out term by term, and may do so only where that is short."""

    def call(*args: Expr) -> Basic:
        largest = max((magnitude(x) for x in args if x.is_number), default=0)
        if largest > LARGEST_ARGUMENT:
            raise Refused(f"An argument of this function is past the limit of {LARGEST_ARGUMENT}.")
        counting = function in _COUNTING and all(x.is_Rational for x in args) and bits(args) < 40
        short = largest <= 8 and all(x.count_ops() <= 3 for x in args)
        return function(*args, evaluate=counting or short or not largest)

    return call


def _rounding(function: Callable[..., Basic]) -> Callable[..., Basic]:
    def call(x: Expr) -> Basic:
        if any(
            part.is_number and not part.is_Rational and magnitude(part) > 1e30
            for part in Add.make_args(x)
        ):
            raise Refused("Irrational numbers are rounded up to the limit of 30 digits.")
        return function(x)

    return call


def _extreme(function: Callable[..., Basic]) -> Callable[..., Basic]:
    def call(*args: Expr) -> Basic:
        if (
            sum(len(x.args) if isinstance(x, sympy.Min | sympy.Max) else 1 for x in args)
            > _MOST_CHOICES
        ):
            raise Refused(f"A minimum or maximum has up to {_MOST_CHOICES} terms, the limit.")
        return function(*args)

    return call


def matrix(rows: Basic) -> ImmutableMatrix:
    """A matrix from a tuple of rows."""
    if isinstance(rows, ImmutableMatrix):
        return rows
    table = [list(row) if isinstance(row, Tuple) else [row] for row in rows]
    if len({len(row) for row in table}) != 1:
        raise Refused("The rows of this matrix differ in length.")
    if not all(isinstance(x, Expr) and not x.is_Matrix for row in table for x in row):
        raise Refused("The entries of a matrix are numbers or formulas.")
    return ImmutableMatrix(table)


_PLAIN = (
    "log sin cos tan asin acos atan atan2 erf erfc Abs sign re im Mod "
    "LambertW Heaviside KroneckerDelta DiracDelta"
)
_COSTLY = (
    "factorial binomial rf ff sinh cosh tanh zeta lowergamma uppergamma harmonic besseli besselj"
)
_COUNTING = (sympy.factorial, sympy.binomial, sympy.rf, sympy.ff, sympy.gamma)
# Those whose arguments need not be scalars.
STRUCTURAL: dict[str, Callable[..., Basic]] = {
    name: getattr(sympy, name)
    for name in ["Eq", "Ne", "And", "Or", "Not", "Piecewise", "Sum", "Product", "Integral", "hyper"]
} | {"Matrix": matrix}
FUNCTIONS: dict[str, Callable[..., Basic]] = (
    {name: getattr(sympy, name) for name in _PLAIN.split()}
    | {name: _bounded(getattr(sympy, name)) for name in _COSTLY.split()}
    | STRUCTURAL
    | {
        "exp": lambda x: power(S.Exp1, x),
        "sqrt": lambda x: power(x, S.Half),
        "Gamma": _bounded(sympy.gamma),
        "floor": _rounding(sympy.floor),
        "ceiling": _rounding(sympy.ceiling),
        "Min": _extreme(sympy.Min),
        "Max": _extreme(sympy.Max),
        "CRootOf": lambda poly, index: sympy.CRootOf(poly, index),
    }
)
FUNCTIONS |= {
    alias: FUNCTIONS[name]
    for name, aliases in {
        "log": "ln",
        "Abs": "abs",
        "Min": "min",
        "Max": "max",
        "ceiling": "ceil",
        "asin": "arcsin",
        "acos": "arccos",
        "atan": "arctan",
        "binomial": "binom choose",
        "rf": "RisingFactorial",
        "ff": "FallingFactorial",
    }.items()
    for alias in aliases.split()
}
