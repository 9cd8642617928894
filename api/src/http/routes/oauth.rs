//! OAuth 2.0: token exchange (RFC 8693), introspection (RFC 7662) and metadata (RFC 8414).

use std::collections::HashMap;

use actix_web::http::{Method, StatusCode, header};
use actix_web::{HttpMessage, HttpResponse};
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hallpass_broker::{ErrorKind, Fresh, Scope, TokenRequest};
use serde_json::{Value, json};

use crate::http::endpoint::{Endpoint, HttpResult, Incoming, bearer, route, single_header};
use crate::http::problem::{Problem, assert_maps_every_kind};

const TOKEN: &str = "/oauth/token";
const INTROSPECT: &str = "/oauth/introspect";
const EXCHANGE: &str = "urn:ietf:params:oauth:grant-type:token-exchange";
const ACCESS_TOKEN: &str = "urn:ietf:params:oauth:token-type:access_token";
const JWT: &str = "urn:ietf:params:oauth:token-type:jwt";
const ID_TOKEN: &str = "urn:ietf:params:oauth:token-type:id_token";
const DETAILS_TYPE: &str = "hallpass_tuples";
const CHALLENGES: &str = r#"Basic realm="hallpass", Bearer realm="hallpass""#;
const SCOPES: &[Scope] = &[Scope::Decide, Scope::Tickets];
const BODY_LIMIT: usize = 64 * 1024;

pub(super) fn routes() -> Vec<Endpoint> {
    let post = |path, summary| {
        route(Method::POST, path, summary)
            .body_limit(BODY_LIMIT)
            .limited_keys()
            .scopes(SCOPES)
            .while_loading(|problem| respond(Err(problem)))
    };
    vec![
        post(TOKEN, "Exchange a user's own JWT for a ticket token")
            .with_handler(|incoming| answer(exchange(incoming)))
            .accepts_form(&["grant_type", "subject_token", "subject_token_type", "ticket"]),
        post(INTROSPECT, "Ask whether a ticket token is live")
            .with_handler(|incoming| answer(introspect(incoming)))
            .accepts_form(&["token"]),
        route(Method::GET, "/.well-known/oauth-authorization-server", "OAuth discovery").with_handler(metadata),
    ]
}

async fn metadata(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (base, methods) = (&incoming.worker.settings.public_url, ["client_secret_basic", "client_secret_post"]);
    Ok(HttpResponse::Ok().json(json!({
        "issuer": base,
        "jwks_uri": format!("{base}/.well-known/jwks.json"),
        "token_endpoint": format!("{base}{TOKEN}"),
        "token_endpoint_auth_methods_supported": methods,
        "introspection_endpoint": format!("{base}{INTROSPECT}"),
        "introspection_endpoint_auth_methods_supported": methods,
        "grant_types_supported": [EXCHANGE],
        "response_types_supported": [],
        "authorization_details_types_supported": [DETAILS_TYPE],
    })))
}

/// What one of the broker's errors means to an OAuth client.
enum ErrorClass {
    InvalidClient,
    UnauthorizedClient,
    Unavailable,
    /// Someone who does not hold a ticket learns nothing about it, not even whether it exists, so these read alike.
    NotHolder,
    /// RFC 8693 has this one error for a bad subject token and for whatever the policy refuses.
    InvalidRequest,
}

assert_maps_every_kind!(classify);

const fn classify(kind: ErrorKind) -> Option<ErrorClass> {
    use ErrorKind::*;
    Some(match kind {
        Unauthorized => ErrorClass::InvalidClient,
        InsufficientScope => ErrorClass::UnauthorizedClient,
        StoreUnavailable | Misconfigured | SecretUnavailable | DatabaseUnavailable => ErrorClass::Unavailable,
        UnknownTicket | NotAssigned | NotAssignee => ErrorClass::NotHolder,
        InvalidRequest | InvalidToken | InvalidSignature | NotEligible | DutyConflict | NotFound | TicketClosed
        | AlreadyAssigned | ChangedMeanwhile | StoreNotEmpty | ImplausibleList | InvalidPayload | NotAllowed
        | InvalidQuery | UnknownProcess | UnknownTask | UnknownOutcome | InvalidTask | InvalidPolicy
        | InvalidRelation | UnknownAction | UnknownObject | UnknownSubject | UnknownType | UnknownRelation
        | WrongObjectType | TtlTooLong | Cycle | LimitExceeded | TokenTooLarge | AlreadyDecided | StillInUse
        | InexpressibleRule => ErrorClass::InvalidRequest,
        _ => return None,
    })
}

