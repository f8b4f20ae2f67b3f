"""A quick reading of the deck from one frame, by which the index of a tape tells its recordings apart."""

from typing import NamedTuple

from vidrestore.frames import Layout, Noise, Picture, Planes

_USUAL_NOISE = Noise(2.0)  # the index comes before any measurement of the noise


class DeckReading(NamedTuple):
    """The chances that a frame is `sharp` or came through a `deck`, and that deck's figures.

    `bandwidth` is in cycles a pixel, and `halo` is a share of an edge's height.
    """

    sharp: float
    deck: float
    bandwidth: float
    halo: float


def take_deck_reading(frame: Planes, layout: Layout) -> DeckReading | None:
    """Return what a stored frame's top field shows of its deck, or None if it can show nothing."""
    from vidrestore.damage.blur.blind import blur_network, deck, patches  # slow to load

    if min(frame[0].shape) < patches.MIN_SIDE:
        return None
    luma = patches.extract_luma(Picture(frame, range(1), 0, noise=(_USUAL_NOISE,)), layout, field=True)
    if patches.explain_unusable(luma):
        return None
    seen = deck.classify_blur(deck.extract_profiles(luma))
    sharp, taped = float(seen.chances[blur_network.SHARP]), float(seen.chances[blur_network.ROWS])
    return DeckReading(sharp, taped, deck.measure_bandwidth(seen.response), max(deck.measure_halos(seen.response)))
