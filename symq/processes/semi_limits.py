"""A semi-Markov process in the long run."""

from abc import abstractmethod
from collections.abc import Hashable, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

from sympy import Add, And, Expr, IndexedBase, S, Symbol

from symq.algebra.identity import is_zero
from symq.algebra.ring import cancelled
from symq.algebra.tidy import tidy
from symq.chains.chain import DTMC
from symq.derivation.equations import equal
from symq.derivation.step import MOST_EQUATIONS, step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.lattices import spacing_of_law
from symq.distributions.states import States
from symq.distributions.weights import Formulas
from symq.errors import ModelError, NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import quoted, text
from symq.notation.quantities import entry
from symq.processes.base import Process, concluded, if_finite, read_formula
from symq.processes.intensity import area_under
from symq.processes.stays import Stay, entries_of


class SemiMarkovLimits(Process):
    _jumps: DTMC
    _stays: dict[Hashable, Stay]

    @abstractmethod
    def return_time(self, state: Any) -> Distribution: ...

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states in their order."""
        return tuple(self._stays)

    @property
    def _states(self) -> States:
        return States(self.states, self._setting)

    def _state(self, state: Any) -> Hashable:
        return self.states[self._states.place(state)]

    @property
    def _mean_name(self) -> IndexedBase:
        return IndexedBase(self._setting.unused("m", "tau"))

    def _visit_rates(
        self, work: Work, start: Any
    ) -> tuple[dict[Hashable, Expr], dict[Hashable, Expr]]:
        """For each state, its entries per unit of time and its share of the time."""
        facts, classes = self._with(work).facts, self._jumps.recurrent_classes()
        if start is None and len(classes) > 1:
            raise NotUniqueError(
                f"There are {len(classes)} closed classes, so the long run depends on start=.",
                classes=classes,
            )
        first = self.states[0] if start is None else start
        visits = (
            work.use(self._jumps.stationary_distribution)
            if len(classes) == 1
            else work.use(self._jumps.long_run_average, start=first)
        )
        rates, shares = dict.fromkeys(self.states, S.Zero), dict.fromkeys(self.states, S.Zero)
        for members in ([i for i in self.states if i in x and visits[i] != 0] for x in classes):
            chance = visits.probability(members) if len(classes) > 1 and members else S.One
            if len(members) == 1 and not self._stays[members[0]].exits:
                shares[members[0]] = chance
                continue
            means = {i: if_finite(work, self._stays[i].mean(), facts) for i in members}
            if endless := [i for i, x in means.items() if x.is_infinite]:
                raise UnstableError(
                    f"A stay in {quoted(endless[0])} has an infinite mean, so the process is null "
                    f"recurrent and has no long-run rates.",
                    S.false,
                )
            names = {entry(self._mean_name, i): x for i, x in means.items()}
            work.known.update(names)
            if names:
                work.add(
                    step(
                        "The mean stays are",
                        (x for pair in names.items() for x in equal(*pair)),
                        out_of=len(names),
                    )
                )
            cycle = Add(*(visits[i] * x for i, x in means.items()))
            for i in members:
                rates[i] = chance * visits[i] / cycle
                shares[i] = tidy(rates[i] * means[i], facts)
        return rates, shares

    @derivable
    def long_run_average(self, work: Work, *, start: Any = None) -> Distribution:
        """The share of time in each state, which exists for lattice stays too."""
        _, shares = self._visit_rates(work, start)
        names = IndexedBase(self._setting.unused("P", "p"))
        law = FiniteLaw(
            self._setting.unused("X", "Y"),
            self._states,
            Formulas(list(shares.values())),
            partial(entry, names),
        )
        work.known[names] = law._named
        words = (
            "The share of time in a state is its share of the jumps times its mean stay, "
            "normalized:"
        )
        work.add(
            lambda: step(
                words,
                law._statement(MOST_EQUATIONS + 1)[0],
                theorem="the renewal-reward theorem",
                out_of=len(shares),
            )
        )
        return law._with_condition(And(*work.conditions))

    def _demand_limit(self, work: Work, law: Distribution) -> None:
        for members in self._jumps.recurrent_classes():
            first, *others = (i for i in self.states if i in members)
            times = [x.time for i in members for x in self._stays[i].exits.values()]
            if (
                others
                and law[first] != 0
                and all(map(_is_atomic, times))
                and (spacing := spacing_of_law(self.return_time(first)))
            ):
                spans = (spacing_of_law(x) for x in times if x.mean() != 0)
                if all(x and cancelled(x.span / spacing.span).is_Integer for x in spans):
                    continue  # it jumps only at multiples of the span, as an aperiodic chain does
                raise NotUniqueError(
                    f"There is no limit: the returns to {quoted(first)} are lattice, with the "
                    f"span {text(spacing.span)}. See long_run_average().",
                    period=spacing.span,
                )
        work.add(
            step(
                "As the process does not keep cycling, that is also the limit.",
                theorem="the key renewal theorem",
            )
        )

    @derivable
    def limiting_distribution(self, work: Work, *, start: Any = None) -> Distribution:
        """The limit of the law of the state. Raises `NotUniqueError` if it keeps cycling."""
        law = work.use(self.long_run_average, start=start)
        self._demand_limit(work, law)
        return law

    @derivable
    def reward_rate(
        self, work: Work, reward: Any = 0, per_jump: Any = None, *, start: Any = None
    ) -> Expr:
        """The long-run total of a `reward` per unit of time in each state, and of lump sums.

        `per_jump` is ``{(source, target): amount}``.
        """
        rates, shares = self._visit_rates(work, start)
        total = Add(
            *(
                x * shares[i]
                for i, x in zip(
                    self.states, self._states.values(reward, "The reward", guess=False), strict=True
                )
            )
        )
        for (i, j), amount in entries_of(per_jump, self.states)[1].items() if per_jump else ():
            total += rates[i] * self._jumps.rate(i, j) * self._setting.argument(amount, "A reward")
        words = "The mean reward of a step of the embedded chain, over its mean length, is"
        return concluded(
            work,
            words,
            Symbol("rate"),
            tidy(total, self._setting.facts),
            theorem="the renewal-reward theorem",
        )

    @derivable
    def regenerative_limit(self, work: Work, h: Any, t: Any = "t", *, start: Any = None) -> Expr:
        """The limiting chance of an event of a process that starts afresh at each jump of this one.

        ``h[state]`` is its chance at the time `t` of a stay there, and that this still lasts.
        """
        if not isinstance(h, Mapping):
            raise ModelError("h is a dict {state: a formula in t}.")
        rates, _ = self._visit_rates(work, start)
        self._demand_limit(Work(), self.long_run_average(start=start))
        areas = {
            self._state(i): area_under(*read_formula(self._setting, x, t)) for i, x in h.items()
        }
        words = (
            "Weight the time that a stay spends in the event by the share of the jumps, and "
            "divide by the mean stay:"
        )
        value = tidy(Add(*(rates[i] * x for i, x in areas.items())), self._setting.facts)
        return concluded(work, words, Symbol("limit"), value, theorem="the key renewal theorem")


def _is_atomic(law: Distribution) -> bool:
    with suppress(NoClosedFormError):
        return law._is_count() or (
            law._has_atoms()
            and is_zero(Add(*law._atoms(law._setting.facts).values()) - 1, law._setting.facts)
        )
    return False
