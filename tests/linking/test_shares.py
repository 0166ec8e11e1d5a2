"""Shares from payments and owners, against a twin, the Korean filings, and cases by hand."""

from random import Random

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import knockon
from knockon import InputError
from tests.linking.records import book, build, doubts, ledger, owners, shares, typed
from tests.models.checks import warned
from tests.twins import records as twin


@pytest.mark.parametrize("seed", range(12))
def test_random_records_give_the_twins_links(seed):
    random = Random(seed)
    revenues = {f"F{n}": random.choice([None, random.uniform(200, 3000)]) for n in range(12)}
    everyone = [*revenues, *(f"X{n}" for n in range(8))]
    payments = [
        (random.choice([*everyone, ""]), random.choice(everyone), random.uniform(-15, 100))
        for _ in range(130)
    ]
    stakes = [
        (firm, random.choice([e for e in everyone if e != firm]), random.uniform(0.3, 1))
        for firm in random.sample(everyone, 9)
    ]
    least, control = random.choice([0.05, 0.15]), random.choice([0.5, 0.3])
    built = build(
        book(*revenues, revenue=list(revenues.values())),
        payments=ledger(*payments),
        owners=owners(*stakes),
        months=3,
        outside_pd=0.02,
        min_share=least,
        control_share=control,
    )
    wanted = twin.links(revenues, payments, stakes, 3, least, control)
    assert len(wanted) > 10
    assert shares(built) == approx(wanted)
    assert set(built.outside["id"]) == {partner for _, partner in wanted} - set(revenues)
    assert built.money["amount"].sum() == approx(sum(row[2] for row in payments))
    assert built.money["payments"].sum() == built.coverage.payments == 130


@pytest.mark.parametrize("by_book", [False, True])
def test_a_ledger_made_from_the_korean_shares_gives_them_back(public, tmp_path, by_book):
    firms, links = (pd.read_csv(public / "korea" / f"{t}.csv") for t in ("book", "links"))
    random = np.random.default_rng(1)
    revenue = pd.Series(random.lognormal(15, 1, len(firms)), firms.id)
    sales = links.assign(amount=links.share * links.firm.map(revenue) / 2)
    sales = sales.rename(columns={"firm": "payee", "depends_on": "payer"}).drop(columns="share")
    rest = (revenue / 2 - sales.groupby("payee").amount.sum()).dropna().clip(0)
    rows = [sales.assign(amount=sales.amount * part) for part in (0.5, 0.3, 0.45, -0.25)]
    rows += [pd.DataFrame({"payer": "", "payee": rest.index, "amount": rest.to_numpy()})]
    rows += [pd.DataFrame({"payer": firms.id, "payee": firms.id, "amount": 1e7})]
    rows = pd.concat(rows).sample(frac=1, random_state=2)
    rows["date"] = [f"2021-{month:02}-15" for month in random.integers(1, 7, len(rows))]
    rows.to_csv(tmp_path / "ledger.csv", index=False)
    assert (tmp_path / "ledger.csv").stat().st_size > 1 << 19  # so it is read in parts
    firms = firms.assign(revenue=revenue.to_numpy()) if by_book else firms
    built = build(firms, payments=tmp_path / "ledger.csv", min_share=0)
    links["share"] /= links.groupby("firm").share.transform("sum").clip(1)
    assert shares(built) == approx(shares(links[links.share > 0]), abs=1e-11)
    assert built.coverage.months == 6 and not doubts(built)


def test_a_nameless_receipt_that_is_the_sum_of_the_rows_above_is_no_total():
    rows = ledger(("A", "C", 30), ("B", "C", 20), (None, "C", 50), ("A", "B", 10), (None, "B", 10))
    built = build(book("A", "B", "C"), payments=rows)
    assert shares(built) == {("C", "A"): 0.3, ("C", "B"): 0.2, ("B", "A"): 0.5}
    assert not doubts(built)


def test_totals_in_a_ledger_are_left_out():
    rows = [("A", "C", 30), ("B", "C", 20), ("Total", "C", 50), ("A", "B", 10), ("C", "B", 30)]
    rows += [("Total", "B", 40), ("Grand total", None, 90)]
    built = build(book("A", "B", "C"), payments=ledger(*rows))
    assert built.money["amount"].sum() == 90 and shares(built)["C", "A"] == 0.6


@pytest.mark.parametrize(
    ("dates", "options", "share", "doubted"),
    [
        (["2030-01-31", "2030-02-01", "2030-03-15"], {}, 0.3, False),
        (["2030-01-31 23:59:01", "2030-01-02T08:00:00", "2030-01-15"], {}, 0.9, False),
        (["2030-01-05", "2030-01-06", "2030-12-15"], {}, 0.45, True),
        (["2030-01-05", "2030-01-06", "soon"], {"months": 12}, 0.075, False),
        (["05/01/2030", "06/01/2030", "07/01/2030"], {"date_order": "month-first"}, 0.3, False),
        ([None] * 3, {}, 0.075, True),
    ],
)
def test_revenue_is_scaled_to_the_months_that_the_dates_touch(dates, options, share, doubted):
    rows = ledger(*(("A", "B", 30, date) for date in dates))
    built = build(book("A", "B", revenue=[None, 1200]), payments=rows, **options)
    assert shares(built) == {("B", "A"): approx(share)}
    assert ("months" in doubts(built)) == doubted


