"""When a session is open: every day or once a week, by the clock of an IANA zone."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from book.records import NEVER, SECOND
from feeds.runtime.reading import SettingError

_DAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_DAY = rf"({'|'.join(_DAYS)})[a-z]*"
_TIME = r"(\d{1,2}:\d\d(?::\d\d)?)"
_TO = r"\s*(?:-|to)\s*"
_WEEKLY = re.compile(rf"{_DAY}\s+{_TIME}{_TO}{_DAY}\s+{_TIME}")
_DAILY = re.compile(rf"(?:{_DAY}(?:{_TO}{_DAY})?\s+)?{_TIME}{_TO}{_TIME}")
_FORMS = '"08:00-17:00", "Mon-Fri 08:00-17:00" or "Sun 17:00 - Fri 17:00"'


@dataclass(frozen=True)
class Period:
    """One opening, in nanoseconds since 1970."""

    opens: int
    closes: int


@dataclass(frozen=True)
class Schedule:
    zone: ZoneInfo
    opening_days: frozenset[int]
    opens: time
    days_open: int
    closes: time

    @classmethod
    def parse(cls, text: str | None, timezone: str) -> "Schedule | None":
        if text is None:
            return None
        try:
            zone = ZoneInfo(timezone)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            problem = f'"{timezone}" is no IANA zone; write one like "America/New_York"'
            raise SettingError("timezone", problem) from None
        if match := _WEEKLY.fullmatch(text.strip().lower()):
            first, last = _DAYS.index(match[1]), _DAYS.index(match[3])
            opens, closes = _clock_time(match[2]), _clock_time(match[4])
            days = (last - first) % 7 or (0 if opens < closes else 7)
            return cls(zone, frozenset({first}), opens, days, closes)
        if match := _DAILY.fullmatch(text.strip().lower()):
            first = _DAYS.index(match[1] or "mon")
            last = _DAYS.index(match[2] or match[1] or "sun")
            opens, closes = _clock_time(match[3]), _clock_time(match[4])
            weekdays = frozenset((first + n) % 7 for n in range((last - first) % 7 + 1))
            return cls(zone, weekdays, opens, int(closes <= opens), closes)
        raise SettingError("schedule", f'cannot read "{text}"; write {_FORMS}')

    def periods(self, around: date) -> Iterator[Period]:
        # Each boundary is worked out on its own date, since summer time may start between them.
        for offset in range(-8, 9):
            day = around + timedelta(days=offset)
            if day.weekday() in self.opening_days:
                last_day = day + timedelta(days=self.days_open)
                yield Period(self._instant(day, self.opens), self._instant(last_day, self.closes))

    def _instant(self, day: date, clock: time) -> int:
        return int(datetime.combine(day, clock, self.zone).timestamp()) * SECOND


def current_period(schedule: Schedule | None, wall_ns: int) -> Period:
    """Return the opening that is under way, or else the next. No schedule is always open."""
    if schedule is None:
        return Period(0, NEVER)
    today = datetime.fromtimestamp(wall_ns // SECOND, schedule.zone).date()
    return next(period for period in schedule.periods(today) if wall_ns < period.closes)


def _clock_time(text: str) -> time:
    hour, minute, second, *_ = (int(part) for part in f"{text}:0".split(":"))
    try:
        return time(hour, minute, second)
    except ValueError:
        raise SettingError("schedule", f"{text} is no time of day; use 00:00 to 23:59:59") from None
