"""What every result has in common: `plot()`, and a table of its figures in a notebook."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from numbers import Integral, Real
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MAX_ROWS = 60


class View(NamedTuple):
    """What a notebook shows of a result. All of it is plain text and numbers, never markup."""

    title: str
    rows: Sequence[Mapping[str, Any]]
    """A single row is listed down the page, and several make a table."""
    warnings: Sequence[str] = ()


class Viewable:
    """A result names the function that draws it, and says what to show of itself."""

    __slots__ = ()

    _drawn_by: ClassVar[str]
    """`module:function`, which takes the result and any keywords of `plot`. It is imported on
    first use, so a result needs neither matplotlib nor `hil.report` until it is drawn."""

    def _view(self) -> View:
        raise NotImplementedError

    def plot(self, path: str | Path | None = None, **choices: Any) -> "Figure":
        """Return a matplotlib figure. With `path`, save it too, as .png, .pdf or .svg."""
        from hil.files.figures import save_figure

        figure: Figure = resolve_name(self._drawn_by)(self, **choices)
        if path is not None:
            save_figure(figure, path)
        return figure

    def _repr_html_(self) -> str:
        title, rows, warnings = self._view()
        if len(rows) == 1:
            lines = [_line([name], "th") + _line([value]) for name, value in rows[0].items()]
        else:
            names = list(dict.fromkeys(name for row in rows for name in row))
            lines = [_line(names, "th"), *(_line(map(row.get, names)) for row in rows[:_MAX_ROWS])]
        table = "".join(f"<tr>{line}</tr>\n" for line in lines)
        more = f"<p>The first {_MAX_ROWS} of {len(rows):,} rows.</p>" * (len(rows) > _MAX_ROWS)
        notes = "".join(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)
        # The classes keep MathJax from reading users' dollar signs as mathematics.
        return (
            '<div class="tex2jax_ignore mathjax_ignore">'
            f"<p><b>{escape(title)}</b></p><table>\n{table}</table>{more}{notes}</div>"
        )


def _line(values: Iterable[Any], tag: str = "td") -> str:
    return "".join(f"<{tag}>{escape(_as_text(value))}</{tag}>" for value in values)


def _as_text(value: Any) -> str:
    match value:
        case None:
            return ""
        case bool():
            return "yes" if value else "no"
        case Integral():
            return f"{int(value):,}"
        case Real():
            number = float(value)
            return f"{number:,.0f}" if abs(number) >= 1e4 else f"{number:.4g}".replace("nan", "")
        case list() | tuple():
            return ", ".join(map(_as_text, value))
    return str(value)
