"""One station with its servers and its waiting room."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from sympy import And, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import product, quotient
from symq.chains.chain import CTMC
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.notation.display import Displayable, Range, Sentence
from symq.notation.quantities import PI
from symq.queues.markovian import Markovian
from symq.queues.spec import read_spec
from symq.queues.summary import Row, Summary
from symq.queues.times import LittleTime


class Queue(Displayable):
    """A queue, in Kendall's notation or by keywords, which fill it in or must agree with it.

    Parameters
    ----------
    kendall : such as "M/M/c/K" or, with a finite population, "M/M/1//N".
    arrival : the arrival rate, by default lam; with a finite population, that of one idle source.
    service : the rate of one server, by default mu.
    servers, capacity, population : numbers, symbols or oo. The capacity includes those in service.
    assuming : a condition on the parameters.

    >>> Queue("M/M/2/3", arrival=1, service=1).blocking_probability()
    1/11
    """

    def __init__(
        self,
        kendall: str | None = None,
        *,
        arrival: Any = None,
        service: Any = None,
        servers: Any = None,
        capacity: Any = None,
        population: Any = None,
        discipline: str | None = None,
        batch: Any = None,
        vacation: Any = None,
        assuming: Any = None,
    ) -> None:
        keywords = {"arrival": arrival, "service": service, "servers": servers}
        keywords |= {"capacity": capacity, "population": population, "discipline": discipline}
        keywords |= {"batch": batch, "vacation": vacation}
        self._spec = read_spec(kendall, keywords, assuming)

    @property
    def _station(self) -> Markovian:
        return Markovian(self._spec)

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The queue at other parameters, given by symbol or by name."""
        queue = object.__new__(type(self))
        queue._spec = self._spec.at(mapping)
        return queue

    def chain(self, at: str = "time") -> CTMC:
        """The chain of the number in the system."""
        if _moment(at) != "time":
            raise NoClosedFormError(f'The law at={at!r} is system_size(at="{at}").')
        return self._station.chain()

    @derivable
    def system_size(self, work: Work, *, at: str = "time") -> CountLaw:
        """The number in the system: in "time", found at "arrival", or left at "departure"."""
        station = self._station
        if _moment(at) == "time":
            return station.size_in_time(work)
        if not station.arrivals_see_time_averages or (at == "departure" and station.can_block):
            return station.size_seen(work, at)
        law = work.use(self.system_size)
        sentence = "By PASTA, arrivals find the system in this law."
        if at == "departure":
            sentence += " Each level is crossed as often up as down, so departures leave it so too."
        work.add(step(sentence, theorem="PASTA"))
        return law

    @derivable
    def queue_size(self, work: Work, *, at: str = "time") -> Distribution:
        """The number waiting, without those in service."""
        return self._station.waiting(work, self._size(work, at))

    def _size(self, work: Work, at: str = "time") -> CountLaw:
        return work.use(self.system_size) if at == "time" else work.use(self.system_size, at=at)

    @derivable
    def waiting_time(self, work: Work) -> Distribution:
        """The time that an admitted customer waits before service."""
        return LittleTime(
            self._spec.setting.unused("W"), work.use(self.queue_size), self.throughput
        )

    @derivable
    def sojourn_time(self, work: Work) -> Distribution:
        """The time that an admitted customer stays, service included."""
        return LittleTime(self._spec.setting.unused("T"), self._size(work), self.throughput)

    @derivable
    def blocking_probability(self, work: Work) -> Expr:
        """The share of all arrivals that find no room."""
        if not self._station.can_block:
            self._size(Work())
            work.add(step("There is room for every arrival."))
            return S.Zero
        found = self._size(work, "arrival")
        work.add(step(Sentence("An arrival is lost if it finds {} customers.", self._spec.room)))
        return work.use(found.pmf, self._spec.room)

    @derivable
    def delay_probability(self, work: Work) -> Expr:
        """The share of all arrivals that are admitted and have to wait."""
        found = self._size(work, "arrival")
        work.add(step("An admitted arrival waits if it finds every server busy."))
        return work.use(found.probability, self._station.delayed())

    @derivable
    def throughput(self, work: Work) -> Expr:
        """The rate at which customers are admitted, and leave."""
        return self._station.throughput(work, self._size(work))

    @derivable
    def utilization(self, work: Work) -> Expr:
        """The share of time that a server is busy."""
        spec, rate = self._spec, work.use(self.throughput)
        name, facts = spec.setting.unused("U"), work.facts.given(*work.conditions)
        if spec.servers is S.Infinity:
            result = S.Zero
        elif spec.service == 0:
            result = quotient(self._size(work).expectation(self._station.busy), spec.servers, facts)
        else:
            result = quotient(rate, spec.servers * spec.service, facts)
        work.known[name] = result
        sentence = "By Little's law for the servers, each is busy for the share"
        work.add(step(sentence, equal(name, result), theorem="Little's law"))
        return result

    @derivable
    def stability_condition(self, work: Work) -> Boolean:
        """When there is a stationary law."""
        try:
            return self._size(work).condition
        except UnstableError as error:
            work.add(step(Sentence("{}", str(error))))
            return S.false

    @derivable
    def summary(self, work: Work) -> Summary:
        """The usual measures: a dict by their names, which displays as a table."""
        size = self._size(work)
        spec, name = self._spec, self._spec.setting.unused
        lost, rate, number, waiting = name("B"), name("lambda_e"), name("L"), name("L_q")
        admitted = product([spec.arrival, 1 - lost]) if spec.population is S.Infinity else None
        rows = [
            Row("probability of an empty system", PI[0], work.use(size.pmf, 0)),
            Row("blocking probability", lost, work.use(self.blocking_probability)),
            Row("delay probability", name("C"), work.use(self.delay_probability)),
            Row("throughput", rate, work.use(self.throughput), admitted),
            Row(
                "utilization",
                name("U"),
                work.use(self.utilization),
                rate / (spec.servers * spec.service),
            ),
            Row("mean queue size", waiting, work.use(work.use(self.queue_size).mean)),
            Row("mean system size", number, work.use(size.mean), waiting + rate / spec.service),
        ]
        if rows[3].value != 0:
            wait, stay = (
                work.use(work.use(x).mean) for x in (self.waiting_time, self.sojourn_time)
            )
            rows.append(Row("mean waiting time", name("W_q"), wait, waiting / rate))
            rows.append(Row("mean sojourn time", name("W"), stay, number / rate))
        return Summary(self._lines()[0], rows, size.condition)

    def _lines(self) -> Sequence[Sentence]:
        spec = self._spec
        each = "" if spec.population is S.Infinity else " per idle source"
        template = "{} with arrival rate {}" + each + " and service rate {}"
        line = Sentence(template, spec.name(), spec.arrival, spec.service)
        if conditions := spec.setting.facts.conditions:
            line += Sentence(", assuming {}", Range(And(*conditions)))
        return [line]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


def _moment(at: Any) -> str:
    if at not in ("time", "arrival", "departure"):
        raise ModelError(f'at is "time", "arrival" or "departure", not {at!r}.')
    return str(at)
