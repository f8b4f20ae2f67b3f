"""Every kind of damage is simulated, found and undone, and a clean clip is left alone."""

from functools import cache

import numpy as np
import pytest
from drawn import pan

from vidrestore.config.kernels import read_kernel
from vidrestore.config.reading import from_mapping
from vidrestore.config.repair import REPAIRS, SIMULATED
from vidrestore.damage import KINDS
from vidrestore.damage.kind import Damage
from vidrestore.damage.wording import describe_findings
from vidrestore.degrade import degrade_frames
from vidrestore.frames import Layout
from vidrestore.parallel.threads import Workers
from vidrestore.plan import Footage, make_plan
from vidrestore.stream import count_margin, repair_frames, restore_frames

LAYOUT, SHAPE = Layout(chroma_step=(1, 2)), (128, 192)
CASES = {
    # The damage, the settings that undo it, and those that leave it.
    "edges": ({"torn_rows": 6, "shape": (480, 320)}, {}, None),
    "compression": ({"amounts": {"compression": 12}}, {}, {}),
    "scan": ({}, {}, {"field_order": "progressive", "rate": "field"}),
    "tracking": ({"amounts": {"tracking": 16}}, {}, {}),
    "jitter": ({"amounts": {"jitter": 1.5}}, {}, {}),
    "flicker": ({"amounts": {"flicker": 5}}, {}, {}),
    "composite": ({"amounts": {"composite": 0.3}}, {}, {}),
    "colour": ({"amounts": {"colour": 4}}, {}, {}),
    "scratches": ({"amounts": {"scratches": 3}}, {}, {}),
    "dropouts": ({"amounts": {"dropouts": 40}}, {}, {}),
    "noise": ({"sigma": 8}, {}, {"sigma": 0}),
    "blur": ({"kernel": read_kernel("gaussian:1.5")}, {"kernel": "auto"}, {}),
}
each_kind = pytest.mark.parametrize(
    "name", [kind.name for kind in KINDS if not kind.has_switch or kind.name in SIMULATED]
)


@cache
def draw_truth(shape=SHAPE):
    """Discs whose colour changes where their shade does."""
    lumas = pan(3, 16, shape)
    halved = (lumas[..., ::2] + lumas[..., 1::2]) / 2
    planes = lumas, 128 + 40 * np.sin(halved / 45), 128 + 40 * np.cos(halved / 33)
    return [tuple(map(LAYOUT.to_stored, frame)) for frame in zip(*planes, strict=True)]


def record_with_damage(shape=SHAPE, **damage):
    return list(degrade_frames(draw_truth(shape), LAYOUT, Damage(**{"interlace": "tff", "sigma": 1.5} | damage)))


def plan_repairs(frames, repairs=REPAIRS, **settings):
    switches = {name: "auto" if name in repairs else "off" for name in REPAIRS}
    config = from_mapping({"preset": "fast", "kernel": "none", "repair": switches} | settings, "the test")
    return make_plan("restore", Footage.from_frames(frames, LAYOUT, "tff"), config)


def measure_error(frames, problem):
    pairs = zip(restore_frames(frames, problem), draw_truth(), strict=True)
    return np.mean([np.mean((a - b.astype(float)) ** 2) for pair in pairs for a, b in zip(*pair, strict=True)])


@each_kind
def test_it_is_found_and_undone(name):
    damage, undoing, leaving = CASES[name]
    frames = record_with_damage(**damage)
    plan = plan_repairs(frames, **undoing)
    assert plan.damage[name]["found"], list(map(str, describe_findings(plan.problem)))
    if leaving is not None:
        left = plan_repairs(frames, set(REPAIRS) - {name}, **leaving)
        share = 0.95 if name == "compression" else 0.85  # what a codec drops is gone
        assert measure_error(frames, plan.problem) < share * measure_error(frames, left.problem)


@pytest.mark.parametrize("interlace", ["tff", None])
def test_a_clean_clip_is_left_alone(interlace):
    frames = record_with_damage(interlace=interlace)
    plan = plan_repairs(frames, kernel=None)
    assert {name for name, facts in plan.damage.items() if facts["found"]} <= {"scan", "noise"}
    with_repairs, without = (list(restore_frames(frames, p.problem)) for p in (plan, plan_repairs(frames, ())))
    assert all(
        np.array_equal(a, b) for pair in zip(with_repairs, without, strict=True) for a, b in zip(*pair, strict=True)
    )


def test_with_all_the_damage_a_picture_depends_only_on_its_margin():
    amounts = {name: CASES[name][0]["amounts"][name] for name in SIMULATED}
    frames = record_with_damage(amounts=amounts)
    problem = plan_repairs(frames).problem
    reach = count_margin(problem)
    frames = (frames * reach)[: reach + 14]
    times = range(2 * reach + 12, 2 * reach + 16)

    def pictures(first, wanted):
        return [p for p in repair_frames(frames[first:], problem, Workers(1), first, wanted) if p.fields.start in times]

    whole, part = pictures(0, range(2 * len(frames))), pictures(6, times)
    assert len(part) == len(times)
    for one, other in zip(whole, part, strict=True):
        assert (one.noise, one.quantiser, one.repaired) == (other.noise, other.quantiser, other.repaired)
        assert all(map(np.array_equal, one.planes, other.planes))
