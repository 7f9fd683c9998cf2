"""Kendall's notation: arrivals/services/servers[/capacity[/population]][/discipline]."""

import re
from typing import Any

from symq.errors import ModelError

DISCIPLINES = {
    **{name: name for name in ("FCFS", "LCFS", "LCFS-PR", "PS", "SIRO")},
    "FIFO": "FCFS",
    "LIFO": "LCFS",
    "LIFO-PR": "LCFS-PR",
    "RANDOM": "SIRO",
    "PRIORITY": "priority",
}
_LAW = re.compile(r"M|D|GI?|PH|B?MAP|Geo|[EH]_?(\d+|[a-z])")
_SIZE = re.compile(r"\d+|∞|[^\W\d]\w*")
_INFINITE = {"", "oo", "inf", "infty", "infinity", "∞"}
_FORM = "Write arrivals/services/servers[/capacity[/population]], as in M/M/c/K."


def read_kendall(kendall: Any) -> dict[str, str]:
    """The fields that the string gives, still as text, under the names of `Queue`'s keywords."""
    if not isinstance(kendall, str):
        raise ModelError(f"The first argument of Queue is a string, not {kendall!r}. {_FORM}")
    fields = [field.strip() for field in kendall.split("/")]
    found = {}
    if len(fields) > 3 and fields[-1].upper() in DISCIPLINES:
        found["discipline"] = DISCIPLINES[fields.pop().upper()]
    if not 3 <= len(fields) <= 5:
        raise ModelError(f'"{kendall}" is not in Kendall\'s notation. {_FORM}')
    for name, field in zip(("arrival", "service"), fields, strict=False):
        if not _LAW.fullmatch(field):
            hint = f" Did you mean {field.upper()}?" * bool(_LAW.fullmatch(field.upper()))
            raise ModelError(
                f'In "{kendall}", "{field}" names no {name} law. The letters are M, D, G, '
                f"Ek, Hk and PH.{hint}"
            )
        found[name] = field
    for name, field in zip(("servers", "capacity", "population"), fields[2:], strict=False):
        if field.lower() in _INFINITE and (field or name == "capacity"):
            field = "oo"
        if not _SIZE.fullmatch(field):
            raise ModelError(
                f'In "{kendall}", the {name} must be a whole number, a name or oo, not "{field}".'
            )
        found[name] = field
    return found
