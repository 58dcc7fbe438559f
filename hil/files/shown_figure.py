"""A figure that a notebook shows. It stands alone because importing it imports matplotlib."""

from matplotlib.figure import Figure

_SCREEN_DPI = 100


class ShownFigure(Figure):
    """Jupyter draws a plain `Figure` only once pyplot has been used, which we never do."""

    def _repr_png_(self) -> bytes:
        from hil.files.figures import rendered

        return rendered(self, "png", _SCREEN_DPI)
