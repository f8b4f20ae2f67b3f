"""A few steps of training and export, for each family of network. They need the extra `train`."""

import os
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from drawn import pan

from vidrestore.networks import inference as shipped
from vidrestore.networks.runtime import open_session

if os.environ.get("CI"):
    import torch
else:
    torch = pytest.importorskip("torch")


@pytest.fixture
def train(monkeypatch, tmp_path):
    """The script, with small pools, running and shipping into copies of the weights."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    import train

    torch.set_num_threads(1)
    monkeypatch.setattr(shipped, "WEIGHTS", Path(shutil.copytree(shipped.WEIGHTS, tmp_path / "weights")))
    monkeypatch.setattr(train, "SHIPPED", Path(shutil.copytree(shipped.WEIGHTS, tmp_path / "shipped")))
    monkeypatch.setattr(train, "FIRST_POOL", 12)
    monkeypatch.setattr(train, "VALIDATION_CLIPS", 1)
    yield train
    shipped.load_network.cache_clear()


def make_library(train):
    picture = np.dstack([pan(seed, 1, (400, 400))[0] for seed in range(3)]).astype(np.uint8)
    return train.Library([[picture]], [picture], [])


def test_every_shipped_network_has_a_recipe(train):
    assert set(train.RECIPES) == {path.stem for path in shipped.WEIGHTS.glob("*.onnx")}


@pytest.mark.parametrize("name", ["fast-fields", "later-fields", "coded-frames", "colour", "composite-pal", "dirt"])
def test_an_exported_network_answers_as_it_did_in_training(train, tmp_path, name):
    recipe, library = replace(train.RECIPES[name], steps=6, rate=0.05), make_library(train)
    train.train(recipe, library, tmp_path, from_shipped=False, seed=0)
    network = recipe.kind(recipe.candidates, recipe.width, recipe.sides)
    network.load_state_dict(torch.load(tmp_path / f"{name}.pt")[2])
    network.rounding = True
    crop = recipe.examples(np.random.default_rng(0), library)[0].packed[None]
    wanted = network(crop).detach().float().numpy()
    found = open_session(shipped.WEIGHTS / f"{name}.onnx").run(None, {"evidence": crop.numpy()})[0]
    assert wanted.std() > 0 and (found - wanted).std() < 0.1 * wanted.std()


def test_only_a_better_network_is_shipped(train, tmp_path):
    recipe, library = replace(train.RECIPES["fast-fields"], steps=2, distilled_examples=None), make_library(train)
    ours, theirs = (folder / "fast-fields.onnx" for folder in (shipped.WEIGHTS, train.SHIPPED))
    good = theirs.read_bytes()
    train.train(recipe, library, tmp_path, False, 0)
    train.ship_if_better(ours, recipe, library)
    assert theirs.read_bytes() == good
    theirs.write_bytes(ours.read_bytes())
    ours.write_bytes(good)
    train.ship_if_better(ours, recipe, library)
    assert theirs.read_bytes() == good


def test_each_network_comes_after_those_that_it_needs(train):
    names = list(train.RECIPES)
    assert all(set(recipe.needs) <= set(names[: names.index(name)]) for name, recipe in train.RECIPES.items())


def test_a_distilled_example_is_the_same_clip_with_a_target_nearer_the_base(train):
    recipe, library = train.RECIPES["fast-fields"], make_library(train)
    plain, distilled = (
        train.stack_examples(f(np.random.default_rng(3), library)) for f in (recipe.examples, recipe.distilled_examples)
    )
    assert torch.equal(plain.packed, distilled.packed)
    assert 0.3 * plain.target.norm() < distilled.target.norm() < plain.target.norm()


@pytest.mark.parametrize("shape", [(2, 8, 12, 16), (1, 5, 7, 48)])
def test_the_quick_convolution_and_its_gradients_are_pytorchs(train, shape):
    from training.winograd import convolve_3x3

    torch.manual_seed(0)
    values, slope = torch.randn(shape, requires_grad=True), torch.randn(*shape[:3], 32)
    weight = torch.randn(32, shape[3], 3, 3, requires_grad=True)
    plain = torch.nn.functional.conv2d(values.permute(0, 3, 1, 2), weight, padding=1).permute(0, 2, 3, 1)
    wanted, found = (
        (out, *torch.autograd.grad(out, (values, weight), slope)) for out in (plain, convolve_3x3(values, weight))
    )
    torch.testing.assert_close(found, wanted, atol=2e-3, rtol=0)


def test_the_reader_of_blurs_answers_as_its_twin_in_training_does(train, tmp_path):
    import train_blur
    from training.reader import Reader, undo_deck

    from vidrestore.damage.blur.blind import blur_network, edge_profiles
    from vidrestore.operators import deck

    examples = train_blur.make_examples(make_library(train), 8, 0, tmp_path / "examples.pt")
    seen, _ = train_blur.take_batch(examples, slice(None))
    network = Reader()
    network.load_state_dict({name: torch.tensor(value) for name, value in np.load(blur_network.WEIGHTS).items()})
    with torch.no_grad():
        answer = network(seen)[-1]
        undone = undo_deck(answer, seen.rows, seen.limits)
    for number, rows in enumerate(seen.rows.numpy()):
        found = blur_network.predict_blur(edge_profiles.EdgeProfiles(*(part[number].numpy() for part in seen)))
        np.testing.assert_allclose(found.chances, answer.kinds[number].softmax(0), atol=1e-3)
        np.testing.assert_allclose(found.response, answer.response[number], atol=1e-2)
        middles = deck.undo_deck(rows, found.inverse)[:, edge_profiles.MARGIN : -edge_profiles.MARGIN]
        np.testing.assert_allclose(middles, undone[number], atol=0.1)
    untrained = train_blur.train(lambda _: examples, 1, examples, steps=1, rate=1e-3)
    assert train_blur.ship_if_better(untrained, examples).endswith("not shipped")
