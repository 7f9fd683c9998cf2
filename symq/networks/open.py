"""Open networks: each station behaves as if it stood alone with Poisson arrivals."""

from collections.abc import Hashable
from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Add, And, Expr, Mul, S, Symbol

from symq.algebra.tidy import neat, product
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import CountFormula, Part, Parts, TimeFormula
from symq.distributions.joint import Independent, Marginal
from symq.networks.analysis import Analysis
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Mean
from symq.queues.queue import Queue


class Open(Analysis):
    def _theorem(self, work: Work) -> None:
        self.traffic(work)
        work.require(self.condition(work))
        if self.layout.has_classes:
            words = (
                "The stations are quasi-reversible, so the law is a product of their laws in "
                "isolation."
            )
            work.add_once("theorem", step(words, theorem="the BCMP theorem"))
        else:
            words = "The law is a product of the laws of the stations in isolation."
            work.add_once("theorem", step(words, theorem="Jackson's theorem"))

    def joint(self, work: Work) -> Distribution:
        self._theorem(work)
        layout, marginals = self.layout, []
        for k, (name, node) in enumerate(layout.nodes.items(), 1):
            servers = node.servers if node.servers.is_finite else S.One
            load = neat(layout.load(layout.open, name) / servers, layout.facts)
            stem = "a" if node.is_delay or node.has_own_speed else "rho"
            symbol = Symbol(self.name(f"{stem}{k}", f"load{k}").name, positive=True)
            marginals.append(Marginal(partial(self._at_load, name, servers), load, symbol))
        law = Independent(self.setting, marginals, self.condition(work))
        work.known |= {PI: law._at} | {x.name: x.load for x in marginals}
        work.add(
            lambda: [step("That is", law._statement(), verbatim=True), *self.partial_balance()]
        )
        return law

    def _at_load(self, station: Hashable, servers: Expr, load: Expr) -> Distribution:
        return self.alone(Work(), station, load * servers)

    def size(self, work: Work, station: Hashable, job: Hashable, at: str) -> Distribution:
        layout = self.layout
        self._theorem(work)
        if at == "arrival":
            work.add(step("An arrival finds the stationary law.", theorem="the arrival theorem"))
        if station is None:
            return self._total(work, job)
        whole = layout.load(layout.open, station)
        words = (
            "Station {} is a birth-death chain whose arrivals, in units of its service rate, "
            "come at the rate {}."
        )
        work.add(step(Sentence(words, station, whole)))
        law = self.alone(work, station)
        if (own := layout.load(layout.open, station, job)) == whole:
            return law._with_condition(self.condition(work))
        part, share = Part("N", law, counts=True), neat(own / whole, layout.facts)
        thinned = CountFormula(
            self.name("M"),
            layout.setting,
            self.condition(work),
            lambda z: part(1 - share + share * z),
            Parts([part]),
        )
        words = "Each job there is of the class {} with probability {}, independently:"
        work.add(lambda: thinned._definition(work, Sentence(words, job, share)))
        return thinned

    def _total(self, work: Work, job: Hashable) -> Distribution:
        names = [
            name for name in self.layout.nodes if self.layout.places(self.layout.open, name, job)
        ]
        parts = [
            Part(f"N{k}", self.network.system_size(name, job), counts=True)
            for k, name in enumerate(names, 1)
        ]

        def mean(inner: Work) -> Expr:
            means = {part.moment(): part.law.mean() for part in parts}
            inner.known |= means | {Mean(law._subject): Add(*means.values())}
            links = [link for pair in means.items() for link in equal(*pair)]
            inner.add(step("The means of the stations are", links, out_of=len(links)))
            inner.add(step("They add up:", equal(Mean(law._subject), Add(*means.values()))))
            return Add(*means.values())

        law = CountFormula(
            self.name("N"),
            self.layout.setting,
            self.condition(work),
            lambda z: Mul(*(part(z) for part in parts)),
            Parts(parts),
            mean,
        )
        work.add(step("The numbers at the stations are independent, so their transforms multiply."))
        return law

    def flow(self, work: Work, circuit: Any) -> Expr:
        self.traffic(work)
        work.require(self.condition(work))
        return S.One

    def sojourn(self, work: Work, station: Hashable, job: Hashable) -> Distribution:
        if station is None and self._has_no_overtaking():
            return self._along_paths(work)
        if station is None or (own := self._stay(station, job)) is None:
            return super().sojourn(work, station, job)
        self._theorem(work)
        work.add(
            step(
                "An arrival finds the stationary law, and so stays as in a queue of its own.",
                theorem="the arrival theorem",
            )
        )
        return work.use(own.sojourn_time)._with_condition(self.condition(work))

    def _stay(self, station: Hashable, job: Hashable) -> Queue | None:
        """The queue in which a job stays as it does at this station."""
        layout, node = self.layout, self.layout.nodes[station]
        places = layout.places(layout.open, station)
        if node.discipline != "FCFS" or node.has_own_speed or node.is_delay or not places:
            return None
        rate = Add(*(layout.flows[place] for place in places))
        return Queue(
            arrival=rate,
            service=node.rate(places[0][1]),
            servers=node.servers,
            assuming=And(*layout.facts.conditions),
        )

    def _has_no_overtaking(self) -> bool:
        """In a tree of stations, only those at the ends of a path may have several servers."""
        layout = self.layout
        if layout.routing is None or layout.has_classes:
            return False
        targets = [b for _, b in layout.routing]
        sources = {a for a, _ in layout.routing}
        inner = (layout.nodes[i] for i, r in sources if (i, r) in targets)
        before = {b: a for a, b in layout.routing}

        def is_rooted(place: Any) -> bool:
            for _ in before:
                place = before.get(place, place)
            return place not in before

        tree = len(set(targets)) == len(targets) and all(map(is_rooted, before))
        ends = all(self._stay(i, None) or layout.nodes[i].is_delay for i, _ in layout.flows)
        return tree and ends and all(node.is_single for node in inner)

    def _along_paths(self, work: Work) -> Distribution:
        layout = self.layout
        self._theorem(work)
        stays = {
            place: Part(f"T{k}", self.network.sojourn_time(place[0]))
            for k, place in enumerate(layout.flows, 1)
        }
        total = Add(*layout.arrivals.values())

        def onward(place: Any, s: Expr) -> Expr:
            later = (p * onward(b, s) for (a, b), p in layout.routes().items() if a == place)
            return product([stays[place](s), Add(layout.exit_chance(place), *later)])

        def formula(s: Expr) -> Expr:
            return Add(
                *(
                    rate / total * onward(place, s)
                    for place, rate in layout.arrivals.items()
                    if rate != 0
                )
            )

        mean = self.little(self.name("T"), None, None)
        law = TimeFormula(
            self.name("T"),
            layout.setting,
            self.condition(work),
            formula,
            Parts(list(stays.values())),
            mean,
        )
        words = (
            "No job can overtake another, so its times at the stations on its path are independent:"
        )
        work.add(lambda: replace(law._definition(work, Sentence(words)), theorem="Reich's theorem"))
        return law
