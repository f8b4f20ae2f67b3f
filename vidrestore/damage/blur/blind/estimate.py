"""From sampled pictures to a kernel, or to the reason why there is none."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from vidrestore.config.schema import Config
from vidrestore.damage.blur.blind import echoes, patches, shapes, shutter, spread, taps
from vidrestore.damage.blur.blind.echoes import Echo
from vidrestore.damage.blur.blind.patches import Patches
from vidrestore.damage.blur.blind.sharper import sharper_part
from vidrestore.damage.blur.blind.taps import Size
from vidrestore.damage.noise import measurement as noise
from vidrestore.frames import Floats, Layout, Picture
from vidrestore.parallel.threads import Workers

_METHOD = "marginal likelihood"
_TILES = 24
_TILES_A_PICTURE = 8
_STRIP_SAMPLES = 300_000
_ROWS_OF_A_ROW = 7  # a horizontal blur is still measured in the plane, to compare it with the vertical
_WIDENING = 0.025  # pixels for each level of noise, which hides the finest detail
_LEAST_AGREEMENT = 0.2


@dataclass(frozen=True)
class KernelEstimate:
    """A centred kernel that sums to 1; a lone 1 unless `blurred`.

    `confidence`, from 0 to 1, is how well separate samples agree with the verdict. `description` is one plain line.
    """

    kernel: Floats
    blurred: bool
    confidence: float
    description: str
    method: str = _METHOD


@dataclass(frozen=True)
class _Spread:
    """The spread that all the tiles show, and those that each half of them showed alone."""

    kernel: Floats
    halves: list[Floats]
    noise_sigma: float


def estimate_kernel(
    samples: Sequence[Sequence[Picture]], layout: Layout, config: Config, size: Size | None = None, threads: int = 1
) -> KernelEstimate:
    """Estimate the blur from runs of consecutive pictures. Without a `size`, the kernel is as large as the blur."""
    runs = [_with_noise(run, layout, config) for run in samples if run]
    if not runs or min(runs[0][0].planes[0].shape) < patches.SMALLEST:
        return _no_blur(patches.TOO_SMALL, 0.0, size)
    field = 2 * sum(run[0].parity is not None for run in runs) > len(runs)
    pictures = [patches.whole(run[0], layout, field) for run in runs if field or run[0].parity is None]
    objections = [patches.objection(picture) for picture in pictures]
    if all(objections):
        return _no_blur(str(Counter(objections).most_common(1)[0][0]), 0.0, size)
    if config.prior != "learned":
        return _as_published(runs, layout, config, size or (15, 15))
    with Workers(threads) as workers:
        usable = [picture for picture, objection in zip(pictures, objections, strict=True) if not objection]
        return _estimate(usable, shutter.motions(runs, layout), size, workers)


def _with_noise(run: Sequence[Picture], layout: Layout, config: Config) -> list[Picture]:
    luma, *chroma = noise.measure(run, layout)
    if config.sigma != "auto":
        luma = replace(luma, sigma=max(config.sigma, luma.sigma))
    return [replace(picture, noise=(luma, *chroma)) for picture in run]


def _estimate(
    pictures: Sequence[Patches], motions: Sequence[Floats], size: Size | None, workers: Workers
) -> KernelEstimate:
    rows, columns = size or (spread.LARGEST, echoes.LONGEST)
    height, width = np.min([picture.levels.shape[1:] for picture in pictures], axis=0).tolist()
    room = (
        _odd(min(max(rows, _ROWS_OF_A_ROW), spread.LARGEST, height // 3)),
        _odd(min(max(columns, _ROWS_OF_A_ROW), spread.LARGEST, width // 3)),
    )
    found = _find_echoes(pictures, _odd(min(columns, echoes.LONGEST, width // 3)), workers)
    measured = _measure_spread(pictures, room, workers) if rows > 1 or not found else None
    if measured and rows > 1 and shapes.is_tall(measured.kernel):
        # Seen along the rows, the bends of a shake look like echoes.
        reach = taps.support(measured.kernel, margin=3)[1] // 2
        found = [echo for echo in found if echo.is_certain and abs(echo.delay) > reach]
    elif found:
        room = min(room[0], _ROWS_OF_A_ROW), room[1]
    if found or not measured:
        measured = _measure_spread([echoes.removed(picture, found) for picture in pictures], room, workers)
    estimate = _verdict(measured, found, size)
    if estimate.blurred and shutter.explains(motions, measured.kernel, echoed=bool(found)):
        return _no_blur(f"the scene's own motion explains it ({estimate.description})", 0.5, size)
    ghosted = any(echo.is_certain for echo in found)  # a clear echo is on the whole signal, captions and all
    if estimate.blurred and not ghosted and (part := sharper_part(pictures, measured.kernel, estimate.kernel)):
        return _no_blur(f"{part} is sharper than the scene ({estimate.description})", 0.5, size)
    return estimate


def _find_echoes(pictures: Sequence[Patches], length: int, workers: Workers) -> list[Echo]:
    """Three parts of the footage vote: its top, middle and bottom rows, since a pattern seldom fills all three."""
    bands = [patches.strips(picture, _STRIP_SAMPLES // len(pictures)) for picture in pictures]
    if length < 15 or min(len(band.levels) for band in bands) < 3:
        return []
    thirds = [
        patches.joined([band.part(slice(n * len(band.levels) // 3, (n + 1) * len(band.levels) // 3)) for band in bands])
        for n in range(3)
    ]
    return echoes.find(list(workers.map(lambda third: echoes.free_kernel(third, length), thirds)))


def _measure_spread(pictures: Sequence[Patches], room: Size, workers: Workers) -> _Spread:
    chosen = [patches.tiles(picture, min(-(-_TILES // len(pictures)), _TILES_A_PICTURE)) for picture in pictures]
    tiles = patches.joined(chosen)
    if len(chosen) > 1:
        groups = [patches.joined(chosen[: len(chosen) // 2]), patches.joined(chosen[len(chosen) // 2 :])]
    else:
        groups = [tiles.part(slice(0, None, 2)), tiles.part(slice(1, None, 2))]
    first, second = workers.map(lambda group: spread.search(group, room), groups)
    start = (first + taps.aligned(second, first)) / 2
    rows, columns = np.minimum(taps.support(start, margin=2), room).tolist()
    return _Spread(spread.polish(tiles, taps.resized(start, (rows, columns))), [first, second], tiles.sigma)


def _verdict(measured: _Spread, found: Sequence[Echo], size: Size | None) -> KernelEstimate:
    one_row = size is not None and size[0] == 1
    flat = one_row or (not shapes.is_tall(measured.kernel) and (found or shapes.is_wide(measured.kernel)))
    read = shapes.along_rows if flat else shapes.in_the_plane
    shape, halves = read(measured.kernel), [read(half) for half in measured.halves]
    certain = [echo.agreement for echo in found if echo.is_certain]
    softest = shapes.SOFTEST_CAMERA + _WIDENING * max(measured.noise_sigma - 2, 0)
    if shape.width <= softest and not certain:
        sharp_halves = np.mean([half.width <= 1.2 * softest for half in halves])
        return _no_blur("the sharpest edges are as sharp as a camera makes them", float(sharp_halves), size)

    pulses = echoes.pulses(found)
    agreement = taps.agreement(*(signal.convolve2d(half.kernel, pulses) for half in halves))
    if agreement < _LEAST_AGREEMENT and not certain:
        return _no_blur("separate samples do not agree on one", 1 - agreement, size)
    confidence = float(np.mean([agreement, *certain]))
    kernel = signal.convolve2d(shape.kernel, pulses)
    words = [shape.description] * (shape.width > 1.15 * shapes.CAMERA) + [_in_words(echo) for echo in found]
    return KernelEstimate(taps.resized(kernel, size or taps.support(kernel)), True, confidence, "; ".join(words))


def _as_published(runs: Sequence[Sequence[Picture]], layout: Layout, config: Config, size: Size) -> KernelEstimate:
    """The paper's alternation on each half of the runs. Its taps are given as they come."""
    from vidrestore.damage.blur.blind import paper  # loads the solvers, which the default has no use for

    method = f"alternating minimisation, {config.prior} prior"
    kernels = [paper.estimate(half, layout, config, size) for half in (runs[0::2], runs[1::2]) if half]
    confidence = taps.agreement(*kernels) if len(kernels) == 2 else 0.0
    kernel = taps.normalised(np.mean(kernels, axis=0))
    if kernel.max() > 0.95:
        reason = "the alternation stayed where it began" + "; try --prior log-tv" * (config.prior != "log-tv")
        return replace(_no_blur(reason, confidence, size), method=method)
    words = f"a {size[0]}x{size[1]} kernel whose largest tap is {kernel.max():.2f}"
    return KernelEstimate(kernel, True, confidence, words, method)


def _no_blur(reason: str, confidence: float, size: Size | None) -> KernelEstimate:
    return KernelEstimate(
        taps.resized(np.ones((1, 1), np.float32), size or (1, 1)), False, confidence, f"no blur: {reason}"
    )


def _in_words(echo: Echo) -> str:
    return f"{'ringing' if echo.is_near else 'echo'} of {echo.gain:.0%} at {echo.delay:+.0f} px"


def _odd(side: int) -> int:
    return side - 1 + side % 2
