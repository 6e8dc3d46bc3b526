"""The routes, a file for each group on the OpenAPI page."""
