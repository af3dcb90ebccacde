"""Lines of progress, for the `nks` logger and for a caller's own function."""

import logging
from collections.abc import Callable

from nks.launch import launched_rank

Progress = Callable[[str], None]

_logger = logging.getLogger("nks")


class Reporter:
    """Logs each line at level INFO on the first rank, and hands it to `callback` on every rank."""

    def __init__(self, callback: Progress | None = None) -> None:
        self._callback, self._logs = callback, launched_rank() == 0

    def __call__(self, text: str) -> None:
        if self._logs:
            _logger.info(text)
        if self._callback:
            self._callback(text)
