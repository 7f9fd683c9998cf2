"""One station with its servers and its waiting room."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from sympy import And, Expr, ImmutableMatrix, S
from sympy.logic.boolalg import Boolean

from symq.chains.block_reading import whole_number
from symq.chains.chain import Chain
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError, TooLargeError, UnstableError
from symq.notation.display import Displayable, Range, Sentence, joined
from symq.queues.choice import matrix_station, station_of
from symq.queues.infinite_servers import size_from_empty
from symq.queues.phase_queue import SLOTS, PhaseQueue
from symq.queues.spec import Time, read_spec
from symq.queues.station import Station
from symq.queues.summary import Summary, summary_of


class Queue(Displayable):
    """A queue, in Kendall's notation or by keywords, which fill it in or must agree with it.

    Parameters
    ----------
    kendall : such as "M/M/c/K", "M/G/1/PS" or, with a finite population, "M/M/1//N".
    arrival : a rate, by default lam, the law of the gaps, or an arrival process. With a finite
        population it is the rate of one idle source. A dict gives classes, of which the first has
        the highest priority.
    service : the rate of one server, by default mu, or a law; with classes, a dict of those.
    servers, capacity, population : numbers, symbols or oo. The capacity includes those in service.
    discipline : "FCFS", "LCFS", "LCFS-PR", "PS", "SIRO", "priority" or "preemptive priority".
    batch : the number that arrive together, or its law.
    vacation : the time for which the server leaves whenever it finds the system empty.
    assuming : a condition on the parameters.
    digits : makes matrix-analytic methods work in so many digits, and seek no formula.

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
        digits: int | None = None,
    ) -> None:
        keywords = {"arrival": arrival, "service": service, "servers": servers}
        keywords |= {"capacity": capacity, "population": population, "discipline": discipline}
        keywords |= {"batch": batch, "vacation": vacation, "digits": digits}
        self._spec = read_spec(kendall, keywords, assuming)

    @property
    def _station(self) -> Station:
        return station_of(self, self._spec)

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The queue at other parameters, given by symbol or by name."""
        queue = object.__new__(type(self))
        queue._spec = self._spec.at(mapping)
        return queue

    def chain(self, at: str = "time") -> Chain:
        """The chain of the number in the system: in "time", or at each "arrival" or "departure"."""
        try:
            return self._station.chain(_moment(at))
        except NoClosedFormError:
            with suppress(NoClosedFormError, TooLargeError):
                return matrix_station(self, self._spec, "time").chain(at)
            raise

    @derivable
    def system_size(
        self, work: Work, job_class: Hashable = None, *, at: str = "time"
    ) -> Distribution:
        """The number in the system: in "time", found at "arrival", or left at "departure"."""
        return self._station.size(work, self._spec.known_class(job_class), _moment(at))

    @derivable
    def queue_size(
        self, work: Work, job_class: Hashable = None, *, at: str = "time"
    ) -> Distribution:
        """The number waiting, without those in service."""
        return self._station.queue_size(work, self._spec.known_class(job_class), _moment(at))

    @derivable
    def system_size_at(self, work: Work, t: Any) -> Distribution:
        """The number in the system at time `t`, if it is empty at time 0."""
        work.arguments = (time := self._spec.setting.argument(t, "The time"),)
        return size_from_empty(work, self._station, time)

    @derivable
    def waiting_time(self, work: Work, job_class: Hashable = None) -> Distribution:
        """The time that an admitted customer spends in the system without being served."""
        return self._station.waiting(work, self._spec.known_class(job_class))

    @derivable
    def sojourn_time(self, work: Work, job_class: Hashable = None) -> Distribution:
        """The time that an admitted customer stays, service included."""
        return self._station.sojourn(work, self._spec.known_class(job_class))

    @derivable
    def mean_waiting_time(self, work: Work, job_class: Hashable = None) -> Expr:
        """The mean wait.

        For M/G/1 its derivation is the mean-value argument, without transforms.
        """
        return self._station.mean_wait(work, self._spec.known_class(job_class))

    @derivable
    def busy_period(self, work: Work) -> Distribution:
        """The time from an arrival to an empty system until it is empty again."""
        return self._station.busy_period(work)

    @derivable
    def served_in_busy_period(self, work: Work) -> Distribution:
        """The number of customers in a busy period."""
        return self._station.served_in_busy_period(work)

    @derivable
    def blocking_probability(self, work: Work) -> Expr:
        """The share of all arrivals that find no room."""
        return self._station.blocking(work)

    @derivable
    def delay_probability(self, work: Work) -> Expr:
        """The share of all arrivals that are admitted and have to wait."""
        return self._station.delay(work)

    @derivable
    def throughput(self, work: Work, job_class: Hashable = None) -> Expr:
        """The rate at which customers are admitted, and leave."""
        return self._station.throughput(work, self._spec.known_class(job_class))

    @derivable
    def utilization(self, work: Work) -> Expr:
        """The share of time that a server is busy."""
        name = self._spec.setting.unused("U")
        result = work.known[name] = self._station.utilization(work)
        sentence = "By Little's law for the servers, each is busy for the share"
        work.add(step(sentence, equal(name, result), theorem="Little's law"))
        return result

    @derivable
    def stability_condition(self, work: Work) -> Boolean:
        """When there is a stationary law."""
        try:
            condition = self._station.condition(work)
            if not work.entries:
                work.add(
                    step(
                        "The room is limited, so the queue is always stable."
                        if self._spec.room is not S.Infinity
                        else "The servers keep up if the load per server is below 1."
                    )
                )
            return condition
        except UnstableError as error:
            work.add(step(Sentence("{}", str(error))))
            return S.false

    def solution_form(self) -> str:
        """Whether its matrices are "closed" formulas, exact "algebraic" numbers, or "numeric"."""
        return matrix_station(self, self._spec, "any").solution.form

    @derivable
    def rate_matrix(self, work: Work, *, at: str | None = None) -> ImmutableMatrix:
        """R, of the chain in "time" or at each "arrival"; by default the first that there is."""
        if at not in (None, "time", "arrival"):
            raise ModelError(
                f'A rate matrix belongs to the chain in "time" or at "arrival", not {at!r}.'
            )
        station = matrix_station(self, self._spec, *([at] if at else ["time", "arrival"]))
        ratio = (
            station.blocks.levels.ratio
            if isinstance(station, PhaseQueue)
            else station.solution.matrix
        )
        return station.final(work, None, ratio)

    @derivable
    def g_matrix(self, work: Work) -> ImmutableMatrix:
        """G: the phase at the end of a busy period, by the phase at its start."""
        station = matrix_station(self, self._spec, "departure", "time")
        return station.final(work, None, station.solution.matrix)

    @derivable
    def level_vector(self, work: Work, n: Any, *, at: str = "time") -> ImmutableMatrix:
        """The probabilities of `n` customers in the system and each phase, as a row."""
        station = matrix_station(self, self._spec, _moment(at), "any")
        return station.final(
            work, at, station.rows(at).chance(whole_number(self._spec.setting, n, "A level"))
        )

    @derivable
    def level_pgf(self, work: Work, z: Any, *, at: str = "time") -> ImmutableMatrix:
        """The generating function of the number in the system, by the phase of the arrivals."""
        station, z = (
            matrix_station(self, self._spec, "departure"),
            self._spec.setting.argument(z, "The argument"),
        )
        if (abs(z).is_number and abs(z) > 1) or (
            z.free_symbols and station.solution.form == "numeric"
        ):
            raise NoClosedFormError(
                "This generating function is known at numbers in the unit disc."
            )
        return station.final(work, _moment(at), station.rows(at).pgf(z))

    @derivable
    def block(self, work: Work, k: Any, *, at: str, boundary: bool = False) -> ImmutableMatrix:
        """A_k of the chain at "arrival" or at "departure"; with `boundary`, B_k.

        At arrivals, k services end in a gap; B_k leads from level k to 0. At departures, k arrive
        during a service; B_k leads from level 0 to k.
        """
        words = "services that end in a gap" if at == "arrival" else "arrivals during a service"
        work.add(
            step(f"Count the {words}, by the first and the last phase, and average over that time.")
        )
        return matrix_station(self, self._spec, _moment(at)).block(
            whole_number(self._spec.setting, k, "The index of a block"), boundary=boundary
        )

    @derivable
    def summary(self, work: Work) -> Summary:
        """The usual measures: a dict by their names, which displays as a table."""
        return summary_of(work, self, self._spec, self._lines()[0])

    def _lines(self) -> Sequence[Sentence]:
        spec = self._spec
        each = "" if spec.population is S.Infinity else " per idle source"
        parts = [
            _worded("arrival", "gaps", spec.arrivals) + Sentence(each),
            _worded("service", "services", spec.services),
        ]
        parts += [
            _worded("", name, {None: law})
            for name, law in (("batches", spec.batch), ("vacations", spec.vacation))
            if law
        ]
        if spec.process is not None:
            parts[0] += Sentence(f" from {spec.process._order} phases")
        line = Sentence("{} with {}", spec.name(), joined(parts, " and "))
        if conditions := spec.setting.facts.conditions:
            line += Sentence(", assuming {}", Range(And(*conditions)))
        return [line, *[Sentence(SLOTS)] * spec.slotted]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


def _worded(noun: str, plural: str, times: Mapping[Hashable, Time]) -> Sentence:
    parts = []
    for job, time in times.items():
        part = (
            Sentence(f"{plural} from " + "{}", joined(time._lines()))
            if isinstance(time, Distribution)
            else Sentence(f"{noun} rate " + "{}", time)
        )
        parts.append(part if job is None else part + Sentence(" for {}", job))
    return joined(parts)


def _moment(at: Any) -> str:
    if at not in ("time", "arrival", "departure"):
        raise ModelError(f'at is "time", "arrival" or "departure", not {at!r}.')
    return str(at)
