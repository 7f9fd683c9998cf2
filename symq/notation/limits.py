"""Limits on what text may ask for. SymPy works as it builds, so they come before each operation."""

from collections.abc import Iterable
from math import comb, prod

from sympy import Add, Basic, Expr, Integral, Mul, Pow, Product, Rational, S, Sum, hyper, log

MOST_DIGITS = 4000
LARGEST_ARGUMENT = 1000  # of an exponent, a factorial, a binomial coefficient and the like
MOST_EXPANDED_TERMS = 1_000_000
_MOST_BITS = 200_000  # of all the numbers in one operation
_MOST_BITS_UNDER_ROOTS = 1000
_HIGHEST_DEGREE = 200  # of what is compared, or given to a function
_HUGE = 10**12


class Refused(ValueError):
    """The operation is undefined, or past a limit."""


def magnitude(x: Expr) -> float:
    return abs(complex(x.evalf(3))) if x.is_finite else 0.0


def bits(parts: Iterable[Basic]) -> int:
    return sum((abs(x.p) * x.q).bit_length() for part in parts for x in part.atoms(Rational))


def refuse_large_power(base: Expr, exponent: Expr) -> None:
    for factor in Mul.make_args(base) if base not in (0, 1, -1) else ():
        inner, power = factor.as_base_exp()
        whole = power * exponent
        constant = (
            whole if whole.is_number else whole.as_independent(*whole.free_symbols, as_Add=True)[0]
        )
        if (size := magnitude(constant)) > LARGEST_ARGUMENT * (10 if inner.is_number else 1):
            raise Refused(f"This exponent is past the limit of {LARGEST_ARGUMENT}.")
        longest = max((max(abs(x.p), x.q).bit_length() for x in inner.atoms(Rational)), default=0)
        if (longest - 1) * size > MOST_DIGITS * 10 / 3 and size > 1:
            raise Refused(f"This power has more than {MOST_DIGITS} digits, which is the limit.")
        if inner.is_Rational and (order := getattr(whole.as_coeff_Add()[0], "q", 1)) > 1:
            _refuse_long_roots(max(longest, longest * order // 10**4))
        for term in Add.make_args(whole) if inner is S.Exp1 else ():
            for node in (x for x in Mul.make_args(term) if isinstance(x, log)):
                refuse_large_power(node.args[0], term / node)


def _refuse_long_roots(length: int) -> None:
    if length > _MOST_BITS_UNDER_ROOTS:
        raise Refused("The numbers in these roots are past the limit of 300 digits.")


def refuse_costly(args: Iterable[Basic], *, arithmetic: bool) -> None:
    """The limits that hold for every operation."""
    parts = [x for x in args if isinstance(x, Basic)]
    if bits(parts) > _MOST_BITS:
        raise Refused(
            f"The numbers here have more than {_MOST_BITS * 3 // 10:,} digits, the limit."
        )
    roots = {x for part in parts for x in Mul.make_args(part) if x.is_Pow and x.base.is_Rational}
    _refuse_long_roots(bits(x.base for x in roots if x.exp.is_Rational))
    if arithmetic:
        return
    # SymPy would seek the digits of such a number, or the roots of such a polynomial, at once.
    if any(x.is_number for part in parts for x in part.atoms(Sum, Product, Integral, hyper)):
        raise Refused("A sum or integral of numbers alone cannot stand here. Put in its value.")
    if any(_degree(part) > _HIGHEST_DEGREE for part in parts):
        raise Refused(f"The degree of a polynomial here is past the limit of {_HIGHEST_DEGREE}.")
    if any(part.is_Add and len(part.args) > _HIGHEST_DEGREE for part in parts):
        raise Refused(f"A sum here is past the limit of {_HIGHEST_DEGREE} terms.")


def _degree(expr: Basic) -> int:
    if isinstance(expr, Pow) and expr.exp.is_Integer:
        return _degree(expr.base) * abs(int(expr.exp))
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)([_degree(x) for x in expr.args])
    return int(not expr.is_Rational)


def expanded_size(expr: Basic) -> int:
    """A bound on the terms of a numerator or denominator, if all of `expr` is multiplied out."""

    def sizes(node: Basic) -> tuple[int, int]:
        parts = [sizes(x) for x in node.args]
        if node.is_Pow and node.exp.is_Rational:
            k = min(abs(node.exp.p), 10**4)
            top, bottom = (min(comb(x + k - 1, min(k, x - 1, 40)), _HUGE) for x in parts[0])
            return (top, bottom) if node.exp > 0 else (bottom, top)
        if node.is_Add or node.is_Mul:
            bottom = prod(below for _, below in parts)
            top = (
                sum(a * bottom // b for a, b in parts) if node.is_Add else prod(a for a, _ in parts)
            )
            return min(top, _HUGE), min(bottom, _HUGE)
        return max((max(pair) for pair in parts), default=1), 1

    return max(sizes(expr))


class _Inert:
    """SymPy seeks the digits of a number even to sort it. It leaves this one alone."""

    is_number = False

    def _eval_evalf(self, prec: int) -> None:
        return None


class InertSum(_Inert, Sum):  # type: ignore[misc]
    pass


class InertProduct(_Inert, Product):  # type: ignore[misc]
    pass


class InertIntegral(_Inert, Integral):  # type: ignore[misc]
    pass


def inert(expr: Basic) -> Basic:
    """A sum, product or integral of numbers alone becomes one that SymPy does not work out."""
    kind = {Sum: InertSum, Product: InertProduct, Integral: InertIntegral}.get(type(expr))
    return kind(*expr.args) if kind and not expr.free_symbols else expr
