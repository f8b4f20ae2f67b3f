"""What is written plays where it should, and looks as the source did."""

import re
import subprocess
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
import pytest
from media import (
    FFMPEG,
    FFV1,
    ffmpeg,
    list_files,
    list_streams,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    read_video_facts,
)

from vidrestore.video.timecode import convert_timecode
from vidrestore.video.timing.standard_rates import NTSC

CAPTURE = "-c:v ffv1 -c:a pcm_s16le"
MASTERING = "G(13250,34500)B(7500,3000)R(34000,16000)WP(15635,16450)L(10000000,50)"


def dump_format(path):
    return subprocess.run([FFMPEG, "-v", "verbose", "-i", path], capture_output=True, text=True).stderr


def list_codecs(path):
    return [codec for _, codec, _ in list_streams(path)[0]]


def write_colour_patch(path, colour, options, size="64x48"):
    ffmpeg(f"-f lavfi -i color={colour}:s={size}:d=0.04,format=rgb24", options, Path(path))


def measure_mean_rgb(path):
    return np.frombuffer(read_raw_frames(path, "rgb24")[0], np.uint8).reshape(-1, 3).mean(axis=0)


def test_share_writes_what_a_phone_plays(copy):
    make_video(
        "in.avi", f"{CAPTURE} -ac 6", frames=3, size="61x47", pix_fmt="yuv444p", inputs=make_noise_input(0.12, 96000)
    )
    assert "phones" not in copy("in.avi", "out.mp4", "--profile", "share", "--aspect", "16:9").err
    facts, data = read_video_facts("out.mp4"), Path("out.mp4").read_bytes()
    assert (facts["pix_fmt"], facts["size"], facts["aspect"]) == ("yuv420p", (86, 48), 1)
    assert (facts["colour"], list_codecs("out.mp4")) == ((6, 6, 6, 1), ["h264", "aac"])
    assert "48000 Hz, stereo" in dump_format("out.mp4") and data.index(b"moov") < data.index(b"mdat")


def test_a_profile_names_the_files_of_a_folder_and_refuses_another_ending(copy):
    make_video("in.mkv", f"{FFV1} -c:a ac3", frames=2, inputs=make_noise_input(0.08))
    copy("in.mkv", "out/", "--profile", "edit")
    assert list_codecs("out/in.mov") == ["prores", "pcm_s24le"]
    copy("in.mkv", "x.mp4", "--profile", "archive", status=None).fails_with(2, "writes .mkv", "--profile share")


@pytest.mark.parametrize(
    ("pix_fmt", "audio", "warns"), [("yuv422p", "aac", 1), ("yuv420p", "flac", 1), ("yuv420p", "aac", 0)]
)
def test_one_line_says_when_an_mp4_will_not_play(copy, pix_fmt, audio, warns):
    make_video("in.mkv", f"{FFV1} -c:a {audio}", frames=2, pix_fmt=pix_fmt, inputs=make_noise_input(0.08))
    assert copy("in.mkv", "out.mp4").err.count("--profile share") == warns


def test_an_mp4_never_holds_pcm(copy):
    ten = "-f lavfi -i aevalsrc=" + "|".join(f"sin({100 * n}*t)/2" for n in range(1, 11)) + ":d=0.08"
    make_video(
        "in.mkv",
        f"-map 0 -map 1 -map 2 {FFV1} -c:a:0 pcm_s16le -c:a:1 pcm_f32le",
        frames=2,
        inputs=f"{ten} {make_noise_input(0.08)}",
    )
    assert "as 5 tracks" in copy("in.mkv", "out.mp4").err
    assert list_codecs("out.mp4") == ["h264", *["flac"] * 6]
    pairs = [read_audio("out.mp4", track).reshape(-1, 2) for track in range(5)]
    assert np.array_equal(np.hstack(pairs).ravel(), read_audio("in.mkv"))


