"""Train the network that reads a blur from a picture's edges. See docs/training.md.

It replaces the shipped one only if it validates better.
"""

import time
from pathlib import Path

import click
import cv2
import numpy as np
import torch
from torch import Tensor, nn
from training import channel, decks
from training.clips import Library
from training.muon import Muon

from vidrestore.damage.blur.blind import crossings, reading

BATCH = 48
USES = 10  # examples made from each scene


class Reader(nn.Module):
    """The twin of `reading.read`, on batches."""

    def __init__(self) -> None:
        super().__init__()
        self.across = _layers(2 * crossings.ACROSS + 1 + crossings.EXTRAS, 80, reading.HEADS + 64)
        self.down = _layers(2 * crossings.DOWN + 1 + crossings.EXTRAS, 40, reading.HEADS + 24)
        self.head = _layers(64 + 24 + crossings.SPECTRA, 160, 3 + 2 * reading.KNOTS)

    def forward(self, across: Tensor, down: Tensor, spectra: Tensor) -> tuple[Tensor, Tensor]:
        answer = self.head(torch.cat([_pooled(self.across(across)), _pooled(self.down(down)), spectra], 1))
        gain, phase = (answer[:, 3:].unflatten(1, (2, -1)) @ torch.from_numpy(reading.between_knots())).unbind(1)
        return answer[:, :3], torch.polar(gain.clamp(max=3).exp(), phase)


def _layers(inputs: int, width: int, outputs: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.ReLU(True), nn.Linear(width, width), nn.ReLU(True), nn.Linear(width, outputs)
    )


def _pooled(cuts: Tensor) -> Tensor:
    trust, features = cuts.split([reading.HEADS, cuts.shape[2] - reading.HEADS], 2)
    every = (trust.transpose(1, 2).softmax(2) @ features).unflatten(2, (reading.HEADS, -1))
    return every.diagonal(dim1=1, dim2=2).transpose(1, 2).flatten(1)


def examples(library: Library, count: int, seed: int, stored: Path) -> list[Tensor]:
    """The cuts across and down, the spectra, the kinds, the responses and the noise; made once, and kept in a file."""
    if not stored.exists():
        rng, rows = np.random.default_rng(seed), []
        for _ in range(count // USES):
            scene = decks.scene(rng, library)
            for seen, *truth in (decks.example(rng, scene) for _ in range(USES)):
                rows.append([*(part.astype(np.float16) for part in seen), *truth])
        torch.save([torch.from_numpy(np.array(column)) for column in zip(*rows, strict=True)], stored)
    return list(torch.load(stored))


def wiener_error(assumed: Tensor, true: Tensor, sigma: Tensor) -> Tensor:
    """In dB, what a Wiener filter for the assumed response leaves of a typical row under the true one."""
    cycles = torch.from_numpy(channel.CYCLES).float()
    picture = 2.5 / (cycles**2 + 0.03**2) ** 1.1 * torch.exp(-6 * cycles**2)
    noise = (0.6 * sigma[:, None] + 0.5) ** 2  # neighbouring frames take off some of it
    wiener = assumed.conj() / (assumed.abs() ** 2 + noise / picture)
    return 10 * (picture * (wiener * true - 1).abs() ** 2 + noise * wiener.abs() ** 2).mean(1).log10()


def losses(network: Reader, batch: list[Tensor]) -> tuple[Tensor, Tensor, Tensor]:
    """The kinds' cross-entropy; the dB lost to a filter that knows the blur; and the response's squared error."""
    *seen, kinds, true, sigma = batch
    scores, found = network(*(part.float() for part in seen))
    known = (kinds != reading.SHARP) & ~true[:, 0].isnan()
    found, true, sigma = found[known], true[known].cfloat(), sigma[known].float()
    lost = wiener_error(found, true, sigma) - wiener_error(true, true, sigma)
    return nn.functional.cross_entropy(scores, kinds), lost.mean(), ((found - true).abs() ** 2).mean()


def total_loss(network: Reader, batch: list[Tensor]) -> Tensor:
    """What training lowers."""
    kind, lost, error = losses(network, batch)
    return kind + lost + 5 * error


@torch.no_grad()
def ship_if_better(network: Reader, held_out: list[Tensor]) -> str:
    """Score the new network and the shipped one on the same examples."""
    shipped = Reader()
    shipped.load_state_dict({name: torch.tensor(value) for name, value in np.load(reading.WEIGHTS).items()})
    new, old = (float(total_loss(each, held_out)) for each in (network, shipped))
    if new < old:
        np.savez_compressed(reading.WEIGHTS, **{name: w.half().numpy() for name, w in network.state_dict().items()})
    return f"loss {new:.3f} against {old:.3f}, {'shipped' if new < old else 'not shipped'}"


@click.command(help=__doc__)
@click.option("--work", type=click.Path(path_type=Path), default="build/train", help="Pictures and examples.")
@click.option("--count", default=40_000, help="Examples to make.")
@click.option("--steps", default=8000)
@click.option("--rate", default=0.004)
def main(work: Path, count: int, steps: int, rate: float) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    cv2.setNumThreads(0)
    work.mkdir(parents=True, exist_ok=True)
    pool = examples(Library.load(work, held_out=False), count, 0, work / f"blurs-{count}.pt")
    held_out = examples(Library.load(work, held_out=True), 600, 1, work / "blurs-validation.pt")
    network = Reader()
    matrices, biases = ([p for p in network.parameters() if p.ndim == ndim] for ndim in (2, 1))
    optimisers = [Muon(matrices), torch.optim.Adam(biases)]
    for step in range(1, steps + 1):
        chosen = torch.randint(len(pool[0]), (BATCH,))
        batch = [column[chosen] for column in pool]
        batch[:2] = (cuts[:, torch.randperm(cuts.shape[1])[: cuts.shape[1] * 3 // 5]] for cuts in batch[:2])
        total_loss(network, batch).backward()
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * min(step / 50, 1, (1 - step / steps) / 0.75 + 0.005)
            optimiser.step()
            optimiser.zero_grad()
        if step % (steps // 10) == 0:
            with torch.no_grad():
                scores = [losses(network, part) for part in ([column[:600] for column in pool], held_out)]
            words = (f"cross-entropy {kind:.3f}, {lost:.2f} dB lost" for kind, lost, _ in scores)
            click.echo("step {}, {:.0f} s: trained {}; held out {}".format(step, time.process_time(), *words))
    verdict = ship_if_better(network, held_out)
    click.echo(f"reading, {steps} steps in {time.process_time() / 60:.1f} minutes of one core: {verdict}")


if __name__ == "__main__":
    main()
