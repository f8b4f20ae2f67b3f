"""What a file says about itself reaches the output, or a warning names it: dates, timecodes, rates and colour."""

import struct
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from media import FFMPEG, FFV1, ffmpeg, list_streams, make_video, read_raw_frames, read_video_facts

from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read

PROGRESSIVE = ("--field-order", "progressive")


def read_listing(path):
    """Return ffmpeg's listing of a file, which shows both values of a tag that is stored twice."""
    return subprocess.run([FFMPEG, "-hide_banner", "-i", path], capture_output=True, text=True).stderr


@pytest.mark.parametrize("year", [2009, 1965])
def test_a_creation_time_is_stored_once_however_many_passes_it_makes(copy, year):
    date = f"{year}-07-04T10:11:12"
    source = make_video("in.mov", f"-c:v ffv1 -metadata creation_time={date}Z -movflags use_metadata_tags", frames=2)
    for output in ("first.mp4", "second.mov", "third.mkv"):
        copy(source, output)
        assert list_streams(output)[1]["creation_time"].startswith(date)
        assert ";" not in read_listing(output)
        source = output
    assert "major_brand" not in list_streams("third.mkv")[1]
    assert "the date is dropped" in copy(source, "out.y4m").err


def test_a_time_with_no_zone_is_not_moved_by_this_machines(copy, monkeypatch):
    avi = make_video("in.avi", "-c:v ffv1 -metadata title=Mon_Mar_10_15:04:43_2003", frames=2).read_bytes()
    title, date = avi.index(b"INAM"), b"Mon Mar 10 15:04:43 2003"
    hidden_list = b"JUNK" + struct.pack("<I", 4) + b"INFO"  # so that its entries are read as chunks of the header
    avi = avi[: title - 12] + hidden_list + b"IDIT" + avi[title + 4 :]
    Path("in.avi").write_bytes(avi.replace(date.replace(b" ", b"_"), date))
    monkeypatch.setenv("TZ", "JST-9")
    copy("in.avi", "out.mkv")
    assert list_streams("out.mkv")[1]["creation_time"].startswith("2003-03-10T15:04:43")


def test_the_clock_of_an_avchd_camera_becomes_the_date(copy):
    stream = make_video("bare.h264", "-c:v libx264 -bf 0", frames=3).read_bytes()
    packs = bytes.fromhex("17ee8c60f84d11d98cd60800200c9a66") + b"MDPM" + bytes.fromhex("02 1802201107 1924183059")
    first_slice = stream.index(b"\0\0\1\x65")
    message = b"\0\0\1\6\5" + bytes([len(packs)]) + packs + b"\x80"
    Path("in.h264").write_bytes(stream[:first_slice] + message + stream[first_slice:])
    copy("in.h264", "out.mkv")
    assert list_streams("out.mkv")[1]["date"] == "2011-07-24T18:30:59"


@pytest.mark.parametrize(
    ("rate", "counting_rate", "label", "expected"),
    [(50, 25, "01:00:00:20", "01:00:00:40"), ("60000/1001", "30000/1001", "01:00:00;20", "01:00:00;40")],
)
def test_a_timecode_track_may_count_at_half_the_rate(copy, rate, counting_rate, label, expected):
    make_video("slow.mov", f"-c:v ffv1 -timecode {label}", rate=counting_rate, frames=2)
    make_video("in.mov", "-map 0 -map 1:d -c:v ffv1 -c:d copy", rate=rate, frames=4, inputs="-i slow.mov")
    stored = bytearray(Path("in.mov").read_bytes())
    stored[stored.rindex(b"tmcd") + 19] = ";" in label  # the drop-frame flag, which the copy has lost
    Path("in.mov").write_bytes(stored)
    copy("in.mov", "out.mov")
    assert list_streams("out.mov")[0][0][2]["timecode"] == expected


def test_an_mxf_timecode_may_count_at_half_the_rate(copy):
    mxf = make_video("in.mxf", "-c:v mpeg2video -timecode 00:00:02:20", rate=50, frames=4).read_bytes()
    Path("in.mxf").write_bytes(mxf.replace(bytes.fromhex("150200020032"), bytes.fromhex("150200020019")))
    assert list_streams("in.mxf")[1]["timecode"] == "00:00:04:20"
    copy("in.mxf", "out.mkv", *PROGRESSIVE)
    assert list_streams("out.mkv")[1]["timecode"] == "00:00:04:40"


def test_a_timecode_keeps_its_moment_when_the_rate_is_overridden(copy):
    copy(make_video("in.mov", "-c:v ffv1 -timecode 01:00:00:20", frames=2), "out.mkv", "--set", "input.frame_rate=50")
    assert list_streams("out.mkv")[1]["timecode"] == "01:00:00:40"


