"""Laws of a level 0, 1, 2, ... and a finite phase, from a generating function for each phase."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from sympy import Add, And, Eq, Expr, IndexedBase, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.disc import Root, in_fractions, in_roots, with_values
from symq.algebra.inversion import Rational
from symq.algebra.merging import eventually
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, size
from symq.derivation.equations import Equation, equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.generated import PGFLaw, series_coefficient
from symq.distributions.joint import JointLaw, Projection
from symq.distributions.setting import Setting
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.distributions.wrappers import InTermsOf
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence
from symq.notation.quantities import PI, Applied, Chance

Phase = tuple[int, ...]
_READABLE = 70


class Count(PGFLaw):
    """The law of a chain's one variable, or of a count in one phase; then its total is below 1."""

    _names: IndexedBase | None = None

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The symbols in which to write events and functions of the state."""
        return self._setting.variables

    def _chance_name(self, k: Expr) -> Expr:
        return super()._chance_name(k) if self._names is None else self._names[k]

    def _at(self, k: Expr) -> Expr:
        return self._pmf(Work(), k)

    def _average(self, formula: Expr) -> Expr:
        (n,) = self.variables
        return self._expect(Work(), lambda x: formula.xreplace({n: x}))

    def _marginal(self, work: Work, f: Any) -> Distribution:
        formula = self._setting.function(f, self.variables, "The function")
        work.arguments = (formula,)
        return self if formula in self.variables else Projection(self, formula)  # type: ignore[arg-type]

    def _general_term(self, names: Any) -> list[Equation]:
        """A formula for all the probabilities, if there is a short one. `names` is indexed."""
        return []

    def _lines(self) -> Sequence[Sentence]:
        if self._names is None or not (found := self._general_term(self._names.__getitem__)):
            return super()._lines()
        lines = [line for equation in found for line in equation._lines()]
        return (self._work or Work()).presented(lines, self._condition)


class CountByPGF(Count):
    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        pgf: Expr,
        z: Symbol,
        whole: Expr = S.One,
    ) -> None:
        super().__init__(subject, setting, condition)
        self._given, self._whole = pgf.xreplace({z: self._x}), whole

    def _transform(self, work: Work) -> Expr:
        work.known[self._transform_name(self._x)] = self._given
        return self._given

    def _chance(self, work: Work, k: Expr) -> Expr:
        return self._coefficient(work, self._chance_name(k), k, lambda pgf: pgf)

    def _general_term(self, names: Any) -> list[Equation]:
        (n,), facts = self.variables, self._setting.facts
        rational = Rational.of(self._given, self._x, facts)
        if size(self._given) > 2 * _READABLE or (rational and rational.degree > 1):
            return []
        try:
            formula = series_coefficient(self._given, self._x, n, facts, self._subject)
        except NoClosedFormError:
            return []
        first, general = eventually(formula, n)
        if size(general) > _READABLE:
            return []
        values = ((k, instantiated(formula, {n: S(k)})) for k in range(first))
        found = [link for k, x in values if x != 0 for link in equal(names(k), neat(x, facts))]
        if general != 0:
            found += equal(names(n), general, where=n >= first if first else S.true)
        return found


class Parts(ABC):
    """The probabilities of each level in each phase."""

    phases: Sequence[Phase]

    @abstractmethod
    def mass(self, phase: Phase) -> Expr: ...

    @abstractmethod
    def count(
        self, shifts: Mapping[Phase, int], subject: Symbol, setting: Setting, condition: Boolean
    ) -> Count:
        """The law of the level plus a shift, over the phases that have one."""

    @abstractmethod
    def statement(self, law: "LevelLaw") -> list[Equation]: ...

    def remarks(self) -> list[Sentence]:
        return []


@dataclass(frozen=True)
class Generated(Parts):
    pgfs: Mapping[Phase, Expr]
    masses: Mapping[Phase, Expr]
    z: Symbol
    name: IndexedBase
    roots: Sequence[Root] = ()

    @property
    def phases(self) -> Sequence[Phase]:  # type: ignore[override]
        return sorted(self.pgfs)

    def mass(self, phase: Phase) -> Expr:
        return self.masses[phase]

    def count(
        self, shifts: Mapping[Phase, int], subject: Symbol, setting: Setting, condition: Boolean
    ) -> Count:
        pgf = Add(*(self.z**shift * self.pgfs[phase] for phase, shift in shifts.items()))
        pgf = in_roots(pgf, self.roots, setting.facts) if len(shifts) > 1 else pgf
        whole = S.One if len(shifts) == len(self.pgfs) else Add(*map(self.mass, shifts))
        return CountByPGF(subject, setting, condition, pgf, self.z, whole)

    def transforms(self) -> list[Equation]:
        return [x for a in self.phases for x in equal(Applied(self.name, *a, self.z), self.pgfs[a])]

    def statement(self, law: "LevelLaw") -> list[Equation]:
        each = [law._part(a)._general_term(partial(law._name, phase=a)) for a in self.phases]
        return [x for found in each for x in found] if all(each) else self.transforms()


class LevelLaw(JointLaw):
    """The variable at the place `axis` is the level."""

    def __init__(self, setting: Setting, condition: Boolean, axis: int, parts: Parts) -> None:
        super().__init__(setting.unused("X", "Y"), setting, condition)
        self._axis, self._parts = axis, parts
        self._n = setting.variables[axis]
        self._others = tuple(x for x in setting.variables if x != self._n)

    def _name(self, level: Any, phase: Phase) -> Expr:
        return PI[(*phase[: self._axis], level, *phase[self._axis :])]

    def _count(self, shifts: Mapping[Phase, int], subject: Symbol) -> Count:
        setting = replace(self._setting, variables=(self._n,))
        return self._parts.count(shifts, subject, setting, self._condition)

    @cached_property
    def _each(self) -> dict[Phase, Count]:
        return {phase: self._count({phase: 0}, self._subject) for phase in self._parts.phases}

    def _part(self, phase: Phase) -> Count:
        return self._each[phase]

    def _at(self, *state: Expr) -> Expr:
        level, given = state[self._axis], (*state[: self._axis], *state[self._axis + 1 :])
        tests = ((a, And(*map(Eq, given, a))) for a in self._parts.phases)
        return Piecewise(
            *((self._part(a)._at(level), x) for a, x in tests if x is not S.false), (0, True)
        )

    def _in_phase(self, formula: Expr, phase: Phase) -> Expr:
        return instantiated(formula, dict(zip(self._others, map(S, phase), strict=True)))

    def _average(self, formula: Expr) -> Expr:
        groups: dict[Expr, dict[Phase, int]] = {}
        for phase in self._parts.phases:
            groups.setdefault(self._in_phase(formula, phase), {})[phase] = 0
        means = (
            self._count(shifts, self._subject)._average(x)
            if x.has(self._n)
            else x * Add(*map(self._parts.mass, shifts))
            for x, shifts in groups.items()
        )
        return neat(Add(*means), self._setting.facts)

    def _own_law(self, work: Work, formula: Expr) -> Distribution | None:
        values = {phase: self._in_phase(formula, phase) for phase in self._parts.phases}
        subject = Symbol(formula.name) if formula.is_Symbol else self._setting.unused("Y", "Z")
        if all((x - self._n).is_Integer and x - self._n >= 0 for x in values.values()):
            law = self._count({a: int(x - self._n) for a, x in values.items()}, subject)

            def shown() -> Any:
                with suppress(NoClosedFormError):
                    pgf = equal(law._transform_name(law._x), law._transform(work))
                    return step("Adding up the phases gives", pgf)
                return []

            work.add(shown)
            return law
        if not all(x.is_Integer for x in values.values()):
            return None
        labels = sorted(set(values.values()))
        masses = (Add(*(self._parts.mass(a) for a in values if values[a] == x)) for x in labels)
        states = States(tuple(map(int, labels)), replace(self._setting, variables=()))
        weights = Formulas([neat(x, self._setting.facts) for x in masses])
        return FiniteLaw(subject, states, weights, lambda x: Chance(Eq(subject, x)))

    def _statement(self) -> list[Equation]:
        return self._parts.statement(self)

    def _lines(self) -> Sequence[Sentence]:
        lines = [line for equation in self._statement() for line in equation._lines()]
        return (self._work or Work()).presented(
            [*lines, *self._parts.remarks()], self._condition, aliases=False
        )


def level_law(setting: Setting, condition: Boolean, axis: int, parts: Parts) -> Count | LevelLaw:
    if len(setting.variables) > 1:
        return LevelLaw(setting, condition, axis, parts)
    law = parts.count({(): 0}, setting.unused("X", "Y"), setting, condition)
    law._names = PI
    return law


class WithRoots(InTermsOf):
    """A law in terms of the names of roots, whose results are simplified by their equations."""

    def __init__(
        self,
        inner: Distribution,
        values: Mapping[Symbol, Expr],
        setting: Setting,
        condition: Boolean,
        roots: Sequence[Root] = (),
    ) -> None:
        super().__init__(inner, values, setting, condition)
        self._roots = roots

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The symbols in which to write events and functions of the state."""
        return self._setting.variables

    def _put_in(self, result: Expr) -> Expr:
        def final(fraction: Expr) -> Expr:
            short = in_roots(fraction, self._roots, self._inner._setting.facts)
            return with_values(short, self._values, self._setting.facts)

        return instantiated(in_fractions(result, self._values.keys(), final), self._values)

    def _marginal(self, work: Work, f: Any) -> Distribution:
        inner = self._inner._marginal(work, f)
        setting = replace(self._setting, variables=inner._setting.variables)
        return WithRoots(inner, self._values, setting, self.condition, self._roots)
