import textwrap

import pytest

from knockon.problems import InputError
from knockon.reading.study import read


@pytest.fixture
def study(tmp_path):
    """Write tables given as text or bytes into a folder, and read it."""

    def make(book, options=None, **tables):
        for name, text in {"book": book, **tables}.items():
            data = text if isinstance(text, bytes) else textwrap.dedent(text).lstrip("\n").encode()
            (tmp_path / ("knockon.toml" if name == "toml" else f"{name}.csv")).write_bytes(data)
        return read(tmp_path, **(options or {}))

    return make


@pytest.fixture
def refused(study):
    """Like `study`, for input that must be refused. Returns the message."""

    def make(*arguments, **tables):
        with pytest.raises(InputError) as error:
            study(*arguments, **tables)
        return str(error.value)

    return make
