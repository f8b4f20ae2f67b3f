"""Recognises files that store each field as a picture of half the height, and weaves their frames.

Such pictures bob: every other one lies half a row lower. The direction of the bob gives the field order.
"""

from dataclasses import replace
from itertools import pairwise

import cv2
import numpy as np

from vidrestore.findings import Line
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
_MIN_BOB_ROWS = 0.15  # the fields lie half a row apart, and noise hides some of that
_SAMPLED_RUNS = 4
_MAX_UNINDEXED_PICTURES = 1000  # a track with no index is sampled only this far in
_SMOOTHING_SIGMA = 1.5  # pixels
_MIN_GRADIENT_ENERGY = 1  # squared levels a row, summed over the pairs of pictures


def is_field_sized(width: int, height: int) -> bool:
    return height in _FIELD_HEIGHTS_BY_WIDTH.get(width, ())


def weave_separate_fields(source: Source) -> Source:
    """Return a source of woven frames if this one's pictures are fields, or else this source."""
    format = source.format
    if not is_field_sized(format.width, format.height) or (parity := _find_first_parity(source)) is None:
        return source
    order: FieldOrder = "bff" if parity else "tff"
    # The stated aspect is a frame's in some files, and in others a field's.
    shape = format.aspect and format.aspect * format.width / format.height
    aspect = format.aspect and format.aspect * (2 if source.fixed_aspect or (shape and shape < 2) else 1)
    format = replace(format, height=2 * format.height, field_order=order, aspect=aspect)
    frames = source.derive(WovenFields(parity, tuple(rows for rows, _ in format.plane_shapes)), format)
    return replace(frames, recovery=(Line("Fields", f"stored as pictures of {source.format.height} rows; weave them"),))


def _find_first_parity(source: Source) -> int | None:
    """Return the first picture's parity (0 top, 1 bottom), or None if the pictures are not fields.

    What the pictures show counts for more than what the file says.
    """
    format = source.format
    has_field_rate = format.rate >= FIELD_RATE
    codec_stores_fields = source.codec == "jpeg2000" or (source.codec in ("hevc", "mjpeg") and format.interlaced)
    if not (has_field_rate or codec_stores_fields):
        return None
    bob = _measure_bob(source)
    if bob is not None and abs(bob) > _MIN_BOB_ROWS:
        return int(bob < 0)
    return int(format.field_order == "bff") if codec_stores_fields and (has_field_rate or bob is None) else None


def _measure_bob(source: Source) -> float | None:
    """Return the rows by which the even pictures lie above the odd ones, or None if they lack the detail.

    It is a least-squares fit of each difference between pictures to their vertical gradient.
    """
    length = source.frames or 0
    if not source.track.indexed:
        length = min(length, _MAX_UNINDEXED_PICTURES)
    correlation, gradient_energy = 0.0, 0.0
    even_starts = {length * part // (2 * _SAMPLED_RUNS) * 2 for part in range(_SAMPLED_RUNS)}
    for start in sorted(even_starts):
        run = [source.format.layout.to_levels(frame[0]) for frame in read(source, range(start, start + _RUN_PICTURES))]
        if len(run) % 2 == 0:  # real vertical motion cancels only over an even number of pairs
            run = run[:-1]
        run = [np.asarray(cv2.GaussianBlur(luma, (0, 0), _SMOOTHING_SIGMA), np.float32) for luma in run]
        for index, (earlier, following) in enumerate(pairwise(run)):
            slope = np.gradient(earlier + following, axis=0) / 2
            correlation += (-1) ** index * float(((following - earlier) * slope).mean())
            gradient_energy += float((slope**2).mean())
    return correlation / gradient_energy if gradient_energy > _MIN_GRADIENT_ENERGY else None
