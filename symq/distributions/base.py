"""The interface that every random quantity has."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NoReturn, Self

from sympy import Add, Basic, Dummy, Expr, Piecewise, S, Symbol, exp
from sympy.logic.boolalg import Boolean

from symq.algebra.cases import resolved
from symq.algebra.defined import InverseAt
from symq.algebra.facts import Facts
from symq.algebra.identity import is_zero
from symq.algebra.merging import in_cases
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat, shortest, size
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Derived, Origin, Work, derivable, repeated
from symq.distributions import quantiles
from symq.distributions.setting import Setting, plain
from symq.errors import ModelError, NoClosedFormError, UnstableError
from symq.notation.display import Displayable, Sentence, text
from symq.notation.inputs import Vocabulary
from symq.notation.names import canonical
from symq.notation.quantities import Mean, Variance

Function = Callable[[Expr], Expr]


class Distribution(Derived):
    """The law of a random quantity: a state, a count or a time.

    Every method gives plain SymPy, and `derive` gives its working. What cannot be derived raises
    `NoClosedFormError`, and the other methods still work.

    >>> from symq import Queue
    >>> size = Queue("M/M/1", arrival=1, service=3).system_size()
    >>> size[0], size.mean(), size.variance(), size.probability("n >= 2")
    (2/3, 1/2, 3/4, 1/9)
    >>> size.pgf("z")
    2/(3 - z)
    """

    _own_name: str | None = None  # that of a general law
    # The sum is a law of its own, defined in a module that needs this one, and so set from there.
    _built: Origin | None = None  # the first call that gave this law, which tells its structure
    _add: ClassVar[Callable[[Any, Any], "Distribution"]]

    def __init__(self, subject: Symbol, setting: Setting, condition: Boolean = S.true) -> None:
        self._subject = subject
        self._setting = replace(setting.given(condition), subject=canonical(subject.name))
        self._condition = condition

    @property
    def condition(self) -> Boolean:
        """When this law exists."""
        return self._condition

    @derivable
    def pmf(self, work: Work, k: Any) -> Expr:
        """The probability of the value or state `k`; also written ``law[k]``."""
        return self._pmf(work, k)

    def __getitem__(self, k: Any) -> Expr:
        return self.pmf(k)

    def __add__(self, other: Any) -> "Distribution":
        """The law of the sum of independent quantities."""
        return Distribution._add(self, other)

    def __radd__(self, other: Any) -> "Distribution":
        return self if other == 0 else self + other  # so that sum() works

    def __mul__(self, other: Any) -> NoReturn:
        raise ModelError(
            "A law cannot be multiplied. For independent copies write X + X, or random_sum(N, X)."
        )

    __rmul__ = __mul__

    def __iter__(self) -> NoReturn:
        # Without this, Python would iterate for ever by asking for law[0], law[1], ...
        raise TypeError(
            "A distribution is no list. One on a list of states has states and vector()."
        )

    @derivable
    def pdf(self, work: Work, t: Any) -> Expr:
        """The density at `t`, apart from any atoms."""
        return self._pdf(work, self._setting.argument(t, "The argument of pdf"))

    @derivable
    def cdf(self, work: Work, x: Any) -> Expr:
        """The probability of a value of at most `x`."""
        return self._cdf(work, self._setting.argument(x, "The argument of cdf", infinite=True))

    @derivable
    def sf(self, work: Work, x: Any) -> Expr:
        """The probability of a value above `x`."""
        return self._sf(work, self._setting.argument(x, "The argument of sf", infinite=True))

    @derivable
    def quantile(self, work: Work, p: Any) -> Expr:
        """The least x with ``cdf(x) >= p``. It needs numbers, unless the tail is one power."""
        level = self._setting.argument(p, "The level of a quantile")
        if level.is_number and not 0 < level < 1:
            raise ModelError(f"The level of a quantile lies between 0 and 1, not at {text(level)}.")
        how, found = self._quantile(level)
        words = "The quantile is where the distribution function first reaches {}. " + how
        work.add(step(Sentence(words, level, found)))
        return found

    @derivable
    def pgf(self, work: Work, z: Any) -> Expr:
        """The probability generating function E[z^X]."""
        return self._pgf(work, self._setting.argument(z, "The argument of pgf"))

    @derivable
    def lst(self, work: Work, s: Any) -> Expr:
        """The Laplace-Stieltjes transform E[exp(-s X)]."""
        return self._lst(work, self._setting.argument(s, "The argument of lst"))

    @derivable
    def mean(self, work: Work) -> Expr:
        """The expected value."""
        return self._moment(work, S.One)

    @derivable
    def moment(self, work: Work, k: Any) -> Expr:
        """The raw moment E[X^k]."""
        order = self._setting.argument(k, "The order of a moment")
        if order.is_number and not (order.is_Integer and order >= 0):
            raise ModelError(f"The order of a moment is 0, 1, 2, ..., not {text(order)}.")
        return S.One if order == 0 else self._moment(work, order)

    @derivable
    def variance(self, work: Work) -> Expr:
        """The variance."""
        return self._variance(work)

    @derivable
    def probability(self, work: Work, event: Any) -> Expr:
        """The probability of a state, a set of states, a condition or a predicate."""
        return self._probability(work, event)

    @derivable
    def expectation(self, work: Work, f: Any) -> Expr:
        """The mean of `f`, a formula in the variables or a function of the state."""
        return self._expectation(work, f)

    @derivable
    def marginal(self, work: Work, f: Any) -> "Distribution":
        """The law of `f`, a formula in the variables or a function of the state."""
        return self._marginal(work, f)

    @derivable
    def mass(self, work: Work) -> Expr:
        """The probability of a finite value."""
        return self._mass(work)

    @derivable
    def given_finite(self, work: Work) -> "Distribution":
        """The law given that the value is finite."""
        return self._given_finite(work)

    def subs(self, mapping: Mapping[Any, Any]) -> "Distribution":
        """The law at other parameters. It is derived anew, so degenerate values come out right."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This distribution")
        assert self._origin is not None
        owner, method, args, kwargs = self._origin
        arguments = put_in(args, values), put_in(kwargs, values)
        try:
            law: Distribution = repeated(owner and owner.subs(values), method, *arguments)
        except UnstableError as error:
            needed = self.condition
            hint = "" if needed is S.true else f" The law exists for {text(needed)}."
            raise UnstableError(f"{error}{hint}", needed if hint else error.condition) from None
        return law

    # A kind of law overrides what it can derive.

    def _unknown(self, what: str) -> NoReturn:
        raise NoClosedFormError(f"The {what} of {text(self._subject)} cannot be derived.")

    def _expect(self, work: Work, f: Function, *, transform: bool = False) -> Expr:
        """E[f(X)]. A `transform` is taken inside its region of convergence."""
        self._unknown("whole law")

    def _with_condition(self, condition: Boolean) -> "Distribution":
        """The same law, as part of something that needs more to exist."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _condition=condition, _setting=self._setting.given(condition))
        return twin

    def _recast(
        self, subject: Symbol, setting: Setting, condition: Boolean = S.true
    ) -> "Distribution":
        """The same law under another name, as a result of a model with this setting."""
        twin = object.__new__(type(self))
        own = {name: x for name, x in vars(self).items() if name not in ("_x", "_results")}
        names = {canonical(x.name) for x in setting.parameters}
        extra = (x for x in self._setting.parameters if canonical(x.name) not in names)
        facts = self._setting.facts.joined(setting.facts)
        joint = Setting((*setting.parameters, *extra), self._setting.variables, facts)
        vars(twin).update(own)
        keeps_name = self._own_name is not None
        Distribution.__init__(
            twin, self._subject if keeps_name else subject, joint, condition & self.condition
        )
        return twin

    def _with_history(self, work: Work, origin: Origin) -> Self:
        twin = super()._with_history(work, origin)
        twin._built = self._built or self._origin or origin
        return twin

    def _phase_form(self) -> Any:
        """The `PhaseForm` of a law that is given by its phases."""
        return None

    def _quantile(self, level: Expr) -> tuple[str, Expr]:
        """How it is found, and its value."""
        facts, whole = self._setting.facts.given(level > 0, level < 1), self._is_integer()
        sf, cdf, pmf = (partial(f, Work()) for f in (self._sf, self._cdf, self._pmf))
        adding = "Adding up the probabilities gives {}."
        atoms = None
        with suppress(NoClosedFormError):
            atoms = None if whole else self._atoms(facts)
        if atoms and Add(*atoms.values()) == 1:
            return adding, quantiles.among(atoms, level)
        with suppress(NoClosedFormError):
            # The general tail of a count may be slow to find, so three values are looked at first.
            likely = not whole or is_zero(pmf(1) * pmf(3) - pmf(2) ** 2, facts)
            found = quantiles.of_simple_tail(sf, level, facts, whole=whole) if likely else None
            if found is not None:
                return "The tail is a power, so logarithms give {}.", found
        mass = self._mass(Work())
        if (mass < level) is S.true or (mass == level and not self._is_bounded(mass)):
            return "No finite value gets there, so it is {}.", S.Infinity
        if whole:
            return adding, quantiles.by_adding(cdf, pmf, partial(self._moment, Work()), level)
        return "A search in numbers gives {}.", quantiles.by_search(cdf, level)

    def _is_bounded(self, mass: Expr) -> bool:
        """Whether the finite values, which have this `mass`, come to an end."""
        if self._is_count():
            return bool(self._pgf(Work(), z := Dummy("z")).is_polynomial(z))
        return bool(self._cdf(Work(), S(10**9)) == mass)

    def _is_count(self) -> bool:
        return False

    def _is_integer(self) -> bool:
        """Like a count, but perhaps negative."""
        return self._is_count()

    def _may_be_negative(self) -> bool:
        return False

    def _atoms(self, facts: Facts) -> Mapping[Expr, Expr]:
        """The values that have a positive probability, if they are finitely many."""
        self._unknown("atoms")

    def _has_atoms(self) -> bool:
        return self._is_count() or (not self._own_name and bool(self._atoms(self._setting.facts)))

    def _mass(self, work: Work) -> Expr:
        return S.One

    def _given_finite(self, work: Work) -> "Distribution":
        return self

    def _pmf(self, work: Work, k: Any) -> Expr:
        self._unknown("probability mass function")

    def _pdf(self, work: Work, t: Expr) -> Expr:
        self._unknown("density")

    def _cdf(self, work: Work, x: Expr) -> Expr:
        self._unknown("distribution function")

    def _sf(self, work: Work, x: Expr) -> Expr:
        self._unknown("survival function")

    def _pgf(self, work: Work, z: Expr) -> Expr:
        return self._expect(work, lambda x: z**x, transform=bool(z.free_symbols))

    def _lst(self, work: Work, s: Expr) -> Expr:
        return self._expect(work, lambda x: exp(-s * x), transform=bool(s.free_symbols))

    def _moment(self, work: Work, order: Expr) -> Expr:
        return self._expect(work, lambda x: x**order)

    def _probability(self, work: Work, event: Any) -> Expr:
        self._unknown("whole law")

    def _expectation(self, work: Work, f: Any) -> Expr:
        self._unknown("whole law")

    def _marginal(self, work: Work, f: Any) -> "Distribution":
        self._unknown("whole law")

    def _variance(self, work: Work) -> Expr:
        first, second = (self._moment(work, S(order)) for order in (1, 2))
        result = neat(raw := second - _where_finite(first) ** 2, self._setting.facts)
        if isinstance(second, Piecewise) and second.has(S.Infinity):
            result = in_cases(partial(_spread, first, second), self._setting.facts)
        elif raw.has(InverseAt) and raw.is_number:
            result = raw.evalf(12)
        elif raw.is_rational_function() and size(raw) < 40:
            result = shortest([result, raw.expand()])
        x = self._subject
        work.known[Variance(x)] = result
        if _where_finite(first) == first:
            sides = Variance(x), Mean(x**2) - Mean(x) ** 2, result
            work.add(lambda: step("The variance follows:", equal(*sides)))
        return result


def _spread(first: Expr, second: Expr, facts: Facts) -> Expr:
    square = resolved(second, facts)
    return square if square is S.Infinity else neat(square - resolved(first, facts) ** 2, facts)


def _where_finite(mean: Expr) -> Expr:
    """An infinite mean goes with an infinite second moment, which alone then decides."""
    if isinstance(mean, Piecewise):
        return Piecewise(*((_where_finite(value), test) for value, test in mean.args))
    return S.Zero if mean is S.Infinity else mean


def put_in(argument: Any, values: Mapping[Basic, Basic]) -> Any:
    if isinstance(argument, Basic):
        return instantiated(argument, values)
    if isinstance(argument, Displayable) and hasattr(argument, "subs"):
        return argument.subs(values)
    if isinstance(argument, Mapping):
        found: dict[Any, Any] = {}
        for old, value in argument.items():  # the chances of starts that become equal add up
            key, value = plain(put_in(old, values)), put_in(value, values)
            found[key] = found[key] + value if key in found else value
        return found
    if type(argument) in (tuple, list):
        return type(argument)(put_in(item, values) for item in argument)
    return argument
