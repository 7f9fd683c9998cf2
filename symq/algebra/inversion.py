"""The function of time, or the sequence, that has a given rational transform.

Both come from partial fractions. The term ``c/(s - r)**(k + 1)`` belongs to
``c t**k exp(r t)/k!`` in continuous time, and to ``c binomial(n, k) r**(n - k)`` in discrete time,
whose transform is the sum of ``x[n]/s**(n + 1)``.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from math import factorial, lcm
from typing import Any, TypeVar

from sympy import (
    Add,
    Dummy,
    Eq,
    Expr,
    Mul,
    Piecewise,
    S,
    Symbol,
    atan2,
    cos,
    cosh,
    exp,
    sin,
    sinh,
    sqrt,
)

from symq.algebra.elimination import content
from symq.algebra.facts import Facts
from symq.algebra.ring import Poly, Ring, as_quotient, factored, lowest_terms
from symq.algebra.roots import coefficients, root_sum, square_free
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import merged_powers, product, shortest, tidy, tidy_quotient
from symq.errors import NoClosedFormError

T = TypeVar("T", bound=Any)


@dataclass(frozen=True)
class _Surd:
    """``(x + y sqrt(square))/d``."""

    x: Poly
    y: Poly
    d: Poly
    square: Poly

    def _made(self, x: Poly, y: Poly, d: Poly) -> "_Surd":
        common = content([x, y, d])
        return _Surd(x / common, y / common, d / common, self.square)

    def __sub__(self, other: "_Surd") -> "_Surd":
        a, b = self, other
        return self._made(a.x * b.d - b.x * a.d, a.y * b.d - b.y * a.d, a.d * b.d)

    def __mul__(self, other: "_Surd") -> "_Surd":
        a, b = self, other
        return self._made(a.x * b.x + a.y * b.y * a.square, a.x * b.y + a.y * b.x, a.d * b.d)

    def __truediv__(self, other: "_Surd") -> "_Surd":
        x, y, d = other.x, other.y, other.d
        if y.is_zero():
            return self * _Surd(d, y, x, self.square)
        return self * _Surd(x * d, -y * d, x * x - y * y * self.square, self.square)

    def put_into(self, polynomial: list[Poly], divisor: int) -> "_Surd":
        zero = self.d * 0
        x, y, scale = zero, zero, self.d**0
        for coefficient in reversed(polynomial):
            scale *= self.d
            x, y = (
                x * self.x + y * self.y * self.square + coefficient * scale,
                x * self.y + y * self.x,
            )
        return self._made(x, y, scale * divisor)


def _divided(above: list[T], below: list[T]) -> list[T]:
    """The first terms of the quotient of two power series."""
    found: list[T] = []
    for j, term in enumerate(above):
        for i, earlier in enumerate(found):
            term = term - earlier * below[j - i]
        found.append(term / below[0])
    return found


class Rational:
    """The part of ``top/bottom`` that vanishes for large `s`, taken apart at its poles."""

    def __init__(self, ring: Ring, top: Poly, bottom: Poly, s: Symbol, facts: Facts) -> None:
        self.ring, self.s, self.facts = ring, s, facts
        self.top, self.bottom = lowest_terms(top, bottom)

    @classmethod
    def of(cls, expr: Expr, s: Symbol, facts: Facts) -> "Rational | None":
        ring, top, bottom = as_quotient(expr)
        if any(generator != s and generator.has(s) for generator in ring.generators):
            return None
        return cls(ring, top, bottom, s, facts)

    def _coefficients(self, poly: Poly) -> list[Poly]:
        return coefficients(self.ring, poly, self.s)

    def _expr(self, top: Poly, bottom: Poly) -> Expr:
        return tidy_quotient(self.ring, top, bottom, self.facts)

    @cached_property
    def poles(self) -> list[tuple[Poly, int]]:
        """The irreducible factors of the denominator, with their powers."""
        found = [(f, int(power)) for f, power in factored(self.bottom)[1]]
        return [(f, power) for f, power in found if len(self._coefficients(f)) > 1]

    @property
    def degree(self) -> int:
        """The highest degree of an irreducible factor of the denominator."""
        return max((len(self._coefficients(f)) - 1 for f, _ in self.poles), default=0)

    def expr(self) -> Expr:
        return self._expr(self.top, self.bottom)

    def at_infinity(self) -> Expr:
        above, below = map(self._coefficients, (self.top, self.bottom))
        if len(above) > len(below):
            raise NoClosedFormError("This is no Laplace transform: it grows with its argument.")
        return self._expr(above[-1], below[-1]) if len(above) == len(below) else S.Zero

    def _derivatives(self, poly: Poly, first: int, count: int) -> Iterator[tuple[Poly, int]]:
        for order in range(first + count):
            if order >= first:
                yield poly, factorial(order)
            poly = poly.derivative(self.ring.generators.index(self.s))

    def _principal_part(self, factor: Poly, power: int) -> tuple[_Surd, list[_Surd]]:
        """A root of a factor of degree 1 or 2, and the coefficients of 1/(s - root)**(k + 1)."""
        c, b, *a = self._coefficients(factor)
        zero, one = self.ring.zero, self.ring.one
        root = _Surd(-b, one, 2 * a[0], b * b - 4 * a[0] * c) if a else _Surd(-c, zero, b, zero)
        above, below = (
            [root.put_into(self._coefficients(p), k) for p, k in self._derivatives(poly, i, power)]
            for poly, i in ((self.top, 0), (self.bottom, power))
        )
        return root, _divided(above, below)[::-1]

    def partial_fractions(self) -> Expr | None:
        """The whole function as a sum over its poles, if those are all rational."""
        if self.degree != 1:
            return None
        terms = [self.at_infinity()]
        for factor, power in self.poles:
            root, parts = self._principal_part(factor, power)
            gap = self.s + self._expr(-root.x, root.d)
            terms += [product([self._expr(c.x, c.d), gap ** -(k + 1)]) for k, c in enumerate(parts)]
        return Add(*terms)

    def function(self, t: Expr) -> Expr:
        """The inverse Laplace transform, without any impulse at 0."""
        if t == 0:
            above, below = map(self._coefficients, (self.top, self.bottom))
            above += [self.ring.zero] * (len(below) - len(above))
            return (
                self._expr(above[-2] * below[-1] - above[-1] * below[-2], below[-1] ** 2)
                if self.poles
                else S.Zero
            )
        return self._checked(Add(*(self._mode(f, m, t, discrete=False) for f, m in self.poles)))

    def sequence(self, n: Expr, *, on_support: bool = False) -> Expr:
        """The term `n`. With `on_support`, it need not show that term 0 is 0."""
        early: list[_Surd] = []
        index = Dummy(integer=True, nonnegative=True)
        general = S.Zero
        for factor, power in self.poles:
            if self._coefficients(factor)[0].is_zero():
                early = self._principal_part(factor, power)[1]
            else:
                general += self._mode(factor, power, index, discrete=True)
        first = self.first_terms(len(early))
        if on_support and first and general != 0 and first[0] == 0:
            first = first[1:]
        start = len(early) - len(first)
        special = [(x, Eq(n, i)) for i, x in enumerate(first, start) if not early[i].x.is_zero()]
        return Piecewise(*special, (instantiated(self._checked(general), {index: n}), True))

    def first_terms(self, count: int, skipped: int = 0) -> list[Expr]:
        """The sequence up to before `count`, by the recurrence that the denominator stands for."""
        below = self._coefficients(self.bottom)[::-1]
        above = self._coefficients(self.top)
        above = [self.ring.zero] * (len(below) - 1 - len(above)) + above[::-1]
        scaled: list[Poly] = []  # term n, times below[0]**(n + 1)
        powers = [self.ring.one]
        for n in range(count):
            term = above[n] * powers[n] if n < len(above) else self.ring.zero
            for j in range(1, min(n, len(below) - 1) + 1):
                term -= below[j] * scaled[n - j] * powers[j - 1]
            scaled.append(term)
            powers.append(powers[-1] * below[0])
        return [self._expr(scaled[n], powers[n + 1]) for n in range(skipped, count)]

    def _checked(self, result: Expr) -> Expr:
        if result.has(*UNDEFINED):
            raise NoClosedFormError(
                "Two poles of the transform coincide because of a relation between irrational "
                "rates. Give those rates as symbols, and use subs on the result."
            )
        return result

    def _mode(self, factor: Poly, power: int, t: Expr, *, discrete: bool) -> Expr:
        if len(self._coefficients(factor)) > 3:
            return self._over_roots(factor, power, t, discrete)
        root, parts = self._principal_part(factor, power)
        for k in range(1, power if discrete else 0):
            parts[k:] = [part / root for part in parts[k:]]
        even, odd = (
            self._polynomial([(getattr(c, side), c.d) for c in parts], t, discrete) for side in "xy"
        )
        middle = self._expr(root.x, root.d)
        if root.y.is_zero():
            return self._growing(even, middle, t, discrete)
        outside, inside = square_free(self.ring.expr(root.square))
        spread = tidy(outside / self.ring.expr(root.d), self.facts)
        if spread.could_extract_minus_sign():
            outside, spread = -outside, -spread
        pair = _Pair(
            middle, spread, tidy(inside, self.facts), even, tidy(odd * outside, self.facts)
        )
        return self._conjugates(pair, t, discrete)

    def _polynomial(self, parts: list[tuple[Poly, Poly]], t: Expr, discrete: bool) -> Expr:
        terms = [
            product([self._expr(*part), _clock(t, k, discrete)]) for k, part in enumerate(parts)
        ]
        return (
            terms[0] if len(terms) == 1 else shortest([Add(*terms), tidy(Add(*terms), self.facts)])
        )

    def _growing(self, size: Expr, root: Expr, t: Expr, discrete: bool) -> Expr:
        if discrete:
            return merged_powers(product([size, root**t]))
        negative = root.is_Add and all(x.could_extract_minus_sign() for x in root.args)
        return product([size, exp(Mul(-1, -root, t) if negative else product([root, t]))])

    def _conjugates(self, pair: "_Pair", t: Expr, discrete: bool) -> Expr:
        middle, spread, inside, even, odd = (
            pair.middle,
            pair.spread,
            pair.inside,
            pair.even,
            pair.odd,
        )
        facts = self.facts
        if facts.is_nonnegative(-inside):
            radical = sqrt(tidy(-inside, facts))
            angle = product([spread, radical])
            growth = middle
            if discrete:
                scale = lcm(*(x.as_coeff_Mul()[0].q for x in (middle, spread)))
                angle = atan2(angle * scale, middle * scale)
                growth = sqrt(tidy(middle**2 - spread**2 * inside, facts))
            waves = self._mixed(2 * even, cos(angle * t), -2 * odd, radical * sin(angle * t))
            return self._growing(waves, growth, t, discrete)
        radical = sqrt(inside)
        apart = Add(
            *(
                self._growing(
                    even + side * odd * radical, middle + side * spread * radical, t, discrete
                )
                for side in (1, -1)
            )
        )
        if discrete or (facts.is_positive(inside) and inside.is_number):
            return apart
        # This form also holds where the root is imaginary.
        angle = product([spread, radical, t])
        waves = self._mixed(2 * even, cosh(angle), 2 * odd * inside, sinh(angle) / radical)
        return self._growing(waves, middle, t, discrete)

    def _mixed(self, a: Expr, first: Expr, b: Expr, second: Expr) -> Expr:
        """``a * first + b * second``, with their common factor in front."""
        ring = Ring([a, b])
        tops, bottom = ring.over_one_denominator([a, b])
        if all(top.is_zero() for top in tops):
            return S.Zero
        common = content(tops)
        parts = (tidy_quotient(ring, top, common, self.facts) for top in tops)
        inner = Add(*(product(pair) for pair in zip(parts, (first, second), strict=True)))
        return product([tidy_quotient(ring, common, bottom, self.facts), inner])

    def _over_roots(self, factor: Poly, power: int, t: Expr, discrete: bool) -> Expr:
        r = Dummy("r")

        def at_root(poly: Poly) -> Expr:
            return self.ring.expr(poly).xreplace({self.s: r})

        above, below = (
            [at_root(p) / k for p, k in self._derivatives(poly, i, power)]
            for poly, i in ((self.top, 0), (self.bottom, power))
        )
        if power == 1:
            slope = factor.derivative(self.ring.generators.index(self.s))
            below = [at_root(self.bottom / factor) * at_root(slope)]
        parts = enumerate(_divided(above, below)[::-1])
        size = Add(*(c * _clock(t, k, discrete) / (r**k if discrete else 1) for k, c in parts))
        return root_sum(at_root(factor), r, size * (r**t if discrete else exp(r * t)))


@dataclass(frozen=True)
class _Pair:
    """The roots ``middle ± spread sqrt(inside)``, with the weights ``even ± odd sqrt(inside)``."""

    middle: Expr
    spread: Expr
    inside: Expr
    even: Expr
    odd: Expr


def _clock(t: Expr, k: int, discrete: bool) -> Expr:
    return Mul(*(t - i * discrete for i in range(k))) / factorial(k)
