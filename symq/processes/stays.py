"""How a semi-Markov process leaves a state: where to, and after how long."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple

from sympy import AccumBounds, Add, Dummy, Expr, Lambda, Limit, Piecewise, S, Symbol, exp, limit

from symq.algebra.cases import cases, resolved
from symq.algebra.facts import Facts
from symq.algebra.integrals import stretches, waves
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, quotient, tidy
from symq.chains.reading import read_cells
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.formulas import Parts, TimeFormula
from symq.distributions.named_times import Exponential
from symq.distributions.parameters import Parameters
from symq.distributions.races import first_to_ring, others_later
from symq.distributions.setting import Setting
from symq.distributions.sums import mixture
from symq.distributions.tails import TimeByTail
from symq.distributions.times import TimeLaw
from symq.errors import ModelError
from symq.notation.display import text
from symq.notation.quantities import Mean
from symq.processes.base import at, concluded
from symq.processes.intensity import demand_nonnegative


class Exit(NamedTuple):
    """One way out, with its probability and the law of the stay given that it is taken."""

    chance: Expr
    time: Distribution


@dataclass(frozen=True)
class Stay:
    """The exits by target. With none, the state is never left."""

    exits: Mapping[Hashable, Exit]
    whole: Distribution | None = None  # the stay, if a simpler law is known than the mixture

    @cached_property
    def law(self) -> Distribution:
        chances, times = zip(*self.exits.values(), strict=True)
        return self.whole or (
            times[0] if len(set(map(id, times))) == 1 else mixture(list(chances), list(times))
        )

    def mean(self) -> Expr:
        return self.law.mean() if self.exits else S.Infinity

    def kernel(self, s: Expr) -> dict[Hashable, Expr]:
        """The transform of the stay on each way out."""
        return {j: x.chance * x.time.lst(s) for j, x in self.exits.items()}


def race(clocks: Mapping[Hashable, Distribution], setting: Setting) -> Stay:
    """The first of independent clocks decides. A tie goes to the one that is listed earlier."""
    if len(clocks) <= 1:
        return Stay({j: Exit(S.One, law) for j, law in clocks.items()})
    rates = {j: 1 / law.mean() for j, law in clocks.items() if isinstance(law, Exponential)}
    total, facts = Add(*rates.values()), setting.facts
    if len(rates) == len(clocks):
        stay = Exponential(total)
        return Stay({j: Exit(tidy(rate / total, facts), stay) for j, rate in rates.items()})
    if len(rates) == len(clocks) - 1:
        # Exponential clocks discount the other one, so its transform is all that is needed.
        ((last, other),) = ((j, law) for j, law in clocks.items() if j not in rates)
        survives = other.lst(total)

        def law(transform: Callable[[Expr], Expr]) -> Distribution:
            return TimeFormula(setting.unused("H", "Y"), setting, S.true, transform, Parts(()))

        early = law(lambda s: total * (1 - other.lst(s + total)) / ((s + total) * (1 - survives)))
        exits = {
            j: Exit(neat(rate * (1 - survives) / total, facts), early) for j, rate in rates.items()
        }
        exits[last] = Exit(survives, law(lambda s: other.lst(s + total) / survives))
        whole = law(lambda s: (total + s * other.lst(s + total)) / (s + total))
        return Stay({j: exits[j] for j in clocks}, whole)
    laws = list(clocks.values())
    chances = first_to_ring(*laws)
    winners = ((j, place) for place, j in enumerate(clocks) if chances[place] != 0)
    return Stay(
        {
            j: Exit(chances[place], _Winner(laws, place, chances[place], setting))
            for j, place in winners
        }
    )


class _Winner(TimeLaw):
    """The time of one clock, given that it is the first."""

    def __init__(
        self, clocks: Sequence[Distribution], place: int, chance: Expr, setting: Setting
    ) -> None:
        super().__init__(setting.unused("H", "Y"), setting)
        self._clocks, self._place, self._chance = clocks, place, chance

    def _averaged(self, work: Work, name: Expr, f: Callable[[Expr], Expr]) -> Expr:
        value = self._clocks[self._place]._expect(
            Work(), lambda t: f(t) * others_later(self._clocks, self._place, t)
        )
        words = "Averaging over its own time, while the other clocks ring later, gives"
        return concluded(work, words, name, quotient(value, self._chance, self._setting.facts))

    def _transform(self, work: Work) -> Expr:
        return self._averaged(work, self._transform_name(self._x), lambda t: exp(-self._x * t))

    def _finite_moment(self, work: Work, order: Expr) -> Expr:
        return self._averaged(work, Mean(self._subject**order), lambda t: t**order)


def exit_from(entry: Lambda, given: Parameters, what: str) -> Exit | None:
    """From the probability of leaving this way by a time."""
    (t,), facts = entry.variables, given.facts
    found = cases(
        lambda f: list(stretches(partial(resolved, entry.expr), t, S.Zero, S.Infinity, f)), facts
    )
    if len(found) > 1:
        raise ModelError(
            f"{what} changes its form at times whose order is open. Say it with assuming=."
        )
    parts = found[0].value
    chance = _at_infinity(parts[-1].value, t, facts)
    if chance.is_infinite or chance.has(AccumBounds, Limit):
        raise ModelError(f"{what} does not tend to a probability.")
    ends = [S.Zero, *(instantiated(x.value, {t: x.high}) for x in parts[:-1])]
    jumps = {
        x.low: tidy(instantiated(x.value, {t: x.low}) - end, facts)
        for x, end in zip(parts, ends, strict=True)
    }
    for time, jump in jumps.items():
        given.demand(jump, f"{what.lower()} falls at time {text(time)}")
    slope = Lambda(
        t,
        Piecewise(
            *((x.value.diff(t), t < x.high) for x in parts[:-1]), (parts[-1].value.diff(t), True)
        ),
    )
    demand_nonnegative(given, slope, f"{what.lower()} falls")
    if chance == 0:
        return None
    setting, atoms = given.setting(), {x: jump / chance for x, jump in jumps.items() if jump != 0}
    law = TimeByTail(
        setting.unused("H", "Y"),
        setting,
        S.true,
        lambda x: 1 - at(entry, x) / chance,
        lambda x: at(slope, x) / chance,
        lambda _: atoms,
    )
    return Exit(chance, law)


def _at_infinity(formula: Expr, t: Symbol, facts: Facts) -> Expr:
    terms = waves(formula, t)
    if terms is None or not all(w.decay == 0 or facts.is_positive(w.decay) for w in terms):
        positive = {
            x: Dummy(positive=True) for x in formula.free_symbols - {t} if facts.is_positive(x)
        }
        return limit(formula.xreplace(positive), t, S.Infinity).xreplace(
            {v: k for k, v in positive.items()}
        )
    lasting = [w for w in terms if w.decay == 0 and not w.power.is_negative]
    return (
        S.Infinity
        if any(w.power != 0 for w in lasting)
        else tidy(Add(*(w.scale for w in lasting)), facts)
    )


def entries_of(data: Any, states: Any) -> tuple[list[Hashable], dict[tuple[Any, Any], Any]]:
    """The states, and the entries other than 0 of a dict or a matrix."""
    labels, cells = read_cells(data, states, discrete=True)
    return labels, {(labels[i], labels[j]): x for i, j, x in cells if x is not None and x != 0}
