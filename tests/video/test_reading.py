"""Frames are read exactly: the same samples as ffmpeg's, wherever the reading starts."""

from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import FFV1, as_bytes, ffmpeg, make_video, read_raw_frames

from vidrestore.config.input_output import Input
from vidrestore.config.schema import Config
from vidrestore.video import decode
from vidrestore.video.reading import probe as probing
from vidrestore.video.reading.log import ReadEvent, ReadLog
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read, sample
from vidrestore.video.timecode import advance_timecode, format_time
from vidrestore.video.timing.standard_rates import snap_to_standard_rate

CODINGS = {
    "gop.mkv": FFV1,
    "b-frames.mp4": "-c:v libx264 -g 12 -bf 3 -x264-params open-gop=1",
    "b-frames.avi": "-c:v mpeg4 -g 12 -bf 2",
    "h264.avi": "-c:v libx264 -g 12",
    "open-gop.ts": "-c:v mpeg2video -g 12 -bf 2",
    "h264.ts": "-c:v libx264 -g 12",
    "open-gop.mpg": "-c:v mpeg2video -g 12 -bf 2",
    "open-gop.mxf": "-c:v mpeg2video -g 12 -bf 2",
    "bare.m2v": "-c:v mpeg2video -g 12 -bf 2",
    "bare.h264": "-c:v libx264 -g 12",
    "plain.y4m": "",
}


def read_frames_and_events(path, **settings):
    log = ReadLog()
    frames = as_bytes(read(probe(path, Config(**settings)), None, log))
    return frames, log.take(range(len(frames)))


