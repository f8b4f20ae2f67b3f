"""Makes a small record of each stored frame, with the detectors that the planner and the stream also use."""

from collections.abc import Iterable, Iterator
from itertools import tee

import numpy as np
from numpy.typing import NDArray

from vidrestore.damage import blur, edges, scan
from vidrestore.frames import Layout, Planes
from vidrestore.tape.blanks import BLANKS, classify_blank

CADENCES = (None, "tff", "bff", "progressive", "2:2", "3:2")
RECORD = np.dtype(
    [
        ("blank", "u1"),  # its place in BLANKS
        ("cut", "?"),  # whether a shot starts here
        ("cadence", "u1"),  # its place in CADENCES, where the pictures leave no doubt
        ("film", "<f2"),  # the rate of a film that is repeated at another cadence, or 0
        ("level", "u1"),  # the mean of luma
        ("borders", "<u2", 4),  # the lines at the top, bottom, left and right that are all black
        ("sharp", "<f2"),  # this and the rest are a `DeckReading`, and NaN in a frame that was not read
        ("deck", "<f2"),
        ("bandwidth", "<f2"),
        ("halo", "<f2"),
    ]
)
Records = NDArray[np.void]

_READING_INTERVAL = 50  # frames
_READINGS_AFTER_A_CUT = (1, 3, 6)  # frames
INDEX_MARGIN = scan.CLEAR_CADENCE_REACH + max(_READINGS_AFTER_A_CUT)
"""The frames on each side that a record depends on."""
_NOT_READ = (np.nan,) * 4


def index_frames(
    frames: Iterable[Planes], layout: Layout, first: int = 0, start: int = 0, rate: float = 25.0
) -> Iterator[Records]:
    """Yield an array of one `RECORD` for each frame from number `start` on. `frames` are numbered from `first`,
    and come at `rate` a second."""
    frames, ahead = tee(frames)
    cadences = scan.follow_clear_cadences((frame[0] for frame in ahead), layout, rate, first)
    shot_start, was_blank = 0, False
    for number, (frame, (is_cut, cadence, film)) in enumerate(zip(frames, cadences, strict=True), first):
        blank = classify_blank(frame, layout)
        if is_cut or was_blank:
            shot_start = number
        was_blank = blank is not None
        if number < start:
            continue
        is_due = number % _READING_INTERVAL == 0 or number - shot_start in _READINGS_AFTER_A_CUT
        reading = blur.take_deck_reading(frame, layout) if is_due and not blank else None
        level = min(round(float(frame[0][::7, ::11].mean()) / layout.unit), 255)
        borders = edges.measure_black_borders(frame[0], layout)
        facts = BLANKS.index(blank), is_cut, CADENCES.index(cadence), film, level, borders
        yield np.array([(*facts, *(reading or _NOT_READ))], RECORD)
