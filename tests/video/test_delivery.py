"""`--size`, `--profile broadcast` and .mxf: shape, colour, levels and sound, as other programs read them."""

import json
import os
import shutil
import struct
import subprocess
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from media import (
    FFV1,
    ffmpeg,
    find_beeps,
    find_flashes,
    list_files,
    list_streams,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    read_video_facts,
    write_flashes_and_beeps,
)

IMX = (
    "-aspect 4:3 -pix_fmt yuv422p -c:v mpeg2video -g 1 -flags +ildct+low_delay -intra_vlc 1 -non_linear_quant 1 "
    "-qmin 1 -qmax 12 -b:v 50M -minrate 50M -maxrate 50M -bufsize 2M -rc_init_occupancy 2M -f mxf_d10"
)


@pytest.fixture
def export(run):
    return lambda source, output, *flags, status=0: run("export", source, "-o", output, *flags, status=status)


def read_luma(path, frame=0):
    """Return a frame's luma as it is stored."""
    facts = read_video_facts(path)
    samples = np.frombuffer(read_raw_frames(path)[frame], "<u2" if "10" in facts["pix_fmt"] else np.uint8)
    return samples[: np.prod(facts["size"])].reshape(facts["size"][::-1]).astype(int)


def write_luma(path, luma, filters="null"):
    """Write one grey frame of 4:2:2 in video range."""
    data = luma.astype(np.uint8).tobytes() + bytes([128]) * luma.size
    raw = f"-f rawvideo -pix_fmt yuv422p -s {luma.shape[1]}x{len(luma)} -i -"
    ffmpeg(raw, f"-vf {filters}", FFV1, Path(path), data=data)


def read_mediainfo(path):
    if not shutil.which("mediainfo") and not os.environ.get("CI"):
        pytest.skip("needs mediainfo")
    listing = subprocess.run(["mediainfo", "--Output=JSON", path], capture_output=True, check=True).stdout
    return {track["@type"]: track for track in json.loads(listing)["media"]["track"][::-1]}


@pytest.mark.parametrize(
    ("aspect", "size", "frame", "picture"),
    [
        ("4/3", "96", (128, 96), (0, 96, 0, 128)),
        ("4/3", "192x108", (192, 108), (0, 108, 24, 168)),
        ("16/9", "128x96", (128, 96), (12, 84, 0, 128)),
        ("16/9", "18", (32, 18), (0, 18, 0, 32)),
    ],
)
def test_the_picture_keeps_its_shape_between_black_bars(export, aspect, size, frame, picture):
    write_luma("in.mkv", np.full((48, 60), 200), f"setdar={aspect}")
    export("in.mkv", "out.mkv", "--size", size)
    facts, expected = read_video_facts("out.mkv"), np.full(frame[::-1], 16)
    expected[picture[0] : picture[1], picture[2] : picture[3]] = 200
    assert (facts["size"], facts["aspect"]) == (frame, 1)
    assert np.array_equal(read_luma("out.mkv"), expected)


@pytest.mark.parametrize(("pix_fmt", "size"), [("yuv420p", (160, 120)), ("yuv422p10le", (48, 36))])
def test_scaling_agrees_with_ffmpegs_lanczos(export, pix_fmt, size):
    make_video("in.mkv", f"{FFV1} -vf gblur=1", frames=1, size="96x72", pix_fmt=pix_fmt)
    export("in.mkv", "out.mkv", "--size", size[1])
    scale = "scale={}:{}:flags=lanczos+accurate_rnd:in_chroma_loc=left:out_chroma_loc=left".format(*size)
    ffmpeg("-i in.mkv -vf", scale, FFV1, "theirs.mkv")
    ours, theirs = (np.frombuffer(read_raw_frames(name, "yuv444p")[0], np.uint8) for name in ("out.mkv", "theirs.mkv"))
    assert np.abs(ours.astype(int) - theirs).mean() < 0.4


@pytest.mark.parametrize(
    "stored",
    ["yuv420p -colorspace smpte170m", "yuv411p", "yuv422p10le -color_range pc -colorspace bt470bg", "bgr0"],
)
@pytest.mark.parametrize("colour", [(190, 30, 40), (20, 200, 60)])
def test_high_definition_shows_the_same_colour_in_bt709(export, stored, colour):
    patch = f"color=0x{bytes(colour).hex()}:s=16x96:d=0.04,format=rgb24"
    ffmpeg(f"-f lavfi -i {patch} -sws_flags accurate_rnd -pix_fmt {stored}", FFV1, "in.mkv")
    export("in.mkv", "out.mov", "--size", 720, "--profile", "broadcast")
    assert read_video_facts("out.mov")["colour"] == (1, 1, 1, 1)
    shown = ffmpeg("-i out.mov -sws_flags accurate_rnd+full_chroma_int -pix_fmt rgb24 -f rawvideo -")
    assert np.abs(np.frombuffer(shown, np.uint8).reshape(-1, 3).astype(int) - colour).max() <= 2


