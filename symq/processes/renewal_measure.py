"""The expected renewals of a process, and convolutions with them."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

from sympy import Add, Dummy, Expr, Integral, S, Sum, Symbol, exp, floor, piecewise_fold

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import stretches, with_waves
from symq.algebra.inversion import Rational
from symq.algebra.laplace import original, transformed
from symq.algebra.products import fresh_index
from symq.algebra.ring import cancelled
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, quotient
from symq.distributions.base import Distribution
from symq.distributions.convolutions import shape_of, sum_up_to
from symq.distributions.generated import series_coefficient
from symq.distributions.lattices import Spacing, spacing_of_law
from symq.distributions.setting import Setting
from symq.errors import NoClosedFormError, TooLargeError
from symq.processes.base import at, dummy_named
from symq.processes.inversion import in_time, on_a_grid

_MOST_RENEWALS = 2000
_NO_CONVOLUTION = "For these gaps, give the time a value or bound it with assuming=."


@dataclass(frozen=True)
class Renewals:
    """The renewals after a `first` time, with independent times `gap` between them."""

    gap: Distribution
    first: Distribution
    setting: Setting

    @property
    def facts(self) -> Facts:
        return self.setting.facts

    @property
    def is_ordinary(self) -> bool:
        return self.first is self.gap

    @cached_property
    def s(self) -> Symbol:
        return dummy_named(self.setting, "s", "theta", "w")

    @cached_property
    def transforms(self) -> tuple[Expr, Expr]:
        """Those of the first time and of a gap."""
        return self.first.lst(self.s), self.gap.lst(self.s)

    @cached_property
    def transform(self) -> Expr:
        """The Laplace-Stieltjes transform of the renewal function."""
        first, gap = self.transforms
        return quotient(first, 1 - gap, self.facts)

    @cached_property
    def spacing(self) -> Spacing | None:
        return spacing_of_law(self.gap)

    @cached_property
    def pgfs(self) -> tuple[Expr, Symbol, Expr, Expr] | None:
        """A span that the first time keeps too, and both laws in units of it."""
        if self.spacing is None:
            return None
        first, z = (
            self.spacing if self.is_ordinary else spacing_of_law(self.first),
            Dummy(positive=True),
        )
        if first is None:
            at_once = self.transforms[0] == 1
            return (self.spacing.span, z, S.One, at(self.spacing.pgf, z)) if at_once else None
        if not (ratio := cancelled(first.span / self.spacing.span)).is_Rational:
            return None
        return (
            self.spacing.span / ratio.q,
            z,
            at(first.pgf, z**ratio.p),
            at(self.spacing.pgf, z**ratio.q),
        )

    def steps_in(self, t: Expr) -> Expr:
        """How many spans fit into `t`."""
        assert self.pgfs is not None
        ratio = cancelled(t / self.pgfs[0])
        return ratio if self.facts.is_integer(ratio) else floor(ratio)

    def on_lattice(self, series: Callable[[Expr, Expr], Expr], t: Expr) -> Expr:
        """The function whose Laplace-Stieltjes transform is `series` of the two transforms."""
        assert self.pgfs is not None
        _, z, first, gap = self.pgfs
        whole = cancelled(series(first, gap) / (1 - z))
        return neat(
            series_coefficient(whole, z, self.steps_in(t), self.facts, Symbol("N")), self.facts
        )

    def accumulated(self, series: Callable[[Expr, Expr], Expr], t: Expr) -> Expr:
        """The same for any gaps."""
        if self.pgfs is not None:
            return self.on_lattice(series, t)
        return in_time(series(*self.transforms) / self.s, self.s, t, self.facts)

    def expected(self, t: Expr) -> Expr:
        """The renewal function."""
        if self.pgfs is not None:
            return self.on_lattice(lambda first, gap: first / (1 - gap), t)
        if self.transform.has(Integral):
            return on_a_grid(self.first, self.gap, t)
        if self.is_ordinary and self.transform.has(exp):
            # Counting a renewal at 0 leaves no delay in the numerator.
            with suppress(NoClosedFormError):
                return piecewise_fold(self.accumulated(lambda _, gap: 1 / (1 - gap), t) - 1)
        try:
            return self.accumulated(lambda first, gap: first / (1 - gap), t)
        except NoClosedFormError:
            if not self.is_ordinary or shape_of(self.transforms[1], self.s) is None:
                raise
        n = fresh_index(S.One, t, self.transform, names="nmji")
        term = sum_up_to(self.transforms[1], self.s, n, t, self.facts.ranging(n, S.One))
        return Sum(term, (n, 1, S.Infinity))

    def atoms(self, t: Expr, facts: Facts) -> dict[Expr, Expr]:
        """The expected renewals at each time up to `t` at which there can be one."""
        if self.pgfs is not None:
            span, z, first, gap = self.pgfs
            if not (last := self.steps_in(t)).is_Integer:
                raise NoClosedFormError(
                    "For lattice gaps, the time must be a known multiple of the span."
                )
            if last > _MOST_RENEWALS:
                raise TooLargeError(
                    f"Lattice gaps are followed for {_MOST_RENEWALS:,} spans, the limit."
                )
            series = first / (1 - gap)
            rational = Rational.of(series.xreplace({z: 1 / z}) / z, z, facts)
            terms = (
                rational.first_terms(int(last) + 1)
                if rational
                else taylor(series, z, S.Zero, int(last) + 1, facts)
            )
            return {k * span: x for k, x in enumerate(terms) if x != 0}
        return original(self.transform, self.s, facts).impulses()

    def convolved(self, h: Callable[[Expr], Expr], t: Expr, facts: Facts) -> Expr:
        """The expected sum of ``h(t - y)`` over the renewals y up to `t`, in one case."""
        if self.pgfs is not None:
            return Add(*(x * resolved(h(t - y), facts) for y, x in self.atoms(t, facts).items()))
        w, s = Dummy(positive=True), Dummy(positive=True)  # h may hold the argument of a transform
        transform = instantiated(self.transform, {self.s: s})
        if h(w).has(Sum) or transform.has(Integral):
            raise NoClosedFormError("No convolution with the law of these gaps is derived.")
        if (forcing := transformed(h(w), w, s, facts)) is not None:
            with suppress(NoClosedFormError):
                return original(forcing * transform, s, facts).at(t)
            if not (forcing * transform * t).free_symbols - {s}:
                return in_time(forcing * transform, s, t, facts)
        y = dummy_named(self.setting.including(t, h(w)), "y", "v", "u")

        def term(known: Facts) -> Expr:
            return resolved(h(t - y), known) * original(transform, s, known).at(y)

        parts = list(stretches(term, y, S.Zero, t, facts)) if t != 0 else []
        if any(part.value.has(Sum, Integral) for part in parts):
            raise NoClosedFormError(_NO_CONVOLUTION)
        masses = (
            x * resolved(h(t - time), facts)
            for time, x in self.atoms(t, facts).items()
            if facts.require(time <= t)
        )
        return Add(*masses, *(with_waves(x.value, y, x.low, x.high, facts) for x in parts))
