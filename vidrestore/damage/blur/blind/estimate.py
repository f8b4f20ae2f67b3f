"""Estimate the blur of sampled pictures: a kernel, or the reason why there is none.

A network classifies the blur first, which settles sharp footage and a deck's halos at once. Only ghosts, defocus
and shake go on to the slow fit, whose modules are loaded when they are needed.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import blur_network, checks, deck, ghost_screening, motion_blur, patches, taps
from vidrestore.damage.blur.blind.blur_network import BlurPrediction
from vidrestore.damage.blur.blind.edge_profiles import EdgeProfiles, pool_profiles
from vidrestore.damage.blur.blind.kernel_estimate import SHARP_REASON, KernelEstimate, report_no_blur
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.damage.noise import measurement as noise
from vidrestore.frames import Layout, Picture
from vidrestore.parallel.threads import Workers

Runs = Sequence[Sequence[Picture]]

# The chance of defocus or shake; a soft scene under a thin shake can read as little more.
_MIN_PROBABILITY_TO_FIT = 0.04
_PICTURES_READ = 12
_MIN_TWO_SIDED_HALO = 0.06  # of an edge's height
_MAX_LEAK_FOR_FIT = 0.12  # of `deck.measure_stopband_leak`: with more, the slow fit would raise it
# So much detail at frequencies that the blur would have removed: a pattern has misled the network.
_MAX_STOPBAND_LEAK = 0.5
_UNSURE = 0.5  # the confidence in "no blur" where a check has overruled the network


def estimate_kernel(
    samples: Runs, layout: Layout, config: Config, size: Size | None = None, threads: int = 1
) -> KernelEstimate:
    """Estimate the blur from runs of consecutive pictures. Without a `size`, the kernel is as large as the blur."""
    runs = [_attach_noise(run, layout, config) for run in samples if run]
    if not runs or min(runs[0][0].planes[0].shape) < patches.MIN_SIDE:
        return report_no_blur(patches.TOO_SMALL, 0.0, size)
    field = 2 * sum(run[0].parity is not None for run in runs) > len(runs)
    pictures = [patches.extract_luma(run[0], layout, field) for run in runs if field or run[0].parity is None]
    objections = [patches.explain_unusable(picture) for picture in pictures]
    if all(objections):
        return report_no_blur(str(Counter(objections).most_common(1)[0][0]), 0.0, size)
    usable = [picture for picture, objection in zip(pictures, objections, strict=True) if not objection]
    with Workers(threads) as workers:
        profiles = pool_profiles(
            [*workers.map(deck.extract_profiles, usable), *_profile_later_pictures(runs, layout, field, workers)]
        )
        if config.prior == "learned":
            return _estimate_from_profiles(usable, profiles, runs, layout, size, workers)
        from vidrestore.damage.blur.blind import paper

        start = None
        if config.model.start == "estimate":
            start = _estimate_from_profiles(usable, profiles, runs, layout, size, workers)
        return paper.estimate_by_alternation(runs, layout, config, size, start)


def _profile_later_pictures(runs: Runs, layout: Layout, field: bool, workers: Workers) -> list[EdgeProfiles]:
    """Return the cuts of more pictures than the runs' first. Each shows the edges under other noise and alignment."""
    later = [picture for run in runs for picture in run[1:] if field or picture.parity is None]
    step = max(len(later) // max(_PICTURES_READ - len(runs), 1), 1)

    def extract_profiles(picture: Picture) -> EdgeProfiles | None:
        luma = patches.extract_luma(picture, layout, field)
        return None if patches.explain_unusable(luma) else deck.extract_profiles(luma)

    return [profiles for profiles in workers.map(extract_profiles, later[step - 1 :: step]) if profiles]


def _attach_noise(run: Sequence[Picture], layout: Layout, config: Config) -> Sequence[Picture]:
    """Return the run with its noise measured.

    A sigma that was given may be less than the noise that hides the blur.
    """
    if config.sigma == "auto" and run[0].noise:
        return run
    luma, *chroma = noise.measure_noise(run, layout)
    if config.sigma != "auto":
        luma = replace(luma, sigma=max(config.sigma, luma.sigma))
    return [replace(picture, noise=(luma, *chroma)) for picture in run]


def _estimate_from_profiles(
    pictures: Sequence[Patches], profiles: EdgeProfiles, runs: Runs, layout: Layout, size: Size | None, workers: Workers
) -> KernelEstimate:
    """Classify the blur, and take the quick path for a deck or the slow fit for anything else."""
    prediction = deck.classify_blur(profiles)
    ghost_suspected = ghost_screening.has_ghost_signs(pictures)
    defocus_chance = (
        0.0 if prediction.chances[blur_network.ROWS] >= deck.MIN_PROBABILITY else prediction.chances[blur_network.PLANE]
    )
    if not ghost_suspected and defocus_chance < _MIN_PROBABILITY_TO_FIT:
        return _estimate_deck_blur(prediction, profiles, pictures, runs, layout, size)
    from vidrestore.damage.blur.blind import echoes, fitting

    found = fitting.find_echoes(pictures, size, workers) if ghost_suspected else []
    ghosts = [echo for echo in found if echo.is_certain or (echo.gain > 0 and not echo.is_near)]
    if prediction.chances[blur_network.ROWS] >= deck.MIN_PROBABILITY:
        ghosts = [echo for echo in ghosts if not echo.may_be_a_halo]
    doubtful = defocus_chance < deck.MIN_PROBABILITY and not any(echo.is_certain for echo in ghosts)
    if (not ghosts and defocus_chance < _MIN_PROBABILITY_TO_FIT) or (doubtful and fitting.is_narrow(pictures)):
        return _estimate_deck_blur(prediction, profiles, pictures, runs, layout, size)
    if ghosts and defocus_chance < _MIN_PROBABILITY_TO_FIT:
        profiles = pool_profiles([deck.extract_profiles(echoes.remove_echoes(picture, ghosts)) for picture in pictures])
        prediction = deck.classify_blur(profiles)
        if prediction.chances[blur_network.ROWS] >= deck.MIN_PROBABILITY and _would_mislead_the_fit(
            prediction, pictures
        ):
            rest = _estimate_deck_blur(prediction, profiles, pictures, runs, layout, None)
            kernel = np.convolve(rest.kernel[0], echoes.build_echo_kernel(ghosts)[0])[None]
            words = "; ".join([*([rest.description] if rest.blurred else []), *(echo.description for echo in ghosts)])
            confidence = min(echo.agreement for echo in ghosts)
            return KernelEstimate(taps.resize(kernel, size or taps.measure_support(kernel)), True, confidence, words)
    return fitting.fit_kernel(pictures, found, motion_blur.measure_global_motions(runs, layout), size, workers)


def _would_mislead_the_fit(prediction: BlurPrediction, pictures: Sequence[Patches]) -> bool:
    """Say whether the network's kernel is safer than the slow fit's.

    The fit measures a soft lobe and ringing on one side better than the network does. But it is blind to halos on
    both sides of an edge, and its kernel would raise whatever was added after the blur.
    """
    return (
        min(deck.measure_halos(prediction.response)) >= _MIN_TWO_SIDED_HALO
        or deck.measure_stopband_leak(prediction.response, pictures) >= _MAX_LEAK_FOR_FIT
    )


def _estimate_deck_blur(
    prediction: BlurPrediction,
    profiles: EdgeProfiles,
    pictures: Sequence[Patches],
    runs: Runs,
    layout: Layout,
    size: Size | None,
) -> KernelEstimate:
    """Return the estimate for pictures without defocus or shake: a deck's blur, or none."""
    chance = float(prediction.chances[blur_network.ROWS])
    if chance < deck.MIN_PROBABILITY:
        return report_no_blur(SHARP_REASON, 1 - chance, size)
    if deck.measure_stopband_leak(prediction.response, pictures) > _MAX_STOPBAND_LEAK:
        return report_no_blur(SHARP_REASON, _UNSURE, size)
    if checks.has_outlines_for_halos(profiles, max(deck.measure_halos(prediction.response))):
        return report_no_blur("the edges have dark outlines, not halos", _UNSURE, size)
    words = deck.describe_response(prediction.response)
    if max(deck.measure_halos(prediction.response)) < deck.VISIBLE_HALO and motion_blur.is_streak_from_motion(
        motion_blur.measure_global_motions(runs, layout),
        np.array([0.0, 1.0]),
        deck.measure_streak_length(prediction.response),
    ):
        return report_no_blur(f"the scene's own motion explains it ({words})", _UNSURE, size)
    inverse, share = checks.back_off_ringing(profiles, prediction.inverse)
    if not share:
        return report_no_blur(f"undoing it would ring more than the source does ({words})", _UNSURE, size)
    kernel = deck.build_kernel(prediction.response, pictures)
    kernel = share * kernel + (1 - share) * taps.resize(np.ones((1, 1), np.float32), (1, kernel.shape[1]))
    if share < 1:
        words += f"; only {share:.0%} of it can be undone without ringing"
    return KernelEstimate(
        taps.resize(kernel, size or taps.measure_support(kernel)), True, prediction.chance_of_gain, words, inverse
    )
