"""What the commands print: results on stdout, everything else on stderr."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

DONE, ALARM, FAILED = 0, 1, 2


def complain(message: object, kind: str = "error") -> None:
    """Print one line on stderr."""
    print(f"jaxmon: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr)


def print_json(value: Any) -> None:
    """Print one line of strict JSON. NumPy values become plain ones, and a NaN is an error."""
    print(json.dumps(value, allow_nan=False, default=lambda array: array.tolist()), flush=True)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], left: Sequence[int] = ()) -> None:
    """Print aligned columns: to the right, except for those whose index is in `left`."""
    lines = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        cells = (cell.ljust(widths[i]) if i in left else cell.rjust(widths[i]) for i, cell in enumerate(line))
        print("  ".join(cells).rstrip())
