"""The time of a passage, as a distribution."""

from dataclasses import replace
from typing import Generic, Protocol, TypeVar

from sympy import Expr, S, Symbol

from symq.algebra.blocks import Block
from symq.chains.passage import Passage
from symq.derivation.work import Work
from symq.distributions.generated import PGFLaw
from symq.distributions.phase_forms import PhaseForm
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import ByTransform, numeric_order
from symq.notation.quantities import Chance


class Solved(Protocol):
    """A passage that gives these results, each under the name that its steps are to use."""

    def transform(self, work: Work, x: Symbol, name: Expr, /) -> Expr: ...
    def probability(self, work: Work, name: Expr, /) -> Expr: ...
    def moment(self, work: Work, order: int, subject: Symbol, /) -> Expr: ...


P = TypeVar("P", bound=Solved)


class PassageLaw(ByTransform, Generic[P]):
    def __init__(self, subject: Symbol, setting: Setting, passage: P) -> None:
        super().__init__(subject, setting)
        self._passage = passage

    def _transform(self, work: Work) -> Expr:
        return self._passage.transform(work, self._x, self._transform_name(self._x))

    def _mass(self, work: Work) -> Expr:
        return self._passage.probability(work, Chance(self._subject < S.Infinity))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._passage.moment(work, numeric_order(order), self._subject)


class _ListedLaw(PassageLaw[Passage]):
    def __init__(self, passage: Passage) -> None:
        setting = passage.table.states.setting.including(*passage.start.values())
        super().__init__(setting.unused("T", "tau"), replace(setting, variables=()), passage)

    def _phase_form(self) -> PhaseForm | None:
        """The phases are the states on the way, in the order of the chain."""
        passage, states = self._passage, self._passage.running
        if not (passage.is_certain and states):
            return None
        matrix, discrete = passage.matrix(states), passage.table.discrete
        leaving = Block([[matrix[i].get(j, S.Zero) for j in states] for i in states])
        start = Block([[passage.start.get(i, S.Zero) for i in states]])
        return PhaseForm(start, leaving.complement() if discrete else -leaving, discrete)


class _Time(_ListedLaw, TimeLaw):
    pass


class _Steps(_ListedLaw, PGFLaw):
    pass


def passage_time(work: Work, passage: Passage) -> ByTransform:
    work.assume(passage.table.facts)
    return _Steps(passage) if passage.table.discrete else _Time(passage)
