"""The settings of the papers' model and solvers, the tables of priors and solvers, and which pairs can work."""

from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

from vidrestore.config.setting import declare_setting
from vidrestore.errors import UsageError


class FunctionClass(IntEnum):
    """How hard a function is to minimise. A solver for one kind handles the kinds before it too."""

    QUADRATIC = 1
    SMOOTH = 2
    CONVEX = 3
    NONCONVEX = 4


@dataclass(frozen=True)
class PriorEntry:
    """A prior: the function in `vidrestore.terms.priors` that builds its terms, its kind and its own solver."""

    builder: str
    kind: FunctionClass
    solver: str


@dataclass(frozen=True)
class SolverEntry:
    """A solver: its function in `vidrestore.solvers`, the hardest kind that it handles, and what else it can do.

    `memory` is at most how many times as much it holds as the dual block solvers do.
    """

    function: str
    kind: FunctionClass
    constraints: bool = True
    motion: bool = True
    memory: int = 1


PRIORS = {
    "tv": PriorEntry("tv:build_terms", FunctionClass.CONVEX, "distributed"),
    "sltv": PriorEntry("sltv:build_terms", FunctionClass.CONVEX, "distributed"),
    "tgv": PriorEntry("tgv:build_terms", FunctionClass.CONVEX, "distributed"),
    "tvsg": PriorEntry("tvsg:build_terms", FunctionClass.CONVEX, "distributed"),
    "soot-tv": PriorEntry("soot_tv:build_terms", FunctionClass.NONCONVEX, "vmfb"),
    "log-tv": PriorEntry("log_tv:build_terms", FunctionClass.NONCONVEX, "vmfb"),
    "welsch-tv": PriorEntry("welsch_tv:build_terms", FunctionClass.NONCONVEX, "vmfb"),
    "quadratic": PriorEntry("quadratic:build_terms", FunctionClass.QUADRATIC, "cg"),
    "huber": PriorEntry("huber:build_terms", FunctionClass.SMOOTH, "half-quadratic"),
    "wavelet": PriorEntry("wavelet:build_terms", FunctionClass.CONVEX, "distributed"),
    "hybrid": PriorEntry("hybrid:build_terms", FunctionClass.CONVEX, "distributed"),
}

SOLVERS = {
    "dbfb": SolverEntry("forward_backward:solve_dual_blocks", FunctionClass.CONVEX),
    "dbfb-free": SolverEntry("forward_backward:solve_free_dual_blocks", FunctionClass.CONVEX),
    "parallel-dfb": SolverEntry("forward_backward:solve_parallel_dual_blocks", FunctionClass.CONVEX),
    "palm": SolverEntry("forward_backward:solve_palm", FunctionClass.CONVEX),
    "vmfb": SolverEntry("forward_backward:solve_variable_metric", FunctionClass.NONCONVEX),
    "distributed": SolverEntry("distributed:solve_distributed", FunctionClass.CONVEX),
    "condat": SolverEntry("condat:solve_condat", FunctionClass.CONVEX),
    "ppxa": SolverEntry("ppxa_terms:solve_accelerated", FunctionClass.CONVEX, memory=4),
    "ppxa-plain": SolverEntry("ppxa_terms:solve_plain", FunctionClass.CONVEX, memory=4),
    "half-quadratic": SolverEntry("half_quadratic:solve_half_quadratic", FunctionClass.SMOOTH, constraints=False),
    "admm": SolverEntry("half_quadratic:solve_admm", FunctionClass.SMOOTH),
    "cg": SolverEntry("quadratic:solve_conjugate_gradients", FunctionClass.QUADRATIC, constraints=False),
    "direct": SolverEntry("quadratic:solve_direct", FunctionClass.QUADRATIC, constraints=False, motion=False),
    "gradient": SolverEntry("quadratic:solve_steepest_descent", FunctionClass.QUADRATIC, constraints=False),
    "preconditioned": SolverEntry("quadratic:solve_preconditioned", FunctionClass.QUADRATIC, constraints=False),
    "circulant": SolverEntry("quadratic:solve_circulant_splitting", FunctionClass.QUADRATIC, constraints=False),
    "jacobi": SolverEntry("quadratic:solve_jacobi", FunctionClass.QUADRATIC, constraints=False),
    "gauss-seidel": SolverEntry("quadratic:solve_gauss_seidel", FunctionClass.QUADRATIC, constraints=False, memory=3),
    "coordinate": SolverEntry("quadratic:solve_coordinate_descent", FunctionClass.QUADRATIC, constraints=False),
}


