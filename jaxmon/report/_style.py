"""What all plots share. They are plain figures, so drawing one touches neither pyplot nor any global setting."""

from typing import Any

from matplotlib.figure import Figure

BLUE, RED, GREY, ORANGE = "#0072b2", "#c8321e", "#8a8a8a", "#e69f00"
PALETTE = (BLUE, ORANGE, "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#4d4d4d", "#7b5ea7")


def new_figure(rows: int, columns: int, width: float, height: float, **options: Any) -> tuple[Figure, list[Any]]:
    """A figure, and its axes in reading order."""
    figure = Figure(figsize=(width, height), layout="constrained")
    axes = list(figure.subplots(rows, columns, squeeze=False, **options).flat)
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
    return figure, axes


def plain(text: str, longest: int = 40) -> str:
    """A name as a label: shortened from the left, with nothing that matplotlib would read as a formula."""
    text = "".join(character if character.isprintable() else "?" for character in text)
    return (text if len(text) <= longest else "…" + text[1 - longest :]).replace("$", r"\$")
