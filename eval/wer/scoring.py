"""Scoring a hypothesis against a reference: read both, pair their utterances, align and count.

Time is linear in the text but for the alignment, which takes the product of each pair's lengths.
What only some options need is imported on use.
"""

import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Literal

from ...core.errors import InputError, StrPath, warn
from ...core.io.files import plain_suffix
from ...core.word_forms import loose_key
from ..transcripts.formats.word_ids import WordList, are_numbers
from ..transcripts.pairing import Pairs, pair, warn_of_unpaired
from ..transcripts.sources import Scorable, Source, groupings_of, read_sources
from ..transcripts.timed import Segment
from .alignment import SCLITE_COSTS, UNIT_COSTS, Alignments, align_texts
from .confidence import overall_cross_entropy
from .counts import total
from .results import Score, rate_name
from .word_networks import mark_alternations
from .words import Reading, is_punctuated, lacks_common_words, without_tags

if TYPE_CHECKING:
    from .terms import TermScore

__all__ = ["Normaliser", "Score", "Terms", "rate_name", "score"]

Normaliser = Literal["whisper", "basic"]
Terms = StrPath | Iterable[str] | Mapping[str, Iterable[str]]

_CURLY_APOSTROPHE = re.compile(r"\u2019(?<=\w.)\w+")


def score(
    reference: Scorable,
    hypothesis: Scorable,
    *,
    lines: bool | None = None,
    only_present: bool = False,
    case_sensitive: bool = False,
    normalise: bool = False,
    normaliser: Normaliser | None = None,
    glm: StrPath | None = None,
    characters: bool = False,
    mixed: bool = False,
    optional_words: bool = False,
    fragments: bool = False,
    merge_compounds: bool = False,
    unit_costs: bool = False,
    words: StrPath | None = None,
    terms: Terms | None = None,
    jobs: int | None = None,
) -> Score:
    """Align as sclite does, and count the errors.

    Args:
        reference: A file of transcripts in any common format, a corpus, a mapping from ids to
            sentences, or a list of sentences. A sentence is a string or a sequence of words.
        hypothesis: The same. A file that holds both sides, as NeMo's output does, can be both.
        lines: True pairs two files by position, and False says that their lines start with ids.
            By default, that is told from their content.
        only_present: Leave out references that have no hypothesis. Else they count as deleted.
        case_sensitive: Tell "Bill" from "bill".
        normalise: Drop punctuation and tags such as [noise], and split at hyphens.
        normaliser: Pass both sides through Whisper's normaliser for English, "whisper", or its
            "basic" one for other languages.
        glm: A file of NIST's rewriting rules, applied to both sides.
        characters: Count characters instead of words. Spaces do not count.
        mixed: Count characters in scripts without spaces, and words in the others.
        optional_words: A word in parentheses may be left out.
        fragments: "fr-" matches any word that starts so, and "-ing" any that ends so.
        merge_compounds: "white paper" matches "whitepaper".
        unit_costs: Align with the fewest errors, as Kaldi and jiwer do, not with sclite's costs.
        words: Kaldi's words.txt, for transcripts that hold numbers in place of words.
        terms: Words and phrases to report on in `Score.terms`: a file, a list, or a list for each
            id. The `hot_words` of a manifest are added to them.
        jobs: The number of threads. By default, one for each core.

    Returns:
        The counts and rates, with each utterance's alignment.

    >>> from relattice import eval
    >>> result = eval.score(["the cat sat down"], ["the hat sat"])
    >>> print(result)
    WER 50.00%: 2 errors in 4 words (1 substituted, 1 deleted, 0 inserted)
    >>> result.alignment("1")[1]
    Step(kind='S', reference='cat', hypothesis='hat')
    """
    if characters and mixed:
        raise InputError("give either --cer or --mixed")
    if characters and merge_compounds:
        warn("--merge-compounds has no effect with --cer, since spaces do not count")
    costs = UNIT_COSTS if unit_costs else SCLITE_COSTS
    reading = Reading(case_sensitive, normalise, characters, optional_words, fragments, mixed=mixed)

    def resegment(ours: Sequence[Segment], theirs: Sequence[Segment]) -> list[str]:
        from ..transcripts.resegmenting import resegmented

        loose = replace(reading, case_sensitive=False, normalise=True) if normaliser else reading
        return resegmented(ours, theirs, loose, costs)

    ref_source, hyp_source = _read(reference, hypothesis, lines, words, glm)
    if only_present and ref_source.format == "lines":
        warn("--only-present has no effect on transcripts that are paired by their positions")
    pairs = pair(ref_source, hyp_source, not only_present, resegment)
    warn_of_unpaired(pairs, hyp_source.name, only_present)
    has_tags = bool(pairs.segments) and ref_source.corpus is None
    reading = replace(reading, tags=has_tags)

    if normaliser == "whisper":
        _warn_of_curly_apostrophes(pairs)
    references = _prepared(pairs.references, bool(pairs.reference_ctm), normalise, normaliser)
    hypotheses = _prepared(pairs.hypotheses, bool(pairs.hypothesis_ctm), normalise, normaliser)
    _warn_of_misfit(references, hypotheses, reading, is_normalised=normalise or bool(normaliser))
    files = ref_source.name, hyp_source.name
    alignments = align_texts(
        references, hypotheses, reading, costs, jobs, ids=pairs.ids, files=files
    )
    # A normaliser joins and splits words, which parts them from their confidences.
    nce = None if normaliser else overall_cross_entropy(alignments, pairs.hypothesis_ctm)
    if merge_compounds and pairs.ids and not characters:
        from . import compounds

        alignments = compounds.merge_compounds(alignments, costs, pairs.ids)

    listed = [source.terms for source in (ref_source, hyp_source) if source.terms is not None]
    term_score = None
    if terms is not None or listed:
        term_score = _score_terms(alignments, pairs.ids, terms, listed, reading, normaliser)
    return Score(
        **asdict(total(alignments.counts)),
        ids=tuple(pairs.ids),
        missing=tuple(pairs.missing),
        extra=tuple(pairs.extra),
        unit=reading.unit,
        nce=nce,
        _alignments=alignments,
        _groupings=_groupings(pairs, ref_source),
        terms=term_score,
    )


