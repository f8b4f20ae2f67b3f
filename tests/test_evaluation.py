"""The set on which the detectors are judged, and what must hold on a few of its clips."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

SCRIPTS = Path(__file__).parents[1] / "scripts"
sys.path.insert(0, str(SCRIPTS))

from evaluation import cases, scoring, tables  # noqa: E402
from evaluation.damage import DAMAGES  # noqa: E402
from evaluation.lookalikes import LOOKALIKES  # noqa: E402
from evaluation.scenes import Material, film_scene  # noqa: E402
from evaluation.tapes import Clip  # noqa: E402

SAMPLE = Material.from_sample()
SMALL = (24, 64, 96)


@pytest.mark.parametrize("name", LOOKALIKES)
def test_each_lookalike_is_the_same_for_a_seed_and_differs_between_seeds(name):
    first, again, other = (LOOKALIKES[name](np.random.default_rng(seed), SAMPLE, SMALL) for seed in (1, 1, 2))
    assert first.shape == (*SMALL, 3) and np.array_equal(first, again) and not np.array_equal(first, other)


def test_composite_leaves_rainbows_on_upright_stripes_after_a_notch_and_none_after_a_comb():
    """Its strength picks the decoder, and which of those does more harm depends on the picture."""
    stripes = np.broadcast_to(128 + 40 * np.sin(2 * np.pi * 4 / 13.5 * np.arange(SMALL[2])), SMALL).astype(np.float32)
    grey = np.full_like(stripes[..., ::2], 128)
    comb, notch = (
        DAMAGES["composite"][1](np.random.default_rng(0), Clip(stripes, grey, grey), strength)
        for strength in (0.1, 0.9)
    )
    assert np.std(comb.u) < 0.01 and np.std(notch.u) > 10


@pytest.mark.parametrize("name", [name for name in DAMAGES if name != "composite"])
def test_each_damage_does_more_harm_at_a_greater_strength(name):
    clean = Clip.from_rgb(film_scene(np.random.default_rng(0), SAMPLE, SMALL, 1))
    light, heavy = (DAMAGES[name][1](np.random.default_rng(0), clean, strength) for strength in (0.1, 0.9))
    assert scoring.measure_psnr(heavy, clean) < scoring.measure_psnr(light, clean)


@pytest.mark.parametrize("name", ["cartoon on PAL", "fence", "flashes"])
def test_a_lookalike_is_not_taken_for_damage_and_beats_bwdif(name, monkeypatch):
    monkeypatch.setattr(cases, "_FIELDS", 24)
    result = scoring.score_case(cases.Case("tuning", name, 0, 1), SAMPLE, "fast")
    assert result["found"] == result["present"] and tables.list_harmed([result]) == []


def test_the_script_scores_a_damage_and_writes_its_results(here):
    flags = ["jitter", "--offline", "--part", "tuning", "--count", "1", "-o", "results.jsonl"]
    subprocess.run([sys.executable, SCRIPTS / "evaluate.py", *flags], check=True)
    results = [json.loads(line) for line in Path("results.jsonl").read_text().splitlines()]
    assert all(result["over_leaving"]["jitter"] > 0 for result in results)
    assert "| jitter | 2 of 2 |" in tables.tabulate_kinds(results)
