"""`nks --verbose`: the `nks` logger on standard error."""

import contextlib
import logging
import sys
import time
from collections.abc import Iterator

from nks import launch

_logger = logging.getLogger("nks")


class _Lines(logging.Handler):
    """Each line has the seconds since the start, and its rank unless that is the first."""

    def __init__(self) -> None:
        super().__init__()
        self.last, self._began = "", time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        self.last, rank = record.getMessage(), launch.launched_rank()
        origin = f"rank {rank}: " if rank else ""
        # One write, so that the ranks' lines do not mix.
        sys.stderr.write(f"[{time.monotonic() - self._began:7.2f} s] {origin}{self.last}\n")


@contextlib.contextmanager
def shown() -> Iterator[None]:
    """Show every level in the block."""
    lines, level = _Lines(), _logger.level
    _logger.addHandler(lines)
    _logger.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        _logger.removeHandler(lines)
        _logger.setLevel(level)


def took(text: str) -> bool:
    """Whether the log is shown. It then gets this line of progress, unless it just had it."""
    lines = next((each for each in _logger.handlers if isinstance(each, _Lines)), None)
    if lines is not None and lines.last != text:
        _logger.info(text)
    return lines is not None
