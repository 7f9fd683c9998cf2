"""A random time: its density and distribution function come from inverting its transform."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from sympy import Add, Dummy, Eq, Expr, IndexedBase, Lambda, Limit, S, Symbol, exp, limit, log
from sympy.core.function import AppliedUndef

from symq.algebra.cases import BRANCHING, resolved
from symq.algebra.defined import InverseAt
from symq.algebra.facts import Facts
from symq.algebra.integrals import integral, stretches, waves
from symq.algebra.inversion import Rational
from symq.algebra.laplace import original
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, tidy
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.finite import FiniteLaw
from symq.distributions.setting import indicator
from symq.distributions.transforms import ByTransform, GivenFinite, generic_note
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Applied, Chance, Mean


class TimeLaw(ByTransform):
    """A law on the nonnegative reals. It may have atoms."""

    _discrete = False

    def _lst(self, work: Work, s: Expr) -> Expr:
        if self._setting.facts.is_positive(-s) and not self._own_name:  # it may be infinite there
            return self._expect(work, lambda x: exp(-s * x))
        return self._transform_at(work, s)

    def _pgf(self, work: Work, z: Expr) -> Expr:
        return self._transform_at(work, -log(z))

    def _conditioned(self, mass: Expr) -> Distribution:
        return _TimeGivenFinite(self, mass)

    # A law that knows these overrides them. They are asked for at t >= 0.

    def _density_name(self, t: Expr) -> Expr:
        return Applied(IndexedBase("f"), t)

    def _density(self, work: Work, t: Expr) -> Expr:
        name, what = self._density_name(t), Sentence("the transform")
        exact = partial(self._inverted, work, name, t, lambda transform: transform, what)
        return self._first_of(
            work, name, t, lambda x: x, exact, partial(self._density_otherwise, work, t)
        )

    def _up_to(self, work: Work, t: Expr) -> Expr:
        name, s = Chance(self._subject <= t), self._x
        if t == 0 and (atom := self._at_zero()) is not None:
            work.known[name] = atom
            work.add(step(Sentence("Letting {} grow gives", s), equal(name, atom)))
            return atom
        what = Sentence("{}", self._transform_name(s) / s)
        exact = partial(self._inverted, work, name, t, lambda transform: transform / s, what)
        return self._first_of(
            work, name, t, lambda x: x / s, exact, partial(self._up_to_otherwise, work, t)
        )

    def _beyond(self, work: Work, t: Expr) -> Expr:
        name, s = Chance(self._subject > t), self._x
        what = Sentence("{}", (1 - self._transform_name(s)) / s)
        try:
            return self._inverted(work, name, t, lambda transform: (1 - transform) / s, what)
        except NoClosedFormError:
            return 1 - self._up_to(work, t)

    def _at_zero(self) -> Expr | None:
        """The probability of 0, if it can be had without inverting."""
        return None

    def _density_otherwise(self, work: Work, t: Expr) -> Expr:
        raise NoClosedFormError("There is no other way to the density.")

    def _up_to_otherwise(self, work: Work, t: Expr) -> Expr:
        u, name = (
            Symbol(self._setting.including(t).unused("u", "v").name, positive=True),
            Chance(self._subject <= t),
        )

        def value(facts: Facts) -> Expr:
            atoms = (p for time, p in self._atoms(facts).items() if facts.require(time <= t))
            return Add(*atoms, integral(self._density(Work(), u), u, S.Zero, t, facts))

        result = work.known[name] = self._in_cases(
            value, Facts().given(t > 0 if t != 0 else S.true)
        )
        work.add(lambda: step("Integrating the density gives", equal(name, result)))
        return result

    def _first_of(
        self, work: Work, name: Expr, t: Expr, changed: Function, *methods: Callable[[], Expr]
    ) -> Expr:
        """The result of the first method that has one; failing that, a number if it can be."""
        for method in methods:
            with suppress(NoClosedFormError):
                return method()
        transform, s = self._transform(work), self._x
        if transform.free_symbols - {s} or t.free_symbols or transform.has(AppliedUndef):
            raise NoClosedFormError(
                f"The transform of {text(self._subject)} has no closed inverse. There are "
                "lst(s) and "
                "the moments, and values at a time once the time and all parameters are numbers."
            )
        smooth = changed(transform)
        if smooth == transform:  # a density leaves out the atom at 0
            atom = self._at_zero()
            smooth -= limit(transform, s, S.Infinity) if atom is None else atom
        result = limit(s * smooth, s, S.Infinity) if t == 0 else InverseAt(Lambda(s, smooth), t)
        if result.has(Limit) or not result.evalf(12).is_extended_real:
            raise NoClosedFormError(
                f"The law of {text(self._subject)} has no value here that could be found."
            )
        work.known[name] = result
        work.add(lambda: step("Inverting the transform numerically gives", equal(name, result)))
        return result

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return original(resolved(self._transform(Work()), facts), self._x, facts).impulses()

    def _inverted(self, work: Work, name: Expr, t: Expr, changed: Function, what: Sentence) -> Expr:
        transform, s, facts = changed(self._transform(work)), self._x, self._setting.facts
        result = self._in_cases(lambda known: original(resolved(transform, known), s, known).at(t))
        work.known[name] = result

        def steps() -> list[Step]:
            rational = Rational.of(transform, s, facts) if not transform.has(*BRANCHING) else None
            split = rational.partial_fractions() if rational else None
            found = []
            if rational and split is not None and split.is_Add:
                found.append(step("In partial fractions,", equal(rational.expr(), split)))
            found.append(step(Sentence("Inverting {} gives", what), equal(name, result)))
            return found + generic_note(result, facts)

        work.add(steps)
        return result

    def _at(self, work: Work, t: Expr, compute: Callable[[Work, Expr], Expr], before: Expr) -> Expr:
        """A formula for symbolic `t` holds from 0 on."""
        if t is S.NegativeInfinity or self._setting.facts.is_positive(-t):
            return before
        return compute(work, t)

    def _pdf(self, work: Work, t: Expr) -> Expr:
        return self._at(work, t, self._density, S.Zero)

    def _cdf(self, work: Work, x: Expr) -> Expr:
        return self._mass(work) if x is S.Infinity else self._at(work, x, self._up_to, S.Zero)

    def _sf(self, work: Work, x: Expr) -> Expr:
        if x is S.Infinity:
            return tidy(1 - self._mass(work), self._setting.facts)
        return self._at(work, x, self._beyond, S.One)

    def _pmf(self, work: Work, k: Any) -> Expr:
        point = self._setting.argument(k, "The argument of pmf")
        return self._expect(work, lambda x: indicator(Eq(x, point)))

    def _probability(self, work: Work, event: Any) -> Expr:
        x = Dummy(real=True)
        return self._of_event(work, event, lambda f, name: self._mean_of(work, f(x), x, name))

    def _expectation(self, work: Work, f: Any) -> Expr:
        x = Dummy(real=True)
        formula = self._setting.function(f, (x,), "The function")
        return self._mean_of(work, formula, x, Mean(formula.xreplace({x: self._subject})))

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        x = Dummy(real=True)
        return self._mean_of(work, f(x), x, Mean(f(self._subject)))

    def _mean_of(self, work: Work, formula: Expr, x: Symbol, name: Expr) -> Expr:
        def mean(facts: Facts) -> Expr:
            parts = list(stretches(lambda f: resolved(formula, f), x, S.Zero, S.Infinity, facts))
            smooth = len(parts) == 1 and instantiated(formula - parts[0].value, {x: S.Zero}) == 0
            if smooth and (value := self._by_transform(work, parts[0].value, x, facts)) is not None:
                return neat(value, facts)
            if self._is_defective(work) and parts[-1].value.has(x):
                raise ModelError("This time may be infinite. Ask given_finite() for the mean.")
            atoms = self._atoms(facts).items()
            total = Add(*(resolved(instantiated(formula, {x: a}), facts) * p for a, p in atoms))
            for part in parts:
                total += self._without_atoms(part.value, x, part.low, part.high, facts)
            return neat(total, facts)

        result = work.known[name] = self._in_cases(mean)
        work.add(lambda: step("Hence", equal(name, result)))
        return result

    def _without_atoms(self, value: Expr, x: Symbol, low: Expr, high: Expr, facts: Facts) -> Expr:
        if value == 0:
            return value
        if value.has(x):
            t = Symbol(self._setting.including(value).unused("t", "x", "u").name, positive=True)
            return integral(value.xreplace({x: t}) * self._density(Work(), t), t, low, high, facts)
        ends = [resolved(self._beyond(Work(), low), facts)]
        ends.append(S.Zero if high is S.Infinity else resolved(self._beyond(Work(), high), facts))
        inside = (
            mass
            for atom, mass in self._atoms(facts).items()
            if facts.require(atom > low) and (high is S.Infinity or facts.require(atom <= high))
        )
        return value * (ends[0] - ends[1] - Add(*inside))

    def _by_transform(self, work: Work, formula: Expr, x: Symbol, facts: Facts) -> Expr | None:
        """The mean of powers times decaying exponentials, from derivatives of the transform."""
        total = S.Zero
        if (found := waves(formula, x)) is None:
            return None
        for scale, power, decay in found:
            if decay == 0 and power.is_Integer and power >= 0:
                total += scale * (self._moment(work, power) if power else S.One)
            elif facts.is_positive(decay) and power.is_Integer and power >= 0:
                slope = self._transform(work).diff(self._x, power) * (-1) ** power
                total += scale * instantiated(slope, {self._x: decay})
            else:
                return None
        return total


def density(law: Distribution, t: Expr) -> Expr:
    """The density of a law's continuous part, which a law on states does not have."""
    return S.Zero if law._is_count() or isinstance(law, FiniteLaw) else law.pdf(t)


class _TimeGivenFinite(GivenFinite, TimeLaw):
    pass
