"""The format of a video's frames: size, chroma sampling, rate, aspect, field order and colour tags."""

import math
from dataclasses import dataclass, field
from fractions import Fraction

from vidrestore.frames import FieldOrder, Layout, Sides

MAX_SIDE = 8192
MIN_HD_HEIGHT = 720

# By the (rows, columns) of luma to each chroma sample.
CHROMA_NAMES = {(1, 1): "444", (1, 2): "422", (2, 2): "420", (1, 4): "411", (4, 4): "410", (2, 1): "440"}

# ffmpeg's names for the code points of ITU-T H.273.
PRIMARIES = {
    1: "bt709", 4: "bt470m", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 8: "film", 9: "bt2020", 10: "smpte428",
    11: "smpte431", 12: "smpte432", 22: "jedec-p22",
}  # fmt: skip
TRANSFERS = {
    1: "bt709", 4: "bt470m", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 8: "linear", 9: "log100", 10: "log316",
    11: "iec61966-2-4", 12: "bt1361e", 13: "iec61966-2-1", 14: "bt2020-10", 15: "bt2020-12", 16: "smpte2084",
    17: "smpte428", 18: "arib-std-b67",
}  # fmt: skip
_MATRICES = {
    1: "bt709", 4: "fcc", 5: "bt470bg", 6: "smpte170m", 7: "smpte240m", 8: "ycgco", 9: "bt2020nc", 10: "bt2020c",
    11: "smpte2085", 12: "chroma-derived-nc", 13: "chroma-derived-c", 14: "ictcp",
}  # fmt: skip
_RANGES = {1: "tv", 2: "pc"}


@dataclass(frozen=True)
class ColourTags:
    """The colour tags, by ffmpeg's names. None is unknown; RGB has no matrix.

    `mastering_display` and `content_light` are the tags of HDR, as ffmpeg's options of those names take them.
    """

    primaries: str | None = None
    transfer: str | None = None
    matrix: str | None = None
    range: str | None = None
    chroma_siting: str | None = None
    mastering_display: str | None = None
    content_light: str | None = None

    @classmethod
    def from_codes(cls, primaries: int, transfer: int, matrix: int, range: int) -> "ColourTags":
        """Return the tags for libav's numbers, which are those of ITU-T H.273 except for the range."""
        return cls(PRIMARIES.get(primaries), TRANSFERS.get(transfer), _MATRICES.get(matrix), _RANGES.get(range))


@dataclass(frozen=True)
class VideoFormat:
    """The size, sampling, rate and tags of a video.

    `aspect` is a pixel's. A player turns the picture `rotation` degrees anticlockwise, and then flips it left to right
    if it is `mirrored`. The file declares its `hidden` sides not to be picture. None is unknown.
    """

    width: int
    height: int
    layout: Layout = field(default_factory=Layout)
    grey: bool = False
    rate: Fraction = Fraction(25)
    aspect: Fraction | None = None
    field_order: FieldOrder | None = None
    colour: ColourTags = field(default_factory=ColourTags)
    rotation: float = 0.0
    mirrored: bool = False
    hidden: Sides = (0, 0, 0, 0)

    @property
    def picture_shape(self) -> tuple[int, int]:
        """The (rows, columns) that are not hidden."""
        top, bottom, left, right = self.hidden
        return self.height - top - bottom, self.width - left - right

    @property
    def pixel_format(self) -> str:
        """ffmpeg's name for these planes, one after another."""
        return name_planar_format(self.layout, self.grey)

    @property
    def plane_shapes(self) -> tuple[tuple[int, int], ...]:
        """The (rows, columns) of each plane."""
        steps = map(self.layout.step, range(1 if self.grey else 3))
        return tuple((math.ceil(self.height / rows), math.ceil(self.width / columns)) for rows, columns in steps)

    @property
    def interlaced(self) -> bool:
        return self.field_order in ("tff", "bff")

    @property
    def full_range(self) -> bool:
        """Whether black is 0, by the tag or as players assume."""
        return self.colour.range == "pc" or ((self.grey or self.layout.rgb) and self.colour.range != "tv")

    @property
    def usual_matrix(self) -> str:
        """The tagged matrix, or the one that players assume for this size."""
        return self.colour.matrix or ("bt709" if self.height >= MIN_HD_HEIGHT else "smpte170m")


def name_planar_format(layout: Layout, grey: bool) -> str:
    """Return ffmpeg's name for a planar layout, such as `yuv422p10le`."""
    if grey:
        family = "gray"
    elif layout.rgb:
        family = "gbrp"
    else:
        family = f"yuv{CHROMA_NAMES[layout.chroma_step]}p"
    return family if layout.depth == 8 else f"{family}{layout.depth}le"
