"""Draw the manual's pictures: the sample with each kind of damage, beside what a bare `restore` makes of it."""

import argparse
import subprocess
import tempfile
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import av
import cv2
import numpy as np
from demo import SAMPLE, WORN_TAPE, run_vidrestore
from evaluation import dv
from imageio_ffmpeg import get_ffmpeg_exe

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
SHOWN_FIELD = 14
MIDDLE = np.s_[55:155, 95:225]
BAD_HEAD = "noise=c0s=32:c0f=t:enable='mod(n,2)',interlace=lowpass=0"
FALSE_COLOUR = (
    "hue=s=0,format=yuv420p,split[y][c];[c]scale=48:144,noise=c1s=25:c2s=25:allf=t:c2_seed=2,scale=352:288,setsar=1[b];"
)
FALSE_COLOUR += "[y]setsar=1[a];[a][b]mergeplanes=0x001112:yuv420p"


class Illustration(NamedTuple):
    """The flags of `degrade`, the part that is shown, how much it is enlarged, and any flags of `restore`.

    A `transfer` is a filter of ffmpeg that follows the damage, with the frames to show before and after.
    """

    damage: str
    part: tuple[slice, slice] = MIDDLE
    zoom: int = 3
    flags: str = ""
    transfer: tuple[str, int, int] | None = None


ILLUSTRATIONS = {
    "tape": Illustration(WORN_TAPE, np.s_[10:288, :280], 2),
    "combing": Illustration("--interlace tff"),
    "noise": Illustration("--sigma 7 --smear 0.8 --interlace tff"),
    "head": Illustration("--sigma 2", transfer=(BAD_HEAD, SHOWN_FIELD // 2, SHOWN_FIELD + 1)),
    "false-colour": Illustration("--sigma 2", transfer=(FALSE_COLOUR, SHOWN_FIELD, SHOWN_FIELD)),
    "dropouts": Illustration("--dropouts 40 --sigma 2 --interlace tff"),
    "dirt": Illustration("--dropouts 60 --sigma 2"),
    "cadence": Illustration(
        "--dropouts 60 --sigma 2",
        flags="--rate film",
        transfer=("settb=1/450,setpts=N*25,framerate=25:0:255:100", 19, 14),
    ),
    "scratches": Illustration("--scratches 6 --sigma 2"),
    "dv": Illustration("--sigma 1"),
    "jitter": Illustration("--jitter 1.5 --sigma 2 --interlace tff"),
    "flicker": Illustration("--flicker 8 --sigma 1 --interlace tff"),
    "colour": Illustration("--colour 5 --sigma 1 --interlace tff"),
    "halos": Illustration("--kernel halo:2.4,0.9 --sigma 1 --interlace tff"),
    "ghost": Illustration("--kernel echo:12,0.3,0.9 --sigma 1 --interlace tff"),
    "composite": Illustration("--composite 0.5 --sigma 1 --interlace tff"),
    "compression": Illustration("--compression 12 --sigma 2 --interlace tff"),
    "tracking": Illustration("--tracking 24 --sigma 2 --interlace tff", np.s_[10:110, 70:200]),
    "merge": Illustration("--dropouts 120 --jitter 2 --sigma 8 --interlace tff", flags="--merge"),
    "edges": Illustration("--torn-rows 8", np.s_[188:288, 40:170], flags="--set guard_rows=0,8 --edges cover"),
}


def read_frame(path: Path, number: int) -> np.ndarray:
    with av.open(str(path)) as container:
        return np.asarray(next(islice(container.decode(video=0), number, None)).to_ndarray(format="bgr24"))


def record_on_bad_dv(clip: Path) -> Path:
    """Return a clip as DV with lost blocks, which `degrade` cannot make. It fills the frame's top left corner."""
    tape = clip.with_suffix(".dv")
    padding = f"pad={dv.SIZE[1]}:{dv.SIZE[0]}:color=gray,setpts=N/25/TB"
    options = f"-vf {padding} -r 25 -frames:v {SHOWN_FIELD + 4} -an -c:v {dv.CODEC}".split()
    subprocess.run([get_ffmpeg_exe(), "-v", "error", "-i", clip, *options, tape], check=True)
    for seed in range(2):
        dv.lose_blocks(np.random.default_rng(seed), 1, tape)
    return tape


def draw_illustration(name: str, clean: Path, work: Path, output: Path) -> None:
    damage, part, zoom, flags, transfer = ILLUSTRATIONS[name]
    tape, restored = work / f"{name}.mkv", work / f"{name}-restored.mkv"
    run_vidrestore("degrade", clean, "-o", tape, *damage.split(), "--quiet")
    shown = SHOWN_FIELD // 2 if "--interlace" in damage else SHOWN_FIELD, SHOWN_FIELD
    if transfer:
        film, tape, shown = tape, work / f"{name}-transferred.mkv", transfer[1:]
        subprocess.run(
            [get_ffmpeg_exe(), "-v", "error", "-i", film, "-vf", transfer[0], "-c:v", "ffv1", tape], check=True
        )
    if name == "dv":
        tape = record_on_bad_dv(tape)
    others = [work / f"capture-{seed}.mkv" for seed in (1, 2) if name == "merge"]
    for seed, other in enumerate(others, 1):
        run_vidrestore("degrade", clean, "-o", other, *damage.split(), "--seed", str(seed), "--quiet")
    run_vidrestore("restore", tape, *others, "-o", restored, *flags.split())
    frames = map(read_frame, (tape, restored), shown)
    before, after = (frame[part].repeat(zoom, axis=0).repeat(zoom, axis=1) for frame in frames)
    gap = np.full((len(before), 8, 3), 255, np.uint8)
    cv2.imwrite(str(output / f"{name}.png"), np.hstack([before, gap, after]), [cv2.IMWRITE_PNG_COMPRESSION, 9])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--only", nargs="+", choices=ILLUSTRATIONS, default=list(ILLUSTRATIONS), help="the pictures to draw"
    )
    parser.add_argument("--clip", type=Path, default=SAMPLE, help="a clean, progressive clip of 16 frames or more")
    parser.add_argument("-o", "--output", type=Path, default=FOLDER, help="the folder for the pictures")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as work:
        for name in options.only:
            draw_illustration(name, options.clip, Path(work), options.output)


if __name__ == "__main__":
    main()
