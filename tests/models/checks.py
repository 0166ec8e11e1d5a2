"""Running the engine on small books, and comparing its figures within their errors."""

import os
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr, ndtri

import knockon
from tests.twins.world import World

SEED = int(os.environ.get("KNOCKON_TEST_SEED", "0"))  # every test must hold for any
MODELS = ("factor", "asset", "cascade", "infection", "voter")
both_samplings = pytest.mark.parametrize("sampling", ["plain", "importance"])
every_model = pytest.mark.parametrize("model", MODELS)
# Every model by default, and plain sampling in both families of kernels. Without links, `asset` is
# `factor`; `infection` and `voter` find their candidates as `cascade` does.
_PLAIN = [(model, "plain") for model in ("asset", "cascade")]
every_sampler = pytest.mark.parametrize(
    ("model", "sampling"), [*_PLAIN, *((model, "importance") for model in MODELS)]
)

LIVELY = np.array(
    [[0.85, 0.10, 0.04, 0.01], [0.08, 0.78, 0.10, 0.04], [0.02, 0.13, 0.70, 0.15], [0, 0, 0, 1]]
)
STABLE = np.array(
    [[0.99, 0.008, 0.0015, 0.0005], [0.004, 0.985, 0.008, 0.003], [0, 0.01, 0.97, 0.02], LIVELY[3]]
)


def settings(scenarios=40_000, **options):
    return {"scenarios": scenarios, "threads": 1, "seed": SEED, **options}


def feeding(study, model):
    """The study of a world, with the rates that `infection` needs. A ready study gets 0."""
    if isinstance(study, World) and model == "infection":
        sectors = pd.DataFrame({"sector": [f"S{sector}" for sector in np.unique(study.sector)]})
        return knockon.Study(**study.tables(), sectors=sectors.assign(infection=study.infection))
    study = study.study() if isinstance(study, World) else study
    if model == "infection" and study.portfolio.infection is None:
        study, none = copy(study), np.zeros(len(study.portfolio.sectors))
        study.portfolio = replace(study.portfolio, infection=none)
    return study


def as_factor(model):
    """The options with which this model, without links, is the `factor` model."""
    return {"stress_shift": 0} if model == "voter" else {}


def run(study, model=None, **options):
    study = feeding(study, model)
    return knockon.run(study, model, **settings(**options))


def agree(value, expected, *errors, slack=1e-9, what=""):
    """Within 4 combined standard errors. An array as a whole fails by chance as rarely as that."""
    value, expected = np.broadcast_arrays(np.asarray(value, float), np.asarray(expected, float))
    error = np.sqrt(sum(np.asarray(each, float) ** 2 for each in errors))
    allowed = -ndtri(ndtr(-4) / value.size) * error + slack * np.maximum(abs(expected), 1)
    assert (abs(value - expected) <= allowed).all(), f"{what}: {value} ± {error}, not {expected}"


def agree_with_sample(loss, sample, level=0.95, what=""):
    var = np.quantile(sample, level, method="inverted_cdf")
    tail = var + np.maximum(sample - var, 0) / (1 - level)
    spread = (sample - sample.mean()) ** 2 / (2 * sample.std())
    agree(
        [loss.mean, loss.sd, loss.es(level)],
        [sample.mean(), sample.std(), tail.mean()],
        [loss.mean_se, loss.sd_se, loss.es_se(level)],
        np.std([sample, spread, tail], axis=1) / np.sqrt(len(sample)),
        what=f"{what} mean, deviation, ES",
    )


def agree_in_law(one, other, level=0.99):
    agree(
        *([loss.mean, loss.sd, loss.es(level)] for loss in (one, other)),
        *([loss.mean_se, loss.sd_se, loss.es_se(level)] for loss in (one, other)),
        what="mean, deviation, ES",
    )


def per_firm(result, ids):
    return result.contributions().set_index("id").loc[ids]


def agree_on_pds(result, world, fell):
    """`fell` is by (scenario, firm)."""
    firms, pds = per_firm(result, world.ids), fell.mean(axis=0)
    error = np.sqrt(np.maximum(pds * (1 - pds), 1 / len(fell)) / len(fell))
    agree(firms["model_pd"], pds, firms["model_pd_se"], error, what="PDs")


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def knot(**changes):
    """Eight firms in three sectors: two loops, an outside firm, a loner, shares that total 1."""
    shares = [(1, 0, 0.5), (2, 1, 0.4), (0, 2, 0.3), (3, 0, 0.6), (3, 4, 0.4), (4, 5, 0.7)]
    shares += [(5, 4, 0.2), (6, 3, 0.35), (6, 1, 0.25)]
    columns = {
        "pd": [0.08, 0.05, 0.12, 0.04, 0.15, 0.06, 0.10, 0.07],
        "exposure": [0, 7, 3, 11, 5, 2, 8, 4],
        "loading": [0.5, 0.3, 0.6, 0.45, 0.0, 0.55, 0.35, 0.4],
        "sector": [0, 1, 2, 0, 1, 2, 0, 1],
        "correlation": [[1, 0.5, -0.3], [0.5, 1, 0.2], [-0.3, 0.2, 1]],
        "links": [(firm, partner, "share", share) for firm, partner, share in shares],
        "lgd": 0.5,
        "infection": 0.0 if changes.get("links") == [] else 0.02,
    }
    return World(**columns | changes)


def rated_knot(**changes):
    """F2 and F6 have PDs of their own."""
    grades = np.array([2, 1, 1, 0, 2, 1, 2, 0])
    pds = LIVELY[grades, -1]
    pds[[2, 6]] = 0.2, 0.02
    return knot(**{"pd": pds, "matrix": LIVELY, "grade": grades} | changes)


def star(kind="share", values=(0.6, 0.4, 0.2), **changes):
    """Three firms that depend on F0, and one that does not. Several patterns tie in loss."""
    columns = {
        "pd": [0.03, 0.05, 0.02, 0.08, 0.04],
        "exposure": [3, 2, 5, 1, 2],
        "loading": [0.5, 0.4, 0.3, 0.45, 0.35],
        "links": [(firm + 1, 0, kind, value) for firm, value in enumerate(values)],
        "infection": 0.0 if changes.get("links") == [] else 0.02,
    }
    return World(**columns | changes)
