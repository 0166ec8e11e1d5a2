"""The size of large reports and their time to open, and how soon the app answers.

It needs Chromium, and the extra `test`. Each time is the median of five.
"""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks import commands
from benchmarks.books import bank_book, with_names, write
from tests.app.running import running
from tests.browser import card_of, drawn, opened, watched

TURNS, MOST_MEGABYTES, MOST_TIMES_THE_DEMO = 5, 10, 3
FIRM = "Skelderby Paper Mill"
# When the report's first screen was painted, on the clock that time.time() reads.
PAINTED = "performance.timeOrigin + performance.getEntriesByType('paint').at(-1).startTime"


def median_seconds(act):
    times = []
    for _ in range(TURNS):
        started = time.time()
        times.append((act() or time.time()) - started)
    return statistics.median(times)


def opening(report):
    """Seconds until every chart is drawn, and from there to a firm's card."""
    with opened(report) as page:

        def reload():
            page.reload()
            drawn(page)

        seconds, started = median_seconds(reload), time.time()
        card_of(page, "1" if "demo" not in report.parent.name else FIRM)
        return seconds, time.time() - started


def reports(folder, demo):
    large = write(bank_book(100_000), folder / "large")
    named = write(with_names(bank_book(100_000, own_pd=True)), folder / "named")
    cases = {"demo": ("run", demo), "100,000 firms": ("run", large)}
    cases |= {"with names": ("run", named), "with names, capital": ("capital", named)}
    print(f"{'':22}{'MB':>6}{'s to open':>11}{'Of the demo':>13}{'s to a card':>13}")
    usual = None
    for name, words in cases.items():
        commands.knockon(*words, "--scenarios", 32768, "--out", folder / name)
        report = folder / name / "report.html"
        size, (seconds, card) = report.stat().st_size / 1e6, opening(report)
        usual = usual or seconds
        missed = "  missed" * (size > MOST_MEGABYTES or seconds > MOST_TIMES_THE_DEMO * usual)
        print(f"{name:22}{size:6.1f}{seconds:11.1f}{seconds / usual:13.1f}{card:13.1f}{missed}")


def answers(folder, demo):
    (deal := folder / "deal.csv").write_text(f"id,exposure,lgd\n{FIRM},5000000,0.4\n")
    typed = {"fails": ("run", demo, "--fail", FIRM), "deal": ("whatif", demo, "--add", deal)}
    print(f"\n{'On the demo':22}{'s to the first screen':>22}{'s, the command':>16}{'Share':>7}")
    with running(demo, temporary=folder) as app, watched(lambda _: True) as page:
        page.goto(app.link + "#what-if")
        drawn(page)
        for field, text in {"firm": FIRM, "exposure": "5000000", "lgd": "40"}.items():
            page.fill(f"#deal [name={field}]", text)
        page.fill("#fails [name=firm]", FIRM)
        app.settled()

        def ask(form):
            number = len(app.settled()["answers"]) + 1
            page.eval_on_selector(f"#{form}", "form => form.requestSubmit()")
            frame = page.wait_for_selector(f"iframe[src*='/{number}/']").content_frame()
            drawn(frame)
            return frame.evaluate(PAINTED) / 1000

        ask("fails")
        for form, words in typed.items():
            own = median_seconds(lambda form=form: ask(form))
            runs = (commands.knockon(*words, "--out", folder / form) for _ in range(TURNS))
            other = statistics.median(each.seconds for each in runs)
            print(f"{form:22}{own:22.1f}{other:16.1f}{own / other:7.2f}", flush=True)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        commands.knockon("example", "demo", folder / "study")
        reports(folder, folder / "study")
        answers(folder, folder / "study")


if __name__ == "__main__":
    main()
