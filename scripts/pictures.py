"""Draw the manual's pictures: the sample with each kind of damage, beside what a bare `restore` makes of it."""

import argparse
import tempfile
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from demo import SAMPLE, WORN_TAPE, vidrestore

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
FIELD = 14
MIDDLE = np.s_[55:155, 95:225]


class Example(NamedTuple):
    """The flags of `degrade`, the part that is shown, how much it is enlarged, and any flags of `restore`."""

    damage: str
    part: tuple[slice, slice] = MIDDLE
    zoom: int = 3
    flags: str = ""


EXAMPLES = {
    "tape": Example(WORN_TAPE, np.s_[10:288, :280], 2),
    "combing": Example("--interlace tff"),
    "noise": Example("--sigma 7 --smear 0.8 --interlace tff"),
    "dropouts": Example("--dropouts 40 --sigma 2 --interlace tff"),
    "dirt": Example("--dropouts 60 --sigma 2"),
    "jitter": Example("--jitter 1.5 --sigma 2 --interlace tff"),
    "flicker": Example("--flicker 8 --sigma 1 --interlace tff"),
    "colour": Example("--colour 5 --sigma 1 --interlace tff"),
    "halos": Example("--kernel halo:2.4,0.9 --sigma 1 --interlace tff"),
    "ghost": Example("--kernel echo:12,0.3,0.9 --sigma 1 --interlace tff"),
    "composite": Example("--composite 0.5 --sigma 1 --interlace tff"),
    "compression": Example("--compression 12 --sigma 2 --interlace tff"),
    "edges": Example("--torn-rows 8", np.s_[188:288, 40:170], flags="--set guard_rows=0,8 --edges cover"),
}


def frame_of(path: Path, number: int) -> np.ndarray:
    with av.open(str(path)) as container:
        return np.asarray(next(islice(container.decode(video=0), number, None)).to_ndarray(format="bgr24"))


def draw(name: str, work: Path) -> None:
    damage, part, zoom, flags = EXAMPLES[name]
    tape, restored = work / f"{name}.mkv", work / f"{name}-restored.mkv"
    vidrestore("degrade", SAMPLE, "-o", tape, *damage.split(), "--quiet")
    vidrestore("restore", tape, "-o", restored, *flags.split())
    frames = frame_of(tape, FIELD // 2 if "--interlace" in damage else FIELD), frame_of(restored, FIELD)
    before, after = (frame[part].repeat(zoom, axis=0).repeat(zoom, axis=1) for frame in frames)
    gap = np.full((len(before), 8, 3), 255, np.uint8)
    cv2.imwrite(str(FOLDER / f"{name}.png"), np.hstack([before, gap, after]), [cv2.IMWRITE_PNG_COMPRESSION, 9])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=EXAMPLES, default=list(EXAMPLES), help="the pictures to draw")
    with tempfile.TemporaryDirectory() as work:
        for name in parser.parse_args().only:
            draw(name, Path(work))


if __name__ == "__main__":
    main()
