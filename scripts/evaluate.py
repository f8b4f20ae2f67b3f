"""Judge the detectors on damaged clips and on lookalikes, and write the results file. See docs/results.md.

    python scripts/evaluate.py [NAME...]

With names, only those cases run, each prints its own figures, and the results file is left as it is.
"""

import json
import os
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import click
from evaluation import tables
from evaluation.cases import PARTS, Case, list_cases
from evaluation.scenes import Material
from evaluation.scoring import score_case
from results import RESULTS, replace_rows
from tqdm import tqdm


@click.command(help=__doc__)
@click.argument("names", nargs=-1, type=click.Choice(list(dict.fromkeys(case.name for case in list_cases("", 1)))))
@click.option("--part", "parts", multiple=True, type=click.Choice(PARTS), default=PARTS, help="Only this part.")
@click.option("--count", default=2, help="Clips of each lookalike in a part. Each damage has twice as many.")
@click.option("--preset", default="fast", type=click.Choice(["fast", "balanced", "best"]))
@click.option("--work", type=click.Path(path_type=Path), default="build/train", help="Where the pictures are kept.")
@click.option("--offline", is_flag=True, help="Use the project's sample as the only picture.")
@click.option("--keep", type=click.Path(path_type=Path), help="A folder for each case's files, to look at.")
@click.option("-o", "--output", type=click.Path(path_type=Path), help="Instead of the manual's results file.")
def main(
    names: tuple[str, ...],
    parts: tuple[str, ...],
    count: int,
    preset: str,
    work: Path,
    offline: bool,
    keep: Path | None,
    output: Path | None,
) -> None:
    cases = [case for part in parts for case in list_cases(part, count) if not names or case.name in names]
    folder = None if offline else work
    load_material(folder, parts[0])  # downloads, before several processes would
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as processes:
        scored = processes.map(partial(run_case, folder=folder, preset=preset, keep=keep), cases)
        results = list(tqdm(scored, total=len(cases), unit="clip", disable=None))
    if output or not (names or offline or parts != PARTS):
        replace_rows("evaluation", results, output or RESULTS)
    if names:
        click.echo("\n".join(map(json.dumps, results)))
        return
    for part in parts:
        own = [result for result in results if result["part"] == part]
        click.echo(f"\n## The {part} part\n\n{tables.tabulate_kinds(own)}\n\n{tables.tabulate_lookalikes(own)}\n")
        harmed = (f"{result['name']} {result['number']}" for result in tables.list_harmed(own))
        click.echo(f"Worse than bwdif: {', '.join(harmed) or 'none'}")


@cache
def load_material(folder: Path | None, part: str) -> Material:
    """Return a part's pictures, which each process reads once."""
    return Material.fetch(folder, held_out=part == "held-out") if folder else Material.from_sample()


def run_case(case: Case, folder: Path | None, preset: str, keep: Path | None) -> dict[str, Any]:
    """Return one case's line of the results file."""
    return {"preset": preset, **score_case(case, load_material(folder, case.part), preset, keep)}


if __name__ == "__main__":
    main()
