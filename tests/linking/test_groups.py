"""--use group: the same as the links written out, and a group as one in ranks and stresses."""

import pandas as pd
import pytest
from pytest import approx

import knockon
from knockon import InputError
from tests.linking.records import book, build, shares, typed
from tests.models.checks import warned

QUICK = {"scenarios": 2048, "levels": 0.95}
BOOK = book(
    *("Alder", "A1", "A2", "B1", "B2", "B2", "Staff", "Loner", "Supplier"),
    group=["Alder", "alder", "Alder", "Birch", "Birch", None, "Birch", "n/a", "Own"],
    exposure=[10, 50, 30, 60, 40, 40, 90, 20, 70],
    pd=[0.01, 0.02, 0.03, 0.02, 0.04, 0.04, 0.05, 0.01, 0.03],
    count=[1] * 6 + [5, 1, 1],
    loading=0.3,
)
OWN = [("Supplier", "A1", 0.6)]
BY_HAND = [("A1", "Alder"), ("A2", "Alder"), ("B1", "B2"), ("Staff", "B2")]


def study(links=OWN, frame=BOOK):
    return knockon.Study(frame, links=typed(*links) if links else None)


def figures(found):
    return {
        k: v
        for k, v in found.to_dict().items()
        if k not in ("seconds", "warnings", "options", "inputs", "notes")
    }


@pytest.mark.parametrize("own", [[], OWN], ids=["no links", "links"])
@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("run", QUICK),
        ("run", QUICK | {"model": "cascade", "years": 2}),
        ("run", QUICK | {"control_share": 0.3}),
        ("capital", {"scenarios": 2048, "level": 0.95}),
        ("whatif", QUICK | {"remove": "A2"}),
        ("whatif", QUICK | {"remove_link": "A1=Alder"}),
        ("sweep", QUICK | {"strength": [0, 1]}),
        ("compare", QUICK),
        ("reverse", {"scenarios": 2048, "level": 0.95}),
    ],
    ids=str,
)
def test_it_equals_the_links_written_out(command, options, own):
    share, ask = options.get("control_share", 0.5), getattr(knockon, command)
    written = study([*own, *((*pair, share) for pair in BY_HAND)], BOOK.drop(columns="group"))
    assert figures(ask(study(own), use="group", **options)) == figures(ask(written, **options))


def test_without_it_the_column_changes_no_figure_and_is_not_validated():
    faulty = BOOK.assign(group=["Alder", "Alder", "#REF!", "Birch", "Birch", "Alder", "", "", ""])
    plain = knockon.run(study(frame=BOOK.drop(columns="group")), **QUICK)
    for frame in (BOOK, faulty):
        assert figures(found := knockon.run(study(frame=frame), **QUICK)) == figures(plain)
        assert warned(found, "Pass --use group")
    assert warned(knockon.run(study(), **QUICK), "10 firms with 680 of exposure, in 2 groups")
    with pytest.raises(InputError, match='the facilities of "B2" disagree'):
        knockon.run(study(frame=faulty.replace("#REF!", "")), use="group")
    assert warned(knockon.run(study(), control_share=0.3, **QUICK), "has no effect")


def test_the_studys_own_links_win():
    own = [("A1", "Alder", 0.1), ("A2", "Loner", 0.8), ("B1", "Loner", 1.0)]
    wanted = {(f, p): s for f, p, s in own} | {("A2", "Alder"): 0.2, ("Staff", "B2"): 0.5}
    assert shares(build(BOOK, typed(*own), use="group")) == wanted
    written = study([(*pair, share) for pair, share in wanted.items()])
    found = knockon.run(study(own), use="group", **QUICK)
    assert found.loss.es(0.95) == approx(knockon.run(written, **QUICK).loss.es(0.95))
    assert warned(found, 'leave less than 50% for the head of the group, in 2 firms ("A2", "B1")')


