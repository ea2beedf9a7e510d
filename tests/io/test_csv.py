"""Tables in text files."""

import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.io.tables.csv import read_table

TABLE = np.array([[0.5, -1.25, 3.0], [1e-4, 0.0, 1234.5]])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "0.5,-1.25,3\r\n1e-4,0,1234.5\r\n",
        "0,5;-1,25;3\n1E-04;0;1.234,5\n;;\n",
        "Run 7 of 2026\n\na,b,c\n0.5, -1.25, 3,\n\n0.0001, 0, 1234.5,\n",
        'sep=,\n"0,5","-1,25","3"\n"0,0001","0","1234,5"',
        "# comment\n0.5\t−1.25\t3\n1D-4\t0\t1,234.5\n",
        "  0,5  -1,25  3\n  0,0001  0  1234,5\n",
        ",a,b,c\n0,0.5,-1.25,3\n1,1e-4,0,1234.5\n",
        'a,b,c,remark\n0.5,-1.25,3,checked\n1e-4,0,1234.5,"no, not yet"\n',
        "first,0.5,-1.25,3\nsecond,1e-4,0,1234.5\n",
    ],
)
def test_csv_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "f.csv").write_bytes(text.encode(encoding))
    assert np.array_equal(read_table(tmp_path / "f.csv").values, TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2,3\n4,5\n7,8,9\n", "line 2: The row has 2 values"),
        ("1.5,2,3\n\n4,nan,6\n", "line 3, column 2: 'nan'"),
        ("1.5,,3\n4,5,6\n", "line 1, column 2"),
        ("1.5,2O,3\n4,5,6\n", "line 1, column 2: '2O'"),
        ("#N/A,2.5,3\n4,5,6\n", "line 1, column 1"),
        ("1,5\n2,5\n", "one number or two.*--decimal"),
        ("1,234\t5\n2,500\t6\n", "decimals or thousands.*--decimal"),
        ("a,b,c\n1.5,2,\n3,4,\n", "The column 'c' has no values"),
        ("a,b\n", "no rows of numbers"),
        ("x,u1,u2\nm,K,K\n0.5,1,\n1.5,2,\n", "line 1: The column 'u2' has no values"),
        ("x,u1\n0.5,1,2\n1.5,2,3\n", "line 1: The header has 2 names for 3 columns"),
        ("1.5,2\n3,4\nEnd of data\n", "line 3: The row has the text"),
        ("1.5,NA\n3,4\n", "'NA' is a missing value"),
    ],
)
def test_bad_csv_names_the_place(tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(pg.InputError, match=f"f.csv.*{message}"):
        read_table(tmp_path / "f.csv")


@pytest.mark.parametrize(
    ("text", "names", "units"),
    [
        ("Run 7\nx,a\n-,K\n0.5,1\n1.5,2\n", ["x", "a"], ["", "K"]),
        ("# x u1\n0.5 1\n1.5 2\n", ["x", "u1"], ["", ""]),
        ("# some remark\n0.5 1\n1.5 2\n", [], []),
        ("% X    T (K) @ a=1, b=2 m\n0.5 1\n1.5 2\n", ["X", "T @ a=1, b=2 m"], ["", "K"]),
        ("% x,T (K) @ a=1, b=2\n0.5,1\n1.5,2\n", ["x", "T @ a=1 b=2"], ["", "K"]),
        ('"u1","u2"\n"1",0.5,1\n"2",1.5,2\n', ["u1", "u2"], ["", ""]),
    ],
)
def test_headers_give_names_and_units(tmp_path, text, names, units):
    (tmp_path / "f.csv").write_text(text)
    table = read_table(tmp_path / "f.csv")
    assert (table.names, table.units, table.values.tolist()) == (names, units, [[0.5, 1], [1.5, 2]])


def test_a_row_of_nodes_under_any_label_is_no_sample(tmp_path):
    (tmp_path / "f.csv").write_text("Probe,0.0,0.5,1.0\nrun1,3,1,2\nrun2,4,0,1\n")
    with pytest.warns(pg.AccuracyWarning, match="line 1: This row is taken as a header"):
        assert read_table(tmp_path / "f.csv").row_names == ["run1", "run2"]
