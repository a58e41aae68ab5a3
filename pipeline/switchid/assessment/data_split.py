"""Which rows to hold out. That depends on the data alone, and never on a fit."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from switchid.assessment.holdout import HeldOut, held_out
from switchid.core.arrays import Floats
from switchid.core.record import Record

# The first share that leaves enough happening on both sides is held out.
_SHARES = (0.25, 0.35, 0.5)
# The rows that a split must leave on each side, and the records from which whole ones are held out.
_FEWEST_FITTED, _FEWEST_HELD_OUT, _FEWEST_RECORDS = 60, 20, 4
# So many records suffice, once they have so many rows.
_AMPLE_TO_SEARCH, _AMPLE_TO_TEST = (32, 1500), (16, 500)
# The least shares of a signal's whole spread that the fitted and the held-out rows must show.
_KEPT_SPREAD, _TESTED_SPREAD = 0.4, 0.25


class DataSplit(NamedTuple):
    training: list[Record]
    tests: list[HeldOut]


def split_for_test(records: Sequence[Record]) -> DataSplit | None:
    """The last records of many, or else the end of each. None if no rows can be spared."""
    return next((each for each in _splits(records) if _is_telling(each, records)), None)


def ample_to_search(records: Sequence[Record]) -> int:
    """How many of the first records a search needs. Each costs time, however short it is."""
    enough = _ample(records, *_AMPLE_TO_SEARCH)
    return enough if len(records) > 2 * enough else len(records)


def _ample(records: Sequence[Record], count: int, rows: int) -> int:
    return max(count, 1 + int(np.searchsorted(np.cumsum([*map(len, records)]), rows)))


def is_too_short(records: Sequence[Record]) -> bool:
    return not any(map(_is_long_enough, _splits(records)))


def _splits(records: Sequence[Record]) -> Iterator[DataSplit]:
    if len(records) >= _FEWEST_RECORDS:
        before = np.cumsum([len(each) for each in records])
        kept = 1 + int(np.abs(before[:-1] / before[-1] - (1 - _SHARES[0])).argmin())
        first = max(kept, len(records) - _ample(records[::-1], *_AMPLE_TO_TEST))
        tests = [piece for k in range(first, len(records)) for piece in held_out(k, records[k])]
        for count in dict.fromkeys([ample_to_search(records[:kept]), kept]):
            yield DataSplit(list(records[:count]), tests)
    for share in _SHARES:
        cuts = [max(round(len(each) * (1 - share)), 2) for each in records]
        yield DataSplit(
            [each[:cut] for each, cut in zip(records, cuts, strict=True)],
            [piece for k, cut in enumerate(cuts) for piece in held_out(k, records[k], cut)],
        )


def _is_long_enough(data_split: DataSplit) -> bool:
    fitted = np.sum([np.isfinite(each.y).sum(axis=0) for each in data_split.training], axis=0)
    tested = np.sum(
        [np.isfinite(p.record.y[p.first :]).sum(axis=0) for p in data_split.tests], axis=0
    )
    return bool(np.min(fitted) >= _FEWEST_FITTED and np.min(tested) >= _FEWEST_HELD_OUT)


def _is_telling(data_split: DataSplit, records: Sequence[Record]) -> bool:
    """Every input moves in the rows that are fitted, and some input in the others.

    Where none ever moves, the outputs must.
    """
    if not _is_long_enough(data_split):
        return False
    side = "u" if _spread([each.u for each in records]).any() else "y"
    whole, fitted = (
        _spread([getattr(r, side) for r in own]) for own in (records, data_split.training)
    )
    tested = _spread([getattr(each.record, side)[each.first :] for each in data_split.tests])
    if (fitted < _KEPT_SPREAD * whole).any() or not (tested > _TESTED_SPREAD * whole).any():
        return False
    known = [
        {mode for r in own if r.known_modes is not None for mode in r.known_modes.tolist()} | {-1}
        for own in (records, data_split.training)
    ]
    return known[0] == known[1]


def _spread(pieces: list[Floats]) -> Floats:
    values = np.concatenate(pieces)
    # Measured from a reading, so that a constant has none at all.
    return np.asarray(np.nanstd(values - np.nanmax(values, axis=0), axis=0))
