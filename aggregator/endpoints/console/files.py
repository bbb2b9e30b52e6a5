"""Serves the console from memory, so that no request can name a path or wait for a disk."""

from importlib.resources import files

from aiohttp import web

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_POLICY = (
    "default-src 'none'",
    "script-src 'self'",
    "style-src 'self'",
    "img-src 'self'",
    "connect-src 'self'",
    "base-uri 'none'",
    "form-action 'none'",
    "frame-ancestors 'none'",
    # The browser itself then refuses to read any string as markup.
    "require-trusted-types-for 'script'",
)
_HEADERS = {
    "Content-Security-Policy": "; ".join(_POLICY),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "same-origin",
    "Cache-Control": "no-cache",
}
_FILES = {
    file.name: (file.read_bytes(), _TYPES[suffix])
    for file in files("aggregator.endpoints.console").joinpath("static").iterdir()
    if (suffix := file.name.rpartition(".")[2]) in _TYPES
}


def console_file(name: str) -> web.Response:
    if name not in _FILES:
        raise web.HTTPNotFound
    body, content_type = _FILES[name]
    return web.Response(body=body, content_type=content_type, charset="utf-8", headers=_HEADERS)
