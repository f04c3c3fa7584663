"""What one pass over a trajectory has met."""

from dataclasses import dataclass, field


@dataclass
class FramesRead:
    """Frames are numbered as in the file."""

    numbers: list[int] = field(default_factory=list)  # the first and the latest
    times: list[float] = field(default_factory=list)  # likewise, in ps
    count: int = 0
    with_forces: int = 0
    time_repeats: bool = False

    def add(self, number: int, time: float | None, has_forces: bool) -> None:
        self.count += 1
        self.with_forces += has_forces
        self.numbers[1:] = [number] if self.numbers else [number, number]
        if time is not None:
            self.time_repeats |= self._has_a_clock and time <= self.times[-1]
            self.times[1:] = [time] if self.times else [time, time]

    @property
    def _has_a_clock(self) -> bool:
        """Some programs write one time in every frame."""
        return bool(self.times) and self.times[-1] > self.times[0]

    def notes(self, name: str, wants_forces: bool) -> list[str]:
        notes = []
        if self.time_repeats:
            notes.append(f"the time in {name} repeats or begins again; all its frames were used")
        if wants_forces and self.with_forces < self.count:
            notes.append(f"only {self.with_forces:,} of {self.count:,} frames of {name} have forces")
        return notes

    def __str__(self) -> str:
        clock = f", at {self.times[0]:g} to {self.times[-1]:g} ps" if self._has_a_clock else ""
        forces = f", of which {self.with_forces:,} have forces" if 0 < self.with_forces < self.count else ""
        return f"used {self.count:,} frames, from {self.numbers[0]} to {self.numbers[-1]}{clock}{forces}"
