"""What a transfer shop needs beside the picture: a log, a note, trials, kernels by folder, and room on the disk."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np
import pytest
from clips import write_clip, write_noisy_tape
from drawn import pan, weave
from media import read_raw_frames
from PIL import Image
from threadpoolctl import threadpool_info, threadpool_limits

import vidrestore

QUICK = ("--preset", "fast", "--kernel", "none")


def read_log(path="log.jsonl"):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


@pytest.mark.parametrize("sigma, word", [(1.5, "light"), (5, "moderate"), (11, "heavy")])
def test_a_finding_leads_with_how_bad_it_is_and_keeps_its_figure(run, sigma, word):
    write_clip("tape.mkv", weave(pan(1, 8)), sigma, flag="tff")
    line = next(line for line in run("inspect", "tape.mkv").out.splitlines() if "Noise" in line)
    assert line.split()[1:3] == [f"{word},", "sigma"]


def test_the_log_has_each_files_start_findings_warnings_and_end_and_failures_too(run):
    write_noisy_tape("tapes/a.mkv", 3)
    Path("tapes/b\n.mkv").write_text("not a video")
    run("restore", "tapes", "-o", "out", "--log", "out/log.jsonl", "-q", *QUICK, status=1)
    events = read_log("out/log.jsonl")
    good, bad = ([event for event in events if event["input"] == name] for name in ("tapes/a.mkv", "tapes/b\n.mkv"))
    assert [good[0]["event"], good[-1]["event"], good[-1]["status"], good[-1]["frames"]] == ["start", "end", "done", 6]
    assert {event.get("kind"): event.get("severity") for event in good}["noise"] == "moderate"
    assert [event["event"] for event in bad] == ["start", "warning", "end"] and bad[-1]["status"] == "failed"
    assert json.loads(Path("out/a.mkv.json").read_text())["config"]["log"] is None

    run("restore", "missing.mkv", "-o", "lone.mkv", "--log", "out/log.jsonl", status=None)
    last = read_log("out/log.jsonl")[-1]
    assert (last["event"], last["input"], last["status"]) == ("end", "missing.mkv", "failed")


def test_a_log_is_never_appended_to_another_kind_of_file(run):
    before = write_noisy_tape("tape.mkv", 2).read_bytes()
    run("restore", "tape.mkv", "-o", "out.mkv", "--log", "tape.mkv", status=None).fails_with(2, "not such a log")
    assert Path("tape.mkv").read_bytes() == before


@pytest.mark.parametrize("split", [False, True])
def test_the_note_tells_the_owner_of_each_recording_in_plain_words(run, split):
    snow = np.random.default_rng(0).uniform(20, 220, (26, 48, 64))
    name = "<b>Nan & Jo.mkv" if sys.platform != "win32" else "Nan & Jo.mkv"
    write_clip(name, np.concatenate([weave(pan(1, 12, (48, 64))), snow, weave(pan(2, 12, (48, 64)))]), 5, flag="tff")
    output = ("-o", "parts", "--split") if split else ("-o", "out.mkv")
    run("restore", name, *output, "--note", "note.html", *QUICK)
    page = Path("note.html").read_text()
    assert page.count("<img") == 4 and "Nan &amp; Jo" in page and "<b>" not in page
    run("restore", name, *output, "--note", "note.txt", "--overwrite", *QUICK)
    text = Path("note.txt").read_text()
    assert "2 recordings" in text and "Recording 2, 0:00:01 to 0:00:02" in text and "snow" in text.lower()
    assert "Grain and speckle (moderate)" in text and "sigma" not in text


def test_a_preview_shows_each_value_that_is_tried_beside_the_source(run):
    write_noisy_tape("tape.mkv", 6)
    run("restore", "tape.mkv", "--preview", "look.png", "--try", "strength=0.2,1", *QUICK)
    sheet = np.asarray(Image.open("look.png").convert("L"), float)
    assert sheet.shape[1] == 3 * 128 + 2 * 6
    gentle, full = (np.median(abs(np.diff(sheet[30:96, left : left + 128]))) for left in (134, 268))
    assert full < 0.8 * gentle
    for trial, word in (("rate=field,frame", "side by side"), ("sharpness=0,9", "sharpness"), ("sharpness", "values")):
        run("restore", "tape.mkv", "--preview", "other.png", "--try", trial, status=None).fails_with(2, "--try", word)


def test_compare_sets_a_cropped_trial_beside_the_stretch_that_it_came_from(run, copy):
    write_clip("tape.mkv", pan(1, 20))
    copy("tape.mkv", "trial.mkv", "--start", 0.4, "--duration", 0.2, "--crop", "8,4,16,0")
    for pair in (("tape.mkv", "trial.mkv"), ("trial.mkv", "tape.mkv")):
        outcome = run("compare", *pair, "--json", "-o", "both.mkv", "--overwrite")
        assert json.loads(outcome.out)["overall"]["y"]["psnr"] is None and "longer" not in outcome.err
        assert len(read_raw_frames("both.mkv")) == 5


def test_a_folder_of_kernels_gives_each_tape_its_own(run):
    for name, taps in (("a", "0.25 0.5 0.25"), ("more/a", "0.1 0.8 0.1")):
        write_noisy_tape(f"tapes/{name}.mkv", 2)
        Path(f"kernels/{name}.mkv.txt").parent.mkdir(exist_ok=True)
        Path(f"kernels/{name}.mkv.txt").write_text(taps)
    write_noisy_tape("tapes/new.mkv", 2)
    said = run("restore", "tapes", "-o", "out", "--kernel", "kernels", "--preset", "fast", status=1).err
    assert "holds no new.mkv.txt" in said
    kernels = (json.loads(Path(f"out/{name}.mkv.json").read_text())["config"]["kernel"] for name in ("a", "more/a"))
    assert [kernel[0][1] for kernel in kernels] == pytest.approx([0.5, 0.8])


def test_a_dry_run_estimates_the_size_and_a_job_that_cannot_fit_says_so_first(run, monkeypatch):
    write_noisy_tape("tape.mkv", 30)
    forecast = run("restore", "tape.mkv", "-o", "out.mkv", "--dry-run", *QUICK).err
    assert not Path("out.mkv").exists() and "will not fit" not in forecast
    monkeypatch.setattr(shutil, "disk_usage", lambda _: shutil._ntuple_diskusage(10**9, 10**9, 1000))
    said = run("restore", "tape.mkv", "-o", "out.mkv", *QUICK).err
    assert said.index("of disk space, and only 1.0 kB are free") < said.index("frames/s")
    kilobytes = float(forecast.split("give about ")[1].split(" kB")[0])
    assert 0.7 < 1000 * kilobytes / os.path.getsize("out.mkv") < 1.4


def test_python_gives_the_commands_bits_and_leaves_the_callers_threads_alone(here):
    write_noisy_tape("tape.mkv", 6)
    subprocess.run(
        [sys.executable, "-m", "vidrestore", "restore", "tape.mkv", "-o", "theirs.mkv", "--preset", "fast"], check=True
    )
    cv2.setNumThreads(3)
    steps = []
    with threadpool_limits(2):
        before = {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}
        done = vidrestore.restore_file(
            Path("tape.mkv"), "ours.mkv", preset="fast", progress=lambda *step: steps.append(step)
        )
        assert before.items() <= {pool["filepath"]: pool["num_threads"] for pool in threadpool_info()}.items()
    assert cv2.getNumThreads() == 3
    assert read_raw_frames("ours.mkv") == read_raw_frames("theirs.mkv")
    assert (done.frames, steps[-1][1:]) == (12, (12, 12))
    whole = vidrestore.inspect("tape.mkv", whole=True)
    assert [(span.start, span.end, span.damage["noise"].severity) for span in whole.recordings] == [
        (0, 0.24, "moderate")
    ]
    with pytest.raises(vidrestore.UsageError, match="exists"):
        vidrestore.restore_file("tape.mkv", "ours.mkv", profile="archive")
