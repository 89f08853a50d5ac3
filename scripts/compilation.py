"""Counting and timing JAX's compilations, for the other scripts."""

from typing import Any, Self

import jax


class Compilations:
    """While entered, it hears of every trace, lowering and compilation."""

    def __init__(self) -> None:
        self.count = 0
        self._spans: list[tuple[float, float]] = []

    def __enter__(self) -> Self:
        jax.monitoring.register_event_time_span_listener(self._hear)
        return self

    def __exit__(self, *_: object) -> None:
        jax.monitoring.unregister_event_time_span_listener(self._hear)

    @property
    def seconds(self) -> float:
        """Traces nest and threads overlap, so each moment is counted once."""
        total = reached = 0.0
        for start, end in sorted(self._spans):
            total, reached = total + max(end - max(start, reached), 0), max(end, reached)
        return total

    def _hear(self, event: str, start: float, end: float, **_: Any) -> None:
        if event.startswith("/jax/core/compile/"):
            self._spans.append((start, end))
            self.count += event.endswith("backend_compile_duration")
