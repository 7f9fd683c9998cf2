"""Two laws that only a Poisson process needs."""

from collections.abc import Sequence

from sympy import Expr, Integral, Lambda, S, Sum, cos, exp, factorial, powdenest, sin

from symq.algebra.products import fresh_index
from symq.algebra.substitution import instantiated
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.generated import PGFLaw
from symq.distributions.setting import Setting
from symq.distributions.tails import TimeByTail
from symq.notation.display import Sentence
from symq.notation.quantities import Chance
from symq.processes.base import at, concluded, dummy_named
from symq.processes.intensity import swept


class ArrivalTime(TimeByTail):
    """The k-th point under a varying intensity. It never comes if the intensity dies out."""

    def __init__(self, setting: Setting, intensity: Lambda, k: Expr) -> None:
        self._intensity, self._k = intensity, k
        super().__init__(setting.unused("T", "X"), setting, S.true, self._fewer, self._slope)

    def _swept(self, t: Expr) -> Expr:
        return swept(self._intensity, S.Zero, t, self._setting.facts)

    def _fewer(self, t: Expr) -> Expr:
        if (mean := self._swept(t)) is S.Infinity:
            return S.Zero
        j = fresh_index(S.Zero, mean, self._k, names="jil")
        return powdenest(exp(-mean), force=True) * instantiated(
            Sum(mean**j / factorial(j), (j, 0, self._k - 1)), {}
        )

    def _slope(self, t: Expr) -> Expr:
        mean, k = self._swept(t), self._k
        return (
            at(self._intensity, t)
            * mean ** (k - 1)
            * powdenest(exp(-mean), force=True)
            / factorial(k - 1)
        )

    def _mass(self, work: Work) -> Expr:
        endless = self._swept(S.Infinity).has(Integral) and self._intensity.expr.has(sin, cos)
        return S.One if endless else 1 - self._fewer(S.Infinity)

    def _lines(self) -> Sequence[Sentence]:
        t = dummy_named(self._setting, "t", "u")
        return [Sentence("{} = {}", Chance(self._subject > t), self._fewer(t))]


class Shifted(PGFLaw):
    """A count plus a whole number."""

    def __init__(self, law: Distribution, shift: Expr) -> None:
        super().__init__(law._subject, law._setting.including(shift))
        self._law, self._shift = law, shift

    def _transform(self, work: Work) -> Expr:
        value = self._x**self._shift * self._law.pgf(self._x)
        return concluded(work, "Together,", self._transform_name(self._x), value)

    def _chance(self, work: Work, k: Expr) -> Expr:
        return concluded(work, "Together,", self._chance_name(k), self._law.pmf(k - self._shift))
