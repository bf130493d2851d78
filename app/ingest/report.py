"""The account of how a file was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

LINES_LISTED = 10


@dataclass(frozen=True)
class Choice:
    """One decision, why it was taken, and the ReadOptions field that overrides it."""

    subject: str
    value: str
    reason: str
    option: str | None


@dataclass(frozen=True)
class Skipped:
    """Something left out: what, how many, and the first few of its lines."""

    what: str
    count: int
    lines: tuple[int, ...] = ()


@dataclass(frozen=True)
class ReadWarning:
    code: str
    detail: str


@dataclass
class Report:
    """Filled in by each stage of the reader."""

    choices: list[Choice] = field(default_factory=list)
    skipped: list[Skipped] = field(default_factory=list)
    warnings: list[ReadWarning] = field(default_factory=list)

    def choose(self, subject: str, value: str, reason: str, option: str | None = None) -> None:
        choice = Choice(subject, value, reason, option)
        if choice not in self.choices:
            self.choices.append(choice)

    def skip(self, what: str, count: int) -> None:
        if count:
            self.skipped.append(Skipped(what, count))

    def skip_lines(self, what: str, lines: Sequence[int]) -> None:
        if lines:
            self.skipped.append(Skipped(what, len(lines), tuple(lines[:LINES_LISTED])))

    def warn(self, code: str, detail: str) -> None:
        self.warnings.append(ReadWarning(code, detail))
