"""A stand-in for your identity provider. It signs anyone in as any user of graph.json, without a password."""

import json
import os
import secrets
import time
from pathlib import Path
from urllib.parse import urlencode

import jwt
from cryptography.hazmat.primitives.asymmetric import ec
from flask import Flask, abort, render_template_string, request
from flask.typing import ResponseReturnValue
from jwt.algorithms import ECAlgorithm

ISSUER = os.environ["HELPDESK_ISSUER"]
CALLBACK = f"{os.environ['HELPDESK_SITE']}/_hallpass/callback/staff"
KEY = ec.generate_private_key(ec.SECP256R1())
KEY_ID = secrets.token_hex(8)
TOKEN_SECONDS = 900
OBJECTS = json.loads(Path(__file__).with_name("graph.json").read_text())["objects"]
USERS = {it["id"].removeprefix("user:"): it["attributes"] for it in OBJECTS if it["id"].startswith("user:")}
PAGE = """<!doctype html>
<html lang="en">
<meta name="viewport" content="width=device-width">
<title>Sign in</title>
<link rel="icon" href="data:,">
<link rel="stylesheet" href="/static/style.css">
<main>
  <h1>Sign in</h1>
  <p>These people are made up. Choose one.</p>
  {% for user, link in links %}<p><a href="{{ link }}">{{ user.name }}</a>, {{ user.title }}</p>{% endfor %}
</main>"""

app = Flask(__name__, static_folder="helpdesk/static")
app.config["TRUSTED_HOSTS"] = ["127.0.0.1"]


@app.get("/.well-known/openid-configuration")
def discovery() -> ResponseReturnValue:
    return {
        "issuer": ISSUER,
        "jwks_uri": f"{ISSUER}/keys",
        "authorization_endpoint": f"{ISSUER}/authorize",
        "token_endpoint": f"{ISSUER}/token",
    }


@app.get("/keys")
def keys() -> ResponseReturnValue:
    return {"keys": [{**ECAlgorithm.to_jwk(KEY.public_key(), as_dict=True), "kid": KEY_ID}]}


@app.get("/authorize")
def offer_users() -> str:
    if request.args["redirect_uri"] != CALLBACK:
        abort(400, "This provider serves only the help desk.")
    return render_template_string(PAGE, links=[(user, callback_link(user_id)) for user_id, user in USERS.items()])


@app.post("/token")
def exchange() -> ResponseReturnValue:
    return {"access_token": "unused", "token_type": "Bearer", "id_token": request.form["code"]}


def callback_link(user_id: str) -> str:
    """The code is the ID token itself, so nothing has to be remembered."""
    now = int(time.time())
    claims = {"iss": ISSUER, "aud": "hallpass", "sub": user_id, "nonce": request.args["nonce"]}
    token = jwt.encode({**claims, "iat": now, "exp": now + TOKEN_SECONDS}, KEY, "ES256", {"kid": KEY_ID})
    return f"{CALLBACK}?{urlencode({'code': token, 'state': request.args['state']})}"
