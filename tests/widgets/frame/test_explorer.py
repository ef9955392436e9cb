"""The shared machinery, on a toy subject whose solves the test can hold up."""

import io
import sys
import threading
import warnings

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from matplotlib.image import imread

from dsopt import InputError
from dsopt.solvers import limits
from tests.widgets.frame.toy import PATIENCE, Toy, solve
from tests.widgets.support import html_of


def image_of(explorer):
    return explorer._page._image


def test_stale_moves_are_dropped_and_the_busy_sign_lasts_until_the_newest():
    toy = Toy()
    explorer = toy.open()
    image, children, shown = image_of(explorer), explorer.children, []
    image.observe(lambda change: shown.append(change.new), "value")
    toy.hold(0.2)
    for number in (0.3, 0.4, 0.5):
        toy.slider.value = number
    assert 'role="status"' in html_of(explorer)
    assert not explorer.wait(0)
    assert explorer.settings["number"] == 0.1
    toy.gate.set()
    assert explorer.wait(PATIENCE)
    assert toy.solved == [0.1, 0.2, 0.5]
    assert toy.drawn == [(0.01, None), (0.25, 0.01)]
    assert [imread(io.BytesIO(png))[0, 0, 0] for png in shown] == [pytest.approx(0.25, abs=0.005)]
    assert explorer.children == children
    assert 'role="status"' not in html_of(explorer)
    assert "was 0.01" in html_of(explorer)


def test_a_move_that_goes_stale_while_it_is_drawn_is_never_shown():
    def draw(figure, square, previous):
        if square == 0.04:
            toy.slider.value = 0.3
        toy.draw(figure, square, previous)

    toy = Toy(draw=draw)
    explorer = toy.open()
    explorer.update(number=0.2)
    assert toy.drawn == [(0.01, None), (0.04, 0.01), (0.09, 0.01)]
    assert explorer.facts == {"square": 0.09}


def test_dragging_away_and_back_keeps_the_view():
    toy = Toy()
    explorer = toy.open()
    toy.hold(0.2)
    toy.slider.value = 0.1
    toy.gate.set()
    assert explorer.wait(PATIENCE)
    assert toy.drawn == [(0.01, None)]


@pytest.mark.parametrize(
    ("failure", "said"),
    [
        (InputError("<b>number</b> is odd."), "&lt;b&gt;number&lt;/b&gt; is odd."),
        (KeyError("lost"), "KeyError"),
    ],
)
def test_a_failure_is_shown_in_the_widget_and_the_next_move_recovers(failure, said, capfd):
    toy = Toy()
    explorer = toy.open()
    toy.failure = failure
    explorer.update(number=0.2)
    assert said in html_of(explorer)
    assert (explorer.facts, explorer.picture) == ({}, None)
    assert "dsopt-faded" in image_of(explorer)._dom_classes
    toy.failure = None
    explorer.update(number=0.3)
    assert (explorer.facts, explorer.message) == ({"square": 0.09}, "")
    assert "dsopt-faded" not in image_of(explorer)._dom_classes
    assert toy.drawn[-1] == (0.09, 0.01)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("part", ["solve", "describe", "draw"])
def test_a_first_view_that_fails_is_raised_so_that_a_notebook_fails(part):
    def broken(*_, **__):
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        Toy(**{part: broken}).open()


def test_an_explorer_can_open_on_a_setting_with_no_answer():
    explorer = Toy().open(number=1)
    assert explorer.message == "Too large."
    assert image_of(explorer).layout.display == "none"
    explorer.update(number=0.5)
    assert image_of(explorer).layout.display is None


@pytest.mark.parametrize(
    ("settings", "said"),
    [
        ({"number": 1.5}, "number is 1.5; it must be from 0 to 1"),
        ({"number": "half"}, "number is 'half'"),
        ({"count": 2.5}, "whole number"),
        ({"count": 6}, "from 1 to 5"),
        ({"cap": 0.4}, "one of None, 0.5"),
        ({"numbr": 0.4}, "Did you mean 'number'"),
    ],
)
def test_a_bad_setting_is_refused_and_moves_nothing(settings, said):
    toy = Toy()
    explorer = toy.open()
    with pytest.raises(InputError, match=said):
        explorer.update(**({"count": 3} | settings))
    assert explorer.wait(0)
    assert [control.setting for control in toy.controls.values()] == [0.1, 1, None]


def test_the_worker_leaves_the_notebook_alone(monkeypatch, capfd):
    def slow(**settings):
        threads.append(threading.current_thread())
        with limits.Limits() as clock:
            clock.record(1, 0)
        return solve(**settings)

    threads, style, figures = [], dict(mpl.rcParams), plt.get_fignums()
    explorer = Toy(solve=slow).open()
    monkeypatch.setattr(limits, "_QUIET_SECONDS", 0.0)
    monkeypatch.setitem(sys.modules, "ipykernel", None)
    with warnings.catch_warnings(record=True) as caught:
        explorer.update(number=0.5, count=2, cap=0.5)
    assert len(threads) == 2
    assert threads[1] is not threading.current_thread()
    assert explorer.facts == {"square": 0.25}
    assert (caught, capfd.readouterr()) == ([], ("", ""))
    assert (dict(mpl.rcParams), plt.get_fignums()) == (style, figures)


def test_a_viewer_with_no_kernel_gets_the_picture_and_the_numbers():
    bundle = Toy().open()._repr_mimebundle_()
    assert bundle["image/png"].startswith("iVBOR")
    assert "Square: 0.01" in bundle["text/plain"]


def test_previous_is_where_a_drag_began(monkeypatch):
    monkeypatch.setattr("dsopt.widgets.frame.explorer._DRAG_PAUSE_SECONDS", 1e9)
    toy = Toy()
    explorer = toy.open()
    for number in (0.2, 0.3, 0.5):
        toy.slider.value = number
        explorer.wait()
    assert toy.drawn[-1] == (0.25, 0.01) and "was 0.01" in html_of(explorer)
    monkeypatch.setattr("dsopt.widgets.frame.explorer._DRAG_PAUSE_SECONDS", 0)
    toy.slider.value = 0.6
    explorer.wait()
    assert toy.drawn[-1] == (0.36, 0.25)


def test_a_typed_number_is_taken_as_typed_or_refused():
    toy = Toy()
    explorer = toy.open()
    box = toy.controls["number"].box
    for number in (0.25, 0.377):
        box.value = number
        explorer.wait()
        assert explorer.settings["number"] == number
    box.value = 7
    assert box.value == explorer.settings["number"] == 0.377
    assert "from 0 to 1" in html_of(explorer)
