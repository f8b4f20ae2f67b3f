"""Whatever our own parsers are given, they answer with a result or with one clear line.

Configs and kernel files are fuzzed beside their other tests, in `config/`.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from media import make_noise_input, make_video, read_raw_frames

from vidrestore.config.kernel_formulas import FORMULAS
from vidrestore.config.kernels import read_kernel
from vidrestore.config.reading import load_config
from vidrestore.errors import UsageError

ODD_VALUES = [None, True, -1, 0, 1e308, 10**400, float("nan"), "", "x", "\0\ud800", [], [[]], [None], {}, {"": {}}]
DIF_BLOCK = 80


def typed(*fragments):
    return st.lists(st.sampled_from(fragments), max_size=8).map("".join)


def check_ending(outcome):
    assert outcome.status in (0, 1, 2, 3) and "Traceback" not in outcome.err and "Error:" not in outcome.err
    assert sum(line.startswith("error:") for line in outcome.err.splitlines()) <= 1


@given(
    typed(*"0159:.-+e_/ ,\u0663\u00b2", "00:", "59", "9" * 400, "nan", "inf"), st.sampled_from(["start", "duration"])
)
def test_any_time(text, key):
    try:
        seconds = getattr(load_config(flags={key: text}), key)
    except UsageError as error:
        assert str(error).startswith(f"--{key}: ") and "\n" not in str(error)
    else:
        assert seconds is None or 0 <= seconds < 1e10


@given(st.sampled_from(list(FORMULAS)), typed(*"0129.,x-e :\0\u0663", "e-400", "e400", "9" * 50_000))
def test_any_formula(name, text):
    try:
        kernel = read_kernel(f"{name}:{text}")
    except UsageError as error:
        assert str(error).startswith("kernel ")
    else:
        assert kernel is None or kernel.sum() == pytest.approx(1, abs=1e-3)


def with_one_odd_value(record, random):
    """A copy of nested JSON, with a value at some depth replaced or left out."""
    if not (isinstance(record, dict | list) and record) or random.random() < 0.15:
        return ODD_VALUES[random.integers(len(ODD_VALUES))]
    copy = record.copy()
    key = list(copy if isinstance(copy, dict) else range(len(copy)))[random.integers(len(copy))]
    copy[key] = with_one_odd_value(copy[key], random)
    if random.random() < 0.1:
        del copy[key]
    return copy


def damaged(data, random):
    """Bytes that are cut short, zeroed, changed in one digit, or replaced by JSON of another shape."""
    digits = [place for place, byte in enumerate(data) if chr(byte) in "012345678"] or [0]
    place = random.choice(digits)
    changed = data[:place] + bytes([data[place] + 1]) + data[place + 1 :]
    return [data[:place], data[:place].ljust(len(data), b"\0"), changed, changed, b"[" * 9999, b"{}"][
        random.integers(6)
    ]


def test_any_sidecar(run, copy):
    copy(make_video("in.mkv", frames=2), "done/")
    sidecar, random = Path("done/in.mkv.json"), np.random.default_rng(0)
    whole = sidecar.read_bytes()
    statuses = set()
    for turn in range(60):
        odd = json.dumps(with_one_odd_value(json.loads(whole), random)).encode()
        sidecar.write_bytes(odd if turn % 6 else damaged(whole, random))
        for words in (("-c", sidecar, "--print-config"), ("in.mkv", "-o", "done/", "--dry-run")):
            check_ending(outcome := run("denoise", *words, status=None))
            statuses.add(outcome.status)
        check_ending(copy("in.mkv", "done/", status=None))
    assert {0, 2} <= statuses


def test_any_work_folder_gives_the_right_frames(copy, stop_after):
    frames, random = read_raw_frames(make_video("in.mkv", frames=6, size="32x32")), np.random.default_rng(0)
    job = ("in.mkv", "out.mkv", "--set", "output.chunk_frames=2", "--overwrite")
    stop_after(5)
    copy(*job, status=130)
    Path("out.mkv.partial").rename("kept")
    for turn in range(12):
        shutil.copytree("kept", "out.mkv.partial")
        files = sorted(Path("out.mkv.partial").glob("*/*"))
        victim, other = files[turn % len(files)], random.choice(files)
        if turn < 8:
            victim.write_bytes(damaged(victim.read_bytes(), random))
        elif turn < 10:
            victim.write_bytes(other.read_bytes())
        else:
            victim.unlink()
        copy(*job)
        assert read_raw_frames("out.mkv") == frames, (turn, victim)


def test_any_dv_packs(copy):
    """The header, subcode and auxiliary blocks that begin each sequence, and the pack that leads each audio block."""
    coding = "-c:v dvvideo -ac 2 -timecode 01:00:00:00"
    tape = np.fromfile(make_video("in.dv", coding, frames=2, size="720x576", inputs=make_noise_input(0.08)), np.uint8)
    random = np.random.default_rng(0)
    for share in (0.002, 0.01, 0.05, 0.3, 1):
        blocks = tape.copy().reshape(-1, 150, DIF_BLOCK)
        for packs in (blocks[:, :6, 3:], blocks[:, 6::16, 3:8]):
            hit = random.random(packs.shape) < share
            packs[hit] = random.integers(0, 256, hit.sum())
        blocks.tofile("worn.dv")
        check_ending(copy("worn.dv", "out.mkv", "--overwrite", status=None))
