"""The bridge between SymPy expressions and FLINT's integer polynomials."""

from collections.abc import Iterable, Iterator
from math import lcm
from typing import Any, TypeAlias

from flint import fmpq_mpoly, fmpz_mpoly, fmpz_mpoly_ctx
from sympy import Add, Expr, Integer, Mul, Rational, S, default_sort_key, exp, expand_mul

from symq.algebra.assembly import polynomial
from symq.algebra.exponents import degrees, steps_for

Poly: TypeAlias = fmpz_mpoly
Quotient: TypeAlias = tuple[Poly, Poly]
_Key: TypeAlias = tuple[Expr, Expr]


class Ring:
    """Polynomials in which the given expressions are all rational functions.

    Whatever is not polynomial becomes a generator. Powers of one thing share theirs, so that
    ``sqrt(a)**2 = a`` and ``exp(-2*a) = exp(-a)**2`` hold in the ring too.
    """

    def __init__(self, expressions: Iterable[Expr]) -> None:
        exponents: dict[_Key, list[Rational]] = {}
        seen: set[Expr] = set()
        pending = list(expressions)
        while pending:
            expr = pending.pop()
            if expr in seen or expr.is_Rational:
                continue
            seen.add(expr)
            if expr.is_Add or expr.is_Mul:
                pending.extend(expr.args)
                continue
            for (base, unit), multiple in _powers(expr):
                if _is_plain_power(base, unit, multiple):
                    pending.append(base)
                else:
                    exponents.setdefault((base, unit), []).append(multiple)
        self._steps = {
            key: _steps(*key, exponents[key]) for key in sorted(exponents, key=default_sort_key)
        }
        self._build()

    def _build(self) -> None:
        self.generators: tuple[Expr, ...] = tuple(
            base ** (unit * step) for (base, unit), steps in self._steps.items() for step in steps
        )
        self.context = fmpz_mpoly_ctx.get(("x", len(self.generators)), "lex")
        self.zero, self.one = self.context.constant(0), self.context.constant(1)
        variables = iter(self.context.gens())
        self._variables = {key: [next(variables) for _ in x] for key, x in self._steps.items()}
        self._known: dict[Expr, Quotient] = {}

    def __getstate__(self) -> tuple[dict[_Key, tuple[Rational, ...]]]:
        return (self._steps,)

    def __setstate__(self, state: tuple[dict[_Key, tuple[Rational, ...]]]) -> None:
        (self._steps,) = state
        self._build()

    def quotient(self, expr: Expr) -> Quotient:
        """`expr` as a numerator and a denominator in lowest terms."""
        if expr not in self._known:
            self._known[expr] = self._convert(expr)
        return self._known[expr]

    def _convert(self, expr: Expr) -> Quotient:
        if expr.is_Rational:
            return self.context.constant(expr.p), self.context.constant(expr.q)
        if expr.is_Add:
            tops, bottom = self.over_one_denominator(expr.args)
            return lowest_terms(sum(tops, self.zero), bottom)
        if expr.is_Mul:
            parts = [self.quotient(factor) for factor in expr.args]
        else:
            parts = [self._power(key, multiple) for key, multiple in _powers(expr)]
        top, bottom = self.one, self.one
        for above, below in parts:
            top, bottom = top * above, bottom * below
        return lowest_terms(top, bottom)

    def _power(self, key: _Key, multiple: Rational) -> Quotient:
        if _is_plain_power(*key, multiple):
            (top, bottom), power = self.quotient(key[0]), int(multiple)
            return (top**power, bottom**power) if power >= 0 else (bottom**-power, top**-power)
        powers, top, bottom = degrees(multiple, self._steps[key]), self.one, self.one
        assert powers is not None, "the ring was built for other expressions"
        for x, power in zip(self._variables[key], powers, strict=True):
            top, bottom = (top * x**power, bottom) if power >= 0 else (top, bottom * x**-power)
        return top, bottom

    def over_one_denominator(self, expressions: Iterable[Expr]) -> tuple[list[Poly], Poly]:
        """The numerators of the expressions over their least common denominator, and that."""
        return common_denominator([self.quotient(expr) for expr in expressions], self.one)

    def expr(self, poly: Poly) -> Expr:
        """The polynomial as an expanded SymPy expression."""
        if len(poly) > 3 and all(x.is_Symbol and x.is_commutative for x in self.generators):
            return polynomial(poly, self.generators)
        return Add(*(self.term(powers, int(number)) for powers, number in poly.terms()))

    def term(self, powers: Iterable[Any], number: int = 1) -> Expr:
        """The monomial with these exponents."""
        factors = (g ** int(e) for g, e in zip(self.generators, powers, strict=True) if e)
        return Mul(Integer(number), *factors)


