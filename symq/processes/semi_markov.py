"""Semi-Markov processes: a Markov chain of jumps, with stays of any law."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, Self

from sympy import Add, And, Expr, S

from symq.algebra.tidy import neat, tidy
from symq.chains.chain import CTMC, DTMC
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, repeated
from symq.distributions.base import Distribution
from symq.distributions.parameters import Parameters
from symq.distributions.setting import Setting
from symq.distributions.states import States
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined, quoted, text
from symq.notation.names import canonical
from symq.notation.quantities import entry
from symq.processes.base import (
    concluded,
    dummy_named,
    function_named,
    read_formula,
    read_time,
    reading,
)
from symq.processes.inversion import inverted
from symq.processes.semi_limits import SemiMarkovLimits
from symq.processes.semi_passage import PassageTime, geometric_sum
from symq.processes.stays import Exit, Stay, entries_of, exit_from, race


class SemiMarkovProcess(SemiMarkovLimits):
    """`jumps` is a stochastic matrix or ``{(source, target): probability}``.

    `holding` has the law of a stay for each state, or for each pair ``(source, target)``. A state
    without jumps is never left.

    >>> from symq import Erlang
    >>> SemiMarkovProcess.alternating(Erlang(2, "lam"), "mu").limiting_distribution()["on"]
    2*mu/(lambda + 2*mu)
    """

    def __init__(
        self, jumps: Any, holding: Any, states: Any = None, *, assuming: Any = None
    ) -> None:
        given = reading("SemiMarkovProcess", jumps, holding, assuming=assuming)
        labels, chances = entries_of(jumps, states)
        chances = {
            pair: x if isinstance(x, float) else given.words.expression(x, "A jump probability")
            for pair, x in chances.items()
        }
        chain = _jump_chain(labels, chances, given)
        laws = _holding_laws(holding, labels, given)
        stays = {}
        for i in labels:
            row = {j: x for j in labels if (i, j) in chances and (x := chain.rate(i, j)) != 0}
            if missing := [j for j in row if i not in laws and (i, j) not in laws]:
                if list(row) != [i]:
                    raise ModelError(
                        f"There is no law for the stay in {quoted(i)} before {quoted(missing[0])}."
                    )
                row = {}
            stays[i] = Stay({j: Exit(x, laws.get((i, j)) or laws[i]) for j, x in row.items()})
        exact = {(i, j): x.chance for i, stay in stays.items() for j, x in stay.exits.items()}
        self._finish(given, stays, assuming, SemiMarkovProcess, exact, laws, labels)

    def _finish(
        self,
        given: Parameters,
        stays: dict[Hashable, Stay],
        assuming: Any,
        build: Any,
        *arguments: Any,
    ) -> Self:
        chances = {(i, j): x.chance for i, stay in stays.items() for j, x in stay.exits.items()}
        self._jumps, self._stays = _jump_chain(list(stays), chances, given), stays
        self._start(given, build, *arguments, assuming=given.words.condition(assuming, "assuming"))
        for members in self._jumps.recurrent_classes():
            with suppress(NoClosedFormError):
                if all(stays[i].mean() == 0 for i in members):
                    raise ModelError(
                        f"The stays in {joined(i for i in stays if i in members)} are 0 for "
                        f"certain, so time would stop."
                    )
        return self

    @classmethod
    def from_clocks(cls, clocks: Any, states: Any = None, *, assuming: Any = None) -> Self:
        """``{(source, target): law}``. The clocks of a state start on entry, and the first wins."""
        given = reading("SemiMarkovProcess", clocks, assuming=assuming)
        labels, entries = entries_of(clocks, states)
        laws = {pair: read_time(given, x, "A clock") for pair, x in entries.items()}
        stays = {
            i: race({j: x for (source, j), x in laws.items() if source == i}, given.setting())
            for i in labels
        }
        return object.__new__(cls)._finish(given, stays, assuming, cls.from_clocks, laws, labels)

    @classmethod
    def from_chain(cls, chain: CTMC) -> Self:
        """A finite chain in continuous time, taken as a semi-Markov process."""
        if not isinstance(chain, CTMC):
            raise ModelError("from_chain takes a CTMC.")
        table = chain._model.table
        rates = {
            (chain.states[i], chain.states[j]): x
            for i, row in enumerate(table.rows)
            for j, x in row.items()
        }
        return cls.from_clocks(rates, chain.states, assuming=And(*table.facts.conditions))

    @classmethod
    def from_kernel(
        cls, kernel: Any, t: Any = "t", states: Any = None, *, assuming: Any = None
    ) -> Self:
        """A matrix or a dict of the chances of jumping to each state by the time `t`."""
        given = reading("SemiMarkovProcess", kernel, assuming=assuming)
        labels, entries = entries_of(kernel, states)
        read = {
            pair: given.words.expression(x, "An entry of the kernel") for pair, x in entries.items()
        }
        clock = given.words.adopted(t, "The time")
        functions = {pair: read_formula(Setting(), x, clock)[0] for pair, x in read.items()}
        del given.words.meanings[canonical(clock.name)]
        exits = {
            (i, j): exit_from(x, given, f"The kernel from {quoted(i)} to {quoted(j)}")
            for (i, j), x in functions.items()
        }
        stays = {
            i: Stay({j: x for (source, j), x in exits.items() if source == i and x}) for i in labels
        }
        for i, stay in stays.items():
            mass = tidy(Add(*(x.chance for x in stay.exits.values())), given.facts)
            if stay.exits and (side := given.facts.sign(mass - 1)):
                hint = (
                    "more than 1."
                    if side > 0
                    else "not 1. Send the rest to a state that is never left."
                )
                raise ModelError(
                    f"The kernel of state {quoted(i)} has the mass {text(mass)}, {hint}"
                )
        return object.__new__(cls)._finish(
            given, stays, assuming, cls.from_kernel, read, clock, labels
        )

    @classmethod
    def alternating(cls, on: Any, off: Any) -> Self:
        """The process on the states "on" and "off", with these times in them."""
        return cls({("on", "off"): 1, ("off", "on"): 1}, {"on": on, "off": off})

    def __reduce__(self) -> Any:
        return repeated, tuple(self._origin)

    def _law_of(self, start: Any) -> dict[Hashable, Expr]:
        law = self._jumps.distribution_at(0, start=start)
        return {i: x for i in self.states if (x := law[i]) != 0}

    @derivable
    def embedded_chain(self, work: Work) -> DTMC:
        """The states that are visited, without the time spent in them."""
        return self._jumps._announced(
            work, "Each jump has the total mass of its entry of the kernel."
        )

    @derivable
    def holding_time(self, work: Work, state: Any, target: Any = None) -> Distribution:
        """The time of a stay in `state`; with a `target`, given that it goes there next."""
        stay = self._stays[self._state(state)]
        if not stay.exits or (target is not None and self._state(target) not in stay.exits):
            raise ModelError(f"There is no such jump from {quoted(state)}.")
        law = stay.law if target is None else stay.exits[self._state(target)].time
        return law._recast(law._subject, self._setting)

    @derivable
    def mean_stay(self, work: Work, state: Any) -> Expr:
        """The mean time of a stay in `state`."""
        value = self._stays[self._state(state)].mean()
        return concluded(
            work,
            "Averaging over the ways out gives",
            entry(self._mean_name, state),
            neat(value, self._setting.facts),
        )

    @derivable
    def kernel(self, work: Work, i: Any, j: Any, t: Any) -> Expr:
        """The probability that a stay in `i` ends by the time `t`, with a jump to `j`."""
        way, facts = (
            self._stays[self._state(i)].exits.get(self._state(j)),
            self._with(work, t := self._time(t)).facts,
        )
        value = S.Zero if way is None else neat(way.chance * way.time.cdf(t), facts)
        words = "The probability of the jump, times that of so short a stay before it, is"
        return concluded(work, words, function_named(self._setting, "F", "Q")(i, j, t), value)

    # Passage, and the law at a time.

    @derivable
    def hitting_probability(
        self, work: Work, target: Any, *, start: Any, avoid: Any = None
    ) -> Expr:
        """The chance of reaching the target, which the embedded chain decides."""
        return work.use(self._jumps.hitting_probability, target, start=start, avoid=avoid)

    @derivable
    def hitting_time(self, work: Work, target: Any, *, start: Any) -> Distribution:
        """The time from an entry into `start` until the process is in `target`."""
        targets, first = list(self._states.at(self._states.members(target))), self._law_of(start)
        work.arguments, work.keywords = (targets,), {"start": first}
        work.assume(self._setting.facts)
        return PassageTime(self._stays, self._jumps, targets, first, again=False)._recast(
            self._setting.unused("T", "Y"), self._setting
        )

    @derivable
    def return_time(self, work: Work, state: Any) -> Distribution:
        """The time from one entry into `state` to the next."""
        state = self._state(state)
        work.assume(self._setting.facts)
        return PassageTime(self._stays, self._jumps, [state], {state: S.One}, again=True)._recast(
            self._setting.unused("T", "Y"), self._setting
        )

    @derivable
    def resolvent(self, work: Work, i: Any, j: Any, s: Any) -> Expr:
        """The Laplace transform of `transition_probability`."""
        i, j, s = self._state(i), self._state(j), self._setting.argument(s, "The argument")
        facts, kernel = (
            self._with(work, s).facts,
            {x: stay.kernel(s) for x, stay in self._stays.items()},
        )
        names = {
            function_named(self._setting, "F*", "Q*")(a, b, s): neat(x, facts)
            for a, row in kernel.items()
            for b, x in row.items()
        }
        work.known.update(names)
        work.add(
            lambda: step(
                "The transform of the kernel has the entries",
                (x for pair in names.items() for x in equal(*pair)),
                out_of=len(names),
            )
        )
        lasting = (1 - Add(*kernel[j].values())) / s
        words = Sentence(
            "The powers of that matrix add up to the transform of the entries into {}. Times {} "
            "for a stay that still lasts, this gives",
            j,
            tidy(lasting, facts),
        )
        value = geometric_sum({i: S.One}, kernel, {j: lasting}, facts)
        return concluded(
            work,
            words,
            function_named(self._setting, "P*", "p*")(i, j, s),
            value,
            theorem="the Markov renewal equation",
        )

    @derivable
    def transition_probability(self, work: Work, i: Any, j: Any, t: Any) -> Expr:
        """The probability of being in `j` at the time `t` after an entry into `i`."""
        setting = self._with(work, t := self._time(t))
        s = dummy_named(setting, "s", "theta", "w")
        transform = work.use(self.resolvent, i, j, s)
        try:
            return inverted(
                work, function_named(setting, "P", "p")(i, j, t), transform, s, t, setting.facts
            )
        except NoClosedFormError as error:
            raise NoClosedFormError(
                f"{error} There is resolvent(i, j, s), and values once the time and the "
                f"parameters are numbers."
            ) from None

    def _lines(self) -> Sequence[Sentence]:
        ways = [(i, j, x) for i, stay in self._stays.items() for j, x in stay.exits.items()]
        lines = [
            Sentence(
                "{} → {} with the probability {}, after a mean time of {}",
                i,
                j,
                x.chance,
                x.time.mean(),
            )
            for i, j, x in ways[:12]
        ]
        more = [Sentence(f"and {len(ways) - 12:,} more")] * (len(ways) > 12)
        return [Sentence("A semi-Markov process with the jumps"), *lines, *more]


def _jump_chain(
    labels: list[Hashable], chances: Mapping[tuple[Any, Any], Any], given: Parameters
) -> DTMC:
    left = {i for i, _ in chances}
    chain = DTMC(
        {**chances, **{(i, i): 1 for i in labels if i not in left}},
        labels,
        assuming=And(*given.facts.conditions),
    )
    given.facts = given.facts.joined(chain._model.facts)
    return chain


def _holding_laws(
    holding: Any, labels: list[Hashable], given: Parameters
) -> dict[Any, Distribution]:
    """By state, or by pair of states."""
    holding = holding.tolist() if getattr(holding, "ndim", 0) else holding
    if isinstance(holding, list | tuple):
        rows = given.listed(holding, "holding laws", len(labels))
        holding = (
            entries_of(rows, labels)[1]
            if all(isinstance(x, list | tuple) for x in rows)
            else dict(zip(labels, rows, strict=True))
        )
    elif not isinstance(holding, Mapping):
        holding = dict.fromkeys(labels, read_time(given, holding, "A stay"))
    states = States(tuple(labels), Setting())
    for key in holding:
        paired = states.find(key) is None and isinstance(key, tuple) and len(key) == 2
        for state in key if paired else [key]:
            states.place(state)
    return {key: read_time(given, x, "A stay") for key, x in holding.items() if x is not None}
