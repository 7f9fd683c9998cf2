"""Laws that are given by a transform. Their moments come from its power series."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, ClassVar

from sympy import Add, Dummy, Expr, IndexedBase, Number, Pow, S, Symbol, default_sort_key, factorial
from sympy.functions.combinatorial.numbers import stirling

from symq.algebra.cases import cases, decided, piecewise, resolved
from symq.algebra.conditions import zero_when
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.substitution import UNDEFINED, instantiated, substituted
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, quotient, tidy
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.setting import indicator
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, joined, text
from symq.notation.quantities import Applied, Chance, Mean

HIGHEST_MOMENT = 50


class ByTransform(Distribution):
    """A time, given by its Laplace-Stieltjes transform, or a count, by its generating function."""

    _discrete: ClassVar[bool]

    @cached_property
    def _x(self) -> Symbol:
        """The argument of the transform."""
        names = ("z", "w") if self._discrete else ("s", "theta", "u")
        return Symbol(self._setting.unused(*names).name, positive=True)

    def _is_count(self) -> bool:
        return self._discrete

    def _transform_name(self, x: Expr) -> Expr:
        if self._discrete:
            return Mean(Pow(x, self._subject, evaluate=False))
        return Applied(IndexedBase(Symbol(f"{self._subject.name}*")), x)

    @abstractmethod
    def _transform(self, work: Work) -> Expr:
        """The transform at `_x`, with the steps that lead to it."""

    def _transform_at(self, work: Work, x: Expr) -> Expr:
        if x == int(self._discrete):
            return self._mass(work)
        general, facts = self._transform(work), self._setting.facts
        result = instantiated(general, {self._x: x})
        if result.has(*UNDEFINED):
            result = self._limit(general, x)
        if not (x.is_Symbol and self._setting.foreign(x)):
            result = neat(result, facts)
            work.known[self._transform_name(x)] = result
            work.add(lambda: step("In particular,", equal(self._transform_name(x), result)))
        return result

    def _limit(self, general: Expr, x: Expr) -> Expr:
        try:
            return self._in_cases(lambda f: taylor(resolved(general, f), self._x, x, 1, f)[0])
        except NoClosedFormError:
            if (value := substituted(general, {self._x: x})).has(*UNDEFINED):
                raise ModelError(f"The transform is infinite at {text(x)}.") from None
            return value

    def _in_cases(self, compute: Callable[[Facts], Expr], known: Facts | None = None) -> Expr:
        facts = self._setting.facts
        return piecewise(cases(compute, facts.joined(known) if known else facts))

    def _moment(self, work: Work, order: Expr) -> Expr:
        if self._is_defective(work):
            work.add(step("It is infinite with positive probability, and so are its moments."))
            return S.Infinity
        return self._finite_moment(work, order)

    def _is_defective(self, work: Work) -> bool:
        if is_zero(self._mass(Work()) - 1, self._setting.facts):
            return False
        self._mass(work)
        return True

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        """E[X**order], where an infinite X counts as 0."""
        k, general = numeric_order(order), self._transform(work)

        def moment(facts: Facts) -> Expr:
            return moment_from(resolved(general, facts), self._x, k, facts, discrete=self._discrete)

        name = Mean(self._subject**k)
        result = work.known[name] = self._in_cases(moment)
        sentence = Sentence(f"Expanding at {{}} = {int(self._discrete)} gives", self._x)
        work.add(lambda: step(sentence, equal(name, result)))
        return result

    def _of_event(self, work: Work, event: Any, mean: Callable[[Function, Expr], Expr]) -> Expr:
        """`mean` counts an infinite value with the large ones, which ``X < oo`` does not."""
        blank = Symbol("the value")
        condition = self._setting.event(event, (blank,))
        result = mean(
            lambda x: indicator(condition.xreplace({blank: x})),
            Chance(condition.xreplace({blank: self._subject})),
        )
        if not condition.has(S.Infinity):
            return result
        large = Dummy(positive=True)
        ends = (indicator(condition.xreplace({blank: x})) for x in (S.Infinity, large))
        far = self._setting.facts.given(
            *(large > x for x in condition.atoms(Number, Symbol) - {blank, S.Infinity})
        )
        at_infinity, before = (decided(end, far) for end in ends)
        return neat(result + (at_infinity - before) * (1 - self._mass(Work())), self._setting.facts)

    def _given_finite(self, work: Work) -> Distribution:
        if not self._is_defective(work):
            return self
        if (mass := self._mass(Work())) == 0:
            raise ModelError("This time is never finite.")
        law = self._conditioned(mass)
        work.add(
            step(Sentence("Let {} be {}, given that it is finite.", law._subject, self._subject))
        )
        return law

    @abstractmethod
    def _conditioned(self, mass: Expr) -> Distribution:
        """The law whose transform is this one over `mass`."""

    def _lines(self) -> Sequence[Sentence]:
        line = Sentence("{} = {}", self._transform_name(self._x), self._transform(Work()))
        return (self._work or Work()).presented([line], self._condition)

    def _derive_display(self, work: Work) -> None:
        if type(self)._lines is ByTransform._lines:
            self._transform(work)


class GivenFinite(ByTransform):
    """A law that may be infinite, given that it is not."""

    def __init__(self, source: ByTransform, mass: Expr) -> None:
        super().__init__(Symbol(f"{source._subject.name}_f"), source._setting, source.condition)
        self._source, self._share = source, mass

    def _divided(self, work: Work, name: Expr, compute: Callable[[Work], Expr]) -> Expr:
        inner = Work()
        result = quotient(compute(inner), self._share, self._setting.facts)
        work.include(inner)
        work.known[name] = result
        chance = Chance(self._source._subject < S.Infinity)
        work.add(lambda: step(Sentence("Dividing by {} gives", chance), equal(name, result)))
        return result

    def _transform(self, work: Work) -> Expr:
        return self._divided(work, self._transform_name(self._x), self._source._transform)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        name = Mean(self._subject**order)
        return self._divided(work, name, lambda inner: self._source._finite_moment(inner, order))


def moment_from(transform: Expr, x: Symbol, k: int, facts: Facts, *, discrete: bool) -> Expr:
    try:
        terms = taylor(transform, x, S(int(discrete)), k + 1, facts)
    except NoClosedFormError:
        # A transform that is not smooth at the end of its range has an infinite derivative there.
        if substituted(transform.diff(x, k), {x: S(int(discrete))}).has(
            S.ComplexInfinity, S.Infinity, -S.Infinity
        ):
            return S.Infinity
        raise
    if not discrete:
        return tidy((-1) ** k * factorial(k) * terms[k], facts)
    return tidy(Add(*(stirling(k, j) * factorial(j) * terms[j] for j in range(k + 1))), facts)


def numeric_order(order: Expr) -> int:
    if not order.is_Integer:
        raise NoClosedFormError(
            f"The moments of this law are derived one at a time. Give {text(order)} a value."
        )
    if order > HIGHEST_MOMENT:
        raise TooLargeError(
            f"Moments are derived up to order {HIGHEST_MOMENT}, which is the limit."
        )
    return int(order)


def generic_note(result: Expr, facts: Facts) -> list[Step]:
    """A remark on the values of the parameters at which `result` divides by zero."""
    bases = {power.base for power in result.atoms(Pow) if power.exp.is_negative}
    small = (
        x for x in bases if x.is_Add and x.is_polynomial() and x.free_symbols <= result.free_symbols
    )
    zeros = {zero_when(x, facts) for x in small} - {S.false, S.true}
    if not zeros:
        return []
    listed = joined((~zero for zero in sorted(zeros, key=default_sort_key)), " and ")
    return [
        step(Sentence("This form needs {}. Otherwise its limit holds, which subs finds.", listed))
    ]
