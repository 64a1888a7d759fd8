"""Runs pyctcdecode or flashlight-text in their own environment: `python ctc_peers.py JOB.json`.

For each of the job's settings, it prints the words of each utterance and the processor time
without loading.
"""

import json
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

Decode = Callable[[Any], str]


def _pyctcdecode(job: dict[str, Any], words: list[str]) -> Callable[..., Decode]:
    from pyctcdecode import build_ctcdecoder

    decoder = build_ctcdecoder(job["tokens"], job["lm"], words)

    def with_settings(
        hotwords: list[str] | None = None, hotword_weight: float = 10.0, **weights: float
    ) -> Decode:
        decoder.reset_params(**weights)
        return lambda scores: decoder.decode(
            scores, beam_width=100, hotwords=hotwords, hotword_weight=hotword_weight
        )

    return with_settings


def _flashlight(job: dict[str, Any], words: list[str]) -> Callable[..., Decode]:
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    tokens, listed = job["tokens"], Dictionary([*words, "<unk>"])
    model, space = KenLM(job["lm"], listed), tokens.index("|")
    trie = fl.Trie(len(tokens), space)
    for number, word in enumerate(words):
        trie.insert(
            [*map(tokens.index, word), space], number, model.score(model.start(False), number)[1]
        )
    trie.smear(fl.SmearingMode.MAX)

    def with_settings(lm_weight: float) -> Decode:
        options = fl.LexiconDecoderOptions(
            100, len(tokens), 25, lm_weight, 0, -np.inf, 0, False, fl.CriterionType.CTC
        )
        decoder = fl.LexiconDecoder(options, trie, model, space, 0, len(words), [], False)
        return lambda scores: " ".join(
            words[id]
            for id in decoder.decode(scores.ctypes.data, *scores.shape)[0].words
            if id >= 0
        )

    return with_settings


def main() -> None:
    job = json.loads(Path(sys.argv[1]).read_bytes())
    peer = {"pyctcdecode": _pyctcdecode, "flashlight": _flashlight}[job["peer"]]
    with_settings, scores, results = (
        peer(job, Path(job["words"]).read_text().split()),
        dict(np.load(job["scores"])),
        [],
    )
    for settings in job["settings"]:
        decode, started = with_settings(**settings), time.process_time()
        words = {id: decode(matrix).split() for id, matrix in scores.items()}
        results.append({"words": words, "seconds": time.process_time() - started})
    print(json.dumps(results))


if __name__ == "__main__":
    main()
