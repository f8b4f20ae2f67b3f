"""`--report`: a self-contained page for a file, and an index for a folder."""

import os
from collections.abc import Sequence
from pathlib import Path

from vidrestore.errors import UsageError
from vidrestore.jobs.progress import Reporter
from vidrestore.jobs.report.note import check_note, write_note
from vidrestore.jobs.report.pages import is_report_page, render_file_page, render_index_page
from vidrestore.jobs.restore.results import Result
from vidrestore.video.files.paths import check_output, write_atomically

__all__ = ["check_note", "check_report", "write_note", "write_report"]


def check_report(report: str, inputs: Sequence[str], output: str, many: bool, overwrite: bool) -> None:
    """Refuse, before the job, a report that could not be written after it. A folder's rerun may update its index."""
    path = Path(report)
    if path.suffix.lower() not in (".html", ".htm"):
        raise UsageError(f"--report {report}: name an .html file")
    if "-" in inputs:
        raise UsageError("--report reads the input again, so it cannot come from a pipe")
    if os.path.abspath(report) == os.path.abspath(output):
        raise UsageError(f"--report {report}: that is the output's name")
    in_folder_to_come = many and path.parent.resolve() == Path(output).resolve() and not path.parent.exists()
    if not in_folder_to_come:
        check_output(report, inputs, overwrite or (many and is_report_page(path)))


def write_report(report: str, command: str, results: Sequence[Result], folder: str | None, reporter: Reporter) -> None:
    """Write the page of a lone result; or, for the results in an output `folder`, a page each and their index."""
    index = Path(report)
    if folder is None:
        write_atomically(index, render_file_page(results[0], reporter))
        return
    links = []
    for result in results:
        link = Path(f"{index.stem}-pages", f"{Path(result.output).relative_to(folder)}.html")
        page = index.parent / link
        if result.plan:
            page.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(page, render_file_page(result, reporter))
        links.append(link if result.status not in ("failed", "blank") and page.exists() else None)
    index.parent.mkdir(parents=True, exist_ok=True)
    write_atomically(index, render_index_page(command, folder, results, links))
