"""A time whose density is ``row * exp(rates * t) * column``, exact or in digits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

from sympy import Expr, S, Symbol, factorial

from symq.algebra.blocks import Block
from symq.algebra.facts import Facts
from symq.algebra.solvents import Solution
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import numeric_order
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Chance, Mean


@dataclass(frozen=True)
class ExponentialForm:
    row: Block
    rates: Block
    column: Block

    def weighted(self, order: int) -> Block:
        """The integral of the density times ``t**order/order!``."""
        return reduce(lambda row, _: row / -self.rates, range(order + 1), self.row) * self.column

    @cached_property
    def atom(self) -> Block:
        return self.weighted(0).complement()

    def then(self, other: "ExponentialForm") -> "ExponentialForm":
        """The sum with an independent time that has no atom."""
        zeros = Block.filled(other.rates.shape[0], self.rates.shape[0])
        rates = Block.joined([[self.rates, self.column * other.row], [zeros, other.rates]])
        return ExponentialForm(
            Block.joined([[self.row, other.row * self.atom]]),
            rates,
            Block.joined([[self.column * 0], [other.column]]),
        )


class MatrixTime(TimeLaw):
    """The `form` is built when it is first needed. `mean` derives the mean in a shorter way."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        form: Callable[[], ExponentialForm],
        solution: Solution,
        mean: Callable[[Work], Expr],
    ) -> None:
        super().__init__(subject, setting)
        self._form, self._solution, self._mean = cache(form), solution, mean

    def _found(self, work: Work, name: Expr, value: Block) -> Expr:
        result = work.known[name] = self._solution.short(value.scalar, self._setting.facts)
        work.add_once(name, step("Integrating that density gives", equal(name, result)))
        return result

    def _at_argument(self, s: Expr) -> Block:
        form = self._form()
        return (
            form.atom
            + form.row / (Block.identity(form.rates.shape[0]) * s - form.rates) * form.column
        )

    @cached_property
    def _general(self) -> Block:
        if self._solution.form == "numeric":
            raise NoClosedFormError(
                "This law is known in digits, so it takes numbers as arguments."
            )
        return self._at_argument(self._x)

    def _transform(self, work: Work) -> Expr:
        return self._found(work, self._transform_name(self._x), self._general)

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        if x.is_number and x != 0:
            return self._found(work, self._transform_name(x), self._at_argument(x))
        return super()._transform_at(work, x)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if (k := numeric_order(order)) == 1:
            return self._mean(work)
        return self._found(work, Mean(self._subject**k), self._form().weighted(k) * factorial(k))

    def _at_zero(self) -> Expr:
        return self._solution.short(self._form().atom.scalar, self._setting.facts)

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {S.Zero: atom} if (atom := self._at_zero()) != 0 else {}

    def _in_digits(self, t: Expr) -> Block | None:
        """The row at the time `t`, where no formula is sought."""
        form = self._form()
        if not (t.is_number and form.rates.bits):
            return None
        return form.row * (form.rates * t).exp()

    def _density(self, work: Work, t: Expr) -> Expr:
        if (row := self._in_digits(t)) is None:
            return super()._density(work, t)
        return self._found(work, self._density_name(t), row * self._form().column)

    def _beyond(self, work: Work, t: Expr) -> Expr:
        if (row := self._in_digits(t)) is None:
            return super()._beyond(work, t)
        return self._found(
            work, Chance(self._subject > t), row / -self._form().rates * self._form().column
        )

    def _up_to(self, work: Work, t: Expr) -> Expr:
        if (row := self._in_digits(t)) is None:
            return super()._up_to(work, t)
        return self._found(
            work,
            Chance(self._subject <= t),
            (row / -self._form().rates * self._form().column).complement(),
        )

    def _lines(self) -> Sequence[Sentence]:
        return [
            Sentence(
                "A matrix-exponential time with {} = {}", Mean(self._subject), self._mean(Work())
            )
        ]
