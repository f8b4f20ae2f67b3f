"""Marking a picture with the deck that is to be undone on it."""

from dataclasses import replace

from vidrestore.frames import DeckInverse, Picture
from vidrestore.problem import Problem


def assign_deck(picture: Picture, deck: DeckInverse | None, problem: Problem) -> Picture:
    """Return the picture with this deck, or with none, in place of luma's kernel."""
    chroma = None if problem.layout.rgb else problem.get_kernel(-1, picture)
    return replace(picture, kernels=(None, chroma, chroma)[: len(picture.planes)], deck=deck)
