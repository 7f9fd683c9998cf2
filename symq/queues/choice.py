"""Which method of analysis applies to a queue."""

from typing import Any

from sympy import Expr, S

from symq.queues.classes import WithClasses
from symq.queues.finite_room import FiniteRoom
from symq.queues.general_gaps import GeneralGaps
from symq.queues.general_service import GeneralService
from symq.queues.markovian import Insensitive, Markovian
from symq.queues.single_server import OtherOrder, SingleMarkovian
from symq.queues.spec import Spec
from symq.queues.station import Station, Unsolved


def station_of(queue: Any, spec: Spec) -> Station:
    return _method(spec)(queue, spec)


def _method(spec: Spec) -> type[Station]:
    poisson, exponential = (
        all(isinstance(x, Expr) for x in times.values()) for times in (spec.arrivals, spec.services)
    )
    plain = spec.batch is None and spec.vacation is None
    unlimited = spec.room is S.Infinity
    sharing = spec.discipline in ("PS", "LCFS-PR")
    if poisson and unlimited and spec.servers == 1:
        if spec.has_classes:
            return WithClasses if plain else Unsolved
        if not plain:
            return Unsolved if sharing else GeneralService
        if spec.discipline in ("PS", "LCFS-PR", "LCFS"):
            return OtherOrder
        return SingleMarkovian if exponential else GeneralService
    if spec.has_classes or not plain:
        return Unsolved
    if not poisson:
        return (
            GeneralGaps
            if exponential and unlimited and spec.servers is not S.Infinity
            else Unsolved
        )
    if exponential:
        return Markovian
    if (
        sharing
        or spec.servers is S.Infinity
        or spec.setting.facts.is_nonnegative(spec.servers - spec.room)
    ):
        return Insensitive
    return FiniteRoom if spec.servers == 1 and spec.population is S.Infinity else Unsolved
