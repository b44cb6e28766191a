"""Logging that cannot wear out an SD card, or hold up sampling."""

import logging
import queue
import re
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

log = logging.getLogger("sparewatch")
_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


class RateLimit(logging.Filter):
    """Each line of code may log a burst, and then once in `interval` seconds."""

    def __init__(self, burst: int = 30, interval: float = 60.0, now: Callable[[], float] = time.monotonic):
        super().__init__()
        self._burst, self._interval, self._now = burst, interval, now
        self._sites: dict[tuple[str, int], tuple[float, float, int]] = {}

    def filter(self, record: logging.LogRecord) -> bool:
        now, site = self._now(), (record.pathname, record.lineno)
        allowance, then, held = self._sites.get(site, (self._burst, now, 0))
        allowance = min(self._burst, allowance + (now - then) / self._interval)
        if allowance < 1:
            self._sites[site] = (allowance, now, held + 1)
            return False
        self._sites[site] = (allowance - 1, now, 0)
        if held:
            record.msg, record.args = f"{record.getMessage()} ({held} similar lines left out)", None
        return True


class _Stderr(logging.Handler):
    """Writes from a thread of its own, and drops lines while nobody reads them."""

    def __init__(self) -> None:
        super().__init__()
        self._lines: queue.Queue[str | None] = queue.Queue(1000)
        self._writer = threading.Thread(target=self._write, name="log", daemon=True)
        self._writer.start()

    def emit(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(_CONTROL.sub("\ufffd", self.format(record)))

    def _write(self) -> None:
        while (line := self._lines.get()) is not None:
            with suppress(OSError, ValueError):
                sys.stderr.write(line + "\n")  # in one piece, as stdout may go to the same place
                sys.stderr.flush()

    def finish(self) -> None:
        with suppress(queue.Full):
            self._lines.put_nowait(None)
        self._writer.join(1.0)


@contextmanager
def logging_from(level: int, name: str | None = None) -> Iterator[None]:
    """Sets the level of one logger, or of all that have none, for the length of the block."""
    logger = logging.getLogger(name)
    before = logger.level
    logger.setLevel(level)
    try:
        yield
    finally:
        logger.setLevel(before)


@contextmanager
def logging_to_stderr(verbose: bool) -> Iterator[None]:
    handler, root = _Stderr(), logging.getLogger()
    stamp = "%(asctime)s " if sys.stderr.isatty() else ""  # the journal adds its own
    handler.setFormatter(logging.Formatter(stamp + "%(levelname)s %(message)s", "%H:%M:%S"))
    if not verbose:
        handler.addFilter(RateLimit())
    root.addHandler(handler)
    try:
        with logging_from(logging.DEBUG if verbose else logging.INFO):
            yield
    finally:
        root.removeHandler(handler)
        handler.finish()
