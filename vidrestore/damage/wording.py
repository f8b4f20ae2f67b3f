"""Turns the findings of every kind into lines for people to read."""

from vidrestore.damage import KINDS
from vidrestore.damage.kind import Kind
from vidrestore.findings import Line
from vidrestore.problem import Problem


def describe_findings(problem: Problem) -> list[Line]:
    """Return what each kind found and what will be done about it, and last the repairs that found nothing."""
    lines, absent = [], []
    for kind in _list_measured_kinds(problem):
        finding, label = kind.get_finding(problem), kind.name.capitalize()
        if finding.stood_down:
            lines.append(Line(label, f"{finding.stood_down}; stand down (--repair {kind.name} overrules this)"))
        elif not kind.has_switch or finding.found:
            severity = kind.grade(finding)
            for line in kind.describe(finding, problem):
                lines.append(Line(label, f"{severity}, {line.text}") if severity and line.label == label else line)
        elif finding.found is None:
            continue
        elif kind.is_forced(problem):
            lines.append(Line(label, "not found in the samples; repair it all the same, as asked"))
        else:
            absent.append(kind.name)
    return [*lines, Line("Not found", ", ".join(absent))] if absent else lines


def list_warnings(problem: Problem) -> list[str]:
    """Return every kind's warnings."""
    return [
        warning
        for kind in _list_measured_kinds(problem)
        for warning in kind.list_warnings(kind.get_finding(problem), problem)
    ]


def _list_measured_kinds(problem: Problem) -> list[Kind]:
    return [kind for kind in KINDS if not problem.finished or kind.name in problem.findings]
