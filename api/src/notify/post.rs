//! Notices over HTTP: to Slack, and to programs.

use std::time::{Duration, SystemTime};

use actix_web::http::header::HttpDate;
use aws_lc_rs::hmac;
use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hallpass_broker::SendOutcome;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_TYPE, RETRY_AFTER};
use serde_json::json;

use super::message::Message;
use super::{SEND_TIMEOUT, failed};
use crate::http::outbound::{client_without_redirects, describe};

/// Slack reads `<!channel>` and `<url|text>` even where it reads no other markup.
fn slack_text(message: &Message) -> String {
    message.text().replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

pub(super) async fn to_slack(url: &str, message: &Message) -> SendOutcome {
    let body = json!({"text": slack_text(message), "mrkdwn": false, "unfurl_links": false, "unfurl_media": false});
    post(url, Vec::new(), body.to_string()).await
}

/// One signature for each secret, so that a receiver can have the old one or the new.
fn sign(secrets: &str, text: &str) -> Option<String> {
    let signatures = secrets.lines().map(str::trim).filter(|line| !line.is_empty()).map(|secret| {
        let key = BASE64_STANDARD
            .decode(secret.strip_prefix("whsec_").unwrap_or(secret))
            .ok()
            .filter(|key| !key.is_empty())?;
        let signature = hmac::sign(&hmac::Key::new(hmac::HMAC_SHA256, &key), text.as_bytes());
        Some(format!("v1,{}", BASE64_STANDARD.encode(signature)))
    });
    Some(signatures.collect::<Option<Vec<_>>>()?.join(" "))
}

pub(super) async fn to_webhook(url: &str, secrets: &str, message: &Message) -> SendOutcome {
    let (body, sent) = (message.payload.to_string(), jiff::Timestamp::now().as_second());
    let Some(signature) = sign(secrets, &format!("{}.{sent}.{body}", message.id)) else {
        return failed("a Standard Webhooks secret is `whsec_` and base64");
    };
    let headers = vec![
        ("webhook-id", message.id.clone()),
        ("webhook-timestamp", sent.to_string()),
        ("webhook-signature", signature),
    ];
    post(url, headers, body).await
}

fn retry_after(text: &str) -> Option<Duration> {
    let date = || SystemTime::from(text.parse::<HttpDate>().ok()?).duration_since(SystemTime::now()).ok();
    text.parse().ok().map(Duration::from_secs).or_else(date)
}

/// The answer's body is not read: it could be of any size, and say anything to the operator who is shown the cause.
async fn post(url: &str, headers: Vec<(&'static str, String)>, body: String) -> SendOutcome {
    let request = match client_without_redirects(url) {
        Ok(client) => client.post(url).header(CONTENT_TYPE, "application/json").timeout(SEND_TIMEOUT).body(body),
        Err(cause) => return failed(cause),
    };
    let response = match headers.into_iter().fold(request, |it, (name, value)| it.header(name, value)).send().await {
        Ok(response) => response,
        Err(error) => return failed(format!("no answer: {}", describe(error))),
    };
    let pause = match response.status() {
        status if status.is_success() => return SendOutcome::Sent,
        StatusCode::GONE => Some(Duration::MAX),
        _ => response.headers().get(RETRY_AFTER).and_then(|value| retry_after(value.to_str().ok()?)),
    };
    SendOutcome::Failed { cause: format!("it answered {}", response.status()), pause }
}