def test_a_timecode_inside_the_pictures_is_kept(copy):
    make_video("in.vob", "-c:v mpeg2video -gop_timecode 01:02:03:04", frames=2)
    make_video("tape.dv", "-timecode 01:02:03:04", frames=1, size="720x576")
    ffmpeg("-i tape.dv -map_metadata -1 -c copy -r 25 in.avi")
    assert probe("in.avi").timecode == "01:02:03:04"
    copy("in.vob", "out.mkv", *PROGRESSIVE)
    assert list_streams("out.mkv")[1]["timecode"] == "01:02:03:04"


@pytest.mark.parametrize("rate_offset", [1724, 1940])  # in the film header, and in the television header
def test_a_dpx_header_gives_the_rate_and_the_timecode(copy, rate_offset):
    make_video("%d.dpx", "", frames=3, pix_fmt="rgb24")
    for path in Path().glob("*.dpx"):
        stored = path.read_bytes()
        order = ">" if stored.startswith(b"SDPX") else "<"
        start = struct.unpack_from(f"{order}I", stored, 4)[0]
        header = bytearray(stored[:start].ljust(2048, b"\xff"))
        struct.pack_into(f"{order}I", header, 4, 2048)
        struct.pack_into(f"{order}f", header, rate_offset, 23.976)
        struct.pack_into(f"{order}I", header, 1920, 0x01020304)
        path.write_bytes(header + stored[start:])
    copy("%d.dpx", "out.mkv")
    assert read_video_facts("out.mkv")["rate"] == Fraction(24000, 1001)
    assert list_streams("out.mkv")[1]["timecode"] == "01:02:03:04"
    assert "read them at 24000/1001" in copy("%d.dpx", "out%d.png").err


def test_an_exr_header_gives_the_rate_unless_the_user_does(copy):
    make_video("%d.exr", "", frames=2, rate=24, pix_fmt="gbrpf32le")
    assert probe("%d.exr").format.rate == 24
    copy("%d.exr", "out.mkv", "--set", "input.frame_rate=18")
    assert read_video_facts("out.mkv")["rate"] == 18


@pytest.mark.parametrize("tag", ["colorspace=ycgco", "colorspace=bt2020c", "color_trc=log100"])
@pytest.mark.parametrize(("codec", "pix_fmt"), [("ffv1", "yuv420p"), ("rawvideo", "uyvy422")])
def test_rare_colour_tags_are_carried_through_a_change_of_pixel_format(copy, tag, codec, pix_fmt):
    make_video("in.mkv", f"-vf format={pix_fmt},setparams={tag} -c:v {codec}", frames=2, pix_fmt=pix_fmt)
    assert "cannot state" not in copy("in.mkv", "out.mov").err
    given, written = probe("in.mkv").format.colour, probe("out.mov").format.colour
    assert (written.matrix, written.transfer) == (given.matrix, given.transfer) != (None, None)


def test_ycgco_becomes_the_right_rgb(copy):
    flat = "scale=out_range=pc,format=yuv420p,lutyuv=y=100:u=138:v=148,setparams=colorspace=ycgco:range=pc"
    copy(make_video("in.mkv", f"-vf {flat} -color_range pc {FFV1}", frames=1), "out.png")
    assert np.abs(np.frombuffer(read_raw_frames("out.png")[0], np.uint8).reshape(-1, 3) - [110, 110, 70]).max() <= 1


def test_tags_that_an_output_cannot_hold_are_named(copy):
    tags = "format=yuv420p,setparams=color_primaries=jedec-p22:color_trc=log100:field_mode=tff"
    make_video("in.mkv", f"-vf {tags} {FFV1}", frames=1)
    assert "cannot state the primaries jedec-p22" in copy("in.mkv", "out.mp4").err
    assert "the transfer log100, the field order tff" in copy("in.mkv", "out.tif", "--field-order", "tff").err
    assert "the transfer is log100" in copy("in.mkv", "out.y4m").err


@pytest.mark.parametrize(("pix_fmt", "qp"), [("yuv420p", 20), ("yuv420p10le", 32)])  # x264 adds 6 for each bit too
def test_the_quantiser_of_h264_is_on_one_scale_at_every_depth(here, pix_fmt, qp):
    make_video("in.mp4", f"-c:v libx264 -qp {qp} -x264-params ipratio=1", frames=1, pix_fmt=pix_fmt)
    assert next(read(probe("in.mp4"))).coding.quantiser == pytest.approx(20, abs=1)
