"""The recipes of the presets' networks."""

from dataclasses import replace
from functools import partial
from typing import Any

from training.examples import clip_examples
from training.model import Chain, Residual
from training.recipe import Recipe
from vidrestore.engines.learned import candidates


def _recipe(view: candidates.View, *shape: Any, clean_share: float = 0.45) -> Recipe:
    return Recipe(view.network, view.count, partial(clip_examples, view=view, clean_share=clean_share), *shape)


def _coded(view: candidates.View, steps: int, rate: float) -> Recipe:
    """A network for what real encoders leave, which goes on from the one that it stands in for."""
    assert view.coded
    plain = next(recipe for recipe in _PLAIN if recipe.name == view.network)
    examples = partial(clip_examples, view=view, clean_share=0, coded=True)
    return replace(plain, name=view.coded, examples=examples, steps=steps, rate=rate, start=plain.name)


_PLAIN = (
    _recipe(candidates.FIRST_FRAMES, Chain, 64, (3, 1, 3, 1), 38_000, 1.2e-3, 6),
    _recipe(candidates.FIRST_FIELDS, Chain, 64, (3, 1, 3, 1), 38_000, 1.2e-3, 6),
    _recipe(candidates.LATER_FRAMES, Chain, 96, (3, 1, 3, 1, 3, 1, 3), 50_000, 1e-3, 6),
    _recipe(candidates.LATER_FIELDS, Residual, 96, (3, 1, 3, 1, 3, 1, 3), 44_000, 1e-3, 6),
    _recipe(candidates.CHROMA, Chain, 32, (3, 1, 3), 8_000, 4e-3, 10),
    _recipe(candidates.FAST_FIELDS, Chain, 32, (3, 1, 3), 44_000, 1.5e-3, 8, clean_share=0.25),
    _recipe(candidates.FAST_CHROMA, Chain, 16, (3, 1), 8_000, 4e-3, 16),
)
RECIPES = (*_PLAIN, *(_coded(view, 6_000, 6e-4) for view in (candidates.FIRST_FIELDS, candidates.FIRST_FRAMES)))
