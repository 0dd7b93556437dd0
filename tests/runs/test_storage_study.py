import json
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridparley.markets.trading import planning
from gridparley.studies import storage_runs
from gridparley.studies.storage_data import Data, read
from gridparley.studies.storage_day import ALONE, TYPES
from gridparley.studies.storage_report import report
from support import command, summary_of

PACIFIC = "America/Los_Angeles"


def hourly(path, first, days, zone="UTC", **columns):
    """A column is a function of the local time."""
    clock = ZoneInfo(zone)
    start = datetime.fromisoformat(first).replace(tzinfo=clock).astimezone(UTC)
    times = [(start + timedelta(hours=n)).astimezone(clock) for n in range(24 * days)]
    rows = [[at.isoformat(), *(value(at) for value in columns.values())] for at in times]
    path.write_text("\n".join(",".join(map(str, row)) for row in [["time", *columns], *rows]))
    return path


def test_a_day_of_25_hours_comes_to_the_profits_worked_out_by_hand(tmp_path):
    """The battery has 25 kW and 100 kWh, and nothing to gain alone. It buys three hours at 20
    and sells three at 210, of which a tenth is enough. The days before promised 250."""

    def price(at):
        return 20 if at.hour < 21 else 210 if at.day == 4 else 250

    loads = hourly(tmp_path / "l.csv", "2018-10-29", 8, PACIFIC, **{"<b>mill_kw": lambda _: 100})
    prices = hourly(tmp_path / "p.csv", "2018-10-29", 8, PACIFIC, a_usd_per_mwh=price)
    (tmp_path / "t.yaml").write_text("energy: 0.1")
    files = "--loads", loads, "--prices", prices, "--tariff", tmp_path / "t.yaml"
    options = "--date", "2018-11-04", "--timezone", PACIFIC, "--out", tmp_path / "o"
    assert "1/1 days" in command("study", "storage", *files, *options)
    summary = summary_of(tmp_path / "o")
    ours = {key: figure["ours"] for key, figure in summary["figures"].items()}
    wear = (1100 * 25 + 300 * 100) / 6000 * 0.75
    expected = {
        "aggregator_profit_type_1": 75 * 0.9 * 0.21,
        "aggregator_profit_type_2": 75 * 0.9 * 0.21,
        "aggregator_profit_type_3": 0,
        "aggregator_profit_forecast": 75 * (0.21 - 0.025),
        "aggregator_forecast_loss": 1 - 0.185 / 0.189,
        "days_out_of_order": 0,
        "site_days_above_alone": 0,
        "site_days_on_safe_plan": 0,
    }
    assert {key: ours[key] for key in expected} == pytest.approx(expected, abs=1e-3)
    assert ours["consumer_profit_type_3"] + ours["wear_type_3"] == pytest.approx(75 * 0.19)
    assert ours["wear_type_1"] == pytest.approx(wear)
    assert summary["figures"]["consumer_extra_profit"] == {"ours": None, "paper": 0.12}
    assert summary["generated"] == ["the batteries"]
    page = (tmp_path / "o" / "report.html").read_text()
    assert "&lt;b&gt;mill" in page and "<b>mill" not in page and "USD a day" in page


@pytest.fixture(scope="module")
def generated():
    """Two sites, of which one exports, with perfect forecasts only."""
    inputs = read(Data(dates=["2024-07-01"], sites=["office", "warehouse"]), seed=1)
    return inputs, storage_runs.run_day(replace(inputs.days[0], expected_prices=None))


@pytest.mark.xdist_group("storage-study")
def test_type_one_earns_most_and_no_site_pays_more_than_alone(generated):
    inputs, rows = generated
    one, two, three = (sum(r.outcomes[case].aggregator_profit for r in rows) for case in TYPES)
    assert one >= two > three == 0
    assert rows[1].site.net_kw.min() < 0
    for row in rows:
        alone = row.outcomes[ALONE]
        assert all(row.outcomes[case].bill.total <= alone.bill.total for case in TYPES)
        assert alone.bill.total < alone.without_battery
        assert [each.soc[-1] for each in row.outcomes.values()] == pytest.approx([0.1] * 4, 1e-4)
    study = report(inputs, rows)
    assert not study.warnings and "wholesale prices" in study.generated
    alone, joined = (sum(r.outcomes[case].net_profit for r in rows) for case in (ALONE, TYPES[0]))
    ours = {figure.key: figure.ours for figure in study.figures}
    assert ours["consumer_extra_profit"] == pytest.approx(joined / alone - 1)
    assert ours["aggregator_profit_forecast"] is None


@pytest.mark.xdist_group("storage-study")
def test_the_report_says_so_when_a_claim_fails(generated):
    inputs, rows = generated
    swapped = {TYPES[0]: TYPES[2], TYPES[2]: TYPES[0], ALONE: TYPES[2], TYPES[1]: ALONE}
    wrong = [replace(r, outcomes={k: r.outcomes[v] for k, v in swapped.items()}) for r in rows]
    order, bills = report(inputs, wrong).warnings
    assert "I ≥ II" in order and "office on 2024-07-01" in bills


def test_a_site_on_its_safe_plan_is_reported(monkeypatch):
    monkeypatch.setattr(planning, "ITERATION_LIMIT", 0)
    monkeypatch.setattr(storage_runs, "CASES", (ALONE,))
    inputs = read(Data(days=1, sites=["office"]), seed=1)
    (row,) = storage_runs.run_day(inputs.days[0])
    row = replace(row, outcomes=dict.fromkeys((ALONE, *TYPES), row.outcomes[ALONE]))
    (warning,) = report(inputs, [row]).warnings
    assert "safe plan" in warning and "office on 2024-07-01" in warning


