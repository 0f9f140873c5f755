import numpy as np
import pytest

from altidem.algorithms.core.errors import AltiDemError
from altidem.algorithms.io.tables.angles import parse_angle
from altidem.algorithms.io.tables.table_layout import open_table

CLEAN = "x,y,z\n-116.697,43.20378,1466.125\n-116.6974,43.20647,1434.7\n-116.6975,43.20737,1438.812\n"
VALUES = [[-116.697, -116.6974, -116.6975], [43.20378, 43.20647, 43.20737], [1466.125, 1434.7, 1438.812]]
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def table_of(tmp_path, text, encoding="utf-8"):
    (tmp_path / "表 1.csv").write_bytes(text.encode(encoding))
    return open_table(tmp_path / "表 1.csv")


def columns_of(table):
    return [column.tolist() for column in table.read(table.names[:3]).values()]


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", " ").replace(".", ","),
        CLEAN.replace("\n", ",\n"),
        CLEAN.replace("\n", "\n\n,,\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("1466.125", '"1,466.125"'),
        CLEAN.replace("z\n", "z,note").replace("\n", ",plot 7\n").replace("note", "note\n").replace(",", "\t"),
        CLEAN.replace("z\n", "z,note").replace("\n", ",plot 7\n").replace("note", "note\n").replace(",", ", "),
        CLEAN.replace("x,y,z", "'x','y','z'"),
        "'x' 'y' 'z' 'the note'\n" + BODY.replace(",", " ").replace("\n", " 'plot 7, O.K.'\n"),
        EUROPEAN,
        EUROPEAN.replace("1466", "1.466").replace("1434", "1 434"),
        "sep=;\n" + EUROPEAN,
        "Survey of May, 2020\n\n" + CLEAN,
        "Survey,,\n" + CLEAN + "End of export\n",
        "# made by a script\n# " + CLEAN.replace(",", " ") + "# 1 2 3\n",
        "x,y,z\ndeg,deg,m\n" + BODY,
        CLEAN.replace("1434.7\n", "1434.7\nx,y,z\n"),
    ],
)
def test_layouts_read_alike(tmp_path, text):
    table = table_of(tmp_path, text)
    assert table.names[:3] == ("x", "y", "z")
    assert columns_of(table) == VALUES


@pytest.mark.parametrize(
    ("encoding", "header"),
    [(name, "经度,纬度,高程") for name in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gbk")]
    + [("cp1252", "Länge,Größe,Höhe")],
)
def test_encodings(tmp_path, encoding, header):
    table = table_of(tmp_path, f"{header}\n{BODY}", encoding)
    assert table.names == tuple(header.split(","))
    assert columns_of(table) == VALUES


def test_a_file_without_a_header_loses_no_row(tmp_path):
    table = table_of(tmp_path, BODY.replace(",", "\t"))
    assert not table.has_header and table.names == ("field_1", "field_2", "field_3")
    assert columns_of(table) == VALUES


def test_gaps_fills_and_types(tmp_path):
    table = table_of(tmp_path, "z,shot,code,note\nN/A,144115188075855873,007,a\n3.402823e+38,,010,\n2,5,011,b\n")
    (rows,) = table.chunks()
    np.testing.assert_array_equal(rows.numbers("z"), [np.nan, np.nan, 2])
    assert rows.values("shot").tolist() == [144115188075855873, None, 5]
    assert rows.values("code").tolist() == ["007", "010", "011"]
    assert rows.values("note").tolist() == ["a", None, "b"]


def test_a_file_cut_in_a_number_does_not_give_its_first_digits(tmp_path, caplog):
    table = table_of(tmp_path, "x,y,z,flag\n1,2,1466,0\n1,2,1467,0\n1,2,14")
    np.testing.assert_array_equal(table.read(["z"])["z"], [1466, 1467, np.nan])
    assert "line 4" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("ending", ["106.7", "106.", "10", "-"])
def test_a_last_number_that_lacks_digits_is_left_out(tmp_path, caplog, encoding, ending):
    text = "x,y,z\n1.5,2.5,104.120\n1.5,2.5,105.513\n1.5,2.5,"
    assert columns_of(table_of(tmp_path, text + "106.784", encoding))[2][-1] == 106.784
    assert columns_of(table_of(tmp_path, text + "106.7\n", encoding))[2][-1] == 106.7
    assert columns_of(table_of(tmp_path, text.replace("120", "12") + "106.7", encoding))[2][-1] == 106.7
    assert not caplog.text
    assert np.isnan(columns_of(table_of(tmp_path, text + ending, encoding))[2][-1])
    assert "middle of a number" in caplog.text and "line 4" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        *("0°07'30.0\"W", "W 0° 07′ 30,0″", "-0:07:30", "-0 07 30", "0 07 30 S", "0-07-30.0W", "0d07m30sW", "0.125 W"),
        *("0º07´30´´S", "0°07.5'W", "西经0度07分30秒", "−0°07’30”", "0°07'30\".0 w", "S0 7.5"),
    ],
)
def test_angles(text):
    assert parse_angle(text).degrees == pytest.approx(-0.125)


@pytest.mark.parametrize(
    "text", ["12.5", "N12", "12-05-20", "1 2", "10°75'", "-10°05'N", "N10°05'E", "400°", "10.5°30'"]
)
def test_what_is_no_angle(text):
    assert parse_angle(text) is None


def test_long_files_come_in_chunks(tmp_path):
    table = table_of(tmp_path, "".join(f"{i} 1 2\n" for i in range(100_001)))
    np.testing.assert_array_equal(table.read(["field_1"])["field_1"], np.arange(100_001))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no rows"),
        ("x,y,z\n", "no rows"),
        ("PK\3\4\0\0\1" * 9, "not a text table"),
        ("1," * 60_000, "more than 100,000 characters"),
        (CLEAN.replace("1434.7", "14x4.7"), "line 3: '14x4.7' in the column z"),
        (CLEAN.replace(".", ","), "line 2: there are 6 cells"),
        ('x,y,z\n1.5,2.5,"1,466"\n', "'1,466' in the column z"),
        (CLEAN.replace("1434.7", '"1434.7'), "quotation marks"),
        (BODY.replace(",", " ") + "1.5 2.5\n", "line 4: there are 2 cells"),
    ],
    ids=lambda value: value[:20],
)
def test_what_is_unclear_is_refused(tmp_path, text, message):
    with pytest.raises(AltiDemError, match=message):
        columns_of(table_of(tmp_path, text))
