"""Sums over a range, by the ratio of neighboring terms.

A polynomial factor is first reduced as far as telescoping allows (Abramov and Petkovsek). That
finishes geometric sums, and writes the mean of a law through the sum that normalizes it.
"""

from sympy import (
    Add,
    Eq,
    Expr,
    Integer,
    Mul,
    S,
    Sum,
    Symbol,
    binomial,
    default_sort_key,
    hyper,
)

from symq.algebra.conditions import zero_when
from symq.algebra.facts import Facts
from symq.algebra.products import Factorization, factorize, fresh_index
from symq.algebra.ring import as_quotient, cancelled
from symq.algebra.series import known_series
from symq.algebra.substitution import instantiated
from symq.algebra.terms import term_ratio
from symq.algebra.tidy import tidy

# A sum of at most this many terms is written out.
SHORT = 24


def summed(
    term: Expr, n: Symbol, low: Expr, high: Expr, facts: Facts, *, generic: bool = False
) -> Expr:
    """The sum of `term` over ``low <= n <= high``: closed if it can be, and else a short `Sum`.

    An infinite sum must converge. The range may be just empty (``high = low - 1``). Where the
    formula differs for a ratio of exactly 1, this raises `Undecided`, unless `generic`.
    """
    term, low, high = (facts.settle(x) for x in (term, low, high))
    if term == 0:
        return S.Zero
    if low is S.NegativeInfinity:
        middle = S.Zero if high is S.Infinity else high
        mirrored = term.xreplace({n: -n})
        below = summed(mirrored, n, -middle, S.Infinity, facts, generic=generic)
        return below + summed(term, n, middle + 1, high, facts, generic=generic)
    count = high - low + 1
    if count.is_Integer and count <= SHORT:
        return Add(*(instantiated(term, {n: low + i}) for i in range(count)))
    return Add(
        *(
            constant * _Series(kernel, n, low, high, facts, generic).total(polynomial)
            for constant, polynomial, kernel in split_terms(term, n)
        )
    )


def split_terms(term: Expr, n: Symbol) -> list[tuple[Expr, Expr, Expr]]:
    """`term` as a sum of (constant, polynomial in n, the rest) products."""
    constant, polynomial, kernel = S.One, S.One, S.One
    parts = list(Mul.make_args(term))
    for index, part in enumerate(parts):
        base, power = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        if not part.has(n):
            constant *= part
        elif part.is_polynomial(n):
            polynomial *= part
        elif base.is_Add and power > 0:
            rest = Mul(*parts[:index], base ** (power - 1), *parts[index + 1 :])
            return [found for x in base.args for found in split_terms(x * rest, n)]
        else:
            kernel *= part
    return [(constant, polynomial, kernel)]


def _coefficients(polynomial: Expr, n: Symbol) -> list[Expr]:
    """From the constant one upwards."""
    ring, top, bottom = as_quotient(polynomial)
    if n not in ring.generators:
        return [] if top.is_zero() else [ring.expr(top) / ring.expr(bottom)]
    x, found = ring.context.gens()[ring.generators.index(n)], []
    while not top.is_zero():
        top, coefficient = divmod(top, x)
        found.append(ring.expr(coefficient) / ring.expr(bottom))
    return found


