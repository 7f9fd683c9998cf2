"""The probability of a state at a time, for one variable that has infinitely many values."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace

from sympy import Eq, Expr, IndexedBase, Lambda, Piecewise, Product, S, Sum, Symbol, exp
from sympy.core.function import AppliedUndef
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, cases, resolved
from symq.algebra.defined import InverseAt
from symq.algebra.facts import Facts
from symq.algebra.identity import pinned
from symq.algebra.merging import in_cases, merged
from symq.algebra.products import fresh_index
from symq.algebra.substitution import instantiated, substituted
from symq.algebra.tidy import joined_bases, neat, size
from symq.chains.infinite import bessel
from symq.chains.infinite.characteristics import characteristics
from symq.chains.infinite.green import OneWay, reach_of
from symq.chains.infinite.sines import sines
from symq.chains.infinite.stretches import SHIFT, Row, Transform, Walk, solution, stop
from symq.chains.infinite.uniform import steps_of_walk
from symq.chains.line import Line, line_of
from symq.chains.model import Model
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.setting import Setting
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Applied

Found = tuple[Expr, Callable[[], Iterator[Step]]]


def root_steps(
    transform: Transform, x: Symbol, names: dict[Walk, Symbol], *, discrete: bool
) -> Iterator[Step]:
    for walk in (walk for walk in names if walk in transform.walks):
        name, middle = names[walk], walk.leaving + (1 / x - 1 if discrete else x)
        words = (
            "Where the rates are {} and {}, powers of a root of {} = {} solve the first-step "
            "equations. The smaller root keeps them bounded:"
        )
        yield step(
            Sentence(words, walk.up, walk.down, middle * name, walk.up * name**2 + walk.down),
            equal(name, walk.value(x, discrete=discrete)),
        )


def root_names(
    work: Work, model: Model, found: list[Case[Transform]], x: Symbol
) -> dict[Walk, Symbol]:
    walks = sorted({walk for case in found for walk in case.value.walks}, key=str)
    stem = model.setting.unused("xi", "eta").name
    names = {
        walk: Symbol(stem if len(walks) == 1 else f"{stem}_{i}", positive=True)
        for i, walk in enumerate(walks, 1)
    }
    work.known |= {name: walk.value(x, discrete=model.discrete) for walk, name in names.items()}
    return names


def transform_formula(
    work: Work,
    model: Model,
    found: list[Case[Transform]],
    x: Symbol,
    name: Expr,
    back: Mapping[Symbol, Symbol] | None = None,
) -> Expr:
    """The transform in all cases at the argument x, with its steps."""
    names = root_names(work, model, found, x)
    # In terms of one root alone, equal formulas are seen to be equal.
    shift = {SHIFT: next(iter(names)).shift} if len(names) == 1 else {}
    short = {
        c.value.formula.xreplace(shift): c.value.shortened(c.facts).named(
            x, c.facts, discrete=model.discrete
        )
        for c in found
    }
    formula = merged([case.giving(case.value.formula.xreplace(shift)) for case in found])
    if formula not in short:
        formula = Piecewise(*((short.get(value, value), test) for value, test in formula.args))
    formula = short.get(formula, formula).xreplace(back or {})
    formula = formula.xreplace({walk.root: symbol for walk, symbol in names.items()})
    roots = {symbol: work.known[symbol] for symbol in names.values()}
    result = work.known[name] = joined_bases(formula.xreplace(roots))
    whole = Transform(formula, frozenset(names))
    work.add_once(
        name,
        lambda: [
            *root_steps(whole, x, names, discrete=model.discrete),
            step(
                "Fitting them to the states at the ends gives"
                if names
                else "The first-step equations give",
                equal(name, formula),
            ),
        ],
    )
    return result


@dataclass(frozen=True)
class Course:
    """The chain from the state `start`, as long as it keeps out of `avoid`."""

    model: Model
    start: Expr
    avoid: Boolean = S.false

    @property
    def line(self) -> Line:
        if (line := line_of(self.model)) is None:
            raise NoClosedFormError("It is no birth-death chain.")
        return line

    def resolvent(self, j: Expr, facts: Facts) -> Transform:
        """In discrete time, this is z times the series of the probabilities."""
        line = self.line

        def row(known: Facts) -> Row:
            if known.require(resolved(self.avoid, known)):
                return stop(0)
            up, down = line.rates(known)
            return Row(up, down, up + down, S(int(known.require(Eq(line.n, j)))))

        found = solution(line, row, self.start, facts)
        return replace(found, formula=pinned(found.formula, facts))

    def _apart(self, j: Expr, facts: Facts) -> tuple[Expr, Facts, dict[Symbol, Symbol]]:
        """A state may be written in the variable, which the solvers need for themselves."""
        (n,) = self.model.setting.variables
        if not j.has(n):
            return j, facts, {}
        twin = Symbol(f"{n.name} at the end", **n.assumptions0)
        known = Facts(
            tuple(x.xreplace({n: twin}) for x in facts.conditions),
            facts.integers,
            facts.variables - {n} | {twin},
        )
        return j.xreplace({n: twin}), known, {twin: n}

    def resolvent_at(self, work: Work, end: Expr, point: Expr, setting: Setting) -> Expr:
        j, facts, back = self._apart(end, setting.facts)
        discrete = self.model.discrete
        x = (
            point
            if point.is_Symbol and point not in self.model.setting.parameters
            else Symbol(setting.unused(*"zw" if discrete else "su").name, positive=True)
        )
        found = cases(lambda known: self.resolvent(j, known), facts)
        found = [
            case.giving(
                replace(case.value, formula=case.value.formula * (1 + SHIFT * int(discrete)))
            )
            for case in found
        ]
        work.assume(setting.facts.given(x < 1 if discrete else S.true))
        work.add(step(self.line.description(self.model.facts), verbatim=True))
        name = Applied(IndexedBase(setting.unused("r", "R")), self.start, end, x)
        general = transform_formula(work, self.model, found, x, name, back)
        return general if x == point else substituted(general, {x: point})

    def asymptotics(self, end: Expr, t: Expr, facts: Facts) -> Expr:
        j, facts, back = self._apart(end, facts)
        return in_cases(
            lambda known: bessel.asymptotics(self.resolvent(j, known), t, known), facts
        ).xreplace(back)

    def chance(self, work: Work, end: Expr, t: Expr, name: Expr, given: Facts) -> Expr:
        reasons, (j, facts, back) = [], self._apart(end, given)
        for method in (
            self._of_walk,
            self._by_characteristics,
            self._one_way,
            self._by_sines,
            self._by_resolvent,
        ):
            try:
                found = cases(lambda known, method=method: method(j, t, known), facts)  # type: ignore[misc]
            except NoClosedFormError as error:
                reasons.append(str(error))
                continue
            work.assume(given)
            return _concluded(work, name, found, back, facts)
        raise NoClosedFormError(" ".join(dict.fromkeys(reasons[1:])))

    def _of_walk(self, j: Expr, t: Expr, facts: Facts) -> Found:
        line, steps = self.line, steps_of_walk(self.model)
        if (
            self.avoid is not S.false
            or not (line.low.is_infinite and line.high.is_infinite)
            or len(steps or ()) != 2
        ):
            raise NoClosedFormError("It is no free walk.")
        assert steps is not None
        up, down = steps[S.One,], steps[S.NegativeOne,]
        value = bessel.displacement(
            Walk(up, down, neat(up + down, facts)), j - self.start, t, facts, discrete=line.discrete
        )
        words = (
            "The steps up and down are independent Poisson counts. Summing over the number of "
            "steps down gives the series of a Bessel function."
        )
        if line.discrete:
            words = "Count the paths with the right numbers of steps up and down."
        return value, lambda: iter([step(words)])

    def _by_characteristics(self, j: Expr, t: Expr, facts: Facts) -> Found:
        if self.avoid is not S.false:
            raise NoClosedFormError("It has states to avoid.")
        solver = characteristics(self.model)

        def steps() -> Iterator[Step]:
            yield from solver.steps(self.start, t, facts)
            yield step(
                Sentence(
                    "The probability is the coefficient of {} in that.",
                    solver.z**j if j != 0 else Symbol("1"),
                )
            )

        return solver.chance(self.start, j, t, facts), steps

    def _one_way(self, j: Expr, t: Expr, facts: Facts) -> Found:
        """The time to reach j is a sum of exponential stays, whose rates must differ."""
        reach = reach_of(self.line, self.start, S.false, self.avoid, facts)
        if not isinstance(reach, OneWay) or len(reach.rates) > 1 or self.model.discrete:
            raise NoClosedFormError("It does not move one way only.")
        if not facts.require((reach.passed[0] <= j) & (j <= reach.passed[1])):
            if facts.require(Eq(j, reach.high if reach.side > 0 else reach.low)):
                first, last = reach.passed
                return 1 - stages_beyond(reach, first, last, t, facts), lambda: iter(
                    [step(_STAGES)]
                )
            return S.Zero, lambda: iter([step("The chain never gets there.")])
        first, last = (self.start, j)[:: reach.side]
        return stages_density(reach, first, last, t, facts) / reach.pace(j), lambda: iter(
            [step(_STAGES)]
        )

    def _by_sines(self, j: Expr, t: Expr, facts: Facts) -> Found:
        found = sines(self.line, self.start, self.avoid, facts)
        if found.high is S.Infinity or not (
            found.reflecting
            or facts.require((found.low < j) & (j < found.high))
            or self.avoid is not S.false
        ):
            raise NoClosedFormError("It has no two ends with constant rates between them.")
        inside = facts.require((found.low <= j) & (j <= found.high))
        return found.chance(self.start, j, t, facts) if inside else S.Zero, lambda: iter(
            [found.step()]
        )

    def _by_resolvent(self, j: Expr, t: Expr, facts: Facts) -> Found:
        transform, discrete = self.resolvent(j, facts), self.model.discrete
        x = Symbol(
            self.model.setting.including(t, j, self.start)
            .unused(*("z", "w") if discrete else ("s", "theta"))
            .name,
            positive=True,
        )

        def steps(words: str) -> Iterator[Step]:
            stem = Symbol(self.model.setting.unused("xi", "eta").name, positive=True)
            names = {
                walk: stem if len(transform.walks) == 1 else Symbol(f"{stem}_{i}")
                for i, walk in enumerate(transform.walks, 1)
            }
            yield from (
                step(x.sentence + Sentence(" {} = {}.", *x.equations[0].args))
                for x in root_steps(transform, x, names, discrete=discrete)
            )
            shown = transform.shortened(facts).named(x, facts, discrete=discrete) / (
                x if discrete else 1
            )
            yield step(
                Sentence(
                    "So the transform of the probability is {}. " + words,
                    shown.xreplace({a.root: b for a, b in names.items()}),
                )
            )

        if transform.formula == 0:
            return S.Zero, lambda: iter([step("The chain never gets there.")])
        with suppress(NoClosedFormError):
            value = bessel.by_displacements(transform, t, facts, discrete=discrete)
            if not (value.has(Sum) and not value.free_symbols and not discrete):
                return value, lambda: steps(
                    "Over the square root, each power of the root is the transform of a "
                    "probability of the free walk."
                )
        explicit = transform.named(x, facts, discrete=False).xreplace(
            {walk.root: walk.value(x, discrete=False) for walk in transform.walks}
        )
        if discrete or explicit.free_symbols - {x} or t.free_symbols or explicit.has(AppliedUndef):
            raise NoClosedFormError(
                "Its resolvent has no closed inverse, but digits once the time and the rates are "
                "numbers."
            )
        digits = InverseAt(Lambda(x, explicit), t).evalf(15) if t != 0 else S(int(j == self.start))
        return digits, lambda: steps("It is inverted numerically.")


def _concluded(
    work: Work, name: Expr, found: list[Case[Found]], back: Mapping[Symbol, Symbol], facts: Facts
) -> Expr:
    """The probability in all cases, with the steps of the case that has most to it."""
    result = work.known[name] = merged([x.giving(x.value[0]) for x in found]).xreplace(back)

    def steps() -> Iterator[Step]:
        for x in max(found, key=lambda case: size(case.value[0])).value[1]():
            yield replace(x, sentence=x.sentence.rewritten(lambda e: e.xreplace(back)))
        yield step("Hence", equal(name, result))
        yield from generic_note(result, facts)

    work.add(steps)
    return result


_STAGES = (
    "The stays on the way are independent and exponential. With distinct rates, partial fractions "
    "invert the product of their transforms."
)


def _modes(reach: OneWay, first: Expr, last: Expr, t: Expr, power: int, facts: Facts) -> Expr:
    n, pace = reach.line.n, reach.pace
    rising = facts.ranging(n, first, last - 1).sign(
        resolved(pace(n + 1) - pace(n), facts.ranging(n, first, last - 1))
    )
    if not rising and not pace(n).has(AppliedUndef):
        raise NoClosedFormError(
            "It moves one way, but its rates may repeat. Give the states as numbers."
        )
    k = fresh_index(first, pace(n), last, t)
    m = fresh_index(first, pace(k), last, t, k, names="mil")
    factor = pace(m) / (pace(m) - pace(k))
    others = Product(factor, (m, first, k - 1)) * Product(factor, (m, k + 1, last))
    return instantiated(Sum(pace(k) ** power * exp(-pace(k) * t) * others, (k, first, last)), {})


def stages_density(reach: OneWay, first: Expr, last: Expr, t: Expr, facts: Facts) -> Expr:
    return _modes(reach, first, last, t, 1, facts)


def stages_beyond(reach: OneWay, first: Expr, last: Expr, t: Expr, facts: Facts) -> Expr:
    return _modes(reach, first, last, t, 0, facts)
