"""The audio file and channel that a command in `wav.scp` names. No command is ever run.

Most such commands only decode a file, resample it or pick a channel, all of which we do ourselves.
An option counts as harmless only if it is listed here. Any other could change the sound or its
times, and is refused by name.
"""

import re
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

from ..errors import InputError
from ..io.channels import channel_number

_WORD_OR_PIPE = re.compile(r"""(?:"[^"]*"|'[^']*'|[^\s|])+|\|""")
_QUOTED = re.compile(r"""(["'])(.*?)\1""")
_SILENCED_ERRORS = re.compile(r"\s2> ?/dev/null")
_STANDARD_STREAMS = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")
_HEADERLESS_FORMAT = re.compile(r"raw|concat|lavfi|[su][lbw]|[ua]l|(mu|a)law|[suf]\d+([lb]e)?")
_LOSSLESS_FORMATS = ("wav", "wavpcm", "sph", "flac", "aiff", "au", "sox")

_FLAC_FLAG = re.compile(r"-[cdsf]+|--(stdout|decode|silent|totally-silent|force)")
_SOX_FLAG = re.compile(r"-[qDGRLBsu1234]|-V\d?|--(no-dither|ignore-length|no-show-progress)")
_SOX_OPTION = re.compile(
    r"(-[trbce]|--(?:type|rate|bits|channels|encoding|endian))=?(.*)", re.DOTALL
)
_SOX_EFFECT_ARGUMENT = re.compile(r"-\w*|[\d.,-]+k?")
_FFMPEG_FLAGS = {"-y", "-vn", "-nostdin", "-nostats", "-hide_banner", "-bitexact"}
_FFMPEG_OPTIONS = {
    "-v", "-loglevel", "-threads", "-f", "-ar", "-ac", "-ab", "-b:a", "-acodec", "-c:a", "-codec:a",
    "-c", "-sample_fmt", "-map_metadata",
}  # fmt: skip
_FFMPEG_PAN = re.compile(r"pan=(?:mono|1c)\| ?(?:c0|FC) ?= ?(?:c(\d+)|F([LR]))")


class NamedAudio(NamedTuple):
    file: str
    channel: int | None = None


_Arguments = deque[str]


class _UnsupportedError(Exception):
    """Its argument is the part of the command that only running it could apply."""


def named_audio(entry: str) -> NamedAudio:
    """The audio of an entry, which is a file's name or a pipeline that ends with "|"."""
    if not entry:
        raise InputError('expected "id path", found no path')
    if not entry.endswith("|"):
        return NamedAudio(entry)
    try:
        first, *later = map(_audio_of, _commands(entry))
        channel = first.channel
        for step in later:
            if step.file not in _STANDARD_STREAMS:
                raise _UnsupportedError(f'a second input, "{step.file}",')
            channel = channel or step.channel
        if first.file in _STANDARD_STREAMS:
            raise _UnsupportedError("a command that names no file")
        return NamedAudio(first.file, channel)
    except _UnsupportedError as error:
        remedy = "Commands are not run: name the audio file, at any sample rate."
        raise InputError(f'{error} cannot be applied, in "{entry[:200]}". {remedy}') from None


def _commands(pipeline: str) -> list[_Arguments]:
    """The words of each command, without their quotation marks."""
    commands = [_Arguments()]
    for word in _WORD_OR_PIPE.findall(_SILENCED_ERRORS.sub("", pipeline))[:-1]:
        if word == "|":
            commands.append(_Arguments())
        else:
            commands[-1].append(_QUOTED.sub(r"\2", word))
    return commands


def _audio_of(command: _Arguments) -> NamedAudio:
    program = re.split(r"[/\\]", _take(command))[-1].removesuffix(".exe")
    if program not in _PROGRAMS:
        raise _UnsupportedError(f'the program "{program}"')
    return _PROGRAMS[program](command)


def _take(arguments: _Arguments) -> str:
    if not arguments:
        raise _UnsupportedError("an incomplete command")
    return arguments.popleft()


