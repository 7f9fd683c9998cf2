"""The time that an admitted customer waits or stays."""

from collections.abc import Callable, Sequence

from sympy import Expr, Symbol

from symq.algebra.tidy import quotient
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Mean


class LittleTime(Distribution):
    """A time whose mean follows from the mean number of customers who are spending it."""

    def __init__(self, subject: Symbol, count: Distribution, rate: Callable[[], Expr]) -> None:
        super().__init__(subject, count._setting, count.condition)
        self._count, self._rate = count, rate

    def _moment(self, work: Work, order: Expr) -> Expr:
        if order != 1:
            self._unknown("higher moments")
        number, rate = work.use(self._count.mean), work.use(self._rate)
        if rate == 0:
            raise ModelError("No customer is admitted, so there are no times to average.")
        result = quotient(number, rate, self._setting.facts)
        work.known[Mean(self._subject)] = result
        name = next((x for x, value in work.known.items() if x.is_Symbol and value == rate), rate)
        sides = Mean(self._subject), Mean(self._count._subject) / name, result
        work.add(step("By Little's law,", equal(*sides), theorem="Little's law"))
        return result

    def _unknown(self, what: str):  # type: ignore[no-untyped-def]
        raise NoClosedFormError(f"Of {text(self._subject)} the mean is derived, not the {what}.")

    def _lines(self) -> Sequence[Sentence]:
        line = Sentence("{} = {}", Mean(self._subject), self.mean())
        return (self._work or Work()).presented([line], self._condition)
