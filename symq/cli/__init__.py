"""The `symq` command. It handles arguments, and nothing else."""

import argparse
import io
import sys
from collections.abc import Sequence

from symq import __version__
from symq.cli import derive
from symq.errors import SymqError


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(encoding="utf-8")  # formulas need more than a legacy code page
    parser = argparse.ArgumentParser(
        prog="symq", description="Derive results for Markov chains and queues, with the working."
    )
    parser.add_argument("--version", action="version", version=f"symq {__version__}")
    derive.add_to(parser.add_subparsers(title="commands", required=True, metavar="COMMAND"))
    options = parser.parse_args(arguments)
    try:
        print(options.run(options))
    except SymqError as error:
        print(f"symq: {error}", file=sys.stderr)
        return 1
    return 0
