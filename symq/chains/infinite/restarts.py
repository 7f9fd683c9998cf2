"""Passage by regeneration: a chain that starts again at each stop has a stationary law.

The mean of anything over one passage is its long-run rate over that of the restarts.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

from sympy import Add, Expr, Not, Piecewise, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import quotient
from symq.chains.events import Transitions
from symq.chains.model import Model
from symq.chains.rules import Move, State
from symq.chains.solvers import choice
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.setting import Setting, indicator
from symq.errors import NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import Sentence
from symq.notation.quantities import Mean


@dataclass(frozen=True)
class Restarts:
    """`success` and `ending` are the rates, by state, of restarts at a target and of all
    restarts.
    """

    model: Model
    setting: Setting
    goal: Sentence
    running: Boolean
    success: Expr
    ending: Expr

    @property
    def discrete(self) -> bool:
        return self.model.discrete

    @cached_property
    def _law(self) -> tuple[Distribution | None, Work]:
        try:
            return choice.stationary_law(work := Work(), self.model), work
        except UnstableError:
            return None, Work()
        except NotUniqueError:
            raise NoClosedFormError("The chain may end in a closed class on its way.") from None
        except NoClosedFormError as error:
            reasons = str(error).replace(choice.NONE_FOUND, "No method fits its rules.")
            raise NoClosedFormError(reasons.partition(choice.FINITE_VERSION)[0].strip()) from None

    def per_passage(
        self, work: Work, rate: Expr, name: Expr, otherwise: Expr | None = None
    ) -> Expr:
        law, steps = self._law
        if law is None:
            if otherwise is None:
                raise NoClosedFormError(
                    "This passage takes an infinite mean time, and nothing else about it is "
                    "derived."
                )
            return otherwise
        if (restarts := law.expectation(self.ending)) == 0:
            raise NoClosedFormError("The chain may never get there.")
        value = (
            S.One
            if rate == self.ending
            else quotient(law.expectation(rate), restarts, self.setting.facts.given(law.condition))
        )
        result = work.known[name] = Piecewise(
            (value, law.condition), *([] if otherwise is None else [(otherwise, True)])
        )
        words = (
            "Let the chain start again whenever it stops on its way to {}. That chain has a "
            "stationary law."
        )
        work.add_once(id(self), step(Sentence(words, self.goal)))
        work.include(steps)
        work.conditions.clear() if otherwise is not None else None
        words = (
            "Restarts come at the rate {}. The mean over one passage is a long-run rate over that:"
        )
        work.add_once(
            name,
            step(
                Sentence(words, restarts), equal(name, result), theorem="the renewal-reward theorem"
            ),
        )
        return result

    def probability(self, work: Work, name: Expr) -> Expr:
        return self.per_passage(work, self.success, name)

    def reward(self, work: Work, formula: Expr, name: Expr) -> Expr:
        return self.per_passage(work, formula * indicator(self.running), name)

    def mean(self, work: Work, subject: Symbol) -> Expr:
        return self.per_passage(work, indicator(self.running), Mean(subject), S.Infinity)


def restarts(
    model: Model,
    start: Mapping[State, Expr],
    goal: Sentence,
    target: Boolean,
    avoid: Boolean,
    moves: Transitions | None,
    setting: Setting,
) -> Restarts:
    system = model.rules
    assert system is not None
    if any(x.free_symbols for state in start for x in state):
        raise NoClosedFormError("For this chain the start must be a state in numbers.")
    running = Not(target | avoid).to_nnf(simplify=False)
    kept = [replace(x, guard=x.guard & running, whole=None) for x in system.moves]
    success, back = (
        indicator(target),
        [Move(state, p, target | avoid) for state, p in start.items()],
    )
    if moves is not None:
        if moves.pairs is not None or any(x.over for x in kept if x.label == moves.label):
            raise NoClosedFormError("For this chain, give the moves by the label of a rule.")
        counted = [replace(x, guard=system.enabled(x)) for x in kept if x.label == moves.label]
        kept = [x for x in kept if x.label != moves.label]
        back += [Move(state, p * x.rate, x.guard) for state, p in start.items() for x in counted]
        success += Add(*(x.rate * indicator(x.guard) for x in counted))
    again = replace(
        system, moves=tuple(x for x in kept + back if x.guard is not S.false), complete=False
    )
    return Restarts(
        replace(model, source=again), setting, goal, running, success, success + indicator(avoid)
    )
