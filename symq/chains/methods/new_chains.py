"""The methods that make one chain from another."""

from dataclasses import replace
from typing import Any, Self

from sympy import Add, Basic

from symq.algebra.facts import Facts
from symq.algebra.tidy import tidy
from symq.chains import constructions
from symq.chains.events import fixed_table
from symq.chains.infinite.uniform import projected
from symq.chains.methods.base import ChainBase
from symq.chains.model import of_rules, of_table
from symq.chains.reading import read_table
from symq.chains.rule_reading import folded
from symq.chains.rules import RuleSystem
from symq.chains.table import MOST_STATES
from symq.derivation.step import step
from symq.derivation.work import Work, derivable
from symq.errors import ModelError, TooLargeError
from symq.notation.inputs import Vocabulary


class NewChains(ChainBase):
    @derivable
    def restricted(self, work: Work, event: Any) -> Self:
        """The chain on the states of `event`. A move out of them does not happen."""
        model = self._model
        system, reason = model.source, "The moves within these states stay, and others are dropped."
        symbolic = isinstance(event, Basic) and not event.free_symbols <= set(self.variables)
        if not isinstance(system, RuleSystem) or (model.is_listable and not symbolic):
            table = constructions.on_states(model.table, model.table.states.members(event))
            return self._with_table(table)._announced(work, reason)
        inside = model.setting.event(event, system.variables)
        system = folded(replace(system, where=system.where & inside))
        setting = model.setting.including(inside)
        setting = replace(setting, facts=setting.facts.counting(system.sizes))
        work.add(step(reason))
        return self._of(
            of_rules(system, setting, model.assumed, model.max_states, discrete=model.discrete)
        )

    @derivable
    def censored(self, work: Work, event: Any) -> Self:
        """The chain as it is seen by someone who watches it only while it is in `event`."""
        table = fixed_table(self._model)
        return self._with_table(
            constructions.censored(table, table.states.members(event))
        )._announced(
            work,
            "To each move is added the way round through the other states, by first-step analysis.",
        )

    @derivable
    def lumped(self, work: Work, f: Any) -> Self:
        """The chain of the values of `f`: a formula, a function, a dict, or a list of blocks.

        If that is no Markov chain, the `ModelError` has two states as its `.witness`.
        """
        if not self._model.is_listable:
            form = self._model.setting.function(f, self.variables, "The function")
            return self._of(projected(self._model, form))._announced(
                work, "Its moves depend on nothing else."
            )
        return self._with_table(constructions.lumped(fixed_table(self._model), f))._announced(
            work, "All states of a block have the same total rate into each other block."
        )

    def product(self, other: Self) -> Self:
        """This chain and an independent `other` one as a single chain on pairs of states."""
        if not isinstance(other, ChainBase) or other._discrete != self._discrete:
            raise ModelError(f"The other chain must be a {type(self).__name__} too.")
        tables = self._model.table, other._model.table
        if len(tables[0]) * len(tables[1]) > MOST_STATES:
            raise TooLargeError(f"The product has more than {MOST_STATES:,} states, the limit.")
        return self._of(
            of_table(
                constructions.side_by_side(*tables), self._model.assumed & other._model.assumed
            )
        )

    def to_networkx(self) -> Any:
        """A directed graph with the rates, or the probabilities, as each edge's "weight"."""
        import networkx

        table, graph = self._model.table, networkx.DiGraph()
        labels = table.states.labels
        graph.add_nodes_from(labels)
        moves = constructions.cells(table, loops=table.discrete)
        graph.add_weighted_edges_from((labels[i], labels[j], x) for i, j, x in moves)
        return graph

    @classmethod
    def from_networkx(cls, graph: Any, weight: str = "weight", *, assuming: Any = None) -> Self:
        """The walk on a graph. A missing weight is 1, and an undirected edge goes both ways.

        In discrete time the weights out of each node are scaled to sum to one.
        """
        if not hasattr(graph, "to_directed"):
            raise ModelError(f"from_networkx takes a NetworkX graph, not {type(graph).__name__}.")
        edges = list(graph.to_directed(as_view=True).edges(data=weight, default=1))
        words = Vocabulary().learn([x for *_, x in edges])
        rows: dict[Any, dict[Any, Any]] = {node: {} for node in graph}
        for a, b, value in edges:
            rows[a][b] = rows[a].get(b, 0) + words.expression(value, f"The weight from {a} to {b}")
        for node, row in rows.items() if cls._discrete else ():
            total = tidy(Add(*row.values()), Facts())
            rows[node] = {b: x / total for b, x in row.items()} if total != 0 else {node: 1}
        return cls._of(of_table(*read_table(rows, None, assuming, discrete=cls._discrete)))
