"""Derive results for Markov chains and queues, with the working and its LaTeX."""

from symq.chains.chain import CTMC, DTMC
from symq.chains.events import Transitions
from symq.chains.rules import Rule
from symq.chains.semigroups import check_semigroup
from symq.derivation.derivation import Derivation, derive
from symq.derivation.equations import Equations
from symq.derivation.verdict import Verdict
from symq.distributions.base import Distribution
from symq.errors import (
    ModelError,
    NoClosedFormError,
    NoSolutionError,
    NotUniqueError,
    ParseError,
    SymqError,
    TooLargeError,
    UnstableError,
)
from symq.notation.display import init_printing, latex
from symq.notation.reader import parse
from symq.notation.values import evaluate, subs
from symq.queues.queue import Queue

__version__ = "0.1.0"
__all__ = [
    "CTMC",
    "DTMC",
    "Derivation",
    "Distribution",
    "Equations",
    "ModelError",
    "NoClosedFormError",
    "NoSolutionError",
    "NotUniqueError",
    "ParseError",
    "Queue",
    "Rule",
    "SymqError",
    "TooLargeError",
    "Transitions",
    "UnstableError",
    "Verdict",
    "check_semigroup",
    "derive",
    "evaluate",
    "init_printing",
    "latex",
    "parse",
    "subs",
]
