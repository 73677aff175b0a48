"""Clock times and dates, as seconds from the first."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator

import numpy as np

from spectralrate_backends import Array

_TIME = re.compile(
    r"^(?P<date>.{0,40}?)[ T_,]*(?<![\d:])"
    r"(?P<first>\d{1,4}):(?P<second>\d\d?)(?::(?P<third>\d\d?))?"
    r"(?:[.,:](?P<fraction>\d{1,12}))?\s*(?P<half>[AaPp])?(?:\.?[Mm]\.?)?"
    r"\s*(?:Z|[A-Z]{3,4}|(?P<zone>[-+]\d\d):?(?P<minutes>\d\d)?)?$"
)
_DATES = ("%Y %m %d", "%d %m %Y", "%m %d %Y", "%d %m %y", "%m %d %y", "%y %m %d", "%Y%m%d")
_WORDY_DATES = ("%d %b %Y", "%b %d %Y", "%d %B %Y", "%B %d %Y", "%d %b %y", "%a %b %d %Y")
_HOUR, _DAY = 3600, 86400


def clock_seconds(texts: Array) -> tuple[Array, bool] | None:
    """The seconds, and whether that unit is sure, as it is not for 12:34. None for other text."""
    import pandas as pd

    if not len(texts) or not _TIME.match(str(texts[0]).strip()):
        return None
    series = pd.Series(texts, dtype=object).str.strip()
    if re.match(r"\d{4}-\d\d-\d\d", str(texts[0])):
        try:
            times = pd.to_datetime(series.str.replace(",", "."), format="ISO8601", utc=True)
            return ((times - times.iloc[0]) / pd.Timedelta(seconds=1)).to_numpy(), True
        except (ValueError, OverflowError):
            pass
    parts = series.str.extract(_TIME)
    first, second, third = (parts[name].astype(float) for name in ("first", "second", "third"))
    fraction = ("0." + parts["fraction"].fillna("0")).astype(float)
    dates, half = parts["date"].fillna(parts["date"].iloc[0]), parts["half"].fillna("").str.lower()
    hours = third.notna().any() or bool(dates.iloc[0] or half.iloc[0])
    first = first.where(half == "", first % 12 + 12 * (half == "p"))
    whole = first * _HOUR + second * 60 + third.fillna(0) if hours else first * 60 + second
    whole = (whole - parts["zone"].astype(float).fillna(0) * _HOUR).to_numpy()
    if dates.iloc[0]:
        which, distinct = pd.factorize(dates)
        # Day and month may be either way round; the right way takes the least time.
        days = min(_readings(list(distinct)), key=lambda d: np.abs(np.diff(d)).sum(), default=None)
        if days is None:
            return None
        whole = whole + _DAY * (days - days[0])[which]
    else:
        turn = _DAY if hours else _HOUR
        # The clock passes midnight, or the hour.
        whole = whole + turn * np.cumsum(np.diff(whole, prepend=whole[0]) < -0.9 * turn)
    return whole - whole[0] + fraction.to_numpy(), bool(hours or fraction.any())


def _readings(dates: list[str]) -> Iterator[Array]:
    words = [" ".join(re.findall(r"[^\W_]+", date)) for date in dates]
    for form in (*_DATES, *_WORDY_DATES):
        try:
            yield np.array([datetime.datetime.strptime(date, form).toordinal() for date in words])
        except ValueError:
            continue
