"""Gather the rows of a plain table into scans."""

from collections import Counter
from collections.abc import Hashable, Sequence

import numpy as np
from numpy.typing import NDArray

from daylimb.core.arrays import Floats, Times
from daylimb.core.errors import InputError
from daylimb.tasks import limits
from daylimb.tasks.text_files import Column

_NO_TIME = np.datetime64("NaT", "us")
_ADVICE = "add a column 'scan' with a label for each scan"


def rows_by_label(labels: Column, time: Times, altitude: Floats) -> NDArray[np.intp]:
    """Return the row of each (pixel, level), or -1, for a table that labels its scans."""
    if "" in labels.cells:
        raise labels.error("", "but each row needs its scan's label")
    rows = _grid(labels.cells)
    upward = np.take_along_axis(rows, np.argsort(spread_out(altitude, rows), axis=1), axis=1)
    # A mirror sweeps one way, so within a scan time only rises or only falls with altitude.
    steps = np.diff(spread_out(np.where(np.isnan(altitude), _NO_TIME, time), upward), axis=1)
    instant = np.timedelta64(0, "us")
    for wrong, cause in (
        (
            (steps > instant) & np.any(steps < instant, axis=1, keepdims=True),
            "whose rows are of several scans",
        ),
        (np.diff(spread_out(altitude, upward), axis=1) == 0, "which has a tangent altitude twice"),
    ):
        if wrong.any():
            label = labels.cells[rows[wrong.any(axis=1).argmax(), 0]]
            raise labels.error(label, f"{cause}; give each scan a label of its own")
    return rows


def rows_by_time(
    time: Times, place: Floats, altitude: Floats, lines: list[int]
) -> NDArray[np.intp]:
    """Return the same for a table without labels. ``place`` is (row, 3): position and zenith.

    Rows of one time and place are a scan, until a tangent altitude comes again. Where each level
    has its own place, the rows of one time are a scan.
    """
    if np.isnat(time).any():
        raise InputError(
            f"line {lines[np.isnat(time).argmax()]} has no time; give it, or {_ADVICE}"
        )
    stamps: list[Hashable] = time.astype(np.int64).tolist()
    if len(set(stamps)) > len(stamps) / 2:
        raise InputError(f"its rows do not share their times, as a scan's levels would; {_ADVICE}")
    by_time = _grid(stamps)
    blank = spread_out(np.isnan(place).sum(axis=1).astype(float), by_time)
    if (uneven := np.nanmin(blank, axis=1) < np.nanmax(blank, axis=1)).any():
        line = lines[by_time[uneven.argmax(), 0]]
        raise InputError(
            f"some rows of the scan at line {line} lack its place; give it, or {_ADVICE}"
        )

    keys = [(stamp, where.tobytes()) for stamp, where in zip(stamps, place, strict=True)]
    if len(set(keys)) <= len(keys) / 2:
        seen: Counter[Hashable] = Counter()
        repeats = []
        for key, height in zip(keys, altitude.tolist(), strict=True):
            repeats.append(seen[key, height] if height == height else seen[key, None])
            seen[key, height] += 1
            seen[key, None] = repeats[-1]  # a row with no altitude goes with the one before it
        return _grid(list(zip(keys, repeats, strict=True)))

    steps = np.diff(spread_out(altitude, by_time), axis=1)
    if (turns := (steps >= 0).any(axis=1) & (steps <= 0).any(axis=1)).any():
        line = lines[by_time[turns.argmax(), 0]]
        raise InputError(f"the rows with the time of line {line} may be several scans; {_ADVICE}")
    return by_time


def spread_out(values: np.ndarray, rows: NDArray[np.intp]) -> np.ndarray:
    """Return a column as (pixel, level), blank where a scan has fewer levels than the longest."""
    blank = _NO_TIME if values.dtype.kind == "M" else np.nan
    return np.where(rows >= 0, values[rows], blank)


def _grid(keys: Sequence[Hashable]) -> NDArray[np.intp]:
    """Return the rows that share each key, in the order in which the keys first come."""
    groups: dict[Hashable, list[int]] = {}
    for row, key in enumerate(keys):
        groups.setdefault(key, []).append(row)
    levels = max(map(len, groups.values()))
    limits.require_shape(len(groups), levels)
    # One long scan pads all the others, in each of about ten arrays.
    limits.require_unpacked_size(80 * len(groups) * levels, 8 * len(keys))
    rows = np.full((len(groups), levels), -1, dtype=np.intp)
    for pixel, members in enumerate(groups.values()):
        rows[pixel, : len(members)] = members
    return rows
