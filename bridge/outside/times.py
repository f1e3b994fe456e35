"""The times of a table's rows: numbers or dates, and the censuses that they fall into."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from bridge.outside.tables.table import UserTable
from ecomodel.errors import ScenarioError, suggestion

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86400, "weeks": 604800, "years": 31557600}
_EPOCH, _SECOND = pd.Timestamp(0, tz="UTC"), pd.Timedelta(seconds=1)
_YEAR_LAST = re.compile(r"\d{1,2}([./-])\d{1,2}\1(\d{4}|\d\d)\b")
_CLOCK = re.compile(r"\d{1,2}:\d\d(:\d\d(\.\d+)?)?( ?[AP]M)?", re.IGNORECASE)
_HAS_YEAR_AND_MONTH = re.compile(r"\d{4}[-/.]\d\d?|\d\d?[-/.]\d\d?[-/.]\d\d|[^\W\d]{3}.*\d{4}|\d-[^\W\d]{3}-\d\d")


def unit_of_time(name: str | None) -> str:
    """Return the key in `SECONDS` for a unit as the user wrote it. The default is days."""
    if (unit := (name or "days").lower().removesuffix("s") + "s") not in SECONDS:
        raise ScenarioError(f"--time-unit: '{name}' is not a unit. {suggestion(unit, SECONDS)}")
    return unit


def read_dates(table: UserTable, column: int, date_format: str | None) -> np.ndarray | None:
    """Return a column of dates as seconds since 1970, with nan for any missing, or None if it holds no dates.

    A column of clock times alone is joined to the column `date`. Dates with no time zone are taken as UTC.
    """
    if (typed := table.dates(column)) is not None:
        since = typed if typed.dtype.kind == "m" else pd.to_datetime(typed, utc=True) - _EPOCH
        return (since / _SECOND).to_numpy(float)
    if not (date_format or table.is_text(column)):
        return None
    labels = table.labels(column)
    if _CLOCK.fullmatch(next(filter(None, labels), "")) and len(days := table.matching(["date"])) == 1:
        pairs = zip(table.labels(days[0]), labels, strict=True)
        labels = np.array(
            [day and clock and f"{day.removesuffix(' 00:00:00')} {clock}" for day, clock in pairs], object
        )
    codes, texts = pd.factorize(labels)
    if not (date_format or any(map(_HAS_YEAR_AND_MONTH.search, texts[:20]))):
        return None
    seconds = _parsed(texts, date_format, f"{table.origin}, column {table.headings[column]}")
    table.refuse(np.append(np.isnan(seconds), False)[codes], "a date that cannot be read (see --date-format)", [column])
    return np.append(seconds, np.nan)[codes]


def _parsed(texts: np.ndarray, date_format: str | None, where: str) -> np.ndarray:
    """Convert distinct texts to seconds. Where the day and the month could change places, the whole column decides."""

    def read(written: np.ndarray, form: str) -> np.ndarray:
        try:
            dates = pd.to_datetime(written, format=form, utc=True, errors="coerce")
        except ValueError as error:
            raise ScenarioError(f"--date-format: {error}") from None
        return np.array((dates - _EPOCH) / _SECOND, float)

    if date_format:
        return read(texts, date_format)
    if not _YEAR_LAST.match(texts[0]):
        seconds = read(texts, "ISO8601")
        others = [index for index in np.flatnonzero(np.isnan(seconds)) if not _YEAR_LAST.match(texts[index])]
        others = [index for index in others if _HAS_YEAR_AND_MONTH.search(texts[index])]
        seconds[others] = read(texts[others], "mixed")
        return seconds
    clocks = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
    mark, year = _YEAR_LAST.findall(texts[0])[0]
    readings = []
    for order in (("%d", "%m"), ("%m", "%d"))[: 1 if mark == "." else 2]:  # Only the day comes first with points.
        seconds = np.full(len(texts), np.nan)
        for clock in clocks:
            left = np.isnan(seconds)
            seconds[left] = read(texts[left], mark.join([*order, "%Y" if len(year) == 4 else "%y"]) + clock)
        readings.append(seconds)
    readings.sort(key=lambda seconds: np.isnan(seconds).sum())
    if len(readings) > 1 and np.isfinite(readings).all() and not np.array_equal(readings[0], readings[1]):
        raise ScenarioError(
            f"{where}: in dates such as {texts[0]}, either the day or the month could come first. Say which, as in "
            f"--date-format '%d{mark}%m{mark}%Y{' %H:%M' * (':' in texts[0])}'."
        )
    return readings[0]


def date_text(seconds: float) -> str:
    """Write a moment, given in seconds since 1970, as a date."""
    return (_EPOCH + pd.Timedelta(seconds=seconds)).strftime("%Y-%m-%d %H:%M:%S").removesuffix(" 00:00:00")


def distinct_times(moments: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the distinct times, and the gap within which times differ only by round-off, as 0.3 and 0.1 + 0.2 do."""
    distinct = np.unique(moments)
    if not len(distinct) or not np.isfinite(distinct).all():
        raise ScenarioError(f"times: needs one or more finite numbers, not {distinct.tolist()}")
    largest = float(np.abs(distinct).max())
    # Clock times are large and close together, so the gap must also be small beside the length of the study.
    slack = max(1e-14 * largest, min(1e-9 * largest, 1e-7 * float(np.ptp(distinct))))
    alike = np.split(distinct, np.flatnonzero(np.diff(distinct) > slack) + 1)
    return np.array([min(group.tolist(), key=lambda time: len(repr(time))) for group in alike]), slack


