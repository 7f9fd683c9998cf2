"""A network as it is read: its stations, its routing, and the flow through each place."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

from sympy import Add, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.conditions import finite_when, positive_when
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.regions import thresholds
from symq.algebra.systems import ring_of, solved, vector_of
from symq.algebra.tidy import neat
from symq.chains.reading import setting_of
from symq.chains.structure import closed_classes, reached
from symq.distributions.base import Distribution
from symq.distributions.setting import Setting, plain
from symq.errors import ModelError
from symq.networks.station import JOBS, Node, Station, read_node
from symq.notation.display import joined, quoted, text
from symq.notation.inputs import Vocabulary, has_floats

Place: TypeAlias = tuple[Hashable, Hashable]  # a station and a class, which may be None


@dataclass(frozen=True)
class Circuit:
    """Places between which jobs move. It is open, or keeps its population."""

    places: tuple[Place, ...]
    population: Expr  # infinite if it is open
    flows: Mapping[Place, Expr]  # throughputs if it is open, and else visits

    @property
    def is_open(self) -> bool:
        return self.population is S.Infinity

    @property
    def jobs(self) -> list[Hashable]:
        return list(dict.fromkeys(job for _, job in self.places))


@dataclass(frozen=True)
class Layout:
    nodes: Mapping[Hashable, Node]
    routing: Mapping[tuple[Place, Place], Expr] | None
    arrivals: Mapping[Place, Expr]
    circuits: Sequence[Circuit]
    given: Mapping[str, Any]  # the arguments of Network, as they were read
    setting: Setting

    @property
    def facts(self) -> Facts:
        return self.setting.facts

    @cached_property
    def flows(self) -> dict[Place, Expr]:
        return {place: flow for circuit in self.circuits for place, flow in circuit.flows.items()}

    @cached_property
    def closed(self) -> list[Circuit]:
        return [circuit for circuit in self.circuits if not circuit.is_open]

    @cached_property
    def open(self) -> list[Circuit]:
        return [circuit for circuit in self.circuits if circuit.is_open]

    @property
    def has_classes(self) -> bool:
        return any(job is not None for _, job in self.flows)

    def places(
        self, circuits: Sequence[Circuit], station: Hashable = None, job: Hashable = None
    ) -> list[Place]:
        every = (place for circuit in circuits for place in circuit.places)
        return [(i, r) for i, r in every if station in (None, i) and job in (None, r)]

    def load(self, circuits: Sequence[Circuit], station: Hashable, job: Hashable = None) -> Expr:
        places = self.places(circuits, station, job)
        return neat(Add(*(self.flows[i, r] / self.nodes[i].rate(r) for i, r in places)), self.facts)

    def exit_chance(self, place: Place) -> Expr:
        return neat(1 - Add(*(p for (a, _), p in self.routes().items() if a == place)), self.facts)

    def routes(self) -> Mapping[tuple[Place, Place], Expr]:
        if self.routing is None:
            raise ModelError("This needs the routing, and the network was given by its visits.")
        return self.routing

    def checked(self, station: Hashable, job: Hashable) -> tuple[Hashable, Hashable]:
        if station is not None and plain(station) not in self.nodes:
            raise ModelError(
                f"There is no station {quoted(station)}. The stations are {joined(self.nodes)}."
            )
        if job is not None and not self.places(self.circuits, None, job):
            raise ModelError(f"There is no class {quoted(job)} in this network.")
        return plain(station), job


def shown(place: Place) -> Hashable:
    """A place as users write it."""
    return place[0] if place[1] is None else place


def _named(place: Place) -> str:
    return f"station {quoted(place[0])}" + (
        "" if place[1] is None else f" (class {quoted(place[1])})"
    )


def _listed(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def read_layout(
    stations: Any, routing: Any, arrivals: Any, population: Any, visits: Any, assuming: Any
) -> Layout:
    stations = _listed(stations)
    stations = dict(enumerate(stations)) if isinstance(stations, list | tuple) else stations
    if isinstance(stations, Mapping) and not stations:
        raise ModelError("A network needs at least one station.")
    if not isinstance(stations, Mapping) or None in stations:
        raise ModelError('Give the stations as a dict, such as {"cpu": Station(mu)}.')
    if routing is not None and visits is not None:
        raise ModelError("Give the routing or the visits, but not both.")
    routing, arrivals, visits = (_listed(x) for x in (routing, arrivals, visits))
    if not arrivals and population is None:
        raise ModelError("A network needs arrivals, or a population.")
    parts = [[x.service, x.servers] if isinstance(x, Station) else [x] for x in stations.values()]
    words = Vocabulary().learn([parts, routing, arrivals, population, visits, assuming])
    reader = _Reader(
        {plain(name): read_node(plain(name), x, words) for name, x in stations.items()}, words
    )
    inflow = reader.by_place(arrivals or {}, "arrival rate")
    jobs = reader.population(population)
    routes = None if visits is not None else reader.routing(routing or {})
    ratios = reader.by_place(visits or {}, "number of visits")
    assumed = words.condition(assuming, "assuming")
    setting = reader.setting(assumed, jobs)
    if routes is None:
        circuits = _by_visits(ratios, inflow, jobs)
    else:
        circuits = _by_routing(reader.nodes, routes, inflow, jobs, setting.facts)
        # Routing such as p q = 1 would trap jobs, and is ruled out by the flows being finite.
        flows = (flow for x in circuits for flow in x.flows.values())
        finite = [finite_when(flow, setting.facts) for flow in flows]
        setting = replace(setting, facts=setting.facts.given(*finite))
    for name, node in reader.nodes.items():
        node.check_speed(Add(*(x.population for x in circuits)), setting.facts)
        node.check_product_form(
            [r for x in circuits for i, r in x.places if i == name], setting.facts
        )
    given = {
        "stations": {name: node.as_given() for name, node in reader.nodes.items()},
        "routing": None
        if routes is None
        else {(shown(a), shown(b)): p for (a, b), p in routes.items()},
        "arrivals": {shown(place): rate for place, rate in inflow.items()},
        "population": jobs.get(None, jobs or None),
        "visits": {shown(place): x for place, x in ratios.items()} if routes is None else None,
        "assuming": assumed,
    }
    return Layout(reader.nodes, routes, inflow, circuits, given, setting)


class _Reader:
    def __init__(self, nodes: Mapping[Hashable, Node], words: Vocabulary) -> None:
        self.nodes, self.words, self.facts = nodes, words, Facts()

    def place(self, given: Any) -> Place:
        key = plain(given)
        if key in self.nodes:
            return key, None
        if isinstance(key, tuple) and len(key) == 2 and key[0] in self.nodes:
            return key[0], key[1]
        raise ModelError(
            f"There is no station {quoted(key)}. The stations are {joined(self.nodes)}."
        )

    def amount(self, value: Any, what: str) -> Expr:
        result = self.words.expression(value, what)
        if self.facts.is_positive(-result):
            raise ModelError(f"{what} is {text(result)}, which is negative.")
        self.facts = self.facts.given(positive_when(result, self.facts) if result != 0 else S.true)
        return result

    def by_place(self, values: Any, noun: str) -> dict[Place, Expr]:
        if isinstance(values, list | tuple) and len(values) == len(self.nodes):
            values = dict(zip(self.nodes, values, strict=True))
        if not isinstance(values, Mapping):
            raise ModelError(f"Give each {noun} by its station, in a dict.")
        places = {self.place(key): value for key, value in values.items()}
        return {
            place: self.amount(x, f"The {noun} of {_named(place)}") for place, x in places.items()
        }

    def population(self, given: Any) -> dict[Hashable, Expr]:
        found = {}
        for job, value in (
            given.items() if isinstance(given, Mapping) else [(None, given)] * (given is not None)
        ):
            found[job] = number = self.words.expression(value, "The population")
            if number.is_integer is False or number.is_negative:
                raise ModelError(f"A population is a whole number, not {text(number)}.")
        return found

    def routing(self, given: Any) -> dict[tuple[Place, Place], Expr]:
        names = list(self.nodes)
        if isinstance(given, list | tuple):
            if len(given) != len(names) or any(
                not hasattr(x, "__len__") or len(x) != len(names) for x in given
            ):
                raise ModelError(
                    f"A routing matrix has a row and a column for each of the {len(names)} "
                    "stations."
                )
            given = {
                (a, b): x
                for a, row in zip(names, given, strict=True)
                for b, x in zip(names, row, strict=True)
            }
        if not isinstance(given, Mapping) or not all(
            isinstance(x, tuple) and len(x) == 2 for x in given
        ):
            raise ModelError("The routing is a matrix, or a dict {(from, to): probability}.")
        routes: dict[tuple[Place, Place], Expr] = {}
        for (a, b), value in given.items():
            pair = self.place(a), self.place(b)
            if (
                chance := self.amount(
                    value, f"The routing from {_named(pair[0])} to {_named(pair[1])}"
                )
            ) != 0:
                routes[pair] = chance
        rounded = any(map(has_floats, given.values()))
        for source in dict.fromkeys(a for a, _ in routes):
            row = [pair for pair in routes if pair[0] == source]
            left = 1 - Add(*(routes[pair] for pair in row))
            if rounded and left.is_number and abs(left) <= 1e-9:
                routes[max(row, key=routes.__getitem__)] += left
            elif self.facts.is_positive(-left):
                raise ModelError(
                    f"The routing out of {_named(source)} sums to {text(1 - left)}, more than 1."
                )
            elif not is_zero(left, self.facts):
                self.facts = self.facts.given(positive_when(left, self.facts, strict=False))
        return routes

    def setting(self, assumed: Boolean, population: Mapping[Hashable, Expr]) -> Setting:
        facts = self.facts.counting(
            x for number in population.values() for x in number.free_symbols
        )
        for node in self.nodes.values():
            facts = facts.counting(thresholds(node.speed, [JOBS]))
            facts = facts.given(*[node.servers >= 1] * bool(node.servers.free_symbols))
            for law in (x for x in node.services.values() if isinstance(x, Distribution)):
                self.words.learn(
                    [x if isinstance(x, Expr) else x(S.One) for x in law._setting.parameters]
                )
                facts = facts.joined(law._setting.facts)
        return setting_of(self.words, (), facts, assumed)


def _by_visits(
    visits: Mapping[Place, Expr],
    arrivals: Mapping[Place, Expr],
    population: Mapping[Hashable, Expr],
) -> list[Circuit]:
    circuits = []
    for job in dict.fromkeys([*(r for _, r in visits), *population, *(r for _, r in arrivals)]):
        own = {place: x for place, x in visits.items() if place[1] == job and x != 0}
        rate = Add(*(x for (_, r), x in arrivals.items() if r == job))
        if not own or (job in population) == (rate != 0):
            who = "The network" if job is None else f"The class {quoted(job)}"
            raise ModelError(f"{who} needs visits, and either arrivals or a population.")
        flows = {place: x * (rate or 1) for place, x in own.items()}
        circuits.append(Circuit(tuple(own), population.get(job, S.Infinity), flows))
    return circuits


def _by_routing(
    nodes: Mapping[Hashable, Node],
    routes: Mapping[tuple[Place, Place], Expr],
    arrivals: Mapping[Place, Expr],
    population: Mapping[Hashable, Expr],
    facts: Facts,
) -> list[Circuit]:
    met = dict.fromkeys([*arrivals, *(place for pair in routes for place in pair)])
    if len({job is None for _, job in [*met, *((None, r) for r in population)]}) > 1:
        raise ModelError(
            "With classes, every place is a pair (station, class), and the population is a "
            "dict by class."
        )
    places = sorted(met, key=lambda place: list(nodes).index(place[0]))
    index = {place: i for i, place in enumerate(places)}
    rows: list[dict[int, Expr]] = [{} for _ in places]
    columns: list[dict[int, Expr]] = [{} for _ in places]
    for (a, b), chance in routes.items():
        rows[index[a]][index[b]] = columns[index[b]][index[a]] = chance
    leaks = [i for i, row in enumerate(rows) if not is_zero(1 - Add(*row.values()), facts)]
    entered = sorted(reached(rows, [index[place] for place, rate in arrivals.items() if rate != 0]))
    for i in set(entered) - reached(columns, leaks).keys():
        raise ModelError(f"Jobs that reach {_named(places[i])} can never leave the network.")

    def circuit(members: list[int], inflow: Mapping[int, Expr], jobs: Expr) -> Circuit:
        # A closed circuit is cut open at its first place, which gets one visit.
        cut = None if jobs is S.Infinity else members[0]
        matrix = {
            j: {i: -x for i, x in columns[j].items() if i in members and j != cut} for j in members
        }
        matrix = {j: row | {j: 1 + row.get(j, S.Zero)} for j, row in matrix.items()}
        solution = solved(matrix, vector_of(ring_of(matrix, inflow.values()), inflow))
        flows = {places[i]: solution.entry(i, facts) for i in members}
        return Circuit(tuple(flows), jobs, flows)

    circuits = (
        [circuit(entered, {index[x]: rate for x, rate in arrivals.items()}, S.Infinity)]
        if entered or not population
        else []
    )
    counted: set[Hashable] = set()
    for job in (job for job in population if job not in counted):
        own = [i for i, (_, r) in enumerate(places) if r == job]
        if not own or set(own) & set(entered):
            who = "The network" if job is None else f"The class {quoted(job)}"
            raise ModelError(f"{who} has a population, and so needs a routing and no arrivals.")
        whole = sorted(
            reached([row | column for row, column in zip(rows, columns, strict=True)], own)
        )
        for i in (i for i in whole if i in leaks):
            left = text(neat(1 - Add(*rows[i].values()), facts))
            raise ModelError(
                f"The network is closed, but jobs leave {_named(places[i])} with probability "
                f"{left}."
            )
        first, *others = (x for x in closed_classes(rows, columns) if x[0] in whole)
        if others:
            raise ModelError(
                f"Jobs at {_named(places[first[0]])} never reach "
                f"{_named(places[others[0][0]])}, nor the other way round."
            )
        classes = {places[i][1] for i in whole}
        counted |= classes
        circuits.append(
            circuit(first, {first[0]: S.One}, Add(*(population.get(r, 0) for r in classes)))
        )
    return circuits
