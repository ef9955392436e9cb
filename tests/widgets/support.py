"""What the widgets' tests share."""

import ipywidgets

# Text that would be markup, mathematics or a formula if anything interpreted it.
MARKUP = ("<marquee>new", r"$\frac{$", "=1+1")


def odd_history():
    rows = [f"{MARKUP[row % 3]};{10 + 3 * (row % 3) + row % 7},5" for row in range(120)]
    return "\n".join(["kind;<b>took</b> $x$", *rows, "=1+1;<u>soon</u>"]).encode()


def html_of(widget):
    """All the HTML that a widget sends to the browser."""
    own = widget.value if isinstance(widget, ipywidgets.HTML) else ""
    return own + "".join(map(html_of, getattr(widget, "children", ())))


def tiles_of(explorer):
    """The lines that the explorer's script must print."""
    return [f"{fact.label}: {fact}" for fact in explorer._view.solved.reading.facts.values()]
