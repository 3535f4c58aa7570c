"""An allocator as a web service: python examples/service.py TABLES JOURNAL PORT

PUT /ID?type=small answers with a bin or null, and DELETE /ID frees the item's place.
"""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import baselines
import gap_env

tables, journal, port = sys.argv[1:]
instance = gap_env.load_instance(tables, departures=True)
allocator = baselines.Allocator(instance, "reserve", horizon=None, journal=journal)


class Handler(BaseHTTPRequestHandler):
    def answer(self) -> None:
        url = urlsplit(self.path)
        item, item_type = url.path[1:], dict(parse_qsl(url.query)).get("type", "")
        try:
            offered = self.command == "PUT"
            result = allocator.offer(item_type, id=item) if offered else allocator.release(item)
            status = 200
        except gap_env.InputError as error:
            status, result = 400, str(error)
        self.send_response(status)
        self.send_header("Content-Type", "application/json")
        self.end_headers()
        self.wfile.write(json.dumps(result).encode())

    do_PUT = do_DELETE = answer


with allocator, ThreadingHTTPServer(("127.0.0.1", int(port)), Handler) as server:
    print(f"Listening on port {server.server_port}", flush=True)
    server.serve_forever()
