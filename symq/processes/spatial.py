"""Arrivals that land at places on a line."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from itertools import product as all_points
from typing import Any

from sympy import Add, And, Dummy, Expr, Lambda, Piecewise, S, Symbol, exp
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block
from symq.algebra.matrix_series import Series
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.chains.block_reading import whole_number
from symq.derivation.step import step
from symq.derivation.work import Origin, Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.named_times import Deterministic
from symq.distributions.setting import Setting, indicator
from symq.distributions.sums import as_time
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, Written, joined, text
from symq.notation.quantities import Chance, Mean
from symq.processes.base import (
    Process,
    at,
    concluded,
    dummy_named,
    function_named,
    read_formula,
    reading,
)
from symq.processes.evolution import Index, evolved
from symq.processes.intensity import demand_nonnegative, swept
from symq.processes.markov_counts import MarkovCounting, by_modes
from symq.processes.markovian import BMAP, as_map
from symq.processes.poisson import PoissonProcess


class SpatialProcess(Process):
    """Each batch of a Markovian arrival `process` lands whole at one random place.

    `location` is the law of the place. A dict gives it by ``(phase before, phase after)`` or by
    the phase before, with None for all others. A region is ``(low, high)`` without its upper end,
    a value, or a condition on x.

    >>> from symq import PoissonProcess, Uniform
    >>> SpatialProcess(PoissonProcess("lam"), Uniform(0, 4)).region((1, 2)).rate()
    lambda/4
    """

    _field: Lambda | None = None

    def __init__(self, process: Any, location: Any) -> None:
        self._process = _markovian(process)
        self._places = dict(location) if isinstance(location, Mapping) else {None: location}
        phases = range(self._process._order)
        for key, law in self._places.items():
            if not isinstance(law, Distribution):
                raise ModelError(f"A location is a law, such as Uniform(0, 1), not {law!r}.")
            if key not in (None, *phases, *all_points(phases, phases)):
                raise ModelError(
                    f"{key!r} is no phase or pair of phases. They run from 0 to {phases[-1]}."
                )
        self._start(
            reading("SpatialProcess", self._process, self._places),
            SpatialProcess,
            self._process,
            self._places,
        )

    @classmethod
    def poisson_field(cls, process: Any, intensity: Any, x: Any = "x") -> "SpatialProcess":
        """Each arrival scatters a Poisson field with this `intensity`, a formula in `x`."""
        field = object.__new__(cls)
        field._process = _markovian(process)
        field._field = (
            intensity
            if isinstance(intensity, Lambda)
            else read_formula(field._process._setting, intensity, x, positive=False)[0]
        )
        given = reading("poisson_field", field._process, field._field)
        field._start(given, cls.poisson_field, field._process, field._field)
        return field

    def _law(self, i: int, j: int) -> Distribution:
        for key in ((i, j), i, None):
            if key in self._places:
                law: Distribution = self._places[key]
                return law
        raise ModelError(f"There is no location for arrivals from phase {i} to {j}.")

    def _ends(self, region: Any) -> tuple[Expr, Expr] | None:
        if not (isinstance(region, tuple) and len(region) == 2):
            return None
        low, high = (self._setting.argument(x, "An end of a region", infinite=True) for x in region)
        if self._setting.facts.is_positive(low - high):
            raise ModelError(f"The region from {text(low)} to {text(high)} ends before it begins.")
        return low, high

    def _event(self, region: Any, x: Symbol) -> Boolean:
        if (ends := self._ends(region)) is None:
            return replace(self._setting, subject="x").event(region, (x,))
        return And(x >= ends[0], x < ends[1])

    def _share(self, i: int, j: int, *regions: Any) -> Expr:
        """The chance of a place in all these regions; for a field, the mean number of points."""
        x = Dummy(real=True)
        event = And(*(self._event(region, x) for region in regions))
        if self._field is None:
            return self._law(i, j)._expect(Work(), lambda y: indicator(event).xreplace({x: y}))
        y, inside = Dummy(positive=True), at(self._field, x) * indicator(event)
        sides = [Lambda(y, instantiated(inside, {x: side * y})) for side in (1, -1)]
        for side in sides:
            demand_nonnegative(
                reading("poisson_field", self), side, "the intensity is negative in this region,"
            )
        return Add(*(swept(side, S.Zero, S.Infinity, self._setting.facts) for side in sides))

    def _generating(self, regions: Sequence[Any], arguments: Sequence[Expr]) -> Block:
        """D(z), with one argument for the count in each region."""
        blocks, size = self._process._blocks, range(self._process._order)
        cells = [list(row) for row in blocks[0].cells]
        for i, j in all_points(size, size):
            if not (
                sizes := {
                    k: x for k, block in enumerate(blocks) if k and (x := block.cells[i][j]) != 0
                }
            ):
                continue
            if any(self._share(i, j, *pair) != 0 for pair in combinations(regions, 2)):
                raise ModelError("The regions must not overlap.")
            shares = [
                (self._share(i, j, region), z) for region, z in zip(regions, arguments, strict=True)
            ]
            for k, rate in sizes.items():
                if self._field is None:
                    cells[i][j] += rate * (1 + Add(*(p * (z**k - 1) for p, z in shares)))
                else:
                    cells[i][j] += rate * exp(k * Add(*(p * (z - 1) for p, z in shares)))
        return Block(cells)

    def region(self, region: Any) -> MarkovCounting:
        """The process of the arrivals in this region. For batches at one place it is a BMAP."""
        z, process = Dummy(positive=True), self._process
        matrix = Lambda(z, self._generating([region], [z]).matrix())
        seen = _Scattered(matrix, process, self._setting.including(matrix))
        if self._field is not None:
            return seen
        return process._like(seen._series(0, len(process._blocks)), seen._setting.facts)

    def _expanded(
        self, regions: Sequence[Any], point: int, last: Index, t: Expr, start: Any
    ) -> dict[Index, Expr]:
        """The joint generating function of the counts, around `point` and up to these orders."""
        process, facts = self._process, self._setting.facts
        arguments = [Dummy(positive=True) for _ in last]
        blocks: dict[Index, Any] = {(): self._generating(regions, arguments).cells}
        for z, most in zip(arguments, last, strict=True):
            series = {
                index: [[taylor(x, z, S(point), most + 1, facts) for x in row] for row in cells]
                for index, cells in blocks.items()
            }
            blocks = {
                (*index, k): [[x[k] for x in row] for row in cells]
                for index, cells in series.items()
                for k in range(most + 1)
            }
        ends = process._row(start), Block.filled(process._order, 1, 1)
        found = evolved(
            {index: Block(x) for index, x in blocks.items()},
            last,
            *ends,
            t,
            facts,
            discrete=process._discrete,
            only_last=point == 0,
        )
        return {index: x[0] for index, x in found.items()}

    @derivable
    def joint_probability(self, work: Work, counts: Any, t: Any, *, start: Any = None) -> Expr:
        """The probability of ``{region: count}`` by the time `t`, for disjoint regions."""
        if not isinstance(counts, Mapping) or not counts:
            raise ModelError("The counts come as a dict {region: count}.")
        self._with(work, t := self._process._duration(t))
        last = tuple(whole_number(self._setting, k, "A count") for k in counts.values())
        value = self._expanded(list(counts), 0, last, t, start)[last]
        words = (
            "Give the count in each region an argument of its own in {}. The coefficient in "
            "the generating function is"
        )
        return concluded(work, Sentence(words, Written("D(z)")), Chance(Str("all counts")), value)

    @derivable
    def covariance(self, work: Work, first: Any, second: Any, t: Any, *, start: Any = None) -> Expr:
        """That of the counts in two disjoint regions by the time `t`."""
        t = self._process._duration(t)
        terms = self._expanded([first, second], 1, (1, 1), t, start)
        work.add(
            step(
                Sentence(
                    "Give the count in each region an argument of its own in {}.", Written("D(z)")
                )
            )
        )
        return by_modes(
            work,
            Symbol("Cov"),
            terms[1, 1] - terms[1, 0] * terms[0, 1],
            t,
            self._with(work, t).facts,
        )

    @derivable
    def mean_present(
        self, work: Work, region: Any, lifetime: Any, flow: Any = None, t: Any = S.Infinity
    ) -> Expr:
        """The mean number in the region at time `t`, of customers who stay for a `lifetime`.

        One that landed at x is at ``flow(x, age)``, which must be linear in x. The arrivals are
        stationary, and nobody is there at time 0.
        """
        process, t = self._process, self._time(t, infinite=True)
        if process._discrete or self._field is not None or (ends := self._ends(region)) is None:
            raise NoClosedFormError(
                "This is derived in continuous time, for batches at one place and a region (low, "
                "high)."
            )
        x, age, life = Dummy(real=True), Dummy(positive=True), as_time(lifetime, "The lifetime")
        place = x if flow is None else self._setting.argument(flow(x, age), "The flow")
        setting = self._with(work, t, place, *ends, life.sf(age))
        facts = setting.facts.joined(life._setting.facts)
        if (slope := place.diff(x)).has(x) or not facts.is_positive(slope):
            raise NoClosedFormError(
                "The flow must be linear in the place, and keep the order of places."
            )
        before = [
            end if end.is_infinite else (end - place.xreplace({x: S.Zero})) / slope for end in ends
        ]

        def below(law: Distribution, y: Expr) -> Expr:
            if y.is_infinite:
                return S(int(y is S.Infinity))
            if isinstance(law, FiniteLaw | Deterministic):
                return Add(*(p * indicator(at < y) for at, p in law._atoms(facts).items()))
            there = S.Zero if y.has(age) else law.pmf(y)
            below = instantiated(law.cdf(blank := Dummy(positive=True)), {blank: y}) - there
            return Piecewise((0, y <= 0), (below, True))

        flows = Series(process._series(1, 2), 2)[1].cells
        landed = Add(
            *(
                process._stationary.cells[0][i]
                * rate
                * (below(self._law(i, j), before[1]) - below(self._law(i, j), before[0]))
                for i, row in enumerate(flows)
                for j, rate in enumerate(row)
                if rate != 0
            )
        )
        words = (
            "A customer of a given age counts if it is still there, and landed where the "
            "flow has taken it into the region. Integrating over the age gives"
        )
        return concluded(
            work,
            words,
            Mean(setting.unused("N", "X")),
            swept(Lambda(age, landed * life.sf(age)), S.Zero, t, facts),
        )

    def _lines(self) -> Sequence[Sentence]:
        if self._field is not None:
            return [
                *self._process._lines(),
                Sentence("scattering points with the intensity {}", at(self._field, Symbol("x"))),
            ]
        places = (
            Sentence("landing by {}", joined(law._lines()))
            + (Sentence("") if key is None else Sentence(" from {}", key))
            for key, law in self._places.items()
        )
        return [*self._process._lines(), *places]


def _markovian(process: Any) -> BMAP:
    if (
        found := as_map(process if isinstance(process, Process) else PoissonProcess(process))
    ) is None:
        raise ModelError(
            "The arrivals must be Markovian: a MAP, a BMAP, or Poisson at a constant rate."
        )
    return found


class _Scattered(MarkovCounting):
    """A process that is given by D(z), so that its batches may have any size."""

    def __init__(self, matrix: Lambda, source: BMAP, setting: Setting) -> None:
        self._matrix, self._discrete, self._first = matrix, source._discrete, source._first
        self._setting, self._origin = setting, Origin(None, _scattered, (matrix, source), {})

    def _generating(self, z: Expr) -> Block:
        return Block(self._matrix.expr.xreplace({self._matrix.variables[0]: z}))

    def _lines(self) -> Sequence[Sentence]:
        z = dummy_named(self._setting, "z", "w")
        return [
            Sentence(
                "A batch Markovian arrival process with {} = {}",
                function_named(self._setting, "D")(z),
                self._generating(z).matrix(),
            )
        ]


def _scattered(matrix: Lambda, source: BMAP) -> _Scattered:
    return _Scattered(matrix, source, source._setting.including(matrix))
