"""The methods of a chain that are about reaching a target."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

from sympy import Basic, Expr, ImmutableMatrix, S
from sympy.core.symbol import Str

from symq.algebra.systems import ring_of, solved, transposed, vector_of
from symq.chains.events import (
    Start,
    Transitions,
    fixed_table,
    is_listed,
    leading_to,
    members,
    reachable_part,
    small_part,
    start_law,
)
from symq.chains.infinite.passages import (
    General,
    event_of,
    general_passage,
    general_return,
    general_reward,
    general_time,
    general_visits,
)
from symq.chains.line import line_of
from symq.chains.methods.base import ChainBase
from symq.chains.passage import Passage
from symq.chains.passage_times import passage_time
from symq.chains.rewards import rate_of_reward, rewards_on
from symq.chains.solvers.choice import FINITE_VERSION
from symq.chains.solvers.finite import class_name
from symq.chains.structure import closed_classes
from symq.chains.table import Table, check_matrix_size
from symq.chains.visits import visit_law
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.setting import is_condition, is_function, plain
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, joined
from symq.notation.quantities import Chance, Mean

T = TypeVar("T")


class Hitting(ChainBase):
    def _either(
        self,
        work: Work,
        listed: Callable[[Passage], T],
        general: Callable[[General, Work], T],
        target: Any,
        start: Any,
        avoid: Any = None,
        *,
        project: bool = True,
    ) -> T:
        """A few states are followed one by one, and others by the structure of the rules."""
        model = self._model
        part = small_part(model, start, target, avoid)
        if (
            part is None
            and avoid is None
            and isinstance(target, int | tuple)
            and not line_of(model)
        ):
            part = leading_to(model, start, target, S.Infinity)
        if part is None:
            try:
                result = general(
                    general_passage(
                        attempt := Work(), model, target, start, avoid, project=project
                    ),
                    attempt,
                )
                work.include(attempt)
                return result
            except NoClosedFormError as error:
                with suppress(NoClosedFormError, ModelError):
                    part = reachable_part(model, start, target, avoid)
                if part is None:
                    raise NoClosedFormError(
                        f"This passage was not derived. {str(error).replace(FINITE_VERSION, '')} "
                        f"{FINITE_VERSION}"
                    ) from None
        return listed(self._passage(work, part, target, avoid))

    def _passage(self, work: Work, part: tuple[Table, Start], target: Any, avoid: Any) -> Passage:
        model, (table, first) = self._model, part
        targets, avoided = (
            frozenset(members(table, model, x))
            for x in (None if isinstance(target, Transitions) else target, avoid)
        )
        for both in targets & avoided:
            raise ModelError(f"State {table.name(both)} is both a target and to be avoided.")
        work.assume(table.facts)
        moves = target._rates(table, model) if isinstance(target, Transitions) else None
        goal = _worded(table, target, targets)
        if avoided:
            goal += Sentence(" before {}", _worded(table, avoid, avoided))
        return Passage(table, first, goal, targets, moves, avoided)

    @derivable
    def hitting_probability(
        self, work: Work, target: Any, *, start: Any, avoid: Any = None
    ) -> Expr:
        """The probability of ever reaching `target`, an event or `Transitions`, before `avoid`.

        >>> from symq import DTMC
        >>> DTMC.birth_death("p", "1 - p", "n").hitting_probability(3, start=1, avoid=0)
        p**2/(p**2 - p + 1)
        """
        name = Chance(Str("hit"))
        return self._either(
            work,
            lambda x: x.probability(work, name),
            lambda x, inner: x.probability(inner, name),
            target,
            start,
            avoid,
        )

    @derivable
    def hitting_time(self, work: Work, target: Any, *, start: Any) -> Distribution:
        """The time until `target` is reached. It is 0 from a start inside the target.

        >>> from symq import CTMC
        >>> CTMC({("new", "worn"): 1, ("worn", "bad"): 2}).hitting_time("bad", start="new").sf("t")
        2*exp(-t) - exp(-2*t)
        """
        first = (
            start
            if isinstance(start, Distribution) and not is_listed(start)
            else start_law(start, self._model)
        )

        def listed(passage: Passage) -> Distribution:
            kept = set(passage.table.states.at(passage.targets)) if is_function(target) else target
            work.arguments, work.keywords = (kept,), {"start": first}
            return passage_time(work, passage)

        def general(passage: General, inner: Work) -> Distribution:
            kept = target if isinstance(target, Transitions) else event_of(self._model, target)
            work.arguments, work.keywords = (kept,), {"start": first}
            return general_time(inner, passage)

        return self._either(work, listed, general, target, start)

    @derivable
    def return_time(self, work: Work, state: Any) -> Distribution:
        """The time from `state` to the next step into it.

        In continuous time it must leave first.
        """
        if (part := small_part(self._model, {plain(state): 1})) is None:
            return general_return(work, self._model, state)
        table, first = part
        (home,) = first
        moves = {(i, home): rate for i, rate in table.columns[home].items()}
        if table.discrete and home in table.loops:
            moves[home, home] = table.loops[home]
        goal = Sentence("the next entry into {}", table.states.labels[home])
        return passage_time(work, Passage(table, first, goal, moves=moves))

    @derivable
    def expected_visits(self, work: Work, state: Any, *, start: Any, until: Any = None) -> Expr:
        """The mean number of visits to a state or an event, the start included.

        In continuous time these are the visits of the jump chain.
        """
        name, what, model = Mean(Str("visits")), "number of visits", self._model

        def listed(passage: Passage) -> Expr:
            table, counted = passage.table, set(members(passage.table, model, state))
            paces = (
                S.One if table.discrete else table.outflow(i) or S.One for i in range(len(table))
            )
            rewards = [pace * int(i in counted) for i, pace in enumerate(paces)]
            if not table.discrete and any(i == j and i in counted for i, j in passage.moves or ()):
                rewards = [passage.leaving(i) * int(i in counted) for i in range(len(table))]
            return passage.reward(work, rewards, name, what)

        def general(passage: General, inner: Work) -> Expr:
            return general_visits(inner, passage, model, event_of(model, state), name, what)

        return self._either(work, listed, general, until, start, project=False)

    @derivable
    def visit_count(self, work: Work, state: Any, *, start: Any) -> Distribution:
        """The law of the number of visits to a transient state, as `expected_visits` counts them.

        >>> from symq import DTMC
        >>> DTMC([["p", "1 - p"], [0, 1]]).visit_count(0, start=0).pmf(3)
        p**2*(1 - p)
        """
        back = work.use(work.use(self.return_time, state).mass)
        reach = work.use(self.hitting_probability, state, start=start)
        # The jump chain stays in a state that has no way out.
        if not self._model.discrete and self.rate(state, state) == 0:
            back = S.One
        return visit_law(work, self._model.setting.including(reach, back), reach, back)

    @derivable
    def expected_reward(
        self, work: Work, reward: Any, *, start: Any, until: Any = None, horizon: Any = None
    ) -> Expr:
        """The mean total of `reward`, earned per step or per unit of time, before `until`.

        With a `horizon`, it is the total up to that time instead.
        `reward` is a formula, a function of the state or a dict. `Transitions` count one each.

        >>> from symq import DTMC
        >>> retry = DTMC({("try", "try"): "1 - p", ("try", "done"): "p", ("done", "done"): 1})
        >>> retry.expected_reward("c", start="try", until="done")
        c/p
        """
        name, what, model = Mean(Str("reward")), "total reward", self._model
        if horizon is not None:
            if until is not None:
                raise ModelError("Give until or horizon, not both.")
            return self._up_to_horizon(work, reward, start, horizon, name)  # type: ignore[attr-defined]

        def general(passage: General, inner: Work) -> Expr:
            return general_reward(inner, passage, rate_of_reward(model, reward), name, what)

        return self._either(
            work,
            lambda x: x.reward(work, rewards_on(x.table, model, reward), name, what),
            general,
            until,
            start,
            project=False,
        )

    @derivable
    def fundamental_matrix(self, work: Work) -> ImmutableMatrix:
        """The mean time in each transient state from each, in the order of the chain's states."""
        table = fixed_table(self._model)
        recurrent = frozenset().union(*closed_classes(table.rows, table.columns))
        transient = [i for i in range(len(table)) if i not in recurrent]
        check_matrix_size(len(transient))
        matrix = transposed(Passage(table, {}, Sentence(""), recurrent).matrix(transient))
        ring = ring_of(matrix)
        rows = (solved(matrix, vector_of(ring, {i: S.One})) for i in transient)
        result = ImmutableMatrix([[row.entry(j, table.facts) for j in transient] for row in rows])
        block = ImmutableMatrix([[matrix[j].get(i, 0) for j in transient] for i in transient])
        name = "I − P" if table.discrete else "−Q"
        words = f"On the transient states {{}}, the matrix {name} is {{}}. Its inverse is {{}}."
        work.add(step(Sentence(words, joined(table.states.at(transient)), block, result)))
        return result


def _worded(table: Table, event: Any, places: frozenset[int]) -> Sentence:
    if isinstance(event, Transitions):
        return event._lines()[0]
    if isinstance(event, Basic) and is_condition(event):
        return Sentence("{}", event)
    labels = table.states.at(sorted(places))
    return Sentence("{}", labels[0]) if len(labels) == 1 else class_name(labels)
