//! Pages of candidates.
//!
//! A candidate's place depends on their number of tickets, which changes between pages. So a cursor cannot be a place in
//! the order. It names those of the current precedence who have been listed.

use base64::Engine;
use base64::prelude::BASE64_STANDARD_NO_PAD;
use foldhash::HashSet;
use hallpass_metadata::ObjectRef;

use crate::model::{Candidate, Error, Page, PageRequest, cursor, invalid_cursor, sha256};

/// Keeps a cursor well within a request's body. The rest of such a precedence comes in the order of names.
const MAX_REMEMBERED: usize = 50_000;
const DIGEST_BYTES: usize = 6;

type Digest = [u8; DIGEST_BYTES];

fn digest(subject: &ObjectRef) -> Digest {
    let hash = sha256(subject.as_str());
    std::array::from_fn(|index| hash[index])
}

struct Progress {
    /// All of a lower one have been listed.
    precedence: i64,
    listed: Vec<Digest>,
    /// Empty until `listed` is full.
    after_name: String,
}

impl Progress {
    fn start_of(precedence: i64) -> Self {
        Self { precedence, listed: Vec::new(), after_name: String::new() }
    }

    fn read(key: &str) -> Option<Self> {
        let (precedence, rest) = key.split_once(' ')?;
        let (listed, after_name) = rest.split_once(' ')?;
        let bytes = BASE64_STANDARD_NO_PAD.decode(listed).ok()?;
        let (listed, []) = bytes.as_chunks() else { return None };
        Some(Self { precedence: precedence.parse().ok()?, listed: listed.to_vec(), after_name: after_name.to_owned() })
    }

    fn to_cursor(&self) -> String {
        let listed = BASE64_STANDARD_NO_PAD.encode(self.listed.as_flattened());
        cursor(&format!("{} {listed} {}", self.precedence, self.after_name))
    }
}

/// `ranked` has each candidate once, with their precedence.
pub(super) fn page_of(
    ranked: Vec<(i64, Candidate)>,
    load: impl Fn(&ObjectRef) -> usize,
    page: &PageRequest,
) -> Result<Page<Candidate>, Error> {
    page_remembering(MAX_REMEMBERED, ranked, load, page)
}

fn page_remembering(
    most: usize,
    ranked: Vec<(i64, Candidate)>,
    load: impl Fn(&ObjectRef) -> usize,
    page: &PageRequest,
) -> Result<Page<Candidate>, Error> {
    let mut progress =
        page.after.as_deref().map_or(Some(Progress::start_of(i64::MIN)), Progress::read).ok_or_else(invalid_cursor)?;
    let (listed, is_full) = (HashSet::from_iter(progress.listed.iter().copied()), progress.listed.len() >= most);
    let keyed = ranked.into_iter().filter_map(|(precedence, candidate)| {
        let (subject, is_current) = (&candidate.subject, precedence == progress.precedence);
        let was_listed =
            is_current && (subject.as_str() <= progress.after_name.as_str() || listed.contains(&digest(subject)));
        (precedence >= progress.precedence && !was_listed).then(|| {
            let load = if is_current && is_full { 0 } else { load(&candidate.subject) };
            (format!("{:016x}{load:08x}{}", precedence.abs_diff(i64::MIN), candidate.subject), (precedence, candidate))
        })
    });
    let Page { items, next } = PageRequest { limit: page.limit, after: None }.select(keyed);
    let next = next.and(items.last()).map(|(last, candidate)| {
        if *last == progress.precedence && is_full {
            progress.after_name = candidate.subject.to_string();
        } else {
            if *last != progress.precedence {
                progress = Progress::start_of(*last);
            }
            progress.listed.extend(items.iter().filter(|(own, _)| own == last).map(|(_, it)| digest(&it.subject)));
        }
        progress.to_cursor()
    });
    Ok(Page { items, next }.map(|(_, candidate)| candidate))
}

#[cfg(test)]
mod tests {
    use hallpass_dependency_map::Reached;

    use super::*;

    fn all_pages(most: usize, limit: usize, load: impl Fn(usize, usize) -> usize) -> Vec<usize> {
        let candidate = |number: usize| {
            let subject = format!("user:{number:02}").parse().unwrap();
            (
                (number % 2) as i64,
                Candidate { subject, role: None, deputy_for: None, via: Reached::Holder, through: Vec::new() },
            )
        };
        let (number, mut found, mut next) = (|it: &ObjectRef| it.id().parse::<usize>().unwrap(), Vec::new(), None);
        loop {
            let (request, done) = (PageRequest::new(Some(limit), next.as_deref()).unwrap(), found.len());
            let page = page_remembering(most, (0..30).map(candidate).collect(), |it| load(number(it), done), &request)
                .unwrap();
            found.extend(page.items.iter().map(|it| number(&it.subject)));
            next = page.next;
            if next.is_none() {
                return found;
            }
        }
    }

    #[test]
    fn pages_have_the_order_of_the_whole_list_while_nothing_changes() {
        let load = |number: usize, _| number * 7 % 5;
        (1..12)
            .for_each(|limit| assert_eq!(all_pages(MAX_REMEMBERED, limit, load), all_pages(MAX_REMEMBERED, 30, load)));
    }

    #[test]
    fn everyone_comes_once_however_the_loads_change() {
        for (most, limit) in [MAX_REMEMBERED, 5].into_iter().flat_map(|most| (1..12).map(move |limit| (most, limit))) {
            let mut found = all_pages(most, limit, |number, done| (number * 7 + done * number) % 5);
            assert!(found.is_sorted_by_key(|number| number % 2));
            found.sort_unstable();
            assert_eq!(found, Vec::from_iter(0..30));
        }
    }
}
