//! A broker with its store, filled with the dataset.

use std::fmt::Write;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use hallpass_tests::{Broker, Redis, StoreKind};

use crate::dataset::{POLICY, Size};
use crate::report::Report;
use crate::workload::ticket_put;
use crate::wrk::Load;

impl Size {
    pub(crate) const LARGE: Self = Self { leaves: 10_000 };
}

pub(crate) struct Site {
    pub broker: Broker,
    pub redis: Option<Redis>,
    pub size: Size,
    import_time: Duration,
    /// What Redis held, apart from its log, after the import and after the tickets.
    redis_bytes: [f64; 2],
}

impl Site {
    pub(crate) fn load(store: StoreKind, size: Size) -> Self {
        Self::load_with(store, size, &[])
    }

    pub(crate) fn load_with(store: StoreKind, size: Size, flags: &[&str]) -> Self {
        eprintln!("loading {} products into {store:?}", size.products());
        let redis = (store == StoreKind::Redis).then(durable_redis);
        let broker = Broker::start_with(|command| {
            command
                .args(["--token-ttl", "8h"])
                .args(flags)
                .envs(redis.iter().map(|redis| ("HALLPASS_REDIS", redis.url())));
        });
        broker.put_policy(POLICY).ok();
        let mut site = Self { broker, redis, size, import_time: Duration::ZERO, redis_bytes: [0.0; 2] };

        let (mut objects, mut relations) =
            (String::from("type,id,level,clearance\n"), String::from("from,relation,to\n"));
        for (kind, id, attribute) in size.objects() {
            let cell = |column| {
                attribute.filter(|(name, _)| *name == column).map_or(String::new(), |(_, value)| value.to_string())
            };
            writeln!(objects, "{kind},{id},{},{}", cell("level"), cell("clearance")).unwrap();
        }
        size.relations().for_each(|(from, relation, to)| writeln!(relations, "{from},{relation},{to}").unwrap());
        let (files, started) =
            ([site.file("objects.csv", &objects), site.file("relations.csv", &relations)], Instant::now());
        let imported = site.broker.cli(&["import"]).args(files).output().unwrap();
        assert!(imported.status.success(), "{}", String::from_utf8_lossy(&imported.stderr));
        (site.import_time, site.redis_bytes[0]) = (started.elapsed(), site.stored_bytes());

        let tickets = (0..size.users()).map(|user| ticket_put(&format!("T{user}"), user));
        Load::new(site.broker.port, tickets).send_all();
        assert_eq!(site.broker.get(&format!("/v1/tickets/T{}", size.users() - 1)).ok()["state"], "assigned");
        site.redis_bytes[1] = site.stored_bytes();
        site
    }

    pub(crate) fn file(&self, name: &str, text: &str) -> PathBuf {
        let path = self.broker.folder.path().join(name);
        std::fs::write(&path, text).unwrap();
        path
    }

    /// A number from Redis's `INFO`, or 0 on the embedded store.
    pub(crate) fn redis_figure(&self, name: &str) -> f64 {
        self.redis.as_ref().map_or(0.0, |redis| redis_figure(redis, name))
    }

    fn stored_bytes(&self) -> f64 {
        let log = |redis: &Redis| redis.run::<f64>(&["MEMORY", "USAGE", "hallpass:{default}:log", "SAMPLES", "0"]);
        self.redis_figure("used_memory")
            - self.redis_figure("used_memory_startup")
            - self.redis.as_ref().map_or(0.0, log)
    }

    /// The most that the broker has held since it started.
    fn peak_megabytes(&self) -> f64 {
        megabytes(&self.broker, "VmHWM")
    }

    fn restart(&mut self) -> f64 {
        let started = Instant::now();
        self.broker.restart();
        started.elapsed().as_secs_f64()
    }
}

pub(crate) fn durable_redis() -> Redis {
    Redis::start(&["--appendfsync", "always", "--auto-aof-rewrite-percentage", "0"])
}

/// A number from Redis's `INFO`.
pub(crate) fn redis_figure(redis: &Redis, name: &str) -> f64 {
    figure(&redis.run::<String>(&["INFO"]), name)
}

/// A size from the status of the broker's process, such as `VmRSS`.
pub(crate) fn megabytes(broker: &Broker, name: &str) -> f64 {
    figure(&std::fs::read_to_string(format!("/proc/{}/status", broker.process.id())).unwrap(), name) * 1024.0 / 1e6
}

fn figure(text: &str, name: &str) -> f64 {
    let value = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':')).unwrap();
    value.split_whitespace().next().unwrap().parse().unwrap()
}

pub(crate) fn report_growth(usual: &mut Site, large: &mut Site, report: &mut Report) {
    let (peak, start_ups) = (large.peak_megabytes(), [usual.restart(), large.restart()]);
    let after_start = large.peak_megabytes();
    let measured = format!("{after_start:.0} MB");
    report.row("Broker's memory on starting at the large size", "60% of 495 MB", measured, after_start <= 0.6 * 495.0);
    report.note("Broker's peak memory through import and load at the large size", format!("{peak:.0} MB"));
    let [graph, all] = large.redis_bytes;
    let (object, ticket) = (graph / large.size.objects().count() as f64, (all - graph) / large.size.users() as f64);
    report.note(
        "Redis's bytes, with audit events",
        format!("{object:.0} for an object and its relations; {ticket:.0} for a ticket"),
    );
    let measured = |[usual, large]: [f64; 2]| format!("{large:.1} s, against {usual:.1} s at a tenth of it");
    report.row("Start-up at the large size", "a third of 19 s", measured(start_ups), start_ups[1] <= 19.0 / 3.0);
    let imports = [usual, large].map(|site| site.import_time.as_secs_f64());
    let is_linear = imports[1] < 15.0 * imports[0];
    report.row("Import at the large size", "linear: under 15× the time", measured(imports), is_linear);
}