def test_flac_of_32_bits_becomes_pcm(copy):
    deep = "-c:a flac -sample_fmt s32 -bits_per_raw_sample 32 -strict experimental"
    copy(make_video("in.mkv", f"{FFV1} {deep}", frames=2, inputs=make_noise_input(0.08)), "out.mkv")
    assert list_codecs("out.mkv")[1] == "pcm_s32le" and np.array_equal(read_audio("out.mkv"), read_audio("in.mkv"))


@pytest.mark.parametrize("source", ["-pix_fmt yuvj422p -c:v mjpeg -q:v 1", "-pix_fmt gray -c:v ffv1", "-c:v png"])
@pytest.mark.parametrize("output", [["out.mov"], ["out.mp4", "--profile", "share"]])
def test_full_range_looks_the_same_in_a_format_of_video_range(copy, source, output):
    write_colour_patch("in.avi", "0x0e0e0e" if "gray" in source else "0xf0e00e", source)
    copy("in.avi", *output)
    assert measure_mean_rgb(output[0]) == pytest.approx(measure_mean_rgb("in.avi"), abs=3)


def test_enlarged_standard_definition_is_tagged(run):
    write_colour_patch("in.avi", "0xC04020", "-pix_fmt yuv422p -c:v huffyuv", "16x480")
    run("nonblind", "in.avi", "-o", "out.mkv", "--kernel", "none", "--scale", 2, "--preset", "fast")
    assert read_video_facts("out.mkv")["colour"][:3] == (6, 6, 6)
    assert measure_mean_rgb("out.mkv") == pytest.approx(measure_mean_rgb("in.avi"), abs=3)


@pytest.mark.parametrize("name", ["out.mkv", "out.mp4"])
def test_chroma_siting_and_hdr_tags_are_carried(copy, name):
    tags = "format=yuv420p10le,setparams=chroma_location=topleft:color_trc=smpte2084"
    hdr = f"-mastering_display {MASTERING} -content_light 1000,400"
    ffmpeg(hdr, f"-f lavfi -i testsrc=s=64x48:d=0.08 -vf {tags} {FFV1} in.mkv")
    copy("in.mkv", name)
    said = dump_format(name)
    assert "topleft" in said and "MaxCLL=1000, MaxFALL=400" in said
    assert re.search(r"r\(0.6800,0.3200\) g\(0.2650,0.6900\).*min_luminance=0.005000, max_luminance=1000.0", said)


def test_aspect_corrects_the_shape(copy):
    make_video("in.mkv", frames=1, size="90x72")
    copy("in.mkv", "out.mkv", "--aspect", "4:3")
    assert read_video_facts("out.mkv")["aspect"] == Fraction(16, 15)
    for wrong in ("4:0", "wide", "nan", "-4:3"):
        copy("in.mkv", "x.mkv", "--aspect", wrong, status=None).fails_with(2, "--aspect", wrong)


def test_options_reach_the_encoder_the_muxer_and_the_sound(copy):
    make_video("in.mkv", f"{FFV1} -c:a pcm_s16le", frames=2, inputs=make_noise_input(0.08))
    options = "-crf 31 -c:a ac3 -b:a 96k -ar 32000 -metadata 'title=A b' -brand mp42 -movflags faststart"
    copy("in.mkv", "out.mp4", "--set", f"output.options={options}")
    tags = list_streams("out.mp4")[1]
    assert b"crf=31.0" in Path("out.mp4").read_bytes() and (tags["title"], tags["major_brand"]) == ("A b", "mp42")
    assert re.search("ac3.*32000 Hz.* 96 kb/s", dump_format("out.mp4"))
    copy("in.mkv", "silent.mkv", "--set", "output.options=-an")
    assert list_codecs("silent.mkv") == ["ffv1"]


