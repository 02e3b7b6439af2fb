"""How long and from which seed a simulation runs."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Settings:
    seed: int = 1
    precision: float = 0.005
    """The relative margin, at 95 % confidence, that throughput and mean sojourn times must reach."""
    seconds: float = 10.0
    threads: int | None = None
    """All cores if `None`. The result does not depend on it."""

    def __post_init__(self) -> None:
        if not isinstance(self.seed, int) or self.seed < 0:
            raise ValueError(f"The seed must be a whole number from 0 on, but is {self.seed}.")
        if not 0 < self.precision < 1:
            raise ValueError(f"The precision must be a share between 0 and 1, but is {self.precision}.")
        if not self.seconds > 0:
            raise ValueError(f"The time limit must be above 0 seconds, but is {self.seconds}.")
