"""Reading PETSc's options as they are written on its command line and in its files."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path

from nks.errors import InputError

#: One string, as for a shell, or its words.
Words = str | Sequence[str]

_KEY = re.compile(r"-(?!inf$|infinity$)[A-Za-z_]")


def parse(arguments: Words, within: tuple[Path, ...] = ()) -> dict[str, str]:
    """The values by option; a flag has an empty one. A later word wins, as in PETSc.

    `-options_file` gives way to the options in that file, as PETSc itself would read it only at
    its start, and then for every solver. `within` are the files that are being read.
    """
    pairs: list[list[str]] = []
    for word in _split(arguments) if isinstance(arguments, str) else map(str, arguments):
        if _KEY.match(word):
            pairs.append([word[1:]])
        elif pairs and len(pairs[-1]) == 1:
            pairs[-1].append(word)
        else:
            raise InputError(f"{word!r} is not a PETSc option, which starts with one dash")
    options: dict[str, str] = {}
    for key, *value in pairs:
        if key == "options_file":
            options |= _read(Path(*value), within)
        else:
            options[key] = "".join(value)
    return options


def words(options: dict[str, str]) -> list[str]:
    """The inverse of `parse`."""
    return [word for key, value in options.items() for word in (f"-{key}", value) if word]


def _split(text: str, comments: bool = False) -> list[str]:
    try:
        return shlex.split(text, comments)
    except ValueError as error:
        raise InputError(f"the PETSc options cannot be read: {str(error).lower()}") from None


def _read(path: Path, within: tuple[Path, ...]) -> dict[str, str]:
    if path in within:
        raise InputError("this options file includes itself", path)
    try:
        text = path.read_text(errors="replace")
    except OSError as error:
        raise InputError(f"-options_file cannot be read: {error.strerror}", path) from None
    # PETSc has three marks for a comment.
    return parse(_split(re.sub(r"(?m)^\s*[%!].*", "", text), comments=True), (*within, path))
