"""BMAP/G/1, through its chain at departures.

A(z) holds the arrivals during a service. Its divided difference H, with
``A(z) - G = H(z) (z I - G)``, has the sums of Ramaswami's recursion as its coefficients. Dividing
the matrix Pollaczek-Khinchine equation by ``z I - G`` leaves no singularity in the unit disc. So
one formula in H gives the probabilities (at 0), the moments (at 1) and the generating function.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial

from sympy import Add, Dummy, Expr, ImmutableMatrix, S, Symbol, factorial
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.blocks import Block, at_matrix, invariant_row, total_of
from symq.algebra.defined import inverse_in_digits
from symq.algebra.facts import Facts
from symq.algebra.iterations import iterated, newton
from symq.algebra.matrix_series import Averaging, Series
from symq.algebra.solvents import Solution, exact_or_digits
from symq.chains.solvers.blocks import matrix_step, solution_steps
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.matrix_geometric import Rows
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import moment_from, numeric_order
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, Written
from symq.notation.quantities import Chance, Mean
from symq.queues.averages import averaging, counted_in, rational_solvent
from symq.queues.matrix_station import MatrixStation, arrival_phases

_LARGEST_NEWTON, _MOST_PHASES, _HIGHEST_LEVEL, _LARGEST_WAIT = 6, 50, 400, 5


class MarkovianArrivals(MatrixStation):
    moment = "departure"

    @cached_property
    def arrivals(self) -> Sequence[Block]:
        process = arrival_phases(self.spec)
        assert process is not None
        if process._order > _MOST_PHASES:
            raise TooLargeError(
                f"With general services, the arrivals may have {_MOST_PHASES} phases, which is "
                f"the limit."
            )
        return process._blocks

    @cached_property
    def over_service(self) -> Averaging:
        return averaging(self.service_law(), self.arrivals[0])

    @cached_property
    def rate(self) -> Expr:
        return self.throughput(Work(), None)

    def _exact(self) -> Solution:
        numbers = not self.spec.setting.parameters and self.over_service.fraction is None
        if self.arrivals[0].shape == (1, 1) and not numbers:
            return Solution(Block.identity(1), "With one phase it is 1")
        if self.over_service.fraction is None:
            raise NoClosedFormError("No formula for G is known with these services.")
        return rational_solvent(
            self.over_service,
            self.arrivals,
            self.stable_facts,
            self.name("xi", "eta").name,
            with_one=True,
        )

    def _numeric(self, bits: int) -> Solution:
        size, blocks = self.arrivals[0].shape[0], [x.in_digits(bits) for x in self.arrivals]

        def following(passage: Block) -> Block:
            return self.over_service.at(at_matrix(blocks, passage))

        if size <= _LARGEST_NEWTON:
            return Solution(
                newton(following, size, size, bits),
                "Newton's method gives it in digits, with its residual checked",
            )
        # From a stochastic start, the speed does not suffer as the load tends to 1.
        found = iterated(following, Block.identity(size).in_digits(bits))
        return Solution(
            found, "Iterating from the identity gives it in digits, with its residual checked"
        )

    @cached_property
    def solution(self) -> Solution:
        _ = self.stability
        law = Block([[self.over_service.transform.xreplace({self.over_service.s: S.One})]])
        return exact_or_digits([*self.arrivals, law], self.spec.digits, self._exact, self._numeric)

    @cached_property
    def idle(self) -> Block:
        """The chance of an empty system in time, by the phase."""
        return invariant_row(at_matrix(self.arrivals, self.solution.matrix)).scaled(
            1 - self.spec.offered
        )

    def _difference(self, blocks: Sequence[Block]) -> list[Block]:
        """The divided difference of a matrix polynomial at G."""
        return [at_matrix(blocks[k:], self.solution.matrix) for k in range(1, len(blocks))] or [
            blocks[0] * 0
        ]

    def series(self, at: str, point: Expr, length: int) -> Series:
        """The generating function of the rows, around `point`."""
        passage, blocks = self.solution.matrix, self.arrivals
        size, around = passage.shape[0], partial(Series.around, point=point, length=length)
        outer, inner, zeros = (
            around(blocks),
            around(self._difference(blocks)),
            Block.filled(size, size),
        )
        # A function of a triangular block matrix has the divided difference in its corner.
        corners = [
            Block.joined(
                [[outer[k], inner[k]], [zeros, zeros if k else at_matrix(blocks, passage)]]
            )
            for k in range(len(outer.terms))
        ]
        sums = self.over_service(Series(corners, length)).map(
            lambda x: x.part(range(size), range(size, 2 * size))
        )
        idle, first = around([self.idle * 0, self.idle]), self.idle
        if at == "departure":
            scale, first = 1 / self.rate, -(self.idle * blocks[0]) * (1 / self.rate)
            idle = idle.map(lambda x: x * scale)
            top = idle * around(blocks[1:]) * sums + idle * around(
                [x * passage for x in self._difference(blocks[1:])]
            )
        else:
            top = idle * sums
        rows = top / (sums.map(operator.neg) + Block.identity(size)) + first
        if at != "arrival":
            return rows
        weights = Series.around(blocks, S.One, 2)[1].sums() * (1 / self.rate)
        return rows.map(lambda x: x * weights.diagonal())

    def rows(self, at: str) -> Rows:
        return _Expansions(partial(self.series, at))

    def totals(self, at: str) -> Rows:
        return _Expansions(lambda point, length: self.series(at, point, length).map(Block.sums))

    def block(self, k: int, *, boundary: bool) -> ImmutableMatrix:
        blocks, arrivals = (
            counted_in(self.service_law(), self.arrivals, k, self.facts),
            self.arrivals,
        )
        value = (
            (-arrivals[0]).solve(
                total_of(x * blocks[k - j] for j, x in enumerate(arrivals[1 : k + 2]))
            )
            if boundary
            else blocks[k]
        )
        return Solution(value, "").shown(value, self.facts)

    def steps(self, work: Work, at: str | None) -> Iterator[Step]:
        facts, solution = self.stable_facts, self.solution
        watch = (
            "Watch the number that a departure leaves, and the phase of the arrivals. With "
            "{}, those in a service have the generating function {}."
        )
        yield step(
            Sentence(
                watch, Written(r"D(z) = D_0 + D_1 z + \dots"), Written(r"A(z) = E[\exp(D(z) S)]")
            )
        )
        words = Sentence(
            "The phase in which the level below is first reached has the law {}, the least "
            "solution of {}. ",
            Written("G"),
            Written(r"G = A_0 + A_1 G + A_2 G^2 + \dots"),
        )
        yield from solution_steps(work, words, "G", solution, facts)
        if at is None:
            return
        sentence = Sentence(
            "The system is empty for the share {} of the time, in the phases of the invariant row "
            "{} of {}. So {}, and at departures {}",
            1 - self.spec.offered,
            Written("g"),
            Written("G"),
            Written(r"y_0 = (1 - \rho) g"),
            Written(r"x_0 = -y_0 D_0/\lambda"),
        )
        yield matrix_step(
            work,
            sentence,
            {"y_0": self.idle, "x_0": -(self.idle * self.arrivals[0]) * (1 / self.rate)},
            solution,
            facts,
        )
        equation = Written(
            r"X(z) (z I - A(z)) = y_0 D(z) A(z)/\lambda"
            if at == "departure"
            else "Y(z) (z I - A(z)) = (z - 1) y_0 A(z)"
        )
        yield step(
            Sentence(
                f"The rows {'at departures' if at == 'departure' else 'in time'} have a "
                f"generating function with {{}}.",
                equation,
            ),
            theorem="the matrix Pollaczek-Khinchine equation",
        )
        yield step(
            Sentence(
                "Dividing by {} leaves a recursion with positive terms for the rows, and no "
                "singularity at 1.",
                Written("z I - G"),
            ),
            theorem="Ramaswami's recursion",
        )
        if at == "arrival":
            yield step("An arrival finds each phase in proportion to its rate of arrivals.")

    def time_law(self, work: Work, name: str, *, waiting: bool) -> Distribution:
        if self.arrivals[0].shape[0] > _LARGEST_WAIT:
            return super().time_law(work, name, waiting=waiting)
        self.worked(work, "time")
        words = (
            "The work in the system has the transform {}. A customer waits for it, and for "
            "those before it in its batch."
        )
        work.add(
            step(
                Sentence(words, Written("s y_0 (s I + D(S^*(s)))^{-1}")),
                theorem="the matrix Pollaczek-Khinchine equation",
            )
        )
        return _Wait(self, self.name(name), waiting=waiting)


class _Expansions(Rows):
    has_floor = True  # the weights of uniformization are cut off, and a tail is a difference

    def __init__(self, series: Callable[[Expr, int], Series]) -> None:
        self._series = cache(series)

    def _first(self, k: int) -> Series:
        if k > _HIGHEST_LEVEL:
            raise TooLargeError(
                f"The recursion runs up to the level {_HIGHEST_LEVEL}, which is the limit."
            )
        return self._series(
            S.Zero, k + 1 if k < 4 or not self._series(S.Zero, 1)[0].bits else 1 << k.bit_length()
        )

    def chance(self, k: int) -> Block:
        return self._first(k)[k]

    def beyond(self, k: int) -> Block:
        return self.moment(0) - total_of(self._first(k).terms[: k + 1])

    def moment(self, order: int) -> Block:
        series = self._series(S.One, order + 1)
        return total_of(series[j] * (stirling(order, j) * factorial(j)) for j in range(order + 1))

    def pgf(self, z: Expr) -> Block:
        return self._series(z, 1)[0]


class _Wait(TimeLaw):
    """Its transform is linear in the idle probabilities, which cancel poles to the right of 0.

    A formula in time would keep those poles, so the transform is inverted numerically.
    """

    def __init__(self, station: MarkovianArrivals, subject: Symbol, *, waiting: bool) -> None:
        super().__init__(subject, replace(station.setting, variables=()))
        self._station, self._waiting = station, waiting

    @cached_property
    def _by_phase(self) -> list[Expr]:
        station, s, service = self._station, self._x, Dummy()
        blocks, size = station.arrivals, station.arrivals[0].shape[0]
        ahead = total_of(
            x.sums() * Add(*(service**j for j in range(k))) for k, x in enumerate(blocks) if k
        )
        column = (Block.identity(size) * s + at_matrix(blocks, service)).solve(
            ahead * (s / station.rate)
        )
        return [
            (x if self._waiting else x * service).xreplace({service: station.service_law().lst(s)})
            for (x,) in column.cells
        ]

    def _averaged(self, values: Iterable[Expr]) -> Expr:
        return Add(*map(operator.mul, self._station.idle.cells[0], values))

    def _found(self, work: Work, name: Expr, value: Expr) -> Expr:
        result = work.known[name] = self._station.solution.short(value, self._setting.facts)
        work.add_once(name, step("Hence", equal(name, result)))
        return result

    def _transform(self, work: Work) -> Expr:
        return self._found(work, self._transform_name(self._x), self._averaged(self._by_phase))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if (k := numeric_order(order)) == 1:
            return self._station.mean_by_little(self._subject, waiting=self._waiting)(work)
        moments = (
            moment_from(x, self._x, k, self._setting.facts, discrete=False) for x in self._by_phase
        )
        return self._found(work, Mean(self._subject**k), self._averaged(moments))

    def _at_zero(self) -> Expr:
        station = self._station
        return (
            station.solution.short(
                station.totals("departure").chance(0).scalar, self._setting.facts
            )
            if self._waiting
            else S.Zero
        )

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        if self._station.service_law()._has_atoms() and not self._waiting:
            raise NoClosedFormError("The atoms of this sojourn time are not derived.")
        return {S.Zero: self._at_zero()}

    def _inverted(
        self, work: Work, name: Expr, t: Expr, changed: Callable[[Expr], Expr], what: Sentence
    ) -> Expr:
        solution = self._station.solution
        values = solution.numbers(60)
        transform = changed(self._averaged(self._by_phase).xreplace(values))
        if t == 0 or t.free_symbols or transform.free_symbols - {self._x}:
            raise NoClosedFormError(
                "This law has a transform and moments, and values at positive times once all are "
                "numbers."
            )
        transform -= self._at_zero().xreplace(values) if name == self._density_name(t) else 0
        result = work.known[name] = inverse_in_digits(transform, self._x, t)
        work.add(step(Sentence("Inverting {} numerically gives", what), equal(name, result)))
        return result

    def _beyond(self, work: Work, t: Expr) -> Expr:
        """Never as 1 less the cdf, in which a small tail would be lost."""
        if t == 0:
            return 1 - self._up_to(work, t)
        what = Sentence("{}", (1 - self._transform_name(self._x)) / self._x)
        return self._inverted(work, Chance(self._subject > t), t, lambda x: (1 - x) / self._x, what)

    def _first_of(
        self,
        work: Work,
        name: Expr,
        t: Expr,
        changed: Callable[[Expr], Expr],
        *methods: Callable[[], Expr],
    ) -> Expr:
        return methods[0]()

    def _lines(self) -> Sequence[Sentence]:
        return [
            Sentence("A time with {} = {}", Mean(self._subject), self._finite_moment(Work(), S.One))
        ]
