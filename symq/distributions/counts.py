"""A law on a range of integers, given by a formula on each part of the range."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from sympy import (
    Add,
    And,
    Eq,
    Expr,
    ImmutableMatrix,
    IndexedBase,
    Le,
    Piecewise,
    Product,
    S,
    Sum,
    Symbol,
    floor,
)
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import Case, Piece, piecewise, resolved
from symq.algebra.conditions import unconditional
from symq.algebra.facts import Facts, between
from symq.algebra.products import fresh_index
from symq.algebra.ranges import (
    kept_as_sums,
    through_sums_of,
    total,
    total_or_infinity,
    weighted_terms,
    written,
)
from symq.algebra.regions import described, sharpened, thresholds
from symq.algebra.substitution import UNDEFINED, instantiated
from symq.algebra.tidy import BULKY, product, size, tidy, tidy_ratio
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Alias, Work, derivable
from symq.distributions.base import Distribution, Function
from symq.distributions.finite import FiniteLaw
from symq.distributions.setting import Setting, indicator, is_function
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, text
from symq.notation.names import default_symbol
from symq.notation.quantities import Chance, Mean

_MOST_LISTED = 100_000
_SHORT_TOTAL = 16


@dataclass(frozen=True)
class Profile:
    """Weights on `segments`, which are 1 at `anchor` and add up to `total`.

    Without an anchor they are the probabilities themselves.
    """

    segments: tuple[Piece[Expr], ...]
    anchor: Expr | None
    total: Expr

    @classmethod
    def of(
        cls, segments: Sequence[Piece[Expr]], anchor: Expr, n: Symbol, facts: Facts
    ) -> "Profile":
        each = [tidy(total([piece], n, facts), facts) for piece in segments]
        whole = Add(*(_with_factors_inside(part) for part in each))
        return cls(tuple(segments), anchor, whole if whole.has(*BULKY) else tidy(whole, facts))

    @property
    def is_long(self) -> bool:
        """Whether the total is better named than repeated."""
        return bool(
            self.anchor is not None
            and self.total.has(*BULKY)
            and (self.total.is_Add or self.total.has(Product) or size(self.total) > _SHORT_TOTAL)
        )


class Counting(Distribution):
    """What the laws of numbers share that come from a sum over a range."""

    @abstractmethod
    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        """The mean of `f`, which the steps call `name`."""

    def _support(self, x: Expr) -> Boolean:
        return S.true

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        return self._sum(work, f, Mean(f(self._subject)), transform=transform)

    def _chance(self, work: Work, event: Function) -> Expr:
        return self._sum(work, lambda x: indicator(event(x)), Chance(event(self._subject)))

    def _pdf(self, work: Work, t: Expr) -> Expr:
        raise ModelError("A count has no density. Ask for pmf.")

    def _cdf(self, work: Work, x: Expr) -> Expr:
        last = self._rounded(work, x)
        return self._chance(work, lambda value: value <= last)

    def _sf(self, work: Work, x: Expr) -> Expr:
        last = self._rounded(work, x)
        return self._chance(work, lambda value: value > last)

    def _rounded(self, work: Work, x: Expr) -> Expr:
        """The integer at or below `x`. A symbolic one is taken to lie in the support."""
        foreign = self._setting.foreign(x)
        counts = {y for y in foreign if y.is_real is None and default_symbol(y.name).is_integer}
        work.assume(Facts(variables=frozenset(counts)))
        last = x if self._setting.facts.counting(counts).is_integer(x) else floor(x)
        if foreign:
            work.assume(Facts().given(self._support(last)))
        return last

    def _reader(self, read: Callable[[tuple[Symbol]], Any]) -> Function:
        blank = Symbol("the state")
        expr = read((blank,))
        return lambda x: instantiated(expr, {blank: x})

    def _probability(self, work: Work, event: Any) -> Expr:
        return self._chance(work, self._reader(lambda x: self._setting.event(event, x)))

    def _expectation(self, work: Work, f: Any) -> Expr:
        return self._expect(work, self._function(f))

    def _function(self, f: Any) -> Function:
        return self._reader(lambda x: self._setting.function(f, x, "The function"))

    def _marginal(self, work: Work, f: Any) -> Distribution:
        function = self._function(f)
        work.arguments = (function(self._setting.variables[0]),)
        subject = self._setting.unused("Y" if self._subject.name != "Y" else "Z")
        work.add(step(Sentence("Let {} = {}.", subject, function(self._subject))))
        return Image(subject, self, function)


class CountLaw(Counting):
    """A law on the integers from `low` to `high`, with a `Profile` for each case of parameters."""

    def __init__(
        self,
        subject: Symbol,
        setting: Setting,
        condition: Boolean,
        span: tuple[Expr, Expr],
        cases: Sequence[Case[Profile]],
        names: IndexedBase,
    ) -> None:
        super().__init__(subject, setting, condition)
        self._span, self._cases, self._names = span, cases, names
        (self._n,) = setting.variables

    @property
    def states(self) -> tuple[int, ...]:
        """The states, if they can be listed."""
        low, high = self._span
        if not (low.is_Integer and high.is_Integer):
            raise ModelError(f"The states {text(low)}, ..., {text(high)} cannot be listed.")
        if high - low >= _MOST_LISTED:
            raise TooLargeError(f"More than {_MOST_LISTED:,} states, the limit, cannot be listed.")
        return tuple(range(low, high + 1))

    @derivable
    def vector(self, work: Work) -> ImmutableMatrix:
        """All the probabilities as a row, if the states can be listed."""
        return ImmutableMatrix([[self._at(S(state)) for state in self.states]])

    def _is_count(self) -> bool:
        return self._setting.facts.is_nonnegative(self._span[0])

    def _is_integer(self) -> bool:
        return True

    def _may_be_negative(self) -> bool:
        return not self._is_count()

    def _listed(self) -> FiniteLaw:
        states = States(self.states, self._setting)
        return FiniteLaw(self._subject, states, Formulas(self.vector()), self._names.__getitem__)

    def _by_formula_or_list(self, method: str, work: Work, argument: Any) -> Any:
        """A Python function, a dict or a test of parity needs the states one by one."""
        if all(end.is_Integer for end in self._span):
            whole = is_function(argument) or isinstance(argument, dict)
            if whole or (isinstance(argument, list) and method != "_probability"):
                return getattr(self._listed(), method)(work, argument)
            try:
                return getattr(super(), method)(work, argument)
            except NoClosedFormError:
                return getattr(self._listed(), method)(work, argument)
        return getattr(super(), method)(work, argument)

    def _probability(self, work: Work, event: Any) -> Expr:
        return self._by_formula_or_list("_probability", work, event)

    def _expectation(self, work: Work, f: Any) -> Expr:
        return self._by_formula_or_list("_expectation", work, f)

    def _marginal(self, work: Work, f: Any) -> Distribution:
        law: Distribution = self._by_formula_or_list("_marginal", work, f)
        return law

    def _support(self, x: Expr) -> Boolean:
        return between(self._span[0], x, self._span[1])

    def _each(self, compute: Callable[[Facts, Profile], Any], known: Facts) -> list[Case[Any]]:
        return [
            found
            for case in self._cases
            for found in replace(case, facts=case.facts.joined(known)).then(compute)
        ]

    def _at(self, k: Expr) -> Expr:
        """The probability of `k`. One that is not fixed by the parameters lies in the range."""
        known = Facts()
        if foreign := self._setting.foreign(k):
            known = Facts(variables=frozenset(foreign)).given(self._support(k))
        if k.is_number and not k.is_Integer:
            return S.Zero

        def value(facts: Facts, profile: Profile) -> Expr:
            for piece in profile.segments:
                if facts.require(And(Le(piece.low, k), Le(k, piece.high))):
                    weight = instantiated(piece.value, {self._n: k})
                    return tidy(facts.settle(weight) / profile.total, facts)
            return S.Zero

        result = piecewise(self._each(value, known))
        return (
            sharpened(result, sorted(foreign, key=str), self._setting.facts.joined(known))
            if foreign
            else result
        )

    def _pmf(self, work: Work, k: Any) -> Expr:
        (point,) = self._setting.point(k, 1)
        result = self._at(point)
        if point != self._n:
            inside = self._support(point) if self._setting.foreign(point) else S.true
            work.assume(Facts(variables=frozenset(self._setting.foreign(point))))
            work.add(
                lambda: step("In particular,", equal(self._names[point], result, where=inside))
            )
        return result

    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        result = work.known[name] = piecewise(self._sums(work, f, name, transform))
        return result

    def _sums(self, work: Work, f: Function, name: Expr, transform: bool) -> list[Case[Expr]]:
        n, free = self._n, f(self._subject)
        if free.has(n):
            n = fresh_index(self._span[0], free, *self._span, *self._setting.facts.conditions)
        factor = f(n)
        work.assume(Facts().counting(thresholds(factor, [n])))

        def average(facts: Facts, profile: Profile) -> tuple[Expr, list[Piece[Expr]], Expr]:
            terms = [
                term
                for piece in profile.segments
                for term in weighted_terms(
                    facts.settle(factor),
                    replace(piece, value=piece.value.xreplace({self._n: n})),
                    n,
                    facts,
                )
            ]
            if transform:
                top = total(terms, n, facts, generic=True)
            else:
                top = total_or_infinity(terms, n, facts)
            if top.has(*UNDEFINED):
                raise ModelError(f"{text(factor)} is undefined in one of the states.")
            if top.is_infinite:
                return top, terms, profile.anchor
            result = tidy_ratio(through_sums_of(top, profile.total), profile.total, facts)
            if top.has(Sum):
                plain = kept_as_sums(terms, n, facts) / profile.total
                result = min(result, plain, key=lambda form: _burden(form, profile.total))
            return result, terms, profile.anchor

        found = self._each(average, work.facts)
        if transform:
            work.assume(Facts().given(_decays(factor, n, self._span)))

        def shown() -> Step:
            equations: list[Equation] = []
            seen: set[Expr] = set()
            for case in reversed(found):
                result, terms, anchor = case.value
                sides = [_over_states(factor, n, self._span, case.facts, self._names)]
                if sides[0].has(Sum) and result.is_finite is not False:
                    sides.append(product([self._unit(anchor), written(terms, n)]))
                fresh = [side for side in sides if side not in seen]
                seen.update(sides)
                equations += equal(name, *fresh, result, where=And(*case.conditions))
            return step("Summing over the states gives", equations)

        work.add(shown)
        return [replace(case, value=case.value[0]) for case in found]

    def _statement(self, *, weights: bool = True) -> Iterator[Equation]:
        """The probability of each state. With a long total: the `weights`, and the anchor's."""
        for case in self._stated_cases():
            profile, facts = case.value, case.facts
            unit = self._unit(profile.anchor)
            for piece in profile.segments if weights or not profile.is_long else ():
                inside = [between(piece.low, self._n, piece.high), *case.conditions]
                where, pinned = described(inside, [self._n], unconditional(facts).ranging(self._n))
                weight = facts.settle(instantiated(piece.value, pinned))
                if profile.is_long:
                    value = product([unit, weight])
                else:
                    value = tidy(
                        weight / profile.total, facts.ranging(self._n, piece.low, piece.high)
                    )
                where = And(*case.conditions) if pinned else where
                yield from equal(self._names[pinned.get(self._n, self._n)], value, where=where)
            if profile.is_long:
                yield from equal(unit, 1 / profile.total, where=And(*case.conditions))

    def _stated_cases(self) -> list[Case[Profile]]:
        """The general case first; and only one, if a single formula serves them all."""
        formulas = {self._at(self._n)} if len(self._cases) > 1 else set()
        if formulas and not any(x.has(Piecewise, *BULKY) for x in formulas):
            whole = Profile((Piece(*self._span, *formulas),), S.Zero, S.One)
            return [Case(self._setting.facts, whole)]
        return list(reversed(self._cases))

    def _unit(self, anchor: Expr | None) -> Expr:
        return S.One if anchor is None else self._names[anchor]

    def _aliases(self) -> list[Alias]:
        """A long total is written as one over the probability of the anchor."""
        return [
            Alias(case.value.total, 1 / self._names[case.value.anchor], And(*case.tests))
            for case in self._cases
            if case.value.is_long
        ]

    def _lines(self) -> Sequence[Sentence]:
        work = self._work or Work()
        lines = [line for equation in self._statement() for line in equation._lines()]
        if (self._span[0], self._span[1]) != _extent(self._cases[0].value) and len(
            self._cases
        ) == 1:
            lines.append(Sentence("and 0 in the other states"))
        return work.presented(lines, self._condition, aliases=False)


