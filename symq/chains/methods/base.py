"""What chains in both kinds of time share: how they are built, and what they are."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

from sympy import ConditionSet, Expr, ImmutableMatrix, ProductSet, S, Symbol, Tuple
from sympy import Range as IntegerRange

from symq.chains.model import Model, of_rules, of_table
from symq.chains.reading import explored, read_table
from symq.chains.rule_reading import read_rules
from symq.chains.rules import Rule
from symq.chains.showing import Corner, model_lines
from symq.chains.table import MOST_STATES, Table
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence


class ChainBase(Displayable):
    _discrete: ClassVar[bool]
    _model: Model

    def _read(self, data: Any, states: Any, assuming: Any) -> None:
        self._model = of_table(*read_table(data, states, assuming, discrete=self._discrete))

    @classmethod
    def _of(cls, model: Model) -> Self:
        chain = object.__new__(cls)
        chain._model = model
        return chain

    def _announced(self, work: Work, reason: str) -> Self:
        """This chain, as the last step of its derivation."""
        work.add(
            lambda: step(
                Sentence(
                    reason + " That gives {}.",
                    self._lines()[-1 if self._model.assumed is S.true else -2],
                )
            )
        )
        return self

    def _with_table(self, table: Table) -> Self:
        return self._of(of_table(table, self._model.assumed))

    @classmethod
    def from_rules(
        cls,
        variables: Mapping[Any, Any],
        rules: Sequence[Rule],
        where: Any = None,
        *,
        assuming: Any = None,
        max_states: int = MOST_STATES,
    ) -> Self:
        """A chain on integer variables, each with its range, ends included.

        `where` restricts the states further. In discrete time, the probability that the rules
        leave over stays put. `max_states` limits methods that need a list of the states.

        >>> from sympy import oo
        >>> from symq import CTMC, Rule
        >>> from symq.abc import lam, mu, n
        >>> CTMC.from_rules({n: (0, oo)}, [Rule({n: n + 1}, lam), Rule({n: n - 2}, mu)])
        A continuous-time chain on n ≥ 0
        n → n + 1 at rate λ
        n → n - 2 at rate μ
        """
        parts = read_rules(variables, rules, where, assuming)
        return cls._of(of_rules(*parts, _limit(max_states), discrete=cls._discrete))

    @classmethod
    def birth_death(
        cls, birth: Any, death: Any, n: Any, capacity: Any = S.Infinity, *, assuming: Any = None
    ) -> Self:
        """A chain on 0, ..., `capacity` that moves up and down by one, at these rates in state `n`.

        >>> from symq import CTMC
        >>> CTMC.birth_death("lam/(n + 1)", "mu", "n").stationary_distribution().mean()
        lambda/mu
        """
        if not isinstance(n, Symbol | str):
            raise ModelError(f"The third argument is the variable of the rates, not {n!r}.")
        up, down = (f"{n} + 1", f"{n} - 1") if isinstance(n, str) else (n + 1, n - 1)
        rules = [Rule({n: up}, birth), Rule({n: down}, death)]
        return cls.from_rules({n: (0, capacity)}, rules, assuming=assuming)

    @classmethod
    def explore(
        cls,
        start: Any,
        moves: Callable[[Any], Any],
        *,
        assuming: Any = None,
        max_states: int = MOST_STATES,
    ) -> Self:
        """The chain of the states reached from `start`; ``moves(state)`` is ``{next: rate}``.

        >>> from symq import CTMC
        >>> CTMC.explore(0, lambda n: {(n + 1) % 3: "mu"}).states
        (0, 1, 2)
        """
        found = explored(start, moves, assuming, _limit(max_states), discrete=cls._discrete)
        return cls._of(of_table(*found))

    @property
    def states(self) -> Any:
        """The states in their order, as a tuple; if they cannot be listed, as a SymPy set."""
        if self._model.is_listable:
            return self._model.table.states.labels
        system = self._model.rules
        assert system is not None
        (_, low, high), *others = system.spans
        if others:
            grid = ProductSet(*[S.Integers] * len(system.spans))
            return ConditionSet(Tuple(*system.variables), system.region, grid)
        if system.where is S.true and all(x.is_integer or x.is_infinite for x in (low, high)):
            return IntegerRange(low, high + 1)
        return ConditionSet(system.variables[0], system.region, S.Integers)

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The variables of a chain from rules; otherwise empty."""
        return self._model.setting.variables

    @derivable
    def rate(self, work: Work, i: Any, j: Any) -> Expr:
        """The entry of the generator, or of the transition matrix, from state `i` to state `j`."""
        model = self._model
        work.add(
            step("It is read from the model, with the moves between the same states added up.")
        )
        if model.rules is None:
            return model.table.entry(*map(model.table.states.place, (i, j)))
        return Corner(model)[i, j]

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The chain at other parameters, given by symbol or by name."""
        return self._of(self._model.at(mapping))

    def _matrix(self) -> ImmutableMatrix | Corner:
        return self._model.table.matrix() if self._model.is_listable else Corner(self._model)

    def _lines(self) -> Sequence[Sentence]:
        return model_lines(self._model)

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


def _limit(max_states: Any) -> int:
    if not isinstance(max_states, int) or max_states < 1:
        raise ModelError(f"max_states is a positive whole number, not {max_states!r}.")
    return max_states
