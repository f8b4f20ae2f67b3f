"""The network that reads a blur, in PyTorch and on batches, and its loss. Its twin is `blind/blur_network.py`."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from training.channel import CYCLES
from training.decks import Truth
from vidrestore.damage.blur.blind import blur_network
from vidrestore.damage.blur.blind.edge_profiles import ACROSS, DOWN, EDGE_FACTS, MARGIN, TILE_FACTS, EdgeProfiles
from vidrestore.operators.deck import ACTIVITY_REACH, CLIP_RAMP, CONTRAST_REACH, CONTRASTS

_EARLIER_ANSWERS_SHARE = 0.15  # of the loss
_FEW_PIECES = 16
_FAINT_SLOPE = 3.0  # levels a pixel
_FAINT_REACH = 8  # pixels
_FAINT_FLOOR = 0.15  # of the whole picture's


class Answer(NamedTuple):
    """A batch of what the network says: scores, the linear response, and the taps of a `DeckInverse`."""

    kinds: Tensor
    gain_score: Tensor
    response: Tensor
    linear: Tensor
    detail: Tensor
    by_contrast: Tensor


class Losses(NamedTuple):
    """Two cross-entropies, the dB that the inverse gains, and two errors of the linear response."""

    kind: Tensor
    confidence: Tensor
    gained: Tensor
    gained_in_faint_parts: Tensor
    wiener_lost: Tensor
    response_error: Tensor

    def total(self) -> Tensor:
        """Return what training lowers."""
        gained = self.gained + 0.6 * self.gained_in_faint_parts
        return self.kind + 0.7 * self.confidence - gained + 0.3 * self.wiener_lost + 2 * self.response_error


class Reader(nn.Module):
    """Reads the cuts, tries its answer on them, and corrects it."""

    def __init__(self) -> None:
        super().__init__()
        pair, answer = 2 * (2 * ACROSS + 1) + EDGE_FACTS, sum(blur_network.ANSWER_PARTS)
        self.across = _build_layers(pair, 96, blur_network.HEADS + 80)
        self.down = _build_layers(2 * DOWN + 1 + EDGE_FACTS, 48, blur_network.HEADS + 32)
        self.tiles = _build_layers(TILE_FACTS, 64, blur_network.HEADS + 64)
        self.head = _build_layers(80 + 32 + 64, 192, answer)
        self.check = _build_layers(pair, 96, blur_network.HEADS + 80)
        self.correction = _build_layers(80 + 32 + 64 + 80 + answer, 224, answer)
        for last in (self.head[-1], self.correction[-1]):
            nn.init.zeros_(last.weight)
            nn.init.zeros_(last.bias)

    def forward(self, seen: EdgeProfiles, thinning: int = 1) -> list[Answer]:
        """Return the first answer and each corrected one. `seen` holds tensors.

        With `thinning`, each round sees only one in so many of the cuts along the rows, and not the same ones.
        """

        def read_cuts(layers: nn.Module, levels: Tensor, others: Tensor | None, slants: Tensor) -> Tensor:
            arrays = (None if part is None else part.numpy() for part in (levels, others, slants, seen.limits))
            return _pool(layers, torch.from_numpy(blur_network.describe_cuts(*arrays)))

        some = np.s_[:, ::thinning]
        across = read_cuts(self.across, seen.rows[some][..., MARGIN:-MARGIN], seen.beside[some], seen.row_slants[some])
        down = read_cuts(self.down, seen.columns, None, seen.column_slants)
        evidence = torch.cat([across, down, _pool(self.tiles, seen.tiles)], 1)
        answers = [self.head(evidence)]
        for check in range(1, blur_network.CHECKS + 1):
            some = np.s_[:, check % thinning :: thinning]
            with torch.no_grad():
                undone = undo_deck(_decode(answers[-1]), seen.rows[some].contiguous(), seen.limits)
            checked = read_cuts(self.check, seen.rows[some][..., MARGIN:-MARGIN], undone, seen.row_slants[some])
            answers.append(answers[-1] + self.correction(torch.cat([evidence, checked, answers[-1]], 1)))
        return [_decode(answer) for answer in answers]


def undo_deck(answer: Answer, pieces: Tensor, limits: Tensor) -> Tensor:
    """Return what `operators.deck.undo_deck` makes of pieces of rows, without `MARGIN` on each side."""
    detail = _correlate(pieces, answer.detail, MARGIN - CONTRAST_REACH - ACTIVITY_REACH)
    width = 2 * ACTIVITY_REACH + 1
    activity = _correlate(detail.abs(), torch.full((1, width), 1 / width), ACTIVITY_REACH)
    detail, levels = detail[..., ACTIVITY_REACH:-ACTIVITY_REACH], pieces[..., MARGIN - CONTRAST_REACH :]
    levels, (black, white) = levels[..., : detail.shape[-1]], limits[:, None, None].unbind(-1)
    clipped = ((levels - white) / CLIP_RAMP + 1).clamp(0, 1) - ((black - levels) / CLIP_RAMP + 1).clamp(0, 1)
    features = [*(functional.hardtanh(detail, -contrast, contrast) for contrast in CONTRASTS), clipped * activity]
    restored = pieces[..., MARGIN:-MARGIN] + _correlate(pieces, answer.linear, MARGIN)
    for feature, taps in zip(features, answer.by_contrast.unbind(1), strict=True):
        restored = restored + _correlate(feature, taps, CONTRAST_REACH)
    return restored


def measure_gains(answer: Answer, seen: EdgeProfiles, truth: Truth) -> tuple[Tensor, Tensor]:
    """Return the dB by which undoing the deck brings each example nearer to its clean rows, and its faint parts.

    Strong edges hold nearly all of the squared error, but it is lost faint detail that makes a face look waxy.
    """
    results = truth.denoised[..., MARGIN:-MARGIN], undo_deck(answer, truth.denoised, seen.limits)
    errors = [(result - truth.clean).square() for result in results]
    before, after = (error.mean((1, 2)) + truth.floor for error in errors)
    slopes = truth.denoised.diff()[..., MARGIN - _FAINT_REACH : 1 + _FAINT_REACH - MARGIN].square()
    width = 2 * _FAINT_REACH + 1
    busy = _correlate(slopes, torch.full((1, width), 1 / width), _FAINT_REACH)
    faint = 1 / (1 + (busy / _FAINT_SLOPE**2).square())
    faint_before, faint_after = ((faint * error).mean((1, 2)) + _FAINT_FLOOR * truth.floor for error in errors)
    return 10 * (before / after).log10(), 10 * (faint_before / faint_after).log10()


def measure_losses(answer: Answer, seen: EdgeProfiles, truth: Truth) -> Losses:
    """Score one answer. A sharp picture's gain counts too, so that a doubtful deck is undone only in part."""
    gains, faint_gains = measure_gains(answer, seen, truth)
    helped = (truth.kind == blur_network.ROWS) & (gains > 0)
    known = (truth.kind != blur_network.SHARP) & ~truth.response[:, 0].isnan()
    found, true, sigma = answer.response[known], truth.response[known], truth.sigma[known]
    return Losses(
        functional.cross_entropy(answer.kinds, truth.kind),
        functional.binary_cross_entropy_with_logits(answer.gain_score, helped.float()),
        gains[truth.kind != blur_network.PLANE].mean(),
        faint_gains[truth.kind != blur_network.PLANE].mean(),
        (_measure_wiener_error(found, true, sigma) - _measure_wiener_error(true, true, sigma)).mean(),
        (found - true).abs().square().mean(),
    )