def lowest_terms(top: Poly, bottom: Poly) -> Quotient:
    """Cancel, and make the denominator's leading coefficient positive."""
    if bottom.is_zero():
        raise ZeroDivisionError("the denominator is identically zero")
    common = top.gcd(bottom)
    if bottom.leading_coefficient() < 0:
        common = -common
    return top / common, bottom / common


def common_denominator(quotients: list[Quotient], one: Poly) -> tuple[list[Poly], Poly]:
    """The numerators over the least common denominator, and that."""
    bottom = one
    for _, below in quotients:
        if not below.is_one() and below != bottom:
            bottom = bottom * (below / bottom.gcd(below))
    return [above * (bottom / below) for above, below in quotients], bottom


def as_quotient(expr: Expr) -> tuple[Ring, Poly, Poly]:
    """A ring for `expr`, with its numerator and denominator there."""
    ring = Ring([expr])
    return ring, *ring.quotient(expr)


def factored(poly: Poly) -> tuple[int, list[tuple[Poly, int]]]:
    """A number, and the irreducible factors with their powers.

    This goes through the rationals, because python-flint's own sorting of integer factors
    overflows on large coefficients.
    """
    number, parts = fmpq_mpoly(poly).factor()
    found = []
    for part, power in parts:
        scale = lcm(*(int(x.q) for x in part.coeffs()))
        terms = {powers: (x * scale).p for powers, x in part.terms()}
        number /= scale**power
        found.append((poly.context().from_dict(terms), int(power)))
    return int(number), found


def factors(expr: Expr) -> tuple[Rational, list[tuple[Expr, int]]]:
    """A number and the irreducible factors of `expr`; those below the line have negative powers."""
    ring, top, bottom = as_quotient(expr)
    (above, upper), (below, lower) = factored(top), factored(bottom)
    found = [(ring.expr(f), int(e)) for f, e in upper] + [(ring.expr(f), -int(e)) for f, e in lower]
    return Rational(int(above), int(below)), found


def cancelled(expr: Expr) -> Expr:
    """`expr` as one expanded polynomial over another."""
    ring, top, bottom = as_quotient(expr)
    return ring.expr(top) / ring.expr(bottom)


def _powers(atom: Expr) -> Iterator[tuple[_Key, Rational]]:
    """Split ``b**(2*x + 1/2)`` into ``((b, x), 2)`` and ``((b, 1), 1/2)``."""
    if not (atom.is_Pow or isinstance(atom, exp)):
        yield (atom, S.One), S.One
        return
    base, exponent = (atom.base, atom.exp)
    for term in Add.make_args(exponent if exponent.is_Atom else expand_mul(exponent)):
        multiple, unit = term.as_coeff_Mul(rational=True)
        yield (base, unit), multiple


def _is_plain_power(base: Expr, unit: Expr, multiple: Rational) -> bool:
    composite = base.is_Add or base.is_Mul or base.is_Pow or base.is_Rational
    return bool(composite and unit is S.One and multiple.is_Integer)


def _steps(base: Expr, unit: Expr, multiples: list[Rational]) -> tuple[Rational, ...]:
    """The generators' exponents: negative if all are, so that exp(-a) is not read as 1/exp(a)."""
    exponential = base is S.Exp1 or unit is not S.One
    if not exponential and all(m.is_Integer for m in multiples):
        return (S.One,)
    sign = -1 if exponential and all(m < 0 for m in multiples) else 1
    return tuple(sign * step for step in steps_for(multiples))
