import re


def test_swagger_ui_needs_nothing_from_elsewhere(client):
    links = re.findall(r'(?:src|href)="([^"]+)"', client.get("/docs").text)
    assert len(links) >= 2
    for link in links:
        assert link.startswith("/")
        assert client.get(link).status_code == 200


def test_the_examples_run_in_the_order_of_the_page(client):
    document = client.get("/openapi.json").json()
    sections = [tag["name"] for tag in document["tags"]]
    operations = [
        (method, path, operation)
        for path, item in document["paths"].items()
        for method, operation in item.items()
    ]
    assert len(operations) > 15
    for method, path, operation in sorted(
        operations, key=lambda o: sections.index(o[2]["tags"][0])
    ):
        given = {"path": {}, "query": {}, "header": {}}
        for parameter in operation.get("parameters", []):
            schema = parameter["schema"]
            shown = [each["value"] for each in parameter.get("examples", {}).values()]
            for value in (shown or schema.get("examples") or [schema.get("default")])[:1]:
                if value is not None:
                    given[parameter["in"]][parameter["name"]] = value
        url = path.format(**given["path"])
        bodies = [{}]
        for media_type, content in operation.get("requestBody", {}).get("content", {}).items():
            key = "json" if media_type == "application/json" else "content"
            bodies = [{key: example["value"]} for example in content["examples"].values()]
        for body in bodies:
            response = client.request(method, url, params=given["query"], **body)
            assert response.status_code in (200, 201, 204), (method, url, response.text)