fn status_and_error(problem: &Problem) -> (u16, &'static str) {
    match (problem.error_kind.and_then(classify), problem.status, problem.code) {
        (Some(ErrorClass::InvalidClient), ..) => (401, "invalid_client"),
        (Some(ErrorClass::UnauthorizedClient), ..) => (403, "unauthorized_client"),
        (Some(ErrorClass::Unavailable), ..) | (None, 503, _) => (503, "temporarily_unavailable"),
        (None, _, code @ ("unsupported_grant_type" | "invalid_target" | "invalid_authorization_details")) => {
            (400, code)
        }
        (Some(ErrorClass::NotHolder | ErrorClass::InvalidRequest) | None, ..) => (400, "invalid_request"),
    }
}

async fn answer(result: impl Future<Output = HttpResult<Value>>) -> HttpResult<HttpResponse> {
    respond(result.await)
}

/// OAuth has its own form of errors. The broker's `code` is kept beside it.
fn respond(result: HttpResult<Value>) -> HttpResult<HttpResponse> {
    let (mut response, body) = match result {
        Ok(body) => (HttpResponse::Ok(), body),
        Err(mut problem) => {
            let error;
            (problem.status, error) = status_and_error(&problem);
            let mut response = problem.response_builder();
            if problem.status == 401 {
                response.insert_header((header::WWW_AUTHENTICATE, CHALLENGES));
            }
            (response, json!({"error": error, "error_description": describe(&problem), "code": problem.code}))
        }
    };
    Ok(response.insert_header((header::CACHE_CONTROL, "no-store")).json(body))
}

/// RFC 6749 allows only printable ASCII without `"` and `\`.
fn describe(problem: &Problem) -> String {
    problem.detail.replace(|c| !matches!(c, ' '..='~') || matches!(c, '"' | '\\'), "?")
}

struct Form {
    fields: HashMap<String, String>,
    key: String,
}

impl Form {
    /// Reads the form and checks the client, whose secret is an API key.
    async fn authenticate_and_parse(incoming: &mut Incoming) -> HttpResult<(Self, Fresh)> {
        let (bytes, request) = (incoming.bytes().await?, &incoming.request);
        // By RFC 6749, an empty field counts as left out and a repeated one is an error, reported after the key's
        // check.
        let (mut fields, mut repeated) = (HashMap::new(), None);
        for (name, value) in url::form_urlencoded::parse(&bytes).filter(|(_, value)| !value.is_empty()) {
            repeated = fields.insert(name.to_string(), value.into_owned()).map(|_| name).or(repeated);
        }
        let basic = single_header(request, &header::AUTHORIZATION).and_then(|value| {
            let (_, encoded) = value.split_once(' ').filter(|(scheme, _)| scheme.eq_ignore_ascii_case("basic"))?;
            let pair = String::from_utf8(BASE64_STANDARD.decode(encoded.trim()).ok()?).ok()?;
            Some(percent_encoding::percent_decode_str(pair.split_once(':')?.1).decode_utf8().ok()?.into_owned())
        });
        let key = bearer(request).or(basic.as_deref()).or(fields.get("client_secret").map(String::as_str));
        let key = key.ok_or_else(|| ErrorKind::Unauthorized.because("send an API key"))?.to_owned();
        let mut fresh = incoming.worker.broker.fresh().await?;
        incoming.spec.check_key(&mut fresh, &key)?;
        if !request.content_type().eq_ignore_ascii_case("application/x-www-form-urlencoded") {
            return Err(Problem::invalid("the body must be `application/x-www-form-urlencoded`"));
        }
        repeated
            .map_or(Ok((Self { fields, key }, fresh)), |name| Err(Problem::invalid(format!("`{name}` is given twice"))))
    }

    fn get(&self, name: &str) -> Option<&str> {
        self.fields.get(name).map(String::as_str)
    }

    fn require(&self, name: &str) -> HttpResult<&str> {
        self.get(name).ok_or_else(|| Problem::invalid(format!("`{name}` is required")))
    }

