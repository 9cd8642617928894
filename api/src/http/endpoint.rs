//! What every route has in common: its key check, its body, its errors and its description.

use std::net::{IpAddr, SocketAddr};
use std::rc::Rc;
use std::str::FromStr;

use actix_web::http::Method;
use actix_web::http::header::{self, Header, HeaderMap, HeaderName, HeaderValue};
use actix_web::{HttpRequest, HttpResponse, web};
use futures_util::future::LocalBoxFuture;
use hallpass_broker::{Actor, Broker, Caller, ErrorKind, Fresh, Scope};
use hallpass_metadata::SyntaxError;
use percent_encoding::percent_decode_str;
use schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::api_doc::ApiDoc;
use super::body::{self, Body, BodyStream, MIB};
use super::problem::Problem;
use super::request_id::RequestId;
use super::{Worker, answer, off_thread};

/// A problem becomes the response, unless the route has its own form of errors.
pub(super) type HttpResult<T> = Result<T, Problem>;

/// A request, before anything about it is checked.
pub(super) struct Incoming {
    pub request: HttpRequest,
    pub request_id: RequestId,
    pub payload: BodyStream,
    pub worker: Rc<Worker>,
    pub spec: Rc<Spec>,
}

/// A request with a good API key, past the read barrier.
pub(super) struct ApiCall {
    pub request: HttpRequest,
    pub request_id: RequestId,
    pub worker: Rc<Worker>,
    pub fresh: Fresh,
    caller: Caller,
    path: &'static str,
}

/// The query of a route that takes none.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct NoQuery {}

/// The part of an endpoint that is plain data.
pub(super) struct Spec {
    /// Nothing for any method.
    pub method: Option<Method>,
    pub path: &'static str,
    pub summary: &'static str,
    /// A key needs one of these. Empty if the route takes no key.
    pub scopes: &'static [Scope],
    /// Otherwise a key with `actions` or `source` is refused.
    pub takes_limited_keys: bool,
    /// In bytes. Above 1 MiB, the key is checked before the body is read as well as after.
    pub body_limit: usize,
    /// The answer holds a credential, which no cache may keep.
    is_secret: bool,
    /// It tells how the broker is, and so never waits for the store to load.
    pub is_probe: bool,
    /// The answer until the store has loaded, given the problem that says so.
    pub while_loading: fn(Problem) -> HttpResult<HttpResponse>,
}

type Handler = Rc<dyn Fn(Incoming) -> LocalBoxFuture<'static, HttpResult<HttpResponse>>>;

pub(super) struct Endpoint {
    pub spec: Rc<Spec>,
    pub doc: ApiDoc,
    pub handler: Handler,
}

/// Starts an endpoint that takes a body of up to 1 MiB. [`Spec::with_api_key`] or [`Spec::with_handler`] completes it.
pub(super) fn route(method: impl Into<Option<Method>>, path: &'static str, summary: &'static str) -> Spec {
    Spec {
        method: method.into(),
        path,
        summary,
        scopes: &[],
        takes_limited_keys: false,
        body_limit: MIB,
        is_secret: false,
        is_probe: false,
        while_loading: Err,
    }
}

impl Spec {
    pub(super) fn body_limit(self, body_limit: usize) -> Self {
        Self { body_limit, ..self }
    }

    /// Only states the scopes. A handler given to [`Self::with_handler`] must still authenticate.
    pub(super) fn scopes(self, scopes: &'static [Scope]) -> Self {
        Self { scopes, ..self }
    }

    /// Only for a handler that reaches tickets through its [`Fresh`] alone, which then heeds the key's limit.
    pub(super) fn limited_keys(self) -> Self {
        Self { takes_limited_keys: true, ..self }
    }

    /// The check of a key for this route. It leaves `fresh` within the key's limit.
    pub(super) fn check_key(&self, fresh: &mut Fresh, key: &str) -> Result<Caller, hallpass_broker::Error> {
        match self.takes_limited_keys {
            true => fresh.limit_to_key(key, self.scopes),
            false => fresh.authenticate(key, self.scopes),
        }
    }

    pub(super) fn secret(self) -> Self {
        Self { is_secret: true, ..self }
    }

    pub(super) fn probe(self) -> Self {
        Self { is_probe: true, ..self }
    }

    pub(super) fn while_loading(self, while_loading: fn(Problem) -> HttpResult<HttpResponse>) -> Self {
        Self { while_loading, ..self }
    }

    /// A route that needs an API key and answers with JSON.
    pub(super) fn with_api_key<Q, B, R, F>(self, scopes: &'static [Scope], handler: fn(ApiCall, Q, B) -> F) -> Endpoint
    where
        Q: DeserializeOwned + JsonSchema + 'static,
        B: Body,
        R: Serialize + JsonSchema + Send + 'static,
        F: Future<Output = HttpResult<R>> + 'static,
    {
        let is_secret = self.is_secret;
        let endpoint = self.scopes(scopes).with_handler(move |incoming: Incoming| async move {
            let (call, query, body) = incoming.authenticate_and_parse().await?;
            let mut response = answer::json(handler(call, query, body).await?).await?;
            if is_secret {
                response.headers_mut().insert(header::CACHE_CONTROL, HeaderValue::from_static("no-store"));
            }
            Ok(response)
        });
        endpoint.accepts::<Q, B>().returns::<R>()
    }

    /// A route that checks its own credentials, if it needs any.
    pub(super) fn with_handler<F>(self, handler: impl Fn(Incoming) -> F + 'static) -> Endpoint
    where
        F: Future<Output = HttpResult<HttpResponse>> + 'static,
    {
        Endpoint {
            spec: Rc::new(self),
            doc: ApiDoc::default(),
            handler: Rc::new(move |incoming| Box::pin(handler(incoming))),
        }
    }
}

/// A header's text, if it stands exactly once. Two of a kind could be read differently by us and by a back end.
pub(super) fn single_header<'a>(request: &'a HttpRequest, name: &HeaderName) -> Option<&'a str> {
    single_header_value(request.headers(), name)
}

