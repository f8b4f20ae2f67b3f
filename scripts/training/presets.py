"""The recipes of the presets' networks."""

from dataclasses import replace
from functools import partial
from typing import Any

from training.examples import clip_examples
from training.model import Chain, Residual
from training.recipe import Recipe
from vidrestore.engines.learned import candidates


def _recipe(
    inputs: candidates.NetworkInputs, *shape: Any, clean_share: float = 0.45, needs: tuple[str, ...] = ()
) -> Recipe:
    examples = partial(clip_examples, inputs=inputs, clean_share=clean_share)
    return Recipe(inputs.network, inputs.count, examples, *shape, needs=needs)


def _coded(inputs: candidates.NetworkInputs, steps: int, rate: float) -> Recipe:
    """A network for what real encoders leave, which goes on from the one that it stands in for."""
    assert inputs.coded
    plain = next(recipe for recipe in _FIRST if recipe.name == inputs.network)
    examples = partial(clip_examples, inputs=inputs, clean_share=0, coded=True)
    return replace(
        plain, name=inputs.coded, examples=examples, steps=steps, rate=rate, start=plain.name, needs=(plain.name,)
    )


def _taught(recipe: Recipe) -> Recipe:
    """A small network that ends its training as a pupil of `best`, and so comes after the networks of that."""
    needs = (*_NAMES, candidates.LATER_FIELDS.network, candidates.LATER_FRAMES.network)
    return replace(recipe, lessons=partial(recipe.examples, taught=True), needs=needs)


_FIRST = (
    _recipe(candidates.FIRST_FIELDS, Chain, 64, (3, 1, 3, 1), 14_000, 2.2e-3, 6),
    _recipe(candidates.FIRST_FRAMES, Chain, 64, (3, 1, 3, 1), 14_000, 2.2e-3, 6),
)
_NAMES = tuple(recipe.name for recipe in _FIRST)
RECIPES = (
    *_FIRST,
    _recipe(candidates.LATER_FIELDS, Residual, 64, (3, 1, 3, 1, 3, 1, 3), 27_000, 1.8e-3, 6, needs=_NAMES),
    _recipe(candidates.LATER_FRAMES, Residual, 64, (3, 1, 3, 1, 3, 1, 3), 14_000, 2.2e-3, 6, needs=_NAMES),
    _recipe(candidates.CHROMA, Chain, 32, (3, 1, 3), 8_000, 4e-3, 10, needs=_NAMES),
    _recipe(candidates.FAST_CHROMA, Chain, 16, (3, 1), 8_000, 4e-3, 16, needs=_NAMES),
    _coded(candidates.FIRST_FIELDS, 6_000, 6e-4),
    _coded(candidates.FIRST_FRAMES, 6_000, 6e-4),
    _taught(_recipe(candidates.FAST_FIELDS, Chain, 32, (3, 1, 3), 24_000, 2e-3, 8, clean_share=0.25)),
)
