"""`--split` and `--chapters`: a file or a chapter for each recording of a tape."""

import json
import os
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest
from launcher import launch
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
    run_clock,
    write_dated_dv,
    write_flashes_and_beeps,
)

BLUE = "drawbox=c=blue:t=fill:enable='lt(n,25)+between(n,37,63)'"
RECORDINGS = (range(25, 37), range(64, 75))
BOTH = ["tape-01.mkv", "tape-01.mkv.json", "tape-02.mkv", "tape-02.mkv.json"]
SAMPLES_PER_FRAME = 48000 // 25
SUBTITLES = "1\n00:00:01,100 --> 00:00:01,300\nfirst\n\n2\n00:00:02,600 --> 00:00:02,900\nsecond\n"


def make_tape(path="tape.mkv", options=f"{FFV1} -c:a flac -timecode 01:00:00:00"):
    """Write three seconds with sound and subtitles: blue, a recording, blue, and another."""
    Path("tape.srt").write_text(SUBTITLES)
    inputs = f"{make_noise_input(3)} -i tape.srt"
    return make_video(path, f"-vf {BLUE} {options}", frames=75, size="96x64", inputs=inputs)


def read_sidecar(output):
    return json.loads(Path(f"{output}.json").read_text())


def test_each_recording_has_its_own_frames_sound_subtitles_and_timecode(copy):
    said = copy(make_tape(), "parts", "--split", "-q").err
    assert "blue screen from 00:00:00.000 to 00:00:01.000 is left out" in said
    assert "blue screen from 00:00:01.480 to 00:00:02.560 is left out" in said
    assert list_files("parts") == BOTH
    frames, sound = read_raw_frames("tape.mkv"), read_audio("tape.mkv").reshape(-1, SAMPLES_PER_FRAME)
    expected = zip(RECORDINGS, (b"first", b"second"), ("01:00:01:00", "01:00:02:14"), strict=True)
    for path, (span, subtitle, timecode) in zip(sorted(Path("parts").glob("*.mkv")), expected, strict=True):
        assert read_raw_frames(path) == frames[span.start : span.stop]
        assert np.array_equal(read_audio(path), sound[span].ravel())
        assert ffmpeg("-i", path, "-f srt -").split()[4:] == [subtitle]
        assert list_streams(path)[1]["timecode"] == timecode
        assert read_sidecar(path)["config"]["start"] == span.start / 25


def test_a_split_resumes_and_two_ranks_give_the_same_frames(run, stop_after):
    job = ("restore", make_tape(), "--split", "--preset", "fast", "--set", "output.chunk_frames=4")
    job += ("--set", "stretches=[{from: 2.7, to: 9, strength: 0.2}]")
    done = launch(2, *job, "-o", "ranks")
    assert (done.returncode, done.stderr.splitlines()[-1]) == (0, "2 blank, 2 done"), done.stderr
    stop_after(9)
    run(*job, "-o", "parts", status=130)
    assert "Resuming" in run(*job, "-o", "parts").err
    os.remove("parts/tape-02.mkv")
    assert run(*job, "-o", "parts").err.splitlines()[-1] == "2 blank, 1 skipped, 1 done"
    assert list_files("parts") == list_files("ranks") == BOTH
    for name in BOTH[::2]:
        assert read_raw_frames(f"parts/{name}") == read_raw_frames(f"ranks/{name}")
    assert "another part of the tape" in run(*job, "-o", "parts", "--start", 1.2, status=1).err