def _with_factors_inside(term: Expr) -> Expr:
    """``N! * Sum(x**k/(N - k)!)`` as one sum, which then stays whole in later formulas."""
    sums = [x for x in term.args if isinstance(x, Sum)] if term.is_Mul else []
    if len(sums) != 1:
        return term
    return Sum(term / sums[0] * sums[0].function, *sums[0].limits)


def _burden(form: Expr, total: Expr) -> int:
    """The size of a result. Its normalizing sum is known by now, but another sum is not."""
    rest = form.xreplace({total: Symbol("G")})
    return size(rest) + 8 * len(rest.atoms(Sum))


def _extent(profile: Profile) -> tuple[Expr, Expr]:
    return profile.segments[0].low, profile.segments[-1].high


def _decays(factor: Expr, n: Symbol, span: tuple[Expr, Expr]) -> Boolean:
    """Where a transform is sure to converge: its factor falls from each state to the next."""
    ratio = tidy(instantiated(factor, {n: n + 1}) / factor, Facts())
    bounded = S.Infinity in span and ratio.free_symbols and not ratio.has(n)
    return And(ratio > 0, ratio < 1) if bounded and ratio.is_rational_function() else S.true


def _over_states(
    factor: Expr, n: Symbol, span: tuple[Expr, Expr], facts: Facts, names: IndexedBase
) -> Expr:
    """The sum that defines a mean, such as that of ``n * pi[n]``."""
    low, high = (resolved(end, facts) for end in span)
    return written(weighted_terms(factor, Piece(low, high, names[n]), n, facts), n)


