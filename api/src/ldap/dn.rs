//! Distinguished names (RFC 4514), which have many spellings.

/// The parts of a name from the entry up, each as `type=value` without escapes or padding.
#[derive(Clone, Debug)]
pub(super) struct Dn(Vec<String>);

impl Dn {
    pub(super) fn parse(text: &str) -> Self {
        let (mut parts, mut bytes) = (Vec::new(), text.bytes().chain([b',']));
        // `kept` is the length without trailing spaces that are not escaped.
        let (mut part, mut kept, mut is_at_start, mut is_in_value) = (Vec::new(), 0, true, false);
        while let Some(byte) = bytes.next() {
            let was_at_start = std::mem::take(&mut is_at_start);
            match byte {
                b' ' if was_at_start => is_at_start = true,
                b' ' => part.push(byte),
                b',' => {
                    parts.push(String::from_utf8_lossy(&part[..kept]).into_owned());
                    (part, kept, is_at_start, is_in_value) = (Vec::new(), 0, true, false);
                }
                b'=' if !is_in_value => {
                    part.truncate(kept);
                    part.push(byte);
                    (kept, is_at_start, is_in_value) = (part.len(), true, true);
                }
                _ => {
                    let digit = |byte: u8| char::from(byte).to_digit(16).map(|digit| digit as u8);
                    let next = if byte == b'\\' { bytes.next().unwrap_or(byte) } else { byte };
                    let pair =
                        digit(next).filter(|_| byte == b'\\').and_then(|high| Some(high * 16 + digit(bytes.next()?)?));
                    part.push(pair.unwrap_or(next));
                    kept = part.len();
                }
            }
        }
        Self(parts)
    }

    /// Equal for all spellings of the name.
    pub(super) fn key(&self) -> String {
        self.0.join("\0").to_lowercase()
    }

    /// The keys of the entries above, the nearest first.
    pub(super) fn keys_above(&self) -> impl Iterator<Item = String> {
        (1..self.0.len()).map(|start| self.0[start..].join("\0").to_lowercase())
    }

    /// The value of its own part.
    pub(super) fn name(&self) -> &str {
        self.0.first().and_then(|part| part.split_once('=')).map_or("", |(_, value)| value)
    }

    pub(super) fn depth(&self) -> usize {
        self.0.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn all_spellings_of_a_name_have_one_key() {
        let key = Dn::parse(r"cn=Ruiz\, José,ou=Sales,dc=example").key();
        for other in [r"CN = ruiz\2C Jos\C3\A9 , OU=SALES, DC=example", r"cn=RUIZ\, JOSÉ,ou=Sales,dc=example"] {
            assert_eq!(Dn::parse(other).key(), key, "{other}");
        }
        assert_ne!(Dn::parse(r"cn=a\,ou=b,dc=c").key(), Dn::parse("cn=a,ou=b,dc=c").key());
        assert_eq!(Dn::parse(r"ou=\ R=D\ ,dc=c").name(), " R=D ");
    }
}
