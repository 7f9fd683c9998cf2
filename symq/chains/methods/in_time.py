"""The methods of a chain that are about its law at a given time."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from sympy import Expr, ImmutableMatrix, S
from sympy.core.symbol import Str

from symq.algebra.cases import cases, piecewise
from symq.algebra.facts import Facts
from symq.algebra.tidy import product
from symq.chains import spectrum
from symq.chains.events import fixed_table, members, reachable_part, start_law
from symq.chains.kolmogorov import kolmogorov_equations
from symq.chains.methods.base import ChainBase
from symq.chains.paths import Seen, in_order, path_probability
from symq.chains.table import Table, check_matrix_size
from symq.chains.transients import Evolution, transition_rows
from symq.derivation.equations import Equations, equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.errors import ModelError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Chance


class InTime(ChainBase):
    def _time(self, value: Any) -> Expr:
        t = self._model.setting.argument(value, "The time", infinite=True)
        if t is S.Infinity:
            raise ModelError("For an infinite time, ask for limiting_distribution(start=...).")
        if self._model.facts.is_positive(-t) or (self._discrete and t.is_integer is False):
            kind = "a number of steps, 0, 1, 2, ..." if self._discrete else "0 or more"
            raise ModelError(f"The time is {kind}, not {text(t)}.")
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

    @derivable
    def transition_probability(self, work: Work, i: Any, j: Any, t: Any) -> Expr:
        """The probability of being in `j`, a state or an event, at time `t` from state `i`.

        >>> from symq import CTMC
        >>> CTMC({(0, 1): 1, (1, 0): 2}).transition_probability(0, 0, "t")
        2/3 + exp(-3*t)/3
        """
        table, start = reachable_part(self._model, i)
        places = members(table, self._model, j)
        law = Evolution(table, start).law(work, self._time(t), places[:6])
        if len(places) == 1:
            return law._entry(places[0])
        return law._probability(work, set(table.states.at(places)))

    @derivable
    def distribution_at(self, work: Work, t: Any, *, start: Any) -> Distribution:
        """The law of the state at time `t`."""
        time = self._time(t)
        work.arguments, work.keywords = (time,), {"start": start_law(start, self._model)}
        return Evolution(*reachable_part(self._model, start)).law(work, time)

    @derivable
    def resolvent(self, work: Work, i: Any, j: Any, s: Any) -> Expr:
        """The Laplace transform of a transition probability; in discrete time, its series."""
        table, start = reachable_part(self._model, i)
        point = self._model.setting.argument(s, "The argument of the resolvent")
        return Evolution(table, start).transform_at(work, members(table, self._model, j), point)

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
        """The eigenvalues of the generator or the transition matrix, with multiplicities."""
        return spectrum.eigenvalues(work, fixed_table(self._model))

    @derivable
    def relaxation_time(self, work: Work) -> Expr:
        """``-1/re(x)``, or in discrete time ``1/(1 - |x|)``, for the slowest eigenvalue."""
        return spectrum.relaxation_time(work, fixed_table(self._model))
