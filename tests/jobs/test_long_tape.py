"""A worn tape that is longer than the margins of all the stages together, through a bare `restore`."""

import ctypes
import json
from pathlib import Path

import numpy as np
import pytest
from drawn import pan
from launcher import launch
from media import FFV1, ffmpeg, read_raw_frames

from vidrestore.cli.app import run as command_line
from vidrestore.video.writing.encode import Encoder

FRAMES, SHAPE = 300, (80, 128)
WEAR = "--kernel halo:2.4,0.6 --colour 4 --dropouts 60 --jitter 0.9 --flicker 4 --sigma 3 --interlace tff"
RESTORE = ("restore", "--preset", "fast")


@pytest.fixture(scope="module")
def tape(tmp_path_factory):
    """Three shots, whose cuts fall neither on a chunk's border nor on a rank's."""
    clean, worn = (tmp_path_factory.mktemp("long") / name for name in ("clean.mkv", "tape.mkv"))
    luma = np.concatenate([pan(seed, fields, SHAPE) for seed, fields in enumerate((171, 262, 2 * FRAMES - 433))])
    planes = np.stack([luma, 128 + 0.5 * (luma - 128), 128 + 45 * np.sin(luma / 25)], axis=1).round().astype(np.uint8)
    source = "-f rawvideo -pix_fmt yuv444p -s {1}x{0} -r 50 -i pipe:".format(*SHAPE)
    ffmpeg(source, "-pix_fmt yuv422p", FFV1, clean, data=planes.tobytes())
    assert command_line(["degrade", str(clean), "-o", str(worn), "-q", *WEAR.split()]) == 0
    return worn


class HeapStatistics(ctypes.Structure):
    """glibc's `struct mallinfo2`. Unlike the resident size, it counts only what is in use, so a small leak shows."""

    _fields_ = [("counts", ctypes.c_size_t * 10)]

    @property
    def bytes_in_use(self):
        mapped, allocated = self.counts[4], self.counts[7]
        return mapped + allocated


@pytest.fixture(scope="module")
def whole(tape):
    """The unbroken run's output, and the heap's bytes in use as each frame is written, where glibc tells them."""
    in_use, write = [], Encoder.write
    if read_heap := getattr(ctypes.CDLL(None), "mallinfo2", None):
        read_heap.restype = HeapStatistics

    def write_and_measure(encoder, planes):
        in_use.extend([read_heap().bytes_in_use] if read_heap else [])
        write(encoder, planes)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Encoder, "write", write_and_measure)
        assert command_line([*RESTORE, str(tape), "-o", str(tape.with_name("whole.mkv")), "-q"]) == 0
    return tape.with_name("whole.mkv"), in_use


def test_memory_is_flat_and_the_bits_are_the_same_when_three_ranks_resume_it(tape, whole, run, stop_after):
    """One test, since each worker of a parallel run would make the unbroken output again."""
    output, in_use = whole
    frames, estimates = read_raw_frames(output), json.loads(Path(f"{output}.json").read_text())["estimates"]
    assert len(frames) == 2 * FRAMES
    assert {"jitter", "dropouts", "flicker", "colour"} <= estimates["repairs"].keys()
    assert estimates["damage"]["blur"]["found"]
    if in_use:
        early, late = (np.median(in_use[start : start + 60]) for start in (60, 300))  # every stage is full at both
        stored_bytes_between = 120 * 2 * np.prod(SHAPE)
        assert late - early < stored_bytes_between / 2

    stop_after(130)
    run(*RESTORE, tape, "-o", "resumed.mkv", status=130)
    done = launch(3, *RESTORE, tape, "-o", "resumed.mkv")
    assert done.returncode == 0 and "Resuming: 120 frames" in done.stderr, done.stderr
    assert read_raw_frames("resumed.mkv") == frames
