"""The counts of a Poisson process, at one time and at several."""

from collections.abc import Iterator, Mapping
from functools import partial, reduce
from itertools import pairwise
from typing import Any

from sympy import And, Derivative, Expr, Integral, Lambda, S, Symbol, exp
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.tidy import product, quotient
from symq.derivation.step import Step, step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.named_counts import Binomial, Poisson
from symq.distributions.setting import Setting
from symq.distributions.sums import independent_sum
from symq.errors import ModelError
from symq.notation.display import Range, Sentence, joined, text
from symq.notation.quantities import Chance
from symq.processes.base import ArrivalProcess, at, concluded, dummy_named, function_named
from symq.processes.increments import Span, in_order, joint_chance
from symq.processes.intensity import swept
from symq.processes.poisson_laws import Shifted


class PoissonCounts(ArrivalProcess):
    _intensity: Lambda
    _clock: Symbol

    @property
    def _is_homogeneous(self) -> bool:
        return not self._intensity.expr.has(*self._intensity.variables)

    def _constant_rate(self, what: str) -> Expr:
        if not self._is_homogeneous:
            raise ModelError(f"{what} needs a constant rate, and this one depends on the time.")
        return self._intensity.expr

    def _mean(self, low: Expr, high: Expr, facts: Facts) -> Expr:
        return swept(self._intensity, low, high, facts)

    @derivable
    def rate(self, work: Work, t: Any = None) -> Expr:
        """The arrivals per unit of time; if that varies, at the time `t`."""
        result = at(self._intensity, self._clock if t is None else self._time(t))
        work.add(step(Sentence("The rate is given as {}.", result)))
        return result

    @derivable
    def count(self, work: Work, t: Any, *, since: Any = 0, given: Any = None) -> Distribution:
        """The number of arrivals in (`since`, `t`]; `given` is ``{time: count}``.

        Times whose order is open are taken to rise as they are written, with a symbol t last.
        """
        low, high, known = self._time(since), self._time(t), self._counts(given, spans=False)
        work.arguments = (high,)
        work.keywords = {"since": low, "given": {b: k for (_, b), k in known} or None}
        setting = self._with(
            work, low, high, *(b for (_, b), _ in known), counts=[k for _, k in known]
        )
        order, condition = self._ordered(
            work, [(low, high), *(span for span, _ in known)], setting.facts
        )
        facts = setting.facts.given(condition)
        if known:
            law = self._given_counts(work, order, (low, high), known, facts)
        else:
            law = Poisson(self._poisson_mean(work, low, high, setting.given(condition)))
        return law._recast(setting.unused("N", "X"), setting, condition)

    def _ordered(self, work: Work, spans: list[Span], facts: Facts) -> tuple[list[Expr], Boolean]:
        for low, high in spans:
            if facts.is_positive(low - high):
                raise ModelError(f"The time {text(high)} comes before {text(low)}.")
        rising = And(*(a < b for a, b in spans if not facts.is_nonnegative(b - a)))
        order, condition = in_order((x for span in spans for x in span), facts.given(rising))
        if (condition := condition & rising) is not S.true:
            work.require(condition)
            work.add(step(Sentence("Take {}.", Range(condition))))
        return order, condition

    def _poisson_mean(self, work: Work, low: Expr, high: Expr, setting: Setting) -> Expr:
        mean = self._mean(low, high, setting.facts)
        if mean is S.Infinity:
            raise ModelError(
                "The rate has an infinite integral, so there are infinitely many arrivals."
            )

        def steps() -> Iterator[Step]:
            u, z = dummy_named(setting, "u", "v", "y"), dummy_named(setting, "z", "w")
            k, rate = fresh_index(S.Zero, mean), at(self._intensity, u)
            p, whole = function_named(setting, "p", "q", "r"), function_named(setting, "G", "H")
            words = (
                "Let {} be the probability of {} arrivals in ({}, {}]. In a short time one more "
                "comes at the rate {}, so {} = {}."
            )
            yield step(
                Sentence(
                    words,
                    p(k, u),
                    k,
                    low,
                    u,
                    rate,
                    Derivative(p(k, u), u),
                    product([rate, p(k - 1, u) - p(k, u)]),
                )
            )
            words = "For their generating function that is {} = {}, with {} = 1."
            yield step(
                Sentence(
                    words, Derivative(whole(u), u), product([rate, z - 1, whole(u)]), whole(low)
                )
            )
            yield step(
                Sentence(
                    "So {} = {}: the count is Poisson, with the mean {} = {}.",
                    whole(high),
                    exp(product([mean, z - 1])),
                    Integral(rate, (u, low, high)),
                    mean,
                )
            )

        work.add(steps)
        return mean

    def _given_counts(
        self,
        work: Work,
        order: list[Expr],
        span: Span,
        known: list[tuple[Span, Expr]],
        facts: Facts,
    ) -> Distribution:
        """Between two times with known counts, the arrivals are placed independently."""
        marks = sorted(
            [(0, S.Zero), *((order.index(b), k) for (_, b), k in known)], key=lambda x: x[0]
        )
        low, high = map(order.index, span)
        certain, laws = S.Zero, list[Distribution]()
        for (a, before), (b, after) in pairwise(marks):
            whole = self._mean(order[a], order[b], facts) if a < b else S.Zero
            if facts.is_positive(before - after) or (
                whole == 0 and facts.is_positive(after - before)
            ):
                raise ModelError("The given counts have the probability 0.")
            if low <= a and b <= high:
                certain += after - before
            elif max(a, low) < min(b, high):
                share = quotient(
                    self._mean(order[max(a, low)], order[min(b, high)], facts), whole, facts
                )
                words = (
                    "Given {} arrivals in ({}, {}], they are placed independently, and each falls "
                    "into ({}, {}] with the probability {}."
                )
                work.add(
                    step(
                        Sentence(
                            words,
                            after - before,
                            order[a],
                            order[b],
                            order[max(a, low)],
                            order[min(b, high)],
                            share,
                        ),
                        theorem="the order statistic property",
                    )
                )
                laws.append(Binomial(after - before, share))
        if (last := max(low, marks[-1][0])) < high:
            laws.append(Poisson(mean := self._mean(order[last], order[high], facts)))
            work.add(
                step(
                    Sentence(
                        "The arrivals after {} are independent of the past, and Poisson with the "
                        "mean {}.",
                        order[last],
                        mean,
                    )
                )
            )
        if certain != 0 or not laws:
            work.add(step(Sentence("The given counts fix {} of the arrivals.", certain)))
            if len(laws) == 1:
                return Shifted(laws[0], certain)
            laws.append(Binomial(certain, 1))
        return reduce(lambda a, b: work.use(independent_sum, a, b), laws)

    def _counts(self, counts: Any, *, spans: bool = True) -> list[tuple[Span, Expr]]:
        if not isinstance(counts, Mapping | None):
            raise ModelError(f"Counts come as a dict {{time: count}}, not as {counts!r}.")
        found = []
        for key, k in (counts or {}).items():
            low, high = key if spans and isinstance(key, tuple) and len(key) == 2 else (0, key)
            found.append(((self._time(low), self._time(high)), self._number(k, "A count")))
        return found

    @derivable
    def joint_probability(self, work: Work, counts: Any, *, given: Any = None) -> Expr:
        """The probability of ``{time: count}``. A key may be a span ``(from, to)`` too.

        Open orders are taken as in `count`.
        """
        asked, known = self._counts(counts), self._counts(given)
        times = [x for span, _ in asked + known for x in span]
        facts = self._with(work, *times, counts=[k for _, k in asked + known]).facts
        order, condition = self._ordered(work, [span for span, _ in asked + known], facts)
        facts = facts.given(condition)
        mean = partial(self._mean, facts=facts)
        words = "Cut the time at {}. The counts in the pieces are independent and Poisson, so"
        name = Chance(Str("all counts"))
        result = concluded(
            work,
            Sentence(words, joined(order)),
            name,
            joint_chance(asked + known, order, mean, facts),
        )
        if not known:
            return result
        if (below := joint_chance(known, order, mean, facts)) == 0:
            raise ModelError("The given counts have the probability 0.")
        words = "The given counts have the probability {}. Dividing by it gives"
        return concluded(
            work,
            Sentence(words, below),
            Chance(Str("counts | given")),
            quotient(result, below, facts),
        )
