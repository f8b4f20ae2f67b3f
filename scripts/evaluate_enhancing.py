"""Judge `--enhance colour` and `--enhance steady` on faults and on their lookalikes.

It prints the mean CIELAB distance from the truth before and after, and how often `inspect` suggests the enhancement.
"""

from itertools import groupby
from pathlib import Path
from statistics import mean

import click
from evaluation.cases import PARTS
from evaluation.enhancing import CASES, score_cases
from evaluation.scenes import Material


@click.command(help=__doc__)
@click.argument("kinds", nargs=-1, type=click.Choice(list(CASES)))
@click.option("--part", "parts", multiple=True, type=click.Choice(PARTS), default=PARTS, help="Only this part.")
@click.option("--count", default=2, help="Clips of each case in a part.")
@click.option("--work", type=click.Path(path_type=Path), default="build/train", help="Where the pictures are kept.")
def main(kinds: tuple[str, ...], parts: tuple[str, ...], count: int, work: Path) -> None:
    for part in parts:
        material = Material.fetch(work, held_out=part == "held-out")
        click.echo(f"\n## The {part} part\n\n| kind | case | before | after | worst after | suggested |")
        click.echo("| --- | --- | --- | --- | --- | --- |")
        for kind in kinds or CASES:
            for name, members in groupby(score_cases(kind, part, count, material), lambda row: row["name"]):
                rows = list(members)
                before, after = ([row[key] for row in rows] for key in ("before", "after"))
                figures = f"{mean(before):.1f} | {mean(after):.1f} | {max(after):.1f}"
                click.echo(f"| {kind} | {name} | {figures} | {sum(row['suggested'] for row in rows)} of {count} |")


if __name__ == "__main__":
    main()
