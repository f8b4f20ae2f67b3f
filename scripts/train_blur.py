"""Train the network that reads a blur from a picture's edges. See docs/developing.md.

It replaces the shipped one only if it validates better.
"""

import math
import time
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from pathlib import Path

import click
import cv2
import numpy as np
import torch
from torch import Tensor
from training import decks
from training.clips import Library
from training.decks import Truth
from training.muon import Muon, schedule_rate
from training.reader import Reader, measure_gains, measure_losses, measure_total_loss

from vidrestore.damage.blur.blind import blur_network
from vidrestore.damage.blur.blind.edge_profiles import EdgeProfiles

BATCH = 64
USES = 8  # examples made from each scene
SHARD = 20_000  # examples in a file, of 1.4 GB
VALIDATION_EXAMPLES = 1600
WARM_UP_STEPS = 50
MAX_GRADIENT_NORM = 10
_THINNING = 3  # an example shows one in so many of its cuts to each round of a step
_SHARDS_MADE_BY = 0.55  # the share of the steps


def make_examples(library: Library, count: int, seed: int, stored: Path) -> list[Tensor]:
    """Return the parts of `EdgeProfiles` and of `Truth`, with a row for each example. They are kept in a file."""
    if not stored.exists():
        rng, columns = np.random.default_rng(seed), []
        for number in range(count):
            if number % USES == 0:
                scene = decks.make_scene(rng, library)
            seen, truth = decks.make_example(rng, scene)
            parts = [seen.rows.astype(np.uint8), *(part.astype(np.float16) for part in seen[1:]), *truth]
            columns = columns or [np.empty((count, *part.shape), part.dtype) for part in parts]
            for column, part in zip(columns, parts, strict=True):
                column[number] = part
        torch.save([torch.from_numpy(column) for column in columns], stored)
    return list(torch.load(stored, mmap=True))


def take_batch(columns: list[Tensor], chosen: Tensor | slice, varied: bool = False) -> tuple[EdgeProfiles, Truth]:
    """Return some examples in float32. If `varied`, their cuts are shuffled, and some of all else is left out."""
    parts = [column[chosen] if isinstance(chosen, slice) else column.index_select(0, chosen) for column in columns]
    for group, share in (((0, 1, 2), 1), ((3, 4), 0.6), ((5,), 0.6), ((10, 11), 0.7)) if varied else ():
        count = parts[group[0]].shape[1]
        kept = torch.randperm(count)[: int(share * count)]
        for index in group:
            parts[index] = parts[index].index_select(1, kept)
    parts = [part.float() if part.dtype in (torch.uint8, torch.float16) else part for part in parts]
    return EdgeProfiles(*parts[: len(EdgeProfiles._fields)]), Truth(*parts[len(EdgeProfiles._fields) :])


def train(
    load_shard: Callable[[int], list[Tensor]], shards: int, held_out: list[Tensor], steps: int, rate: float
) -> Reader:
    """Run Muon on the matrices and Adam on the biases, with a rate that holds and then falls to zero."""
    network = Reader()
    matrices, biases = ([p for p in network.parameters() if p.ndim == ndim] for ndim in (2, 1))
    optimisers = [Muon(matrices), torch.optim.Adam(biases)]
    for step in range(1, steps + 1):
        shard = load_shard(step % math.ceil(shards * min(step / steps / _SHARDS_MADE_BY + 0.17, 1)))
        batch = take_batch(shard, torch.randint(len(shard[0]), (BATCH,)), varied=True)
        measure_total_loss(network, *batch, _THINNING).backward()
        torch.nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT_NORM)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = rate * schedule_rate(step, steps, WARM_UP_STEPS)
            optimiser.step()
            optimiser.zero_grad()
        if step % max(steps // 10, 1) == 0:
            scores = (describe_scores(network, part) for part in (load_shard(0), held_out))
            click.echo("step {}, {:.0f} s: trained {}; held out {}".format(step, time.process_time(), *scores))
    return network


@torch.no_grad()
def describe_scores(network: Reader, columns: list[Tensor]) -> str:
    """Say what the first answer and the corrected one gain."""
    batch = take_batch(columns, slice(VALIDATION_EXAMPLES))
    first, *_, last = (measure_losses(answer, *batch) for answer in network(batch[0]))
    gains = (
        f"{first.gained:.2f} dB gained, {last.gained:.2f} once checked, {last.gained_in_faint_parts:.2f} where faint"
    )
    return f"cross-entropy {last.kind:.3f}, {gains}"


@torch.no_grad()
def describe_calibration(network: Reader, columns: list[Tensor]) -> list[str]:
    """Say how often each confidence was wrong: there was no deck, or undoing it made the picture worse."""
    seen, truth = take_batch(columns, slice(None))
    answer = network(seen)[-1]
    chances = answer.gain_score.sigmoid()
    wrong = (truth.kind != blur_network.ROWS) | (measure_gains(answer, seen, truth)[0] <= 0)
    groups = ((low, high, wrong[(chances >= low) & (chances < high)]) for low, high in pairwise((0.5, 0.9, 0.99, 1.01)))
    return [
        f"confidence {low:.0%} to {min(high, 1):.0%}: {int(some.sum())} of {len(some)} wrong"
        for low, high, some in groups
    ]


@torch.no_grad()
def ship_if_better(network: Reader, held_out: list[Tensor]) -> str:
    """Score the new network and the shipped one on the same examples. One of another shape counts as worse."""
    batch, shipped = take_batch(held_out, slice(None)), Reader()
    weights = {name: torch.tensor(value) for name, value in np.load(blur_network.WEIGHTS).items()}
    new, old = float(measure_total_loss(network, *batch)), np.inf
    if {name: w.shape for name, w in weights.items()} == {name: w.shape for name, w in shipped.state_dict().items()}:
        shipped.load_state_dict(weights)
        old = float(measure_total_loss(shipped, *batch))
    if new < old:
        np.savez_compressed(
            blur_network.WEIGHTS, **{name: w.half().numpy() for name, w in network.state_dict().items()}
        )
    return f"loss {new:.3f} against {old:.3f}, {'shipped' if new < old else 'not shipped'}"


@click.command(help=__doc__)
@click.option("--work", type=click.Path(path_type=Path), default="build/train", help="Pictures and examples.")
@click.option("--shards", default=6, help=f"Files of {SHARD} examples to make.")
@click.option("--steps", default=16_000)
@click.option("--rate", default=0.003)
def main(work: Path, shards: int, steps: int, rate: float) -> None:
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(0)
    cv2.setNumThreads(0)
    work.mkdir(parents=True, exist_ok=True)
    held_out = make_examples(Library.load(work, held_out=True), VALIDATION_EXAMPLES, 0, work / "decks-0.pt")
    library = Library.load(work, held_out=False)
    load_shard = cache(lambda index: make_examples(library, SHARD, index + 1, work / f"decks-{index + 1}.pt"))
    network = train(load_shard, shards, held_out, steps, rate)
    click.echo("\n".join(describe_calibration(network, held_out)))
    verdict = ship_if_better(network, held_out)
    click.echo(f"reading, {steps} steps in {time.process_time() / 60:.1f} minutes of one core: {verdict}")


if __name__ == "__main__":
    main()
