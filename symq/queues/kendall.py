"""Kendall's notation: arrivals/services/servers[/capacity[/population]][/discipline]."""

import re
from typing import Any

from sympy import Expr, Symbol

from symq.distributions.base import Distribution
from symq.distributions.general import General
from symq.distributions.named_counts import Geometric
from symq.distributions.named_times import Deterministic, Erlang, Exponential, Gamma
from symq.distributions.phase_forms import phases_of
from symq.distributions.phases import DiscretePhaseType, PhaseType
from symq.distributions.sums import Hyperexponential
from symq.errors import ModelError
from symq.notation.inputs import Vocabulary

PREEMPTIVE = "preemptive priority"
_SPELLINGS = {
    "FCFS": "FIFO",
    "LCFS": "LIFO",
    "LCFS-PR": "LIFO-PR, preemptive LCFS",
    "PS": "processor sharing",
    "SIRO": "random",
    "priority": "NP, nonpreemptive, nonpreemptive priority, priority NP",
    PREEMPTIVE: "PR, preemptive, preemptive resume, priority PR, priority preemptive",
}
_LAW = re.compile(r"(M|D|GI?|PH|GEO|B?MAP|MMPP|IPP)|([EH])_?(\d+|[A-Z])", re.IGNORECASE)
_SIZE = re.compile(r"\d+|[^\W\d]\w*")
PROCESSES = ("MAP", "BMAP", "MMPP", "IPP")
_INFINITE = {"oo", "inf", "infty", "infinity", "∞"}
_FORM = "Write arrivals/services/servers[/capacity[/population]], as in M/M/c/K."


def _squeezed(word: Any) -> str:
    return re.sub(r"[\W_]", "", str(word)).upper()


def discipline_of(word: Any) -> str | None:
    for name, others in _SPELLINGS.items():
        if _squeezed(word) in map(_squeezed, [name, *others.split(",")]):
            return name
    return None


def disciplines() -> str:
    return ", ".join(_SPELLINGS)


def read_kendall(kendall: Any) -> dict[str, str]:
    """The fields that the string gives, still as text, under the names of `Queue`'s keywords."""
    if not isinstance(kendall, str):
        raise ModelError(f"The first argument of Queue is a string, not {kendall!r}. {_FORM}")
    fields = [field.strip() for field in kendall.split("/")]
    found = {}
    if len(fields) > 3 and (discipline := discipline_of(fields[-1])):
        found["discipline"], fields = discipline, fields[:-1]
    elif (parts := re.fullmatch(r"(\w+|∞)[- ]+(.+)", fields[-1])) and (
        discipline := discipline_of(parts[2])
    ):
        found["discipline"], fields[-1] = discipline, parts[1]  # as in M/G/1-PS
    if not 3 <= len(fields) <= 5:
        raise ModelError(f'"{kendall}" is not in Kendall\'s notation. {_FORM}')
    for name, field in zip(("arrival", "service"), fields, strict=False):
        if not (law := _LAW.fullmatch(field)):
            raise ModelError(
                f'In "{kendall}", "{field}" names no {name} law. The letters are M, D, G, GI, '
                "Ek, Hk, PH, Geo, MAP and BMAP."
            )
        found[name] = law[1].upper() if law[1] else law[2].upper() + law[3].lower()
    for name, field in zip(("servers", "capacity", "population"), fields[2:], strict=False):
        if field.lower() in _INFINITE or (not field and name == "capacity"):
            field = "oo"
        if not _SIZE.fullmatch(field):
            raise ModelError(
                f'In "{kendall}", the {name} must be a whole number, a name or oo, not "{field}".'
            )
        found[name] = field
    return found


def lettered(
    letter: str, rate: Expr, name: str, words: Vocabulary, *, default: bool
) -> Distribution:
    """The law of a Kendall letter with this rate, which is one over its mean."""
    if letter in PROCESSES:
        raise ModelError(
            f"{letter} stands for arrivals that are given as such a process, as in "
            f"arrival=MAP(D0, D1)."
        )
    if letter == "GEO":
        return Geometric(words.expression("p" if name == "A" else "q", name) if default else rate)
    if letter == "D":
        return Deterministic(1 / rate)
    if letter in ("G", "GI"):
        return General(name, [1 / rate])
    if letter[0] == "E":
        stages = words.expression(letter[1:], "The number of stages")
        return Erlang(stages, stages * rate)
    if letter[0] == "H" and letter[1:].isdigit() and default and 1 < int(letter[1:]) < 10:
        branches, share = range(1, int(letter[1:]) + 1), "q" if name == "A" else "p"
        shares = [
            Symbol(share + str(k) * (len(branches) > 2), positive=True) for k in branches[:-1]
        ]
        rates = [Symbol(f"{rate}{k}", positive=True) for k in branches]
        return Hyperexponential([*shares, 1 - sum(shares)], rates)
    law = "PhaseType(alpha, T)" if letter == "PH" else "Hyperexponential(probabilities, rates)"
    raise ModelError(f"A rate is not enough for {letter}. Give its law, as {law}.")


def fits(letter: str, law: Distribution) -> bool:
    """Whether a law is of the kind that a Kendall letter says."""
    if letter in ("G", "GI"):
        return True
    if letter == "GEO" or letter in PROCESSES:
        return letter == "GEO" and isinstance(law, Geometric)
    if letter == "PH" and law._is_count():
        return phases_of(law, discrete=True) is not None
    if letter == "PH":
        s = Symbol("the argument", positive=True)
        return bool(law.lst(s).is_rational_function(s))
    if letter == "M" or letter[0] == "E":
        stages = "1" if letter == "M" else letter[1:]
        return isinstance(law, Gamma) and (not stages.isdigit() or law._shape == int(stages))
    if letter == "D":
        return bool(law.variance() == 0)
    return isinstance(law, Hyperexponential) and letter[1:] in (str(len(law._laws)), "k", "n")


def letter_of(law: Any) -> str:
    if isinstance(law, Expr | Exponential):
        return "M"
    if isinstance(law, Erlang):
        return f"E{law._shape}" if law._shape.is_Integer else "Ek"
    if isinstance(law, PhaseType | DiscretePhaseType):
        return "PH"
    return "D" if isinstance(law, Deterministic) else "Geo" if isinstance(law, Geometric) else "G"
