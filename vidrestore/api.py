"""The public functions, on arrays of grey or RGB frames.

`frames` has the shape (count, rows, columns) or (count, rows, columns, 3), and holds uint8, uint16, or floats from
0 to 1. The result has the same type. Keyword `settings` are the config's keys, such as `preset="fast"` or `sigma=5`.
Those that concern files (`start`, `duration`, `end`, `input`, `output`) or chroma planes have no effect here.
"""

from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from vidrestore.config.kernels import as_taps, read_kernel
from vidrestore.config.reading import from_mapping
from vidrestore.config.schema import Config
from vidrestore.errors import UsageError
from vidrestore.frames import Floats, Layout, Planes
from vidrestore.parallel.threads import get_usable_cores, limit_library_threads
from vidrestore.plan import Footage, Plan, make_plan
from vidrestore.stream import restore_segments
from vidrestore.tape import TapeIndex, index_frames
from vidrestore.tape_plan import needs_index, plan_tape, plan_task

Kernel = str | Path | ArrayLike | None
_GREEN_FIRST = [1, 2, 0]  # RGB is stored as the planes G, B and R
_RED_FIRST = [2, 0, 1]


def restore(frames: ArrayLike, **settings: Any) -> NDArray[Any]:
    """Return what `vidrestore restore` makes of the frames: it measures scan and damage, and repairs what it finds.

    Interlaced frames give a frame for each field. A `kernel` is an array, a formula, a file, "auto" or "none".

    >>> noisy = np.random.default_rng(0).normal(128, 8, (4, 48, 64)).astype(np.uint8)
    >>> bool(restore(noisy, preset="fast").std() < noisy.std() / 2)
    True
    """
    kernel = settings.pop("kernel", None)
    return _restore_array("restore", frames, _set_kernel(from_mapping(settings, "settings"), kernel))


def denoise(frames: ArrayLike, **settings: Any) -> NDArray[Any]:
    """Return the frames without their noise, which is measured unless `sigma` gives it, in 8-bit levels.

    >>> noisy = np.random.default_rng(0).normal(128, 8, (4, 48, 64)).astype(np.uint8)
    >>> bool(denoise(noisy, sigma=8, preset="fast").std() < 4)
    True
    """
    return _restore_array("denoise", frames, _read_settings(settings))


def deconvolve(frames: ArrayLike, kernel: Kernel, **settings: Any) -> NDArray[Any]:
    """Return the frames without their blur and noise. `kernel` is an array, a formula, a file or "auto".

    >>> edge = np.tile(np.interp(np.arange(64), [30, 35], [0.2, 0.8]), (1, 48, 1))
    >>> sharper = deconvolve(edge, np.ones((1, 5)) / 5, sigma=1, preset="fast")
    >>> bool(np.diff(sharper[0, 24]).max() > np.diff(edge[0, 24]).max())
    True
    """
    return _restore_array("nonblind", frames, _set_kernel(_read_settings(settings), kernel))


def deinterlace(
    frames: ArrayLike, field_order: Literal["auto", "tff", "bff"] = "auto", kernel: Kernel = None, **settings: Any
) -> NDArray[Any]:
    """Return a progressive frame for each field, without noise or the blur of `kernel`. `sigma=0` only deinterlaces.

    >>> deinterlace(np.full((2, 48, 64), 0.5), "tff", sigma=0, preset="fast").shape
    (4, 48, 64)
    """
    config = _read_settings({**settings, "field_order": field_order})
    return _restore_array("deinterlace-deconv", frames, _set_kernel(config, kernel))


def estimate_kernel(frames: ArrayLike, **settings: Any) -> Floats:
    """Return the frames' blur, centred and summing to 1. A single tap means that they are sharp.

    >>> squares = np.random.default_rng(0).uniform(0.2, 0.8, (1, 12, 16)).repeat(8, 1).repeat(8, 2)
    >>> estimate_kernel(squares).shape
    (1, 1)
    """
    config = replace(_read_settings(settings), kernel="auto", scale=1)
    return np.array(
        _plan_frames("blind-estimate", *_split_into_planes(np.asarray(frames)), config).damage["blur"]["taps"],
        np.float32,
    )


def _read_settings(settings: dict[str, Any]) -> Config:
    config = from_mapping({"field_order": "progressive", **settings}, "settings")
    if config.kernel is not None:
        raise UsageError("settings: to undo a blur, call `deconvolve` or `deinterlace` with a kernel")
    return replace(config, guard_rows=(0, 0)) if config.guard_rows == "auto" else config


def _set_kernel(config: Config, kernel: Kernel) -> Config:
    if kernel is None or isinstance(kernel, str | Path):
        return replace(config, kernel=None if kernel is None else str(kernel))
    taps = read_kernel(kernel)
    return replace(config, kernel="none" if taps is None else as_taps(taps))


@limit_library_threads()
def _restore_array(command: str, frames: ArrayLike, config: Config) -> NDArray[Any]:
    given = np.asarray(frames)
    stored, layout = _split_into_planes(given)
    footage, threads = Footage.from_frames(stored, layout), _count_threads(config)
    index = None
    if needs_index(command, config):
        index = TapeIndex(np.concatenate(list(index_frames(stored, layout))), footage.rate)
    plan = plan_tape(
        command, footage, config, index, lambda tasks: [plan_task(command, footage, task, threads) for task in tasks]
    )
    restored = np.array(list(restore_segments(lambda part: stored[part.start : part.stop], plan.segments, threads)))
    result = np.moveaxis(restored[:, _RED_FIRST], 1, -1) if layout.rgb else restored[:, 0]
    return np.ascontiguousarray(result / 65535 if given.dtype.kind == "f" else result, given.dtype)


def _split_into_planes(frames: NDArray[Any]) -> tuple[list[Planes], Layout]:
    if not frames.size or (frames.ndim != 3 and frames.shape[3:] != (3,)):
        raise UsageError(f"frames: expected (count, rows, columns) or (count, rows, columns, 3), not {frames.shape}")
    if frames.dtype.kind == "f":
        if not (np.isfinite(frames).all() and frames.min() > -1 and frames.max() < 2):
            raise UsageError("frames: floats must be finite, and on a scale from 0 to 1")
        frames = np.rint(frames.astype(np.float32).clip(0, 1) * 65535).astype(np.uint16)
    if frames.dtype not in (np.uint8, np.uint16):
        raise UsageError(f"frames: expected uint8, uint16 or floats, not {frames.dtype}")
    planes = np.moveaxis(frames, -1, 1)[:, _GREEN_FIRST] if frames.ndim == 4 else frames[:, None]
    return [tuple(frame) for frame in np.ascontiguousarray(planes)], Layout(8 * frames.itemsize, rgb=frames.ndim == 4)


@limit_library_threads()
def _plan_frames(command: str, stored: list[Planes], layout: Layout, config: Config) -> Plan:
    return make_plan(command, Footage.from_frames(stored, layout), config, _count_threads(config))


def _count_threads(config: Config) -> int:
    return len(get_usable_cores()) if config.threads == "auto" else config.threads
