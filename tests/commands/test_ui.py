"""What a user does with the link that ``switchid ui`` prints, in a real browser."""

import re
import shutil
import socket
from functools import partial
from urllib.parse import urlsplit

import psutil
import pytest

from switchid import cli
from tests.own_code import FIT, write_estimators, write_log
from tests.running import (
    FEW_FITS,
    PATIENCE,
    SMALL,
    ended,
    free_port,
    has_ended,
    run_here,
    runs_of,
    started,
    wait_for,
)

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser")
OFFLINE = [
    "--disable-gpu",
    "--disable-quic",
    "--no-proxy-server",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


def origin_of(url):
    return urlsplit(url)[:2]


def only_own_server(origin, route):
    # The UI's assistant panel would have the server look for other programs on this computer.
    url = route.request.url
    if origin_of(url) == origin and "/assistant/" not in url:
        route.continue_()
    else:
        route.abort()


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")
def test_the_link_leads_to_runs_their_comparison_cost_curves_and_figures(store):
    playwright = pytest.importorskip("playwright.sync_api")
    run_here(*FEW_FITS)
    run_here("-m", *SMALL, "method.tau=1e-06,0.01")
    earlier, *runs = runs_of(store, "study")
    with started("ui", "--port", str(free_port())) as ui, playwright.sync_playwright() as driver:
        link = ui.stdout.readline().split()[1]
        comparison = ui.stdout.readline().split()[-1]
        servers = psutil.Process(ui.pid).children(recursive=True)
        sockets = [each for server in servers for each in server.net_connections()]
        assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}

        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 2400, "height": 1200})
        page.set_default_timeout(300 * PATIENCE)
        answered = []
        page.context.route("**/*", partial(only_own_server, origin_of(link)))
        page.context.on("response", lambda response: answered.append(response.url))
        page.goto(link)
        links = [page.get_by_role("link", name=run.info.run_name, exact=True) for run in runs]
        page.get_by_role("link", name=earlier.info.run_name, exact=True).wait_for()
        page.get_by_text("4 matching runs").wait_for()
        for column in ("mode_fit", "bfr", "method.name"):
            page.get_by_role("columnheader").filter(has_text=re.compile(f"^{column}$")).wait_for()

        page.goto(comparison)
        row = page.get_by_role("row").filter(has=page.get_by_role("rowheader", name="method.tau"))
        assert sorted(row.inner_text().split()) == ["0.01", "1e-06", "method.tau"]
        # The grid draws only the rows in view, so this is the first metric by name.
        page.get_by_role("link", name="G1_a0").scroll_into_view_if_needed()
        cells = " ".join(page.get_by_role("grid").all_inner_texts()).split()
        numbers = [float(cell) for cell in cells if re.fullmatch(r"-?[\d.]+", cell)]
        for run in runs:
            assert pytest.approx(run.data.metrics["G1_a0"], rel=1e-3) in numbers

        page.goto(link)
        page.locator("[data-component-id*=runnamecellrenderer]").first.click()
        links[0].click()
        page.get_by_role("tab", name="Model metrics").click()
        chart = page.get_by_test_id("experiment-view-compare-runs-card").filter(
            has=page.get_by_role("heading", name="J", exact=True)
        )
        chart.scroll_into_view_if_needed()
        curve = chart.locator("path.js-line").last.get_attribute("d")
        assert len(re.findall("[LC]", curve)) > 3

        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("bode.png").first.click()
        page.wait_for_function("[...document.images].some(image => image.naturalWidth == 1050)")
        browser.close()
        fetched = {origin_of(url) for url in answered if url.startswith("http")}
        assert fetched == {origin_of(link)}

        ui.terminate()
        assert ended(ui)[0] == 0
        wait_for(lambda: all(map(has_ended, servers)))


@pytest.mark.skipif(BROWSER is None, reason="needs Chromium on PATH")
@pytest.mark.usefixtures("blank_figures")
def test_after_a_sweep_of_a_file_the_link_opens_on_the_ranked_candidates(store):
    playwright = pytest.importorskip("playwright.sync_api")
    write_estimators()
    write_log()
    own = ["method=custom", "method._target_=own.Lag", "+method.shrink=0.5,1,0.8"]
    run_here("-m", *FIT, *own, "objective=holdout.prediction_rmse")
    with started("ui", "--port", str(free_port())) as ui, playwright.sync_playwright() as driver:
        link, compared, _, lasting = (ui.stdout.readline().split()[-1] for _ in range(4))
        browser = driver.chromium.launch(executable_path=BROWSER, args=OFFLINE)
        page = browser.new_page(viewport={"width": 2400, "height": 1000})
        page.set_default_timeout(300 * PATIENCE)
        page.context.route("**/*", partial(only_own_server, origin_of(link)))
        page.goto(link)
        page.get_by_text("3 matching runs").wait_for()
        for column in ("simulation_bfr", "simulation_rmse", "prediction_bfr", "prediction_rmse"):
            page.get_by_role("columnheader").filter(has_text=f"holdout.{column}").first.wait_for()
        names = [f"fit method.shrink={shrink}" for shrink in (1, 0.8, 0.5)]
        links = [page.get_by_role("link", name=name, exact=True) for name in names]
        heights = [each.bounding_box()["y"] for each in links]
        assert heights == sorted(heights)

        sorted_by = page.get_by_role("button").filter(has_text="Sort: holdout.prediction_rmse")
        sorted_by.wait_for()
        page.get_by_role("columnheader").filter(has_text="verdict").first.wait_for()

        def ranked():
            table = page.locator("code").filter(has_text="holdout.simulation_bfr").first
            return [line.split()[2] for line in table.inner_text().splitlines()[1:]]

        page.goto(lasting)
        assert ranked() == ["1", "0.8", "0.5"]
        page.reload()
        assert ranked() == ["1", "0.8", "0.5"]
        page.goto(compared)
        page.locator(".pcp-plot").get_by_text("holdout.prediction_rmse").wait_for()
        page.go_back()
        assert ranked() == ["1", "0.8", "0.5"]

        page.goto(link)
        links[0].click()
        page.get_by_role("tab", name="Artifacts").click()
        page.get_by_text("report.html").first.click()
        report = page.frame_locator("iframe")
        report.get_by_role("link", name="Residuals").click()
        playwright.expect(report.locator("#residuals")).to_be_in_viewport()
        browser.close()


def test_a_folder_with_no_store_is_named_and_gets_none(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["ui"]) == 2
    assert "there is no MLflow store at" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_a_port_in_use_is_named(workspace, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        assert cli.main(["ui", "--port", str(port)]) == 2
    assert f"cannot serve on --port {port}" in capsys.readouterr().err
