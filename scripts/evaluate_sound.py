"""Judge `--enhance sound` on faults and on their lookalikes. It prints each clip's signal-to-noise ratio in dB."""

import click
from evaluation.cases import PARTS
from evaluation.sounds import score_sounds

_FAULTS = ("hum", "whistle", "hiss", "clicks")


@click.command(help=__doc__)
@click.option("--part", "parts", multiple=True, type=click.Choice(PARTS), default=PARTS, help="Only this part.")
@click.option("--count", default=4, help="Clips of each kind in a part.")
def main(parts: tuple[str, ...], count: int) -> None:
    for part in parts:
        click.echo(f"\n## The {part} part\n\n| sound | before | after | found |\n| --- | --- | --- | --- |")
        for row in score_sounds(part, count):
            found = ", ".join(fault for fault in _FAULTS if row[fault])
            click.echo(f"| {row['name']} {row['number']} | {row['before']} | {row['after']} | {found} |")


if __name__ == "__main__":
    main()
