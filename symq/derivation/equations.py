"""Equations with the ranges of their indices, and systems of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, overload

from sympy import Basic, Eq, S
from sympy.core.relational import Relational
from sympy.logic.boolalg import Boolean

from symq.algebra.facts import Facts
from symq.derivation.work import Work, derivable, without_results
from symq.notation import fitting
from symq.notation.display import Displayable, Range, Rewrite, Sentence, unchanged
from symq.notation.layout import Row, aligned_rows

_MOST_SHOWN = 30


@dataclass(frozen=True, repr=False)
class Equation(Displayable):
    """An unevaluated `equation`, which holds `where` its indices are in range."""

    equation: Relational
    where: Boolean = S.true

    def _lines(self) -> Sequence[Sentence]:
        if self.where is S.true:
            return [Sentence("{}", self.equation)]
        return [Sentence("{},  {}", self.equation, Range(self.where))]


def equal(*sides: Basic, where: Boolean = S.true) -> list[Equation]:
    """``a = b = c`` as its links. A side that repeats the one before it is left out."""
    return [Equation(Eq(a, b, evaluate=False), where) for a, b in pairwise(sides) if a != b]


class Equations(Displayable, Sequence[Equation]):
    """A system of equations: a sequence of records with `.equation` and `.where`.

    >>> from symq import CTMC
    >>> equations = CTMC.birth_death("lam", "n*mu", "n").balance_equations("cut")
    >>> equations
    λ π_n = (n + 1) μ π_{n+1},  n ≥ 0
    >>> equations.solve().mean()
    lambda/mu
    """

    _remarks: Sequence[Sentence] = ()

    def __init__(
        self,
        records: Iterable[Equation],
        unknowns: Iterable[Basic],
        solver: Callable[..., Any],
        *arguments: Any,
        facts: Facts | None = None,
    ) -> None:
        self._records = tuple(records)
        self._unknowns = tuple(unknowns)
        self._solver, self._arguments = solver, arguments
        self._facts = facts or Facts()  # what the model takes for granted

    @property
    def unknowns(self) -> tuple[Basic, ...]:
        """The unknowns; for a family of equations, the one with general indices."""
        return self._unknowns

    @derivable
    def solve(self, work: Work) -> Any:
        """The solution. For balance equations it is a distribution, or `NoSolutionError`."""
        return work.use(self._solver, *self._arguments)

    @overload
    def __getitem__(self, index: int) -> Equation: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[Equation]: ...
    def __getitem__(self, index: int | slice) -> Equation | Sequence[Equation]:
        return self._records[index]

    def __len__(self) -> int:
        return len(self._records)

    def _lines(self) -> Sequence[Sentence]:
        lines = [line for record in self[:_MOST_SHOWN] for line in record._lines()]
        return [*lines, *self._remainder(), *self._remarks] or [Sentence("No equations.")]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)

    def _remainder(self) -> list[Sentence]:
        more = len(self) - _MOST_SHOWN
        return [Sentence(f"and {more:,} more")] if more > 0 else []

    def _latex(self, rewrite: Rewrite = unchanged, *, abridged: bool = False) -> str:
        shown = self[:_MOST_SHOWN] if abridged else self
        rows = [Row(rewrite(record.equation), record.where) for record in shown]
        return aligned_rows(rows, [*(self._remainder() if abridged else []), *self._remarks])

    def _repr_latex_(self) -> str:
        return f"$\\displaystyle {self._latex(fitting.abridged, abridged=True)}$"
