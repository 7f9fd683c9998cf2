"""Writing files so that a failure leaves what was there."""

import os
import shutil
from collections.abc import Mapping
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from symq.errors import ModelError


def target_of(path: Any, suffixes: tuple[str, ...]) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise ModelError(f"Give the name of a file, not {path!r}.")
    target = Path(path).expanduser()
    if target.suffix.lower() not in suffixes:
        raise ModelError(f'The name "{target.name}" must end in one of {", ".join(suffixes)}.')
    if not target.parent.is_dir():
        raise ModelError(f'There is no folder "{target.parent}".')
    return target


def write_all(files: Mapping[Path, str | bytes]) -> None:
    """All are written in full before the first takes its place."""
    first = next(iter(files))
    try:
        with TemporaryDirectory(dir=first.resolve().parent, prefix=".symq-") as folder:
            drafts = {Path(folder, str(i)): path.resolve() for i, path in enumerate(files)}
            for draft, content in zip(drafts, files.values(), strict=True):
                draft.write_bytes(content.encode() if isinstance(content, str) else content)
                if drafts[draft].is_file():
                    shutil.copymode(drafts[draft], draft)
            for draft, path in drafts.items():
                os.replace(draft, path)
    except OSError as error:
        raise ModelError(f'"{first}" cannot be written: {error.strerror or error}.') from error
