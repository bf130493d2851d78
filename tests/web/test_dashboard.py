import numpy as np
from playwright.sync_api import expect
from typer.testing import CliRunner

from tempervol.cli import main
from tests.helpers import day, eventually, load, ok, register, simulate, simulate_panel

MARKUP = "</script><img src=x onerror=alert(1)>"


def drawn(page, label):
    """The data of a chart's series, by name."""
    chart = page.get_by_role("img", name=label, exact=True)
    expect(chart.locator("canvas").first).to_be_visible()
    series = chart.evaluate("node => echarts.getInstanceByDom(node).getOption().series")
    return {each.get("name"): each["data"] for each in series}


def await_returns(page, count):
    """A row that arrives while the page is read can reach the headline a poll before the chart."""
    eventually(lambda: len(drawn(page, "Returns against the VaR")["Return"]) == count)


def upload(page, prices):
    lines = ["Date,Close", *(f"{day(number)},{price:.2f}" for number, price in enumerate(prices))]
    file = {"name": "my prices.csv", "mimeType": "text/csv", "buffer": "\n".join(lines).encode()}
    page.get_by_label("File", exact=True).set_input_files(file)


def test_from_an_upload_to_the_chart_and_on_to_new_rows(page, service):
    prices = 100 * np.exp(np.cumsum(simulate(42)) / 100)
    prices[5] = -1
    assert "default-src 'none'" in page.goto("/").headers["content-security-policy"]
    upload(page, prices[:40])
    expect(page.get_by_role("alert")).to_contain_text("Line 7")
    page.get_by_role("button", name="Zero or negative prices: missing").click()
    expect(page.get_by_text(f"40 rows of prices, from {day(0)} to {day(39)}")).to_be_visible()
    expect(page.get_by_label("Model")).to_have_value("auto")
    page.get_by_label("Model").select_option("sv")
    page.get_by_role("button", name="Fit the model").click()

    path, headline = "/v1/models/my-prices", page.locator(".lead .value")
    expect(page.get_by_text(f"as of {day(39)}")).to_be_visible()
    expect(headline).to_have_text(f"{ok(service.get(f'{path}/var'))['var']:.2f}%")
    await_returns(page, 39)

    page.get_by_role("link", name="Add data").click()
    upload(page, np.abs(prices))
    page.get_by_role("button", name="Add the new rows").click()
    expect(page.get_by_text("Added 2 rows. 39 were already known, and 1 revised.")).to_be_visible()

    crash = {"time": day(42), "value": 0.95 * round(prices[-1], 2)}
    answer = ok(service.post(f"{path}/observations", json=crash))
    expect(headline).to_have_text(f"{answer['forecast']['var']:.2f}%")
    await_returns(page, 42)
    chart = drawn(page, "Returns against the VaR")
    assert chart["Breach"][-1] == chart["Outlier"][-1] == chart["Return"][-1]

    page.get_by_label("Horizon").select_option("10")
    expect(headline).to_have_text(f"{ok(service.get(f'{path}/var?horizon=10'))['var']:.2f}%")
    page.get_by_role("link", name="Models").click()
    row = page.get_by_role("row").filter(has_text="my-prices")
    for words in (f"{answer['forecast']['var']:.2f}%", "ready", "too little data"):
        expect(row).to_contain_text(words)


def test_a_panel_shows_names_as_text_on_a_phone_and_in_its_report(page, service, tmp_path):
    names = [MARKUP, "{b}", "$style"]
    path = register(service, "a&b+c", kind="factor_sv", series=names)
    rows = [{"values": dict(zip(names, row[:3], strict=True))} for row in simulate_panel(14)]
    ok(service.post(f"{path}/observations?wait=600", json={"observations": rows}))
    page.set_viewport_size({"width": 375, "height": 700})
    page.goto("/")
    page.get_by_role("link", name="a&b+c").click()
    with page.expect_download() as download:
        page.get_by_role("button", name="Report").click()
    download.value.save_as(tmp_path / "report.html")

    correlation = ok(service.get(f"{path}/covariance"))["correlation"][0][1]
    for address in (page.url, (tmp_path / "report.html").as_uri()):
        page.goto(address)
        expect(page.locator(".heatmap tbody th")).to_have_text(names)
        expect(page.locator(".heatmap tbody td").nth(1)).to_have_text(f"{correlation:.2f}")
        assert len(drawn(page, "Histogram of u")["Rows"]) == 20
        assert page.locator("main img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_switching_model_shows_its_regimes_once_it_has_rows(page, service):
    path = register(service, kind="switching_sv", unit="decimal")
    page.goto("/#/models/m")
    expect(page.get_by_text("This model has no returns yet.")).to_be_visible()
    returns = (simulate(60) + np.repeat([-3, 3], 30)) / 100
    forecast = load(service, path, returns, mode="batch")["forecast"]
    chances = [chance for _, chance in drawn(page, "Regimes")["Lower mean"]]
    assert chances[10] > 90 > 10 > chances[50]
    expect(page.locator(".figure .value").nth(2)).to_have_text(
        f"{100 * forecast['volatility']:.2f}%"
    )


def test_the_example_is_labelled_as_simulated_and_shows_its_progress(page):
    page.goto("/")
    page.get_by_role("button", name="Simulated stock").click()
    expect(page.get_by_role("heading", level=1)).to_contain_text("Simulated data")
    expect(page.get_by_role("progressbar")).to_be_visible()


def test_a_read_key_shows_an_ensemble_but_cannot_delete_it(page, service, database):
    path = register(service, "guarded", kind="auto", sampler={"particles": 32})
    load(service, path, simulate(5))
    members = ok(service.get(path))["weights"]
    made = CliRunner(env={"TEMPERVOL_DATABASE_URL": database}).invoke(main, "keys create viewer")
    page.goto("/")
    page.get_by_label("API key").fill("wrong")
    page.get_by_role("button", name="Use this key").click()
    expect(page.get_by_role("alert")).to_have_text("That key was refused.")
    page.get_by_label("API key").fill(made.stdout.strip())
    page.get_by_role("button", name="Use this key").click()
    page.get_by_role("link", name="guarded").click()
    for name, weight in members.items():
        expect(page.get_by_role("row", name=f"{name} {weight:.1%}")).to_be_visible()
    page.on("dialog", lambda dialog: dialog.accept())
    page.get_by_role("button", name="Delete").click()
    expect(page.get_by_role("alert")).to_contain_text("can only read")
