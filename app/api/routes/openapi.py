"""The OpenAPI document and its page, whose files come from an installed package, not a CDN."""

from importlib.resources import files
from typing import Any, Literal

import orjson
from fastapi import Request, Response
from fastapi.openapi.docs import get_swagger_ui_html
from fastapi.responses import FileResponse

from app.api.access import Access
from app.api.answers import json_response
from app.api.proxy import path_prefix
from app.api.routing import Routes

routes = Routes("OpenAPI", Access.PUBLIC)

_SECURITY_SCHEMES = {
    "bearer": {"type": "http", "scheme": "bearer"},
    "header": {"type": "apiKey", "in": "header", "name": "X-API-Key"},
}


@routes.add("GET", "/openapi.json", include_in_schema=False)
def get_schema(request: Request) -> Response:
    document = _for_generators(request.app.openapi())
    prefix = path_prefix(request)
    return json_response({**document, "servers": [{"url": prefix}]} if prefix else document)


def _for_generators(original: dict[str, Any]) -> dict[str, Any]:
    """A copy of FastAPI's document, less what makes a generated client wrong or awkward."""
    document: dict[str, Any] = orjson.loads(orjson.dumps(original))
    document["components"]["securitySchemes"] = _SECURITY_SCHEMES
    for schema in document["components"]["schemas"].values():
        for field in schema.get("properties", {}).values():
            _tidy(field)
            # Generators make a field with a default required, or always send it. Sent in a
            # variant's options, it would replace the option of every request.
            if (default := field.pop("default", None)) not in (None, []):
                _add_sentence(field, f"By default `{orjson.dumps(default).decode()}`.")
    for operation in (each for path in document["paths"].values() for each in path.values()):
        for parameter in operation.get("parameters", []):
            _tidy(parameter["schema"])
        for response in operation["responses"].values():
            for content in response.get("content", {}).values():
                content.setdefault("schema", {"type": "string"})  # CSV and JSON Lines
    return document


def _tidy(field: dict[str, Any]) -> None:
    """Drop the title, of which generators make a class, and flatten a union of unions."""
    field.pop("title", None)
    if members := field.get("anyOf"):
        field["anyOf"] = [each for member in members for each in member.get("anyOf", [member])]
        for member in members:
            if "anyOf" in member and "description" in member:
                _add_sentence(field, member["description"])


def _add_sentence(field: dict[str, Any], sentence: str) -> None:
    field["description"] = f"{field.get('description', '')} {sentence}".lstrip()


@routes.add("GET", "/docs", include_in_schema=False)
def get_docs() -> Response:
    return get_swagger_ui_html(
        openapi_url="openapi.json",
        title="driftrec API",
        swagger_js_url="docs/swagger-ui-bundle.js",
        swagger_css_url="docs/swagger-ui.css",
        swagger_favicon_url="docs/favicon-32x32.png",
        swagger_ui_parameters={"validatorUrl": None},
    )


@routes.add("GET", "/docs/{name}", include_in_schema=False)
def get_docs_file(
    name: Literal["swagger-ui-bundle.js", "swagger-ui.css", "favicon-32x32.png"],
) -> Response:
    return FileResponse(str(files("fastapi_swagger.resources") / name))
