//! Requests that people make for themselves, with their own login or browser session.

use std::sync::LazyLock;
use std::time::Instant;

use actix_web::http::Method;
use actix_web::http::header::{CACHE_CONTROL, HeaderValue};
use hallpass_broker::{ErrorKind, Fresh};
use hallpass_metadata::ObjectRef;
use schemars::JsonSchema;
use serde::Serialize;
use serde::de::DeserializeOwned;

use super::answer;
use super::api_doc::Credential;
use super::body::Body;
use super::endpoint::{Endpoint, HttpResult, Incoming, Spec, bearer, parse_body, path_id};
use super::site::{self, browser, cookies};
use super::throttle::Throttle;

pub(super) const MAX_BODY_BYTES: usize = 64 * 1024;
/// Each is a commit, and often an audit event.
static CHANGES: LazyLock<Throttle> = LazyLock::new(|| Throttle::new(600, "changes by one person"));

/// A request by someone who is signed in, past the read barrier.
pub(super) struct OwnCall {
    pub person: ObjectRef,
    pub fresh: Fresh,
    incoming: Incoming,
}

impl OwnCall {
    pub(super) fn id<T: std::str::FromStr<Err = hallpass_metadata::SyntaxError>>(&self) -> HttpResult<T> {
        path_id(&self.incoming.request, self.incoming.spec.path)
    }
}

pub(super) fn count_change(person: &ObjectRef) -> HttpResult<()> {
    CHANGES.take(person.as_str(), Instant::now())
}

/// A ticket token will not do: it would let one task's back end act on all of the holder's work.
async fn identify(Incoming { request, worker, .. }: &Incoming) -> HttpResult<(ObjectRef, Fresh)> {
    if let Some(token) = bearer(request) {
        return worker.log_in(token).await;
    }
    let fresh = worker.broker.fresh().await?;
    let site = site::site_of(request, &*fresh.policy()?).ok();
    let live = site.map(|site| cookies::session(request, &site, &fresh)).transpose()?.flatten();
    let live = live.ok_or_else(|| ErrorKind::Unauthorized.because("send your own login token"))?;
    if request.method() != Method::GET {
        browser::check_origin(request, &live.session().site)?;
    }
    Ok((live.session().subject.clone(), fresh))
}

impl Spec {
    /// A route that needs a person's own login or browser session, and answers with JSON.
    pub(super) fn with_login<Q, B, R, F>(self, handler: fn(OwnCall, Q, B) -> F) -> Endpoint
    where
        Q: DeserializeOwned + JsonSchema + 'static,
        B: Body,
        R: Serialize + JsonSchema + Send + 'static,
        F: Future<Output = HttpResult<R>> + 'static,
    {
        let endpoint = self.with_handler(move |mut incoming: Incoming| async move {
            // The body comes first, so that a slow one cannot keep an old check of the login in use.
            let bytes = incoming.bytes().await;
            let (person, fresh) = identify(&incoming).await?;
            if incoming.request.method() != Method::GET {
                count_change(&person)?;
            }
            let (query, body) = (incoming.query()?, parse_body(bytes?).await?);
            let mut response = answer::json(handler(OwnCall { person, fresh, incoming }, query, body).await?).await?;
            // A shared cache keeps an answer to a request with a cookie unless it is told not to.
            response.headers_mut().insert(CACHE_CONTROL, HeaderValue::from_static("no-store"));
            Ok(response)
        });
        endpoint.requires(Credential::UserToken).accepts::<Q, B>().returns::<R>()
    }
}
