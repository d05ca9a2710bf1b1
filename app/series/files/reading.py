"""One reading of a file: what the caller said, and what the reader has to say in return."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import islice

from app.schema import Notice
from app.series.files.options import FileOptions
from app.series.files.sheet import unreadable
from app.series.intake import BAD_ROWS_SHOWN, BAD_SHARE, Expectation
from app.series.kinds import SeriesKind


@dataclass
class Reading:
    options: FileOptions
    default_timezone: str
    expected: Expectation | None
    warnings: dict[str, Notice] = field(default_factory=dict)
    good_rows: int = 0
    bad_rows: int = 0
    faults: list[str] = field(default_factory=list)
    """What is wrong with the first few bad rows."""
    cut_row: str | None = None
    """Why the last row was left out. It does not count towards the share of bad rows."""

    @property
    def rejected(self) -> int:
        return self.bad_rows + bool(self.cut_row)

    @property
    def kind(self) -> SeriesKind | None:
        return self.expected.kind if self.expected else None

    @property
    def is_log(self) -> bool:
        """A measurement that is left out is only a gap. Any other kind is all or nothing."""
        return self.kind is not None and self.kind.is_measured

    @property
    def is_forecast(self) -> bool:
        return self.kind is not None and self.kind.endswith("forecast")

    def warn(self, code: str, detail: str, setting: str = "") -> None:
        """The first warning of each code is kept. `setting` is the parameter that settles the doubt."""
        advice = setting and f" Set {setting} if that is wrong."
        self.warnings.setdefault(code, Notice(code=code, detail=detail + advice))

    def can_spare(self, count: int) -> bool:
        return self.is_log and self.bad_rows + count <= BAD_SHARE * (self.good_rows + self.bad_rows)

    def leave_out(self, count: int, faults: Iterable[str]) -> None:
        self.bad_rows += count
        self.faults += islice(faults, BAD_ROWS_SHOWN - len(self.faults))
        # A file that is bad throughout is given up early.
        if count and (not self.is_log or self.bad_rows > self.good_rows + 50_000):
            self.check_bad_rows()

    def take_back(self, count: int, faults: Iterable[str]) -> None:
        """Leave out rows that had passed for good."""
        self.good_rows -= count
        self.leave_out(count, faults)
        self.check_bad_rows()

    def check_bad_rows(self) -> None:
        if self.bad_rows and not self.can_spare(0):
            share = f" Over {BAD_SHARE:.0%} of the rows are bad, which is too many to leave out."
            raise unreadable(self.faults[0] + share * self.is_log)

    def notices(self) -> list[Notice]:
        if self.rejected:
            count = f"{self.rejected:,} of {self.good_rows + self.rejected:,} rows were left out."
            self.warn("rows_left_out", " ".join([count, *self.faults, self.cut_row or ""]).strip())
        # Nearly every file with local times has this one, and it should not stand before a rarer one.
        return sorted(self.warnings.values(), key=lambda notice: notice.code == "timezone_assumed")
