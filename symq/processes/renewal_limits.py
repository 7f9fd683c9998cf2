"""The limit theorems of a renewal process."""

from typing import Any

from sympy import And, Expr, S, Symbol
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import resolved
from symq.algebra.facts import Facts
from symq.algebra.merging import in_cases
from symq.algebra.ring import cancelled
from symq.algebra.tidy import neat
from symq.derivation.step import step
from symq.derivation.verdict import Verdict, verdict
from symq.derivation.work import Work, derivable
from symq.distributions.base import Distribution
from symq.distributions.finite import FiniteLaw
from symq.distributions.lattices import spacing_of_law
from symq.distributions.setting import is_function
from symq.errors import ModelError, NoClosedFormError, NotUniqueError, UnstableError
from symq.notation.display import Sentence, text
from symq.notation.quantities import Mean
from symq.processes.base import ArrivalProcess, concluded, if_finite, read_formula
from symq.processes.intensity import area_under


class RenewalLimits(ArrivalProcess):
    _gap: Distribution
    _first: Distribution
    _is_stationary: bool

    @derivable
    def lattice(self, work: Work) -> Verdict:
        """Whether all gaps are multiples of one span, which is then the witness."""
        if (spacing := spacing_of_law(self._gap)) is None:
            found = verdict(S.false, None, Sentence("The gaps are not the multiples of one span."))
            if self._gap._own_name:
                found = verdict(None, None, Sentence("This is not known for a general law."))
        else:
            found = verdict(
                S.true, spacing.span, Sentence("The gaps are multiples of {}.", spacing.span)
            )
        work.add(step(found.reasons[0]))
        return found

    def _demand_limit(self, work: Work, unless_multiple: Expr | None = None) -> None:
        if (spacing := spacing_of_law(self._gap)) is None:
            taken = self._gap._own_name or isinstance(self._gap, FiniteLaw)
            work.add(
                step(
                    "The gaps are taken not to be lattice."
                    if taken
                    else "The gaps are not lattice."
                )
            )
        elif unless_multiple is None or not self._setting.facts.is_integer(
            cancelled(unless_multiple / spacing.span)
        ):
            raise NotUniqueError(
                f"There is no limit: the gaps are lattice, with the span {text(spacing.span)}. "
                f"The process stationary() gives the average over time.",
                period=spacing.span,
            )

    def _finite_mean(self, work: Work) -> Boolean:
        if if_finite(inner := Work(), self._gap.mean(), self._setting.facts) is S.Infinity:
            raise UnstableError(
                "There is no limit: the gaps have an infinite mean, so it drifts to infinity.",
                S.false,
            )
        work.include(inner)
        return And(*inner.conditions)

    def _per_gap(
        self, work: Work, words: str | Sentence, name: Expr, total: Expr, theorem: str
    ) -> Expr:
        mean, facts = self._gap.mean(), self._setting.facts
        work.assume(facts)

        def ratio(known: Facts) -> Expr:
            above, below = resolved(total, known), resolved(mean, known)
            if below.is_infinite and above.is_infinite:
                raise NoClosedFormError("The theorem gives no limit: both means are infinite.")
            return S.Zero if below.is_infinite else neat(above / below, known)

        work.add(step(Sentence("The mean gap is {}.", mean)))
        return concluded(work, words, name, in_cases(ratio, facts), theorem=theorem)

    @derivable
    def rate(self, work: Work) -> Expr:
        """The renewals per unit of time in the long run."""
        return self._per_gap(
            work,
            "In the long run there is one renewal for each mean gap:",
            Symbol("rate"),
            S.One,
            "the elementary renewal theorem",
        )

    @derivable
    def blackwell_limit(self, work: Work, length: Any) -> Expr:
        """The expected renewals in a late interval of this `length`."""
        length = self._time(length, "The length")
        if not self._is_stationary:
            self._demand_limit(work, length)
        return self._per_gap(
            work,
            "A late interval holds its length over that:",
            Symbol("limit"),
            length,
            "Blackwell's theorem",
        )

    @derivable
    def key_renewal_limit(self, work: Work, h: Any, t: Any = "t") -> Expr:
        """The limit of `renewal_solution`, for a directly Riemann integrable formula `h` in `t`."""
        forcing, setting = read_formula(self._setting, h, t)
        self._demand_limit(work)
        area = area_under(forcing, setting)
        words = Sentence(
            "The forcing term has the integral {}, and the limit is their ratio:", area
        )
        return self._per_gap(work, words, Symbol("limit"), area, "the key renewal theorem")

    @derivable
    def reward_rate(self, work: Work, reward: Any) -> Expr:
        """The reward per unit of time in the long run.

        That of one cycle is given as its mean, as a law, or as a function of the cycle's length.
        """
        if isinstance(reward, Distribution):
            earned = reward.mean()
        elif is_function(reward):
            earned = self._gap.expectation(reward)
        else:
            earned = self._setting.argument(reward, "The reward")
        words = Sentence("A cycle earns {} on average. The rate is the ratio of the two:", earned)
        return self._per_gap(work, words, Symbol("rate"), earned, "the renewal-reward theorem")

    @derivable
    def wald(self, work: Work, stop: Any) -> Expr:
        """The mean time at which a stopping rule ends, from the law or the mean of its renewals."""
        number = (
            stop.mean()
            if isinstance(stop, Distribution)
            else self._setting.argument(stop, "The mean number")
        )
        if number is S.Infinity:
            raise ModelError("Wald's identity needs a number of renewals with a finite mean.")
        begun = stop.sf(0) if isinstance(stop, Distribution) and not stop._own_name else S.One
        if self._first is not self._gap and self._setting.facts.is_positive(begun - number):
            raise ModelError("With a delay, a rule that may stop at once must be given by its law.")
        value = begun * self._first.mean() + (number - begun) * self._gap.mean()
        words = "Whether a gap is used does not depend on its length, so the means multiply:"
        return concluded(
            work,
            words,
            Mean(self._setting.unused("T", "Y")),
            neat(value, self._with(work, number).facts),
            theorem="Wald's identity",
        )
