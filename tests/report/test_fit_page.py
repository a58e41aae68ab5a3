import base64
import os
import pickle
import shutil
import subprocess
import sys
from dataclasses import replace

import control
import numpy as np
import pandas as pd
import pytest
from matplotlib.font_manager import fontManager

import switchid
from switchid import Channel, Model, Record
from switchid.assessment.scores import Assessment, Part
from switchid.core.response import static_gain
from switchid.report.fit import tables
from switchid.report.fit.drawing import dated
from switchid.report.fit.mode_figures import plot_poles
from switchid.report.fit.page import fit_page
from switchid.report.fit.quantities import correlation, dwell_times, path_zeros, step_response
from switchid.report.fit.signal_figures import plot_estimates, plot_record
from switchid.report.fit.steady_figure import plot_steady_states
from switchid.report.fit.zoom import zoom_data
from switchid.report.style import png_bytes, styled, subplots
from tests.plants import end_stop

AWKWARD = '<img src=x onerror="alert(1)"> $\\frac{$ 温度'


def model_with(poles, inputs=1, outputs=1):
    """``poles`` has a row for each mode."""
    (modes, order), rng = np.shape(poles), np.random.default_rng(0)
    return Model(
        [np.diag(row) for row in poles],
        rng.normal(size=(modes, order, inputs)),
        np.tile(rng.normal(size=(outputs, order)), (modes, 1, 1)),
        state_offset=rng.normal(size=(modes, order)),
        noise_std=np.full(outputs, 0.01),
        transition_rates=0.3 * (1 - modes * np.eye(modes)),
        state_covariance=np.eye(order),
        outputs=tuple(Channel(f"{AWKWARD}{i}", "V") for i in range(outputs)),
    )


