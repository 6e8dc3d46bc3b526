"""The OpenAPI page. Its script and styles come from an installed package, not from a CDN."""

from importlib.resources import files
from typing import Literal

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
    schema = request.app.openapi()
    schema["components"]["securitySchemes"] = _SECURITY_SCHEMES
    prefix = path_prefix(request)
    return json_response({**schema, "servers": [{"url": prefix}]} if prefix else schema)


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
