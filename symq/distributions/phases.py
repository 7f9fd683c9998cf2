"""Laws that are made of exponential or geometric stages."""

from itertools import pairwise
from typing import Any, ClassVar

from sympy import Add, Expr, ImmutableMatrix, Mul, S

from symq.algebra.blocks import Block
from symq.algebra.facts import Facts
from symq.algebra.systems import ring_of, solved, vector_of
from symq.algebra.tidy import neat, product, tidy
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.named_counts import NamedCount
from symq.distributions.named_times import NamedTime
from symq.distributions.parameters import Named, Parameters
from symq.distributions.phase_forms import (
    PhaseForm,
    counting_up,
    in_a_row,
    listed_chances,
    mixed,
    phases_of,
)
from symq.distributions.setting import Setting
from symq.distributions.sums import as_time
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, Written, text
from symq.notation.inputs import has_floats, is_rounding


class Hypoexponential(NamedTime):
    """The sum of exponential stages with these `rates`.

    >>> Hypoexponential([1, 2]).pdf("t")
    2*exp(-t) - 2*exp(-2*t)
    """

    def __init__(self, rates: Any) -> None:
        given = Parameters("Hypoexponential", rates)
        self._rates = [given.number(rate, "rate") for rate in given.listed(rates, "rates")]
        self._start(given, self._rates)

    def _transform(self, work: Work) -> Expr:
        value = Mul(*(rate / (rate + self._x) for rate in self._rates))
        return self._stated(work, self._transform_name(self._x), value)

    def _phase_form(self) -> PhaseForm:
        return in_a_row(self._rates)


class Coxian(NamedTime):
    """Exponential stages in a row. After each but the last, it goes on with a `continuation`.

    >>> Coxian([1, 2], ["p"]).mean()
    (p + 2)/2
    """

    def __init__(self, rates: Any, continuations: Any) -> None:
        given = Parameters("Coxian", rates, continuations)
        self._rates = [given.number(rate, "rate") for rate in given.listed(rates, "rates")]
        onward = given.listed(continuations, "continuations", len(self._rates) - 1)
        self._onward = [given.probability(chance) for chance in onward]
        self._start(given, self._rates, self._onward)

    def _transform(self, work: Work) -> Expr:
        value = S.One
        for rate, chance in zip(self._rates[::-1], [S.Zero, *self._onward[::-1]], strict=True):
            value = product([rate / (rate + self._x), 1 - chance + chance * value])
        return self._stated(work, self._transform_name(self._x), value)

    def _phase_form(self) -> PhaseForm:
        return in_a_row(self._rates, self._onward)


class _Phases:
    """A start vector and the moves between the phases, checked."""

    def __init__(self, given: Parameters, alpha: Any, matrix: Any, *, discrete: bool) -> None:
        first = given.shares(given.listed(alpha, "entries of alpha"), whole=False)
        size = range(len(first))
        rows = given.listed(
            matrix.tolist() if hasattr(matrix, "tolist") else matrix, "rows of T", len(size)
        )
        entries = [
            [
                given.words.expression(x, "An entry of T")
                for x in given.listed(row, "columns of T", len(size))
            ]
            for row in rows
        ]
        for i, (row, written) in enumerate(zip(entries, rows, strict=True)):
            excess = Add(*row) - int(discrete)
            if excess.is_number and any(map(has_floats, written)) and is_rounding(excess, row):
                row[row.index(max(row)) if discrete else i] -= excess
        self.exits = [tidy(int(discrete) - Add(*row), given.facts) for row in entries]
        for i in size:
            given.demand(self.exits[i], f"row {i} of T sums to more than {int(discrete)}")
            for j in (j for j in size if discrete or j != i):
                given.demand(entries[i][j], f"the entry {text(entries[i][j])} of T is negative")
        leaving = {i for i in size if self.exits[i] != 0}
        for _ in size:
            leaving |= {i for i in size if any(entries[i][j] != 0 for j in leaving)}
        if len(leaving) < len(size):
            raise ModelError(
                f"{given.owner}: phase {min(set(size) - leaving)} never leads to the end, so "
                f"{'I - T' if discrete else 'T'} is singular."
            )
        self.alpha, self.rows = first, entries

    def transform(self, s: Expr, facts: Facts) -> Expr:
        """``alpha (s I - T)**-1 exits``, and the share of starts that end at once."""
        matrix = {
            i: {j: (s if i == j else 0) - x for j, x in enumerate(row) if x != 0 or i == j}
            for i, row in enumerate(self.rows)
        }
        at_once = 1 - Add(*self.alpha)
        ring = ring_of(matrix, self.alpha, self.exits, [at_once])
        solution = solved(matrix, vector_of(ring, dict(enumerate(self.exits))))
        whole = solution._replace(tops={**solution.tops, -1: solution.bottom})
        return whole.value({**dict(enumerate(self.alpha)), -1: at_once}, facts)