def decoded(model, samples=200, missing=0.0, seed=0):
    rng = np.random.default_rng(seed)
    t, u = 0.1 * np.arange(samples), rng.normal(size=(samples, len(model.inputs)))
    y = model.simulate(t, u, np.arange(samples) // 25 % model.n_modes)
    y += rng.normal(0, 0.01, y.shape)
    y[rng.random(y.shape) < missing] = np.nan
    return model.decode(Record(t, u, y, outputs=model.outputs, name=AWKWARD))


def page_of(*estimates):
    return fit_page(Assessment([Part("new", estimates)], [], [AWKWARD]), AWKWARD)


@pytest.fixture(scope="module")
def fit():
    return switchid.identify_records(decoded(model_with([[-1.0], [-4.0]]), 400).record, 2, 1)


@pytest.mark.parametrize(
    ("model", "options", "phrase"),
    [
        (model_with([[-1.0], [-2.0]], inputs=0), {}, "With no input"),
        (model_with([[-1.0, -3], [-2, -5]], 2, 2), {"missing": 0.5}, "u1 → "),
        (model_with([[0.0, -1]]), {}, "near an integrator"),
        (model_with([[0.5], [-2.0]]), {"samples": 1500}, "a closer look"),
        (model_with([[-1.0, -3], [-2, -5]]), {"samples": 2}, "2 samples"),
    ],
    ids=["no input", "two by two with gaps", "one integrating mode", "unstable", "two samples"],
)
def test_the_page_copes(model, options, phrase):
    page = page_of(decoded(model, **options))
    assert phrase in page
    assert ('id="switching"' in page) == (model.n_modes > 1)
    assert ">nan" not in page
    assert "<img src=x" not in page


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on PATH")
def test_in_a_browser_the_page_stands_alone_and_text_stays_text(fit, tmp_path):
    from playwright.sync_api import sync_playwright

    parts = [Part("training", fit.estimates), Part("validation", fit.estimates)]
    path = tmp_path / "report.html"
    path.write_text(fit_page(Assessment(parts, [], [AWKWARD], fit), AWKWARD), encoding="utf-8")
    quiet = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, requests = browser.new_page(viewport={"width": 420, "height": 800}), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(path.as_uri())
        assert page.inner_text("h1") == page.inner_text(".warning") == AWKWARD
        assert page.evaluate("[...document.images].map(i => i.naturalWidth > 500)") == [True] * 7
        assert page.evaluate("[...document.links].every(a => document.querySelector(a.hash))")
        assert page.evaluate("document.documentElement.scrollWidth") <= 420
        assert " ± " in page.inner_text("table:has-text('time constant')")
    assert [url for url in requests if not url.startswith("data:")] == [path.as_uri()]


def test_gains_and_steps_agree_with_python_control():
    model = replace(model_with([[-1.0, -3], [-2, -5]], 2, 3), D=np.ones((2, 3, 2)))
    matrices, times = (model.A, model.B, model.C, model.D), np.linspace(0, 4, 50)
    system = model.to_control(1)
    np.testing.assert_allclose(static_gain(*matrices)[1], control.dcgain(system))
    expected = np.moveaxis(control.step_response(system, times).outputs, -1, 0)
    np.testing.assert_allclose(step_response(*matrices, times)[1], expected)


def test_the_tables_state_a_known_system():
    model = Model([[[0, 1], [-4, -2]], [[0, 1], [3, -2]]], [[[0], [8]]] * 2, [[[1, 0]]] * 2)
    assert tables.pole_table(model, None, span=100).to_numpy().tolist() == [
        ["0", "-1", "1.732", "1", "0.5", ""],
        ["1", "1", "–", "–", "–", "unstable"],
        ["1", "-3", "–", "0.3333", "–", ""],
    ]
    assert tables.gain_table(model, None).to_numpy().tolist() == [
        ["0", "u → y", "2", "(8) / (s² + 2 s + 4)"],
        ["1", "u → y", "does not settle", "(8) / (s² + 2 s - 3)"],
    ]
    assert tables.number(1234.5678, 0.0234) == "1234.568 ± 0.023"


@pytest.mark.usefixtures("blank_figures")
def test_each_modes_own_noise_level_is_shown(fit):
    model = replace(fit.model, noise_std=[0.01], noise_scale=[1, 7.5])
    assert tables.noise_table(model).to_numpy().tolist() == [["0", "0.01"], ["1", "0.075"]]
    assert ">0.075<" in page_of(decoded(model))
    assert "0.075" in repr(replace(fit, model=model)).split()
    alike = replace(model, noise_scale=[2, 2])
    assert tables.noise_table(alike).to_numpy().tolist() == [["all", "0.02"]]


def test_every_prediction_score_skips_a_row_per_state():
    estimate = decoded(model_with([[-1.0, -3, -4], [-2, -5, -6]]))
    expected = switchid.bfr(estimate.record.y[3:], estimate.y_pred[3:])
    assert estimate.prediction_bfr == expected
    assert Part("new", [estimate]).scores["model"].prediction_bfr == expected


def test_dwell_times_count_time_and_not_samples():
    estimate = decoded(model_with([[-1.0], [-2.0], [-3.0]]), samples=5)
    uneven = Record([0, 1, 5, 6, 8], estimate.record.u, estimate.record.y)
    first, second, unused = dwell_times(
        [replace(estimate, record=uneven, modes=np.array([0, 0, 1, 0, 0]))]
    )
    assert (first.visits, first.mean, first.share_percent) == (2, 4.5, 90)
    assert (second.visits, second.mean, unused.visits) == (1, 1, 0)


def test_a_delay_shows_at_its_positive_lag():
    u = np.random.default_rng(0).normal(size=2000)
    late = np.roll(u, 3)
    late[::50] = np.nan
    found = correlation([late], [u], lags=5)
    assert found[5 + 3] > 0.97
    assert np.abs(np.delete(found, 5 + 3)).max() < 0.08


def test_a_long_record_is_thinned_without_losing_a_spike():
    short, count = decoded(model_with([[-1.0], [-2.0]], inputs=0)), 400_000
    y = np.sin(np.arange(count) / 1e4)[:, None]
    spiked = y + 5 * (np.arange(count) == 123_457)[:, None]
    record = Record(np.arange(count), None, spiked)
    long = replace(short, record=record, modes=np.arange(count) // 9 % 2, y_sim=y)
    figure = plot_estimates([long, short])
    drawn = figure.axes[0].lines[0].get_ydata()
    assert (len(figure.axes), drawn.max()) == (2, spiked.max())
    assert len(drawn) < 5000


def test_a_fit_prints_its_warnings_and_loads_no_matplotlib(fit):
    warned = replace(fit, warnings=("<b>doubt</b>",))
    assert "&lt;b&gt;doubt" in warned._repr_html_()
    assert "<img" not in warned._repr_html_()
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer), 'matplotlib' in sys.modules)"
    printed = subprocess.run(
        [sys.executable, "-c", script],
        input=pickle.dumps(warned),
        capture_output=True,
        check=True,
        env=os.environ | {"PYTHONUTF8": "1"},
    ).stdout.decode()
    assert printed.startswith("2 modes of order 1, by the refined method")
    assert printed.strip().endswith("Warning: <b>doubt</b> False")


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium on PATH")
def test_in_a_browser_a_long_record_zooms_down_to_its_samples(tmp_path):
    from playwright.sync_api import sync_playwright

    estimate = decoded(model_with([[-1.0], [-2.0]]), samples=20_001)
    y = estimate.record.y + 1000 * (np.arange(20_001) == 15_000)[:, None]
    model = replace(estimate.model, mode_names=("</script>" + AWKWARD, "b"))
    path = tmp_path / "report.html"
    spiked = replace(estimate, model=model, record=replace(estimate.record, y=y))
    path.write_text(page_of(spiked), encoding="utf-8")
    # The columns of the top panel, a fifth of the way down, that hold the measurements' grey.
    spike_columns = """canvas => {
        const row = canvas.getContext("2d").getImageData(70, 50, canvas.width - 85, 1).data;
        return [...Array(row.length / 4).keys()].filter(
            k => row[4 * k + 3] > 250 && [0, 1, 2].every(c => Math.abs(row[4 * k + c] - 138) < 6)
        ).map(k => (k + 6) / (canvas.width - 76));
    }"""
    quiet = ["--disable-background-networking", "--disable-component-update"]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=quiet)
        page, faults = browser.new_context(offline=True).new_page(), []
        page.on("console", lambda each: each.type == "error" and faults.append(each.text))
        page.on("pageerror", faults.append)
        page.goto(path.as_uri())
        canvas, shown = page.locator(".zoom canvas"), page.locator(".zoom output")
        assert shown.inner_text() == "0 to 2000 s"
        assert page.locator(".keys span").first.inner_text().endswith("</script>" + AWKWARD)
        assert canvas.evaluate(spike_columns)[0] == pytest.approx(0.75, abs=0.005)
        canvas.scroll_into_view_if_needed()
        box = canvas.bounding_box()
        for share, press in ((0.7, page.mouse.down), (0.9, page.mouse.up)):
            page.mouse.move(box["x"] + 64 + share * (box["width"] - 76), box["y"] + 99)
            press()
        assert [*map(float, shown.inner_text().split()[::2])] == pytest.approx([1400, 1800], abs=3)
        assert canvas.evaluate(spike_columns)[0] == pytest.approx(0.25, abs=0.01)
        # A drag that leaves the plot ends at its edge.
        for share, press in ((0.5, page.mouse.down), (-0.1, page.mouse.up)):
            page.mouse.move(box["x"] + 64 + share * (box["width"] - 76), box["y"] + 99)
            press()
        assert [*map(float, shown.inner_text().split()[::2])] == pytest.approx([1400, 1600], abs=3)
        for _ in range(9):
            page.click("text=Zoom in")
        assert np.ptp([*map(float, shown.inner_text().split()[::2])]) == pytest.approx(
            0.4, abs=0.01
        )
        page.click("text=Show all")
        assert (shown.inner_text(), faults) == ("0 to 2000 s", [])