@pytest.mark.parametrize(
    ("name", "options", "words"),
    [
        ("out.mp4", "-vf crop=32:32", ["-vf", "--crop"]),
        ("out.mp4", "-r 30", ["-r", "--rate"]),
        ("out.mp4", "-aspect 4:3", ["--aspect"]),
        ("out.mp4", "-crf", ["no value"]),
        ("out.mp4", "other.mp4", ["other.mp4"]),
        ("out.mp4", "-x264-params nosuch=3", ["-x264-params", "nosuch"]),
        ("out.mkv", "-crf 18", ["-crf", "ffv1"]),
        ("out.mkv", "-b:v 5M", ["-b:v", "ffv1"]),
        ("out.mkv", "-movflags +faststart", ["-movflags", "matroska"]),
        ("out.y4m", "-c:a aac", ["-c:a"]),
    ],
)
def test_an_option_that_would_do_nothing_is_refused_by_name(copy, here, name, options, words):
    copy("in.mkv", name, "--set", f"output.options={options}", status=None).fails_with(2, *words)
    assert list_files(here) == []


@pytest.mark.parametrize(
    ("timecode", "rate", "new_rate", "expected"),
    [
        ("01:00:00:20", 25, 50, "01:00:00:40"),
        ("00:01:00;02", NTSC, 2 * NTSC, "00:01:00;04"),
        ("00:10:59;29", NTSC, 2 * NTSC, "00:10:59;58"),
        ("01:00:00:15", NTSC, NTSC * 4 / 5, "01:00:00:12"),
        ("01:00:00;00", NTSC, NTSC * 4 / 5, "00:59:56:10"),
    ],
)
def test_a_timecode_names_the_same_moment_at_another_rate(timecode, rate, new_rate, expected):
    assert convert_timecode(timecode, Fraction(rate), Fraction(new_rate)) == expected


def test_a_timecode_track_follows_the_rate_and_is_not_said_to_be_dropped(run):
    make_video("in.mov", "-c:v ffv1 -timecode 01:00:00:20", frames=2)
    assert "dropped" not in run("deinterlace-deconv", "in.mov", "-o", "out.mov", "--preset", "fast").err
    assert list_streams("out.mov")[0][1][2]["timecode"] == "01:00:00:40"


@pytest.mark.parametrize(
    ("name", "codec", "output"), [("mp4", "aac", "mkv"), ("mp4", "aac", "mp4"), ("mov", "pcm_s16le", "mkv")]
)
def test_an_edit_list_hides_sound(copy, name, codec, output):
    make_video(
        f"whole.{name}", f"-c:v libx264 -g 100 -sc_threshold 0 -c:a {codec}", frames=50, inputs=make_noise_input(2)
    )
    ffmpeg(f"-ss 1.6 -i whole.{name} -c copy in.{name}")
    copy(f"in.{name}", f"out.{output}")
    with av.open(f"out.{output}") as container:
        assert container.duration / 1e6 == pytest.approx(0.4, abs=0.1)
        assert sum(p.duration * p.time_base for p in container.demux(audio=0) if p.size) == pytest.approx(0.4, abs=0.1)
    given, found = read_audio(f"in.{name}"), read_audio(f"out.{output}")
    assert np.corrcoef(given[-9000:], found[-9000:])[0, 1] > 0.8


def test_a_chapter_s_title_may_hold_any_character(copy):
    titles = ["D:\\tapes\\", "a=b;#c\n[CHAPTER]", " -é\r"]
    Path("chapters.txt").write_text(
        ";FFMETADATA1\n" + "".join(f"[CHAPTER]\nTIMEBASE=1/25\nSTART={n}\nEND={n + 1}\n" for n in range(3))
    )
    named = [word for n, title in enumerate(titles) for word in (f"-metadata:c:{n}", f"title={title}")]
    subprocess.run(
        [
            FFMPEG,
            "-v",
            "error",
            "-i",
            make_video("plain.mkv", frames=3),
            "-i",
            "chapters.txt",
            *named,
            "-c",
            "copy",
            "in.mkv",
        ],
        check=True,
    )
    copy("in.mkv", "out.mkv")
    assert [chapter[0] for chapter in list_streams("out.mkv")[2]] == titles
