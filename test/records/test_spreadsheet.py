import pytest

from ltl_cbf_controller.errors import RecordError
from ltl_cbf_controller.records.tables.spreadsheet import read_columns

CLEAN = "t,r.x,r.y,note\n0,1.5,-2.25,é\n0.5,1234.5,3,b\n"
GERMAN = CLEAN.replace(",", ";").replace(".5", ",5").replace(".25", ",25")


def read(tmp_path, data):
    path = tmp_path / "run.csv"
    path.write_bytes(data.encode() if isinstance(data, str) else data)
    return [row.numbers for row in read_columns(path, ["t", "r.x", "r.y"], {})]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN,
        *(CLEAN.encode(codec) for codec in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " , "),
        CLEAN.replace("\n", ",,\n,,,,,\n"),
        CLEAN.replace("-", "−"),
        CLEAN.replace("1234.5", '"1,234.5"'),
        CLEAN.replace("1234.5", "1.2345E+03"),
        CLEAN.upper(),
        CLEAN.replace("note\n", "note\ns,m,m,-\n# checked, twice\n"),
        "Run of Monday,,\n\n" + CLEAN,
        "# " + CLEAN,
        "#" + CLEAN,
        "# r.x over t, in metres\n# " + CLEAN,
        "# " + CLEAN.replace(",", " "),
        "# t, r.x, r.y\n0 1.5 -2.25\n0.5 1234.5 3\n",
        "# t r.x r.y\n0,1.5,-2.25\n0.5,1234.5,3\n",
        CLEAN.replace("note\n", "note\ns,m,m,m/s2\n"),
        CLEAN.replace("é", '"docked'),
        CLEAN.replace("é", '"near').replace(",b", ',gap 5"'),
        CLEAN.replace("é", '"').replace(",b", ',"'),
        CLEAN.replace("é", '"two,\n""lines"""'),
        'note,t,r.x,r.y\n"two\nlines",0,1.5,-2.25\n# bumped,0.5,1234.5,3\n',
        'note,t,r.x,r.y\n"near,0,1.5,-2.25\ngap 5",0.5,1234.5,3\n',
        'a,t,r.x,r.y,b\n"near,0,1.5,-2.25,5"\n,0.5,1234.5,3,\n',
        '"t" "r.x" "r.y"\n"1" 0 1.5 -2.25\n"2" 0.5 1234.5 3\n',
        GERMAN,
        "sep=;\n" + GERMAN.replace("1234", "1.234"),
        'r.y,t,r.x\n"-2,25",0,"1,5"\n3,"0,5","1234,5"',
    ],
)
def test_every_form_gives_the_same_numbers(tmp_path, data):
    assert read(tmp_path, data) == [[0, 1.5, -2.25], [0.5, 1234.5, 3]]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (CLEAN.replace("1234.5", '"1,234"'), r"run.csv:3: r.x is '1,234'"),
        (GERMAN.replace("1234,5", "1.234"), r"run.csv:3: r.x is '1.234'"),
        (GERMAN.replace("1234,5", "1.234.567"), "plain numbers"),
        (GERMAN.replace("1,5", "01. Mai"), "run.csv:2: r.x is '01. Mai'"),
        (GERMAN.replace(";", ","), "run.csv:2: 6 cells under 4.*decimal commas"),
        (CLEAN.replace("r.y", "y"), "no column r.y. Its columns are: t, r.x, y, note"),
        (CLEAN.replace("note", "r.x"), "more than one column r.x"),
        (CLEAN.replace("0.5", "#REF!"), "t is '#REF!'"),
        ("stamp,px,py\n0,0,1\n", "Its columns are: stamp, px, py$"),
        ("My run\n# stamp;px;py\n0;0,5;1\n", "Its columns are: stamp, px, py$"),
        (CLEAN.replace("t,", "time,"), "no column t. Its columns are: time, r.x, r.y, note"),
        ("0,0,1\n1,0,1\n", "Its first row is: 0, 0, 1"),
        ("", "no header"),
        (bytes(range(256)) * 9, "no header|not a CSV"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(tmp_path, data, cause):
    with pytest.raises(RecordError, match=cause):
        read(tmp_path, data)


def test_decimal_commas_may_come_late(tmp_path):
    assert read(tmp_path, "t;r.x;r.y\n" + "0;0;0\n" * 500 + "0,5;1;2\n")[-1] == [0.5, 1, 2]


def test_a_sample_that_is_commented_out_is_named(tmp_path):
    (tmp_path / "run.csv").write_text(CLEAN + "# 1,2,3,c\n")
    flaws = {}
    assert len(list(read_columns(tmp_path / "run.csv", ["t", "r.x", "r.y"], flaws))) == 2
    assert [(text[-6:], weight.name) for text, weight in flaws.items()] == [("line 4", "HOLE")]
