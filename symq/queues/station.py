"""What every method of analysis offers, and what follows from Little's law for all of them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from typing import Any

from sympy import And, Expr, Max, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import positive_when
from symq.algebra.tidy import quotient
from symq.chains.chain import Chain
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import Counting, Image
from symq.distributions.sums import as_time
from symq.distributions.wrappers import MeanOnly
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Mean
from symq.queues.spec import Spec, rate_of


class Station(ABC):
    """It calls back the public methods of its `queue`, which keep their results."""

    def __init__(self, queue: Any, spec: Spec) -> None:
        self.queue, self.spec = queue, spec
        self.facts, self.name = spec.setting.facts, spec.setting.unused

    @abstractmethod
    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        """The number in the system."""

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        size, servers = self.sizes(work, at), self.spec.servers
        subject = self.name("N_q", "Q")

        def excess(n: Expr) -> Expr:
            return S.Zero if servers is S.Infinity else Max(n - servers, 0)

        work.add(step(Sentence("The number waiting is {} = {}.", subject, excess(size._subject))))
        if isinstance(size, Counting):
            return Image(subject, size, excess)
        return size._marginal(work, excess)

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        return self.mean_only("W", work.use(self.queue.queue_size, *_listed(job)), job)

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        return self.mean_only("T", work.use(self.queue.system_size, *_listed(job)), job)

    def busy_period(self, work: Work) -> Distribution:
        raise NoClosedFormError("The busy period is derived for Poisson arrivals only.")

    def served_in_busy_period(self, work: Work) -> Distribution:
        raise NoClosedFormError("The customers of a busy period are counted for M/G/1 only.")

    def mean_wait(self, work: Work, job: Hashable) -> Expr:
        return work.use(work.use(self.queue.waiting_time, *_listed(job)).mean)

    def blocking(self, work: Work) -> Expr:
        work.require(self.condition(Work()))
        work.add(step("There is room for every arrival."))
        return S.Zero

    def delay(self, work: Work) -> Expr:
        found, spec = self.sizes(work, "arrival"), self.spec
        work.add(step("An admitted arrival waits if it finds every server busy."))
        if spec.servers is S.Infinity:
            return S.Zero
        n = found._setting.variables[0] if found._setting.variables else Symbol("n")
        return work.use(
            found.probability, And(n >= spec.servers, n < spec.room if self.can_block else True)
        )

    def throughput(self, work: Work, job: Hashable) -> Expr:
        spec = self.spec
        work.require(self.condition(Work()))
        rate = spec.arrival if job is None else rate_of(spec.arrivals[job])
        return rate * (spec.batch.mean() if spec.batch else 1)

    def utilization(self, work: Work) -> Expr:
        spec = self.spec
        if spec.servers is S.Infinity:
            return S.Zero
        admitted = work.use(self.queue.throughput)
        busy = spec.offered if spec.has_classes else admitted / spec.service
        return quotient(busy, spec.servers, work.facts.joined(self.facts).given(*work.conditions))

    def condition(self, work: Work) -> Boolean:
        return self.sizes(work).condition

    def chain(self, at: str) -> Chain:
        raise NoClosedFormError(f'The number in this queue at="{at}" is no Markov chain by itself.')

    # What the methods share.

    @property
    def can_block(self) -> bool:
        return self.spec.room is not S.Infinity and self.spec.room != self.spec.population

    def sizes(self, work: Work, at: str = "time") -> Distribution:
        law: Distribution = work.use(self.queue.system_size, **({} if at == "time" else {"at": at}))
        return law

    def service_law(self, job: Hashable = None) -> Distribution:
        return as_time(self.spec.services[job])

    def stable(self, work: Work, load: Expr) -> Boolean:
        """The condition that the load per server is below 1, which from here on is assumed."""
        finite = [c for value, c in load.args if value.is_finite] if load.is_Piecewise else [S.true]
        load = (
            next(value for value, _ in load.args if value.is_finite) if load.is_Piecewise else load
        )
        condition = (
            S.false if load.is_infinite else And(finite[0], positive_when(1 - load, self.facts))
        )
        if condition is S.false:
            raise UnstableError(
                f"The queue is unstable: its load per server is {text(load)}, not below 1.", S.false
            )
        work.assume(self.facts)
        work.require(condition)
        work.abbreviations, work.synonyms = self.spec.abbreviations(), self.spec.loads()
        return condition

    def mean_only(self, name: str, count: Distribution, job: Hashable) -> Distribution:
        subject = self.name(name)
        return MeanOnly(
            subject, count._setting, count.condition, self.little(subject, lambda _: count, job)
        )

    def little(
        self, subject: Symbol, count: Callable[[Work], Distribution], job: Hashable = None
    ) -> Callable[[Work], Expr]:
        """The mean of a time, from the mean number of customers who are spending it."""

        def mean(work: Work) -> Expr:
            law = count(work)
            number, rate = work.use(law.mean), work.use(self.queue.throughput, *_listed(job))
            if rate == 0:
                raise ModelError("No customer is admitted, so there are no times to average.")
            result = work.known[Mean(subject)] = quotient(number, rate, law._setting.facts)
            name = next(
                (x for x, value in work.known.items() if isinstance(x, Symbol) and value == rate),
                rate,
            )
            sides = Mean(subject), Mean(law._subject) / name, result
            work.add(step("By Little's law,", equal(*sides), theorem="Little's law"))
            return result

        return mean

    def by_pasta(self, work: Work, at: str) -> Distribution:
        law = self.sizes(work)
        sentence = "By PASTA, arrivals find the system in this law."
        if at == "departure":
            sentence += " Each level is crossed as often up as down, so departures leave it so too."
        work.add(step(sentence, theorem="PASTA"))
        return law


def _listed(job: Hashable) -> list[Hashable]:
    return [] if job is None else [job]


class Unsolved(Station):
    """A model without an exact method. Its stability and its throughput may still be known."""

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        spec = self.spec
        given = {"batches": spec.batch, "vacations": spec.vacation, "classes": spec.has_classes}
        extras = "".join(f" with {name}" for name, value in given.items() if value)
        raise NoClosedFormError(
            f"There is no exact method for {self.spec.name()}{extras}, and symq does not "
            "approximate. Solved are M/M/c/K/N; M/G/1 with batches, vacations or classes; M/G/1/K; "
            "M/G/c/c; M/G/oo; GI/M/c; GI/PH/1; MAP/PH/c/K; BMAP/G/1. Other models with phases can "
            "be written with CTMC.from_rules."
        )

    def condition(self, work: Work) -> Boolean:
        if self.spec.room is not S.Infinity:
            return S.true
        work.add(step("The servers keep up if the load per server is below 1."))
        return self.stable(work, self.spec.offered / self.spec.servers)

    def blocking(self, work: Work) -> Expr:
        return self.size(work, None, "arrival") if self.can_block else super().blocking(work)

    def throughput(self, work: Work, job: Hashable) -> Expr:
        limited = self.spec.room is not S.Infinity
        return self.size(work, job, "time") if limited else super().throughput(work, job)
