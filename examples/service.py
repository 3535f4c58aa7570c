"""An allocator as a web service. Try it with: python examples/service.py TABLES JOURNAL PORT

PUT /ID?type=small answers with a bin or null, and DELETE /ID frees the item's place.

It is a WSGI application. Give a web server one worker process with several threads:

    gunicorn --threads 8 --pythonpath examples 'service:create_app("TABLES", "JOURNAL")'
"""

import json
import sys
from http import HTTPStatus
from socketserver import ThreadingMixIn
from urllib.parse import parse_qsl
from wsgiref.simple_server import WSGIServer, make_server
from wsgiref.types import StartResponse, WSGIApplication, WSGIEnvironment

import baselines
import gap_env


def create_app(tables: str, journal: str) -> WSGIApplication:
    instance = gap_env.load_instance(tables, departures=True)
    try:
        allocator = baselines.Allocator(instance, "portfolio", horizon=None, journal=journal)
    except TimeoutError as error:
        # The old worker still has the journal. After an exit, gunicorn tries again with a new
        # worker. After an exception, it would stop for good.
        sys.exit(str(error))

    def app(request: WSGIEnvironment, start_response: StartResponse) -> list[bytes]:
        status, result = answer(allocator, request)
        start_response(f"{status.value} {status.phrase}", [("Content-Type", "application/json")])
        return [json.dumps(result).encode()]

    return app


def answer(allocator: baselines.Allocator, request: WSGIEnvironment) -> tuple[HTTPStatus, object]:
    # WSGI decodes a path as Latin-1, although clients send UTF-8.
    path = request["PATH_INFO"].encode("latin-1").decode(errors="backslashreplace")
    item_id = path.removeprefix("/")
    item_type = dict(parse_qsl(request.get("QUERY_STRING", ""))).get("type", "")
    try:
        if item_id and request["REQUEST_METHOD"] == "PUT":
            return HTTPStatus.OK, allocator.offer(item_type, id=item_id)
        if item_id and request["REQUEST_METHOD"] == "DELETE":
            return HTTPStatus.OK, allocator.release(item_id)
    except OSError as error:  # The journal is in trouble, which is not the caller's fault.
        print(error, file=sys.stderr)
        return HTTPStatus.SERVICE_UNAVAILABLE, str(error)
    except gap_env.InputError as error:
        return HTTPStatus.BAD_REQUEST, str(error)
    return HTTPStatus.BAD_REQUEST, "Send PUT /ID?type=TYPE or DELETE /ID."


class ThreadingServer(ThreadingMixIn, WSGIServer):
    daemon_threads = True


if __name__ == "__main__":
    tables, journal, port = sys.argv[1:]
    app = create_app(tables, journal)
    with make_server("127.0.0.1", int(port), app, ThreadingServer) as server:
        print(f"Listening on port {server.server_port}", flush=True)
        server.serve_forever()
