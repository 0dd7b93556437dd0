import csv
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from gridparley.devices.forecast import Forecaster
from gridparley.errors import InputError
from gridparley.results.report.study import write_study
from gridparley.runtime.memory import simulate
from gridparley.studies import response_runs, workers
from gridparley.studies.response_loads import Generated, Metered, cooperation
from gridparley.studies.response_report import report
from gridparley.studies.response_runs import Evening, Plan, Scope, succession, whole_day
from support import command, summary_of

ZONE = ZoneInfo("UTC")

#: Half hours from 06:00.
EVENT, AFTER = slice(22, 28), slice(28, None)


def meter_file(path, days, *columns):
    """Hourly from 06:00 on 1 March. A column is a function of the day and the hour of the clock."""
    first = datetime(2024, 3, 1, 6, tzinfo=UTC)
    lines = [",".join(["time", *(f"<b>no-{n}_kw" for n in range(len(columns)))])]
    for hour in range(24 * days):
        at = first + timedelta(hours=hour)
        lines.append(",".join([at.isoformat(), *(str(kw(hour // 24, at.hour)) for kw in columns)]))
    path.write_text("\n".join(lines))
    return path


def test_each_hems_finds_its_share_of_the_papers_12_kw_by_probing():
    site = Generated(3, ZONE).street(10, evening=0).site(11, cooperation("mixed", 10, 3, 0))
    messages = []
    next(simulate(site, watch=messages.append))
    available_kw = list({m.sender: m.available_kw for m in messages if m.kind == "pledge"}.values())
    assert (len(available_kw), sum(available_kw)) == (10, pytest.approx(12))
    for home in site.grid.homes:
        assert home.ev.max_kw + max(home.appliance.profile_kw) == pytest.approx(2)
    assert (
        sorted(h.demand_response.cooperation for h in site.grid.homes)
        == ["good"] * 5 + ["poor"] * 5
    )
    many_kw = Generated(3, ZONE).street(500, evening=0).movable_kw
    assert (many_kw.mean(), many_kw.std()) == pytest.approx((1.2, 0.3), abs=0.03)


def test_the_evening_peak_falls_and_its_energy_comes_back_under_the_old_peak():
    day = whole_day(Generated(2, ZONE))
    before, after = day.before_kw.sum(axis=0), day.after_kw.sum(axis=0)
    assert (before.max(), before.max() / before.mean()) == pytest.approx((45, 3.42), abs=0.01)
    assert after.max() <= 0.8 * 45
    assert after[: EVENT.start] == pytest.approx(before[: EVENT.start])
    assert day.after_kw.sum(axis=1) == pytest.approx(day.before_kw.sum(axis=1))
    assert (after - before)[AFTER].sum() / 6 == pytest.approx(day.outcome.true_kw, abs=0.01)


def test_compliance_is_near_table_3_or_better_and_good_homes_do_best():
    evenings = [Evening(10, number, 0.3).metered(Generated(4, ZONE)) for number in range(2)]
    for request, paper in ((11, [1.0, 0.983, 0.956]), (12, [0.946, 0.939, 0.92])):
        ours = [
            np.mean([each[request, mode].case.promised_kw for each in evenings]) / request
            for mode in ("good", "mixed", "poor")
        ]
        assert all(np.array(ours) >= np.array(paper) - 0.03)
        assert ours == sorted(ours, reverse=True)
    assert all(9 < outcome.true_kw <= 12.001 for each in evenings for outcome in each.values())


def test_a_baseline_follows_a_daily_ramp_from_the_hour_before_it():
    load, day_kw = Forecaster(3600), [0.5] * 17 + [3.0] * 3 + [0.5] * 4
    for hour in range(7 * 24 + 17):
        load.observe(3600 * hour, day_kw[hour % 24])
    assert load.baseline(3600.0 * (7 * 24 + np.arange(17, 21))) == pytest.approx([3, 3, 3])


def test_compliance_scatters_less_on_a_larger_street():
    def promised_kw(homes):
        evenings = (Evening(homes, n, 0.3).agreed(Generated(1, ZONE)) for n in range(6))
        return np.array([each[12, "mixed"].case.promised_kw for each in evenings])

    assert (promised_kw(50) / 60).std() < (promised_kw(10) / 12).std()


def test_rewards_accumulate_toward_small_consumers():
    cases = succession(Generated(1, ZONE).street(10, evening=0, days=3))
    assert [case.stage for case in cases] == ["completed"] * 3
    rewards = np.array([list(case.rewards.values()) for case in cases])
    leads = rewards[:, :3].mean(axis=1) - rewards[:, 5:].mean(axis=1)
    assert 0 < leads[0] < leads[1] < leads[2]


def test_the_summary_has_the_promised_keys_however_many_processes_ran(tmp_path):
    loads = Generated(1, ZONE, homes=2)
    plan, summaries = Plan(loads, Scope(ensemble=2, sizes=(2, 3), events=1)), []
    for processes in (1, 2):
        write_study(report(loads, plan.conduct(lambda: None, processes)), tmp_path)
        summaries.append(json.loads((tmp_path / "summary.json").read_text()))
    assert summaries[0] == summaries[1]
    papers = {key: figure["paper"] for key, figure in summaries[0]["figures"].items()}
    of_12_kw = [papers[f"compliance_12kw_{mode}"] for mode in ("good", "poor", "mixed")]
    assert of_12_kw == [0.946, 0.92, 0.939]
    assert (papers["compliance_11kw_poor"], papers["peak_reduction"]) == (0.956, 0.22)


def test_the_command_scales_the_request_to_the_users_meters(tmp_path, monkeypatch):
    monkeypatch.setattr(response_runs, "Scope", lambda: Scope(2, sizes=(2, 3), events=2))
    monkeypatch.setattr(workers, "available", lambda: 1)
    steady, peaked = (lambda *_: 1.5), (lambda _, hour: 6 if 17 <= hour < 20 else 0.8)
    loads = meter_file(tmp_path / "homes.csv", 8, steady, peaked, lambda *_: 0)
    command(
        "study", "demand-response", "--loads", loads, "--timezone", "UTC", "--out", tmp_path / "o"
    )
    ours = {key: figure["ours"] for key, figure in summary_of(tmp_path / "o")["figures"].items()}
    # 12/45 of the first home, and of the second no more than its least.
    assert ours["requested_kw"] == pytest.approx((0.4 + 0.8) * 11 / 12, abs=0.002)
    assert ours["peak_kw_before"] == pytest.approx(7.5) and ours["peak_kw_after"] < 6.6
    assert ours["energy_kwh_after"] == pytest.approx(24 * 1.5 + 3 * 6 + 21 * 0.8)
    page = (tmp_path / "o" / "report.html").read_text()
    assert "&lt;b&gt;no-0" in page and "<b>no-0" not in page


def test_without_an_event_the_street_draws_what_its_meters_showed(shared):
    path = shared / "data/homes/london_2013_30min.csv"
    loads = Metered.read(path, 1, ZONE, start=datetime(2013, 12, 22, tzinfo=UTC).timestamp())
    with path.open() as file:
        rows = list(csv.reader(file))
    first = [row[0] for row in rows].index(datetime.fromtimestamp(loads.morning, UTC).isoformat())
    cells = np.array([row[1:] for row in rows[first : first + 48]]).T
    is_whole = (cells != "").all(axis=1)
    assert is_whole.sum() >= 10
    metered_kw, before_kw = cells[is_whole].astype(float), whole_day(loads).before_kw[is_whole]
    # The chargers taper from 20:00 to 22:00, where the meters stop at 21:00.
    assert before_kw[:, : EVENT.stop] == pytest.approx(metered_kw[:, : EVENT.stop], abs=1e-3)
    assert before_kw.sum(axis=1) == pytest.approx(metered_kw.sum(axis=1), abs=1e-2)


def test_a_day_with_a_long_gap_is_left_out_and_a_short_gap_is_bridged(tmp_path):
    def gappy(day, hour):
        return "" if (day == 2 and 9 <= hour < 15) or (day, hour) == (4, 12) else day + 1

    loads = Metered.read(meter_file(tmp_path / "a.csv", 9, lambda *_: 1, gappy), 1, ZONE)
    assert loads.load_kw[1].mean(axis=1).tolist() == [1, 2, 4, 5, 6, 7, 8, 9]
    assert "Days left out: 1" in " ".join(loads.notes)
    with pytest.raises(InputError, match=r"7 whole days.*no-1_kw` has no values"):
        Metered.read(meter_file(tmp_path / "b.csv", 8, lambda *_: 1, gappy), 1, ZONE)


@pytest.mark.parametrize(
    ("days", "kw", "options", "said"),
    [
        (3, 1, [], "3 whole days"),
        (8, 0, [], "nothing is movable"),
        (8, -2, [], "nothing is movable"),
        (8, 1, ["--start", "2031-01-01"], "0 whole days from 06:00 after --start"),
        (8, 1, ["--start", "9999-12-31T23:59-12:00"], "0 whole days"),
        (8, 1, ["--start", "soon"], "is no time"),
    ],
)
def test_unfit_meter_data_is_refused(tmp_path, days, kw, options, said):
    loads = meter_file(tmp_path / "homes.csv", days, lambda *_: kw)
    arguments = "--loads", loads, "--timezone", "UTC", "--out", tmp_path / "o", *options
    assert said in command("study", "demand-response", *arguments, status=2)
