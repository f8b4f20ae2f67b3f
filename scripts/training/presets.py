"""The recipes of the presets' networks."""

from dataclasses import replace
from functools import partial
from typing import Any

from training.examples import make_clip_examples
from training.model import Chain, Residual
from training.recipe import Recipe
from vidrestore.engines.learned import candidates


def _make_recipe(
    inputs: candidates.NetworkInputs, *shape: Any, clean_share: float = 0.45, needs: tuple[str, ...] = ()
) -> Recipe:
    examples = partial(make_clip_examples, inputs=inputs, clean_share=clean_share)
    return Recipe(inputs.network, inputs.count, examples, *shape, needs=needs)


def _make_coded_recipe(inputs: candidates.NetworkInputs, steps: int, rate: float) -> Recipe:
    """Return a network for what real encoders leave, which goes on from the one that it stands in for."""
    assert inputs.coded
    plain = next(recipe for recipe in _FIRST if recipe.name == inputs.network)
    examples = partial(make_clip_examples, inputs=inputs, clean_share=0, coded=True)
    return replace(
        plain, name=inputs.coded, examples=examples, steps=steps, rate=rate, start=plain.name, needs=(plain.name,)
    )


def _add_distillation(recipe: Recipe) -> Recipe:
    """Return a recipe whose last steps learn from the results of `best`, and so need the networks of that."""
    needs = (*_FIRST_NAMES, candidates.LATER_FIELDS.network, candidates.LATER_FRAMES.network)
    return replace(recipe, distilled_examples=partial(recipe.examples, distilled=True), needs=needs)


_FIRST = (
    _make_recipe(candidates.FIRST_FIELDS, Chain, 64, (3, 1, 3, 1), 14_000, 2.2e-3, 6),
    _make_recipe(candidates.FIRST_FRAMES, Chain, 64, (3, 1, 3, 1), 14_000, 2.2e-3, 6),
)
_FIRST_NAMES = tuple(recipe.name for recipe in _FIRST)
RECIPES = (
    *_FIRST,
    _make_recipe(candidates.LATER_FIELDS, Residual, 64, (3, 1, 3, 1, 3, 1, 3), 27_000, 1.8e-3, 6, needs=_FIRST_NAMES),
    _make_recipe(candidates.LATER_FRAMES, Residual, 64, (3, 1, 3, 1, 3, 1, 3), 14_000, 2.2e-3, 6, needs=_FIRST_NAMES),
    _make_recipe(candidates.CHROMA, Chain, 32, (3, 1, 3), 8_000, 4e-3, 10, needs=_FIRST_NAMES),
    _make_recipe(candidates.FAST_CHROMA, Chain, 16, (3, 1), 8_000, 4e-3, 16, needs=_FIRST_NAMES),
    _make_coded_recipe(candidates.FIRST_FIELDS, 6_000, 6e-4),
    _make_coded_recipe(candidates.FIRST_FRAMES, 6_000, 6e-4),
    _add_distillation(_make_recipe(candidates.FAST_FIELDS, Chain, 32, (3, 1, 3), 24_000, 2e-3, 8, clean_share=0.25)),
)
