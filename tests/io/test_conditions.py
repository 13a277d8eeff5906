import openpyxl
import pytest

from jaxmon.errors import JaxmonError, JaxmonWarning
from jaxmon.io._conditions import read_conditions


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8"):
        (path := tmp_path / "conditions.csv").write_bytes(text.encode(encoding))
        return read_conditions(path)

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize(
    "text",
    [
        "file,temperature,load\na.csv,-3.5,1200\nb.csv,12,900\n",
        "Log of each file\r\n\r\nFile;temperature;load;\r\n;°C;kN;\r\na.csv;-3,5;1.200;\r\n;;;\r\nb.csv;12;900;\r\n",
        '# weather\r"temperature [°C]","file","load"\r"-3,5","a.csv",1200\r# later\r12,b.csv,900',
        "file  temperature (°C)  load\na.csv  -3.5  1200\nb.csv  12  900\n",
        "\tfile\ttemperature\tload\n0\tC:\\runs\\a.csv\t-3.5\t1200\n1\tC:\\runs\\b.csv\t12\t900\n",
    ],
    ids=["clean", "semicolons", "quoted", "spaces", "windows paths"],
)
def test_dialects(load, text, encoding):
    conditions = load(text, encoding)
    assert conditions.names == ("temperature", "load")
    assert conditions.of("a.csv") == {"temperature": -3.5, "load": 1200}
    assert conditions.of("elsewhere/b.csv") == {"temperature": 12, "load": 900}


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    for row in [["file", "temperature"], ["a.csv", 1.234], ["b.csv", 12]]:
        book.active.append(row)
    book.save(path := tmp_path / "conditions.xlsx")
    assert read_conditions(path).of("a.csv") == {"temperature": 1.234}


def test_paths(load, tmp_path):
    conditions = load("file,t\njan/a.csv,1\nfeb/a.csv,2\njan/b.csv,3\n")
    assert conditions.of("feb/a.csv") == conditions.of(tmp_path / "jan" / ".." / "feb" / "a.csv") == {"t": 2}
    with pytest.raises(JaxmonError, match=r"several rows.*lines 2, 3"):
        conditions.of("a.csv")
    with pytest.raises(JaxmonError, match=r"no row for c\.csv"):
        conditions.of("c.csv")
    assert conditions.of("copy/b.csv") == {"t": 3}
    (tmp_path / "jan").mkdir()
    (tmp_path / "jan" / "b.csv").touch()
    with pytest.raises(JaxmonError, match="no row"):
        conditions.of(tmp_path / "feb" / "b.csv")


def test_a_missing_value_matters_only_to_its_record(load):
    with pytest.warns(JaxmonWarning, match="no numbers: 'weather'"):
        conditions = load("file,t,weather\na.csv,,rain\nb.csv,2,sun\n")
    assert conditions.of("b.csv") == {"t": 2}
    with pytest.raises(JaxmonError, match="line 2 has no 't'"):
        conditions.of("a.csv")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,t\na.csv,1\n", "no header with a 'file' column"),
        ("file,t\n", "lists no records"),
        ("file,t\na.csv,1\nb.csv,warm\n", "line 3: 'warm'"),
        ("file,t\na.csv,12,5\n", "line 2 has more cells"),
        ("file,t,t\na.csv,1,2\n", "its own name"),
        ("file\tt\na.csv\t1,200\nb.csv\t900\n", "thousands separator"),
    ],
)
def test_refusals(load, text, message):
    with pytest.raises(JaxmonError, match=message):
        load(text)
