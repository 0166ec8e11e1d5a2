"""Plain sampling on one thread, as multiples of the yardstick measured in the same run."""

import statistics
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

import knockon
from benchmarks import yardsticks
from benchmarks.books import bank_book, marked_to_market, with_own_loadings
from knockon.engine.tally import Atoms, LossTally
from knockon.examples import swiss

FIRMS = 10_000
REPEATS = 3


def workloads():
    """Name, target multiple, tables and options."""
    plain = bank_book(FIRMS)
    migrating = {**plain, "migration": swiss.published("migration")}
    yield "factor", 60, plain, {"model": "factor"}
    yield "factor, own PDs", 25, bank_book(FIRMS, own_pd=True), {"model": "factor"}
    yield "factor, own loadings, beta LGD", 8, with_own_loadings(plain), {"model": "factor"}
    yield "factor, migration, per firm-year", 10, migrating, {"model": "factor", "years": 5}
    yield (
        "the same, marked to market",
        None,
        marked_to_market(plain),
        {"model": "factor", "years": 5, "rate": 0.03},
    )
    yield "cascade", 20, plain, {"model": "cascade"}
    yield "asset", 10, plain, {"model": "asset"}
    yield "asset, every firm linked", 2, bank_book(FIRMS, linked=1), {"model": "asset"}


def rate_of(simulate, scenarios=2500):
    """Firm-scenarios per CPU second."""
    started = time.process_time()
    simulate(scenarios)
    return FIRMS * scenarios / (time.process_time() - started)


def engine_rate(study, scenarios, threads=1, **options):
    """Firm-scenarios (times years) per second of simulating, tallies included."""
    result = knockon.run(
        study, sampling="plain", baseline=False, scenarios=scenarios, threads=threads, **options
    )
    return FIRMS * scenarios * len(result.years) / result.to_dict()["seconds"]["simulate"]


def merging_seconds(blocks=512, size=4096):
    """Per scenario, for the one step that a cluster cannot share. No two losses are equal."""
    losses = np.random.default_rng(0).lognormal(size=(blocks, size))
    results, tally = [Atoms.of(block, np.ones(size)) for block in losses], LossTally()
    started = time.process_time()
    for number, atoms in enumerate(results):
        tally.add(atoms, number)
    return (time.process_time() - started) / losses.size


def main(*only):
    tables = bank_book(FIRMS)
    yardstick, seen = yardsticks.normal_per_firm(tables), []

    def multiple(measure):
        ratios = []
        for _ in range(REPEATS):
            seen.append(rate_of(yardstick))
            ratios.append(measure() / seen[-1])
        return statistics.median(ratios)

    print(f"{'Work':36}{'Multiple':>9}{'Target':>8}")
    with threadpool_limits(1):
        for name, target, given, options in workloads():
            if only and name not in only:
                continue
            study = knockon.Study(**given)
            scenarios = 4096 * (target or 2) // options.get("years", 1)
            found = multiple(lambda s=study, n=scenarios, o=options: engine_rate(s, n, **o))
            verdict = "  missed" if target and found < target else ""
            print(f"{name:36}{found:9.1f}{target or '':>8}{verdict}", flush=True)
        rivals = {
            "NumPy, uniforms per group": yardsticks.uniform_per_firm(tables),
            "creditriskengine": yardsticks.credit_risk_engine(tables),
        }
        for name, rival in () if only else rivals.items():
            found = (
                "not installed" if rival is None else f"{multiple(lambda r=rival: rate_of(r)):9.2f}"
            )
            print(f"{name:36}{found}")
    print(f"The yardstick did {statistics.median(seen) / 1e6:.0f} million firm-scenarios a second.")
    if only:
        return
    print(f"Merging tallies takes {merging_seconds() * 1e9:.0f} ns a scenario.")
    for model, scenarios in (("factor", 1 << 20), ("asset", 1 << 17)):
        study = knockon.Study(**tables)
        gains = [
            engine_rate(study, scenarios, 2, model=model)
            / engine_rate(study, scenarios, 1, model=model)
            for _ in range(3 * REPEATS)
        ]
        found = f"{statistics.median(gains):.2f}, from {min(gains):.2f} to {max(gains):.2f}"
        print(f"Two threads against one, {model}: {found} (target 1.8)")


if __name__ == "__main__":
    main(*sys.argv[1:])
