"""DV's marks on lost blocks, and its bad headers. The decoder is the oracle for where a block lies."""

import json
import pickle
import struct
from pathlib import Path

import av
import numpy as np
import pytest
from media import ffmpeg, make_noise_input

from vidrestore.damage.dv import LostDvBlocks
from vidrestore.frames import wrap_frame
from vidrestore.parallel.threads import Workers
from vidrestore.problem import Problem
from vidrestore.video import demux
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read

SYSTEMS = {
    "ntsc": ("720x480", "30000/1001", "yuv411p"),
    "pal": ("720x576", "25", "yuv420p"),
    "pal-dvcpro": ("720x576", "25", "yuv411p"),
    "ntsc-50": ("720x480", "30000/1001", "yuv422p"),
    "pal-50": ("720x576", "25", "yuv422p"),
}
PANNING = (
    "color=gray:s=100x75:r={rate},noise=alls=100,scale=800:600,trim=end_frame=1,loop=-1:1,crop={width}:{height}:4*n:2*n"
)


def make_dv(system, frames, picture="color=gray:s={width}x{height}:r={rate}"):
    """Return raw DV with sound, as (frames, blocks, bytes)."""
    size, rate, pixel_format = SYSTEMS[system]
    width, height = size.split("x")
    picture = picture.format(width=width, height=height, rate=rate)
    ffmpeg(
        f"-f lavfi -i {picture} {make_noise_input(1)} -ac 2 -ar 48000 -pix_fmt {pixel_format}",
        f"-frames:v {frames + 1}",
        Path("whole.dv"),
    )
    blocks = 1500 * int(height) // 480 * (2 if "422" in pixel_format else 1)
    return np.fromfile("whole.dv", np.uint8).reshape(-1, blocks, 80)[:frames]


def lose_blocks(frame, chosen, status=0xF):
    """Mark some of a frame's video blocks, and make their luma white."""
    at = np.flatnonzero(frame[:, 0] >> 5 == 4)[chosen]
    frame[at, 3] |= status << 4
    frame[at[:, None], [4, 32] if len(frame) > 1800 else [4, 18, 32, 46]] = 0x7F


def read_frames(frames, name="in.dv"):
    frames.tofile("in.dv")
    if name != "in.dv":
        ffmpeg("-i in.dv -map 0:v -c copy -write_tmcd 0", Path(name))
    return list(read(probe(name)))


def read_sound(name):
    with av.open(name) as container:
        return b"".join(bytes(packet) for packet in container.demux(audio=0))


