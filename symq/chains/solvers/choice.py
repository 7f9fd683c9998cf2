"""Which solver finds the stationary law of a chain."""

from contextlib import suppress

from symq.chains import lattices, products
from symq.chains.descent import lowest_state
from symq.chains.events import few_reached
from symq.chains.infinite.levels import levels_of
from symq.chains.line import line_of
from symq.chains.model import Model
from symq.chains.rules import RuleSystem, one
from symq.chains.solvers import (
    birth_death,
    climbing,
    differential,
    finite,
    generating,
    geometric,
    matrix_geometric,
    restarted,
)
from symq.derivation.step import step
from symq.derivation.work import Work
from symq.distributions.base import Distribution
from symq.errors import NoClosedFormError, NotUniqueError
from symq.notation.display import Sentence

FINITE_VERSION = "restricted(event) gives an exact finite version."
NONE_FOUND = (
    "No stationary law was found. This is no birth-death chain, and it is neither reversible "
    "nor of a product form that could be found."
)


def stationary_law(work: Work, model: Model) -> Distribution:
    # A line gives a formula in n, which is worth more than a list, and costs less.
    if (line := line_of(model)) is not None:
        try:
            return birth_death.stationary_law(work, line, model.setting)
        except (NoClosedFormError, NotUniqueError):
            if not model.is_listable:
                raise
    system = model.rules
    if system is None or model.is_listable:
        large = system is not None and not model.is_small
        law = products.stationary_law(work, model, system) if system and large else None
        return law or finite.stationary_law(work, model.table)
    reasons, doubt = [], None
    for method in (
        _geometric,
        _product,
        _by_levels,
        restarted.stationary_law,
        climbing.stationary_law,
        _reversible,
        _few_states,
    ):
        try:
            if (law := method(attempt := Work(), model, system)) is not None:
                work.include(attempt)
                return law
        except NoClosedFormError as error:
            reasons.append(str(error))
        except NotUniqueError as error:
            if method is not _product:  # which sees only the first states
                raise
            doubt = error
    advice = [FINITE_VERSION, "check_stationary(candidate) tests a guess."]
    raise doubt or NoClosedFormError(" ".join([NONE_FOUND, *dict.fromkeys(reasons), *advice]))


def _geometric(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    if (tail := geometric.tail_of(model)) is not None:
        with suppress(NoClosedFormError):
            return geometric.stationary_law(work, tail)
    return None


def _product(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    return products.stationary_law(work, model, system) if len(system.spans) > 1 else None


def _by_levels(work: Work, model: Model, system: RuleSystem) -> Distribution:
    levels = levels_of(model)
    if levels.is_finite:
        work.add(step("The one closed class is finite. Other states get 0."))
        return finite.stationary_law(work, levels.table(levels.closed))
    if not levels.is_homogeneous:
        return differential.stationary_law(work, levels)
    if not matrix_geometric.applies(levels):
        return generating.stationary_law(work, levels)
    # Numbers that need several algebraic roots are of no use but for their digits.
    with suppress(NoClosedFormError):
        return generating.stationary_law(work, levels, most_roots=2)
    return matrix_geometric.stationary_law(work, levels)


def _reversible(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    found = lattices.reversibility(work, model, system)
    return (
        products.weighted_law(work, model, system, found.witness.formula) if found.holds else None
    )


def _few_states(work: Work, model: Model, system: RuleSystem) -> Distribution | None:
    base = lowest_state(system, model.facts)
    if not base or (table := few_reached(model, system, one(base))) is None:
        return None
    words = "Every state leads to {}, and from there only finitely many are reached."
    work.add(step(Sentence(words, one(base))))
    return finite.stationary_law(work, table)
