"""The table of commands, and how each of them starts and ends.

Results go to standard output, and warnings and errors to standard error. Bad input ends with one
message and exit status 2. A command's module is imported only when it runs, which keeps start-up
short.
"""

import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import NamedTuple

from cyclopts import App, CycloptsError, Parameter

from ..core.errors import InputError, InputWarning
from ..core.io.overwriting import protecting_inputs
from ..core.runtime.progress import show_progress
from .common.compiling import compiling_ahead
from .common.file_arguments import declare_files, expand_patterns
from .common.interrupts import INTERRUPTED, stop_promptly
from .common.options import UNTIL_THE_END

BAD_INPUT = 2
BROKEN_PIPE = 141


class _Command(NamedTuple):
    name: str
    place: str
    """Its module in this package, and the function or group of commands there."""
    summary: str


_SUMMARY = "Decode speech into word lattices, rescore them with any language model, count errors."
_COMMANDS = (
    _Command("demo", "recipes:demo", "Decode, rescore and score a minute of speech."),
    _Command("transcribe", "decode:transcribe", "Write down what is said in audio files."),
    _Command("decode", "decode:decode", "Turn a corpus into word lattices."),
    _Command("align", "align:align", "Find when each word of a text was said."),
    _Command("rescore", "rescore:rescore", "Put another language model's scores on lattices."),
    _Command("tune", "tune:tune", "Find the scales and weights that give the fewest errors."),
    _Command("score", "score:score", "Count word errors against a reference."),
    _Command("sclite", "sclite:app", "Score as NIST's sclite does, with its flags and reports."),
    _Command("rover", "rover:rover", "Combine the ctm files of several recognisers by voting."),
    _Command("am", "am:app", "Train acoustic models, and align speech with its transcripts."),
    _Command("lm", "lm.app:app", "Train, mix, convert and evaluate language models."),
    _Command("lattice", "lattice:app", "Convert, search and inspect lattices."),
    _Command("spell", "spell:spell", "Find a spelled name in a list."),
    _Command("pinyin", "lm.association:pinyin", "Turn pinyin into Chinese text."),
    _Command("recipe", "recipes:app", "Run a whole experiment."),
    _Command("compile", "compile:compile", "Compile ahead of time, as for a container's image."),
)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit status.

    Args:
        arguments: The words after `relattice`. By default they are those of the process, which is
            then taken to be the command's own: Ctrl-C ends it, and its output is UTF-8.

    Returns:
        0 for success, 2 for bad input, and 3 if some utterances were skipped.
    """
    owns_process = arguments is None
    if arguments is None:
        arguments = sys.argv[1:]
        _take_over_process()
    try:
        with warnings.catch_warnings(), show_progress(), protecting_inputs(), UNTIL_THE_END:
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            return _run(arguments, owns_process)
    except (InputError, CycloptsError) as error:
        return _fail(str(error))
    except BrokenPipeError:
        _discard_standard_output()
        return BROKEN_PIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; try fewer workers with -j, or a smaller input")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED


def _run(arguments: Sequence[str], owns_process: bool) -> int:
    app = _application(chosen=arguments[0] if arguments else None)
    command, parsed, _ = app.parse_args(arguments, exit_on_error=False, print_error=False)
    if command.__module__.startswith(__package__):  # and not the printer of help or the version
        expand_patterns(parsed)
        declare_files(parsed)
    else:
        _import_listed_commands(app, arguments)
    if owns_process and arguments:
        UNTIL_THE_END.enter_context(compiling_ahead(arguments[0], parsed.arguments.get("jobs")))
    status: int | None = command(*parsed.args, **parsed.kwargs)
    sys.stdout.flush()
    return status or 0


def _import_listed_commands(app: App, arguments: Sequence[str]) -> None:
    """A group's help shows a command's summary only once its module has been imported."""
    _, groups, _ = app.parse_commands(list(arguments))
    for group in groups[1:]:
        for name in list(group):
            group[name]


def _application(chosen: str | None) -> App:
    app = App(
        name="relattice",
        help=_SUMMARY,
        help_format="plaintext",
        version=_version,
        default_parameter=Parameter(negative=(), allow_leading_hyphen=False),
    )
    for order, command in enumerate(_COMMANDS):
        # A summary given here would hide the chosen command's own, longer help.
        summary = None if command.name == chosen else command.summary
        place = f"{__package__}.{command.place}"
        app.command(place, name=command.name, help=summary, sort_key=order)
    return app


def _version() -> str:
    from importlib.metadata import version

    return version("relattice")


def _take_over_process() -> None:
    stop_promptly()
    if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
        # Redirected output is UTF-8 whatever the locale, like every file that we write.
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")


def _discard_standard_output() -> None:
    """Keep the interpreter's last flush from failing again on a closed pipe."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
