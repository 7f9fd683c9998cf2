"""The `symq` command. It handles arguments, and nothing else."""

import argparse
import io
import sys
from collections.abc import Sequence

from symq import __version__
from symq.cli import check, derive, notes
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
    commands = parser.add_subparsers(title="commands", required=True, metavar="COMMAND")
    derive.add_to(commands)
    check.add_to(commands)
    notes.add_to(commands)
    words = list(sys.argv[1:] if arguments is None else arguments)
    if words[:1] == ["check"] and len(words) > 3 and not words[1].startswith("-"):
        words[3] = " " * words[3].startswith("-") + words[3]  # an answer is never an option
    options = parser.parse_args(words)
    try:
        return int(options.run(options))
    except SymqError as error:
        print(f"symq: {error}", file=sys.stderr)
        return 1
