"""`export` cuts and encodes a master, restores nothing, and knows the master by its sidecar."""

import json
from pathlib import Path

import numpy as np
import pytest
from media import (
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

from vidrestore.jobs import indexing
from vidrestore.jobs.restore import chunks

BLUE = "drawbox=c=0x0000ff:t=fill:enable='between(n,10,39)'"


def read_sidecar(name):
    return json.loads(Path(f"{name}.json").read_text())


def count_frames(folder):
    return [len(read_raw_frames(path)) for path in sorted(Path(folder).glob("*.mkv"))]


def forbid_indexing(monkeypatch):
    monkeypatch.setattr(indexing, "_locate_index", lambda *_: pytest.fail("the master was indexed"))


@pytest.fixture
def master(run):
    """Two recordings of 10 and 6 stored frames, around 30 of blue screen, at a frame for each field."""
    make_video("tape.mkv", f"{FFV1} -c:a flac -vf {BLUE}", frames=46, inputs=make_noise_input(1.84))
    flags = "--chapters", "--preset", "fast", "--sigma", 0, "--field-order", "tff", "--set", "guard_rows=0,4"
    run("deinterlace-deconv", "tape.mkv", "-o", "master.mkv", *flags)
    return "master.mkv"


@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p10le", "gray"])
def test_a_range_is_copied_bit_for_bit_with_no_float_work(run, monkeypatch, pix_fmt):
    make_video("in.mkv", f"{FFV1} -c:a flac", pix_fmt=pix_fmt, inputs=make_noise_input(0.4))
    monkeypatch.setattr(chunks, "round_levels", None)
    flags = "--start", 0.08, "--end", 0.32, "--crop", "4,0,2,6", "--set", "output.chunk_frames=4"
    run("export", "in.mkv", "-o", "out.mkv", *flags)
    ffmpeg("-i in.mkv -vf crop=56:44:2:4", FFV1, "cropped.mkv")
    assert read_raw_frames("out.mkv") == read_raw_frames("cropped.mkv")[2:8]
    assert np.array_equal(read_audio("out.mkv"), read_audio("in.mkv")[3840:15360])
    assert read_sidecar("out.mkv")["master"] is None


def test_the_sidecar_gives_the_recordings_and_the_origin(run, master, monkeypatch):
    forbid_indexing(monkeypatch)
    run("export", master, "-o", "all/", "--split")
    assert count_frames("all") == [20, 12]
    assert read_raw_frames("all/master-02.mkv") == read_raw_frames(master)[80:]
    record = read_sidecar("all/master-02.mkv")
    assert (record["command"], record["input"]["sha256"]) == ("export", read_sidecar(master)["output"]["sha256"])
    assert record["master"]["input"] == read_sidecar(master)["input"]
    assert "2 skipped" in run("export", master, "-o", "all/", "--split").err

    run("export", master, "-o", "late.mkv", "--start", 0.2, "--end", 1.7, "--chapters")
    assert [chapter[1:] for chapter in list_streams("late.mkv")[2]] == [(0, 0.2), (0.2, 1.4), (1.4, 1.5)]
    run("export", "late.mkv", "-o", "again/", "--split")
    assert count_frames("again") == [10, 5]
    assert read_sidecar("again/late-01.mkv")["master"]["master"]["input"]["path"].endswith("tape.mkv")


@pytest.mark.parametrize(
    "spoil",
    [
        lambda record: record.clear(),
        lambda record: record["timeline"].pop("recordings"),
        lambda record: record["output"].update(bytes=1),
        lambda record: record["timeline"]["recordings"][1].update(first="ten"),
        lambda record: record["timeline"]["recordings"].pop(1),
        lambda record: record.update(config=None, estimates=[], timeline=3),
    ],
)
def test_a_master_whose_sidecar_is_old_stale_or_damaged_is_indexed(run, master, spoil):
    spoil(record := read_sidecar(master))
    Path("master.mkv.json").write_text(json.dumps(record))
    run("export", master, "-o", "all/", "--split")
    assert count_frames("all") == [20, 12]


@pytest.mark.parametrize(("edges", "rows"), [("cover", 48), ("crop", 44)])
def test_the_guard_rows_of_the_tape_are_known_in_its_master(run, master, edges, rows):
    run("export", master, "-o", "out.mkv", "--edges", edges, "--duration", 0.1)
    frame = np.frombuffer(read_raw_frames("out.mkv")[0], np.uint8)
    assert read_video_facts("out.mkv")["size"][1] == rows and (frame[44 * 64 : rows * 64] == 16).all()


def test_a_stopped_export_resumes_and_its_sidecar_repeats_it(run, stop_after):
    make_video("in.mkv", frames=12)
    flags = "--size", "160x90", "--set", "output.chunk_frames=3"
    run("export", "in.mkv", "-o", "whole.mkv", *flags)
    stop_after(7)
    run("export", "in.mkv", "-o", "out.mkv", *flags, status=130)
    assert "Resuming" in run("export", "in.mkv", "-o", "out.mkv", *flags).err
    assert "warning" not in run("export", "in.mkv", "-o", "again.mkv", "-c", "out.mkv.json").err
    assert read_raw_frames("out.mkv") == read_raw_frames("whole.mkv") == read_raw_frames("again.mkv")


def test_settings_that_restore_are_named_and_not_used(run):
    make_video("in.mkv", frames=2)
    said = run("export", "in.mkv", "-o", "out.mkv", "--set", "scale=2", "--set", "sigma=9").err
    assert "no use for sigma, scale" in said
    assert read_raw_frames("out.mkv") == read_raw_frames("in.mkv")


def test_a_folder_of_masters_gets_the_profiles_files(run, here):
    Path("masters").mkdir()
    make_video("masters/a.mkv", frames=2)
    flags = "--profile", "broadcast", "--size", 240, "--set", "output.container=mxf"
    assert "a.mxf: export" in run("export", "masters", "-o", "air/", "--dry-run", *flags).out
    run("export", "masters", "-o", "air/", *flags)
    assert list_files(here / "air") == ["a.mxf", "a.mxf.json"]
