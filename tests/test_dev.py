"""dev.py must never take packages from somewhere else than pip would."""

import dev


def test_uv_gets_pips_index_and_the_environment_wins():
    listed = ":env:.index-url='file:///new'\nglobal.index-url='file:///old'\nglobal.timeout='9'\n"
    listed += "global.find-links='\\n/one\\n/two'\n"
    settings = dev.settings_for_uv(listed)
    assert (settings["UV_DEFAULT_INDEX"], settings["UV_FIND_LINKS"]) == ("file:///new", "/one,/two")


def test_a_setting_that_uv_would_miss_leaves_the_work_to_pip():
    assert dev.settings_for_uv("global.no-index='true'\n") is None
    assert dev.settings_for_uv("") is not None
