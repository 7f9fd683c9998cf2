"""The methods of a chain that are about its law at a given time."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from itertools import pairwise, permutations
from typing import Any

from sympy import Add, Expr, ImmutableMatrix, IndexedBase, Mul, S, Symbol
from sympy.combinatorics import Permutation
from sympy.core.symbol import Str
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import cases, piecewise
from symq.algebra.facts import Facts, Undecided
from symq.algebra.integrals import accumulated
from symq.algebra.merging import in_cases
from symq.algebra.products import index_symbol
from symq.algebra.regions import thresholds
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, product
from symq.chains import spectrum
from symq.chains.constructions import stopped_at
from symq.chains.events import (
    Start,
    fixed_table,
    has_symbols,
    leading_to,
    members,
    reachable_part,
    small_part,
    start_law,
)
from symq.chains.infinite.courses import Course
from symq.chains.infinite.green import range_sum
from symq.chains.infinite.laws_in_time import law_in_time
from symq.chains.infinite.mean_field import MeanField
from symq.chains.infinite.moments import Moments
from symq.chains.infinite.passages import event_of, general_start
from symq.chains.infinite.sines import Sines, sines
from symq.chains.kolmogorov import kolmogorov_equations
from symq.chains.line import line_of
from symq.chains.methods.base import ChainBase
from symq.chains.paths import Seen, in_order, path_probability
from symq.chains.rewards import rate_of_reward, rewards_on
from symq.chains.showing import state_of
from symq.chains.solvers.choice import FINITE_VERSION
from symq.chains.table import Table, check_matrix_size
from symq.chains.transients import Evolution, transition_rows
from symq.derivation.equations import Equations, equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.setting import COLLECTIONS, Setting, is_condition, is_function, plain
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Applied, Chance


class InTime(ChainBase):
    def _time(self, value: Any) -> Expr:
        t = self._model.setting.argument(value, "The time", infinite=True)
        if t is S.Infinity:
            raise ModelError("For an infinite time, ask for limiting_distribution(start=...).")
        if self._model.facts.is_positive(-t) or (self._discrete and t.is_integer is False):
            kind = "a number of steps, 0, 1, 2, ..." if self._discrete else "0 or more"
            raise ModelError(f"The time is {kind}, not {text(t)}.")
        if t.is_Symbol and t.name == "t" and t in self._model.setting.parameters:
            raise ModelError(
                "The chain has t among its parameters, and symq takes those to be constant in "
                "time. If it is a constant, give the time another name."
            )
        return t

    @derivable
    def kolmogorov_equations(self, work: Work, kind: str = "forward") -> Equations:
        """The "forward" or "backward" equations. Their solution is the transition matrix.

        >>> from symq import CTMC
        >>> CTMC.birth_death("lam", "n*mu", "n").kolmogorov_equations()
        p_{i,0}'(t) = μ p_{i,1}(t) - λ p_{i,0}(t)
        p_{i,n}'(t) = λ p_{i,n-1}(t) + (n + 1) μ p_{i,n+1}(t) - (λ + n μ) p_{i,n}(t),  n ≥ 1
        """
        if kind not in ("forward", "backward"):
            raise ModelError(f'The kind of equations is "forward" or "backward", not {kind!r}.')
        records, unknown, t = kolmogorov_equations(self._model, forward=kind == "forward")
        which = "last" if kind == "forward" else "first"
        sentence = Sentence(f"Conditioning on the {which} move gives")
        work.add(step(sentence, records, verbatim=True, out_of=len(records)))
        if self._model.is_listable:
            work.known[unknown.base] = partial(self._solution, t)
        return Equations(records, [unknown], self._matrix_at, t)

    def _solution(self, t: Expr, i: Any, j: Any, time: Expr) -> Expr:
        """The solution for the steps, which take the first state for the general one."""
        table = self._model.table
        source, target = (table.states.by_label.get(x, 0) for x in (i, j))
        value = Evolution(table, {source: S.One}).weights(t).combined({target: S.One}, table.facts)
        return value.xreplace({t: time})

    @derivable
    def _matrix_at(self, work: Work, t: Any) -> ImmutableMatrix:
        table = fixed_table(self._model)
        check_matrix_size(len(table))
        return ImmutableMatrix(transition_rows(work, table, self._time(t)))

    def _part(
        self, start: Any, t: Expr, avoid: Any = None, end: Any = None
    ) -> tuple[Table, Start] | None:
        """The states that matter up to a time, if they can be listed."""
        model = self._model
        if model.rules is not None and has_symbols(end, model) and line_of(model):
            return None
        steps = int(t) if model.discrete and t.is_Integer else None
        return small_part(model, start, avoid, steps=steps)

    def _general_probability(self, work: Work, i: Any, j: Any, t: Expr, avoid: Any) -> Expr:
        model = self._model
        is_state = not (is_function(j) or isinstance(j, COLLECTIONS)) and (
            isinstance(j, tuple)
            or not is_condition(model.setting.vocabulary().adopted(j, "The state"))
        )
        if avoid is None:
            law = work.use(self.distribution_at, t, start=i)
            return work.use(law.pmf if is_state else law.probability, j)
        barred = event_of(model, avoid)
        course, end, setting = self._course(i, j, barred, t)
        name = Applied(IndexedBase(setting.unused("p", "P")), end, t)
        return course.chance(work, end, t, name, setting.facts)

    def _course(
        self, i: Any, j: Any, avoid: Boolean = S.false, *others: Expr
    ) -> tuple[Course, Expr, Setting]:
        model = self._model
        if len(model.setting.variables) != 1 or isinstance(i, Mapping):
            raise NoClosedFormError(
                f"This is derived for one variable, from one state. {FINITE_VERSION}"
            )
        start, setting = general_start(model, i, avoid, *others)
        (end,), facts = state_of(model, j)
        # The end may be called like the variable, which the solvers need for themselves.
        facts = setting.facts.joined(facts).counting(thresholds(avoid, model.setting.variables))
        return Course(model, next(iter(start))[0], avoid), end, replace(setting, facts=facts)

    @derivable
    def transition_probability(
        self, work: Work, i: Any, j: Any, t: Any, *, avoid: Any = None
    ) -> Expr:
        """The probability of being in `j`, a state or an event, at time `t` from state `i`.

        With `avoid`, only paths count that keep out of that event.

        >>> from symq import CTMC
        >>> CTMC({(0, 1): 1, (1, 0): 2}).transition_probability(0, 0, "t")
        2/3 + exp(-3*t)/3
        """
        model, time = self._model, self._time(t)
        if (part := self._part(i, time, avoid, j)) is None:
            return self._general_probability(work, i, j, time, avoid)
        table, start = part
        barred = set(members(table, model, avoid))
        if barred:
            table = stopped_at(table, barred)
        places = [x for x in members(table, model, j) if x not in barred]
        law = Evolution(table, start).law(work, time, places[:6])
        if len(places) == 1:
            return law._entry(places[0])
        return law._probability(work, set(table.states.at(places)))

    @derivable
    def distribution_at(self, work: Work, t: Any, *, start: Any) -> Distribution:
        """The law of the state at time `t`."""
        time = self._time(t)
        work.arguments, work.keywords = (time,), {"start": start_law(start, self._model)}
        if (part := self._part(start, time)) is not None:
            return Evolution(*part).law(work, time)
        first, setting = general_start(self._model, start, time)
        return law_in_time(self._model, first, time, setting)

    def _up_to_horizon(self, work: Work, reward: Any, start: Any, horizon: Any, name: Expr) -> Expr:
        model, end = self._model, self._time(horizon)
        setting = model.setting.including(end)
        u = (
            index_symbol(setting.unused("k", "j").name, S.Zero)
            if model.discrete
            else Symbol(setting.unused("u", "v").name, positive=True)
        )
        if (part := self._part(start, end)) is not None:
            table, first = part
            rewards = dict(enumerate(rewards_on(table, model, reward)))
            times = map(S, range(end)) if model.discrete and end.is_Integer else [u]
            rates = [
                Evolution(table, first).weights(x).combined(rewards, table.facts) for x in times
            ]
        else:
            rates = [
                work.use(
                    work.use(self.distribution_at, u, start=start).expectation,
                    rate_of_reward(model, reward),
                )
            ]

        def total(facts: Facts) -> Expr:
            if not model.discrete:
                return neat(accumulated(rates[0], u, end, facts), facts)
            return neat(
                Add(*rates)
                if end.is_Integer and part
                else range_sum(lambda k: instantiated(rates[0], {u: k}), S.Zero, end - 1, facts),
                facts,
            )

        result = work.known[name] = in_cases(total, model.facts)
        work.assume(model.facts)
        words = (
            "The mean total is the "
            + ("sum" if model.discrete else "integral")
            + " over time of the mean rate of reward:"
        )
        work.add(step(words, equal(name, result)))
        return result

    @derivable
    def asymptotics(self, work: Work, i: Any, j: Any, t: Any) -> Expr:
        """A transition probability of an unbounded walk for large `t`: its limit, plus the leading
        term.
        """
        time = self._time(t)
        if self._discrete or self._model.is_listable:
            raise NoClosedFormError(
                "This is derived in continuous time, for infinitely many states. Otherwise see "
                "spectrum()."
            )
        course, end, setting = self._course(i, j, S.false, time)
        result = course.asymptotics(end, time, setting.facts)
        work.use(self.resolvent, i, j, setting.unused("s", "theta").name)
        work.add(
            step(
                Sentence(
                    "A pole at 0 gives the limit, and the branch point of the root the approach "
                    "to it. For large {} the probability is about {}.",
                    time,
                    result,
                )
            )
        )
        return result

    @derivable
    def no_collision_probability(self, work: Work, starts: Any, ends: Any, t: Any) -> Expr:
        """The chance that independent copies go from `starts` to `ends`, both rising, and never
        meet.
        """
        if self._discrete or line_of(self._model) is None:
            raise ModelError(
                "The Karlin-McGregor formula is for birth-death chains in continuous time."
            )
        rows = [[self._model.setting.point(x, 1)[0] for x in states] for states in (starts, ends)]
        if len(rows[0]) != len(rows[1]) or any(
            (a - b).is_nonnegative for row in rows for a, b in pairwise(row)
        ):
            raise ModelError("Give as many ends as starts, each list strictly rising.")
        entries = ImmutableMatrix(
            [[self.transition_probability(plain(a), plain(b), t) for b in rows[1]] for a in rows[0]]
        )
        terms = (
            Permutation(order).signature() * Mul(*(entries[pair] for pair in enumerate(order)))
            for order in permutations(range(entries.rows))
        )
        result, name = neat(Add(*terms), self._model.facts), Chance(Str("no collision"))
        work.known[name] = result
        words = (
            "Paths that meet cancel when their ends are swapped. What is left is the determinant "
            "of the transition probabilities:"
        )
        work.add(step(words, equal(name, result), theorem="the Karlin-McGregor formula"))
        return result

    @derivable
    def moment_equations(self, work: Work, order: int = 1, *, start: Any = None) -> Equations:
        """The equations of the moments up to `order`, for linear rates. A `start` lets them be
        solved.

        >>> from symq import CTMC
        >>> CTMC.birth_death("lam", "n*mu", "n").moment_equations()
        m_1'(t) = λ - μ m_1(t)
        """
        if self._model.rules is None or not isinstance(order, int) or order < 1:
            raise ModelError("This takes a chain from rules, and an order 1, 2, ....")
        moments = Moments(self._model)
        wanted, t = moments.up_to(order), moments.clock()
        records = moments.equations(wanted, t)
        work.add(
            step("Each moment changes by the mean of its drift:", records, out_of=len(records))
        )
        return Equations(
            records, [moments.unknown(x, t) for x in wanted], self._moments, order, start
        )

    @derivable
    def _moments(self, work: Work, order: int, start: Any) -> dict[Expr, Expr]:
        if start is None:
            raise ModelError(
                "To solve these equations, give the start: moment_equations(order, start=...)."
            )
        moments, (first, setting) = Moments(self._model), general_start(self._model, start)
        t = moments.clock()
        names = {moments.unknown(x, t): moments.monomial(x) for x in moments.up_to(order)}
        return {
            name: moments.mean(work, f, first, t, name, setting.facts) for name, f in names.items()
        }

    @derivable
    def mean_field(self, work: Work, *, start: Any = None) -> MeanField:
        """The equations in which each variable follows its drift. A `start` lets them be solved."""
        found = MeanField(self._model, start)
        work.add(step("Each variable changes by its drift:", found, verbatim=True))
        return found

    @derivable
    def resolvent(self, work: Work, i: Any, j: Any, s: Any) -> Expr:
        """The Laplace transform of a transition probability; in discrete time, its series."""
        model = self._model
        point = model.setting.argument(s, "The argument of the resolvent")
        part = None if has_symbols(j, model) and line_of(model) else small_part(model, i)
        if part is None and not model.is_listable and not isinstance(j, Boolean):
            part = leading_to(model, i, plain(j), point) if not point.is_Integer else None
        if part is not None:
            return Evolution(*part).transform_at(work, members(part[0], model, j), point)
        course, end, setting = self._course(i, j, S.false, point)
        return course.resolvent_at(work, end, point, setting)

    @derivable
    def joint_probability(
        self, work: Work, seen: Any, *, start: Any, given: Any = None, assuming: Any = None
    ) -> Expr:
        """The probability of `seen`, a dict ``{time: event}``, perhaps `given` another such dict.

        A list stands for the times 0, 1, 2, .... There is a case for each order of symbolic times,
        unless `assuming` says which it is.

        >>> from symq import DTMC
        >>> DTMC([[0.5, 0.5], [1, 0]]).joint_probability({1: 1}, start=0, given={2: 0})
        2/3
        """
        table, first = reachable_part(self._model, start)
        wanted, known = (
            self._observations(table, x) for x in (seen, {} if given is None else given)
        )
        words = self._model.setting.including(*(time for time, _ in wanted + known)).vocabulary()
        facts = table.facts.given(words.condition(assuming, "assuming"))
        facts = facts.given(*(time >= 0 for time, _ in wanted + known))
        work.assume(facts)

        def chances(case: Facts) -> list[Expr]:
            times = in_order(wanted + known, case)
            both, part = (path_probability(table, first, x, times) for x in (wanted + known, known))
            return [both, part, product([both, 1 / part])]

        found = cases(chances, facts)
        if any(case.value[1] == 0 for case in found):
            raise ModelError("What is given has probability 0.")
        names = [
            Chance(Str(x)) for x in ("seen and given" if known else "seen", "given", "seen | given")
        ]
        values = [piecewise(case.giving(case.value[i]) for case in found) for i in range(3)]
        work.known.update(zip(names, values, strict=True))
        links = [link for pair in zip(names, values, strict=True) for link in equal(*pair)]
        sentence = (
            "By the Markov property, the transition probabilities between the times multiply:"
        )
        work.add(step(sentence, links[: 2 if known else 1], theorem="the Markov property"))
        if known:
            work.add(step("Their quotient is", links[2:]))
        return values[2]

    def _observations(self, table: Table, seen: Any) -> Seen:
        if not isinstance(seen, Mapping | list):
            raise ModelError(f"Say what is seen as a dict {{time: event}}, not as {seen!r}.")
        pairs = seen.items() if isinstance(seen, Mapping) else enumerate(seen)
        return [(self._time(time), set(members(table, self._model, x))) for time, x in pairs]

    @derivable
    def spectrum(self, work: Work) -> dict[Expr, int]:
        """The eigenvalues of the generator or the transition matrix, with multiplicities.

        For a symbolic size, one key is the set of all the eigenvalues of a formula.
        """
        if not self._model.is_listable:
            return self._sines(work, finite=True).spectrum()
        return spectrum.eigenvalues(work, fixed_table(self._model))

    @derivable
    def relaxation_time(self, work: Work) -> Expr:
        """``-1/re(x)``, or in discrete time ``1/(1 - |x|)``, for the slowest eigenvalue."""
        if not self._model.is_listable:
            return 1 / self._sines(work, finite=False).rate(S.One)
        return spectrum.relaxation_time(work, fixed_table(self._model))

    def _sines(self, work: Work, *, finite: bool) -> Sines:
        if (
            (line := line_of(self._model)) is None
            or line.low.is_infinite
            or (finite and line.high is S.Infinity)
        ):
            raise NoClosedFormError(
                f"For states that cannot be listed, this is derived for a walk with constant "
                f"rates. {FINITE_VERSION}"
            )
        roomy = self._model.facts.given(
            line.high > line.low + 1 if line.high is not S.Infinity else S.true
        )
        try:
            found = sines(line, line.low + 1, S.false, roomy)
        except Undecided:
            raise NoClosedFormError(
                "For a size that is not a number, the spectrum is derived where the rates are "
                "constant."
            ) from None
        work.add(found.step())
        return found
