"""The general coefficient of a power series."""

from sympy import Expr, Mul, S, Symbol, binomial, exp, factorial

from symq.algebra.facts import Facts
from symq.algebra.ring import cancelled, factors
from symq.algebra.tidy import merged_powers, product, tidy


def coefficient(series: Expr, z: Symbol, n: Expr, facts: Facts) -> Expr | None:
    """That of ``z**n`` in a power of z times an exponential, or times any power of ``a + b z``."""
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
    k = n - shift
    if len(exponents) + (slope != 0) != 1:
        return None
    if slope != 0:
        return product([constant, tidy(slope, facts) ** k, 1 / factorial(k)])
    ((ratio, exponent),) = exponents.items()
    if facts.is_positive(-exponent):
        ratio, exponent = -ratio, k - exponent - 1
    return merged_powers(product([constant, binomial(exponent, k), tidy(ratio, facts) ** k]))
