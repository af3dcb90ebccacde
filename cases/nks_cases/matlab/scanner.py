"""Tokens, taken on demand: what a quote or a space means in MATLAB depends on where it stands."""

import re

from nks_cases.errors import InputError

NAME = re.compile(r"[A-Za-z][A-Za-z0-9_]*")
# The point of `1./x` or `1...` is not the number's.
NUMBER = re.compile(r"(?:[0-9]+(?:\.(?![*/\\^']|\.\.)[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
STRING = re.compile(r"""'(?:[^'\n]|'')*+'|"(?:[^"\n]|"")*+\"""")

# A continuation takes in the rest of its line, and any lines of comment that follow.
_SPACE = re.compile(r"(?:[^\S\n]+|\.\.\.[^\n]*\n?(?:[^\S\n]*[%#](?!\{)[^\n]*\n)*+)*+")
_COMMENT = re.compile(r"[%#][^\n]*")
_FENCE = re.compile(r"^[^\S\n]*[%#]([{}])[^\S\n]*$", re.MULTILINE)
_WORD = re.compile(r"\w{1,30}|.")


def line_of(text: str, at: int) -> int:
    return text.count("\n", 0, at) + 1


class Scanner:
    """A position in a text."""

    def __init__(self, text: str) -> None:
        self.text, self.at = text, 0

    def peek(self, ahead: int = 0) -> str:
        """One character, or none at the end of the text."""
        return self.text[self.at + ahead : self.at + ahead + 1]

    def skip(self) -> bool:
        """Pass spaces, continuations and comments, but no line end. True if there were any."""
        start = self.at
        self.take(_SPACE)
        if self.peek() in ("%", "#"):
            self._skip_comment()
        return self.at > start

    def skip_over(self, separators: str) -> None:
        self.skip()
        while self.peek() and self.peek() in separators:
            self.at += 1
            self.skip()

    def take(self, token: re.Pattern[str]) -> str:
        """The token if it comes next, else an empty string."""
        match = token.match(self.text, self.at)
        if not match:
            return ""
        self.at = match.end()
        return match.group()

    def accept(self, symbol: str) -> bool:
        found = self.text.startswith(symbol, self.at)
        if found:
            self.at += len(symbol)
        return found

    def expect(self, symbol: str) -> None:
        self.skip()
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def name(self) -> str:
        self.skip()
        if name := self.take(NAME):
            return name
        raise self.unexpected("a name")

    def error(self, cause: str, at: int | None = None) -> InputError:
        return InputError(cause, line=line_of(self.text, self.at if at is None else at))

    def unexpected(self, wanted: str) -> InputError:
        if word := _WORD.match(self.text, self.at):
            found = repr(word.group())
            if len(word.group()) == 1 and not found.isascii():
                found += f" (U+{ord(word.group()):04X})"
        else:
            found = "the end of the line" if self.peek() else "the end of the file"
        return self.error(f"expected {wanted}, but found {found}")

    def _skip_comment(self) -> None:
        line_start = self.text.rfind("\n", 0, self.at) + 1
        if self.peek(1) != "{" or not _FENCE.match(self.text, line_start):
            self.take(_COMMENT)
            return
        depth = 0
        for fence in _FENCE.finditer(self.text, line_start):
            depth += 1 if fence.group(1) == "{" else -1
            if not depth:
                self.at = fence.end()
                return
        raise self.error("this block comment is never closed by %}")
