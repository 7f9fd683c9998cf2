# The public names. Each is imported when it is first used.

from .chains.chain import CTMC, DTMC
from .chains.events import Transitions
from .chains.files import read_chain
from .chains.qbd import QBD
from .chains.rules import Rule
from .chains.semigroups import check_semigroup
from .derivation.derivation import Derivation, derive
from .derivation.equations import Equations
from .derivation.verdict import Verdict
from .distributions.base import Distribution
from .distributions.general import General
from .distributions.named_counts import Binomial, Discrete, Geometric, NegativeBinomial, Poisson
from .distributions.named_times import Deterministic, Erlang, Exponential, Gamma, Uniform
from .distributions.phases import Coxian, DiscretePhaseType, Hypoexponential, PhaseType
from .distributions.races import first_to_ring, maximum, minimum, order_statistic
from .distributions.sources import from_lst, from_pdf, from_pgf, from_stats
from .distributions.sums import (
    Hyperexponential,
    arrivals_during,
    mixture,
    random_sum,
    residual_life,
)
from .errors import (
    ModelError,
    NoClosedFormError,
    NoSolutionError,
    NotUniqueError,
    ParseError,
    SymqError,
    TooLargeError,
    UnstableError,
)
from .exercises.check import Exercise, check
from .exercises.feedback import Feedback
from .exercises.steps import check_steps
from .networks.loss import LossNetwork
from .networks.network import Network
from .networks.station import Station
from .networks.words import MulticlassStation
from .notation.display import init_printing, latex
from .notation.reader import parse
from .notation.values import evaluate, subs
from .processes.epidemics import Epidemic
from .processes.interrupted import IPP
from .processes.markovian import BMAP, MAP, MMPP
from .processes.poisson import PoissonProcess
from .processes.renewal import RenewalProcess
from .processes.semi_markov import SemiMarkovProcess
from .processes.spatial import SpatialProcess
from .publish.diagrams.diagram import Diagram, draw
from .publish.document import Document
from .publish.notes import notes
from .publish.plots import plot
from .queues.erlang import erlang_b, erlang_c, erlang_identities, halfin_whitt
from .queues.little import littles_law
from .queues.queue import Queue

__version__: str
__all__ = [
    "BMAP",
    "CTMC",
    "DTMC",
    "IPP",
    "MAP",
    "MMPP",
    "QBD",
    "Binomial",
    "Coxian",
    "Derivation",
    "Deterministic",
    "Diagram",
    "Discrete",
    "DiscretePhaseType",
    "Distribution",
    "Document",
    "Epidemic",
    "Equations",
    "Erlang",
    "Exercise",
    "Exponential",
    "Feedback",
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
    "PoissonProcess",
    "Queue",
    "RenewalProcess",
    "Rule",
    "SemiMarkovProcess",
    "SpatialProcess",
    "Station",
    "SymqError",
    "TooLargeError",
    "Transitions",
    "Uniform",
    "UnstableError",
    "Verdict",
    "arrivals_during",
    "check",
    "check_semigroup",
    "check_steps",
    "derive",
    "draw",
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
    "littles_law",
    "maximum",
    "minimum",
    "mixture",
    "notes",
    "order_statistic",
    "parse",
    "plot",
    "random_sum",
    "read_chain",
    "residual_life",
    "subs",
]
