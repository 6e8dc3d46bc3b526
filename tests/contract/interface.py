"""The public interface: the OpenAPI document, the commands' flags, and the settings.

    python -m tests.contract.interface

records it in `releases/`. Run that at each release, and never rewrite an earlier release's file.
"""

import json
from importlib.metadata import version
from pathlib import Path

import typer

from app.api.application import create_app
from app.cli import cli
from app.settings import Settings

RELEASES = Path(__file__).with_name("releases")


def current():
    """Flags and settings map to whether they are required."""
    return {
        "openapi": create_app(Settings.model_construct()).openapi(),
        "commands": {
            name: dict(_flags(command))
            for name, command in typer.main.get_command(cli).commands.items()
        },
        "settings": {name: field.is_required() for name, field in Settings.model_fields.items()},
    }


def _flags(command):
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    yield from ((f"argument {n}", each.required) for n, each in enumerate(arguments, 1))
    for option in command.params:
        if option not in arguments:
            yield from ((flag, option.required) for flag in (*option.opts, *option.secondary_opts))


def names(interface):
    """Each name, as a path of words, and whether a caller must give it."""
    for name, is_required in interface["settings"].items():
        yield ("setting", name), is_required
    for command, flags in interface["commands"].items():
        yield ("driftrec", command), False
        yield from ((("driftrec", command, flag), required) for flag, required in flags.items())
    schemas = interface["openapi"]["components"]["schemas"]
    for path, operations in interface["openapi"]["paths"].items():
        for method, operation in operations.items():
            yield from _operation_names(f"{method.upper()} {path}", operation, schemas)


def _operation_names(route, operation, schemas):
    yield (route,), False
    yield (route, f"operationId={operation['operationId']}"), False
    yield (route, f"key={operation['x-access']}"), False
    for parameter in operation.get("parameters", []):
        yield (at := (route, parameter["name"])), parameter["required"]
        yield from _fields(at, parameter["schema"], schemas)
    if body := operation.get("requestBody"):
        yield (route, "body"), body.get("required", False)
        for content in body["content"].values():
            yield from _fields((route, "body"), content["schema"], schemas)
    for status, response in operation["responses"].items():
        yield (route, status), False
        for content in response.get("content", {}).values():
            fields = _fields((route, status), content.get("schema", {}), schemas)
            yield from ((name, False) for name, _ in fields)


def _fields(at, schema, schemas):
    if "$ref" in schema:
        schema = schemas[schema["$ref"].rpartition("/")[2]]
    for value in schema.get("enum", [schema["const"]] if "const" in schema else []):
        yield (*at, f"={value}"), False
    for name, field in schema.get("properties", {}).items():
        yield (*at, name), name in schema.get("required", [])
        yield from _fields((*at, name), field, schemas)
    entries = schema.get("items"), schema.get("additionalProperties")
    for inner in (*schema.get("anyOf", []), *entries):
        if isinstance(inner, dict):
            yield from _fields(at, inner, schemas)


def breaks(released, now):
    """What would stop a program that was written against `released`."""
    old, new = dict(names(released)), dict(names(now))
    gone = [f"{' '.join(name)} is gone" for name in old if name not in new]
    return gone + [
        f"{' '.join(name)} is now required"
        for name, is_required in new.items()
        if is_required and not old.get(name) and (name[:-1] in old or name[0] == "setting")
    ]


if __name__ == "__main__":
    with (RELEASES / f"{version('driftrec')}.json").open("x") as file:
        print(json.dumps(current()), file=file)
