"""Scoring several files against one reference, and choosing the groups to report them by."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..core.corpus.utterances import Corpus
from ..core.errors import InputError, StrPath, counted, some, warn
from ..core.io.tables import read_list
from ..core.io.transcripts import ID_HEADINGS
from .transcripts.formats.word_ids import are_numbers
from .transcripts.sources import Source, groupings_of, read_source
from .wer.listings import Groupings
from .wer.scoring import Score, score

_GROUP_COLUMNS = {"id": ID_HEADINGS, "group": "group speaker speaker_id spk sex gender label"}
_MAX_SPEAKERS_UNASKED = 60


def score_systems(
    reference: Source,
    hypotheses: Sequence[Path],
    *,
    lines: bool | None,
    words: Path | None,
    words_serve_lattices: bool,
    **options: Any,
) -> dict[str, Score]:
    """Each hypothesis's score, by a short name. The options are those of `score`."""
    systems = {}
    for name, path in zip(_short_names(hypotheses), hypotheses, strict=True):
        hypothesis = read_source(path, name, lines, "hypothesis")
        needs_words = not words_serve_lattices or are_numbers(hypothesis.by_file().values())
        own_words = words if needs_words else None
        systems[name] = score(reference, hypothesis, lines=lines, words=own_words, **options)
    first, *others = systems.values()
    if any(other.ids != first.ids for other in others):
        raise InputError(
            "the hypotheses lack different utterances, "
            "so they can be compared only without --only-present"
        )
    return systems


def own_hypothesis(reference: Source) -> list[Path]:
    """The reference's own file, which must hold a hypothesis too."""
    if not reference.holds_both_sides:
        raise InputError("holds no hypothesis, so name one after it", reference.name)
    if not Path(reference.name).is_file():
        raise InputError("a pipe can be read only once; save it as a file", reference.name)
    return [Path(reference.name)]


def speech_corpus(given: Path | None, reference: Source, with_audio: bool) -> Corpus | None:
    """The corpus that is given, or else the reference's. Audio that cannot be found is left out."""
    path = given or (reference.corpus.path if reference.corpus else None)
    if path is None or not (given or with_audio):
        return reference.corpus
    from ..core.corpus.layouts import read_corpus

    corpus = read_corpus(path, audio=False) if given else reference.corpus
    if with_audio:
        try:
            return read_corpus(path)
        except InputError as error:
            warn(f"the report has no audio: {error}")
    return corpus


def known_groupings(result: Score, corpus: Corpus | None) -> Groupings:
    """The groups that the reference gives, and those of a corpus that is given beside it."""
    if corpus is None:
        return result.groupings
    if {utterance.id for utterance in corpus}.isdisjoint(result.ids):
        warn(f"{corpus.path} has none of the scored utterances, so it gives no speakers or audio")
        return result.groupings
    return {**result.groupings, **groupings_of(corpus)}


def chosen_groupings(names: Sequence[str], known: Groupings, ids: Sequence[str]) -> Groupings:
    """The groupings with these names. A name that is not known is a file's."""
    chosen: dict[str, Mapping[str, str]] = {}
    for name in names:
        if name not in known and not Path(name).exists():
            hint = "; --corpus can give the sex" if name == "sex" else ""
            choices = f'a file of "id group" lines or, for this reference, {", ".join(known)}'
            raise InputError(f"--by takes {choices}{hint}", name)
        chosen[Path(name).name] = known[name] if name in known else read_groups(name, ids)
    return chosen


def default_groupings(known: Groupings) -> Groupings:
    """The speakers, if there are several and they fit a screen."""
    speakers = set(known["speaker"].values())
    return {"speaker": known["speaker"]} if 1 < len(speakers) <= _MAX_SPEAKERS_UNASKED else {}


def read_groups(path: StrPath, ids: Sequence[str]) -> dict[str, str]:
    """A file of "id group" lines, such as Kaldi's utt2spk. Any of `ids` that it lacks is named."""
    groups: dict[str, str] = {}
    for number, line in read_list(path, _GROUP_COLUMNS):
        id, *words = line.split()
        group = " ".join(words)
        if not group:
            raise InputError('expected "id group"', path, number)
        if groups.setdefault(id, group) != group:
            raise InputError(f'the id "{id}" is already in another group', path, number)
    absent = [id for id in ids if id not in groups]
    if absent:
        warn(f"{path} gives no group for {counted(len(absent), 'utterance')}: {some(absent)}")
    return groups


def _short_names(paths: Sequence[Path]) -> list[str]:
    """The files' names if those differ, else their paths, else their paths with numbers."""
    for names in [path.name for path in paths], [str(path) for path in paths]:
        if len(set(names)) == len(names):
            return names
    return [f"{path} ({number})" for number, path in enumerate(paths, 1)]
