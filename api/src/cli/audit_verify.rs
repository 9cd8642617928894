//! `hallpass audit verify`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use hallpass_broker::{AuditEnds, AuditMark, AuditVerifier};
use serde_json::value::RawValue;

use super::client::{Client, Connection};
use super::{Failure, output};
use crate::input::text_file;

const ATTEMPTS: usize = 5;

/// One reading of the trail.
#[derive(Default)]
struct Verification {
    chain: AuditVerifier,
    count: u64,
    /// The hash or outline that the user has noted, until it turns up.
    expected: Option<String>,
    /// The hash of the store's head, until it turns up.
    store_head: Option<String>,
    fault: Option<String>,
}

impl Verification {
    fn expecting(expect: Option<&str>) -> Self {
        Self { expected: expect.map(|hash| hash.trim().to_ascii_lowercase()), ..Self::default() }
    }

    fn note_head(&mut self) {
        let Some(AuditMark { number, hash, .. }) = self.chain.head() else { return };
        self.store_head.take_if(|wanted| wanted == hash);
        if self.expected.as_ref() == Some(hash) && self.chain.head_is_erased() {
            // Anyone could put that hash on an event of their own making.
            let cause = format!("event {number} was erased, so its hash proves nothing; expect its outline instead");
            self.fault.get_or_insert(cause);
        }
        self.expected.take_if(|wanted| wanted == hash || Some(wanted.as_str()) == self.chain.outline());
    }

    fn add(&mut self, line: &str) -> Result<(), Failure> {
        self.chain.add(line).inspect_err(|fault| self.fault = Some(fault.clone()))?;
        self.count += 1;
        self.note_head();
        Ok(())
    }

    /// Tells a broken chain, which is a finding, from a failure to read it.
    fn finish(mut self, outcome: Result<(), Failure>) -> Result<Self, Failure> {
        if self.fault.is_none() {
            outcome?;
            let missing = [(&self.expected, "the expected hash"), (&self.store_head, "the store's head")];
            let missing = missing.into_iter().find(|(hash, _)| hash.is_some());
            self.fault = missing.map(|(_, what)| format!("{what} is not in the chain"));
        }
        // Otherwise any event could lose its reason to an erasure that never comes.
        if let (None, Some((by, erased))) = (&self.fault, self.chain.first_unconfirmed()) {
            self.fault = Some(format!("event {erased} says that event {by} erased it, and the chain ends before that"));
        }
        Ok(self)
    }

    fn of_file(file: &Path, expect: Option<&str>) -> Result<Self, Failure> {
        let (mut reading, text) = (Self::expecting(expect), text_file::read(file, None)?);
        let outcome =
            text.lines().map(str::trim).filter(|line| !line.is_empty()).try_for_each(|line| reading.add(line));
        reading.finish(outcome)
    }

    fn of_store(client: &Client, expect: Option<&str>) -> Result<Self, Failure> {
        let ends = || client.get::<AuditEnds>("/v1/audit/head", &[]);
        for _ in 0..ATTEMPTS {
            let AuditEnds { start, head, .. } = ends()?;
            // Retention removes the oldest events, so the first that is kept links to `start`. A chain with its last
            // events cut off is still a chain, so it must also reach the head that was read first.
            let mut reading =
                Self { chain: AuditVerifier::after(start), store_head: Some(head.hash), ..Self::expecting(expect) };
            reading.note_head();
            let outcome = client.each("/v1/audit", &[], |line: Box<RawValue>| reading.add(line.get()));
            let reading = reading.finish(outcome)?;
            // Retention may have removed the next event while the trail was being read.
            let reached = reading.chain.head().map_or(0, |last| last.number);
            if reading.fault.is_none() || ends()?.start.number <= reached {
                return Ok(reading);
            }
        }
        Err("retention keeps removing events before they can be read; try again later".into())
    }
}

pub(super) fn verify(
    file: Option<PathBuf>,
    expect: Option<&str>,
    connection: &Connection,
) -> Result<ExitCode, Failure> {
    let Verification { chain, count, fault, .. } = match file {
        Some(file) => Verification::of_file(&file, expect)?,
        None => Verification::of_store(&connection.open()?, expect)?,
    };
    if let Some(fault) = fault {
        output::print_line(format!("BROKEN: {fault}."))?;
        return Ok(ExitCode::from(1));
    }
    let AuditMark { number, hash, .. } = chain.head().ok_or("there are no events")?;
    // Where it starts is said, since a chain without its beginning is still a chain.
    let before = number.saturating_sub(count);
    let start = if before == 0 { String::new() } else { format!(" after event {before}") };
    output::print_line(format!("Verified {count} events{start}. The head is event {number} with hash {hash}"))?;
    if chain.erased() > 0 {
        eprintln!("Events with erased parts: {}.", chain.erased());
    }
    if let Some(outline) = chain.outline() {
        eprintln!("Its outline, which --expect takes even after an erasure, is {outline}");
    }
    Ok(ExitCode::SUCCESS)
}
