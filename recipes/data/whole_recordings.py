"""Long recordings made of a corpus's clips, and their scores in a form that has an interval."""

from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import soundfile

from ... import core, eval

_RATE = 16000
_WORDS_IN_A_STRETCH = 50


def joined(clips: core.Corpus, stages: core.Stages) -> core.Corpus:
    """An utterance for each recording, with its clips end to end and all their hot words.

    Clips that are files of their own are joined by speaker.
    """
    groups = defaultdict(list)
    for clip in sorted(clips, key=lambda clip: clip.start):
        groups[clip.group].append(clip)
    by_id = {f"whole-{number}": group for number, group in enumerate(groups.values(), 1)}

    def write(folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        for id, group in by_id.items():
            _write_end_to_end(folder / f"{id}.flac", group)

    folder = stages.run("recordings", write, clips.utterances).path
    recordings = []
    for id, group in by_id.items():
        words = tuple(word for clip in group for word in clip.words or ())
        hot_words = tuple(dict.fromkeys(entry for clip in group for entry in clip.hot_words))
        audio = folder / f"{id}.flac"
        recordings.append(core.Utterance(id, audio, id, id, words, hot_words=hot_words))
    return core.Corpus(tuple(recordings))


def _write_end_to_end(path: Path, clips: Sequence[core.Utterance]) -> None:
    """A clip that cannot be read is left out. Its words count as deleted, as among the clips."""
    with soundfile.SoundFile(path, "w", _RATE, channels=1) as file:
        for clip in clips:
            with suppress(core.InputError):
                audio = clip.audio or ""
                samples = core.read_audio(audio, _RATE, clip.start, clip.end, channel=clip.channel)
                file.write(samples.clip(-1, 1))


def in_stretches(score: eval.Score) -> eval.Score:
    """The same alignments, cut after every 50 words of the reference.

    A few long recordings are too few to resample for an interval, but their stretches are not.
    """
    references: list[list[str]] = []
    hypotheses: list[list[str]] = []
    for id in score.ids:
        references.append([])
        hypotheses.append([])
        for step in score.alignment(id):
            if step.reference and len(references[-1]) == _WORDS_IN_A_STRETCH:
                references.append([])
                hypotheses.append([])
            if step.reference:
                references[-1].append(step.reference)
            if step.hypothesis:
                hypotheses[-1].append(step.hypothesis)
    return eval.score(references, hypotheses, unit_costs=True)
