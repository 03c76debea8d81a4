"""A node's log, in which a recurring fault shows only now and then."""

import logging
import re
import threading
import traceback
from time import monotonic
from typing import Any

from lidar_perception.core.errors import InputError

_QUIET_S = 30.0
_MOST_REMEMBERED = 100
_FREE_STANDING_NUMBER = re.compile(r"(?<![\w/])\d[\d.,]*")


class Log(logging.Handler):
    """Writes to a node's logger. As a handler, it also takes what the layers below write to Python's logging."""

    def __init__(self, logger: Any) -> None:
        super().__init__()
        self._logger = logger
        self._said: dict[str, float] = {}
        self._said_lock = threading.Lock()

    def info(self, text: str) -> None:
        """Log a piece of information, every time."""
        self._logger.info(text)

    def warning(self, text: str) -> None:
        """Log a warning, unless the same one was logged lately."""
        if self._is_news(text):
            self._logger.warning(text)

    def error(self, text: str) -> None:
        """Log an error, unless the same one was logged lately."""
        if self._is_news(text):
            self._logger.error(text)

    def emit(self, record: logging.LogRecord) -> None:
        """Log a record from Python's logging."""
        if record.levelno >= logging.WARNING:
            self.warning(record.getMessage())
        else:
            self.info(record.getMessage())

    def fault(self, what: str, error: BaseException) -> str:
        """Report an error that the node survives, and return its short form."""
        if isinstance(error, InputError):
            self.warning(f"{what} {error}")
            return f"{what} {error}"
        self.error(f"{what}\n{''.join(traceback.format_exception(error))}")
        return f"{what} {error!r}"

    def _is_news(self, text: str) -> bool:
        """Whether a text should be logged now. Texts that differ only in their free-standing numbers are the same."""
        key = _FREE_STANDING_NUMBER.sub("", text)
        now_s = monotonic()
        with self._said_lock:
            self._said = {said: at_s for said, at_s in self._said.items() if now_s - at_s < _QUIET_S}
            if key in self._said or len(self._said) >= _MOST_REMEMBERED:
                return False
            self._said[key] = now_s
            return True
