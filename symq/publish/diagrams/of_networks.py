"""Sketches of networks: stations, with the routing between them."""

from collections.abc import Hashable
from typing import Any

from sympy import Expr

from symq.networks.layout import Layout
from symq.networks.station import Node as Station
from symq.notation.display import Sentence, joined
from symq.publish.diagrams.sketch import Arrow, Node, Sketch, refuse_large
from symq.queues.spec import rate_of


def network_sketch(layout: Layout) -> Sketch:
    routes: dict[tuple[Hashable, Hashable], list[Sentence]] = {}

    def add(source: Any, target: Any, value: Expr) -> None:
        if value != 0:
            jobs = dict.fromkeys(
                place[1] for place in (source, target) if place and place[1] is not None
            )
            shown = (
                Sentence("{}:  {}", joined(jobs, " → "), value) if jobs else Sentence("{}", value)
            )
            routes.setdefault((source and source[0], target and target[0]), []).append(shown)

    for place, rate in layout.arrivals.items():
        add(None, place, rate)
    for (source, target), chance in layout.routes().items():
        add(source, target, chance)
    for place in layout.places(layout.open):
        add(place, None, layout.exit_chance(place))
    refuse_large(len(layout.nodes), len(routes))
    nodes = {x: Node(Sentence("{}", x), note=_service(node)) for x, node in layout.nodes.items()}
    arrows = [Arrow(*pair, joined(labels)) for pair, labels in routes.items()]
    totals = (
        Sentence("{} jobs", x.population)
        + (Sentence(" of {}", joined(x.jobs)) if layout.has_classes else Sentence(""))
        for x in layout.closed
    )
    return Sketch(nodes, arrows, list(totals))


def _service(station: Station) -> Sentence:
    rates = joined(
        Sentence("{}", rate_of(time)) if job is None else Sentence("{}:  {}", job, rate_of(time))
        for job, time in station.services.items()
    )
    if station.servers != 1:
        rates = Sentence("{} × {}", station.servers, rates)
    return rates if station.discipline == "FCFS" else rates + Sentence(", {}", station.discipline)
