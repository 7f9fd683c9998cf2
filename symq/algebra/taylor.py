"""Power series by arithmetic on coefficients, which passes through removable singularities."""

from dataclasses import dataclass

from sympy import Add, Dummy, Expr, Mul, S, Symbol, exp, factorial, log

from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.ring import cancelled
from symq.algebra.roots import power_of
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.errors import NoClosedFormError

_MOST_CANCELLED = 24


class _TooShort(Exception):
    """All the terms that were computed have cancelled."""


@dataclass(frozen=True)
class _Series:
    """``x**low`` times the terms, up to an error of order `known`."""

    low: int
    terms: tuple[Expr, ...]

    @property
    def known(self) -> int:
        return self.low + len(self.terms)

    def __getitem__(self, power: int) -> Expr:
        return self.terms[power - self.low] if power >= self.low else S.Zero

    def __mul__(self, other: "_Series") -> "_Series":
        a, b = self.terms, other.terms
        terms = (Add(*(a[i] * b[k - i] for i in range(k + 1))) for k in range(min(len(a), len(b))))
        return _Series(self.low + other.low, tuple(map(cancelled, terms)))


def taylor(expr: Expr, x: Symbol, point: Expr, count: int, facts: Facts) -> list[Expr]:
    """The first `count` coefficients at `point`."""
    h = Dummy(positive=True)
    shifted = expr.xreplace({x: point + h})
    for extra in (0, 1, 2, 4, 8, _MOST_CANCELLED):
        try:
            series = _Expansion(h, count + extra, facts).of(shifted)
        except _TooShort:
            continue
        if series.low < 0 and series.terms:
            break
        if series.known >= count:
            return [series[k] for k in range(count)]
    raise NoClosedFormError(f"This function has no power series at {x} = {point}.")


@dataclass(frozen=True)
class _Expansion:
    x: Symbol
    length: int
    facts: Facts

    def of(self, expr: Expr) -> _Series:
        if expr == self.x or not expr.has(self.x):
            first = S.One if expr == self.x else expr
            return _Series(int(expr == self.x), (first, *[S.Zero] * (self.length - 1)))
        if expr.is_Add:
            parts = [self.of(arg) for arg in expr.args]
            low, known = min(p.low for p in parts), min(p.known for p in parts)
            return self._trimmed(low, [Add(*(p[k] for p in parts)) for k in range(low, known)])
        if expr.is_Mul:
            result, *others = map(self.of, expr.args)
            for other in others:
                result *= other
            return result
        if expr.is_Pow and expr.exp.has(self.x):
            return self._composed(exp(expr.exp * log(expr.base), evaluate=False))
        return self._power(self.of(expr.base), expr.exp) if expr.is_Pow else self._composed(expr)

    def _trimmed(self, low: int, terms: list[Expr]) -> _Series:
        while terms and is_zero(terms[0], self.facts):
            low, terms = low + 1, terms[1:]
        return _Series(low, tuple(map(cancelled, terms)))

    def _power(self, base: _Series, exponent: Expr) -> _Series:
        """By J. C. P. Miller's recurrence."""
        if not base.terms:
            raise _TooShort
        if not (base.low * exponent).is_Integer:
            raise NoClosedFormError("This function has a branch point, and so no power series.")
        a, found = base.terms, [S.One]
        for k in range(1, len(a)):
            total = Add(*((exponent * j - k + j) * a[j] * found[k - j] for j in range(1, k + 1)))
            found.append(cancelled(total / (k * a[0])))
        scale = power_of(a[0], exponent, self.facts)
        return _Series(int(base.low * exponent), tuple(scale * term for term in found))

    def _composed(self, expr: Expr) -> _Series:
        moving = [i for i, arg in enumerate(expr.args) if arg.has(self.x)]
        if not expr.is_Function or len(moving) > 1 or not isinstance(expr.args[moving[0]], Expr):
            return self._by_derivatives(expr)
        inner, y = self.of(expr.args[moving[0]]), Dummy()
        if inner.known < 1:
            raise _TooShort
        if inner.low < 0:
            raise NoClosedFormError("This function has an essential singularity.")
        outer = expr.func(*(y if i in moving else arg for i, arg in enumerate(expr.args)))
        step = _Series(0, (S.Zero, *(inner[k] for k in range(1, inner.known))))
        terms, power = [S.Zero] * inner.known, _Series(0, (S.One, *[S.Zero] * (inner.known - 1)))
        for k in range(inner.known):
            value = self._defined(instantiated(outer, {y: inner[0]})) / factorial(k)
            terms = [term + value * part for term, part in zip(terms, power.terms, strict=True)]
            outer, power = outer.diff(y), power * step
        return self._trimmed(0, terms)

    def _by_derivatives(self, expr: Expr) -> _Series:
        terms = []
        for k in range(self.length):
            terms.append(self._defined(instantiated(expr, {self.x: S.Zero})) / factorial(k))
            expr = expr.diff(self.x)
        return self._trimmed(0, terms)

    def _defined(self, value: Expr) -> Expr:
        if value.has(*UNDEFINED) or any(part.is_infinite for part in Mul.make_args(value)):
            raise NoClosedFormError("This function has an infinite derivative.")
        return value
