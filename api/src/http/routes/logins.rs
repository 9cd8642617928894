//! Trying a login, and ending someone's browser sessions.

use actix_web::http::Method;
use hallpass_broker::{Fresh, Scope, Session};
use hallpass_metadata::{Label, ObjectRef};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, route};
use crate::http::login::why_no_login;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::POST, "/v1/logins/test", "Find out whether a login is accepted, and why not")
            .with_api_key(&[Scope::Decide, Scope::Audit], test),
        route(Method::GET, "/v1/sessions", "List a subject's browser sessions").with_api_key(&[Scope::Audit], sessions),
        route(Method::DELETE, "/v1/sessions", "End all of a subject's browser sessions")
            .with_api_key(&[Scope::Admin], end_sessions),
    ]
}

/// A login to try.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct LoginTest {
    /// The JWT, as it would follow `Bearer`.
    token: String,
}

/// What a gateway would make of a login.
#[derive(Default, Serialize, JsonSchema)]
struct LoginVerdict {
    /// True if it stands for an active subject.
    accepted: bool,
    /// The name of its provider in the policy. The provider of the `--idp-*` flags has none.
    login: Option<Label>,
    /// Who it stands for.
    subject: Option<ObjectRef>,
    /// The check that failed.
    cause: Option<String>,
}

async fn test(call: ApiCall, _: NoQuery, Json(LoginTest { token }): Json<LoginTest>) -> HttpResult<LoginVerdict> {
    let (mut fresh, token) = (call.fresh.clone(), token.trim());
    let cause = match call.worker.logins.check(call.broker(), &mut fresh, token).await {
        Ok(Some(login)) => {
            let accepted = fresh.is_active(&login.subject)?;
            let cause = (!accepted).then(|| format!("`{}` is not stored or not active", login.subject));
            return Ok(LoginVerdict {
                accepted,
                login: login.provider.name.clone(),
                subject: Some(login.subject),
                cause,
            });
        }
        Ok(None) => match why_no_login(token, &call.worker.settings.public_url) {
            Some(error) => error.to_string(),
            None => format!("this is a ticket token, and no login; {}", state_of(&fresh, token).await),
        },
        Err(problem) if problem.code == "store_unavailable" => return Err(problem),
        Err(problem) => problem.detail,
    };
    Ok(LoginVerdict { cause: Some(cause), ..LoginVerdict::default() })
}

/// A gateway says only `invalid_token`, so this is where an operator learns the cause.
async fn state_of(fresh: &Fresh, ticket_token: &str) -> String {
    match fresh.verify_token(ticket_token).await {
        Ok(live) => format!("it is live, for the audience `{}`", live.claims().aud),
        Err(error) => crate::http::problem::Problem::from(error).detail,
    }
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct SessionQuery {
    /// Whose sessions, such as `user:maya`.
    subject: ObjectRef,
}

/// A subject's live sessions.
#[derive(Serialize, JsonSchema)]
struct Sessions {
    /// Oldest first.
    sessions: Vec<Session>,
}

async fn sessions(call: ApiCall, query: SessionQuery, (): ()) -> HttpResult<Sessions> {
    Ok(Sessions { sessions: call.fresh.sessions_of(&query.subject)? })
}

/// What ending a subject's sessions did.
#[derive(Serialize, JsonSchema)]
struct EndedSessions {
    /// How many there were.
    ended: usize,
}

async fn end_sessions(call: ApiCall, query: SessionQuery, (): ()) -> HttpResult<EndedSessions> {
    Ok(EndedSessions { ended: call.fresh.end_sessions_of(call.actor(), query.subject).await? })
}
