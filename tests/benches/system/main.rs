//! The whole system under load, beside Cerbos and an empty handler. `tests/bench` runs it.
#![expect(clippy::unwrap_used, reason = "a benchmark reports trouble by stopping")]

#[path = "../dataset/mod.rs"]
mod dataset;
mod directories;
mod evidence;
mod library;
mod my_work;
mod neighbours;
mod programs;
mod prohibitions;
mod reads;
mod report;
mod rivals;
mod rows;
mod scaling;
mod sessions;
mod site;
mod watchers;
mod workload;
mod writes;
mod wrk;

use std::cell::LazyCell;
use std::path::PathBuf;

use clap::error::ErrorKind;
use clap::{CommandFactory, Parser, ValueEnum};
use hallpass_tests::StoreKind;

use self::dataset::Size;
use self::report::Report;
use self::site::Site;

/// The floor runs in this program, and so has the broker's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Group {
    /// Checks beside Cerbos and an empty handler, and the chart
    Checks,
    /// Checks under ten rules of `forbid`
    Prohibitions,
    /// Checks with uses counted, and without
    Usage,
    /// Checks with a limited key or a narrow token
    Programs,
    /// Minting over many descendants
    Minting,
    /// One graph change among many live tickets
    GraphChange,
    /// Memory, start-up and import at the large size
    Growth,
    /// Checks while tickets change and an import runs
    UnderChange,
    /// Ticket writes beside the store alone
    Writes,
    /// Ticket writes through three brokers
    ThreeBrokers,
    /// Checks for someone with 10,000 tickets
    Tickets,
    /// Gateway checks among 5,000 routes
    Routes,
    /// `assignee: auto` among 20,000 holders
    Auto,
    /// The page My work among 100,000 live tickets
    MyWork,
    /// Checks and filters over a million rows in PostgreSQL
    Rows,
    /// 100,000 people from LDAP, and a SCIM group of 50,000
    Directories,
    /// Answers about the past, on a trail of a million events
    Past,
    /// All of the groups below
    Neighbours,
    /// Neighbours of a search through a condition
    Search,
    /// Neighbours of a write of 100,000 objects
    LargeWrite,
    /// Neighbours of one new object under many large tickets
    NewObject,
    /// Neighbours of a policy that changes 10,000 tickets
    PolicyChange,
    /// Neighbours of the removal of 40,000 children
    Removal,
    /// Neighbours of a misspelt id
    Misspelling,
    /// Neighbours of a page of the trail, and its memory
    Trail,
}

/// A group that sets up its own servers.
type Standalone = (Group, fn(&Options, &mut Report));

const SCALING: [Standalone; 8] = [
    (Group::ThreeBrokers, writes::three_brokers),
    (Group::Tickets, scaling::many_tickets),
    (Group::Routes, scaling::many_routes),
    (Group::Auto, scaling::many_holders),
    (Group::MyWork, my_work::among_many_tickets),
    (Group::Rows, rows::in_postgres),
    (Group::Directories, directories::people_and_groups),
    (Group::Past, evidence::past),
];
const NEIGHBOURS: [Standalone; 7] = [
    (Group::Search, neighbours::search),
    (Group::LargeWrite, neighbours::large_write),
    (Group::NewObject, neighbours::new_object),
    (Group::PolicyChange, neighbours::policy_change),
    (Group::Removal, neighbours::removal),
    (Group::Misspelling, neighbours::misspelling),
    (Group::Trail, neighbours::trail),
];

#[derive(Parser)]
struct Options {
    /// Run just these groups
    #[arg(long, value_delimiter = ',', value_name = "NAME,...")]
    only: Vec<Group>,
    /// The Cerbos binary, which the group `checks` needs
    #[arg(long)]
    cerbos: Option<PathBuf>,
    /// Where the chart of the group `checks` goes
    #[arg(long)]
    chart: Option<PathBuf>,
    /// Divide the data of `tickets`, `auto`, `my-work`, `rows`, `directories`, `past` and `neighbours` by this, to try the benchmark itself
    #[arg(long, default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=100))]
    shrink: u8,
    /// How often each load is repeated
    #[arg(long, default_value_t = 11)]
    rounds: usize,
    /// How long each load lasts
    #[arg(long, default_value_t = 2)]
    seconds: u32,
    /// Leave out the large size
    #[arg(long)]
    usual_only: bool,
    /// Cargo passes this
    #[arg(long, hide = true)]
    bench: bool,
}

impl Options {
    fn runs(&self, group: Group) -> bool {
        self.only.is_empty() || self.only.contains(&group)
    }

    fn scaled(&self, size: usize) -> usize {
        size / usize::from(self.shrink)
    }

    /// For ratios whose targets are wide enough to need fewer rounds.
    fn few_rounds(&self) -> usize {
        self.rounds.div_ceil(3)
    }
}

fn main() {
    let (options, mut report) = (Options::parse(), Report::default());
    if options.runs(Group::Checks) && options.cerbos.is_none() {
        Options::command().error(ErrorKind::MissingRequiredArgument, "the group `checks` needs --cerbos").exit();
    }
    run_on_the_company(&options, &mut report);
    let scaling = SCALING.into_iter().filter(|(group, _)| options.runs(*group));
    let neighbours =
        NEIGHBOURS.into_iter().filter(|(group, _)| options.runs(*group) || options.runs(Group::Neighbours));
    scaling.chain(neighbours).for_each(|(_, run)| run(&options, &mut report));
    println!("\n{report}");
}

/// The groups that share the made-up company. Each of its sites is loaded when a group first needs it.
fn run_on_the_company(options: &Options, report: &mut Report) {
    let site = |store, size| LazyCell::new(move || Site::load(store, size));
    let (mut redis, embedded) = (site(StoreKind::Redis, Size::USUAL), site(StoreKind::Embedded, Size::USUAL));
    let mut large = (!options.usual_only).then(|| site(StoreKind::Redis, Size::LARGE));
    if let Some(cerbos) = options.cerbos.as_ref().filter(|_| options.runs(Group::Checks)) {
        let bars = reads::compare(options, cerbos, &redis, &embedded, large.as_deref(), report);
        if let Some(chart) = &options.chart {
            std::fs::write(chart, report::chart(&bars)).unwrap();
            eprintln!("The chart is in {}", chart.display());
        }
    }
    if options.runs(Group::Prohibitions) {
        prohibitions::ten_prohibitions(options, &redis, report);
    }
    let uncounted = LazyCell::new(|| Site::load_with(StoreKind::Redis, Size::USUAL, &["--no-usage"]));
    if options.runs(Group::Usage) {
        evidence::counting(options, &uncounted, report);
    }
    if options.runs(Group::Programs) {
        programs::least_privilege(options, &uncounted, report);
    }
    drop(uncounted);
    if options.runs(Group::Minting) {
        writes::minting(&redis, report);
    }
    if let Some(large) = &mut large {
        if options.runs(Group::GraphChange) {
            writes::graph_change(&redis, large, report);
        }
        if options.runs(Group::Growth) {
            site::report_growth(&mut redis, large, report);
        }
    }
    drop(large);
    if options.runs(Group::UnderChange) {
        reads::under_change(options, &redis, report);
    }
    if options.runs(Group::Writes) {
        writes::throughput(options, &redis, &embedded, report);
    }
}