def test_days_are_spread_over_the_year_and_do_not_change_the_batteries():
    few, one = (read(Data(days=n, sites=["hotel"]), seed=1).days for n in (4, 1))
    assert [f"{day.date:%m-%d}" for day in few] == ["02-15", "05-15", "08-15", "11-15"]
    assert few[0].sites[0].consumer == one[0].sites[0].consumer


def test_a_forecast_is_the_mean_of_five_days_with_data_by_the_local_clock(tmp_path):
    def kw(at):
        return "" if at.day == 8 and 9 <= at.hour < 15 else 100 * at.day + at.hour

    loads = hourly(tmp_path / "l.csv", "2018-03-01", 13, PACIFIC, a_kw=kw, b_kw=lambda _: 5)
    dates = ["2018-03-01", "2018-03-03", "2018-03-08", "2018-03-11", "2018-03-12"]
    inputs = read(Data(dates=dates, loads=loads, timezone=PACIFIC), seed=1)
    first, third, gappy, short, after = inputs.days
    assert first.sites[0].forecast_kw is None
    assert third.sites[0].forecast_kw[0] == 150
    assert [site.consumer.label for site in gappy.sites] == ["b_kw"]
    hours = np.repeat([0, 1, *range(3, 24)], 4)
    assert short.sites[0].forecast_kw == pytest.approx(100 * np.mean([5, 6, 7, 9, 10]) + hours)
    assert after.sites[0].forecast_kw[48] == pytest.approx(100 * np.mean([6, 7, 9, 10, 11]) + 12)
    said = " ".join(inputs.warnings)
    assert "before 2018-03-01: a_kw and b_kw" in said and "a_kw on 2018-03-03 (2 days)" in said
    assert "sit out a day: a_kw on 2018-03-08" in said and "gaps:" not in said


def test_pv_is_paired_by_name_then_in_order_and_never_with_a_net_load(tmp_path):
    def constant(path, **kw):
        return hourly(path, "2024-01-15", 1, **{n: lambda _, v=v: v for n, v in kw.items()})

    loads = constant(tmp_path / "l.csv", a_kw=10, b_net_kw=-20, c_kw=30, d_kw=40)
    pv = constant(tmp_path / "pv.csv", b_pv_kw=1, c_pv_kw=2, roof_kw=4)

    def net_kw(*sites):
        (day,) = read(Data(loads=loads, pv=pv, sites=sites, timezone="UTC"), seed=1).days
        return [site.net_kw[0] for site in day.sites]

    assert net_kw() == [6, -20, 28, 40]
    assert net_kw("d_kw=b_pv_kw", "c_kw") == [39, 30]


def test_the_san_diego_files_are_matched_with_prices_of_another_year(shared):
    data = shared / "data"
    prices = data / "prices/caiso_day_ahead_2019_hourly.csv"
    inputs = read(
        Data(
            dates=["2018-01-01", "2018-03-11", "2018-12-15"],
            loads=data / "buildings/san_diego_2018_15min.csv",
            sites=["student_services_kw", "warehouse_net_kw"],
            prices=prices,
            tariff=data / "tariffs/pge_e19_secondary_urdb_2014_2019.json",
            timezone=PACIFIC,
        ),
        seed=1,
    )
    per_mwh = {line[:13]: line.split(",")[1] for line in prices.read_text().splitlines()}
    new_year, short, december = inputs.days
    assert 1000 * new_year.prices[4 * 17] == pytest.approx(float(per_mwh["2020-01-01T17"]))
    assert 1000 * short.prices[4 * 16] == pytest.approx(float(per_mwh["2019-03-11T17"]))
    assert (short.date, len(short.prices), short.currency) == (date(2018, 3, 11), 92, "USD")
    assert len(december.sites) == 1
    assert "calendar date on 3 days" in " ".join(inputs.warnings)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ("--date soon", "is no day"),
        ("--date 9999-12-31", "name one from"),
        ("--date 2024-01-01 --days 2", "give only one"),
        ("--price a", "add --prices"),
        ("--site ofice", "office"),
        ("--site office --site office", "twice"),
        ("--site office=roof_kw", "add --pv"),
        ("--loads l.csv", "--timezone America/Los_Angeles"),
        (f"--timezone {PACIFIC} --loads l.csv", "name days with --date"),
        (f"--timezone {PACIFIC} --loads l.csv --date 2019-03-03", "l.csv does not cover it"),
        (f"--timezone {PACIFIC} --pv l.csv --site office=b_kw", "has no column `b_kw`"),
        (f"--timezone {PACIFIC} --prices p.csv --price b", "has no column `b`"),
        (f"--timezone {PACIFIC} --prices p.csv --tariff t.json --date 2018-03-03", "one currency"),
        ("--tariff l.csv", "holds no tariff"),
        ("--tariff none.json", "there is no file"),
    ],
)
def test_unfit_input_is_refused(tmp_path, monkeypatch, options, said):
    monkeypatch.chdir(tmp_path)
    hourly(tmp_path / "l.csv", "2018-03-02", 3, PACIFIC, a_kw=lambda _: 1)
    hourly(tmp_path / "p.csv", "2018-03-02", 3, PACIFIC, a_eur_per_mwh=lambda _: 1)
    flat = {f"energy{day}schedule": [[0] * 24] * 12 for day in ("weekday", "weekend")}
    urdb = {"country": "USA", "energyratestructure": [[{"rate": 0.1}]], **flat}
    (tmp_path / "t.json").write_text(json.dumps(urdb))
    assert said in command("study", "storage", *options.split(), status=2)
