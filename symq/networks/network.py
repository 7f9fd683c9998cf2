"""A network of stations."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, Self

from sympy import And, Expr, S
from sympy.logic.boolalg import Boolean

from symq.algebra.tidy import neat, product, quotient
from symq.chains.chain import CTMC
from symq.derivation.equations import Equations
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution, put_in
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.networks import tables
from symq.networks.analysis import Analysis
from symq.networks.any_population import AnyPopulation
from symq.networks.as_chain import chain_of
from symq.networks.closed import Closed
from symq.networks.layout import Layout, read_layout, shown
from symq.networks.open import Open
from symq.networks.station import Station
from symq.notation.display import Displayable, Sentence, Tableau, joined
from symq.notation.inputs import Vocabulary
from symq.notation.quantities import label


class Network(Displayable):
    """An open, closed or mixed network with a product form.

    Parameters
    ----------
    stations : ``{name: Station}``.
    routing : ``{(from, to): probability}``, or a matrix. What is missing from a row leaves.
    arrivals : ``{station: rate}`` from outside.
    population : the number of jobs of a closed network.
    visits : ``{station: ratio}``, in place of the routing.
    assuming : a condition on the parameters.

    With classes, a place in `routing`, `arrivals` and `visits` is ``(station, class)``, and
    `population` is ``{class: number}``.

    >>> ring = Network({"a": Station(1), "b": Station(2)}, [[0, 1], [1, 0]], population=2)
    >>> ring.throughput(), ring.system_size("a").mean()
    (6/7, 10/7)
    """

    def __init__(
        self,
        stations: Any,
        routing: Any = None,
        *,
        arrivals: Any = None,
        population: Any = None,
        visits: Any = None,
        assuming: Any = None,
    ) -> None:
        self._layout: Layout = read_layout(
            stations, routing, arrivals, population, visits, assuming
        )

    @property
    def _analysis(self) -> Analysis:
        results, layout = vars(self).setdefault("_results", {}), self._layout
        if "analysis" not in results:
            numeric = all(x.population.is_Integer for x in layout.closed)
            results["analysis"] = (
                Open if not layout.closed else Closed if numeric else AnyPopulation
            )(self, layout)
        return results["analysis"]  # type: ignore[no-any-return]

    def _changed(self, **changes: Any) -> Self:
        given = {**self._layout.given, **changes}
        return type(self)(
            **given | {"stations": {name: Station(**x) for name, x in given["stations"].items()}}
        )

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The network at other parameters, given by symbol or by name."""
        values = Vocabulary(self._layout.setting.parameters).values(mapping, owner="This network")
        return self._changed(**put_in(self._layout.given, values))

    @property
    def routing(self) -> dict[tuple[Hashable, Hashable], Expr]:
        """The routing probabilities that are not 0."""
        return {(shown(a), shown(b)): p for (a, b), p in self._layout.routes().items()}

    @property
    def arrivals(self) -> dict[Hashable, Expr]:
        """The rates of arrivals from outside."""
        return dict(self._layout.given["arrivals"])

    @derivable
    def traffic_equations(self, work: Work) -> Equations:
        """Their solution is a dict of the throughputs, or in a closed network of the visits."""
        analysis = self._analysis
        analysis.traffic(work)
        return Equations(
            analysis.traffic_equations(), map(analysis.unknown, self._layout.flows), self._flows
        )

    @derivable
    def _flows(self, work: Work) -> dict[Hashable, Expr]:
        self._analysis.traffic(work)
        return {shown(place): flow for place, flow in self._layout.flows.items()}

    @derivable
    def exit_rates(self, work: Work) -> dict[Hashable, Expr]:
        """The rates of the streams that leave. Those are independent Poisson processes."""
        layout = self._layout
        self._analysis.traffic(work)
        self._analysis.condition(work)
        work.add(
            step(
                "The streams that leave are the arrivals of the reversed network.",
                theorem="Burke's theorem",
            )
        )
        return {
            shown(x): neat(layout.flows[x] * layout.exit_chance(x), layout.facts)
            for x in layout.places(layout.open)
        }

    @derivable
    def stability_condition(self, work: Work) -> Boolean:
        """When there is a stationary law."""
        self._analysis.traffic(work)
        work.add(step("Each station must be stable with the load of the open classes."))
        try:
            return self._analysis.condition(work)
        except UnstableError:
            return S.false

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The law of the numbers at the stations, in their order. Its variables are n1, n2, ..."""
        return self._analysis.joint(work)

    @derivable
    def normalizing_constant(self, work: Work) -> Expr:
        """The sum of the product form: for the given visits, else for one to the first station."""
        if isinstance(analysis := self._analysis, Closed) and not self._layout.open:
            return analysis.normalized(work)
        if self._layout.closed:
            raise NoClosedFormError(
                "A mixed network has system_size(station), but no one constant."
            )
        return product([1 / work.use(self.stationary_distribution)[(0,) * len(self._layout.nodes)]])

    @derivable
    def throughput(self, work: Work, station: Hashable = None, job_class: Hashable = None) -> Expr:
        """The rate of visits. For a whole closed network, that of a place with one visit."""
        return self._analysis.throughput(work, *self._layout.checked(station, job_class))

    @derivable
    def utilization(self, work: Work, station: Hashable = None, job_class: Hashable = None) -> Expr:
        """The share of time that a server is busy. Delay stations do not count."""
        return self._analysis.utilization(work, *self._layout.checked(station, job_class))

    @derivable
    def system_size(
        self, work: Work, station: Hashable = None, job_class: Hashable = None, *, at: str = "time"
    ) -> Distribution:
        """The number of jobs. With ``at="arrival"``, all that a job of the class finds."""
        if at not in ("time", "arrival"):
            raise ModelError(f'at is "time" or "arrival", not {at!r}.')
        station, job = self._layout.checked(station, job_class)
        return self._analysis.size(
            work, station, None if at == "arrival" and not self._layout.closed else job, at
        )

    @derivable
    def sojourn_time(
        self, work: Work, station: Hashable = None, job_class: Hashable = None
    ) -> Distribution:
        """The time of one visit; without a station, that in the network, or of one round."""
        return self._analysis.sojourn(work, *self._layout.checked(station, job_class))

    @derivable
    def convolution_table(self, work: Work) -> Tableau:
        """Buzen's recursion: the normalizing constants of the first stations, by population."""
        self._analysis.traffic(work)
        work.add(
            step("Each column is the one before it, convolved with the factor of its station.")
        )
        return tables.convolution_table(self._layout)

    @derivable
    def mean_value_analysis(self, work: Work) -> Tableau:
        """The exact times, throughputs and mean numbers, for each population in turn."""
        self._analysis.traffic(work)
        words = "An arrival finds the row before. That gives its time, and Little's law the rest."
        work.add(step(words, theorem="the arrival theorem"))
        return tables.mean_value_table(self._layout)

    @derivable
    def approximate_mva(self, work: Work) -> Equations:
        """The fixed-point equations of Schweitzer's approximation. Their solution is not exact."""
        records = tables.approximate_equations(self._layout)
        work.add(step("As an approximation, an arrival finds its own class lowered in proportion."))
        return _Approximate(records, (x.equation.lhs for x in records), self._approximation)

    @derivable
    def _approximation(self, work: Work) -> dict[Expr, Expr]:
        work.add(step("Iterating the approximate equations gives approximate values."))
        return tables.iterated(tables.approximate_equations(self._layout))

    @derivable
    def reversed(self, work: Work) -> Self:
        """The network in reversed time: the same stations, with every flow turned round."""
        layout, exits = self._layout, work.use(self.exit_rates)
        used = ((a, b, p) for (a, b), p in layout.routes().items() if a in layout.flows)
        back = {
            (shown(b), shown(a)): neat(layout.flows[a] * p / layout.flows[b], layout.facts)
            for a, b, p in used
        }
        work.add(step("A job goes back along each route in proportion to the flow on it."))
        return self._changed(routing=back, arrivals=exits, assuming=And(*layout.facts.conditions))

    def chain(self) -> CTMC:
        """The chain of the numbers at the stations, or with classes at each station in each class.

        A station with several classes serves its jobs in random order there, which gives the
        same law of the numbers.
        """
        return chain_of(self._layout, self._analysis.setting.variables)

    @derivable
    def summary(self, work: Work) -> Tableau:
        """Throughput, utilization, mean number and mean time per visit, for each station."""
        rows = []
        for name in (x for x in self._layout.nodes if self.throughput(x) != 0):
            number, rate = self.system_size(name).mean(), work.use(self.throughput, name)
            rows.append(
                (
                    label(name),
                    rate,
                    self.utilization(name),
                    number,
                    quotient(number, rate, self._layout.facts),
                )
            )
        headings = map(label, ("station", "throughput", "utilization", "mean number", "mean time"))
        condition = self.stability_condition()
        title = (
            Sentence("In the steady state:")
            if condition is S.true
            else Sentence("For {}:", condition)
        )
        return Tableau(title, tuple(headings), tuple(rows))

    def _lines(self) -> Sequence[Sentence]:
        layout = self._layout
        kind = (
            "A mixed"
            if layout.open and layout.closed
            else "A closed"
            if layout.closed
            else "An open"
        )
        lines = [Sentence(kind + " network of the stations {}", joined(layout.nodes))]
        lines += [
            Sentence("{} jobs in {}", x.population, joined(map(shown, x.places), most=6))
            for x in layout.closed
        ]
        lines += [
            Sentence("arrivals at {}, at rate {}", shown(x), rate)
            for x, rate in layout.arrivals.items()
            if rate != 0
        ]
        routes = (layout.routing or {}).items()
        return lines + [
            Sentence("{} → {} with probability {}", shown(a), shown(b), p) for (a, b), p in routes
        ]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


class _Approximate(Equations):
    _remarks = (Sentence("These equations are an approximation."),)
