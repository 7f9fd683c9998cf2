"""The laws that a renewal process has at one time: its count, and the gap that is under way."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from sympy import (
    Add,
    Dummy,
    Eq,
    Expr,
    Max,
    Piecewise,
    S,
    Sum,
    Symbol,
    default_sort_key,
    exp,
    factorial,
    floor,
)
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.laplace import original
from symq.algebra.merging import in_cases
from symq.algebra.products import fresh_index
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import merged_powers, neat, quotient, tidy
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.convolutions import shape_of, sum_up_to
from symq.distributions.counts import Counting
from symq.distributions.finite import FiniteLaw
from symq.distributions.formulas import Part, TimeFormula
from symq.distributions.generated import PGFLaw
from symq.distributions.named_counts import Discrete
from symq.distributions.named_times import Deterministic
from symq.distributions.setting import Setting, indicator
from symq.distributions.tails import CountByTail, TimeByTail
from symq.distributions.times import TimeLaw, density
from symq.distributions.transforms import numeric_order
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import Chance, Mean
from symq.processes.base import concluded, dummy_named
from symq.processes.renewal_measure import Renewals


class RenewalCount(PGFLaw):
    """The number of renewals by `t`. Each quantity has a transform in t, which is inverted."""

    def __init__(self, renewals: Renewals, t: Expr) -> None:
        super().__init__(renewals.setting.unused("N", "X"), renewals.setting)
        self._renewals, self._t = renewals, t

    def _from(self, work: Work, name: Expr, series: Callable[[Expr, Expr], Expr]) -> Expr:
        renewals = self._renewals
        names = transform_names(renewals)
        words = Sentence(
            "As a function of the time, {} has the Laplace transform {}. Inverting it gives",
            name,
            series(*names) / renewals.s,
        )
        return concluded(work, words, name, renewals.accumulated(series, self._t))

    def _transform(self, work: Work) -> Expr:
        z = self._x
        return self._from(work, self._transform_name(z), lambda d, f: 1 - d * (1 - z) / (1 - z * f))

    def _at_least(self, k: Expr) -> Expr:
        renewals = self._renewals
        first, gap = renewals.transforms
        if not is_zero(first - gap, renewals.facts):
            raise NoClosedFormError(
                "With this delay there is no such formula. Give the count and the time values."
            )
        return sum_up_to(gap, renewals.s, k, self._t, renewals.facts.counting(k.free_symbols))

    def _chance(self, work: Work, k: Expr) -> Expr:
        name, renewals = self._chance_name(k), self._renewals
        if k.is_Integer:
            _check_order(k)
            if k == 0:
                return concluded(
                    work, "The first time is not over:", name, renewals.first.sf(self._t)
                )
            with suppress(NoClosedFormError):
                return self._from(work, name, lambda d, f: d * f ** (k - 1) * (1 - f))
        if renewals.pgfs is not None:
            with suppress(NoClosedFormError):
                return super()._chance(work, k)
        words = Sentence("The count is {} if {} gaps are over, but not {}:", k, k, k + 1)
        later, shape = self._at_least(k + 1), shape_of(renewals.transforms[1], renewals.s)
        if shape and list(shape.sizes) == [0] and renewals.facts.is_integer(shape.power):
            # The stages of Erlang gaps end at the points of a Poisson process.
            mean, stages = shape.decay * self._t, shape.power
            j = fresh_index(S.Zero, mean, k, stages, names="jil")
            terms = instantiated(
                Sum(mean**j / factorial(j), (j, stages * k, stages * k + stages - 1)), {}
            )
            return concluded(work, words, name, terms * exp(-mean))
        value = Piecewise(
            (self._chance(Work(), S.Zero), Eq(k, 0)), (self._at_least(k) - later, True)
        )
        return concluded(work, words, name, value)

    def _beyond(self, work: Work, k: Expr) -> Expr:
        name = Chance(self._subject > k)
        if k.is_Integer:
            _check_order(k)
            with suppress(NoClosedFormError):
                return self._from(work, name, lambda d, f: d * f**k)
        return concluded(
            work,
            Sentence("It exceeds {} if {} gaps are over:", k, k + 1),
            name,
            self._at_least(k + 1),
        )

    def _up_to(self, work: Work, k: Expr) -> Expr:
        return concluded(work, "Hence", Chance(self._subject <= k), 1 - self._beyond(work, k))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k, name = numeric_order(order), Mean(self._subject**order)
        if k == 1:
            return concluded(
                work, "The mean is the renewal function:", name, self._renewals.expected(self._t)
            )

        def series(d: Expr, f: Expr) -> Expr:
            return Add(
                *(
                    stirling(k, j) * factorial(j) * d * f ** (j - 1) / (1 - f) ** j
                    for j in range(1, k + 1)
                )
            )

        return self._from(work, name, series)

    def _lines(self) -> Sequence[Sentence]:
        return [
            Sentence(
                "The number {} of renewals by time {}, with the gaps {}",
                self._subject,
                self._t,
                joined(self._renewals.gap._lines()),
            )
        ]


def _check_order(k: Expr) -> None:
    if k > 200:
        raise TooLargeError("Probabilities of up to 200 renewals are derived, which is the limit.")


def transform_names(renewals: Renewals) -> tuple[Expr, Expr]:
    """How the steps write the transforms of the first time and of a gap."""
    gap = Part.of(renewals.gap, "X")
    first = gap if renewals.is_ordinary else Part.of(renewals.first, "D")
    return first(renewals.s), gap(renewals.s)


# Each is a function of the age and the length of the gap that is under way.
MEASURES: dict[str, Callable[[Expr, Expr], Expr]] = {
    "A": lambda age, length: age,
    "R": lambda age, length: length - age,
    "L": lambda age, length: length,
}


@dataclass(frozen=True)
class UnderWay:
    """The age A, the residual time R or the length L of the gap that covers the time `t`."""

    renewals: Renewals
    t: Expr
    kind: str

    def summed(self, h: Callable[[Distribution, Expr], Expr], t: Expr, facts: Facts) -> Expr:
        """Over where the last renewal was. `h` takes the law of the gap, and its age."""
        renewals = self.renewals
        return resolved(h(renewals.first, t), facts) + renewals.convolved(
            partial(h, renewals.gap), t, facts
        )

    def tail(self, x: Expr, facts: Facts) -> Expr:
        t = self.t
        if self.kind == "R":
            return self.summed(lambda law, age: law.sf(age + x), t, facts)
        if self.kind == "L":
            return self.summed(lambda law, age: law.sf(Max(age, x)), t, facts)
        if self.renewals.pgfs is not None:
            return self.summed(lambda law, age: law.sf(age) * indicator(age > x), t, facts)
        if not facts.require(x < t):
            return S.Zero
        at_least = self.summed(lambda law, age: law.sf(age + x), t - x, facts)
        return at_least - self.atoms(facts).get(x, S.Zero)

    def atoms(self, facts: Facts) -> dict[Expr, Expr]:
        """If the gaps have none, they come from the first time."""
        first, t = self.renewals.first, self.t
        found = {t: resolved(first.sf(t), facts)} if self.kind == "A" else {}
        for time, chance in first._atoms(facts).items() if first._has_atoms() else ():
            if self.kind != "A" and facts.require(time > t):
                found[MEASURES[self.kind](t, time)] = chance
            elif self.kind == "A" and facts.require(time <= t):
                found[t - time] = found.get(t - time, S.Zero) + chance * self.renewals.gap.sf(
                    t - time
                )
        return found

    def density(self, x: Expr, facts: Facts) -> Expr:
        t, renewals = self.t, self.renewals
        if self.kind == "R":
            return self.summed(lambda law, age: density(law, age + x), t, facts)
        if self.kind == "L":
            return self.summed(lambda law, age: density(law, x) * indicator(age < x), t, facts)
        if not facts.require(x < t):
            return S.Zero
        return resolved(renewals.gap.sf(x), facts) * original(
            renewals.transform, renewals.s, facts
        ).at(t - x)

    def mean(self, f: Callable[[Expr], Expr], facts: Facts) -> Expr:
        if self.kind == "R" and f(x := Dummy()) == x:
            # By Wald's identity, for the first renewal after t.
            renewals = self.renewals
            return (
                resolved(
                    renewals.first.mean() + renewals.gap.mean() * renewals.expected(self.t), facts
                )
                - self.t
            )

        def beyond(law: Distribution, age: Expr) -> Expr:
            if self.kind == "A":
                return f(age) * law.sf(age)
            return law._expect(
                Work(), lambda x: f(MEASURES[self.kind](age, x)) * indicator(x > age)
            )

        return self.summed(beyond, self.t, facts)

    def law(self) -> Distribution:
        renewals, setting = self.renewals, self.renewals.setting
        subject, laws = setting.unused(self.kind, "Y"), (renewals.first, renewals.gap)
        if renewals.pgfs is not None and all(
            isinstance(x, FiniteLaw | Deterministic) for x in laws
        ):
            return self._listed()._recast(subject, setting)
        if all(x._is_count() for x in laws) and renewals.facts.is_integer(self.t):
            return _WholeUnderWay(subject, self)
        if renewals.pgfs is not None:
            return _LatticeUnderWay(subject, self)
        if renewals.gap._has_atoms():
            raise NoClosedFormError(
                "At a finite time, gaps with atoms must be lattice, and so must a delay."
            )
        return _TimeUnderWay(subject, self)

    def _listed(self) -> Distribution:
        renewals, t, facts = self.renewals, self.t, self.renewals.facts
        if renewals.is_ordinary and isinstance(renewals.gap, Deterministic):
            length = renewals.gap.mean()
            return Deterministic(MEASURES[self.kind](t - length * floor(t / length), length))
        last = [(S.Zero, S.One, renewals.first)]
        last += [(y, x, renewals.gap) for y, x in renewals.atoms(t, facts).items()]
        chances: dict[Expr, Expr] = {}
        for y, weight, law in last:
            for length, chance in law._atoms(facts).items():
                if facts.is_positive(y + length - t):
                    value = MEASURES[self.kind](t - y, length)
                    chances[value] = neat(chances.get(value, 0) + weight * chance, facts)
        return Discrete(dict(sorted(chances.items(), key=default_sort_key)))


class _LatticeUnderWay(Counting):
    """Its values need not be whole numbers."""

    def __init__(self, subject: Symbol, gap: UnderWay) -> None:
        super().__init__(subject, gap.renewals.setting)
        self._gap = gap

    def _rounded(self, work: Work, x: Expr) -> Expr:
        return x

    def _sum(
        self, work: Work, f: Callable[[Expr], Expr], name: Expr, *, transform: bool = False
    ) -> Expr:
        value = in_cases(lambda facts: neat(self._gap.mean(f, facts), facts), self._setting.facts)
        return concluded(work, "Averaging over the last renewal gives", name, value)

    def _pmf(self, work: Work, k: Any) -> Expr:
        return self._chance(work, partial(Eq, self._setting.argument(k, "The argument of pmf")))

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("A time on a lattice, with {} = {}", Mean(self._subject), self.mean())]


class _WholeUnderWay(CountByTail):
    def __init__(self, subject: Symbol, gap: UnderWay) -> None:
        setting, self._summed = gap.renewals.setting, _LatticeUnderWay(subject, gap)
        super().__init__(
            subject, setting, S.true, lambda x: in_cases(partial(gap.tail, x), setting.facts)
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._summed._moment(work, order)

    def _found(self, work: Work, words: str, name: Expr, compute: Callable[[Facts], Expr]) -> Expr:
        return super()._found(work, words, name, lambda f: merged_powers(tidy(compute(f), f)))

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("{} = {}", self._chance_name(S(k)), self.pmf(k)) for k in range(4)] + [
            Sentence("and so on")
        ]


class _TimeUnderWay(TimeByTail):
    def __init__(self, subject: Symbol, gap: UnderWay) -> None:
        self._gap, setting = gap, gap.renewals.setting

        def each_case(compute: Callable[[Expr, Facts], Expr], x: Expr) -> Expr:
            known = setting.facts.given(x > 0 if x.free_symbols else S.true)
            return in_cases(lambda facts: neat(compute(x, facts), facts), known)

        super().__init__(
            subject,
            setting,
            S.true,
            partial(each_case, gap.tail),
            partial(each_case, gap.density),
            gap.atoms,
        )

    def _integrated(self, work: Work, name: Expr, f: Callable[[Expr], Expr]) -> Expr:
        return self._found(
            work, "Averaging over the last renewal gives", name, partial(self._gap.mean, f)
        )

    def _lines(self) -> Sequence[Sentence]:
        x = dummy_named(self._setting, "x", "y")
        return [Sentence("{} = {}", Chance(self._subject > x), self.sf(x))]


class LengthBiased(TimeLaw):
    """A time that is picked in proportion to its length."""

    def __init__(self, law: Distribution, setting: Setting) -> None:
        super().__init__(setting.unused("L", "Y"), setting)
        self._law = law

    def _weighted(self, work: Work, name: Expr, value: Expr) -> Expr:
        result = quotient(value, self._law.mean(), self._setting.facts)
        return concluded(
            work, "Weighting by the length, and dividing by its mean, gives", name, result
        )

    def _transform(self, work: Work) -> Expr:
        return self._weighted(
            work, self._transform_name(self._x), -self._law.lst(self._x).diff(self._x)
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._weighted(work, Mean(self._subject**order), self._law.moment(order + 1))

    def _density(self, work: Work, t: Expr) -> Expr:
        return self._weighted(work, self._density_name(t), t * density(self._law, t))

    def _beyond(self, work: Work, t: Expr) -> Expr:
        return self._weighted(
            work,
            Chance(self._subject > t),
            self._law._expect(Work(), lambda x: x * indicator(x > t)),
        )

    def _up_to(self, work: Work, t: Expr) -> Expr:
        return concluded(
            work,
            "Hence",
            Chance(self._subject <= t),
            neat(1 - self._beyond(work, t), self._setting.facts),
        )

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {x: x * p / self._law.mean() for x, p in self._law._atoms(facts).items()}


class RenewalTime(TimeFormula):
    """The time of the k-th renewal, also for general k."""

    rank: tuple[Renewals, Expr]

    def _up_to_otherwise(self, work: Work, t: Expr) -> Expr:
        renewals, k = self.rank
        if not renewals.is_ordinary:
            return super()._up_to_otherwise(work, t)
        value = sum_up_to(renewals.transforms[1], renewals.s, k, t, self._setting.facts)
        return concluded(work, "Inverting term by term gives", Chance(self._subject <= t), value)
