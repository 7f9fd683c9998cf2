"""Normalizing constants for numeric populations, by convolving one station after another."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import accumulate, pairwise
from itertools import product as all_points
from math import factorial, prod
from operator import mul
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx
from sympy import Add, Expr, Mul, Rational, S

from symq.algebra.facts import Facts
from symq.algebra.tidy import READABLE_TERMS, neat, tidy
from symq.distributions.weights import Weights
from symq.errors import TooLargeError
from symq.networks.layout import Layout

_MOST_POINTS = 250_000
Population = tuple[int, ...]
Array = list[Any]  # a number or a polynomial for each population, in lexicographic order


class Convolution:
    """The coefficients of the product of the stations' generating functions.

    With the linear form L of its loads, a station has the function ``sum(w[k] * L**k)``.
    """

    def __init__(self, layout: Layout, population: Population) -> None:
        if prod(n + 1 for n in population) > _MOST_POINTS:
            raise TooLargeError(
                f"These populations have more than {_MOST_POINTS:,} smaller ones, the limit for "
                "exact results. There is approximate_mva()."
            )
        self.layout, self.population = layout, population
        self.points = list(all_points(*(range(n + 1) for n in population)))
        self.strides = [prod(n + 1 for n in population[c + 1 :]) for c in range(len(population))]
        described = {name: self._described(name) for name in layout.nodes}
        parts = {x.as_coeff_Mul()[1] for lists in described.values() for row in lists for x in row}
        self.generators = sorted(parts - {S.One}, key=str)
        self.context = fmpq_mpoly_ctx.get(("x", len(self.generators)), "lex")
        self.stations = {
            name: [list(map(self.element, x)) for x in lists] for name, lists in described.items()
        }
        self.zero = self.element(S.Zero)
        self.without = cache(self._without)

    def _described(self, name: Hashable) -> tuple[list[Expr], list[Expr]]:
        """The loads of a station, and each ``w[k]/w[k - 1]`` up to where they stay the same."""
        layout, node, jobs = self.layout, self.layout.nodes[name], sum(self.population)
        loads, outside = (
            [layout.load([x], name) for x in layout.closed],
            layout.load(layout.open, name),
        )
        if node.is_single:
            return [x / (1 - outside) for x in loads], [S.One]
        if outside == 0 or node.is_delay:
            ratios = [1 / node.speed_at(k) for k in range(1, max(jobs, 1) + 1)]
        else:
            weights = [node.with_open_load(k, outside, layout.facts) for k in range(jobs + 2)]
            ratios = [tidy(b / a, layout.facts) for a, b in pairwise(weights)]
        while len(ratios) > 1 and ratios[-1] == ratios[-2]:
            ratios.pop()
        return loads, ratios

    def element(self, value: Expr) -> Any:
        number, rest = value.as_coeff_Mul()
        scale = fmpq(number.p, number.q)
        if not self.generators:
            return scale
        return (
            self.context.constant(1)
            if rest == 1
            else self.context.gens()[self.generators.index(rest)]
        ) * scale

    def expr(self, element: Any) -> Expr:
        if not self.generators:
            return _rational(element)
        terms = (
            Mul(_rational(x), *(g ** int(k) for g, k in zip(self.generators, powers, strict=True)))
            for powers, x in element.terms()
        )
        return Add(*terms)

    def ratio(self, top: Any, bottom: Any) -> Expr:
        if not self.generators:
            return _rational(top / bottom)
        value = self.expr(top) / self.expr(bottom)
        return (
            value if max(len(top), len(bottom)) > READABLE_TERMS else neat(value, self.layout.facts)
        )

    @cached_property
    def unit(self) -> Array:
        return [self.element(S.One), *[self.zero] * (len(self.points) - 1)]

    def _shifts(self, loads: Sequence[Any]) -> list[tuple[int, int, Any]]:
        return [(c, self.strides[c], x) for c, x in enumerate(loads) if x != 0]

    def joined(self, array: Array, name: Hashable) -> Array:
        """`array` with one more station.

        Past its last ratio, its weights are a geometric series.
        """
        loads, ratios = self.stations[name]
        shifts, last = self._shifts(loads), ratios[-1]
        weights = list(accumulate(ratios[:-1], mul, initial=self.element(S.One)))
        head = [weights[0], *(b - a * last for a, b in pairwise(weights))]
        result = [x * head[-1] for x in array]
        for coefficient in head[-2::-1]:
            result = [
                sum(
                    (x * result[i - stride] for c, stride, x in shifts if point[c]),
                    coefficient * array[i],
                )
                for i, point in enumerate(self.points)
            ]
        shifts = self._shifts([x * last for x in loads])
        for i, point in enumerate(self.points):
            result[i] = sum(
                (x * result[i - stride] for c, stride, x in shifts if point[c]), result[i]
            )
        return result

    def _delays(self, names: Sequence[Hashable]) -> Array:
        """All delay stations together are one, with independent Poisson weights."""
        totals = [
            sum((self.stations[name][0][c] for name in names), self.zero)
            for c in range(len(self.population))
        ]
        powers = [
            [x**k / factorial(k) for k in range(n + 1)]
            for x, n in zip(totals, self.population, strict=True)
        ]
        return [prod(row[k] for row, k in zip(powers, point, strict=True)) for point in self.points]

    def of(self, names: Sequence[Hashable]) -> Array:
        delays = [name for name in names if self.layout.nodes[name].is_delay]
        array = self._delays(delays)
        for name in (name for name in names if name not in delays):
            array = self.joined(array, name)
        return array

    def _without(self, left_out: Hashable) -> Array:
        return self.of([name for name in self.layout.nodes if name != left_out])

    def flow(self, circuit: int) -> Expr:
        """The throughput of a place with one visit."""
        whole = self.without(None)
        return (
            self.ratio(whole[-1 - self.strides[circuit]], whole[-1])
            if self.population[circuit]
            else S.Zero
        )

    def marginal(self, name: Hashable) -> dict[Population, Any]:
        """The weight of each population at one station."""
        own, others = self.of([name]), self.without(name)
        return {point: own[i] * others[-1 - i] for i, point in enumerate(self.points)}


def _rational(number: fmpq) -> Rational:
    return Rational(int(number.p), int(number.q))


@dataclass(frozen=True)
class Convolved(Weights):
    """Weights that become SymPy only as a result."""

    source: Convolution
    weights: Sequence[Any]

    def combined(self, coefficients: Mapping[int, Expr], facts: Facts) -> Expr:
        source = self.source
        groups: dict[Expr, Any] = {}
        for place, coefficient in coefficients.items():
            for term, number in coefficient.as_coefficients_dict().items():
                groups[term] = groups.get(term, source.zero) + self.weights[place] * fmpq(
                    number.p, number.q
                )
        total = sum(self.weights, source.zero)
        return Add(*(term * source.ratio(top, total) for term, top in groups.items()))
