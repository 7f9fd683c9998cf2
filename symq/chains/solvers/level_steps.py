"""What the solvers for levels share: their equation in generating functions, and their steps."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from sympy import Expr, IndexedBase, S, Sum, Symbol

from symq.algebra.facts import Facts
from symq.algebra.ring import cancelled
from symq.chains.balance import families
from symq.chains.infinite.levels import Jump, Levels, Phase, Place
from symq.chains.model import Model
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import PI, Applied


@dataclass(frozen=True)
class Transformed:
    """The balance equations of each phase, times ``z**n`` and summed over the levels n."""

    levels: Levels

    @cached_property
    def z(self) -> Symbol:
        return Symbol(self.levels.model.setting.unused("z", "w").name, positive=True)

    @cached_property
    def name(self) -> IndexedBase:
        return IndexedBase(self.levels.model.setting.unused("P", "G"))

    def pgf(self, phase: Phase, at: Expr | None = None) -> Expr:
        return Applied(self.name, *phase, self.z if at is None else at)

    def chance(self, place: Place) -> Expr:
        return PI[self.levels.state(*place)]

    def _flow(self, jump: Jump, source: Phase, own: Expr) -> Iterator[tuple[Phase, Expr]]:
        yield jump.phase, jump.series(self.z, self.levels.facts)
        yield source, -own * jump.series(S.One, self.levels.facts)

    @cached_property
    def far(self) -> dict[tuple[Phase, Phase], Expr]:
        """What a state far out adds to the equation of a phase, over ``z**n``; a formula in n."""
        found: dict[tuple[Phase, Phase], Expr] = {}
        for a in self.levels.live:
            for jump in self.levels.far[a]:
                for b, term in list(self._flow(jump, a, S.One))[not jump.relative :]:
                    found[a, b] = found.get((a, b), S.Zero) + term
        return found

    @cached_property
    def rest(self) -> dict[Phase, dict[Expr, Expr]]:
        """For each phase, the unknown constants in its equation, with their factors."""
        levels, z = self.levels, self.z
        found: dict[Phase, dict[Expr, Expr]] = {a: {} for a in self.phases}

        def add(phase: Phase, unknown: Expr, term: Expr) -> None:
            row = found.setdefault(phase, {})
            row[unknown] = row.get(unknown, S.Zero) + term

        for level, a in levels.boundary:
            for jump in levels.near[level, a]:
                for b, term in self._flow(jump, a, z**level):
                    add(b, self.chance((level, a)), term)
        for a in levels.live:
            inside = [place for place in levels.boundary if place[1] == a]
            for place, b in ((x, b) for x in inside for b in levels.live if (a, b) in self.far):
                add(
                    b,
                    self.chance(place),
                    -(z ** place[0]) * self.far[a, b].xreplace({levels.n: S(place[0])}),
                )
            for jump in (x for x in levels.far[a] if not x.relative):
                if jump.rate.has(levels.n):
                    raise NoClosedFormError(
                        "The rate of a jump to a fixed level depends on the level."
                    )
                add(jump.phase, self.pgf(a, S.One), term := jump.series(z, levels.facts))
                for place in inside:
                    add(jump.phase, self.chance(place), -term)
        return {
            a: {x: term for x, term in row.items() if cancelled(term) != 0}
            for a, row in found.items()
        }

    @cached_property
    def phases(self) -> list[Phase]:
        return sorted({*self.levels.live, *(a for _, a in self.levels.boundary)})

    def introduction(self) -> Sentence:
        n, z, size = self.levels.n, self.z, len(self.levels.system.variables)
        phase = tuple(x for x in self.levels.system.variables if x != n)
        low = self.levels.system.spans[self.levels.axis][1]
        series = Sum(PI[self.levels.system.variables] * z**n, (n, low, S.Infinity))
        words = (
            "Let {} = {}. Multiplying by {} and summing" + " in each phase" * (size > 1) + " gives"
        )
        return Sentence(words, Applied(self.name, *phase, z), series, z**n)


def balance_step(model: Model) -> Iterator[Step]:
    assert model.rules is not None
    with suppress(NoClosedFormError):
        records = families(model.rules, model, "global")
        yield step("The balance equations are", records, verbatim=True, out_of=len(records))


def drift_step(levels: Levels) -> Step:
    n, condition = levels.n, levels.falls()
    if not levels.drifts:
        return step(
            Sentence(
                "However large {} is, it falls to a fixed level in a bounded mean time. So the "
                "chain is stable.",
                n,
            )
        )
    average = ", averaged over the phases," * (len(levels.live) > 1)
    words = Sentence(
        f"For large {{}} its drift{average} is {{}}. ", n, joined(levels.drifts, " or ")
    )
    if condition is S.true:
        return step(words + Sentence("That is negative, so the chain is stable."), verbatim=True)
    return step(
        words + Sentence("The chain is stable if that is negative: {}.", condition), verbatim=True
    )


def declare(work: Work, law: Any, values: Mapping[Symbol, Expr]) -> None:
    """Let the steps be checked with the law and its roots put in."""

    def chance(*state: Expr) -> Expr:
        try:
            return law._at(*state)
        except NoClosedFormError:
            return PI[state]

    work.assume(law._setting.facts.joined(Facts(variables=frozenset(law._setting.variables))))
    work.require(law.condition)
    work.known |= {PI: chance, **values}
    work.defined |= values
