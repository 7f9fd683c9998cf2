"""The stationary law of a chain with linear rates that is reset at a constant rate.

Looking back, the last reset was an exponential time ago.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sympy import Expr, Ne, S, Symbol, exp

from symq.algebra.integrals import integral
from symq.algebra.merging import in_cases
from symq.algebra.tidy import neat
from symq.chains.infinite.characteristics import characteristics
from symq.chains.infinite.laws_in_time import LawInTime
from symq.chains.model import Model
from symq.chains.rules import RuleSystem
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.counts import Counting
from symq.distributions.setting import Setting
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Mean


def stationary_law(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    source = model.source
    assert isinstance(source, RuleSystem)
    resets = [x for x in source.moves if x.target[0].is_Integer and not x.over]
    if len(system.spans) > 1 or model.discrete or len(resets) != 1:
        return None
    (reset,), (n,) = resets, system.variables
    elsewhere = system.inside(model.facts).given(Ne(n, reset.target[0]))
    if reset.rate.has(n) or not elsewhere.decide(reset.guard):
        return None
    free = replace(
        model, source=replace(source, moves=tuple(x for x in source.moves if x != reset))
    )
    characteristics(free)  # which refuses rates that are not linear
    t = Symbol(model.setting.unused("t", "u").name, positive=True)
    words = (
        "The chain jumps to {} at the constant rate {}. So the time since it last did is "
        "exponential."
    )
    work.assume(model.facts)
    work.add(step(Sentence(words, reset.target[0], reset.rate)))
    since = LawInTime(free, {reset.target: S.One}, t, model.setting.including(t))
    return _AtRandomTime(since, reset.rate, model.setting)


class _AtRandomTime(Counting):
    """The law at an exponential time of this `rate`."""

    def __init__(self, inner: LawInTime, rate: Expr, setting: Setting) -> None:
        super().__init__(inner._subject, setting)
        self._inner, self._rate = inner, rate

    def _averaged(self, work: Work, name: Expr, compute: Callable[[Work], Expr]) -> Expr:
        t, value = self._inner._t, compute(Work())
        term = self._rate * exp(-self._rate * t) * value
        result = work.known[name] = in_cases(
            lambda f: neat(integral(term, t, S.Zero, S.Infinity, f), f), self._setting.facts
        )
        work.add(
            step(
                Sentence(
                    "At a time {} after the last such jump it is {}. Averaging over that time "
                    "gives",
                    t,
                    value,
                ),
                equal(name, result),
            )
        )
        return result

    def _is_count(self) -> bool:
        return self._inner._is_count()

    def _pmf(self, work: Work, k: Any) -> Expr:
        return self._averaged(
            work, PI[self._setting.point(k, 1)], lambda inner: self._inner._pmf(inner, k)
        )

    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        return self._averaged(work, name, lambda inner: self._inner._sum(inner, f, name))

    def _lines(self) -> Sequence[Sentence]:
        z = Symbol(self._setting.unused("z", "w").name, positive=True)
        with suppress(NoClosedFormError):
            return [Sentence("{} = {}", Mean(z**self._subject), self.pgf(z))]
        return [Sentence("{} = {}", Mean(self._subject), self.mean())]
