"""Numerical values to a requested number of digits, also of infinite sums."""

from collections.abc import Callable
from typing import Any

import mpmath
from sympy import (
    Basic,
    Expr,
    Float,
    Integral,
    Piecewise,
    Product,
    RootSum,
    S,
    Sum,
    Symbol,
)

from symq.algebra.roots import numeric_roots
from symq.algebra.substitution import instantiated
from symq.errors import NoClosedFormError

# Terms of an infinite sum that are added one by one before extrapolation is tried.
_DIRECT_TERMS = 4000
_MPMATH_NAMES = {
    "RisingFactorial": "rf",
    "FallingFactorial": "ff",
    "Abs": "fabs",
    "LambertW": "lambertw",
    "uppergamma": "gammainc",
}
_SAME_NAMES = {
    "exp",
    "log",
    "factorial",
    "binomial",
    "gamma",
    "sin",
    "cos",
    "sinh",
    "cosh",
    "besseli",
    "erf",
    "erfc",
}

_Term = Callable[[dict[Symbol, Any]], Any]


def numeric(expr: Expr, digits: int = 15) -> Expr:
    """The value of an expression without free symbols, as a SymPy number."""
    if expr.has(RootSum):
        expr = _with_root_sums(expr, digits)
    if expr.has(Sum, Product):
        # Guard digits against cancellation between a sum and the terms around it.
        context = mpmath.mp.clone()
        context.dps = digits + 20
        value = compiled(expr, context)({})
        real, imaginary = (Float(part, context.dps) for part in (value.real, value.imag))
        expr = real + S.ImaginaryUnit * imaginary if imaginary else real
    return expr.evalf(digits, maxn=max(1000, 10 * digits))


def _with_root_sums(expr: Expr, digits: int) -> Expr:
    """Their terms can cancel badly, so the precision rises until two results agree."""
    mp, last = mpmath.mp.clone(), S.Infinity
    for precision in (digits * 2**k + 10 for k in range(1, 9)):
        mp.dps = precision
        values = {}
        for node in expr.atoms(RootSum):
            (root,), term = node.fun.variables, compiled(node.fun.expr, mp)
            roots = numeric_roots(node.poly.all_coeffs()[::-1], mp)
            values[node] = Float(mp.fsum(term({root: r}) for r in roots).real, precision)
        value = expr.xreplace(values).evalf(precision)
        if value != 0 and abs(value - last) <= abs(value) / 10 ** (digits + 2):
            return value
        if precision > 900 and max(abs(value), abs(last)) < Float("1e-300"):
            return S.Zero
        last = value
    raise NoClosedFormError("A sum over roots cancels too much to be evaluated.")


def compiled(expr: Basic, mp: Any) -> _Term:
    """`expr` as a function of the summation indices in force."""
    if expr.is_Symbol:
        return lambda at: mp.mpmathify(at[expr])
    if isinstance(expr, Sum | Product):
        return _over_range(expr, mp)
    if not expr.free_symbols and not expr.has(Sum, Product, Integral):
        constant = _converted(expr, mp)
        return lambda at: constant
    if isinstance(expr, Piecewise):
        branches = [(compiled(value, mp), test) for value, test in expr.args]
        return lambda at: next(value for value, test in branches if _exact(test, at))(at)
    name = type(expr).__name__
    operations = {"Add": mp.fsum, "Mul": mp.fprod, "Min": min, "Max": max}
    if name in operations:
        parts = [compiled(arg, mp) for arg in expr.args]
        return lambda at: operations[name]([part(at) for part in parts])
    if expr.is_Pow and expr.exp.is_negative and type(expr.base).__name__ == "factorial":
        inner, power = compiled(expr.base.args[0], mp), compiled(-expr.exp, mp)
        return lambda at: mp.rgamma(inner(at) + 1) ** power(at)
    if expr.is_Pow or name in _SAME_NAMES or name in _MPMATH_NAMES:
        function = mp.power if expr.is_Pow else getattr(mp, _MPMATH_NAMES.get(name, name))
        parts = [compiled(arg, mp) for arg in expr.args]
        return lambda at: function(*(part(at) for part in parts))
    if isinstance(expr, Integral) and len(expr.limits) == 1:
        (x, *ends), term = expr.limits[0], compiled(expr.function, mp)
        limits = [compiled(end, mp) for end in ends]
        return lambda at: mp.quad(lambda u: term(at | {x: u}), [end(at) for end in limits])
    return lambda at: _converted(_exact(expr, at), mp)


