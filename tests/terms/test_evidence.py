"""A network's input and the use of its answer, against plain NumPy; and the shipped networks."""

import numpy as np
import pytest

from vidrestore.engines.learned import candidates
from vidrestore.terms.exact import Spectrum
from vidrestore.terms.learned import network
from vidrestore.terms.learned.evidence import (
    MOTION_BYTES,
    ONE,
    SHARED_BYTES,
    ZERO,
    Candidate,
    Evidence,
    SideInformation,
    mirrored,
    negated,
)

VIEWS = [view for view in vars(candidates).values() if isinstance(view, candidates.View)]
FLOW = np.zeros((4, 6, 2), np.float32) + np.float32([1, 0])


def side_information(parity, flows=(FLOW,) * 4):
    return SideInformation(Spectrum(np.full((3, 3), 4.0), np.ones((3, 3)), None), flows, (0, 0), parity, False)


def random_evidence(parity):
    """The evidence, its base, and how its three candidates differ from the base."""
    base, smooth, other, change = np.random.default_rng(0).normal(0, 15, (4, 16, 24)).astype(np.float32)
    evidence = Evidence(
        base, [Candidate(smooth), Candidate(other, FLOW), Candidate(change, change=True)], side_information(parity)
    )
    return evidence, base, np.array([smooth - base, np.c_[other[:, 1:], other[:, -1]] - base, change])


def as_planes(blocks, lead):
    rows, columns, _ = blocks.shape
    planes = blocks.reshape(rows, columns, -1, 4, 4).transpose(2, 0, 3, 1, 4).reshape(-1, 4 * rows, 4 * columns)
    return planes[:, lead : lead + 16]


@pytest.mark.parametrize("parity", [None, 0, 1])
def test_the_bytes_are_the_differences_in_the_networks_unit(parity):
    evidence, _, differences = random_evidence(parity)
    expected = np.clip(differences * np.reshape([0.5, 1, 1], (3, 1, 1)) * ONE / evidence.unit + ZERO, 0, 255)
    np.testing.assert_allclose(as_planes(evidence.packed[..., :48], parity or 0), expected, atol=0.53)


@pytest.mark.parametrize("parity", [None, 0, 1])
def test_an_answer_is_a_correction_and_a_gate_for_each_row_of_each_candidate(parity):
    evidence, base, differences = random_evidence(parity)
    answer = np.random.default_rng(1).normal(0, 0.5, (*evidence.packed.shape[:2], 16 + 3 * 4)).astype(np.float32)
    correction = as_planes(answer[..., :16], parity or 0)[0]
    gates = as_planes(answer[..., 16:].repeat(4, axis=-1), parity or 0)
    expected = base + evidence.unit * correction + (gates * differences).sum(axis=0)
    np.testing.assert_allclose(evidence.blend(answer), expected, atol=0.05)


@pytest.mark.parametrize(
    ("parity", "expected"), [(0, [1, 0, 0, 1, -1, 0, 0, -1]), (None, [1, 0, 1, 0.35, 1, 0.5, 1, 0.6])]
)
def test_the_last_bytes_say_where_true_rows_fall_or_how_fast_blocks_move(parity, expected):
    flows = tuple(FLOW * 0 + np.float32([-4, down]) for down in (0, 0.5, 1, 1.5))
    base = np.zeros((16, 24), np.float32)
    motion = Evidence(base, [Candidate(base)], side_information(parity, flows)).packed[..., -MOTION_BYTES:]
    assert (motion == ZERO + np.rint(ONE * np.array(expected))).all()


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: view.network)
def test_each_shipped_network_fits_its_view(view):
    session = network.load(view.network)
    assert session.get_inputs()[0].shape[-1] == 16 * view.count + SHARED_BYTES + MOTION_BYTES
    assert session.get_outputs()[0].shape[-1] == 16 + 4 * view.count


@pytest.mark.parametrize("view", VIEWS, ids=lambda view: view.network)
def test_strips_give_the_same_bits_as_the_whole_plane(view, monkeypatch):
    base, *others = np.random.default_rng(0).normal(0, 15, (1 + view.count, 120, 24)).astype(np.float32)
    evidence = Evidence(
        base, [Candidate(other) for other in others], side_information(1, (FLOW.repeat(8, 0)[:30],) * 4)
    )
    whole = network.learned_step(view.network, evidence, ("straight", "turned"))
    monkeypatch.setattr(network, "STRIP_BYTES", 8000)
    assert np.array_equal(network.learned_step(view.network, evidence, ("straight", "turned")), whole)


def test_the_weights_are_under_five_megabytes():
    assert 0 < sum(path.stat().st_size for path in network.WEIGHTS.iterdir()) < 5_000_000


def test_mirroring_and_negating_the_bytes_is_packing_the_mirrored_negative():
    base, other = np.random.default_rng(0).normal(0, 5, (2, 16, 24)).astype(np.float32)
    facts = side_information(0)
    packed, turned = (
        Evidence(a, [Candidate(b)], facts).packed for a, b in [(base, other), (-base[:, ::-1], -other[:, ::-1])]
    )
    assert np.array_equal(negated(mirrored(packed)), turned)


def test_a_network_removes_about_the_same_noise_straight_and_turned():
    base, *others = np.random.default_rng(0).normal(100, 5, (1 + VIEWS[0].count, 120, 24)).astype(np.float32)
    evidence = Evidence(base, [Candidate(p) for p in others], side_information(None, (0 * FLOW.repeat(8, 0)[:30],) * 4))
    straight, turned = (network.learned_step(VIEWS[0].network, evidence, (way,)) for way in ("straight", "turned"))
    assert 0 < np.std(straight - turned) < np.std(straight - base) / 2