class _InPhases(Named):
    """What laws in phases share, in both kinds of time."""

    _phases: _Phases
    _discrete: ClassVar[bool]

    def _phase_form(self) -> PhaseForm:
        return PhaseForm(Block([self._phases.alpha]), Block(self._phases.rows), self._discrete)

    @property
    def alpha(self) -> ImmutableMatrix:
        """The law of the first phase, as a row. What it lacks of 1 is the atom at 0."""
        return ImmutableMatrix([self._phases.alpha])

    @property
    def T(self) -> ImmutableMatrix:
        """The moves between the phases."""
        return ImmutableMatrix(self._phases.rows)

    @property
    def exits(self) -> ImmutableMatrix:
        """The column of the rates, or the probabilities, of ending."""
        return ImmutableMatrix(self._phases.exits)

    @property
    def order(self) -> int:
        """The number of phases."""
        return len(self._phases.alpha)

    @derivable
    def phase_times(self, work: Work) -> ImmutableMatrix:
        """The mean total time in each phase, from each phase."""
        moves, formula = self._phase_form().moves, "(I - T)^{-1}" if self._discrete else "(-T)^{-1}"
        work.add(step(Sentence("The first step shows that they form {}.", Written(formula))))
        times = (moves.complement() if self._discrete else -moves).inverse().matrix()
        return times.applyfunc(lambda x: tidy(x, self._setting.facts))

    def reduced(self) -> Distribution:
        """The same law without the phases that are never entered."""
        return phase_law(self._phase_form().reduced(), self._setting)

    @classmethod
    def _converted(cls, law: Any) -> Distribution:
        law = as_time(law)
        if (form := phases_of(law, discrete=cls._discrete)) is None:
            hint = "" if cls._discrete else " PhaseType.approximating gives a close one."
            raise NoClosedFormError(f"No {cls.__name__} form of this law is known.{hint}")
        return phase_law(form, law._setting)


def phase_law(form: PhaseForm, setting: Setting) -> Distribution:
    """The public law with these phases."""
    law = object.__new__(DiscretePhaseType if form.discrete else PhaseType)
    given = Parameters(type(law).__name__)
    given.words, given.facts = setting.vocabulary(), setting.facts
    (alpha,), rows = (
        [[neat(x, given.facts) for x in row] for row in block.cells]
        for block in (form.start, form.moves)
    )
    law._phases = _Phases(given, alpha, rows, discrete=form.discrete)
    law._start(given, alpha, rows)
    return law


class PhaseType(_InPhases, NamedTime):
    """The time until a chain with the start `alpha` and the subgenerator `T` leaves its phases.

    >>> PhaseType([1, 0], [[-1, 1], [0, -2]]).mean()
    3/2
    """

    def __init__(self, alpha: Any, T: Any) -> None:
        given = Parameters("PhaseType", alpha, T)
        self._phases = _Phases(given, alpha, T, discrete=False)
        self._start(given, self._phases.alpha, self._phases.rows)

    @classmethod
    def of(cls, law: Any) -> Distribution:
        """The phases of a law in stages or a hitting time, and of their sums and extremes.

        >>> from symq import Erlang, minimum
        >>> PhaseType.of(minimum(1, Erlang(2, 3)))
        PhaseType((1, 0), ((-4, 3), (0, -4)))
        """
        return cls._converted(law)

    @classmethod
    def approximating(cls, law: Any, grid: Any, stages: Any) -> Distribution:
        """A mixture of Erlang laws with so many `stages`, one around each time of the `grid`.

        Each time gets the probability since the one before, and the last all that is left.
        """
        law, given = as_time(law), Parameters("PhaseType.approximating")
        given.words, given.facts = law._setting.vocabulary(), law._setting.facts
        times, k = (
            [given.number(x, "time") for x in given.listed(grid, "times")],
            given.count(stages, "number of stages"),
        )
        if not k.is_Integer:
            raise ModelError(f"The number of stages must be a number, not {text(k)}.")
        for a, b in pairwise(times):
            given.demand(b - a, "the times must rise", strict=True)
        levels = [law.cdf(0), *map(law.cdf, times[:-1]), S.One]
        forms = [in_a_row([k / x] * int(k)) for x in times]
        return phase_law(mixed([b - a for a, b in pairwise(levels)], forms), given.setting())

    def _transform(self, work: Work) -> Expr:
        value = self._phases.transform(self._x, self._setting.facts)
        return self._stated(work, self._transform_name(self._x), value)


class DiscretePhaseType(_InPhases, NamedCount):
    """The steps until a chain with the start `alpha` and the substochastic `T` leaves its phases.

    >>> DiscretePhaseType([1], [["1 - p"]]).mean()
    1/p
    """

    def __init__(self, alpha: Any, T: Any) -> None:
        given = Parameters("DiscretePhaseType", alpha, T)
        self._phases = _Phases(given, alpha, T, discrete=True)
        self._start(given, self._phases.alpha, self._phases.rows)

    def _transform(self, work: Work) -> Expr:
        value = self._phases.transform(1 / self._x, self._setting.facts)
        return self._stated(work, self._transform_name(self._x), value)

    @classmethod
    def of(cls, law: Any, form: str = "remaining") -> Distribution:
        """The phases of a count. With finitely many values they count the steps that are
        "remaining", or those "elapsed"."""
        if form not in ("remaining", "elapsed"):
            raise ModelError(f'The form is "remaining" or "elapsed", not {form!r}.')
        if form == "remaining":
            return cls._converted(law)
        if (chances := listed_chances(as_time(law))) is None:
            raise ModelError("Elapsed steps are counted for a law with finitely many whole values.")
        return phase_law(counting_up(chances), law._setting)