def test_a_few_days_in_two_months_are_doubted():
    days = pd.date_range("2030-01-25", "2030-02-05").astype(str)
    rows = ledger(*(("A", "B", 5, day) for day in days))
    assert doubts(build(book("A", "B", revenue=1200), payments=rows)) == {"months"}


def test_dates_must_be_sound_only_if_the_months_count():
    rows = ledger(("A", "B", 30, "2030-01-05"), (None, "B", 30, "soon"))
    assert shares(build(book("A", "B"), payments=rows)) == {("B", "A"): 0.5}
    with pytest.raises(InputError, match=r'row 3, date: "soon" is no date'):
        build(book("A", "B", revenue=1200), payments=rows)


def test_units_and_currencies_of_amounts_and_revenues():
    rows = ledger(("A", "B", 300_000), (None, "B", 100_000))
    in_millions = book("A", "B").assign(**{"Revenue (EUR m)": 1.2})
    assert shares(build(in_millions, payments=rows, months=12)) == {("B", "A"): 0.25}
    assert "unit" in doubts(build(book("A", "B", revenue=1.2), payments=rows, months=12))
    mixed = rows.assign(currency=["USD", "EUR"])
    assert "currency" in doubts(build(book("A", "B"), payments=mixed))
    converted = build(book("A", "B"), payments=mixed, convert={"USD": 0.5})
    assert shares(converted) == {("B", "A"): 0.6} and not doubts(converted)


def test_shares_above_1_are_scaled_down_before_the_small_are_dropped():
    rows = ledger(("A", "C", 192), ("B", "C", 8))
    built = build(book("A", "B", "C", revenue=100), payments=rows, months=12)
    assert shares(built) == {("C", "A"): 0.96}
    assert warned(built, "total more than 1 (up to 2)")


def test_an_outside_firm_needs_two_dependants_and_takes_the_largest_ones_sector():
    firms = book("A", "B", "C", exposure=[10, 50, 99], sector=["Cars", "Steel", "Food"])
    rows = ledger(("Plant", "A", 5), ("PLANT Ltd", "B", 4), ("Shop", "C", 5), ("Plant", "C", 0.1))
    built = build(firms, payments=rows, outside_pd=0.03)
    assert shares(built) == {("A", "Plant"): 1, ("B", "Plant"): 1}
    assert built.outside.to_numpy().tolist() == [["Plant", "Steel", 0.03, 2, 60]]
    assert built.book.iloc[-1][["id", "exposure", "pd"]].tolist() == ["Plant", 0, 0.03]
    assert warned(built, "PD of 3% is an assumption")
    assert built.unlinked["id"].tolist() == ["C"] and warned(built, 'client depends: "Shop"')
    assert (built.coverage.linked_share, built.coverage.linked_clients) == (60 / 159, 2)
    without = build(firms, payments=rows)
    assert not len(without.links) and doubts(without) == {"outside-firms"}


def test_the_money_is_accounted_for():
    rows = [("A", "B", 1), ("X", "A", 2), ("X", "B", 4), ("Y", "A", 8), (None, "A", 16)]
    rows += [("a", "A", 32), ("A", "Z", 64)]
    built = build(book("A", "B"), payments=ledger(*rows), outside_pd=0.01)
    assert built.money["amount"].tolist() == [1, 6, 8, 16, 32, 64]
    assert (built.coverage.payee_matched, built.coverage.both_matched) == (31 / 95, 7 / 95)


def test_a_pool_may_depend_but_not_be_depended_on():
    firms = book("Homes", "Shop", "Mill", count=[200, 1, 1], revenue=[5, None, None])
    rows = ledger(("Homes", "Shop", 70), ("Mill", "Shop", 30), ("Plant", "Homes", 400))
    stakes = owners(("Mill", "Homes", 0.9))
    built = build(firms, payments=rows, owners=stakes, months=12, outside_pd=0.01)
    assert shares(built) == {("Shop", "Mill"): 0.3, ("Homes", "Plant"): 0.4}
    assert warned(built, '"Homes": nothing may depend on a pool')


def test_a_ledger_that_matches_nobody_says_so_and_names_the_column_that_would():
    firms, rows = book("A", "B", account=["DE01", "DE02"]), ledger(("DE01", "DE02", 5))
    built = build(firms, payments=rows)
    assert not len(built.links) and built.coverage.payee_matched == 0
    assert warned(built, "no payee is a firm of the book") and warned(built, "name=account")
    assert knockon.run(built.study, scenarios=64).provenance.model == "factor"
    with pytest.raises(InputError, match="no payee is a firm of the book"):
        build(firms, payments=rows, strict=True)
    study = knockon.Study(firms, column={"name": "account"})
    assert shares(knockon.links(study, payments=rows)) == {("B", "A"): 1}


