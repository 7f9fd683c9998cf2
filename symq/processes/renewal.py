"""Renewal processes: ordinary, delayed and stationary."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Basic, Eq, Expr, IndexedBase, Integral, Piecewise, S, Symbol, exp, floor

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
from symq.algebra.laplace import transformed
from symq.algebra.merging import in_cases
from symq.algebra.ring import cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, tidy
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Part, Parts
from symq.distributions.generated import series_coefficient
from symq.distributions.named_counts import Geometric
from symq.distributions.named_times import Deterministic
from symq.distributions.setting import Setting
from symq.distributions.sources import from_lst
from symq.distributions.sums import by_formula, random_sum, residual_life
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import Applied
from symq.processes.base import (
    at,
    concluded,
    dummy_named,
    function_named,
    read_formula,
    read_time,
    reading,
)
from symq.processes.inversion import inverted
from symq.processes.renewal_laws import (
    LengthBiased,
    RenewalCount,
    RenewalTime,
    UnderWay,
    transform_names,
)
from symq.processes.renewal_limits import RenewalLimits
from symq.processes.renewal_measure import Renewals

_STATIONARY = "stationary"


class RenewalProcess(RenewalLimits):
    """Renewals with independent times `gap` between them. The first comes after `delay`.

    Without a delay the first time is a gap too, and ``delay="stationary"`` is the residual life of
    one. The renewal at time 0 is not counted.

    >>> from symq import Erlang
    >>> RenewalProcess(Erlang(2, "lam")).renewal_function("t")
    lambda*t/2 - 1/4 + exp(-2*lambda*t)/4
    """

    def __init__(self, gap: Any, delay: Any = None, *, assuming: Any = None) -> None:
        self._is_stationary = isinstance(delay, str) and delay == _STATIONARY
        given = reading(
            "RenewalProcess", gap, None if self._is_stationary else delay, assuming=assuming
        )
        self._gap = self._first = read_time(given, gap, "A gap")
        if _is_zero_for_certain(self._gap):
            raise ModelError("A gap that is 0 for certain gives infinitely many renewals at once.")
        if self._is_stationary:
            if self._gap.mean() is S.Infinity:
                raise ModelError("Gaps with an infinite mean have no stationary version.")
            self._first = residual_life(self._gap)
        elif delay is not None:
            at_once = not isinstance(delay, Distribution) and delay == 0
            self._first = delay = read_time(
                given, Deterministic(0) if at_once else delay, "The delay"
            )
        self._start(
            given,
            RenewalProcess,
            self._gap,
            delay,
            assuming=given.words.condition(assuming, "assuming"),
        )

    @classmethod
    def from_renewal_function(cls, function: Any, t: Any = "t") -> "RenewalProcess":
        """The ordinary process with this renewal function, a formula in `t`."""
        formula, setting = read_formula(Setting(), function, t)
        s = dummy_named(setting, "s", "theta", "w")
        found = cases(partial(transformed, formula.expr, formula.variables[0], s), setting.facts)
        if len(found) > 1 or found[0].value is None:
            raise NoClosedFormError("The Laplace transform of this function was not found.")
        transform = s * found[0].value
        return cls(from_lst(tidy(transform / (1 + transform), setting.facts), s))

    def stationary(self) -> "RenewalProcess":
        """The version that has been running for ever."""
        return RenewalProcess(self._gap, _STATIONARY, **self._origin.kwargs)

    def every(self, k: Any) -> "RenewalProcess":
        """The process of every `k`-th renewal."""
        delay = None if self._first is self._gap else self.arrival_time(k)
        return RenewalProcess(
            RenewalProcess(self._gap).arrival_time(k), delay, **self._origin.kwargs
        )

    def thinned(self, p: Any) -> "RenewalProcess":
        """The renewals that are kept, each with the probability `p`."""
        share, delay = self._setting.argument(p, "The probability"), self._origin.args[1]
        if delay is not None and not self._is_stationary:
            delay = self._first + random_sum(Geometric(share, 0), self._gap)
        return RenewalProcess(random_sum(Geometric(share), self._gap), delay, **self._origin.kwargs)

    def _renewals(self, work: Work, *expressions: Expr) -> Renewals:
        return Renewals(self._gap, self._first, self._with(work, *expressions))

    @derivable
    def gap(self, work: Work) -> Distribution:
        """The time between two renewals."""
        return self._gap._recast(self._gap._subject, self._setting)

    @derivable
    def renewal_transform(self, work: Work, s: Any) -> Expr:
        """The Laplace-Stieltjes transform of the renewal function."""
        s = self._setting.argument(s, "The argument")
        renewals = self._renewals(work)
        return neat(
            instantiated(self._transformed(work, renewals), {renewals.s: s}), renewals.facts
        )

    def _transformed(self, work: Work, renewals: Renewals) -> Expr:
        (first, gap), s = transform_names(renewals), renewals.s
        name = Applied(IndexedBase(Symbol(self._mean_name(S.Zero).base.name + "*")), s)
        work.known[name] = renewals.transform
        Parts(
            [Part.of(self._gap, "X"), *[Part.of(self._first, "D")] * (not renewals.is_ordinary)]
        ).declare(work)
        words = (
            "Each renewal but the first follows another by a gap. For the transform of the "
            "renewal function, that says"
        )
        work.add(
            lambda: step(
                words,
                equal(name, first + gap * name),
                theorem="the renewal equation",
                verbatim=True,
            )
        )
        given = dict(zip((first, gap), renewals.transforms, strict=True))
        here = [Sentence("{} = {}", *pair) for pair in given.items() if pair[0] != pair[1]]
        sentence = Sentence("Here {}, so", joined(here, " and ")) if here else Sentence("So")
        sides = [first / (1 - gap)] + [renewals.transform] * (not renewals.transform.has(exp))
        work.add(lambda: step(sentence, equal(name, *sides)))
        return renewals.transform

    def _mean_name(self, t: Expr) -> Applied:
        return Applied(IndexedBase(self._setting.including(t).unused("m", "M", "U")), t)

    @derivable
    def renewal_function(self, work: Work, t: Any) -> Expr:
        """The expected number of renewals up to the time `t`."""
        renewals, name = self._renewals(work, t := self._time(t)), self._mean_name(t)
        if self._is_stationary:
            words = "The stationary process has renewals at a constant rate, so"
            return concluded(work, words, name, neat(t / self._gap.mean(), renewals.facts))
        transform, s = self._transformed(work, renewals), renewals.s
        if Rational.of(transform, s, renewals.facts) is not None:
            return inverted(work, name, transform / s, s, t, renewals.facts)
        with self._by_transform_only():
            result = renewals.expected(t)
        words = "Expanding in powers of the transform of a gap, and inverting term by term, gives"
        if transform.has(Integral):
            words = "That has no closed form. Solving the renewal equation on a grid of times gives"
        return concluded(work, words, name, result)

    @contextmanager
    def _by_transform_only(self) -> Iterator[None]:
        try:
            yield
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"{error} There are renewal_transform(s) and the limits, and values once the time "
                f"and the parameters are numbers."
            ) from None

    @derivable
    def renewal_density(self, work: Work, t: Any) -> Expr:
        """The rate of renewals at `t`. For lattice gaps, their expected number exactly at `t`."""
        renewals = self._renewals(work, t := self._time(t))
        name = function_named(renewals.setting, "u", "v")(t)
        transform = self._transformed(work, renewals)
        if renewals.pgfs is None:
            with self._by_transform_only():
                return inverted(work, name, transform, renewals.s, t, renewals.facts)
        span, z, first, gap = renewals.pgfs
        k = cancelled(t / span)
        value = series_coefficient(
            cancelled(first / (1 - gap)), z, renewals.steps_in(t), renewals.facts, Symbol("N")
        )
        on_lattice = S.true if renewals.facts.is_integer(k) else Eq(floor(k), k)
        return concluded(
            work,
            "Expanding it in powers of the span gives",
            name,
            Piecewise((value, on_lattice), (0, True)),
        )

    @derivable
    def renewal_solution(self, work: Work, h: Any, t: Any = "t") -> Expr:
        """The solution g of the renewal equation ``g = h + g * F``, for a formula `h` in `t`.

        For a regenerative process, h(t) is the chance of an event at t with no renewal before.
        """
        forcing, setting = read_formula(self._setting, h, t)
        time = self._setting.including(*[h] * isinstance(h, Basic)).argument(t, "The time")
        renewals = Renewals(self._gap, self._gap, self._with(work, forcing, time))

        def value(facts: Facts) -> Expr:
            return neat(
                resolved(at(forcing, time), facts)
                + renewals.convolved(partial(at, forcing), time, facts),
                facts,
            )

        self._transformed(work, renewals)
        words = "The solution is the forcing term plus its convolution with the renewal function:"
        with self._by_transform_only():
            return concluded(
                work,
                words,
                function_named(setting, "g", "Z")(time),
                in_cases(value, renewals.facts),
            )

    @derivable
    def count(self, work: Work, t: Any) -> Distribution:
        """The number of renewals up to the time `t`."""
        work.arguments = (t := self._time(t),)
        work.add(
            step(
                "There are at least k renewals by a time if the first k gaps are over. The "
                "transforms of those multiply."
            )
        )
        return RenewalCount(self._renewals(work, t), t)

    @derivable
    def arrival_time(self, work: Work, k: Any = 1) -> Distribution:
        """The time of the `k`-th renewal."""
        work.arguments = (k := self._number(k, "The number of a renewal", 1),)
        setting = self._with(work, counts=[k]).given(k >= 1)
        counts = self._gap._is_count() and self._first._is_count()
        gap, first = (
            Part.of(self._gap, "X", counts=counts),
            Part.of(self._first, "D", counts=counts),
        )
        if self._first is self._gap:
            law = by_formula(
                work,
                "Let {} be the sum of that many gaps {}. Their transforms multiply:",
                lambda s: gap(s) ** k,
                gap,
                more=[k],
                kind=CountFormula if counts else RenewalTime,
            )
        else:
            words = (
                "Let {} be the sum of the delay {} and the further gaps {}. Their transforms "
                "multiply:"
            )
            law = by_formula(
                work,
                words,
                lambda s: first(s) * gap(s) ** (k - 1),
                first,
                gap,
                more=[k],
                kind=CountFormula if counts else RenewalTime,
            )
        law.rank = Renewals(self._gap, self._first, setting), k
        recast: Distribution = law._recast(law._subject, setting)
        return recast

    @derivable
    def intensity(self, work: Work, age: Any) -> Expr:
        """The rate of a renewal when the last one was `age` ago: the hazard rate of a gap."""
        setting = self._with(work, age := self._time(age, "The age"))
        chance = self._gap.pmf(age) if self._gap._is_count() else self._gap.pdf(age)
        left = self._gap.sf(age - 1 if self._gap._is_count() else age)

        def hazard(facts: Facts) -> Expr:
            below = resolved(left, facts)
            return S.Infinity if below == 0 else tidy(resolved(chance, facts) / below, facts)

        words = "It is the density of a gap over the chance that the gap lasts so long:"
        return concluded(
            work, words, function_named(setting, "h", "r")(age), in_cases(hazard, setting.facts)
        )

    @derivable
    def age(self, work: Work, t: Any = S.Infinity) -> Distribution:
        """The time since the last renewal, or since 0 if there was none."""
        return self._under_way(work, t, "A")

    @derivable
    def residual_time(self, work: Work, t: Any = S.Infinity) -> Distribution:
        """The time until the next renewal."""
        return self._under_way(work, t, "R")

    @derivable
    def covering_interval(self, work: Work, t: Any = S.Infinity) -> Distribution:
        """The length of the gap that covers the time `t`."""
        return self._under_way(work, t, "L")

    def _under_way(self, work: Work, t: Any, kind: str) -> Distribution:
        work.arguments = (t := self._time(t, infinite=True),)
        if t is not S.Infinity and not self._is_stationary:
            renewals = self._renewals(work, t)
            self._transformed(work, renewals)
            work.add(
                step(
                    Sentence(
                        "The gap that covers {} began at 0, or at a renewal. Sum over that "
                        "renewal.",
                        t,
                    )
                )
            )
            late = renewals.setting.given(t > 0 if t.free_symbols else S.true)
            return UnderWay(replace(renewals, setting=late), t, kind).law()
        if not self._is_stationary:
            self._demand_limit(work)
        setting, condition = self._setting, self._finite_mean(work)
        gap = self._gap._recast(self._gap._subject, setting, condition)
        if kind == "L":
            work.add(
                step(
                    "A late moment falls into a gap in proportion to its length.",
                    theorem="the key renewal theorem",
                )
            )
            law: Distribution = LengthBiased(gap, setting)
        else:
            words = (
                "A late moment lies uniformly in its gap, so the age and the residual time have "
                "the same law."
            )
            work.add(step(words, theorem="the key renewal theorem"))
            law = work.use(residual_life, self._gap)
        return law._recast(law._subject, setting, condition)

    def _lines(self) -> Sequence[Sentence]:
        kind = "stationary " * self._is_stationary
        lines = [
            Sentence(f"A {kind}renewal process with the gaps {{}}", joined(self._gap._lines()))
        ]
        if self._first is not self._gap and not self._is_stationary:
            lines.append(Sentence("and the delay {}", joined(self._first._lines())))
        return lines


def _is_zero_for_certain(law: Distribution) -> bool:
    with suppress(NoClosedFormError):
        return bool(law.mean() == 0)
    return False
