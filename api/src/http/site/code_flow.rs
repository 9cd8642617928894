//! OpenID Connect's code flow, with PKCE.

use std::time::Duration;

use hallpass_metadata::{JsonMap, LoginClient, Site};
use oauth2::basic::{
    BasicErrorResponse, BasicRevocationErrorResponse, BasicTokenIntrospectionResponse, BasicTokenType,
};
use oauth2::{
    AuthType, AuthUrl, AuthorizationCode, ClientId, ClientSecret, CsrfToken, EndpointNotSet, EndpointSet,
    ExtraTokenFields, PkceCodeChallenge, PkceCodeVerifier, RedirectUrl, RequestTokenError, Scope,
    StandardRevocableToken, StandardTokenResponse, TokenUrl,
};
use serde::{Deserialize, Serialize};
use tokio::sync::Semaphore;

use crate::http::endpoint::HttpResult;
use crate::http::login::Endpoints;
use crate::http::login::provider::{quoted, refused, unavailable};
use crate::http::outbound::{FetchError, client_without_redirects, describe, read_body};

const EXCHANGE_TIMEOUT: Duration = Duration::from_secs(10);
/// Anyone can make up a callback, and each is a request to the provider.
static EXCHANGES: Semaphore = Semaphore::const_new(256);

#[derive(Debug, Serialize, Deserialize)]
struct WithIdToken {
    id_token: String,
}

impl ExtraTokenFields for WithIdToken {}

type Client<HasUrls> = oauth2::Client<
    BasicErrorResponse,
    StandardTokenResponse<WithIdToken, BasicTokenType>,
    BasicTokenIntrospectionResponse,
    StandardRevocableToken,
    BasicRevocationErrorResponse,
    HasUrls,
    EndpointNotSet,
    EndpointNotSet,
    EndpointNotSet,
    HasUrls,
>;

/// What ties the provider's answer to one attempt in one browser. That browser keeps it, in a cookie.
#[derive(Serialize, Deserialize)]
pub(super) struct Attempt {
    pub login: String,
    verifier: String,
    pub nonce: String,
    /// The path and query to come back to.
    pub next: String,
}

pub(super) struct CodeFlow(Client<EndpointSet>);

impl CodeFlow {
    pub(super) fn new(site: &Site, login: &str, settings: &LoginClient, endpoints: &Endpoints) -> HttpResult<Self> {
        let with_urls = || {
            let client = Client::<EndpointNotSet>::new(ClientId::new(settings.id.clone()))
                .set_auth_uri(AuthUrl::new(endpoints.authorization_endpoint.clone()?).ok()?)
                .set_token_uri(TokenUrl::new(endpoints.token_endpoint.clone()?).ok()?);
            // Each provider has its own, so that one cannot answer in another's place.
            Some(client.set_redirect_uri(RedirectUrl::new(format!("{site}/_hallpass/callback/{login}")).ok()?))
        };
        let client = with_urls().ok_or_else(|| unavailable("the identity provider offers no code flow"))?;
        let offers = |method| endpoints.token_endpoint_auth_methods_supported.iter().any(|offered| offered == method);
        let is_in_body = offers("client_secret_post") && !offers("client_secret_basic");
        Ok(Self(client.set_auth_type(if is_in_body { AuthType::RequestBody } else { AuthType::BasicAuth })))
    }

    /// Where to send the browser, the attempt's `state`, and the attempt.
    pub(super) fn start(&self, login: &str, scopes: &[String], next: String) -> (String, String, Attempt) {
        let ((challenge, verifier), nonce) =
            (PkceCodeChallenge::new_random_sha256(), CsrfToken::new_random().into_secret());
        let further = scopes.iter().map(String::as_str).filter(|scope| *scope != "openid");
        let request = self.0.authorize_url(CsrfToken::new_random).set_pkce_challenge(challenge);
        let request = request.add_scopes(["openid"].into_iter().chain(further).map(|scope| Scope::new(scope.into())));
        let (url, state) = request.add_extra_param("nonce", &nonce).url();
        (
            url.into(),
            state.into_secret(),
            Attempt { login: login.into(), verifier: verifier.into_secret(), nonce, next },
        )
    }

    /// Trades the code for an ID token, which is still to be verified.
    pub(super) async fn exchange(self, code: String, attempt: &Attempt, secret: Option<String>) -> HttpResult<String> {
        let _permit = EXCHANGES.try_acquire().map_err(|_| unavailable("too many people are signing in at once"))?;
        let client = match secret {
            Some(secret) => self.0.set_client_secret(ClientSecret::new(secret)),
            None => self.0,
        };
        let request = client.exchange_code(AuthorizationCode::new(code));
        let request = request.set_pkce_verifier(PkceCodeVerifier::new(attempt.verifier.clone()));
        let send = |request| async move { send(request).await.map_err(std::io::Error::other) };
        match request.request_async(&send).await {
            Ok(answer) => Ok(answer.extra_fields().id_token.clone()),
            Err(RequestTokenError::ServerResponse(error)) => Err(refused(format_args!(
                "was not issued: the provider says {}",
                quoted(&error.error().to_string().into())
            ))
            .into()),
            Err(RequestTokenError::Request(cause)) => Err(unavailable(format!("the provider did not answer: {cause}"))),
            // The answer may hold tokens, so it is not quoted.
            Err(_) => Err(unavailable("the provider's answer has no ID token")),
        }
    }
}

async fn send(request: oauth2::HttpRequest) -> Result<oauth2::HttpResponse, FetchError> {
    let (head, body) = request.into_parts();
    let url = head.uri.to_string();
    let request = client_without_redirects(&url)?.request(head.method, &url).headers(head.headers).body(body);
    let response = request.timeout(EXCHANGE_TIMEOUT).send().await.map_err(describe)?;
    let (status, headers) = (response.status(), response.headers().clone());
    let mut fields: JsonMap =
        serde_json::from_slice(&read_body(response).await?).map_err(|_| "its answer is not JSON")?;
    // Providers write the others in forms that the library refuses, such as `expires_in` as text.
    fields.retain(|name, _| ["access_token", "token_type", "id_token", "error"].contains(&name.as_str()));
    let mut answer = oauth2::HttpResponse::new(serde_json::to_vec(&fields)?);
    (*answer.status_mut(), *answer.headers_mut()) = (status, headers);
    Ok(answer)
}
