//! Explaining a decision of a past time.

use hallpass_metadata::{JsonMap, Policy};
use jiff::{SignedDuration, Timestamp};
use serde::Deserialize;
use serde::de::IgnoredAny;

use super::events::{ItemFilter, read_step};
use super::past_access::EventReader;
use super::past_rules::{ALL_RULES, BEFORE_RETENTION, LOST_IN_RESTORE, Trail};
use super::ticket_history::{ancestor_names, covering, possible_ancestor_names};
use crate::engine::access::decide::Check;
use crate::engine::access::explain::past::{Past, explain_past};
use crate::engine::audit::past_rules::POLICY_UNKNOWN;
use crate::engine::audit::past_tickets::HeldTickets;
use crate::model::{AccessRequest, Answers, Error, Explanation, Index, Pending, not_queried};
use crate::service::fresh::Fresh;

#[derive(Deserialize)]
struct Stated {
    #[serde(default)]
    context: JsonMap,
    erased: Option<IgnoredAny>,
}

impl Fresh {
    pub(crate) async fn explain_past(
        &self,
        request: AccessRequest,
        time: Timestamp,
        languages: Vec<String>,
    ) -> Result<Explanation, Error> {
        self.with_trail(async move |trail| trail.explain(&request, time, &languages).await).await
    }
}

impl Trail {
    async fn explain(
        &self,
        request: &AccessRequest,
        time: Timestamp,
        languages: &[String],
    ) -> Result<Explanation, Error> {
        if time < self.start().await? {
            return Ok(Explanation::unknown(BEFORE_RETENTION));
        }
        let cut = self.first_after(time).await?;
        if self.lost_before(cut).await?.is_some_and(|lost| lost.start < time) {
            return Ok(Explanation::unknown(LOST_IN_RESTORE));
        }
        let rules = self.rules_at(time).await?;
        let Some(snapshot) = rules.snapshot(time) else { return Ok(Explanation::unknown(POLICY_UNKNOWN)) };
        let covers = covering(request, ancestor_names(snapshot, request));
        let held =
            self.held_tickets(request, time, covering(request, possible_ancestor_names(snapshot, request))).await?;
        let history = self.fresh.latest_ticket_events(request, self.chain().forgotten + 1..cut, &covers).await?;
        let last_change = self.fresh.event_numbers(&ALL_RULES, 0..cut, 1, true).await?.pop();
        let last_change =
            last_change.filter(|number| self.chain().rules_indexed_from.is_some_and(|from| from <= *number));
        let reviewed_at = match last_change {
            Some(number) => self.entry(number).await?.map_or(time, |entry| entry.effective_time()),
            None => time,
        };
        let past =
            Past { rules: &rules, held: &held, reviewed_at, may_lack_tickets: self.may_lack_tickets(time).await? };
        let answers = Answers::default();
        loop {
            let explained = explain_past(Check::of(snapshot.with(&answers), request), &past, &history, languages);
            let wanted = answers.take_pending(explained.is_ok());
            if wanted.is_empty() {
                return explained;
            }
            self.ask_views(snapshot.policy, wanted, &answers).await?;
        }
    }

    async fn held_tickets(
        &self,
        request: &AccessRequest,
        time: Timestamp,
        covers: ItemFilter,
    ) -> Result<HeldTickets, Error> {
        let (subject, mut held) = (&request.subject.id, HeldTickets::default());
        let mut reader =
            EventReader::new(&self.fresh, time..time.checked_add(SignedDuration::from_micros(1)).unwrap_or(time));
        let numbers = reader.span_of_grants().await?;
        reader
            .each((Index::Subject, subject.as_str()), numbers, false, covers, |it| held.add(it, subject, time))
            .await?;
        held.0.retain(|_, ticket| !ticket.tuples.is_empty() || ticket.event.expires_at > Some(time));

        let mut wanted = Vec::from_iter(held.0.values_mut().filter_map(|ticket| Some((ticket.stated_in?, ticket))));
        while !wanted.is_empty() {
            let parse = |text: String| serde_json::from_str::<Stated>(&text);
            let step = read_step(&*self.fresh.shared.store, wanted.iter().map(|(number, _)| *number), parse).await?;
            for ((_, ticket), stated) in wanted.drain(..step.events.len()).zip(step.events) {
                ticket.context = stated.filter(|it| it.erased.is_none()).map(|it| it.context);
            }
        }
        Ok(held)
    }

    /// Only a role view that takes a time can answer, and only if it is still what it was.
    async fn ask_views(&self, then: &Policy, wanted: Pending, answers: &Answers) -> Result<(), Error> {
        let (today, Pending { questions, rows, schemas }) = (&self.replica().policy, wanted);
        let (questions, others) = questions.into_iter().partition(|it| today.role_view_knows_past(then, &it.view));
        let pending = Pending { questions, ..Pending::default() };
        Vec::into_iter(others).for_each(|question| answers.insert(question, Err(not_queried())));
        rows.into_iter().for_each(|row| answers.insert_rows(&[row], Err(not_queried())));
        schemas.into_iter().for_each(|kind| answers.insert_schema(kind, Err(not_queried())));
        self.fresh.shared.databases.query(today, pending, self.fresh.now, answers).await
    }
}
