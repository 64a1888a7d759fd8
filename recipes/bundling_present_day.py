"""How the bundled language models of present-day English are made.

    python -m relattice.recipes.bundling_present_day DATA SPEECHES NEWS REPORTS

SPEECHES and NEWS are as for `bundling_written`. REPORTS is the folder `technical` of the Open ANC.
The text is read aloud, so the models know how numbers, dates and sums of money are said.
"""

import sys
import tempfile
from pathlib import Path

from .. import acoustic, core, decoder, lm
from .common.bundled_lms import BOOKS_BIGRAM
from .data.open_prose import addresses, masc_sentences, news_paragraphs, report_paragraphs

FIRST_YEAR = 1950
TRIGRAM_NGRAMS = 900_000
BIGRAM_NGRAMS = 750_000
SHARE_IN_THE_SEARCH = 0.35
"""The books' bigram has the rest."""


def read_present_day(data: Path, speeches: Path, news: Path, reports: Path) -> lm.Text:
    """All the prose, as it is said."""
    masc = masc_sentences(data, held_out=False)
    paragraphs = [*masc, *news_paragraphs(news), *report_paragraphs(reports)]
    with tempfile.TemporaryDirectory() as folder:
        prose = Path(folder, "prose.txt")
        core.write_lines(prose, (f"{paragraph}\n" for paragraph in paragraphs))
        files = [prose, *addresses(speeches, FIRST_YEAR)]
        return lm.read_text(files, split_sentences=True, spoken=True, case="upper")


def bundle_present_day(text: lm.Text, folder: Path) -> None:
    """Store the text's trigram, and its bigram merged with that of the books.

    The vocabulary is the books', and all other words of the text that the lexicon has.
    """
    books = lm.load(folder / BOOKS_BIGRAM)
    lexicon = acoustic.AcousticModel.load(decoder.bundled("acoustic")).lexicon
    sayable = [word for word in text.vocabulary if lexicon.entries(word)]
    text = text.over(core.Vocabulary([*books.vocabulary, *sayable]))

    trigram = lm.prune(lm.train_ngram(text, 3), size=TRIGRAM_NGRAMS)
    lm.save(trigram, folder / "present-day.lm.xz", compact=True)
    shares = [SHARE_IN_THE_SEARCH, 1 - SHARE_IN_THE_SEARCH]
    bigram = lm.merge(lm.Mixture([lm.train_ngram(text, 2), books], shares))
    lm.save(lm.prune(bigram, size=BIGRAM_NGRAMS), folder / "bigram.lm.xz", compact=True)


if __name__ == "__main__":
    with core.show_progress():
        bundle_present_day(read_present_day(*map(Path, sys.argv[1:])), decoder.bundled("acoustic"))
