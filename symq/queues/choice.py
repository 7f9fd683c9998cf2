"""Which method of analysis applies to a queue."""

from typing import Any, TypeVar

from sympy import Expr, S

from symq.errors import NoClosedFormError
from symq.processes.markovian import MAP
from symq.queues.batches import BatchesToServers
from symq.queues.classes import WithClasses
from symq.queues.finite_phases import FinitePhases
from symq.queues.finite_room import FiniteRoom
from symq.queues.general_gaps import GeneralGaps
from symq.queues.general_service import GeneralService
from symq.queues.markovian import Insensitive, Markovian
from symq.queues.markovian_arrivals import MarkovianArrivals
from symq.queues.matrix_station import MatrixStation, arrival_phases, service_phases
from symq.queues.phase_queue import PhaseQueue
from symq.queues.phase_service import PhaseService
from symq.queues.single_server import OtherOrder, SingleMarkovian
from symq.queues.spec import Spec
from symq.queues.station import Station, Unsolved

Kind = TypeVar("Kind", bound=Station)
_WITHOUT_PREEMPTION = "FCFS", "LCFS", "SIRO"


def station_of(queue: Any, spec: Spec) -> Station:
    return _kept(queue, spec, _method(spec))


def _kept(queue: Any, spec: Spec, kind: type[Kind]) -> Kind:
    """A matrix is solved for once."""
    if not issubclass(kind, MatrixStation | FinitePhases):
        return kind(queue, spec)
    station: Kind = vars(queue).setdefault("_results", {}).setdefault(kind, kind(queue, spec))
    return station


def matrix_station(queue: Any, spec: Spec, *moments: str) -> MatrixStation:
    """The first method that has phases at one of these moments."""
    kinds = _matrix_methods(spec)
    for at in moments:
        if found := [kind for kind in kinds if at in (kind.moment, "any")]:
            return _kept(queue, spec, found[0])
    raise NoClosedFormError(
        f"{spec.name()} has no such matrices. In time they need phase-type services and single "
        f"Markovian arrivals; at arrivals, one server with phase-type services and independent "
        f"gaps; at departures, one server and Markovian arrivals. There must be no limit on the "
        f"room."
    )


def _matrix_methods(spec: Spec) -> list[type[MatrixStation]]:
    """Those that apply, with the one that has the smallest matrices first."""
    if (
        spec.has_classes
        or spec.vacation
        or spec.room is not S.Infinity
        or not spec.servers.is_Integer
        or spec.discipline not in _WITHOUT_PREEMPTION
    ):
        return []
    arrivals, service, one = arrival_phases(spec), service_phases(spec), spec.servers == 1
    applies: dict[Any, Any] = {
        PhaseService: service and one and not (spec.process or spec.batch or spec.slotted),
        PhaseQueue: service and isinstance(arrivals, MAP) and (one or not spec.slotted),
        MarkovianArrivals: arrivals and one and not spec.slotted,
    }
    return [kind for kind, on in applies.items() if on]


def _method(spec: Spec) -> type[Station]:
    if not spec.process and (scalar := _scalar_method(spec)) is not Unsolved:
        return scalar
    kinds = _matrix_methods(spec)
    return kinds[0] if kinds else _by_its_chain(spec)


def _by_its_chain(spec: Spec) -> type[Station]:
    plain = (
        not (spec.has_classes or spec.vacation or spec.slotted) and spec.population is S.Infinity
    )
    if not (plain and spec.servers.is_Integer and spec.discipline in _WITHOUT_PREEMPTION):
        return Unsolved
    if spec.room.is_Integer and isinstance(arrival_phases(spec), MAP) and service_phases(spec):
        return FinitePhases
    rates = all(isinstance(x[None], Expr) for x in (spec.arrivals, spec.services))
    return BatchesToServers if rates and spec.batch and spec.room is S.Infinity else Unsolved


def _scalar_method(spec: Spec) -> type[Station]:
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
