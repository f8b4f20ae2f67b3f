"""The place of the `composite` repair. It does not yet look for its damage."""

from vidrestore.damage.kind import Finding, Samples
from vidrestore.damage.repair import Repair
from vidrestore.problem import Problem


class Composite(Repair):
    name = "composite"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        return Finding(problem, {"found": None})
