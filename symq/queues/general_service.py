"""M/G/1, also with batches and vacations: the Pollaczek-Khinchine equations."""

from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

from sympy import Dummy, Eq, Expr, IndexedBase, S, Symbol, exp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, product
from symq.chains.chain import Chain
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import ByFormula, CountFormula, Part, Parts, TimeFormula
from symq.distributions.implicit import Implicit, ImplicitCount, ImplicitTime, Progeny
from symq.distributions.named_times import Deterministic
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Applied, Mean
from symq.queues import embedded
from symq.queues.station import Station

Formula = Callable[[Expr], Expr]


class GeneralService(Station):
    """The formulas are those of general laws, named S, X and V. The given laws go in last."""

    @cached_property
    def rate(self) -> Expr:
        return self.spec.arrival

    @cached_property
    def service(self) -> Part:
        return Part.of(self.service_law(), "S")

    @cached_property
    def batch(self) -> Part | None:
        part = self._part(self.spec.batch, "X", counts=True)
        return part and replace(part, never_zero=True)

    @cached_property
    def vacation(self) -> Part | None:
        return self._part(self.spec.vacation, "V")

    def _part(self, law: Distribution | None, role: str, *, counts: bool = False) -> Part | None:
        if law is None:
            return None
        part = Part.of(law, role, counts=counts)
        return replace(part, name=role) if part.name == self.service.name else part

    @cached_property
    def general_load(self) -> Expr:
        return self.rate * self.service.moment() * (self.batch.moment() if self.batch else 1)

    @cached_property
    def rho(self) -> Expr:
        """The load as the steps write it."""
        return next((x for x in self.spec.loads() if x.name == "rho"), self.general_load)

    @cached_property
    def parts(self) -> Parts:
        named = {self.rho: self.general_load} if self.rho != self.general_load else {}
        parts = [part for part in (self.service, self.batch, self.vacation) if part]
        return Parts(parts, named, (self.general_load < 1,))

    def condition(self, work: Work) -> Boolean:
        self.parts.declare(work)
        return self.stable(work, self.spec.offered)

    def law(self, work: Work, kind: type[ByFormula], name: str, formula: Formula) -> ByFormula:
        return kind(self.name(name), self.spec.setting, self.condition(work), formula, self.parts)

    def chain(self, at: str) -> Chain:
        return embedded.at_departures(self) if at == "departure" else super().chain(at)

    # The chain at departures.

    def arriving(self, z: Expr) -> Expr:
        """A time with the transform f brings arrivals with the pgf f(this)."""
        return self.rate - self.rate * (self.batch(z) if self.batch else z)

    def per_service(self, z: Expr) -> Expr:
        return self.service(self.arriving(z))

    def at_restart(self, z: Expr) -> Expr:
        """The pgf of those present when service resumes after the system was empty."""
        if self.vacation is None:
            return self.batch(z) if self.batch else z
        none = self.vacation(self.rate)
        return (self.vacation(self.arriving(z)) - none) / (1 - none)

    def _slope_at_one(self, pgf: Formula) -> Expr:
        z = Dummy()
        series = {part.function: part.series(1) for part in self.parts.parts}
        formula = pgf(z)
        fixed = {x: Dummy() for x in formula.atoms(AppliedUndef) if not x.has(z)}
        slope = taylor(instantiated(formula.xreplace(fixed), series), z, S.One, 2, self.facts)[1]
        return neat(slope.xreplace({name: x for x, name in fixed.items()}), self.facts)

    @cached_property
    def restart_mean(self) -> Expr:
        return self._slope_at_one(self.at_restart)

    def left_behind(self, z: Expr) -> Expr:
        """Solves the equation of `_departure_steps`, with pi_0 from its limit at 1."""
        each = self.per_service(z)
        fresh = neat((1 - self.at_restart(z)) / self.restart_mean, self.facts)
        return product([1 - self.rho, fresh, each, 1 / (each - z)])

    def _departure_steps(self, work: Work, law: ByFormula) -> Iterator[Step]:
        z, rho, plain = law._x, self.rho, self.at_restart(law._x) == law._x
        k, left, arrived = (self.name(*names) for names in (("k", "j"), ("Y", "D"), ("A", "M")))
        left, arrived = IndexedBase(left), IndexedBase(arrived)
        whole, each, restart = (Applied(IndexedBase(x), z) for x in ("Pi", arrived.label, "U"))
        work.known |= {
            whole: self.left_behind(z),
            each: self.per_service(z),
            restart: self.at_restart(z),
        }
        work.known[PI[0]] = (1 - rho) / self.restart_mean
        words = (
            "Let departure {} leave {} customers behind, and let {} arrive during that service. "
            "Then {} = {}"
        )
        sentence = Sentence(
            words, k, left[k], arrived[k], left[k + 1], left[k] - 1 + arrived[k + 1]
        )
        after_idle = arrived[k + 1] if plain else Symbol("U") - 1 + arrived[k + 1]
        sentence += Sentence(
            " if {}, and {} = {} if {}", left[k] >= 1, left[k + 1], after_idle, Eq(left[k], 0)
        )
        yield step(
            sentence
            + (
                Sentence(".")
                if plain
                else Sentence(", where {} are present when service resumes.", Symbol("U"))
            ),
            verbatim=True,
        )
        given = Mean(exp(product([-Symbol(self.service.name), self.arriving(z)])))
        work.known[given] = self.per_service(z)
        words = (
            "Given the service time, arrivals are Poisson. So those in a service have the "
            "generating function"
        )
        yield step(words, equal(each, given, self.per_service(z)), verbatim=True)
        if not plain:
            what = "the first vacation in which anyone arrives" if self.vacation else "one batch"
            yield step(
                f"Service resumes with the customers of {what}:",
                equal(restart, self.at_restart(z)),
                verbatim=True,
            )
        first = PI[0] if plain else PI[0] * restart / z
        step_on = product([(whole - PI[0]) / z + first, each])
        solved = product([PI[0], 1 - (z if plain else restart), each, 1 / (each - z)])
        words = "In the steady state both sides of the recursion have the same generating function:"
        yield step(words, equal(whole, step_on), verbatim=True)
        yield step("Solving for it gives", equal(whole, solved), verbatim=True)
        slope = Sentence("{} = {}", self.general_load, rho) if rho != self.general_load else rho
        words = (
            "Let {} tend to 1, where {} has the slope {}. L'Hopital's rule shows that {} is "
            "needed, and"
        )
        ends = S.One, product([PI[0], self.restart_mean, 1 / (1 - rho)])
        yield step(Sentence(words, z, each, slope, rho < 1), equal(*ends), verbatim=True)
        yield step(
            "This gives the Pollaczek-Khinchine equation",
            equal(whole, self.left_behind(z)),
            verbatim=True,
        )

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "arrival":
            return self.by_pasta(work, at)
        if at == "departure":
            law = self.law(work, CountFormula, "N_d" if self.batch else "N", self.left_behind)
            work.add(partial(self._departure_steps, work, law))
            return law
        left = self.sizes(work, "departure")
        if (batch := self.batch) is None:
            words = (
                "Each level is crossed as often up as down, and arrivals see time averages. So "
                "this is also the law in time."
            )
            work.add(step(words, theorem="PASTA"))
            return left
        timed = self.law(
            work,
            CountFormula,
            "N",
            lambda z: self.left_behind(z) * batch.moment() * (1 - z) / (1 - batch(z)),
        )
        words = (
            "A departure leaves what an arriving customer finds: the number in time, by PASTA, "
            "and those ahead in its batch. Taking those out leaves"
        )
        work.add(lambda: timed._definition(work, Sentence(words)))
        return timed

    def queue_size(self, work: Work, job: Hashable, at: str) -> Distribution:
        size = self.sizes(work, at)
        assert isinstance(size, ByFormula)

        def waiting(z: Expr) -> Expr:
            if at != "departure":
                return size._formula(z) / self.per_service(z)
            empty = (1 - self.rho) / self.restart_mean
            return empty + (size._formula(z) - empty) / z

        law = self.law(work, CountFormula, "N_q", waiting)
        words = (
            "One customer, if there is any, enters service:"
            if at == "departure"
            else "Without the service that is under way, and what it brings, the number waiting has"
        )
        work.add(lambda: law._definition(work, Sentence(words)))
        return law

    # Times.

    def _wait(self, s: Expr) -> Expr:
        """Without batches: the number left behind at ``z = 1 - s/rate``, less one service."""
        work = self.batch(self.service(s)) if self.batch else self.service(s)
        factors = [1 - self.rho, s, 1 / (s - self.rate + self.rate * work)]
        if self.vacation:
            factors.append((1 - self.vacation(s)) / (s * self.vacation.moment()))
        if self.batch:
            factors.append((1 - work) / (self.batch.moment() * (1 - self.service(s))))
        return product(factors)

    def _sojourn_steps(self, work: Work, law: ByFormula) -> Iterator[Step]:
        s, z = law._x, Symbol(self.name("z", "w").name, positive=True)
        stay = Applied(IndexedBase(Symbol(f"{self.name('T')}*")), s)
        work.known[stay] = self._wait(s) * self.service(s)
        if self.batch:
            words = (
                "A whole batch is served like one customer of a queue without batches. A customer "
                "also waits for those ahead of it in its batch, so its sojourn time has"
            )
            yield step(words, equal(stay, work.known[stay]), verbatim=True)
            return
        whole, during = Applied(IndexedBase("Pi"), z), Applied(stay.base, self.arriving(z))
        work.known |= {
            whole: self.left_behind(z),
            during: work.known[stay].xreplace({s: self.arriving(z)}),
        }
        words = (
            "Served in order, a customer leaves behind just those who arrived during its sojourn "
            "time {}:"
        )
        yield step(Sentence(words, self.name("T")), equal(whole, during), verbatim=True)
        yield step(
            Sentence("Putting {} = {} gives", s, self.arriving(z)),
            equal(stay, work.known[stay]),
            verbatim=True,
        )

    def sojourn(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline not in _IN_ORDER:
            return super().sojourn(work, job)
        self.sizes(work, "departure")
        law = self.law(work, TimeFormula, "T", lambda s: self._wait(s) * self.service(s))
        work.add(partial(self._sojourn_steps, work, law))
        return law

    def waiting(self, work: Work, job: Hashable) -> Distribution:
        if self.spec.discipline not in _IN_ORDER:
            return super().waiting(work, job)
        work.use(self.queue.sojourn_time)
        law = self.law(work, TimeFormula, "W", self._wait)
        words = "The sojourn time is the wait {} and an independent service, so"
        work.add(lambda: law._definition(work, Sentence(words, law._subject)))
        return law

    def mean_wait(self, work: Work, job: Hashable) -> Expr:
        if self.batch or self.spec.discipline in ("PS", "LCFS-PR"):
            return super().mean_wait(work, job)
        facts, rho, service = self.facts.given(self.condition(work)), self.rho, self.service
        wait, queued, rest = (Mean(self.name(x)) for x in ("W", "N_q", "R"))
        residual = self.rate * service.moment(2) / 2
        words = (
            "It finds the server busy with probability {}, and a service under way has {} left "
            "on average"
        )
        sentence = Sentence(words, rho, service.moment(2) / (2 * service.moment()))
        if away := self.vacation:
            residual += product([1 - rho, away.moment(2) / (2 * away.moment())])
            sentence += Sentence(". Otherwise it finds a vacation under way")
        general = product([residual, 1 / (1 - rho)])
        result = self.parts.put_in(general, facts)
        work.known |= {wait: general, queued: self.rate * general, rest: residual}
        first = Sentence(
            "An arrival waits for the rest {} of what the server is doing, and for all who "
            "are waiting. By PASTA,",
            self.name("R"),
        )
        steps = [
            step(
                first, equal(wait, rest + queued * service.moment()), theorem="PASTA", verbatim=True
            ),
            step("By Little's law,", equal(queued, self.rate * wait), theorem="Little's law"),
            step(sentence + Sentence(":"), equal(rest, residual), verbatim=True),
            step(
                "Solving gives the Pollaczek-Khinchine formula", equal(wait, general), verbatim=True
            ),
        ]
        shown = steps if result.is_finite is not False else []
        work.add(lambda: [*shown, *self.parts.putting_in(general, wait, result)])
        return result

    def delay(self, work: Work) -> Expr:
        if self.vacation is None:
            return neat(1 - work.use(self.sizes(work, "departure").pmf, 0), self.facts)
        work.require(self.condition(work))
        work.add(step("Every arrival finds the server at work or away."))
        return S.One

    # Busy periods.

    def busy_period(self, work: Work) -> Distribution:
        self._refuse_vacations()

        def equation(s: Expr, y: Expr) -> Expr:
            each = self.service(s + self.rate - self.rate * y)
            return self.batch(each) if self.batch else each

        fixed = isinstance(self.service.law, Deterministic) and self.batch is None
        law = (_InServices if fixed else ImplicitTime)(
            self.name("B"), self.spec.setting, self.condition(work), equation, self.parts
        )
        vars(law)["served"] = self.queue.served_in_busy_period
        name = law._transform_name(law._x)
        words = (
            "Every arrival during the first service starts a busy period of its own. So the "
            "transform is the least solution of {} = {}."
        )
        work.add(step(Sentence(words, name, equation(law._x, name)), verbatim=True))
        return law

    def served_in_busy_period(self, work: Work) -> Distribution:
        self._refuse_vacations()
        setting, condition, subject = self.spec.setting, self.condition(work), self.name("M")
        if (batch := self.batch) is None:
            law: Implicit = Progeny(subject, setting, condition, self.per_service, self.parts)
        else:
            law = ImplicitCount(
                subject,
                setting,
                condition,
                lambda z, y: batch(z * self.service(self.rate - self.rate * y)),
                self.parts,
            )
        name = law._transform_name(law._x)
        words = (
            "Every arrival during the first service brings a busy period of its own, so {} = {}."
        )
        work.add(step(Sentence(words, name, law._equation(law._x, name)), verbatim=True))
        return law

    def _refuse_vacations(self) -> None:
        if self.vacation:
            raise NoClosedFormError(
                "With vacations the server is never idle, so no busy period starts."
            )


class _InServices(ImplicitTime):
    """With constant services, a busy period is that constant times its number of customers."""

    served: Callable[[], Distribution]

    def _in_services(self, t: Expr) -> Expr:
        return t / self._parts.parts[0].law.mean()

    def _up_to(self, work: Work, t: Expr) -> Expr:
        return work.use(work.use(self.served).cdf, self._in_services(t))

    def _density(self, work: Work, t: Expr) -> Expr:
        return S.Zero

    def _pmf(self, work: Work, k: Any) -> Expr:
        point = self._setting.argument(k, "The argument of pmf")
        return work.use(work.use(self.served).pmf, self._in_services(point))


_IN_ORDER = ("FCFS", "priority", "preemptive priority")
