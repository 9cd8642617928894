//! How the channels for notices are doing, and trying one.

use actix_web::http::Method;
use hallpass_broker::{ChannelStatus, ErrorKind, Scope};
use hallpass_metadata::{Label, UnknownName};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::http::body::Json;
use crate::http::endpoint::{ApiCall, Endpoint, HttpResult, NoQuery, route};
use crate::http::problem::Problem;
use crate::notify;

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/notices", "Show how each channel for notices is doing")
            .with_api_key(&[Scope::Audit, Scope::Metrics], channels),
        route(Method::POST, "/v1/notices/{channel}/test", "Send a test message through a channel")
            .with_api_key(&[Scope::Admin], test),
    ]
}

/// The policy's channels for notices.
#[derive(Serialize, JsonSchema)]
struct Channels {
    /// In the policy's order.
    channels: Vec<ChannelStatus>,
}

async fn channels(call: ApiCall, _: NoQuery, (): ()) -> HttpResult<Channels> {
    Ok(Channels { channels: call.fresh.channels()? })
}

/// A test message to send.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct ChannelTest {
    /// For e-mail, the address that gets it. The default is the channel's `to`.
    to: Option<String>,
}

/// What came of a test message.
#[derive(Serialize, JsonSchema)]
struct ChannelVerdict {
    /// True if the receiver took it.
    sent: bool,
    /// Why not.
    cause: Option<String>,
}

async fn test(call: ApiCall, _: NoQuery, Json(ChannelTest { to }): Json<ChannelTest>) -> HttpResult<ChannelVerdict> {
    let (name, policy) = (call.id::<Label>()?, call.fresh.policy()?);
    let channels = &policy.notices().channels;
    let unknown = || ErrorKind::NotFound.because(UnknownName::new("channel", name.as_str(), channels.keys()));
    let channel = channels.get(&name).ok_or_else(unknown)?;
    let addresses = match (&channel.email, to) {
        (None, None) => Vec::new(),
        (None, Some(_)) => return Err(Problem::invalid("`to` is for an e-mail channel")),
        (Some(_), Some(address)) => vec![address],
        (Some(email), None) if email.to.is_empty() => return Err(Problem::invalid("name an address in `to`")),
        (Some(email), None) => email.to.clone(),
    };
    let cause = notify::send_test(&call.fresh, &policy, channel, addresses).await.err();
    if cause.is_none() {
        call.fresh.resume_channel(name).await?;
    }
    Ok(ChannelVerdict { sent: cause.is_none(), cause })
}
