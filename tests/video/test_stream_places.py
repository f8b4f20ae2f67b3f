"""Streams and frames are kept wherever they lie: late in a file, at its very end, or after hundreds of splices."""

import re
import struct
from pathlib import Path

import av
import numpy as np
import pytest
from media import (
    ffmpeg,
    find_beeps,
    find_flashes,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    write_flashes_and_beeps,
)

from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.writing.write import write_video

PROGRESSIVE = ("--field-order", "progressive")


def write_outlined_bar(times):
    """Write bar.sup: a picture subtitle of a white bar with a black outline, for half a second from each time."""

    def pack(seconds, kind, body):
        return b"PG" + struct.pack(">IIBH", round(seconds * 90000), 0, kind, len(body)) + body

    def pack_screen(objects):
        return struct.pack(">HHBHBBBB", 64, 48, 16, 0, 128 * objects, 0, 0, objects)

    rows = b"".join(bytes(row) + b"\0\0" for row in np.pad(np.full((6, 38), 1, np.uint8), 1, constant_values=2))
    window = struct.pack(">BBHHHH", 1, 0, 8, 32, 40, 8)
    picture = b"\0\0\0\xc0" + (len(rows) + 4).to_bytes(3, "big") + struct.pack(">HH", 40, 8) + rows
    palette = bytes([0, 0, 1, 235, 128, 128, 255, 2, 16, 128, 128, 255])
    on = [(0x16, pack_screen(1) + struct.pack(">HBBHH", 0, 0, 0, 8, 32)), (0x17, window), (0x14, palette)]
    on += [(0x15, picture), (0x80, b"")]
    off = [(0x16, pack_screen(0)), (0x17, window), (0x80, b"")]
    screens = [(time + delay, parts) for time in times for delay, parts in ((0, on), (0.5, off))]
    Path("bar.sup").write_bytes(b"".join(pack(time, *part) for time, parts in screens for part in parts))


def make_subtitled_vob(times, seconds, name="VTS_01_1.VOB"):
    write_outlined_bar(times)
    options = "-map 0 -map 1 -c:v mpeg2video -c:s dvdsub -f dvd"
    return make_video(name, options, frames=5 * seconds, rate=5, inputs="-copyts -fix_sub_duration -i bar.sup")


def read_subtitles(path):
    """Return the header of a file's subtitles, and the time of each after the first picture."""
    with av.open(path) as container:
        stream, start = container.streams.subtitles[0], container.streams.video[0].start_time / 1000
        times = [packet.pts / 1000 - start for packet in container.demux(stream) if packet.size]
        return stream.codec_context.extradata.decode(), times


@pytest.mark.parametrize(("flags", "expected"), [((), [9, 11]), (("--start", 10), [1])])
def test_dvd_subtitles_that_start_megabytes_in_keep_their_times(copy, flags, expected):
    source = make_subtitled_vob([9, 11], 14)
    stored, padding = source.read_bytes(), b"\0\0\1\xbe\x07\xfa".ljust(2048, b"\xff")
    source.write_bytes(stored[:8192] + 3000 * padding + stored[8192:-4096] + 200 * padding + stored[-4096:])
    with av.open(str(source)) as container:
        assert not container.streams.subtitles
    copy(source, "out.mkv", *PROGRESSIVE, *flags)
    assert read_subtitles("out.mkv")[1] == pytest.approx(expected, abs=0.05)


def test_dvd_subtitles_follow_the_splices_and_are_legible_with_no_ifo(copy):
    Path("in.vob").write_bytes(2 * make_subtitled_vob([1], 2, "scene.vob").read_bytes())
    assert "palette" in copy("in.vob", "out.mkv", *PROGRESSIVE).err
    header, times = read_subtitles("out.mkv")
    assert "size: 64x48" in header
    assert times == pytest.approx([1, 3], abs=0.05)
    drawn = ffmpeg("-i out.mkv -filter_complex [0:v][0:s]overlay -ss 1.2 -frames:v 1 -pix_fmt gray -f rawvideo -")
    column = np.frombuffer(drawn, np.uint8).reshape(48, 64)[32:40, 28]
    assert column[[0, -1]].max() < 20 and column[1:-1].min() > 235


