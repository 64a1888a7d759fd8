"""Gathering the parts of the report, and filling the page with them."""

from collections.abc import Iterable, Mapping
from importlib.resources import files
from typing import TYPE_CHECKING

import jinja2

from ...core.corpus.utterances import Corpus
from ...core.errors import InputError, StrPath, some
from ...core.io.files import open_output
from ..tables import Table
from ..transcripts.sources import groupings_of
from ..wer.comparison import (
    against_first,
    comparable,
    comparisons_table,
    groups_table,
    systems_table,
)
from ..wer.scoring import Score, rate_name
from .plot import plot_of
from .utterances import utterance_data

if TYPE_CHECKING:
    from ...lattices import Lattice
    from ..fitting.tuning import Tuning

_CONFUSIONS_SHOWN = 12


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
) -> None:
    """Write one HTML file on systems that were scored against one reference. The first is the baseline.

    Args:
        table: Shown first, as it is.
        tunings: By system, for the plot of errors against LM scale.
        lattices: By system, with the first pass first. Paths are found at a system's tuned scales, if it has any.
        corpus: Gives audio, speakers and sex.
        groups: More ways to break down the errors: for each, the group of each id.
        examples: How many utterances carry their lattice and audio. Those on which the systems differ most go first.
    """
    if not systems:
        raise InputError("a report needs at least one system")
    if examples < 0:
        raise InputError(f"the number of examples cannot be {examples}")
    baseline, first = next(iter(systems.items()))
    if strangers := [name for name, score in systems.items() if not comparable(first, score)]:
        raise InputError(
            f"{some(strangers)} and {baseline} were not scored on the same utterances in the same way"
        )
    groupings = {**first.groupings, **(groupings_of(corpus) if corpus else {}), **(groups or {})}
    media = {}
    if lattices or corpus:
        from .media import media_of

        scales = {name: tuning.scales for name, tuning in (tunings or {}).items()}
        media = media_of(systems, lattices or {}, scales, corpus, examples)
    breakdowns = {name: groups_table(systems, members, name) for name, members in groupings.items()}
    page = _template().render(
        title=title,
        table=table,
        systems=systems,
        first=first,
        rate=rate_name(first.unit),
        summary=systems_table(systems),
        comparisons=comparisons_table(against_first(systems), baseline, first.unit),
        breakdowns={
            name: breakdown for name, breakdown in breakdowns.items() if len(breakdown.rows) > 2
        },
        confusions={name: _commonest(score) for name, score in systems.items()},
        plot=plot_of(tunings, list(systems)) if tunings else None,
        data=utterance_data(systems, groupings["speaker"]),
        media={place: media[id] for place, id in enumerate(first.ids) if id in media},
    )
    with open_output(path) as file:
        file.write(page.encode(errors="replace"))


def _commonest(score: Score) -> dict[str, list[tuple[str | None, str | None, int]]]:
    ranked = score.confusions().most_common()
    return {
        kind: [
            (step.reference, step.hypothesis, count) for step, count in ranked if step.kind == kind
        ][:_CONFUSIONS_SHOWN]
        for kind in "SDI"
    }


def _template() -> jinja2.Template:
    loader = jinja2.FunctionLoader(lambda name: (files(__package__) / name).read_text("utf-8"))
    environment = jinja2.Environment(
        loader=loader,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "ensure_ascii": False}
    return environment.get_template("page.html")
