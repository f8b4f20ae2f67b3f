"""Sound, subtitles, chapters and tags go with the picture, and stay in time with it."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from media import (
    FFV1,
    ffmpeg,
    find_beeps,
    find_flashes,
    list_streams,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    read_video_facts,
    wrap_ffmpeg,
    write_flashes_and_beeps,
)

FIELD_SECONDS = 0.02
MPEG = "-c:v mpeg2video -g 10 -bf 2 -c:a mp2"
CHAPTERS = """;FFMETADATA1
title=Tape "7" \\= é
shelf=B12
[CHAPTER]
TIMEBASE=1/1000
START=0
END=400
title=One\\; \\#1
[CHAPTER]
TIMEBASE=1/1000
START=400
END=1000
title=Two
"""


def assert_in_sync(output, count, lag=0.0):
    assert len(find_flashes(output)) == len(find_beeps(output)) == count
    assert np.abs(find_beeps(output) - find_flashes(output) - lag).max() < FIELD_SECONDS


def measure_audio_lag(path):
    """How far the sound of a source lags, which is its encoder's delay."""
    return find_beeps(path)[0] - find_flashes(path)[0]


@pytest.fixture
def file_with_every_stream(here):
    """A second of video with two sound tracks, subtitles, chapters, tags, a font and a cover."""
    Path("chapters.txt").write_text(CHAPTERS, encoding="utf-8")
    Path("lines.srt").write_text("1\n00:00:00,100 --> 00:00:00,150\nEarly\n\n2\n00:00:00,500 --> 00:00:00,700\nLate\n")
    Path("font.ttf").write_bytes(b"a font")
    make_video("cover.png", "", frames=1, pix_fmt="rgb24")
    options = f"""-map 0 -map 1 -map 1 -map 2 -map_metadata 3 {FFV1} -c:a:0 pcm_s24le -c:a:1 ac3 -c:s copy
        -metadata:s:a:1 language=fra -metadata:s:v title=Picture -metadata timecode=10:00:00:20
        -attach font.ttf -metadata:s:4 mimetype=font/ttf -attach cover.png -metadata:s:5 mimetype=image/png"""
    return make_video("in.mkv", options, frames=25, inputs=f"{make_noise_input(1)} -i lines.srt -i chapters.txt")


def test_matroska_carries_everything(copy, file_with_every_stream):
    assert "dropped" not in copy(file_with_every_stream, "out.mkv").err
    (found, tags, chapters), (given, _, given_chapters) = list_streams("out.mkv"), list_streams(file_with_every_stream)
    assert [stream[:2] for stream in found] == [stream[:2] for stream in given]
    assert (found[0][2]["title"], found[2][2]["language"], found[5][2]["filename"]) == ("Picture", "fra", "cover.png")
    assert (tags["title"], tags["shelf"], tags["timecode"]) == ('Tape "7" = é', "B12", "10:00:00:20")
    assert chapters == given_chapters
    assert all(
        np.array_equal(read_audio("out.mkv", track), read_audio(file_with_every_stream, track)) for track in (0, 1)
    )
    assert ffmpeg("-i out.mkv -f srt -") == ffmpeg("-i in.mkv -f srt -")


@pytest.mark.parametrize(("name", "lossless"), [("out.mp4", "flac"), ("out.mov", "pcm_s24le")])
def test_other_containers_convert_what_they_can_and_name_the_rest(copy, file_with_every_stream, name, lossless):
    messages = copy(file_with_every_stream, name).err
    found, tags, chapters = list_streams(name)
    assert [codec for _, codec, _ in found[1:4]] == [lossless, "ac3", "mov_text"]
    assert np.array_equal(read_audio(name), read_audio(file_with_every_stream))
    assert (tags["shelf"], found[0][2]["timecode"]) == ("B12", "10:00:00:20")
    assert [chapter[0] for chapter in chapters] == ["One; #1", "Two"]
    assert all(part in messages for part in ("attachment stream 4", "cover stream 5", "converted to mov_text"))


def test_a_cut_lands_on_the_frame_and_takes_the_rest_along(copy, file_with_every_stream):
    copy(file_with_every_stream, "out.mkv", "--start", "00:00:00.280", "--duration", 0.48)
    assert read_raw_frames("out.mkv") == read_raw_frames(file_with_every_stream)[7:19]
    found, whole = read_audio("out.mkv"), read_audio(file_with_every_stream)
    start = whole.tobytes().index(found[:100].tobytes()) // 4
    assert abs(start - 0.28 * 48000) <= 48 and len(found) == 0.48 * 48000  # Matroska counts in milliseconds
    _, tags, chapters = list_streams("out.mkv")
    assert (tags["timecode"], chapters) == ("10:00:01:02", [("One; #1", 0, 0.12), ("Two", 0.12, 0.48)])
    assert ffmpeg("-copyts -i out.mkv -f srt -").split() == b"1 00:00:00,220 --> 00:00:00,420 Late".split()


