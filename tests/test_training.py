"""A few steps of training and export, for each family of network. They need the extra `train`."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drawn import pan

from vidrestore.terms.learned import network as shipped
from vidrestore.terms.learned.runtime import open_session

if os.environ.get("CI"):
    import torch
else:
    torch = pytest.importorskip("torch")


@pytest.fixture
def train(monkeypatch, tmp_path):
    """The script, with small pools, shipping into a copy of the weights."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    import train

    torch.set_num_threads(1)
    monkeypatch.setattr(shipped, "WEIGHTS", Path(shutil.copytree(shipped.WEIGHTS, tmp_path / "weights")))
    monkeypatch.setattr(train, "FIRST_POOL", 12)
    monkeypatch.setattr(train, "VALIDATION_CLIPS", 1)
    yield train
    shipped.load.cache_clear()


def library_for(train):
    picture = np.dstack([pan(seed, 1, (400, 400))[0] for seed in range(3)]).astype(np.uint8)
    return train.Library([[picture]], [picture], [])


def test_every_shipped_network_has_a_recipe(train):
    assert set(train.RECIPES) == {path.stem for path in shipped.WEIGHTS.glob("*.onnx")}


@pytest.mark.parametrize("name", ["fast-fields", "later-fields", "coded-frames", "colour", "composite-pal", "dirt"])
def test_an_exported_network_answers_as_it_did_in_training(train, tmp_path, name):
    recipe, library = replace(train.RECIPES[name], steps=6, rate=0.05), library_for(train)
    train.train(recipe, library, library, tmp_path, from_shipped=False, seed=0)
    network = recipe.kind(recipe.candidates, recipe.width, recipe.sides)
    network.load_state_dict(torch.load(tmp_path / f"{name}.pt")[1])
    network.rounding = True
    crop = recipe.examples(np.random.default_rng(0), library)[0].packed[None]
    wanted = network(crop).detach().float().numpy()
    found = open_session(tmp_path / f"{name}.onnx").run(None, {"evidence": crop.numpy()})[0]
    assert wanted.std() > 0 and (found - wanted).std() < 0.1 * wanted.std()


def test_a_worse_network_is_not_shipped(train, tmp_path):
    before, library = (shipped.WEIGHTS / "fast-fields.onnx").read_bytes(), library_for(train)
    train.train(replace(train.RECIPES["fast-fields"], steps=2), library, library, tmp_path, False, 0)
    assert (shipped.WEIGHTS / "fast-fields.onnx").read_bytes() == before
