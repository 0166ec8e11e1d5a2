"""The one way to write `--out DIR`: checked before the run, written whole, never over an input.

    folder = OutputFolder(out, ["result.json", "firms.csv", "results.xlsx"], inputs=paths)
    ...  # the run
    folder.write({
        "result.json": json_text(document),
        "firms.csv": csv_text(firms),
        "results.xlsx": workbook_bytes([Sheet("firms", firms, {"exposure": "money"})]),
    })

Importing this module loads no numerical library.
"""

from __future__ import annotations

import os
import shutil
import tempfile
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from knockon.problems import InputError, Problem, refusal

_ELSEWHERE = "Choose another folder."


class OutputFolder:
    """A folder that is known to take the files in `names`. Nothing is made until `write`.

    `inputs` are the files that the work reads. With `replace=False`, no existing file is replaced.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        names: Iterable[str],
        *,
        inputs: Iterable[str | os.PathLike[str]] = (),
        replace: bool = True,
    ) -> None:
        self.path = Path(os.path.expanduser(path))  # noqa: PTH111 - Path's raises on "~name"
        self.names = tuple(names)
        self._inputs = [Path(source) for source in inputs]
        self._replace = replace
        self._check()

    def write(self, files: Mapping[str, str | bytes]) -> list[Path]:
        """Write every file or none, and return their paths.

        An old file that is among `names` but not among `files` is removed, so that the folder
        never mixes two runs.
        """
        if unplanned := set(files) - set(self.names):
            raise ValueError(f"these files were not checked beforehand: {sorted(unplanned)}")
        self._check()  # the run may have been long
        made = [folder for folder in (self.path, *self.path.parents) if not folder.exists()]
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._stage_and_move(files)
        except BaseException as error:
            for folder in made:
                with suppress(OSError):
                    folder.rmdir()
            if isinstance(error, OSError):
                advice = "Free some space, close any program that has these files open, "
                raise self._unwritable(error, advice + "or choose another folder.") from error
            raise
        return [self.path / name for name in files]

    def _stage_and_move(self, files: Mapping[str, str | bytes]) -> None:
        stage = Path(tempfile.mkdtemp(prefix=".knockon-", dir=self.path))
        moves: list[tuple[Path, Path]] = []
        try:
            for name, content in files.items():
                data = content.encode(errors="replace") if isinstance(content, str) else content
                with (stage / f"new-{name}").open("wb") as file:
                    file.write(data)
                    file.flush()
                    os.fsync(file.fileno())
            old = [name for name in self.names if os.path.lexists(self.path / name)]
            moves += [(self.path / name, stage / f"old-{name}") for name in old]
            moves += [(stage / f"new-{name}", self.path / name) for name in files]
            for source, target in moves:
                source.replace(target)
        except BaseException:
            # If putting things back fails too, the stage stays: it holds the old files.
            for source, target in reversed(moves):
                if not os.path.lexists(source):
                    target.replace(source)
            shutil.rmtree(stage, ignore_errors=True)
            raise
        shutil.rmtree(stage, ignore_errors=True)

    def _check(self) -> None:
        try:
            nearest = next(p for p in (self.path, *self.path.parents) if os.path.lexists(p))
            if not nearest.is_dir():
                raise refusal("this is not a folder.", _ELSEWHERE, str(nearest))
            # Permission bits can mislead, on network drives above all. Only trying tells.
            with tempfile.TemporaryDirectory(prefix=".knockon-", dir=nearest) as trial:
                to_make = [part for part in self.path.relative_to(nearest).parts if part != ".."]
                Path(trial, *to_make).mkdir(parents=True, exist_ok=True)
            problems = [found for name in self.names if (found := self._obstacle(name))]
        except OSError as error:
            raise self._unwritable(error, _ELSEWHERE) from error
        if problems:
            raise InputError(problems)

    def _obstacle(self, name: str) -> Problem | None:
        target = self.path.resolve() / name
        place = str(self.path / name)
        if not os.path.lexists(target):
            return None
        if target.exists() and any(s.exists() and target.samefile(s) for s in self._inputs):
            return Problem("this file is an input, and would be written over.", _ELSEWHERE, place)
        if not self._replace:
            return Problem("this file exists already.", "Move it, or choose another folder.", place)
        if target.is_dir():
            return Problem("a folder has the name of a file to be written.", _ELSEWHERE, place)
        try:
            if target.is_file():
                target.open("r+b").close()
        except OSError:
            advice = "Close it or make it writable, or choose another folder."
            return Problem("this file is read-only, or open in another program.", advice, place)
        return None

    def _unwritable(self, error: OSError, advice: str) -> InputError:
        message = f"cannot write to this folder: {error.strerror or error}."
        return refusal(message, advice, str(self.path))
