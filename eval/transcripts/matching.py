"""Which id or channel of the hypothesis is which of the reference, when tools name them unalike.

Equal names always match first. The looser rules apply only to the names that are left.
"""

import re
from collections import defaultdict
from collections.abc import Callable, Collection, Hashable, Iterable
from typing import TypeVar

from ...core.errors import warn
from ...core.io.overwriting import AUDIO_SUFFIXES
from ...core.word_forms import loose_key
from .timed import Channel

_Name = TypeVar("_Name", str, Channel)
_KeyOf = Callable[[_Name], Hashable]

_SIDE_SUFFIX = re.compile(r"(.+)[-_]([ab]|\d)", re.IGNORECASE)
_NUMBER_OF_SIDE = {"a": "1", "b": "2"}


def match_names(
    references: Collection[_Name],
    hypotheses: Collection[_Name],
    rules: Iterable[tuple[_KeyOf[_Name], _KeyOf[_Name]]],
) -> dict[_Name, _Name]:
    """The reference's name for each of the hypothesis's that it lacks but that a rule matches.

    A rule is a key for the reference's names and one for the hypothesis's.
    """
    strangers = [name for name in hypotheses if name not in references]
    renamed: dict[_Name, _Name] = {}
    for reference_key, hypothesis_key in rules if strangers else ():
        taken = set(renamed.values())
        free = [name for name in references if name not in hypotheses and name not in taken]
        by_key = {reference_key(name): name for name in free}
        for name in strangers:
            if name not in renamed and hypothesis_key(name) in by_key:
                renamed[name] = by_key.pop(hypothesis_key(name))
    return renamed


def side_key(id: str) -> Hashable:
    """Equal for `call-A`, `call_a` and `call-1`."""
    match = _SIDE_SUFFIX.fullmatch(loose_key(id))
    return (match[1], _side_number(match[2])) if match else id


def without_cut_number(id: str) -> str:
    """lhotse numbers the cuts that it makes, so icefall has `1089-134686-0000-17`."""
    return re.sub(r"-\d+$", "", id)


def without_audio_suffix(id: str) -> str:
    """Some tools name a recording `talk.wav`, and others `talk`."""
    stem, _, suffix = id.rpartition(".")
    return stem if stem and f".{suffix.lower()}" in AUDIO_SUFFIXES else id


def channel_case_key(channel: Channel) -> Hashable:
    return loose_key(channel.file), loose_key(channel.name)


def match_channels(
    references: Collection[Channel], hypotheses: Collection[Channel]
) -> dict[Channel, Channel]:
    """As `match_names`, with the sides of a call named in any of the usual ways.

    A is 1 and B is 2, and a side may be a file of its own, such as `call-2`. A file's only channel
    matches the reference's only channel if it has no name, or the one that tools give by default.
    """
    ref_names = _names_by_file(references)
    hyp_names = _names_by_file(hypotheses)

    def as_side(names: dict[str, list[str]]) -> _KeyOf[Channel]:
        return lambda channel: _as_side(channel, names[channel.file])

    def as_own_file(names: dict[str, list[str]]) -> _KeyOf[Channel]:
        return lambda channel: side_key(channel.file) if len(names[channel.file]) == 1 else channel

    def only_reference(channel: Channel) -> Hashable:
        return loose_key(channel.file) if len(ref_names[channel.file]) == 1 else channel

    def only_hypothesis(channel: Channel) -> Hashable:
        return loose_key(channel.file) if hyp_names[channel.file] in ([""], ["1"]) else None

    rules = [
        (channel_case_key, channel_case_key),
        (as_side(ref_names), as_side(hyp_names)),
        (only_reference, only_hypothesis),
        (as_side(ref_names), as_own_file(hyp_names)),
        (as_own_file(ref_names), as_side(hyp_names)),
        (as_own_file(ref_names), as_own_file(hyp_names)),
    ]
    renamed = match_names(references, hypotheses, rules)
    for ours, theirs in renamed.items():
        if ours == (theirs.file, "1") and _side_number(theirs.name) == "2":
            warn(f"channel 1 of {ours.file} is scored against channel {theirs.name}, its only one")
            break
    return renamed


def _names_by_file(channels: Iterable[Channel]) -> dict[str, list[str]]:
    names = defaultdict(list)
    for channel in channels:
        names[channel.file].append(channel.name)
    return names


def _as_side(channel: Channel, names_in_file: list[str]) -> Hashable:
    """The file, and the channel's number counted from 1."""
    number = _side_number(channel.name)
    if "0" in names_in_file and number in ("0", "1"):
        number = str(int(number) + 1)
    return loose_key(without_audio_suffix(channel.file)), number


def _side_number(name: str) -> str:
    return _NUMBER_OF_SIDE.get(name.lower(), name)
