"""Laws that are made of exponential or geometric stages."""

from typing import Any

from sympy import Add, Expr, Mul, S

from symq.algebra.facts import Facts
from symq.algebra.systems import ring_of, solved, vector_of
from symq.algebra.tidy import product, tidy
from symq.derivation.work import Work
from symq.distributions.named_counts import NamedCount
from symq.distributions.named_times import NamedTime
from symq.distributions.parameters import Parameters
from symq.errors import ModelError
from symq.notation.display import text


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
                f"{given.owner}: phase {min(set(size) - leaving)} never leads to the end."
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


class PhaseType(NamedTime):
    """The time until a chain with the start `alpha` and the subgenerator `T` leaves its phases.

    >>> PhaseType([1, 0], [[-1, 1], [0, -2]]).mean()
    3/2
    """

    def __init__(self, alpha: Any, T: Any) -> None:
        given = Parameters("PhaseType", alpha, T)
        self._phases = _Phases(given, alpha, T, discrete=False)
        self._start(given, self._phases.alpha, self._phases.rows)

    def _transform(self, work: Work) -> Expr:
        value = self._phases.transform(self._x, self._setting.facts)
        return self._stated(work, self._transform_name(self._x), value)


class DiscretePhaseType(NamedCount):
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
