"""A count whose probabilities are the coefficients of its generating function."""

from typing import Any

from sympy import Add, Eq, Expr, S, Sum, Symbol, exp, floor

from symq.algebra.cases import Piece, pieces, resolved
from symq.algebra.coefficients import coefficient
from symq.algebra.facts import Facts
from symq.algebra.integrals import waves
from symq.algebra.inversion import Rational
from symq.algebra.products import fresh_index
from symq.algebra.ranges import total, total_or_infinity, unbranched
from symq.algebra.regions import thresholds
from symq.algebra.substitution import instantiated
from symq.algebra.taylor import taylor
from symq.algebra.tidy import neat, tidy
from symq.derivation.equations import equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.transforms import ByTransform, GivenFinite, generic_note
from symq.errors import ModelError, NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, text
from symq.notation.names import default_symbol
from symq.notation.quantities import Chance, Mean

# How far a series is expanded: that of a fraction in numbers, and any other.
_BY_RECURRENCE, _BY_SERIES = 2000, 60


class PGFLaw(ByTransform):
    """A law on 0, 1, 2, ..."""

    _discrete = True
    _whole: Expr = S.One  # less, where this is one phase of a joint law

    def _pgf(self, work: Work, z: Expr) -> Expr:
        if z.is_number and abs(z) > 1:  # it may be infinite there
            return self._expect(work, lambda x: z**x)
        return self._transform_at(work, z)

    def _lst(self, work: Work, s: Expr) -> Expr:
        return self._transform_at(work, exp(-s))

    def _conditioned(self, mass: Expr) -> Distribution:
        return _CountGivenFinite(self, mass)

    def _pdf(self, work: Work, t: Expr) -> Expr:
        raise ModelError("A count has no density. Ask for pmf.")

    # A law that knows these overrides them. They are asked for at an integer k >= 0.

    def _chance_name(self, k: Expr) -> Expr:
        return Chance(Eq(self._subject, k, evaluate=False))

    def _chance(self, work: Work, k: Expr) -> Expr:
        return self._coefficient(work, self._chance_name(k), k, lambda pgf: pgf, on_support=True)

    def _up_to(self, work: Work, k: Expr) -> Expr:
        name = Chance(self._subject <= k)
        if Rational.of(self._transform(Work()), self._x, self._setting.facts) is not None:
            return self._coefficient(work, name, k, lambda pgf: pgf / (1 - self._x))
        j = self._index(k)
        if k.is_Integer and k <= _BY_SERIES:
            result = neat(
                Add(*(self._chance(Work(), S(i)) for i in range(k + 1))), self._setting.facts
            )
        else:
            result = instantiated(Sum(self._chance(Work(), j), (j, 0, k)), {})
        work.known[name] = result
        work.add(lambda: step("Adding up the probabilities gives", equal(name, result)))
        return result

    def _beyond(self, work: Work, k: Expr) -> Expr:
        if Rational.of(self._transform(Work()), self._x, self._setting.facts) is None:
            return 1 - self._up_to(work, k)
        name = Chance(self._subject > k)
        return self._coefficient(work, name, k, lambda pgf: (1 - pgf) / (1 - self._x))

    def _coefficient(
        self, work: Work, name: Expr, k: Expr, changed: Function, *, on_support: bool = False
    ) -> Expr:
        z, series = self._x, changed(self._transform(work))

        def value(facts: Facts) -> Expr:
            return series_coefficient(
                resolved(series, facts), z, k, facts, self._subject, on_support=on_support
            )

        result = work.known[name] = self._in_cases(value)

        def steps() -> list[Step]:
            words = "The coefficient of {} in {} is"
            sentence = Sentence(
                words, z**k if k != 0 else Symbol("1"), changed(self._transform_name(z))
            )
            return [step(sentence, equal(name, result)), *generic_note(result, self._setting.facts)]

        work.add(steps)
        return result

    def _pmf(self, work: Work, k: Any) -> Expr:
        point = self._setting.argument(k, "The argument of pmf")
        if point.is_integer is False or self._setting.facts.is_positive(-point):
            return S.Zero
        return self._chance(work, point)

    def _last(self, x: Expr) -> Expr:
        """The integer at or below `x`."""
        plain = (y for y in self._setting.foreign(x) if y.is_real is None)
        counts = [y for y in plain if default_symbol(y.name).is_integer]
        return x if self._setting.facts.counting(counts).is_integer(x) else floor(x)

    def _cdf(self, work: Work, x: Expr) -> Expr:
        if x is S.Infinity:
            return self._mass(work)
        before = x is S.NegativeInfinity or self._setting.facts.is_positive(-x)
        return S.Zero if before else self._up_to(work, self._last(x))

    def _sf(self, work: Work, x: Expr) -> Expr:
        if x is S.Infinity:
            return tidy(1 - self._mass(work), self._setting.facts)
        before = x is S.NegativeInfinity or self._setting.facts.is_positive(-x)
        return S.One if before else self._beyond(work, self._last(x))

    def _index(self, *used: Any) -> Symbol:
        taken = (x for x in self._setting.including(*used).parameters if isinstance(x, Symbol))
        return fresh_index(S.Zero, *taken)

    def _probability(self, work: Work, event: Any) -> Expr:
        return self._of_event(work, event, lambda f, name: self._mean_of(work, f(_BLANK), name))

    def _expectation(self, work: Work, f: Any) -> Expr:
        formula = self._setting.function(f, (_BLANK,), "The function")
        return self._mean_of(work, formula, Mean(formula.xreplace({_BLANK: self._subject})))

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        return self._mean_of(work, f(_BLANK), Mean(f(self._subject)))

    def _mean_of(self, work: Work, formula: Expr, name: Expr) -> Expr:
        k = self._index(formula)
        formula = formula.xreplace({_BLANK: k})

        def mean(facts: Facts) -> Expr:
            *head, tail = pieces(lambda f: resolved(formula, f), k, S.Zero, S.Infinity, facts)
            # The last formula is averaged over all values, and the first ones are then corrected.
            value = self._smooth_mean(work, tail.value, k, facts)
            for piece in head:
                value += self._partial_mean(
                    Piece(piece.low, piece.high, piece.value - tail.value), k, facts
                )
            return neat(value, facts)

        known = Facts().counting(thresholds(formula, [k]))
        result = work.known[name] = self._in_cases(mean, known)
        work.add(lambda: step("Hence", equal(name, result)))
        return result

    def _smooth_mean(self, work: Work, formula: Expr, k: Symbol, facts: Facts) -> Expr:
        found = waves(formula, k)
        if found is not None and all(
            w.decay == 0 and w.power.is_Integer and w.power >= 0 for w in found
        ):
            return Add(
                *(
                    w.scale * (self._moment(work, w.power) if w.power else self._whole)
                    for w in found
                )
            )
        ratios = [tidy(exp(-wave.decay), facts) for wave in found or () if wave.power == 0]
        small = (facts.is_nonnegative(1 - x**2) or self._setting.foreign(x) for x in ratios)
        if found and len(ratios) == len(found) and all(small):
            return Add(
                *(w.scale * self._transform_at(work, x) for w, x in zip(found, ratios, strict=True))
            )
        if self._is_defective(work):
            raise ModelError("This count may be infinite. Ask given_finite() for the mean.")
        return total_or_infinity(
            self._terms(Piece(S.Zero, S.Infinity, formula), k, facts), k, facts
        )

    def _partial_mean(self, piece: Piece[Expr], k: Symbol, facts: Facts) -> Expr:
        if not piece.value.has(k):
            before = self._cdf(Work(), piece.low - 1) if facts.require(piece.low >= 1) else S.Zero
            upto = self._cdf(Work(), piece.high) if facts.require(piece.high >= 0) else S.Zero
            return piece.value * (upto - before)
        if piece.high.is_Integer and piece.low.is_Integer and piece.high <= _BY_SERIES:
            values = map(S, range(piece.low, piece.high + 1))
            return Add(
                *(instantiated(piece.value, {k: i}) * self._chance(Work(), i) for i in values)
            )
        return total(self._terms(piece, k, facts), k, facts)

    def _terms(self, piece: Piece[Expr], k: Symbol, facts: Facts) -> list[Piece[Expr]]:
        low = piece.low
        while low.is_Integer and low < _BY_SERIES and self._chance(Work(), low) == 0:
            low += 1
        return unbranched(piece.value * self._chance(Work(), k), k, low, piece.high, facts)


def series_coefficient(
    series: Expr, z: Symbol, k: Expr, facts: Facts, subject: Symbol, *, on_support: bool = False
) -> Expr:
    """The coefficient of ``z**k`` in the generating function of `subject`."""
    if (rational := Rational.of(series.xreplace({z: 1 / z}) / z, z, facts)) is not None:
        if k.is_Integer and k <= (_BY_RECURRENCE if series.free_symbols <= {z} else _BY_SERIES):
            return rational.first_terms(int(k) + 1, int(k))[0]
        return rational.sequence(k, on_support=on_support)
    if (general := coefficient(series, z, k, facts)) is not None:
        return general
    if not k.is_Integer:
        raise NoClosedFormError(
            f"The probabilities of {text(subject)} have no general formula, and are derived one at "
            f"a time. Give a number."
        )
    if k > _BY_SERIES:
        raise TooLargeError(f"A series is expanded up to order {_BY_SERIES}, which is the limit.")
    return tidy(taylor(series, z, S.Zero, int(k) + 1, facts)[-1], facts)


_BLANK = Symbol("the count")


class _CountGivenFinite(GivenFinite, PGFLaw):
    pass
