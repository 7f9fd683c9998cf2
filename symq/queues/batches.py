"""M/M/c with batches, by the generating function of its chain."""

from collections.abc import Hashable

from sympy import And, Expr, Min, S
from sympy.logic.boolalg import Boolean

from symq.algebra.products import index_symbol
from symq.algebra.tidy import tidy
from symq.chains.chain import CTMC, Chain
from symq.chains.rules import Rule
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.phase_forms import listed_chances
from symq.errors import NoClosedFormError
from symq.queues.station import Station


class BatchesToServers(Station):
    def chain(self, at: str) -> Chain:
        if at != "time":
            return super().chain(at)
        spec, n = self.spec, index_symbol(self.name("n", "m").name, S.Zero)
        assert spec.batch is not None
        k, service = (
            index_symbol(self.name("k", "j").name, S.Zero),
            Rule({n: n - 1}, Min(n, spec.servers) * spec.service),
        )
        if chances := listed_chances(spec.batch):
            arrivals = [Rule({n: n + size}, spec.arrival * x) for size, x in enumerate(chances, 1)]
        else:
            arrivals = [Rule({n: n + k}, spec.arrival * spec.batch.pmf(k), over=(k, 1, S.Infinity))]
        return CTMC.from_rules(
            {n: (0, S.Infinity)}, [*arrivals, service], assuming=And(*self.facts.conditions)
        )

    def condition(self, work: Work) -> Boolean:
        return self.stable(work, self.spec.offered / self.spec.servers)

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "arrival":
            return self.by_pasta(work, at)
        if at == "departure":
            raise NoClosedFormError(
                "With batches and several servers, the size is derived in time and at arrivals."
            )
        self.condition(Work())
        return work.use(self.chain("time").stationary_distribution)

    def delay(self, work: Work) -> Expr:
        """A departure that leaves c or more lets in one who has waited."""
        c, n = self.spec.servers, self.chain("time").variables[0]
        crowded = work.use(self.sizes(work).probability, n > c)
        work.add(
            step(
                "Those who waited start their service at the departures from more than all "
                "servers hold."
            )
        )
        return tidy(c * self.spec.service * crowded / self.throughput(work, None), self.facts)
