"""What the analyses of open and of closed networks share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

from sympy import Add, And, Eq, Expr, IndexedBase, Lt, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import all_of, positive_when
from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product, quotient, shortest
from symq.chains.solvers import birth_death
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.counts import CountLaw
from symq.distributions.setting import Setting
from symq.distributions.sums import as_time
from symq.distributions.wrappers import MeanOnly
from symq.errors import ModelError, UnstableError
from symq.networks.layout import Circuit, Layout, Place, shown
from symq.networks.station import JOBS
from symq.notation.display import quoted, text
from symq.notation.quantities import PI, Mean, entry


class Analysis(ABC):
    """It calls back the public methods of its `network`."""

    def __init__(self, network: Any, layout: Layout) -> None:
        self.network, self.layout, self.name = network, layout, layout.setting.unused

    @abstractmethod
    def joint(self, work: Work) -> Distribution:
        """The law of the numbers at the stations."""

    @abstractmethod
    def size(self, work: Work, station: Hashable, job: Hashable, at: str) -> Distribution: ...

    @abstractmethod
    def flow(self, work: Work, circuit: Circuit) -> Expr:
        """The factor that turns the flows of a circuit into throughputs."""

    @cached_property
    def n(self) -> Symbol:
        return index_symbol(self.name("n", "m", "j").name, S.Zero)

    @cached_property
    def setting(self) -> Setting:
        count = range(1, len(self.layout.nodes) + 1)
        stem = next(
            x
            for x in ("n", "m", "k", "jobs")
            if all(self.name(f"{x}{k}").name == f"{x}{k}" for k in count)
        )
        return replace(
            self.layout.setting, variables=tuple(index_symbol(f"{stem}{k}", S.Zero) for k in count)
        )

    # Traffic.

    def unknown(self, place: Place) -> Expr:
        closed = place in self.layout.places(self.layout.closed)
        return entry(IndexedBase(self.name(*("v", "e") if closed else ("x", "y"))), shown(place))

    def traffic_equations(self) -> list[Equation]:
        layout, records = self.layout, []
        for place in layout.flows:
            routed = (
                product([p, self.unknown(a)])
                for (a, b), p in layout.routes().items()
                if b == place and a in layout.flows
            )
            records.append(
                Equation(
                    Eq(
                        self.unknown(place),
                        Add(layout.arrivals.get(place, 0), *routed),
                        evaluate=False,
                    )
                )
            )
        return records + [equal(self.unknown(x.places[0]), S.One)[0] for x in layout.closed]

    def traffic(self, work: Work) -> None:
        layout = self.layout
        values = {self.unknown(place): flow for place, flow in layout.flows.items()}
        work.assume(self.setting.facts)
        work.known |= values

        def steps() -> Iterator[Step]:
            if layout.routing is not None:
                records = self.traffic_equations()
                words = "What flows into a station comes from outside or from the others:"
                if not layout.open:
                    words = "The visits to the stations, for each visit to the first, satisfy"
                yield step(words, records, verbatim=True, out_of=len(records))
            links = (link for pair in values.items() for link in equal(*pair))
            yield step(
                "Hence" if layout.routing is not None else "The flows are",
                links,
                verbatim=True,
                out_of=len(values),
            )

        work.add_once("traffic", steps)

    def partial_balance(self) -> Iterator[Step]:
        """Why the product is stationary, for a small network with one class."""
        layout, here = self.layout, self.setting.variables
        if (
            layout.has_classes
            or layout.routing is None
            or len(here) > 4
            or len(layout.flows) < len(here)
        ):
            return
        if any(isinstance(node.service(None), Distribution) for node in layout.nodes.values()):
            return
        index: dict[Place, int] = {(name, None): k for k, name in enumerate(layout.nodes)}

        def served(place: Place, changes: dict[int, int]) -> Expr:
            state, node = (
                [x + changes.get(k, 0) for k, x in enumerate(here)],
                layout.nodes[place[0]],
            )
            return product(
                [
                    node.rate(None),
                    instantiated(node.speed, {JOBS: state[index[place]]}),
                    PI[tuple(state)],
                ]
            )

        inside = And(
            *(x >= 1 for x in here), *(Eq(Add(*here), x.population) for x in layout.closed)
        )
        records = []
        for place, k in index.items():
            outside = (
                layout.arrivals.get(place, S.Zero)
                * PI[tuple(x - int(j == k) for j, x in enumerate(here))]
            )
            routed = (
                p * served(a, {index[a]: 1, k: -1} if a != place else {})
                for (a, b), p in layout.routing.items()
                if b == place
            )
            where = And(here[k] >= 1, *(x for x in And.make_args(inside) if isinstance(x, Eq)))
            records += equal(served(place, {}), Add(outside, *routed), where=where)
        if layout.open:
            leaving = Add(
                *(layout.exit_chance(place) * served(place, {k: 1}) for place, k in index.items())
            )
            records += equal(product([Add(*layout.arrivals.values()), PI[here]]), leaving)
        words = (
            "It satisfies partial balance: at each station, the flow of departures equals that "
            "of arrivals."
        )
        yield step(words + " So it is stationary:", records, verbatim=True)

    # Stability.

    def alone(self, work: Work, station: Hashable, load: Expr | None = None) -> CountLaw:
        """A station in isolation, by default with the load of the open classes."""
        layout, setting = self.layout, replace(self.layout.setting, variables=(self.n,))
        load = layout.load(layout.open, station) if load is None else load
        try:
            return birth_death.stationary_law(
                work, layout.nodes[station].line(load, self.n), setting, subject=self.name("N")
            )
        except UnstableError:
            raise UnstableError(
                f"Station {quoted(station)} is overloaded: its offered load is {text(load)}.",
                S.false,
            ) from None

    @cached_property
    def _condition(self) -> Boolean:
        loaded = dict.fromkeys(i for i, _ in self.layout.places(self.layout.open))
        return all_of(map(self._stable, loaded), self.layout.facts)

    def _stable(self, station: Hashable) -> Boolean:
        """Its condition, as a bound on its flow where that says the same."""
        layout, node = self.layout, self.layout.nodes[station]
        found, places = self.alone(Work(), station).condition, layout.places(layout.open, station)
        rates = {node.rate(job) for _, job in places}
        unit = rates.pop() if len(rates) == 1 else S.One
        flow = neat(layout.load(layout.open, station) * unit, layout.facts)
        bound = Lt(flow, node.servers * unit, evaluate=False)
        same = positive_when(bound.rhs - flow, layout.facts) == found
        return bound if same and isinstance(found, Lt) else found

    def condition(self, work: Work) -> Boolean:
        work.require(self._condition)
        return self._condition

    # Measures.

    def throughput(self, work: Work, station: Hashable, job: Hashable) -> Expr:
        layout, terms = self.layout, []
        for circuit in (x for x in layout.circuits if layout.places([x], station, job)):
            share = Add(*(layout.flows[place] for place in layout.places([circuit], station, job)))
            if station is None and circuit.is_open:
                share = self._entering(circuit, job)
            elif station is None:
                share = S.One
            terms.append(quotient(share * self.flow(work, circuit), S.One, layout.facts))
        name = self.name("X", "Y")
        result = work.known[name] = Add(*terms)
        work.add(lambda: step("The throughput is", equal(name, result)))
        return result

    def _entering(self, circuit: Circuit, job: Hashable) -> Expr:
        """The rate at which jobs enter the network, or a class."""
        layout = self.layout
        own = layout.places([circuit], None, job)
        jobs = {r for _, r in own}
        switching = (
            layout.flows[a] * p
            for (a, b), p in (layout.routing or {}).items()
            if b in own and a not in own and a in layout.flows
        )
        return Add(*(rate for (_, r), rate in layout.arrivals.items() if r in jobs), *switching)

    def busy(self, work: Work, station: Hashable, job: Hashable) -> Expr:
        """The mean number of busy servers."""
        layout = self.layout
        each = (
            layout.load([x], station, job) * self.flow(work, x)
            for x in layout.circuits
            if layout.places([x], station, job)
        )
        return Add(*each)

    def utilization(self, work: Work, station: Hashable, job: Hashable) -> Expr:
        nodes = self.layout.nodes
        names = [x for x in nodes if station in (None, x) and not nodes[x].is_delay]
        if own := [x for x in names if nodes[x].has_own_speed]:
            if station is None or job is not None:
                raise ModelError(
                    f"Station {quoted(own[0])} has a speed, so ask for its utilization as a whole."
                )
            return work.use(work.use(self.network.system_size, station).sf, 0)
        busy, servers = (
            Add(*(self.busy(work, x, job) for x in names)),
            Add(*(nodes[x].servers for x in names)),
        )
        result = work.known[self.name("U")] = quotient(busy, servers or S.One, self.layout.facts)
        words = "By Little's law for the servers, each is busy for the share"
        work.add(step(words, equal(self.name("U"), result), theorem="Little's law"))
        return result

    def sojourn(self, work: Work, station: Hashable, job: Hashable) -> Distribution:
        layout = self.layout
        places = layout.places(layout.circuits, station, job)
        if station is not None and layout.nodes[station].is_delay and len(places) == 1:
            work.add(step("At a delay station a job stays for its service."))
            return as_time(layout.nodes[station].service(places[0][1]))
        self.traffic(work)
        return MeanOnly(
            self.name("T"),
            layout.setting,
            self.condition(work),
            self.little(self.name("T"), station, job),
        )

    def little(self, subject: Symbol, station: Hashable, job: Hashable) -> Callable[[Work], Expr]:
        def mean(work: Work) -> Expr:
            size = work.use(self.network.system_size, station, job)
            number, rate = work.use(size.mean), work.use(self.network.throughput, station, job)
            if rate == 0:
                raise ModelError("No job comes here, so there are no times to average.")
            facts = size._setting.facts
            by_station = Add(*(quotient(x, rate, facts) for x in Add.make_args(number)))
            result = shortest([quotient(number, rate, facts), by_station])
            work.known[Mean(subject)] = result
            sides = Mean(subject), Mean(size._subject) / self.name("X", "Y"), result
            work.known[Mean(size._subject)] = number
            work.add(step("By Little's law,", equal(*sides), theorem="Little's law"))
            return result

        return mean
