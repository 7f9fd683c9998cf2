"""The two kinds of chain. Only what truly differs between them is here."""

from typing import Any

from symq.chains import constructions
from symq.chains.events import fixed_table
from symq.chains.infinite.explosion_time import explosion_time
from symq.chains.infinite.new_rules import jump_rules, uniformized_rules
from symq.chains.infinite.passages import general_start
from symq.chains.methods.classes import Classes
from symq.chains.methods.far_out import FarOut
from symq.chains.methods.hitting import Hitting
from symq.chains.methods.in_time import InTime
from symq.chains.methods.long_run import LongRun
from symq.chains.methods.new_chains import NewChains
from symq.chains.model import of_table
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.errors import ModelError


class Chain(LongRun, Classes, Hitting, InTime, FarOut, NewChains):
    @derivable
    def embedded_chain(self, work: Work) -> "DTMC":
        """The jump chain: the states that are visited, without the time spent in them."""
        model = self._model
        if model.rules is not None and not model.is_listable:
            jumps = jump_rules(model, model.rules)
        else:
            jumps = of_table(constructions.jump_table(fixed_table(model)), model.assumed)
        return DTMC._of(jumps)._announced(
            work, "Each move is divided by the total of those that leave its state."
        )


class CTMC(Chain):
    """A Markov chain in continuous time.

    Parameters
    ----------
    rates : a generator matrix, or ``{(source, target): rate}``.
    states : the labels of the states, in order; by default 0, 1, ... or those of the dict.
    assuming : a condition on the parameters.

    >>> machine = CTMC([["-lam", "lam"], ["mu", "-mu"]], states=["up", "down"])
    >>> machine.stationary_distribution().vector()
    Matrix([[mu/(lambda + mu), lambda/(lambda + mu)]])
    """

    _discrete = False

    def __init__(self, rates: Any, states: Any = None, *, assuming: Any = None) -> None:
        self._read(rates, states, assuming)

    @derivable
    def generator_matrix(self, work: Work) -> Any:
        """The generator. One of infinite or symbolic size shows its corner, and takes indices."""
        work.add(step("The rates stand off the diagonal, which makes each row sum to 0."))
        return self._matrix()

    @derivable
    def transition_matrix(self, work: Work, t: Any) -> Any:
        """The matrix P(t)."""
        return work.use(self._matrix_at, t)

    @derivable
    def explosion_time(self, work: Work, *, start: Any) -> Distribution:
        """The time by which a birth-death chain has made infinitely many jumps.

        >>> CTMC.birth_death("(n + 1)^2", 0, "n").explosion_time(start=0).mean()
        pi**2/6
        """
        if self._model.is_listable:
            raise ModelError("A finite chain does not explode.")
        (state, *others), setting = general_start(self._model, start)
        if others:
            raise ModelError("The start is one state.")
        return explosion_time(work, self._model, state[0], setting)

    @derivable
    def uniformized(self, work: Work, rate: Any = None) -> "DTMC":
        """The chain I + Q/rate, whose steps at the times of a Poisson process make this one.

        The default is the highest rate at which a state is left.
        """
        model = self._model
        pace = None if rate is None else model.setting.argument(rate, "The rate")
        work.add(
            step(
                "Each rate is divided by one that no state exceeds in total. What is left stays "
                "put."
            )
        )
        if model.rules is not None and not model.is_listable:
            return DTMC._of(uniformized_rules(model, model.rules, pace))
        return DTMC._of(
            of_table(constructions.uniformized(fixed_table(model), pace), model.assumed)
        )


class DTMC(Chain):
    """A Markov chain in discrete time.

    Parameters
    ----------
    probabilities : a stochastic matrix, or ``{(source, target): probability}``.
    states : the labels of the states, in order; by default 0, 1, ... or those of the dict.
    assuming : a condition on the parameters.

    >>> DTMC([[0.9, 0.1], [0.5, 0.5]], states=["dry", "wet"]).stationary_distribution()["wet"]
    1/6
    """

    _discrete = True

    def __init__(self, probabilities: Any, states: Any = None, *, assuming: Any = None) -> None:
        self._read(probabilities, states, assuming)

    @derivable
    def transition_matrix(self, work: Work, n: Any = 1) -> Any:
        """The matrix of `n` steps. That of one step shows its corner if it cannot be listed."""
        return self._matrix() if self._time(n) == 1 else work.use(self._matrix_at, n)

    @derivable
    def continuized(self, work: Work, rates: Any = 1) -> CTMC:
        """The chain that takes these steps at a rate: one for all states, or one for each."""
        table = fixed_table(self._model)
        paces = table.states.values(rates, "The rate", guess=False)
        setting = table.states.setting.including(*paces)
        timed = constructions.rescaled(table, paces, discrete=False, setting=setting)
        return CTMC._of(of_table(timed, self._model.assumed))._announced(
            work, "Each probability is multiplied by the rate of its state."
        )
