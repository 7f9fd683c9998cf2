"""Poisson arrivals and exponential services: the number in the system is a birth-death chain."""

from dataclasses import dataclass, replace
from functools import cached_property

from sympy import And, Expr, IndexedBase, Max, Min, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.products import index_symbol
from symq.algebra.tidy import product, quotient
from symq.chains.chain import CTMC
from symq.chains.line import line_of
from symq.chains.solvers import birth_death
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw, Image
from symq.errors import ModelError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI, Mean
from symq.queues.spec import Spec


@dataclass(frozen=True)
class Markovian:
    spec: Spec

    @cached_property
    def n(self) -> Symbol:
        return index_symbol(self.spec.setting.unused("n", "m", "j").name, S.Zero)

    @property
    def busy(self) -> Expr:
        """The number of busy servers."""
        return self.n if self.spec.servers is S.Infinity else Min(self.n, self.spec.servers)

    def chain(self, absent: int = 0, room: Expr | None = None) -> CTMC:
        """The chain of the number in the system, with `absent` sources taken away."""
        spec, n = self.spec, self.n
        birth = spec.arrival
        if spec.population is not S.Infinity:
            birth = product([spec.population - absent - n, birth])
        busy = S.One if spec.servers == 1 else Min(n, spec.servers)
        room = spec.room if room is None else room
        if spec.setting.facts.is_nonnegative(spec.servers - room):
            busy = n
        assumed = And(*spec.setting.facts.conditions)
        return CTMC.birth_death(birth, busy * spec.service, n, room, assuming=assumed)

    def _solved(self, work: Work, chain: CTMC, names: IndexedBase, subject: str) -> CountLaw:
        spec, model = self.spec, chain._model
        line = line_of(model)
        assert line is not None
        facts = model.facts.joined(spec.setting.facts)
        setting = replace(model.setting, parameters=spec.setting.parameters, facts=facts)
        try:
            law = birth_death.stationary_law(
                work, line, setting, names, setting.unused(subject, "X")
            )
        except UnstableError:
            most = spec.servers * spec.service if spec.service != 0 else S.Zero
            raise UnstableError(
                f"The queue is unstable: the arrival rate, {text(spec.arrival)}, is not below the "
                f"rate at which the servers can work, {text(most)}.",
                S.false,
            ) from None
        work.abbreviations, work.synonyms = spec.abbreviations(), spec.loads()
        return law

    def size_in_time(self, work: Work) -> CountLaw:
        return self._solved(work, self.chain(), PI, "N")

    @property
    def arrivals_see_time_averages(self) -> bool:
        return self.spec.population is S.Infinity

    def size_seen(self, work: Work, at: str) -> CountLaw:
        """What arrivals find, or departures leave, where that is not the law in time.

        Its weights are the flows up from each state, which balance the cuts of a smaller queue.
        """
        spec = self.spec
        names = IndexedBase(spec.setting.unused(*("p", "r") if at == "arrival" else ("d", "r")))
        room = spec.room - int(at == "departure" or spec.room == spec.population)
        if room == -1:
            raise ModelError("With capacity 0 nobody is admitted, and so nobody departs.")
        sentence = Sentence("Let {} be the share of arrivals that find {}.", names[self.n], self.n)
        if at == "departure":
            sentence = Sentence(
                "Let {} be the share of departures that leave {} behind. Each level is crossed as "
                "often up as down, so that is the share of admitted arrivals that find {}.",
                *(names[self.n], self.n, self.n),
            )
        work.add(step(sentence))
        same = Sentence("It is the stationary law of the queue with room for {}", room)
        if self.arrivals_see_time_averages:
            work.add(step(same + Sentence(", by PASTA."), theorem="PASTA"))
        else:
            fewer = Sentence(" and {} sources, by the arrival theorem.", spec.population - 1)
            work.add(step(same + fewer, theorem="the arrival theorem"))
        return self._solved(work, self.chain(1, room), names, "N_a" if at == "arrival" else "N_d")

    def waiting(self, work: Work, size: CountLaw) -> Distribution:
        """The number that wait, from the number in the system."""
        subject = self.spec.setting.unused("N_q", "Q")
        work.add(
            step(Sentence("The number waiting is {} = {}.", subject, self._excess(size._subject)))
        )
        return Image(subject, size, self._excess)

    def _excess(self, n: Expr) -> Expr:
        return S.Zero if self.spec.servers is S.Infinity else Max(n - self.spec.servers, 0)

    @property
    def can_block(self) -> bool:
        return self.spec.room is not S.Infinity and self.spec.room != self.spec.population

    def delayed(self) -> Boolean:
        """The states in which an arrival is admitted but has to wait."""
        if self.spec.servers is S.Infinity:
            return S.false
        return And(self.n >= self.spec.servers, self.n < self.spec.room if self.can_block else True)

    def throughput(self, work: Work, size: CountLaw) -> Expr:
        spec, facts = self.spec, size._setting.facts
        name = spec.setting.unused("lambda_e", "X")
        if spec.population is not S.Infinity:
            busy = work.use(size.expectation, self.busy)
            sentence = "Customers leave, and so enter, at the rate"
            formula = spec.service * Mean(Min(size._subject, spec.servers))
            result = quotient(spec.service * busy, S.One, facts)
        elif self.can_block:
            full = work.use(size.pmf, spec.room)
            sentence = "Arrivals are admitted unless the system is full, so at the rate"
            formula = product([spec.arrival, 1 - PI[spec.room]])
            result = quotient(spec.arrival * (1 - full), S.One, facts)
        else:
            return spec.arrival
        work.known[name] = result
        work.add(step(sentence, equal(name, formula, result)))
        return result
