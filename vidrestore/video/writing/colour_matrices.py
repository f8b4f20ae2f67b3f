"""The affine map between two formats' levels: RGB, grey or YUV, by any usual matrix, in video or full range."""

import numpy as np
from numpy.typing import NDArray

from vidrestore.video.format import VideoFormat

# The shares of red and of blue in luma, from ITU-T H.273.
LUMA_WEIGHTS = {
    "bt709": (0.2126, 0.0722),
    "fcc": (0.30, 0.11),
    "bt470bg": (0.299, 0.114),
    "smpte170m": (0.299, 0.114),
    "smpte240m": (0.212, 0.087),
    "bt2020nc": (0.2627, 0.0593),
}
NEUTRAL_CHROMA = 128
_VIDEO_BLACK = 16
_VIDEO_LUMA_SPAN = 219
_VIDEO_CHROMA_SPAN = 224
_DECIMALS = 9  # so that a term which cancels is exactly 0

Matrix = NDArray[np.float64]


def compute_level_map(given: VideoFormat, wanted: VideoFormat) -> tuple[Matrix, Matrix]:
    """Return the gains, as (wanted planes, given planes), and the offsets that turn one's levels into the other's."""
    changes_matrix = given.layout.rgb != wanted.layout.rgb or given.usual_matrix != wanted.usual_matrix
    mixing = np.eye(3)
    if changes_matrix and not given.grey:
        mixing = _build_encoding(wanted) @ np.linalg.inv(_build_encoding(given))
    (given_spans, given_zeros), (spans, zeros) = _describe_levels(given), _describe_levels(wanted)
    gains = (spans[:, None] * mixing / given_spans).round(_DECIMALS)[
        : len(wanted.plane_shapes), : len(given.plane_shapes)
    ]
    offsets = zeros[: len(gains)] - gains @ given_zeros[: gains.shape[1]]
    return gains, offsets.round(_DECIMALS)


def find_black_levels(format: VideoFormat) -> tuple[float, ...]:
    """Return the level of black in each plane."""
    return tuple(_describe_levels(format)[1][: len(format.plane_shapes)].tolist())


def _build_encoding(format: VideoFormat) -> Matrix:
    """Return the matrix from G, B and R to a format's planes, with white at 1."""
    if format.layout.rgb:
        return np.eye(3)
    red, blue = LUMA_WEIGHTS[format.usual_matrix]
    luma = np.array([1 - red - blue, blue, red])
    return np.array([luma, (np.array([0, 1, 0]) - luma) / (2 - 2 * blue), (np.array([0, 0, 1]) - luma) / (2 - 2 * red)])


def _describe_levels(format: VideoFormat) -> tuple[Matrix, Matrix]:
    """Return the span of each of three planes, in levels, and the level of black in it."""
    span, black = (format.layout.peak, 0) if format.full_range else (_VIDEO_LUMA_SPAN, _VIDEO_BLACK)
    if format.layout.rgb:
        return np.full(3, float(span)), np.full(3, float(black))
    chroma_span = span if format.full_range else _VIDEO_CHROMA_SPAN
    return np.array([span, chroma_span, chroma_span], float), np.array([black, NEUTRAL_CHROMA, NEUTRAL_CHROMA], float)
