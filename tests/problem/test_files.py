import codecs
import json
import random
from fractions import Fraction

import pytest

import flintcore as fc
from flintcore.problem.files import decode

TOML = """name = "Schrödinger"
equations = ["f'' + (2·E – beta·x^4 – x²) f = 0"]
conditions = ["f(0) = 1", "f’(0) = 0", "f(inf) = 0"]

[constants]
beta = 0.2
"""
FIELDS = {
    "equations": ["f'' + (2*E - beta*x^4 - x^2)*f = 0"],
    "conditions": ["f(0) = 1", "f'(0) = 0", "f(inf) = 0"],
    "constants": {"beta": 0.2},
}
JSON = json.dumps(FIELDS | {"name": "Schrödinger"}, indent=1, ensure_ascii=False)


@pytest.fixture
def load(tmp_path):
    def saved(content, name="problem.toml"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fc.load(path)

    return saved


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_ends(load, text, newline, encoding):
    problem = load(text.replace("\n", newline).encode(encoding))
    assert problem == fc.catalogue("oscillator", beta="1/5")
    assert problem.name == "Schrödinger"


def test_keys_and_values_as_people_write_them(load):
    text = """
    Equation = "f'' + (2 E - β x^4 - x^2) f"
    CONDITIONS = "f(0) = 1, f'(0) = 0, f(inf) = 0"
    Constants = { "β" = " 0.2 " }
    """
    assert load(text) == fc.catalogue("oscillator", beta="1/5")
    assert load(json.dumps(FIELDS | {"integrals": None, "variable": ""}), "p.txt") == load(text)


@pytest.mark.parametrize(
    "content",
    [
        f"```toml\n{TOML}```\n",
        TOML.replace(" = ", "\u00a0=\u00a0"),
        "# Осциллятор\n".encode("cp1251") + TOML.encode("cp1252"),
        "# 振動子、非調和\n".encode("cp932") + TOML.encode("cp1252"),
        TOML.replace("ö", "o\u0308"),
    ],
    ids=["fence", "no-break space", "Cyrillic", "Japanese", "combining"],
)
def test_damage_that_changes_nothing(load, content):
    assert load(content) == load(TOML) and load(content).name == "Schrödinger"


@pytest.mark.parametrize("text", [TOML, JSON], ids=["toml", "json"])
def test_decimals_keep_every_digit(load, text):
    digits = "0.2" + "0" * 40 + "1"
    assert load(text.replace("0.2", digits)).constants["beta"] == Fraction(digits)


@pytest.mark.parametrize(
    ("content", "kind", "words"),
    [
        (TOML.replace("equations", "equatons"), fc.InputError, "did you mean 'equations'"),
        (TOML.replace("beta = ", "betta = "), fc.UnknownSymbol, "did you mean 'beta'"),
        (TOML.replace("0.2", "0,2"), fc.ParseError, "line 6.*not a comma"),
        (TOML.replace("0.2", "1/5"), fc.ParseError, "in quotes"),
        (TOML.replace("beta·", "\\lambda "), fc.ParseError, "backslash"),
        (TOML.replace('"Schrödinger"', "“S”"), fc.ParseError, "straight quotes"),
        (TOML.replace("0.2", "nan"), fc.UnknownSymbol, "constant beta"),
        (TOML.replace("0.2", "1979-05-27"), fc.InputError, "constant beta"),
        (TOML.replace("0.2", "1e999999999"), fc.LimitReached, "limit"),
        (TOML.replace("0.2", "9" * 5000), fc.LimitReached, "integer"),
        ("Name = 'a'\n" + TOML, fc.InputError, "twice"),
        ("[constants]\n" + TOML.split("[con")[0], fc.InputError, "above the first"),
        (JSON.replace('"beta": 0.2', '"beta": 1, "beta": 2'), fc.InputError, "twice"),
        ("// note\n" + JSON, fc.ParseError, "no comments"),
        (TOML.encode() + b"# \xe9", fc.ParseError, "UTF-8"),
        (JSON[:-5], fc.ParseError, "not valid JSON"),
        (f"[{JSON}]", fc.InputError, "one problem"),
        ("", fc.InputError, "'equations' is missing"),
        ('{"a":' * 50_000, fc.LimitReached, "nested"),
        ("a = " + "[" * 50_000, fc.LimitReached, "nested"),
        ("a." * 50_000 + "a = 1", fc.LimitReached, "nested"),
        ("a = {" + "a." * 100_000 + "a = 1}", fc.LimitReached, "nested"),
        ("#" * 2_000_000, fc.LimitReached, "bytes"),
        (b"\x81\x8d\xff", fc.ParseError, "not valid"),
        (codecs.BOM_UTF16_LE + b"a", fc.ParseError, "not valid"),
        (
            TOML.replace("ö", "o").replace("beta·", "β ").replace("·", " ").encode("cp1253"),
            fc.ParseError,
            "UTF-8",
        ),
    ],
    ids=lambda value: getattr(value, "__name__", None) or ascii(value[-20:]),
)
def test_faulty_files(load, content, kind, words):
    with pytest.raises(kind, match=words):
        load(content)


def test_what_is_no_file(tmp_path):
    for path in (tmp_path / "missing.toml", tmp_path, "a\0b", 0, None):
        with pytest.raises(fc.InputError):
            fc.load(path)


def test_a_file_names_the_problem_that_it_is_about(load):
    modes = 'equations = "-g\'\' + (6 f^2 - 2) g = E g"\nconditions = "g(0) = 0, g(inf) = 0"\n'
    assert load(modes + 'about = "kink"').about.problem == fc.catalogue("kink")
    load(TOML.replace("2·E", "2·c"), "base.toml")
    base = load(modes + 'about = {problem = "base.toml", nodes = 2, constants = {beta = 1}}').about
    assert (base.nodes, base.problem.constants) == (2, {"beta": 1})
    with pytest.raises(fc.InputError, match="circle"):
        load(modes + 'about = "problem.toml"')


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_formulas_are_not_mistaken_for_another_encoding(encoding):
    rng = random.Random(0)
    signs = "²·–’×½ö" + "∞βλ→″" * (encoding != "cp1252")
    for _ in range(40):
        pieces = rng.choices(["y''", " + ", "[x]", "==", "2", "\n", "f(0)", "{u, v}", *signs], k=12)
        text = "y' = " + "".join(pieces)
        assert decode(text.encode(encoding), "file") == text
