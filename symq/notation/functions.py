"""The operations that text may ask for, each with a limit on the work it can cause."""

from collections.abc import Callable
from decimal import Decimal
from math import comb, prod

import sympy
from sympy import Add, Basic, Expr, ImmutableMatrix, Mul, Rational, S, Tuple

MOST_DIGITS = 4000
LARGEST_ARGUMENT = 1000  # of an exponent, a factorial, a binomial coefficient and the like
MOST_EXPANDED_TERMS = 1_000_000
_MOST_BITS = 200_000


class Refused(ValueError):
    """The operation is undefined, or past a limit."""


def number(text: str) -> Rational:
    """A decimal, exactly."""
    mantissa, _, exponent = text.lower().partition("e")
    if len(exponent) > 6 or len(mantissa) + abs(int(exponent or 0)) > MOST_DIGITS:
        raise Refused(f"This number has more than {MOST_DIGITS} digits, which is the limit.")
    return Rational(*Decimal(text).as_integer_ratio())


def power(base: Expr, exponent: Expr) -> Expr:
    """``base**exponent``, unless it would be enormous."""
    constant = exponent.as_coeff_Add()[0] if not exponent.is_number else exponent
    multiple = max([_magnitude(constant), *map(_magnitude, exponent.atoms(Rational))])
    if base not in (0, 1, -1) and multiple > 1:
        growing = [_magnitude(p.exp) for p in Mul.make_args(base) if p.is_Pow and p.exp.is_number]
        if _magnitude(constant) * max(growing, default=1) > LARGEST_ARGUMENT * (
            10 if base.is_number else 1
        ):
            raise Refused(f"This exponent is past the limit of {LARGEST_ARGUMENT}.")
        bits = max((max(abs(x.p), x.q).bit_length() for x in base.atoms(Rational)), default=0)
        if (bits - 1) * _magnitude(constant) > MOST_DIGITS * 10 / 3:
            raise Refused(f"This power has more than {MOST_DIGITS} digits, which is the limit.")
    result = base**exponent
    if _expanded_terms(result) > MOST_EXPANDED_TERMS:
        raise Refused(
            f"This power has more than {MOST_EXPANDED_TERMS:,} terms, which is the limit."
        )
    return result


def _magnitude(x: Expr) -> float:
    return abs(complex(x.evalf(3))) if x.is_finite else 0.0


def _expanded_terms(expr: Expr) -> int:
    if expr.is_Pow and expr.exp.is_Integer:
        terms = min(_expanded_terms(expr.base), MOST_EXPANDED_TERMS)
        return comb(terms + abs(int(expr.exp)) - 1, abs(int(expr.exp)))
    if expr.is_Add or expr.is_Mul:
        return int((Add if expr.is_Add else Mul)(*map(_expanded_terms, expr.args)))
    return 1


def expanded_size(expr: Basic) -> int:
    """A bound on the terms of a numerator or denominator, if all of `expr` is multiplied out."""

    def sizes(node: Basic) -> tuple[int, int]:
        parts = [sizes(x) for x in node.args]
        if node.is_Pow and node.exp.is_Rational:
            k = min(abs(node.exp.p), 10**4)
            pair = [min(comb(x + k - 1, min(k, x - 1, 40)), 10**12) for x in parts[0]]
            return (pair[0], pair[1]) if node.exp > 0 else (pair[1], pair[0])
        if node.is_Add or node.is_Mul:
            bottom = prod(below for _, below in parts)
            top = (
                sum(a * bottom // b for a, b in parts) if node.is_Add else prod(a for a, _ in parts)
            )
            return min(top, 10**12), min(bottom, 10**12)
        return max((max(pair) for pair in parts), default=1), 1

    return max(sizes(expr))


def refuse_costly(args: tuple[Basic, ...], *, arithmetic: bool) -> None:
    """The limits that hold for every operation."""
    parts = [x for x in args if isinstance(x, Basic)]
    numbers = (x for part in parts for x in part.atoms(Rational))
    if sum((abs(x.p) * x.q).bit_length() for x in numbers) > _MOST_BITS:
        raise Refused(
            f"The numbers here have more than {_MOST_BITS * 3 // 10:,} digits, the limit."
        )
    ranges = (
        x
        for part in parts
        for x in part.atoms(sympy.Sum, sympy.Product, sympy.Integral, sympy.hyper)
    )
    # SymPy would work out the digits of such a number at once, however long that takes.
    if not arithmetic and any(not x.free_symbols for x in ranges):
        raise Refused("A sum or integral of numbers alone cannot stand here. Put in its value.")


def _bounded(function: Callable[..., Basic]) -> Callable[..., Basic]:
    def call(*args: Expr) -> Basic:
        if any(x.is_number and _magnitude(x) > LARGEST_ARGUMENT for x in args):
            raise Refused(f"An argument of this function is past the limit of {LARGEST_ARGUMENT}.")
        return function(*args)

    return call


def _harmonic(n: Expr, order: Expr = S.One) -> Expr:
    if n.is_number and order.is_number and _magnitude(n) * _magnitude(order) > MOST_DIGITS:
        raise Refused(f"This number has more than {MOST_DIGITS} digits, which is the limit.")
    return sympy.harmonic(n, order)


def matrix(rows: Basic) -> ImmutableMatrix:
    """A matrix from a tuple of rows."""
    if isinstance(rows, ImmutableMatrix):
        return rows
    table = [list(row) if isinstance(row, Tuple) else [row] for row in rows]
    if len({len(row) for row in table}) != 1:
        raise Refused("The rows of this matrix differ in length.")
    return ImmutableMatrix(table)


_PLAIN = (
    "log sin cos tan asin acos atan atan2 erf erfc Abs Min Max floor ceiling sign re im Mod "
    "LambertW Heaviside KroneckerDelta DiracDelta besseli besselj"
)
_COSTLY = "factorial binomial rf ff sinh cosh tanh zeta lowergamma uppergamma"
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
        "harmonic": _harmonic,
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
