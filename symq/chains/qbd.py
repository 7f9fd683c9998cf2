"""Quasi-birth-death chains, given by their blocks."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

from sympy import And, Eq, ImmutableMatrix, Or, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.blocks import Block
from symq.algebra.cases import decided
from symq.algebra.products import index_symbol
from symq.algebra.substitution import instantiated
from symq.chains.block_reading import BlockReader, checked_digits, whole_number
from symq.chains.chain import CTMC, DTMC, Chain
from symq.chains.model import Model
from symq.chains.rules import Rule
from symq.chains.solvers.blocks import MEAN_LEVEL, LevelBlocks, Repeating, declared
from symq.chains.solvers.level_steps import declare
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution, put_in
from symq.distributions.levels import LevelLaw
from symq.distributions.matrix_geometric import MatrixGeometric, inner_setting, with_solution
from symq.errors import ModelError, UnstableError
from symq.notation.display import Sentence
from symq.notation.inputs import Vocabulary


class QBD(Chain):
    """A chain on (level, phase) whose level moves by single steps, at rates that repeat.

    `boundary` is the local block of level 0. That level may have a size of its own; then give
    `boundary_up` and `boundary_down`, the blocks to and from level 1. With `discrete` the blocks
    hold probabilities. With `digits` no formula is sought.

    >>> chain = QBD(up=[["lam"]], local=[["-lam - mu"]], down=[["mu"]], boundary=[["-lam"]])
    >>> chain.rate_matrix()
    Matrix([[lambda/mu]])
    """

    _discrete = False

    def __new__(cls, *, discrete: bool = False, **blocks: Any) -> "QBD":
        kind = cls if cls is not QBD else _DiscreteQBD if discrete else _ContinuousQBD
        return object.__new__(kind)

    def __init__(
        self,
        *,
        up: Any,
        local: Any,
        down: Any,
        boundary: Any,
        boundary_up: Any = None,
        boundary_down: Any = None,
        discrete: bool = False,
        assuming: Any = None,
        digits: int | None = None,
    ) -> None:
        named = {
            "up": up,
            "local": local,
            "down": down,
            "boundary": boundary,
            "boundary_up": up if boundary_up is None else boundary_up,
            "boundary_down": down if boundary_down is None else boundary_down,
        }
        reader = BlockReader("QBD", named, assuming, discrete=self._discrete)
        size, first = len(reader.cells["local"]), len(reader.cells["boundary"])
        if first != size and (boundary_up is None or boundary_down is None):
            raise ModelError(
                f"QBD: level 0 has {first} phases and the others {size}, so give boundary_up and "
                f"boundary_down."
            )
        reader.check_shapes(
            {
                "local": (size, size),
                "up": (size, size),
                "down": (size, size),
                "boundary": (first, first),
                "boundary_up": (first, size),
                "boundary_down": (size, first),
            }
        )
        reader.check_signs(diagonals=("local", "boundary"))
        reader.check_sums("local", "up", "down")
        reader.check_sums("boundary", "boundary_up")
        reader.check_sums("local", "up", "boundary_down", mended="boundary_down")
        self._given, self._assumed, self._digits = (
            {name: Block(x) for name, x in reader.cells.items()},
            reader.assumed,
            checked_digits(digits),
        )
        setting = reader.setting()
        variables = (index_symbol(setting.unused(*x).name, S.Zero) for x in ("nml", "jik"))
        self._setting = replace(setting, variables=tuple(variables))

    @classmethod
    def _of(cls, model: Model) -> Any:
        return (DTMC if model.discrete else CTMC)._of(model)

    @cached_property
    def _model(self) -> Model:  # type: ignore[override]
        """The same chain by rules, which only the general methods of chains need."""
        (n, j), given = self._setting.variables, self._given
        first, size = given["boundary_up"].shape
        places = {
            "up": (1, n >= 1),
            "local": (0, n >= 1),
            "down": (-1, n >= 2),
            "boundary": (0, Eq(n, 0)),
            "boundary_up": (1, Eq(n, 0)),
            "boundary_down": (-1, Eq(n, 1)),
        }
        rules = [
            Rule({n: n + change, j: b}, rate, when=where & Eq(j, a))
            for name, (change, where) in places.items()
            for a, row in enumerate(given[name].cells)
            for b, rate in enumerate(row)
            if rate != 0 and (change or a != b)
        ]
        region = (
            None
            if first == size
            else Or(n >= 1 if first < size else Eq(n, 0), j < min(first, size))
        )
        kind = DTMC if self._discrete else CTMC
        return kind.from_rules(
            {n: (0, S.Infinity), j: (0, max(first, size) - 1)},
            rules,
            region,
            assuming=And(*self._setting.facts.conditions),
        )._model

    @property
    def variables(self) -> tuple[Symbol, ...]:
        """The level and the phase."""
        return self._setting.variables

    @property
    def _blocks(self) -> LevelBlocks:
        results = vars(self).setdefault("_results", {})
        if "blocks" not in results:
            given = self._given
            local, inside = (
                -given[x].complement() if self._discrete else given[x]
                for x in ("local", "boundary")
            )
            levels = Repeating(
                given["up"], local, given["down"], self._setting, self._digits, self._discrete
            )
            results["blocks"] = LevelBlocks(
                inside, given["boundary_up"], given["boundary_down"], levels
            )
        found: LevelBlocks = results["blocks"]
        return found

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The chain at other parameters, given by symbol or by name."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This chain")
        blocks = {name: put_in(x.cells, values) for name, x in self._given.items()}
        return type(self)(
            **blocks, assuming=instantiated(self._assumed, values), digits=self._digits
        )

    def _final(self, work: Work, block: Block) -> ImmutableMatrix:
        levels = self._blocks.levels
        declared(work, levels.passage, self._setting, levels.condition)
        return levels.passage.shown(block, self._setting.facts.given(levels.condition))

    @derivable
    def stability_condition(self, work: Work) -> Boolean:
        """That the level falls faster than it rises, on average over the phases."""
        try:
            condition = self._blocks.levels.condition
        except UnstableError as error:
            work.add(step(Sentence("{}", str(error))))
            return S.false
        work.add(partial(self._blocks.levels.drift_steps, work))
        return condition

    @derivable
    def positive_recurrence(self, work: Work) -> Verdict:
        """By the drift condition."""
        condition = work.use(self.stability_condition)
        line = (
            Sentence("The chain is positive recurrent exactly when {}.", condition)
            if condition.free_symbols
            else Sentence(f"The chain is {'' if condition else 'not '}positive recurrent.")
        )
        return verdict(condition, self._blocks.levels.flows, line)

    def solution_form(self) -> str:
        """Whether the results are "closed" formulas, exact "algebraic" numbers, or "numeric"."""
        return self._blocks.levels.passage.form

    @derivable
    def g_matrix(self, work: Work) -> ImmutableMatrix:
        """G: from each phase, the law of the phase in which the level below is first reached."""
        work.add(partial(self._blocks.levels.passage_steps, work))
        return self._final(work, self._blocks.levels.passage.matrix)

    @derivable
    def u_matrix(self, work: Work) -> ImmutableMatrix:
        """U = local + up G: the moves within a level, with the excursions above it cut out."""
        levels = self._blocks.levels
        work.add(partial(levels.ratio_steps, work))
        return self._final(work, self._given["local"] + levels.up * levels.passage.matrix)

    @derivable
    def rate_matrix(self, work: Work) -> ImmutableMatrix:
        """R: from level 1 on, the law of each level is that of the one below times R."""
        work.add(partial(self._blocks.levels.ratio_steps, work))
        return self._final(work, self._blocks.levels.ratio)

    @derivable
    def level_vector(self, work: Work, n: Any) -> ImmutableMatrix:
        """The stationary law of level `n`, as a row. A formula in `n` holds from 1 on."""
        blocks, general = self._blocks, self._setting.argument(n, "A level")
        work.add(partial(blocks.steps, work))
        if general.free_symbols:
            law, size = self.stationary_distribution(), blocks.law[1].shape[1]
            facts = self._setting.facts.counting(general.free_symbols).given(general >= 1)
            self._final(work, blocks.law[1])
            return ImmutableMatrix([[decided(law[general, j], facts) for j in range(size)]])
        level = whole_number(self._setting, n, "A level")
        return self._final(
            work, blocks.law[1] * blocks.levels.ratio ** (level - 1) if level else blocks.law[0]
        )

    @derivable
    def stationary_distribution(self, work: Work) -> Distribution:
        """The law of (level, phase), in matrix-geometric form."""
        blocks, levels = self._blocks, self._blocks.levels
        solution, (near, first) = levels.passage, blocks.law
        setting = inner_setting(self._setting, solution, levels.condition)
        head, block = (
            [(level, (j,)) for j in range(row.shape[1])] for level, row in enumerate(blocks.law)
        )
        parts = MatrixGeometric(
            head, near, block, 1, first, levels.ratio, solution, setting.facts, MEAN_LEVEL
        )
        law = LevelLaw(setting, levels.condition, 0, parts)
        declare(work, law, solution.values)
        work.add(partial(blocks.steps, work))
        return with_solution(law, solution, self._setting, levels.condition)

    def _lines(self) -> Sequence[Sentence]:
        first, size = self._given["boundary_up"].shape
        title = Sentence(
            f"A quasi-birth-death chain in {'discrete' if self._discrete else 'continuous'} time, "
            f"with {size} phase{'s' * (size > 1)}" + f" and {first} in level 0" * (first != size)
        )
        usual = {"boundary_up": "up", "boundary_down": "down"}
        own = (
            x
            for x in self._given
            if x not in usual or self._given[x].cells != self._given[usual[x]].cells
        )
        return [
            title,
            *(
                Sentence(name.replace("_", " ") + ":  {}", self._given[name].matrix())
                for name in own
                if max(first, size) <= 6
            ),
        ]

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in without_results(self).items() if name != "_model"}


class _ContinuousQBD(QBD, CTMC):
    pass


class _DiscreteQBD(QBD, DTMC):
    _discrete = True
