//! The one place where bytes that people saved become text.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

const MAX_BYTES: u64 = 2 << 30;

/// A file's bytes, or standard input's for `-`.
pub(crate) fn bytes(path: &Path) -> Result<Vec<u8>, String> {
    let failed = |cause: std::io::Error| format!("{}: {cause}", path.display());
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(std::io::stdin()),
        _ => Box::new(std::fs::File::open(path).map_err(failed)?),
    };
    let mut bytes = Vec::new();
    source.take(MAX_BYTES + 1).read_to_end(&mut bytes).map_err(failed)?;
    if bytes.len() as u64 > MAX_BYTES { Err(format!("{}: a file may have 2 GiB", path.display())) } else { Ok(bytes) }
}

pub(crate) fn read(path: &Path, encoding: Option<&'static Encoding>) -> Result<String, String> {
    decode(&bytes(path)?, encoding).map_err(|cause| format!("{}: {cause}", path.display()))
}

/// UTF-16 without a byte-order mark gives itself away by the zero bytes of its ASCII characters.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    let sample = &bytes[..bytes.len().min(4_096)];
    let zeros = |offset: usize| sample.iter().skip(offset).step_by(2).filter(|byte| **byte == 0).count();
    [(UTF_16LE, 1), (UTF_16BE, 0)]
        .into_iter()
        .find(|(_, high)| zeros(*high) * 8 > sample.len() && zeros(*high) > 4 * zeros(1 - high))
        .map(|(encoding, _)| encoding)
}

/// Text with `\n` line ends and no byte-order mark.
pub(crate) fn decode(bytes: &[u8], encoding: Option<&'static Encoding>) -> Result<String, String> {
    let marked = Encoding::for_bom(bytes);
    let encoding = marked.map(|(encoding, _)| encoding).or(encoding).or_else(|| unmarked_utf16(bytes)).unwrap_or(UTF_8);
    let (text, is_damaged) = encoding.decode_without_bom_handling(&bytes[marked.map_or(0, |(_, length)| length)..]);
    if is_damaged {
        let line = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default().matches('\n').count() + 1;
        return Err(format!("line {line} is not {}; save the file as UTF-8", encoding.name()));
    }
    Ok(text.trim_start_matches('\u{feff}').replace("\r\n", "\n").replace('\r', "\n"))
}