@pytest.mark.parametrize(
    ("name", "coding", "output"),
    [("in.ts", MPEG, "out.mkv"), ("in.mp4", "-c:a aac", "out.mp4"), ("in.avi", f"{FFV1} -c:a pcm_s16le", "out.mov")],
)
def test_a_late_cut_stays_in_sync(copy, name, coding, output):
    write_flashes_and_beeps(name, coding, seconds=11, every=1)
    copy(name, output, "--start", 7.52, "--duration", 2)
    assert_in_sync(output, 2, measure_audio_lag(name))
    assert find_flashes(output) == pytest.approx([0.48, 1.48], abs=0.002)


def test_ten_minutes_with_dropped_frames_end_in_sync(copy):
    dropping = "select='not(between(mod(n,170),50,52))'"
    write_flashes_and_beeps(
        "in.mkv", f"{FFV1} -c:a flac", seconds=601, every=60, rate=2, size="16x16", filters=dropping
    )
    assert "21 missing frames" in copy("in.mkv", "out.mkv", "--field-order", "progressive").err
    assert_in_sync("out.mkv", 10)
    assert find_flashes("out.mkv")[-1] == 600
    events = json.loads(Path("out.mkv.json").read_text())["timeline"]["events"]
    assert [(event["kind"], event["time"], event["frames"]) for event in events[:2]] == [
        ("gap", 25, 3),
        ("gap", 110, 3),
    ]


@pytest.mark.parametrize("output", ["out.mkv", "out.mp4"])
@pytest.mark.parametrize("late", ["v", "a"])
def test_a_stream_that_starts_late_keeps_its_place(copy, late, output):
    write_flashes_and_beeps("even.mkv", f"{FFV1} -c:a pcm_s16le", seconds=2.5, every=1)
    ffmpeg(f"-i even.mkv -c copy -bsf:{late} setts=ts=TS+300 -output_ts_offset 7 in.mkv")
    copy("in.mkv", output)
    assert_in_sync(output, 2, 0.3 if late == "a" else -0.3)
    assert np.array_equal(read_audio(output), read_audio("in.mkv"))


def test_a_gap_in_the_sound_is_kept_where_the_container_has_no_timestamps(copy):
    write_flashes_and_beeps(
        "in.mkv", f"-af aselect='not(between(t,1.3,1.7))' {FFV1} -c:a pcm_s16le", seconds=2.5, every=1
    )
    copy("in.mkv", "out.mov")
    assert_in_sync("out.mov", 2)


