"""The place of the `jitter` repair. It does not yet look for its damage."""

from vidrestore.damage.kind import Finding, Samples
from vidrestore.damage.repair import Repair
from vidrestore.problem import Problem


class Jitter(Repair):
    name = "jitter"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        return Finding(problem, {"found": None})
