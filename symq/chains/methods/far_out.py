"""The methods of a chain that are about how it behaves far from its start."""

from typing import Any

from sympy import Add, Expr

from symq.algebra.positive_roots import Elimination
from symq.algebra.products import factorize
from symq.algebra.tidy import neat
from symq.chains.infinite import drift, recurrence
from symq.chains.infinite.uniform import steps_of_walk
from symq.chains.line import line_of
from symq.chains.measure import Measure
from symq.chains.methods.base import ChainBase
from symq.chains.rules import RuleSystem, one
from symq.chains.solvers import birth_death, choice
from symq.derivation.step import step
from symq.derivation.verdict import Verdict
from symq.derivation.work import Work, derivable
from symq.errors import ModelError
from symq.notation.display import Sentence, joined


class FarOut(ChainBase):
    @derivable
    def recurrence(self, work: Work) -> Verdict:
        """Whether every state is returned to for certain. The witness is the deciding series or
        drift.

        >>> from symq import CTMC
        >>> CTMC.birth_death("lam", "mu", "n").recurrence().condition
        lambda <= mu
        """
        return recurrence.recurrence(work, self._model, positive=False)

    @derivable
    def positive_recurrence(self, work: Work) -> Verdict:
        """Whether every state is returned to in a finite mean time."""
        return recurrence.recurrence(work, self._model, positive=True)

    @derivable
    def explosion(self, work: Work) -> Verdict:
        """Whether the chain can make infinitely many jumps in a finite time.

        >>> from symq import CTMC
        >>> CTMC.birth_death("(n + 1)^alpha", 0, "n").explosion().condition
        1 < alpha
        """
        return recurrence.explosion(work, self._model)

    def _with_function(self, f: Any) -> tuple[RuleSystem, Expr]:
        if (system := self._model.rules) is None:
            raise ModelError("This takes a chain from rules, and a formula in its variables.")
        return system, self._model.setting.function(f, system.variables, "The function")

    @derivable
    def drift(self, work: Work, f: Any) -> Any:
        """The mean rate at which `f` changes: a formula in the variables, or else a dict by state.

        >>> from symq import CTMC
        >>> CTMC.birth_death("lam", "n*mu", "n").drift("n")
        lambda - mu*n
        """
        if self._model.rules is not None:
            return drift.drift(work, self._model, *self._with_function(f))
        table = self._model.table
        values = table.states.values(f, "The function")
        work.add(step("In each state, the changes are weighted by their rates and added up."))
        gains = (
            Add(*(x * (values[j] - values[i]) for j, x in row.items()))
            for i, row in enumerate(table.rows)
        )
        return {
            state: neat(x, table.facts) for state, x in zip(table.states.labels, gains, strict=True)
        }

    @derivable
    def foster(self, work: Work, f: Any) -> Verdict:
        """Foster's criterion: whether the drift of `f` is below a negative number far out."""
        return drift.foster(work, self._model, *self._with_function(f))

    @derivable
    def martingale(self, work: Work, f: Any, t: Any) -> Expr:
        """Dynkin's martingale: `f` at time `t`, less its drift so far. ``n(t)`` is the variable
        n.
        """
        return drift.martingale(
            work, self._model, *self._with_function(f), self._model.setting.argument(t, "The time")
        )

    @derivable
    def exponential_martingale(self, work: Work, f: Any, t: Any) -> Expr:
        """``exp(f)`` at time `t`, over its mean growth so far."""
        return drift.exponential_martingale(
            work, self._model, *self._with_function(f), self._model.setting.argument(t, "The time")
        )

    @derivable
    def invariant_measures(self, work: Work) -> list[Any]:
        """Weights that satisfy the balance equations, and need not have a finite sum.

        A walk on all the integers has one for each positive root of its characteristic equation.
        """
        model = self._model
        system, setting = model.rules, model.setting
        if system is None or model.is_listable:
            return work.use(self.stationary_distributions)  # type: ignore[attr-defined, no-any-return]
        n, low, high = system.spans[0]
        if (
            len(system.spans) == 1
            and low.is_infinite
            and high.is_infinite
            and (steps := steps_of_walk(model))
        ):
            r = setting.unused("r", "x")
            gap = Add(*(rate * (r**-k - 1) for (k,), rate in steps.items()))
            _, shifts, others = factorize(gap, r)
            roots = sorted(
                (
                    neat(-x, model.facts)
                    for x, power in shifts.items()
                    if power > 0 and model.facts.is_positive(-x)
                ),
                key=lambda x: x != 1,
            )
            if len(roots) < 2 and others and len({k.is_positive for (k,) in steps}) > 1:
                roots += [
                    x.values[r]
                    for other in others
                    for x in Elimination([other], [r], model.facts.given(r > 0)).roots()
                ]
            work.add(
                step(
                    Sentence(
                        "The measure {} is invariant if {} = 0, and so for {}.",
                        r**n,
                        gap,
                        joined(roots, " and "),
                    )
                )
            )
            return [Measure(x**n, setting) for x in roots]
        if (line := line_of(model)) is not None:
            work.add(step("The flows across each cut balance."))
            return [Measure(birth_death.weight_formula(line, model.facts), setting)]
        if len(system.spans) > 1 and (found := work.use(self.product_form)).holds:  # type: ignore[attr-defined]
            return [found.witness]
        return [Measure(choice.stationary_law(work, model)[one(system.variables)], setting)]
