from datetime import UTC, datetime

import pytest

from book.records import NEVER, SECOND
from feeds.runtime.reading import SettingError
from feeds.settings.schedule import Period, Schedule, current_period

WEEK = "Sun 17:00 - Fri 17:00"
NEW_YORK, LONDON = "America/New_York", "Europe/London"


def utc(text):
    return int(datetime.fromisoformat(text).replace(tzinfo=UTC).timestamp()) * SECOND


@pytest.mark.parametrize(
    ("text", "zone", "now", "opens", "closes"),
    [
        # In 2027 summer time starts on 14 March in New York, and on 28 March in London.
        (WEEK, NEW_YORK, "2027-03-10 12:00", "2027-03-07 22:00", "2027-03-12 22:00"),
        (WEEK, NEW_YORK, "2027-03-13 12:00", "2027-03-14 21:00", "2027-03-19 21:00"),
        (WEEK, LONDON, "2027-03-15 12:00", "2027-03-14 17:00", "2027-03-19 17:00"),
        (WEEK, LONDON, "2027-03-27 12:00", "2027-03-28 16:00", "2027-04-02 16:00"),
        # It ends on 31 October in London, and on 7 November in New York.
        (WEEK, NEW_YORK, "2027-11-01 12:00", "2027-10-31 21:00", "2027-11-05 21:00"),
        (WEEK, NEW_YORK, "2027-11-05 21:00", "2027-11-07 22:00", "2027-11-12 22:00"),
        # The clocks change while it is open.
        ("Sat 12:00 to Mon 12:00", LONDON, "2027-03-28", "2027-03-27 12:00", "2027-03-29 11:00"),
        ("17:05-17:00", NEW_YORK, "2027-03-14 12:00", "2027-03-13 22:05", "2027-03-14 21:00"),
        # 02:30 does not come that day.
        ("02:30-09:00", NEW_YORK, "2027-03-14 05:00", "2027-03-14 07:30", "2027-03-14 13:00"),
        ("Mon-Fri 08:00-17:00", "UTC", "2027-01-08 17:00", "2027-01-11 08:00", "2027-01-11 17:00"),
        ("sun-thu 22:00-21:00", "UTC", "2027-01-08 20:00", "2027-01-07 22:00", "2027-01-08 21:00"),
        ("Saturday 8:00-9:00:30", "UTC", "2027-01-10", "2027-01-16 08:00", "2027-01-16 09:00:30"),
        ("00:00-00:00", "Asia/Tokyo", "2027-01-08 15:00", "2027-01-08 15:00", "2027-01-09 15:00"),
        (
            "Sun 17:00 - Sun 16:00",
            "UTC",
            "2027-01-10 15:00",
            "2027-01-03 17:00",
            "2027-01-10 16:00",
        ),
    ],
)
def test_each_boundary_is_worked_out_on_its_own_date(text, zone, now, opens, closes):
    assert current_period(Schedule.parse(text, zone), utc(now)) == Period(utc(opens), utc(closes))


def test_no_schedule_is_always_open():
    assert current_period(Schedule.parse(None, "UTC"), utc("2027-01-09")) == Period(0, NEVER)


@pytest.mark.parametrize(
    ("text", "zone", "complaint"),
    [
        ("all week", "UTC", "Sun 17:00 - Fri 17:00"),
        ("08:00-24:00", "UTC", "24:00 is no time of day"),
        (WEEK, "New York", "no IANA zone"),
        (WEEK, "America", "no IANA zone"),
        (WEEK, "../x", "no IANA zone"),
    ],
)
def test_a_bad_schedule_says_how_to_write_one(text, zone, complaint):
    with pytest.raises(SettingError, match=complaint):
        Schedule.parse(text, zone)
