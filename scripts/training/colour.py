"""The recipes of the networks that restore smeared colour."""

from training.recipe import Recipe

RECIPES: tuple[Recipe, ...] = ()
