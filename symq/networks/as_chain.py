"""The rules of the chain that a network is."""

from collections.abc import Sequence

from sympy import Add, And, Eq, S, Symbol

from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated
from symq.chains.chain import CTMC
from symq.chains.rules import Rule
from symq.distributions.base import Distribution
from symq.errors import NoClosedFormError
from symq.networks.layout import Layout, Place
from symq.networks.station import JOBS
from symq.notation.display import quoted


def chain_of(layout: Layout, by_station: Sequence[Symbol]) -> CTMC:
    order = list(layout.nodes)
    counts: dict[Place, Symbol] = {
        (name, None): x for name, x in zip(order, by_station, strict=True)
    }
    if layout.has_classes:
        places = sorted(layout.flows, key=lambda place: order.index(place[0]))
        counts = {
            x: index_symbol(f"{counts[x[0], None]}_{k}", S.Zero) for k, x in enumerate(places, 1)
        }
    rules = [
        Rule({counts[x]: counts[x] + 1}, rate, label="arrival")
        for x, rate in layout.arrivals.items()
        if rate != 0
    ]
    for place in layout.flows:
        node, here = layout.nodes[place[0]], counts[place]
        if isinstance(rate := node.service(place[1]), Distribution):
            raise NoClosedFormError(
                f"The services at {quoted(place[0])} are not exponential, so the numbers are "
                "no Markov chain."
            )
        total = Add(*(x for (name, _), x in counts.items() if name == place[0]))
        rate *= instantiated(node.speed, {JOBS: total}) * here / total
        onward = ((counts[b], p) for (a, b), p in layout.routes().items() if a == place != b)
        rules += [Rule({here: here - 1, there: there + 1}, rate * p) for there, p in onward]
        if (leaving := layout.exit_chance(place)) != 0:
            rules.append(Rule({here: here - 1}, rate * leaving, label="departure"))
    ranges = {x: (0, S.Infinity if place in layout.flows else 0) for place, x in counts.items()}
    kept = (Eq(Add(*map(counts.__getitem__, x.places)), x.population) for x in layout.closed)
    return CTMC.from_rules(ranges, rules, And(*kept), assuming=And(*layout.facts.conditions))
