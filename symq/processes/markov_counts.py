"""The counts of a process whose phase is a Markov chain."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NoReturn

from sympy import (
    Add,
    And,
    Dummy,
    Eq,
    Expr,
    ImmutableMatrix,
    Piecewise,
    RootSum,
    S,
    Symbol,
    factor,
    factorial,
)
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block
from symq.algebra.cases import decided
from symq.algebra.facts import Facts
from symq.algebra.integrals import waves
from symq.algebra.inversion import Rational
from symq.algebra.laplace import original
from symq.algebra.matrix_series import Series
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, product, tidy
from symq.chains.solvers.blocks import long_run_rows
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.generated import PGFLaw
from symq.distributions.parameters import Parameters
from symq.distributions.setting import Setting
from symq.distributions.transforms import numeric_order
from symq.errors import ModelError, NoClosedFormError, NotUniqueError
from symq.notation.display import Sentence, Written, text
from symq.notation.quantities import Chance, Mean, Variance
from symq.processes.base import ArrivalProcess, concluded, reading
from symq.processes.evolution import Index, evolved


class MarkovCounting(ArrivalProcess):
    """All that follows from D(z), the sum of the matrices for k arrivals times ``z**k``."""

    _discrete: bool
    _first: Block | None

    @abstractmethod
    def _generating(self, z: Expr) -> Block: ...

    def _series(self, point: int, length: int) -> Sequence[Block]:
        """The first Taylor coefficients of D(z)."""
        z = Dummy(positive=True)
        rows = [
            [taylor(x, z, S(point), length, self._setting.facts) for x in row]
            for row in self._generating(z).cells
        ]
        return [Block([[x[k] for x in row] for row in rows]) for k in range(length)]

    @cached_property
    def _order(self) -> int:
        return self._generating(S.One).shape[0]

    @property
    def _assumed(self) -> Boolean:
        return And(*self._setting.facts.conditions)

    def _shown(self, block: Block) -> ImmutableMatrix:
        return ImmutableMatrix(
            [
                [x.evalf(15) if x.is_Float else neat(x, self._setting.facts) for x in row]
                for row in block.cells
            ]
        )

    @cached_property
    def _stationary(self) -> Block:
        phases = self._generating(S.One)
        first, *others = long_run_rows(-phases.complement() if self._discrete else phases)
        if others:
            raise NotUniqueError(
                "The phases fall into several closed classes, so there is no one stationary "
                "version."
            )
        return first

    def _row(self, start: Any) -> Block:
        if start is None or (isinstance(start, str) and start == "stationary"):
            return (self._first if start is None else None) or self._stationary
        return start_row(reading("The start", self, start), start, self._order)

    def _duration(self, t: Any) -> Expr:
        if (t := self._time(t)).is_integer is False and self._discrete:
            raise ModelError(f"The time is a number of slots, not {text(t)}.")
        return t

    @derivable
    def rate(self, work: Work) -> Expr:
        """The arrivals per unit of time, or per slot, in the long run."""
        value = (self._stationary * Series(self._series(1, 2), 2)[1].sums()).scalar
        words = (
            Sentence("The phase has the stationary law {}. ", self._shown(self._stationary))
            if self._order <= 6
            else Sentence("")
        )
        words += Sentence("The rate is {}:", Written(r"\pi (D_1 + 2 D_2 + \dots) e"))
        return concluded(work, words, Symbol("rate"), tidy(value, self._with(work).facts))

    @derivable
    def count(self, work: Work, t: Any, *, start: Any = None) -> Distribution:
        """The number of arrivals by the time `t`; `start` is a phase, a row, or "stationary"."""
        t, row = self._duration(t), self._row(start)
        work.arguments, work.keywords = (
            (t,),
            {"start": start if start is None or isinstance(start, str) else row.cells[0]},
        )
        work.add(
            step(
                Sentence(
                    "With {}, the count has the generating function {}, from the law {} of the "
                    "first phase.",
                    Written(r"D(z) = D_0 + D_1 z + \dots"),
                    Written(r"\pi D(z)^t e" if self._discrete else r"\pi \exp(D(z) t) e"),
                    Written(r"\pi"),
                )
            )
        )
        return MarkovCount(self, self._with(work, t, *row.cells[0]), row, t)

    @derivable
    def count_transform(self, work: Work, z: Any, t: Any) -> ImmutableMatrix:
        """The mean of ``z**count``, by the first and the last phase."""
        z, t = self._setting.argument(z, "The argument"), self._duration(t)
        work.add(
            step(
                Sentence(
                    "The forward equations give {}.",
                    Written("D(z)^t" if self._discrete else r"\exp(D(z) t)"),
                )
            )
        )
        one = Block.identity(self._order)
        return evolved(
            {(0,): self._generating(z)},
            (0,),
            one,
            one,
            t,
            self._with(work, z, t).facts,
            discrete=self._discrete,
        )[0,]

    @derivable
    def count_matrix(self, work: Work, k: Any, t: Any) -> ImmutableMatrix:
        """The probability of `k` arrivals by `t`, by the first and the last phase."""
        k, t = self._number(k, "A count"), self._duration(t)
        facts, one = self._with(work, t, counts=[k]).facts, Block.identity(self._order)
        work.add(
            step(
                Sentence(
                    "It is the coefficient of {} in {}.",
                    Written("z^k"),
                    Written("D(z)^t" if self._discrete else r"\exp(D(z) t)"),
                )
            )
        )
        return self._counted(k, t, one, one, facts)

    def _counted(
        self, k: Expr, t: Expr, left: Block, right: Block, facts: Facts
    ) -> ImmutableMatrix:
        if k.is_Integer:
            blocks: dict[Index, Block] = {
                (j,): x for j, x in enumerate(self._series(0, int(k) + 1))
            }
            return evolved(
                blocks, (int(k),), left, right, t, facts, discrete=self._discrete, only_last=True
            )[int(k),]
        s, z = Dummy(positive=True), Dummy(positive=True)
        still, arriving = (
            self._generating(S.Zero),
            self._generating(S.One) - self._generating(S.Zero),
        )
        row = arriving.T.sums().T / arriving.sums().T.sums()
        single = (self._generating(z) - still - arriving * z) * 1
        if (
            self._discrete
            or not single.is_zero()
            or not ((arriving.sums() * row - arriving) * 1).is_zero()
        ):
            raise NoClosedFormError(
                "These probabilities are derived one at a time. Give the count a value."
            )
        # Each arrival starts the phase afresh, so the transform is a power of that of a gap.
        waits = (Block.identity(self._order) * s - still).inverse()
        gap, ends = (
            (row * waits * arriving.sums()).scalar,
            left * waits * arriving.sums() * row * waits * right,
        )
        known, none = facts.given(k >= 1), self._counted(S.Zero, t, left, right, facts)

        def later(x: Expr) -> Expr:
            terms = Add.make_args(
                (Rational.of(x, s, facts) or _no_formula()).partial_fractions() or x
            )
            return neat(
                Add(
                    *(original(y * factor(gap) ** (k - 1), s, known).at(t) for y in terms if y != 0)
                ),
                known,
            )

        general = ImmutableMatrix([list(map(later, line)) for line in ends.cells])
        return ImmutableMatrix(
            *none.shape,
            [
                b
                if instantiated(b, {k: S.Zero}) == a
                else decided(Piecewise((a, Eq(k, 0)), (b, True)), facts)
                for a, b in zip(none, general, strict=True)
            ],
        )


def _no_formula() -> NoReturn:
    raise NoClosedFormError(
        "These probabilities are derived one at a time. Give the count a value."
    )


def start_row(reader: Parameters, start: Any, size: int) -> Block:
    """From a phase, ``{phase: probability}`` or a row."""
    if isinstance(start, Mapping) and all(x in range(size) for x in start):
        start = [start.get(i, 0) for i in range(size)]
    if hasattr(start, "__len__") and not isinstance(start, str | Mapping):
        return Block([reader.shares(reader.listed(start, "entries of the start", size))])
    if isinstance(start, Mapping | bool) or start not in range(size):
        raise ModelError(
            f"The start is a phase from 0 to {size - 1}, or a row of probabilities; not {start!r}."
        )
    return Block.identity(size).part([int(start)])


class MarkovCount(PGFLaw):
    """The count by the time `t`, from the law `row` of the phase."""

    def __init__(self, process: MarkovCounting, setting: Setting, row: Block, t: Expr) -> None:
        super().__init__(setting.unused("N", "X"), setting)
        self._process, self._row, self._t = process, row, t
        self._ones = Block.filled(row.shape[1], 1, 1)

    def _terms_of(self, blocks: Sequence[Block], last: int) -> list[Expr]:
        found = evolved(
            {(k,): x for k, x in enumerate(blocks)},
            (last,),
            self._row,
            self._ones,
            self._t,
            self._setting.facts,
            discrete=self._process._discrete,
        )
        return [x[0] for x in found.values()]

    def _transform(self, work: Work) -> Expr:
        (value,) = self._terms_of([self._process._generating(self._x)], 0)
        return concluded(
            work, "Inverting its transform in the time gives", self._transform_name(self._x), value
        )

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        if not x.is_number:
            return super()._transform_at(work, x)
        (value,) = self._terms_of([self._process._generating(x)], 0)
        return concluded(work, "In particular,", self._transform_name(x), value)

    def _chance(self, work: Work, k: Expr) -> Expr:
        if self._row.shape[1] == 1:
            return super()._chance(work, k)
        value = self._process._counted(
            k, self._t, self._row, self._ones, self._setting.facts.counting(k.free_symbols)
        )[0]
        return concluded(
            work,
            Sentence("The coefficient of {} in it is", self._x**k if k != 0 else Symbol("1")),
            self._chance_name(k),
            value,
        )

    def _up_to(self, work: Work, k: Expr) -> Expr:
        if not k.is_Integer:
            return super()._up_to(work, k)
        value = Add(*self._terms_of(self._process._series(0, int(k) + 1), int(k)))
        return concluded(
            work,
            "Adding up its first coefficients gives",
            Chance(self._subject <= k),
            neat(value, self._setting.facts),
        )

    def _beyond(self, work: Work, k: Expr) -> Expr:
        return 1 - self._up_to(work, k)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        k = numeric_order(order)
        terms = self._terms_of(self._process._series(1, k + 1), k)
        value = (
            terms[1]
            if k == 1
            else neat(
                Add(*(stirling(k, j) * factorial(j) * x for j, x in enumerate(terms))),
                self._setting.facts,
            )
        )
        return concluded(
            work, Sentence("Expanding at {} = 1 gives", self._x), Mean(self._subject**k), value
        )

    def _variance(self, work: Work) -> Expr:
        value, rate = super()._variance(Work()), S.Zero
        with suppress(NotUniqueError):
            rate = self._process.rate() if self._row.shape[1] > 1 else rate
        return by_modes(work, Variance(self._subject), value, self._t, self._setting.facts, rate)

    def _lines(self) -> Sequence[Sentence]:
        return [
            Sentence(
                "The number of arrivals by time {}, with {} = {}",
                self._t,
                Mean(self._subject),
                self.mean(),
            )
        ]


def by_modes(
    work: Work, name: Expr, value: Expr, t: Expr, facts: Facts, rate: Expr = S.Zero
) -> Expr:
    """A second moment as its growth at and beyond the `rate`, plus what the start adds."""
    if t.is_Symbol and not value.has(Piecewise, RootSum) and (terms := waves(value, t)):
        linear = Add(*(w.scale for w in terms if (w.power, w.decay) == (1, 0)))
        value = (
            product([tidy(linear - rate, facts), t])
            + product([rate, t])
            + tidy(value - linear * t, facts)
        )
    return concluded(work, "From the second derivative at 1,", name, value)
