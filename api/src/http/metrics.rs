//! Prometheus metrics. Every label's values are fixed in the code or the policy, so no request can add a series.

use std::sync::Arc;
use std::time::Duration;

use hallpass_broker::{Census, ChannelStatus};
use parking_lot::Mutex;
use prometheus::core::Collector;
use prometheus::local::{LocalHistogram, LocalIntCounter};
use prometheus::{HistogramVec, IntCounter, IntCounterVec, IntGauge, IntGaugeVec, Registry, TextEncoder};
use prometheus::{histogram_opts, opts};

/// In seconds, from a decision in memory to a large write.
const BUCKETS: [f64; 10] = [0.000_1, 0.000_5, 0.001, 0.005, 0.01, 0.05, 0.1, 0.5, 2.0, 10.0];

/// The way in which a decision was asked for.
#[derive(Clone, Copy)]
pub(super) enum Via {
    AuthZen,
    Gateway,
}

impl Via {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::AuthZen => "authzen",
            Self::Gateway => "gateway",
        }
    }
}

#[derive(Clone)]
pub(super) struct Metrics {
    requests: IntCounterVec,
    durations: HistogramVec,
    decisions: IntCounterVec,
    workers: Arc<Mutex<Vec<Arc<Mutex<Counts>>>>>,
}

impl Metrics {
    pub(super) fn new() -> prometheus::Result<Self> {
        let requests = opts!("hallpass_http_requests_total", "Requests answered.");
        let durations = histogram_opts!("hallpass_http_request_duration_seconds", "Time to answer.", BUCKETS.into());
        let decisions = IntCounterVec::new(opts!("hallpass_decisions_total", "Decisions made."), &["via", "decision"])?;
        Ok(Self {
            requests: IntCounterVec::new(requests, &["route", "status"])?,
            durations: HistogramVec::new(durations, &["route"])?,
            decisions,
            workers: Arc::default(),
        })
    }

    pub(super) fn for_worker(&self) -> WorkerMetrics {
        let counters =
            |via: Via| ["deny", "allow"].map(|answer| self.decisions.with_label_values(&[via.name(), answer]).local());
        let decisions = [Via::AuthZen, Via::Gateway].map(counters);
        let counts = Arc::new(Mutex::new(Counts { decisions, routes: Vec::new() }));
        self.workers.lock().push(Arc::clone(&counts));
        WorkerMetrics { shared: self.clone(), counts }
    }

    /// `state` is nothing while the store cannot be reached.
    pub(super) fn render(
        &self,
        state: Option<(Census, Vec<ChannelStatus>)>,
        dropped_lines: u64,
    ) -> prometheus::Result<String> {
        self.workers.lock().iter().for_each(|counts| counts.lock().flush());
        // A new registry for each scrape, so that the store's gauges are absent during an outage and not stale.
        let registry = Registry::new();
        let dropped = IntCounter::new("hallpass_decision_log_dropped_total", "Lines that the decision log lost.")?;
        dropped.inc_by(dropped_lines);
        let collectors: [Box<dyn Collector>; 4] = [
            Box::new(self.requests.clone()),
            Box::new(self.durations.clone()),
            Box::new(self.decisions.clone()),
            Box::new(dropped),
        ];
        collectors.into_iter().try_for_each(|collector| registry.register(collector))?;
        let gauge = |name: &str, help: &str, value: u64| {
            let gauge = IntGauge::new(name, help)?;
            gauge.set(value as i64);
            registry.register(Box::new(gauge))
        };
        gauge("hallpass_store_up", "1 if the broker can decide.", state.is_some().into())?;
        if let Some((census, channels)) = state {
            register_channels(&registry, &channels)?;
            gauge("hallpass_waiting_requests", "Requests and emergencies that wait.", census.waiting_requests as u64)?;
            gauge("hallpass_objects", "Stored objects.", census.objects as u64)?;
            gauge("hallpass_relations", "Stored relations.", census.relations as u64)?;
            gauge("hallpass_live_tickets", "Tickets that are not closed.", census.live_tickets as u64)?;
            gauge("hallpass_audit_events", "Audit events that are kept.", census.audit_events)?;
            gauge("hallpass_log_sequence", "Commits so far.", census.log_sequence)?;
        }
        TextEncoder::new().encode_to_string(&registry.gather())
    }
}

/// These come from the store, so every broker has the same figures.
fn register_channels(registry: &Registry, channels: &[ChannelStatus]) -> prometheus::Result<()> {
    let gauge = |name, help| IntGaugeVec::new(opts!(name, help), &["channel"]);
    let queued = gauge("hallpass_notices_queued", "Notices that wait to be sent.")?;
    let failures = gauge("hallpass_notice_failures", "Attempts in a row that have failed.")?;
    let settled = opts!("hallpass_notices_total", "Notices that were sent or dropped.");
    let settled = IntCounterVec::new(settled, &["channel", "outcome"])?;
    for ChannelStatus { channel, queued: count, attempts, .. } in channels {
        queued.with_label_values(&[channel.as_str()]).set(*count as i64);
        failures.with_label_values(&[channel.as_str()]).set(attempts.failures.into());
        settled.with_label_values(&[channel.as_str(), "sent"]).inc_by(attempts.sent);
        settled.with_label_values(&[channel.as_str(), "dropped"]).inc_by(attempts.dropped);
    }
    let collectors: [Box<dyn Collector>; 3] = [Box::new(queued), Box::new(failures), Box::new(settled)];
    collectors.into_iter().try_for_each(|collector| registry.register(collector))
}

/// What one thread has counted since the last scrape. Counters that all threads write to would pass from core to core
/// with every request.
struct Counts {
    /// By way, and then by answer.
    decisions: [[LocalIntCounter; 2]; 2],
    /// By route. A series appears with its first request.
    routes: Vec<Vec<StatusCounts>>,
}

struct StatusCounts {
    status: u16,
    requests: LocalIntCounter,
    durations: LocalHistogram,
}

impl Counts {
    fn flush(&self) {
        self.decisions.iter().flatten().for_each(LocalIntCounter::flush);
        for counts in self.routes.iter().flatten() {
            counts.requests.flush();
            counts.durations.flush();
        }
    }
}

#[derive(Clone)]
pub(super) struct WorkerMetrics {
    pub shared: Metrics,
    counts: Arc<Mutex<Counts>>,
}

impl WorkerMetrics {
    pub(super) fn route(&self, path: &'static str) -> RouteMetrics {
        let routes = &mut self.counts.lock().routes;
        routes.push(Vec::new());
        RouteMetrics { worker: self.clone(), path, position: routes.len() - 1 }
    }

    pub(super) fn count_decision(&self, via: Via, is_allowed: bool) {
        self.counts.lock().decisions[via as usize][usize::from(is_allowed)].inc();
    }
}

/// One thread's handle on one route's series.
pub(super) struct RouteMetrics {
    worker: WorkerMetrics,
    path: &'static str,
    position: usize,
}

impl RouteMetrics {
    pub(super) fn observe(&self, status: u16, took: Duration) {
        let (shared, by_status) = (&self.worker.shared, &mut self.worker.counts.lock().routes[self.position]);
        let position = by_status.iter().position(|counts| counts.status == status).unwrap_or_else(|| {
            let requests = shared.requests.with_label_values(&[self.path, &status.to_string()]).local();
            let durations = shared.durations.with_label_values(&[self.path]).local();
            by_status.push(StatusCounts { status, requests, durations });
            by_status.len() - 1
        });
        by_status[position].requests.inc();
        by_status[position].durations.observe(took.as_secs_f64());
    }
}
