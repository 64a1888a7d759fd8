"""Alignments for other programs, such as sc_stats: the `sgml` report, and what `-p` writes."""

import math
from collections.abc import Iterator

import numpy as np

from ...core.edit_distance import CORRECT
from ..wer.alignment import KINDS
from ..wer.word_networks import Word
from .system import System


def sgml(system: System, one_field_a_line: bool) -> Iterator[str]:
    options = system.options
    reference, hypothesis = system.files
    about = {
        "title": system.title,
        "ref_fname": reference,
        "hyp_fname": hypothesis,
        "creation_date": system.date,
    }
    flags = {
        "frag_corr": options.dialect.fragments,
        "opt_del": options.dialect.optional_words,
        "weight_ali": False,
    }
    yield _tag(
        "SYSTEM",
        **about,
        format="2.4",
        **{name: str(on).upper() for name, on in flags.items()},
        weight_filename="",
    )
    for kind, id, title, description in (*system.declared("LABEL"), *system.declared("CATEGORY")):
        yield f"{_tag(kind, id=id, title=title, desc=description)}</{kind}>\n"
    between_steps, between_fields = "\n\n" if one_field_a_line else ":,"
    extras = _extra_fields(system)
    steps = list(
        map(between_fields.join, zip(*_word_fields(system), *extras.values(), strict=True))
    )
    for name, utterances in system.speakers.items():
        yield _tag("SPEAKER", id=name)
        for utterance in utterances:
            own = steps[system.alignments.span(utterance)]
            attributes = _attributes(system, utterance, len(own)) | (
                {"word_aux": ",".join(extras)} if extras else {}
            )
            yield f"{_tag('PATH', **attributes)}{between_steps.join(own)}\n</PATH>\n"
        yield "</SPEAKER>\n"
    yield "</SYSTEM>\n"


def _tag(name: str, /, **attributes: object) -> str:
    return "".join([f"<{name}", *(f' {key}="{value}"' for key, value in attributes.items()), ">\n"])


def _attributes(system: System, utterance: int, steps: int) -> dict[str, object]:
    attributes: dict[str, object] = {"id": f"({system.pairs.ids[utterance]})", "word_cnt": steps}
    if segment := system.pairs.segments and system.pairs.segments[utterance]:
        attributes |= {"labels": segment.labels} if segment.labels else {}
        attributes["file"], attributes["channel"] = segment.channel
    attributes["sequence"] = system.first_number + utterance
    if segment and system.options.reference.format == "stm":
        attributes |= {"R_T1": f"{segment.start:.3f}", "R_T2": f"{segment.end:.3f}"}
    dialect = system.options.dialect
    return attributes | {
        name: 1
        for name, on in (("char_align", dialect.characters), ("case_sense", dialect.case_sensitive))
        if on
    }


def _word_fields(system: System) -> Iterator[list[str]]:
    kinds = system.alignments.edits.kinds
    yield [KINDS[kind] for kind in kinds.tolist()]
    quoted = [*map(_quoted, system.alignments.words), '""', ""]
    for words in system.alignments.step_words:
        yield [
            quoted[word] for word in np.where((words < 0) & (kinds == CORRECT), -2, words).tolist()
        ]


def _quoted(word: Word) -> str:
    parts = [word.text, *word.tags, ""][:3] if word.tags else [word.text]
    return '"' + ";".join(part.replace(";", "\\;") for part in parts) + '"'


def _extra_fields(system: System) -> dict[str, list[str]]:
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
