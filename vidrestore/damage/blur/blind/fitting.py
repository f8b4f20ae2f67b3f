"""The slow way to a kernel, for ghosts, defocus and shake: fit its taps to the pictures, and then name its shape."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from vidrestore.damage.blur.blind import checks, echoes, matching, motion_blur, patches, psf, shapes, taps
from vidrestore.damage.blur.blind.echoes import Echo
from vidrestore.damage.blur.blind.kernel_estimate import SHARP_REASON, KernelEstimate, report_no_blur
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.sharp_parts import find_sharp_part
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.frames import Floats
from vidrestore.parallel.threads import Workers

_TILE_COUNT = 24
_MAX_TILES_PER_PICTURE = 8
_STRIP_SAMPLES = 300_000
_MIN_KERNEL_SIDE = 7  # a horizontal blur is still measured in the plane, to compare it with the vertical
_WIDENING_PER_NOISE_LEVEL = 0.025  # pixels for each level of noise, which hides the finest detail
_MIN_AGREEMENT = 0.2
_CLEARED_BY_A_GHOST = 0.55  # of the tiles
_CLEARED_BY_RINGING = 0.3
_MIN_DESCRIBED_WIDTH = 1.15  # times a camera's own
_HALF_SAMPLE_TOLERANCE = 1.2  # times the sharp limit, for a fit to half of the tiles
_MIN_ECHO_KERNEL_LENGTH = 15
_UNSURE = 0.5  # the confidence in "no blur" where a check has overruled the fit
_HARMLESS_NOISE_SIGMA = 2  # levels
_TRIAL_SIZE = (9, 9)  # of the quick fit that tells whether a blur is narrow
_TRIAL_SIGMA = 1.2


@dataclass(frozen=True)
class _MeasuredPsf:
    """The point spread function of all the tiles, and those of each half of them alone."""

    kernel: Floats
    halves: list[Floats]
    noise_sigma: float


def find_echoes(pictures: Sequence[Patches], size: Size | None, workers: Workers) -> list[Echo]:
    """Return the ghosts and the ringing in these pictures.

    Three parts of the footage vote: its top, middle and bottom rows, since a pattern seldom fills all three.
    """
    width = min(picture.levels.shape[2] for picture in pictures)
    length = _round_down_to_odd(
        min(size[1] if size else echoes.MAX_KERNEL_LENGTH, echoes.MAX_KERNEL_LENGTH, width // 3)
    )
    bands = [patches.choose_strips(picture, _STRIP_SAMPLES // len(pictures)) for picture in pictures]
    if length < _MIN_ECHO_KERNEL_LENGTH or min(len(band.levels) for band in bands) < 3:
        return []
    thirds = [
        patches.join_patches(
            [band.select(slice(n * len(band.levels) // 3, (n + 1) * len(band.levels) // 3)) for band in bands]
        )
        for n in range(3)
    ]
    found = echoes.find_common_echoes(list(workers.map(lambda third: echoes.fit_row_kernel(third, length), thirds)))
    return [echo for echo in found if _clears_the_picture(echo, pictures)]


def _clears_the_picture(echo: Echo, pictures: Sequence[Patches]) -> bool:
    """Say whether taking an echo out leaves fewer edges all over. Ringing is mixed with the lobe, and needs less."""
    some = [replace(picture, levels=picture.levels[:, ::2]) for picture in pictures[:: math.ceil(len(pictures) / 3)]]
    cleared = [echoes.remove_echoes(picture, [echo]).levels[0] / (1 + echo.gain) for picture in some]
    share = checks.measure_share_cleared([picture.levels[0] for picture in some], cleared)
    return share >= (_CLEARED_BY_RINGING if echo.is_near else _CLEARED_BY_A_GHOST)


def is_narrow(pictures: Sequence[Patches]) -> bool:
    """Say whether a small kernel, fitted to a few tiles, is already no wider than a camera's softness."""
    tiles = patches.join_patches(
        [patches.choose_tiles(picture, 2) for picture in pictures[:: math.ceil(len(pictures) / 3)]]
    )
    return shapes.measure_widest_sigma(
        psf.polish_psf(tiles, taps.make_gaussian(_TRIAL_SIZE, _TRIAL_SIGMA))
    ) <= _compute_sharp_limit(tiles.sigma)


