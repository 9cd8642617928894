//! SCIM's Users and Groups. These methods serve the `hallpass` binary and are not stable.

use std::sync::Arc;

use hallpass_metadata::JsonMap;
use hallpass_metadata::scim::{Edit, Kind};

use super::fresh::{Fresh, on_blocking_thread};
use super::graph_writes::MAX_SMALL_WRITE;
use crate::commit::job::Batching;
use crate::engine::scim::members;
use crate::engine::scim::reading::Reader;
use crate::engine::scim::writing::{Outcome, change_members, delete, save};
use crate::engine::transaction::Transaction;
use crate::model::{Actor, Error};

/// Up to this many members change in one commit, with the rest of the request.
const MEMBERS_IN_A_COMMIT: usize = 500;

fn batching_of(member_changes: usize) -> Batching {
    if member_changes <= MAX_SMALL_WRITE { Batching::Alone } else { Batching::Bulk }
}

#[doc(hidden)]
impl Fresh {
    async fn read_scim<T: Send + 'static>(
        &self,
        kind: Kind,
        shows_members: bool,
        read: impl FnOnce(Reader<'_>) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (replica, now) = (self.shared.follower.read()?, self.now);
        on_blocking_thread(move || read(Reader { committed: replica.committed(), now, kind, shows_members })).await
    }

    pub async fn scim_resource(&self, kind: Kind, id: String, shows_members: bool) -> Result<JsonMap, Error> {
        self.read_scim(kind, shows_members, move |reader| reader.get(&id)).await
    }

    /// How many match, and those at the positions in `page`.
    pub async fn scim_resources(
        &self,
        kind: Kind,
        filter: Option<String>,
        page: std::ops::Range<usize>,
        shows_members: bool,
    ) -> Result<(usize, Vec<JsonMap>), Error> {
        self.read_scim(kind, shows_members, move |reader| Ok(reader.list(filter.as_deref(), page.start, page.len())?))
            .await
    }

    /// Changes a resource or, without an `id`, creates one. It gives the id.
    pub async fn save_scim_resource(
        &self,
        actor: &Actor,
        kind: Kind,
        id: Option<String>,
        edit: Edit,
    ) -> Result<String, Error> {
        let asked = Arc::new((id, edit));
        let mut changes = match kind {
            Kind::User => Vec::new(),
            Kind::Group => {
                let asked = Arc::clone(&asked);
                self.read_scim(kind, false, move |it| {
                    members::changes(it.committed, asked.0.as_deref(), &asked.1.members)
                })
                .await?
            }
        };
        let at_once =
            Arc::new(if changes.len() <= MEMBERS_IN_A_COMMIT { std::mem::take(&mut changes) } else { Vec::new() });
        let id = loop {
            let (asked, at_once, batching) = (Arc::clone(&asked), Arc::clone(&at_once), batching_of(at_once.len()));
            let change = move |transaction: &mut Transaction<'_>| {
                save(transaction, (kind, asked.0.as_deref()), &asked.1, &at_once)
            };
            match self.shared.change_rules(actor, batching, change).await? {
                Outcome::Done(id) => break id,
                Outcome::TooLarge(rename) => self.shared.write_graph(actor, rename.into()).await?,
            };
        };
        // Each member changes once, so at any moment they are as they were or as they will be.
        for step in changes.chunks(MEMBERS_IN_A_COMMIT) {
            let (id, step) = (id.clone(), step.to_vec());
            self.shared
                .change_rules(actor, Batching::Bulk, move |transaction| change_members(transaction, &id, &step))
                .await?;
        }
        Ok(id)
    }

    pub async fn delete_scim_resource(&self, actor: &Actor, kind: Kind, id: String) -> Result<(), Error> {
        match self
            .shared
            .change_rules(actor, Batching::Alone, move |transaction| delete(transaction, kind, &id))
            .await?
        {
            Outcome::Done(_) => Ok(()),
            Outcome::TooLarge(removal) => self.shared.write_graph(actor, removal.into()).await.map(drop),
        }
    }
}
