//! What the kinds of directory say in their own ways: who an entry is, and whether they may sign in.

use jiff::Timestamp;

use super::entry::Entry;

pub(super) const KEY_ATTRIBUTES: [&str; 3] = ["objectGUID", "entryUUID", "nsUniqueId"];
pub(super) const STATUS_ATTRIBUTES: [&str; 4] =
    ["userAccountControl", "accountExpires", "pwdAccountLockedTime", "nsAccountLock"];

const ACCOUNT_DISABLED: i64 = 2;
/// Active Directory counts tenths of microseconds from 1601.
const SECONDS_BEFORE_1970: i64 = 11_644_473_600;
/// Any other time is a lockout after wrong passwords, which a stranger can cause.
const LOCKED_FOR_GOOD: &str = "000001010000Z";

impl Entry {
    /// What stays the same when the entry is renamed or moved.
    pub(super) fn stable_key(&self) -> Result<String, String> {
        let guid =
            self.values("objectGUID").next().map(|bytes| bytes.iter().map(|byte| format!("{byte:02x}")).collect());
        let key = guid.or_else(|| KEY_ATTRIBUTES[1..].iter().find_map(|name| self.text(name)).map(str::to_lowercase));
        key.ok_or_else(|| format!("`{}` has no `objectGUID` or `entryUUID` that this account may read", self.dn))
    }

    pub(super) fn is_active(&self, now: Timestamp) -> Result<bool, String> {
        let number = |name| {
            let parsed = self.text(name).map(str::parse::<i64>).transpose();
            parsed.map_err(|_| format!("`{name}` of `{}` is not a number", self.dn))
        };
        let flags = number("userAccountControl")?;
        // Everyone would count as enabled.
        if flags.is_none() && self.values("objectGUID").next().is_some() {
            return Err(format!("`{}` has no `userAccountControl` that this account may read", self.dn));
        }
        let has_passed = |time: i64| time != 0 && time / 10_000_000 - SECONDS_BEFORE_1970 <= now.as_second();
        Ok(!(flags.is_some_and(|flags| flags & ACCOUNT_DISABLED != 0)
            || number("accountExpires")?.is_some_and(has_passed)
            || self.text("pwdAccountLockedTime") == Some(LOCKED_FOR_GOOD)
            || self.text("nsAccountLock").is_some_and(|lock| lock.eq_ignore_ascii_case("true"))))
    }

    /// The `objectSid` of the person's primary group, whose `member` leaves them out.
    pub(super) fn primary_group(&self) -> Option<Vec<u8>> {
        let (domain, _) = self.values("objectSid").next()?.split_last_chunk::<4>()?;
        Some([domain, &self.text("primaryGroupID")?.parse::<u32>().ok()?.to_le_bytes()].concat())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_kind_of_directory_can_disable() {
        let now = "2026-01-01T00:00:00Z".parse().unwrap();
        for (name, value, expected) in [
            ("userAccountControl", "512", true),
            ("userAccountControl", "66050", false),
            ("accountExpires", "0", true),
            ("accountExpires", "9223372036854775807", true),
            ("accountExpires", "134116992000000000", false),
            ("accountExpires", "134116992010000000", true),
            ("pwdAccountLockedTime", "000001010000Z", false),
            ("pwdAccountLockedTime", "20251231120000Z", true),
            ("nsAccountLock", "TRUE", false),
        ] {
            assert_eq!(Entry::of(&[(name, &[value.as_bytes()])]).is_active(now), Ok(expected), "{name} {value}");
        }
        assert!(Entry::of(&[("objectGUID", &[b"0123456789abcdef"])]).is_active(now).is_err());
    }
}