@pytest.mark.parametrize("name", ["VTS_01_0.IFO", "vts_01_0.bup"])
def test_dvd_subtitles_take_the_palette_of_their_disc(copy, name):
    ifo = bytearray(b"DVDVIDEO-VTS".ljust(4096, b"\0"))
    struct.pack_into(">I", ifo, 0xCC, 1)
    struct.pack_into(">I", ifo, 2048 + 0x0C, 16)
    struct.pack_into("64B", ifo, 2048 + 16 + 0xA4, 0, 81, 240, 90, *15 * (0, 235, 128, 128))
    Path(name).write_bytes(ifo)
    assert "palette" not in copy(make_subtitled_vob([0.2], 1), "out.mkv", *PROGRESSIVE).err
    assert re.search("palette: f[ef]0000, ffffff", read_subtitles("out.mkv")[0])


@pytest.mark.parametrize(("name", "output"), [("in.vob", "out.mkv"), ("in.ts", "out.mov"), ("in.mkv", "out.mp4")])
def test_sound_that_starts_long_after_the_picture_is_kept_in_sync(copy, name, output):
    write_flashes_and_beeps("whole.mkv", "-c:v mpeg2video -c:a ac3", seconds=16, every=2, rate=5)
    ffmpeg(r"-i whole.mkv -c copy -bsf:a noise=amount=0:drop=lt(pts*tb\,11)+gt(pts*tb\,13)", Path(name))
    copy(name, output, *PROGRESSIVE)
    assert find_beeps(output) - find_flashes(output)[0] == pytest.approx([10], abs=0.03)


def test_over_a_hundred_splices_keep_the_sound_as_long_as_the_picture(here):
    scene = make_video(
        "scene.vob", "-c:a mp2 -f vob", frames=3, rate="25/2", size="16x16", inputs=make_noise_input(0.24)
    )
    Path("in.vob").write_bytes(130 * scene.read_bytes())
    source = probe("in.vob")
    with write_video("out.mkv", source.format, streams_from=source) as write:
        for frame in read(source):
            write(frame)
    with av.open("out.mkv") as container:
        ends = {packet.stream.type: packet.pts for packet in container.demux() if packet.size}
    assert abs(ends["video"] - ends["audio"]) < 100
    assert len(read_audio("out.mkv")) == len(read_audio("in.vob"))


def make_avi_ending_in_a_still():
    """Write in.avi, of 25 frames, the last 15 of which are empty chunks."""
    avi = bytearray(
        make_video("in.avi", "-c:v ffvhuff -c:a pcm_s16le", frames=25, inputs=make_noise_input(1)).read_bytes()
    )
    movie, index = avi.find(b"movi"), avi.rfind(b"idx1")
    for entry in [entry for entry in range(index + 8, len(avi), 16) if avi[entry : entry + 4] == b"00dc"][10:]:
        position, size = struct.unpack_from("<II", avi, entry + 8)
        struct.pack_into("<I4sI", avi, movie + position + 4, 0, b"JUNK", size + size % 2 - 8)
        struct.pack_into("<III", avi, entry + 4, 0, position, 0)
    Path("in.avi").write_bytes(avi)


@pytest.mark.parametrize(("flags", "frames"), [((), 25), (("--start", 0.6), 10), (("in.avi", "--join"), 50)])
def test_an_avi_that_ends_in_unchanged_frames_holds_its_last_picture(copy, flags, frames):
    make_avi_ending_in_a_still()
    Path("first.avi").write_bytes(Path("in.avi").read_bytes())
    copy("first.avi", "out.mkv", *PROGRESSIVE, *flags)
    written = read_raw_frames("out.mkv")
    assert len(written) == frames
    assert set(written[-10:]) == {read_raw_frames("in.avi")[9]}


def test_an_avi_that_is_cut_among_its_unchanged_frames_is_still_short(copy):
    make_avi_ending_in_a_still()
    whole = Path("in.avi").read_bytes()
    Path("in.avi").write_bytes(whole[: len(whole) * 6 // 10])
    copy("in.avi", "out.mkv", *PROGRESSIVE, status=3)


@pytest.mark.parametrize("name", ["in.mov", "in.mkv"])
def test_a_last_picture_with_a_long_duration_is_held(copy, name):
    ffmpeg("-i", make_video("even.mov"), r"-c copy -bsf:v setts=duration=if(eq(N\,9)\,0.4/TB\,DURATION)", Path(name))
    copy(name, "out.mkv", *PROGRESSIVE)
    assert len(read_raw_frames("out.mkv")) == 19
