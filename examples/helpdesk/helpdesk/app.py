"""Puts the pages together, and turns each failure into a page without data.

Forms need no CSRF token: Hallpass refuses a change by cookie that comes from another site.
"""

from flask import Flask, Response, g, render_template, request
from flask.typing import ResponseReturnValue
from sqlalchemy.orm.exc import StaleDataError
from werkzeug.exceptions import Conflict, HTTPException, ServiceUnavailable

from . import orders, tickets
from .database import db
from .hallpass import HallpassError
from .identity import current_user

app = Flask(__name__)
# Without TRUSTED_HOSTS, a web page whose name resolves to loopback could send the identity header itself.
app.config.update(TRUSTED_HOSTS=["127.0.0.1"], MAX_CONTENT_LENGTH=64 * 1024)
app.register_blueprint(orders.pages)
app.register_blueprint(tickets.pages)


@app.before_request
def require_user() -> None:
    if request.endpoint not in (None, "static"):
        g.user_name = current_user().name


@app.after_request
def add_headers(response: Response) -> Response:
    # A stored page would outlive the ticket that allowed it.
    response.headers["Cache-Control"] = "no-store"
    response.headers["Content-Security-Policy"] = "default-src 'self'; img-src data:; frame-ancestors 'none'"
    return response


@app.teardown_appcontext
def end_transaction(_error: BaseException | None) -> None:
    db.remove()


@app.template_filter()
def money(cents: int) -> str:
    return f"€{cents // 100:,}.{cents % 100:02}"


@app.errorhandler(HTTPException)
def show_error(error: HTTPException) -> ResponseReturnValue:
    return render_template("error.html", error=error), error.code or 500


@app.errorhandler(HallpassError)
def show_hallpass_error(error: HallpassError) -> ResponseReturnValue:
    app.logger.error("%s", error)
    return show_error(ServiceUnavailable("Hallpass did not answer, or refused the help desk's call. Try it again."))


@app.errorhandler(StaleDataError)
def show_conflict(_error: StaleDataError) -> ResponseReturnValue:
    return show_error(Conflict("Someone else has just changed this ticket. Look at it, and try again."))
