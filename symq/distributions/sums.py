"""Sums and mixtures of independent quantities, and what arrives during a time."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from typing import Any

from sympy import Add, Expr, S, Symbol, exp, factorial

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import integral
from symq.algebra.tidy import neat, product
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Origin, Work, derivable_function
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Part, Parts, TimeFormula, setting_of
from symq.distributions.general import General
from symq.distributions.generated import PGFLaw
from symq.distributions.named_counts import Discrete
from symq.distributions.named_times import Deterministic, Exponential
from symq.distributions.parameters import Named, Parameters
from symq.distributions.times import TimeLaw, density
from symq.distributions.transforms import ByTransform
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Chance, Mean


def as_time(value: Any, what: str = "A time") -> Distribution:
    """A law as it is, and a bare expression as the rate of an exponential law."""
    if hasattr(value, "pspace"):
        raise ModelError(f"{what} is a random variable of SymPy. Convert it with from_stats.")
    if not isinstance(value, Distribution):
        return Exponential(value)
    if value._may_be_negative():
        raise ModelError(f"{what} cannot be negative, but this law can.")
    return value


def as_count(value: Any, what: str) -> Distribution:
    """A law on 0, 1, 2, ...; a general law counts as one."""
    if isinstance(value, Deterministic) and value.mean().is_Integer:
        return Discrete({value.mean(): 1})
    if not (isinstance(value, Distribution) and (value._own_name or value._is_count())):
        raise ModelError(f"{what} must be a law on 0, 1, 2, ..., such as Geometric(p).")
    return value


def _distinct(first: Part, second: Part) -> tuple[Part, Part]:
    if first.name == second.name and first.law is not second.law:
        law, name = second.law, second.name + "2"
        differs = isinstance(law, General) and repr(law) != repr(first.law)
        second = Part(
            name, law._renamed(name) if isinstance(law, General) and differs else law, second.counts
        )
    return first, second


def by_formula(
    work: Work,
    sentence: str,
    formula: Callable[[Expr], Expr],
    *parts: Part,
    more: Any = (),
    kind: Any = TimeFormula,
) -> Any:
    """The law with this transform. `sentence` has a place for it and for each part."""
    setting, condition = setting_of(*(part.law for part in parts), *more)
    names = [x for x in ("Z", "Y", "U", "R") if x not in {part.name for part in parts}]
    law = kind(setting.unused(*names), setting, condition, formula, Parts(parts))
    work.assume(setting.facts)
    work.require(condition)
    words = Sentence(sentence, law._subject, *(Symbol(part.name) for part in parts))
    work.add(lambda: law._definition(work, words))
    return law


class TimeSum(TimeFormula):
    """Where the transform cannot be inverted, the two laws are convolved."""

    def _convolved(
        self, work: Work, name: Expr, t: Expr, own: Callable[[Distribution, Expr], Expr]
    ) -> Expr:
        first, second = (part.law for part in self._parts.parts)
        u = Symbol(self._setting.including(t).unused("u", "v").name, positive=True)

        def value(facts: Facts) -> Expr:
            atoms = ((x, p) for x, p in first._atoms(facts).items() if facts.require(x <= t))
            total = Add(*(p * resolved(own(second, t - x), facts) for x, p in atoms))
            if own is density:
                atoms = ((x, p) for x, p in second._atoms(facts).items() if facts.require(x <= t))
                total += Add(*(p * resolved(density(first, t - x), facts) for x, p in atoms))
            return total + integral(density(first, u) * own(second, t - u), u, S.Zero, t, facts)

        result = work.known[name] = self._in_cases(
            value, Facts().given(t > 0 if t != 0 else S.true)
        )
        work.add(lambda: step("Convolving the two laws gives", equal(name, result)))
        return result

    def _density_otherwise(self, work: Work, t: Expr) -> Expr:
        return self._convolved(work, self._density_name(t), t, density)

    def _up_to_otherwise(self, work: Work, t: Expr) -> Expr:
        with suppress(NoClosedFormError):
            cases(self._atoms, self._setting.facts)  # the density has a closed form
            return super()._up_to_otherwise(work, t)
        return self._convolved(work, Chance(self._subject <= t), t, lambda law, x: law.cdf(x))


class CountSum(CountFormula):
    """Where the generating function has no series to read, the two laws are convolved."""

    def _chance(self, work: Work, k: Expr) -> Expr:
        try:
            return super()._chance(work, k)
        except NoClosedFormError:
            if not k.is_Integer:
                raise
        (first, second), name = (part.law for part in self._parts.parts), self._chance_name(k)
        terms = (first.pmf(j) * second.pmf(k - j) for j in range(k + 1))
        result = work.known[name] = neat(Add(*terms), self._setting.facts)
        work.add(lambda: step("Convolving the two laws gives", equal(name, result)))
        return result


@derivable_function
def independent_sum(work: Work, first: Any, second: Any) -> Distribution:
    """The law of ``first + second``."""
    if not isinstance(second, Distribution):
        raise ModelError(f"Only laws add up. For a constant, write Deterministic({second}).")
    if any(law._is_count() for law in (first, second)):
        with suppress(ModelError):
            first, second = (as_count(law, "A term") for law in (first, second))
    counts = first._is_count() and second._is_count()
    x, y = _distinct(
        *(
            Part.of(as_time(law, "A term"), name, counts=counts)
            for law, name in ((first, "X"), (second, "Y"))
        )
    )
    sentence = "Let {} be the sum of the independent {} and {}. Their transforms multiply:"
    law: Distribution = by_formula(
        work, sentence, lambda s: x(s) * y(s), x, y, kind=CountSum if counts else TimeSum
    )
    return law


Distribution._add = staticmethod(independent_sum)


@derivable_function
def random_sum(work: Work, count: Any, term: Any) -> Distribution:
    """The sum of `count` independent copies of `term`.

    >>> from symq import Geometric
    >>> random_sum(Geometric("p"), Exponential("mu")).sf("t")
    exp(-mu*p*t)
    """
    work.arguments = (
        count := as_count(count, "The number of terms"),
        term := as_time(term, "A term"),
    )
    n, x = _distinct(Part.of(count, "N", counts=True), Part.of(term, "X", counts=term._is_count()))
    sentence = (
        "Let {} be the sum of {} independent copies of {}. Conditioning on their number gives"
    )
    law: Distribution = by_formula(
        work, sentence, lambda s: n(x(s)), n, x, kind=CountFormula if x.counts else TimeFormula
    )
    return law


class _Arrivals(CountFormula):
    rate: Expr | None = None

    def _chance(self, work: Work, k: Expr) -> Expr:
        try:
            return super()._chance(work, k)
        except NoClosedFormError:
            if (rate := self.rate) is None:
                raise
        time, name = self._parts.parts[0].law, self._chance_name(k)
        result = work.known[name] = time._expect(
            Work(), lambda t: (rate * t) ** k * exp(-rate * t) / factorial(k)
        )
        work.add(
            lambda: step(
                "Averaging the Poisson probability over the time gives", equal(name, result)
            )
        )
        return result


@derivable_function
def arrivals_during(work: Work, time: Any, rate: Any, batch: Any = None) -> Distribution:
    """The number of Poisson arrivals at this `rate` in a random `time`, each perhaps a `batch`.

    >>> from symq import Uniform
    >>> arrivals_during(Uniform(0, 2), "lam").variance()
    lambda*(lambda + 3)/3
    """
    during = Part.of(as_time(time), "S")
    given = Parameters("arrivals_during", rate)
    given.words = setting_of(during.law, *[batch] * (batch is not None))[0].vocabulary().learn(rate)
    rate = given.number(rate, "rate", zero=True)
    work.arguments = (during.law, rate, batch)
    sizes = (
        []
        if batch is None
        else [_distinct(during, Part.of(as_count(batch, "A batch"), "X", counts=True))[1]]
    )

    def formula(z: Expr) -> Expr:
        return during(product([rate, 1 - (sizes[0](z) if sizes else z)]))

    sentence = "Let {} count the arrivals during {}" + ", in batches of size {}" * len(sizes)
    sentence += ". Given that time they are a Poisson process, so"
    law: _Arrivals = by_formula(
        work, sentence, formula, during, *sizes, more=[rate], kind=_Arrivals
    )
    law.rate = None if sizes else rate
    return law


class _Residual(TimeFormula):
    def _density(self, work: Work, t: Expr) -> Expr:
        whole, name = self._parts.parts[0].law, self._density_name(t)
        result = work.known[name] = neat(whole.sf(t) / whole.mean(), self._setting.facts)
        work.add(
            lambda: step("Its density is the survival function over the mean:", equal(name, result))
        )
        return result


@derivable_function
def residual_life(work: Work, time: Any) -> Distribution:
    """What is left of a `time` that is under way at a random moment.

    >>> from symq import General
    >>> residual_life(General()).mean()
    E[S^2]/(2*E[S])
    """
    whole = Part.of(as_time(time), "X")
    work.arguments = (whole.law,)
    if (mean := whole.law.mean()) in (0, S.Infinity):
        raise ModelError(f"A time with the mean {text(mean)} has no residual life.")
    sentence = "Let {} be the residual life of {}. A time is met in proportion to its length, so"
    law: Distribution = by_formula(
        work, sentence, lambda s: (1 - whole(s)) / (s * whole.moment()), whole, kind=_Residual
    )
    return law


class _Mixed(Named, ByTransform):
    _shares: Sequence[Expr]
    _laws: Sequence[Distribution]

    def _averaged(self, work: Work, name: Expr, value: Callable[[Distribution], Expr]) -> Expr:
        terms = (
            product([p, value(law)])
            for p, law in zip(self._shares, self._laws, strict=True)
            if p != 0
        )
        result = work.known[name] = Add(*terms)
        work.add(lambda: step("Averaging over the branches gives", equal(name, result)))
        return result

    def _transform(self, work: Work) -> Expr:
        x = self._x
        return self._averaged(
            work, self._transform_name(x), lambda law: law.pgf(x) if self._discrete else law.lst(x)
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._averaged(work, Mean(self._subject**order), lambda law: law.moment(order))

    def _mass(self, work: Work) -> Expr:
        return neat(self._averaged(Work(), S.One, lambda law: law.mass()), self._setting.facts)

    def _beyond(self, work: Work, t: Expr) -> Expr:
        return self._averaged(work, Chance(self._subject > t), lambda law: law.sf(t))

    def _up_to(self, work: Work, t: Expr) -> Expr:
        return 1 - self._beyond(work, t)


class _MixedTime(_Mixed, TimeLaw):
    def _density(self, work: Work, t: Expr) -> Expr:
        return self._averaged(work, self._density_name(t), lambda law: density(law, t))

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        atoms: dict[Expr, Expr] = {}
        for share, law in zip(self._shares, self._laws, strict=True):
            for time, mass in law._atoms(facts).items():
                atoms[time] = atoms.get(time, S.Zero) + share * mass
        return atoms


class _MixedCount(_Mixed, PGFLaw):
    pass


def mixture(probabilities: Any, laws: Any) -> Distribution:
    """The law that is each of the `laws` with its probability.

    >>> from symq import Deterministic
    >>> mixture(["p", "1 - p"], [Deterministic(0), Exponential(1)]).sf("t")
    (1 - p)*exp(-t)
    """
    given = Parameters("mixture", probabilities)
    branches = [as_time(law) for law in given.listed(laws, "laws")]
    setting, condition = setting_of(*branches)
    given.words, given.facts = setting.vocabulary().learn(probabilities), setting.facts
    shares = given.shares(given.listed(probabilities, "probabilities for its laws", len(branches)))
    kind = _MixedCount if all(law._is_count() for law in branches) else _MixedTime
    law = kind(given.setting().unused("X", "Y"), given.setting(), condition)
    law._shares, law._laws, law._origin = (
        shares,
        branches,
        Origin(None, mixture, (shares, branches), {}),
    )
    return law


class Hyperexponential(_MixedTime):
    """An exponential law whose rate is one of the `rates`, each with its probability.

    >>> Hyperexponential(["p", "1 - p"], [1, 2]).mean()
    p + (1 - p)/2
    """

    def __init__(self, probabilities: Any, rates: Any) -> None:
        given = Parameters("Hyperexponential", probabilities, rates)
        rates = [given.number(rate, "rate") for rate in given.listed(rates, "rates")]
        self._shares = given.shares(given.listed(probabilities, "probabilities", len(rates)))
        self._laws = [Exponential(rate) for rate in rates]
        self._start(given, self._shares, rates)
