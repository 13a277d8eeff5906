"""One module a format, each with `read(path, options) -> Table`. They import their libraries when called."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from jaxmon.errors import JaxmonError

MODULES = {
    "NumPy": "_numpy",
    "MAT": "_mat",
    "HDF5": "_hdf5",
    "spreadsheet": "_sheet",
    "UFF": "_uff",
    "TDMS": "_tdms",
    "WAV": "_wav",
    "MiniSEED": "_mseed",
    "LVM": "_delimited",
    "text": "_delimited",
}
_SUFFIXES = {
    ".npy": "NumPy",
    ".npz": "NumPy",
    ".mat": "MAT",
    ".h5": "HDF5",
    ".hdf5": "HDF5",
    ".xlsx": "spreadsheet",
    ".tdms": "TDMS",
    ".wav": "WAV",
    ".mseed": "MiniSEED",
}


def _is_miniseed(start: bytes) -> bool:
    numbered = not start[:6].strip(b"0123456789 \0") and start[6:7] in (b"D", b"R", b"Q", b"M")
    return start.startswith(b"MS\x03") or (numbered and start[7:8] in (b" ", b"\0") and b"\0" in start[20:64])


def recognise(path: Path) -> str:
    """The format of a file, a key of `MODULES`. Content decides, since loggers choose suffixes freely."""
    with path.open("rb") as file:
        start = file.read(1024)
    if not start:
        raise JaxmonError("the file is empty; give one with data")
    if start.startswith(b"\x80") and start[1:2] in b"\x02\x03\x04\x05" and path.suffix != ".gz":
        raise JaxmonError("it is a pickle, which is never opened because it can run code; save it as .npy")
    if start.startswith(b"PK"):
        import zipfile

        with zipfile.ZipFile(path) as archive:
            names = archive.namelist()
        if {"[Content_Types].xml", "content.xml"} & set(names):
            return "spreadsheet"
        if names and not any(name.endswith(".npy") for name in names):
            raise JaxmonError("it is a zip archive; unpack it and give the record inside")
        return "NumPy"
    lines = [line.strip() for line in start.splitlines() if line.strip()]
    tests = {
        "NumPy": start.startswith(b"\x93NUMPY"),
        "MAT": start.startswith(b"MATLAB") and start[126:128] in (b"IM", b"MI"),
        "HDF5": b"\x89HDF\r\n" in (start[:6], start[512:518]),
        "spreadsheet": start.startswith(b"\xd0\xcf\x11\xe0"),
        "TDMS": start.startswith(b"TDSm"),
        "WAV": start[:4] in (b"RIFF", b"RIFX", b"RF64") and start[8:12] == b"WAVE",
        "MiniSEED": _is_miniseed(start),
        "UFF": lines[:1] == [b"-1"] and start.lstrip(b"\r\n").startswith(b"    -1") and _numbered(lines, path),
        "LVM": b"LabVIEW Measurement" in start[:30],
    }
    by_suffix = _SUFFIXES.get(path.suffix.lower(), "text") if b"\0" in start else "text"
    return next((name for name, passed in tests.items() if passed), by_suffix)


def _numbered(lines: list[bytes], path: Path) -> bool:
    """Whether the `-1` that opens a file is followed by a dataset's number, and not by more samples."""
    if path.suffix.lower() in (".uff", ".unv", ".uf", ".bunv"):
        return True
    return len(lines) > 2 and lines[1].split()[0] in (b"15", b"18", b"58", b"58b", b"151", b"164", b"1858")


def require(module: str) -> ModuleType:
    """Import a library of the `formats` extra."""
    try:
        return import_module(module)
    except ImportError as error:
        raise JaxmonError(f"this format needs {module}; install it with: pip install 'jaxmon[formats]'") from error
