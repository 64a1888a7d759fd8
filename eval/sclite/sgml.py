"""Alignments for other programs, such as sc_stats: the `sgml` report, and what `-p` writes."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from ...core.edit_distance import ABSENT, CORRECT
from ..wer.alignment import KINDS
from ..wer.word_networks import Word
from .system import System

_ACROSS_FROM_OPTIONAL_WORD = -2


def sgml(system: System, one_field_a_line: bool) -> Iterator[str]:
    """The `sgml` report, or with `one_field_a_line` the `nl.sgml` report."""
    yield _tag("SYSTEM", _system_attributes(system))
    for kind, id, title, description in (*system.declared("LABEL"), *system.declared("CATEGORY")):
        yield _tag(kind, {"id": id, "title": title, "desc": description}) + f"</{kind}>\n"
    step_separator = "\n" if one_field_a_line else ":"
    field_separator = "\n" if one_field_a_line else ","
    extra_fields = _extra_fields(system)
    fields_by_step = zip(*_word_fields(system), *extra_fields.values(), strict=True)
    all_steps = list(map(field_separator.join, fields_by_step))
    for speaker, utterances in system.speakers.items():
        yield _tag("SPEAKER", {"id": speaker})
        for utterance in utterances:
            steps = all_steps[system.alignments.span(utterance)]
            attributes = _path_attributes(system, utterance, len(steps))
            if extra_fields:
                attributes["word_aux"] = ",".join(extra_fields)
            yield f"{_tag('PATH', attributes)}{step_separator.join(steps)}\n</PATH>\n"
        yield "</SPEAKER>\n"
    yield "</SYSTEM>\n"


def _tag(name: str, attributes: Mapping[str, object]) -> str:
    written = "".join([f' {key}="{value}"' for key, value in attributes.items()])
    return f"<{name}{written}>\n"


def _system_attributes(system: System) -> dict[str, str]:
    dialect = system.options.dialect
    reference, hypothesis = system.files
    return {
        "title": system.title,
        "ref_fname": reference,
        "hyp_fname": hypothesis,
        "creation_date": system.date,
        "format": "2.4",
        "frag_corr": "TRUE" if dialect.fragments else "FALSE",
        "opt_del": "TRUE" if dialect.optional_words else "FALSE",
        "weight_ali": "FALSE",
        "weight_filename": "",
    }


def _path_attributes(system: System, utterance: int, steps: int) -> dict[str, object]:
    pairs = system.pairs
    segment = pairs.segments[utterance] if pairs.segments else None
    attributes: dict[str, object] = {"id": f"({pairs.ids[utterance]})", "word_cnt": steps}
    if segment and segment.labels:
        attributes["labels"] = segment.labels
    if segment:
        attributes["file"] = segment.channel.file
        attributes["channel"] = segment.channel.name
    attributes["sequence"] = system.first_number + utterance
    if segment and system.options.reference.format == "stm":
        attributes["R_T1"] = f"{segment.start:.3f}"
        attributes["R_T2"] = f"{segment.end:.3f}"
    if system.options.dialect.characters:
        attributes["char_align"] = 1
    if system.options.dialect.case_sensitive:
        attributes["case_sense"] = 1
    return attributes


def _word_fields(system: System) -> Iterator[list[str]]:
    """For all steps: their kinds, the reference's words, and the hypothesis's."""
    kinds = system.alignments.edits.kinds
    yield [KINDS[kind] for kind in kinds.tolist()]
    # The last two are for the negative ids: across from an optional word, and ABSENT.
    quoted = [*map(_quoted, system.alignments.words), '""', ""]
    for words in system.alignments.step_words:
        is_skipped = (words == ABSENT) & (kinds == CORRECT)
        ids = np.where(is_skipped, _ACROSS_FROM_OPTIONAL_WORD, words)
        yield [quoted[id] for id in ids.tolist()]


def _quoted(word: Word) -> str:
    """A word with any tag is written with two."""
    parts = [word.text, *word.tags, ""][:3] if word.tags else [word.text]
    return '"' + ";".join(part.replace(";", "\\;") for part in parts) + '"'


def _extra_fields(system: System) -> dict[str, list[str]]:
    """The times and confidences of all steps, by sclite's names for them."""
    timings = {side: timing for side, timing in zip("rh", system.timings, strict=True) if timing}
    fields = {}
    for side, timing in timings.items():
        times = zip(timing.starts.tolist(), timing.ends.tolist(), strict=True)
        fields[f"{side}_t1+t2"] = [
            "" if math.isnan(start) else f"{start:.3f}+{end:.3f}" for start, end in times
        ]
    for side, timing in timings.items():
        if timing.confidences is not None:
            fields[f"{side}_conf"] = [
                "" if math.isnan(value) else f"{value:f}" for value in timing.confidences.tolist()
            ]
    return fields
