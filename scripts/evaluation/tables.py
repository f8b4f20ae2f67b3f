"""The results as tables of Markdown, for the terminal and for the manual."""

from collections.abc import Sequence
from statistics import mean
from typing import Any

from results import format_table

from evaluation.lookalikes import LOOKALIKES
from evaluation.scoring import KINDS, PLACE_LIMIT

Results = Sequence[dict[str, Any]]
_SIDE_EFFECTS = {
    "composite": {"colour", "blur"},
    "compression": {"colour"},
    "bad head": {"dropouts"},
    "jitter": {"blur"},
    "tracking": {"dropouts", "jitter"},
}
"""Damage that is also in part another kind, whose finding is then not counted as false."""


def tabulate_kinds(results: Results) -> str:
    """Return a row for each kind: how often it is found rightly and falsely, and what that gains and loses."""
    rows = []
    for kind in (*KINDS, "film", "blends", "cadence", "bad head", "merge"):
        having = [case for case in results if kind in case["present"]]
        lacking = [case for case in results if kind not in _list_excused(case)]
        right, false = ([case for case in cases if kind in case["found"]] for cases in (having, lacking))
        if not (having or false):  # these results are from before the kind, or leave it out
            continue
        gains, losses = ([case["over_leaving"].get(kind, 0) for case in cases] for cases in (having, false))
        switched = kind in (*KINDS, "merge")
        rows.append(
            (
                kind,
                f"{len(right)} of {len(having)}",
                _format_gain(mean(case["over_bwdif"] for case in having)) if having else "",
                _format_gain(mean(gains)) if switched and gains else "",
                f"{len(false)} of {len(lacking)}",
                _format_gain(min(losses)) if switched and losses else "",
            )
        )
    heads = ("kind", "found", "dB over bwdif", "dB over leaving it", "falsely found", "worst dB of those")
    return format_table(heads, rows)


def tabulate_lookalikes(results: Results) -> str:
    """Return a row for each lookalike: its lead over bwdif, its worst frame and place, and what was falsely found."""
    rows = []
    for name in LOOKALIKES:
        if cases := [case for case in results if case["name"] == name]:
            false = sorted({kind for case in cases for kind in case["found"] if kind not in case["present"]})
            leads = [case["over_bwdif"] for case in cases]
            figures = mean(leads), min(leads), min(case["worst_frame"] for case in cases)
            place = max(case["worst_place"] for case in cases)
            rows.append((name, *map(_format_gain, figures), f"{place:.0f}", ", ".join(false)))
    heads = ("lookalike", "dB over bwdif", "worst clip", "worst frame", "worst place, levels", "falsely found")
    return format_table(heads, rows)


def list_harmed(results: Results) -> list[dict[str, Any]]:
    """Return the lookalikes that came out worse than bwdif makes them, as a whole or in one place."""
    lookalikes = (case for case in results if case["name"] in LOOKALIKES)
    return [case for case in lookalikes if case["over_bwdif"] < 0 or case["worst_place"] > PLACE_LIMIT]


def _list_excused(case: dict[str, Any]) -> set[str]:
    return {other for kind in case["present"] for other in (kind, *_SIDE_EFFECTS.get(kind, ()))}


def _format_gain(decibels: float) -> str:
    return f"{decibels:+.1f}"
