"""Closed networks of one class whose population is a symbol."""

from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

from sympy import Add, Dummy, Expr, Piecewise, S, Sum, factorial

from symq.algebra.cases import cases, decided, piecewise, resolved
from symq.algebra.inversion import Rational
from symq.algebra.products import fresh_index
from symq.algebra.ranges import kept_as_sums, unbranched
from symq.algebra.ring import cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, quotient
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Alias, Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw, Profile
from symq.errors import NoClosedFormError
from symq.networks.closed import Closed
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Mean


class AnyPopulation(Closed):
    """The constant is a coefficient of the product of the stations' generating functions."""

    @property
    def jobs(self) -> Expr:
        if len(self.layout.circuits) > 1:
            raise NoClosedFormError("With several classes, the populations must be numbers.")
        return self.layout.closed[0].population

    def _load(self, name: Hashable) -> Expr:
        return self.layout.load(self.layout.closed, name)

    @cached_property
    def _unit(self) -> Expr:
        """A factor of all loads, which leaves numbers. Its powers cancel from every measure."""
        first, *others = (x for x in map(self._load, self.layout.nodes) if x != 0)
        return first if all(cancelled(x / first).is_number for x in others) else S.One

    def _scaled(self, name: Hashable) -> Expr:
        return self._load(name) if self._unit == 1 else cancelled(self._load(name) / self._unit)

    def _constant(self, names: Sequence[Hashable], jobs: Expr) -> Expr:
        """That of some stations, with the scaled loads."""
        layout, w = self.layout, Dummy(positive=True)
        facts, nodes = layout.facts, [layout.nodes[name] for name in names if self._load(name) != 0]
        fractions = [x for x in nodes if not x.has_own_speed and x.servers.is_Integer]
        whole = 1 / w
        for node in fractions:
            x, c = self._scaled(node.name) / w, node.servers
            whole *= Add(
                *(x**k / factorial(k) for k in range(c)), x**c / (factorial(c) * (1 - x / c))
            )
        rational = Rational.of(whole, w, facts)
        assert rational is not None
        thinking = Add(*(self._scaled(x.name) for x in nodes if x.is_delay))
        factors = [
            x.factor(self._scaled(x.name), self.n, facts)
            for x in nodes
            if x not in fractions and not x.is_delay
        ]
        factors += [thinking**self.n / factorial(self.n)] * (thinking != 0)
        value = rational.sequence(self.n) if fractions or not factors else factors.pop()
        for factor in factors:
            value = self._convolved(value, factor, jobs)
        found = decided(instantiated(value, {self.n: jobs}), facts)
        return neat(found, facts) if self._unit != 1 else found

    def _convolved(self, first: Expr, second: Expr, jobs: Expr) -> Expr:
        n = self.n
        k = fresh_index(S.Zero, first, second, jobs, n, names="jkil")
        term = instantiated(first, {n: k}) * instantiated(second, {n: n - k})
        facts = self.layout.facts.ranging(n, S.Zero)
        return piecewise(
            cases(lambda f: kept_as_sums(unbranched(term, k, S.Zero, n, f), k, f), facts)
        )

    def constant(self) -> Expr:
        return self._unit**self.jobs * self._constant(list(self.layout.nodes), self.jobs)

    def _flow(self, circuit: int) -> Expr:
        value = quotient(
            self._constant(list(self.layout.nodes), self.jobs - 1),
            self._unit * self._constant(list(self.layout.nodes), self.jobs),
            self.layout.facts,
        )
        return self._if_any(value)

    def _if_any(self, value: Expr) -> Expr:
        """A formula that sets one job apart needs one."""
        return decided(Piecewise((value, self.jobs >= 1), (0, True)), self.layout.facts)

    def size(self, work: Work, station: Hashable, job: Hashable, at: str) -> Distribution:
        layout, n, jobs = self.layout, self.n, self.jobs
        if station is None or at == "arrival":
            return super().size(work, station, job, at)
        if layout.load(layout.closed, station, job) != self._load(station):
            raise NoClosedFormError("With class switching, the population must be a number.")
        self.normalized(work)
        node, load = layout.nodes[station], self._scaled(station)
        total = self._constant(list(layout.nodes), jobs)
        others = self._constant([name for name in layout.nodes if name != station], jobs - n)
        weight = node.factor(load, n, layout.facts) * others
        profiles = cases(
            lambda f: Profile(
                tuple(unbranched(weight, n, S.Zero, jobs, f)), None, resolved(total, f)
            ),
            layout.facts,
        )
        setting = replace(layout.setting, variables=(n,))
        law = _Marginal(self.name("N"), setting, S.true, (S.Zero, jobs), profiles, PI)
        if node.is_single or node.is_delay:
            # One job is set apart. A single server then counts twice among the others.
            fewer = self._constant([*layout.nodes, *[station] * node.is_single], jobs - 1)
            law.known_mean = self._if_any(quotient(load * fewer, total, layout.facts))
        work.known[PI] = law._at
        words = (
            "Summing over the other stations leaves the factor of {}, times the constant of the "
            "network without it:"
        )
        work.add(lambda: step(Sentence(words, station), law._statement()))
        return law


class _Marginal(CountLaw):
    known_mean: Expr | None = None

    def _aliases(self) -> list[Alias]:
        return []

    def _moment(self, work: Work, order: Expr) -> Expr:
        if order != 1 or self.known_mean is None:
            return super()._moment(work, order)
        name = Mean(self._subject)
        work.known[name] = self.known_mean
        work.add(
            step(
                "With the factor n, that sum is again a normalizing constant:",
                equal(name, Sum(self._n * PI[self._n], (self._n, *self._span)), self.known_mean),
            )
        )
        return self.known_mean
