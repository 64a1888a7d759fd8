"""`--report`, the table of how well each transcript fits its speech, which both aligners write."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Annotated

from cyclopts import Parameter

from ...core.errors import Skipped
from ...core.io.files import open_output
from ...core.io.output_names import output_format

if TYPE_CHECKING:
    from ...acoustic.matching.fit import Fit

Report = Annotated[
    str | None,
    Parameter(
        allow_leading_hyphen=True,
        help="Write each utterance's score, the worst first, to this .csv, .tsv or text file.",
    ),
]
_DELIMITERS = {".csv": ",", ".tsv": "\t"}
_COLUMNS = ("id", "score", "fit", "unaligned speech", "unspoken words")


def report_delimiter(path: str | None) -> str:
    """That of the spreadsheet which the name promises, or "" for text. Other names are refused."""
    return output_format(path or "", _DELIMITERS, "", what="a report")


def write_report(path: str, fits: Iterable["Fit"], skipped: Iterable[Skipped]) -> None:
    """A row for each utterance, the worst first. Those that were skipped come before all."""
    from ...acoustic.matching.fit import worst_first
    from ...eval.tables import Table, delimited

    rows = [[utterance.id, f"{0:.3f}", "skipped", "", ""] for utterance in skipped]
    table = Table(_COLUMNS, [*rows, *map(_row, worst_first(fits))])
    delimiter = report_delimiter(path)
    with open_output(path) as file:
        file.write((delimited(table, delimiter) if delimiter else f"{table}\n").encode())


def _row(fit: "Fit") -> list[str]:
    spans = ", ".join(f"{start:.2f} to {end:.2f}" for start, end in fit.unaligned)
    verdict = "poor" if fit.is_poor else "good"
    return [fit.id, f"{fit.score:.3f}", verdict, spans, " ".join(fit.unspoken)]
