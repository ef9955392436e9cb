import os

import pytest

from tests.app.running import browser_on, running_app
from tests.widgets.lab import find_chromium


@pytest.fixture(scope="package")
def app(tmp_path_factory):
    with running_app(tmp_path_factory.mktemp("app")) as app:
        yield app


@pytest.fixture(scope="package")
def page(app):
    if not find_chromium():
        reason = "there is no chromium on PATH (on Debian: apt-get install chromium)"
        (pytest.fail if os.environ.get("DSOPT_REQUIRE_BROWSER") == "1" else pytest.skip)(reason)
    with browser_on(app) as page:
        yield page
