import pytest

from relattice import decoder, lm
from relattice.core import InputError

pytestmark = pytest.mark.filterwarnings("ignore:the text is too small")
PROSE = "我们是中国人。他去西安买马。她的妈妈在银行。先买绿茶。这件事很重要。他们在中国买茶。\n"


@pytest.fixture(scope="module")
def converter(tmp_path_factory):
    path = tmp_path_factory.mktemp("chinese") / "prose"
    path.write_text(PROSE, encoding="utf-8")
    text = lm.read_text(path, split_sentences=True, normalise=True, characters="chinese-words")
    assert text.sentence(0) == ["我们", "是", "中国", "人"]
    return decoder.PinyinConverter(lm.train_ngram(text, 3))


@pytest.mark.parametrize(
    ("pinyin", "text"),
    [
        ("wo men shi zhong guo ren", "我们是中国人"),
        ("zhe jian shi hen zhong yao", "这件事很重要"),
        ("Wǒmen shì Zhōngguórén", "我们是中国人"),
        ("ta1 de5 ma1ma zai4 yin2hang2", "她的妈妈在银行"),
        ("ta qu xi'an mai ma", "他去西安买马"),
        ("xian mai lü cha, xian mai lv4 cha, lu:4cha2", "先买绿茶, 先买绿茶, 绿茶"),
        ("ma1", "妈"),
        ("ma3", "马"),
        ("guo zhong", "国中"),
        ("wo men 2026 hello world <s> ren bing", "我们 2026 hello world <s> 人 bing"),
        ("the man can go", "the man can go"),
        ("", ""),
    ],
)
def test_syllables_become_the_likeliest_words(converter, pinyin, text):
    assert converter.convert(["ren", pinyin]) == ["人", text]


def test_text_becomes_pinyin():
    assert decoder.to_pinyin("银行, 绿", tones=True) == ["yin2", "hang2", "lv4"]


def test_a_model_of_another_language_is_refused():
    with pytest.raises(InputError, match="no Chinese words"):
        decoder.PinyinConverter(lm.train_ngram(lm.Text.of(["a b"])))


def test_the_commands_from_prose_to_characters(tmp_path, run):
    (tmp_path / "prose").write_text(PROSE, encoding="utf-16")
    (tmp_path / "pinyin").write_bytes(b"\xef\xbb\xbfta men mai cha\r\n\r\nyin hang\r\n")
    reading = "--split-sentences", "--normalise", "--characters", "chinese-words"
    run("lm", "train", "ngram", tmp_path / "prose", *reading, "-o", tmp_path / "lm")
    assert run("pinyin", tmp_path / "pinyin", "--lm", tmp_path / "lm").out == "他们买茶\n\n银行\n"
