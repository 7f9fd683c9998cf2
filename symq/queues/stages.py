"""A time that is the sum of a random number of exponential stages, as a wait in M/M/c is."""

from collections.abc import Callable, Mapping
from dataclasses import replace

from sympy import Add, Expr, Max, Piecewise, S, Symbol, exp, factorial

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.products import fresh_index
from symq.algebra.ranges import kept_as_sums, unbranched
from symq.algebra.tidy import neat, product, tidy
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution, Function
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import numeric_order
from symq.notation.display import Sentence
from symq.notation.quantities import Chance, Mean


class Stages(TimeLaw):
    """With N drawn from `found`, there are ``N - skipped`` stages of this `rate`, or none."""

    def __init__(
        self,
        subject: Symbol,
        found: Distribution,
        skipped: Expr,
        most: Expr,
        rate: Expr,
        mean: Callable[[Work], Expr] | None = None,
    ) -> None:
        super().__init__(subject, replace(found._setting, variables=()), found.condition)
        self._found, self._skipped, self._most, self._rate = found, skipped, most, rate
        self._mean = mean

    def _averaged(self, work: Work, words: str, name: Expr, f: Function) -> Expr:
        """The mean of a function of the number of stages."""

        def of_state(n: Expr) -> Expr:
            return Piecewise((f(n - self._skipped), n > self._skipped), (f(S.Zero), True))

        result = work.known[name] = self._found._expect(Work(), of_state, transform=True)
        stages = Max(self._found._subject - self._skipped, 0)
        middle = Mean(f(stages))
        work.known[middle] = result
        sentence = Sentence(
            "Averaging " + words + " over the number found, {}, gives", self._found._subject
        )
        work.add_once(
            name,
            lambda: step(sentence, equal(name, *[middle] * (not middle.has(Piecewise)), result)),
        )
        return result

    def _transform(self, work: Work) -> Expr:
        stage, name = self._rate / (self._rate + self._x), self._transform_name(self._x)
        work.assume(self._setting.facts)
        return self._averaged(work, "the transform", name, lambda m: stage**m)

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if order == 1 and self._mean is not None:
            return self._mean(work)
        k = numeric_order(order)
        words, name = "the moment of an Erlang law", Mean(self._subject**k)
        return self._averaged(
            work, words, name, lambda m: product(m + i for i in range(k)) / self._rate**k
        )

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        at_once = resolved(self._found.cdf(self._skipped), facts)
        return {S.Zero: at_once} if at_once != 0 else {}

    def _poisson_sum(self, work: Work, words: str, name: Expr, t: Expr, weight: Function) -> Expr:
        """The stages end at the points of a Poisson process: sum over how many there are by t."""
        symbols = (x for x in self._setting.including(t).parameters if isinstance(x, Symbol))
        j, load = (
            fresh_index(S.Zero, *symbols, weight(self._skipped), names="jilm"),
            product([self._rate, t]),
        )

        def value(facts: Facts) -> Expr:
            if t == 0:
                return resolved(weight(self._skipped), facts)
            last = self._most - self._skipped - 1
            if last.is_Integer and last < 200:
                terms = (
                    resolved(weight(self._skipped + i), facts) * load**i / factorial(i)
                    for i in range(last + 1)
                )
                return product([tidy(Add(*terms), facts), exp(-load)])
            pieces = unbranched(
                weight(self._skipped + j) * load**j / factorial(j), j, S.Zero, last, facts
            )
            return neat(kept_as_sums(pieces, j, facts) * exp(-load), facts)

        result = work.known[name] = self._in_cases(value)
        work.add(lambda: step(words, equal(name, result)))
        return result

    def _beyond(self, work: Work, t: Expr) -> Expr:
        words = (
            "It lasts beyond a time if fewer stages have ended by then than it has. Their number "
            "is Poisson, so"
        )
        return self._poisson_sum(work, words, Chance(self._subject > t), t, self._found.sf)

    def _up_to(self, work: Work, t: Expr) -> Expr:
        tail = self._beyond(work, t)
        return (
            Piecewise(*((1 - x, test) for x, test in tail.args)) if tail.is_Piecewise else 1 - tail
        )

    def _density(self, work: Work, t: Expr) -> Expr:
        words = "Averaging the Erlang densities gives"
        return self._poisson_sum(
            work, words, self._density_name(t), t, lambda n: self._rate * self._found.pmf(n + 1)
        )
