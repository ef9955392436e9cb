"""The colours, markers and labels that all pictures share, for drawing more in the same look."""

from dsopt.style import (  # noqa: F401
    BLUE,
    GREEN,
    GREY,
    MARKERS,
    ORANGE,
    PALETTE,
    PURPLE,
    RED,
    SKY,
    YELLOW,
    axes_or_new,
    font_families,
    plain,
    short,
    use_style,
)
