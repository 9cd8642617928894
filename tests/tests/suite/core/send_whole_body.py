"""Sends a whole body before reading, as simple clients do, and prints the status and the problem's code."""

import http.client
import json
import sys
import time

PIECES = 16
port, key, method, path, size, seconds = sys.argv[1:]


def body():
    for piece in range(PIECES):
        yield b" " * len(range(piece, int(size), PIECES))
        time.sleep(int(seconds) / PIECES)


connection = http.client.HTTPConnection("127.0.0.1", int(port), timeout=120)
connection.request(method, path, body(), {"Authorization": f"Bearer {key}", "Content-Length": size})
response = connection.getresponse()
print(response.status, json.load(response)["code"])
