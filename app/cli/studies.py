"""Commands that run a study with no server."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

from app.cli.common import read_input
from app.errors import InvalidInput

if TYPE_CHECKING:
    from app.engines.solver.progress import Progress, Report
    from app.series.table import Table
    from app.web.reports.report import Report as ResultPage

Kind = Annotated[str, typer.Argument(help="One of the kinds of study below.")]
_NOTICES_SHOWN = 10


class ListingKinds(TyperCommand):
    """Ends its help with the kinds of study. They are slow to import, so only that help does it."""

    def format_help(self, ctx: Any, formatter: Any) -> None:
        from app.engines.studies.registry import STUDIES

        self.epilog = "\n\n".join(f"{study.name}: {study.summary}" for study in STUDIES.values())
        super().format_help(ctx, formatter)


def example(kind: Kind) -> None:
    """Print a case that runs."""
    from app.engines.studies.registry import STUDIES, find_study

    _print_json(find_study(STUDIES, kind).example().model_dump_json(indent=2, exclude_unset=True))


def run(
    kind: Kind,
    case: Annotated[Path, typer.Argument(help="A JSON file, or - for standard input.")],
    tables: Annotated[
        Path | None, typer.Option(help="Also save the tables: in a file.xlsx, or as CSV files in a folder.")
    ] = None,
    report: Annotated[Path | None, typer.Option(help="Also save the result page as one HTML file.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the JSON in a terminal too.")] = False,
) -> None:
    """Run a study. A terminal gets a summary, and a pipe or file the whole result as JSON."""
    from app.engines.studies.case_files import parse_case, with_warnings
    from app.engines.studies.registry import STUDIES, find_study
    from app.series.json_text import load_json

    study = find_study(STUDIES, kind)
    fields = load_json(read_input(case))
    parsed, warnings = parse_case(study, fields, lambda name: read_input(case.resolve().parent / name))
    for warning in warnings:
        print(f"Warning ({warning.code}): {warning.detail}", file=sys.stderr)
    if tables:
        _check_place(tables)
    if report and (report.is_dir() or not report.parent.is_dir()):
        raise InvalidInput("unwritable_file", f"--report: {report} is not a file in a folder that exists.")
    with _progress_bar() as progress:
        result = with_warnings(study.run(parsed, progress), warnings)
    if sys.stdout.isatty() and not as_json:
        from app.web.reports import describe

        _print_summary(describe(study, result))
    else:
        _print_json(result.model_dump_json(indent=2))
    if tables:
        with _naming_write_errors("--tables"):
            _save_tables(study.tables(result), tables)
    if report:
        from app.web.reports import standalone_page

        with _naming_write_errors("--report"):
            report.write_text(standalone_page(study, result), encoding="utf-8")


def _print_summary(page: "ResultPage") -> None:
    """The top of the result's page."""
    width = max((len(figure.label) for figure in page.figures), default=0)
    figures = [
        f"  {figure.label:<{width}}  {figure.value}" + (f" ({figure.detail})" if figure.detail else "")
        for figure in page.figures
    ]
    notices = [f"Violation: {one.detail}" for one in page.violations]
    notices += [f"Warning: {one.detail}" for one in page.warnings]
    if (more := len(notices) - _NOTICES_SHOWN) > 0:
        notices[_NOTICES_SHOWN:] = [f"And {more} more."]
    ending = "For the whole result, add --json or > result.json. --tables and --report save it too."
    parts = ([page.name, page.answer], figures, notices, [ending])
    text = "\n\n".join("\n".join(filter(None, lines)) for lines in parts if lines)
    # A name from the case is text, and an old terminal may lack some of its letters.
    print(text.replace("−", "-").encode(sys.stdout.encoding, "replace").decode(sys.stdout.encoding))


def _check_place(place: Path) -> None:
    """Before the study runs, which may take an hour."""
    if not place.parent.is_dir():
        raise InvalidInput("unwritable_file", f"--tables: the folder {place.parent} does not exist.")
    if place.suffix.lower() in (".csv", ".xls") or (place.suffix.lower() != ".xlsx" and place.is_file()):
        raise InvalidInput("unwritable_file", f"--tables: {place} is neither an .xlsx file nor a folder.")


def _save_tables(tables: list["Table"], place: Path) -> None:
    from app.series.export import to_csv, to_xlsx

    if place.suffix.lower() == ".xlsx":
        place.write_bytes(to_xlsx(tables))
        return
    place.mkdir(exist_ok=True)
    for table in tables:
        (place / f"{table.name}.csv").write_bytes(to_csv(table))


@contextmanager
def _naming_write_errors(option: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InvalidInput("unwritable_file", f"{option}: {error.filename}: {error.strerror}.") from None


def _print_json(text: str) -> None:
    """In UTF-8 whatever the terminal's code page, as JSON requires."""
    sys.stdout.buffer.write(text.encode() + b"\n")


@contextmanager
def _progress_bar() -> Iterator["Report"]:
    """A bar on a terminal. In a log, a line for each tenth of the way and each new gap."""
    from rich import progress as bars
    from rich.console import Console

    console = Console(stderr=True)
    columns = bars.BarColumn(), bars.TaskProgressColumn(), bars.TimeElapsedColumn()
    label = bars.TextColumn("{task.description}", markup=False)
    with bars.Progress(*columns, label, console=console, disable=not console.is_terminal) as bar:
        task, last_logged = bar.add_task("", total=1), None

        def report(progress: "Progress") -> None:
            nonlocal last_logged
            text = progress.detail
            if progress.incumbent is not None and progress.bound is not None and progress.gap is not None:
                text += (
                    f": best {progress.incumbent:,.0f}, bound {progress.bound:,.0f}, gap {progress.gap:.2%}"
                )
            bar.update(task, completed=progress.fraction, description=text)
            stage = (int(progress.fraction * 10), None if progress.gap is None else round(progress.gap, 4))
            if not console.is_terminal and stage != last_logged:
                print(f"{progress.fraction:4.0%} {text}", file=sys.stderr, flush=True)
                last_logged = stage

        yield report
