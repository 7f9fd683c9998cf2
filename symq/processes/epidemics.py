"""Epidemics in a closed population in which everyone meets everyone."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

from sympy import Eq, Expr, S, Symbol, piecewise_fold
from sympy.core.symbol import Str

from symq.algebra.substitution import instantiated
from symq.chains.chain import CTMC
from symq.chains.infinite.mean_field import MeanField
from symq.chains.rules import Rule
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Work, derivable, without_results
from symq.distributions.base import Distribution
from symq.distributions.setting import Setting
from symq.errors import ModelError, NoClosedFormError
from symq.notation.display import Displayable, Sentence, text
from symq.notation.inputs import Vocabulary
from symq.notation.quantities import Chance


class Epidemic(Displayable):
    """Each pair of a susceptible and an infected person meets at the rate `infection`.

    Parameters
    ----------
    infection : the rate for each pair, so that infections come at ``infection * S * I``.
    removal : the rate at which each infected person is removed. With 0 this is the SI model.
    susceptible, infected : how many there are at the start.

    >>> Epidemic("alpha", susceptible="N - 1").duration().mean()
    2*harmonic(N - 1)/(N*alpha)
    >>> Epidemic(1, 2, susceptible=2).final_size().vector()
    Matrix([[1/2, 2/9, 5/18]])
    """

    def __init__(
        self, infection: Any, removal: Any = 0, *, susceptible: Any, infected: Any = 1
    ) -> None:
        given = {
            "infection": infection,
            "removal": removal,
            "susceptible": susceptible,
            "infected": infected,
        }
        words = Vocabulary().learn(given)
        self._given = {name: words.expression(x, name) for name, x in given.items()}
        self._setting = Setting().including(*self._given.values())
        for name, value in self._given.items():
            if value.is_negative or (value == 0 and name in ("infection", "infected")):
                raise ModelError(f"{name} must be positive, not {text(value)}.")
            if name in ("susceptible", "infected") and value.is_integer is False:
                raise ModelError(f"{name} counts people, so it cannot be {text(value)}.")
        self._infection, self._removal, self._susceptible, self._infected = self._given.values()
        self._s, self._i = (
            Symbol(self._setting.unused(*x).name, integer=True, nonnegative=True)
            for x in ("SX", "IY")
        )

    @property
    def _population(self) -> Expr:
        return self._susceptible + self._infected

    @property
    def _start(self) -> Any:
        return self._infected if self._removal == 0 else (self._susceptible, self._infected)

    def chain(self) -> CTMC:
        """The chain on (S, I); without removals, on I alone."""
        s, i, size = self._s, self._i, self._population
        if self._removal == 0:
            return CTMC.from_rules(
                {i: (1, size)}, [Rule({i: i + 1}, self._infection * i * (size - i))]
            )
        rules = [
            Rule({s: s - 1, i: i + 1}, self._infection * s * i, label="infection"),
            Rule({i: i - 1}, self._removal * i, label="removal"),
        ]
        return CTMC.from_rules(
            {s: (0, self._susceptible), i: (0, size)}, rules, where=s + i <= size
        )

    def _listed_chain(self) -> CTMC:
        if self._removal != 0 and self._population.free_symbols:
            raise NoClosedFormError(
                "With removals this is derived for a population in numbers. For any size there are "
                "mean_field() and major_outbreak_probability()."
            )
        return self.chain()

    @derivable
    def duration(self, work: Work) -> Distribution:
        """The time until nobody is infected; without removals, until everybody is."""
        end = Eq(self._i, self._population if self._removal == 0 else 0)
        return work.use(self._listed_chain().hitting_time, end, start=self._start)

    @derivable
    def final_size(self, work: Work) -> Distribution:
        """How many of the susceptible are ever infected."""
        if self._removal == 0:
            raise ModelError("Without removals everybody is infected in the end.")
        ending = work.use(self._listed_chain().limiting_distribution, start=self._start)
        return work.use(ending.marginal, self._susceptible - self._s)

    @derivable
    def mean_field(self, work: Work) -> MeanField:
        """The deterministic epidemic."""
        return work.use(self.chain().mean_field, start=self._start)

    @derivable
    def reproduction_number(self, work: Work) -> Expr:
        """How many one infected person infects at the start, on average."""
        result = (
            S.Infinity
            if self._removal == 0
            else self._infection * self._susceptible / self._removal
        )
        work.add(
            step(
                Sentence(
                    "One person infects at the rate {}, so {} others in all.",
                    self._infection * self._susceptible,
                    result,
                )
            )
        )
        return result

    def branching(self, share: Any = 0) -> CTMC:
        """The number infected, if the susceptible stayed as they are once a `share` is gone."""
        left = 1 - self._setting.argument(share, "The share")
        if not (left.is_positive is not False and (1 - left).is_nonnegative is not False):
            raise ModelError(f"The share lies between 0 and 1, and is not {text(1 - left)}.")
        return CTMC.birth_death(
            self._infection * self._susceptible * left * self._i, self._removal * self._i, self._i
        )

    @derivable
    def major_outbreak_probability(self, work: Work, share: Any = 0) -> Expr:
        """The chance that the branching process `branching(share)` never dies out.

        With no share, it is the limit for a large population. By Whittle's threshold theorem, the
        chance that more than a `share` is infected lies between this at that share and at 0.
        """
        work.add(
            step(
                "While few are infected, each infects and is removed independently of the others.",
                theorem="the branching approximation",
            )
        )
        dying = work.use(self.branching(share).hitting_probability, 0, start=self._infected)
        result, name = piecewise_fold(1 - dying), Chance(Str("major"))
        work.known[name] = result
        work.add(step("The outbreak is major if it does not die out:", equal(name, result)))
        return result

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The epidemic at other parameters."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This epidemic")
        return type(self)(**{name: instantiated(x, values) for name, x in self._given.items()})

    def _lines(self) -> Sequence[Sentence]:
        words = "An epidemic from {} susceptible and {} infected, with infections at rate {}"
        line = Sentence(
            words, self._susceptible, self._infected, self._infection * self._s * self._i
        )
        return [
            line
            if self._removal == 0
            else line + Sentence(" and removals at rate {}", self._removal * self._i)
        ]

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)
