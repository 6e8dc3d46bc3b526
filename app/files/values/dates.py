"""Dates as people spell them: 25/04/2024, 4/25/24 10:30 PM, 25 Apr 2024."""

import re
import unicodedata
from contextlib import suppress
from datetime import date, datetime, time

from app.files.options import DATE_ORDERS

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3], name[:4])
}
_CLOCK = re.compile(
    r"(?<!\d)(?P<hour>\d\d?):(?P<rest>\d\d(:\d\d([.,]\d+)?)?) ?(?P<half>[ap]\.?m\b\.?)?"
    r" ?(?P<zone>z\b|utc|gmt)?( ?(?P<offset>[+-]\d\d(:?\d\d)?)\b( utc)?)?",
    re.ASCII,
)
_FILLER = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*|(?<=\d)(st|nd|rd|th|t)\b|\bat\b")
_GAP = re.compile(r"[\s,./\-年月日]+")
_MAX_CHARS = 100


def is_clock(text: str) -> bool:
    """Whether this is a time of day and no more."""
    return bool(_CLOCK.fullmatch(text.strip().lower()))


def read_clock(text: str) -> time:
    """Raises ValueError unless this is a time of day and no more."""
    if clock := _CLOCK.fullmatch(text.lower()):
        return _time_of_day(clock)
    raise ValueError(text)


def readings(text: str) -> dict[str, datetime]:
    """The moment under each order of day, month and year that the text allows.

    >>> {order: str(moment) for order, moment in readings("25/04/2024 1:30 PM").items()}
    {'dmy': '2024-04-25 13:30:00'}
    >>> list(readings("03/04/2024"))
    ['dmy', 'mdy']
    """
    if len(text) > _MAX_CHARS:
        return {}
    text = unicodedata.normalize("NFKC", text).strip()
    with suppress(ValueError):
        if text[4:5] == "-":
            return dict.fromkeys(DATE_ORDERS, datetime.fromisoformat(text))
    text, time_of_day = text.lower(), time()
    if clock := _CLOCK.search(text):
        text = f"{text[: clock.start()]} {text[clock.end() :]}"
        try:
            time_of_day = _time_of_day(clock)
        except ValueError:
            return {}
    parts = [part for part in _GAP.split(_FILLER.sub("", text)) if part]
    days = _days(parts) if len(parts) == 3 else {}
    return {order: datetime.combine(day, time_of_day) for order, day in days.items()}


def _time_of_day(clock: re.Match[str]) -> time:
    hour = int(clock["hour"])
    if clock["half"]:
        if hour > 12:
            raise ValueError(hour)
        hour = hour % 12 + (12 if clock["half"][0] == "p" else 0)
    offset = clock["offset"] or ("Z" if clock["zone"] else "")
    return time.fromisoformat(f"{hour:02}:{clock['rest']}{offset}")


def _days(parts: list[str]) -> dict[str, date]:
    """The date under each order of day, month and year that fits these three parts."""
    days = {}
    for order in DATE_ORDERS:
        named = dict(zip(order, parts, strict=True))
        if day := _day(named["y"], named["m"], named["d"]):
            days[order] = day
    if days and (len(parts[0]) == 4 or not "".join(parts).isdigit()):
        # A leading year or a month's name needs no convention, and shows none. 25-Apr-24 is
        # how spreadsheets write the day first.
        return dict.fromkeys(DATE_ORDERS, next(iter(days.values())))
    return days


def _day(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or not (year + day).isdecimal():
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        return date(century + int(year), _MONTHS.get(month) or int(month), int(day))
    except (ValueError, OverflowError):
        return None
