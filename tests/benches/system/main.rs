//! The whole system under load, beside Cerbos and an empty handler. `tests/bench` runs it.
#![expect(clippy::unwrap_used, reason = "a benchmark reports trouble by stopping")]

#[path = "../dataset/mod.rs"]
mod dataset;
mod reads;
mod report;
mod rivals;
mod site;
mod workload;
mod writes;
mod wrk;

use std::path::PathBuf;

use clap::Parser;
use hallpass_tests::StoreKind;

use self::dataset::Size;
use self::report::Report;
use self::site::Site;

/// The floor runs in this program, and so has the broker's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

#[derive(Parser)]
struct Options {
    /// The Cerbos binary
    #[arg(long)]
    cerbos: PathBuf,
    /// Where the chart goes
    #[arg(long)]
    chart: PathBuf,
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

fn main() {
    let (options, mut report) = (Options::parse(), Report::default());
    let (mut redis, embedded) =
        (Site::load(StoreKind::Redis, Size::USUAL), Site::load(StoreKind::Embedded, Size::USUAL));
    let mut large = (!options.usual_only).then(|| Site::load(StoreKind::Redis, Size::LARGE));
    let bars = reads::compare(&options, &redis, &embedded, large.as_ref(), &mut report);
    if let Some(large) = &mut large {
        writes::minting(&redis, &mut report);
        writes::graph_change(&redis, large, &mut report);
        site::report_growth(&mut redis, large, &mut report);
    }
    drop(large);
    reads::under_change(&options, &redis, &mut report);
    writes::throughput(&options, &redis, &embedded, &mut report);
    println!("\n{report}");
    std::fs::write(&options.chart, report::chart(&bars)).unwrap();
    eprintln!("The chart is in {}", options.chart.display());
}
