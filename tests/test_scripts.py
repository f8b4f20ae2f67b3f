"""Each script in scripts/ runs once on a tiny input, so that a rename in the package cannot break it unseen."""

import importlib
import os
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import islice
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from drawn import pan
from media import make_video

SCRIPTS = Path(__file__).parents[1] / "scripts"
RUN_HERE = {"bench.py", "make_sample.py", "pictures.py", "scaling.py", "train.py", "train_blur.py", "usage.py"}
RUN_HERE |= {"evaluate_enhancing.py", "evaluate_sound.py"}
RUN_BY_OTHER_TESTS = {"demo.py", "evaluate.py", "reference.py", "reproduce.py", "results.py"}
RUN_BY_CI = {"test_lowest.py", "test_wheel.sh", "test_windows.sh"}

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="it uses Linux's process accounting")


def run_script(name, *arguments):
    """Run a script in a process of its own, and return what it printed."""
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for mpiexec
    command = [sys.executable, SCRIPTS / name, *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | {"PATH": path})
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture
def work(here):
    """A work folder that already holds some photographs and drawings, so that nothing is downloaded."""
    unpacked = here / "work" / "scikit-image" / "files"
    unpacked.mkdir(parents=True)
    picture = np.dstack([pan(seed, 1, (400, 400))[0] for seed in range(3)]).astype(np.uint8)
    for name in ("camera", "chelsea", "rocket"):
        cv2.imwrite(str(unpacked / f"{name}.png"), picture)
    for part in ("training", "validation"):
        np.save(here / "work" / f"drawings-{part}.npy", [picture])
    return here / "work"


@pytest.fixture
def import_trainer(monkeypatch):
    """Imports a training script, whose only pictures are those of `work`. They need the extra `train`."""
    torch = importlib.import_module("torch") if os.environ.get("CI") else pytest.importorskip("torch")
    monkeypatch.syspath_prepend(SCRIPTS)
    monkeypatch.setattr("training.sources.PHOTOGRAPHS", {"scikit-image": ("camera.", "rocket.")})
    monkeypatch.setattr("training.sources.VIDEOS", {})
    yield importlib.import_module
    torch.set_flush_denormal(False)


def test_no_script_is_left_out():
    scripts = {path.name for path in SCRIPTS.iterdir() if path.suffix in (".py", ".sh")}
    assert scripts == RUN_HERE | RUN_BY_OTHER_TESTS | RUN_BY_CI


@linux_only
def test_bench_times_the_process_and_its_stages(here):
    printed = run_script("bench.py", "--presets", "fast", "--size", "96x64", "--fields", 4)
    assert "| 96x64 | 4 | fast |" in printed and "the GIL is held for" in printed
    assert "| of that, networks |" in printed


@linux_only
def test_scaling_compares_one_rank_with_two(here):
    """Its other measures make the same runs, only more of them."""
    flags = "--preset fast --sigma 0 --no-repair all --field-order progressive"
    printed = run_script("scaling.py", "ranks", "--frames", 4, "--", *flags.split())
    assert "times as fast" in printed


def test_pictures_draws_the_damaged_beside_the_restored(here):
    make_video("clean.mkv", frames=16, size="128x64")
    run_script("pictures.py", "--only", "combing", "--clip", "clean.mkv", "-o", here)
    assert cv2.imread("combing.png").std() > 0


def test_the_enhancements_are_scored_on_their_faults(monkeypatch, capsys):
    monkeypatch.syspath_prepend(SCRIPTS)
    picture, sound = map(importlib.import_module, ("evaluate_enhancing", "evaluate_sound"))
    monkeypatch.setattr(picture.Material, "fetch", lambda *_, **__: picture.Material.from_sample())
    score_cases, score_sounds = picture.score_cases, sound.score_sounds
    monkeypatch.setattr(picture, "score_cases", lambda *given: islice(score_cases(*given), 1))
    monkeypatch.setattr(sound, "score_sounds", lambda *given: islice(score_sounds(*given), 1))
    picture.main(["colour", "--part", "tuning", "--count", "1"], standalone_mode=False)
    sound.main(["--part", "tuning", "--count", "1"], standalone_mode=False)
    printed = capsys.readouterr().out
    before, after = re.search(r"\| faded dyes \| ([\d.]+) \| ([\d.]+)", printed).groups()
    assert float(after) < float(before) and " 0 | " in printed.partition("| sound |")[2]


def test_make_sample_writes_a_clip(work):
    run_script("make_sample.py", "--work", work, "--frames", 2, "-o", "sample.mkv")
    with av.open("sample.mkv") as container:
        assert [(frame.width, frame.height) for frame in container.decode(video=0)] == [(352, 288)] * 2


def test_train_exports_a_network_and_does_not_ship_a_worse_one(import_trainer, work, monkeypatch, capsys):
    train = import_trainer("train")
    monkeypatch.setattr(train, "SHIPPED", Path(shutil.copytree(train.SHIPPED, work / "shipped")))
    monkeypatch.setattr(train, "FIRST_POOL", 12)
    monkeypatch.setattr(train, "VALIDATION_CLIPS", 1)
    # A thread stands in for the process, which would not see these settings. What it changes is put back afterwards.
    monkeypatch.setattr(train, "ProcessPoolExecutor", lambda *_, **__: ThreadPoolExecutor(1))
    monkeypatch.setattr(train, "_ONE_CORE", {})
    monkeypatch.setattr(train.shipped, "WEIGHTS", train.shipped.WEIGHTS)
    train.main(["fast-chroma", "--work", str(work), "--steps", "2"], standalone_mode=False)
    assert (work / "weights" / "fast-chroma.onnx").exists()
    assert "not shipped" in capsys.readouterr().out


def test_train_blur_trains_and_does_not_ship_a_worse_network(import_trainer, work, monkeypatch, capsys):
    train_blur = import_trainer("train_blur")
    monkeypatch.setattr(train_blur.blur_network, "WEIGHTS", Path(shutil.copy(train_blur.blur_network.WEIGHTS, work)))
    monkeypatch.setattr(train_blur, "SHARD", 8)
    monkeypatch.setattr(train_blur, "VALIDATION_EXAMPLES", 8)
    train_blur.main(["--work", str(work), "--shards", "1", "--steps", "1"], standalone_mode=False)
    assert "not shipped" in capsys.readouterr().out
