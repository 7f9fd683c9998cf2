"""A time whose density is ``row * exp(rates * t) * column``, exact or in digits."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, reduce

from sympy import Expr, S, Symbol, Tuple, factorial

from symq.algebra.blocks import Block
from symq.algebra.facts import Facts
from symq.algebra.inversion import Rational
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

_LARGEST_EXACT = 9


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
        mean: Callable[[Work], Expr] | None,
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
            + form.row / (Block.identity(form.rates.shape[0]).scaled(s) - form.rates) * form.column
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
        if (k := numeric_order(order)) == 1 and self._mean:
            return self._mean(work)
        return self._found(work, Mean(self._subject**k), self._form().weighted(k) * factorial(k))

    def _at_zero(self) -> Expr:
        return self._solution.short(self._form().atom.scalar, self._setting.facts)

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {S.Zero: atom} if (atom := self._at_zero()) != 0 else {}

    def _at_number(self, t: Expr) -> ExponentialForm | None:
        """What is left of the density after `t`, in digits, unless a short formula is to be had."""
        form, solution = self._form(), self._solution
        symbols = (
            Tuple(*form.rates.free_symbols, *form.row.free_symbols)
            .xreplace(solution.values)
            .free_symbols
        )
        if (
            symbols
            or not t.is_number
            or (solution.form == "closed" and form.rates.shape[0] <= _LARGEST_EXACT)
        ):
            return None
        row, rates, column = map(solution.in_digits, (form.row, form.rates, form.column))
        return ExponentialForm(row * (rates * t).exp(), rates, column)

    def _density(self, work: Work, t: Expr) -> Expr:
        if (left := self._at_number(t)) is None:
            return super()._density(work, t)
        return self._found(work, self._density_name(t), left.row * left.column)

    def _beyond(self, work: Work, t: Expr) -> Expr:
        if (left := self._at_number(t)) is None:
            return super()._beyond(work, t)
        return self._found(work, Chance(self._subject > t), left.weighted(0))

    def _up_to(self, work: Work, t: Expr) -> Expr:
        if (left := self._at_number(t)) is None:
            return super()._up_to(work, t)
        return self._found(work, Chance(self._subject <= t), left.atom)

    def _inverted(
        self, work: Work, name: Expr, t: Expr, changed: Callable[[Expr], Expr], what: Sentence
    ) -> Expr:
        """Reducing the roots in the transform can show its poles, or hide them."""
        forms = (self._transform(Work()), self._general.scalar)
        found = (Rational.of(changed(x), self._x, self._setting.facts) for x in forms)
        transform = min((x for x in found if x is not None), key=lambda x: x.degree)
        return self._found(work, name, Block([[transform.function(t)]]))

    def _lines(self) -> Sequence[Sentence]:
        return [
            Sentence(
                "A matrix-exponential time with {} = {}",
                Mean(self._subject),
                self._finite_moment(Work(), S.One),
            )
        ]
