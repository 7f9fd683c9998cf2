"""Compound Poisson processes: the total of independent jumps at the points."""

from collections.abc import Sequence
from typing import Any

from sympy import Eq, Expr, Piecewise, Pow, S, Sum, exp, factorial

from symq.algebra.coefficients import coefficient
from symq.algebra.laplace import original
from symq.algebra.products import fresh_index, index_symbol
from symq.algebra.sums import summed
from symq.algebra.tidy import neat, product
from symq.chains.chain import CTMC
from symq.chains.rules import Rule
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.convolutions import sum_up_to
from symq.distributions.finite import FiniteLaw
from symq.distributions.formulas import CountFormula, Part, TimeFormula
from symq.distributions.sums import as_count, by_formula
from symq.errors import ModelError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import Chance
from symq.processes.base import ArrivalProcess, concluded, reading


class CompoundPoisson(ArrivalProcess):
    """The total of the jumps at the points of a Poisson process."""

    def __init__(self, points: Any, jump: Any) -> None:
        if not isinstance(jump, Distribution):
            raise ModelError(f"A jump is a law, such as Geometric(p), not {jump!r}.")
        self._points, self._jump = points, jump
        self._start(reading("compound", points, jump), CompoundPoisson, points, jump)

    @derivable
    def rate(self, work: Work) -> Expr:
        """The mean growth per unit of time."""
        result = neat(self._points.rate() * self._jump.mean(), self._setting.facts)
        work.add(step(Sentence("The rate of the jumps times their mean is {}.", result)))
        return result

    @derivable
    def count(self, work: Work, t: Any) -> Distribution:
        """The total of the jumps in (0, t]."""
        work.arguments = (t := self._time(t),)
        if self._jump._may_be_negative():
            return work.use(self.chain().distribution_at, t, start=0)
        n, x = (
            Part("N", self._points.count(t), counts=True),
            Part.of(self._jump, "X", counts=self._jump._is_count()),
        )
        words = (
            "Let {} be the sum of the {} jumps {}, whose number is Poisson. Conditioning on "
            "it gives"
        )
        law: Distribution = by_formula(
            work, words, lambda s: n(x(s)), n, x, kind=CompoundCount if x.counts else CompoundTime
        )
        return law

    def chain(self) -> CTMC:
        """The total as a chain, for jumps that are whole numbers."""
        rate, jump = self._points._constant_rate("A chain"), self._jump
        if isinstance(jump, FiniteLaw) and all(type(k) is int for k in jump.states):
            low = -S.Infinity if min(jump._states.numbers) < 0 else S.Zero
            n = index_symbol(self._setting.unused("n", "m").name, low)
            rules = [Rule({n: n + k}, rate * jump[k]) for k in jump.states if k]
        else:
            low, n = S.Zero, index_symbol(self._setting.unused("n", "m").name, S.Zero)
            k = index_symbol(self._setting.unused("k", "j").name, S.Zero)
            rules = [
                Rule(
                    {n: n + k},
                    rate * as_count(jump, "A jump of a chain").pmf(k),
                    over=(k, 1, S.Infinity),
                )
            ]
        return CTMC.from_rules({n: (low, S.Infinity)}, rules)

    def _lines(self) -> Sequence[Sentence]:
        return [*self._points._lines(), Sentence("and the jumps {}", joined(self._jump._lines()))]


class CompoundCount(CountFormula):
    """A Poisson number of whole jumps. It has a formula if the sum of k jumps has one."""

    def _chance(self, work: Work, k: Expr) -> Expr:
        if k.is_Integer:
            return super()._chance(work, k)
        number, jump = (part.law for part in self._parts.parts)
        mean, z, facts = number.mean(), self._x, self._setting.facts
        j = fresh_index(S.One, k, mean, jump.pgf(z))
        known = facts.ranging(j, S.One)
        one = jump.pgf(z)
        several = coefficient(
            exp(j * one.exp) if isinstance(one, exp) else Pow(one, j, evaluate=False), z, k, known
        )
        if several is None:
            return super()._chance(work, k)
        last = k if jump.pmf(0) == 0 else S.Infinity
        value = exp(-mean) * Sum(product([mean**j, several]) / factorial(j), (j, 1, last))
        value = Piecewise((neat(self.pgf(0), facts), Eq(k, 0)), (value, True))
        return concluded(
            work, "Conditioning on the number of jumps gives", self._chance_name(k), value
        )


class CompoundTime(TimeFormula):
    """A Poisson number of jumps with a density."""

    def _density_otherwise(self, work: Work, t: Expr) -> Expr:
        number, jump = (part.law for part in self._parts.parts)
        mean, s, facts = number.mean(), self._x, self._setting.facts
        j = fresh_index(S.One, t, mean, jump.lst(s))
        facts = facts.given(*(x > 0 for x in mean.free_symbols if x.is_nonnegative))
        several = original(jump.lst(s) ** j, s, facts.ranging(j, S.One)).at(t)
        value = exp(-mean) * summed(
            mean**j * several / factorial(j), j, S.One, S.Infinity, facts.given(t > 0)
        )
        return concluded(
            work,
            "Conditioning on the number of jumps gives",
            self._density_name(t),
            neat(value, facts),
        )

    def _up_to_otherwise(self, work: Work, t: Expr) -> Expr:
        number, jump = (part.law for part in self._parts.parts)
        mean, s, facts = number.mean(), self._x, self._setting.facts
        j = fresh_index(S.One, t, mean, jump.lst(s))
        below = sum_up_to(jump.lst(s), s, j, t, facts.ranging(j, S.One))
        value = exp(-mean) * (1 + Sum(mean**j * below / factorial(j), (j, 1, S.Infinity)))
        return concluded(
            work, "Conditioning on the number of jumps gives", Chance(self._subject <= t), value
        )

    def _at_zero(self) -> Expr | None:
        number, jump = self._parts.parts
        atom = jump.at_zero()
        return None if atom is None else number.law.pgf(atom)
