"""The doctor's findings on Cycle and on Your data, and an outside cycle's record."""

import numpy as np
import outside_models
import pytest
from driving import PHONE, Visitor
from playwright.sync_api import expect

from assimilab.engine import cycle, diagnose, example_data


def sheet(visitor, area):
    return visitor.tab.locator(f"[data-plot={area}]")


def test_cycle_shows_what_diagnose_finds_in_its_saved_data_and_takes_the_advice(visitor):
    expect(sheet(visitor.open("page=cycle"), "checkup").get_by_text("Nothing is found wrong")).to_be_visible()
    expect(visitor.button("Take advice")).to_be_hidden()
    visitor.open("observations.biased_sites=11&observations.bias=3")
    finding, *_ = diagnose(visitor.download("Save data").path()).findings
    expect(sheet(visitor, "checkup").get_by_text(finding.what)).to_be_visible()
    expect(sheet(visitor, "checkup").get_by_text("“Observed sites” = 0-10,12-39")).to_be_visible()
    expect(visitor.results).to_contain_text("site 11 reads")
    visitor.press("Take advice")
    expect(visitor.control("Observed sites")).to_have_value("0-10,12-39")
    expect(visitor.results).not_to_contain_text("site 11")


def test_the_fit_of_a_visitors_files_has_the_findings_as_text_and_takes_the_advice(visitor, tmp_path):
    table = example_data().observations.assign(station=lambda rows: [f"<i>{n % 10}</i>" for n in rows.index])
    table.assign(value=table.value + 2 * (table.station == "<i>4</i>")).to_csv(tmp_path / "table.csv", index=False)
    visitor.open("page=your-data&view.show=fit").upload("Observations…", tmp_path / "table.csv")
    expect(sheet(visitor, "checkup").get_by_text("1 bad station: <i>4</i> reads")).to_be_visible()
    visitor.press("Take advice")
    expect(visitor.readout("Passive")).to_have_text("40")
    expect(sheet(visitor, "checkup").get_by_text("bad station")).to_have_count(0)


@pytest.mark.parametrize("screen", [{}, pytest.param(PHONE, marks=pytest.mark.slow)], ids=["laptop", "phone"])
def test_a_cycles_record_is_shown_and_outlasts_another_view_a_reload_and_a_wrong_file(
    visitor, browser, tmp_path, screen
):
    ensemble, table = outside_models.case()
    table = table.assign(value=table.value + 4 * np.sin(np.arange(len(table))))
    found = cycle(ensemble, table, forecast=outside_models.step, every=6, cycles=5, out=tmp_path / "run")
    visitor = Visitor(browser, visitor.address, screen) if screen else visitor
    expect(visitor.open("page=your-data&view.show=record").notice).to_contain_text("A stored record")
    visitor.open("page=your-data").upload("Record of cycles…", tmp_path / "run" / "record.nc")
    expect(visitor.notice).to_contain_text("record.nc: 5 cycles, from 2020-02-28 12:00 to 2020-02-29 12:00.")
    expect(sheet(visitor, "side").get_by_text(found.checkup().findings[0].what)).to_be_visible()
    drawn = visitor.on_plot("main", "Array.from(view.model.renderers[0].data_source.data.line0)")
    assert drawn == pytest.approx(found.dataset.background_rmse.values[:, 0], rel=1e-6)
    visitor.upload("Record of cycles…", found.analysis)
    expect(visitor.notice).to_contain_text("analysis.nc is not taken. It is not a cycle's record.")
    if not screen:
        visitor.press("Analysis")
        visitor.press("Cycles")
    assert visitor.reload().number("Cycles") == 5
    assert visitor.problems == []
