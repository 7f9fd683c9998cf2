"""Passage downwards of a walk that falls by single steps, or of a branching process.

It passes every level on its way down, and those passages are independent and alike.
"""

from dataclasses import dataclass

from sympy import Add, Dummy, Eq, Expr, S, Sum, Symbol, Tuple, factorial, hyper
from sympy.core.symbol import Str
from sympy.functions.combinatorial.numbers import stirling
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import pieces, resolved
from symq.algebra.defined import fixed_point
from symq.algebra.facts import Facts
from symq.algebra.merging import in_cases
from symq.algebra.ring import cancelled
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, tidy
from symq.chains.infinite.drift import along
from symq.chains.model import Model
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean


@dataclass(frozen=True)
class Descent:
    """`onward` is the sum of the rates, each times ``y**(step + 1)``, up to a factor of the
    state.
    """

    setting: Setting
    discrete: bool
    distance: Expr
    y: Symbol
    onward: Expr
    is_walk: bool

    @property
    def is_over(self) -> Boolean:
        return Eq(self.distance, 0)

    @property
    def pace(self) -> Expr:
        return neat(self.onward.xreplace({self.y: S.One}), self.setting.facts)

    @property
    def drift(self) -> Expr:
        return tidy(
            self.onward.diff(self.y).xreplace({self.y: S.One}) - self.pace, self.setting.facts
        )

    def _root(self, facts: Facts) -> Expr:
        if facts.require(self.drift <= 0):
            return S.One
        return fixed_point(self.onward / self.pace, self.y, Str(self.y.name), facts)[0]

    def _introduce(self, work: Work) -> None:
        words = (
            "The chain falls by single steps, so it must fall {} times by one, independently. The "
            "chance {} of one fall is the least solution of {} = {}. That is 1 unless the drift, "
            "a multiple of {}, is positive."
        )
        work.assume(self.setting.facts)
        work.add_once(
            id(self),
            step(
                Sentence(
                    words,
                    self.distance,
                    self.y,
                    self.y,
                    neat(self.onward / self.pace, self.setting.facts),
                    self.drift,
                )
            ),
        )

    def probability(self, work: Work, name: Expr) -> Expr:
        result = work.known[name] = in_cases(
            lambda f: self._root(f) ** self.distance, self.setting.facts
        )
        self._introduce(work)
        work.add_once(name, step("Hence", equal(name, result)))
        return result

    def _needs_walk(self) -> None:
        if not self.is_walk:
            raise NoClosedFormError(
                "Its rates depend on the state, so only the probability of this passage is derived."
            )

    def transform(self, work: Work, x: Symbol, name: Expr) -> Expr:
        self._needs_walk()
        right = self.onward / (self.pace + (1 / x - 1 if self.discrete else x))
        facts = self.setting.facts.given(x < 1 if self.discrete else S.true)
        root, _ = fixed_point(right, self.y, Tuple(Str(self.y.name), x), facts)
        result = work.known[name] = root**self.distance
        words = "The transform {} of one fall is the least solution of {} = {}, and so"
        work.assume(facts)
        work.add_once(name, step(Sentence(words, self.y, self.y, right), equal(name, result)))
        return result

    def moment(self, work: Work, order: int, subject: Symbol) -> Expr:
        """Each coefficient of the transform of one fall in turn solves a linear equation."""
        self._needs_walk()
        h, unknown = Dummy(positive=True), Dummy()
        shift = 1 / (1 + h) - 1 if self.discrete else h

        def value(facts: Facts) -> Expr:
            if not facts.require(self.drift < 0) and facts.require(self.drift <= 0):
                return S.Infinity if facts.require(self.distance > 0) else S.Zero
            first = Dummy(positive=True) if (root := self._root(facts)) != 1 else S.One
            terms = [first]
            for k in range(1, order + 1):
                guess = Add(*(c * h**j for j, c in enumerate([*terms, unknown])))
                gap = taylor(
                    self.onward.xreplace({self.y: guess}) - (self.pace + shift) * guess,
                    h,
                    S.Zero,
                    k + 1,
                    facts,
                )[k]
                terms.append(cancelled(unknown - gap / gap.diff(unknown)))
            series = taylor(
                Add(*(c * h**j for j, c in enumerate(terms))) ** self.distance,
                h,
                S.Zero,
                order + 1,
                facts,
            )
            weights = (
                stirling(order, j) * factorial(j)
                if self.discrete
                else (-1) ** j * factorial(j) * int(j == order)
                for j in range(order + 1)
            )
            return tidy(
                Add(*(w * c for w, c in zip(weights, series, strict=True))), facts
            ).xreplace({first: root} if root != 1 else {})

        name = Mean(subject**order)
        result = work.known[name] = in_cases(value, self.setting.facts)
        self._introduce(work)
        work.add_once(
            name,
            step(
                "Expanding the equation of its transform, where a miss counts as 0, gives",
                equal(name, result),
            ),
        )
        return result


def descent(model: Model, start: Expr, target: Boolean, setting: Setting) -> Descent:
    system, facts = model.rules, setting.facts
    assert system is not None
    ((n, low, high),), y = system.spans, Symbol(setting.unused("xi", "eta").name, positive=True)
    refusal = NoClosedFormError("It does not fall by single steps to a target below.")
    *below, last = pieces(lambda f: f.require(resolved(target, f)), n, low, high, facts)
    if not below or last.value or high is not S.Infinity or not facts.decide(start >= last.low - 1):
        raise refusal
    above = facts.ranging(n, last.low)
    steps = [(move, move.target[0] - n) for move in system.moves]
    if not all(
        system.inside(above, x).given(system.enabled(x)).is_nonnegative(k + 1)
        or system.inside(above, x).decide(system.enabled(x)) is False
        for x, k in steps
    ):
        raise refusal
    found = pieces(
        lambda f: neat(Add(*(along(system, x, y ** (k + 1), f) for x, k in steps)), f),
        n,
        last.low,
        high,
        facts.given(y < 1),
    )
    onward = found[0].value
    if (
        any(x.value != onward for x in found)
        or onward.has(Sum, hyper)
        or onward.xreplace({y: S.Zero}) == 0
    ):
        raise refusal
    plain = tidy(onward, facts).as_independent(n, as_Add=False)[0] if onward.has(n) else onward
    if cancelled(onward / plain).has(y):
        raise refusal
    return Descent(setting, model.discrete, start - last.low + 1, y, plain, not onward.has(n))
