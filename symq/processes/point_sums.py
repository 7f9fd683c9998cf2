"""The sum of a function of time over the points of a Poisson process."""

from collections.abc import Callable, Sequence
from functools import partial
from math import comb
from typing import Any

from sympy import Add, Expr, S, exp

from symq.algebra.tidy import neat
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import numeric_order
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean, Variance
from symq.processes.base import concluded


class PointSum(TimeLaw):
    """The sum of f over the points. `integral(g)` is that of g(f) against the intensity.

    With a number of `points`, they are independent and `integral` averages over one.
    """

    def __init__(
        self,
        setting: Setting,
        integral: Callable[[Callable[[Expr], Expr]], Expr],
        points: Expr | None,
    ) -> None:
        super().__init__(setting.unused("Y", "Z"), setting)
        self._integral, self._points = integral, points

    def _transform(self, work: Work) -> Expr:
        name, s = self._transform_name(self._x), self._x
        if self._points is not None:
            return concluded(
                work,
                "Their transforms multiply:",
                name,
                self._integral(lambda y: exp(-s * y)) ** self._points,
            )
        value = exp(-self._integral(lambda y: 1 - exp(-s * y)))
        return concluded(
            work,
            "Averaging over the number of points gives",
            name,
            value,
            theorem="Campbell's theorem",
        )

    def _cumulants(self, order: int) -> list[Expr]:
        powers = [self._integral(partial(pow, exp=k)) for k in range(1, order + 1)]
        if self._points is None:
            return powers
        found: list[Expr] = []
        for k, moment in enumerate(powers):
            found.append(
                moment - Add(*(comb(k, j) * c * powers[k - j - 1] for j, c in enumerate(found)))
            )
        return [self._points * x for x in found]

    def _stated(self, work: Work, name: Expr, value: Expr) -> Expr:
        value = neat(value, self._setting.facts)
        if self._points is not None:
            return concluded(work, "The cumulants of independent terms add up, so", name, value)
        words = "Its k-th cumulant is the integral of the k-th power against the intensity, so"
        return concluded(work, words, name, value, theorem="Campbell's theorem")

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        moments, cumulants = [S.One], self._cumulants(numeric_order(order))
        for k in range(len(cumulants)):
            moments.append(Add(*(comb(k, j) * cumulants[j] * moments[k - j] for j in range(k + 1))))
        return self._stated(work, Mean(self._subject**order), moments[-1])

    def _variance(self, work: Work) -> Expr:
        return self._stated(work, Variance(self._subject), self._cumulants(2)[1])

    def _inverted(self, *arguments: Any) -> Expr:
        raise NoClosedFormError(
            "A sum over the points has moments and a transform, but no formula."
        )

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("A sum over the points, with {} = {}", Mean(self._subject), self.mean())]
