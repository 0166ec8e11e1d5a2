"""What a stress and the parts of a loss mean, in the same words on the terminal and on pages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from knockon import formats
from knockon.models.registry import MODELS
from knockon.report.document import flat_figures

Document = Mapping[str, Any]

_CONDITIONING = [name for name, model in MODELS.items() if model.default_is_news]
AMPLIFIED_CYCLE = "the economy, handed on by partners"
SHARED_NAMES = "clients that hang on the same firms"
COUNTED_TWICE = (
    "Loadings fitted to default history hold the amplified cycle already, so it is then counted "
    "twice. --loading-basis total leaves it out."
)
NO_CAPITAL = (
    "Under a stress no capital is shown: VaR less the mean would leave out the stress itself."
)


def amount(value: float, digits: int = 3) -> str:
    return formats.money(value, digits=digits, words=True)


def is_stressed(options: Document) -> bool:
    return any(options.get(name) for name in ("default", "fail", "shock"))


def stress_in_words(options: Document, stress: Document | None = None) -> str:
    """'Acme defaults and Retail moves by -2 deviations', or nothing. A run's `stress` has names."""
    named, names = stress or options, (stress or {}).get("names", {})
    events = [f"{names.get(firm, firm)} defaults" for firm in named["default"]]
    events += [f"{names.get(f, f)} fails for a reason of its own" for f in named.get("fail", ())]
    events += [f"{name} moves by {z:+g} deviations" for name, z in named["shock"].items()]
    return " and ".join(events)


def milder_than_the_tail(document: Document) -> str:
    """Why a slump can show a lower ES than no stress at all, if it does."""
    if "unstressed" not in document or not document["stress"]["shock"]:
        return ""
    calm, stressed = flat_figures(document["unstressed"]), flat_figures(document["loss"])
    words = (
        "That is no relief: the shock fixes the economy, while the unstressed tail also holds "
        "years that are worse than it."
    )
    is_milder = stressed["es"] < calm["es"] and document["stress"]["extra_expected_loss"] > 0
    return words if is_milder else ""


def stress_parts(options: Document) -> dict[str, tuple[str, str]]:
    """The parts of a stress's extra expected loss: each one's title and meaning."""
    news = "Bad news", "what the default says about others"
    caused = "damage done to its dependants"
    if options["shock"]:
        heard = " and bad news" * bool(options["default"] and options["model"] in _CONDITIONING)
        news, caused = (f"Economy{heard}", "on the others, links aside"), "added by the links"
    elif is_knock_on_with_news(options):
        news, caused = (
            ("Economy", "on the others, without links"),
            "through links, bad news included",
        )
    return {
        "direct": ("Direct", "on the firm itself"),
        "knock_on": ("Knock-on", caused),
        "economy": news,
    }


def is_knock_on_with_news(options: Document) -> bool:
    """Whether this result was saved by a release without --fail, whose knock-on held news too."""
    return "fail" not in options and options["model"] in ("asset", "voter")


def knock_on_in_words(options: Document) -> str:
    if is_knock_on_with_news(options):
        return (
            "This result was saved by an earlier release, whose knock-on includes bad news about "
            "the firm's own partners. Run it again for the damage that a failure does."
        )
    words = "Knock-on is the damage that the failure does to the firm's dependants."
    if options["model"] in _CONDITIONING:
        words += (
            " Bad news is what else to expect on hearing of it, since it points to trouble "
            "elsewhere. The failure does not cause that, so it does not count towards the order."
        )
    return words


def split_at_the_top(document: Document) -> dict[str, tuple[float, float]]:
    """Each part of the added ES with its error; nothing if the run has no such split."""
    if not document["cycle_only"] or not document["links"]:
        return {}
    tops = {name: flat_figures(document[name]) for name in ("amplified_cycle", "shared_names")}
    return {name: (top["es"], top["es_se"]) for name, top in tops.items()}


def has_amplified_cycle(document: Document) -> bool:
    return any(split_at_the_top(document).get("amplified_cycle", ()))
