"""Writes the page's types from the API's schema: `python -m tests.support.api_types`."""

import json
import tempfile
from pathlib import Path

import bench.web
from bench.web.access import Access
from bench.web.server import create_app
from db.log.store import Log

FILE = Path(bench.web.__file__).with_name("types") / "api.d.ts"
HEADING = "// Generated from bench/web/models.py by `python -m tests.support.api_types`."
PLAIN_TYPES = {
    "boolean": "boolean",
    "integer": "number",
    "null": "null",
    "number": "number",
    "string": "string",
}
FASTAPIS_OWN = ("HTTPValidationError", "ValidationError")  # these differ between its versions


def api_schema():
    with tempfile.TemporaryDirectory() as name, Log(Path(name, "empty.db"), create=True) as log:
        return create_app(log, Access("127.0.0.1", ""), Path(name)).openapi()


def type_of(schema):
    """Gives the TypeScript for a JSON schema."""
    if "$ref" in schema:
        return schema["$ref"].rpartition("/")[2]
    if "anyOf" in schema:
        return " | ".join(map(type_of, schema["anyOf"]))
    if "enum" in schema:
        return " | ".join(map(json.dumps, schema["enum"]))
    if schema["type"] == "array":
        return f"Array<{type_of(schema['items'])}>"
    if schema["type"] == "object":
        return f"Record<string, {type_of(schema['additionalProperties'])}>"
    return PLAIN_TYPES[schema["type"]]


def declaration(name, schema):
    if "properties" not in schema:
        return [f"  type {name} = {type_of(schema)};"]
    lines = [f"  interface {name} {{"]
    for key, value in schema["properties"].items():
        mark = "" if key in schema["required"] else "?"
        lines.append(f"    {key}{mark}: {type_of(value)};")
    return [*lines, "  }"]


def declarations():
    lines = [HEADING, "", "declare namespace Api {"]
    for name, schema in sorted(api_schema()["components"]["schemas"].items()):
        if name not in FASTAPIS_OWN:
            lines += declaration(name, schema)
    return "\n".join([*lines, "}", ""])


if __name__ == "__main__":
    FILE.write_text(declarations(), "utf-8", newline="\n")
