"""Standard output and error as a scheduler leaves them: in any encoding, full, or closed."""

from __future__ import annotations

import errno
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from knockon.problems import encodable


class Stream:
    """Writes what its encoding can hold. A failure is kept for the end, so the work is not lost."""

    def __init__(self, stream: TextIO | None) -> None:
        self._stream = stream
        self.encoding = getattr(stream, "encoding", None) or "utf-8"
        self.failure: OSError | None = None

    def write(self, text: str) -> int:
        words = encodable(text, self.encoding)  # bytes raise a TypeError, which Click asks for
        if words and not self.failure:
            try:
                if self._stream is None:
                    raise OSError(errno.EBADF, "it is closed")
                self._stream.write(words)
                self._stream.flush()
            except OSError as error:
                self.failure = error
                self._abandon()
        return len(text)

    def flush(self) -> None:
        pass

    def isatty(self) -> bool:
        return self._stream is not None and self._stream.isatty()

    def __getattr__(self, name: str) -> Any:
        if name == "buffer":  # or Click would write past us
            raise AttributeError(name)
        return getattr(self._stream, name)

    def _abandon(self) -> None:
        """Python would try what is left in the buffer again as it exits, and complain."""
        with suppress(AttributeError, OSError), open(os.devnull, "w") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), self.fileno())


@contextmanager
def guarded_streams() -> Iterator[None]:
    """Exits with 1 if the answer or a warning was lost. Standard error alone may be closed."""
    real = sys.stdout, sys.stderr
    out, err = map(Stream, real)
    sys.stdout, sys.stderr = out, err
    try:
        yield
    except SystemExit as stopped:
        if out.failure:
            err.write(f"Standard output could not be written: {out.failure.strerror}.\n")
        if not stopped.code and (out.failure or (err.failure and real[1])):
            raise SystemExit(1) from None
        raise
    finally:
        sys.stdout, sys.stderr = real
