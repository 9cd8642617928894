//! One entry of a directory.

use ldap3::asn1::StructureTag;

const SEARCH_RESULT_ENTRY: u64 = 4;
const MAX_VALUES: usize = 1_000_000;

pub(super) struct Entry {
    pub dn: String,
    /// The names are as the server gave them, with any options.
    attributes: Vec<(String, Vec<Vec<u8>>)>,
}

/// The name, the start and the end in `member;range=0-1499`. The last range has no end.
fn range_of(name: &str) -> Option<(&str, usize, Option<usize>)> {
    let (plain, option) = name.rsplit_once(';')?;
    let (start, end) = option.get(6..).filter(|_| option[..6].eq_ignore_ascii_case("range="))?.split_once('-')?;
    Some((plain, start.parse().ok()?, if end == "*" { None } else { Some(end.parse().ok()?) }))
}

impl Entry {
    /// The library's own reading panics on bad input, and sorts a GUID by whether it happens to be UTF-8.
    pub(super) fn parse(tag: StructureTag) -> Option<Self> {
        let text = |tag: StructureTag| String::from_utf8(tag.expect_primitive()?).ok();
        let pair = |tag: StructureTag| {
            let [name, list] = <[_; 2]>::try_from(tag.expect_constructed()?).ok()?;
            Some((text(name)?, list.expect_constructed()?))
        };
        let (dn, attributes) = pair(tag.match_id(SEARCH_RESULT_ENTRY)?)?;
        let attributes = attributes.into_iter().map(|attribute| {
            let (name, values) = pair(attribute)?;
            Some((name, values.into_iter().map(StructureTag::expect_primitive).collect::<Option<_>>()?))
        });
        Some(Self { dn, attributes: attributes.collect::<Option<_>>()? })
    }

    pub(super) fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let named = self.attributes.iter().filter(move |(own, _)| own.eq_ignore_ascii_case(name));
        named.flat_map(|(_, values)| values).map(Vec::as_slice)
    }

    pub(super) fn texts(&self, name: &str) -> impl Iterator<Item = &str> {
        self.values(name).filter_map(|value| str::from_utf8(value).ok())
    }

    /// Of several values the least, since their order can differ from one answer to the next.
    pub(super) fn text(&self, name: &str) -> Option<&str> {
        self.texts(name).filter(|text| !text.is_empty()).min()
    }

    /// Active Directory gives a long list in parts. `fetch` reads one attribute of an entry.
    pub(super) fn complete_ranges(
        &mut self,
        mut fetch: impl FnMut(&str, &str) -> Result<Self, String>,
    ) -> Result<(), String> {
        for (name, values) in
            self.attributes.iter_mut().filter(|(name, _)| name.to_ascii_lowercase().contains(";range="))
        {
            let broken = || format!("`{name}` of `{}` did not come whole", self.dn);
            let (plain, _, mut end) = range_of(name).filter(|(_, start, _)| *start == 0).ok_or_else(broken)?;
            while let Some(last) = end {
                if values.len().checked_sub(1) != Some(last) || values.len() > MAX_VALUES {
                    return Err(broken());
                }
                let more = fetch(&self.dn, &format!("{plain};range={}-*", values.len()))?.attributes;
                let follows = |(other, part): (String, Vec<_>)| {
                    let (other, start, end) = range_of(&other)?;
                    let is_next = other.eq_ignore_ascii_case(plain) && start == values.len();
                    (is_next && (end.is_none() || !part.is_empty())).then_some((end, part))
                };
                let (next_end, part) = more.into_iter().find_map(follows).ok_or_else(broken)?;
                values.extend(part);
                end = next_end;
            }
            *name = plain.to_owned();
        }
        Ok(())
    }

    #[cfg(test)]
    pub(super) fn of(attributes: &[(&str, &[&[u8]])]) -> Self {
        let owned =
            |(name, values): &(&str, &[&[u8]])| (name.to_string(), values.iter().map(|it| it.to_vec()).collect());
        Self { dn: "cn=test".into(), attributes: attributes.iter().map(owned).collect() }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn completed(last_part: &str) -> Result<Vec<String>, String> {
        let mut group = Entry::of(&[("member", &[]), ("member;range=0-1", &[b"a", b"b"])]);
        group.complete_ranges(|_, asked| match asked {
            "member;range=2-*" => Ok(Entry::of(&[("member;Range=2-3", &[b"c", b"d"])])),
            "member;range=4-*" => Ok(Entry::of(&[(last_part, &[b"e"])])),
            _ => Err("the connection is gone".into()),
        })?;
        Ok(group.texts("Member").map(str::to_owned).collect())
    }

    #[test]
    fn ranges_are_followed_to_the_last() {
        assert_eq!(completed("member;range=4-*").unwrap(), ["a", "b", "c", "d", "e"]);
    }

    #[test]
    fn a_list_with_a_gap_or_without_an_end_fails() {
        for last_part in ["member;range=5-*", "member", "member;range=4-4", "member;range=4-9", "other;range=4-*"] {
            assert!(completed(last_part).is_err(), "{last_part}");
        }
    }
}
