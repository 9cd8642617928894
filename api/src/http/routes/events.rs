//! Ticket changes as server-sent events.

use std::rc::Rc;
use std::time::Duration;

use actix_web::HttpResponse;
use actix_web::http::header::{self, HeaderName};
use actix_web::http::{Method, StatusCode};
use actix_web::web::Bytes;
use hallpass_broker::{AuditExcerpt, Error, FeedExcerpts, FeedPosition, Fresh, Scope};
use hallpass_metadata::{ObjectRef, TicketId};
use schemars::JsonSchema;
use serde::Deserialize;
use serde_json::json;
use tokio::sync::{Semaphore, SemaphorePermit};

use crate::http::Worker;
use crate::http::endpoint::{Endpoint, HttpResult, Incoming, bearer, route, single_header};
use crate::http::problem::Problem;

const SCOPES: &[Scope] = &[Scope::Tickets, Scope::Audit];
/// Keeps proxies from closing a quiet stream.
const HEARTBEAT_INTERVAL: Duration = Duration::from_secs(15);
/// Lets a busy log's events gather, so that a stream costs the store at most a few reads a second.
const BATCH_DELAY: Duration = Duration::from_millis(50);
static STREAM_PERMITS: Semaphore = Semaphore::const_new(1_000);

pub(super) fn routes() -> Vec<Endpoint> {
    vec![
        route(Method::GET, "/v1/events", "Follow ticket changes as server-sent events")
            .limited_keys()
            .scopes(SCOPES)
            .with_handler(events)
            .accepts::<Filter, ()>()
            .returns_text("text/event-stream"),
    ]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
struct Filter {
    /// Only this ticket's changes.
    ticket: Option<TicketId>,
    /// Only those in which this subject has or loses the ticket.
    subject: Option<ObjectRef>,
}

impl Filter {
    fn accepts(&self, line: &AuditExcerpt) -> bool {
        let event = &line.entry.event;
        event.changes_ticket()
            && (self.ticket.is_none() || self.ticket == event.ticket)
            && (self.subject.is_none() || self.subject == event.subject || self.subject == event.previous_subject)
    }
}

struct Stream {
    worker: Rc<Worker>,
    key: String,
    filter: Filter,
    position: FeedPosition,
    _permit: SemaphorePermit<'static>,
}

async fn events(incoming: Incoming) -> HttpResult<HttpResponse> {
    let (call, filter, ()) = incoming.authenticate_and_parse().await?;
    let resumed = single_header(&call.request, &HeaderName::from_static("last-event-id")).filter(|id| !id.is_empty());
    let position = resumed.map_or_else(|| call.fresh.audit_ends().map(|ends| ends.head.into()), str::parse)?;
    let too_many =
        |_| Problem::new(StatusCode::SERVICE_UNAVAILABLE, "too_many_streams", "this broker serves 1,000 streams");
    // The first id lets a client that drops out before any event resume without a hole.
    let preamble = Bytes::from(format!("retry: 1000\nid: {position}\n\n"));
    let key = bearer(&call.request).unwrap_or_default().to_owned();
    let stream =
        Stream { worker: call.worker, key, filter, position, _permit: STREAM_PERMITS.try_acquire().map_err(too_many)? };
    // Any failure ends the stream. The client reconnects with its last id, and is told the cause then.
    let messages = futures_util::stream::unfold(stream, |mut stream| async move {
        // A stream never ends by itself, and would otherwise hold up a shutdown for the whole drain.
        let mut stopping = stream.worker.settings.stopping.subscribe();
        let text = tokio::select! {
            text = stream.next() => text.ok()?,
            _ = stopping.wait_for(|is_stopping| *is_stopping) => return None,
        };
        Some((Bytes::from(text), stream))
    });
    use futures_util::StreamExt;
    let body = futures_util::stream::iter([preamble]).chain(messages).map(Ok::<_, std::convert::Infallible>);
    let mut response = HttpResponse::Ok();
    response.content_type("text/event-stream").insert_header((header::CACHE_CONTROL, "no-store"));
    // Without this header, nginx would hold events back until its buffer is full.
    Ok(response.insert_header(("x-accel-buffering", "no")).streaming(body))
}

impl Stream {
    async fn next(&mut self) -> Result<String, Error> {
        // Looks, waits and looks again. If there is still nothing, a comment line goes out as the heartbeat.
        for has_waited in [false, true] {
            // The key is checked each time, so revoking it ends the stream.
            let mut fresh = self.worker.broker.fresh().await?;
            fresh.limit_to_key(&self.key, SCOPES)?;
            let FeedExcerpts { events, gap, .. } = fresh.feed_excerpts(&self.position).await?;
            if let Some((reason, position)) = gap {
                self.position = position;
                return Ok(format!("id: {}\nevent: gap\ndata: {}\n\n", self.position, json!({"reason": reason})));
            }
            if !events.is_empty() {
                return Ok(self.render(&events, &fresh));
            }
            if !has_waited {
                tokio::time::sleep(BATCH_DELAY).await;
                fresh.await_events(&self.position, HEARTBEAT_INTERVAL).await;
            }
        }
        Ok(":\n\n".into())
    }

    fn render(&mut self, lines: &[AuditExcerpt], fresh: &Fresh) -> String {
        let mut text = String::new();
        for (index, line) in lines.iter().enumerate() {
            self.position = line.position();
            if self.filter.accepts(line) && fresh.sees_event(&line.entry.event) {
                let start = format!("id: {}\nevent: ticket\ndata: ", self.position);
                let parts = [start.as_str(), &line.text, "\n\n"];
                text.reserve(parts.iter().map(|part| part.len()).sum());
                text.extend(parts);
            } else if index + 1 == lines.len() {
                // An id without data moves the client past the events that its filter hides.
                text += &format!("id: {}\n\n", self.position);
            }
        }
        text
    }
}
