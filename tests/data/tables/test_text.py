import pytest

from mrlik.data.tables.opening import read_table
from mrlik.data.tables.text import read_text
from mrlik.errors import MrlikError
from mrlik.limits import LIMITS

TEXT = "/* Forêt d'Orléans, 5 € */\n0110 1;\n"


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_and_line_end_gives_the_same_text(saved, encoding, line_end):
    assert read_text(saved(TEXT.replace("\n", line_end).encode(encoding))) == TEXT


def test_padding_after_the_text_is_removed(saved):
    assert read_text(saved(TEXT.encode() + b"\x1a\x00\x00")) == TEXT


def test_a_legacy_byte_in_utf8_spoils_nothing_else(saved):
    assert read_text(saved("Forêt ".encode() + "été".encode("cp1252"))) == "Forêt été"


def test_other_scripts_need_their_code_page(saved):
    path = saved("site\nОзеро\n".encode("cp1251"))  # noqa: RUF001
    with pytest.raises(MrlikError, match=r"line 2: .*encoding="):
        read_text(path)
    assert read_text(path, "cp1251").split() == ["site", "Озеро"]


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"ab\n\x00\x00\x01\x00cdefgh", None, "line 2: a NUL"),
        (b"\xd0\xcf\x11\xe0....", None, "Excel"),
        (b"caf\xe9", "utf-8", "not valid utf-8"),
        (b"text", "klingon", "unknown encoding"),
        (b"text", "base64", "unknown encoding"),
        (b"text", 8, "must be a name"),
    ],
)
def test_what_is_not_text_is_refused(saved, content, encoding, message):
    with pytest.raises(MrlikError, match=message):
        read_text(saved(content), encoding)


def test_missing_files_folders_and_huge_files_are_refused(tmp_path, saved, monkeypatch):
    with pytest.raises(MrlikError, match="no such file"):
        read_text(tmp_path / "absent")
    with pytest.raises(MrlikError, match="a folder"):
        read_text(tmp_path)
    monkeypatch.setitem(LIMITS, "bytes in a file", 5)
    with pytest.raises(MrlikError, match="limit"):
        read_text(saved(TEXT))


@pytest.mark.parametrize(
    "text", ["1,0.5,mass\n\n1,,0\n", "1;0,5;mass\n\n1;;0\n", "1\t0.5\t mass\t\n\n1\t\t0\t\n"]
)
def test_a_side_table_is_text_with_plain_numbers(saved, text):
    frame = read_table(saved(text), header=False)
    assert frame.to_numpy().tolist() == [["1", "0.5", "mass"], ["1", "", "0"]]
    assert (list(frame.index), list(frame.columns)) == ([1, 3], [0, 1, 2])


def test_a_side_table_may_have_a_title(saved):
    frame = read_table(saved("My design\n\nb1,b2,b3\n1,0,007\n1,1,0\n"))
    assert frame.to_dict("list") == {"b1": ["1", "1"], "b2": ["0", "1"], "b3": ["007", "0"]}
