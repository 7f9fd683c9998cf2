"""One station with several classes, whose state is the word of the classes in their positions."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

from sympy import Add, And, Expr, Lambda, Mul, Or, Piecewise, S, Symbol, factorial

from symq.algebra.factorials import gathered
from symq.algebra.facts import between
from symq.algebra.identity import is_zero
from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import tidy
from symq.chains.chain import CTMC
from symq.chains.solvers import birth_death
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution, put_in
from symq.distributions.counts import CountLaw
from symq.distributions.joint import Weighted
from symq.errors import ModelError, NoClosedFormError
from symq.networks.layout import read_layout
from symq.networks.station import JOBS, Station
from symq.notation.display import Displayable, Sentence, joined, quoted
from symq.notation.inputs import Vocabulary

Word = tuple[Hashable, ...]
_POSITION = Symbol("l", integer=True, positive=True)
# Three jobs are enough for every kind of cycle.
_CHECKED = 3


class MulticlassStation(Displayable):
    """Poisson classes with exponential work at one station.

    Parameters
    ----------
    arrival, service : dicts of the rates by class. One service rate serves for all.
    discipline : "FCFS", "LCFS-PR", "PS" or "IS" (infinite servers). For Kelly's symmetric queue,
        a function ``share(n, l)`` that works on symbols: the share of position l among n jobs,
        which is also the probability that an arrival takes that position.
    speed : the total speed with n jobs, as for a `Station`.
    capacity : the most jobs that there can be.
    feedback : ``{(class, class): probability}`` that a served job comes back in another class.

    >>> MulticlassStation({1: 1, 2: 2}, 6).word_probability([1, 2, 1])
    1/216
    """

    def __init__(
        self,
        arrival: Any,
        service: Any,
        discipline: Any = "FCFS",
        *,
        speed: Any = None,
        capacity: Any = S.Infinity,
        feedback: Any = None,
    ) -> None:
        paired = isinstance(feedback or {}, Mapping) and all(
            isinstance(x, tuple) and len(x) == 2 for x in feedback or {}
        )
        if not isinstance(arrival, Mapping) or not paired:
            raise ModelError("arrival is a dict by class, and feedback one by pairs of classes.")
        endless = str(discipline).upper() == "IS"
        symmetric = endless or callable(discipline)
        station = Station(
            service, S.Infinity if endless else 1, "PS" if symmetric else discipline, speed
        )
        routing = {(("it", a), ("it", b)): p for (a, b), p in (feedback or {}).items()}
        arrivals = {("it", job): rate for job, rate in arrival.items()}
        try:
            layout = read_layout({"it": station}, routing, arrivals, None, None, None)
        except ModelError as error:
            message = (
                str(error)
                .replace('Station "it"', "The station")
                .replace('station "it"', "the station")
            )
            raise ModelError(message.replace("FCFS, PS or", "FCFS, PS, IS or")) from None
        self._layout = layout
        self._node, words = layout.nodes["it"], layout.setting.vocabulary()
        self._capacity = words.expression(capacity, "The capacity", infinite=True)
        if self._capacity is not S.Infinity and (
            feedback or self._capacity.is_integer is False or self._capacity.is_negative
        ):
            raise ModelError("The capacity is a whole number, and with feedback it is unlimited.")
        self._share = self._read_share(discipline, words)
        self._setting = replace(
            layout.setting.including(
                self._capacity, self._share.xreplace({JOBS: S(7), _POSITION: S(3)})
            ),
            facts=layout.facts.counting(self._capacity.free_symbols),
        )
        self._discipline = (
            Lambda((JOBS, _POSITION), self._share) if callable(discipline) else discipline
        )

    def _read_share(self, discipline: Any, words: Vocabulary) -> Expr:
        """The share of the speed that a position gets."""
        if not callable(discipline):
            served = {"FCFS": _POSITION <= 1, "LCFS-PR": _POSITION >= JOBS}.get(
                self._node.discipline
            )
            return 1 / JOBS if served is None else Piecewise((1, served), (0, True))
        share = (
            self._layout.setting.function(discipline, (JOBS, _POSITION), "The share of a position")
            if not isinstance(discipline, Lambda)
            else discipline(JOBS, _POSITION)
        )
        words.learn(share.xreplace({_POSITION: JOBS}))
        for n in range(1, 7):
            total = Add(*(instantiated(share, {JOBS: S(n), _POSITION: S(k + 1)}) for k in range(n)))
            if not is_zero(total - 1, self._layout.facts):
                raise ModelError(f"The shares of {n} positions sum to {total}, not 1.")
        return share

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The station at other parameters, given by symbol or by name."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This station")
        given = put_in(self._layout.given, values)
        station = given["stations"]["it"]
        return type(self)(
            {job: rate for (_, job), rate in given["arrivals"].items()},
            station["service"],
            put_in(self._discipline, values),
            speed=station["speed"],
            capacity=put_in(self._capacity, values),
            feedback={(a, b): p for ((_, a), (_, b)), p in (given["routing"] or {}).items()},
        )

    @property
    def _loads(self) -> dict[Hashable, Expr]:
        layout = self._layout
        named = [*layout.arrivals, *(place for pair in layout.routes() for place in pair)]
        return {job: layout.load(layout.open, "it", job) for _, job in named}

    def _total(self, work: Work) -> CountLaw:
        load = Add(*self._loads.values())
        loads = joined(Sentence("{} for {}", x, job) for job, x in self._loads.items())
        words = (
            "A word has the weight of the product of its loads, {}, over the speeds with 1, 2, "
            "... jobs. So the total is a birth-death chain with the load {}."
        )
        work.add(
            step(Sentence(words, loads, load), theorem="Kelly's theorem on quasi-reversible queues")
        )
        n = index_symbol(self._setting.unused("n", "m").name, S.Zero)
        line, setting = (
            self._node.line(load, n, self._capacity),
            replace(self._setting, variables=(n,)),
        )
        return birth_death.stationary_law(work, line, setting, subject=setting.unused("N"))

    @derivable
    def system_size(self, work: Work) -> Distribution:
        """The number of jobs of all classes."""
        return self._total(work)

    @derivable
    def word_probability(self, work: Work, word: Sequence[Hashable]) -> Expr:
        """The probability of these classes in these positions."""
        loads = self._loads
        if not isinstance(word, Sequence):
            raise ModelError(f"A word is a list of classes, not {word!r}.")
        for job in (job for job in word if job not in loads):
            raise ModelError(f"There is no class {quoted(job)}. The classes are {joined(loads)}.")
        size = work.use(self.system_size)
        chance = work.use(size.pmf, len(word)) * Mul(
            *(loads[job] / Add(*loads.values()) for job in word)
        )
        result = tidy(chance, size._setting.facts)
        work.add(
            step(
                Sentence(
                    "Each position holds a class in proportion to its load, which gives {}.", result
                )
            )
        )
        return result

    @derivable
    def class_counts(self, work: Work) -> Distribution:
        """The joint law of the number in each class. Its variables are n1, n2, ..."""
        size, loads = work.use(self.system_size), self._loads
        counts = tuple(index_symbol(f"n{k}", S.Zero) for k in range(1, len(loads) + 1))
        total = Add(*counts)
        weight = instantiated(
            self._node.factor(S.One, JOBS, self._setting.facts), {JOBS: total}
        ) * factorial(total)
        pairs = list(zip(loads.values(), counts, strict=True))
        weight *= Mul(*((load or 1) ** x / factorial(x) for load, x in pairs))
        region = And(
            *(between(S.Zero, x, S.Zero if load == 0 else S.Infinity) for load, x in pairs),
            total <= self._capacity,
        )
        law = Weighted(
            replace(self._setting, variables=counts),
            size.condition,
            gathered(weight),
            region,
            1 / size[0],
        )
        inner = Work()
        law._concluded(inner, "Adding up the words with the same counts gives")
        work.include(inner)
        return law

    def chain(self, capacity: int | None = None) -> CTMC:
        """The chain of the words, with room for this many jobs."""
        room = self._capacity if capacity is None else S(capacity)
        if not room.is_Integer:
            raise ModelError("The words can be listed only up to a capacity. Give one: chain(3).")
        layout, node = self._layout, self._node
        if any(isinstance(x, Distribution) for x in node.services.values()):
            raise NoClosedFormError(
                "The services are not exponential, so the words are no Markov chain."
            )

        def share(n: int, position: int) -> Expr:
            return instantiated(self._share, {JOBS: S(n), _POSITION: S(position + 1)})

        def joining(word: Word, job: Hashable, rate: Expr) -> Iterator[tuple[Word, Expr]]:
            for k in range(len(word) + 1):
                chance = (
                    S(int(k == len(word))) if node.discipline == "FCFS" else share(len(word) + 1, k)
                )
                yield (*word[:k], job, *word[k:]), rate * chance

        def moves(word: Word) -> Iterator[tuple[Word, Expr]]:
            for (_, job), rate in layout.arrivals.items() if len(word) < room else ():
                yield from joining(word, job, rate)
            for k, job in enumerate(word):
                rest, rate = (
                    word[:k] + word[k + 1 :],
                    node.rate(job) * node.speed_at(len(word)) * share(len(word), k),
                )
                yield rest, rate * layout.exit_chance(("it", job))
                for (a, b), p in layout.routes().items():
                    yield from joining(rest, b[1], rate * p) if a[1] == job else ()

        return CTMC.explore((), moves, assuming=And(*layout.facts.conditions))

    @derivable
    def reversibility(self, work: Work) -> Verdict:
        """Whether the chain of the words is reversible.

        A failing cycle needs at most three jobs.
        """
        room = (
            int(self._capacity)
            if self._capacity.is_Integer and self._capacity < _CHECKED
            else _CHECKED
        )
        found = work.use(self.chain(room).reversibility)
        if found.holds:
            work.add(
                step("Longer words balance in the same way, each arrival against its departure.")
            )
        elif self._capacity.free_symbols and found.condition is not None:
            condition = Or(found.condition, self._capacity <= 1)
            reason = Sentence("It is reversible exactly when {}.", condition)
            work.add(step(Sentence("With room for one job there is no cycle. ") + reason))
            return verdict(condition, found.witness, reason)
        return found

    @derivable
    def quasi_reversibility(self, work: Work) -> Verdict:
        """Whether each class leaves as a Poisson process.

        A lost arrival counts as leaving at once.
        """
        reason = Sentence(
            "It is quasi-reversible: in reversed time it is a station of the same kind, in which "
            "the positions of entering and of being served change places."
        )
        size = work.use(self.system_size)
        work.add(step(reason, theorem="Kelly's lemma"))
        return verdict(S.true, size, reason)

    def _lines(self) -> Sequence[Sentence]:
        loads = joined(Sentence("{} for {}", x, job) for job, x in self._loads.items())
        kind = (
            Sentence("with the shares {}", self._share)
            if callable(self._discipline)
            else Sentence("under {}", self._discipline)
        )
        return [Sentence("A station {}, with the loads {}", kind, loads)]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)
