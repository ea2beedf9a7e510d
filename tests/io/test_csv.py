"""Tables in text files."""

import numpy as np
import pytest

import pgvarmion as pg
from pgvarmion.io.csv import read_table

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
    assert np.array_equal(read_table(tmp_path / "f.csv")[0], TABLE)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1.5,2,3\n4,5\n7,8,9\n", "line 2: has 2 values"),
        ("1.5,2,3\n\n4,nan,6\n", "line 3, column 2: 'nan'"),
        ("1.5,,3\n4,5,6\n", "line 1, column 2"),
        ("1.5,2O,3\n4,5,6\n", "line 1, column 2: '2O'"),
        ("#N/A,2.5,3\n4,5,6\n", "line 1, column 1"),
        ("1,5\n2,5\n", "one number or two.*--decimal"),
        ("1,234\t5\n2,500\t6\n", "two ways.*--decimal"),
        ("a,b,c\n1.5,2,\n3,4,\n", "the column 'c' has no values"),
        ("a,b\n", "no rows of numbers"),
    ],
)
def test_bad_csv_names_the_place(tmp_path, text, message):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(pg.InputError, match=f"f.csv.*{message}"):
        read_table(tmp_path / "f.csv")
