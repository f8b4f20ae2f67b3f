"""Train the networks. See docs/developing.md.

    python scripts/train.py [NAME...]

Without a name it trains them all from nothing, each after those whose results it learns from.
Each network goes on from its checkpoint, if there is one, and replaces the shipped one only if it validates better.
Two run at a time, each on one core and in about 5 GB.

These shipped networks went on from an earlier one, with `--from-shipped`:

    first-fields    --steps 5000 --rate 0.0006 --keep 0.4    after about 40,000 steps
    fast-fields     --steps 8000 --rate 0.0009 --keep 0.4    the same; without --keep it loses on real clips
    coded-fields    --steps 3000 --rate 0.0006 --keep 0.4
    dropouts        --steps 5000 --rate 0.0015
    colour          --steps 8000 --rate 0.0015
    composite-ntsc  --steps 8000 --rate 0.002

`first-frames` also had about 40,000 steps. `dirt` has not seen the flurries, glints, credits, counters, insets and
drawn effects of today's decoys: among them it learns to miss round specks.
"""

import os
import shutil
import time
import zlib
from concurrent.futures import Future, ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import click
import cv2
import numpy as np
import torch
from training import colour, composite, dropouts, presets
from training.clips import Library
from training.examples import Example, augment_batch
from training.export import export, read_exported_layers
from training.model import Network
from training.muon import Muon, schedule_rate
from training.recipe import Recipe

from vidrestore.networks import inference as shipped
from vidrestore.networks.runtime import open_session

BATCH = 12
FIRST_POOL = 2000  # examples made before the first step
POOL = 12_000  # the latest examples, which batches are drawn from
VALIDATION_CLIPS = 40
DISTILLATION_START = 0.85  # the share of the steps after which a small network learns from the results of `best`
QUANTISATION_START = 0.97  # the share of the steps after which training sees the 8-bit grids
CHECKPOINT_STEPS = 1000
WARM_UP_STEPS = 100
MAX_GRADIENT_NORM = 10
SHIPPED = shipped.WEIGHTS
_ONE_CORE = {"OPENBLAS_NUM_THREADS": "1", "MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**32)}
"""A process starts no threads, and keeps the memory that each step frees."""

RECIPES = {recipe.name: recipe for recipe in (*presets.RECIPES, *colour.RECIPES, *composite.RECIPES, *dropouts.RECIPES)}


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(RECIPES)))
@click.option("--work", type=click.Path(path_type=Path), default="build/train", help="Pictures and checkpoints.")
@click.option("--steps", type=int, help="Instead of each recipe's own number.")
@click.option("--rate", type=float, help="Instead of each recipe's own peak learning rate.")
@click.option("--from-shipped", is_flag=True, help="Start from the shipped weights rather than from nothing.")
@click.option("--keep", default=0.0, help="The share of the shipped weights to mix back in at the end.")
@click.option("--jobs", default=2, help="Networks to train at once, each on one core and in about 5 GB.")
@click.option("--seed", default=0)
def main(
    names: tuple[str, ...],
    work: Path,
    steps: int | None,
    rate: float | None,
    from_shipped: bool,
    keep: float,
    jobs: int,
    seed: int,
) -> None:
    (work / "weights").mkdir(parents=True, exist_ok=True)
    for held_out in (False, True):
        Library.load(work, held_out)
    os.environ.update(_ONE_CORE)
    futures: dict[str, Future[None]] = {}
    with ProcessPoolExecutor(jobs, get_context("spawn"), max_tasks_per_child=1) as processes:
        for recipe in (recipe for recipe in RECIPES.values() if recipe.name in (names or RECIPES)):
            for name in recipe.needs:
                if name in futures:
                    futures[name].result()
                elif not (work / "weights" / f"{name}.onnx").exists():
                    shutil.copy(SHIPPED / f"{name}.onnx", work / "weights")
            recipe = replace(recipe, steps=steps or recipe.steps, rate=rate or recipe.rate, keep=keep)
            futures[recipe.name] = processes.submit(train_and_ship, recipe, work, from_shipped, seed)
        for future in futures.values():
            future.result()


def train_and_ship(recipe: Recipe, work: Path, from_shipped: bool, seed: int) -> None:
    """Train one network, in a process of its own, where the product's rounds run the networks of this run."""
    torch.set_num_threads(1)
    cv2.setNumThreads(0)
    shipped.WEIGHTS = work / "weights"
    seconds = train(recipe, Library.load(work, held_out=False), work, from_shipped, seed)
    verdict = ship_if_better(shipped.WEIGHTS / f"{recipe.name}.onnx", recipe, Library.load(work, held_out=True))
    click.echo(f"{recipe.name}, {recipe.steps} steps in {seconds / 60:.1f} minutes of one core: {verdict}")