pub(super) fn single_header_value<'a>(headers: &'a HeaderMap, name: &HeaderName) -> Option<&'a str> {
    let mut values = headers.get_all(name);
    values.next().filter(|_| values.next().is_none())?.to_str().ok()
}

/// The last entry of a header that lists addresses.
pub(super) fn last_address(request: &HttpRequest, name: &HeaderName) -> Option<IpAddr> {
    let last = request.headers().get_all(name).last()?.as_bytes().rsplit(|byte| *byte == b',').next()?;
    let last = str::from_utf8(last).ok()?.trim();
    let address = last.parse().or_else(|_| last.parse().map(|with_port: SocketAddr| with_port.ip()));
    address.ok().map(|address: IpAddr| address.to_canonical())
}

pub(super) fn bearer(request: &HttpRequest) -> Option<&str> {
    let (scheme, credential) = single_header(request, &header::AUTHORIZATION)?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| credential.trim())
}

/// The languages of `Accept-Language`, the most wanted first. Empty if the header is missing or malformed.
pub(super) fn accepted_languages(request: &HttpRequest) -> Vec<String> {
    let ranked = header::AcceptLanguage::parse(request).map(|accepted| accepted.ranked()).unwrap_or_default();
    ranked.iter().map(ToString::to_string).collect()
}

/// The `{id}` of a route's path. It is taken from the raw path, which the router has not touched, and decoded once.
pub(super) fn path_id<T: FromStr<Err = SyntaxError>>(request: &HttpRequest, pattern: &str) -> HttpResult<T> {
    let mut segments = pattern.split('/').zip(request.uri().path().split('/'));
    let raw = segments.find(|(wanted, _)| wanted.starts_with('{')).map_or("", |(_, raw)| raw);
    Ok(percent_decode_str(raw)
        .decode_utf8()
        .map_err(|_| Problem::invalid("the id in the path is not UTF-8"))?
        .parse()?)
}

pub(super) fn api_key(request: &HttpRequest) -> HttpResult<&str> {
    Ok(bearer(request).ok_or_else(|| ErrorKind::Unauthorized.because("send `Authorization: Bearer <API key>`"))?)
}

/// Parses a body, on another thread unless that is sure to be quick.
pub(super) async fn parse_body<B: Body>(bytes: web::Bytes) -> HttpResult<B> {
    if B::is_quick(&bytes) {
        return B::parse(bytes);
    }
    off_thread::run(|| B::parse(bytes)).await.map_err(|_| Problem::invalid("the body could not be read"))?
}

impl Incoming {
    pub(super) async fn bytes(&mut self) -> HttpResult<web::Bytes> {
        body::read(&self.request, &mut self.payload, self.spec.body_limit).await
    }

    /// Checks the key against the current state. After any long wait it must be called again, since the key may have
    /// been revoked meanwhile.
    pub(super) async fn authenticate(&self) -> HttpResult<Caller> {
        let key = api_key(&self.request)?;
        Ok(self.spec.check_key(&mut self.worker.broker.fresh().await?, key)?)
    }

    pub(super) fn query<Q: DeserializeOwned>(&self) -> HttpResult<Q> {
        web::Query::from_query(self.request.query_string()).map(web::Query::into_inner).map_err(|error| match error {
            actix_web::error::QueryPayloadError::Deserialize(cause) => Problem::invalid(format!("the query: {cause}")),
            other => Problem::invalid(other),
        })
    }

    /// Reads the body, passes the read barrier, checks the key and parses the input, in this order.
    pub(super) async fn authenticate_and_parse<Q: DeserializeOwned, B: Body>(mut self) -> HttpResult<(ApiCall, Q, B)> {
        // Strangers get no large body buffered. The check that counts comes after the body, however slowly that arrives.
        let key = api_key(&self.request)?;
        if self.spec.body_limit > MIB && !self.worker.broker.recognises(key, self.spec.scopes) {
            self.authenticate().await?;
        }
        // An error in the body is held back, so that a caller without a good key hears of that first.
        let bytes = body::read(&self.request, &mut self.payload, self.spec.body_limit).await;
        // The barrier is passed once, and both the key and the handler use its result. So a revocation that was
        // acknowledged before the body's last byte arrived holds for this request.
        let mut fresh = self.worker.broker.fresh().await?;
        let caller = self.spec.check_key(&mut fresh, key)?;
        let (bytes, query) = (bytes?, self.query()?);
        B::check(&self.request)?;
        let body = parse_body(bytes).await?;
        Ok((
            ApiCall {
                request: self.request,
                request_id: self.request_id,
                worker: self.worker,
                fresh,
                caller,
                path: self.spec.path,
            },
            query,
            body,
        ))
    }
}

impl ApiCall {
    pub(super) fn broker(&self) -> &Broker {
        &self.worker.broker
    }

    pub(super) fn actor(&self) -> &Actor {
        self.caller.actor()
    }

    pub(super) fn id<T: FromStr<Err = SyntaxError>>(&self) -> HttpResult<T> {
        path_id(&self.request, self.path)
    }
}
