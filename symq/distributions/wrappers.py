"""A law that is worked out in terms of a name, and a law of which only the mean is known."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn

from sympy import Expr, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.defined import FixedPoint
from symq.algebra.disc import SmallRoot
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.setting import Setting
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence, joined, text
from symq.notation.quantities import Mean


class InTermsOf(Distribution):
    """The steps of `inner` use names such as xi, and its results have their `values` put in."""

    def __init__(
        self,
        inner: Distribution,
        values: Mapping[Symbol, Expr],
        setting: Setting,
        condition: Boolean,
        shown: Mapping[Symbol, Expr] | None = None,
    ) -> None:
        super().__init__(inner._subject, setting, condition)
        self._inner, self._values, self._shown = inner, values, shown or values

    def _put_in(self, result: Expr) -> Expr:
        value = instantiated(result, self._values)
        return value if value.free_symbols else neat(value, self._setting.facts)

    def _pmf(self, work: Work, k: Any) -> Expr:
        return self._put_in(self._inner._pmf(work, k))

    def _pdf(self, work: Work, t: Expr) -> Expr:
        return self._put_in(self._inner._pdf(work, t))

    def _cdf(self, work: Work, x: Expr) -> Expr:
        return self._put_in(self._inner._cdf(work, x))

    def _sf(self, work: Work, x: Expr) -> Expr:
        return self._put_in(self._inner._sf(work, x))

    def _pgf(self, work: Work, z: Expr) -> Expr:
        return self._put_in(self._inner._pgf(work, z))

    def _lst(self, work: Work, s: Expr) -> Expr:
        return self._put_in(self._inner._lst(work, s))

    def _moment(self, work: Work, order: Expr) -> Expr:
        return self._put_in(self._inner._moment(work, order))

    def _variance(self, work: Work) -> Expr:
        return self._put_in(self._inner._variance(work))

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        return self._put_in(self._inner._expect(work, f, transform=transform))

    def _probability(self, work: Work, event: Any) -> Expr:
        return self._put_in(self._inner._probability(work, event))

    def _expectation(self, work: Work, f: Any) -> Expr:
        return self._put_in(self._inner._expectation(work, f))

    def _marginal(self, work: Work, f: Any) -> Distribution:
        return InTermsOf(
            self._inner._marginal(work, f), self._values, self._setting, self.condition
        )

    def _atoms(self, facts: Any) -> Mapping[Expr, Expr]:
        return {
            x: self._put_in(p) for x, p in self._inner._atoms(self._inner._setting.facts).items()
        }

    def _is_count(self) -> bool:
        return self._inner._is_count()

    def _is_integer(self) -> bool:
        return self._inner._is_integer()

    def _lines(self) -> Sequence[Sentence]:
        meanings = joined((defined(*pair) for pair in self._shown.items()), " and ")
        lines = [*self._inner._lines(), Sentence("where {}", meanings)]
        return (self._work or Work()).presented(lines, self._condition)


def defined(name: Symbol, value: Expr) -> Sentence:
    if isinstance(value, FixedPoint):
        return Sentence("{} is the root in (0, 1) of {} = {}", name, name, value.args[0](name))
    if isinstance(value, SmallRoot):
        which = "the smallest root" if value.args[2] == 0 else f"root {value.args[2] + 1}, by size,"
        return Sentence(f"{{}} is {which} of {{}}", name, value.args[0](name))
    return Sentence("{} = {}", name, value)


class MeanOnly(Distribution):
    """A law of which the mean is derived, and nothing else."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        mean: Callable[[Work], Expr],
        mass: Callable[[Work], Expr] | None = None,
    ) -> None:
        super().__init__(subject, setting, condition)
        self._mean, self._finite = mean, mass

    def _mass(self, work: Work) -> Expr:
        return self._finite(work) if self._finite else S.One

    def _given_finite(self, work: Work) -> Distribution:
        return self if self._mass(work) == 1 else self._unknown("law when it is finite")

    def _moment(self, work: Work, order: Expr) -> Expr:
        return self._mean(work) if order == 1 else self._unknown("higher moments")

    def _unknown(self, what: str) -> NoReturn:
        raise NoClosedFormError(
            f"For this model the mean of {text(self._subject)} is derived, but not its {what}."
        )

    def _lines(self) -> Sequence[Sentence]:
        line = Sentence("{} = {}", Mean(self._subject), self.mean())
        return (self._work or Work()).presented([line], self._condition)