@pytest.mark.parametrize(("name", "flags"), [("out.mxf", ()), ("out.y4m", ("--size", 720))])
def test_outputs_that_are_always_read_as_bt709_are_converted(export, name, flags):
    ffmpeg("-f lavfi -i color=0x14c83c:s=256x120:d=0.04,format=rgb24 -pix_fmt yuv444p", FFV1, "in.mkv")
    assert "warning" not in export("in.mkv", name, *flags).err
    reading = "-vf scale=in_color_matrix=bt709:flags=accurate_rnd+full_chroma_int -pix_fmt rgb24 -f rawvideo -"
    assert list(ffmpeg("-i", name, reading)[:3]) == pytest.approx([20, 200, 60], abs=2)


def test_the_crop_that_a_container_declares_is_left_out_of_a_size(export):
    make_video("whole.mov", "-c:v v210 -vf setsar=1,drawbox=c=white:t=fill,drawbox=w=8:h=48:t=fill", frames=1)
    data = Path("whole.mov").read_bytes()
    aperture = struct.pack(">I4s8i", 40, b"clap", 48, 1, 48, 1, 0, 1, 0, 1)
    place = data.rindex(b"pasp") - 4
    grown = bytearray(data[:place] + aperture + data[place:])
    for box in b"moov", b"trak", b"mdia", b"minf", b"stbl", b"stsd", b"v210":
        start = data.index(box, data.rindex(b"moov")) - 4
        struct.pack_into(">I", grown, start, struct.unpack_from(">I", data, start)[0] + len(aperture))
    Path("in.mov").write_bytes(grown)
    export("in.mov", "out.mkv", "--size", 96)
    assert read_luma("out.mkv").shape == (96, 96) and np.ptp(read_luma("out.mkv")) == 0
    export("in.mov", "stored.mkv")
    assert read_video_facts("stored.mkv")["size"] == (64, 48)


@pytest.mark.parametrize(("order", "height", "top"), [("tff", 72, 60), ("bff", 72, 60), ("bff", 720, 180)])
def test_fields_are_scaled_apart_and_keep_their_order_in_time(export, order, height, top):
    write_luma("in.mkv", np.tile([[60], [180]], (24, 16)), f"setfield={order}")
    export("in.mkv", "out.mkv", "--size", height, "--field-order", order)
    luma = read_luma("out.mkv")
    assert (np.unique(luma[::2]).tolist(), np.unique(luma[1::2]).tolist()) == ([top], [240 - top])
    assert read_video_facts("out.mkv")["field_order"] in ((2, 4) if order == "tff" or height == 720 else (3, 5))


def test_scaled_fields_stay_in_register(export):
    write_luma("in.mkv", np.tile(20 + 4 * np.arange(48)[:, None], 16), "setfield=tff")
    export("in.mkv", "out.mkv", "--size", 96, "--field-order", "tff")
    assert np.abs(read_luma("out.mkv")[12:-12, 0] - (19 + 2 * np.arange(12, 84))).max() <= 1


def test_restore_and_export_size_alike(copy, export):
    make_video("in.mkv", f"{FFV1} -vf setfield=prog", frames=3)
    copy("in.mkv", "a.mkv", "--size", "160x90", "--crop", "2,2,4,0", "--field-order", "progressive")
    export("in.mkv", "b.mkv", "--size", "160x90", "--crop", "2,2,4,0", "--field-order", "progressive")
    assert read_raw_frames("a.mkv") == read_raw_frames("b.mkv")


def test_the_data_rows_of_imx_are_no_part_of_the_picture_even_in_its_master(export):
    ffmpeg("-f lavfi -i color=gray:s=720x576:r=25:d=0.04 -vf pad=720:608:0:32:white,setfield=tff", IMX, "in.mxf")
    export("in.mxf", "cropped.mkv", "--crop", "32,0,0,0")
    assert read_video_facts("cropped.mkv")["aspect"] == Fraction(16, 15)
    export("in.mxf", "master.mkv")
    for source, flags, width in ("in.mxf", (), 192), ("master.mkv", (), 192), ("master.mkv", ("--aspect", "16:9"), 256):
        export(source, "out.mkv", "--size", 144, "--overwrite", *flags)
        luma = read_luma("out.mkv")
        assert luma.shape == (144, width) and np.ptp(luma) <= 2


def test_a_rotated_picture_gets_the_size_as_it_is_shown(export):
    make_video("flat.mp4", "-c:v libx264", frames=1)
    ffmpeg("-display_rotation 90 -i flat.mp4 -c copy in.mp4")
    export("in.mp4", "out.mp4", "--size", 128)
    assert (read_video_facts("out.mp4")["size"], read_video_facts("out.mp4")["rotation"]) == ((128, 96), 90)


def test_highlights_are_rolled_off_and_the_rest_is_left(export):
    write_luma("in.mkv", np.tile(np.arange(256), (16, 1)))
    said = export("in.mkv", "out.mov", "--profile", "broadcast", "--set", "output.encoder=v210").err
    row = read_luma("out.mov")[0]
    assert (row[:17] == 64).all() and np.array_equal(row[16:224], 4 * np.arange(16, 224))
    assert row.max() == 940 and (np.diff(row[223::2]) > 0).all()
    assert "7.81% of the source's luma was over white, and 6.25% under black" in said
    assert json.loads(Path("out.mov.json").read_text())["delivery"]["knee"] == 223


