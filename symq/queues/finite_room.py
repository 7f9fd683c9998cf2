"""M/G/1/K, through its chain at departures."""

from collections.abc import Hashable, Iterator
from dataclasses import replace
from functools import partial

from sympy import Add, Expr, IndexedBase, S, true
from sympy.logic.boolalg import Boolean

from symq.algebra.products import index_symbol
from symq.algebra.ring import cancelled
from symq.algebra.tidy import neat, product, tidy
from symq.chains.chain import Chain
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.states import States
from symq.distributions.sums import arrivals_during
from symq.distributions.weights import Shares
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence
from symq.notation.quantities import PI, entry
from symq.queues import embedded
from symq.queues.station import Station

_LARGEST_CAPACITY = 50


class FiniteRoom(Station):
    def condition(self, work: Work) -> Boolean:
        return true

    def chain(self, at: str) -> Chain:
        return embedded.at_departures(self) if at == "departure" else super().chain(at)

    def _law(self, work: Work, names: IndexedBase, weights: list[Expr], total: Expr) -> FiniteLaw:
        setting = replace(
            self.spec.setting, variables=(index_symbol(self.name("n", "m").name, S.Zero),)
        )
        states = States(tuple(range(len(weights))), setting)
        law = FiniteLaw(self.name("N"), states, Shares(weights, total), partial(entry, names))
        work.assume(self.facts)
        work.abbreviations = self.spec.abbreviations()
        work.known[names] = law._named
        return law

    def size(self, work: Work, job: Hashable, at: str) -> Distribution:
        if at == "arrival":
            return self.by_pasta(work, at)
        if at == "departure":
            return self._at_departures(work)
        left, load = self.sizes(work, "departure"), self.spec.offered
        assert isinstance(left, FiniteLaw) and isinstance(left._weights, Shares)
        shares = left._weights
        total = neat(1 + load * shares.total, self.facts)
        law = self._law(work, PI, [*shares.weights, neat(total - shares.total, self.facts)], total)
        d, last = IndexedBase(self.name("d", "r")), self.spec.room
        words = (
            "Admitted arrivals find what departures leave, and by PASTA arrivals see time "
            "averages. "
            "The server's share of time fixes the constant:"
        )
        below = [x for i in range(min(last, 4)) for x in equal(PI[i], d[i] / (d[0] + load))]
        work.add(step(words, [*below, *equal(PI[last], 1 - 1 / (d[0] + load))], theorem="PASTA"))
        return law

    def _at_departures(self, work: Work) -> FiniteLaw:
        if not (room := self.spec.room).is_Integer:
            raise NoClosedFormError("With general services, the capacity must be a number.")
        if room > _LARGEST_CAPACITY:
            raise TooLargeError(
                f"With general services the limit of the capacity is {_LARGEST_CAPACITY}."
            )
        d, a = IndexedBase(self.name("d", "r")), IndexedBase(self.name("a", "b"))
        arrivals = arrivals_during(self.service_law(), self.spec.arrival)
        chances = [arrivals[k] for k in range(room - 1)]
        tails = [1 - Add(*chances[: k + 1]) for k in range(room - 1)]
        weights = [S.One]
        for j in range(1, room):
            upward = tails[j - 1] + Add(*(weights[i] * tails[j - i] for i in range(1, j)))
            weights.append(cancelled(upward / chances[0]))
        weights = [tidy(weight, self.facts) for weight in weights]
        law = self._law(work, d, weights, tidy(Add(*weights), self.facts))
        work.known[a] = chances.__getitem__

        def cuts() -> Iterator[Equation]:
            for j in range(1, room):
                beyond = [1 - Add(*(a[i] for i in range(k + 1))) for k in range(j)]
                upward = [
                    product([d[0], beyond[j - 1]]),
                    *(product([d[i], beyond[j - i]]) for i in range(1, j)),
                ]
                yield from equal(a[0] * d[j], Add(*upward))

        k = self.name("k", "j")
        first = Sentence("Let {} be the probability of {} arrivals in a service:", a[k], k)
        words = (
            "Let {} be the share of departures that leave {}. The chain at departures falls by "
            "at most one, so its cuts give"
        )
        work.add(
            lambda: step(
                first,
                (x for i, c in enumerate(chances) for x in equal(a[i], c)),
                out_of=len(chances),
            )
        )
        work.add(lambda: step(Sentence(words, d[k], k), cuts(), out_of=len(chances)))
        work.add(
            lambda: step(
                "Solving these in turn and normalizing gives",
                (x for i in range(room) for x in equal(d[i], law._entry(i))),
                out_of=int(room),
            )
        )
        return law

    def blocking(self, work: Work) -> Expr:
        name, result = self.name("B"), work.use(self.sizes(work, "arrival").pmf, self.spec.room)
        work.known[name] = result
        work.add(
            step(
                "An arrival is lost if the system is full:", equal(name, PI[self.spec.room], result)
            )
        )
        return result

    def throughput(self, work: Work, job: Hashable) -> Expr:
        return neat(self.spec.arrival * (1 - work.use(self.queue.blocking_probability)), self.facts)