def measure_total_loss(network: Reader, seen: EdgeProfiles, truth: Truth, thinning: int = 1) -> Tensor:
    """Return the loss of all the answers together. The earlier ones count less, and are scored on fewer rows."""
    *earlier, last = network(seen, thinning)
    few = truth._replace(denoised=truth.denoised[:, :_FEW_PIECES], clean=truth.clean[:, :_FEW_PIECES])
    earlier_loss = sum(measure_losses(answer, seen, few).total() for answer in earlier)
    return _EARLIER_ANSWERS_SHARE * earlier_loss + measure_losses(last, seen, truth).total()


def _measure_wiener_error(assumed: Tensor, true: Tensor, sigma: Tensor) -> Tensor:
    """Return, in dB, what a Wiener filter for the assumed response leaves of a typical row under the true one."""
    cycles = torch.from_numpy(CYCLES).float()
    picture = 2.5 / (cycles**2 + 0.03**2) ** 1.1 * torch.exp(-6 * cycles**2)
    noise = (0.6 * sigma[:, None] + 0.5) ** 2  # neighbouring frames take off some of it
    wiener = assumed.conj() / (assumed.abs() ** 2 + noise / picture)
    return 10 * (picture * (wiener * true - 1).abs() ** 2 + noise * wiener.abs() ** 2).mean(1).log10()


def _decode(answer: Tensor) -> Answer:
    kinds, gain_score, response, linear, detail, by_contrast = answer.split(blur_network.ANSWER_PARTS, 1)
    between, to_linear, to_detail, to_contrast, usual_detail = map(torch.from_numpy, blur_network.build_bases())
    gain, phase = (response.unflatten(1, (2, -1)) @ between).unbind(1)
    taps = linear @ to_linear, usual_detail + detail @ to_detail
    by_contrast = by_contrast.unflatten(1, (-1, len(to_contrast))) @ to_contrast
    return Answer(kinds, gain_score[:, 0], torch.polar(gain.clamp(max=3).exp(), phase), *taps, by_contrast)


def _correlate(pieces: Tensor, taps: Tensor, margin: int) -> Tensor:
    """Filter each example's pieces with its own centred taps, as a matrix product, and drop `margin` on each side."""
    length, count = pieces.shape[-1], taps.shape[-1]
    lags = np.arange(length)[:, None] - np.arange(margin, length - margin) + count // 2
    lags = torch.from_numpy(np.where((lags >= 0) & (lags < count), lags, count))
    return pieces @ functional.pad(taps, (0, 1)).index_select(1, lags.ravel()).unflatten(1, lags.shape)


def _build_layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(True), nn.Linear(width, width), nn.ReLU(True), nn.Linear(width, outputs)
    )


def _pool(layers: nn.Module, values: Tensor) -> Tensor:
    cuts = layers(values.flatten(0, 1)).unflatten(0, values.shape[:2])
    trust, features = cuts.split([blur_network.HEADS, cuts.shape[2] - blur_network.HEADS], 2)
    every = (trust.transpose(1, 2).softmax(2) @ features).unflatten(2, (blur_network.HEADS, -1))
    return every.diagonal(dim1=1, dim2=2).transpose(1, 2).flatten(1)