def test_a_record_too_long_for_the_page_keeps_its_extremes():
    estimate = decoded(model_with([[-1.0], [-2.0]]), samples=3000)
    data = zoom_data(estimate, estimate.y_sim, estimate.modes, most_values=2100, origin=None)
    trace = data["panels"][0]["traces"][0]
    values = trace["low"] + trace["step"] * np.frombuffer(base64.b64decode(trace["codes"]), "<u2")
    stretches = estimate.record.y.reshape(-1, data["every"])
    expected = np.column_stack([stretches.min(axis=1), stretches.max(axis=1)]).ravel()
    np.testing.assert_allclose(values, expected, atol=trace["step"])
    assert len(values) == 300


def test_no_two_figures_share_a_title_and_the_runs_error_is_stated(monkeypatch):
    figures = []
    monkeypatch.setattr("switchid.report.style.png_bytes", lambda f: figures.append(f) or b"")
    model = end_stop(noise_std=[0.01], state_covariance=np.eye(2))
    t, u = np.arange(3000) / 5, np.random.default_rng(0).normal(0.5, 1, 3000)
    y = model.free_run(t, u).y_sim + 0.03 * (-1) ** np.arange(3000)[:, None]
    estimates = [model.decode(t, u, y)] * 2
    fit_page(Assessment([Part(name, estimates) for name in ("training", "new")], [], []), "")
    titles = [figure.get_suptitle() for figure in figures]
    assert len(set(titles)) == len(titles) > 15
    assert figures[0].axes[1].get_title("right").endswith("RMS 0.03")


