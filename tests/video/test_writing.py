"""Each kind of output holds the frames and the tags that it was given."""

import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from media import (
    FFMPEG,
    FFV1,
    as_bytes,
    ffmpeg,
    list_files,
    make_video,
    read_frame_times,
    read_raw_frames,
    read_video_facts,
)

from vidrestore.frames import Layout
from vidrestore.video.format import CHROMA_NAMES, VideoFormat
from vidrestore.video.reading.probe import probe
from vidrestore.video.reading.read import read
from vidrestore.video.writing.write import write_video

TAGS = "setparams=color_primaries=bt470bg:color_trc=smpte170m:colorspace=bt470bg:range=tv,setsar=152/135:max=1000"
CHUNKED = ("--set", "output.chunk_frames=7")

formats = st.builds(
    lambda width, height, kind: VideoFormat(width, height, *kind),
    st.integers(1, 70),
    st.integers(1, 50),
    st.sampled_from(
        [(Layout(8, step), False) for step in CHROMA_NAMES]
        + [(Layout(depth, step), False) for depth in (10, 12, 16) for step in ((1, 1), (1, 2), (2, 2))]
        + [(Layout(depth, rgb=True), False) for depth in (8, 10, 16)]
        + [(Layout(depth), True) for depth in (8, 10, 16)]
    ),
)


@settings(max_examples=25)
@given(formats, st.integers(1, 3))
def test_any_size_depth_and_layout_comes_back_bit_for_bit(here, format, length):
    random, layout = np.random.default_rng(0), format.layout
    kind = np.uint8 if layout.depth == 8 else np.uint16
    frames = [
        tuple(random.integers(0, 1 << layout.depth, shape, kind) for shape in format.plane_shapes)
        for _ in range(length)
    ]
    with write_video("out.mkv", format, overwrite=True) as write:
        for frame in frames:
            write(frame)
    source = probe("out.mkv")
    assert (source.format.layout, source.format.plane_shapes) == (layout, format.plane_shapes)
    assert as_bytes(read(source)) == as_bytes(frames)


@pytest.mark.windows
def test_a_writer_that_fails_leaves_nothing(here):
    with pytest.raises(ZeroDivisionError), write_video("out.mkv", VideoFormat(16, 16, grey=True)) as write:
        write((np.zeros((16, 16), np.uint8),))
        raise ZeroDivisionError
    assert not list(here.iterdir())


@pytest.mark.parametrize(
    ("pix_fmt", "size", "frames"),
    [
        ("yuv411p", "64x48", 3),
        ("yuv422p10le", "48x486", 2),
        ("yuv420p", "33x17", 3),
        ("yuv444p16le", "16x16", 1),
        ("gray", "31x16", 2),
        ("gbrp12le", "32x32", 2),
        ("bgr0", "32x32", 2),
    ],
)
def test_a_job_keeps_the_planes_the_depth_and_every_level(copy, pix_fmt, size, frames):
    make_video("in.mkv", "-vf noise=alls=90 -c:v ffv1", pix_fmt=pix_fmt, size=size, frames=frames)
    copy("in.mkv", "out.mkv")
    planar = "gbrp" if pix_fmt == "bgr0" else None
    assert read_video_facts("out.mkv")["pix_fmt"] == pix_fmt
    assert read_raw_frames("out.mkv", planar) == read_raw_frames("in.mkv", planar)


def test_interlaced_420_keeps_each_field_s_chroma_where_the_fields_differ_in_height(run):
    moving = "color=gray:s=64x486:r=50:d=0.16[back];color=red:s=16x486[bar];[back][bar]overlay=6*n:shortest=1"
    ffmpeg(f"-f lavfi -i {moving},format=yuv420p -c:v ffv1 truth.mkv")
    truth = list(read(probe("truth.mkv")))
    with write_video("in.mkv", VideoFormat(64, 486, Layout(8, (2, 2)), field_order="tff")) as write:
        for top, bottom in zip(truth[::2], truth[1::2], strict=True):
            odd_rows = [np.arange(len(plane))[:, None] % 2 for plane in top]
            write(tuple(map(np.where, odd_rows, bottom, top)))
    run("deinterlace-deconv", "in.mkv", "-o", "out.mkv", "--sigma", 0, "--preset", "fast")
    for number, (found, expected) in enumerate(zip(read(probe("out.mkv")), truth, strict=True)):
        assert len(found[2]) == 243 and np.array_equal(found[2][number % 2 :: 2], expected[2][number % 2 :: 2])
        assert np.abs(found[2].astype(int) - expected[2]).mean() < 1


def test_matroska_is_ffv1_level_3_with_key_frames_and_slice_checksums(copy):
    copy(make_video("in.mkv", frames=3), "out.mkv")
    log = subprocess.run([FFMPEG, "-debug", "pict", "-i", "out.mkv", "-f", "null", "-"], capture_output=True, text=True)
    assert all(fact in log.stderr for fact in ("ver:3.", "ec:1", "intra:1"))


@pytest.mark.parametrize(("name", "codec"), [("out.mkv", "ffv1"), ("out.mp4", "h264"), ("out.mov", "prores")])
def test_tags_and_the_exact_rate_are_carried_across_chunks(copy, name, codec):
    make_video(
        "tagged.mov",
        f"-vf {TAGS},setfield=bff -c:v libx264 -flags +ildct",
        frames=24,
        rate="60000/1001",
        pix_fmt="yuv422p",
    )
    ffmpeg("-display_rotation 90 -i tagged.mov -c copy in.mov")
    copy("in.mov", name, *CHUNKED)
    facts = read_video_facts(name)
    assert (facts["codec"], facts["size"], facts["aspect"]) == (codec, (64, 48), Fraction(152, 135))
    assert (facts["colour"], facts["rotation"]) == ((5, 6, 5, 1), 90)
    assert (probe(name).format.rate, probe(name).format.field_order) == (Fraction(60000, 1001), "bff")
    assert np.abs(read_frame_times(name) - np.arange(24) * 1001 / 60000).max() < 0.00051
    found, truth = (np.frombuffer(b"".join(read_raw_frames(path, "yuv422p")), np.uint8) for path in (name, "in.mov"))
    assert np.abs(found.astype(int) - truth).mean() < 3


