"""Damaged input, mistakes and failures each end with one line, the right status, and nothing lost or left."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from media import (
    FFMPEG,
    FFV1,
    VIDRESTORE,
    ffmpeg,
    list_files,
    list_processes,
    make_noise_input,
    make_video,
    read_audio,
    read_raw_frames,
    read_video_facts,
    wrap_ffmpeg,
)

from vidrestore.video.reading.probe import probe


@pytest.mark.parametrize(
    ("name", "make", "cause"),
    [
        ("missing.mkv", lambda path: None, "no such file"),
        ("empty.mkv", Path.touch, "empty"),
        ("notes.txt", lambda path: path.write_text("Not a video.\n" * 999), "not a video"),
        ("noise.mkv", lambda path: path.write_bytes(np.random.default_rng(0).bytes(9999)), "not a video"),
        ("list.ffconcat", lambda path: path.write_text("ffconcat version 1.0\nfile other.mkv\n"), "not a video"),
        ("song.wav", lambda path: ffmpeg(make_noise_input(0.1), path), "sound but no video"),
        ("wide.mkv", lambda path: ffmpeg("-f lavfi -i color=s=8200x16:d=0.04 -c:v ffv1", path), "limit of 8192"),
    ],
)
@pytest.mark.windows
def test_an_input_that_cannot_be_used_is_named(copy, here, name, make, cause):
    make(Path(name))
    before = list(here.iterdir())
    copy(name, "out.mkv", status=None).fails_with(1, name, cause)
    assert list(here.iterdir()) == before


def test_outputs_that_would_lose_something_are_refused(copy, here):
    original = make_video("in.mkv", frames=2).read_bytes()
    Path("old.mkv").write_text("old")
    Path("noted.mkv.json").write_text("{}")
    os.symlink("in.mkv", "soft.mkv")
    os.link("in.mkv", "hard.mkv")
    before = sorted(here.iterdir())
    copy("in.mkv", "old.mkv", status=None).fails_with(2, "old.mkv", "--overwrite")
    copy("in.mkv", "noted.mkv", status=None).fails_with(2, "noted.mkv.json", "--overwrite")
    for output in ("in.mkv", "soft.mkv", "hard.mkv"):
        copy("in.mkv", output, "--overwrite", status=None).fails_with(2, "the output is the input")
    copy("in.mkv", "nowhere/out.mkv", status=None).fails_with(2, "folder does not exist")
    copy("in.mkv", "out.gif", status=None).fails_with(2, ".mkv, .mp4")
    copy("in.mkv", "out.png", status=None).fails_with(2, "out-%06d.png")
    copy("in.mkv", "out.mkv", "--start", 9, status=None).fails_with(2, "past the last picture")
    copy("in.mkv", "out.mkv", "--ffmpeg", "/bin/true", status=None).fails_with(2, "not a working ffmpeg")
    assert (sorted(here.iterdir()), Path("in.mkv").read_bytes(), Path("old.mkv").read_text()) == (
        before,
        original,
        "old",
    )
    copy("in.mkv", "old.mkv", "--overwrite")
    assert read_raw_frames("old.mkv") == read_raw_frames("in.mkv")


@pytest.mark.parametrize("stem", ["-a b:c,[é]'\"; $x", "concat:100%d?#\\", "latin\udce9"])
def test_awkward_names_are_only_names(run, here, stem):
    make_video("plain.mkv", f"{FFV1} -c:a flac", frames=2, inputs=make_noise_input(0.08))
    os.link("plain.mkv", f"{stem}.mkv")
    Path(stem).mkdir()
    run("denoise", "--sigma=0", "--preset=fast", f"--output={stem}/{stem}.mkv", "--", f"{stem}.mkv")
    assert list_files(stem) == [f"{stem}.mkv", f"{stem}.mkv.json"]
    Path(stem, f"{stem}.mkv").rename("out.mkv")
    assert read_raw_frames("out.mkv") == read_raw_frames("plain.mkv")
    assert np.array_equal(read_audio("out.mkv"), read_audio("plain.mkv"))


@pytest.mark.windows
def test_an_image_named_like_a_pattern_is_one_image(copy):
    make_video("one.png", "", frames=1, pix_fmt="rgb24").rename("%d.png")
    make_video("1.png", "", frames=1, size="32x32", pix_fmt="rgb24")
    copy("%d.png", "out.mkv")
    assert read_video_facts("out.mkv")["size"] == (64, 48)


@pytest.mark.parametrize(("spoil", "cause"), [(Path.unlink, "missing"), (lambda path: path.write_bytes(b""), "empty")])
def test_a_hole_in_a_sequence_is_named_before_the_work(copy, spoil, cause):
    make_video("%03d.png", "", frames=4, pix_fmt="rgb24")
    spoil(Path("003.png"))
    outcome = copy("%03d.png", "out.mkv", status=None)
    outcome.fails_with(1, "003.png", cause)
    assert len(outcome.err.splitlines()) == 1


def test_decoder_errors_are_counted_and_told_once(copy):
    make_video(
        "in.ts", "-vf noise=alls=30:allf=t -c:v mpeg2video -q:v 2 -g 5 -bsf:v noise=amount=if(n\\,500)", frames=40
    )
    warnings = [line for line in copy("in.ts", "out.mkv").err.splitlines() if "decoder error" in line]
    assert len(warnings) == 1 and int(re.search(r"(\d+) decoder errors", warnings[0])[1]) > 10
    assert len(read_raw_frames("out.mkv")) == 40


@pytest.mark.parametrize(
    ("name", "coding"), [("in.mkv", FFV1), ("in.avi", FFV1), ("in.mov", "-c:v prores -movflags faststart")]
)
def test_a_truncated_file_keeps_what_decodes(copy, name, coding):
    make_video(name, f"{coding} -c:a pcm_s16le", frames=30, inputs=make_noise_input(1.2, 8000))
    whole = read_raw_frames(name)
    os.truncate(name, os.path.getsize(name) * 6 // 10)
    assert "short of its stated 00:00:01.200" in copy(name, "out.mkv", status=3).err
    kept = read_raw_frames("out.mkv")
    assert 10 < len(kept) < 25 and kept[:-1] == whole[: len(kept) - 1]
    assert json.loads(Path("out.mkv.json").read_text())["status"] == "short"


@pytest.mark.parametrize("name", ["in.mkv", "in.flv"])
@pytest.mark.windows
def test_sound_that_outlasts_the_picture_is_no_truncation(copy, name):
    copy(make_video(name, "-c:v libx264 -c:a aac", frames=5, inputs=make_noise_input(2)), "out.mkv")
    assert len(read_audio("out.mkv")) >= 2 * 48000


@pytest.mark.parametrize("change", [{"size": "32x32"}, {"pix_fmt": "yuv422p"}])
def test_a_change_of_format_stops_with_the_start_that_continues(copy, change):
    first = make_video("a.ts", "-c:v libx264", frames=13, rate="30000/1001")
    second = make_video("b.ts", "-c:v libx264", frames=9, rate="30000/1001", **change)
    Path("in.ts").write_bytes(first.read_bytes() + second.read_bytes())
    start = re.search(r"--start (\S+)", copy("in.ts", "first.mkv", status=3).err)[1]
    copy("in.ts", "second.mkv", "--start", start)
    assert (start, read_raw_frames("first.mkv"), read_raw_frames("second.mkv")) == (
        "00:00:00.434",
        *map(read_raw_frames, (first, second)),
    )


def test_a_container_that_cannot_hold_the_result_is_found_before_the_work(copy, here):
    outcome = copy(make_video("in.mkv"), "out.mp4", "--set", "output.encoder=prores", status=None)
    outcome.fails_with(1, "out.mp4", "prores")
    assert "frames/s" not in outcome.err and list_files(here) == ["in.mkv"]


@pytest.mark.parametrize(
    ("when", "fault", "cause"),
    [
        ("*' 20-'*", "kill -9 $$", "killed"),
        ("*' 20-'*", f'exec "{FFMPEG}" -v error -f lavfi -i color -f matroska - >/dev/full', "no space left"),
        ("*' 20-'*", f'exec "{FFMPEG}" "$@" < /dev/null', ""),
        ("*concat*joined-*", f'exec "{FFMPEG}" -v error -f lavfi -i color -f matroska - >/dev/full', "no space left"),
    ],
    ids=["encoder dies", "disk full", "encoder loses frames", "disk full at the join"],
)
def test_a_failure_to_write_keeps_the_finished_work(copy, here, when, fault, cause):
    make_video("in.mkv", frames=40)
    chosen = wrap_ffmpeg(f'case "$*" in {when}) [ -e "{here}/mended" ] || {{ {fault}; }};; esac')
    copy("in.mkv", "out.mkv", "--ffmpeg", chosen, status=None).fails_with(1, "out.mkv", cause)
    assert not Path("out.mkv").exists() and not Path("out.mkv.json").exists()
    Path("mended").touch()
    assert "Resuming" in copy("in.mkv", "out.mkv", "--ffmpeg", chosen).err
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mkv")


def test_an_ffmpeg_that_reads_no_pipe_still_dies_with_its_parent(here):
    endless = "Ffmpeg(None, '-re -f lavfi -i color -f null -'.split(), '', Path())"
    script = f"import os; from pathlib import Path; from vidrestore.video.writing.ffmpeg import Ffmpeg; {endless}"
    assert subprocess.run([sys.executable, "-c", f"{script}; os.kill(os.getpid(), 9)"]).returncode == -9
    assert not list_processes(here, patience=5)


def with_banner(release, libavformat):
    banner = f"ffmpeg version {release}\\nlibavformat    {libavformat}.100 / {libavformat}.100\\n"
    return wrap_ffmpeg(f'[ "$1" = -version ] && printf "{banner}" && exit')


@pytest.mark.parametrize(("release", "libavformat"), [("4.4.2", "58. 76"), ("N-104000-g1", "59.  5")])
def test_an_ffmpeg_that_is_too_old_is_refused_by_name(copy, release, libavformat):
    refused = copy(
        make_video("in.mkv", frames=2), "out.mkv", "--ffmpeg", with_banner(release, libavformat), status=None
    )
    refused.fails_with(2, f"ffmpeg {release} is too old", "5.1 or later")


def test_splices_need_a_newer_ffmpeg_however_it_is_chosen(copy, monkeypatch):
    scene = make_video("scene.vob", "-c:a mp2 -f vob", frames=12, inputs="-f lavfi -i sine=r=48000:d=0.48")
    Path("in.vob").write_bytes(2 * scene.read_bytes())
    monkeypatch.setenv("IMAGEIO_FFMPEG_EXE", str(with_banner("6.1", "60. 16")))
    done = subprocess.run([*VIDRESTORE, "denoise", "in.vob", "-o", "out.mkv"], capture_output=True, text=True)
    assert done.returncode == 2
    assert "6.1 is too old" in done.stderr and "7.0 or later; unset IMAGEIO_FFMPEG_EXE" in done.stderr
    assert "frames/s" not in done.stderr


def test_a_rotated_picture_needs_a_newer_ffmpeg_and_says_so_before_the_work(copy):
    ffmpeg("-display_rotation 90 -i", make_video("upright.mov", "-c:v prores", frames=2), "-c copy", Path("in.mov"))
    chosen = with_banner("5.1.9", "59. 27")
    copy("upright.mov", "upright.mkv", "--ffmpeg", chosen)
    refused = copy("in.mov", "out.mkv", "--ffmpeg", chosen, status=None)
    refused.fails_with(2, "5.1.9 is too old", "rotated", "6.0 or later")
    assert "frames/s" not in refused.err


def test_only_an_interrupt_is_called_one(copy, monkeypatch):
    def cut_short(*_):
        raise EOFError("Ran out of input")

    monkeypatch.setattr("vidrestore.jobs.limits.probe", cut_short)
    outcome = copy("in.mkv", "out.mkv", status=None)
    outcome.fails_with(1, "Ran out of input")
    assert "interrupted" not in outcome.err


def test_a_full_standard_output_gets_one_line():
    with open("/dev/full", "w") as full:
        done = subprocess.run([*VIDRESTORE, "--version"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, len(done.stderr.splitlines())) == (1, 1) and "No space" in done.stderr


@pytest.mark.windows
def test_y4m_goes_through_pipes(here):
    make_video("in.y4m", "-strict -1", frames=70, size="32x32", rate="30000/1001", pix_fmt="yuv422p10le")
    command = [*VIDRESTORE, "denoise", "-", "-o", "-", "--sigma=0", "--preset=fast", "--start=0.1"]
    done = subprocess.run(command, input=Path("in.y4m").read_bytes(), capture_output=True)
    assert done.returncode == 0, done.stderr
    assert list_files(here) == ["in.y4m"]
    Path("out.y4m").write_bytes(done.stdout)
    assert read_raw_frames("out.y4m") == read_raw_frames("in.y4m")[3:]
    assert probe("out.y4m").format == probe("in.y4m").format


def test_a_named_pipe_is_read_into_a_file(copy):
    make_video("in.y4m", "", frames=5)
    os.mkfifo("pipe")
    with subprocess.Popen(["cp", "in.y4m", "pipe"]):
        copy("pipe", "out.mkv")
    assert read_raw_frames("out.mkv") == read_raw_frames("in.y4m")
    assert json.loads(Path("out.mkv.json").read_text())["input"]["sha256"] is None
