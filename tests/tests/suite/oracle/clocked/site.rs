//! One broker in this process, called with JSON.

use std::collections::BTreeSet;

use hallpass_broker::{
    AccessRequest, Actor, Broker, BrokerSettings, Error, ErrorKind, Fresh, ManualClock, OwnChange, PageRequest,
    RequestChange, TicketChange, TicketFilter,
};
use hallpass_metadata::Policy;
use serde_json::{Value, from_value, json};
use tempfile::TempDir;
use tokio::runtime::{Builder, Runtime};

use super::webhook;
use crate::oracle::policy::Name;

#[derive(Clone, Debug)]
pub(super) enum Call {
    Policy,
    Graph,
    /// A verb and the ticket's id.
    Ticket(Name, String),
    /// Someone asks for a ticket.
    Ask(Name),
    /// Someone acts on the request with this id.
    Request(Name, RequestChange, String),
    /// Someone acts on the ticket with this id.
    Own(Name, OwnChange, String),
    Deliver(Name),
    Revoke,
    Query,
    Case,
    Tickets,
}

pub(super) type Answer = Result<Value, ErrorKind>;

/// In memory if possible, since each commit syncs.
pub(super) fn folder() -> TempDir {
    tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir()).unwrap()
}

pub(super) struct Site {
    /// The runtime goes with the broker, since its tasks keep the store open.
    running: Option<(Broker, Runtime)>,
    clock: ManualClock,
    folder: TempDir,
    is_stepwise: bool,
}

impl Site {
    pub(super) fn start(clock: &ManualClock, is_stepwise: bool) -> Self {
        let mut site = Self { running: None, clock: clock.clone(), folder: folder(), is_stepwise };
        site.restart();
        site
    }

    pub(super) fn stop(&mut self) {
        self.running = None;
    }

    pub(super) fn restart(&mut self) {
        self.stop();
        let runtime = Builder::new_current_thread().enable_all().build().unwrap();
        let settings = BrokerSettings::new(self.folder.path());
        let broker = match self.is_stepwise {
            true => runtime.block_on(self.clock.open_stepwise(settings)),
            false => runtime.block_on(self.clock.open(settings)),
        };
        self.running = Some((broker.unwrap(), runtime));
    }

    pub(super) fn sweep(&self) {
        let (broker, runtime) = self.running.as_ref().unwrap();
        runtime.block_on(self.clock.sweep(broker)).unwrap();
    }

    pub(super) fn call(&self, call: &Call, body: Value) -> Answer {
        let (broker, runtime) = self.running.as_ref().unwrap();
        runtime.block_on(dispatch(broker, call, body)).map_err(|error| {
            let is_malformed = matches!(error.kind(), ErrorKind::InvalidSignature | ErrorKind::InvalidRequest);
            assert!(!is_malformed, "{call:?}: {error}");
            error.kind()
        })
    }

    pub(super) fn with<T>(&self, work: impl AsyncFnOnce(Fresh) -> Result<T, Error>) -> T {
        let (broker, runtime) = self.running.as_ref().unwrap();
        runtime.block_on(async { work(broker.fresh().await?).await }).unwrap()
    }

    /// The positions of the (subject, operation, resource) that are allowed.
    pub(super) fn allowed(&self, questions: &[(String, Name, Name)]) -> BTreeSet<usize> {
        let (broker, runtime) = self.running.as_ref().unwrap();
        runtime.block_on(async {
            let (fresh, mut allowed) = (broker.fresh().await.unwrap(), BTreeSet::new());
            for (at, (who, operation, what)) in questions.iter().enumerate() {
                let request =
                    AccessRequest::new(who.parse().unwrap(), operation.parse().unwrap(), what.parse().unwrap());
                allowed.extend(fresh.decide(&request).await.unwrap().is_allowed().then_some(at));
            }
            allowed
        })
    }
}

async fn dispatch(broker: &Broker, call: &Call, body: Value) -> Result<Value, Error> {
    let (actor, fresh) = (Actor::new("test", "oracle"), broker.fresh().await?);
    Ok(match call {
        Call::Policy => broker.put_policy(&actor, Policy::from_json(body).unwrap()).await.map(|_| Value::Null)?,
        Call::Graph => json!(broker.write_graph(&actor, from_value(body).unwrap()).await?),
        Call::Ticket(verb, id) => json!(fresh.change_ticket(&actor, id.parse().unwrap(), change(verb, body)).await?),
        Call::Ask(who) => json!(fresh.ask(&who.parse().unwrap(), from_value(body).unwrap()).await?),
        Call::Request(who, change, id) => {
            json!(fresh.change_request(&who.parse().unwrap(), id.parse().unwrap(), *change, String::new()).await?)
        }
        Call::Own(who, change, id) => {
            json!(fresh.change_own_ticket(&who.parse().unwrap(), id.parse().unwrap(), change.clone()).await?)
        }
        Call::Deliver(hook) => {
            let body = body.to_string();
            let headers = webhook::headers(&body, fresh.now());
            let header = |name| headers.iter().find(|it| it.0 == name).map(|it| it.1.as_str());
            json!(fresh.deliver(&hook.parse().unwrap(), header, body.as_bytes()).await?)
        }
        Call::Revoke => json!(fresh.revoke(&actor, from_value(body).unwrap()).await?),
        Call::Query => json!(fresh.query(from_value(body).unwrap()).await?),
        Call::Case => {
            let (process, id) = from_value(body).unwrap();
            json!(fresh.case(&process, &id).await?)
        }
        Call::Tickets => json!(fresh.tickets(TicketFilter::default(), PageRequest::new(None, None)?).await?.items),
    })
}

fn change(verb: &str, body: Value) -> TicketChange {
    match verb {
        "put" => from_value(body).map(TicketChange::Put),
        "complete" => from_value(body).map(TicketChange::Complete),
        "cancel" => from_value(body).map(TicketChange::Cancel),
        "renew" => from_value(body).map(TicketChange::Renew),
        "reopen" => from_value(body).map(TicketChange::Reopen),
        "claim" => from_value(body).map(TicketChange::Claim),
        "delegate" => from_value(body).map(TicketChange::Delegate),
        _ => panic!("no verb {verb}"),
    }
    .unwrap()
}