def test_legal_levels_are_left_alone(export):
    luma = np.tile(np.arange(16, 236), (16, 1))
    write_luma("in.mkv", luma)
    export("in.mkv", "out.mov", "--profile", "broadcast", "--set", "output.encoder=v210")
    assert np.array_equal(read_luma("out.mov"), 4 * luma)


@pytest.mark.parametrize(
    ("name", "order", "size", "codec", "scan"),
    [
        ("out.mov", "progressive", "320x180", "ProRes", "Progressive"),
        ("out.mxf", "progressive", "320x180", "VC-3", "Progressive"),
        ("out.mxf", "bff", "1920x1080", "VC-3", "Interlaced"),
    ],
)
def test_mediainfo_reads_a_broadcast_file(export, name, order, size, codec, scan):
    options = "-c:v ffv1 -c:a mp2 -metadata timecode=01:00:00;02"
    make_video("in.mkv", options, frames=3, rate="30000/1001", inputs=make_noise_input(0.5, 32000))
    flags = "--profile", "broadcast", "--size", size, "--field-order", order, "--set", "output.chunk_frames=2"
    export("in.mkv", name, *flags)
    video, audio, timecode = map(read_mediainfo(name).get, ("Video", "Audio", "Other"))
    assert [video[key] for key in ("Format", "ChromaSubsampling", "ScanType")] == [codec, "4:2:2", scan]
    assert (video["FrameCount"], video["FrameRate"], video["DisplayAspectRatio"]) == ("3", "29.970", "1.778")
    assert [audio[key] for key in ("Format", "BitDepth", "SamplingRate")] == ["PCM", "24", "48000"]
    assert timecode["TimeCode_FirstFrame"] == "01:00:00;02"
    assert read_video_facts(name)["pix_fmt"] == "yuv422p10le"


def test_an_mxf_takes_the_channels_that_are_picked_from_several_tracks(export):
    inputs = f"{make_noise_input(0.05)} {make_noise_input(0.05, 44100)}"
    make_video("in.mkv", f"-map 0 -map 1 -map 2 {FFV1} -c:a flac", frames=3, inputs=inputs)
    export("in.mkv", "out.mxf", "--size", 240, "--channels", "2,1")
    samples = read_audio("out.mxf").reshape(-1, 2)
    assert len(samples) == 0.12 * 48000 and np.array_equal(samples[:2400, 1], read_audio("in.mkv"))


@pytest.mark.parametrize("name", ["out.mov", "out.mxf"])
@pytest.mark.parametrize("delay", [-0.3, 0.3])
def test_broadcast_sound_starts_and_ends_with_the_picture(export, name, delay):
    write_flashes_and_beeps("even.mkv", "-c:v ffv1 -c:a pcm_s16le", seconds=1.6, every=1, size="256x120")
    offsets = [f"-itsoffset {max(each, 0)} -i even.mkv" for each in (-delay, delay)]
    ffmpeg(*offsets, "-map 0:v -map 1:a -c copy in.mkv")
    said = export("in.mkv", name, "--profile", "broadcast").err
    assert find_beeps(name)[0] - find_flashes(name)[0] == pytest.approx(delay, abs=0.04)
    assert len(read_audio(name)) == 1.6 * 48000
    assert ("before the first picture are left out" in said) == (delay < 0)
    assert "00:00:00:00" in str(list_streams(name))


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("out.mxf", "--field-order tff --size 720", "--size 1920x1080"),
        ("out.mxf", "--field-order progressive", "256x120"),
        ("out.mxf", "--size 240 --set input.frame_rate=18", "no rate of 18"),
        ("out.mxf", "--chapters", "holds no chapters"),
        ("out.mp4", "--profile broadcast", ".mov or .mxf"),
        ("out.mp4", "--profile share --size 101x60", "even width"),
        ("out.mkv", "--size 8000", "over the limit"),
        ("out.mkv", "--size 0", "under the limit"),
        ("out.mkv", "--size big", "--size"),
        ("out.mkv", "--size 51 --field-order tff", "even height"),
    ],
)
def test_what_cannot_be_delivered_is_refused_by_name(export, here, name, flags, words):
    make_video("in.mkv", frames=1)
    export("in.mkv", name, *flags.split(), status=None).fails_with(2, words)
    assert list_files(here) == ["in.mkv"]


@pytest.mark.parametrize("name", ["out.mkv", "out.mov", "out.mp4"])
def test_colour_options_take_effect_or_are_refused(export, name):
    make_video(
        "in.mkv", f"{FFV1} -vf setparams=colorspace=bt470bg:color_primaries=bt470bg:color_trc=smpte170m", frames=1
    )
    export("in.mkv", name, "--set", "output.options=-colorspace bt709 -color_primaries 1 -color_trc:v bt709")
    assert read_video_facts(name)["colour"][:3] == (1, 1, 1)
    export("in.mkv", "x.mkv", "--set", "output.options=-color_trc 1,vflip", status=None).fails_with(2, "-color_trc")