def test_zeros_and_steady_states_are_those_of_a_known_plant():
    # (s - 2) / ((s + 1) (s + 3))
    lead = Model([[[0, 1], [-3, -4]]], [[[0], [1]]], [[[-2, 1]]])
    assert path_zeros(lead)[0] == pytest.approx([2])
    assert path_zeros(replace(lead, C=[[[1, 1e-17]]]))[0].size == 0
    assert [2] in [list(line.get_xdata()) for line in plot_poles(lead, None).axes[0].lines]
    model = end_stop(3.0, noise_std=[0.01], state_covariance=np.eye(2))
    t, u = np.arange(400) / 5, np.linspace(-1, 2, 400)
    (ax,) = plot_steady_states([model.decode(t, u, model.free_run(t, u).y_sim)]).axes
    levels, steady = ax.lines[0].get_data()
    np.testing.assert_allclose(steady, np.minimum(levels, (levels + 1.5) / 4), atol=1e-6)
    assert (ax.patches[0].get_x(), ax.patches[0].get_width()) == (-1, 3)


def test_the_unscored_prediction_after_a_gap_is_not_drawn():
    model = Model([[[-0.5]]], [[[1.0]]], [[[1.0]]], noise_std=[0.01], state_covariance=[[4.0]])
    t, u = np.arange(300.0), np.where(np.arange(300) < 150, 1.0, -1.0)
    y = np.random.default_rng(0).normal(model.simulate(t, u, np.zeros(300, int)), 0.01)
    kept = (t < 120) | (t > 180)
    figure = plot_record(model.decode(t[kept], u[kept], y[kept]), "new")
    panel = next(ax for ax in figure.axes if "one-step" in ax.get_title("right"))
    assert np.nanmax(np.abs(panel.lines[0].get_ydata())) < 0.1


def test_a_dated_log_is_marked_with_its_dates_and_its_seconds():
    estimate = decoded(model_with([[-1.0], [-2.0]]), samples=2001)
    figure = dated(plot_record(estimate, "data"), pd.Timestamp("2026-03-01 21:59:00+09:00"))
    figure.draw_without_rendering()
    seconds, (dates,) = figure.axes[-1], figure.axes[-1].child_axes
    marks = {text.get_text(): text.get_window_extent() for text in dates.get_xticklabels()}
    middle = (marks["22:00"].x0 + marks["22:00"].x1) / 2
    assert middle == pytest.approx(seconds.transData.transform((60, 0))[0], abs=1)


@pytest.mark.skipif(
    "Droid Sans Fallback" not in fontManager.get_font_names(), reason="needs a font"
)
def test_japanese_names_are_drawn_as_themselves():
    def drawn(text):
        with styled():
            figure, ((panel,),) = subplots()
            panel.set_title(text)
        return png_bytes(figure)

    # Missing letters would be the same boxes.
    assert drawn("温度") != drawn("湿気")
