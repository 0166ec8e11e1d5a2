"""What programs rely on stays: names, signatures, attributes, flags, JSON keys, tables and files.

public_surface.toml lists what has been released. Additions pass; removals and changes fail.
`python tests/test_public_surface.py` prints today's surface in that form, to copy new lines from.
"""

import contextlib
import inspect
import io
import json
import re
import shlex
import tempfile
import tomllib
from collections import defaultdict
from functools import partial
from pathlib import Path

import pytest
import typer

import knockon
from knockon.cli.main import app, main

PINNED = Path(__file__).with_name("public_surface.toml")
MODELS = ("Factor", "Asset", "Cascade", "Infection", "Voter")
FUNCTIONS = [name for name in knockon.__all__ if inspect.isfunction(getattr(knockon, name))]
EXAMPLES = (
    "town",
    "capital",
    "bonds",
    "infection",
    "payments",
    "history",
    "history-cascade",
    "history-infection",
    "history-voter",
)
QUICK = "--scenarios 2000 --levels 0.9 --out out"
COMMANDS = {
    "example": "example",
    "example town": "example town copy",
    "check": "check bonds",
    "links": "links payments --payments payments/payments.csv --owners payments/owners.csv"
    " --use group --outside-pd 0.01 --out linked",
    "run cascade": f"run town --default Plant --tranche 3%-7% {QUICK}",
    "run asset": f"run bonds --years 2 --feedback {QUICK}",
    "run infection": "run infection --levels 0.9 --out out",
    "capital": "capital capital --scenarios 2000 --level 0.9 --out out",
    "rank": f"rank town --top 1 {QUICK}",
    "whatif": f"whatif town --remove Suppliers {QUICK}",
    "explain": f"explain bonds bonds --changes worse.csv {QUICK}",
    "sensitivity": f"sensitivity infection {QUICK}",
    "sweep": f"sweep town --strength 0,1 {QUICK}",
    "compare": f"compare bonds {QUICK}",
    "economy": "economy --firms 1000 --dimension 3 --stressed 0.5 --loss 0,1"
    " --levels 0.9 --out out",
    "economy simulated": "economy --simulate --dimension 2 --firms 100 --times 0,1 --scenarios 20",
    "calibrate sectors": "calibrate sectors history/history.csv --out out",
    "calibrate migration": "calibrate migration history/grades_by_year.csv --out out",
    "calibrate scores": "calibrate cascade history-cascade/book.csv"
    " --curve history-cascade/curve.csv --out out",
    "calibrate ratios": "calibrate cascade history-cascade/experts.csv --out out",
    "calibrate range": "calibrate cascade town --max-ratio 2 --networks 5 --scenarios 1000"
    " --level 0.9 --out out",
    "calibrate strength": "calibrate cascade history-cascade --history history-cascade/history.csv"
    " --pd-basis bare --scenarios 1000 --out out",
    "calibrate infection": "calibrate infection history-infection/history.csv --out out",
    "calibrate voter": "calibrate voter history-voter/stress.csv --out out",
}

# Each function below yields (subject, items) pairs, such as ("JSON loss", ["mean", "sd"]).


def call(subject, function):
    """A positional parameter is listed with its place, as in `2:model=None`."""
    parameters = inspect.signature(function).parameters.values()
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    items = [f"{sum(p.default is p.empty for p in named)} required"]
    for place, p in enumerate(named, start=1):
        name = p.name if p.kind is p.KEYWORD_ONLY else f"{place}:{p.name}"
        items.append(name if p.default is p.empty else f"{name}={p.default!r}")
    yield f"{subject}()", items


def members(subject, instance):
    names = [name for name in dir(instance) if not name.startswith("_")]
    yield subject, names
    for name in names:
        if inspect.isfunction(getattr(type(instance), name, None)):
            yield from call(f"{subject}.{name}", getattr(instance, name))


def tables(frames):
    for name, frame in frames.items():
        yield f"table {name}", list(frame.columns)


def json_keys(value, path="JSON"):
    if isinstance(value, dict):
        yield path, list(value)
        for key, inner in value.items():
            yield from json_keys(inner, f"{path} {key}")
    elif isinstance(value, list):
        for inner in value:
            yield from json_keys(inner, f"{path} []")


def printed_json(line):
    with contextlib.redirect_stdout(io.StringIO()) as out, pytest.raises(SystemExit) as stopped:
        main([*shlex.split(line), "--json"])
    assert not stopped.value.code, f"knockon {line} was refused"
    return json.loads(out.getvalue())


def functions():
    yield "knockon", knockon.__all__
    for name in (*FUNCTIONS, "Study", "InputError"):
        function = getattr(knockon, name)
        yield from call(name, function)
        yield f"{name} keywords", list(inspect.signature(function).parameters)
    for name in MODELS:
        model = getattr(knockon, name)()
        options = ["name", *inspect.signature(type(model)).parameters]
        yield name, [f"{option}={getattr(model, option)!r}" for option in options]


