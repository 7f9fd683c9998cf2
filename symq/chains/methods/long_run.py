"""The methods of a chain that are about its balance and its stationary law."""

from typing import Any, Self

from sympy import S

from symq.chains.balance import KINDS, balance_equations
from symq.chains.candidates import check_stationary
from symq.chains.line import line_of
from symq.chains.methods.base import ChainBase
from symq.chains.reversibility import (
    lattice_reversibility,
    line_reversibility,
    reversed_table,
    table_reversibility,
)
from symq.chains.solvers import birth_death, finite
from symq.derivation.equations import Equations
from symq.derivation.step import step
from symq.derivation.verdict import Verdict
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.errors import ModelError, NoClosedFormError, NoSolutionError, NotUniqueError

_INTRODUCTIONS = {
    "global": "In each state the flow out equals the flow in:",
    "detailed": "The flows between two states balance:",
    "cut": "The flows across each cut balance:",
}


class LongRun(ChainBase):
    @derivable
    def balance_equations(self, work: Work, kind: str = "global") -> Equations:
        """The "global", "detailed" or "cut" balance equations; for rules, in general indices.

        The cuts of a chain from rules lie between the values of each variable. Those of a list
        of states separate the first few from the rest.
        """
        if kind not in KINDS:
            raise ModelError(f'The kind of balance is "global", "detailed" or "cut", not {kind!r}.')
        records, unknowns = balance_equations(self._model, kind)
        work.add(step(_INTRODUCTIONS[kind], records, verbatim=True, out_of=len(records)))
        solver = self._detailed_solution if kind == "detailed" else self.stationary_distribution
        return Equations(records, unknowns, solver)

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The one stationary law. Transient states get 0, and `.condition` says when it exists.

        >>> from symq import CTMC
        >>> CTMC({("up", "down"): "lam", ("down", "up"): "mu"}).stationary_distribution()["up"]
        mu/(lambda + mu)
        """
        model = self._model
        # A line gives a formula in n, which is worth more than a list, and costs less.
        if (line := line_of(model)) is not None:
            try:
                return birth_death.stationary_law(work, line, model.setting)
            except (NoClosedFormError, NotUniqueError):
                if not model.is_listable:
                    raise
        if not model.is_listable:
            raise NoClosedFormError(
                "Of the chains whose states cannot be listed, only birth-death chains are solved. "
                "This one has balance_equations() and check_stationary(candidate), and a "
                "stationary law once its ranges are finite numbers."
            )
        return finite.stationary_law(work, model.table)

    @derivable
    def _detailed_solution(self, work: Work) -> Distribution:
        model = self._model
        if line_of(model) is not None or not model.is_listable:
            return work.use(self.stationary_distribution)
        members = (
            None if finite.has_switches(model.table) else finite.only_closed_class(model.table)
        )
        if not (found := table_reversibility(Work(), model.table, members)).holds:
            raise NoSolutionError(
                f"The detailed balance equations have no solution in general. {found!r} "
                "The global ones give the stationary law.".replace("\n", " "),
                found,
            )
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
        return lattice_reversibility(work, model, model.rules)

    @derivable
    def reversed(self, work: Work) -> Self:
        """The stationary chain in reversed time."""
        model = self._model
        if not model.is_listable:
            found = work.use(self.reversibility)
            if found.condition is S.true:
                return self
            raise NoClosedFormError(
                f"Only a reversible chain can be reversed without a list of its states. {found!r}"
            )
        return self._with_table(reversed_table(work, model.table))
