"""The methods of a chain that are about its classes, and where it ends up."""

from collections.abc import Hashable
from contextlib import suppress
from typing import Any, Self

from sympy import Expr

from symq.chains.constructions import on_states
from symq.chains.events import fixed_table, reachable_part, small_part, start_law
from symq.chains.infinite import connection
from symq.chains.limits import absorption, average_law, limiting_law, phases
from symq.chains.methods.base import ChainBase
from symq.chains.solvers import choice
from symq.chains.solvers.finite import class_name
from symq.chains.structure import classes, closed_classes
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError, NotUniqueError
from symq.notation.display import Sentence, joined


class Classes(ChainBase):
    def _classes(self, work: Work, *, closed: bool) -> list[list[int]]:
        table = fixed_table(self._model)
        found = (closed_classes if closed else classes)(table.rows, table.columns)
        names = joined((class_name(table.states.at(members)) for members in found), most=12)
        words = (
            "The classes that no move leaves are"
            if closed
            else "The states that lead to each other form the classes"
        )
        work.add(step(Sentence(words + " {}.", names)))
        return found

    def _named(self, found: list[list[int]]) -> list[set[Hashable]]:
        return [set(self._model.table.states.at(members)) for members in found]

    @derivable
    def communicating_classes(self, work: Work) -> list[set[Hashable]]:
        """The classes, in the order of their first states. A symbolic rate counts as positive.

        >>> from symq import DTMC
        >>> DTMC([[0, 1, 0], [0.9, 0, 0.1], [0, 0, 1]]).communicating_classes()
        [{0, 1}, {2}]
        """
        if not self._model.is_listable and work.use(self.is_irreducible):
            return [self.states]
        return self._named(self._classes(work, closed=False))

    @derivable
    def recurrent_classes(self, work: Work) -> list[set[Hashable]]:
        """The closed classes."""
        return self._named(self._classes(work, closed=True))

    @derivable
    def transient_states(self, work: Work) -> set[Hashable]:
        """The states outside the closed classes."""
        closed = work.use(self.recurrent_classes)
        work.add(step("All other states are transient."))
        return set(self._model.table.states.labels).difference(*closed)

    @derivable
    def absorbing_states(self, work: Work) -> set[Hashable]:
        """The states that are never left."""
        if not self._model.is_listable:
            return connection.absorbing_states(work, self._model)
        closed = work.use(self.recurrent_classes)
        work.add(step("A state is absorbing if it is a closed class by itself."))
        return {state for members in closed if len(members) == 1 for state in members}

    @derivable
    def is_irreducible(self, work: Work) -> bool:
        """Whether all states lead to each other."""
        if not self._model.is_listable:
            return connection.is_irreducible(work, self._model)
        return len(self._classes(work, closed=False)) == 1

    @derivable
    def period(self, work: Work, state: Any = None) -> int:
        """The period of a state, or of all closed classes. It is 0 if there is no way back.

        In continuous time it is always 1.
        """
        if not self._model.is_listable:
            return connection.period(work, self._model)
        table = fixed_table(self._model)
        found = self._classes(work, closed=state is None)
        if state is not None:
            found = [members for members in found if table.states.place(state) in members]
        first, *others = sorted({phases(table, members)[0] for members in found})
        if others:
            listed = ", ".join(map(str, (first, *others)))
            raise ModelError(
                f"The closed classes have the periods {listed}. Ask for period(state)."
            )
        work.add(step(f"The greatest common divisor of the lengths of the cycles is {first}."))
        return first

    @derivable
    def canonical_form(self, work: Work) -> Self:
        """The same chain with its states reordered: the closed classes, then the transient ones."""
        closed = self._classes(work, closed=True)
        others = [members for members in self._classes(work, closed=False) if members not in closed]
        return self._with_table(
            on_states(self._model.table, [i for x in closed + others for i in x])
        )

    @derivable
    def stationary_distributions(self, work: Work) -> list[Distribution]:
        """One law for each closed class. Every stationary law is a mixture of these."""
        if not self._model.is_listable:
            return [work.use(self.stationary_distribution)]  # type: ignore[attr-defined]
        labels = self._model.table.states.labels
        firsts = (labels[members[0]] for members in self._classes(work, closed=True))
        return [work.use(self.long_run_average, start=state) for state in firsts]

    @derivable
    def absorption_probabilities(
        self, work: Work, *, start: Any
    ) -> dict[frozenset[Hashable], Expr]:
        """For each closed class, the probability of ending in it."""
        table, first = reachable_part(self._model, start)
        work.assume(table.facts)
        return {
            frozenset(table.states.at(x)): chance for x, chance in absorption(work, table, first)
        }

    @derivable
    def limiting_distribution(self, work: Work, *, start: Any) -> Distribution:
        """The limit of the law from `start`. Raises `NotUniqueError` if it keeps cycling."""
        work.arguments, work.keywords = (), {"start": start_law(start, self._model)}
        if self._forgets(work, start):
            if (period := work.use(self.period)) > 1:
                raise NotUniqueError(
                    f"There is no limit: the chain has the period {period}. See "
                    f"long_run_average(start=...).",
                    period=period,
                )
            return self._stationary(work)
        return limiting_law(work, *reachable_part(self._model, start))

    @derivable
    def long_run_average(self, work: Work, *, start: Any) -> Distribution:
        """The expected share of time in each state, which exists for periodic chains too."""
        work.arguments, work.keywords = (), {"start": start_law(start, self._model)}
        if self._forgets(work, start):
            return self._stationary(work)
        return average_law(work, *reachable_part(self._model, start))

    def _forgets(self, work: Work, start: Any) -> bool:
        """Whether the states cannot be listed, but all lead to each other."""
        if self._model.is_listable or small_part(self._model, start) is not None:
            return False
        with suppress(NoClosedFormError):
            return work.use(self.is_irreducible)
        return False

    def _stationary(self, work: Work) -> Distribution:
        work.add(
            step(
                "So from any start the law tends to the stationary one, where that exists.",
                theorem="the ergodic theorem",
            )
        )
        return choice.stationary_law(work, self._model)