def train(recipe: Recipe, library: Library, work: Path, from_shipped: bool, seed: int) -> float:
    """Run Muon on the matrices and Adam on the biases, with a rate that holds and then falls to zero.

    Exports the network, and returns the processor's seconds for all its steps.
    """
    name, steps = recipe.name, recipe.steps
    torch.manual_seed(seed)
    network = recipe.kind(recipe.candidates, recipe.width, recipe.sides)
    if from_shipped:
        network.adopt(read_exported_layers(SHIPPED / f"{name}.onnx"))
    elif recipe.start:
        network.adopt(read_exported_layers(shipped.WEIGHTS / f"{recipe.start}.onnx"))
    optimisers = [Muon(network.matrices), torch.optim.Adam(network.biases, betas=(0.9, 0.98))]
    checkpoint, first, seconds = work / f"{name}.pt", 0, 0.0
    if checkpoint.exists():
        first, seconds, *states = torch.load(checkpoint)
        for part, state in zip([network, *optimisers], states, strict=True):
            part.load_state_dict(state)
    rng = np.random.default_rng([seed, first, zlib.crc32(name.encode())])
    pool: list[Example] = []
    examples, reuse = recipe.examples, recipe.reuse
    examples_due, started = float(FIRST_POOL), time.process_time() - seconds
    for step in range(first + 1, steps + 1):
        if (
            recipe.distilled_examples
            and step > DISTILLATION_START * steps
            and examples is not recipe.distilled_examples
        ):
            examples, reuse, pool, examples_due = recipe.distilled_examples, 2 * reuse, [], FIRST_POOL
        examples_due += BATCH / reuse
        while examples_due > 0:
            fresh = examples(rng, library)
            pool, examples_due = [*pool, *fresh][-POOL:], examples_due - len(fresh)
        if step > QUANTISATION_START * steps and not network.rounding:
            calibrate(network, pool)
            network.rounding = True
        batch = stack_examples([pool[i] for i in rng.integers(len(pool), size=BATCH)])
        if recipe.symmetric:
            batch = augment_batch(batch, step % 2 == 1, step % 4 > 1)
        answer = network(batch.packed)
        answer.backward(recipe.loss(answer, batch)[1])
        torch.nn.utils.clip_grad_norm_(network.parameters(), MAX_GRADIENT_NORM)
        for optimiser in optimisers:
            optimiser.param_groups[0]["lr"] = recipe.rate * schedule_rate(step, steps, WARM_UP_STEPS)
            optimiser.step()
            optimiser.zero_grad()
        if step % CHECKPOINT_STEPS == 0 or step == steps:
            seconds, partial = time.process_time() - started, checkpoint.with_suffix(".partial")
            torch.save([step, seconds, *(part.state_dict() for part in [network, *optimisers])], partial)
            partial.replace(checkpoint)
            click.echo(f"{name}: step {step} of {steps}, {seconds:.0f} s")
    if recipe.keep:
        mix_with_shipped(network, recipe, library)
    export(network, work / "weights" / f"{name}.onnx")
    return seconds


def mix_with_shipped(network: Network, recipe: Recipe, library: Library) -> None:
    """Average a network's weights with the shipped ones that it went on from.

    A short run on new kinds of clip forgets some of what a long one learned. The average keeps most of both.
    """
    pairs = zip(network.layers(), read_exported_layers(SHIPPED / f"{recipe.name}.onnx"), strict=True)
    network.adopt(
        [(torch.lerp(new[0], old[0], recipe.keep), torch.lerp(new[1], old[1], recipe.keep)) for new, old in pairs]
    )
    network.rounding, rng = False, np.random.default_rng(0)
    calibrate(network, [example for _ in range(VALIDATION_CLIPS) for example in recipe.examples(rng, library)])


def stack_examples(examples: list[Example]) -> Example:
    """Return the examples as one batch."""
    return Example(*map(torch.stack, zip(*examples, strict=True)))


def calibrate(network: Network, pool: list[Example]) -> None:
    """Set the ranges of the 8-bit grids."""
    with torch.no_grad():
        network(stack_examples(pool[:: len(pool) // 200 or 1]).packed, calibrate=True)


def ship_if_better(trained: Path, recipe: Recipe, held_out: Library) -> str:
    """Score the exported network and the shipped one on the same clips of held-out pictures."""
    rng, current = np.random.default_rng(1), SHIPPED / trained.name
    batches = [stack_examples(recipe.examples(rng, held_out)[::4]) for _ in range(VALIDATION_CLIPS)]
    new, old = (
        measure_validation_error(path, recipe, batches) if path.exists() else np.inf for path in (trained, current)
    )
    if new < old:
        Path(shutil.copy(trained, current.with_suffix(".partial"))).replace(current)
    return f"error {new:.3f} dB against {old:.3f} dB, {'shipped' if new < old else 'not shipped'}"


def measure_validation_error(path: Path, recipe: Recipe, batches: list[Example]) -> float:
    """Return the loss of an exported network, run as the product runs it."""
    session = open_session(path)
    answers = ([session.run(None, {"evidence": crop[None].numpy()})[0][0] for crop in b.packed] for b in batches)
    errors = [recipe.loss(torch.tensor(np.stack(a)), b)[0] for a, b in zip(answers, batches, strict=True)]
    return float(np.mean(errors))


if __name__ == "__main__":
    main()
