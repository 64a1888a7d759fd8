"""Files that are given as lattices but are not read, so that a refusal can say what they are.

Only the first line is looked at.
"""

import re

from ...core.errors import InputError
from .reading import Source, without_comments
from .table import readable_formats

_LOOKALIKES = {
    r"Frames \d+": "Sphinx's own lattice format; have the decoder write SLF, with -outlatfmt htk",
    r"name \S+": "SRILM's PFSG or word mesh; convert it with lattice-tool -write-htk",
    r"NBestList[12]\.0": "an N-best list of SRILM's; only those in JSON are read",
    r"k2\.Fsa(Vec)?\b.*|FsaVec\[.*": "what k2 prints; write each lattice with k2.to_str(fsa)",
    r"\\data\\": "an ARPA language model",
    r'".*\.(rec|lab)"': "an HTK label file",
    r"\S+ \S+( \d+\.\d+){2} \S+( \S+)?": "a ctm; to combine several, use relattice rover",
    r"WEBVTT.*": "subtitles",
    r"\S+\s+\[.*": "a Kaldi archive of something other than lattices",
    r"\S+\.(slf|lat|htk)(\.gz)?": "a list of files; give the files, their folder or a pattern",
}


def refusal(source: Source) -> InputError:
    """The error for a file that no format matches."""
    line = source.first_line
    if not line:
        return InputError("the file is empty, so it holds no lattices", source.path)
    number, _ = next(without_comments(source.peek_lines()))
    known = (what for pattern, what in _LOOKALIKES.items() if re.fullmatch(pattern, line))
    found = next(known, f'"{line[:60]}"')
    cause = f"expected lattices ({readable_formats()}), found {found}"
    return InputError(cause, source.path, number)
