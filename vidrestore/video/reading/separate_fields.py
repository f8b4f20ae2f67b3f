"""Files that store each field as a picture of half the height."""

from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from vidrestore.frames import FieldOrder
from vidrestore.video.derived import WovenFields
from vidrestore.video.reading.read import read
from vidrestore.video.source import Source

FIELD_RATE = 47
"""From this many pictures a second, they may be fields or repeated frames."""

_FIELD_HEIGHTS_BY_WIDTH = dict.fromkeys((640, 704, 720, 768), range(240, 305)) | dict.fromkeys(
    (1440, 1920), range(540, 545)
)
_RUN_PICTURES = 7
_MIN_BOB_ROWS = 0.15  # rows: the fields lie half a row apart, and noise hides some of that


def is_field_sized(width: int, height: int) -> bool:
    return height in _FIELD_HEIGHTS_BY_WIDTH.get(width, ())


def weave_separate_fields(source: Source) -> Source:
    """The frames of a source whose pictures are fields; any other source as it is."""
    format = source.format
    if not is_field_sized(format.width, format.height) or (parity := _find_first_parity(source)) is None:
        return source
    order: FieldOrder = "bff" if parity else "tff"
    # The stated aspect is a frame's in some files, and in others a field's.
    shape = format.aspect and format.aspect * format.width / format.height
    aspect = format.aspect and format.aspect * (2 if source.fixed_aspect or (shape and shape < 2) else 1)
    format = replace(format, height=2 * format.height, field_order=order, aspect=aspect)
    frames = source.derive(WovenFields(parity, tuple(rows for rows, _ in format.plane_shapes)), format)
    return replace(frames, recovery=(f"Fields: stored as pictures of {source.format.height} rows; weave them",))


def _find_first_parity(source: Source) -> int | None:
    """That of the first picture, if they are fields. What the pictures show counts for more than what the file says."""
    format, quick = source.format, source.format.rate >= FIELD_RATE
    as_fields = source.codec == "jpeg2000" or (source.codec in ("hevc", "mjpeg") and format.interlaced)
    if not (quick or as_fields):
        return None
    bob = _measure_bob(source)
    if bob is not None and abs(bob) > _MIN_BOB_ROWS:
        return int(bob < 0)
    return int(format.field_order == "bff") if as_fields and (quick or bob is None) else None


def _measure_bob(source: Source) -> float | None:
    """The rows by which the even pictures lie above the odd ones, if any have the detail to show it."""
    later = (source.frames or 0) if source.track.indexed else min(source.frames or 0, 1000)
    along, steep = 0.0, 0.0
    for start in sorted({later * part // 8 * 2 for part in range(4)}):
        run = [source.format.layout.to_levels(frame[0]) for frame in read(source, range(start, start + _RUN_PICTURES))]
        run = [np.asarray(cv2.GaussianBlur(luma, (0, 0), 1.5), np.float32) for luma in run[: len(run) - 1 | 1]]
        for index, (earlier, following) in enumerate(pairwise(run)):
            slope = np.gradient(earlier + following, axis=0) / 2
            along += (-1) ** index * float(((following - earlier) * slope).mean())
            steep += float((slope**2).mean())
    return along / steep if steep > 1 else None
