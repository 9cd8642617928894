"""A back end that answers each request with what it received, and logs one line for it."""

import json
import sys
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


class Echo(BaseHTTPRequestHandler):
    protocol_version = "HTTP/1.1"

    def echo(self):
        body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
        headers = {name.lower(): ",".join(self.headers.get_all(name)) for name in self.headers}
        answer = json.dumps({"headers": headers, "body": body}).encode()
        print("served", self.command, self.path, flush=True)
        self.send_response(200)
        self.send_header("Content-Length", str(len(answer)))
        self.end_headers()
        self.wfile.write(answer)

    do_GET = do_POST = do_PUT = do_DELETE = echo


ThreadingHTTPServer(("127.0.0.1", int(sys.argv[1])), Echo).serve_forever()
