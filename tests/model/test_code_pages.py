"""A file that is not Unicode is read as Western text, or its owner is told to save it as UTF-8."""
# ruff: noqa: RUF001

import pytest
from language_tools import Point

from scan._errors import InputError
from scan._model.load import load_model

pytestmark = pytest.mark.filterwarnings("error")

FOREIGN = [
    *(("скорость", page) for page in ("cp1251", "koi8_r", "cp866", "mac_cyrillic")),
    ("增长率", "gbk"),
    ("成長率", "big5"),
    *(("成長率", page) for page in ("cp932", "euc_jp", "iso2022_jp")),
    ("能力表", "cp932"),  # whose second bytes are backslashes
    ("モデル", "cp932"),
    ("성장률", "cp949"),
    ("ρυθμός", "cp1253"),
]
WESTERN = [
    "Größe der Population, GRÖßE",
    "taux créé à l’été, «\xa0déjà\xa0» où ça naît…",
    "população e reprodução",
    "¿Cuántos años? ¡Sí!",
    "sääntö, jäätyä",
    "þýðing á því þá",
    "på en ø",
    "il tasso è alto",
    "20 °C ± 2, µg·m² — “high” † ©",
]


@pytest.fixture
def saved(tmp_path):
    def save(encoding, name="r", doc="", comment="", equation=None):
        path = tmp_path / "model.toml"
        lines = [
            f'kind = "map"  # {comment}',
            "[parameters]",
            f'{name} = {{ default = 2, doc = "{doc}" }}',
            "[state]",
            "x = 5",
            "[next]",
            f'x = "{equation or name + "*x"}"',
        ]
        path.write_bytes("\r\n".join(lines).encode(encoding))
        return path

    return save


@pytest.mark.parametrize("place", ["name", "doc"])
@pytest.mark.parametrize(("word", "encoding"), FOREIGN)
def test_another_code_page_is_refused_with_its_line_and_the_cure_works(saved, word, encoding, place):
    with pytest.raises(InputError, match=r"line 3 is neither UTF-8 nor Western text; save the file as UTF-8"):
        load_model(saved(encoding, **{place: word}))
    for unicode in ("utf-8", "utf-16"):
        assert word in load_model(saved(unicode, **{place: word})).text


@pytest.mark.parametrize(("word", "encoding"), [pair for pair in FOREIGN if pair[1] != "iso2022_jp"])
def test_in_comments_alone_it_brings_a_warning(saved, word, encoding):
    with pytest.warns(UserWarning, match="comment in line 1 .* save the file as UTF-8"):
        assert Point(load_model(saved(encoding, comment=word))).equations()[0] == 10


def test_a_lone_letter_is_judged_by_the_rest_of_the_file(saved):
    with pytest.raises(InputError, match="line 3 is neither"):
        load_model(saved("cp1251", name="к", comment="скорость роста"))
    with pytest.warns(UserWarning, match="line 3 is not UTF-8.*taken to be Western"):
        load_model(saved("cp1251", name="к"))
    assert list(load_model(saved("cp1252", name="å", comment="tillväxt")).parameters) == ["å"]


def test_chinese_that_reads_as_western_signs_brings_a_warning(saved):
    with pytest.warns(UserWarning, match="line 3 is not UTF-8"):
        load_model(saved("big5", doc="漢語"))


@pytest.mark.parametrize("place", ["doc", "comment"])
@pytest.mark.parametrize("text", WESTERN)
def test_western_text_is_read_without_a_word(saved, text, place):
    assert text in load_model(saved("cp1252", **{place: text})).text


@pytest.mark.parametrize(("name", "equation"), [("größe", "größe²×größe·x"), ("µ", "µ²×µ·x")])
def test_western_names_and_operators(saved, name, equation):
    assert Point(load_model(saved("cp1252", name=name, equation=equation))).equations()[0] == 40


def test_a_mistake_in_what_passed_as_western_mentions_the_encoding(saved):
    with pytest.raises(InputError, match=r"(?s)not valid TOML.*Line 3 is not UTF-8.*save the file as UTF-8"):
        load_model(saved("big5", doc="許"))  # a superscript 3 and a backslash
    with pytest.raises(InputError, match="unknown name") as unrelated:
        load_model(saved("cp1252", comment="été", equation="y"))
    assert "UTF-8" not in str(unrelated.value)
