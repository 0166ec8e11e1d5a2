import pytest

from tests.app.running import running


@pytest.fixture(scope="session")
def _one_app(tmp_path_factory):
    with running(temporary=tmp_path_factory.mktemp("app")) as app:
        yield app


@pytest.fixture
def app(_one_app):
    """With no study. Earlier tests' answers may still be listed."""
    _one_app.post("/cancel")
    _one_app.edit("clear")
    return _one_app
