"""Figures in one house style, drawn without pyplot, so they need no display and share no state."""

import io
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.errors import InputError
from hil.files.fonts import drawable, families_for
from hil.files.text import check_writable, write_atomically

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")

# Without a date in it, the same figure is the same file.
_METADATA: dict[str, dict[str, None]] = {
    "png": {},
    "pdf": {"CreationDate": None},
    "svg": {"Date": None},
}


def new_figure(
    rows: int = 1, columns: int = 1, *, size_in: tuple[float, float] | None = None, **subplots: Any
) -> "Figure":
    """Return a figure whose panels are `figure.axes`, row by row.

    Further keywords go to `Figure.subplots`.
    """
    from hil.files.shown_figure import ShownFigure

    size_in = size_in or (2.0 + 4.4 * columns, 0.8 + 3.2 * rows)
    figure = ShownFigure(figsize=size_in, dpi=150, layout="constrained")
    figure.subplots(rows, columns, **subplots)
    for axes in figure.axes:
        axes.set_prop_cycle(color=COLOURS)
        axes.grid(color="0.9", linewidth=0.8)
        axes.set_axisbelow(True)
        for side in {"top", "right"} & set(axes.spines):
            axes.spines[side].set_visible(False)
    return figure


def as_label(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics, or from drawing it as boxes."""
    return drawable(text).replace("$", r"\$")


def check_plot_path(path: str | Path) -> Path:
    """Refuse a path that `save_figure` would, so that a long run does not end in an error."""
    if _format_of(path) not in _METADATA:
        raise InputError(f"cannot draw into {path}; give a name that ends in .png, .pdf or .svg.")
    return check_writable(path)


def save_figure(figure: "Figure", path: str | Path) -> None:
    write_atomically(path, rendered(figure, _format_of(check_plot_path(path))))


def rendered(figure: "Figure", kind: str, dpi: float | None = None) -> bytes:
    """Return a figure as the content of a png, pdf or svg file."""
    from matplotlib import rc_context
    from matplotlib.text import Text

    texts = figure.findobj(Text)
    if fallbacks := families_for(text.get_text() for text in texts)[1:]:
        for text in texts:
            text.set_fontfamily(list(dict.fromkeys([*text.get_fontfamily(), *fallbacks])))
    image = io.BytesIO()
    # Journals refuse the Type 3 fonts that matplotlib embeds by default.
    with rc_context({"pdf.fonttype": 42, "svg.hashsalt": "beamhil"}):
        figure.savefig(image, format=kind, dpi=dpi or "figure", metadata=_METADATA[kind])
    return image.getvalue()


def _format_of(path: str | Path) -> str:
    return Path(path).suffix.lower().removeprefix(".")
