"""Simulate what a tape does to colour: the smear, and streaks of chroma noise."""

import cv2
import numpy as np

from vidrestore.damage.colour.smear import Smear, compute_response
from vidrestore.frames import Floats, Layout

_MARGIN = 96  # luma pixels, so that nothing wraps round


def smear_chroma(plane: Floats, smear: Smear, layout: Layout) -> Floats:
    """Return a chroma plane blurred and delayed along its rows, and mixed with the field's line above for each row of
    drop.
    """
    rows, columns = layout.chroma_step
    margin = _MARGIN // columns
    wide = np.pad(plane, ((0, 0), (margin, margin)), mode="edge")
    angles = 2 * np.pi * np.fft.rfftfreq(wide.shape[1]) / columns
    spectrum = compute_response(angles, smear.width, smear.steepness, smear.tail) * np.exp(-1j * angles * smear.delay)
    plane = np.fft.irfft(np.fft.rfft(wide) * spectrum, wide.shape[1])[:, margin:-margin].astype(np.float32)
    above = max(2 // rows, 1)
    share = np.float32(1 / (above * rows))
    for _ in range(round(smear.drop)):
        plane += share * (np.pad(plane, ((above, 0), (0, 0)), mode="edge")[:-above] - plane)
    return plane


def draw_chroma_noise(shape: tuple[int, ...], length: float, layout: Layout, random: np.random.Generator) -> Floats:
    """Return noise of unit variance, blurred along the rows by a sigma of `length` luma pixels."""
    sigma = max(length / layout.chroma_step[1], 0.1)
    reach = int(3 * sigma) + 1
    taps = cv2.getGaussianKernel(2 * reach + 1, sigma, cv2.CV_32F).T
    white = random.standard_normal((shape[0], shape[1] + 2 * reach), np.float32)
    return np.asarray(cv2.filter2D(white, -1, taps / np.linalg.norm(taps))[:, reach:-reach], np.float32)
