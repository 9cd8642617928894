//! The optional log of every decision. Writing it never holds a decision up: what cannot be queued is counted.

use std::fs::OpenOptions;
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::mpsc::{self, Receiver, SyncSender};
use std::time::Duration;

use hallpass_broker::{AccessRequest, Decision};
use hallpass_metadata::{HttpRequest, Label, ObjectRef, Operation, RoleName, TicketId};
use jiff::Timestamp;
use serde::Serialize;

const QUEUE_CAPACITY: usize = 65_536;
/// Lines gather this long, so that no decision has to wake the writing thread.
const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
const MAX_PART_BYTES: usize = 1_024;
const CLOSE_TIMEOUT: Duration = Duration::from_secs(5);

/// One line. Properties and context are left out, since they may be personal or secret.
#[derive(Default, Serialize)]
pub(super) struct Line {
    pub time: Timestamp,
    pub request_id: String,
    pub via: &'static str,
    pub decision: bool,
    pub subject: Option<ObjectRef>,
    pub operation: Option<Operation>,
    pub resource: Option<ObjectRef>,
    pub roles: Vec<RoleName>,
    /// The token's ticket, or the one that allows a request without a token.
    pub ticket: Option<TicketId>,
    /// The agent that the token is for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub actor: Option<ObjectRef>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub forbidden_by: Option<Label>,
    /// Why the request was refused before it came to a decision.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub refusal: Option<&'static str>,
    /// The `allow` of a route that needs no permission.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allow: Option<&'static str>,
    /// False if the request was let through in spite of the decision.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub enforced: Option<bool>,
    /// For a request at a gateway that names no operation, or is not enforced.
    #[serde(flatten)]
    pub request: Option<RequestLine>,
}

/// Without the query, which can hold secrets.
#[derive(Serialize)]
pub(super) struct RequestLine {
    pub method: String,
    pub host: Option<String>,
    pub path: String,
}

impl RequestLine {
    pub(super) fn of(request: &HttpRequest<'_>) -> Self {
        let cut = |text: &str| text[..text.floor_char_boundary(MAX_PART_BYTES)].to_owned();
        let (host, path) =
            (request.host_name().or(request.host().map(Into::into)), request.uri().split(['?', '#']).next());
        Self { method: cut(request.method()), host: host.as_deref().map(cut), path: cut(path.unwrap_or_default()) }
    }
}

impl Line {
    pub(super) fn decided(time: Timestamp, request: &AccessRequest, decision: &Decision) -> Self {
        Self {
            time,
            decision: decision.is_allowed(),
            subject: Some(request.subject.id.clone()),
            operation: Some(request.operation.clone()),
            resource: Some(request.resource.id.clone()),
            roles: decision.roles.clone(),
            ticket: decision.ticket.clone(),
            forbidden_by: decision.forbidden_by.clone(),
            ..Self::default()
        }
    }

    pub(super) fn refused(code: &'static str) -> Self {
        Self { time: Timestamp::now(), refusal: Some(code), ..Self::default() }
    }
}

enum Message {
    Line(Box<Line>),
    /// Answered once everything before it is written.
    Flush(mpsc::Sender<()>),
}

#[derive(Clone)]
pub(crate) struct DecisionLog {
    queue: SyncSender<Message>,
    dropped: Arc<AtomicU64>,
}

impl DecisionLog {
    /// Appends to a file, or writes to standard output for `-`.
    pub(crate) fn open(path: &Path) -> io::Result<Self> {
        let out: Box<dyn Write + Send> = match path.to_str() {
            Some("-") => Box::new(io::stdout()),
            _ => Box::new(OpenOptions::new().create(true).append(true).mode(0o600).open(path)?),
        };
        let ((queue, messages), dropped) = (mpsc::sync_channel(QUEUE_CAPACITY), Arc::new(AtomicU64::new(0)));
        let counter = Arc::clone(&dropped);
        std::thread::Builder::new().name("decision-log".into()).spawn(move || write_lines(&messages, out, &counter))?;
        Ok(Self { queue, dropped })
    }

    /// Never waits. If the queue is full, the line is counted as dropped.
    pub(super) fn record(&self, line: Line) {
        if self.queue.try_send(Message::Line(Box::new(line))).is_err() {
            self.dropped.fetch_add(1, Ordering::Relaxed);
        }
    }

    pub(super) fn dropped(&self) -> u64 {
        self.dropped.load(Ordering::Relaxed)
    }

    /// Gives the queued lines a moment to be written before the process ends.
    pub(crate) fn close(&self) {
        let (done, finished) = mpsc::channel();
        // Sending waits while the queue is full, which may be for good, so it is not done on this thread.
        let queue = self.queue.clone();
        let _ = std::thread::Builder::new().spawn(move || _ = queue.send(Message::Flush(done)));
        if finished.recv_timeout(CLOSE_TIMEOUT).is_err() {
            tracing::warn!("the decision log's last lines could not be written");
        }
    }
}

fn write_lines(messages: &Receiver<Message>, mut out: impl Write, dropped: &AtomicU64) {
    let (mut reported, mut has_partial_line) = (0, false);
    while let Ok(first) = messages.recv() {
        std::thread::sleep(FLUSH_INTERVAL);
        // A failed write may have left half a line, which must not swallow the next one.
        let (mut text, mut count, mut waiting) =
            (if has_partial_line { vec![b'\n'] } else { Vec::new() }, 0, Vec::new());
        for message in [first].into_iter().chain(messages.try_iter().take(QUEUE_CAPACITY)) {
            match message {
                Message::Line(line) => {
                    count += u64::from(serde_json::to_writer(&mut text, &line).is_ok());
                    text.push(b'\n');
                }
                Message::Flush(done) => waiting.push(done),
            }
        }
        // The log itself says how many lines it lacks, so that its reader can tell that it is incomplete.
        let total = dropped.load(Ordering::Relaxed);
        if total > reported {
            text.extend(
                format!("{}\n", serde_json::json!({"time": Timestamp::now(), "dropped": total - reported})).bytes(),
            );
        }
        let written = out.write_all(&text).and_then(|()| out.flush());
        // Only the first failure in a row is logged.
        if let (Err(cause), false) = (&written, has_partial_line) {
            tracing::warn!("the decision log is dropping lines: {cause}");
        }
        has_partial_line = written.is_err();
        match written {
            Ok(()) => reported = total,
            Err(_) => _ = dropped.fetch_add(count, Ordering::Relaxed),
        }
        waiting.into_iter().for_each(|done| _ = done.send(()));
    }
}
