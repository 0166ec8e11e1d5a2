"""Start the app."""

from __future__ import annotations

import logging
import os
import socket
import sys
import threading
import webbrowser
from importlib.util import find_spec

from knockon.app.desk import Desk
from knockon.problems import refusal
from knockon.system.paths import user_path
from knockon.system.signals import ending_with

ADDRESS = "127.0.0.1"


def serve(
    study: str | os.PathLike[str] | None = None, *, port: int = 0, browser: bool = True
) -> None:
    """Open a local page to read a book, run it and ask what if. It returns after Ctrl-C.

    It needs the extra `app`, listens on 127.0.0.1 only, and prints its link first. The page works
    on copies, which are deleted at the end, so download what you want to keep.

    Parameters
    ----------
    study : str or path, optional
        A study to start from, as in `read`. It is never changed.
    port : int, default 0
        0 picks a free one.
    browser : bool, default True
        Also open the link in the default browser.

    Raises
    ------
    InputError
        If the extra is not installed, there is no such study, or the port is taken.
    """
    if not (find_spec("flask") and find_spec("waitress")):
        raise refusal(
            "The app needs the extra knockon[app], which is not installed.",
            'In the folder that you installed knockon from, run: pip install ".[app]"',
        )
    from waitress.server import create_server

    from knockon.app.guard import Guard
    from knockon.app.server import UPLOAD_BYTES, application

    path = None if study is None else user_path(study, "the study")
    if path is not None and not path.exists():
        raise refusal(
            "there is no such file or folder.", "Start without one, and drop it in.", str(path)
        )
    logging.getLogger("waitress.queue").setLevel(logging.ERROR)  # a short queue is no fault
    with _listening(port) as listener, ending_with((desk := Desk()).close):
        guard = Guard(f"{ADDRESS}:{listener.getsockname()[1]}")
        server = create_server(
            application(desk, guard),
            sockets=[listener],
            threads=8,
            max_request_body_size=UPLOAD_BYTES + 1,
            ident="knockon",
        )
        if path is not None:
            desk.change({"do": "open", "path": str(path.absolute()), "name": path.resolve().stem})
        print(guard.link, flush=True)
        print(
            "Open this link in a browser here. Ctrl-C ends the app, and deletes its copies.",
            file=sys.stderr,
        )
        if browser:
            threading.Thread(
                target=webbrowser.open, args=[guard.link_for_once()], daemon=True
            ).start()
        try:
            server.run()
        finally:
            server.close()


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((ADDRESS, port))
    except (OSError, OverflowError) as error:
        why = (
            os.strerror(error.errno)
            if isinstance(error, OSError) and error.errno
            else "no such port"
        )
        raise refusal(f"--port {port}: {why}.", "Choose another, or 0 for a free one.") from None
