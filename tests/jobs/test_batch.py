"""A folder goes to a folder with the same tree, and a rerun does only what is new."""

import os
from pathlib import Path

import pytest
from media import list_files, make_video, read_raw_frames


@pytest.fixture
def tapes(here):
    Path("tapes/1990/old").mkdir(parents=True)
    make_video("tapes/a.v1.AVI", "-c:v ffv1 -f avi", frames=2)
    make_video("tapes/1990/old/b.mkv", frames=3)
    Path("tapes/notes.txt").write_text("not a video")
    Path("tapes/._a.avi").write_text("a Mac's shadow file")
    return "tapes"


@pytest.mark.windows
def test_one_bad_file_does_not_stop_the_rest_and_a_rerun_skips_what_is_done(copy, tapes):
    Path("tapes/1990/bad.mov").write_text("broken")
    summary = copy(tapes, "out", status=1).err.splitlines()[-4:]
    assert [line.split()[0] for line in summary] == ["done", "failed", "done", "2"]
    assert os.path.normpath("tapes/1990/bad.mov: not a video") in summary[1]
    assert list_files("out") == ["1990/old/b.mkv", "1990/old/b.mkv.json", "a.v1.mkv", "a.v1.mkv.json"]
    assert read_raw_frames("out/1990/old/b.mkv") == read_raw_frames("tapes/1990/old/b.mkv")

    written = os.stat("out/a.v1.mkv").st_mtime_ns
    make_video("tapes/1990/bad.mov", "-c:v ffv1", frames=1)
    os.utime("tapes/a.v1.AVI", (0, 0))
    assert copy(tapes, "out").err.splitlines()[-1] == "2 skipped, 1 done"
    assert os.stat("out/a.v1.mkv").st_mtime_ns == written


def test_an_output_that_is_not_from_this_input_is_neither_trusted_nor_replaced(copy, tapes):
    copy(tapes, "out")
    make_video("tapes/1990/old/b.mkv", frames=4)
    Path("out/a.v1.mkv.json").unlink()
    messages = copy(tapes, "out", status=1).err
    assert "has since changed" in messages and "already exists" in messages
    assert len(read_raw_frames("out/1990/old/b.mkv")) == 3
    copy(tapes, "out", "--overwrite")
    assert len(read_raw_frames("out/1990/old/b.mkv")) == 4


@pytest.mark.windows
def test_a_dry_run_prints_the_plan_and_writes_nothing(copy, tapes, here):
    planned = copy(tapes, "out", "--dry-run", "--set", "output.container=mov").out
    assert planned.replace(os.sep, "/").splitlines() == [
        "tapes/a.v1.AVI -> out/a.v1.mov: denoise (64x48 yuv420p, 00:00:00.080)",
        "tapes/1990/old/b.mkv -> out/1990/old/b.mov: denoise (64x48 yuv420p, 00:00:00.120)",
    ]
    assert os.listdir(here) == ["tapes"]


@pytest.mark.windows
def test_clashes_are_found_before_any_work(copy, tapes):
    copy("tapes/1990", "tapes/1990", "--overwrite", status=None).fails_with(2, "the output is the input")
    copy(tapes, "out.mkv", status=None).fails_with(2, "need a folder")
    make_video("tapes/a.v1.mov", "-c:v ffv1", frames=1)
    copy(tapes, "out", status=None).fails_with(2, "a.v1.AVI", "a.v1.mov", os.path.join("out", "a.v1.mkv"))
    assert not Path("out").exists()


def test_an_output_folder_inside_the_input_is_not_read_again(copy, tapes):
    copy(tapes, "tapes/restored")
    assert copy(tapes, "tapes/restored").err.splitlines()[-1] == "2 skipped"


def test_several_files_go_to_one_folder_and_a_short_one_shows_in_the_status(run, tapes):
    os.truncate(make_video("cut.mkv", frames=20), 9000)
    run("denoise", "tapes/1990/old/b.mkv", "cut.mkv", "-o", "out", "--sigma", 0, "--preset", "fast", status=3)
    assert list_files("out") == ["b.mkv", "b.mkv.json", "cut.mkv", "cut.mkv.json"]
    again = run("denoise", "tapes/1990/old/b.mkv", "cut.mkv", "-o", "out", "--sigma", 0, "--preset", "fast", status=3)
    assert again.err.splitlines()[-1] == "1 skipped, 1 short" and "short of its stated" in again.err


def test_a_rerun_names_a_trial_and_other_settings(copy, tapes):
    Path("k.txt").write_text("1 8 1")
    copy("tapes/1990", "out", "--kernel", "k.txt", "--duration", 0.08)
    same = ("--kernel", "k.txt", "--duration", 0.08, "--threads", 1, "-q")
    assert not copy("tapes/1990", "out", *same).err
    assert not copy("tapes/1990", "out", "-c", "out/old/b.mkv.json", "--start", 0, "--duration", 0.08, "-q").err
    assert "only a trial, from 00:00:00.000 to 00:00:00.080" in copy("tapes/1990", "out", "--kernel", "k.txt", "-q").err
    assert "other settings (strength 1.0)" in copy("tapes/1990", "out", *same, "--set", "strength=0.5", "--dry-run").out
    Path("k.txt").write_text("1 2 1")
    assert "other settings (kernel)" in copy("tapes/1990", "out", *same).err
