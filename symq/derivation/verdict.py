"""The answer to a yes-or-no question, with its evidence."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sympy import S
from sympy.logic.boolalg import Boolean

from symq.errors import SymqError
from symq.notation.display import Displayable, Sentence, text


class UndecidedError(SymqError, TypeError):
    """A verdict that is neither true nor false was used as if it were."""


@dataclass(frozen=True, repr=False)
class Verdict(Displayable):
    """Whether something holds.

    Attributes
    ----------
    holds : True, False, or None when it depends on the parameters or is not known.
    condition : it holds exactly when this does; None if that is not known.
    witness : the evidence, such as a measure, a cycle or an equation that fails.

    >>> from symq import CTMC
    >>> found = CTMC.birth_death("lam", "mu", "n").positive_recurrence()
    >>> found.holds, found.condition
    (None, lambda < mu)
    """

    holds: bool | None
    condition: Boolean | None
    witness: Any = None
    reasons: tuple[Sentence, ...] = ()

    def __bool__(self) -> bool:
        if self.holds is not None:
            return self.holds
        if self.condition is None:
            raise UndecidedError(
                "It is not known whether this holds. Print the verdict to see why."
            )
        raise UndecidedError(
            f"This holds exactly when {text(self.condition)}, so it is neither true nor false. "
            "Read .condition, or give the parameters values."
        )

    def _lines(self) -> Sequence[Sentence]:
        return self.reasons


def verdict(condition: Boolean | None, witness: Any, *reasons: Sentence) -> Verdict:
    """The verdict that holds exactly under `condition`."""
    holds = bool(condition) if condition in (S.true, S.false) else None
    return Verdict(holds, condition, witness, reasons)
