//! Keeping the policy and the attributes that the oldest events had, as those are deleted.

use std::collections::BTreeMap;

use jiff::{SignedDuration, Timestamp};
use serde_json::value::RawValue;

use crate::engine::transaction::Transaction;
use crate::model::{AuditEntry, BASELINE_POLICY_KEY, Baseline, BaselineRecord, Chain, ObjectEvent, baseline_key};

/// Only a broker of format 1 wrote larger events. Their records would not fit one commit.
const MAX_OBJECTS: usize = 20_000;

/// What one deletion does to the baseline.
pub(crate) struct BaselineUpdate {
    pub baseline: Baseline,
    records: BTreeMap<String, Option<BaselineRecord>>,
    /// Set until the first event, if events were deleted without leaving their records.
    longest_lost_grant: Option<SignedDuration>,
}

impl BaselineUpdate {
    pub(crate) fn new(chain: &Chain) -> Self {
        let blank = Baseline { from: chain.forgotten + 1, time: Timestamp::MIN, grants_until: Timestamp::MIN };
        let has_gap = chain.baseline.is_none() && chain.forgotten > 0;
        Self {
            baseline: chain.baseline.unwrap_or(blank),
            records: BTreeMap::new(),
            longest_lost_grant: has_gap.then(|| SignedDuration::from_secs(chain.longest_grant_seconds)),
        }
    }

    /// Events must come oldest first.
    pub(crate) fn add(&mut self, entry: &AuditEntry, rules: Option<ObjectEvent>) {
        let lost =
            self.longest_lost_grant.take().map(|longest| entry.time.checked_add(longest).unwrap_or(Timestamp::MAX));
        let own = entry.event.expires_at.filter(|_| entry.event.assigned_at.is_some() || entry.salt.is_none());
        let baseline = &mut self.baseline;
        baseline.grants_until = own.into_iter().chain(lost).fold(baseline.grants_until, Timestamp::max);
        baseline.time = entry.time;
        let Some(rules) = rules else { return };
        let event = entry.number;
        if rules.objects().len() + rules.graph.removed_objects.len() > MAX_OBJECTS {
            baseline.from = event + 1;
            return;
        }
        self.records.extend(rules.graph.removed_objects.iter().map(|name| (baseline_key(name), None)));
        for (name, attributes) in rules.objects() {
            let value = attributes.and_then(|text| RawValue::from_string(text.to_owned()).ok());
            self.records.insert(baseline_key(name), Some(BaselineRecord { event, value }));
        }
        if rules.policy.is_some() {
            self.records.insert(BASELINE_POLICY_KEY.into(), Some(BaselineRecord { event, value: rules.policy }));
        }
    }

    pub(crate) fn stage(&self, transaction: &mut Transaction<'_>) {
        for (key, record) in &self.records {
            match record {
                Some(record) => transaction.retain(key.clone(), record, None),
                None => transaction.remove_archived(key.clone()),
            }
        }
    }
}
