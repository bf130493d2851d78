import http.server
import re
import threading

import httpx
import numpy as np
import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from tempervol.cli import main
from tests.helpers import day, eventually, load, ok, register, simulate, simulate_panel
from tests.ingest.helpers import candles, table_text
from tests.web.test_dashboard import drawn

PRICES = np.round(80 * np.exp(np.cumsum(simulate_panel(40), axis=0) / 100), 2)
DAYS = [*map(day, range(40))]


def choose(page, label="File", **files):
    page.get_by_label(label, exact=True).set_input_files(
        [
            {"name": f"{name}.csv", "mimeType": "text/csv", "buffer": text.encode()}
            for name, text in files.items()
        ]
    )


def click(page, name, role="button"):
    page.get_by_role(role, name=name, exact=True).click()


def whole(money):
    return f"{money:,.0f}".replace("-", "\u2212")


def test_two_files_and_positions_give_money_as_the_command_does(page, service, tmp_path):
    files = {n: table_text({"Date": DAYS, "Close": PRICES[:, k]}) for k, n in enumerate("AB")}
    page.goto("/#/new")
    choose(page, **files)
    expect(page.get_by_label("Model")).to_have_value("auto")
    page.get_by_label("Model").select_option("factor_sv")
    expect(page.get_by_label("Factors")).to_have_value("1")
    page.get_by_label("Model").select_option("auto")
    page.get_by_label("Name").fill("portfolio")
    click(page, "Fit the model")
    click(page, "Add positions", "link")
    page.get_by_label("Amount").fill("1000")
    click(page, "Add a position")
    page.get_by_label("Given as").nth(1).select_option("value")
    page.get_by_label("Amount").nth(1).fill("-30000")
    page.get_by_label("Currency").fill("USD")
    click(page, "Save the book")

    path, headline = "/v1/models/portfolio/books/main", page.locator(".money .lead .value")
    expect(page.get_by_text(f"as of {DAYS[-1]}")).to_be_visible()
    expect(headline).to_be_visible()
    risk = ok(service.get(f"{path}/risk"))
    expect(headline).to_have_text(f"{whole(risk['var'])} USD")
    assert risk["value"] == pytest.approx(1000 * PRICES[-1, 0] - 30_000)
    expect(page.locator(".positions tbody tr").last).to_contain_text(
        whole(risk["contributions"]["B"]["es"])
    )
    assert len(drawn(page, "P&L against the VaR")["P&L"]) >= 20

    files["held"] = "series,quantity,value\nA,1000,\nB,,-30000"
    for name, text in files.items():
        (tmp_path / f"{name}.csv").write_text(text)
    first, second, held = (str(tmp_path / f"{name}.csv") for name in files)
    printed = CliRunner().invoke(main, ["forecast", first, second, "--positions", held]).stdout
    assert whole(risk["var"]) in next(line for line in printed.splitlines() if "The book" in line)

    click(page, "Add the shock")
    shocked = ok(service.post(f"{path}/stress", json={"shocks": {"A": -10}}))
    expect(page.locator(".outcome b")).to_have_text(f"{whole(shocked['expected_pnl'])} USD")
    page.get_by_label("From").fill(DAYS[5])
    page.get_by_label("To", exact=True).fill(DAYS[15])
    click(page, "Replay")
    replayed = ok(service.post(f"{path}/stress", json={"from": DAYS[5], "to": DAYS[15]}))
    expect(page.locator(".outcome b")).to_have_text(f"{whole(replayed['pnl'])} USD")

    page.get_by_label("Level").select_option("0.95")
    lower = ok(service.get(f"{path}/risk?level=0.95"))
    expect(headline).to_have_text(f"{whole(lower['var'])} USD")
    assert "95% VaR" in drawn(page, "Returns against the VaR")
    page.set_viewport_size({"width": 375, "height": 700})
    eventually(lambda: page.evaluate("document.documentElement.scrollWidth") <= 375, 10)

    with page.expect_download() as download:
        click(page, "Report")
    download.value.save_as(tmp_path / "report.html")
    page.goto((tmp_path / "report.html").as_uri())
    expect(headline).to_have_text(f"{whole(lower['var'])} USD")
    cells = page.get_by_role("row", name=re.compile("^A \u2212.*% .* to ")).get_by_role("cell")
    shock = float(cells.nth(1).inner_text().replace("\u2212", "-").rstrip("%"))
    shocked = ok(service.post(f"{path}/stress", json={"shocks": {"A": shock}}))
    expect(cells.nth(2)).to_have_text(whole(shocked["expected_pnl"]))

    page.go_back()
    click(page, "Positions", "link")
    choose(page, "File of positions", held="series,value\nB,5000")
    expect(page.locator(".money .figure .value").nth(2)).to_contain_text("5,000")