def _only_file(words: list[str]) -> str:
    """The one word that is left of a command once its harmless options are taken out."""
    for word in words:
        if word.startswith("-") and word != "-":
            raise _UnsupportedError(f'the option "{word}"')
    if len(words) != 1:
        raise _UnsupportedError(f"a command with {len(words)} inputs")
    return words[0]


def _cat(arguments: _Arguments) -> NamedAudio:
    return NamedAudio(_only_file(list(arguments) or ["-"]))


def _flac(arguments: _Arguments) -> NamedAudio:
    return NamedAudio(_only_file([word for word in arguments if not _FLAC_FLAG.fullmatch(word)]))


def _sph2pipe(arguments: _Arguments) -> NamedAudio:
    channel = None
    rest = []
    while arguments:
        word = arguments.popleft()
        if word.startswith("-c"):
            channel = channel_number(word[2:] or _take(arguments))
        elif word == "-f":
            _take(arguments)
        elif word not in ("-p", "-u", "-a"):
            rest.append(word)
    return NamedAudio(_only_file(rest), channel)


def _sox(arguments: _Arguments) -> NamedAudio:
    """sox takes its inputs, its output and then effects, with options before each file."""
    inputs: list[str] = []
    while True:
        word = _take(arguments)
        if inputs and word in _STANDARD_STREAMS:
            return NamedAudio(_only_file(inputs), _sox_channel(arguments))
        if option := _SOX_OPTION.fullmatch(word):
            value = option[2] or _take(arguments)
            _check_option(option[1], value, is_for_input=not inputs)
        elif not _SOX_FLAG.fullmatch(word):
            inputs.append(word)


def _sox_channel(effects: _Arguments) -> int | None:
    """The channel that the effects pick. They may also resample, mix and dither."""
    channel = None
    while effects:
        effect = effects.popleft()
        values = []
        while effects and _SOX_EFFECT_ARGUMENT.fullmatch(effects[0]):
            values.append(effects.popleft())
        if effect == "remix" and len(values) == 1 and values[0].isdecimal():
            channel = channel or channel_number(values[0])
        elif effect == "remix" and values in (["-"], ["1,2"], ["1-2"]):
            continue
        elif effect not in ("rate", "channels", "dither"):
            raise _UnsupportedError(f'the effect "{effect}"')
    return channel


def _ffmpeg(arguments: _Arguments) -> NamedAudio:
    inputs: list[str] = []
    channel = None
    while arguments:
        word = arguments.popleft()
        if word == "-i":
            inputs.append(_take(arguments))
        elif word == "-map_channel":
            channel = channel_number(_take(arguments).rpartition(".")[2], first=0)
        elif word in ("-af", "-filter:a"):
            channel = _panned_channel(_take(arguments))
        elif word in _FFMPEG_OPTIONS:
            value = _take(arguments)
            _check_option(word, value, is_for_input=not inputs)
        elif word not in _FFMPEG_FLAGS and word not in _STANDARD_STREAMS:
            raise _UnsupportedError(f'the option "{word}"')
    return NamedAudio(_only_file(inputs), channel)


def _panned_channel(filters: str) -> int:
    pan = _FFMPEG_PAN.fullmatch(filters)
    if not pan:
        raise _UnsupportedError(f'the effect "{filters}"')
    return channel_number(pan[1] or pan[2], first=0)


def _check_option(option: str, value: str, *, is_for_input: bool) -> None:
    """Refuse what overrides an input's header or stands in for one, and a lossy output."""
    is_format = option in ("-t", "--type", "-f")
    if is_for_input:
        is_headerless = is_format and _HEADERLESS_FORMAT.fullmatch(value)
        if is_headerless or option in ("-r", "--rate", "-ar"):
            raise _UnsupportedError(f'the input\'s option "{option} {value}"')
    elif is_format and value.lstrip(".").lower() not in _LOSSLESS_FORMATS:
        raise _UnsupportedError(f'the conversion "{option} {value}"')


_PROGRAMS: dict[str, Callable[[_Arguments], NamedAudio]] = {
    "cat": _cat,
    "ffmpeg": _ffmpeg,
    "flac": _flac,
    "sox": _sox,
    "sph2pipe": _sph2pipe,
}
