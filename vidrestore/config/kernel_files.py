"""Reads and writes blur kernels as files: rows of text, CSV, NumPy's format, or (to read only) a grey image."""

import hashlib
import io
import json
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from vidrestore.config.kernel_text import parse_taps
from vidrestore.config.schema import MAX_KERNEL_SIDE
from vidrestore.config.text import MEGABYTE, decode_text, read_bytes, tidy_text
from vidrestore.errors import UsageError
from vidrestore.frames import Floats

MAX_KERNEL_BYTES = 8 * MEGABYTE
IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".bmp", ".pgm", ".jpg", ".jpeg", ".gif", ".webp")

ESTIMATE_HEADING = "vidrestore blind-estimate of"
"""The start of a comment in every estimated kernel's text."""

_MAX_SIDECAR_BYTES = 64 * MEGABYTE


def read_taps(path: Path) -> np.ndarray:
    """Return a file's taps as rows and columns of float64, not yet normalised."""
    raw = read_bytes(path, MAX_KERNEL_BYTES)
    if path.suffix.lower() in IMAGE_SUFFIXES:
        return _parse_image(raw)
    if path.suffix.lower() == ".npy":
        return _parse_npy(raw)
    return parse_taps(tidy_text(decode_text(raw)), spreadsheet=path.suffix.lower() in (".csv", ".tsv"))


def is_estimate(path: Path) -> bool:
    """Whether `blind-estimate` wrote a kernel file, by its comments or else by the sidecar beside it."""
    raw = read_bytes(path, MAX_KERNEL_BYTES)
    if ESTIMATE_HEADING.encode() in raw.replace(b"\0", b""):  # in UTF-16 too
        return True
    try:
        record = json.loads(read_bytes(Path(f"{path}.json"), _MAX_SIDECAR_BYTES))
        return (record["command"], record["output"]["sha256"]) == ("blind-estimate", hashlib.sha256(raw).hexdigest())
    except (ValueError, LookupError, TypeError, RecursionError):
        return False


def check_writable(path: Path) -> None:
    """Refuse a name that `read_taps` would take for an image."""
    if path.suffix.lower() in IMAGE_SUFFIXES:
        raise UsageError(f"{path}: an image cannot hold negative taps; name a .txt, .csv or .npy file")


def encode_kernel(kernel: Floats, comments: Iterable[str], suffix: str) -> bytes:
    """Return the bytes of a kernel file with this suffix. NumPy's format has no room for the comments."""
    if suffix.lower() == ".npy":
        stream = io.BytesIO()
        np.save(stream, kernel)
        return stream.getvalue()
    separator = "," if suffix.lower() == ".csv" else " "
    lines = [f"# {line}" for comment in comments for line in comment.splitlines()]
    lines += [separator.join(str(tap) for tap in row) for row in kernel]
    return "".join(f"{line}\n" for line in lines).encode(errors="replace")


def _parse_image(raw: bytes) -> np.ndarray:
    from PIL import Image

    try:
        with warnings.catch_warnings(action="ignore"), Image.open(io.BytesIO(raw)) as image:
            fits = max(image.size) <= MAX_KERNEL_SIDE
            if fits:
                one_band = len(image.getbands()) == 1 and image.mode != "P"
                pixels = np.atleast_3d(np.asarray(image if one_band else image.convert("RGB"), dtype=np.float64))
    except Exception:  # Pillow's decoders raise errors of many kinds
        raise UsageError("not an image that can be read") from None
    if not fits:
        raise UsageError(f"the image is over the limit of {MAX_KERNEL_SIDE} taps a side")
    if (pixels > pixels[..., :1]).any() or (pixels < pixels[..., :1]).any():
        raise UsageError("the image is in colour, not grey")
    return pixels[..., 0]


def _parse_npy(raw: bytes) -> np.ndarray:
    try:
        taps = np.lib.format.read_array(io.BytesIO(raw), allow_pickle=False)
    except Exception:  # a damaged header is evaluated as Python, with errors of many kinds
        raise UsageError("not a NumPy array of numbers") from None
    if taps.dtype.kind not in "biuf" or taps.ndim > 2:
        raise UsageError(f"it holds {taps.ndim} dimensions of {taps.dtype}, not rows of real numbers")
    return np.atleast_2d(taps).astype(np.float64)
