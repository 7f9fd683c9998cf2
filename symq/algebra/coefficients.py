"""The general coefficient of a power series."""

from collections.abc import Callable
from functools import partial

from sympy import Expr, Mul, S, Sum, Symbol, binomial, exp, factorial

from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.ring import cancelled, factors
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import merged_powers, product, tidy

Term = Callable[[Expr], Expr]


def coefficient(series: Expr, z: Symbol, n: Expr, facts: Facts) -> Expr | None:
    """That of ``z**n`` in a power of z times an exponential, or times any power of ``a + b z``."""
    found = _taken_apart(series, z, facts)
    if found is None or len(found[2]) != 1:
        return None
    constant, shift, (term,) = found
    return merged_powers(product([constant, term(n - shift)]))


def convolved(series: Expr, z: Symbol, n: Expr, facts: Facts) -> Expr | None:
    """The same for a product of two such factors, as a sum."""
    found = _taken_apart(series, z, facts)
    if found is None or len(found[2]) != 2:
        return coefficient(series, z, n, facts)
    constant, shift, (first, second) = found
    k = fresh_index(S.Zero, series, n, *facts.conditions, *facts.variables)
    return constant * instantiated(Sum(first(k) * second(n - shift - k), (k, 0, n - shift)), {})


def _taken_apart(series: Expr, z: Symbol, facts: Facts) -> tuple[Expr, Expr, list[Term]] | None:
    """A constant, a power of z, and the general coefficient of each other factor."""
    constant, shift, slope = S.One, S.Zero, S.Zero
    exponents: dict[Expr, Expr] = {}  # of 1 + ratio * z
    for factor in Mul.make_args(series):
        base, power = (factor.base, factor.exp) if isinstance(factor, exp) else factor.as_base_exp()
        if not factor.has(z):
            constant *= factor
        elif base is S.Exp1 and not power.diff(z).has(z):
            constant, slope = constant * exp(power.xreplace({z: S.Zero})), slope + power.diff(z)
        elif power.has(z):
            return None
        else:
            at_zero, parts = factors(base)
            for part, times in parts:
                if part.diff(z).has(z):
                    return None
                if part == z:
                    shift += times * power
                    continue
                at_zero *= (first := part.xreplace({z: S.Zero})) ** times
                if part.has(z):
                    ratio = cancelled(part.diff(z) / first)
                    exponents[ratio] = exponents.get(ratio, S.Zero) + times * power
            constant *= tidy(at_zero, facts) ** power
    terms = [partial(_of_power, *pair, facts) for pair in exponents.items() if pair[1] != 0]
    if slope != 0:
        return constant, shift, [*terms, lambda k: tidy(slope, facts) ** k / factorial(k)]
    return constant, shift, list(terms)


def _of_power(ratio: Expr, exponent: Expr, facts: Facts, k: Expr) -> Expr:
    if facts.is_nonnegative(-exponent):
        ratio, exponent = -ratio, k - exponent - 1
    return binomial(exponent, k) * tidy(ratio, facts) ** k
