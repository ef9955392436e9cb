import io
import warnings

import matplotlib as mpl
import pytest
from matplotlib.figure import Figure

from dsopt import DsoptWarning, style
from dsopt.plots import use_style

NAME = "内科"


def warnings_from_drawing():
    style._warn_of_boxes.cache_clear()
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        figure = Figure()
        figure.subplots().set(xlabel=style.plain(NAME), ylabel=style.plain(NAME))
        figure.savefig(io.BytesIO(), dpi=20)
    return [warning.category for warning in caught]


def test_letters_that_no_font_has_give_one_warning():
    with mpl.rc_context({"font.family": ["DejaVu Sans"]}):
        assert warnings_from_drawing() == [DsoptWarning]


def test_the_style_finds_a_system_font_for_chinese():
    with mpl.rc_context({"font.family": ["DejaVu Sans"]}):
        if style.font_families() == ["DejaVu Sans"]:
            pytest.skip("this system has no font for Chinese")
        use_style()
        assert warnings_from_drawing() == []
