"""The spectrum of a walk between two ends, for any distance between them.

Its eigenvectors are sines, damped by the square root of the ratio of the rates.
"""

from dataclasses import dataclass

from sympy import Expr, ImageSet, Lambda, Range, S, Sum, Symbol, cos, exp, pi, sin, sqrt
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.sums import summed
from symq.algebra.tidy import tidy
from symq.chains.infinite.green import OPEN, WALL, TwoWay, reach_of
from symq.chains.line import Line
from symq.derivation.step import Step, step
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence


@dataclass(frozen=True)
class Sines:
    """Constant rates from `low` to `high`. The ends both send the walk back, or both stop it."""

    up: Expr
    down: Expr
    low: Expr
    high: Expr
    reflecting: bool
    discrete: bool

    @property
    def period(self) -> Expr:
        return self.high - self.low + int(self.reflecting)

    def index(self, *used: Expr) -> Symbol:
        return fresh_index(S.One, self.up, self.down, self.low, self.high, *used, names="kjl")

    def rate(self, k: Expr) -> Expr:
        """Minus an eigenvalue of the generator."""
        if self.high is S.Infinity:
            return (sqrt(self.down) - sqrt(self.up)) ** 2
        return self.up + self.down - 2 * sqrt(self.up * self.down) * cos(k * pi / self.period)

    def spectrum(self) -> dict[Expr, int]:
        k, stay = self.index(), S(int(self.discrete))
        others = ImageSet(Lambda(k, stay - self.rate(k)), Range(1, self.period))
        return {stay: 1 if self.reflecting else 2, others: 1}

    def chance(self, i: Expr, j: Expr, t: Expr, facts: Facts) -> Expr:
        k, ratio = self.index(i, j, t), self.up / self.down
        angle = k * pi / self.period

        def wave(state: Expr) -> Expr:
            m = state - self.low
            return (
                sin(m * angle) - sqrt(ratio) * sin((m + 1) * angle)
                if self.reflecting
                else sin(m * angle)
            )

        term = (
            wave(i)
            * wave(j)
            * ((1 - self.rate(k)) ** t if self.discrete else exp(-self.rate(k) * t))
        )
        limit = S.Zero
        if self.reflecting:
            term *= self.down / self.rate(k)
            limit = tidy(
                facts.settle(ratio ** (j - self.low))
                / summed(ratio**k, k, S.Zero, self.period - 1, facts),
                facts,
            )
        constant, term = term.as_independent(k, as_Add=False)
        return (
            limit
            + 2
            * constant
            * ratio ** ((j - i) / 2)
            * Sum(term, (k, 1, self.period - 1))
            / self.period
        )

    def step(self) -> Step:
        if self.high is S.Infinity:
            words = (
                "Far out, the eigenvectors are damped sines. So apart from 0, the spectrum of the "
                "generator ends at {}."
            )
            return step(Sentence(words, -self.rate(S.One)))
        k = self.index()
        words = (
            "Between the ends, the eigenvectors are sines times powers of {}. The ends allow the "
            "angles {} for {}, "
            "at which the generator has the eigenvalues {}."
        )
        return step(
            Sentence(
                words,
                sqrt(self.down / self.up),
                k * pi / self.period,
                (k >= 1) & (k <= self.period - 1),
                -self.rate(k),
            )
        )


def sines(line: Line, start: Expr, avoid: Boolean, facts: Facts) -> Sines:
    reach = reach_of(line, start, S.false, avoid, facts)
    ups, downs = ({x.value[i] for x in reach.rates} - {S.Zero} for i in (0, 1))
    walls = {kind == WALL for kind in reach.ends if kind != OPEN}
    whole = avoid is not S.false or bool(
        facts.decide((reach.low <= line.low) & (reach.high >= line.high))
    )
    if (
        not (isinstance(reach, TwoWay) and whole and len(ups) == len(downs) == len(walls) == 1)
        or reach.low.is_infinite
        or any(x.has(line.n) for x in ups | downs)
    ):
        raise NoClosedFormError(
            "For a size that is not a number, the spectrum is derived where the rates are constant."
        )
    return Sines(ups.pop(), downs.pop(), reach.low, reach.high, walls.pop(), line.discrete)