def _read(
    reference: Scorable,
    hypothesis: Scorable,
    lines: bool | None,
    words: StrPath | None,
    glm: StrPath | None,
) -> tuple[Source, Source]:
    """Both sides, with words for their numbers and after the GLM's rules."""
    ref_source, hyp_source = read_sources(reference, hypothesis, lines)
    if words is not None:
        word_list = WordList(words)
        if not any(_holds_word_ids(source, word_list) for source in (ref_source, hyp_source)):
            warn(f"{words} has no effect, since the transcripts hold words and not their numbers")
        ref_source = _with_words(ref_source, word_list)
        hyp_source = _with_words(hyp_source, word_list)
    if glm is not None:
        from ..transcripts.glm import rewritten

        ref_source = rewritten(ref_source, glm, "ref")
        hyp_source = rewritten(hyp_source, glm, "hyp")
    return ref_source, hyp_source


def _holds_word_ids(source: Source, word_list: WordList) -> bool:
    """Numbers that are words of the list, as in a task on digits, are ids only in a .tra file."""
    texts = source.by_file().values()
    if not are_numbers(texts):
        return False
    return plain_suffix(source.name) in (".tra", ".int") or not word_list.has_as_words(texts)


def _with_words(source: Source, word_list: WordList) -> Source:
    if not _holds_word_ids(source, word_list):
        return source

    def spelled(text: str) -> str:
        return word_list.spelled(text, source.name)

    ctm_words = {}
    for channel, own in source.ctm_words.items():
        words = (word._replace(word=spelled(word.word)) for word in own)
        ctm_words[channel] = [word for word in words if word.word]
    return replace(source.with_texts(spelled), ctm_words=ctm_words)