def _exact(expr: Basic, at: dict[Symbol, Any]) -> Basic:
    return instantiated(expr, {index: S(value) for index, value in at.items()})


def _converted(number: Expr, mp: Any) -> Any:
    real, imaginary = number.evalf(mp.dps).as_real_imag()
    if not (real.is_Number and imaginary.is_Number):
        raise NoClosedFormError(f"{number} has no numerical value.")
    parts = [mp.mpf(Float(x, mp.dps)._mpf_ if x.is_finite else float(x)) for x in (real, imaginary)]
    return mp.mpc(*parts) if imaginary else parts[0]


def _over_range(expr: Expr, mp: Any) -> _Term:
    *inner, (index, low, high) = expr.limits
    term = compiled(expr.func(expr.function, *inner) if inner else expr.function, mp)
    # A running product inside a sum is asked for again and again, each time one factor longer.
    prefixes: dict[tuple[int, ...], list[Any]] = {}
    outer = sorted(expr.function.free_symbols - {x for x, *_ in expr.limits}, key=str)

    def value(at: dict[Symbol, Any]) -> Any:
        first, last = _exact(low, at), _exact(high, at)

        def at_index(i: Any) -> Any:
            return term(at | {index: int(i)})

        if isinstance(expr, Product):
            if not (first.is_Integer and last.is_Integer):
                return mp.nprod(at_index, [float(first), float(last)])
            known = prefixes.setdefault((int(first), *(at[x] for x in outer)), [mp.one])
            while len(known) <= last - first + 1:
                known.append(known[-1] * at_index(first + len(known) - 1))
            return known[max(0, int(last - first) + 1)]
        if first is S.NegativeInfinity:
            middle = 0 if last is S.Infinity else int(last)
            below = _infinite_sum(lambda i: at_index(-i), -middle, mp)
            return below + (_infinite_sum(at_index, 1, mp) if last is S.Infinity else 0)
        if last is S.Infinity:
            return _infinite_sum(at_index, int(first), mp)
        return mp.fsum(map(at_index, range(int(first), int(last) + 1)))

    return value


def _infinite_sum(term: Callable[[int], Any], first: int, mp: Any) -> Any:
    total, negligible = mp.zero, 0
    sizes = []
    for i in range(first, first + _DIRECT_TERMS):
        addend = term(i)
        total += addend
        sizes.append(abs(addend))
        negligible = negligible + 1 if sizes[-1] <= abs(total) * mp.eps else 0
        if negligible >= (12 if total else 200):
            return total
    # Terms that fall no faster than 1/n do not add up.
    if sizes[-1] * 2.01 >= sizes[len(sizes) // 2] and _still_flat(term, first, mp):
        return mp.inf * mp.sign(total)
    estimates = [mp.nsum(term, [first + skip, mp.inf]) for skip in (0, 7)]
    estimates[1] += mp.fsum(map(term, range(first, first + 7)))
    if not mp.almosteq(*estimates, rel_eps=mp.mpf(10) ** (18 - mp.dps)):
        raise NoClosedFormError("An infinite sum converges too slowly to be evaluated.")
    return estimates[0]


def _still_flat(term: Callable[[int], Any], first: int, mp: Any) -> bool:
    """Tell a divergent series from a geometric one with a ratio near 1."""
    far = first + 10 * _DIRECT_TERMS
    return bool(abs(term(2 * far)) * 2.01 >= abs(term(far)))