@pytest.mark.parametrize("name", CODINGS)
def test_any_range_is_the_same_as_ffmpeg_decodes_from_the_start(here, name):
    truth = read_raw_frames(make_video(name, CODINGS[name], frames=40, rate="30000/1001"))
    source = probe(name)
    assert source.format.rate == Fraction(30000, 1001)
    assert read_frames_and_events(name) == (truth, ())
    for start in (1, 10, 11, 12, 13, 25, 39, 40, 55):
        assert as_bytes(read(source, range(start, start + 3))) == truth[start : start + 3]
    assert read_frames_and_events(name, start=0.767, duration=0.2)[0] == truth[23:29]
    runs = sample(source, 3, 4)
    assert [as_bytes(run.frames) for run in runs] == [truth[run.first : run.first + 4] for run in runs]
    assert [run.first // 12 for run in runs] == [0, 1, 2]


@pytest.mark.parametrize(
    ("stored", "coding", "planar"),
    [
        ("uyvy422", "-c:v rawvideo -f avi", "yuv422p"),
        ("nv12", "-c:v rawvideo -f nut", "yuv420p"),
        ("yuv422p10le", "-c:v v210 -f mov", "yuv422p10le"),
        ("yuvj422p", "-c:v mjpeg -f avi", "yuvj422p"),
        ("rgb24", "-c:v png -f mov", "gbrp"),
        ("pal8", "-c:v png -f mov", "gbrp"),
        ("rgb48be", "-c:v png -f mov", "gbrp16le"),
        ("gray16be", "-c:v png -f mov", "gray16le"),
        ("yuva420p", "-c:v ffv1 -f matroska", "yuv420p"),
    ],
)
def test_packed_formats_are_unpacked_with_no_change(here, stored, coding, planar):
    make_video("in", coding, frames=2, size="48x18", pix_fmt=stored)
    assert read_frames_and_events("in")[0] == read_raw_frames("in", planar)
    assert ("the alpha channel is dropped" in probe("in").notes) == (stored == "yuva420p")


def test_a_gap_repeats_the_picture_before_it_from_any_start(here):
    make_video("in.mkv", f"-vf select='not(between(n,8,12))' -fps_mode passthrough {FFV1} -g 1", frames=20)
    kept = read_raw_frames("in.mkv")
    truth = kept[:8] + [kept[7]] * 5 + kept[8:]
    assert read_frames_and_events("in.mkv") == (truth, (ReadEvent("gap", 8, 5, 5),))
    for start in (8, 10, 13):
        assert as_bytes(read(probe("in.mkv"), range(start, 99))) == truth[start:]


def test_surplus_pictures_are_counted_alike_wherever_a_range_ends(here):
    make_video("in.mkv", f"{FFV1} -g 1", frames=20, rate=50)
    source, whole, parts = probe("in.mkv", Config(input=Input(frame_rate=25))), ReadLog(), ReadLog()
    halves = [frame for part in (range(4), range(4, 99)) for frame in read(source, part, parts)]
    assert as_bytes(halves) == as_bytes(read(source, log=whole))
    assert parts.take(range(99)) == whole.take(range(99)) == (ReadEvent("surplus", 0, 10, 10),)


def test_a_variable_rate_is_read_at_its_fastest_so_no_frame_is_lost(here):
    slow_then_fast = "settb=1/1000,setpts='if(lt(N,50),N/25,2+(N-50)/50)/TB'"
    make_video("in.mkv", f"-vf {slow_then_fast} -fps_mode passthrough -enc_time_base 1/1000 {FFV1}", frames=120)
    frames, _ = read_frames_and_events("in.mkv")
    assert probe("in.mkv").format.rate == 50
    assert list(dict.fromkeys(frames)) == read_raw_frames("in.mkv")
    assert len(frames) == 170


def write_soft_telecine(path, top_first):
    """MPEG-2 film with 3:2 flags, set here in each picture's coding extension since ffmpeg cannot write them."""
    make_video("film.m2v", "-c:v mpeg2video -q:v 2 -g 6 -bf 0 -flags +ildct", frames=24, rate="30000/1001")
    data, position, pictures = bytearray(Path("film.m2v").read_bytes()), 0, 0
    while (position := data.find(b"\0\0\1\xb5", position) + 4) > 3:
        if data[position] >> 4 == 8:
            first, repeat = (pictures % 4 in (0, 3)) == top_first, pictures % 2 == 0
            data[position + 3] = data[position + 3] & 0x7D | first << 7 | repeat << 1
            data[position + 4] |= 0x80
            pictures += 1
    Path("film.m2v").write_bytes(data)
    ffmpeg("-fflags +genpts -i film.m2v -c copy", Path(path))


@pytest.mark.parametrize(("name", "top_first"), [("in.vob", True), ("in.ts", False), ("in.mkv", True)])
def test_soft_telecine_is_read_as_the_fields_that_a_player_shows(here, name, top_first):
    write_soft_telecine(name, top_first)
    film = [np.frombuffer(frame, np.uint8)[: 64 * 48].reshape(48, 64) for frame in read_raw_frames(name)]
    shown = [picture for number, picture in enumerate(film) for _ in range(3 - number % 2)]
    source, first = probe(name), 0 if top_first else 1
    frames = list(read(source))
    assert (source.format.rate, len(frames)) == (Fraction(30000, 1001), 30)
    assert source.format.field_order == ("tff" if top_first else "bff")
    for number, (luma, _, _) in enumerate(frames[:-2]):  # ffmpeg guesses the last timestamp
        assert np.array_equal(luma[first::2], shown[2 * number][first::2])
        assert np.array_equal(luma[1 - first :: 2], shown[2 * number + 1][1 - first :: 2])
    assert read_frames_and_events(name)[1] == ()
    assert as_bytes(read(source, range(16, 22))) == as_bytes(frames[16:22])


@pytest.mark.parametrize("order", ["tff", "bff"])
@pytest.mark.parametrize(
    "coding",
    [f"{FFV1} -f matroska", "-c:v prores -flags +ildct -f mov", "-c:v libx264 -flags +ildct -f mp4", "-f yuv4mpegpipe"],
)
def test_the_flagged_order_is_read(here, order, coding):
    make_video("in", f"-vf setfield={order} {coding}", frames=2, pix_fmt="yuv422p")
    assert probe("in").format.field_order == order


def test_dv_is_flagged_in_its_frames(here):
    make_video("in.dv", "-vf setfield=bff", frames=1, size="720x576")
    assert probe("in.dv").format.field_order == "bff"


def test_a_clean_aperture_is_not_applied(copy):
    data = make_video("in.mov", "-c:v v210", frames=1, size="96x48", pix_fmt="yuv422p10le").read_bytes()
    Path("in.mov").write_bytes(data.replace(b"clap" + (96).to_bytes(4, "big"), b"clap" + (80).to_bytes(4, "big")))
    assert len(ffmpeg("-i in.mov -f rawvideo -pix_fmt gray -")) == 80 * 48
    copy("in.mov", "out.mkv")
    assert len(ffmpeg("-i out.mkv -f rawvideo -pix_fmt gray -")) == 96 * 48
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mov")


@pytest.mark.parametrize("name", ["long.mkv", "long.ts"])
def test_sampling_reads_only_a_little_of_a_long_file(here, name, monkeypatch):
    monkeypatch.setattr(probing, "SMALL_FILE", 0)
    make_video(name, "-c:v mpeg2video -g 10", frames=3000, size="32x32")
    source, decoded, decode_packet = probe(name), [], decode._decode_packet
    monkeypatch.setattr(decode, "_decode_packet", lambda *given: decoded.append(1) or decode_packet(*given))
    runs = sample(source, 4, 5)
    assert [(run.first // 750, len(run.frames)) for run in runs] == [(0, 5), (1, 5), (2, 5), (3, 5)]
    assert len(decoded) < 100


def test_one_damaged_timestamp_moves_nothing(here):
    truth = read_raw_frames(make_video("good.ts", "-c:v mpeg2video -g 1", frames=20))
    with av.open("good.ts") as good:
        stamp = [packet.pts for packet in good.demux(video=0)][9]

    def coded(ticks):
        return (ticks >> 15 << 17 | 1 << 16 | (ticks & 0x7FFF) << 1 | 1).to_bytes(4, "big")

    for seconds in (3, 500):
        Path("in.ts").write_bytes(Path("good.ts").read_bytes().replace(coded(stamp), coded(stamp + 90000 * seconds)))
        assert read_frames_and_events("in.ts")[0] == truth


def test_matroska_s_rounded_rates_are_made_exact():
    assert snap_to_standard_rate(Fraction(19001, 317)) == Fraction(60000, 1001)
    assert snap_to_standard_rate(Fraction(2997, 100)) == Fraction(30000, 1001)
    assert snap_to_standard_rate(Fraction(30)) == 30
    assert snap_to_standard_rate(Fraction(25, 2)) == Fraction(25, 2)
    assert format_time(3723.0004) == "01:02:03.000"


@settings(max_examples=25)
@given(st.integers(0, 40000), st.integers(1, 40000))
def test_drop_frame_timecodes_follow_a_plain_count(start, frames):
    assert (
        advance_timecode(DROP_FRAME_LABELS[start], frames, Fraction(30000, 1001)) == DROP_FRAME_LABELS[start + frames]
    )


DROP_FRAME_LABELS = [
    f"00:{minute:02}:{second:02};{frame:02}"
    for minute in range(46)
    for second in range(60)
    for frame in range(30)
    if second or frame > 1 or minute % 10 == 0
]
