"""The HTML report: gathering its parts, and filling the page with them.

The report is one file that opens offline. Its tables are written here, and its alignments are drawn
by a script from compact data, a page at a time, so that 10,000 utterances open at once.
"""

from collections.abc import Collection, Iterable, Mapping
from importlib.resources import files
from typing import TYPE_CHECKING, NamedTuple

import jinja2

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, some
from ...core.io.files import open_output
from ...core.io.output_names import check_output_name
from ..tables import Table
from ..transcripts.sources import groupings_of
from ..wer.comparison import comparable, comparisons_table, groups_table, systems_table
from ..wer.listings import terms_table
from ..wer.scoring import Score, rate_name
from .names import pieces
from .plot import plot_of
from .ranking import Ranking, bounds_among
from .utterances import utterance_data

if TYPE_CHECKING:
    from ...lattices import Lattice
    from ..fitting.tuning import Tuning
    from .media import Media

_CONFUSIONS_SHOWN = 12


class _Confusion(NamedTuple):
    reference: str | None
    hypothesis: str | None
    times: int


def write_report(
    path: StrPath,
    systems: Mapping[str, Score],
    *,
    title: str,
    table: Table | None = None,
    tunings: "Mapping[str, Tuning] | None" = None,
    lattices: "Mapping[str, Iterable[Lattice]] | None" = None,
    corpus: Corpus | None = None,
    groups: Mapping[str, Mapping[str, str]] | None = None,
    examples: int = 100,
    bounds: Collection[str] | None = None,
) -> None:
    """Write one HTML file with the errors of some systems, down to each utterance's alignment.

    Args:
        path: The file to write.
        systems: By name, each system's score against the same reference. The first is the baseline.
        title: The page's heading.
        table: A table to show first, as it is.
        tunings: By system, for a plot of errors against LM scale.
        lattices: By system, with the first pass first. Each is drawn with the system's transcript
            on top, at the scales of its tuning if it has one.
        corpus: Gives audio, speakers and sex.
        groups: More ways to break down the errors: for each, the group of each id.
        examples: How many utterances carry their lattice and audio. The worst ones, and those on
            which the systems differ most, take turns.
        bounds: The names among `systems` that are limits and no real systems, and so are not
            ranked. By default, those that say "oracle" or "upper bound".

    Example:
        >>> from relattice import eval
        >>> reference = {"a-1": "the cat sat"}
        >>> systems = {
        ...     "first pass": eval.score(reference, {"a-1": "the hat sat"}),
        ...     "rescored": eval.score(reference, {"a-1": "the cat sat"}),
        ... }
        >>> eval.write_report("report.html", systems, title="Cats")
    """
    check_output_name(path, [".html", ".htm"], what="a report")
    _check_systems(systems)
    if examples < 0:
        raise InputError(f"the number of examples cannot be {examples}")
    ranking = Ranking(systems, bounds_among(systems, bounds))
    first = next(iter(systems.values()))
    groupings = {**first.groupings, **(groupings_of(corpus) if corpus else {}), **(groups or {})}
    media: dict[str, Media] = {}
    if lattices or corpus:
        from .media import media_of

        scales = {name: tuning.scales for name, tuning in (tunings or {}).items()}
        media = media_of(ranking, lattices or {}, scales, corpus, examples)
    rate = rate_name(first.unit)
    page = _template().render(
        title=title,
        table=table,
        systems=systems,
        first=first,
        ranking=ranking,
        rate=rate,
        summary=_moved_forward(systems_table(systems), [f"{rate} %", "95% interval"]),
        comparisons=comparisons_table(ranking.against_baseline, ranking.baseline, first.unit),
        terms=terms_table(systems),
        breakdowns=_breakdowns(ranking, groupings, rate),
        confusions=[_commonest_confusions(score) for score in systems.values()],
        plot=plot_of(tunings, list(systems)) if tunings else None,
        data=utterance_data(ranking, groupings["speaker"]),
        media={place: media[id] for place, id in enumerate(first.ids) if id in media},
        media_is_limited=examples < len(first.ids),
    )
    with open_output(path) as file:
        file.write(page.encode(errors="replace"))


def _check_systems(systems: Mapping[str, Score]) -> None:
    if not systems:
        raise InputError("a report needs at least one system")
    baseline, first = next(iter(systems.items()))
    if unlike := [name for name, score in systems.items() if not comparable(first, score)]:
        raise InputError(
            f"{some(unlike)} and {baseline} were not scored on the same utterances in the same way"
        )


def _breakdowns(
    ranking: Ranking, groupings: Mapping[str, Mapping[str, str]], rate: str
) -> dict[str, Table]:
    """A table for each grouping that has several groups, with the rates beside the names."""
    systems = {ranking.labels[name]: score for name, score in ranking.systems.items()}
    tables = {}
    for name, members in groupings.items():
        table = groups_table(systems, members, name)
        if len(table.rows) <= 2:  # one group and the total
            continue
        if len(systems) == 1:
            tables[name] = _moved_forward(table, [f"{rate} %"])
        else:
            first_rate = len(table.columns) - len(systems)
            order = [0, *range(first_rate, len(table.columns)), *range(1, first_rate)]
            tables[name] = _reordered(table, order)
    return tables


def _moved_forward(table: Table, headings: Collection[str]) -> Table:
    """The table with some columns right after the first, where a narrow screen shows them."""
    others = range(1, len(table.columns))
    return _reordered(table, [0, *sorted(others, key=lambda at: table.columns[at] not in headings)])


def _reordered(table: Table, order: list[int]) -> Table:
    rows = [[row[place] for place in order] for row in table.rows]
    return Table([table.columns[place] for place in order], rows, table.notes)


def _commonest_confusions(score: Score) -> dict[str, list[_Confusion]]:
    """By the letter of their kind."""
    by_kind: dict[str, list[_Confusion]] = {kind: [] for kind in "SDI"}
    for step, times in score.confusions().most_common():
        if len(by_kind[step.kind]) < _CONFUSIONS_SHOWN:
            by_kind[step.kind].append(_Confusion(step.reference, step.hypothesis, times))
    return by_kind


def _template() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["pieces"] = pieces
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment.get_template("page.html")
