"""GI/PH/1, through its chain at arrivals."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

from sympy import ImmutableMatrix, LambertW, S, Symbol, exp, pi

from symq.algebra.blocks import Block, total_of
from symq.algebra.iterations import newton
from symq.algebra.matrix_series import Averaging
from symq.algebra.solvents import Solution, exact_or_digits
from symq.algebra.tidy import tidy
from symq.chains.solvers.blocks import SHOWN_ORDER, matrix_step, solution_steps
from symq.derivation.step import Step, step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.distributions.matrix_geometric import GeometricRows, Rows
from symq.distributions.matrix_times import ExponentialForm
from symq.distributions.named_times import Deterministic, Gamma
from symq.distributions.sums import as_time
from symq.errors import NoClosedFormError, TooLargeError
from symq.notation.display import Sentence, Written
from symq.queues.averages import averaging, counted_in, rational_solvent
from symq.queues.matrix_station import MatrixStation

_MOST_BRANCHES = 4


class PhaseService(MatrixStation):
    """The state is the number that an arrival finds, and the phase of the service just after it."""

    moment = "arrival"

    @cached_property
    def served(self) -> list[Block]:
        """The phase moves by the first of these within a service, and by the second at its end."""
        service = self.service_phases
        return [service.moves, service.exits * service.start]

    @cached_property
    def over_gap(self) -> Averaging:
        return averaging(as_time(self.spec.arrivals[None]), self.served[0])

    def _by_lambert(self) -> Solution:
        """For constant gaps and k stages, the eigenvalues are k-th powers with a formula."""
        gap, service = self.spec.arrivals[None], self.service_law()
        k, known = (
            self.service_phases.order,
            isinstance(gap, Deterministic) and isinstance(service, Gamma),
        )
        if not known or k > (_MOST_BRANCHES if self.spec.setting.parameters else 2):
            raise NoClosedFormError("No formula for R is known with these gaps.")
        c, stem = tidy(1 / self.spec.offered, self.facts), self.name("w", "xi").name
        units = [exp(2 * pi * S.ImaginaryUnit * j / k).expand(complex=True) for j in range(k)]
        values = {
            Symbol(f"{stem}_{j}", **{"real" if unit.is_real else "complex": True}): -LambertW(
                -c * unit * exp(-c)
            )
            / c
            for j, unit in enumerate(units, 1)
        }
        vectors = Block([[w ** (k - 1 - i) for i in range(k)] for w in values])
        ratio = vectors.solve(Block([[w**k] for w in values]).diagonal() * vectors)
        return Solution(
            ratio,
            f"Its eigenvalues are the powers of order {k} of values of Lambert's function, and "
            f"they determine it",
            values,
        )

    def _exact(self) -> Solution:
        if self.over_gap.fraction is None:
            return self._by_lambert()
        found = rational_solvent(
            self.over_gap,
            [x.T for x in self.served],
            self.stable_facts,
            self.name("xi", "eta").name,
            with_one=False,
        )
        return replace(found, matrix=found.matrix.T)

    def _numeric(self, bits: int) -> Solution:
        """R enters its equation only through the column R t."""
        service = self.service_phases

        def ratio(column: Block) -> Block:
            return self.over_gap.at(service.moves + column * service.start)

        column = newton(lambda x: ratio(x) * service.exits, service.order, 1, bits)
        return Solution(
            ratio(column), "Newton's method gives it in digits, with its residual checked"
        )

    @cached_property
    def solution(self) -> Solution:
        _ = self.stability
        if self.service_phases.order > 60:
            raise TooLargeError(
                "With general gaps, a service may have 60 phases, which is the limit."
            )
        law = Block([[self.over_gap.transform.xreplace({self.over_gap.s: S.One})]])
        return exact_or_digits([*self.served, law], self.spec.digits, self._exact, self._numeric)

    @cached_property
    def empty(self) -> Block:
        start = self.service_phases.start
        return start / (start / self.solution.matrix.complement()).sums()

    @cached_property
    def between(self) -> Block:
        """From the law at arrivals to that in time, one level up."""
        ratio, service = self.solution.matrix, self.service_phases
        return ((ratio.complement() + ratio.sums() * service.start) / -service.moves).scaled(
            self.spec.arrival
        )

    def rows(self, at: str) -> Rows:
        ratio = self.solution.matrix
        if at == "departure":
            raise NoClosedFormError('For this queue the phases are known at="arrival" and in time.')
        if at == "arrival":
            return GeometricRows({}, self.empty, ratio, {0: Block.identity(ratio.shape[0])})
        return GeometricRows(
            {0: Block([[1 - self.spec.offered]])}, self.empty, ratio, {1: self.between}
        )

    def totals(self, at: str) -> Rows:
        rows = self.rows("time" if at == "time" else "arrival")
        assert isinstance(rows, GeometricRows)
        formula = r"\lambda x_0 (I - R)^{-2} \Psi e" if at == "time" else "x_0 R (I - R)^{-2} e"
        return replace(
            rows,
            outs={n: x.sums() for n, x in rows.outs.items()},
            mean_formula=Sentence("{}", Written(formula)),
        )

    def block(self, k: int, *, boundary: bool) -> ImmutableMatrix:
        blocks = counted_in(as_time(self.spec.arrivals[None]), self.served, k, self.facts)
        value = (
            (Block.filled(self.served[0].shape[0], 1, 1) - total_of(blocks).sums())
            * self.service_phases.start
            if boundary
            else blocks[k]
        )
        return Solution(value, "").shown(value, self.facts)

    def steps(self, work: Work, at: str | None) -> Iterator[Step]:
        service, facts = self.service_phases, self.stable_facts
        words = Sentence(
            "Watch the number that an arrival finds, and the phase of the service just after it. "
            "A service starts in {} and moves by {}",
            Written(r"\alpha"),
            Written("T"),
        )
        yield step(
            words
            + (
                Sentence(", here {} and {}.", service.start.matrix(), service.moves.matrix())
                if service.order <= SHOWN_ORDER
                else Sentence(".")
            )
        )
        words = Sentence(
            "Let {} hold the chances that {} services end in a gap. The rate matrix is the least "
            "solution of {}. ",
            Written("A_k"),
            Written("k"),
            Written(r"R = A_0 + R A_1 + R^2 A_2 + \dots"),
        )
        yield from solution_steps(work, words, "R", self.solution, facts)
        if at is not None:
            words = Sentence(
                "So arrivals find the rows {}, where {} is the multiple of {} that makes their "
                "total 1",
                Written("x_n = x_0 R^n"),
                Written("x_0"),
                Written(r"\alpha"),
            )
            yield matrix_step(
                work, words, {"x_0": self.empty}, self.solution, facts, "Neuts's theorem"
            )
        if at == "departure":
            yield step(
                "Each level is crossed as often up as down, so departures leave this law too."
            )
        if at == "time":
            sentence = (
                "Averaging over a gap gives the rows {} in time, with {} and the arrival rate {}."
            )
            yield step(
                Sentence(
                    sentence,
                    Written(r"y_n = \lambda x_0 R^{n-1} \Psi"),
                    Written(r"\Psi = (R - R e \alpha - I) T^{-1}"),
                    Written(r"\lambda"),
                )
            )

    def time_law(self, work: Work, name: str, *, waiting: bool) -> Distribution:
        self.worked(work, "arrival")
        ratio, (moves, restart) = self.solution.matrix, self.served
        words = (
            "An arrival waits for as many services to end as it finds. Summed over that "
            "number, the wait has the density {}, with {}."
        )
        work.add(
            step(
                Sentence(
                    words, Written(r"x_0 R \exp(Q t) (-T) e"), Written(r"Q = T - R T e \alpha")
                )
            )
        )
        form = ExponentialForm(
            self.empty * ratio, moves + ratio * restart, self.service_phases.exits
        )
        return self.with_exponential_form(name, lambda: form, waiting=waiting)
