"""An estimate of the time left, for the log. Nothing else depends on the clock."""

import time

from jaxheat._runtime.log import log

_WORTH_TELLING, _BETWEEN_MESSAGES = 5.0, 5.0  # seconds


class Clock:
    def __init__(self) -> None:
        self._last, self._told = time.monotonic(), -_BETWEEN_MESSAGES
        self._pace: float | None = None  # seconds per step
        self._units = 0

    def tick(self, steps: int, steps_left: float, doing: str) -> None:
        """After a unit of work. The first is not timed, since it compiles."""
        now, self._units = time.monotonic(), self._units + 1
        if self._units > 1 and steps:
            self._pace = (now - self._last) / steps
        self._last = now
        pause = max(_BETWEEN_MESSAGES, (self._pace or 0.0) * steps_left / 10)  # a long wait needs fewer lines
        if now - self._told >= pause and (left := self.left(steps_left)):
            self._told = now
            log.info(doing + left)

    def left(self, steps: float) -> str:
        """To end a message with. It is empty if the time is short, or not known yet."""
        seconds = (self._pace or 0.0) * steps
        if seconds < _WORTH_TELLING:
            return ""
        value, unit = (
            (seconds, "s") if seconds < 100 else (seconds / 60, "min") if seconds < 6000 else (seconds / 3600, "h")
        )
        return f"; about {value:.0f} {unit} left"
