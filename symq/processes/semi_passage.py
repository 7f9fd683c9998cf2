"""Passage times of a semi-Markov process, by conditioning on its first jump."""

from collections.abc import Hashable, Mapping
from typing import Any

from sympy import Add, Dummy, Expr, S, factorial

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.merging import in_cases
from symq.algebra.systems import ring_of, solved, vector_of
from symq.algebra.tidy import neat
from symq.chains.chain import DTMC
from symq.chains.structure import reached
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.times import TimeLaw
from symq.distributions.transforms import moment_from, numeric_order
from symq.notation.display import Sentence
from symq.notation.quantities import Mean
from symq.processes.base import concluded
from symq.processes.stays import Stay


class PassageTime(TimeLaw):
    """From a `start` until an entry into `targets`; with `again`, after one jump at least."""

    def __init__(
        self,
        stays: Mapping[Hashable, Stay],
        jumps: DTMC,
        targets: list[Hashable],
        start: Mapping[Hashable, Expr],
        *,
        again: bool,
    ) -> None:
        setting = jumps._model.setting
        super().__init__(setting.unused("T", "Y"), setting)
        self._stays, self._jumps, self._targets, self._start, self._again = (
            stays,
            jumps,
            targets,
            start,
            again,
        )

    def _onward(self) -> Mapping[Hashable, Expr]:
        """The law of the state from which the target is hit, as opposed to entered again."""
        if not self._again:
            return self._start
        ((state, _),) = self._start.items()
        return {j: x.chance for j, x in self._stays[state].exits.items()}

    def _mass(self, work: Work) -> Expr:
        onward = self._onward()
        return (
            work.use(self._jumps.hitting_probability, self._targets, start=onward)
            if onward
            else S.Zero
        )

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        if order != 1 or self._is_defective(Work()):
            return self._from_moments(work, numeric_order(order))
        means = {i: stay.mean() for i, stay in self._stays.items() if stay.exits}
        visited = [
            i
            for i, x in means.items()
            if x.is_infinite
            and self._jumps.expected_visits(i, start=self._onward(), until=self._targets) != 0
        ]
        if visited:
            return concluded(
                work,
                Sentence("A stay in {} has an infinite mean, so", visited[0]),
                Mean(self._subject),
                S.Infinity,
            )
        work.add(
            step(
                "Each step of the embedded chain takes the mean stay of its state. Count that as "
                "its reward."
            )
        )
        finite = {i: x for i, x in means.items() if not x.is_infinite}
        value = work.use(
            self._jumps.expected_reward, finite, start=self._onward(), until=self._targets
        )
        value += Add(*(means[i] for i in self._start if self._again))
        return concluded(
            work,
            "With the first stay," if self._again else "That is",
            Mean(self._subject),
            neat(value, self._setting.facts),
        )

    def _from_moments(self, work: Work, k: int) -> Expr:
        """Each stay enters by the first terms of its transform. An infinite moment gets a name."""
        s, facts, endless = self._x, self._setting.facts, Dummy(positive=True)

        def series(law: Distribution) -> Expr:
            moments = (law.moment(j).xreplace({S.Infinity: endless}) for j in range(k + 1))
            return Add(*(x * (-s) ** j / factorial(j) for j, x in enumerate(moments)))

        def moment(known: Facts) -> Expr:
            kernel = {
                i: {j: resolved(x.chance * series(x.time), known) for j, x in stay.exits.items()}
                for i, stay in self._stays.items()
            }
            value = moment_from(self._over_paths(kernel), s, k, known, discrete=False)
            return S.Infinity if value.has(endless) else value

        words = (
            "The transform of a path is the product of those of its stays. Summing over the "
            "paths, and expanding at 0, gives"
        )
        return concluded(work, words, Mean(self._subject**k), in_cases(moment, facts))

    def _transform(self, work: Work) -> Expr:
        value = self._over_paths({i: stay.kernel(self._x) for i, stay in self._stays.items()})
        words = (
            "The transform of a path is the product of those of its stays. Summing over the "
            "first jump, and solving, gives"
        )
        return concluded(work, words, self._transform_name(self._x), value)

    def _over_paths(self, kernel: Mapping[Hashable, Mapping[Hashable, Expr]]) -> Expr:
        targets = self._targets
        first = kernel[next(iter(self._start))] if self._again else self._start
        ending = {i: Add(*(x for j, x in row.items() if j in targets)) for i, row in kernel.items()}
        inner = {
            i: {j: x for j, x in row.items() if j not in targets}
            for i, row in kernel.items()
            if i not in targets
        }
        at_once = Add(*(x for j, x in first.items() if j in targets))
        return geometric_sum(
            {j: x for j, x in first.items() if j not in targets},
            inner,
            ending,
            self._setting.facts,
            at_once,
        )


def geometric_sum(
    start: Mapping[Any, Expr],
    kernel: Mapping[Any, Mapping[Any, Expr]],
    end: Mapping[Any, Expr],
    facts: Facts,
    extra: Expr = S.Zero,
) -> Expr:
    """``extra + start (I - kernel)**-1 end``."""
    places = {state: i for i, state in enumerate(reached(kernel, start))}
    matrix = {
        i: {places[j]: -x for j, x in kernel[state].items()}
        | {i: 1 - kernel[state].get(state, S.Zero)}
        for state, i in places.items()
    }
    if not matrix:
        return neat(extra, facts)
    right = {i: end.get(state, S.Zero) for state, i in places.items()}
    solution = solved(
        matrix, vector_of(ring_of(matrix, right.values(), start.values(), [extra]), right)
    )
    whole = solution._replace(tops={**solution.tops, -1: solution.bottom})
    return whole.value({-1: extra} | {places[state]: x for state, x in start.items()}, facts)
