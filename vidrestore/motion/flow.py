"""Optical flow, as one (dx, dy) for each 4x4 block.

OpenCV's DIS (dense inverse search) finds the motion on thumbnails, and Lucas-Kanade steps refine it at full size.
"""

import cv2
import numpy as np

from vidrestore.frames import Floats
from vidrestore.motion.refine import refine_subpixel
from vidrestore.operators.warp import BLOCK, count_blocks

_MIN_SIDE = 32  # DIS rewrites its own settings on smaller pictures, and fails on the smallest
_THUMBNAIL_SHRINK = 2
_DIS_PATCH_SIZE = 8
_DIS_ITERATIONS = 8
# The squared forward-backward error that is allowed, after Sundaram, Brox and Keutzer, ECCV 2010.
_ALLOWED_ERROR = 0.5  # pixels squared
_ALLOWED_ERROR_SHARE = 0.02  # of the squared motion
_FAST_PAN = 4  # pixels of a thumbnail
_MIN_PAN_CHANGE = 0.8  # of what so fast a pan would change
_CHANCE_PEAK = 18  # times 1 / sqrt(pixels): unrelated pictures seldom correlate better


def estimate(frame: Floats, other: Floats, noise_sigma: float = 2.0) -> Floats:
    """Return the flow that says where each block of `frame` lies in `other`. Planes and sigma are in 8-bit levels."""
    flow = search(make_thumbnail(frame, _THUMBNAIL_SHRINK), make_thumbnail(other, _THUMBNAIL_SHRINK), frame.shape)
    return refine_subpixel(frame, other, refine_subpixel(frame, other, flow, noise_sigma), noise_sigma)


def halve_plane(plane: Floats) -> Floats:
    """Halve a plane's sides by the means of 2x2 pixels, which OpenCV finds much faster than those of larger squares."""
    return np.asarray(cv2.resize(plane, (max(plane.shape[1] // 2, 1), max(len(plane) // 2, 1))), np.float32)


def make_thumbnail(plane: Floats, shrink: int) -> np.ndarray:
    """Return the 8-bit copy of a plane, about `shrink` times smaller, that `search` works on."""
    height, width = (max(side // shrink, _MIN_SIDE) for side in plane.shape)
    while plane.shape[0] >= 2 * height and plane.shape[1] >= 2 * width:
        plane = halve_plane(plane)
    if plane.shape != (height, width):
        plane = np.asarray(cv2.resize(plane, (width, height), interpolation=cv2.INTER_AREA), np.float32)
    return cv2.convertScaleAbs(cv2.max(plane, 0.0))


def search(frame: np.ndarray, other: np.ndarray, shape: tuple[int, ...], stride: int = 4) -> Floats:
    """Return the flow between planes of `shape`, by DIS on their thumbnails, with patches `stride` pixels apart."""
    dis = cv2.DISOpticalFlow.create(cv2.DISOPTICAL_FLOW_PRESET_FAST)  # a used one would remember the last pan
    dis.setFinestScale(0)
    dis.setPatchSize(_DIS_PATCH_SIZE)
    dis.setPatchStride(stride)
    dis.setGradientDescentIterations(_DIS_ITERATIONS)
    dis.setVariationalRefinementIterations(0)
    flow = dis.calc(frame, other, _detect_pan(frame, other))  # type: ignore[arg-type]
    return enlarge_flow(np.asarray(flow, np.float32), frame.shape, shape)


def _detect_pan(frame: np.ndarray, other: np.ndarray) -> Floats | None:
    """Return the flow of a fast pan, by phase correlation, or None. DIS starts from it, and would not find it alone."""
    across = cv2.norm(frame[:, _FAST_PAN:], frame[:, :-_FAST_PAN], cv2.NORM_L1)
    down = cv2.norm(frame[_FAST_PAN:], frame[:-_FAST_PAN], cv2.NORM_L1)
    if cv2.norm(frame, other, cv2.NORM_L1) < _MIN_PAN_CHANGE * min(across, down):
        return None
    small = [halve_plane(picture.astype(np.float32)) for picture in (frame, other)]
    half_shift, peak = cv2.phaseCorrelate(*small)
    shift = 2 * np.array(half_shift, np.float32)
    is_pan = peak > _CHANCE_PEAK / small[0].size ** 0.5 and abs(shift).max() > _FAST_PAN
    return np.full((*frame.shape, 2), shift, np.float32) if is_pan else None


def enlarge_flow(flow: Floats, small: tuple[int, ...], shape: tuple[int, ...]) -> Floats:
    """Return the flow between planes of `shape`, from that between their copies of shape `small`."""
    return _resize_flow(flow, count_blocks(shape), shape[1] / small[1], shape[0] / small[0])


def scale_to_plane(flow: Floats, step: tuple[int, int], shape: tuple[int, ...]) -> Floats:
    """Rescale luma's flow for a plane of `shape`, whose samples each cover `step` luma (rows, columns)."""
    return flow if step == (1, 1) else _resize_flow(flow, count_blocks(shape), 1 / step[1], 1 / step[0])


def make_zero_flow(shape: tuple[int, ...]) -> Floats:
    """Return the flow of no motion, for a plane of `shape`."""
    return np.zeros((*count_blocks(shape), 2), np.float32)


def compose(first: Floats, second: Floats) -> Floats:
    """Return the flow from a to c, given those from a to b and from b to c."""
    return first + _sample_along_flow(second, first)


def invert(flow: Floats) -> Floats:
    """Return the flow from b to a, given that from a to b, by fixed-point iteration."""
    return -_sample_along_flow(flow, -_sample_along_flow(flow, -flow))


def measure_consistency(forward: Floats, backward: Floats) -> Floats:
    """Return each block's forward-backward consistency: near 1 for good flow, and near 0 at occlusions and cuts."""
    miss = np.square(compose(forward, backward)).sum(axis=-1)
    allowed = _ALLOWED_ERROR + _ALLOWED_ERROR_SHARE * np.square(forward).sum(axis=-1)
    return np.exp(-miss / allowed).astype(np.float32)


def _sample_along_flow(field: Floats, flow: Floats) -> Floats:
    """Sample `field`, which has a value for each block, where the flow leads."""
    flags = cv2.INTER_LINEAR | cv2.WARP_RELATIVE_MAP
    moved = cv2.remap(field, flow * np.float32(1 / BLOCK), None, flags, borderMode=cv2.BORDER_REPLICATE)
    return np.asarray(moved, np.float32)


def _resize_flow(flow: Floats, blocks: tuple[int, int], across: float, down: float) -> Floats:
    method = cv2.INTER_AREA if blocks[1] < flow.shape[1] else cv2.INTER_LINEAR
    resized = flow if flow.shape[:2] == blocks else cv2.resize(flow, blocks[::-1], interpolation=method)
    return np.asarray(cv2.multiply(resized, (across, down, 0, 0)), np.float32)
