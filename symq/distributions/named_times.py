"""The named laws of a time."""

from collections.abc import Mapping
from typing import Any

from sympy import (
    Expr,
    S,
    Sum,
    Symbol,
    exp,
    factorial,
    gamma,
    uppergamma,
)

from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index, rising
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import product, tidy
from symq.derivation.work import Work
from symq.distributions.parameters import Named, Parameters
from symq.distributions.times import TimeLaw
from symq.notation.quantities import Chance, Mean


class NamedTime(Named, TimeLaw):
    pass


class Gamma(NamedTime):
    """The gamma law with this `shape` and `rate`.

    >>> Gamma("1/2", 2).variance()
    1/8
    """

    def __init__(self, shape: Any, rate: Any) -> None:
        given = Parameters("Gamma", shape, rate)
        self._shape, self._rate = given.number(shape, "shape"), given.number(rate, "rate")
        self._start(given, self._shape, self._rate)

    def _transform(self, work: Work) -> Expr:
        stage = tidy(self._rate / (self._rate + self._x), self._setting.facts)
        return self._stated(work, self._transform_name(self._x), stage**self._shape)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        above = rising(self._shape, order, self._setting.facts)
        if order.is_Integer:
            above = product(self._shape + i for i in range(order))
        return self._stated(work, Mean(self._subject**order), above / self._rate**order)

    def _whole(self) -> Expr:
        shape = self._shape
        return factorial(shape - 1) if self._setting.facts.is_integer(shape) else gamma(shape)

    def _density(self, work: Work, t: Expr) -> Expr:
        shape, rate = self._shape, self._rate
        value = rate**shape * t ** (shape - 1) * exp(product([-rate, t])) / self._whole()
        return self._stated(work, self._density_name(t), S.Infinity if value.is_infinite else value)

    def _beyond(self, work: Work, t: Expr) -> Expr:
        load = product([self._rate, t])
        if self._setting.facts.is_integer(self._shape):
            j = fresh_index(S.Zero, load, self._shape, names="jil")
            value = instantiated(Sum(load**j / factorial(j), (j, 0, self._shape - 1)), {}) * exp(
                -load
            )
        else:
            value = uppergamma(self._shape, load) / self._whole()
        return self._stated(work, Chance(self._subject > t), value)

    def _up_to(self, work: Work, t: Expr) -> Expr:
        return self._stated(work, Chance(self._subject <= t), 1 - self._beyond(Work(), t))

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {}


class Erlang(Gamma):
    """The sum of `k` exponential stages, each with this `rate`.

    >>> Erlang("k", "mu").mean()
    k/mu
    """

    def __init__(self, k: Any, rate: Any) -> None:
        given = Parameters("Erlang", k, rate)
        self._shape, self._rate = given.count(k, "number of stages"), given.number(rate, "rate")
        self._start(given, self._shape, self._rate)


class Exponential(Erlang):
    """The exponential law with this `rate`.

    >>> Exponential(2).sf("t")
    exp(-2*t)
    """

    def __init__(self, rate: Any) -> None:
        given = Parameters("Exponential", rate)
        self._shape, self._rate = S.One, given.number(rate, "rate")
        self._start(given, self._rate)


class Deterministic(NamedTime):
    """A time that always has this `value`.

    >>> Deterministic(3).lst("s")
    exp(-3*s)
    """

    def __init__(self, value: Any) -> None:
        given = Parameters("Deterministic", value)
        self._value = given.number(value, "value", zero=True)
        self._start(given, self._value)

    def _transform(self, work: Work) -> Expr:
        return self._stated(work, self._transform_name(self._x), exp(-self._value * self._x))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._stated(work, Mean(self._subject**order), self._value**order)

    def _mean_of(self, work: Work, formula: Expr, x: Symbol, name: Expr) -> Expr:
        return self._stated(work, name, instantiated(formula, {x: self._value}))


class Uniform(NamedTime):
    """The uniform law between `low` and `high`.

    >>> Uniform(0, "b").variance()
    b**2/12
    """

    def __init__(self, low: Any, high: Any) -> None:
        given = Parameters("Uniform", low, high)
        self._low, self._high = (
            given.number(low, "lower end", zero=True),
            given.number(high, "upper end"),
        )
        given.demand(self._high - self._low, "the upper end must be above the lower", strict=True)
        self._start(given, self._low, self._high)

    def _transform(self, work: Work) -> Expr:
        low, high, s = self._low, self._high, self._x
        value = (exp(-low * s) - exp(-high * s)) / ((high - low) * s)
        return self._stated(work, self._transform_name(s), value)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        low, high = self._low, self._high
        value = (high ** (order + 1) - low ** (order + 1)) / ((order + 1) * (high - low))
        return self._stated(work, Mean(self._subject**order), tidy(value, self._setting.facts))

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        return {}
