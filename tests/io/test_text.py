import csv

import numpy as np
import pytest

from jaxmon.errors import JaxmonError, JaxmonWarning
from jaxmon.io._csv import write_csv
from jaxmon.io._text import read_text

TEXT = 'name = "Brücke"\nfs = 20.0\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_read_text(tmp_path, encoding, end):
    (path := tmp_path / "study.toml").write_bytes(TEXT.replace("\n", end).encode(encoding))
    assert read_text(path) == TEXT


def test_code_pages(tmp_path):
    (path := tmp_path / "study.toml").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(JaxmonWarning, match="Windows-1252"):
        assert read_text(path) == TEXT
    assert read_text(path, "latin-1") == TEXT
    with pytest.raises(JaxmonError, match="cannot be decoded"):
        read_text(path, "utf-8")


def test_what_is_not_text(tmp_path):
    np.save(path := tmp_path / "a.npy", np.ones(3))
    with pytest.raises(JaxmonError, match="not a text file"):
        read_text(path)
    with pytest.raises(JaxmonError, match="cannot read"):
        read_text(tmp_path / "absent")


def test_written_names_stay_text_and_numbers_stay_numbers(tmp_path):
    rows = [["=1+1", -0.1], [" @a", np.float32(0.5)], ["-x", np.int64(-3)], ['a,"b"', None], ["+Z", np.nan]]
    write_csv(path := tmp_path / "out.csv", ["=name", "value"], rows)
    with path.open(newline="") as file:
        assert list(csv.reader(file, quoting=csv.QUOTE_NONNUMERIC)) == [
            ["'=name", "value"],
            ["'=1+1", -0.1],
            ["' @a", 0.5],
            ["'-x", -3],
            ['a,"b"', ""],
            ["'+Z", ""],
        ]


def test_accents_get_a_byte_order_mark(tmp_path):
    write_csv(path := tmp_path / "out.csv", ["é"], [[1]])
    assert path.read_bytes() == '"é"\n1\n'.encode("utf-8-sig")
