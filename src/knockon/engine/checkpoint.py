"""Save a long run's tallies now and then, so that it can go on after Ctrl-C or a kill."""

from __future__ import annotations

import hashlib
import json
import os
import time
import zipfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from knockon.engine.simulation import Schedule, Tallies
from knockon.engine.tally import Histogram, LossTally, Sums
from knockon.problems import refusal

_SHORTEST_PAUSE = 1.0  # seconds between saves; longer if saving would take over 2 % of the time
_KEPT_SECONDS = 30 * 86400


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


class Checkpoint:
    """`study` says which study this is; `identity` holds all that the run's figures depend on."""

    def __init__(self, folder: Path, study: str, identity: Mapping[str, Any]) -> None:
        self._identity = json.loads(json.dumps(identity))
        self._siblings = f"{_digest(study)}-*.npz"
        self._path = folder / self._siblings.replace("*", _digest(identity))
        self._due = time.monotonic() + _SHORTEST_PAUSE
        self.failure = ""  # why progress could not be saved

    def save_if_due(self, schedule: Schedule, tallies: Tallies) -> None:
        started = time.monotonic()
        if started < self._due or self.failure:
            return
        head = {"identity": self._identity, "rounds": schedule.rounds, **_outline(tallies)}
        partial = self._path.with_suffix(f".{os.getpid()}.part")
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True, mode=0o700)
            with partial.open("wb") as file:
                np.savez(file, head=json.dumps(head), **_arrays(tallies))
            partial.replace(self._path)
        except OSError as error:
            self.failure = f"Progress could not be saved in {self._path.parent}: {error.strerror}."
        finally:
            with suppress(OSError):
                partial.unlink()
        self._due = time.monotonic() + max(_SHORTEST_PAUSE, 50 * (time.monotonic() - started))

    def load(self) -> tuple[list[tuple[int, int]], Tallies] | None:
        """This run's rounds and tallies, or None if no run of the study was left unfinished."""
        others = sorted(self._path.parent.glob(self._siblings), key=os.path.getmtime)
        if not others:
            return None
        path = self._path if self._path in others else others[-1]
        try:
            with np.load(path) as saved:
                head = json.loads(str(saved["head"]))
                tallies = _restore(head, saved) if path == self._path else None
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile) as error:
            raise refusal(
                f"--resume: the saved progress in {path} cannot be read.",
                "Run without --resume to start again.",
            ) from error
        if tallies is None:
            before, now = head["identity"], self._identity
            changed = [name for name in {**before, **now} if before.get(name) != now.get(name)]
            raise refusal(
                f"--resume: these have changed since the run was cut off: {', '.join(changed)}.",
                "Put them back as they were, or run without --resume to start again.",
            )
        return [(scenarios, size) for scenarios, size in head["rounds"]], tallies

    def discard(self) -> None:
        """The run is complete. Progress that nobody came back to for a month goes too."""
        with suppress(OSError):
            self._path.unlink(missing_ok=True)
            for path in self._path.parent.glob("?" * 16 + "-" + "?" * 16 + ".*"):
                if time.time() - path.stat().st_mtime > _KEPT_SECONDS:
                    path.unlink()


def _outline(tallies: Tallies) -> dict[str, Any]:
    return {
        "counts": [tallies.replicates, tallies.blocks, tallies.scenarios],
        "losses": [[[t.centre, t.fine.bits, t.coarse.bits] for t in row] for row in tallies.losses],
        "sums": [list(sums.totals) for sums in tallies.sums],
    }


def _arrays(tallies: Tallies) -> dict[str, Any]:
    arrays: dict[str, Any] = {}
    for case, (years, sums) in enumerate(zip(tallies.losses, tallies.sums, strict=True)):
        arrays |= {f"{case} sum {name}": values for name, values in sums.totals.items()}
        for year, tally in enumerate(years):
            arrays[f"{case} {year} moments"] = tally.moments
            for part, bins in enumerate((tally.fine, tally.coarse)):
                arrays[f"{case} {year} {part} keys"] = bins.keys[: bins.used]
                arrays[f"{case} {year} {part} sums"] = bins.sums[: bins.used]
    return arrays


def _restore(head: Mapping[str, Any], saved: Mapping[str, Any]) -> Tallies:
    def tally(at: str, centre: float, *bits: int) -> LossTally:
        fine, coarse = (
            Histogram.restored(width, saved[f"{at} {part} keys"], saved[f"{at} {part} sums"])
            for part, width in enumerate(bits)
        )
        return LossTally(fine, coarse, centre, saved[f"{at} moments"])

    replicates, blocks, scenarios = head["counts"]
    losses = [
        [tally(f"{case} {year}", *outline) for year, outline in enumerate(years)]
        for case, years in enumerate(head["losses"])
    ]
    sums = [
        Sums(replicates, {name: saved[f"{case} sum {name}"] for name in names})
        for case, names in enumerate(head["sums"])
    ]
    return Tallies(replicates, losses, sums, blocks, scenarios)
