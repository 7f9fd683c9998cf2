"""Derive results for Markov chains and queues, with the working and its LaTeX."""

from symq.chains.chain import CTMC, DTMC
from symq.chains.events import Transitions
from symq.chains.rules import Rule
from symq.chains.semigroups import check_semigroup
from symq.derivation.derivation import Derivation, derive
from symq.derivation.equations import Equations
from symq.derivation.verdict import Verdict
from symq.distributions.base import Distribution
from symq.distributions.general import General
from symq.distributions.named_counts import Binomial, Discrete, Geometric, NegativeBinomial, Poisson
from symq.distributions.named_times import Deterministic, Erlang, Exponential, Gamma, Uniform
from symq.distributions.phases import Coxian, DiscretePhaseType, Hypoexponential, PhaseType
from symq.distributions.races import first_to_ring, maximum, minimum, order_statistic
from symq.distributions.sources import from_lst, from_pdf, from_pgf, from_stats
from symq.distributions.sums import (
    Hyperexponential,
    arrivals_during,
    mixture,
    random_sum,
    residual_life,
)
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
from symq.networks.loss import LossNetwork
from symq.networks.network import Network
from symq.networks.station import Station
from symq.networks.words import MulticlassStation
from symq.notation.display import init_printing, latex
from symq.notation.reader import parse
from symq.notation.values import evaluate, subs
from symq.queues.erlang import erlang_b, erlang_c, erlang_identities, halfin_whitt
from symq.queues.queue import Queue

__version__ = "0.1.0"
__all__ = [
    "CTMC",
    "DTMC",
    "Binomial",
    "Coxian",
    "Derivation",
    "Deterministic",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "Equations",
    "Erlang",
    "Exponential",
    "Gamma",
    "General",
    "Geometric",
    "Hyperexponential",
    "Hypoexponential",
    "LossNetwork",
    "ModelError",
    "MulticlassStation",
    "NegativeBinomial",
    "Network",
    "NoClosedFormError",
    "NoSolutionError",
    "NotUniqueError",
    "ParseError",
    "PhaseType",
    "Poisson",
    "Queue",
    "Rule",
    "Station",
    "SymqError",
    "TooLargeError",
    "Transitions",
    "Uniform",
    "UnstableError",
    "Verdict",
    "arrivals_during",
    "check_semigroup",
    "derive",
    "erlang_b",
    "erlang_c",
    "erlang_identities",
    "evaluate",
    "first_to_ring",
    "from_lst",
    "from_pdf",
    "from_pgf",
    "from_stats",
    "halfin_whitt",
    "init_printing",
    "latex",
    "maximum",
    "minimum",
    "mixture",
    "order_statistic",
    "parse",
    "random_sum",
    "residual_life",
    "subs",
]