def _prepared(
    texts: list[str], is_ctm: bool, normalise: bool, normaliser: Normaliser | None
) -> list[str]:
    """Texts with their alternations marked, after the rules that reach across words.

    A ctm file's alternations are marked already, and its tokens must stay one to a line.
    """
    if not is_ctm:
        texts = list(map(mark_alternations, texts))
    if normalise and not is_ctm:
        texts = list(map(without_tags, texts))
    if normaliser:
        from .normalisers import text_normaliser

        texts = list(map(text_normaliser(normaliser), texts))
    return texts


def _warn_of_misfit(
    references: list[str], hypotheses: list[str], reading: Reading, is_normalised: bool
) -> None:
    """Name the option that is missing, if the sides are written in ways that cannot match."""
    if not any(hypotheses):
        return
    if are_numbers(hypotheses) and any(references) and not are_numbers(references):
        warn(
            "the hypothesis has only numbers; if they are Kaldi's, give its words.txt with --words"
        )
    elif not is_normalised and is_punctuated(references) != is_punctuated(hypotheses):
        warn(
            "only one of the reference and the hypothesis has punctuation, "
            "which counts as errors; try --normalise"
        )
    if reading.unit == "word" and lacks_common_words(references, hypotheses):
        warn(
            "this script has no spaces between words, so what stands between spaces is a poor "
            "unit; use --cer, or --mixed if it has English words too"
        )


def _warn_of_curly_apostrophes(pairs: Pairs) -> None:
    """The published normaliser must stay as it is, or its figures could not be compared."""
    for side, texts in ("reference", pairs.references), ("hypothesis", pairs.hypotheses):
        if found := next(filter(None, map(_CURLY_APOSTROPHE.search, texts)), None):
            warn(
                f'the {side} has curly apostrophes, as in "{found[0]}". Whisper\'s normaliser '
                "splits words there, which counts as errors; replace them with straight ones"
            )


def _score_terms(
    alignments: Alignments,
    ids: list[str],
    terms: Terms | None,
    lists_by_id: Sequence[Mapping[str, Iterable[str]]],
    reading: Reading,
    normaliser: Normaliser | None,
) -> "TermScore":
    from ...lm.combination.hot_word_lists import read_hot_words
    from .terms import score_terms

    common: Iterable[str] = ()
    if isinstance(terms, Mapping):
        lists_by_id = [*lists_by_id, terms]
    elif isinstance(terms, str | os.PathLike):
        common = read_hot_words(terms, default_boost=1.0)
    elif terms is not None:
        common = terms
    own = [[term for lists in lists_by_id for term in _terms_of(id, lists)] for id in ids]

    def words_of(term: str) -> list[str]:
        written = term.partition("=")[0]  # a hot word may go on to say how it sounds
        [text] = _prepared([written], False, reading.normalise, normaliser)
        return [word.key for token in text.split() for word in reading(token)]

    result = score_terms(
        alignments, common, own, words_of, key_of=str if reading.case_sensitive else loose_key
    )
    if not result.occurrences:
        warn("no listed term occurs in the reference")
    return result


def _terms_of(id: str, lists: Mapping[str, Iterable[str]]) -> Iterable[str]:
    terms = lists.get(id, ())
    if not isinstance(terms, Iterable):
        raise InputError(f'expected a list of terms for "{id}", found {terms!r:.40}')
    return [terms] if isinstance(terms, str) else terms


def _groupings(pairs: Pairs, reference: Source) -> Mapping[str, Mapping[str, str]]:
    """A corpus's groups, or an stm file's: speakers, and one for each position among its labels."""
    if reference.corpus:
        return groupings_of(reference.corpus)
    if not pairs.segments:
        return {}
    labels = [each for each in reference.declarations if each.kind == "LABEL"]
    titles = {label.id.lower(): label.title for label in labels}
    groupings: dict[str, dict[str, str]] = {"speaker": {}}
    for id, segment in zip(pairs.ids, pairs.segments, strict=True):
        groupings["speaker"][id] = segment.speaker
        for position, label in enumerate(re.findall(r"[^<,>]+", segment.labels), 1):
            groupings.setdefault(f"label{position}", {})[id] = titles.get(label.lower(), label)
    return groupings