@pytest.mark.parametrize(("system", "ending"), list(zip(SYSTEMS, ["dv", "avi", "mkv", "mov", "dv"], strict=True)))
def test_the_marks_lie_where_the_decoder_puts_their_blocks(here, system, ending):
    frames, random = make_dv(system, 4), np.random.default_rng(0)
    choices = random.random((3, frames.shape[1] * 9 // 10)) < 0.5
    for frame, chosen, status in zip(frames[1:], choices, (0xF, 0x7, 0xA), strict=True):
        lose_blocks(frame, chosen, status)
    clean, *damaged = pickle.loads(pickle.dumps(read_frames(frames, f"in.{ending}")))  # as ranks exchange them
    assert clean.lost is None
    for frame, chosen in zip(damaged, choices, strict=True):
        assert frame.lost.count == chosen.sum()
        assert np.array_equal(frame.lost.cells.repeat(8, 0).repeat(16, 1), frame[0] > 200)
    assert [frame.lost.concealed.any() for frame in damaged] == [False, False, True]


def test_a_burst_is_filled_from_beyond_it_along_the_motion_and_not_across_a_cut(here):
    frames = make_dv("pal", 6, PANNING)
    frames[0] = make_dv("pal", 1, "color=white:s=720x576")[0]
    truth = read_frames(frames)
    for frame in frames[1:4]:
        lose_blocks(frame, slice(200, 300))
    stored, problem = read_frames(frames), Problem(probe("in.dv").format.layout)
    pictures = list(LostDvBlocks().repair(map(wrap_frame, stored, range(6)), problem, Workers(1)))
    assert [bool(picture.repaired) for picture in pictures] == [False, True, True, True, False, False]
    for picture, before, wanted in list(zip(pictures, stored, truth, strict=True))[1:4]:
        assert picture.get_missing(0).sum() == 100 * 256
        for index, plane in enumerate(picture.planes):
            missing = picture.get_missing(index)
            assert np.array_equal(plane[~missing], before[index][~missing])
            unmoved = abs(truth[4][index].astype(int) - wanted[index])[missing].mean()
            assert abs(plane.astype(int) - wanted[index])[missing].mean() < unmoved / 2


def test_lost_blocks_are_mended_and_counted(run):
    frames = make_dv("ntsc", 2)
    lose_blocks(frames[1], slice(0, 40))
    frames.tofile("in.dv")
    flags = "--preset", "fast", "--sigma", 0, "--field-order", "progressive", "--repair", "dv"
    outcome = run("denoise", "in.dv", "-o", "out.mkv", "--report", "report.html", *flags)
    assert "40 unreadable DV blocks" in outcome.err and "Repaired dv" in outcome.err
    assert "lost DV blocks" in Path("report.html").read_text()
    assert max(frame[0].max() for frame in read(probe("out.mkv"))) < 135
    sidecar = json.loads(Path("out.mkv.json").read_text())
    assert sidecar["estimates"]["damage"]["dv"]["count"] == 40
    assert [(event["kind"], event["count"]) for event in sidecar["timeline"]["events"]] == [("unreadable", 40)]


def spoil_header(frame, fault):
    if fault == "signal":
        frame[5::150, 51] |= 4
    elif fault == "lines":
        frame[::150, 3] ^= 0x80
    elif fault == "application":
        frame[0, 4] ^= 1
    elif fault == "sound":
        frame[54, 3:8] = [0x50, 0x3F, 0, 0xC2, 0x11]
    else:
        frame[:6] = np.random.default_rng(0).integers(256, size=(6, 80))


def write_type_1_avi(frames):
    """Write PAL frames as an AVI whose one stream holds both picture and sound."""

    def chunk(name, *parts):
        return name + struct.pack("<I", sum(map(len, parts))) + b"".join(parts)

    main = chunk(b"avih", struct.pack("<14I", 40000, 0, 0, 0, len(frames), 0, 1, 0, 720, 576, 0, 0, 0, 0))
    stream = chunk(b"strh", b"iavsdvsd", struct.pack("<12I", 0, 0, 0, 1, 25, 0, len(frames), 0, 0, 0, 0, 0))
    header = chunk(b"LIST", b"hdrl", main, chunk(b"LIST", b"strl", stream, chunk(b"strf", bytes(32))))
    movie = chunk(b"LIST", b"movi", *(chunk(b"00__", frame.tobytes()) for frame in frames))
    Path("in.avi").write_bytes(chunk(b"RIFF", b"AVI ", header, movie))


@pytest.mark.parametrize(("name", "first"), [("in.dv", 0), ("in.dv", 1), ("in.avi", 1)])
def test_bad_headers_lose_no_frame_and_no_sound(copy, name, first):
    frames = make_dv("pal", 7, PANNING)
    truth, sound = read_frames(frames), read_sound("in.dv")
    for frame, fault in zip(frames[first:], ("signal", "lines", "application", "sound", "wiped"), strict=False):
        spoil_header(frame, fault)
    frames.tofile("in.dv")
    write_type_1_avi(frames)
    assert np.array_equal([frame[0] for frame in read(probe(name))], [frame[0] for frame in truth])
    outcome = copy(name, "out.mkv", "--field-order", "progressive")
    assert "bad header" in outcome.err and read_sound("out.mkv") == sound


def test_a_bad_header_in_a_container_loses_no_frame(here):
    frames = make_dv("ntsc", 3, PANNING)
    truth = read_frames(frames, "in.mov")
    good = frames[1].tobytes()
    spoil_header(frames[1], "signal")
    Path("in.mov").write_bytes(Path("in.mov").read_bytes().replace(good, frames[1].tobytes()))
    assert np.array_equal([frame[0] for frame in read(probe("in.mov"))], [frame[0] for frame in truth])


@pytest.mark.parametrize("systems", [("ntsc", "pal"), ("pal", "ntsc"), ("ntsc", "ntsc-50")])
def test_a_true_change_of_format_is_not_mended(here, systems):
    stored = b"".join(make_dv(system, 7).tobytes() for system in systems)
    Path("in.dv").write_bytes(stored)
    assert not demux.has_bad_dv_headers(probe("in.dv").track, range(len(stored)))