def results():
    study = knockon.read("bonds")
    check, result = knockon.check(study), knockon.run(study, scenarios=2000, levels=[0.9])
    fit = knockon.calibrate_migration("history/grades_by_year.csv")
    linked = knockon.links(knockon.read("payments"), owners="payments/owners.csv")
    economy = knockon.lattice_economy(firms=1000, dimension=3, stressed=0.5, loss=(0, 1))
    with pytest.raises(knockon.InputError) as refused:
        knockon.read("nowhere")
    for subject, instance in {
        "Study": study,
        "Check": check,
        "Check.tables[0]": check.tables[0],
        "Check.totals": check.totals,
        "Check.network": check.network,
        "Check.network.hubs[0]": check.network.hubs[0],
        "Result": result,
        "Result.years[0]": result.years[0],
        "Result.uplift(0.9)": result.uplift(0.9),
        "Result.split(0.9)": result.split(0.9),
        "LossDistribution": result.loss,
        "Answer": knockon.sweep(study, strength=[1], scenarios=2000, levels=[0.9]),
        "LinkedStudy": linked,
        "LinkedStudy.coverage": linked.coverage,
        "Calibration": fit,
        "EconomyResult": economy,
        "EconomyResult.loss": economy.loss,
        "InputError.problems[0]": refused.value.problems[0],
    }.items():
        yield from members(subject, instance)
    yield from tables({f"calibrate_migration {name}": fit[name] for name in fit.tables})
    yield from tables({"contributions": result.contributions(), "to_frame": result.loss.to_frame()})


def flags(command=None, path="knockon"):
    command = command or typer.main.get_command(app)
    options = [p for p in command.params if p.param_type_name == "option"]
    yield path, [name for p in options for name in (*p.opts, *p.secondary_opts)]
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def outputs(line):
    """The command's JSON and files, and what `load` and `report` make of them."""
    with tempfile.TemporaryDirectory(dir=".") as name:
        out = Path(Path(name).name)
        yield from json_keys(printed_json(re.sub(r"\b(out|copy|linked)$", out.name, line)))
        yield "files", sorted(file.name for file in out.iterdir())
        for file in sorted(out.glob("*.csv")):
            yield file.name, file.read_text("utf-8-sig").splitlines()[0].split(",")
        if (out / "result.knockon").exists():
            loaded = knockon.load(out)
            yield "facts", list(loaded.facts)
            yield "charts", list(loaded.charts)
            yield from tables(loaded.tables)
            if line.startswith("whatif"):
                yield "JSON of report", list(printed_json(f"report {out.name}"))


SECTIONS = {"functions": functions, "results": results, "flags": flags}
SECTIONS |= {name: partial(outputs, line) for name, line in COMMANDS.items()}


def surface(section):
    found = defaultdict(dict)
    for subject, items in SECTIONS[section]():
        found[subject] |= dict.fromkeys(str(item).replace(", ", ",") for item in items)
    return {subject: list(items) for subject, items in found.items() if items}


def losses(pinned, found):
    """A line for each subject that lacks a pinned item."""
    lines = []
    for subject, listed in pinned.items():
        now = found.get(subject, [])
        if gone := [item for item in listed.split(", ") if item not in now]:
            lines.append(f"{subject}: lost {', '.join(gone)}; it has {', '.join(now) or 'nothing'}")
    return lines


def write_examples():
    for name in EXAMPLES:
        printed_json(f"example {name}")
    Path("worse.csv").write_text("lgd_add\n0.1\n")


def takes_any_keyword(function):
    return any(p.kind is p.VAR_KEYWORD for p in inspect.signature(function).parameters.values())


@pytest.fixture(scope="module")
def examples(tmp_path_factory):
    folder = tmp_path_factory.mktemp("surface")
    with contextlib.chdir(folder):
        write_examples()
    return folder


@pytest.mark.parametrize("section", SECTIONS)
def test_what_was_released_is_still_there(section, examples, monkeypatch):
    monkeypatch.chdir(examples)
    pinned = tomllib.loads(PINNED.read_text("utf-8"))[section]
    lost = losses(pinned, surface(section))
    assert not lost, "\n".join([f"This breaks programs. See [{section}] in {PINNED.name}.", *lost])


def test_additions_pass_and_changes_fail():
    pinned = {"f()": "1 required, 1:study, 2:model=None, top=10"}

    def lost(function):
        return losses(pinned, dict(call("f", function)))

    assert not lost(lambda study, model=None, *, top=10, new=None: None)
    assert "lost top=10;" in lost(lambda study, model=None: None)[0]
    assert "lost top=10;" in lost(lambda study, model=None, *, top=5: None)[0]
    assert "lost 2:model=None;" in lost(lambda study, *, model=None, top=10: None)[0]
    assert "lost 1 required;" in lost(lambda study, model=None, *, top=10, new: None)[0]
    assert losses({"JSON loss": "es"}, dict(json_keys({"losses": {"es": 1}})))


@pytest.mark.parametrize("name", [*FUNCTIONS, "Study", *MODELS])
def test_every_keyword_is_explicit_and_documented(name):
    function = getattr(knockon, name)
    assert not takes_any_keyword(function), f"{name} hides its keywords behind **"
    # NumPy style: a line that starts with the name, or with several names and commas.
    entries = re.findall(r"^(\w+(?:, \w+)*)(?: :.*)?$", inspect.getdoc(function), re.MULTILINE)
    documented = ", ".join(entries).split(", ")
    missing = [each for each in inspect.signature(function).parameters if each not in documented]
    assert not missing, f"the docstring of {name} has no entry for {', '.join(missing)}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_examples()
        for title in SECTIONS:
            print(f'\n["{title}"]')
            for key, values in surface(title).items():
                print(f"{json.dumps(key)} = {json.dumps(', '.join(values))}")
