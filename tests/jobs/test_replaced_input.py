"""Nothing that was made while the input was another file is ever used."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import pytest
from media import make_video, read_raw_frames

from vidrestore.errors import VidrestoreError
from vidrestore.jobs import checksums, indexing
from vidrestore.jobs.restore import chunks
from vidrestore.jobs.restore import run as job
from vidrestore.video.files.stamp import take_stamp

RESTORE = ("restore", "in.y4m", "--preset", "fast", "--kernel", "none", "--set", "output.chunk_frames=5", "-o")


@pytest.fixture
def tapes(here):
    make_video("right.y4m", "", frames=40)
    make_video("wrong.y4m", "-vf negate,noise=alls=30:allf=t", frames=40)
    shutil.copy2("right.y4m", "in.y4m")


def do_before(monkeypatch, module, name, action, call=1):
    real, calls = getattr(module, name), []

    def hooked(*arguments, **named):
        calls.append(name)
        if len(calls) == call:
            action()
        return real(*arguments, **named)

    monkeypatch.setattr(module, name, hooked)


def put_in_place(name):
    """Write a file over the input, which never becomes shorter meanwhile, and give it that file's date."""
    with open("in.y4m", "r+b") as file:
        file.write(Path(name).read_bytes())
    shutil.copystat(name, "in.y4m")


@pytest.mark.parametrize(
    ("module", "name", "call"),
    [(indexing, "_index_run", 1), (job, "plan_source", 1), (chunks, "Encoder", 3), (job.write, "join_pieces", 1)],
)
def test_the_original_put_back_gives_an_undisturbed_output(run, tapes, monkeypatch, module, name, call):
    do_before(monkeypatch, module, name, lambda: put_in_place("wrong.y4m"), call)
    run(*RESTORE, "out.mkv", status=None).fails_with(1, "changed while")
    assert len(list(Path().glob("*.partial/*/*.piece"))) == {"Encoder": 2, "join_pieces": 8}.get(name, 0)
    put_in_place("right.y4m")
    assert ("Resuming" in run(*RESTORE, "out.mkv").err) == (name in ("Encoder", "join_pieces"))
    run("restore", "right.y4m", *RESTORE[2:], "whole.mkv")
    assert read_raw_frames("out.mkv") == read_raw_frames("whole.mkv")


def test_a_swap_that_is_undone_within_one_chunk_is_noticed_and_the_job_goes_on(copy, tapes, monkeypatch):
    do_before(monkeypatch, chunks, "read", lambda: put_in_place("wrong.y4m"))
    do_before(monkeypatch, chunks, "Encoder", lambda: put_in_place("right.y4m"))
    assert "touched" in copy("in.y4m", "out.mkv").err
    assert read_raw_frames("out.mkv") == read_raw_frames("right.y4m")


def test_other_bytes_under_the_same_fingerprint_are_not_resumed(copy, tapes, monkeypatch, stop_after):
    monkeypatch.setattr(checksums, "take_fingerprint", lambda name: "the samples missed the change")
    stop_after(25)
    copy("in.y4m", "out.mkv", status=130)
    put_in_place("wrong.y4m")
    assert "is not used" in copy("in.y4m", "out.mkv").err
    assert read_raw_frames("out.mkv") == read_raw_frames("wrong.y4m")


def test_a_rank_on_another_machine_goes_by_the_content(tapes):
    stamp = replace(take_stamp("in.y4m"), machine="another")
    os.utime("in.y4m", (0, 0))
    stamp.move_to_this_machine().check_unchanged()
    put_in_place("wrong.y4m")
    with pytest.raises(VidrestoreError, match="another file"):
        stamp.move_to_this_machine()
