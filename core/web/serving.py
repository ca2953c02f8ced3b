"""Starting an HTTP server, and turning errors into responses."""

import os
import socket
import threading

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse

from swarmscope.core.errors import InputError
from swarmscope.core.io.text import printable
from swarmscope.core.language import N_, first_known, localised


def open_listener(host: str, port: int, advice: str) -> socket.socket:
    try:
        return socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET)
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}:{port} ({os.strerror(error.errno or 0)}). {advice}"
        ) from error


def start_server(app: FastAPI, listener: socket.socket) -> tuple[uvicorn.Server, threading.Thread]:
    """In a thread, so that signals stay with the caller."""
    # Without this, a small answer waits 40 ms for the acknowledgement of its own headers.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        app, log_level="warning", timeout_graceful_shutdown=2, proxy_headers=False, ws="none"
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    return server, thread


def explain_errors(app: FastAPI, code: str = "en") -> None:
    """Turns each error into a JSON `detail`, in the request's language, or else in the language `code`."""

    @app.exception_handler(InputError)
    def refuse(request: Request, error: InputError) -> Response:
        asked = first_known([request.query_params.get("language", "")]) or code
        return JSONResponse({"detail": printable(localised(str(error), asked))}, 409)

    @app.exception_handler(OSError)
    def fail(request: Request, error: OSError) -> Response:
        text = N_("{path}: {cause}. Check the drive.", path=error.filename, cause=error.strerror)
        return refuse(request, InputError(text))

    @app.exception_handler(RequestValidationError)
    def reject(request: Request, error: RequestValidationError) -> Response:
        problems = [f"{problem['loc'][-1]!a}: {problem['msg']}" for problem in error.errors()]
        return JSONResponse({"detail": "; ".join(problems)}, 422)
