"""The options that advice names become buttons, unless their values are only examples."""

import pytest

from knockon.app.advice import fixes


@pytest.mark.parametrize(
    ("advice", "offered"),
    [
        (
            "Say so with --scale pd=percent, or with --percent if all are.",
            ["--scale pd=percent", "--percent"],
        ),
        (
            """Pass --column "exposure=Total lent" or --sheet 'book=$ 5'.""",
            ["--column exposure=Total lent", "--sheet book=$ 5"],
        ),
        (
            "If so, pass --decimal comma; if not, --decimal point.",
            ["--decimal comma", "--decimal point"],
        ),
        (
            "Pass --skip-rows 4,9-12 or --header-row links=none.",
            ["--skip-rows 4,9-12", "--header-row links=none"],
        ),
        ("Pass --repair, or --accept unit.", ["--repair", "--accept unit"]),
        ("Name it with --column pd=HEADER, or give --header-row if it's lower.", []),
        ("Give its worth, as in --convert USD=0.92 or --valuation-date 2030-12-31.", []),
        ("Our name comes first, as in --column exposure=Saldo.", []),
        ("Name it as in --scale pd=percent, or --scale ratings.pd=percent for one table.", []),
        ("--column exposure=Saldo: no table has the header.", []),
    ],
)
def test_fixes(advice, offered):
    assert [fix["text"] for fix in fixes(advice)] == offered