@pytest.mark.parametrize("turn", ["-display_hflip", "-display_rotation 90 -display_hflip", "-display_rotation -90"])
def test_a_player_shows_the_output_the_same_way_round(copy, turn):
    ffmpeg(turn, "-i", make_video("plain.mov", "-c:v ffv1", frames=1), "-c copy in.mov")
    copy("in.mov", "out.mkv")
    assert ffmpeg("-i out.mkv -f rawvideo -") == ffmpeg("-i in.mov -f rawvideo -")


def test_unknown_tags_stay_unknown_and_full_range_stays_full(copy):
    Path("in.y4m").write_bytes(b"YUV4MPEG2 W16 H16 F25:1 A0:0 C444\nFRAME\n" + bytes(range(256)) * 3)
    copy("in.y4m", "out.mkv")
    assert (read_video_facts("out.mkv")["aspect"], read_video_facts("out.mkv")["colour"]) == (None, (2, 2, 2, 0))
    copy(make_video("in.avi", "-c:v mjpeg", pix_fmt="yuvj420p", frames=2), "full.mkv")
    assert read_video_facts("full.mkv")["colour"][3] == 2
    assert read_raw_frames("full.mkv") == read_raw_frames("in.avi")


@pytest.mark.parametrize(
    ("pix_fmt", "size", "name", "stored"),
    [
        ("yuv420p", "33x17", "out.mp4", "yuv444p"),
        ("yuv411p", "64x48", "out.mp4", "yuv420p"),
        ("yuv422p10le", "64x48", "out.mp4", "yuv422p10le"),
        ("gray", "64x48", "out.mp4", "yuvj420p"),
        ("bgr0", "64x48", "out.mov", "yuv444p12le"),
        ("yuv420p", "64x48", "out.png", "rgb24"),
        ("yuv422p10le", "64x48", "out.dpx", "gbrp10le"),
        ("yuv422p10le", "64x48", "out.tif", "rgb48le"),
    ],
)
def test_a_codec_gets_the_nearest_format_it_has_and_shows_the_same_colours(copy, pix_fmt, size, name, stored):
    ffmpeg(f"-f lavfi -i color=0xC04020:s={size}:d=0.04,format=rgb24 -pix_fmt {pix_fmt} -c:v ffv1 in.mkv")
    copy("in.mkv", name)
    assert (read_video_facts(name)["pix_fmt"], read_video_facts(name)["size"]) == (
        stored,
        read_video_facts("in.mkv")["size"],
    )
    found, truth = (np.frombuffer(read_raw_frames(path, "rgb24")[0], np.uint8) for path in (name, "in.mkv"))
    assert np.abs(found.astype(int) - truth).max() <= 3


@pytest.mark.parametrize(
    ("ending", "pix_fmt"),
    [("png", "rgb24"), ("png", "rgb48be"), ("png", "gray16be"), ("tiff", "rgb48le"), ("dpx", "gbrp10le")],
)
def test_image_sequences_go_both_ways_and_keep_their_numbers(copy, here, ending, pix_fmt):
    make_video(f"in-%04d.{ending}", "-start_number 86", frames=9, pix_fmt=pix_fmt)
    copy(f"in-%04d.{ending}", f"100% new/%d.{ending}", *CHUNKED)
    assert list_files("100% new") == [f"%d.{ending}.json", *(f"{number}.{ending}" for number in range(86, 95))]
    (here / "100% new").rename("new")
    assert read_raw_frames(f"new/94.{ending}") == read_raw_frames(f"in-0094.{ending}")


@pytest.mark.windows
def test_a_sequence_is_read_at_the_rate_asked_for(copy):
    make_video("%d.png", "", frames=3, pix_fmt="rgb24")
    copy("%d.png", "out.mkv", "--set", "input.frame_rate=23.976")
    assert probe("out.mkv").format.rate == Fraction(24000, 1001)


def test_a_y4m_file_keeps_ten_bits(copy):
    copy(make_video("in.mkv", frames=16, rate="30000/1001", pix_fmt="yuv422p10le"), "out.y4m", *CHUNKED)
    assert read_raw_frames("out.y4m") == read_raw_frames("in.mkv")
    assert read_video_facts("out.y4m")["rate"] == Fraction(30000, 1001)


@pytest.mark.windows
def test_the_config_sets_the_encoder_and_its_options(copy):
    make_video("in.mkv", FFV1, frames=30, rate="30000/1001")
    copy("in.mkv", "lossless.mkv", *CHUNKED, "--set", "output.encoder=libx264", "--set", "output.options=-qp 0")
    assert read_video_facts("lossless.mkv")["codec"] == "h264"
    assert read_raw_frames("lossless.mkv") == read_raw_frames("in.mkv")
    copy("in.mkv", "lossy.mkv", *CHUNKED, "--set", "output.encoder=libx264", "--set", "output.pixel_format=yuv444p")
    assert read_video_facts("lossy.mkv")["pix_fmt"] == "yuv444p"
    assert np.abs(read_frame_times("lossy.mkv") - np.arange(30) * 1001 / 30000).max() < 0.00051
