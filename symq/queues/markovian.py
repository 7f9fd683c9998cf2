"""Poisson arrivals and exponential services: the number in the system is a birth-death chain."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import cached_property

from sympy import And, Expr, IndexedBase, Max, Min, S, Symbol

from symq.algebra.products import index_symbol
from symq.algebra.tidy import product, quotient
from symq.chains.chain import CTMC, Chain
from symq.chains.line import line_of
from symq.chains.solvers import birth_death
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw
from symq.distributions.formulas import Part, Parts, TimeFormula
from symq.distributions.implicit import ImplicitTime
from symq.distributions.named_times import Deterministic
from symq.distributions.sums import TimeSum
from symq.distributions.wrappers import MeanOnly
from symq.errors import ModelError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import PI, Mean
from symq.queues import embedded
from symq.queues.stages import Stages
from symq.queues.station import Station


class Markovian(Station):
    @cached_property
    def n(self) -> Symbol:
        return index_symbol(self.spec.setting.unused("n", "m", "j").name, S.Zero)

    @property
    def busy(self) -> Expr:
        """The number of busy servers."""
        return self.n if self.spec.servers is S.Infinity else Min(self.n, self.spec.servers)

    def birth_death(self, absent: int = 0, room: Expr | None = None) -> CTMC:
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

    def chain(self, at: str) -> Chain:
        if at == "time":
            return self.birth_death()
        return embedded.at_arrivals(self) if at == "arrival" else embedded.at_departures(self)

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "time":
            return self._solved(work, self.birth_death(), PI, "N")
        if not self.arrivals_see_time_averages or (at == "departure" and self.can_block):
            return self.size_seen(work, at)
        return self.by_pasta(work, at)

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
        return self._solved(
            work, self.birth_death(1, room), names, "N_a" if at == "arrival" else "N_d"
        )

    def _in_stages(self, work: Work, name: str, skipped: Expr, count: str) -> Distribution:
        spec, subject = self.spec, self.name(name)
        found = self.sizes(work, "departure" if self.can_block else "arrival")
        most = spec.room - 1
        rate = spec.servers * spec.service
        words = "For an admitted arrival that finds {}, there are {} stages in {}, each of rate {}."
        work.add(
            step(
                Sentence(
                    words,
                    self.n,
                    Max(self.n - skipped, 0) if skipped != -1 else self.n + 1,
                    subject,
                    rate,
                )
            )
        )
        mean = self.little(subject, lambda inner: inner.use(getattr(self.queue, count)))
        return Stages(subject, found, skipped, most, rate, mean)

    @property
    def never_waits(self) -> bool:
        spec = self.spec
        return spec.servers is S.Infinity or self.facts.is_nonnegative(spec.servers - spec.room)

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        if self.never_waits:
            work.add(step("Every admitted arrival finds a free server."))
            return Deterministic(0)
        if self.spec.discipline != "FCFS":
            return super().waiting(work, job)
        return self._in_stages(work, "W", self.spec.servers - 1, "queue_size")

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        if self.never_waits:
            work.add(step("Every admitted arrival finds a free server, and stays for its service."))
            return self.service_law()
        if self.spec.discipline != "FCFS":
            return super().sojourn(work, job)
        if self.spec.servers == 1:
            return self._in_stages(work, "T", S.NegativeOne, "system_size")
        return wait_and_service(work, self, self.little(self.name("T"), self.sizes))

    def busy_period(self, work: Work) -> Distribution:
        """From an arrival to an empty system until it is empty again."""
        spec, subject = self.spec, self.name("B")
        if spec.room == 0:
            raise ModelError("With capacity 0 the system is never busy.")
        if spec.room.is_Integer:
            return work.use(self.birth_death().hitting_time, 0, start=1)
        if spec.room is S.Infinity and spec.servers.is_Integer:
            return self._busy_with_unlimited_room(work, subject)
        return self.mean_busy_period(work, subject)

    def mean_busy_period(self, work: Work, subject: Symbol) -> Distribution:
        size = self.sizes(work)
        first = self.birth_death().rate(0, 1)

        def mean(inner: Work) -> Expr:
            empty = inner.use(size.pmf, 0)
            result = inner.known[Mean(subject)] = quotient(
                quotient(S.One, empty, size._setting.facts) - 1, first, size._setting.facts
            )
            words = (
                "Idle and busy periods alternate, and the idle ones take the share {} of the time:"
            )
            sides = Mean(subject), (1 - PI[0]) / (first * PI[0]), result
            inner.add(
                step(Sentence(words, PI[0]), equal(*sides), theorem="the renewal-reward theorem")
            )
            return result

        return MeanOnly(subject, size._setting, size.condition, mean)

    def _busy_with_unlimited_room(self, work: Work, subject: Symbol) -> Distribution:
        spec, rate = self.spec, self.spec.arrival
        condition = self.stable(work, spec.offered / spec.servers)
        full = spec.servers * spec.service
        top = ImplicitTime(
            self.name("D"),
            spec.setting,
            condition,
            lambda s, y: full / (full + s + rate - rate * y),
            Parts(()),
        )
        descent = Part("D", top)

        def formula(s: Expr) -> Expr:
            value = descent(s)
            for busy in range(spec.servers - 1, 0, -1):
                value = busy * spec.service / (busy * spec.service + s + rate - rate * value)
            return value

        law = TimeFormula(subject, spec.setting, condition, formula, Parts([descent]))
        words = (
            "Let {} be the time to go down one level while all servers are busy. First-step "
            "analysis, "
            "from there down to one customer, gives"
        )
        work.add(lambda: law._definition(work, Sentence(words, top._subject)))
        return law

    def blocking(self, work: Work) -> Expr:
        if not self.can_block:
            return super().blocking(work)
        found = self.sizes(work, "arrival")
        work.add(step(Sentence("An arrival is lost if it finds {} customers.", self.spec.room)))
        return work.use(found.pmf, self.spec.room)

    def utilization(self, work: Work) -> Expr:
        if self.spec.service != 0 or self.spec.servers is S.Infinity:
            return super().utilization(work)
        return work.use(self.sizes(work).expectation, self.busy / self.spec.servers)

    def throughput(self, work: Work, job: Hashable) -> Expr:
        size = self.sizes(work)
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


def wait_and_service(
    work: Work,
    station: Station,
    mean: Callable[[Work], Expr] | None = None,
    wait: Distribution | None = None,
) -> Distribution:
    """The sojourn time, where a customer's own service does not affect its wait."""
    wait = wait or work.use(station.queue.waiting_time)
    first, then = Part("W", wait), Part.of(station.service_law(), "S")
    law = TimeSum(
        station.name("T"),
        wait._setting,
        wait.condition,
        lambda s: first(s) * then(s),
        Parts([first, then]),
        mean,
    )
    sentence = Sentence("The sojourn time is the wait and an independent service:")
    work.add(lambda: law._definition(work, sentence))
    return law


class Insensitive(Markovian):
    """Queues whose size depends on the service law only through its mean."""

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "time" and isinstance(self.spec.services[None], Distribution):
            words = (
                "No customer's service waits for another's to end, so the law of the size depends "
                "only on the mean service time. It is that for exponential services of the rate {}."
            )
            work.add(step(Sentence(words, self.spec.service), theorem="insensitivity"))
        return super().size(work, job, at)

    def chain(self, at: str) -> Chain:
        return Station.chain(self, at)

    def busy_period(self, work: Work) -> Distribution:
        return self.mean_busy_period(work, self.name("B"))
