"""A lecturer's own notation."""

from collections.abc import Mapping
from typing import Any

from sympy import Basic, IndexedBase, Symbol, evaluate
from sympy.core.function import AppliedUndef, Function

from symq.errors import ModelError
from symq.notation.display import Rewrite, text
from symq.notation.names import canonical, split_name
from symq.notation.quantities import Quantity


def renamer(notation: Any) -> Rewrite:
    """From a dict such as ``{"pi": "p", "Q": "G", "E[N]": "L"}``."""
    if not isinstance(notation, Mapping):
        raise ModelError('notation is a dict of names, such as {"pi": "p"}.')
    names = {canonical(_name(old).replace(" ", "")): _name(new) for old, new in notation.items()}
    for new in (x for x in names.values() if split_name(x) is None):
        raise ModelError(f'A new name is a letter or a word, as in "p" and "W_q"; not {new!r}.')

    def rewrite(expr: Basic) -> Basic:
        changes: dict[Basic, Basic] = {}
        for node in expr.atoms(Symbol, IndexedBase, Quantity):
            if new := names.get(canonical(text(node) if isinstance(node, Quantity) else node.name)):
                changes[node] = (
                    IndexedBase(new)
                    if isinstance(node, IndexedBase)
                    else Symbol(new, **getattr(node, "_assumptions_orig", {}))
                )
        present = {
            canonical(x.name)
            for x in expr.free_symbols
            if isinstance(x, Symbol) and x not in changes
        }
        labels = {x.label for x in expr.atoms(IndexedBase)}
        for old, made in changes.items():
            if (
                isinstance(made, Symbol)
                and old not in labels
                and canonical(made.name) in present - {x.name for x in labels}
            ):
                raise ModelError(f"{text(old)} cannot be called {text(made)}, which is in use.")
        with evaluate(False):
            expr = expr.xreplace(changes)
            for f in {x.func for x in expr.atoms(AppliedUndef) if canonical(x.name) in names}:
                expr = expr.replace(f, Function(names[canonical(f.name)]))
        return expr

    return rewrite


def _name(value: Any) -> str:
    return str(getattr(value, "name", value))
