"""Products over a range, as powers, factorials and binomial coefficients."""

from typing import NamedTuple

from sympy import (
    Add,
    Expr,
    FallingFactorial,
    Mul,
    Product,
    RisingFactorial,
    S,
    Symbol,
    exp,
    factorial,
)

from symq.algebra.factorials import gathered
from symq.algebra.facts import Facts
from symq.algebra.ring import cancelled, factors
from symq.algebra.tidy import tidy


class Factorization(NamedTuple):
    """``constant * prod((n + shift)**power) * prod(other factors)``."""

    constant: Expr
    shifts: dict[Expr, int]
    others: list[Expr]


def factorize(expr: Expr, n: Symbol) -> Factorization:
    """Split `expr` into a constant, monic linear factors in `n`, and the rest."""
    constant, parts = factors(expr)
    shifts: dict[Expr, int] = {}
    others = []
    for part, power in parts:
        if not part.has(n):
            constant *= part**power
        elif part.is_polynomial(n) and not (slope := part.diff(n)).has(n):
            constant *= slope**power
            shift = Add(*(cancelled(t / slope) for t in Add.make_args(part.xreplace({n: S.Zero}))))
            shifts[shift] = shifts.get(shift, 0) + power
        else:
            others.append(part**power)
    return Factorization(constant, shifts, others)


def index_symbol(name: str, low: Expr) -> Symbol:
    """The integer called `name` that runs upwards from `low`."""
    return Symbol(name, integer=True, **({"nonnegative": True} if low.is_nonnegative else {}))


def fresh_index(low: Expr, *expressions: Expr, names: str = "kjilmr") -> Symbol:
    """An index that runs upwards from `low`, with a name that the expressions do not use."""
    taken = {symbol.name for expr in (low, *expressions) for symbol in expr.atoms(Symbol)}
    spare = (f"k{i}" for i in range(len(taken) + 1))
    return index_symbol(next(name for name in (*names, *spare) if name not in taken), low)


def running_product(ratio: Expr, n: Symbol, low: Expr, facts: Facts) -> Expr:
    """``ratio(low) * ... * ratio(n - 1)``, where `facts` give the range of `n` in `ratio`."""
    count = n - low
    constant, shifts, others = factorize(ratio, n)
    parts, shifts = _telescoped(shifts, n, low, facts)
    for shift, power in shifts.items():
        if facts.is_nonnegative(-n - shift):
            constant *= S.NegativeOne**power
            parts.append(_falling(-low - shift, count, facts) ** power)
        else:
            parts.append(rising(low + shift, count, facts) ** power)
    left = []
    for other in others:
        base, exponent = (other.base, other.exp) if _is_power(other) else (other, S.One)
        if not base.has(n) and exponent.is_polynomial(n) and not exponent.diff(n, 2):
            mean = (exponent.xreplace({n: low}) + exponent.xreplace({n: n - 1})) / 2
            parts.append(base ** tidy(count * mean, facts))
        elif not exponent.is_Integer and not exponent.has(n):
            parts.append(running_product(base, n, low, facts) ** exponent)
        else:
            left.append(other)
    return gathered(Mul(tidy(constant, facts) ** count, *parts, _general(left, n, low)))


def _is_power(expr: Expr) -> bool:
    return bool(expr.is_Pow or isinstance(expr, exp))


def _telescoped(
    shifts: dict[Expr, int], n: Symbol, low: Expr, facts: Facts
) -> tuple[list[Expr], dict[Expr, int]]:
    """Cancel ``n + a`` above against ``n + b`` below, where a and b are a few steps apart."""
    shifts = dict(shifts)
    out: list[Expr] = []
    for a in shifts:
        for b in shifts:
            gap = a - b
            # The factors between the two come in as well, and none of them may be 0.
            near = gap.is_Integer and abs(gap) <= 4 and facts.sign(n + a) == facts.sign(n + b) != 0
            while near and shifts[a] > 0 > shifts[b]:
                start, sign = (b, 1) if gap > 0 else (a, -1)
                out.extend(((n + start + i) / (low + start + i)) ** sign for i in range(abs(gap)))
                shifts[a] -= 1
                shifts[b] += 1
    return out, {shift: power for shift, power in shifts.items() if power}


def _general(left: list[Expr], n: Symbol, low: Expr) -> Expr:
    """Cancel ``f(n + 1)`` against ``1/f(n)``; what is left stays a `Product`."""
    left, closed = list(left), S.One
    for factor in list(left):
        following = factor.xreplace({n: n + 1})
        partner = next((x for x in left if cancelled(x * following) == 1), None)
        if factor in left and partner is not None:
            left.remove(factor)
            left.remove(partner)
            closed *= factor.xreplace({n: low}) / factor
    if not left:
        return closed
    rest = Mul(*left)
    index = fresh_index(low, rest, n, names="jil")
    return closed * Product(rest.xreplace({n: index}), (index, low, n - 1))


def rising(start: Expr, count: Expr, facts: Facts) -> Expr:
    if facts.is_integer(start) and facts.is_positive(start):
        return factorial(start + count - 1) / factorial(start - 1)
    return RisingFactorial(start, count)


def _falling(start: Expr, count: Expr, facts: Facts) -> Expr:
    if facts.is_integer(start) or (start.as_coeff_Add()[1].is_Symbol or start.is_Add):
        return factorial(start) / factorial(start - count)
    return FallingFactorial(start, count)