class _Series:
    """The sums of ``polynomial(n) * kernel(n)`` over one range."""

    def __init__(
        self, kernel: Expr, n: Symbol, low: Expr, high: Expr, facts: Facts, generic: bool
    ) -> None:
        self.kernel, self.n, self.low, self.high = kernel, n, low, high
        self.facts, self.generic = facts, generic
        self.ratio: Factorization = factorize(term_ratio(kernel, n), n)
        self.x = tidy(self.ratio.constant, facts)
        shifts = sorted(self.ratio.shifts.items(), key=default_sort_key)
        self.upper = [shift for shift, power in shifts for _ in range(power)]
        self.lower = [shift for shift, power in shifts for _ in range(-power)]

    def total(self, polynomial: Expr) -> Expr:
        if self.ratio.others:
            return self._unevaluated(polynomial * self.kernel)
        n = self.n
        # With ratio = up/down, the difference of down(n - 1) u(n) kernel(n) telescopes.
        up = self.x * Mul(*(n + shift for shift in self.upper))
        down = Mul(*(n + shift - 1 for shift in self.lower))
        degree = max(len(self.upper), len(self.lower))
        left, u = _coefficients(polynomial, n), S.Zero
        if len(self.upper) == len(self.lower) and len(left) > degree:
            self._distinguish_ratio_one()
        for power in range(len(left) + 1, -1, -1):
            image = _coefficients(up * (n + 1) ** power - down * n**power, n)
            # An image of too low a degree belongs to a u whose end term does not die out.
            stray = self.high is S.Infinity and len(image) < power + degree
            if image and len(image) == len(left) and not stray:
                multiple = cancelled(left[-1] / image[-1])
                u += multiple * n**power
                rest = (a - multiple * b for a, b in zip(left, image, strict=True))
                left = _coefficients(Add(*(a * n**i for i, a in enumerate(rest))), n)
        edges = self._edges(u, up, down) if u != 0 else S.Zero
        if edges is None:
            return self._unevaluated(polynomial * self.kernel)
        if len(left) <= 1:
            return edges + Add(*(constant * self._plain() for constant in left))
        return self._by_falling_powers(polynomial)

    def _distinguish_ratio_one(self) -> None:
        if not self.generic:
            self.facts.require(zero_when(self.x - 1, self.facts))

    def _edges(self, u: Expr, up: Expr, down: Expr) -> Expr | None:
        """What the telescoping part leaves at the two ends."""
        n = self.n
        first = instantiated(u * down * self.kernel, {n: self.low})
        last = S.Zero
        if self.high is not S.Infinity:
            last = instantiated(u.xreplace({n: n + 1}) * up * self.kernel, {n: self.high})
        elif self.x == 1 and len(self.upper) == len(self.lower):
            # The end term behaves like a power of n, and must die out.
            power = Add(*self.upper) - Add(*self.lower) + len(_coefficients(u * down, n)) - 1
            if not self.facts.is_positive(-power):
                return None
        edges = last - first
        return None if edges.has(S.NaN, S.ComplexInfinity) else edges

    def _by_falling_powers(self, polynomial: Expr) -> Expr:
        """Newton's series: each ``binomial(n - low, i) * kernel`` is hypergeometric again."""
        if self.high is not S.Infinity and not self._ends():
            return self._unevaluated(polynomial * self.kernel)
        total, n = S.Zero, self.n
        for i in range(len(_coefficients(polynomial, n))):
            start = self.low + i
            difference = Add(
                *(
                    (-1) ** (i - j) * binomial(i, j) * polynomial.xreplace({n: self.low + j})
                    for j in range(i + 1)
                )
            )
            if cancelled(difference) != 0:
                value = self._from(start, Integer(i + 1))
                if value is None:
                    return self._unevaluated(polynomial * self.kernel)
                total += difference * value
        return total

    def _ends(self) -> bool:
        """Whether the terms vanish past the upper limit."""
        return any(self.facts.decide(Eq(self.high + shift, 0)) for shift in self.upper)

    def _plain(self) -> Expr:
        """The sum of the kernel alone."""
        if self.high is S.Infinity or self._ends():
            # A series whose first few terms are missing is the whole one less those.
            missing = [self.low + b - 1 for b in self.lower if (self.low + b).is_Integer]
            for skipped in sorted({0, *(int(x) for x in missing if 0 < x <= SHORT)}):
                start = self.low - skipped
                head = [instantiated(self.kernel, {self.n: start + i}) for i in range(skipped)]
                if all(x != 0 and not x.has(S.NaN, S.ComplexInfinity) for x in head):
                    value = self._from(start, S.One, closed_only=True)
                    if value is not None:
                        return value - Add(*head)
            value = self._from(self.low, S.One)
            if value is not None:
                return value
        return self._unevaluated(self.kernel)

    def _from(self, start: Expr, extra: Expr, closed_only: bool = False) -> Expr | None:
        """The sum from `start` on, with ``(extra)_k/k!`` as a further factor of the k-th term."""
        upper = [start + shift for shift in self.upper] + [extra]
        lower = [start + shift for shift in self.lower]
        for b in list(lower):
            if b in upper:
                upper.remove(b)
                lower.remove(b)
        value = known_series(upper, lower, self.x, self.facts)
        if value is None:
            if closed_only or self.high is not S.Infinity:
                return None
            value = hyper(upper, lower, self.x)
        return instantiated(self.kernel, {self.n: start}) * value

    def _unevaluated(self, term: Expr) -> Expr:
        index = fresh_index(self.low, term, self.high)
        total = Sum(instantiated(term, {self.n: index}), (index, self.low, self.high))
        return instantiated(total, {})  # which adds up a sum of numbers
