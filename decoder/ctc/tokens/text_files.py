"""Token lists with one token on each line, as the toolkits write them.

| line | toolkit |
|---|---|
| `token` | ESPnet, BERT; DeepSpeech, which also has comments |
| `token id` | k2, icefall, sherpa, WeNet |
| `token score` | SentencePiece's `.vocab` |
| `token count` | fairseq's `dict.ltr.txt` |
| `'token' => id` | SpeechBrain's `label_encoder.txt` |
"""

import ast
import re
from itertools import pairwise
from pathlib import Path

from ....core.errors import InputError, StrPath
from .token_list import TokenList, names_by_id, names_in_order

_COMMENT = re.compile(r"#\s+\S*[^\W\d].*")  # "# 12" is the token "#" with its id
_NUMBER = r"-?\d[\d.e+-]*"
_NUMBERED_LINES = (
    re.compile(rf"(.*?)[ \t]+({_NUMBER})(?: #fairseq:overwrite)?\s*"),
    re.compile(rf"(.*?)[;,]({_NUMBER})\s*"),
)
_SPEECHBRAIN_LINE = re.compile(r"""('.*'|".*") => (\d+)""")
_FAIRSEQ_FIRST_COLUMNS = ("<s>", "<pad>", "</s>", "<unk>")


def parse_token_lines(text: str, path: StrPath) -> TokenList:
    """The tokens in the text of a file that is not JSON."""
    lines = _without_comments(text.rstrip("\n").split("\n"))
    filled = [line for line in lines if line.strip()]
    if not filled:
        raise InputError("the list of tokens is empty", path)
    if _SPEECHBRAIN_LINE.fullmatch(filled[0]):
        return _speechbrain_labels(filled, path)
    for pattern in _NUMBERED_LINES:
        matches = [match for match in map(pattern.fullmatch, filled) if match]
        if len(matches) == len(filled):
            return _numbered_tokens([(match[1] or " ", match[2]) for match in matches], path)
        if len(matches) > len(filled) / 2:
            _refuse_unnumbered_line(text, pattern, path)

    # A line of white space is the space token. One empty line is the blank, and more are layout.
    names = [line.strip(" \t") or line[:1] for line in lines]
    if names.count("") > 1:
        names = [name for name in names if name]
    return names_in_order(names, path)


def _without_comments(lines: list[str]) -> list[str]:
    """In DeepSpeech's alphabet.txt, "#" starts a comment, and the token itself is escaped."""
    if not any(map(_COMMENT.fullmatch, lines)):
        return lines
    kept = []
    for line in lines:
        is_numbered = _NUMBERED_LINES[0].fullmatch(line) and not _COMMENT.fullmatch(line)
        if line == "\\#":
            kept.append("#")
        elif is_numbered or not line.startswith("#"):
            kept.append(line)
    return kept


def _refuse_unnumbered_line(text: str, pattern: re.Pattern[str], path: StrPath) -> None:
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not pattern.fullmatch(line) and not _COMMENT.fullmatch(line):
            cause = f'expected a token and its number as on most lines, found "{line[:40]}"'
            raise InputError(cause, path, number)


def _numbered_tokens(rows: list[tuple[str, str]], path: StrPath) -> TokenList:
    names = [name for name, _ in rows]
    if not all(number.isdecimal() and len(number) < 20 for _, number in rows):
        return names_in_order(names, path)  # the numbers are SentencePiece's scores
    numbers = [int(number) for _, number in rows]
    if _is_fairseq_dictionary(names, numbers, path):
        padding = frozenset(name for name in names if name.startswith("madeupword"))
        return TokenList(
            (*_FAIRSEQ_FIRST_COLUMNS, *names),
            blank=0,
            special=padding,
            remark="the tokens were read as fairseq's dictionary, whose numbers are counts and "
            "which leaves out four first columns",
        )
    return names_by_id(zip(names, numbers, strict=True), path)


def _is_fairseq_dictionary(names: list[str], numbers: list[int], path: StrPath) -> bool:
    """It lists none of its first columns, and is sorted by count or is named as fairseq does."""
    if sorted(numbers) == list(range(len(numbers))):
        return False
    if any(name.lower() in (*_FAIRSEQ_FIRST_COLUMNS, "<blank>", "<blk>") for name in names):
        return False
    is_sorted_by_count = all(first >= second for first, second in pairwise(numbers))
    return is_sorted_by_count or bool(re.fullmatch(r"dict\.\w+\.txt", Path(path).name))


def _speechbrain_labels(lines: list[str], path: StrPath) -> TokenList:
    """Labels are Python's literals. Below a line of equal signs, settings name the blank."""
    pairs = []
    blank_name = None
    is_setting = False
    for line in lines:
        if line.startswith("===="):
            is_setting = True
            continue
        key, _, value = line.rpartition(" => ")
        try:
            pair = ast.literal_eval(key), ast.literal_eval(value)
        except (SyntaxError, ValueError, TypeError):
            raise InputError(f"expected 'label' => id, found {line[:40]}", path) from None
        if not is_setting:
            pairs.append(pair)
        elif pair[0] == "blank_label":
            blank_name = pair[1]
    names = names_by_id(pairs, path).names
    return TokenList(names, blank=names.index(blank_name) if blank_name in names else None)