def test_records_that_name_no_partner_are_doubted():
    for records in ({"payments": ledger((None, "A", 5))}, {"owners": owners(("A", None, 1))}):
        assert doubts(build(book("A", "B"), **records)) == {"no-match"}


def test_a_ledger_with_the_sign_turned_is_refused():
    with pytest.raises(InputError, match="A payment is positive"):
        build(book("A", "B", "C"), payments=ledger(("A", "B", -5), ("A", "C", -7)))


def test_firms_that_are_paid_only_by_each_other_still_make_a_study_that_runs():
    built = build(book("A", "B"), payments=ledger(("A", "B", 5), ("B", "A", 7)))
    assert shares(built) == {("A", "B"): 1, ("B", "A"): 1}
    assert warned(built, "residual = 0.5")
    assert knockon.run(built.study, scenarios=2048).expected_loss == approx(1)


def test_typed_links_win_and_the_others_make_room():
    rows = ledger(("B", "A", 60), ("C", "A", 40), ("A", "C", 1), (None, "C", 1))
    links = typed(("A", "B", 0.1), ("A", "D", 0.7)).assign(why=["asked", "new contract"])
    built = build(book("A", "B", "C", "D"), links, payments=rows, owners=owners(("A", "B", 1)))
    assert shares(built) == {("A", "B"): 0.1, ("A", "D"): 0.7, ("A", "C"): 0.2, ("C", "A"): 0.5}
    assert built.links["source"].tolist() == ["study", "study", "payments", "payments"]
    assert built.links["why"].tolist() == ["asked", "new contract", "", ""]


def test_typed_links_of_other_kinds_stay_as_they_are():
    links = pd.DataFrame({"firm": ["A"], "depends_on": ["B"], "weight": [0.4]})
    rows = ledger(("C", "A", 1), ("C", "B", 1), (None, "B", 1))
    built = build(book("A", "B", "C"), links, payments=rows)
    assert built.links["weight"].tolist()[0] == 0.4 and warned(built, "weight leaves no room")
    assert built.links["depends_on"].tolist() == ["B", "C"]
    knockon.run(built.study, scenarios=64)


def test_control_starts_above_a_half_and_a_larger_share_of_payments_stands():
    stakes = owners(("A", "P", 0.5), ("B", "P", 0.501), ("C", "P", 1), ("P", "P", 0.1))
    rows = ledger(("P", "C", 80), ("A", "C", 20), ("A", "B", 60), ("C", "B", 20), (None, "B", 20))
    built = build(book("A", "B", "C", "P"), payments=rows, owners=stakes)
    wanted = {("B", "P"): 0.5, ("B", "A"): 0.375, ("B", "C"): 0.125}
    assert shares(built) == wanted | {("C", "P"): 0.8, ("C", "A"): 0.2}
    assert built.links["source"].tolist()[::3] == ["owners", "owners+payments"]
    assert warned(built, "exactly 50%") and warned(built, "stake in itself")


@pytest.mark.parametrize("share", [0.5, 1])
def test_circular_ownership_is_kept_and_told_and_runs(share):
    stakes = owners(("A", "B", 0.6), ("B", "C", 0.7), ("C", "A", 0.8))
    built = build(book("A", "B", "C"), owners=stakes, control_share=share)
    assert shares(built) == dict.fromkeys([("A", "B"), ("B", "C"), ("C", "A")], share)
    assert warned(built, '"A", "B", "C" control each other in a circle')
    assert knockon.run(built.study, scenarios=2048).expected_loss == approx(1.5)


def test_stakes_that_pass_the_whole_are_refused_unless_repaired():
    firms, stakes = book("A", "B", "C"), owners(("A", "B", 0.9), ("B", "C", 0.2), ("A", "C", 0.6))
    with pytest.raises(InputError, match=r'stakes in "A" total 150%, in rows 2,4'):
        build(firms, owners=stakes)
    assert shares(build(firms, owners=stakes, repair=True)) == {("A", "B"): 0.5}
    with pytest.raises(InputError, match=r"owners\.stake=percent"):
        build(firms, owners=owners(("A", "B", 60), ("B", "C", 100)))
    assert len(build(firms, owners=owners(("A", "B", 60)), scale={"stake": "percent"}).links) == 1


def test_a_crowd_is_no_owner_and_broken_chains_and_added_stakes_are_told():
    stakes = owners(("A", "Free float", 0.9), ("B", "Free Float", 0.8), ("C", "Holdco", 1))
    stakes = pd.concat([stakes, owners(("Holdco", "A", 1), ("D", "A", 0.3), ("D", "A", 0.3))])
    built = build(book("A", "B", "C", "D"), owners=stakes, outside_pd=0.01)
    assert shares(built) == {("D", "A"): 0.5}
    assert warned(built, 'breaks at "Holdco"') and doubts(built) == {"repeated-links"}


def test_nothing_to_build_from_is_refused():
    with pytest.raises(InputError, match="--payments FILE, --owners FILE or --use group"):
        build(book("A"))
