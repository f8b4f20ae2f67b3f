"""Damage, written from how each medium works: circuits that run along a line in time, and things that lie on film.

Each function takes pictures at the field rate, and a `strength` from 0 (just visible) to 1 (a ruined tape).
Picture n keeps only its rows of parity n % 2, unless it is film.
"""

from collections.abc import Callable, Iterator

import cv2
import numpy as np
from numpy.random import Generator
from scipy import ndimage, signal

from evaluation.composite import pass_through_composite
from evaluation.scratches import cut_grooves
from evaluation.tapes import Clip
from evaluation.tracking import lose_track

Damage = Callable[[Generator, Clip, float], Clip]
_LUMA_MHZ, _CHROMA_MHZ = 13.5, 6.75  # sampling rates
_BLACK = 16
_STANDARD_PIXELS = 720 * 480


def _scale(strength: float, least: float, most: float) -> float:
    return least * (most / least) ** strength


def _copy_clip(clip: Clip) -> Clip:
    return Clip(*(plane.copy() for plane in clip))


def _list_fields(clip: Clip) -> Iterator[Clip]:
    """Yield each picture's own rows, as views."""
    for time in range(len(clip.y)):
        yield Clip(*(plane[time, time % 2 :: 2] for plane in clip))


def _filter_lines(plane: np.ndarray, circuit: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """Run a recursive filter along each line, settled on the line's first sample."""
    start = plane[..., :1]
    return (signal.lfilter(*circuit, plane - start) + start).astype(np.float32)


def _filter_in_place(plane: np.ndarray, circuit: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
    """The same, with the circuit's delay at low frequencies taken out, as a deck's delay line does."""
    delay = float(signal.group_delay(circuit, [0.05])[1][0])
    return _shift_lines(_filter_lines(plane, circuit), -delay)


def _shift_lines(plane: np.ndarray, shifts: np.ndarray | float) -> np.ndarray:
    """Move each sample to the right, by shifts that broadcast to the plane."""
    moves = np.broadcast_to(shifts, plane.shape).astype(np.float32)
    rows, columns = np.indices(plane.shape[1:], np.float32)
    options = {"interpolation": cv2.INTER_LANCZOS4, "borderMode": cv2.BORDER_REPLICATE}
    return np.array([cv2.remap(one, columns - move, rows, **options) for one, move in zip(plane, moves, strict=True)])


def lose_carrier(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Dropouts. The demodulator swings to white or black and sputters back, or a compensator repeats the line above."""
    clip, compensated = _copy_clip(clip), rng.choice([0, 0.7])
    for field in _list_fields(clip):
        height, width = field.y.shape
        for _ in range(rng.poisson(_scale(strength, 2, 60) * 2 * field.y.size / _STANDARD_PIXELS)):
            row, start = rng.integers(1, height), rng.integers(width - 4)
            span = slice(start, min(start + 4 + int(rng.lognormal(3.3, 0.9)), width))
            colour = slice(span.start // 2, span.stop // 2)
            if rng.random() < compensated:
                field.y[row, span] = field.y[row - 1, span]
                continue
            along = np.linspace(0, 1, span.stop - span.start)
            lost = np.clip(3 * (1 - along), 0, 1) * (rng.random(len(along)) > 0.3 * along)
            field.y[row, span] += ndimage.uniform_filter1d(lost, 3) * (rng.choice([240, 240, 12]) - field.y[row, span])
            for plane in field[1:]:
                plane[row, colour] += 0.7 * (128 + rng.normal(0, 15) - plane[row, colour])
    return clip


def scatter_dirt(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Dirt on film: grains and fibres that block light, black on a print and white from a negative."""
    clip, shade = _copy_clip(clip), rng.choice([_BLACK, _BLACK, 235])
    size = np.array(clip.y.shape[:0:-1])
    for luma, *chroma in zip(*clip, strict=True):
        cover = np.zeros(3 * size[::-1], np.uint8)
        for _ in range(rng.poisson(_scale(strength, 4, 80) * luma.size / _STANDARD_PIXELS)):
            centre, opacity = 3 * rng.uniform(0, size), int(rng.uniform(130, 255))
            if rng.random() < 0.2:
                turns = np.cumsum(rng.normal(0, 0.35, rng.integers(6, 25))) + rng.uniform(0, 7)
                fibre = centre + np.cumsum(6 * np.c_[np.cos(turns), np.sin(turns)], axis=0)
                cv2.polylines(cover, [fibre.astype(np.int32)], False, opacity, 3)
            else:
                corners = centre + rng.normal(0, 3 * rng.lognormal(0.5, 0.5), (7, 2))
                cv2.fillConvexPoly(cover, cv2.convexHull(corners.astype(np.int32)), opacity)
        alpha = cv2.GaussianBlur(cv2.resize(cover, size.tolist(), interpolation=cv2.INTER_AREA) / 255, (3, 3), 0.5)
        luma += alpha * (shade - luma)
        for plane in chroma:
            plane += alpha[:, ::2] * (128 - plane)
    return clip


def upset_time_base(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Jitter. A sync separator triggers on noise, the tape flutters, and each line is stretched to meet the next."""
    count, height, width = clip.y.shape
    lines = height // 2 + 1
    flutter = signal.lfilter(
        [1], [1, -2 * 0.93 * np.cos(rng.uniform(0.1, 0.6)), 0.93**2], rng.normal(size=(count, lines))
    )
    errors = rng.normal(size=(count, lines)) + rng.uniform(0, 1) * flutter / flutter.std()
    errors *= _scale(strength, 0.4, 2.5) / errors.std()
    starts, ends = (part.repeat(2, axis=1)[..., None] for part in (errors[:, :-1], errors[:, 1:]))
    shifts = starts + (ends - starts) * np.linspace(0, rng.uniform(0, 0.2), width)
    return Clip(_shift_lines(clip.y, shifts), *(_shift_lines(plane, shifts[..., ::2] / 2) for plane in clip[1:]))


def unbalance_heads(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Flicker on tape: two heads of unequal output, and a gain control that hunts."""
    times = np.arange(len(clip.y))
    hunting = rng.choice([0, 1]) * np.sin(times * rng.uniform(1.2, 2.6)) + rng.uniform(0, 0.7) * rng.normal(
        size=len(times)
    )
    gains = (_scale(strength, 0.012, 0.07) * ((-1) ** times * rng.uniform(0.5, 1) + hunting))[:, None, None]
    return Clip(clip.y + gains * (clip.y + 20), *(plane + gains * (plane - 128) for plane in clip[1:]))


def vary_exposure(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Flicker on film: a shutter that beats with the scanner's, and uneven development across the frame."""
    count, _, width = clip.y.shape
    stops = np.sin(np.arange(count) * rng.uniform(1, 3)) * rng.uniform(0, 1.4) + rng.normal(size=count)
    uneven = stops[:, None, None] + 0.4 * rng.normal(size=(count, 1, 1)) * np.linspace(-1, 1, width)
    return clip._replace(y=_BLACK + (clip.y - _BLACK) * np.exp(_scale(strength, 0.015, 0.1) * uneven))


def record_colour_under(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Colour on tape: a narrow filter whose delay is only partly made up, a line's delay, and errors of phase."""
    design = signal.bessel if rng.random() < 0.5 else signal.butter
    circuit = design(rng.integers(2, 5), _scale(strength, 0.9, 0.4), fs=_CHROMA_MHZ)
    colour = [_shift_lines(_filter_in_place(plane, circuit), strength * 2.5) - 128 for plane in clip[1:]]
    for _ in range(rng.integers(0, 3)):
        colour = [(plane + np.concatenate([plane[:, :2], plane[:, :-2]], axis=1)) / 2 for plane in colour]
    turned = (colour[0] + 1j * colour[1]) * np.exp(0.05j * strength * rng.normal(size=(*clip.y.shape[:2], 1)))
    noise = (_filter_lines(rng.normal(0, 2 + 6 * strength, turned.shape), circuit) for _ in "uv")
    return Clip(
        clip.y,
        *(
            128 + part + more - more.mean(axis=2, keepdims=True)
            for part, more in zip((turned.real, turned.imag), noise, strict=True)
        ),
    )


def play_on_deck(rng: Generator, clip: Clip, strength: float) -> Clip:
    """Halos: emphasis that clips, a narrow band, de-emphasis, and a resonant circuit for the picture control."""
    emphasis = np.array([1, -0.85]) / 0.15 * 0.45, np.array([1, -0.55])
    recorded = _filter_lines(clip.y, emphasis).clip(-rng.uniform(60, 200), 235 + rng.uniform(80, 250))
    played = _filter_lines(recorded, emphasis[::-1])
    played = _filter_in_place(played, signal.butter(rng.integers(3, 6), _scale(strength, 3.6, 2.3), fs=_LUMA_MHZ))
    peak, feedback = signal.iirpeak(rng.uniform(1.6, 2.4), rng.uniform(0.6, 1.2), fs=_LUMA_MHZ)
    return clip._replace(y=_filter_in_place(played, (feedback + (0.4 + 0.8 * strength) * peak, feedback)))


def receive_ghost(rng: Generator, clip: Clip, strength: float) -> Clip:
    """A second path to the aerial, later and duller, and of either sign."""
    echo = _shift_lines(_filter_in_place(clip.y, signal.bessel(2, 3, fs=_LUMA_MHZ)), rng.uniform(7, 24))
    share = _scale(strength, 0.12, 0.4) * rng.choice([1, 1, -0.7])
    return clip._replace(y=(clip.y + share * echo) / (1 + share))


def add_fm_noise(rng: Generator, clip: Clip, sigma: float) -> Clip:
    """Noise of `sigma` levels. After an FM demodulator it rises with frequency, up to the edge of the band."""
    circuit = signal.butter(2, rng.uniform(2.5, 5), fs=_LUMA_MHZ)
    noises = (signal.lfilter(np.convolve(circuit[0], [1, -0.4]), circuit[1], rng.normal(size=p.shape)) for p in clip)
    return Clip(*(p + n * (sigma * share / n.std()) for p, n, share in zip(clip, noises, (1, 0.5, 0.5), strict=True)))


DAMAGES: dict[str, tuple[str, Damage]] = {
    "dropouts": ("dropouts", lose_carrier),
    "dirt": ("dropouts", scatter_dirt),
    "scratches": ("scratches", cut_grooves),
    "jitter": ("jitter", upset_time_base),
    "tracking": ("tracking", lose_track),
    "unequal heads": ("flicker", unbalance_heads),
    "film flicker": ("flicker", vary_exposure),
    "colour": ("colour", record_colour_under),
    "composite": ("composite", pass_through_composite),
    "halos": ("blur", play_on_deck),
    "ghost": ("blur", receive_ghost),
}
"""By name: the kind that should find it, and what does it."""
ON_FILM = ("dirt", "scratches", "film flicker")
