"""The two kinds of chain. Only what truly differs between them is here."""

from typing import Any

from symq.chains.long_run import LongRun
from symq.derivation.work import Work, derivable


class CTMC(LongRun):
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
        return self._matrix()


class DTMC(LongRun):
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
    def transition_matrix(self, work: Work) -> Any:
        """The matrix of one step. One of infinite or symbolic size shows its corner."""
        return self._matrix()