@dataclass(frozen=True)
class Model:
    """What the papers' priors minimise."""

    noise: Literal["gaussian", "poisson", "laplace"] = declare_setting(
        "gaussian", "The data term: `poisson` for low light, `laplace` for impulse noise."
    )
    gain: float | Literal["auto"] = declare_setting(
        "auto", "Poisson noise's 8-bit levels for each photon; `auto` follows from sigma.", above=0, high=255
    )
    spatial: float = declare_setting(
        1.0, "A multiple of the prior's weight, which follows from the noise.", above=0, high=1e3
    )
    temporal: float = declare_setting(1.0, "A multiple of the motion term's weight; 0 leaves it out.", low=0, high=1e3)
    temporal_norm: Literal["auto", "l1", "quadratic"] = declare_setting(
        "auto", "The motion term's penalty; `auto` is `l1`, or `quadratic` for smooth priors and `vmfb`."
    )
    gradient: Literal["forward", "centred", "roberts", "prewitt", "sobel"] = declare_setting(
        "forward", "The gradient filters of `tv` and `hybrid`."
    )
    isotropic: bool = declare_setting(
        True, "Whether `tv` and `hybrid` penalise the gradient's length, or each of its parts."
    )
    wavelet: Literal["haar", "db2", "sym4"] = declare_setting("haar", "The wavelet of `wavelet` and `hybrid`.")
    range: tuple[float, float] | None = declare_setting(
        None, "The lowest and highest luma, in 8-bit levels; unset, all that can be stored.", low=0, high=256
    )
    support: tuple[int, int, int, int] | None = declare_setting(
        None,
        "The margins (top, bottom, left, right), in output pixels, where luma is held at its lowest.",
        low=0,
        high=8192,
    )
    taps: tuple[float, float] | None = declare_setting(
        None,
        "The bounds on each tap of an estimated kernel; unset, 0 to 1, or -0.2 to 1 for a single row.",
        low=-1e3,
        high=1e3,
    )
    start: Literal["estimate", "dirac"] = declare_setting(
        "estimate", "Where the papers' blind method starts: the default estimator's kernel, or no blur as published."
    )

    def __post_init__(self) -> None:
        if self.taps and not self.taps[0] <= 0 < self.taps[1]:
            raise UsageError("model.taps must give a bound that is at most 0 and then one above 0")
        if self.range and self.range[0] >= self.range[1]:
            raise UsageError("model.range must give the lowest level and then a higher one")


@dataclass(frozen=True)
class Solve:
    """How the papers' solvers run."""

    iterations: int | Literal["auto"] = declare_setting(
        "auto", "The most iterations; `auto` follows the preset.", low=1, high=1e6
    )
    tolerance: float = declare_setting(
        1e-5, "Stop when an iteration changes the frames by less than this share.", low=0, high=1
    )
    sweeps: int = declare_setting(1, "Passes over the dual blocks in each forward-backward iteration.", low=1, high=1e6)
    settled: float = declare_setting(
        0.0, "End those passes early once one changes the frames by less than this share.", low=0, high=1
    )
    step: float | Literal["auto"] = declare_setting(
        "auto",
        "The gradient step of `palm` and `vmfb`, over the majorant's; `auto` is 1, or 1.9 while a kernel is estimated.",
        above=0,
        high=1.99,
    )
    preconditioner: Literal["diagonal", "bound", "norm"] = declare_setting(
        "diagonal", "The dual step sizes: one for each pixel, the least of those, or one from the operator's norm."
    )
    order: Literal["cyclic", "shuffled"] = declare_setting("cyclic", "The order of the dual blocks in a pass.")
    exchange: int = declare_setting(4, "Passes between two exchanges of the `distributed` solver.", low=1, high=1e6)
    window: int = declare_setting(12, "The pictures that are kept from each window.", low=1, high=100)
    overlap: int = declare_setting(4, "The pictures solved with them on each side, and then dropped.", low=0, high=50)


def choose_solver(prior: str, solver: str, model: Model) -> str:
    """Return the solver for a papers' prior: the named one, or the prior's own. A pair that cannot work is refused."""
    kind, causes = PRIORS[prior].kind, [f"prior {prior}"]
    if model.noise != "gaussian":
        kind = max(kind, FunctionClass.CONVEX)
        causes.append(f"{model.noise} noise")
    if model.temporal_norm == "l1" and model.temporal:
        kind = max(kind, FunctionClass.CONVEX)
        causes.append("an l1 motion term")
    constrained = bool(model.range or model.support)
    if constrained:
        causes.append("a range or support")
    able = [name for name, entry in SOLVERS.items() if entry.kind >= kind and (entry.constraints or not constrained)]
    if solver == "auto":
        return next(name for name in (PRIORS[prior].solver, "admm", *able) if name in able)
    if solver not in able:
        raise UsageError(f"solver {solver} cannot minimise {' with '.join(causes)}; these can: {', '.join(able)}")
    return solver


def check_model(prior: str, solver: str, model: Model) -> None:
    """Refuse a known prior and solver that cannot work together, and a model that the learned prior would ignore."""
    if prior in PRIORS:
        choose_solver(prior, solver, model)
    elif solver != "auto":
        raise UsageError(f"prior {prior} runs only with solver auto; for {solver}, name a prior: {', '.join(PRIORS)}")
    elif model != Model():
        raise UsageError(f"the model settings do not apply to prior {prior}; name a prior: {', '.join(PRIORS)}")
