"""Swagger UI's examples run from top to bottom, as its page says, with nothing typed in."""

from playwright.sync_api import expect


def test_every_example_runs_in_the_browser(page, service):
    paths = service.get("/openapi.json").json()["paths"]
    page.goto("/docs")
    operations = page.locator(".opblock")
    expect(operations).to_have_count(sum(map(len, paths.values())))
    for operation in operations.all():
        summary = operation.locator(".opblock-summary-control")
        summary.dispatch_event("click")  # a real click waits for the page to stop moving
        choices = operation.locator(".opblock-section-request-body .examples-select select")
        expect(operation.locator("button.execute")).to_be_visible()
        for choice in range(choices.locator("option").count() or 1):
            if choice:
                choices.select_option(index=choice)
            with page.expect_response(lambda _: True, timeout=60_000) as sent:
                operation.locator("button.execute").click()
            assert sent.value.status in (200, 201, 204), (sent.value.url, sent.value.text())
        summary.dispatch_event("click")
