"""What the matrix-analytic methods for a queue share."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import ClassVar

from sympy import Expr, ImmutableMatrix, Max, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block
from symq.algebra.facts import Facts
from symq.algebra.products import index_symbol
from symq.algebra.solvents import Solution
from symq.chains.solvers.blocks import declared
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.matrix_geometric import (
    Excess,
    MatrixCount,
    Rows,
    inner_setting,
    with_solution,
)
from symq.distributions.matrix_times import ExponentialForm, MatrixTime
from symq.distributions.phase_forms import PhaseForm, phases_of
from symq.distributions.setting import Setting
from symq.distributions.sums import as_time
from symq.distributions.wrappers import MeanOnly
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean
from symq.processes.markovian import BMAP, batch_map, renewal_map
from symq.queues.spec import Spec
from symq.queues.station import Station


class MatrixStation(Station):
    """Its laws are rows of probabilities over the phases, which follow from one `solution`."""

    moment: ClassVar[str]  # when its chain is watched

    @property
    @abstractmethod
    def solution(self) -> Solution: ...

    @abstractmethod
    def rows(self, at: str) -> Rows:
        """The law of the number in the system and the phase."""

    @abstractmethod
    def totals(self, at: str) -> Rows:
        """The law of the number alone."""

    @abstractmethod
    def steps(self, work: Work, at: str | None) -> Iterator[Step]:
        """Up to the solution; with `at`, also on to the law at those moments."""

    def block(self, k: int, *, boundary: bool) -> ImmutableMatrix:
        raise NoClosedFormError('The blocks are those of the chain at "arrival" or at "departure".')

    def condition(self, work: Work) -> Boolean:
        condition = self.stable(work, self.spec.offered / self.spec.servers)
        work.abbreviations = {}  # the load does not shorten a matrix
        return condition

    @cached_property
    def stability(self) -> Boolean:
        return self.condition(Work())

    @cached_property
    def stable_facts(self) -> Facts:
        return self.facts.given(self.stability)

    @cached_property
    def setting(self) -> Setting:
        n = index_symbol(self.name("n", "m").name, S.Zero)
        return inner_setting(
            replace(self.spec.setting, variables=(n,)), self.solution, self.stability
        )

    def worked(self, work: Work, at: str | None) -> None:
        declared(work, self.solution, self.spec.setting, self.condition(work))
        work.add_once((type(self), at), partial(self.steps, work, at))

    def final(self, work: Work, at: str | None, block: Block) -> ImmutableMatrix:
        self.worked(work, at)
        return self.solution.shown(block, self.stable_facts)

    def outer(self, law: Distribution) -> Distribution:
        return with_solution(law, self.solution, self.spec.setting, self.stability)

    def count(self, name: str, rows: Rows) -> Distribution:
        return MatrixCount(self.name(name), self.setting, rows, self.solution)

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        self.worked(work, at)
        return self.outer(self.count("N", self.totals(at)))

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        self.worked(work, at)
        work.add(
            step(
                Sentence(
                    "The number waiting is {} = {}.",
                    self.name("N_q"),
                    Max(self.name("N") - self.spec.servers, 0),
                )
            )
        )
        return self.outer(self.count("N_q", Excess(self.totals(at), int(self.spec.servers))))

    def mean_by_little(self, subject: Symbol, *, waiting: bool) -> Callable[[Work], Expr]:
        """In terms of the names in the solution."""

        def mean(work: Work) -> Expr:
            self.worked(work, "time")
            rows, rate = self.totals("time"), self.throughput(Work(), None)
            count = self.count("N", rows)
            number, service = count._moment(work, S.One), self.service_law().mean()
            result = work.known[Mean(subject)] = self.solution.short(
                (rows.moment(1) * (1 / rate) - Block([[service * int(waiting)]])).scalar,
                self.stable_facts,
            )
            work.known[Mean(count._subject)] = number
            middle = Mean(count._subject) / rate - service * int(waiting)
            work.add(
                step(
                    "By Little's law,", equal(Mean(subject), middle, result), theorem="Little's law"
                )
            )
            return result

        return mean

    def time_law(self, work: Work, name: str, *, waiting: bool) -> Distribution:
        """By default only the mean."""
        return MeanOnly(
            self.name(name),
            self.setting,
            S.true,
            self.mean_by_little(self.name(name), waiting=waiting),
        )

    def _time(self, work: Work, name: str, *, waiting: bool) -> Distribution:
        declared(work, self.solution, self.spec.setting, self.condition(work))
        ordered = self.spec.discipline == "FCFS"
        return self.outer(
            (type(self).time_law if ordered else MatrixStation.time_law)(
                self, work, name, waiting=waiting
            )
        )

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        return self._time(work, "W", waiting=True)

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        return self._time(work, "T", waiting=False)

    def with_exponential_form(
        self, name: str, wait: Callable[[], ExponentialForm], *, waiting: bool
    ) -> Distribution:
        service = self.service_phases
        own = ExponentialForm(service.start, service.moves, service.exits)
        setting, subject = replace(self.setting, variables=()), self.name(name)
        return MatrixTime(
            subject,
            setting,
            wait if waiting else lambda: wait().then(own),
            self.solution,
            self.mean_by_little(subject, waiting=waiting) if self.moment == "time" else None,
        )

    @cached_property
    def service_phases(self) -> PhaseForm:
        found = service_phases(self.spec)
        assert found is not None
        return found

    def _scalar(self, work: Work, at: str, words: str, name: Expr, value: Block) -> Expr:
        self.worked(work, at)
        work.known[name] = self.solution.short(value.scalar, self.stable_facts)
        work.add(step(words, equal(name, work.known[name])))
        return self.solution.final(value.scalar, self.stable_facts)

    def delay(self, work: Work) -> Expr:
        words = "As many customers begin at once as leave a server idle, so the share that waits is"
        return self._scalar(
            work,
            "departure",
            words,
            self.name("C"),
            self.totals("departure").beyond(int(self.spec.servers) - 1),
        )

    def _per_busy_period(self, work: Work, name: str, factor: Expr, words: str) -> Distribution:
        if self.spec.servers != 1:
            raise NoClosedFormError("With phases, the busy period is derived for one server.")
        subject = self.name(name)

        def mean(inner: Work) -> Expr:
            return self._scalar(
                inner,
                "departure",
                words,
                Mean(subject),
                self.totals("departure").chance(0).inverse() * factor,
            )

        return MeanOnly(subject, self.spec.setting, self.condition(work), mean)

    def served_in_busy_period(self, work: Work) -> Distribution:
        return self._per_busy_period(
            work, "M", S.One, "One departure of each busy period leaves nobody behind, so"
        )

    def busy_period(self, work: Work) -> Distribution:
        return self._per_busy_period(
            work,
            "B",
            self.service_law().mean(),
            "One service of each busy period leaves nobody behind, so",
        )


def service_phases(spec: Spec) -> PhaseForm | None:
    form = phases_of(as_time(spec.services[None]), discrete=spec.slotted)
    return form if form and form.atom == 0 else None


def arrival_phases(spec: Spec) -> BMAP | None:
    """The arrivals as a Markovian process, if they are one."""
    arrival = spec.arrivals[None]
    if spec.process is not None:
        return spec.process
    if isinstance(arrival, Distribution):
        return None if spec.batch else renewal_map(arrival, spec.slotted)
    return batch_map(arrival, spec.batch, spec.setting.facts)
