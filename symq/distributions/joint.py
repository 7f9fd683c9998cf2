"""The joint law of several integer variables."""

from abc import abstractmethod
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, NoReturn

from sympy import Add, And, Dummy, Eq, Expr, ImmutableMatrix, Mul, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, decided, piecewise
from symq.algebra.conditions import all_of
from symq.algebra.lattice import Lattice
from symq.algebra.multisums import region_sum
from symq.algebra.products import index_symbol
from symq.algebra.regions import thresholds
from symq.algebra.substitution import instantiated
from symq.algebra.tabulation import tabulated
from symq.algebra.tidy import neat, product, quotient, size
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution, Function
from symq.distributions.counts import Image
from symq.distributions.finite import FiniteLaw
from symq.distributions.setting import Setting, indicator
from symq.distributions.states import States
from symq.distributions.weights import Shares
from symq.errors import ModelError, TooLargeError
from symq.notation.display import Range, Sentence, joined
from symq.notation.quantities import PI, Chance, Mean, entry

_MOST_LISTED = 100_000


class JointLaw(Distribution):
    """A law on tuples, in the order of the setting's variables."""

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The symbols in which to write events and functions of the state."""
        return self._setting.variables

    @abstractmethod
    def _at(self, *state: Expr) -> Expr:
        """The probability of a state. One with symbols is taken to lie in the state space."""

    @abstractmethod
    def _average(self, formula: Expr) -> Expr:
        """The mean of a formula in the variables."""

    def _pmf(self, work: Work, k: Any) -> Expr:
        state = self._setting.point(k, len(self.variables))
        result = self._at(*state)
        if all(part.is_number for part in state):
            work.add(lambda: step("In particular,", equal(PI[state], result)))
        return result

    def _mean_of(self, work: Work, formula: Expr, name: Expr) -> Expr:
        result = work.known[name] = self._average(formula)
        work.add(lambda: step("Summing over the states gives", equal(name, result)))
        return result

    def _probability(self, work: Work, event: Any) -> Expr:
        condition = self._setting.event(event, self.variables)
        return self._mean_of(work, indicator(condition), Chance(condition))

    def _expectation(self, work: Work, f: Any) -> Expr:
        formula = self._setting.function(f, self.variables, "The function")
        return self._mean_of(work, formula, Mean(formula))

    def _marginal(self, work: Work, f: Any) -> Distribution:
        formula = self._setting.function(f, self.variables, "The function")
        work.arguments = (formula,)
        return self._own_law(work, formula) or Projection(self, formula)

    def _own_law(self, work: Work, formula: Expr) -> Distribution | None:
        return None

    def _unknown(self, what: str) -> NoReturn:
        raise ModelError(
            f"The states are tuples ({joined(self.variables)}). Say what to count with "
            "expectation(f) or marginal(f)."
        )

    @abstractmethod
    def _statement(self) -> list[Equation]: ...

    def _lines(self) -> Sequence[Sentence]:
        lines = [line for equation in self._statement() for line in equation._lines()]
        return (self._work or Work()).presented(lines, self._condition, aliases=False)


class Projection(Image):
    def __init__(self, joint: JointLaw, formula: Expr) -> None:
        setting = joint._setting.including(formula)
        index = index_symbol(setting.unused("n", "k", "j").name, S.Zero)
        subject = formula if formula in joint.variables else setting.unused("Y", "Z")
        Distribution.__init__(
            self, Symbol(subject.name), replace(setting, variables=(index,)), joint.condition
        )
        self._joint, self._formula = joint, formula

    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        apart = {x: Dummy(x.name, **x.assumptions0) for x in self._joint.variables}
        # An argument such as the n of pmf(n) is not the variable n.
        formula = f(self._formula.xreplace(apart))
        own = {x: Symbol(f"given {x}", **x.assumptions0) for x in apart}
        mean = self._joint._average(
            formula.xreplace(own).xreplace({v: k for k, v in apart.items()})
        )
        result = work.known[name] = mean.xreplace({v: k for k, v in own.items()})
        work.add(lambda: step("Summing over the states gives", equal(name, result)))
        return result

    def _is_count(self) -> bool:
        return bool(self._formula in self._joint.variables)

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("The law of {}, with the mean {}.", self._formula, self.mean())]


@dataclass(frozen=True)
class Marginal:
    """The law of one variable, as a function of a `load`. A long load is shown by its `name`."""

    law_at: Callable[[Expr], Distribution]
    load: Expr
    name: Symbol

    @property
    def is_long(self) -> bool:
        return size(self.load) > 3


class Independent(JointLaw):
    """One law for each variable. Its condition is theirs, unless it is given in a better form."""

    def __init__(
        self, setting: Setting, marginals: Sequence[Marginal], condition: Boolean | None = None
    ) -> None:
        self._marginals, self._laws = marginals, [x.law_at(x.load) for x in marginals]
        if condition is None:
            condition = all_of((law.condition for law in self._laws), setting.facts)
        super().__init__(setting.unused("X", "Y"), setting, condition)

    def _at(self, *state: Expr) -> Expr:
        return product(law.pmf(k) for law, k in zip(self._laws, state, strict=True))

    def _average(self, formula: Expr) -> Expr:
        if formula.is_Add:
            return Add(*map(self._average, formula.args))
        blanks = {
            x: index_symbol(f"value {x}", S.Zero if law._is_count() else S.NegativeOne)
            for x, law in zip(self.variables, self._laws, strict=True)
        }
        # The mean of what is bounded is finite, even where that is hard to prove of its series.
        bounded = isinstance(formula, Piecewise) and all(x.is_number for x, _ in formula.args)
        formula = formula.xreplace(blanks)
        for blank, law in zip(blanks.values(), self._laws, strict=True):
            constant, rest = formula.as_independent(blank, as_Add=False)
            if rest.has(blank):
                free = bool(rest.free_symbols - {blank, *self._setting.parameters})
                mean = law._expect(
                    Work(),
                    partial(_put, rest, blank),
                    transform=bounded or (free and not rest.has(Piecewise)),
                )
                formula = product([constant, mean])
        # Each law knows only its own condition.
        facts = self._setting.facts
        return neat(decided(formula, facts), facts) if formula.has(Piecewise) else formula

    def _own_law(self, work: Work, formula: Expr) -> Distribution | None:
        if formula not in self.variables:
            return None
        work.add(step("The variables are independent, so each has the law of its own factor."))
        return self._laws[self.variables.index(formula)]

    def _statement(self) -> list[Equation]:
        each = zip(self._marginals, self._laws, self.variables, strict=True)
        factors = ((x.law_at(x.name) if x.is_long else law).pmf(n) for x, law, n in each)
        legend = (link for x in self._marginals if x.is_long for link in equal(x.name, x.load))
        return [*equal(PI[self.variables], product(factors)), *legend]


class Weighted(JointLaw):
    """A `weight` on a `region`, over its total. `marginals` may know the law of each variable."""

    def __init__(
        self,
        setting: Setting,
        condition: Boolean,
        weight: Expr,
        region: Boolean,
        total: Expr | None = None,
        marginals: Callable[[Work, int], Distribution] | None = None,
    ) -> None:
        super().__init__(setting.unused("X", "Y"), setting, condition)
        self._weight, self._region, self._given_total, self._marginals = (
            weight,
            region,
            total,
            marginals,
        )
        self._lattice = Lattice(region, self.variables)

    def _summed(self, term: Expr) -> Expr:
        facts = self._setting.facts.counting(thresholds(term, self.variables))
        return piecewise(cases(partial(region_sum, term, self.variables, self._region), facts))

    @cached_property
    def _total(self) -> Expr:
        if self._given_total is not None:
            return self._given_total
        if self._lattice.is_listable:
            return self._weights_listed[1].total
        return neat(self._summed(self._weight), self._setting.facts)

    @cached_property
    def _weights_listed(self) -> tuple[States, Shares]:
        if not self._lattice.is_listable:
            raise ModelError(
                f"The states with {Sentence('{}', Range(self._region))} cannot be listed."
            )
        points = tuple(islice(self._lattice, _MOST_LISTED + 1))
        if len(points) > _MOST_LISTED:
            raise TooLargeError(f"More than {_MOST_LISTED:,} states, the limit, cannot be listed.")
        parts = [tabulated(part, self.variables) for part in Mul.make_args(self._weight)]
        weights = [Mul(*(part(point) for part in parts)) for point in points]
        return States(points, self._setting), Shares(weights, self._given_total or Add(*weights))

    @cached_property
    def _listed(self) -> FiniteLaw:
        return FiniteLaw(self._subject, *self._weights_listed, partial(entry, PI))

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, if they can be listed."""
        return self._listed.states

    @derivable
    def vector(self, work: Work) -> ImmutableMatrix:
        """All the probabilities as a row, if the states can be listed."""
        return self._listed.vector()

    def _at(self, *state: Expr) -> Expr:
        values, facts = dict(zip(self.variables, state, strict=True)), self._setting.facts
        inside = instantiated(self._region, values)
        if facts.decide(inside) is False or any(x.is_integer is False for x in state):
            return S.Zero
        if free := {x for part in state for x in self._setting.foreign(part)}:
            facts = replace(facts, variables=facts.variables | free).given(
                *(x for x in And.make_args(inside) if not isinstance(x, Eq))
            )
        value = product([decided(instantiated(self._weight, values), facts), 1 / self._total])
        return value if free else decided(neat(value, facts) * indicator(inside), facts)

    def _average(self, formula: Expr) -> Expr:
        if self._lattice.is_listable:
            return self._listed._expectation(Work(), formula)
        return quotient(self._summed(formula * self._weight), self._total, self._setting.facts)

    def _probability(self, work: Work, event: Any) -> Expr:
        if self._lattice.is_listable:
            return self._listed._probability(work, event)
        return super()._probability(work, event)

    def _expectation(self, work: Work, f: Any) -> Expr:
        if self._marginals and f in self.variables:
            return work.use(self._marginals(work, self.variables.index(f)).mean)
        if self._lattice.is_listable:
            return self._listed._expectation(work, f)
        return super()._expectation(work, f)

    def _marginal(self, work: Work, f: Any) -> Distribution:
        if self._marginals and f in self.variables:
            return self._marginals(work, self.variables.index(f))
        if self._lattice.is_listable:
            return self._listed._marginal(work, f)
        return super()._marginal(work, f)

    def _statement(self) -> list[Equation]:
        name = self._setting.unused("G", "C")
        if self._total.is_Atom or size(self._total) < 12:
            return equal(PI[self.variables], self._at(*self.variables), where=self._region)
        weight = product([self._weight, 1 / name])
        return [*equal(PI[self.variables], weight, where=self._region), *equal(name, self._total)]

    def _concluded(self, work: Work, words: str) -> None:
        """Add the step that states this law."""
        work.assume(replace(self._setting.facts, variables=frozenset(self.variables)))
        work.require(self.condition)
        work.known[PI] = self._at

        def shown() -> Step:
            work.known[self._setting.unused("G", "C")] = self._total
            return step(words, self._statement())

        work.add(shown)


def _put(formula: Expr, blank: Symbol, value: Expr) -> Expr:
    return instantiated(formula, {blank: value})
