"""The table of commands, and how any of them ends: results on standard output, an honest exit status."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from cyclopts import App, CycloptsError, Parameter

from ..core.errors import InputError, InputWarning
from ..core.runtime.progress import show_progress
from .common.interrupts import INTERRUPTED, stop_promptly
from .common.options import UNTIL_THE_END

BAD_INPUT, BROKEN_PIPE = 2, 141

# Name, where it is, what it does. A command's module is imported only when the command runs.
_COMMANDS = (
    (
        "demo",
        "recipes:demo",
        "Decode, rescore and score a minute of speech, and print the MAUD table.",
    ),
    ("transcribe", "decode:transcribe", "Write down what is said in audio files."),
    ("decode", "decode:decode", "Turn a corpus into word lattices."),
    ("rescore", "rescore:rescore", "Put another language model's scores on lattices."),
    (
        "tune",
        "tune:tune",
        "Find the LM scale and word penalty, or a whole stack's weights, with the fewest errors.",
    ),
    ("score", "score:score", "Count word errors against a reference."),
    ("sclite", "sclite:app", "Score as NIST's sclite does, with its flags and its reports."),
    ("am", "am:app", "Train acoustic models, and align speech with its transcripts."),
    ("lm", "lm.app:app", "Train, mix, convert and evaluate language models."),
    ("lattice", "lattice:app", "Convert, search and inspect lattices."),
    ("spell", "spell:spell", "Find a spelled name in a list."),
    ("pinyin", "lm.association:pinyin", "Turn pinyin into Chinese text."),
    ("recipe", "recipes:app", "Run a whole experiment."),
)


def _version() -> str:
    from importlib.metadata import version

    return version("relattice")


def _application(chosen: Sequence[str]) -> App:
    app = App(
        name="relattice",
        help="Decode speech into word lattices, rescore them with any language model, and count the errors.",
        help_format="plaintext",
        version=_version,
        default_parameter=Parameter(negative=(), allow_leading_hyphen=False),
        result_action="return_value",
        suppress_keyboard_interrupt=False,
    )
    for order, (name, place, summary) in enumerate(_COMMANDS):
        shown = (
            None if name in chosen else summary
        )  # a summary would hide the chosen command's own help
        app.command(f"{__package__}.{place}", name=name, help=shown, sort_key=order)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. Without `arguments`, the process is taken to be the command's own."""
    if arguments is None:
        arguments = sys.argv[1:]
        stop_promptly()
        if isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(
                encoding="utf-8", errors="backslashreplace"
            )  # as every file that we write
    try:
        with warnings.catch_warnings(), show_progress(), UNTIL_THE_END:
            warnings.simplefilter("default", InputWarning)
            warnings.showwarning = _show_warning
            status = _application(arguments[:1])(arguments, exit_on_error=False, print_error=False)
            sys.stdout.flush()
            return status or 0
    except (InputError, CycloptsError) as error:
        return _fail(str(error))
    except BrokenPipeError:
        os.dup2(
            os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno()
        )  # or the last flush fails again
        return BROKEN_PIPE
    except OSError as error:
        return _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error))
    except MemoryError:
        return _fail("out of memory; try fewer workers with -j, or a smaller input")
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return INTERRUPTED


def _fail(message: str) -> int:
    print(f"error: {message}", file=sys.stderr)
    return BAD_INPUT


def _show_warning(message: Warning | str, *details: object, **more: object) -> None:
    print(f"warning: {message}", file=sys.stderr)
