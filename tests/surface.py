"""The public names and signatures. `python tests/surface.py` prints them."""

import inspect

import symq
import symq.abc


def members(cls):
    """The public attributes that symq gives a class."""
    own = (
        name for base in cls.__mro__ if base.__module__.startswith("symq") for name in vars(base)
    )
    return sorted({name for name in own if not name.startswith("_")})


def signature(function):
    found = inspect.signature(function)
    plain = (x.replace(annotation=x.empty) for x in found.parameters.values() if x.name != "self")
    return str(found.replace(parameters=list(plain), return_annotation=found.empty))


def lines():
    yield "abc: " + ", ".join(sorted(symq.abc.__all__))
    for name in sorted(symq.__all__):
        item = getattr(symq, name)
        if not inspect.isclass(item):
            yield name + signature(item)
            continue
        parents = [x for x in item.__mro__[1:] if x.__name__ in symq.__all__ or x is ValueError]
        own = inspect.isfunction(item.__init__)
        yield (
            name
            + (signature(item.__init__) if own else "")
            + "".join(f" < {x.__name__}" for x in parents[:2])
        )
        for member in members(item):
            value = getattr(item, member)
            if not any(
                inspect.getattr_static(x, member, None) is inspect.getattr_static(item, member)
                for x in parents
            ):
                yield f"    {member}" + (signature(value) if callable(value) else "")


if __name__ == "__main__":
    print(*lines(), sep="\n")
