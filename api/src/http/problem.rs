//! RFC 9457 problem documents, and the one mapping from the broker's errors to status and `code`.

use actix_web::HttpResponse;
use actix_web::http::{StatusCode, header};
use hallpass_broker::{Error, ErrorKind};
use hallpass_metadata::{PolicyProblem, SyntaxError};
use schemars::JsonSchema;
use serde::Serialize;

/// Messages can quote input, which can be large.
const MAX_DETAIL_BYTES: usize = 8 * 1024;

/// Why a request was refused.
#[derive(Debug, Serialize, JsonSchema)]
pub(super) struct Problem {
    /// Always `about:blank`: `code` tells problems apart.
    #[serde(rename = "type")]
    kind: &'static str,
    /// The name of the status.
    title: &'static str,
    /// The HTTP status.
    pub status: u16,
    /// A stable name for the cause.
    pub code: &'static str,
    /// The cause, for people.
    pub detail: String,
    /// For `invalid_policy`, each problem with its place.
    #[serde(skip_serializing_if = "Option::is_none")]
    errors: Option<Vec<PolicyProblem>>,
    /// Nothing for a problem that the HTTP layer has a `code` of its own for.
    #[serde(skip)]
    pub error_kind: Option<ErrorKind>,
}

impl Problem {
    /// For a cause that the broker has no [`ErrorKind`] for. `detail` is cut to 8 KiB.
    pub(super) fn new(status: StatusCode, code: &'static str, detail: impl ToString) -> Self {
        let mut detail = detail.to_string();
        detail.truncate(detail.floor_char_boundary(MAX_DETAIL_BYTES));
        let title = status.canonical_reason().unwrap_or_default();
        Self { kind: "about:blank", title, status: status.as_u16(), code, detail, errors: None, error_kind: None }
    }

    pub(super) fn invalid(detail: impl ToString) -> Self {
        ErrorKind::InvalidRequest.because(detail).into()
    }

    /// Says which part of the request it is about.
    pub(super) fn about(self, part: &str) -> Self {
        Self { detail: format!("{part}: {}", self.detail), ..self }
    }

    /// The cause as a sentence of its own.
    pub(super) fn sentence(&self) -> String {
        super::display::capitalised(&format!("{}.", self.detail))
    }

    /// The `WWW-Authenticate` of a 401.
    pub(super) fn challenge(&self) -> &'static str {
        match self.code {
            "invalid_token" => r#"Bearer realm="hallpass", error="invalid_token""#,
            _ => r#"Bearer realm="hallpass""#,
        }
    }

    /// The status and the headers that go with it.
    pub(super) fn response_builder(&self) -> actix_web::HttpResponseBuilder {
        let mut response = HttpResponse::build(StatusCode::from_u16(self.status).unwrap_or(StatusCode::BAD_REQUEST));
        match self.status {
            401 => response.insert_header((header::WWW_AUTHENTICATE, self.challenge())),
            429 => response.insert_header((header::RETRY_AFTER, super::throttle::WINDOW.as_secs())),
            503 => response.insert_header((header::RETRY_AFTER, "1")),
            _ => &mut response,
        };
        response
    }

    pub(super) fn response(&self) -> HttpResponse {
        self.response_builder().content_type("application/problem+json").json(self)
    }
}

impl From<SyntaxError> for Problem {
    fn from(error: SyntaxError) -> Self {
        Self::invalid(error)
    }
}

/// Fails to compile unless `$map`, a `const fn` of an [`ErrorKind`], gives `Some` for every kind. The enum is
/// `non_exhaustive`, so a `match` in this crate needs a wildcard, and the compiler alone would not notice a new kind.
macro_rules! assert_maps_every_kind {
    ($map:ident) => {
        const _: () = {
            let mut index = 0;
            while index < hallpass_broker::ErrorKind::ALL.len() {
                let is_mapped = $map(hallpass_broker::ErrorKind::ALL[index]).is_some();
                assert!(is_mapped, concat!("a kind of error is missing from `", stringify!($map), "`"));
                index += 1;
            }
        };
    };
}
pub(super) use assert_maps_every_kind;

const STORE_UNAVAILABLE: (u16, &str) = (503, "store_unavailable");

/// The status is 4xx or 503, the only server error that the API's description names and gateways are told of.
pub(crate) fn status_and_code(kind: ErrorKind) -> (u16, &'static str) {
    // Never falls back, by the assertion below.
    listed_status_and_code(kind).unwrap_or(STORE_UNAVAILABLE)
}

assert_maps_every_kind!(listed_status_and_code);

