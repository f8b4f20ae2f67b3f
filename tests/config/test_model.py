"""Which priors and solvers go together."""

import numpy as np
import pytest

from vidrestore.config.model import Model
from vidrestore.config.schema import Config
from vidrestore.errors import UsageError
from vidrestore.problem import Problem
from vidrestore.stream import restore_frames

MODELS = {
    "default": Model(),
    "range": Model(range=(16, 235)),
    "poisson": Model(noise="poisson"),
    "l1 motion": Model(temporal_norm="l1"),
}


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("prior", ["quadratic", "huber", "log-tv"])
def test_auto_picks_a_solver_that_removes_noise_within_the_model(prior, model):
    """The first two priors' own solvers take no bounds and only smooth terms, so `auto` must pick others."""
    clean = np.full((3, 24, 24), 16.0)
    clean[:, :, 12:] = 160
    noisy = np.clip(clean + np.random.default_rng(0).normal(0, 8, clean.shape), 0, 255).round().astype(np.uint8)
    problem = Problem(config=Config(prior=prior, preset="fast", sigma=8, model=MODELS[model]))
    restored = np.array([planes[0] for planes in restore_frames([(frame,) for frame in noisy], problem)])
    # The flat areas only: a quadratic prior also blurs the edge between them.
    flat = np.s_[..., [*range(8), *range(16, 24)]]
    assert np.mean((restored - clean)[flat] ** 2) < 0.7 * np.mean((noisy - clean)[flat] ** 2)
    if model == "range":
        assert restored.min() >= 16


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"prior": "log-tv", "solver": "condat"}, "cannot minimise prior log-tv; these can: vmfb$"),
        ({"prior": "tv", "solver": "cg"}, "these can: dbfb, .*ppxa-plain$"),
        ({"prior": "huber", "solver": "admm", "model": Model(noise="laplace")}, "huber with laplace noise"),
        ({"prior": "quadratic", "solver": "cg", "model": Model(support=(1, 1, 1, 1))}, "range or support.*admm$"),
        ({"solver": "ppxa"}, "name a prior: .*tv"),
        ({"model": Model(noise="poisson")}, "name a prior: .*tv"),
    ],
)
def test_a_pair_that_cannot_work_is_refused_with_those_that_can(settings, message):
    with pytest.raises(UsageError, match=message):
        Config(**settings)


@pytest.mark.parametrize("key", ["range", "taps"])
def test_bounds_in_the_wrong_order_are_refused(key):
    with pytest.raises(UsageError, match=f"model.{key}"):
        Model(**{key: (1, 0)})
