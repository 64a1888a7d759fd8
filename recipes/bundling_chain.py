"""How the bundled chain model is made.

    python -m relattice.recipes.bundling_chain DATA COMMON_VOICE SPEECHOCEAN WORK

COMMON_VOICE is the table `cv-valid-dev.csv` of Common Voice 1, with its clips beside it, and
SPEECHOCEAN a copy of github.com/jimbozhang/speechocean762. The model learns LibriSpeech first, and
then all three corpora together.
"""

import shutil
import sys
from pathlib import Path

from .. import acoustic, core, decoder
from .data.open_speech import common_voice, speechocean

EPOCHS = 7
"""Over all three corpora."""


def bundle_chain(data: Path, table: Path, learners: Path, work: Path, folder: Path) -> None:
    """Train in `work`, and store the chain model in `folder`, beside its acoustic model."""
    books = core.read_corpus(data / "librispeech" / "train")
    start = acoustic.train(books, data / "lexicon.txt.xz", work / "am", stage="chain").model
    speech = core.Corpus((*books, *common_voice(table, "train"), *speechocean(learners)))
    model = acoustic.train(speech, None, work / "all", init=start, epochs=EPOCHS).model

    assert model.lexicon.phones == acoustic.AcousticModel.load(folder).lexicon.phones
    model.save(work / "compact", compact=True)
    shutil.copy(work / "compact" / "chain.model.xz", folder)


if __name__ == "__main__":
    data, table, learners, work = map(Path, sys.argv[1:])
    with core.show_progress():
        bundle_chain(data, table, learners, work, decoder.bundled("acoustic"))
