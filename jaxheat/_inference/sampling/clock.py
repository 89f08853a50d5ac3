"""An estimate of the time left, for the log. No draw depends on the clock."""

import time

from tqdm import tqdm

from jaxheat._runtime.log import log

_SHORTEST_REPORTED = 5.0  # s of time left
_BETWEEN_MESSAGES = 5.0  # s


class Clock:
    def __init__(self) -> None:
        self._last_tick: float | None = None
        self._last_message = -_BETWEEN_MESSAGES
        self._seconds_per_step = 0.0

    def tick(self, steps: int, steps_left: float, activity: str) -> None:
        """Time the `steps` just done, and log the time left if a line is due. The first call only starts the clock."""
        now = time.monotonic()
        if self._last_tick is not None and steps:  # the first unit of work includes compilation
            self._seconds_per_step = (now - self._last_tick) / steps
        self._last_tick = now
        pause = max(_BETWEEN_MESSAGES, self._seconds_per_step * steps_left / 10)  # a long wait needs fewer lines
        if now - self._last_message >= pause and (suffix := self.time_left(steps_left)):
            self._last_message = now
            log.info(activity + suffix)

    def time_left(self, steps: float) -> str:
        """A suffix for a message, like "; about 02:30 left". It is empty if the time is short, or not known yet."""
        seconds = self._seconds_per_step * steps
        return "" if seconds < _SHORTEST_REPORTED else f"; about {tqdm.format_interval(seconds)} left"
