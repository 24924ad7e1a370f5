"""Smoothers, variational methods and particles, on the Cycle page."""

import re

import pytest
from playwright.sync_api import expect

from assimilab.engine import Experiment

SMOOTHED = "[...view.model.renderers[2].data_source.data.error].filter(Number.isFinite)"


def test_a_smoother_draws_its_better_error_and_the_address_keeps_it(visitor):
    visitor.open().choose("Preset", "A smoother")
    expect(visitor.results).to_contain_text("With later observations too")
    words = visitor.results.inner_text()
    drawn = visitor.on_plot("sawtooth", SMOOTHED)
    scores = Experiment({"filter.kind": "enks", "window.length": 12}).advance(500).scores(len(drawn))
    assert drawn == pytest.approx(scores["smoothed_rmse"], rel=1e-5)
    visitor.tab.wait_for_url(lambda url: "filter.kind=enks" in url)
    expect(visitor.reload().results).to_have_text(words, use_inner_text=True)
    expect(visitor.follow("Two variables").back().results).to_have_text(words, use_inner_text=True)
    expect(visitor.control("Window, cycles").first).to_have_value("12")
    visitor.choose("Filter", "Kalman filter, extended (EKF)")
    expect(visitor.control("Window, cycles")).to_have_count(0)
    expect(visitor.results).to_contain_text("Its derivative is exact")
    assert visitor.on_plot("sawtooth", SMOOTHED) == []


def test_a_collapse_of_the_weights_is_said_in_words_and_local_particles_mend_it(phone):
    phone.open("page=cycle&filter.kind=particle&members=80")
    expect(phone.notice).to_contain_text(re.compile("weights collapse"))
    phone.open("page=cycle&filter.kind=local-particle&members=40&localization.scale=3")
    expect(phone.results).to_contain_text("of the 40 members")
    assert phone.number("Mean RMSE") < 0.5