def test_a_deal_may_join_a_group_but_does_not_move_its_head():
    deal = book("B1", "New", group=[None, "Birch"], exposure=500, pd=[None, 0.02], loading=0.3)
    links = typed(("New", "B2", 0.5))
    written = study([*OWN, *((*pair, 0.5) for pair in BY_HAND)], BOOK.drop(columns="group"))
    by_hand = knockon.whatif(written, add=[deal.drop(columns="group"), links], **QUICK)
    found = knockon.whatif(study(), add=deal, use="group", **QUICK)
    assert figures(found) == figures(by_hand)


@pytest.mark.parametrize("option", ["fail", "default"])
def test_a_label_stands_for_all_members(option):
    def run(names):
        return knockon.run(study(), use="group", **{option: names}, **QUICK)

    assert figures(run("Alder")) == figures(run(["firm:Alder", "A1", "A2"]))
    assert figures(found := run("Birch")) == figures(run(["B1", "B2"]))
    assert warned(found, "A pool does not fail as one")
    with pytest.raises(InputError, match='Did you mean "Birch"'):
        run("Brich")


def test_a_label_that_is_another_firms_id_must_be_told_apart():
    own = study([], book("1", "2", "3", group=["3", "3", None]))
    with pytest.raises(InputError, match='"group:3" or "firm:3"'):
        knockon.run(own, use="group", fail="3")
    assert knockon.run(own, use="group", fail="group:3", **QUICK).stress.fail == ("1", "2")
    assert set(knockon.rank(own, use="group", top=0).firms["id"]) == {"group:3", "3"}


@pytest.mark.parametrize("model", ["asset", "cascade", "factor"])
def test_rank_fails_a_group_as_one(model, tmp_path):
    ranking = knockon.rank(study(), model, use="group", top=0, control_share=0.3)
    rows = ranking.firms.set_index("id")
    assert set(rows.index) == {"Alder", "Birch", "Loner", "Supplier"}
    assert rows["exposure"][["Alder", "Birch"]].tolist() == [90, 590]
    assert rows["direct"]["Alder"] == approx(0.5 * (10 * 0.99 + 50 * 0.98 + 30 * 0.97), rel=1e-3)
    for label in ("Alder", "Birch"):
        options = {"fail": label, "control_share": 0.3, "scenarios": 100_000, "seed": 1}
        stress = knockon.run(study(), model, use="group", **options).stress
        error = (rows["knock_on_se"][label] ** 2 + stress.knock_on_se**2) ** 0.5
        assert rows["knock_on"][label] == approx(stress.knock_on, abs=4 * error + 1e-12)
        assert (stress.knock_on > 1) == (model != "factor")
    assert sorted(ranking.members["id"]) == ["A1", "A2", "Alder", "B1", "B2"]
    assert sorted(map(len, ranking.groups["members"])) == [3, 4]
    ranking.save(tmp_path)
    assert knockon.load(tmp_path).to_dict() == ranking.to_dict()
    assert len(pd.read_csv(tmp_path / "members.csv")) == 5


def test_large_exposures_count_a_group_as_one_however_weak_its_links():
    options = {"tier1": 300, "scenarios": 2048, "level": 0.95, "control_share": 0.1}
    table = knockon.capital(study([]), use="group", **options).large_exposures.set_index("name")
    assert table["exposure"].to_dict() == {"B2": 590, "Alder": 90, "Supplier": 70}
    assert table["breach"].tolist() == [True, True, False]


@pytest.mark.parametrize("header", ["group", "limit", "value", "date"])
def test_a_header_that_is_now_one_of_our_names_is_still_the_users(header, tmp_path):
    book("A", "B", **{header: ["x", "y"]}).to_csv(tmp_path / "book.csv", index=False)
    (tmp_path / "knockon.toml").write_text(f'[columns]\nsector = "{header}"\n')
    assert knockon.read(tmp_path).portfolio.sectors == ("x", "y")
