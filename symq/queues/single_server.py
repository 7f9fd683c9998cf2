"""Single servers that take some results from the birth-death chain and some from transforms."""

from collections.abc import Hashable
from functools import cached_property

from sympy import Expr

from symq.chains.chain import Chain
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import Part, Parts, TimeFormula
from symq.notation.display import Sentence
from symq.queues.general_service import GeneralService
from symq.queues.markovian import Insensitive, Markovian, wait_and_service
from symq.queues.station import Station


class SingleMarkovian(Markovian):
    """M/M/1, whose busy period is that of M/G/1."""

    def busy_period(self, work: Work) -> Distribution:
        return GeneralService(self.queue, self.spec).busy_period(work)

    def served_in_busy_period(self, work: Work) -> Distribution:
        return GeneralService(self.queue, self.spec).served_in_busy_period(work)

    def mean_wait(self, work: Work, job: Hashable) -> Expr:
        return GeneralService(self.queue, self.spec).mean_wait(work, job)


class OtherOrder(GeneralService):
    """M/G/1 under PS, LCFS-PR or LCFS. Only under the last does the size stay that of FCFS."""

    @cached_property
    def _sizes(self) -> Station:
        if isinstance(self.spec.services[None], Expr):
            return Markovian(self.queue, self.spec)
        kind = GeneralService if self.spec.discipline == "LCFS" else Insensitive
        return kind(self.queue, self.spec)

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        return self._sizes.size(work, job, at)

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        return self._sizes.queue_size(work, job, at)

    def chain(self, at: str) -> Chain:
        return self._sizes.chain(at)

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline == "LCFS":
            return wait_and_service(work, self)
        if self.spec.discipline == "PS":
            return super().sojourn(work, job)
        work.add(step("A customer leaves just when the busy period that it starts is over."))
        return self.busy_period(work)

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline != "LCFS":
            return super().waiting(work, job)
        busy, rate = Part("B", work.use(self.queue.busy_period)), self.rate

        def formula(s: Expr) -> Expr:
            return 1 - self.rho + rate * (1 - busy(s)) / (s + rate - rate * busy(s))

        parts = Parts([*self.parts.parts, busy], self.parts.names, self.parts.conditions)
        law = TimeFormula(self.name("W"), self.spec.setting, self.condition(work), formula, parts)
        words = (
            "An arrival that finds the server busy waits for the busy period that the rest of "
            "that service starts:"
        )
        work.add(lambda: law._definition(work, Sentence(words)))
        return law