def test_a_folder_of_tapes_with_a_dry_run_and_a_report(copy):
    Path("tapes").mkdir()
    make_tape("tapes/it's 100%d.mkv")
    make_video("tapes/blank.mkv", f"-vf drawbox=c=blue:t=fill {FFV1}", frames=260)
    flags = ("--split", "--profile", "share")
    lines = copy("tapes", "out", *flags, "--dry-run").out.splitlines()
    assert len(lines) == 5 and "all blank (blue screen)" in lines[0] and not Path("out").exists()
    assert "out/it's 100%d/it's 100%d-02.mp4: denoise" in lines[4] and "00:00:02.560 to 00:00:03.000" in lines[4]
    copy("tapes", "out", *flags, "--report", "out/index.html", status=1)
    assert [name for name in list_files("out") if name.endswith(".mp4")] == [
        f"it's 100%d/it's 100%d-0{number}.mp4" for number in (1, 2)
    ]
    page = Path("out/index.html").read_text()
    assert page.count(".mp4.html") == 2 and "00:00:01.480 to 00:00:02.560 is left out" in page
    copy("tapes/blank.mkv", "none", "--split", status=None).fails_with(1, "blank.mkv: it is all blank")
    assert not Path("none").exists()


@pytest.mark.parametrize("kind", ["mkv", "mp4", "mov"])
def test_chapters_mark_recordings_and_blanks(copy, kind):
    Path("own.txt").write_text(";FFMETADATA1\n[CHAPTER]\nTIMEBASE=1/1\nSTART=0\nEND=3\ntitle=Own\n")
    ffmpeg("-i", make_tape(), "-i own.txt -map_chapters 1 -c copy in.mkv")
    assert "its own chapters are replaced" in copy("in.mkv", f"out.{kind}", "--chapters", "--start", 1).err
    assert list_streams(f"out.{kind}")[2] == [
        ("Recording 1", 0, 0.48),
        ("Blank (blue screen)", 0.48, 1.56),
        ("Recording 2", 1.56, 2),
    ]


@pytest.mark.parametrize(
    ("source", "output", "flag", "cause"),
    [
        ("-", "out", "--split", "not a pipe"),
        ("named.y4m", "out.mkv", "--chapters", "not a pipe"),
        ("in.mkv", "-", "--split", "not a pipe"),
        ("-", "out.mkv", "--chapters", "not a pipe"),
        ("in.mkv", "out.mkv", "--split", "--split needs a folder"),
        ("in.mkv", "out.y4m", "--chapters", "holds no chapters"),
    ],
)
def test_what_cannot_be_split_or_marked_is_refused(copy, source, output, flag, cause):
    make_video("in.mkv")
    os.mkfifo("named.y4m")
    for dry in ((), ("--dry-run",)):
        copy(source, output, flag, *dry, status=None).fails_with(2, cause)


def test_dv_dates_start_name_and_tag_recordings(copy):
    eve, summer = datetime(1999, 12, 31, 23, 0, 0), datetime(2003, 7, 14, 10, 30, 0)
    write_dated_dv("tape.dv", run_clock(eve, 4) + run_clock(summer, 3))
    copy("tape.dv", "parts", "--split", "--profile", "edit", "--field-order", "progressive")
    assert list_files("parts")[::2] == ["tape-01-1999-12-31_23-00-00.mov", "tape-02-2003-07-14_10-30-00.mov"]
    copy("tape.dv", "plain.mkv", "--start", 0.16, "--field-order", "progressive")
    for output in ("parts/tape-02-2003-07-14_10-30-00.mov", "plain.mkv"):
        tags, sidecar = list_streams(output)[1], read_sidecar(output)
        assert tags["date"] == sidecar["input"]["recorded"] == summer.isoformat()
        assert tags["creation_time"].startswith(summer.isoformat())
        assert sidecar["output"]["frames"] == 3


def test_a_late_part_of_a_dv_tape_keeps_its_sound_at_another_sample_rate(copy):
    for name, rate in (("a.dv", 48000), ("b.dv", 32000)):
        write_flashes_and_beeps(name, f"-ar {rate} -ac 2 -pix_fmt yuv420p", seconds=1.2, every=1, size="720x576")
    Path("in.dv").write_bytes(Path("a.dv").read_bytes() + Path("b.dv").read_bytes())
    copy("in.dv", "out.mkv", "--start", 2.08, "--end", 2.32, "--field-order", "progressive")
    assert len(read_audio("out.mkv")) == pytest.approx(2 * 0.24 * 48000, abs=100)
    assert find_beeps("out.mkv") == pytest.approx(find_flashes("out.mkv"), abs=0.02)
