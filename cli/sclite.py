"""`relattice sclite`, which leaves its arguments to sclite's own grammar."""

from typing import Annotated

from cyclopts import App, Parameter

from ..core.runtime.jobs import disable_cycle_collector

_HELP = """\
Usage: relattice sclite -r REF [FORMAT] -h HYP [FORMAT [TITLE]]... [FLAGS]

Score as NIST's sclite does, with its flags and its reports.

Example: relattice sclite -r ref.trn trn -h hyp.trn trn -i rm -o all stdout

  -r FILE [trn|stm|ctm]      The reference.
  -h FILE [trn|ctm [TITLE]]  A hypothesis. Give it again for more.
  -i rm|swb|spu_id|wsj|sp    Where a trn id names its speaker.
  -e ENCODING [LANGUAGE]     ascii (bytes; the default), ext_ascii, utf-8, gb or euc;
                             and the language whose capitals to fold.
  -s                         Tell upper from lower case.
  -c [NOASCII] [DH]          Score characters; keep runs of ASCII whole; drop hyphens.
  -D                         A word in parentheses may be left out.
  -F                         "fr-" matches "fruit", and "-ing" matches "going".
  -o REPORT...               sum, rsum, pralign, all (those three), dtl, prf, spk, lur, sgml,
                             nl.sgml, none; with stdout, print them. The default is: sum stdout.
  -O FOLDER                  Where reports go, instead of beside the hypothesis.
  -n NAME                    What their names start with, instead of the hypothesis's name.
  -l WIDTH                   Where alignments wrap (1000).
  -f LEVEL                   0 is silent, 1 names the files written, 2 also prints each alignment.
  -p                         Write the alignments to standard output, for sc_stats.
  -C PLOT...                 Accepted for hubscr.pl, with a warning: no plots are written.
"""

app = App(help_flags=(), version_flags=(), end_of_options_delimiter="")


@app.default
def sclite(*arguments: Annotated[str, Parameter(allow_leading_hyphen=True)]) -> None:
    """Score as NIST's sclite does, with its flags and its reports."""
    if "--help" in arguments:
        print(_HELP, end="")
        return
    disable_cycle_collector()
    from ..eval.sclite.running import run

    run(arguments)
