//! Reading and replacing the policy.

use std::sync::Arc;

use hallpass_metadata::Policy;

use super::broker::Broker;
use super::fresh::Fresh;
use crate::commit::job::Batching;
use crate::commit::load::TableScan;
use crate::engine::case::carry_over::CaseReview;
use crate::engine::case::renaming::retires_task_names;
use crate::engine::policy::replace::stage_policy;
use crate::engine::policy::vocabulary::{attributes_read, numbers_read};
use crate::engine::transaction::Transaction;
use crate::engine::warnings;
use crate::model::{Actor, Error, Table, Vocabulary, stopped, visit_entry};

impl Broker {
    /// Replaces the policy.
    pub async fn put_policy(&self, actor: &Actor, policy: Policy) -> Result<Arc<Policy>, Error> {
        let checked = tokio::task::spawn_blocking(|| policy.without_violations()).await.map_err(|_| stopped())?;
        let (policy, fresh) = (Arc::new(checked?), self.fresh().await?);
        let old = fresh.policy()?;
        self.shared.databases.check(&old, &policy).await?;
        let renamed_cases = fresh.cases_to_carry_over(&old, &policy).await?;
        let replace = move |transaction: &mut Transaction<'_>| {
            stage_policy(transaction, &old, &policy, &renamed_cases)?;
            Ok(Arc::clone(&policy))
        };
        self.shared.change_rules(actor, Batching::Bulk, replace).await
    }
}

impl Fresh {
    /// The policy in force.
    pub fn policy(&self) -> Result<Arc<Policy>, Error> {
        Ok(Arc::clone(&self.shared.follower.read()?.policy))
    }

    /// The names that the policy in force uses.
    pub fn vocabulary(&self) -> Result<Vocabulary, Error> {
        let policy = self.policy()?;
        Ok(Vocabulary {
            types: policy.types().cloned().collect(),
            relations: policy.relations().cloned().collect(),
            attributes: attributes_read(&policy),
            has_restrictions: policy.has_restrictions(),
            restricting_relations: policy.restricting_relations(),
            numbers: numbers_read(&policy),
            has_own_absences: policy.self_service().absence,
        })
    }

    /// Names doubtful conditions, and the attributes that the policy reads and no object of a filled graph has.
    pub fn policy_warnings(&self, policy: &Policy) -> Result<Vec<String>, Error> {
        Ok(warnings::of_policy(&self.shared.follower.read()?.graph, policy))
    }

    /// Names the conditions that do not fit the columns of object views. It asks their databases.
    pub async fn view_warnings(&self, policy: &Policy) -> Result<Vec<String>, Error> {
        let schemas = self.shared.databases.schemas(policy).await?;
        Ok(warnings::columns::of_views(&self.shared.follower.read()?.graph, policy, &schemas))
    }

    /// Refuses a policy that drops a task which an open case has done or holds. Otherwise it gives the keys of the
    /// cases that have a name which only the old policy's `renamed_from` explains.
    ///
    /// Cases have no index, so this reads the archive, but only for a policy that retires a name.
    pub(crate) async fn cases_to_carry_over(&self, old: &Policy, new: &Policy) -> Result<Vec<String>, Error> {
        if !retires_task_names(old, new) {
            return Ok(Vec::new());
        }
        let mut review = CaseReview::new(old, new);
        let mut examine = |table, key: &str, value: Option<&str>| review.examine(table, key, value);
        let mut scan = TableScan::begin(&*self.shared.store, &[Table::Archive]).await?;
        while let Some((table, page)) = scan.next_page().await? {
            page.iter().try_for_each(|(key, value)| examine(table, key, Some(value)))?;
        }
        while let Some(entries) = scan.next_entries().await? {
            entries.iter().try_for_each(|entry| visit_entry(&entry.body, &mut examine))?;
        }
        review.into_renamed_keys()
    }
}
