"""From sampled pictures to a kernel, or to the reason why there is none.

A network reads the kind of blur first, which settles sharp footage and a deck's halos at once. Only ghosts, defocus and
shake go on to the slow fit, whose modules are loaded when they are needed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import checks, deck, hints, patches, reading, shutter, taps
from vidrestore.damage.blur.blind.answer import AS_SHARP, KernelEstimate, no_blur
from vidrestore.damage.blur.blind.crossings import Crossings, pool
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.reading import Reading
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.damage.noise import measurement as noise
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers

Runs = Sequence[Sequence[Picture]]

_WORTH_A_FIT = 0.04  # the chance of defocus or shake; a soft scene under a thin shake can read as little more
_PICTURES_READ = 12
_BOTH_SIDES = 0.06  # of an edge's height
_LEAK = 0.12
_REFUTED = 0.5  # so much detail at frequencies that the blur would have removed: a pattern has misled the network


def estimate_kernel(
    samples: Runs, layout: Layout, config: Config, size: Size | None = None, threads: int = 1
) -> KernelEstimate:
    """Estimate the blur from runs of consecutive pictures. Without a `size`, the kernel is as large as the blur."""
    runs = [_with_noise(run, layout, config) for run in samples if run]
    if not runs or min(runs[0][0].planes[0].shape) < patches.SMALLEST:
        return no_blur(patches.TOO_SMALL, 0.0, size)
    field = 2 * sum(run[0].parity is not None for run in runs) > len(runs)
    pictures = [patches.whole(run[0], layout, field) for run in runs if field or run[0].parity is None]
    objections = [patches.objection(picture) for picture in pictures]
    if all(objections):
        return no_blur(str(Counter(objections).most_common(1)[0][0]), 0.0, size)
    usable = [picture for picture, objection in zip(pictures, objections, strict=True) if not objection]
    with Workers(threads) as workers:
        cuts = pool([*workers.map(deck.look, usable), *_look_at_later_pictures(runs, layout, field, workers)])
        if config.prior == "learned":
            return _estimate(usable, cuts, runs, layout, size, workers)
        from vidrestore.damage.blur.blind import paper

        start = _estimate(usable, cuts, runs, layout, size, workers) if config.model.start == "estimate" else None
        return paper.answer(runs, layout, config, size, start)


def _look_at_later_pictures(runs: Runs, layout: Layout, field: bool, workers: Workers) -> list[Crossings]:
    """Return the cuts of more pictures than the runs' first. Each shows the edges under other noise and alignment."""
    later = [picture for run in runs for picture in run[1:] if field or picture.parity is None]
    step = max(len(later) // max(_PICTURES_READ - len(runs), 1), 1)

    def look(picture: Picture) -> Crossings | None:
        luma = patches.whole(picture, layout, field)
        return None if patches.objection(luma) else deck.look(luma)

    return [cuts for cuts in workers.map(look, later[step - 1 :: step]) if cuts]


def _with_noise(run: Sequence[Picture], layout: Layout, config: Config) -> Sequence[Picture]:
    """A sigma that was given may be less than the noise that hides the blur."""
    if config.sigma == "auto" and run[0].noise:
        return run
    luma, *chroma = noise.measure(run, layout)
    if config.sigma != "auto":
        luma = replace(luma, sigma=max(config.sigma, luma.sigma))
    return [replace(picture, noise=(luma, *chroma)) for picture in run]


def _estimate(
    pictures: Sequence[Patches], cuts: Crossings, runs: Runs, layout: Layout, size: Size | None, workers: Workers
) -> KernelEstimate:
    seen, haunted = deck.read(cuts), hints.of_echoes(pictures)
    plane = 0.0 if seen.chances[reading.ROWS] >= deck.SURE else seen.chances[reading.PLANE]
    if not haunted and plane < _WORTH_A_FIT:
        return _of_a_deck(seen, cuts, pictures, runs, layout, size)
    from vidrestore.damage.blur.blind import echoes, fitting

    found = fitting.find_echoes(pictures, size, workers) if haunted else []
    ghosts = [echo for echo in found if echo.is_certain or (echo.gain > 0 and not echo.is_near)]
    if seen.chances[reading.ROWS] >= deck.SURE:
        ghosts = [echo for echo in ghosts if not echo.may_be_a_halo]
    doubtful = plane < deck.SURE and not any(echo.is_certain for echo in ghosts)
    if (not ghosts and plane < _WORTH_A_FIT) or (doubtful and fitting.is_narrow(pictures)):
        return _of_a_deck(seen, cuts, pictures, runs, layout, size)
    if ghosts and plane < _WORTH_A_FIT:
        cuts = pool([deck.look(echoes.removed(picture, ghosts)) for picture in pictures])
        seen = deck.read(cuts)
        if seen.chances[reading.ROWS] >= deck.SURE and _would_mislead_the_fit(seen, pictures):
            rest = _of_a_deck(seen, cuts, pictures, runs, layout, None)
            kernel = np.convolve(rest.kernel[0], echoes.pulses(ghosts)[0])[None]
            words = "; ".join([*([rest.description] if rest.blurred else []), *(echo.in_words for echo in ghosts)])
            confidence = min(echo.agreement for echo in ghosts)
            return KernelEstimate(taps.resized(kernel, size or taps.support(kernel)), True, confidence, words)
    return fitting.fit(pictures, found, shutter.motions(runs, layout), size, workers)


def _would_mislead_the_fit(seen: Reading, pictures: Sequence[Patches]) -> bool:
    """The fit measures a soft lobe and ringing on one side better than the network does. But it is blind to halos on
    both sides of an edge, and its kernel would raise whatever was added after the blur."""
    return min(deck.halos(seen.response)) >= _BOTH_SIDES or deck.leak(seen.response, pictures) >= _LEAK


def _of_a_deck(
    seen: Reading, cuts: Crossings, pictures: Sequence[Patches], runs: Runs, layout: Layout, size: Size | None
) -> KernelEstimate:
    """The answer for pictures without defocus or shake."""
    chance = float(seen.chances[reading.ROWS])
    if chance < deck.SURE:
        return no_blur(AS_SHARP, 1 - chance, size)
    if deck.leak(seen.response, pictures) > _REFUTED:
        return no_blur(AS_SHARP, 0.5, size)
    words = deck.in_words(seen.response)
    if max(deck.halos(seen.response)) < deck.VISIBLE_HALO and shutter.explains_streak(
        shutter.motions(runs, layout), np.array([0.0, 1.0]), deck.streak(seen.response)
    ):
        return no_blur(f"the scene's own motion explains it ({words})", 0.5, size)
    inverse, share = checks.back_off_ringing(cuts, seen.inverse)
    if not share:
        return no_blur(f"undoing it would ring more than the source does ({words})", 0.5, size)
    kernel = deck.kernel(seen.response, pictures)
    kernel = share * kernel + (1 - share) * taps.resized(np.ones((1, 1), np.float32), (1, kernel.shape[1]))
    words += f"; only {share:.0%} of it can be undone without ringing" if share < 1 else ""
    return KernelEstimate(taps.resized(kernel, size or taps.support(kernel)), True, seen.chance_of_gain, words, inverse)