const fn listed_status_and_code(kind: ErrorKind) -> Option<(u16, &'static str)> {
    let (status, code) = match kind {
        ErrorKind::InvalidRequest => (400, "invalid_request"),
        ErrorKind::Unauthorized => (401, "unauthorized"),
        ErrorKind::InvalidToken => (401, "invalid_token"),
        ErrorKind::InsufficientScope => (403, "insufficient_scope"),
        ErrorKind::NotAssignee => (403, "not_assignee"),
        ErrorKind::NotEligible => (403, "not_eligible"),
        ErrorKind::DutyConflict => (403, "duty_conflict"),
        ErrorKind::UnknownTicket => (404, "unknown_ticket"),
        ErrorKind::NotFound => (404, "not_found"),
        ErrorKind::TicketClosed => (409, "ticket_closed"),
        ErrorKind::AlreadyAssigned => (409, "already_assigned"),
        ErrorKind::NotAssigned => (409, "not_assigned"),
        ErrorKind::AlreadyDecided => (409, "already_decided"),
        ErrorKind::ChangedMeanwhile => (409, "changed_meanwhile"),
        ErrorKind::StillInUse => (409, "still_in_use"),
        ErrorKind::StoreNotEmpty => (409, "store_not_empty"),
        ErrorKind::InvalidSignature => (401, "invalid_signature"),
        ErrorKind::ImplausibleList => (409, "implausible_list"),
        ErrorKind::InvalidPayload => (422, "invalid_payload"),
        ErrorKind::SecretUnavailable => (503, "secret_unavailable"),
        ErrorKind::NotAllowed => (403, "not_allowed"),
        ErrorKind::InvalidQuery => (422, "invalid_query"),
        ErrorKind::UnknownProcess => (422, "unknown_process"),
        ErrorKind::UnknownTask => (422, "unknown_task"),
        ErrorKind::UnknownOutcome => (422, "unknown_outcome"),
        ErrorKind::InvalidTask => (422, "invalid_task"),
        ErrorKind::DatabaseUnavailable => (503, "database_unavailable"),
        ErrorKind::InvalidPolicy => (422, "invalid_policy"),
        ErrorKind::InvalidRelation => (422, "invalid_relation"),
        ErrorKind::UnknownAction => (422, "unknown_action"),
        ErrorKind::UnknownObject => (422, "unknown_object"),
        ErrorKind::UnknownSubject => (422, "unknown_subject"),
        ErrorKind::UnknownType => (422, "unknown_type"),
        ErrorKind::UnknownRelation => (422, "unknown_relation"),
        ErrorKind::WrongObjectType => (422, "wrong_object_type"),
        ErrorKind::TtlTooLong => (422, "ttl_too_long"),
        ErrorKind::InexpressibleRule => (422, "inexpressible_rule"),
        ErrorKind::Cycle => (422, "cycle"),
        ErrorKind::LimitExceeded => (422, "limit_exceeded"),
        ErrorKind::TokenTooLarge => (422, "token_too_large"),
        ErrorKind::StoreUnavailable | ErrorKind::Misconfigured => STORE_UNAVAILABLE,
        _ => return None,
    };
    // Runs at compile time for every kind. A gateway would report any other status as a denial.
    assert!(matches!(status, 400..500 | 503), "an error's status must be 4xx or 503");
    Some((status, code))
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        let (status, code) = status_and_code(error.kind());
        let status = StatusCode::from_u16(status).unwrap_or(StatusCode::SERVICE_UNAVAILABLE);
        let error_kind = Some(error.kind());
        // The cause can name addresses and paths, and some routes answer anyone.
        if status.is_server_error() {
            log_outage(&error);
            let detail = match code {
                "store_unavailable" => "the store cannot be used right now; a write may or may not have happened",
                _ => "something that this needs cannot be used right now; the broker's log says what",
            };
            return Self { error_kind, ..Self::new(status, code, detail) };
        }
        let errors = error.policy().map(|policy| policy.problems().to_vec());
        Self { errors, error_kind, ..Self::new(status, code, &error) }
    }
}

/// An outage fails every request, so its cause is logged once a second at most.
fn log_outage(error: &Error) {
    use std::time::{Duration, Instant};
    static LAST: parking_lot::Mutex<Option<Instant>> = parking_lot::Mutex::new(None);
    let mut last = LAST.lock();
    if last.is_none_or(|last| last.elapsed() > Duration::from_secs(1)) {
        *last = Some(Instant::now());
        tracing::warn!("refusing requests: {error}");
    }
}
