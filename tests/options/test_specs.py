"""SPECS files as people save and type them. data/sample.spc must read the same in every release."""

import io
from pathlib import Path

import pytest

from pyomo_snopt.options import OptionError, Options, SpecsWarning
from pyomo_snopt.options.specs import SIZE_LIMIT, read_block

pytestmark = pytest.mark.filterwarnings("error")

SAMPLE = Path(__file__).parent / "data" / "sample.spc"
TEXT = SAMPLE.read_text()
BODY = TEXT[TEXT.index("* Limits") : TEXT.index("End coarse")]
ACCENTED = TEXT.replace("* Limits", "* Größen … à 25 °C")
COARSE = {
    "Major iterations limit": 250,
    "Iterations limit": 10000,
    "Time limit": 90.0,
    "Major optimality tolerance": 1e-5,
    "Major feasibility tolerance": 2.5e-7,
    "Elastic weight": 12345.678901234567890,
    "Hessian": "limited memory",
    "Sense": "Maximize",
    "Verify level": -1,
    "Solution": "No",
    "LU pivoting": "rook",
    "New basis file": 11,
    "Punch file": "runs/coarse.pun",
}
FINE = {"Major optimality tolerance": 1e-9}


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "run.spc"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


def read(source, block=None, info=101):
    options = Options()
    assert options.read_specs(source, block) == info
    return options.explicit()


VARIANTS = {
    "as stored": TEXT,
    "bom before begin": "\ufeff" + TEXT[TEXT.index("Begin  ") :],
    **{name: ACCENTED.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{name: ACCENTED.encode(name) for name in ("cp1252", "mac-roman", "utf-8-sig")},
    "shift-jis": TEXT.replace("Limits", "制限の表").encode("shift-jis"),
    "cp1251": TEXT.replace("Limits", "Пределы").encode("cp1251"),
    "crlf": TEXT.replace("\n", "\r\n"),
    "cr": TEXT.replace("\n", "\r"),
    "dos end of file": BODY + "\x1a",
    "tabs": TEXT.replace("  ", "\t"),
    "no-break spaces": TEXT.replace("  ", "\u00a0").encode("cp1252"),
    "typographic minus": TEXT.replace("-", "\u2212"),
    "capitals": TEXT.upper().replace("RUNS/COARSE.PUN", "runs/coarse.pun"),
    "other comments": TEXT.replace("* Limits", "# Limits").replace("* enough", "! enough"),
    "no begin": BODY,
    "no begin, but an end": BODY + "End\nMajor iterations 2\n",
    "no final newline": "Begin\n" + BODY + "End",
    "prose above": "End users may skip this.\nBeginners should not.\n" + TEXT,
    "skip above": "Skip this if you know the model.\n" + TEXT,
}


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_reads_as_the_clean_file(saved, name):
    assert read(saved(VARIANTS[name])) == COARSE


@pytest.mark.parametrize(("block", "expected"), [(0, COARSE), (1, FINE), ("FINE", FINE)])
def test_a_block_is_chosen_by_index_or_title(block, expected):
    assert read(SAMPLE, block) == expected


def test_an_absent_block_lists_the_others():
    with pytest.raises(OptionError, match=r"block 2 not found.*'reactor, coarse', 'fine'"):
        read(SAMPLE, 2)


def test_an_open_file_gives_one_block_a_call_and_keeps_the_rest():
    with SAMPLE.open() as file:
        assert [read(file), read(file)] == [COARSE, FINE]
        assert file.read().split()[-3:] == ["20", "0.35", "1.0e4"]
    assert read(io.BytesIO(TEXT.encode("utf-16"))) == COARSE


def test_an_unknown_keyword_gives_107_and_the_rest_is_read(saved):
    path = saved(TEXT.replace("   Maximize", "   Maximize\r\n   Mayor step limit 3"))
    with pytest.warns(SpecsWarning, match=r"run\.spc, line 15: .*did you mean 'Major step limit'"):
        assert read(path, info=107) == COARSE


@pytest.mark.parametrize(
    ("line", "warning", "value"),
    [
        ("Time limit 5 minutes", "'minutes' after the value was ignored", 5),
        ("Major iterations limt 7", "was read as 'Major iterations limit'", 7),
        ("Major iterations 2.5", "cut to the integer 2", 2),
    ],
)
def test_what_snopt_overlooks_is_read_with_a_warning(saved, line, warning, value):
    with pytest.warns(SpecsWarning, match=f"line 2: .*{warning}"):
        assert list(read(saved(f"Begin\n{line}\nEnd")).values()) == [value]


@pytest.mark.parametrize(
    ("content", "warning"),
    [("\nBegin\nMaximize", "line 2: this Begin has no End"), ("", "no options")],
)
def test_a_file_that_may_be_cut_short_warns(saved, content, warning):
    with pytest.warns(SpecsWarning, match=warning):
        read(saved(content))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("2.5e-7", "2,5e-7"), "line 11: option 'Major feasibility tolerance'"),
        (TEXT.replace("10000", "10,000"), "line 7: .*thousands separator"),
        (TEXT.replace("90", ""), "line 8: option 'Time limit' needs a value"),
        (TEXT.replace("End coarse", "Begin"), "line 20: Begin comes before the End.*line 4"),
        (TEXT.replace("runs", "läufe").encode("cp1252"), "line 19: .*save the file as UTF-8"),
        (b"\x7fELF\x02\x01\x01" + bytes(range(256)), "not a SPECS file: it is binary"),
        (bytes(100), "not a SPECS file: it is binary"),
        (TEXT.encode("utf-16")[:-1], "damaged UTF-16"),
        ("*\n" * SIZE_LIMIT, "not a SPECS file: it is larger than 1,000,000 bytes"),
    ],
    ids=lambda value: value[:20] if len(value) < 80 else "",
)
def test_a_bad_file_names_the_cause_and_sets_nothing(saved, content, message):
    options = Options()
    with pytest.raises(OptionError, match=message):
        options.read_specs(saved(content))
    assert options.explicit() == {}


def test_a_stream_without_end_is_refused():
    class Endless(io.TextIOBase):
        def read(self, size=-1):
            return "x" * size

        readline = read

    with pytest.raises(OptionError, match="larger than"):
        read(Endless())


@pytest.mark.parametrize(
    ("text", "marks"),
    [
        ("Begin\nEnd", (1, True, False)),
        ("Maximize", (0, False, False)),
        ("\nBegin\nMaximize", (2, False, False)),
        ("Endrun\nBegin\nEnd", (0, True, True)),
    ],
)
def test_a_block_records_how_it_began_and_ended(text, marks):
    block = read_block(text.splitlines())
    assert (block.began, block.ended, block.endrun) == marks
