"""Weights on the states of a rule system."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Expr, IndexedBase

from symq.algebra.cases import decided
from symq.algebra.substitution import instantiated
from symq.distributions.setting import Setting
from symq.notation.display import Displayable, Sentence

WEIGHT = IndexedBase("w")


@dataclass(frozen=True, repr=False)
class Measure(Displayable):
    """A `formula` in the variables, which need not sum to one. ``measure[state]`` is its value."""

    formula: Expr
    setting: Setting

    __iter__ = None

    def __getitem__(self, state: Any) -> Expr:
        variables = self.setting.variables
        point = dict(zip(variables, self.setting.point(state, len(variables)), strict=True))
        return decided(instantiated(self.formula, point), self.setting.facts)

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("{} = {}", WEIGHT[self.setting.variables], self.formula)]
