"""Mends what FastAPI's OpenAPI document lacks, for Swagger UI and for generators of clients."""

from collections.abc import Iterator
from typing import Any

from tempervol.api.problems import Problem

Json = dict[str, Any]

_ABOUT = ("title", "description", "default")


def tidy(document: Json) -> Json:
    """In place. Doing it again changes nothing."""
    schemas = document["components"]["schemas"]
    schemas["Problem"] = Problem.model_json_schema()
    _type_the_settings(schemas, document["paths"]["/v1/models"]["post"])
    for operations in document["paths"].values():
        for operation in operations.values():
            for parameter in operation.get("parameters", ()):
                if shown := parameter["schema"].get("examples"):  # Swagger UI looks only here
                    parameter["examples"] = {"first": {"value": shown[0]}}
    for schema in schemas.values():
        for field in schema.get("properties", {}).values():
            if "$ref" in field and isinstance(field.get("default"), dict):
                del field["default"]  # its own fields have theirs, and generators refuse this
    return document


def _type_the_settings(schemas: Json, registering: Json) -> None:
    """A model is shown with the settings of its kind, so any kind's may be there."""
    kinds = registering["requestBody"]["content"]["application/json"]["schema"]["oneOf"]
    settings: dict[str, list[Json]] = {}
    for kind in kinds:
        for name, field in schemas[kind["$ref"].rpartition("/")[2]]["properties"].items():
            settings.setdefault(name, []).append(field)
    for name, fields in settings.items():
        forms = {repr(form): form for field in fields for form in _forms(field)}.values()
        about = {"description": fields[0]["description"]} if "description" in fields[0] else {}
        typed = {"anyOf": [*forms]} if len(forms) > 1 else next(iter(forms))
        schemas["ModelView"]["properties"].setdefault(name, typed | about)


def _forms(field: Json) -> Iterator[Json]:
    for form in field.get("anyOf", [field]):
        yield {key: value for key, value in form.items() if key not in _ABOUT}