def fit_kernel(
    pictures: Sequence[Patches], found: Sequence[Echo], motions: Sequence[Floats], size: Size | None, workers: Workers
) -> KernelEstimate:
    """Fit the pictures' point spread function, and return it joined with the echoes that were `found`."""
    rows, columns = size or (psf.MAX_SIDE, psf.MAX_SIDE)
    height, width = np.min([picture.levels.shape[1:] for picture in pictures], axis=0).tolist()
    room = (
        _round_down_to_odd(min(max(rows, _MIN_KERNEL_SIDE), psf.MAX_SIDE, height // 3)),
        _round_down_to_odd(min(max(columns, _MIN_KERNEL_SIDE), psf.MAX_SIDE, width // 3)),
    )
    measured = _measure_psf(pictures, room, workers) if rows > 1 or not found else None
    if measured and rows > 1 and shapes.is_tall(measured.kernel):
        # Seen along the rows, the bends of a shake look like echoes.
        reach = taps.measure_support(measured.kernel, margin=3)[1] // 2
        found = [echo for echo in found if echo.is_certain and abs(echo.delay) > reach]
    elif found:
        room = min(room[0], _MIN_KERNEL_SIDE), room[1]
    if found or not measured:
        measured = _measure_psf([echoes.remove_echoes(picture, found) for picture in pictures], room, workers)
    estimate = _judge_psf(measured, found, size)
    if estimate.blurred and motion_blur.is_motion_blur(motions, measured.kernel, echoed=bool(found)):
        return report_no_blur(f"the scene's own motion explains it ({estimate.description})", _UNSURE, size)
    ghosted = any(echo.is_certain for echo in found)  # a clear echo is on the whole signal, captions and all
    if estimate.blurred and not ghosted and (part := find_sharp_part(pictures, measured.kernel, estimate.kernel)):
        return report_no_blur(f"{part} is sharper than the scene ({estimate.description})", _UNSURE, size)
    return estimate


def _measure_psf(pictures: Sequence[Patches], room: Size, workers: Workers) -> _MeasuredPsf:
    chosen = [
        patches.choose_tiles(picture, min(math.ceil(_TILE_COUNT / len(pictures)), _MAX_TILES_PER_PICTURE))
        for picture in pictures
    ]
    tiles = patches.join_patches(chosen)
    if len(chosen) > 1:
        groups = [patches.join_patches(chosen[: len(chosen) // 2]), patches.join_patches(chosen[len(chosen) // 2 :])]
    else:
        groups = [tiles.select(slice(0, None, 2)), tiles.select(slice(1, None, 2))]
    first, second = workers.map(lambda group: psf.search_psf(group, room), groups)
    start = (first + matching.align_kernel(second, first)) / 2
    rows, columns = np.minimum(taps.measure_support(start, margin=2), room).tolist()
    return _MeasuredPsf(psf.polish_psf(tiles, taps.resize(start, (rows, columns))), [first, second], tiles.sigma)


def _judge_psf(measured: _MeasuredPsf, found: Sequence[Echo], size: Size | None) -> KernelEstimate:
    """Return the fitted blur, unless it is within a camera's softness or the two halves disagree on it."""
    one_row = size is not None and size[0] == 1
    flat = one_row or (not shapes.is_tall(measured.kernel) and (found or shapes.is_wide(measured.kernel)))
    fit_shape = shapes.fit_horizontal_shape if flat else shapes.fit_2d_shape
    shape, halves = fit_shape(measured.kernel), [fit_shape(half) for half in measured.halves]
    certain = [echo.agreement for echo in found if echo.is_certain]
    softest = _compute_sharp_limit(measured.noise_sigma)
    if shape.width <= softest and not certain:
        sharp_halves = np.mean([half.width <= _HALF_SAMPLE_TOLERANCE * softest for half in halves])
        return report_no_blur(SHARP_REASON, float(sharp_halves), size)

    pulses = echoes.build_echo_kernel(found)
    agreement = matching.measure_agreement(*(signal.convolve2d(half.kernel, pulses) for half in halves))
    if agreement < _MIN_AGREEMENT and not certain:
        return report_no_blur("separate samples do not agree on one", 1 - agreement, size)
    confidence = float(np.mean([agreement, *certain]))
    kernel = signal.convolve2d(shape.kernel, pulses)
    words = [echo.description for echo in found]
    if shape.width > _MIN_DESCRIBED_WIDTH * shapes.CAMERA_SIGMA:
        words.insert(0, shape.description)
    return KernelEstimate(taps.resize(kernel, size or taps.measure_support(kernel)), True, confidence, "; ".join(words))


def _compute_sharp_limit(noise_sigma: float) -> float:
    """Return the sigma, in pixels, of the widest point spread function that counts as sharp."""
    return shapes.MAX_CAMERA_SIGMA + _WIDENING_PER_NOISE_LEVEL * max(noise_sigma - _HARMLESS_NOISE_SIGMA, 0)


def _round_down_to_odd(side: int) -> int:
    return side - 1 + side % 2
