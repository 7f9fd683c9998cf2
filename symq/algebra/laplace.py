"""Inverting Laplace transforms: fractions, delays, powers, and square roots of quadratics."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from itertools import product as pairs

from sympy import (
    Add,
    Dummy,
    Expr,
    Mul,
    Pow,
    RootSum,
    S,
    Sum,
    Symbol,
    besseli,
    exp,
    factorial,
    floor,
    gamma,
)

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import complex_waves, real_part, stretches, waves
from symq.algebra.inversion import Rational
from symq.algebra.numeric import numeric
from symq.algebra.products import fresh_index
from symq.algebra.ring import Poly, Ring, as_quotient, cancelled, factors
from symq.algebra.roots import coefficients, power_of
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import BULKY, neat, product, tidy
from symq.errors import NoClosedFormError

_MOST_DELAYS = 40
_MOST_BRANCHES = 6  # for a symbolic time that is known to be short


class Original(ABC):
    """The function of time that has a given transform."""

    @abstractmethod
    def impulses(self) -> dict[Expr, Expr]:
        """The size of the impulse at each time that has one."""

    @abstractmethod
    def at(self, t: Expr) -> Expr:
        """The value at `t`, without impulses. Raises `Undecided` where a delay may not be over."""


@lru_cache(maxsize=64)
def original(transform: Expr, s: Symbol, facts: Facts) -> Original:
    # A normalizing sum in a denominator stays whole.
    whole = [x for x in transform.atoms(Pow) if x.exp == -1 and x.has(*BULKY) and not x.has(s)]
    if names := {x: Dummy(positive=True) for x in whole}:
        return _Renamed(
            original(transform.xreplace(names), s, facts), {v: k for k, v in names.items()}
        )
    for method in (_with_delays, _with_square_root, _with_power):
        if (found := method(transform, s, facts)) is not None:
            return found
    raise NoClosedFormError("This transform has no known inverse.")


@dataclass(frozen=True)
class _Renamed(Original):
    inner: Original
    values: dict[Expr, Expr]

    def impulses(self) -> dict[Expr, Expr]:
        return {time: size.xreplace(self.values) for time, size in self.inner.impulses().items()}

    def at(self, t: Expr) -> Expr:
        return self.inner.at(t).xreplace(self.values)


@dataclass(frozen=True)
class _Delayed(Original):
    """A sum of ``exp(-delay * s) * part``."""

    parts: dict[Expr, Rational]
    facts: Facts

    def impulses(self) -> dict[Expr, Expr]:
        found = ((delay, part.at_infinity()) for delay, part in self.parts.items())
        return {delay: size for delay, size in found if size != 0}

    def at(self, t: Expr) -> Expr:
        started = [delay for delay in self.parts if delay == 0 or self.facts.require(t >= delay)]
        value = Add(*(self.parts[delay].function(t - delay) for delay in started))
        if value.has(RootSum) and not value.free_symbols:
            return numeric(value)
        return neat(value, self.facts) if len(started) > 1 and not value.has(exp) else value


def _with_delays(transform: Expr, s: Symbol, facts: Facts) -> Original | None:
    ring, top, bottom = as_quotient(transform)
    moving = {i: x for i, x in enumerate(ring.generators) if x.has(s) and x != s}
    if not all(isinstance(x, exp) and not (x.exp / s).has(s) for x in moving.values()):
        return None

    def by_delay(poly: Poly) -> dict[Expr, Poly]:
        groups: dict[Expr, Poly] = {}
        for powers, number in poly.terms():
            delay = Add(*(-int(powers[i]) * x.exp / s for i, x in moving.items()))
            rest = tuple(0 if i in moving else int(k) for i, k in enumerate(powers))
            groups[delay] = groups.get(delay, ring.zero) + ring.context.from_dict({rest: number})
        return groups

    above, below = by_delay(top), by_delay(bottom)
    first = next((a for a in below if all(facts.is_nonnegative(b - a) for b in below)), None)
    if first is None:
        return None
    above, below = ({delay - first: x for delay, x in side.items()} for side in (above, below))
    if len(below) > 1:
        return _Echoes(ring, above, below.pop(S.Zero), below, s, facts)
    return _Delayed(
        {d: Rational(ring, x, below[S.Zero], s, facts) for d, x in above.items()}, facts
    )


@dataclass(frozen=True)
class _Echoes(Original):
    """Delays in the denominator, which is `now` plus the `later` parts: a series of delays."""

    ring: Ring
    above: dict[Expr, Poly]
    now: Poly
    later: dict[Expr, Poly]
    s: Symbol
    facts: Facts

    def _echoes(self, t: Expr) -> Iterator[_Delayed]:
        """The terms of the geometric series that have begun by `t`."""
        tops, bottom = self.above, self.now
        while tops:
            parts = {d: Rational(self.ring, x, bottom, self.s, self.facts) for d, x in tops.items()}
            yield _Delayed(parts, self.facts)
            following: dict[Expr, Poly] = {}
            for (delay, top), (gap, part) in pairs(tops.items(), self.later.items()):
                if self.facts.require(t >= delay + gap):
                    following[delay + gap] = following.get(delay + gap, self.ring.zero) - top * part
            tops, bottom = following, bottom * self.now

    def impulses(self) -> dict[Expr, Expr]:
        ratios = (Rational(self.ring, x, self.now, self.s, self.facts) for x in self.later.values())
        if any(ratio.at_infinity() != 0 for ratio in ratios):
            raise NoClosedFormError("This law has infinitely many atoms.")
        return next(self._echoes(S.Zero)).impulses()

    def at(self, t: Expr) -> Expr:
        known = all(
            (t / d).is_number and t / d <= _MOST_DELAYS / len(self.later) for d in self.later
        )
        if known or all(self.facts.is_nonnegative(_MOST_BRANCHES * d - t) for d in self.later):
            return Add(*(echo.at(t) for echo in self._echoes(t)))
        (gap, part), *others = self.later.items()
        now, later = (coefficients(self.ring, x, self.s) for x in (self.now, part))
        tops = {d: coefficients(self.ring, x, self.s) for d, x in self.above.items()}
        if others or (len(now), len(later)) != (2, 1) or any(len(x) > 1 for x in tops.values()):
            raise NoClosedFormError("The inverse of this transform is known at numeric times only.")
        # Each echo is a constant over a power of s - root.
        root, ratio = (
            tidy(-self.ring.expr(x) / self.ring.expr(now[1]), self.facts)
            for x in (now[0], later[0])
        )
        k, terms = fresh_index(S.Zero, t, root, ratio, gap), []
        for delay, (top,) in tops.items():
            size, left = (
                tidy(self.ring.expr(top) / self.ring.expr(now[1]), self.facts),
                t - delay - k * gap,
            )
            term = product([ratio, left]) ** k * exp(product([root, left])) / factorial(k)
            if delay == 0 or self.facts.require(t >= delay):
                terms.append(size * Sum(term, (k, 0, floor((t - delay) / gap))))
        return Add(*terms)


@dataclass(frozen=True)
class _Formula(Original):
    impulse: Expr
    value: Expr
    t: Symbol

    def impulses(self) -> dict[Expr, Expr]:
        return {} if self.impulse == 0 else {S.Zero: self.impulse}

    def at(self, t: Expr) -> Expr:
        value = self.value.xreplace({self.t: t})
        if t == 0 and value.has(S.NaN):
            return self.value.limit(self.t, 0)
        return value


def _with_power(transform: Expr, s: Symbol, facts: Facts) -> Original | None:
    """A constant over any power of ``s + decay``, as for a gamma law."""
    constant, exponent, decays = S.One, S.Zero, set()
    for factor in Mul.make_args(transform):
        base, power = factor.as_base_exp()
        if power.has(s):
            return None
        number, parts = factors(base)
        constant *= number**power
        for part, times in parts:
            slope = part.diff(s)
            if slope.has(s) or not part.is_polynomial(s):
                return None
            constant *= (slope or part) ** (times * power)
            if slope != 0:
                exponent -= times * power
                decays.add(cancelled(part / slope - s))
    if len(decays) != 1 or not facts.is_positive(exponent):
        return None
    t = Dummy(positive=True)
    whole = factorial(exponent - 1) if facts.is_integer(exponent) else gamma(exponent)
    return _Formula(S.Zero, constant * t ** (exponent - 1) * exp(-decays.pop() * t) / whole, t)


def _with_square_root(transform: Expr, s: Symbol, facts: Facts) -> Original | None:
    """With ``R = sqrt((s + h)**2 - g**2)`` and ``w = (s + h - R)/g``, the transform ``w**n``
    belongs to ``n I_n(g t) exp(-h t)/t``, and ``w**n/R`` to ``I_n(g t) exp(-h t)``.
    """
    roots = [x for x in transform.atoms(Pow) if x.has(s) and x.exp.is_Rational and x.exp.q == 2]
    if len({x.base for x in roots}) != 1:
        return None
    ring, top, bottom = as_quotient(roots[0].base)
    numbers = [ring.expr(x) / ring.expr(bottom) for x in coefficients(ring, top, s)]
    if len(numbers) != 3 or ring.expr(bottom).has(s):
        return None
    h = tidy(numbers[1] / (2 * numbers[2]), facts)
    width = power_of(cancelled(h**2 - numbers[0] / numbers[2]), S.Half, facts)
    w, g, t = Dummy(positive=True), Dummy(positive=True), Dummy(positive=True)
    radical, scale = g * (1 / w - w) / 2, power_of(numbers[2], S.Half, facts)
    changes = {x: (scale * radical) ** x.exp.p for x in roots} | {s: g * (w + 1 / w) / 2 - h}
    for over_root in (False, True):
        terms = _powers_of(transform.xreplace(changes) * (radical if over_root else 1), w, g, width)
        if terms is not None and all(facts.is_nonnegative(n) for n in terms):
            impulse = S.Zero if over_root else terms.pop(S.Zero, S.Zero)
            waves = (
                product([tidy(size, facts), 1 if over_root else n / t, besseli(n, width * t)])
                for n, size in terms.items()
            )
            return _Formula(impulse, Add(*waves) * exp(Mul(-1, h, t)), t)
    return None


def _powers_of(expr: Expr, w: Symbol, g: Symbol, width: Expr) -> dict[Expr, Expr] | None:
    """The coefficient of each power of `w`, if `expr` is a sum of such."""
    shift = S.Zero
    for power in (x for x in expr.atoms(Pow) if x.base.has(w) and not x.exp.is_number):
        if (size := cancelled(power.base / w)).has(w) or shift != 0:
            return None
        shift, expr = power.exp, expr.xreplace({power: size.xreplace({g: width}) ** power.exp})
    ring, top, bottom = as_quotient(cancelled(cancelled(expr).xreplace({g: width})))
    *zeros, lowest = coefficients(ring, bottom, w)
    if any(not x.is_zero() for x in zeros) or any(x != w and x.has(w) for x in ring.generators):
        return None
    each = enumerate(coefficients(ring, top, w), -len(zeros))
    return {shift + n: ring.expr(x) / ring.expr(lowest) for n, x in each if not x.is_zero()}


def transformed(expr: Expr, x: Symbol, s: Symbol, facts: Facts) -> Expr | None:
    """The Laplace transform of powers, exponentials and sines, which may change at thresholds."""
    total = S.Zero
    for piece in stretches(lambda known: resolved(expr, known), x, S.Zero, S.Infinity, facts):
        for side, start in ((1, piece.low), (-1, piece.high)):
            if start is S.Infinity:
                continue
            moved = instantiated(piece.value, {x: x + start})
            if (found := complex_waves(moved, x) or waves(moved, x)) is None:
                return None
            if not all(facts.is_positive(w.power + 1) for w in found):
                return None
            terms = (w.scale * gamma(w.power + 1) / (s + w.decay) ** (w.power + 1) for w in found)
            total += side * exp(-start * s) * real_part(Add(*terms))
    return total
