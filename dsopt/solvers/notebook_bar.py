"""A progress bar that takes its output with it. tqdm's own would reopen in a saved notebook as a widget error."""

from IPython.display import DisplayHandle, display
from tqdm.notebook import tqdm_notebook

__all__ = ["NotebookBar", "tqdm_notebook"]


class NotebookBar(tqdm_notebook):
    _output: DisplayHandle | None = None

    def display(self, *arguments: object, check_delay: bool = True, **settings: object) -> None:
        """tqdm sets `check_delay` on the calls that come after a bar's `delay`."""
        super().display(*arguments, check_delay=False, **settings)
        if self._output is None and not self.disable and (check_delay or not self.delay):
            self._output = display(self.container, display_id=True)

    def close(self) -> None:
        super().close()
        if self._output is not None:
            self._output.update({"text/plain": ""}, raw=True)
            self._output = None
            self.container.close()
