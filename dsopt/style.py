"""The look that all pictures share."""

import warnings
from functools import cache

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.rcsetup import cycler

from dsopt.errors import DsoptWarning

# Okabe and Ito's colours, which stay distinct under the common kinds of colour blindness.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
RED = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
YELLOW = "#F0E442"
GREY = "#666666"
PALETTE = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, YELLOW)
MARKERS = ("o", "s", "^", "D", "v", "P", "X", "*")
_LONGEST_LABEL = 24
# Matplotlib's own font has no Chinese, Japanese or Korean. These do, and come with Windows, macOS or Linux.
_WIDE_FONTS = (
    *("Microsoft YaHei", "Yu Gothic", "Malgun Gothic", "Arial Unicode MS", "Hiragino Sans GB"),
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Droid Sans Fallback"),
)


def use_style() -> None:
    """Give Matplotlib's defaults dsopt's palette and layout. Nothing else in dsopt changes them."""
    mpl.rcParams.update(
        {
            "axes.prop_cycle": cycler(color=PALETTE),
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.axisbelow": True,
            "axes.grid": True,
            "grid.alpha": 0.25,
            "figure.constrained_layout.use": True,
            "figure.figsize": (7.5, 4.0),
            "font.family": font_families(),
            "legend.frameon": False,
            "savefig.dpi": 130,
        }
    )


def font_families() -> list[str]:
    """The fonts in use, and after them the system's fonts for letters that those lack."""
    installed = set(font_manager.get_font_names())
    return list(dict.fromkeys([*mpl.rcParams["font.family"], *(x for x in _WIDE_FONTS if x in installed)]))


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (7.5, 4.0)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(text: object) -> str:
    """A user's text as a label: Matplotlib would read what lies between two $ as mathematics."""
    label = str(text)
    if not label.isascii() and not all(_can_draw(letter) for letter in label if letter.isalpha()):
        _warn_of_boxes()
    return label.replace("$", r"\$")


def _can_draw(letter: str) -> bool:
    properties = (font_manager.FontProperties(family=[family]) for family in mpl.rcParams["font.family"])
    return any(
        font_manager.get_font(font_manager.findfont(x)).get_char_index(ord(letter)) for x in properties
    )


@cache
def _warn_of_boxes() -> None:
    warnings.filterwarnings("ignore", r"Glyph \d+ .* missing from")  # Matplotlib would warn for each letter.
    warnings.warn(
        "Some names have letters that the font lacks, so pictures show boxes in their place. "
        "dsopt.plots.use_style() adds the system's fonts for Chinese, Japanese and Korean. Failing that, install "
        "a font with these letters, such as Noto Sans, and add its name to Matplotlib's rcParams['font.family'].",
        DsoptWarning,
        stacklevel=3,
    )


def short(name: object) -> str:
    """`plain`, cut to fit beside an axis."""
    text = str(name)
    return plain(text if len(text) <= _LONGEST_LABEL else text[: _LONGEST_LABEL - 1] + "…")
