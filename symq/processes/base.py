"""What all processes share: their symbols, `subs`, and how arrival processes merge."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Self

from sympy import Add, And, Dummy, Expr, IndexedBase, Lambda, Or, Piecewise, S, Symbol

from symq.algebra.cases import cases, piecewise, resolved
from symq.algebra.facts import Facts
from symq.algebra.substitution import instantiated
from symq.algebra.tidy import neat
from symq.derivation.equations import equal
from symq.derivation.step import step
from symq.derivation.work import Origin, Work, derivable, without_results
from symq.distributions.base import Distribution, put_in
from symq.distributions.formulas import setting_of
from symq.distributions.parameters import Parameters
from symq.distributions.setting import Setting
from symq.distributions.sums import as_time, independent_sum
from symq.errors import ModelError
from symq.notation.display import Displayable, Sentence, text
from symq.notation.inputs import Vocabulary
from symq.notation.quantities import Applied


class Process(Displayable):
    """A model that is rebuilt from its arguments when they change."""

    _setting: Setting
    _origin: Origin

    def _start(self, given: Parameters, build: Any, *arguments: Any, **keywords: Any) -> None:
        self._setting = given.setting()
        self._origin = Origin(None, build, arguments, keywords)

    def subs(self, mapping: Mapping[Any, Any]) -> Self:
        """The process at other parameters, given by symbol or by name."""
        values = Vocabulary(self._setting.parameters).values(mapping, owner="This process")
        _, build, arguments, keywords = self._origin
        process: Self = build(*put_in(arguments, values), **put_in(keywords, values))
        return process

    def _time(self, t: Any, what: str = "The time", *, infinite: bool = False) -> Expr:
        time = self._setting.argument(t, what, infinite=infinite)
        if self._setting.facts.is_positive(-time):
            raise ModelError(f"{what} is {text(time)}, but a process starts at time 0.")
        return time

    def _number(self, k: Any, what: str, least: int = 0) -> Expr:
        number = self._setting.argument(k, what)
        if number.is_integer is False or self._setting.facts.is_positive(least - number):
            raise ModelError(f"{what} is {least}, {least + 1}, ..., not {text(number)}.")
        return number

    def _with(self, work: Work, *expressions: Expr, counts: Sequence[Expr] = ()) -> Setting:
        """The setting of a result that also depends on these times and counts."""
        setting = self._setting.including(*expressions, *counts)
        whole = (x for count in counts for x in count.free_symbols)
        setting = replace(setting, facts=setting.facts.counting(whole))
        work.assume(setting.facts)
        return setting

    def __getstate__(self) -> dict[str, Any]:
        return without_results(self)


class ArrivalProcess(Process):
    """A process that counts. ``A + B`` merges two independent ones."""

    def _merged_with(self, other: Any, *, first: bool) -> "ArrivalProcess | None":
        """The merger, if this process knows a better form for it."""
        return None

    @abstractmethod
    def rate(self) -> Expr:
        """The arrivals per unit of time."""

    @abstractmethod
    def count(self, t: Any) -> Distribution:
        """The number of arrivals in (0, t]."""

    def __add__(self, other: Any) -> "ArrivalProcess":
        if not isinstance(other, ArrivalProcess):
            raise ModelError(f"Only arrival processes merge, and {other!r} is none.")
        found = self._merged_with(other, first=True) or other._merged_with(self, first=False)
        return found or Superposition(self, other)

    def __radd__(self, other: Any) -> "ArrivalProcess":
        return self if other == 0 else self + other


class Superposition(ArrivalProcess):
    """Two independent processes, of which the merger has no simpler form."""

    def __init__(self, first: ArrivalProcess, second: ArrivalProcess) -> None:
        self._parts = first, second
        self._start(reading("The merger", first, second), ArrivalProcess.__add__, first, second)

    @derivable
    def rate(self, work: Work) -> Expr:
        """The arrivals per unit of time."""
        result = neat(Add(*(part.rate() for part in self._parts)), self._setting.facts)
        work.add(step(Sentence("The rates of merged streams add up to {}.", result)))
        return result

    @derivable
    def count(self, work: Work, t: Any) -> Distribution:
        """The number of arrivals in (0, t]."""
        work.arguments = (t := self._time(t),)
        return work.use(independent_sum, *(part.count(t) for part in self._parts))

    def _lines(self) -> Sequence[Sentence]:
        return [Sentence("The merger of"), *(x for part in self._parts for x in part._lines())]


def reading(owner: str, *given: Any, assuming: Any = None) -> Parameters:
    """A reader that knows the symbols of these arguments, among them laws and processes."""
    reader = Parameters(owner)
    setting, _ = setting_of(*_models_in(given))
    reader.words = setting.vocabulary().learn([*map(_listed, given), assuming])
    assumed = reader.words.condition(assuming, "assuming")
    reader.facts = setting.facts.given(assumed)
    if assumed is S.false or reader.facts.impossible():
        raise ModelError(f"No values of the parameters satisfy assuming={text(assumed)}.")
    return reader


def _listed(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return list(map(_listed, value))
    return value.tolist() if hasattr(value, "tolist") else value


def _models_in(value: Any) -> Iterator[Any]:
    if isinstance(value, Distribution):
        yield value
    elif isinstance(value, Process):
        yield Placeholder(Symbol("X"), value._setting)
    elif isinstance(value, Mapping | list | tuple):
        for item in value.values() if isinstance(value, Mapping) else value:
            yield from _models_in(item)


class Placeholder(Distribution):
    """Stands for a process where only its symbols matter."""

    def _lines(self) -> Sequence[Sentence]:
        return []


def read_time(reader: Parameters, value: Any, what: str) -> Distribution:
    """The law of a time; a bare expression is a rate, in the symbols of the model."""
    plain = not (isinstance(value, Distribution) or hasattr(value, "pspace"))
    law = as_time(reader.number(value, "rate") if plain else value, what)
    reader.facts = reader.facts.joined(law._setting.facts)
    return law


def read_formula(
    setting: Setting, formula: Any, variable: Any, *, positive: bool = True
) -> tuple[Lambda, Setting]:
    """A formula in a `variable`, as a function of a `positive` time or of a place."""
    words = setting.vocabulary()
    if not positive and isinstance(variable, str) and isinstance(formula, str):
        words.learn(Symbol(variable, real=True))  # a new name in text would be positive
    value = words.expression(words.adopted(formula, "The formula"), "The formula")
    x = words.adopted(variable, "The variable")
    if not isinstance(x, Symbol):
        raise ModelError(f"The variable of a formula is a symbol, not {variable!r}.")
    function = Lambda(
        clock := Dummy(positive=positive or None, real=True), value.xreplace({x: clock})
    )
    return function, setting.including(function)


def at(function: Lambda, t: Expr) -> Expr:
    return instantiated(function.expr, {function.variables[0]: t})


def dummy_named(setting: Setting, *names: str) -> Symbol:
    """A positive variable for a transform or an integral, under a name that is free."""
    return Symbol(setting.unused(*names).name, positive=True)


def function_named(setting: Setting, *names: str) -> Callable[..., Expr]:
    return partial(Applied, IndexedBase(setting.unused(*names)))


def concluded(
    work: Work, words: str | Sentence, name: Expr, *sides: Expr, theorem: str | None = None
) -> Expr:
    """The last of the `sides`, with the step that says that `name` equals each."""
    work.known[name] = sides[-1]
    work.add(lambda: step(words, equal(name, *sides), theorem=theorem))
    return sides[-1]


def if_finite(work: Work, mean: Expr, facts: Facts) -> Expr:
    """A mean where it is finite, which the result then needs; infinite if it never is."""
    if not (isinstance(mean, Piecewise) and mean.has(S.Infinity)):
        return mean
    found = [case for case in cases(partial(resolved, mean), facts) if not case.value.is_infinite]
    if not found:
        return S.Infinity
    work.require(Or(*(And(*case.conditions) for case in found)))
    return piecewise(found)
