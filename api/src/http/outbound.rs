//! Requests that this program sends: to identity providers, to receivers of notices, and from the command line to a broker.

use std::sync::OnceLock;
use std::time::Duration;

pub(super) const FETCH_TIMEOUT: Duration = Duration::from_secs(3);
pub(super) const MAX_ANSWER_BYTES: usize = 1 << 20;

pub(crate) type FetchError = Box<dyn std::error::Error + Send + Sync>;

/// A client's settings for talking to `url`. For plain HTTP it needs no root certificates, which a small machine may
/// lack, and it uses no proxy, which would see the credentials.
pub(crate) fn client_for(url: &str) -> reqwest::ClientBuilder {
    let builder = reqwest::Client::builder();
    if url.starts_with("http://") { builder.tls_certs_only([]).no_proxy() } else { builder }
}

/// A redirect could lead to plain HTTP or to another host, which would then be trusted.
pub(crate) fn client_without_redirects(url: &str) -> Result<&'static reqwest::Client, FetchError> {
    static CLIENTS: [OnceLock<Result<reqwest::Client, String>>; 2] = [const { OnceLock::new() }; 2];
    let client = CLIENTS[usize::from(url.starts_with("http://"))].get_or_init(|| {
        // Workers have separate runtimes, which cannot share an idle connection.
        let builder = client_for(url).redirect(reqwest::redirect::Policy::none()).pool_max_idle_per_host(0);
        builder.build().map_err(|error| error.to_string())
    });
    Ok(client.as_ref().map_err(Clone::clone)?)
}

/// The URL may hold a secret, and errors are logged. reqwest's own message does not say why sending failed.
pub(crate) fn describe(error: reqwest::Error) -> FetchError {
    let error = error.without_url();
    let causes = std::iter::successors(Some(&error as &dyn std::error::Error), |error| error.source());
    causes.last().map(ToString::to_string).unwrap_or_default().into()
}

pub(super) async fn read_body(mut response: reqwest::Response) -> Result<Vec<u8>, FetchError> {
    let mut bytes = Vec::new();
    while let Some(chunk) = response.chunk().await.map_err(describe)? {
        bytes.extend_from_slice(&chunk);
        if bytes.len() > MAX_ANSWER_BYTES {
            return Err("it is larger than 1 MiB".into());
        }
    }
    Ok(bytes)
}

pub(super) async fn fetch(url: &str) -> Result<Vec<u8>, FetchError> {
    let response = client_without_redirects(url)?.get(url).timeout(FETCH_TIMEOUT).send().await;
    read_body(response.and_then(reqwest::Response::error_for_status).map_err(describe)?).await
}
