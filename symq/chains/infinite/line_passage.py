"""Passage in a birth-death chain of infinite or symbolic size, from any start."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from math import comb
from typing import Any

from sympy import Add, And, Eq, Expr, IndexedBase, Mul, S, Symbol, factorial
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, pieces, resolved
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero, pinned
from symq.algebra.merging import as_formula, in_cases
from symq.algebra.products import running_product
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product
from symq.chains.events import Transitions
from symq.chains.infinite import bessel
from symq.chains.infinite.courses import Course, stages_beyond, transform_formula
from symq.chains.infinite.green import TARGET, OneWay, Reach, TwoWay, reach_of
from symq.chains.infinite.stretches import SHIFT, Row, Transform, solution, stop
from symq.chains.line import Line
from symq.chains.model import Model
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.setting import Setting
from symq.distributions.transforms import moment_from
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean

Function = Callable[[Expr], Expr]
Value = Callable[[Expr, Facts], Expr]


@dataclass(frozen=True)
class LinePassage:
    """Until `target` or one of the `moves`. With `returning`, the first step comes before that."""

    model: Model
    line: Line
    setting: Setting
    start: Mapping[Expr, Expr] | Distribution
    goal: Sentence
    target: Boolean
    avoid: Boolean = S.false
    moves: Transitions | None = None
    returning: bool = False

    @property
    def discrete(self) -> bool:
        return self.line.discrete

    @property
    def is_over(self) -> Boolean:
        """When the start lies in the target. A formula for the mass need not show that case."""
        if self.returning or not isinstance(self.start, Mapping):
            return S.false
        return And(*(instantiated(self.target, {self.line.n: x}) for x in self.start))

    def _reach(self, x: Expr, facts: Facts) -> Reach:
        return reach_of(self.line, x, self.target, self.avoid, facts)

    def _first_step(self, facts: Facts) -> tuple[dict[Expr, Expr], Expr]:
        """The law after it, and the rate at which it comes."""
        assert isinstance(self.start, Mapping)
        (x,), n = self.start, self.line.n
        up, down = (
            instantiated(r, {n: x}) for r in self.line.rates(facts.ranging(n, x, x).given(Eq(n, x)))
        )
        pace = S.One if self.discrete else up + down
        law = {x + 1: up, x - 1: down, x: pace - up - down}
        return {y: neat(p / pace, facts) for y, p in law.items() if not is_zero(p, facts)}, pace

    def _from_start(self, value: Value, facts: Facts) -> Expr:
        if isinstance(self.start, Distribution):
            y = Symbol("the start", integer=True)
            formula = as_formula(
                pieces(lambda known: value(y, known), y, self.line.low, self.line.high, facts), y
            )
            return resolved(
                self.start._expect(Work(), lambda x: instantiated(formula, {y: x}), transform=True),
                facts,
            )
        law = self._first_step(facts)[0] if self.returning else self.start
        terms = [(p, value(x, facts)) for x, p in law.items()]
        if any(x.is_infinite for _, x in terms):
            return Add(*(x for _, x in terms if x.is_infinite))
        return terms[0][1] if len(terms) == 1 else neat(Add(*(p * x for p, x in terms)), facts)

    def _concluded(
        self, work: Work, name: Expr, compute: Callable[[Facts], Expr], words: str
    ) -> Expr:
        facts = self.setting.facts
        result = work.known[name] = in_cases(compute, facts)
        work.assume(facts)
        work.add_once(id(self), self._steps)
        work.add_once(name, step(Sentence(words), equal(name, result)))
        return result

    def _steps(self) -> Iterator[Step]:
        n, facts = self.line.n, self.setting.facts
        yield step(self.line.description(facts), verbatim=True)
        if self.moves is not None or isinstance(self.start, Distribution):
            return
        if self.returning:
            yield step(Sentence("After its first step, the chain has to reach {}.", *self.start))
        found = cases(
            lambda f: self._reach(
                max(self._first_step(f)[0] if self.returning else self.start, key=str, default=n), f
            ),
            facts,
        )
        reach = max(
            (x.value for x in found),
            key=lambda x: len(getattr(x, "resistances", ())) + len(x.rates),
        )
        if isinstance(reach, OneWay):
            yield step(Sentence("On its way to {} it stays once in each state.", self.goal))
        elif isinstance(reach, TwoWay):
            h, r = (IndexedBase(self.setting.unused(*x)) for x in (("h", "g"), ("r", "u")))
            up, down = next(
                (x.value for x in reversed(reach.rates) if all(x.value)), reach.rates[0].value
            )
            words = "If {} is the probability of reaching {} from {}, the first step gives {} = {}."
            yield step(
                Sentence(
                    words,
                    h[n],
                    self.goal,
                    n,
                    product([up, h[n + 1] - h[n]]),
                    product([down, h[n] - h[n - 1]]),
                )
            )
            formula = as_formula(reach.resistances, n)
            words = (
                "So the differences of {} are a multiple of {} = {}, the resistances of the links."
            )
            yield step(Sentence(words, h.label, r[n], formula))

    # The four questions.

    def probability(self, work: Work, name: Expr) -> Expr:
        words = "Summing them, and taking the least solution that is not negative, gives"
        return self._concluded(
            work,
            name,
            lambda f: self._moment(0, f),
            words if self.moves is None else "The first-step equations give",
        )

    def moment(self, work: Work, order: int, subject: Symbol) -> Expr:
        words = (
            "The time spent in each state follows from these. Adding it up, where a miss counts "
            "as 0, gives"
        )
        return self._concluded(
            work,
            Mean(subject**order),
            lambda f: self._moment(order, f),
            words if self.moves is None else "Expanding the transform gives",
        )

    def _moment(self, order: int, facts: Facts) -> Expr:
        if self.moves is not None:
            return self._expanded(order, facts)
        if not self.returning:
            return self._from_start(lambda x, f: self._reach(x, f).moment(order, f), facts)
        pace = self._first_step(facts)[1]

        def moment(k: int, x: Expr, known: Facts) -> Expr:
            return self._reach(x, known).moment(k, known)

        later = [self._from_start(partial(moment, k), facts) for k in range(order + 1)]
        stays = (
            S.One if self.discrete else factorial(order - k) / pace ** (order - k)
            for k in range(order + 1)
        )
        return (
            S.Infinity
            if S.Infinity in later
            else S.Zero
            if pace == 0
            else neat(
                Add(
                    *(
                        comb(order, k) * a * b
                        for k, (a, b) in enumerate(zip(later, stays, strict=True))
                    )
                ),
                facts,
            )
        )

    def _expanded(self, order: int, facts: Facts) -> Expr:
        found, x = self.solved(facts), Symbol("the argument", positive=True)
        for walk in (
            walk for walk in found.walks if is_zero(walk.leaving - walk.up - walk.down, facts)
        ):
            facts.require(walk.up < walk.down)
        formula = found.named(x, facts, discrete=self.discrete)
        formula = formula.xreplace(
            {walk.root: walk.value(x, discrete=self.discrete) for walk in found.walks}
        )
        return moment_from(formula, x, order, facts, discrete=self.discrete)

    def reward(self, work: Work, f: Function, name: Expr, what: str) -> Expr:
        if self.moves is not None:
            raise NoClosedFormError(
                "On infinitely many states, rewards are added up until a state, not until a move."
            )
        words = f"The time spent in each state follows from these, and so the expected {what} is"
        return self._concluded(
            work,
            name,
            lambda known: self._from_start(lambda x, k: self._reach(x, k).reward(f, k), known),
            words,
        )

    def _row(self, facts: Facts) -> Row:
        n = self.line.n
        for value, event in ((1, self.target), (0, self.avoid)):
            if facts.require(resolved(event, facts)):
                return stop(value)
        up, down = self.line.rates(facts)
        if self.moves is None:
            return Row(up, down, up + down, S.Zero)
        moves = self.moves
        rise, fall, loop = (
            moves._flow(self.model, (n,), (n + k,)).rate(facts) if on != 0 else S.Zero
            for k, on in ((1, up), (-1, down), (0, 1))
        )
        return Row(
            (up - rise).expand(), (down - fall).expand(), up + down + loop, rise + fall + loop
        )

    def solved(self, facts: Facts) -> Transform:
        walks: set[Any] = set()

        def value(x: Expr, known: Facts) -> Expr:
            found = solution(self.line, self._row, x, known)
            walks.update(found.walks)
            return pinned(found.formula, known)

        formula = self._from_start(value, facts)
        if self.returning:
            pace = self._first_step(facts)[1]
            formula *= pace / (pace + SHIFT)
        return Transform(formula, frozenset(walks))

    def _one_way(self, facts: Facts) -> OneWay | None:
        if (
            self.moves is not None
            or self.returning
            or isinstance(self.start, Distribution)
            or len(self.start) > 1
        ):
            return None
        reach = self._reach(next(iter(self.start)), facts)
        return (
            reach
            if isinstance(reach, OneWay)
            and TARGET in reach.ends
            and any(x.has(self.line.n) for p in reach.rates for x in p.value)
            else None
        )

    def _transformed(self, facts: Facts) -> Transform:
        if (reach := self._one_way(facts)) is None:
            return self.solved(facts)
        n = self.line.n
        found = pieces(lambda f: resolved(reach.pace(n), f), n, *reach.passed, facts)
        each = (
            instantiated(
                running_product(
                    x.value / (x.value + SHIFT), n, x.low, facts.ranging(n, x.low, x.high)
                ),
                {n: x.high + 1},
            )
            for x in found
        )
        return Transform(Mul(*each))

    def transform(self, work: Work, x: Symbol, name: Expr) -> Expr:
        work.assume(self.setting.facts)
        found = cases(self._transformed, self.setting.facts)
        work.add_once(id(self.line), step(self.line.description(self.setting.facts), verbatim=True))
        return transform_formula(work, self.model, found, x, name)

    # The law in time, where it has a form of its own.

    def density(self, t: Expr, facts: Facts) -> Expr:
        """Or in discrete time the probability, for t > 0."""
        if self.returning and self.discrete:
            onward = replace(self, start=self._first_step(facts)[0], returning=False)
            if facts.require(t > 1):
                return onward.density(t - 1, facts)
            return Add(*(p for x, p in onward.start.items() if x in self.start))  # type: ignore
        with suppress(NoClosedFormError):
            found = self.solved(facts)
            return (
                bessel.by_passages(found, t, facts, discrete=self.discrete)
                if found.formula.has(SHIFT) or found.walks
                else S.Zero
            )
        if self.discrete:
            raise NoClosedFormError("These probabilities have no closed form.")
        u = Symbol("the time", positive=True)
        return neat(-self._absorbed_later(u, facts).diff(u), facts).xreplace({u: t})

    def beyond(self, t: Expr, facts: Facts) -> Expr:
        with suppress(NoClosedFormError):
            return self._absorbed_later(t, facts)
        found = self.solved(facts)
        if not (found.walks or found.formula.has(SHIFT)):
            return 1 - found.formula
        if self.discrete:
            raise NoClosedFormError("These probabilities have no closed form.")
        return bessel.by_displacements(
            replace(found, formula=(1 - found.formula) / SHIFT), t, facts, discrete=False
        )

    def asymptotics(self, t: Expr, facts: Facts) -> Expr:
        found = self.solved(facts)
        if not (found.walks or found.formula.has(SHIFT)):
            return 1 - found.formula
        return bessel.asymptotics(replace(found, formula=(1 - found.formula) / SHIFT), t, facts)

    def _absorbed_later(self, t: Expr, facts: Facts) -> Expr:
        """Where the target is never left, or the chain only moves towards it."""
        if self.moves is not None or self.returning or isinstance(self.start, Distribution):
            raise NoClosedFormError("This law has no closed form in time.")

        def value(x: Expr, known: Facts) -> Expr:
            reach = self._reach(x, known)
            ends = [
                y
                for y, kind in zip((reach.low, reach.high), reach.ends, strict=True)
                if kind == TARGET
            ]
            n = self.line.n
            if not reach.rates:
                return 1 - reach.probability(known)
            with suppress(NoClosedFormError):
                if self.avoid is S.false and not any(
                    any(self.line.rates(known.ranging(n, y, y).given(Eq(n, y)))) for y in ends
                ):
                    return 1 - Add(
                        *(Course(self.model, x)._by_characteristics(y, t, known)[0] for y in ends)
                    )
            if (one_way := self._one_way(known)) is None or self.discrete:
                raise NoClosedFormError("This law has no closed form in time.")
            return stages_beyond(one_way, *one_way.passed, t, known)

        return self._from_start(value, facts)
