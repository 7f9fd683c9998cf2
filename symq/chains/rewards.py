"""What a chain earns in each state, from what users write."""

from collections.abc import Mapping
from typing import Any

from sympy import Add, Expr, S

from symq.algebra.merging import in_cases
from symq.chains.events import Transitions
from symq.chains.model import Model
from symq.chains.table import Table
from symq.distributions.setting import indicator


def rewards_on(table: Table, model: Model, reward: Any) -> list[Expr]:
    if isinstance(reward, Transitions):
        rewards = [S.Zero] * len(table)
        for (i, _), rate in reward._rates(table, model).items():
            rewards[i] += rate
        return rewards
    if isinstance(reward, Mapping) and not model.is_listable:
        reward = {x: value for x, value in reward.items() if table.states.find(x) is not None}
    return table.states.values(reward, "The reward", guess=False)


def rate_of_reward(model: Model, reward: Any) -> Expr:
    """The same as a formula in the variables."""
    system, setting = model.rules, model.setting
    assert system is not None
    if isinstance(reward, Transitions):
        return in_cases(
            reward._flow(model, system.variables, None).rate, system.inside(model.facts)
        )
    if isinstance(reward, Mapping):
        each = (
            (setting.event(x, system.variables), setting.argument(value, "The reward"))
            for x, value in reward.items()
        )
        return Add(*(value * indicator(event) for event, value in each))
    formula, variables = (
        setting.formula(reward, "The reward", guess=False)
        if not callable(reward) or isinstance(reward, Expr)
        else (None, ())
    )
    if formula is None:
        return setting.function(reward, system.variables, "The reward")
    return indicator(formula.xreplace(dict(zip(variables, system.variables, strict=False))))
