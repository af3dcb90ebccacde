"""The root of the exception tree, and the error for input that cannot be used."""

from os import PathLike


class Error(Exception):
    """Anything that nks raises on purpose."""


class InputError(Error, ValueError):
    """A file, a case or an option that cannot be used. Reads ``file:line: cause``."""

    def __init__(
        self, cause: str, file: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(cause, file, line)
        self.cause, self.file, self.line = cause, file, line

    def __str__(self) -> str:
        place = ":".join(str(part) for part in (self.file, self.line) if part is not None)
        return f"{place}: {self.cause}" if place else self.cause
