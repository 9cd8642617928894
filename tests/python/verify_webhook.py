"""Checks a request as Standard Webhooks' own library does: verify_webhook.py SECRET HEADERS BODY."""

import json
import sys

from standardwebhooks.webhooks import Webhook

secret, headers, body = sys.argv[1:]
Webhook(secret).verify(body, json.loads(headers))