def interval_of_tracks(moments: np.ndarray, animals: np.ndarray) -> float | None:
    """Return the usual time between an animal's fixes, or None if the animals are already located all together."""
    tracks = pd.DataFrame({"animal": animals, "time": moments}).drop_duplicates().sort_values(["animal", "time"])
    spans = tracks.groupby("animal")["time"].agg(["min", "max"])
    times, located = np.unique(tracks["time"], return_counts=True)
    followed = np.searchsorted(np.sort(spans["min"]), times, "right") - np.searchsorted(np.sort(spans["max"]), times)
    gaps = tracks.groupby("animal")["time"].diff().groupby(tracks["animal"]).median().dropna()
    return float(gaps.median()) if len(gaps) and np.mean(located / followed) < 0.9 else None


def round_interval(seconds: float) -> float:
    """Return the round length of time that is nearest to an interval, as a collar would be programmed with it."""
    unit = next(unit for unit in (86400, 3600, 60, 1, 0.001) if seconds > 0.95 * unit or unit < 1)
    whole = max(round(seconds / unit), 1) * unit
    return whole if abs(whole - seconds) < 0.05 * seconds else float(f"{seconds:.2g}")


def nearest_censuses(moments: np.ndarray, every: float) -> np.ndarray:
    """Move each time to the nearest of some censuses that are `every` apart, and in step with most of the times."""
    if not 0 < every < np.inf:
        raise ScenarioError(f"--every: must be a positive length of time, not {every:g}")
    turn = np.exp(2j * np.pi * (moments % every) / every).mean()
    phase = round(float(np.angle(turn)) / (2 * np.pi) * 24) / 24 if abs(turn) > 0.2 else 0.0
    return (np.floor(moments / every - phase + 0.5) + phase) * every


def nearest_fixes(moments: np.ndarray, censuses: np.ndarray, animals: np.ndarray) -> np.ndarray:
    """Flag the one fix of each animal that is nearest to each census. `censuses` has the census of each fix."""
    order = np.lexsort((np.abs(moments - censuses), censuses, animals))
    flags = np.ones(len(order), bool)
    flags[order[1:]] = (np.diff(animals[order]) != 0) | (np.diff(censuses[order]) != 0)
    return flags
