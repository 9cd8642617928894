"""Who is asking."""

from urllib.parse import unquote

from flask import abort, request

from .database import User, db


def current_user() -> User:
    """nginx replaces this header in every request. That proves something only while nothing else reaches the app."""
    kind, _, user_id = unquote(request.headers.get("X-Hallpass-Subject", "")).partition(":")
    if kind != "user":
        abort(401, "Open the help desk through its gateway, and sign in.")
    return db.get(User, user_id) or abort(403, "You have no account at the help desk.")
