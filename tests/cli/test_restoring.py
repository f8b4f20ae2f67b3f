"""`restore`, `blind-estimate` and previews, through the command line."""

import json
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import yaml
from clips import write_clip, write_noisy_tape
from drawn import pan, pull_down, weave
from media import list_files, read_raw_frames, read_video_facts
from PIL import Image
from scipy import ndimage

from vidrestore.config.kernels import read_kernel
from vidrestore.damage import scan
from vidrestore.damage.scan.survey import Survey
from vidrestore.video.reading.probe import probe

FAST = ("--preset", "fast")
SHARP = (*FAST, "--kernel", "none")
NTSC = Fraction(30000, 1001)
GHOST = "echo:9,0.3"


def write_ghosted_clip(path):
    pictures = ndimage.convolve(pan(2, 4, (144, 192)).astype(float), read_kernel(GHOST)[None], mode="reflect")
    return write_clip(path, pictures, 1)


def measure_luma_psnr(run, reference, other):
    return json.loads(run("compare", reference, other, "--json").out)["overall"]["y"]["psnr"]


@pytest.mark.parametrize(
    ("pictures", "flag", "said", "frames", "rate"),
    [
        (weave(pan(1, 20), first=1), "tff", "flagged top field first, measured bottom field first", 20, 2 * NTSC),
        (pan(1, 10), "tff", "measured progressive; keep the frames whole", 10, NTSC),
        (weave(pull_down(pan(1, 16))), "tff", "3:2 pulldown; match the fields", 16, NTSC * 4 / 5),
    ],
    ids=["misflagged", "progressive", "telecine"],
)
def test_restore_picks_the_steps_that_the_pictures_need(run, pictures, flag, said, frames, rate):
    outcome = run("restore", write_clip("in.mkv", pictures, 2, flag=flag, rate=NTSC), "-o", "out.mkv", *SHARP)
    assert said in outcome.err
    assert len(read_raw_frames("out.mkv")) == frames
    assert float(read_video_facts("out.mkv")["rate"]) == pytest.approx(float(rate), rel=1e-5)


@pytest.mark.parametrize("flag", ["tff", "prog"])
def test_woven_output_is_flagged_with_the_measured_order(copy, flag):
    outcome = copy(write_clip("in.mkv", weave(pan(1, 20), first=1), 2, flag=flag), "out.mkv")
    assert probe("out.mkv").format.field_order == "bff" and "warning" not in outcome.err


def test_a_wrong_flag_that_only_the_whole_run_shows_is_told(copy, monkeypatch):
    monkeypatch.setattr(scan, "find_plain_order", lambda *_: None)
    monkeypatch.setattr(scan, "survey_scan", lambda *_: Survey("unknown", None, "tff", {}))
    assert "--field-order bff" in copy(write_clip("in.mkv", weave(pan(1, 20), first=1), 2, flag="tff"), "out.mkv").err


@pytest.mark.windows
def test_restore_mends_a_damaged_clip_and_spares_a_clean_one(run):
    write_clip("clean.mkv", pan(3, 16, (144, 192)))
    run("degrade", "clean.mkv", "-o", "tape.mkv", "--kernel", GHOST, "--sigma", 5, "--interlace", "tff")
    run("restore", "tape.mkv", "-o", "mended.mkv", *FAST)
    assert measure_luma_psnr(run, "clean.mkv", "mended.mkv") > measure_luma_psnr(run, "clean.mkv", "tape.mkv") + 6
    assert "Blur: none found" in run("restore", "clean.mkv", "-o", "spared.mkv", *FAST).err
    assert (measure_luma_psnr(run, "clean.mkv", "spared.mkv") or np.inf) > 44


def test_print_config_shows_the_decisions_and_flags_override_them(run):
    write_noisy_tape("tape.mkv")
    printed = run("restore", "tape.mkv", "--print-config").out
    assert "# Scan: flagged top field first, measured top field first" in printed
    assert [yaml.safe_load(printed)[key] for key in ("rate", "kernel", "guard_rows")] == ["field", "none", [0, 0]]
    forced = yaml.safe_load(run("restore", "tape.mkv", "--print-config", "--rate", "frame", "--kernel", "box:1x2").out)
    assert (forced["rate"], forced["kernel"]) == ("frame", [[0.25, 0.5, 0.25]])


