"""First-step analysis: whether, when and at what cost a chain reaches a target."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from math import comb

from sympy import Add, Eq, Expr, IndexedBase, S, Symbol
from sympy.core.symbol import Str

from symq.algebra.ring import Ring
from symq.algebra.systems import Matrix, Vector, ring_of, solved, vector_of
from symq.algebra.tidy import READABLE_TERMS, product
from symq.chains.events import Start
from symq.chains.solvers.finite import class_weights
from symq.chains.structure import closed_classes, reached
from symq.chains.table import Table, added
from symq.derivation.equations import Equation, equal
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.errors import NoClosedFormError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Applied, Chance, Mean, entry


@dataclass(frozen=True)
class Passage:
    """A chain from a start until it enters `targets` or makes one of the `moves`.

    It is also stopped, without success, in the states to `avoid`. `goal` words the target.
    """

    table: Table
    start: Start
    goal: Sentence
    targets: frozenset[int] = frozenset()
    moves: Mapping[tuple[int, int], Expr] | None = None
    avoid: frozenset[int] = frozenset()

    @cached_property
    def rows(self) -> list[dict[int, Expr]]:
        """The moves that do not end the passage."""
        stopped, counted = self.targets | self.avoid, self.moves or {}
        rows = []
        for i, row in enumerate(self.table.rows):
            rest = {j: x - counted.get((i, j), 0) for j, x in row.items() if j not in stopped}
            rows.append({} if i in stopped else {j: x for j, x in rest.items() if x.expand() != 0})
        return rows

    @cached_property
    def running(self) -> list[int]:
        """The states that the chain can be in before it is stopped."""
        return sorted(reached(self.rows, self.start).keys() - self.targets - self.avoid)

    @cached_property
    def exits(self) -> dict[int, Expr]:
        """From each state that has one, the rate of success."""
        terms: dict[int, list[Expr]] = {i: [] for i in self.running}
        for i in self.running:
            terms[i] += [x for j, x in self.table.rows[i].items() if j in self.targets]
        for (i, j), rate in (self.moves or {}).items():
            terms.get(i, []).append(rate if j not in self.targets else S.Zero)
        return {i: added(rates, self.table.facts) for i, rates in terms.items() if rates}

    def leaving(self, i: int) -> Expr:
        """The rate of a change of state, or of a loop that ends the passage."""
        loop = (self.moves or {}).get((i, i), S.Zero)
        return added([self.table.outflow(i), loop], self.table.facts)

    def leading_to(self, ends: Iterable[int]) -> list[int]:
        """The running states from which one of `ends` can be reached."""
        columns: list[dict[int, None]] = [{} for _ in self.rows]
        for i in self.running:
            for j in self.rows[i]:
                columns[j][i] = None
        return sorted(reached(columns, ends))

    @cached_property
    def hopeful(self) -> list[int]:
        return self.leading_to(self.exits)

    @cached_property
    def is_certain(self) -> bool:
        rows = self.table.rows
        lost = self.avoid & {*self.start, *(j for i in self.running for j in rows[i])}
        return not lost and len(self.hopeful) == len(self.running)

    @property
    def at_once(self) -> Expr:
        return Add(*(chance for i, chance in self.start.items() if i in self.targets))

    def matrix(self, states: Sequence[int], shift: Expr = S.Zero) -> Matrix:
        """Minus the generator on these states, plus `shift` on its diagonal."""
        inside = set(states)
        return {
            i: {j: -x for j, x in self.rows[i].items() if j in inside}
            | {i: self.leaving(i) + shift}
            for i in states
        }

    def _solved(
        self, states: Sequence[int], right: Mapping[int, Expr], shift: Expr = S.Zero
    ) -> Vector:
        matrix = self.matrix(states, shift)
        ring = ring_of(matrix, right.values(), self.start.values(), [self.at_once])
        return solved(matrix, vector_of(ring, right))

    def _from_start(self, solution: Vector, at_once: Expr = S.Zero) -> Expr:
        whole = solution._replace(tops={**solution.tops, -1: solution.bottom})
        return whole.value({**self.start, -1: at_once}, self.table.facts)

    # The four questions.

    @cached_property
    def _chances(self) -> Vector:
        return self._solved(self.hopeful, self.exits)

    def probability(self, work: Work, name: Expr) -> Expr:
        result = work.known[name] = S.One
        if self.is_certain:
            words = (
                "From every state on the way, {} can be reached, and there are finitely many. So"
            )
            work.add(lambda: step(Sentence(words, self.goal), equal(name, result)))
            return result
        result = work.known[name] = self._from_start(self._chances, self.at_once)
        unknown = self._unknown("h", "g")
        meaning = Sentence(
            "Let {} be the probability of reaching {} from {}.",
            unknown(None),
            self.goal,
            self._index,
        )
        if len(self.hopeful) < len(self.running) or self.avoid:
            meaning += Sentence(" It is 0 where that can no longer happen.")
        system = _System(self, meaning, unknown, self.hopeful, self._chances, self.exits)
        work.add_once((id(self), name), lambda: system.steps(work, name, result, self.at_once))
        return result

    def transform(self, work: Work, x: Symbol, name: Expr) -> Expr:
        """The Laplace-Stieltjes transform of the time, or in discrete time its pgf."""
        discrete = self.table.discrete
        solution = self._solved(self.hopeful, self.exits, 1 / x - 1 if discrete else x)
        result = work.known[name] = self._from_start(solution, self.at_once)
        unknown = self._unknown("phi", "psi", argument=x)
        kind = "generating function" if discrete else "transform"
        words = f"Let {{}} be the {kind} of the time to {{}} from {{}}."
        meaning = Sentence(words, unknown(None), self.goal, self._index)
        system = _System(self, meaning, unknown, self.hopeful, solution, self.exits, x)
        work.add_once((id(self), name), lambda: system.steps(work, name, result, self.at_once))
        return result

    def moment(self, work: Work, order: int, subject: Symbol) -> Expr:
        """The moment of the time, in which a miss counts as 0."""
        states = self.hopeful
        moments, result = [self._chances], S.Zero
        ring = self._chances.ring
        if self.is_certain:
            moments = [vector_of(ring, dict.fromkeys(states, S.One))]
        else:
            self.probability(work, Chance(subject < S.Infinity))
        names = [self._unknown("h", "g") if not self.is_certain else lambda i: S.One]
        for k in range(1, order + 1):
            # In discrete time, what is left after one step has the moments of T - 1.
            weights = {k - 1: k}
            if self.table.discrete:
                weights = {j: (-1) ** (k - j + 1) * comb(k, j) for j in range(k)}
            moments.append(solved(self.matrix(states), _combined(ring, moments, weights, states)))
            names.append(
                self._unknown(
                    *("m", "tau") if k == 1 else (f"m{k}",) if k > 4 else ("uvw"[k - 2], "b")
                )
            )
            name = Mean(subject**k if self.is_certain else Str(f"{text(subject**k)} if finite"))
            result = work.known[name] = self._from_start(moments[k])
            right = {i: Add(*(w * names[j](i) for j, w in weights.items())) for i in states}
            kind = "mean" if k == 1 else f"moment of order {k} of the"
            words = f"Let {{}} be the {kind} time to {{}} from {{}}"
            words += "." if self.is_certain else ", where a miss counts as 0."
            meaning = Sentence(words, names[k](None), self.goal, self._index)
            system = _System(self, meaning, names[k], states, moments[k], right)
            work.add_once((id(self), k), partial(system.steps, work, name, result))
        return result

    def reward(self, work: Work, rewards: Sequence[Expr], name: Expr, what: str) -> Expr:
        """The expected total of rewards that are earned per unit of time until the end."""
        earning = {i: rewards[i] for i in self.running if rewards[i] != 0}
        states = self.leading_to(earning)
        if (endless := self._endless_reward(earning)) is not None:
            words = "The chain can enter a closed class in which it adds to the total for ever, so"
            work.known[name] = endless
            work.add(step(words, equal(name, endless)))
            return endless
        solution = self._solved(states, earning)
        result = work.known[name] = self._from_start(solution)
        unknown = self._unknown("v", "u")
        meaning = Sentence(f"Let {{}} be the expected {what} from {{}}", unknown(None), self._index)
        meaning += (
            Sentence(" until {}.", self.goal) if self.targets or self.moves else Sentence(".")
        )
        system = _System(self, meaning, unknown, states, solution, earning)
        work.add(lambda: system.steps(work, name, result))
        return result

    def _endless_reward(self, earning: Mapping[int, Expr]) -> Expr | None:
        table, signs = self.table, set()
        for members in closed_classes(table.rows, table.columns):
            trapped = set(members) <= set(self.running) - set(self.hopeful)
            if trapped and (inside := {i: earning[i] for i in members if i in earning}):
                each = {table.facts.sign(reward) for reward in inside.values()}
                if len(each) > 1:
                    each = {
                        table.facts.sign(
                            class_weights(table, members).combined(inside, table.facts)
                        )
                    }
                signs |= each
        if signs and signs not in ({1}, {-1}):
            raise NoClosedFormError(
                "The chain can go on for ever with rewards of both signs, so their total need not "
                "exist. long_run_average(start=...).expectation(reward) is their rate."
            )
        return signs.pop() * S.Infinity if signs else None

    # Names for the steps.

    @cached_property
    def _index(self) -> Symbol:
        return self.table.states.setting.unused("i", "x", "y")

    def _unknown(self, *names: str, argument: Expr | None = None) -> Callable[[int | None], Expr]:
        base = IndexedBase(self.table.states.setting.unused(*names))

        def unknown(i: int | None) -> Expr:
            name = entry(base, self._index if i is None else self.table.states.labels[i])
            return name if argument is None else Applied(base, *name.indices, argument)

        return unknown


def _combined(
    ring: Ring, vectors: list[Vector], weights: dict[int, int], states: list[int]
) -> Vector:
    """A sum of moments. The denominator of each divides that of the next."""
    bottom = vectors[-1].bottom
    scales = {j: weight * (bottom / vectors[j].bottom) for j, weight in weights.items()}
    tops = {i: sum((x * vectors[j].tops[i] for j, x in scales.items()), ring.zero) for i in states}
    return Vector(ring, tops, bottom)


@dataclass(frozen=True)
class _System:
    """First-step equations with their solution. `x` is the argument of a transform."""

    passage: Passage
    meaning: Sentence
    unknown: Callable[[int | None], Expr]
    states: Sequence[int]
    solution: Vector
    right: Mapping[int, Expr]
    x: Symbol | None = None

    def _equation(self, i: int) -> Equation:
        passage, here = self.passage, self.unknown(i)
        moves = ((j, rate) for j, rate in passage.rows[i].items() if j in self.solution.tops)
        onward = Add(self.right.get(i, 0), *(product([rate, self.unknown(j)]) for j, rate in moves))
        if not passage.table.discrete:
            return Equation(
                Eq(product([passage.leaving(i) + (self.x or 0), here]), onward, evaluate=False)
            )
        onward += product([added([S.One, -passage.leaving(i)], passage.table.facts), here])
        return Equation(Eq(here, product([self.x or S.One, onward]), evaluate=False))

    def steps(self, work: Work, name: Expr, result: Expr, at_once: Expr = S.Zero) -> Iterator[Step]:
        passage, count = self.passage, len(self.states)
        if not any(i in self.solution.tops for i in passage.start):
            yield step(self.meaning + Sentence(" From this start,"), equal(name, result))
            return
        first_step = Sentence(
            " The first step gives" if passage.table.discrete else " The first jump gives"
        )
        shown = step(
            self.meaning + first_step, map(self._equation, self.states), verbatim=True, out_of=count
        )
        values = {self.unknown(i): i for i in self.states}
        needed = {
            x for equation in shown.equations for x in equation.atoms(type(self.unknown(None)))
        }
        needed |= set(map(self.unknown, passage.start))
        work.known.update(
            {x: self.solution.entry(values[x], passage.table.facts) for x in needed if x in values}
        )
        yield shown
        weighted = Add(
            at_once,
            *(
                product([p, self.unknown(i)])
                for i, p in passage.start.items()
                if i in self.solution.tops
            ),
        )
        if 1 < count <= 6 and len(self.solution.bottom) <= READABLE_TERMS // 4:
            yield step(
                "Their solution is", (link for x in values for link in equal(x, work.known[x]))
            )
        yield step("Hence", equal(name, weighted, result))