    fn token_request(&self) -> HttpResult<TokenRequest> {
        let refuse = |code, detail: &str| Problem::new(StatusCode::BAD_REQUEST, code, detail);
        if self.require("grant_type")? != EXCHANGE {
            return Err(refuse("unsupported_grant_type", "only token exchange is supported"));
        }
        let is_jwt = |kind: &str| [JWT, ACCESS_TOKEN, ID_TOKEN].contains(&kind);
        if self.get("actor_token").is_some() != self.get("actor_token_type").is_some() {
            return Err(Problem::invalid("give both `actor_token` and `actor_token_type`, or neither"));
        }
        if !is_jwt(self.require("subject_token_type")?)
            || !self.get("actor_token_type").is_none_or(is_jwt)
            || self.get("requested_token_type").is_some_and(|wanted| ![JWT, ACCESS_TOKEN].contains(&wanted))
        {
            return Err(Problem::invalid("only a JWT can be exchanged, and only for an access token"));
        }
        let mut request = TokenRequest::default();
        let roles = self.get("roles").map(str::parse).transpose();
        request.roles = roles.map_err(|_| Problem::invalid("`roles` is `true` or `false`"))?;
        request.audience = match (self.get("audience"), self.get("resource")) {
            (Some(_), Some(_)) => return Err(refuse("invalid_target", "give `audience` or `resource`, not both")),
            (audience, resource) => audience
                .or(resource)
                .map(str::parse)
                .transpose()
                .map_err(|_| refuse("invalid_target", "the audience is too long"))?,
        };
        if let Some(details) = self.get("authorization_details") {
            if serde_json::from_str::<Value>(details).ok() != Some(json!([{"type": DETAILS_TYPE}])) {
                return Err(refuse(
                    "invalid_authorization_details",
                    "expected one detail, with only the `type` `hallpass_tuples`",
                ));
            }
            request.authorization_details = true;
        }
        Ok(request)
    }
}

async fn exchange(mut incoming: Incoming) -> HttpResult<Value> {
    // The client is checked before the user's token, so that a stranger cannot test tokens here. The login passes the
    // barrier again, since it may have waited for the provider's keys.
    let (form, _) = Form::authenticate_and_parse(&mut incoming).await?;
    let (mut request, ticket) = (form.token_request()?, form.require("ticket")?.parse()?);
    if let Some(token) = form.get("actor_token") {
        let of_actor = |problem: Problem| problem.about("`actor_token`");
        request.actor = Some(incoming.worker.log_in(token).await.map_err(of_actor)?.0);
    }
    let (subject, mut fresh) = incoming.worker.log_in(form.require("subject_token")?).await?;
    let caller = incoming.spec.check_key(&mut fresh, &form.key)?;
    // The broker then issues a token only if this subject holds the ticket.
    request.by = Some(subject);
    let issued =
        fresh.issue_token(&ticket, &request, caller.actor().as_str()).await.map_err(|error| {
            match classify(error.kind()) {
                Some(ErrorClass::NotHolder) => ErrorKind::NotAssignee.because("the subject does not hold this ticket"),
                _ => error,
            }
        })?;
    let mut body = json!(issued);
    body["issued_token_type"] = form.get("requested_token_type").unwrap_or(ACCESS_TOKEN).into();
    Ok(body)
}

async fn introspect(mut incoming: Incoming) -> HttpResult<Value> {
    let (form, fresh) = Form::authenticate_and_parse(&mut incoming).await?;
    match fresh.verify_token(form.require("token")?).await {
        // A resource server acts on this answer alone, so a deactivated holder's token must not count as active.
        Ok(token) if token.holder_is_active() => {
            let mut body = json!(token.claims());
            (body["sub"], body["ticket"]) = (json!(token.subject()), json!(token.ticket()));
            token.actor().into_iter().for_each(|agent| body["act"] = json!({"sub": agent}));
            (body["active"], body["token_type"]) = (true.into(), "Bearer".into());
            Ok(body)
        }
        // An outage must not read as an inactive token. Why a token is inactive is not told, as RFC 7662 advises.
        Err(error) if error.kind() != ErrorKind::InvalidToken => Err(error.into()),
        _ => Ok(json!({"active": false})),
    }
}