def test_an_order_against_the_pictures_is_followed_with_a_warning(run):
    outcome = run("restore", write_noisy_tape("tape.mkv", 6), "-o", "out.mkv", "--field-order", "bff", *SHARP)
    assert "warning: tape.mkv: the field order is set to bff, but the pictures show top field first" in outcome.err
    assert "Treated as: bottom field first" in outcome.err


def test_a_sidecar_repeats_a_run_whose_kernel_file_is_gone(run):
    Path("k.txt").write_text("1 3 7 2 1")
    run("deinterlace-deconv", write_noisy_tape("tape.mkv", 4), "-o", "a.mkv", "--kernel", "k.txt", "--sigma", 4, *FAST)
    Path("k.txt").unlink()
    run("deinterlace-deconv", "tape.mkv", "-o", "b.mkv", "-c", "a.mkv.json")
    assert read_raw_frames("a.mkv") == read_raw_frames("b.mkv")


def test_an_estimated_kernel_file_gives_what_kernel_auto_gives(run):
    said = run("blind-estimate", write_ghosted_clip("in.mkv"), "-o", "k.txt", "--report", "k.html", *FAST).err
    assert "echo" in said
    assert "+9 px" in Path("k.txt").read_text().splitlines()[0]
    assert "frequency response" in Path("k.html").read_text()
    assert json.loads(Path("k.txt.json").read_text())["estimates"]["kernel"]["confidence"] > 0.5
    for kernel in ("k.txt", "auto"):
        run("nonblind", "in.mkv", "-o", f"{kernel}.mkv", "--kernel", kernel, *FAST)
    assert read_raw_frames("k.txt.mkv") == read_raw_frames("auto.mkv")


def test_several_inputs_give_one_kernel_or_one_each(run):
    for seed, name in enumerate("ab"):
        write_clip(f"tapes/{name}.mkv", pan(seed, 2, (48, 64)))
    size = ("--kernel-size", "1x25", *FAST)
    together = run("blind-estimate", "tapes", "-o", "-", *size).out
    assert "tapes/a.mkv, tapes/b.mkv" in together
    assert np.loadtxt(together.splitlines()).sum() == pytest.approx(1)
    Path("tapes/empty.mkv").touch()
    assert "2 done, 1 failed" in run("blind-estimate", "tapes", "-o", "kernels", *size, status=1).err
    assert list_files("kernels") == ["a.mkv.txt", "a.mkv.txt.json", "b.mkv.txt", "b.mkv.txt.json"]
    assert "2 skipped, 1 failed" in run("blind-estimate", "tapes", "-o", "kernels", *size, status=1).err


@pytest.mark.windows
def test_a_preview_shows_before_and_after_in_the_right_aspect_and_writes_no_output(run, here):
    write_noisy_tape("tape.mkv", 24, (48, 64), filters="setsar=3/2")
    outcome = run("denoise", "tape.mkv", "-o", "out.mov", "--preview", "look.png", *FAST)
    assert "The whole job should take about" in outcome.err
    assert "kB of picture as .mov" in outcome.err
    assert list_files(here) == ["look.png", "tape.mkv"]
    sheet = np.asarray(Image.open("look.png").convert("L"), float)
    assert sheet.shape == (3 * 48 + 12, 2 * 96 + 6)
    before, after = sheet[-24:, :96], sheet[-24:, -96:]
    assert 1 < np.std(before - after) < 10


def test_a_preview_can_move(run):
    run("deinterlace-deconv", write_noisy_tape("tape.mkv", 6, (48, 64)), "--preview", "look.mp4", *FAST)
    assert [read_video_facts("look.mp4")[fact] for fact in ("codec", "size", "rate")] == ["h264", (128, 48), 50]