class Image(Counting):
    """The law of a function of a count."""

    def __init__(self, subject: Symbol, source: Counting, function: Function) -> None:
        setting = source._setting.including(function(source._setting.variables[0]))
        super().__init__(subject, setting, source.condition)
        self._source, self._image = source, function

    def _is_count(self) -> bool:
        (n,) = self._setting.variables
        facts = self._setting.facts.ranging(n).given(self._source._support(n))
        return facts.is_integer(self._image(n)) and facts.is_nonnegative(self._image(n))

    def _sum(self, work: Work, f: Function, name: Expr, *, transform: bool = False) -> Expr:
        return self._source._sum(work, lambda x: f(self._image(x)), name, transform=transform)

    def _pmf(self, work: Work, k: Any) -> Expr:
        (point,) = self._setting.point(k, 1)
        free = sorted(self._setting.foreign(point), key=str)
        known = Facts(variables=frozenset(free))
        work.assume(known)
        result = self._chance(work, lambda x: Eq(x, point))
        return sharpened(result, free, self._setting.facts.joined(known))

    def _lines(self) -> Sequence[Sentence]:
        k = fresh_index(S.Zero, *(x for x in self._setting.parameters if isinstance(x, Symbol)))
        try:
            line = Sentence("{} = {}", Chance(Eq(self._subject, k)), self.pmf(k))
        except NoClosedFormError:
            return [Sentence("The law of {}.", self._image(self._source._subject))]
        return (self._work or Work()).presented([line], self._condition, aliases=False)
