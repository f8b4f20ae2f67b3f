"""Damage the sample clip as a worn tape would, restore it with no flags, and print the gain."""

import argparse
import json
import shlex
import subprocess
import sys
from pathlib import Path

SAMPLE = Path(__file__).resolve().parents[1] / "sample_data" / "sample.mkv"
WORN_TAPE = "--kernel halo:2.4,0.6 --colour 4 --dropouts 25 --jitter 0.9 --sigma 4 --smear 0.8 --interlace tff"


def run_vidrestore(*arguments: object) -> str:
    """Show a command, run it, and give what it printed on stdout."""
    words = [str(argument) for argument in arguments]
    print(f"\n$ vidrestore {shlex.join(words)}", flush=True)
    done = subprocess.run([sys.executable, "-m", "vidrestore", *words], stdout=subprocess.PIPE, text=True)
    if done.returncode:
        sys.exit(done.returncode)
    return done.stdout


def measure_luma_psnr(clean: Path, other: Path) -> float:
    return json.loads(run_vidrestore("compare", clean, other, "--json", "--quiet"))["overall"]["y"]["psnr"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("clean", nargs="?", type=Path, default=SAMPLE, help="a clean, progressive clip")
    parser.add_argument("-o", "--output", type=Path, default=Path("out"), help="the folder for the results")
    options = parser.parse_args()
    options.output.mkdir(parents=True, exist_ok=True)
    tape, restored, report = (options.output / name for name in ("tape.mkv", "restored.mkv", "report.html"))

    run_vidrestore("degrade", options.clean, "-o", tape, *WORN_TAPE.split(), "--overwrite")
    run_vidrestore("restore", tape, "-o", restored, "--report", report, "--overwrite")
    before, after = measure_luma_psnr(options.clean, tape), measure_luma_psnr(options.clean, restored)
    print(f"\nLuma PSNR: {before:.2f} dB damaged, {after:.2f} dB restored: a gain of {after - before:.2f} dB.")
    print(f"Open {report} to see it.")


if __name__ == "__main__":
    main()
