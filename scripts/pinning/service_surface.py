"""A running service's routes, fields and metrics."""

from collections.abc import Iterator
from typing import Any

from prometheus_client.parser import text_string_to_metric_families

from pinning.defaults import default_offer
from pinning.surface import Surface

_Field = tuple[str, bool]  # Its path, and whether it is required.


def describe_routes(surface: Surface, service: str, openapi: dict[str, Any]) -> None:
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            taken = [
                (f"{p['in']} parameter {p['name']}", p.get("required", False))
                for p in route.get("parameters", ())
            ]
            taken += _body(route.get("requestBody", {}), "request ", openapi)
            offers = [name for name, _ in taken]
            offers += [
                default_offer(f"{p['in']} parameter {p['name']}", p["schema"]["default"])
                for p in route.get("parameters", ())
                if "default" in p.get("schema", {})
            ]
            for status, reply in route["responses"].items():
                offers.append(f"reply {status}")
                offers += [name for name, _ in _body(reply, f"reply {status} ", openapi)]
            demands = [name for name, required in taken if required]
            surface.add(f"route {service} {method.upper()} {path}", offers, demands)


def _body(body: dict[str, Any], prefix: str, openapi: dict[str, Any]) -> Iterator[_Field]:
    for content in body.get("content", {}).values():
        yield from _fields(content.get("schema", {}), prefix, True, openapi)


def _fields(
    schema: dict[str, Any], path: str, required: bool, openapi: dict[str, Any]
) -> Iterator[_Field]:
    if "$ref" in schema:
        schema = openapi["components"]["schemas"][schema["$ref"].rpartition("/")[2]]
    if "default" in schema:
        yield default_offer(path, schema["default"]), False
    for value in schema.get("enum", ()):
        yield f"{path} = {value}", False
    for option in schema.get("anyOf", ()):
        yield from _fields(option, path, required, openapi)
    if "items" in schema:
        yield from _fields(schema["items"], f"{path}[]", required, openapi)
    for name, inner in schema.get("properties", {}).items():
        needed = required and name in schema.get("required", ())
        yield f"{path}.{name}", needed
        yield from _fields(inner, f"{path}.{name}", needed, openapi)


def describe_metrics(surface: Surface, service: str, exposition: str) -> None:
    for family in text_string_to_metric_families(exposition):
        if not family.name.endswith("_created"):  # The library adds these, unless told not to.
            labels = [f"label {name}" for sample in family.samples for name in sample.labels]
            surface.add(f"metric {service} {family.name}", [family.type, *labels])
