"""Dates that may carry a clock time, and that time on an exchange's own clock."""

import calendar
import datetime
import math
import re
from typing import NamedTuple

from experiments.io import cells
from experiments.io.cells import Cell

HOURS_A_DAY = 24
_CLOCK = re.compile(r"(?<![\d:+-])(\d\d?):(\d\d)(?::(\d\d)(?:[.,]\d+)?)? ?(?:([ap])\.?m\b\.?)? ?(.*)$")
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d\d?):?(\d\d)?")
_HOURS_BEHIND_NEW_YORK = {"e": 0, "c": 1, "m": 2, "p": 3}
_UNIX_TIME = re.compile(r"(1\d{9}|2[0-4]\d{8})(?:\d{3}){0,3}(?:\.0*)?")  # in seconds, down to nanoseconds
_SERIAL_WITH_TIME = re.compile(r"[2-7]\d{4}(\.\d+)")
_REMARK = re.compile(r" ?\([^()]*\)$")  # as in 2027-06-18 (w)


class Moment(NamedTuple):
    """Each is NaN where it is not stated."""

    day: float = math.nan  # since the start of the calendar
    hour: float = math.nan
    utc_offset: float = math.nan  # in hours


def parse_moment(cell: Cell, day_first: bool | None) -> Moment:
    """Midnight with no zone is no time: it is how programs write a plain date."""
    text = _REMARK.sub("", str(int(cell)) if isinstance(cell, float) and cell.is_integer() else cells.word(cell))
    if unix := _UNIX_TIME.fullmatch(text):
        text = datetime.datetime.fromtimestamp(int(unix[1]), datetime.UTC).isoformat().lower()
    date = cells.parse_date(text, day_first)
    if date is None:
        return Moment()
    if serial := _SERIAL_WITH_TIME.fullmatch(text):
        return Moment(date.toordinal(), HOURS_A_DAY * float(serial[1]) or math.nan)
    return parse_clock(text, date.toordinal())


def parse_clock(cell: Cell, day: float) -> Moment:
    """The time of day at the end of a cell, on the given day."""
    match = _CLOCK.search(cells.word(cell))
    if match is None:
        return Moment(day)
    hours, minutes, seconds, half, zone = match.groups()
    hour = int(hours) + int(minutes) / 60 + int(seconds or 0) / 3600
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    offset = _utc_offset(zone.strip(" ()"), day)
    if hour > HOURS_A_DAY or (hour == 0 and math.isnan(offset)):
        return Moment(day)
    return Moment(day, hour, offset)


def _utc_offset(zone: str, day: float) -> float:
    if zone in ("z", "utc", "gmt"):
        return 0.0
    if american := re.fullmatch(r"([ecmp])[sd]?t", zone):
        return new_york_offset(day) - _HOURS_BEHIND_NEW_YORK[american[1]]
    if offset := _OFFSET.fullmatch(zone):
        hours = int(offset[2]) + int(offset[3] or 0) / 60
        return hours if offset[1] == "+" else -hours
    return math.nan


def new_york_offset(day: float) -> float:
    """Hours ahead of UTC. Summer time runs from the second Sunday of March to the first of November.

    That needs no database of zones, which Windows lacks. It agrees with `zoneinfo` on each day from 2007 to 2039, and
    is an hour off on 30 days a year from 2000 to 2006.
    """
    if not 1 <= day <= datetime.date.max.toordinal():
        return math.nan
    date = datetime.date.fromordinal(int(day))

    def sunday_from(month: int, first: int) -> datetime.date:
        start = datetime.date(date.year, month, first)
        return start + datetime.timedelta(calendar.SUNDAY - start.weekday())

    return -4.0 if sunday_from(3, 8) <= date < sunday_from(11, 1) else -5.0
