"""A vibration record, and the conversion of arrays and data frames into one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxmon.errors import JaxmonError


@dataclass(frozen=True, eq=False)
class Record:
    """Simultaneous samples from one or more sensors.

    Attributes:
        data: `(samples, channels)`, of any real type. It may be a memory map, and is never copied whole.
        fs: Sampling rate in Hz, or None where the source does not give it.
        channels: One name per channel, or None where the source has no names.
        units: One unit per channel ("" where unknown), or None.
        source: Where the record came from, for messages and reports.
    """

    data: np.ndarray
    fs: float | None = None
    channels: tuple[str, ...] | None = None
    units: tuple[str, ...] | None = None
    source: str = ""

    def label(self, channel: int) -> str:
        """How messages name the channel in column `channel`: by its number from 1, and its name."""
        return f"channel {channel + 1}" + (f" ({self.channels[channel]!r})" if self.channels else "")


def as_record(source: Any, fs: float | None = None) -> Record:
    """Turn a `Record`, a data frame or any array into a `Record` with 2-D real data."""
    record = source if isinstance(source, Record) else Record(np.asarray(source))
    if record.data.ndim == 1:
        record = replace(record, data=record.data[:, None])
    if record.data.ndim != 2:
        raise JaxmonError(f"the record has shape {record.data.shape}; give it as (samples, channels)")
    return record if fs is None else replace(record, fs=fs)
