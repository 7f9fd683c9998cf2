"""A law of which at most some moments are known."""

from collections.abc import Mapping, Sequence
from typing import Any

from sympy import Expr, Function, Pow, S, Symbol

from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.derivation.work import Work
from symq.distributions.named_times import NamedTime
from symq.distributions.parameters import Parameters
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.names import canonical, moment_symbol, split_name
from symq.notation.quantities import Average

_NAMED_MOMENTS = 6


class General(NamedTime):
    """Any law. It shows as E[S], E[S^2], ... and S*(s), except for what is given.

    Give raw `moments` from the first on, or a `mean` and a `variance`.

    >>> General().variance()
    -E[S]**2 + E[S^2]
    >>> General("B", mean=2, variance="v").moment(2)
    v + 4
    """

    def __init__(
        self, name: str = "S", moments: Any = None, *, mean: Any = None, variance: Any = None
    ) -> None:
        if not isinstance(name, str) or split_name(name) is None:
            raise ModelError(f'The name of a general law is a letter such as "S", not {name!r}.')
        if moments is not None and (mean is not None or variance is not None):
            raise ModelError("General takes moments, or a mean and a variance, but not both.")
        given, self._own_name = Parameters("General", moments, mean, variance), canonical(name)
        listed = (
            []
            if moments is None or repr(moments) in ("[]", "()")
            else given.listed(moments, "moments")
        )
        known = [
            given.number(x, "moment", infinite=True)
            for x in [*listed, *[mean] * (mean is not None)]
        ]
        symbols = [moment_symbol(self._own_name, k) for k in range(1, _NAMED_MOMENTS + 1)]
        if variance is not None:
            known = known or symbols[:1]
            known.append(
                known[0] ** 2 + given.number(variance, "variance", zero=True, infinite=True)
            )
        self._moments = [*known, *symbols[len(known) :]]
        if len(known) > 1 and S.Infinity not in known[:2] and variance is None:
            fault = "the second moment is below the square of the mean, so the variance is negative"
            if given.facts.is_positive(known[0] ** 2 - known[1]):
                raise ModelError(f"General: {fault}.")
        given.words.learn([*self._moments, Function(f"{self._own_name}*")(S.One)])
        self._start(given, name, self._moments)
        self._subject = Symbol(self._own_name)

    def _renamed(self, name: str) -> "General":
        """The same law under another name."""
        old = {
            moment_symbol(self._subject.name, k): moment_symbol(name, k)
            for k in range(1, _NAMED_MOMENTS + 1)
        }
        return General(name, [moment.xreplace(old) for moment in self._moments])

    def _transform(self, work: Work) -> Expr:
        return Function(f"{self._own_name}*")(self._x)

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        return S.One if x == 0 else instantiated(self._transform(work), {self._x: x})

    def _pgf(self, work: Work, z: Expr) -> Expr:
        return S.One if z == 1 else Function(f"G_{self._own_name}")(z)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if not order.is_Integer:
            return Average(Pow(self._subject, order), self._subject)
        if S.Infinity in self._moments[:order]:
            return S.Infinity
        within = order <= len(self._moments)
        return self._moments[order - 1] if within else moment_symbol(self._subject.name, int(order))

    def _mean_of(self, work: Work, formula: Expr, x: Symbol, name: Expr) -> Expr:
        return self._by_transform(work, formula, x, self._setting.facts) or Average(
            formula.xreplace({x: self._subject}), self._subject
        )

    def _inverted(self, *arguments: Any) -> Expr:
        raise NoClosedFormError(
            "A general law has moments and a transform, but no formula in time."
        )

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return self._inverted()  # type: ignore[no-any-return]

    def _lines(self) -> Sequence[Sentence]:
        pairs = ((moment_symbol(self._subject.name, k), x) for k, x in enumerate(self._moments, 1))
        known = [Sentence("{} = {}", name, value) for name, value in pairs if name != value]
        line = Sentence("a general law {}", self._subject)
        return [line + Sentence(" with {}", joined(known, " and ")) if known else line]
