"""Writes Whisper's N best for short recordings, as lists to rescore.

Usage: python whisper_nbest.py OUT AUDIO...
"""

import json
import sys
from pathlib import Path

from transformers import GenerationMixin, WhisperForConditionalGeneration, WhisperProcessor

from relattice import core

NAME, N = "openai/whisper-tiny", 5
PROMPT = ["<|startoftranscript|>", "<|en|>", "<|transcribe|>", "<|notimestamps|>"]

processor, whisper = (
    WhisperProcessor.from_pretrained(NAME),
    WhisperForConditionalGeneration.from_pretrained(NAME),
)
prompt = processor.tokenizer(
    "".join(PROMPT), add_special_tokens=False, return_tensors="pt"
).input_ids
lines = []
for audio in map(Path, sys.argv[2:]):
    features = processor(
        core.read_audio(audio), sampling_rate=16000, return_tensors="pt"
    ).input_features
    found = GenerationMixin.generate(  # Whisper's own method gives only the best of its beams
        whisper,
        features,
        decoder_input_ids=prompt,
        num_beams=N,
        num_return_sequences=N,
        length_penalty=0.0,
        max_new_tokens=200,
        output_scores=True,
        return_dict_in_generate=True,
    )
    texts = processor.batch_decode(found.sequences, skip_special_tokens=True)
    for text, score in zip(texts, found.sequences_scores.tolist(), strict=True):
        lines.append(json.dumps({"id": audio.stem, "text": text, "score": score}))
core.write_lines(sys.argv[1], lines)
