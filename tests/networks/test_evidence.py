"""A network's input and the use of its answer, against plain NumPy; and the shipped networks."""

import numpy as np
import pytest

from vidrestore.engines.learned import candidates
from vidrestore.networks import inference
from vidrestore.networks.evidence import (
    MOTION_BYTES,
    ONE,
    SHARED_BYTES,
    ZERO,
    Candidate,
    Evidence,
    SideInformation,
    mirror_evidence,
    negate_evidence,
)
from vidrestore.terms.exact import Spectrum

ALL_INPUTS = [inputs for inputs in vars(candidates).values() if isinstance(inputs, candidates.NetworkInputs)]
FLOW = np.zeros((4, 6, 2), np.float32) + np.float32([1, 0])


def make_side_information(parity, flows=(FLOW,) * 4):
    return SideInformation(Spectrum(np.full((3, 3), 4.0), np.ones((3, 3)), None), flows, (0, 0), parity, False)


def make_random_evidence(parity):
    """The evidence, its base, and how its three candidates differ from the base."""
    base, smooth, other, change = np.random.default_rng(0).normal(0, 15, (4, 16, 24)).astype(np.float32)
    evidence = Evidence(
        base, [Candidate(smooth), Candidate(other, FLOW), Candidate(change, change=True)], make_side_information(parity)
    )
    return evidence, base, np.array([smooth - base, np.c_[other[:, 1:], other[:, -1]] - base, change])


def unpack_blocks(blocks, lead):
    rows, columns, _ = blocks.shape
    planes = blocks.reshape(rows, columns, -1, 4, 4).transpose(2, 0, 3, 1, 4).reshape(-1, 4 * rows, 4 * columns)
    return planes[:, lead : lead + 16]


@pytest.mark.parametrize("parity", [None, 0, 1])
def test_the_bytes_are_the_differences_in_the_networks_unit(parity):
    evidence, _, differences = make_random_evidence(parity)
    expected = np.clip(differences * np.reshape([0.5, 1, 1], (3, 1, 1)) * ONE / evidence.unit + ZERO, 0, 255)
    np.testing.assert_allclose(unpack_blocks(evidence.packed[..., :48], parity or 0), expected, atol=0.53)


@pytest.mark.parametrize("parity", [None, 0, 1])
def test_an_answer_is_a_correction_and_a_gate_for_each_row_of_each_candidate(parity):
    evidence, base, differences = make_random_evidence(parity)
    answer = np.random.default_rng(1).normal(0, 0.5, (*evidence.packed.shape[:2], 16 + 3 * 4)).astype(np.float32)
    correction = unpack_blocks(answer[..., :16], parity or 0)[0]
    gates = unpack_blocks(answer[..., 16:].repeat(4, axis=-1), parity or 0)
    expected = base + evidence.unit * correction + (gates * differences).sum(axis=0)
    np.testing.assert_allclose(evidence.blend(answer), expected, atol=0.05)


@pytest.mark.parametrize(
    ("parity", "expected"), [(0, [1, 0, 0, 1, -1, 0, 0, -1]), (None, [1, 0, 1, 0.35, 1, 0.5, 1, 0.6])]
)
def test_the_last_bytes_say_where_true_rows_fall_or_how_fast_blocks_move(parity, expected):
    flows = tuple(FLOW * 0 + np.float32([-4, down]) for down in (0, 0.5, 1, 1.5))
    base = np.zeros((16, 24), np.float32)
    motion = Evidence(base, [Candidate(base)], make_side_information(parity, flows)).packed[..., -MOTION_BYTES:]
    assert (motion == ZERO + np.rint(ONE * np.array(expected))).all()


@pytest.mark.parametrize("inputs", ALL_INPUTS, ids=lambda inputs: inputs.network)
def test_each_shipped_network_fits_its_inputs(inputs):
    session = inference.load_network(inputs.network)
    assert session.get_inputs()[0].shape[-1] == 16 * inputs.count + SHARED_BYTES + MOTION_BYTES
    assert session.get_outputs()[0].shape[-1] == 16 + 4 * inputs.count


@pytest.mark.parametrize("inputs", ALL_INPUTS, ids=lambda inputs: inputs.network)
def test_strips_give_the_same_bits_as_the_whole_plane(inputs, monkeypatch):
    base, *others = np.random.default_rng(0).normal(0, 15, (1 + inputs.count, 120, 24)).astype(np.float32)
    evidence = Evidence(
        base, [Candidate(other) for other in others], make_side_information(1, (FLOW.repeat(8, 0)[:30],) * 4)
    )
    whole = inference.apply_network(inputs.network, evidence, ("plain", "mirrored"))
    monkeypatch.setattr(inference, "STRIP_BYTES", 8000)
    assert np.array_equal(inference.apply_network(inputs.network, evidence, ("plain", "mirrored")), whole)


def test_the_weights_are_under_five_megabytes():
    assert 0 < sum(path.stat().st_size for path in inference.WEIGHTS.iterdir()) < 5_000_000


def test_mirroring_and_negating_the_bytes_is_packing_the_mirrored_negative():
    base, other = np.random.default_rng(0).normal(0, 5, (2, 16, 24)).astype(np.float32)
    facts = make_side_information(0)
    packed, of_mirrored = (
        Evidence(a, [Candidate(b)], facts).packed for a, b in [(base, other), (-base[:, ::-1], -other[:, ::-1])]
    )
    assert np.array_equal(negate_evidence(mirror_evidence(packed)), of_mirrored)


def test_a_network_removes_about_the_same_noise_plain_and_mirrored():
    base, *others = np.random.default_rng(0).normal(100, 5, (1 + ALL_INPUTS[0].count, 120, 24)).astype(np.float32)
    evidence = Evidence(
        base, [Candidate(p) for p in others], make_side_information(None, (0 * FLOW.repeat(8, 0)[:30],) * 4)
    )
    plain, of_mirrored = (
        inference.apply_network(ALL_INPUTS[0].network, evidence, (augmentation,))
        for augmentation in ("plain", "mirrored")
    )
    assert 0 < np.std(plain - of_mirrored) < np.std(plain - base) / 2
