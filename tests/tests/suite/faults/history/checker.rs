//! Judges a recorded history.

use std::time::Instant;

/// From when a request was first sent until its answer had come.
#[derive(Clone, Copy, Debug)]
pub(super) struct Span {
    pub sent: Instant,
    pub answered: Instant,
}

impl Span {
    pub(super) fn since(sent: Instant) -> Self {
        Self { sent, answered: Instant::now() }
    }
}

#[derive(Debug)]
pub(super) struct Change {
    pub span: Span,
    /// Who has access afterwards.
    pub holder: Option<usize>,
    /// For a race of claims, how many were told that they had won.
    pub winners: Option<usize>,
}

#[derive(Debug)]
pub(super) struct Decision {
    pub span: Span,
    pub user: usize,
    pub allowed: bool,
}

/// All that happened to one resource. Its changes follow one another; its decisions overlap them freely.
#[derive(Default)]
pub(super) struct History {
    pub changes: Vec<Change>,
    pub decisions: Vec<Decision>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Violation {
    AllowAfterRevocation,
    DenyAfterGrant,
    Winners(usize),
}

impl History {
    pub(super) fn violations(&self) -> Vec<Violation> {
        let races = self.changes.iter().filter_map(|change| change.winners).filter(|winners| *winners != 1);
        let stale = self.decisions.iter().filter(|decision| !self.explains(decision));
        let name =
            |wrong: &Decision| if wrong.allowed { Violation::AllowAfterRevocation } else { Violation::DenyAfterGrant };
        races.map(Violation::Winners).chain(stale.map(name)).collect()
    }

    /// A decision must agree with the last change acknowledged before it was asked for, or with one that it overlaps.
    fn explains(&self, Decision { span, user, allowed }: &Decision) -> bool {
        let (before, rest) = self.changes.split_at(self.changes.partition_point(|it| it.span.answered < span.sent));
        let agrees = |holder| (holder == Some(*user)) == *allowed;
        let mut overlapping = rest.iter().take_while(|change| change.span.sent <= span.answered);
        // While claims race, a failover may undo one that was visible but not yet acknowledged.
        agrees(before.last().and_then(|change| change.holder))
            || overlapping.any(|change| agrees(change.holder) || change.winners.is_some())
    }
}

#[test]
fn a_claim_needs_exactly_one_winner() {
    let race = |winners| Change { span: Span::since(Instant::now()), holder: None, winners: Some(winners) };
    let history = History { changes: [0, 1, 2].map(race).into(), decisions: Vec::new() };
    assert_eq!(history.violations(), [Violation::Winners(0), Violation::Winners(2)]);
}
