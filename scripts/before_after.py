"""Draw docs/before-after.png from the results that `make demo` leaves in out/."""

import sys
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np

ROOT = Path(__file__).resolve().parents[1]
STORED_FRAME = 7
CROP = np.s_[10:288, :280]


def enlarged(path: Path, number: int) -> np.ndarray:
    """Part of a frame, with each pixel doubled."""
    with av.open(str(path)) as container:
        frame = next(islice(container.decode(video=0), number, None)).to_ndarray(format="bgr24")
    return frame[CROP].repeat(2, axis=0).repeat(2, axis=1)


def main(folder: Path) -> None:
    before, after = enlarged(folder / "tape.mkv", STORED_FRAME), enlarged(folder / "restored.mkv", 2 * STORED_FRAME)
    gap = np.full((len(before), 8, 3), 255, np.uint8)
    cv2.imwrite(str(ROOT / "docs/before-after.png"), np.hstack([before, gap, after]), [cv2.IMWRITE_PNG_COMPRESSION, 9])


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else ROOT / "out")
