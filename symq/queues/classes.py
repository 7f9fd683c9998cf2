"""M/G/1 with several classes: served in order, by priority, or sharing the server."""

from collections.abc import Hashable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from sympy import Add, And, Expr, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import neat, product
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Part, Parts, TimeFormula
from symq.distributions.implicit import ImplicitTime
from symq.distributions.named_counts import Geometric
from symq.distributions.sums import mixture
from symq.distributions.wrappers import MeanOnly
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean
from symq.queues.kendall import PREEMPTIVE
from symq.queues.spec import rate_of
from symq.queues.station import Station


class WithClasses(Station):
    @cached_property
    def jobs(self) -> list[Hashable]:
        return list(self.spec.arrivals)

    @cached_property
    def rates(self) -> list[Expr]:
        return [rate_of(self.spec.arrivals[job]) for job in self.jobs]

    @cached_property
    def services(self) -> list[Part]:
        laws = [self.service_law(job) for job in self.jobs]
        names = [law._own_name for law in laws]
        return [
            Part.of(law, f"S{k}") if names.count(law._own_name) == 1 else Part(f"S{k}", law)
            for k, law in enumerate(laws, 1)
        ]

    @property
    def by_priority(self) -> bool:
        return self.spec.discipline in ("priority", PREEMPTIVE)

    @property
    def preempts(self) -> bool:
        return self.spec.discipline == PREEMPTIVE

    @cached_property
    def merged(self) -> Station:
        """The queue in which the classes are not told apart."""
        shares = [rate / self.spec.arrival for rate in self.rates]
        law = mixture(shares, [part.law for part in self.services])
        order = "SIRO" if self.by_priority else self.spec.discipline
        queue = type(self.queue)(
            arrival=self.spec.arrival,
            service=law,
            discipline=order,
            assuming=And(*self.facts.conditions),
        )
        station: Station = queue._station
        return station

    def _merging(self, work: Work) -> Any:
        work.add(
            step("Together the classes are one Poisson stream, whose service law is a mixture.")
        )
        return self.merged.queue

    def load(self, count: int) -> Expr:
        """The load of the first classes, in general moments."""
        return Add(*(self.rates[k] * self.services[k].moment() for k in range(count)))

    def condition(self, work: Work, count: int | None = None) -> Boolean:
        condition = self.stable(
            work, Parts(self.services).put_in(self.load(count or len(self.jobs)), self.facts)
        )
        work.abbreviations = {}
        Parts(self.services).declare(work)
        return condition

    def busy_period(self, work: Work) -> Distribution:
        return work.use(self._merging(work).busy_period)  # type: ignore[no-any-return]

    def served_in_busy_period(self, work: Work) -> Distribution:
        return work.use(self._merging(work).served_in_busy_period)  # type: ignore[no-any-return]

    def delay(self, work: Work) -> Expr:
        if self.preempts:
            raise NoClosedFormError("Under preemption, ask for waiting_time(job_class).sf(0).")
        return work.use(self._merging(work).delay_probability)

    def throughput(self, work: Work, job: Hashable) -> Expr:
        if job is None or not self.preempts:
            return super().throughput(work, job)
        work.require(self.condition(Work(), self.jobs.index(job) + 1))
        return self.rates[self.jobs.index(job)]

    # Times.

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        return self._time(work, job, "W")

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        return self._time(work, job, "T")

    def _time(self, work: Work, job: Hashable, name: str) -> Distribution:
        method = "waiting_time" if name == "W" else "sojourn_time"
        if job is None and not self.by_priority:
            return work.use(getattr(self._merging(work), method))  # type: ignore[no-any-return]
        if job is None:
            laws = [work.use(getattr(self.queue, method), job) for job in self.jobs]
            work.add(step("A customer belongs to each class in proportion to its arrival rate."))
            return mixture([rate / self.spec.arrival for rate in self.rates], laws)
        k = self.jobs.index(job)
        subject, own = self.name(f"{name}{k + 1}"), self.services[k]
        if self.by_priority:
            return self._by_priority(work, k, subject, stays=name == "T")
        condition = self.condition(work)
        if self.spec.discipline in ("PS", "LCFS-PR"):
            general = own.moment() / (1 - self.load(len(self.jobs))) - own.moment() * (name == "W")
            words = "Every service is stretched by the same factor:"
            return MeanOnly(
                subject, self.spec.setting, condition, partial(self._mean, words, subject, general)
            )
        wait = Part("W", work.use(self._merging(work).waiting_time))
        work.add(step("All classes wait alike."))
        if name == "W":
            return wait.law
        law = TimeFormula(
            subject, self.spec.setting, condition, lambda s: wait(s) * own(s), Parts([wait, own])
        )
        work.add(lambda: law._definition(work, Sentence("Its own service follows:")))
        return law

    def _mean(self, words: str, subject: Symbol, general: Expr, work: Work) -> Expr:
        parts, name = Parts(self.services), Mean(subject)
        parts.declare(work)
        result = work.known[name] = parts.put_in(general, work.facts.given(*work.conditions))
        if result.is_finite is not False:
            work.add(step(words, equal(name, general), verbatim=True))
        work.add(lambda: parts.putting_in(general, name, result))
        return result

    def _by_priority(self, work: Work, k: int, subject: Symbol, *, stays: bool) -> Distribution:
        felt = k + 1 if self.preempts else len(self.jobs)
        condition, rates, services = self.condition(work, felt), self.rates, self.services
        above, through, own = self.load(k), self.load(k + 1), services[k]
        parts = list(services)
        if k:
            higher = Add(*rates[:k])

            def equation(s: Expr, y: Expr) -> Expr:
                return (
                    Add(*(rates[i] * services[i](s + higher - higher * y) for i in range(k)))
                    / higher
                )

            parts.append(
                busy := Part(
                    "B",
                    ImplicitTime(
                        Symbol("B"),
                        self.spec.setting,
                        condition,
                        equation,
                        Parts(services, None, (above < 1,)),
                    ),
                )
            )

        def formula(s: Expr) -> Expr:
            """Each delay is stretched by the busy periods of the higher classes that it brings."""
            stretched = s + higher - higher * busy(s) if k else s
            lower = Add(*(rates[i] * (1 - services[i](stretched)) for i in range(k + 1, felt)))
            first = ((1 - self.load(felt)) * stretched + lower) / (
                s - rates[k] + rates[k] * own(stretched)
            )
            interrupted = stretched - s if self.preempts else S.Zero
            rest = interrupted + (s if stays else 0)
            return first * (own(rest) if rest != 0 else 1)

        rest = Add(*(rates[i] * services[i].moment(2) for i in range(felt))) / 2
        mean = product([rest, 1 / (1 - above), 1 / (1 - through)])
        mean += own.moment() * ((above / (1 - above) if self.preempts else 0) + int(stays))
        words = "It waits for the work of its own and the higher classes that it finds"
        words += "" if self.preempts else ", for the service under way"
        words += (
            ", and for higher classes that arrive meanwhile. With PASTA and Little's law, that "
            "gives Cobham's formula"
        )
        work.add(
            step(Sentence("Let {} be the time of a customer of class {}.", subject, self.jobs[k]))
        )
        whole = Parts(parts, None, (self.load(felt) < 1,))
        return _ByPriority(
            subject,
            self.spec.setting,
            condition,
            formula,
            whole,
            partial(self._mean, words, subject, mean),
        )

    # Sizes.

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        return self._count(work, job, at, "N")

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        return self._count(work, job, at, "N_q")

    def _count(self, work: Work, job: Hashable, at: str, name: str) -> Distribution:
        whole = name == "N"
        if job is None and not self.by_priority:
            merged = self._merging(work)
            return work.use(merged.system_size if whole else merged.queue_size, at=at)  # type: ignore[no-any-return]
        time = work.use(
            self.queue.sojourn_time if whole else self.queue.waiting_time,
            *[job] * (job is not None),
        )
        rate, subject, setting = self.queue.throughput(job), self.name(name), self.spec.setting
        if job is not None and whole and self.spec.discipline in ("PS", "LCFS-PR"):
            work.add(
                step(
                    "The total is geometric, and each customer is of a class in proportion "
                    "to its load.",
                    theorem="insensitivity",
                )
            )
            return Geometric(neat(1 / (1 + rate * time.mean()), self.facts), start=0)
        in_order = self.spec.discipline in ("FCFS", "priority") or (self.preempts and whole)
        if job is None or not in_order or (at == "departure" and not whole):

            def mean(inner: Work) -> Expr:
                result = inner.known[Mean(subject)] = neat(
                    rate * inner.use(time.mean), time._setting.facts
                )
                inner.add(
                    step("By Little's law,", equal(Mean(subject), result), theorem="Little's law")
                )
                return result

            if at == "departure":
                raise NoClosedFormError(
                    "With classes, this size is derived in time and at arrivals."
                )
            return MeanOnly(subject, setting, time.condition, mean)
        part = Part(time._subject.name, time)
        law = CountFormula(
            subject, setting, time.condition, lambda z: part(rate - rate * z), Parts([part])
        )
        words = (
            "Within a class nobody overtakes, so its number is that of its arrivals during this "
            "time:"
        )
        work.add(lambda: law._definition(work, Sentence(words)))
        return law


class _ByPriority(TimeFormula):
    """Its mean has a derivation of its own, so the transform is stated only where it is needed."""

    def _stated(self, work: Work) -> None:
        words = "Let B be a busy period of the higher classes alone. Delay cycles give"
        work.add_once(
            (self._subject, "cycles"),
            lambda: replace(
                self._definition(work, Sentence(words)), theorem="the analysis of delay cycles"
            ),
        )

    def _transform(self, work: Work) -> Expr:
        self._stated(work)
        return super()._transform(work)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if order != 1:
            self._stated(work)
        return super()._finite_moment(work, order)
