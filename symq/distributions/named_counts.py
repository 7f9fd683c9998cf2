"""The named laws of a count."""

from collections.abc import Mapping
from typing import Any

from sympy import Expr, S, binomial, exp, factorial

from symq.algebra.tidy import product
from symq.derivation.work import Origin, Work
from symq.distributions.finite import FiniteLaw
from symq.distributions.generated import PGFLaw
from symq.distributions.parameters import Named, Parameters
from symq.distributions.setting import plain
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.errors import ModelError


class NamedCount(Named, PGFLaw):
    def _is(self, work: Work, k: Expr, value: Expr) -> Expr:
        return self._stated(work, self._chance_name(k), value)


class Geometric(NamedCount):
    """The trials up to the first success; with ``start=0``, the failures before it.

    >>> Geometric("p").pmf("n")
    p*(1 - p)**(n - 1)
    """

    def __init__(self, p: Any, start: Any = 1) -> None:
        given = Parameters("Geometric", p, start)
        self._p, self._first = (
            given.probability(p, zero=False),
            given.count(start, "start", zero=True),
        )
        self._start(given, self._p, self._first)

    def _transform(self, work: Work) -> Expr:
        p, z = self._p, self._x
        return self._stated(
            work, self._transform_name(z), p * z**self._first / (1 - product([1 - p, z]))
        )

    def _chance(self, work: Work, k: Expr) -> Expr:
        early = self._setting.facts.is_positive(self._first - k)
        return self._is(work, k, S.Zero if early else self._p * (1 - self._p) ** (k - self._first))


class Poisson(NamedCount):
    """The Poisson law with this `mean`.

    >>> Poisson(2).variance()
    2
    """

    def __init__(self, mean: Any) -> None:
        given = Parameters("Poisson", mean)
        self._mean = given.number(mean, "mean", zero=True)
        self._start(given, self._mean)

    def _transform(self, work: Work) -> Expr:
        value = exp(product([-self._mean, 1 - self._x]))
        return self._stated(work, self._transform_name(self._x), value)

    def _chance(self, work: Work, k: Expr) -> Expr:
        return self._is(work, k, self._mean**k * exp(-self._mean) / factorial(k))


class Binomial(NamedCount):
    """The successes in `n` trials.

    >>> Binomial("n", "p").variance()
    n*p*(1 - p)
    """

    def __init__(self, n: Any, p: Any) -> None:
        given = Parameters("Binomial", n, p)
        self._n, self._p = given.count(n, "number of trials", zero=True), given.probability(p)
        self._start(given, self._n, self._p)

    def _transform(self, work: Work) -> Expr:
        value = (1 - self._p + self._p * self._x) ** self._n
        return self._stated(work, self._transform_name(self._x), value)

    def _chance(self, work: Work, k: Expr) -> Expr:
        n, p = self._n, self._p
        beyond = self._setting.facts.is_positive(k - n)
        return self._is(work, k, S.Zero if beyond else binomial(n, k) * p**k * (1 - p) ** (n - k))


class NegativeBinomial(NamedCount):
    """The failures before the `r`-th success.

    >>> NegativeBinomial(2, "1/2").pmf(1)
    1/4
    """

    def __init__(self, r: Any, p: Any) -> None:
        given = Parameters("NegativeBinomial", r, p)
        self._r, self._p = given.number(r, "number of successes"), given.probability(p, zero=False)
        self._start(given, self._r, self._p)

    def _transform(self, work: Work) -> Expr:
        value = (self._p / (1 - product([1 - self._p, self._x]))) ** self._r
        return self._stated(work, self._transform_name(self._x), value)

    def _chance(self, work: Work, k: Expr) -> Expr:
        r, p = self._r, self._p
        return self._is(work, k, binomial(k + r - 1, k) * p**r * (1 - p) ** k)


class Discrete(FiniteLaw, Named):
    """The law with these ``{value: probability}``. It serves as a count or as a time.

    >>> Discrete({1: "p", 2: "1 - p"}).mean()
    2 - p
    """

    def __init__(self, probabilities: Any) -> None:
        if not isinstance(probabilities, Mapping) or not probabilities:
            raise ModelError("Discrete takes a dict {value: probability}.")
        given = Parameters("Discrete", list(probabilities), probabilities)
        shares = given.shares(list(probabilities.values()))
        law: dict[Any, Expr] = {}
        for value, share in zip(probabilities, shares, strict=True):
            number = plain(given.words.expression(value, "A value of Discrete"))
            law[number] = law.get(number, S.Zero) + share
        setting = given.setting()
        super().__init__(
            setting.unused("X", "Y"), States(tuple(law), setting), Formulas(list(law.values()))
        )
        self._origin = Origin(None, _from_pairs, ([(S(x), p) for x, p in law.items()],), {})


def _from_pairs(pairs: list[tuple[Expr, Expr]]) -> Discrete:
    """Values that have become equal are joined."""
    return Discrete({x: sum(p for y, p in pairs if y == x) for x, _ in pairs})
