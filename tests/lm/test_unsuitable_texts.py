"""Parts and texts from which a fit would make a useless model."""

import pytest
from plain_lm import sentences

from relattice import core, lm

pytestmark = pytest.mark.filterwarnings("ignore:.*discounts")
TEXT = lm.Text.of(sentences(200, 60, seed=1))
DEV = lm.Text.of(sentences(20, 60, seed=2))


def test_a_cache_is_refused_as_a_log_linear_part():
    with pytest.raises(core.InputError, match="model 2 gives no probability"):
        lm.mix_log_linear([lm.train_ngram(TEXT, 2), lm.train_cache(TEXT)], DEV)


def test_dev_text_of_unknown_words_is_named():
    with pytest.warns(core.InputWarning, match="dev text's words are not in the vocabulary"):
        lm.train_log_linear_distant(TEXT, dev=lm.Text.of(["un deux trois quatre"] * 9))


def test_a_remote_corpus_in_another_case_is_named():
    shouted = lm.Text.of([word.swapcase() for word in sentence] for sentence in TEXT)
    with pytest.warns(core.InputWarning, match="remote corpus 2 has .* another letter case"):
        lm.train_broadcast([TEXT, shouted], TEXT, DEV, 3)
