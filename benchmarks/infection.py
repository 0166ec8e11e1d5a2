"""The exact infection model on 1,000 sectors of 100 like firms: python -m benchmarks.infection"""

import time

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

from knockon.analysis.commands.run import run
from knockon.models.infection.exact import distribution
from knockon.models.infection.plan import ExactBook, Plan
from knockon.models.infection.sector import Sector, like_bare_pd, like_sector_defaults
from knockon.reading.study import Study

SECTORS, FIRMS, INFECTION = 1000, 100, 0.02


def timed(work):
    started = time.process_time()
    return work(), time.process_time() - started


def ours(bare, losses):
    one = np.ones(1)
    sectors = [
        Sector(
            str(s), INFECTION, np.array([s]), np.array([FIRMS]), loss * one, one[:, None] * 0, one
        )
        for s, loss in enumerate(losses)
    ]
    none = np.zeros(len(bare))
    law = distribution(
        ExactBook(sectors, "exact", bare[None], none, none, none + 1), Plan(1, False, 0)
    )
    return np.bincount(law.values.astype(int), law.probabilities)


def pairwise(bare, losses, convolve):
    """Distributions merged two at a time, and cut off below 1e-100."""
    parts = []
    for pd_, loss in zip(bare, losses, strict=True):
        parts.append(np.zeros(FIRMS * loss + 1))
        parts[-1][::loss] = like_sector_defaults(FIRMS, pd_, INFECTION, 1e-100)
    while len(parts) > 1:
        merged = convolve(parts.pop(0), parts.pop(0))
        merged[np.abs(merged) < 1e-100] = 0  # subnormal numbers would slow it down
        parts.append(np.trim_zeros(merged, "b"))
    return parts[0]


def main():
    random = np.random.default_rng(0)
    pds, losses = random.uniform(0.005, 0.04, SECTORS), random.integers(1, 11, SECTORS)
    bare = np.array([like_bare_pd(FIRMS, total, INFECTION) for total in pds])
    ours(bare[:2], losses[:2])  # loads the kernels
    methods = {
        "direct convolution": lambda: pairwise(bare, losses, np.convolve),
        "Fourier transform": lambda: pairwise(bare, losses, fftconvolve),
        "knockon": lambda: ours(bare, losses),
    }
    results = {name: timed(work) for name, work in methods.items()}
    truth, slowest = results["direct convolution"]
    at = int(np.argmax(np.cumsum(truth[::-1])[::-1] < 1e-12))
    print(f"{'aggregation':<22}{'CPU s':>8}{'speed':>8}{'negative':>10}  error of the 1e-12 tail")
    for name, (chances, seconds) in results.items():
        error = abs(chances[at:].sum() / truth[at:].sum() - 1)
        negative = int((chances < 0).sum())
        print(f"{name:<22}{seconds:8.2f}{slowest / seconds:7.0f}×{negative:10,}  {error:.0e}")

    book = pd.DataFrame({"sector": range(SECTORS), "count": FIRMS, "pd": pds, "lgd": 1.0})
    sectors = book[["sector"]].assign(infection=INFECTION)
    amounts = {
        "whole amounts": losses,
        "amounts in cents": random.lognormal(12, 1, SECTORS).round(2),
    }
    for name, exposure in amounts.items():
        study = Study(book=book.assign(exposure=exposure), sectors=sectors)
        _, seconds = timed(lambda study=study: run(study))
        print(f"whole run with its baseline, {name}: {seconds:.2f} CPU s")


if __name__ == "__main__":
    main()
