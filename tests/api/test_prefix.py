import re

import pytest

from tempervol.service import access
from tests.helpers import load, ok, refused

pytestmark = pytest.mark.one_database


@pytest.mark.parametrize("passed_on", ["", "/risk"], ids=["stripped", "kept"])
@pytest.mark.parametrize("by_header", [False, True])
def test_every_link_has_the_prefix(open_client, paused, passed_on, by_header):
    with open_client(root_path="" if by_header else "/risk/") as client:
        client.headers.update({"X-Forwarded-Prefix": "/risk"} if by_header else {})
        settings = {"id": "m", "unit": "percent", "sampler": {"particles": 16}}
        made = client.post(f"{passed_on}/v1/models", json=settings)
        assert made.headers["location"] == "/risk/v1/models/m"
        path = f"{passed_on}/v1/models/m"
        load(client, path, [1, -1])
        following = ok(client.get(f"{path}/observations?limit=1"))["next"]
        assert following == "/risk/v1/models/m/observations?limit=1&after=1"
        with paused():
            accepted = client.post(f"{path}/observations?wait=0", json={"value": 1})
            body = {"observations": [{"model": "m", "value": 1}]}
            many = ok(client.post(f"{passed_on}/v1/observations?wait=0", json=body), 202)
        assert accepted.headers["location"] == "/risk/v1/models/m/jobs/2"
        assert many["items"][0]["location"] == "/risk/v1/models/m/jobs/3"

        page = client.get(f"{passed_on}/docs").text
        for link in re.findall(r"""(?:src="|href="|url: ')([^"']+)""", page):
            assert link.startswith("/risk/")
            assert client.get(passed_on + link.removeprefix("/risk")).status_code == 200
        assert ok(client.get(f"{passed_on}/openapi.json"))["servers"] == [{"url": "/risk"}]
        assert not re.search(r'(src|href)="/', client.get(f"{passed_on}/").text)
        assert client.get(f"{passed_on}/static/api.js").status_code == 200
        assert client.get("/risk", follow_redirects=False).headers["location"] == "/risk/"


def test_no_prefix_is_a_way_round_the_keys(client):
    access.create(client.app.state.runtime.service, "desk", "read")
    for prefix, path in (("/a", "/a/v1/models"), ("/a", "/v1/models"), ("/v1", "/v1/v1/models")):
        refused(client.get(path, headers={"X-Forwarded-Prefix": prefix}), 401)
    for prefix, path in (("/a", "/a/a/v1/models"), ("/v1", "/v1/models")):
        refused(client.get(path, headers={"X-Forwarded-Prefix": prefix}), 404)
    for prefix in ("//elsewhere", "/a'", "/..", "a"):
        refused(client.get("/docs", headers={"X-Forwarded-Prefix": prefix}), 422)
