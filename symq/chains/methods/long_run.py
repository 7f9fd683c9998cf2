"""The methods of a chain that are about its balance and its stationary law."""

from contextlib import suppress
from typing import Any, NoReturn, Self

from sympy import Basic, Expr

from symq.chains import lattices, partial, products, streams
from symq.chains.balance import balance_equations
from symq.chains.candidates import check_stationary
from symq.chains.infinite.levels import levels_of
from symq.chains.infinite.new_rules import levels_reversibility, reversed_levels
from symq.chains.line import line_of
from symq.chains.methods.base import ChainBase
from symq.chains.reversibility import (
    line_reversibility,
    reversed_table,
    table_reversibility,
)
from symq.chains.solvers import choice, finite
from symq.derivation.equations import Equations
from symq.derivation.step import step
from symq.derivation.verdict import Verdict
from symq.derivation.work import Work, derivable, recorded
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError, NoSolutionError, SymqError
from symq.notation.quantities import PI

_INTRODUCTIONS = {
    "global": "In each state the flow out equals the flow in:",
    "detailed": "The flows between two states balance:",
    "cut": "The flows across each cut balance:",
    "partial": "In each state, each group of moves balances by itself:",
}


class LongRun(ChainBase):
    @derivable
    def balance_equations(
        self, work: Work, kind: str = "global", *, groups: Any = None, within: Any = None
    ) -> Equations:
        """The "global", "detailed", "cut" or "partial" equations; for rules, in general indices.

        The cuts of a chain from rules lie between the values of each variable. Those of a list
        of states separate the first few from the rest. `groups` and `within` are those of
        `partial_balance`.
        """
        if kind not in _INTRODUCTIONS or (kind != "partial" and (groups, within) != (None, None)):
            raise ModelError(
                f'The kind of balance is "global", "detailed", "cut" or "partial", not {kind!r}. '
                "Only the last takes groups."
            )
        records, unknowns = balance_equations(self._model, "global" if kind == "partial" else kind)
        arguments: tuple[Any, ...] = ()
        solver: Any = (
            self._detailed_solution if kind == "detailed" else self.stationary_distribution
        )
        if kind == "partial":
            records = partial.equations(self._model, groups, within)
            solver, arguments = self._partial_solution, (groups, within)
        work.add(step(_INTRODUCTIONS[kind], records, verbatim=True, out_of=len(records)))
        if kind in ("global", "cut"):
            work.known[PI] = self._stationary_entry
        return Equations(records, unknowns, solver, *arguments, facts=self._model.facts)

    def _stationary_entry(self, *state: Basic) -> Expr:
        """For rechecking the balance equations. Without a law, they stay unchecked."""
        with suppress(SymqError):
            entry: Expr = recorded(self.stationary_distribution)[1].known[PI](*state)
            return entry
        return PI[state]

    @derivable
    def _partial_solution(self, work: Work, groups: Any, within: Any) -> Distribution:
        found = self.partial_balance(groups, within=within)
        if not found.holds:
            _refuse("partial", found)
        return work.use(self.stationary_distribution)

    @derivable
    def partial_balance(
        self, work: Work, groups: Any = None, *, within: Any = None, candidate: Any = None
    ) -> Verdict:
        """Whether the stationary law, or a `candidate`, balances each group by itself.

        A group is a pair: the moves out of a state, and the moves into it. Each is given as
        `Transitions`, a label, a list of those, or a test of the source and the target. By default
        there is a group for each variable and one for the outside. `within` a set of states, the
        one group is the moves inside that set.
        """
        records = partial.equations(self._model, groups, within)
        work.add(step(_INTRODUCTIONS["partial"], records, verbatim=True, out_of=len(records)))
        return partial.holds(work, self._model, records, candidate)

    @derivable
    def quasi_reversibility(self, work: Work, arrivals: Any, departures: Any) -> Verdict:
        """Whether arrivals come at a constant rate, and so do departures in reversed time.

        Then departures are a Poisson process whose past is independent of the state (Burke).
        """
        law = work.use(self.stationary_distribution)
        return streams.quasi_reversibility(work, self._model, law, arrivals, departures)

    @derivable
    def check_reversal(self, work: Work, candidate: Any, backward: Self) -> Verdict:
        """Kelly's lemma: whether `candidate` is stationary, with the reversed chain `backward`."""
        if not isinstance(backward, ChainBase) or backward._discrete != self._discrete:
            raise ModelError(f"The guess of the reversed chain must be a {type(self).__name__}.")
        return streams.kelly(work, self._model, candidate, backward._model)

    @derivable
    def product_form(self, work: Work) -> Verdict:
        """Whether the stationary measure is a product of one factor for each variable.

        The witness is that measure, which need not be summable.
        """
        return partial.product_form(work, self._model)

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The one stationary law. Transient states get 0, and `.condition` says when it exists.

        >>> from symq import CTMC
        >>> CTMC({("up", "down"): "lam", ("down", "up"): "mu"}).stationary_distribution()["up"]
        mu/(lambda + mu)
        """
        return choice.stationary_law(work, self._model)

    @derivable
    def _detailed_solution(self, work: Work) -> Distribution:
        model = self._model
        if line_of(model) is not None:
            return work.use(self.stationary_distribution)
        if not model.is_listable:
            if not (found := self.reversibility()).holds:
                _refuse("detailed", found)
            return work.use(self.stationary_distribution)
        switches = finite.has_switches(model.table)
        members = None if switches else finite.only_closed_class(model.table)
        if not (found := table_reversibility(Work(), model.table, members)).holds:
            _refuse("detailed", found)
        return finite.stationary_law(work, model.table, detailed=True)

    @derivable
    def check_stationary(
        self, work: Work, candidate: Any, *, up_to_constant: bool = False
    ) -> Verdict:
        """Whether a formula in the variables, a list, a dict or a distribution is stationary.

        With `up_to_constant` it need not sum to one. If it fails, the witness is an equation.

        >>> from symq import CTMC
        >>> chain = CTMC.birth_death(1, 2, "n")
        >>> chain.check_stationary("1/2^(n + 1)").holds
        True
        >>> chain.check_stationary("2/3^(n + 1)").witness
        π_0 = 2π_1
        """
        return check_stationary(work, self._model, candidate, up_to_constant)

    @derivable
    def reversibility(self, work: Work) -> Verdict:
        """Kolmogorov's criterion. The witness is the measure, or a cycle with both its products.

        >>> from symq import CTMC
        >>> CTMC([[-3, 2, 1], [1, -3, 2], [2, 1, -3]]).reversibility()
        The chain is not reversible.
        Around 0 → 1 → 2 → 0 the product is 8, and backwards it is 1.
        """
        model = self._model
        if model.is_listable:
            return table_reversibility(work, model.table)
        if (line := line_of(model)) is not None:
            return line_reversibility(work, line, model.setting)
        assert model.rules is not None
        found = lattices.reversibility(attempt := Work(), model, model.rules)
        if found.condition is None:
            with suppress(NoClosedFormError):
                return levels_reversibility(work, levels_of(model))
        work.include(attempt)
        return found

    @derivable
    def reversed(self, work: Work) -> Self:
        """The stationary chain in reversed time."""
        model = self._model
        if not model.is_listable:
            if self.reversibility().holds:
                work.use(self.reversibility)
                return self
            assert model.rules is not None
            with suppress(NoClosedFormError):
                return self._of(products.reversed_rules(work, model, model.rules))
            law = work.use(self.stationary_distribution)
            return self._of(reversed_levels(work, levels_of(model), law))
        reason = "Each move is turned round, with its stationary flow kept."
        return self._with_table(reversed_table(work, model.table))._announced(work, reason)


def _refuse(kind: str, found: Verdict) -> NoReturn:
    if found.condition is None:
        raise NoClosedFormError(f"No solution of the {kind} balance equations was found.")
    reasons = " ".join(map(str, found.reasons))
    raise NoSolutionError(
        f"The {kind} balance equations have no solution in general. {reasons}", found
    )
