"""The addresses: the page and its scripts, calls with JSON both ways, and the study's files."""

import asyncio
import inspect
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jinja2
from starlette.applications import Starlette
from starlette.concurrency import run_in_threadpool
from starlette.requests import ClientDisconnect, Request
from starlette.responses import FileResponse, HTMLResponse, Response
from starlette.routing import Mount, Route
from starlette.staticfiles import StaticFiles

from aidamri_bids import api
from aidamri_bids.gui.session import Session

# The largest request is a mask as run lengths; a brain at 50 µm takes about 1 MB.
MAX_REQUEST_BYTES = 8_000_000
_STATIC = Path(__file__).with_name("static")
# The methods of the study's Workspace that a page may call.
_STUDY_CALLS = {
    *("animals", "save_animals", "inputs", "last_options", "command_line"),
    *("scans", "slices", "decide", "undo_decision", "set_blinding"),
    *("voxels", "values", "mask", "mask_version", "keep_draft", "save_mask"),
    *("orientations", "save_orientation", "design_columns", "group_results"),
    *("edit_animals", "preview_paste", "plan", "edit_plan", "form", "save_form", "check_form"),
    *("analyses", "design_choices", "figure_choices", "figure"),
}
# Results may come from someone else, so their pages get an origin of their own and no network.
_SANDBOX = {
    "Content-Security-Policy": "sandbox allow-scripts allow-downloads; default-src 'none'; "
    "img-src data:; style-src 'unsafe-inline'; script-src 'unsafe-inline'; frame-ancestors 'self'",
    "Referrer-Policy": "no-referrer",
}


def make_app(session: Session) -> Starlette:
    """The application, which must be served behind a Guard."""
    template = jinja2.Template((_STATIC / "index.html").read_text("utf-8"), autoescape=True)
    calls: dict[str, Callable[..., Any]] = {
        "state": session.state,
        "open": session.open,
        "demo": session.start_demo,
        "cancel": session.cancel,
        "list_folder": api.list_folder,
        "describe_options": api.describe_options,
        "describe_controls": api.describe_controls,
        "recent_studies": api.recent_studies,
    }

    def study_of(request: Request) -> Any:
        return session.study(request.path_params["key"])

    def page(request: Request) -> Response:
        return HTMLResponse(template.render(root=f"/{request.scope['token']}"))

    async def call(request: Request) -> Response:
        return await _answer(calls.get(request.path_params["name"]), request)

    async def study_call(request: Request) -> Response:
        study, name = study_of(request), request.path_params["name"]
        if name == "start":
            return await _answer(session.start, request, study)
        return await _answer(getattr(study, name) if name in _STUDY_CALLS else None, request)

    def result(request: Request) -> Response:
        path = study_of(request).result_file(request.path_params["name"])
        shown = path.suffix in (".html", ".png") and "download" not in request.query_params
        if shown and path.suffix == ".html":
            return HTMLResponse(study_of(request).shown_report(path), headers=_SANDBOX)
        return FileResponse(path, headers=_SANDBOX, filename=None if shown else path.name)

    def sheet(request: Request) -> Response:
        path = study_of(request).contact_sheet(request.path_params["name"])
        return FileResponse(path, media_type="image/png")

    def bundle(request: Request) -> Response:
        analysis = request.query_params.get("analysis", "")
        content = study_of(request).bundle(request.path_params["kind"], analysis)
        return Response(content, media_type="application/zip")

    routes = [
        Route("/", page),
        Mount("/static", StaticFiles(directory=_STATIC)),
        Mount("/viewer", StaticFiles(directory=api.viewer_assets())),
        Route("/call/{name}", call, methods=["POST"]),
        Route("/study/{key}/call/{name}", study_call, methods=["POST"]),
        Route("/study/{key}/results/{name:path}", result),
        Route("/study/{key}/sheets/{name}", sheet),
        Route("/study/{key}/{kind}.zip", bundle),
    ]
    handlers: dict[Any, Any] = {api.AidamriError: _refused, OSError: _refused, Exception: _broken}
    app = Starlette(routes=routes, exception_handlers=handlers)
    # A redirect would lose the token.
    app.router.redirect_slashes = False
    return app


async def _answer(function: Callable[..., Any] | None, request: Request, *first: Any) -> Response:
    """Call the function with the request's JSON object as its keyword arguments."""
    if function is None:
        return _json({"error": "There is no such call. Reload the page."}, 404)
    body = bytearray()
    try:
        # Counted as it comes, because its length need not have been announced.
        async for chunk in request.stream():
            body += chunk
            if len(body) > MAX_REQUEST_BYTES:
                text = f"The request is larger than the limit of {MAX_REQUEST_BYTES // 10**6} MB."
                return _json({"error": text}, 413)
        arguments = json.loads(body or "{}")
        inspect.signature(function).bind(*first, **arguments)
    except (ValueError, TypeError, RecursionError, ClientDisconnect) as error:
        raise api.UsageError("The request was not understood. Reload the page.") from error
    try:
        return await run_in_threadpool(lambda: _json(function(*first, **arguments)))
    except asyncio.CancelledError:
        # Ctrl-C does not wait for a slow call, which is no fault to print a traceback for.
        return _json({"error": "The application was stopped."}, 503)


def _json(content: Any, status: int = 200) -> Response:
    # ASCII only, so that a file name in another encoding can travel there and back.
    return Response(json.dumps(content, default=str), status, media_type="application/json")


def _refused(request: Request, error: Exception) -> Response:
    status = 404 if request.method != "POST" else 400
    return _json({"error": str(error)}, 409 if isinstance(error, api.ConflictError) else status)


def _broken(request: Request, error: Exception) -> Response:
    text = (
        f"Something unexpected happened ({type(error).__name__}: {error}). Please report it with "
        "the lines in the window where you started the application."
    )
    return _json({"error": text}, 500)
