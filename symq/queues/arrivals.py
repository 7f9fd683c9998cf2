"""An arrival process, in the terms in which a queue is analyzed."""

from collections.abc import Mapping
from typing import Any

from symq.distributions.base import Distribution
from symq.distributions.named_counts import Discrete
from symq.distributions.setting import Setting
from symq.errors import ModelError
from symq.processes.base import Process, Superposition, reading
from symq.processes.compound import CompoundPoisson
from symq.processes.markovian import BMAP, as_map
from symq.processes.poisson import PoissonProcess
from symq.processes.renewal import RenewalProcess
from symq.queues.kendall import PROCESSES


def taken_apart(given: dict[str, Any], fields: dict[str, str]) -> tuple[BMAP | None, Setting]:
    """Put a rate or a law of gaps in place of a process among the keywords.

    One that needs its phases is returned, with the symbols of all that were met.
    """
    arrival = given.get("arrival")
    if isinstance(arrival, Mapping):
        setting = reading(
            "Queue", *(x for x in arrival.values() if isinstance(x, Process))
        ).setting()
        given["arrival"] = {
            job: _plain(x) if isinstance(x, Process) else x for job, x in arrival.items()
        }
        return None, setting
    if not isinstance(arrival, Process):
        return None, Setting()
    if isinstance(arrival, Superposition):
        arrival = as_map(arrival) or arrival
    if fields.get("arrival") in (*PROCESSES, "G", "GI", "PH"):
        del fields["arrival"]
    if isinstance(arrival, BMAP | CompoundPoisson) and "batch" in given:
        raise ModelError(
            "This arrival process says itself how many arrive together, so it takes no batch."
        )
    if isinstance(arrival, CompoundPoisson):
        given |= {"arrival": _plain(arrival._points), "batch": arrival._jump}
    elif not isinstance(arrival, BMAP):
        given["arrival"] = _plain(arrival)
    elif arrival._order == 1 and not arrival._discrete:
        rate, *each = (x.scalar for x in arrival._blocks)
        given["arrival"] = -rate
        if len(each) > 1:
            given["batch"] = Discrete({k: x / -rate for k, x in enumerate(each, 1) if x != 0})
    else:
        if letter := fields.pop("arrival", None):
            raise ModelError(
                f"Kendall's notation says {letter} for the arrival, but the keyword gives a "
                f"Markovian process."
            )
        if (rate := arrival.rate()) == 0:
            raise ModelError("In the long run this process has no arrivals.")
        given["arrival"] = rate
        if arrival._discrete and not isinstance(given.get("service"), Distribution):
            fields.setdefault("service", "GEO")
        return arrival, arrival._setting
    return None, arrival._setting


def _plain(process: Process) -> Any:
    if isinstance(process, PoissonProcess):
        return process._constant_rate("A queue")
    if isinstance(process, RenewalProcess):
        return process._gap
    raise ModelError(
        "A queue takes Poisson and renewal processes as arrivals, and without classes Markovian "
        "ones too."
    )
