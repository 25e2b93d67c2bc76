"""Writes the reference of the REST API from its OpenAPI document."""

import json
from collections import defaultdict
from typing import Any

from scripts.manual.tables import escaped, table

Schema = dict[str, Any]
_CONSTRAINTS = {
    "minimum": "at least {}",
    "exclusiveMinimum": "above {}",
    "maximum": "at most {}",
    "maxLength": "up to {} characters",
    "maxItems": "up to {} items",
}


def document() -> Schema:
    from thriftyweb.api import api  # Django must be set up first.

    return api.get_openapi_schema()


def markdown() -> str:
    openapi, resources = document(), defaultdict(list)
    for path, methods in openapi["paths"].items():
        resource = path.removeprefix("/api/v1/").split("/")[0].removesuffix(".csv")
        resources[resource] += [_route(method, path, each) for method, each in methods.items()]
    pieces = [f"## {name}\n\n" + "\n\n".join(routes) for name, routes in sorted(resources.items())]
    pieces.append("## Objects")
    pieces += [_object(*each) for each in sorted(openapi["components"]["schemas"].items())]
    return "\n\n".join(pieces)


def _route(method: str, path: str, operation: Schema) -> str:
    rows = (
        (f"`{each['name']}`", *_described(each["schema"], each["required"]))
        for each in operation["parameters"]
        if each["in"] != "path"
    )
    pieces = [f"#### `{method.upper()} {path}`", escaped(operation.get("description", ""))]
    pieces.append(table(("Parameter", "Type", "Meaning"), rows))
    facts = [f"It takes {_type(body)}." for body in _bodies(operation.get("requestBody", {}))]
    for status, response in operation["responses"].items():
        facts += [f"It answers {status} with {_type(body)}." for body in _bodies(response)]
    return "\n\n".join([*pieces, " ".join(facts)])


def _bodies(message: Schema) -> list[Schema]:
    return [each["schema"] for each in message.get("content", {}).values() if "schema" in each]


def _object(name: str, schema: Schema) -> str:
    is_input = schema.get("additionalProperties") is False
    rows = (
        (f"`{field}`", *_described(each, is_input and field in schema.get("required", ())))
        for field, each in schema.get("properties", {}).items()
    )
    body = table(("Field", "Type", "Meaning"), rows) or f"It is {_type(schema)}."
    return f"#### {name}\n\n{escaped(schema.get('description', ''))}\n\n{body}"


def _described(schema: Schema, is_required: bool) -> tuple[str, str]:
    """Return a field's type and its meaning."""
    kind = _type(schema) + "; required" * is_required
    if schema.get("default") is not None:
        kind += f"; default `{json.dumps(schema['default'])}`"
    return kind, schema.get("description", "")


def _type(schema: Schema) -> str:
    if reference := schema.get("$ref"):
        name = reference.rpartition("/")[2]
        return f"[{name}](#{name.lower()})"
    if choices := schema.get("anyOf") or schema.get("oneOf") or schema.get("allOf"):
        return " or ".join(map(_type, choices))
    if values := schema.get("enum") or ("const" in schema and [schema["const"]]):
        return " or ".join(f"`{json.dumps(value)}`" for value in values)
    if items := schema.get("items"):
        return f"a list of {_type(items)}"
    if isinstance(values := schema.get("additionalProperties"), dict) and values:
        return f"a map of {_type(values)}"
    limits = [text.format(schema[key]) for key, text in _CONSTRAINTS.items() if key in schema]
    return schema.get("format", schema.get("type", "any")) + f" ({', '.join(limits)})" * any(limits)
