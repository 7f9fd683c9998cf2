"""Interrupted Poisson and Bernoulli processes, and fitting one to its gaps."""

from functools import partial
from typing import Any

from sympy import And

from symq.algebra.blocks import Block
from symq.algebra.tidy import tidy
from symq.distributions.base import Distribution
from symq.distributions.parameters import Parameters
from symq.distributions.phase_forms import in_a_row, phases_of
from symq.errors import ModelError
from symq.processes.base import reading
from symq.processes.markovian import MAP


class IPP(MAP):
    """Arrivals at this `rate` while on, and none while off. The on phases come first.

    `on` and `off` are phase-type laws, or the rates at which these periods end. With `discrete`
    all three are probabilities: a slot that begins on brings an arrival with the probability
    `rate`, whether or not the period ends with it.

    >>> IPP("lam", "a", "b").gap().mean()
    (a + b)/(b*lambda)
    """

    def __init__(
        self,
        rate: Any,
        on: Any,
        off: Any,
        *,
        discrete: bool = False,
        start: Any = None,
        assuming: Any = None,
    ) -> None:
        given = reading("IPP", rate, on, off, assuming=assuming)
        read = given.probability if discrete else partial(given.number, name="rate")
        rate, forms = read(rate), []
        for name, period in (("on", on), ("off", off)):
            form = (
                phases_of(period, discrete=discrete)
                if isinstance(period, Distribution)
                else in_a_row([read(period)], discrete=discrete)
            )
            if form is None or form.atom != 0:
                raise ModelError(
                    f"IPP: the {name} period must be of phase type, without an atom at 0."
                )
            forms.append(form)
        a, b = forms
        moves = Block.joined([[a.moves, a.exits * b.start], [b.exits * a.start, b.moves]])
        active = Block([[rate]] * a.order + [[0]] * b.order).diagonal()
        arrivals = active * moves if discrete else active
        super().__init__(
            (moves - arrivals).cells,
            arrivals.cells,
            discrete=discrete,
            start=start,
            assuming=And(*given.facts.conditions),
        )

    @classmethod
    def fit(
        cls, moments: Any = None, *, mean: Any = None, scv: Any = None, ratio: Any = None
    ) -> "IPP":
        """The process whose gaps have these three raw `moments`.

        Or give their `mean`, their squared coefficient of variation `scv`, and the `ratio` of the
        mean off period to the mean on period.
        """
        given = Parameters("IPP.fit", moments, mean, scv, ratio)
        if moments is None and None not in (mean, scv, ratio):
            m, c2, odds = (
                given.number(x, name)
                for x, name in ((mean, "mean"), (scv, "scv"), (ratio, "ratio"))
            )
            given.demand(c2 - 1, "the scv of an IPP is above 1", strict=True)
        elif moments is not None and (mean, scv, ratio) == (None, None, None):
            m, second, third = (
                given.number(x, "moment") for x in given.listed(moments, "moments", 3)
            )
            given.demand(
                second - 2 * m**2,
                "the second moment of an IPP is above twice the square of the mean",
                strict=True,
            )
            given.demand(
                2 * m * third - 3 * second**2, "an IPP needs 2 m1 m3 > 3 m2^2", strict=True
            )
            c2, odds = (
                second / m**2 - 1,
                3 * (second - 2 * m**2) ** 2 / (2 * m * third - 3 * second**2),
            )
        else:
            raise ModelError("IPP.fit takes three moments, or else mean, scv and ratio.")
        # The mean is (1 + odds)/rate, and the scv is 1 + 2 rate odds/(off (1 + odds)**2).
        rate, off = (1 + odds) / m, 2 * odds / (m * (1 + odds) * (c2 - 1))
        return cls(
            *(tidy(x, given.facts) for x in (rate, odds * off, off)),
            assuming=And(*given.facts.conditions),
        )
