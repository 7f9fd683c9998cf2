"""The law at a time of a chain whose states cannot be listed. Each question finds its method."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from sympy import (
    Abs,
    Add,
    Dummy,
    Eq,
    Expr,
    IndexedBase,
    Integral,
    S,
    Sum,
    Symbol,
    Tuple,
    besseli,
    exp,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Piece, pieces, piecewise, resolved
from symq.algebra.facts import Facts, between
from symq.algebra.integrals import waves
from symq.algebra.merging import in_cases
from symq.algebra.products import fresh_index
from symq.algebra.regions import thresholds
from symq.algebra.substitution import instantiated, substituted
from symq.algebra.tidy import tidy
from symq.chains.events import leading_to
from symq.chains.infinite.characteristics import characteristics
from symq.chains.infinite.courses import Course
from symq.chains.infinite.drift import drift_cases
from symq.chains.infinite.moments import Moments
from symq.chains.model import Model
from symq.chains.rules import State, one
from symq.chains.transients import Evolution
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.counts import Counting
from symq.distributions.joint import JointLaw
from symq.distributions.setting import Setting, indicator, plain
from symq.distributions.transforms import generic_note
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import Applied, Mean

Start = Mapping[State, Expr]
FINITE_VERSION = " restricted(event) gives an exact finite version."
_WRITTEN_OUT = 30


class _FromStart:
    """What the laws on one variable and on several share."""

    _model: Model
    _start: Start
    _t: Expr
    _setting: Setting

    def _name(self, state: State) -> Expr:
        return Applied(IndexedBase(self._setting.unused("p", "P")), *state, self._t)

    def _by_list(self, work: Work, state: State) -> Expr | None:
        """If only a few states lead there."""
        start = {plain(one(x)): p for x, p in self._start.items()}
        if (found := leading_to(self._model, start, plain(one(state)), self._t)) is None:
            return None
        if (place := found[0].states.find(plain(one(state)))) is None:
            return S.Zero
        work.add(step("Only finitely many states lie on the way, so the others can be left out."))
        return Evolution(*found).law(work, self._t, [place])._entry(place)

    def _by_moments(self, work: Work, formula: Expr, name: Expr) -> Expr:
        work.assume(self._setting.facts)
        return Moments(self._model).mean(
            work, formula, self._start, self._t, name, self._setting.facts
        )

    def _described(self) -> Sequence[Sentence]:
        lines = [Sentence("The law at time {}.", self._t)]
        with suppress(NoClosedFormError):
            lines += [
                Sentence("{} = {}", Mean(x), self._by_moments(Work(), x, x))
                for x in self._model.setting.variables
            ]
        return lines


class LawInTime(_FromStart, Counting):
    def __init__(self, model: Model, start: Start, t: Expr, setting: Setting) -> None:
        Counting.__init__(self, setting.unused("X", "Y"), setting)
        assert model.rules is not None
        self._model, self._start, self._t = model, start, t
        ((self._n, self._low, self._high),) = model.rules.spans

    def _support(self, x: Expr) -> Boolean:
        return between(self._low, x, self._high)

    def _is_count(self) -> bool:
        return self._setting.facts.is_nonnegative(self._low)

    def _is_integer(self) -> bool:
        return True

    def _may_be_negative(self) -> bool:
        return not self._is_count()

    def _pmf(self, work: Work, k: Any) -> Expr:
        (j,) = self._setting.point(k, 1)
        facts = self._setting.facts.joined(Facts(variables=frozenset(self._setting.foreign(j))))
        if j.is_integer is False or facts.decide(self._support(j)) is False:
            return S.Zero
        return self._at(work, j, facts.given(self._support(j)))

    def _at(self, work: Work, j: Expr, facts: Facts) -> Expr:
        if self._t == 0:
            return self._at_start(lambda x: indicator(Eq(j, x)))
        if (listed := self._by_list(work, (j,))) is not None:
            return listed
        several, name = len(self._start) > 1, self._name((j,))
        try:
            terms = [
                p
                * Course(self._model, x).chance(
                    Work() if several else work, j, self._t, name, facts
                )
                for (x,), p in self._start.items()
            ]
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"This probability was not found. {error}{FINITE_VERSION}"
            ) from None
        if several:
            work.known[name] = Add(*terms)
            work.add(step("Weighting the starts gives", equal(name, Add(*terms))))
        return Add(*terms)

    def _at_start(self, f: Function) -> Expr:
        return Add(*(p * f(x) for (x,), p in self._start.items()))

    def _generating(self, work: Work, z: Expr) -> Expr:
        solver, facts = characteristics(self._model), self._setting.facts
        general = Add(*(p * solver.pgf(x, self._t, facts) for (x,), p in self._start.items()))
        for (x,) in list(self._start)[:1]:
            work.add_once(self._name((x,)), lambda x=x: solver.steps(x, self._t, facts))  # type: ignore[misc]
        return substituted(general, {solver.z: z})

    def _smooth_mean(self, work: Work, formula: Expr, k: Symbol, name: Expr, facts: Facts) -> Expr:
        if not formula.has(k):
            return formula
        if formula.is_polynomial(k):
            try:
                return self._by_moments(work, formula.xreplace({k: self._n}), name)
            except NoClosedFormError:
                return self._by_dynkin(work, formula.xreplace({k: self._n}), facts)
        found = waves(formula, k)
        if not found or any(wave.power != 0 for wave in found):
            raise NoClosedFormError(
                "The mean is derived for polynomials and for powers of a number."
            )
        return Add(*(x.scale * self._generating(work, tidy(exp(-x.decay), facts)) for x in found))

    def _by_dynkin(self, work: Work, formula: Expr, facts: Facts) -> Expr:
        """Where the drift is constant but for a few states."""
        assert self._model.rules is not None
        found = drift_cases(self._model.rules, formula, facts)
        if self._model.discrete or any(
            x.value.has(self._n) and x.facts.decide(self._n <= 10**4) is not True for x in found
        ):
            raise NoClosedFormError("The equations of its moments are not closed." + FINITE_VERSION)
        u = Symbol(self._setting.unused("u", "v").name, positive=True)
        earlier = LawInTime(self._model, self._start, u, self._setting.including(u))
        rate = earlier._sum(Work(), lambda x: instantiated(piecewise(found), {self._n: x}), Mean(u))
        constant, rest = rate.as_independent(u, as_Add=True)
        work.add(
            step(
                Sentence("The mean grows by the mean of the drift, {}.", piecewise(found)),
                theorem="Dynkin's formula",
            )
        )
        first = self._at_start(lambda x: formula.xreplace({self._n: x}))
        if self._t.is_number:  # to print a sum, SymPy would evaluate the integral in it
            return first if self._t == 0 else first + Integral(rate, (u, 0, self._t))
        return first + constant * self._t + Integral(rest, (u, 0, self._t))

    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        used = (x for x in self._setting.parameters if isinstance(x, Symbol))
        k = fresh_index(self._low, f(Dummy(integer=True)), self._n, *used)
        formula = f(k)

        def mean(facts: Facts) -> Expr:
            found = pieces(lambda known: resolved(formula, known), k, self._low, self._high, facts)
            usual = found[
                -1 if self._low.is_finite is not False or found[0].value != 0 else 0
            ].value
            rest = (replace(x, value=x.value - usual) for x in found if x.value != usual)
            return Add(
                self._smooth_mean(work, usual, k, name, facts),
                *(self._partial(x, k, facts) for x in rest),
            )

        known = self._setting.facts.joined(work.facts).counting(thresholds(formula, [k]))
        result = in_cases(mean, known)
        if work.known.get(name) != result:
            work.known[name] = result
            work.add(lambda: [step("Hence", equal(name, result)), *generic_note(result, known)])
        return result

    def _partial(self, piece: Piece[Expr], k: Symbol, facts: Facts) -> Expr:
        if (count := piece.high - piece.low + 1).is_Integer and count <= _WRITTEN_OUT:
            states = (piece.low + i for i in range(count))
            return Add(*(piece.value.xreplace({k: j}) * self._at(Work(), j, facts) for j in states))
        term = piece.value * self._at(Work(), k, facts.ranging(k, piece.low, piece.high))
        if piece.low is S.NegativeInfinity and piece.high is not S.Infinity:
            # SymPy evaluates series that run upwards, and Bessel functions of positive order.
            turned = term.xreplace({k: -k}).replace(besseli, lambda v, x: besseli(Abs(v), x))
            return Sum(turned, (k, -piece.high, S.Infinity))
        return Sum(term, (k, piece.low, piece.high))

    def _general_state(self) -> Symbol:
        used = Tuple(self._t, *(x for (x,) in self._start))
        return fresh_index(self._low, *used) if used.has(self._n) else self._n

    def _derive_display(self, work: Work) -> None:
        with suppress(NoClosedFormError):
            self._pmf(attempt := Work(), self._general_state())
            work.include(attempt)

    def _lines(self) -> Sequence[Sentence]:
        with suppress(NoClosedFormError):
            j = self._general_state()
            return [Sentence("{} = {}", self._name((j,)), self.pmf(j))]
        return self._described()


class JointLawInTime(_FromStart, JointLaw):
    def __init__(self, model: Model, start: Start, t: Expr, setting: Setting) -> None:
        JointLaw.__init__(self, setting.unused("X", "Y"), setting)
        self._model, self._start, self._t = model, start, t

    def _pmf(self, work: Work, k: Any) -> Expr:
        if (found := self._by_list(work, self._setting.point(k, len(self.variables)))) is None:
            raise NoClosedFormError(
                "Infinitely many states may lie on the way to this one." + FINITE_VERSION
            )
        return found

    def _at(self, *state: Expr) -> Expr:
        return self._pmf(Work(), state)

    def _mean_of(self, work: Work, formula: Expr, name: Expr) -> Expr:
        if not formula.is_polynomial(*self.variables):
            raise NoClosedFormError(
                "On several variables, the mean at a time is derived for polynomials."
                + FINITE_VERSION
            )
        return self._by_moments(work, formula, name)

    def _average(self, formula: Expr) -> Expr:
        return self._mean_of(Work(), formula, Mean(formula))

    def _statement(self) -> list[Any]:
        return []

    def _lines(self) -> Sequence[Sentence]:
        return self._described()


def law_in_time(model: Model, start: Start, t: Expr, setting: Setting) -> Distribution:
    return (LawInTime if len(setting.variables) == 1 else JointLawInTime)(model, start, t, setting)
