"""Loss networks: a call takes circuits on several links at once, or is lost."""

from collections import Counter
from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import product as all_points
from math import prod
from operator import le, sub
from typing import Any, Self

from sympy import Add, And, Expr, IndexedBase, S, factorial

from symq.algebra.elimination import content
from symq.algebra.facts import Facts, between
from symq.algebra.products import index_symbol
from symq.algebra.ring import Poly, Ring
from symq.algebra.tidy import product
from symq.chains.chain import CTMC
from symq.chains.rules import Rule, one
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution, put_in
from symq.distributions.finite import FiniteLaw
from symq.distributions.joint import Weighted
from symq.distributions.setting import Setting
from symq.distributions.states import States
from symq.distributions.weights import Polynomials
from symq.errors import ModelError, TooLargeError
from symq.notation.display import Displayable, Sentence, joined, quoted, text
from symq.notation.inputs import Vocabulary
from symq.notation.quantities import entry

_MOST_OCCUPANCIES = 200_000


class LossNetwork(Displayable):
    """Poisson calls that hold circuits. Only the mean of the holding time matters.

    Parameters
    ----------
    capacities : ``{link: circuits}``, or for one link a number.
    routes : for each route, ``{link: circuits}``, a list of links, or for one link a number.
    loads : for each route, its arrival rate times its mean holding time.

    >>> link = LossNetwork(4, {"voice": 1, "video": 2}, {"voice": 1, "video": 1})
    >>> link.blocking_probability("video")
    53/137
    """

    def __init__(self, capacities: Any, routes: Any, loads: Any) -> None:
        links = capacities if isinstance(capacities, Mapping) else {"link": capacities}
        if not (
            isinstance(routes, Mapping)
            and isinstance(loads, Mapping)
            and routes
            and routes.keys() == loads.keys()
        ):
            raise ModelError("routes and loads are dicts with the same routes as their keys.")
        words = Vocabulary().learn([links, loads])
        self._capacities = {
            x: _circuits(words, c, f"The capacity of link {quoted(x)}") for x, c in links.items()
        }
        self._loads = {
            x: words.expression(loads[x], f"The load of route {quoted(x)}") for x in routes
        }
        self._routes = {name: self._route(name, needs) for name, needs in routes.items()}
        counts = tuple(index_symbol(f"n{k}", S.Zero) for k in range(1, len(routes) + 1))
        words.learn(counts)
        facts = Facts().counting(x for c in self._capacities.values() for x in c.free_symbols)
        self._setting = Setting(
            tuple(x for x in words.meanings.values() if x not in counts), counts, facts
        )
        for name in (name for name, load in self._loads.items() if facts.is_positive(-load)):
            raise ModelError(f"The load of route {quoted(name)} is negative.")

    def _route(self, name: Hashable, needs: Any) -> dict[Hashable, int]:
        if not isinstance(needs, Mapping):
            needs = (
                Counter(needs)
                if isinstance(needs, list | tuple | set)
                else dict.fromkeys(self._capacities, needs)
            )
        for link in needs.keys() - self._capacities.keys():
            raise ModelError(f"Route {quoted(name)} uses {quoted(link)}, which is no link.")
        found = {
            x: _circuits(Vocabulary(), needs.get(x, 0), f"What route {quoted(name)} needs")
            for x in self._capacities
        }
        if not all(x.is_Integer for x in found.values()) or not any(found.values()):
            raise ModelError(
                f"Route {quoted(name)} needs a number of circuits on at least one link."
            )
        return {link: int(x) for link, x in found.items()}

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The network at other parameters, given by symbol or by name."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This network")
        return type(self)(
            put_in(self._capacities, values), self._routes, put_in(self._loads, values)
        )

    def _used(self, link: Hashable) -> Expr:
        return Add(
            *(
                needs[link] * x
                for needs, x in zip(self._routes.values(), self._setting.variables, strict=True)
            )
        )

    def _fits(self, more: Mapping[Hashable, int] | None = None) -> Any:
        return And(
            *(self._used(x) <= c - (more or {}).get(x, 0) for x, c in self._capacities.items())
        )

    def chain(self) -> CTMC:
        """The chain of the calls on each route, for exponential holding times with the mean 1."""
        pairs = list(zip(self._setting.variables, self._loads.values(), strict=True))
        rules = [
            rule for x, load in pairs for rule in (Rule({x: x + 1}, load), Rule({x: x - 1}, x))
        ]
        return CTMC.from_rules({x: (0, S.Infinity) for x, _ in pairs}, rules, self._fits())

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The law of the calls on each route. Its variables are n1, n2, ..."""
        pairs = zip(self._setting.variables, self._loads.values(), strict=True)
        weight = product(load**x / factorial(x) for x, load in pairs)
        region = And(
            self._fits(), *(between(S.Zero, x, S.Infinity) for x in self._setting.variables)
        )
        work.add(step(_TRUNCATION, theorem="the truncation of a reversible chain"))
        law = Weighted(self._setting, S.true, weight, region)
        law._concluded(work, "That gives")
        return law

    @cached_property
    def _occupancy(self) -> FiniteLaw:
        """The recursion of Kaufman and Roberts, along the first link that is in use."""
        if not all(c.is_Integer for c in self._capacities.values()):
            raise ModelError("The recursion over the occupancies needs capacities in numbers.")
        if prod(c + 1 for c in self._capacities.values()) > _MOST_OCCUPANCIES:
            raise TooLargeError(
                f"The links have more than {_MOST_OCCUPANCIES:,} joint occupancies, the limit."
            )
        ring = Ring(self._loads.values())
        loads, scale = ring.over_one_denominator(self._loads.values())
        needs = [tuple(route.values()) for route in self._routes.values()]
        empty, *points = all_points(*(range(c + 1) for c in self._capacities.values()))
        # Starting from a multiple of every denominator keeps all the weights whole.
        calls = sum(self._capacities.values())
        weights: dict[tuple[int, ...], Poly] = {empty: scale ** int(calls) * int(factorial(calls))}
        for point in points:
            link = next(k for k, used in enumerate(point) if used)
            terms = (
                load * need[link] * weights.get(tuple(map(sub, point, need)), ring.zero)
                for load, need in zip(loads, needs, strict=True)
            )
            weights[point] = sum(terms, ring.zero) / (scale * point[link])
        divisor = content(weights.values())
        listed = [weight / divisor for weight in weights.values()]
        states = States(tuple(map(one, weights)), replace(self._setting, variables=()))
        return FiniteLaw(
            self._setting.unused("J"),
            states,
            Polynomials(ring, listed, sum(listed, ring.zero)),
            partial(entry, IndexedBase("q")),
        )

    @derivable
    def occupancy(self, work: Work) -> Distribution:
        """The law of the busy circuits: a number, or with several links a tuple."""
        law, q = self._occupancy, IndexedBase("q")
        work.known[q] = law._named
        work.add(step(_TRUNCATION, theorem="the truncation of a reversible chain"))
        words = (
            "Let q be the law of the busy circuits. On a link with j of them, j q is the sum "
            "over the routes of their load, times their need there, times q without one such "
            "call:"
        )

        def recursion() -> Iterator[Equation]:
            for state in law.states[1:]:
                point = state if isinstance(state, tuple) else (state,)
                link = next(k for k, used in enumerate(point) if used)
                needs = (
                    (load, tuple(route.values()))
                    for load, route in zip(self._loads.values(), self._routes.values(), strict=True)
                )
                terms = (
                    load * need[link] * q[tuple(map(sub, point, need))]
                    for load, need in needs
                    if all(map(le, need, point))
                )
                yield from equal(point[link] * q[point], Add(*terms))

        work.add(
            lambda: step(
                words,
                recursion(),
                theorem="the Kaufman-Roberts recursion",
                out_of=len(law.states) - 1,
            )
        )
        return law

    @derivable
    def blocking_probability(self, work: Work, route: Hashable) -> Expr:
        """The share of the calls on a route that do not fit."""
        if not isinstance(route, Hashable) or route not in self._routes:
            raise ModelError(
                f"There is no route {quoted(route)}. The routes are {joined(self._routes)}."
            )
        needs, note = (
            self._routes[route],
            step("A call is lost in the states without room for it.", theorem="PASTA"),
        )
        if not all(c.is_Integer for c in self._capacities.values()):
            law = work.use(self.stationary_distribution)
            work.add(note)
            return 1 - work.use(law.probability, self._fits(needs))
        law, room = work.use(self.occupancy), [c - needs[x] for x, c in self._capacities.items()]
        work.add(note)
        return work.use(
            law.probability, lambda x: not all(map(le, x if isinstance(x, tuple) else (x,), room))
        )

    def _lines(self) -> Sequence[Sentence]:
        links = joined(Sentence("{} on {}", c, x) for x, c in self._capacities.items())
        lines = [Sentence("A loss network with the circuits {}", links)]
        for name, needs in self._routes.items():
            taken = joined(Sentence("{} on {}", k, x) for x, k in needs.items() if k)
            lines.append(Sentence("route {}: load {}, takes {}", name, self._loads[name], taken))
        return lines

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in without_results(self).items() if name != "_occupancy"}


_TRUNCATION = (
    "With unlimited circuits the routes would be independent and Poisson. That chain is "
    "reversible, so cutting it down to what fits only changes the normalizing constant."
)


def _circuits(words: Vocabulary, value: Any, what: str) -> Expr:
    number = words.expression(value, what)
    if number.is_integer is False or number.is_negative:
        raise ModelError(f"{what} is a whole number, not {text(number)}.")
    return number
