"""Which method follows a passage where the states cannot be listed, and the laws of its time."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

from sympy import Eq, Expr, Piecewise, S
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts, Undecided
from symq.algebra.identity import is_zero, pinned
from symq.algebra.merging import in_cases
from symq.algebra.regions import thresholds
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.chains.events import Transitions, is_listed, start_law
from symq.chains.flows import total_rate
from symq.chains.infinite.line_passage import LinePassage
from symq.chains.infinite.recurrence import recurrence
from symq.chains.infinite.restarts import Restarts, restarts
from symq.chains.infinite.skip_free import Descent, descent
from symq.chains.infinite.uniform import form_of, projected
from symq.chains.line import line_of
from symq.chains.model import Model
from symq.chains.passage_times import PassageLaw
from symq.chains.rules import Move, State, one
from symq.chains.showing import state_of
from symq.chains.solvers import choice
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.generated import PGFLaw
from symq.distributions.setting import Setting, indicator, plain
from symq.distributions.times import TimeLaw
from symq.distributions.wrappers import MeanOnly
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.notation.display import Sentence
from symq.notation.quantities import Chance, Mean

General = LinePassage | Descent | Restarts


def general_start(model: Model, start: Any, *others: Any) -> tuple[dict[State, Expr], Setting]:
    """The start as formulas, and a setting that knows their symbols and those of `others`."""
    law, setting = {}, model.setting
    for state, chance in start_law(start, model).items():
        point, facts = state_of(model, state)
        if any(x.has(*setting.variables) for x in point):  # a start n is a number, not the variable
            raise ModelError(
                "The start cannot be written in a variable of the chain. Use another symbol, such "
                "as i."
            )
        law[point] = chance
        new = facts.variables - model.facts.variables
        setting = replace(setting, facts=setting.facts.joined(facts).counting(new)).including(
            *point, chance
        )
    return law, setting.including(*others)


def event_of(model: Model, event: Any) -> Boolean:
    if event is None or isinstance(event, Transitions):
        return S.false
    return model.setting.event(event, model.setting.variables)


def general_passage(
    work: Work, model: Model, target: Any, start: Any, avoid: Any = None, *, project: bool = True
) -> General:
    variables, events = model.setting.variables, (event_of(model, target), event_of(model, avoid))
    moves = target if isinstance(target, Transitions) else None
    goal = (
        moves._lines()[0]
        if moves
        else Sentence(
            "{}",
            events[0].rhs
            if isinstance(events[0], Eq) and events[0].lhs in variables[:1] == variables
            else events[0],
        )
    )
    goal = Sentence("the end") if target is None else goal
    endless = isinstance(start, Distribution) and not is_listed(start)
    law, setting = (
        ({}, model.setting.including(*events)) if endless else general_start(model, start, *events)
    )
    setting = replace(
        setting, facts=setting.facts.counting(x for e in events for x in thresholds(e, variables))
    )
    if (
        len(variables) > 1
        and project
        and moves is None
        and not endless
        and (form := form_of(events[0] | events[1], variables)) is not None
    ):
        with suppress(NoClosedFormError):
            model = projected(model, form)
            (d,), pivot = (
                model.setting.variables,
                next(x for x in variables if form.diff(x) in (1, -1)),
            )
            back = {pivot: (pivot + (d - form) / form.diff(pivot)).expand()}
            events = _moved(events[0], back), _moved(events[1], back)
            starts: dict[State, Expr] = {}
            for state, p in law.items():
                key = (form.xreplace(dict(zip(variables, state, strict=True))),)
                starts[key] = starts.get(key, S.Zero) + p
            law, setting = starts, replace(setting, variables=(d,))
            work.add(
                step(
                    Sentence("By itself, {} is a Markov chain.", form)
                    if d == form
                    else Sentence("By itself, {} = {} is a Markov chain.", d, form)
                )
            )
    if (line := line_of(model)) is not None:
        if endless:
            symbols = (x for x in start._setting.parameters if isinstance(x, Expr))
            setting = replace(
                setting.including(*symbols), facts=setting.facts.joined(start._setting.facts)
            )
        passage = LinePassage(
            model,
            line,
            setting,
            start if endless else {x: p for (x,), p in law.items()},
            goal,
            *events,
            moves,
        )
        return _past_the_end(passage) if moves else passage
    if endless:
        raise NoClosedFormError(
            "A start on infinitely many states is followed in birth-death chains only."
        )
    if (
        len(model.setting.variables) == len(law) == 1
        and moves is None
        and events[1] is S.false
        and project
    ):
        with suppress(NoClosedFormError, Undecided):
            return descent(model, next(iter(law))[0], events[0], setting)
    return restarts(model, law, goal, *events, moves, setting)


def _moved(event: Boolean, back: Mapping[Any, Expr]) -> Boolean:
    return event.replace(
        lambda x: x.is_Relational, lambda x: x.func((x.lhs - x.rhs).xreplace(back).expand(), 0)
    )


def _past_the_end(passage: LinePassage) -> LinePassage:
    """Loops in the last state, such as lost arrivals, are moves to one more state."""
    line, moves, system = passage.line, passage.moves, passage.model.rules
    assert moves is not None and system is not None
    n, inside = line.n, system.inside(passage.setting.facts)
    counted = [x for x in system.moves if moves.pairs is None and x.label == moves.label]
    if (
        not counted
        or line.high is S.Infinity
        or not all(
            x.target == (n,) and inside.given(x.guard).decide(n >= line.high) for x in counted
        )
    ):
        return passage
    births = [replace(x, guard=x.guard & (n < line.high)) for x in line.births]
    births += [Move((n + 1,), x.rate, x.guard) for x in counted]
    longer = replace(line, high=line.high + 1, births=tuple(births))
    return replace(passage, line=longer, moves=None, target=n > line.high)


def general_reward(work: Work, passage: General, formula: Expr, name: Expr, what: str) -> Expr:
    assert not isinstance(passage, Descent)
    setting = passage.setting.including(formula)
    setting = replace(setting, facts=setting.facts.counting(thresholds(formula, setting.variables)))
    if isinstance(passage, Restarts):
        return replace(passage, setting=setting).reward(work, formula, name)
    return replace(passage, setting=setting).reward(
        work, lambda x: instantiated(formula, {passage.line.n: x}), name, what
    )


def general_visits(
    work: Work, passage: General, model: Model, event: Boolean, name: Expr, what: str
) -> Expr:
    """In continuous time each visit ends in a jump, unless the state is never left."""
    system = model.rules
    assert system is not None
    if model.discrete:
        return general_reward(work, passage, indicator(event), name, what)
    pace = in_cases(partial(total_rate, system), system.inside(model.facts))
    found = general_reward(work, passage, pace * indicator(event), name, what)
    inside = system.inside(
        passage.setting.facts.counting(thresholds(event, system.variables))
    ).given(event, ~getattr(passage, "target", S.false))
    if not all(
        x.value or x.facts.impossible()
        for x in cases(lambda f: f.require(resolved(pace, f) > 0), inside)
    ):
        return general_reward(
            work, passage, Piecewise((1, Eq(pace, 0)), (pace, True)) * indicator(event), name, what
        )
    return found


def general_return(work: Work, model: Model, state: Any) -> Distribution:
    law, setting = general_start(model, {plain(state): 1})
    (home,), system = law, model.rules
    assert system is not None
    if (line := line_of(model)) is not None:
        return general_time(
            work,
            LinePassage(
                model,
                line,
                setting,
                {home[0]: S.One},
                Sentence("{}", *home),
                Eq(line.n, home[0]),
                returning=True,
            ),
        )
    subject, stationary = setting.unused("T", "tau"), Work()
    try:
        shares = choice.stationary_law(stationary, model)
        pace = (
            S.One
            if model.discrete
            else in_cases(lambda f: total_rate(system, f, home), setting.facts)
        )
        rate = neat(shares[one(home)] * pace, setting.facts.given(shares.condition))
        result = Piecewise(
            (1 / rate if rate != 0 else S.Infinity, shares.condition), (S.Infinity, True)
        )
    except UnstableError:
        result = S.Infinity

    def mean(inner: Work) -> Expr:
        inner.include(stationary)
        inner.conditions.clear()
        inner.known[Mean(subject)] = result
        inner.add(
            step(
                "The mean time between visits is one over their long-run rate:",
                equal(Mean(subject), result),
                theorem="Kac's formula",
            )
        )
        return result

    def mass(inner: Work) -> Expr:
        if not (result.is_finite or recurrence(inner, model, positive=False).holds):
            raise NoClosedFormError(
                "This chain may be transient, and the chance of a return is not derived."
            )
        return S.One

    return MeanOnly(subject, replace(setting, variables=()), S.true, mean, mass)


def general_time(work: Work, passage: General) -> Distribution:
    setting = replace(passage.setting, variables=())
    subject = setting.unused("T", "tau")
    work.assume(setting.facts)
    if isinstance(passage, Restarts):
        passage.mean(Work(), subject)
        return MeanOnly(
            subject,
            setting,
            S.true,
            partial(passage.mean, subject=subject),
            partial(passage.probability, name=Chance(subject < S.Infinity)),
        )
    return (_Steps if passage.discrete else _Time)(subject, setting, passage)


class _Law(PassageLaw[LinePassage | Descent]):
    def _moment(self, work: Work, order: Expr) -> Expr:
        if (mass := self._mass(Work())) == 1 or not mass.free_symbols:
            return super()._moment(work, order)
        self._mass(work)
        finite = self._finite_moment(Work(), order)
        there = getattr(self._passage, "is_over", S.false)

        def value(facts: Facts) -> Expr:
            if is_zero(resolved(mass, facts) - 1, facts):
                return pinned(resolved(finite, facts), facts)
            return S.Zero if facts.require(there) else S.Infinity

        result = in_cases(value, self._setting.facts)
        name = Mean(self._subject**order)
        work.known[name] = result
        work.add(
            step(
                "Where that is below 1 the moments are infinite. Elsewhere the times spent in the "
                "states add up:",
                equal(name, result),
            )
        )
        return result

    def _in_time(
        self, work: Work, method: str, t: Expr, name: Expr, otherwise: Callable[[], Expr]
    ) -> Expr:
        if not isinstance(self._passage, LinePassage) or t == 0:
            return otherwise()
        facts = self._setting.facts.joined(
            Facts(variables=frozenset(self._setting.foreign(t)) if self._discrete else frozenset())
        )
        try:
            result = in_cases(partial(getattr(self._passage, method), t), facts.given(t > 0))
        except NoClosedFormError:
            return otherwise()
        words = (
            "Each power of the root is the transform of a first passage of the free walk. "
            "Inverting term by term gives"
        )
        try:
            self._transform(work)
        except NoClosedFormError:
            words = (
                "The target is never left, so this follows from the law of the state at that time:"
            )
        work.known[name] = result
        work.assume(facts.given(t > 0))
        work.add(
            step(
                words
                if result.has(S.Half) or "never" in words or self._discrete
                else "Inverting gives",
                equal(name, result),
            )
        )
        return result


class _Time(_Law, TimeLaw):
    def _density(self, work: Work, t: Expr) -> Expr:
        return self._in_time(
            work, "density", t, self._density_name(t), partial(super()._density, work, t)
        )

    def _beyond(self, work: Work, t: Expr) -> Expr:
        return self._in_time(
            work, "beyond", t, Chance(self._subject > t), partial(super()._beyond, work, t)
        )

    def _up_to(self, work: Work, t: Expr) -> Expr:
        name = Chance(self._subject > t)
        return 1 - self._in_time(
            work, "beyond", t, name, lambda: 1 - super(_Time, self)._up_to(work, t)
        )

    def _at_zero(self) -> Expr | None:
        passage = self._passage
        if isinstance(passage, Descent):
            return Piecewise((1, Eq(passage.distance, 0)), (0, True))
        if passage.returning or passage.moves is not None:
            return S.Zero

        def inside(x: Expr, facts: Facts) -> Expr:
            return S(int(facts.require(instantiated(passage.target, {passage.line.n: x}))))

        return in_cases(partial(passage._from_start, inside), self._setting.facts)

    @derivable
    def asymptotics(self, work: Work, t: Any) -> Expr:
        """The probability of a value above `t` for large t: its limit, plus the leading term."""
        if not isinstance(self._passage, LinePassage):
            raise NoClosedFormError("The form for large times is derived for birth-death chains.")
        time = self._setting.argument(t, "The time")
        self._transform(work)
        result = in_cases(partial(self._passage.asymptotics, time), self._setting.facts)
        work.add(
            step(
                Sentence(
                    "The branch point of the root decides how the tail falls. For large {} it is "
                    "about {}.",
                    time,
                    result,
                )
            )
        )
        return result


class _Steps(_Law, PGFLaw):
    def _chance(self, work: Work, k: Expr) -> Expr:
        found = self._in_time(
            work, "density", k, self._chance_name(k), partial(super()._chance, work, k)
        )
        return (
            neat(found, self._setting.facts) if k.is_number or not found.has(Piecewise) else found
        )
