"""Closed and mixed networks with populations in numbers."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from itertools import product as all_pairs
from math import comb
from operator import add, le
from typing import Any

from sympy import Add, And, Eq, Expr, Function, Mul, S

from symq.algebra.facts import Facts, between
from symq.algebra.lattice import Lattice
from symq.algebra.ring import cancelled
from symq.algebra.tidy import neat, product
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.formulas import CountFormula, Part, Parts
from symq.distributions.joint import Weighted
from symq.distributions.named_counts import Discrete
from symq.distributions.named_times import Exponential
from symq.distributions.states import States
from symq.distributions.sums import TimeSum
from symq.distributions.weights import Weights
from symq.distributions.wrappers import MeanOnly
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.networks.analysis import Analysis
from symq.networks.convolution import Convolution, Convolved
from symq.networks.layout import Circuit
from symq.notation.display import Sentence, joined
from symq.notation.quantities import PI, Mean, entry
from symq.queues.stages import Stages

_MOST_JOINT = 3000


class Closed(Analysis):
    @cached_property
    def engine(self) -> Convolution:
        return Convolution(self.layout, tuple(int(x.population) for x in self.layout.closed))

    def constant_name(self, fewer: int | None = None) -> Expr:
        numbers = (x.population - int(c == fewer) for c, x in enumerate(self.layout.closed))
        return Function(self.name("G", "C").name)(*numbers)

    def constant(self) -> Expr:
        return self.engine.ratio(self.engine.without(None)[-1], self.engine.element(S.One))

    def _flow(self, circuit: int) -> Expr:
        return self.engine.flow(circuit)

    def _theorem(self, work: Work) -> None:
        layout = self.layout
        self.traffic(work)
        self.condition(work)

        def shown() -> Step:
            loads = (
                Sentence("{} at {}", joined(layout.load([x], name) for x in layout.closed), name)
                for name in layout.nodes
            )
            words = (
                "The law is a product of one factor for each station, over the sum {} of all such "
                "products. The loads, visits times mean service, are {}."
            )
            theorem = "the BCMP theorem" if layout.has_classes else "the Gordon-Newell theorem"
            return step(
                Sentence(words, self.constant_name(), joined(loads, "; ", 8)), theorem=theorem
            )

        work.add_once("theorem", shown)

    def normalized(self, work: Work) -> Expr:
        self._theorem(work)
        name, value = self.constant_name(), self.constant()
        work.add_once(
            "constant",
            step(
                Sentence("Convolving the factors, station by station, gives {} = {}.", name, value)
            ),
        )
        return value

    def flow(self, work: Work, circuit: Circuit) -> Expr:
        self._theorem(work)
        if circuit.is_open:
            return S.One
        c = self.layout.closed.index(circuit)
        value = self._flow(c)
        words = "By convolution, a place with one visit has the throughput {} = {}."
        work.add_once(
            ("flow", c),
            lambda: step(Sentence(words, self.constant_name(c) / self.constant_name(), value)),
        )
        return value

    def joint(self, work: Work) -> Distribution:
        layout, variables = self.layout, self.setting.variables
        if layout.open:
            raise NoClosedFormError(
                "Of a mixed network, each station's law is derived: system_size(station)."
            )
        jobs = Add(*(x.population for x in layout.closed))
        region = And(
            *(between(S.Zero, x, S.Infinity) for x in variables), Eq(Add(*variables), jobs)
        )
        if len(layout.closed) > 1:
            return self._joint_of_classes(work, Lattice(region, variables))
        self._theorem(work)
        each = zip(layout.nodes.items(), variables, strict=True)
        weight = product(
            node.factor(layout.load(layout.closed, name), x, layout.facts)
            for (name, node), x in each
        )
        names = list(layout.nodes)
        law = Weighted(
            self.setting,
            S.true,
            weight,
            region,
            self.constant(),
            lambda inner, k: inner.use(self.network.system_size, names[k]),
        )
        law._concluded(work, "That is")
        work.add(self.partial_balance)
        return law

    def _joint_of_classes(self, work: Work, lattice: Lattice) -> Distribution:
        engine, states = self.engine, tuple(islice(lattice, _MOST_JOINT + 1))
        if len(states) > _MOST_JOINT:
            raise TooLargeError(
                f"With classes the joint law is listed for up to {_MOST_JOINT:,} states, the limit."
            )
        self._theorem(work)
        # Station by station, the weight of each start of a state with each population in it.
        found: dict[tuple[tuple[int, ...], tuple[int, ...]], Any] = {
            ((), engine.points[0]): engine.unit[0]
        }
        for name in self.layout.nodes:
            own = list(zip(engine.points, engine.of([name]), strict=True))
            following: dict[tuple[tuple[int, ...], tuple[int, ...]], Any] = {}
            for ((start, used), weight), (point, factor) in all_pairs(found.items(), own):
                both = tuple(map(add, used, point))
                if factor != 0 and all(map(le, both, engine.population)):
                    key = (*start, sum(point)), both
                    following[key] = following.get(key, engine.zero) + weight * factor
            found = following
        weights = [found.get((state, engine.population), engine.zero) for state in states]
        law = FiniteLaw(
            self.name("X"),
            States(states, self.setting),
            Convolved(engine, weights),
            partial(entry, PI),
        )
        work.known[PI] = law._named
        return law

    def size(self, work: Work, station: Hashable, job: Hashable, at: str) -> Distribution:
        layout = self.layout
        if at == "arrival":
            found: Distribution = work.use(self.seen_by(work, job).system_size, station)
            return found
        self._theorem(work)
        if station is None:
            return self._total(work, job)
        words = (
            "Summing over the other stations leaves the factor of {}, times the constant of the "
            "network without it."
        )
        work.add(step(Sentence(words, station)))
        if layout.load(layout.open, station, job) != 0:
            return self._with_open_jobs(work, station, job)
        law = self._closed_jobs(station, job)
        work.known[PI] = law._named
        work.add(lambda: step("That gives", law._statement(9)[0], out_of=len(law.states)))
        return law

    def _shares(self, station: Hashable, job: Hashable) -> list[Expr]:
        """For each closed circuit, the chance that one of its jobs at the station counts."""
        loads = (
            (self.layout.load([x], station, job), self.layout.load([x], station))
            for x in self.layout.closed
        )
        return [
            neat(own / whole, self.layout.facts) if whole != 0 else S.Zero for own, whole in loads
        ]

    def _closed_jobs(self, station: Hashable, job: Hashable) -> FiniteLaw:
        engine, shares = self.engine, self._shares(station, job)
        most = sum(n for n, share in zip(engine.population, shares, strict=True) if share != 0)
        weights = [engine.zero] * (most + 1)
        for point, weight in engine.marginal(station).items():
            weights[sum(n for n, share in zip(point, shares, strict=True) if share != 0)] += weight
        counted: Weights = Convolved(engine, weights)
        if (share := next((x for x in shares if x not in (0, 1)), None)) is not None:
            counted = _Thinned(counted, share, most)
        states = States(tuple(range(most + 1)), replace(self.layout.setting, variables=(self.n,)))
        return FiniteLaw(self.name("N"), states, counted, partial(entry, PI))

    def _with_open_jobs(self, work: Work, station: Hashable, job: Hashable) -> Distribution:
        layout, engine, node = self.layout, self.engine, self.layout.nodes[station]
        whole, own = layout.load(layout.open, station), layout.load(layout.open, station, job)
        shares, marginal, facts = (
            self._shares(station, job),
            engine.marginal(station),
            layout.facts.given(self.condition(work)),
        )
        total = sum(marginal.values(), engine.zero)
        chances = {
            point: engine.ratio(weight, total) for point, weight in marginal.items() if weight != 0
        }

        def formula(z: Expr) -> Expr:
            given = [
                node.with_open_load(k, whole - own + own * z, facts)
                / node.with_open_load(k, whole, facts)
                for k in range(sum(engine.population) + 1)
            ]
            closed = {
                point: Mul(*((1 - p + p * z) ** k for p, k in zip(shares, point, strict=True)))
                for point in chances
            }
            return Add(
                *(chance * closed[point] * given[sum(point)] for point, chance in chances.items())
            )

        law = CountFormula(self.name("N"), layout.setting, self.condition(work), formula, Parts(()))
        work.add(lambda: law._definition(work, Sentence("Summing also over the open jobs gives")))
        return law

    def _total(self, work: Work, job: Hashable) -> Distribution:
        layout = self.layout
        circuits = [x for x in layout.circuits if job is None or job in x.jobs]
        if all(not x.is_open and (job is None or x.jobs == [job]) for x in circuits):
            return Discrete({Add(*(x.population for x in circuits)): 1})

        def mean(inner: Work) -> Expr:
            result = Add(*(self.network.system_size(name, job).mean() for name in layout.nodes))
            inner.known[Mean(self.name("N"))] = result = neat(result, layout.facts)
            inner.add(
                step("The means of the stations add up:", equal(Mean(self.name("N")), result))
            )
            return result

        return MeanOnly(self.name("N"), layout.setting, self.condition(work), mean)

    def seen_by(self, work: Work, job: Hashable) -> Any:
        """The network as an arriving job of this class finds it."""
        layout = self.layout
        if job is None and len(layout.circuits) > 1:
            raise ModelError("Say which class arrives: what a job finds depends on that.")
        circuit = next(x for x in layout.circuits if job is None or job in x.jobs)
        if circuit.population == 0:
            raise ModelError("With no jobs there are no arrivals.")
        words = "An arrival finds the stationary law" + " of the network without itself" * (
            not circuit.is_open
        )
        work.add(step(words + ".", theorem="the arrival theorem"))
        given = layout.given["population"]
        if circuit.is_open:
            return self.network
        if not isinstance(given, Mapping):
            return self.network._changed(population=given - 1)
        member = next(r for r in circuit.jobs if given.get(r, 0) != 0)
        return self.network._changed(population={**given, member: given[member] - 1})

    def sojourn(self, work: Work, station: Hashable, job: Hashable) -> Distribution:
        layout = self.layout
        node, places = layout.nodes.get(station), layout.places(layout.circuits, station, job)
        in_order = node and node.discipline == "FCFS" and not (node.has_own_speed or node.is_delay)
        if (
            node is None
            or not in_order
            or not places
            or layout.open
            or (job is None and len(layout.circuits) > 1)
        ):
            return super().sojourn(work, station, job)
        found, rate = (
            work.use(self.seen_by(work, job).system_size, station),
            node.rate(places[0][1]),
        )
        most, mean = (
            Add(*(x.population for x in layout.closed)) - 1,
            self.little(self.name("T"), station, job),
        )
        if node.is_single:
            work.add(step("It stays for the services of all whom it finds, and its own."))
            return Stages(self.name("T"), found, S.NegativeOne, most, rate, mean)
        wait = Part("W", Stages(self.name("W"), found, node.servers - 1, most, node.servers * rate))
        own = Part("S", Exponential(rate))
        work.add(step("It waits until a server is free, and is then served."))
        return TimeSum(
            self.name("T"),
            layout.setting,
            S.true,
            lambda s: wait(s) * own(s),
            Parts([wait, own]),
            mean,
        )


@dataclass(frozen=True)
class _Thinned(Weights):
    """The number that remain if each job is kept with probability `share`."""

    inner: Weights
    share: Expr
    most: int

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        p = self.share
        means = {
            n: cancelled(
                Add(
                    *(
                        c * comb(n, k) * p**k * (1 - p) ** (n - k)
                        for k, c in coefficients.items()
                        if k <= n
                    )
                )
            )
            for n in range(self.most + 1)
        }
        return neat(self.inner.combined(means, facts), facts)
