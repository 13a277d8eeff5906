"""Read a record from a file."""

from os import PathLike

import numpy as np

from jaxmon.monitoring._record import Record, as_record


def read(path: str | PathLike[str], *, fs: float | None = None) -> Record:
    """Read a record from a `.npy` file."""
    return as_record(Record(np.load(path, mmap_mode="r"), source=str(path)), fs)
