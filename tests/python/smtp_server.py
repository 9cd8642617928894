"""An SMTP server for tests: smtp_server.py PORT SECURITY CERTIFICATES PASSWORD.

It prints each message as a line of JSON, as a mail program would read it. It refuses `unknown@` for good, and `busy@`
and `barred@` the first time.
"""

import email
import email.policy
import json
import ssl
import sys
import threading

from aiosmtpd.controller import Controller
from aiosmtpd.smtp import AuthResult

port, security, certificates, password = sys.argv[1:]


class Handler:
    def __init__(self):
        self.refusals = {"busy": "451 4.7.1 Try again", "barred": "550 5.7.1 The sender may not relay"}

    async def handle_RCPT(self, server, session, envelope, address, options):
        if address.startswith("unknown@"):
            return "550 5.1.1 No such user"
        if refusal := self.refusals.pop(address.split("@")[0], None):
            return refusal
        envelope.rcpt_tos.append(address)
        return "250 OK"

    async def handle_DATA(self, server, session, envelope):
        message = email.message_from_bytes(envelope.content, policy=email.policy.default)
        parts = {kind: message.get_body([kind]).get_content() for kind in ["plain", "html"]}
        headers = {name.lower(): str(value) for name, value in message.items()}
        print(json.dumps({"to": envelope.rcpt_tos, "headers": headers, **parts}), flush=True)
        return "250 OK"


def authenticate(server, session, envelope, mechanism, given):
    return AuthResult(success=given.password == password.encode(), handled=False)


context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
context.load_cert_chain(f"{certificates}/server.pem", f"{certificates}/server.key")
signs_in = {"authenticator": authenticate, "auth_required": True}
settings = {
    "starttls": {"tls_context": context, "require_starttls": True, **signs_in},
    "tls": {"ssl_context": context, "auth_require_tls": False, **signs_in},
    "none": {},
}
Controller(Handler(), hostname="127.0.0.1", port=int(port), **settings[security]).start()
print("ready", flush=True)
threading.Event().wait()