def test_a_capture_cut_inside_groups_of_pictures_is_normal(copy):
    whole = write_flashes_and_beeps("whole.ts", MPEG, seconds=4.8, every=1).read_bytes()
    Path("in.ts").write_bytes(whole[188 * (len(whole) // 188 // 7) : -188 * (len(whole) // 188 // 15)])
    assert "missing" not in copy("in.ts", "out.mkv").err
    assert read_raw_frames("out.mkv") == read_raw_frames("in.ts")
    assert_in_sync("out.mkv", len(find_flashes("in.ts")), measure_audio_lag("whole.ts"))


@pytest.mark.parametrize(("ending", "second_start"), [("ts", 0), ("ts", 5000), ("vob", 0)])
def test_sound_follows_the_picture_across_a_reset_of_the_clock(copy, ending, second_start):
    write_flashes_and_beeps(f"a.{ending}", f"-af atrim=end=2.2 {MPEG}", seconds=2.6, every=1)
    write_flashes_and_beeps(f"b.{ending}", f"{MPEG} -output_ts_offset {second_start}", seconds=2.6, every=1)
    Path(f"in.{ending}").write_bytes(Path(f"a.{ending}").read_bytes() + Path(f"b.{ending}").read_bytes())
    copy(f"in.{ending}", "out.mkv")
    assert len(read_raw_frames("out.mkv")) == 130
    assert_in_sync("out.mkv", 4, measure_audio_lag(f"a.{ending}"))


def test_damaged_sound_does_not_stop_the_job(copy):
    data = bytearray(write_flashes_and_beeps("good.ts", "-c:v mpeg2video -c:a aac", seconds=2.5, every=1).read_bytes())
    data[data.index(b"\xff\xf1", len(data) // 2 + data[len(data) // 2 :].index(b"\0\0\1\xc0"))] = 0
    Path("in.ts").write_bytes(data)
    copy("in.ts", "out.mkv")
    assert (len(read_raw_frames("out.mkv")), list_streams("out.mkv")[0][1][1]) == (63, "aac")
    assert find_beeps("out.mkv")[-1] - find_flashes("out.mkv")[-1] == pytest.approx(
        measure_audio_lag("good.ts"), abs=FIELD_SECONDS
    )


def test_sound_that_cannot_be_copied_is_decoded(copy):
    make_video("in.mkv", f"{FFV1} -c:a ac3", inputs=make_noise_input(0.4))
    refusing = wrap_ffmpeg('case "$*" in *"-c:1 copy"*) exit 1;; esac')
    assert "is decoded to pcm_f32le" in copy("in.mkv", "out.mkv", "--ffmpeg", refusing).err
    assert np.array_equal(read_audio("out.mkv"), read_audio("in.mkv"))


def test_a_stream_that_appears_only_in_the_middle_is_kept(copy):
    small = {"size": "16x16", "rate": 5}
    make_video("a.ts", "-c:v libx264", frames=50, **small)
    make_video("b.ts", "-c:v libx264 -c:a mp2 -output_ts_offset 10", frames=3, inputs=make_noise_input(0.6), **small)
    make_video("c.ts", "-c:v libx264 -output_ts_offset 10.6 -muxrate 4M", frames=10, **small)
    Path("in.ts").write_bytes(b"".join(Path(f"{part}.ts").read_bytes() for part in "abc"))
    assert "dropped" not in copy("in.ts", "out.mkv", "--field-order", "progressive").err
    assert np.array_equal(read_audio("out.mkv"), read_audio("b.ts"))


def test_dvd_pcm_is_converted_losslessly_and_said_so(copy):
    make_video("in.vob", "-c:a pcm_dvd -ac 2 -sample_fmt s32 -f dvd", inputs=make_noise_input(0.4))
    assert "(pcm_dvd) is converted losslessly to pcm_s24le" in copy("in.vob", "out.mkv").err
    assert np.array_equal(read_audio("out.mkv"), read_audio("in.vob"))


def test_a_timecode_track_becomes_a_tag_and_is_named(copy):
    make_video("in.mov", "-c:v ffv1 -timecode 01:02:03:04")
    assert "the timecode, is kept as a tag" in copy("in.mov", "out.mkv").err
    assert list_streams("out.mkv")[1]["timecode"] == "01:02:03:04"


def test_sound_with_no_channels_is_named_and_the_job_succeeds(copy):
    make_video("in.ts", "-c:a mp2 -bsf:a noise=drop=1", inputs=make_noise_input(0.4))
    assert "has no channels" in copy("in.ts", "out.mkv").err


def test_captions_inside_the_video_are_named(copy):
    data = make_video("plain.m2v", "-bf 0", frames=3).read_bytes()
    first_slice = b"\0\0\1\1"
    Path("in.m2v").write_bytes(data.replace(first_slice, b"\0\0\1\xb2GA94\x03\x41\xff\xfc\x94\x20\xff" + first_slice))
    assert "closed captions" in copy("in.m2v", "out.mkv").err


def test_one_programme_is_used_with_only_its_own_sound(copy):
    programmes = "-map 0 -map 1 -map 2 -map 3 -program program_num=7:st=0:st=1 -program program_num=9:st=2:st=3"
    second = f"-f lavfi -i testsrc=s=32x32:d=0.4 {make_noise_input(0.4, 32000)}"
    make_video("in.ts", programmes, inputs=f"{make_noise_input(0.4)} {second}")
    assert "programme 7 is used" in copy("in.ts", "first.mkv").err
    copy("in.ts", "second.mkv", "--programme", 9, "--field-order", "progressive")
    for track, (name, size) in enumerate([("first.mkv", (64, 48)), ("second.mkv", (32, 32))]):
        assert (read_video_facts(name)["size"], len(list_streams(name)[0])) == (size, 2)
        assert np.array_equal(read_audio(name), read_audio("in.ts", track))
    copy("in.ts", "third.mkv", "--programme", 8, status=None).fails_with(2, "7, 9")


def test_dv_that_changes_aspect_and_sample_rate(copy):
    for name, seconds, options in (("a.dv", 0.12, "-aspect 4:3 -ar 48000"), ("b.dv", 1.08, "-aspect 16:9 -ar 32000")):
        write_flashes_and_beeps(name, f"{options} -ac 2 -pix_fmt yuv420p", seconds=seconds, every=1, size="720x576")
    Path("in.dv").write_bytes(Path("a.dv").read_bytes() + Path("b.dv").read_bytes())
    messages = copy("in.dv", "out.mkv", "--field-order", "progressive").err
    assert "64:45 from 00:00:00.120" in messages and "32000 Hz at 00:00:00.120" in messages
    assert read_video_facts("out.mkv")["aspect"] == Fraction(64, 45)
    assert len(read_audio("out.mkv")) == pytest.approx(2 * 1.2 * 48000, abs=100)
    assert_in_sync("out.mkv", 1)