def test_doubts_are_asked_and_the_answers_are_remembered(page, service):
    returns = np.round(simulate(40) * 0.08, 4)
    page.goto("/#/new")
    choose(page, bills=table_text({"Date": DAYS[:30], "r": returns[:30]}))
    expect(page.get_by_text("Both are plausible")).to_be_visible()
    expect(page.get_by_role("button", name="Fit the model")).to_have_count(0)
    click(page, "Unit of returns: percent")
    page.get_by_label("Model").select_option("sv")
    click(page, "Fit the model")
    click(page, "Add data", "link")
    choose(page, bills=table_text({"Date": DAYS, "r": returns}))
    expect(page.get_by_text("It is read as the last file was: unit = percent.")).to_be_visible()
    click(page, "Add the new rows")
    expect(page.get_by_text("Added 10 rows. 30 were already known")).to_be_visible()
    assert ok(service.get("/v1/models/bills"))["unit"] == "percent"


def test_highs_and_lows_are_offered_and_a_bad_tick_is_set_aside_by_a_button(page, service):
    bar = {part: each * np.where(np.arange(40) == 35, 2, 1) for part, each in candles(40).items()}
    names = {"Open": "o", "High": "h", "Low": "l", "Close": "c"}
    page.goto("/#/new")
    choose(page, m=table_text({"Date": DAYS, **{name: bar[part] for name, part in names.items()}}))
    page.get_by_label("Model").select_option("sv")
    expect(page.get_by_label("Use highs and lows")).to_be_checked()
    click(page, "Fit the model")
    expect(page.get_by_text("uses highs and lows")).to_be_visible()
    expect(page.get_by_text(f"{DAYS[35]}: bad tick")).to_be_visible()
    before = ok(service.get("/v1/models/m/var"))["var"]
    click(page, "Set it aside")
    expect(page.get_by_text("Rows in doubt")).to_have_count(0)
    after = ok(service.get("/v1/models/m/var"))["var"]
    assert after < before / 2
    expect(page.locator(".lead .value")).to_have_text(f"{after:.2f}%")


def test_the_list_is_searched_sorted_and_paged_by_the_service(page, service):
    paths = [register(service, f"m{number:02}") for number in range(52)]
    load(service, paths[7], simulate(5))
    load(service, paths[51], [*simulate(30), -12], mode="sequential")
    page.goto("/")
    names = page.locator(".models tbody a")
    expect(page.get_by_text("1 to 50 of 52")).to_be_visible()
    click(page, "Next")
    expect(names).to_have_text(["m50", "m51"])
    expect(page.get_by_role("row").last).to_contain_text("last t = 31")
    page.get_by_label("Sort by").select_option("var")
    expect(names.first).to_have_text("m51")
    page.get_by_label("Search").fill("07")
    expect(names).to_have_text(["m07"])


@pytest.fixture
def proxied(service):
    """The address of a proxy that serves the service under /risk, and nothing elsewhere."""

    class Proxy(http.server.BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith("/risk/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("content-length", 0)))
            headers = {**self.headers, "X-Forwarded-Prefix": "/risk", "Accept-Encoding": "identity"}
            path = self.path.removeprefix("/risk")
            answer = client.request(self.command, path, content=body, headers=headers)
            self.send_response(answer.status_code)
            for header in answer.headers.items():
                self.send_header(*header)
            self.end_headers()
            return self.wfile.write(answer.content)

        do_GET = do_POST = forward  # noqa: N815

    with (
        httpx.Client(base_url=service.base_url, timeout=120, trust_env=False) as client,
        http.server.ThreadingHTTPServer(("127.0.0.1", 0), Proxy) as proxy,
    ):
        threading.Thread(target=proxy.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{proxy.server_port}/risk/"
        proxy.shutdown()


def test_the_dashboard_works_under_a_proxys_path_prefix(browser, service, proxied):
    with browser.new_context() as context:
        page, refused = context.new_page(), []
        page.on("response", lambda answer: answer.ok or refused.append(answer.url))
        page.goto(proxied)
        choose(page, m=table_text({"Date": DAYS, "Close": PRICES[:, 0]}))
        page.get_by_label("Model").select_option("sv")
        click(page, "Fit the model")
        eventually(lambda: len(drawn(page, "Returns against the VaR")["Return"]) == 39)
        with page.expect_download():
            click(page, "Report")
        click(page, "API", "link")
        expect(page.locator(".opblock").first).to_be_visible()
        assert (page.url, refused) == (f"{proxied}docs", [])
