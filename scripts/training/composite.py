"""The recipes of the networks that tell colour from luma's detail in a composite signal."""

from collections.abc import Sequence
from functools import partial

import cv2
import numpy as np
import torch
from numpy.random import Generator

from training.clips import Library, make_clip
from training.examples import Example
from training.model import Chain
from training.recipe import Recipe
from vidrestore.damage.composite import separation
from vidrestore.damage.composite.rejoining import STEP, rejoin_signal
from vidrestore.damage.composite.simulation import Decoder, compute_lock, encode_and_decode, encode_colour
from vidrestore.damage.composite.subcarrier import NTSC, PAL, Standard
from vidrestore.damage.noise.simulation import draw_unit_noise
from vidrestore.frames import Floats
from vidrestore.networks.evidence import Evidence
from vidrestore.operators.warp import BLOCK

_SIDE = 224
_FIELDS = 10
_CROP = _SIDE // STEP


def make_examples(rng: Generator, library: Library, standard: Standard) -> list[Example]:
    """The crops of one new clip, passed through a decoder drawn at random and rejoined as the product does it."""
    clip = make_clip(rng, library, _FIELDS, _SIDE, 3)
    decoder, start = _draw_decoder(rng, standard), rng.uniform(0, 7)
    saturation, softness = np.float32(np.exp(rng.uniform(-0.7, 0.5))), np.exp(rng.uniform(-1.2, 0.7))
    sharpening = rng.choice([0, rng.uniform(0, 1.5)])
    sigma, chroma_share, smear = np.exp(rng.uniform(-1.2, 1.5)), rng.uniform(0.2, 0.8), rng.uniform(0, 1.2)
    first, film, halved = int(rng.integers(8)), rng.random() < 0.15, rng.random() < 0.12
    # Noise comes from the camera, before the encoder, or from the capture, after the decoder.
    camera_share = rng.choice([0.1, 0.7, 0.99])
    camera_sigma, capture_sigma = sigma * camera_share, sigma * np.sqrt(1 - camera_share**2)

    def add_noise(planes: Sequence[Floats], level: float) -> list[Floats]:
        return [
            plane + np.float32(level * share) * draw_unit_noise(plane.shape, smear, rng)
            for plane, share in zip(planes, (1, chroma_share, chroma_share), strict=True)
        ]

    fields, truths = [], []
    for number in range(_FIELDS):
        frame, parity = clip[number // 2 * 2 if film else number], (first + number) % 2
        luma = frame[..., 0] + np.float32(sharpening) * (frame[..., 0] - cv2.blur(frame[..., 0], (3, 3)))
        chroma = [
            saturation * (cv2.GaussianBlur(frame[..., i], (0, 0), softness)[parity::2, ::2] - 128) for i in (1, 2)
        ]
        lock = compute_lock(standard, first + number, parity, start)
        y, u, v = add_noise([luma[parity::2], *chroma], camera_sigma)
        y, u, v = add_noise(encode_and_decode(y, u, v, 2, lock, decoder), capture_sigma)
        if halved:
            u, v = (cv2.resize(cv2.resize(p, None, fx=1, fy=0.5), p.shape[::-1]) for p in (u, v))
        signal = rejoin_signal(y, u, v, 2, lock)
        fields.append(separation.build_mixture(signal, y, parity))
        truths.append(
            lock.unpack_colour(signal.band.invert_colour(encode_colour(*chroma, 2, _SIDE, lock, decoder), STEP))
        )
    flows = dict(enumerate(map(separation.estimate_flow, fields, fields[2:])))
    errors = [np.mean((field.combed[0] - truth[0]) ** 2) for field, truth in zip(fields, truths, strict=True)]
    made = []
    for number, truth in enumerate(truths):
        if 2 <= number < _FIELDS - 2 or rng.random() < 0.4:  # the ends of shots are rarer in real footage
            near = dict(enumerate(fields, -number))
            for evidence, plane in zip(
                separation.build_evidence(near, flows.get(number), flows.get(number - 2)), truth, strict=True
            ):
                made += _cut_crops(evidence, plane, 0.3 + 0.2 * float(np.mean(errors)))
    return made


def _draw_decoder(rng: Generator, standard: Standard) -> Decoder:
    """Return a decoder at random. Most PAL decoders average chroma over lines, and some NTSC ones do."""
    spread = rng.uniform(0.3, 0.8)
    averages = [(1.0, 1.0, 0.0), (1.0, 2.0, 1.0), tuple(spread ** (np.arange(-3, 4) ** 2))]
    is_averaged = rng.random() < (0.45 if standard is PAL else 0.15)
    chroma = rng.uniform(0.8, 2.4)
    matched = rng.random() < 0.5
    return Decoder(
        leak=rng.choice([0, rng.uniform(0, 0.6)]),
        notch=chroma if matched else chroma * rng.uniform(0.4, 1),
        chroma=chroma,
        comb=rng.random() < 0.4,
        sent=rng.uniform(1.3, 2.2),
        steepness=rng.uniform(2, 5),
        line_weights=averages[rng.choice(3, p=[0.2, 0.3, 0.5])] if is_averaged else (1.0,),
    )


def _cut_crops(evidence: Evidence, truth: Floats, floor: float) -> list[Example]:
    side = _CROP // BLOCK
    error = (truth - evidence.base) / evidence.unit
    target = (
        error.reshape(len(evidence.packed), BLOCK, -1, BLOCK).swapaxes(1, 2).reshape(*evidence.packed.shape[:2], -1)
    )
    facts = torch.ones(BLOCK), torch.tensor(evidence.unit), torch.tensor(floor)
    return [
        Example(
            *(
                torch.from_numpy(a[top : top + side, :side].copy())
                for a in (evidence.packed, evidence.differences, target)
            ),
            *facts,
        )
        for top in range(0, len(target), side)
    ]


RECIPES = tuple(
    Recipe(
        separation.name_network(standard),
        separation.CANDIDATES,
        partial(make_examples, standard=standard),
        Chain,
        48,
        (3, 1, 3),
        8_000,
        3e-3,
        12,
    )
    for standard in (NTSC, PAL)
)
