"""The place of the `dropouts` repair. It does not yet look for its damage."""

from vidrestore.damage.kind import Finding, Samples
from vidrestore.damage.repair import Repair
from vidrestore.problem import Problem


class Dropouts(Repair):
    name = "dropouts"

    def measure(self, samples: Samples, problem: Problem) -> Finding:
        return Finding(problem, {"found": None})
