"""The Poisson process, with a constant or a time-dependent rate."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from sympy import And, Dummy, Expr, Lambda, Mul, S, exp, factorial
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.products import index_symbol
from symq.algebra.tidy import neat, product, tidy
from symq.chains.chain import CTMC
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.named_times import Deterministic, Erlang, Exponential, Uniform
from symq.distributions.races import order_statistic
from symq.distributions.setting import Setting
from symq.distributions.sources import from_pdf
from symq.distributions.sums import independent_sum
from symq.errors import ModelError
from symq.notation.display import Sentence, text
from symq.notation.names import canonical, default_symbol
from symq.notation.quantities import Chance
from symq.processes.base import (
    at,
    concluded,
    dummy_named,
    read_formula,
    reading,
)
from symq.processes.compound import CompoundPoisson
from symq.processes.intensity import demand_nonnegative, swept, up_to_horizon
from symq.processes.point_sums import PointSum
from symq.processes.poisson_counts import PoissonCounts
from symq.processes.poisson_laws import ArrivalTime


class PoissonProcess(PoissonCounts):
    """Independent arrivals at this `rate`, which may be a formula in the time `t`.

    >>> PoissonProcess("a + b t").count("t").mean()
    t*(2*a + b*t)/2
    >>> PoissonProcess("lam").count("u", given={"t": "n"}).mean()
    n*u/t
    """

    def __init__(self, rate: Any, t: Any = "t", *, assuming: Any = None) -> None:
        given = reading("PoissonProcess", rate, assuming=assuming)
        formula = given.words.expression(rate, "The rate")
        self._clock = given.words.adopted(t, "The time")
        self._intensity, _ = read_formula(Setting(), formula, self._clock)
        assumed = given.words.condition(assuming, "assuming")
        self._intensity = up_to_horizon(self._intensity, self._clock, assumed)
        del given.words.meanings[canonical(self._clock.name)]
        demand_nonnegative(given, self._intensity, f"the rate {text(formula)} is negative")
        self._start(given, _with_intensity, self._intensity, self._clock.name, assumed)

    @derivable
    def gap(self, work: Work) -> Distribution:
        """The time between two arrivals."""
        work.add(
            step("A gap exceeds a time if no arrival comes in that time, so it is exponential.")
        )
        return Exponential(self._constant_rate("The law of a gap"))

    def _one_given(self, work: Work, given: Any) -> tuple[Expr, Expr]:
        if len(known := self._counts(given, spans=False)) != 1:
            raise ModelError("Give one count, as given={t: n}.")
        (((_, t), n),) = known
        work.keywords = {"given": {t: n}}
        return t, n

    @derivable
    def arrival_time(self, work: Work, k: Any = 1, *, given: Any = None) -> Distribution:
        """The time of the `k`-th arrival; with ``given={t: n}``, if n have come by t."""
        work.arguments = (k := self._number(k, "The number of an arrival", 1),)
        if given is None:
            setting = self._with(work, counts=[k]).given(k >= 1)
            work.add(
                step(
                    Sentence(
                        "Arrival {} comes after a time if fewer than {} have come by then.", k, k
                    )
                )
            )
            law = (
                Erlang(k, self._intensity.expr)
                if self._is_homogeneous
                else ArrivalTime(setting, self._intensity, k)
            )
            return law._recast(setting.unused("T", "X"), setting)
        t, n = self._one_given(work, given)
        setting = self._with(work, t, counts=[k, n])
        if setting.facts.is_positive(k - n):
            work.add(step(Sentence("After {} the process starts afresh.", t)))
            return work.use(
                independent_sum,
                Deterministic(t),
                Erlang(k - n, self._constant_rate("A later arrival")),
            )
        u = dummy_named(setting, "u", "v", "y")
        density = at(self._intensity, u) / self._mean(S.Zero, t, setting.facts)
        one = Uniform(0, t) if self._is_homogeneous else from_pdf(density, u, 0, t)
        words = (
            "Given their number, the arrivals are {} independent points in (0, {}] with the "
            "density {}."
        )
        work.add(step(Sentence(words, n, t, density), theorem="the order statistic property"))
        work.require(among := S.true if setting.facts.is_nonnegative(n - k) else k <= n)
        return work.use(order_statistic, k, n, one)._recast(
            setting.unused("T", "X"), setting, among
        )

    @derivable
    def arrival_density(self, work: Work, t: Any, times: Any) -> Expr:
        """The joint density of the rising `times` of the arrivals, given how many came by `t`.

        For a constant rate, `times` may be just their number.
        """
        n, rates, power = self._path(times, t := self._time(t))
        facts = self._with(work, t, counts=[n]).facts
        words = "The density of just these arrivals is divided by the probability of their number:"
        value = (
            factorial(n)
            * (rates(self) / self._mean(S.Zero, t, facts) ** (n / power if n != 0 else 0)) ** power
        )
        return concluded(work, words, Chance(Str("times | count")), neat(value, facts))

    def _path(self, times: Any, t: Expr) -> tuple[Expr, Callable[["PoissonProcess"], Expr], Expr]:
        """The number of points; the product of a process's rates at them is a base to a power."""
        if isinstance(times, list | tuple) or getattr(times, "ndim", 0) > 0:
            points = list(map(self._time, times))
            if any(self._setting.facts.is_positive(a - b) for a, b in pairwise([*points, t])):
                raise ModelError(f"The times of a path must rise, up to {text(t)}.")
            return S(len(points)), lambda x: Mul(*(at(x._intensity, y) for y in points)), S.One
        n = self._number(times, "The number of arrivals")
        return n, lambda process: process._constant_rate("A path given by its count alone"), n

    @derivable
    def likelihood_ratio(self, work: Work, other: Any, t: Any, times: Any) -> Expr:
        """How much likelier a path on (0, t] is under this process than under the `other`.

        The path is the list of its `times`; for constant rates, their number will do.
        """
        other = other if isinstance(other, PoissonProcess) else PoissonProcess(other)
        n, rates, power = self._path(times, t := self._time(t))
        facts = self._with(work, t, counts=[n]).facts.joined(other._setting.facts)
        if rates(other) == 0:
            raise ModelError("This path is impossible under the other rate.")
        gap = tidy(other._mean(S.Zero, t, facts) - self._mean(S.Zero, t, facts), facts)
        words = (
            "A path has the product of the rates at its points as its density, times the "
            "probability of no other point. So"
        )
        return concluded(
            work,
            words,
            self._setting.unused("M", "L"),
            (rates(self) / rates(other)) ** power * exp(gap),
        )

    @derivable
    def sum_over_points(
        self, work: Work, f: Any, u: Any, t: Any, *, given: Any = None
    ) -> Distribution:
        """The sum of `f`, a formula in the time `u`, over the arrivals in (0, t].

        With ``given={t: n}`` there are exactly n of them.
        """
        t = self._time(t, infinite=True)
        function, setting = (
            (f, self._setting.including(f))
            if isinstance(f, Lambda)
            else read_formula(self._setting.including(t), f, u)
        )
        work.arguments, n = (function, None, t), None
        if given is not None:
            end, n = self._one_given(work, given)
            if end != t:
                raise ModelError(f"The given count must be that at the time {text(t)}.")
            work.add(
                step(
                    Sentence("Given their number, the {} arrivals are placed independently.", n),
                    theorem="the order statistic property",
                )
            )
        setting = self._with(work, t, function, counts=[] if n is None else [n])
        whole = S.One if n is None else self._mean(S.Zero, t, setting.facts)
        (x,) = function.variables

        def integral(g: Callable[[Expr], Expr]) -> Expr:
            return (
                swept(
                    Lambda(x, g(function.expr) * at(self._intensity, x)), S.Zero, t, setting.facts
                )
                / whole
            )

        return PointSum(setting, integral, n)

    def thinned(self, p: Any) -> "PoissonProcess":
        """The arrivals that are kept, each with the probability `p`, which may vary in time."""
        given = reading("thinned", self, self._clock)
        share = given.words.expression(given.words.adopted(p, "The probability"), "The probability")
        given.words.meanings.pop(canonical(self._clock.name))
        for gap, fault in ((share, "negative"), (1 - share, "above 1")):
            demand_nonnegative(
                given,
                read_formula(Setting(), gap, self._clock)[0],
                f"the probability {text(share)} is {fault}",
            )
        return PoissonProcess(
            product([share, at(self._intensity, self._clock)]),
            self._clock,
            assuming=And(*given.facts.conditions),
        )

    def split(self, probabilities: Any) -> Any:
        """Independent streams, one for each probability: a list for a list, a dict for a dict."""
        given = reading("split", self, probabilities)
        named = isinstance(probabilities, Mapping)
        shares = given.shares(
            given.listed(list(probabilities.values()) if named else probabilities, "probabilities"),
            whole=False,
        )
        streams = list(map(self.thinned, shares))
        return dict(zip(probabilities, streams, strict=True)) if named else streams

    def compound(self, jump: Any) -> CompoundPoisson:
        """The process that adds an independent `jump`, a law, at each arrival."""
        return CompoundPoisson(self, jump)

    def _merged_with(self, other: Any, *, first: bool) -> "PoissonProcess | None":
        if not isinstance(other, PoissonProcess):
            return None
        x, named = Dummy(positive=True), other if self._is_homogeneous else self
        total = Lambda(x, at(self._intensity, x) + at(other._intensity, x))
        return _with_intensity(
            total, named._clock.name, And(*reading("The merger", self, other).facts.conditions)
        )

    def chain(self) -> CTMC:
        """The count, as a pure birth chain."""
        n = index_symbol(self._setting.unused("n", "m", "k").name, S.Zero)
        return CTMC.birth_death(self._constant_rate("A chain"), 0, n)

    def _lines(self) -> Sequence[Sentence]:
        line = Sentence("A Poisson process with the rate {}", at(self._intensity, self._clock))
        return [line if self._is_homogeneous else line + Sentence(" at time {}", self._clock)]


def _with_intensity(intensity: Lambda, name: str, assumed: Boolean) -> PoissonProcess:
    """A parameter may have been replaced by a symbol with the name of the time."""
    clock = Setting().including(intensity).unused(name, "u", "v")
    clock = default_symbol(clock.name)
    return PoissonProcess(at(intensity, clock), clock, assuming=assumed)
