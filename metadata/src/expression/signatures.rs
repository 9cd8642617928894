//! Every function that an expression can call. The interpreter does not list its own.

use std::collections::HashMap;
use std::sync::LazyLock;

/// A line is `[RECEIVER.]NAME[|NAME](PARAMETER, ...) RESULT`. A `:` joins a namespace to its function.
const STANDARD: &str = "
    bool(bool|string) bool
    bytes(bytes|string) bytes
    double(int|uint|double|string) double
    int(int|uint|double|string|timestamp) int
    uint(int|uint|double|string) uint
    string(string|bool|int|uint|double|bytes|timestamp|duration|ip|cidr) string
    timestamp(string|int|timestamp) timestamp
    duration(string|duration) duration
    dyn|type(any) any
    size(string|bytes|list|map) int
    string|bytes|list|map.size() int
    matches(string, string) bool
    string.contains|startsWith|endsWith|matches(string) bool
    timestamp.getFullYear|getMonth|getDayOfYear|getDayOfMonth|getDate|getDayOfWeek() int
    timestamp.getFullYear|getMonth|getDayOfYear|getDayOfMonth|getDate|getDayOfWeek(string) int
    timestamp|duration.getHours|getMinutes|getSeconds|getMilliseconds() int
    timestamp.getHours|getMinutes|getSeconds|getMilliseconds(string) int
    optional:none() optional
    optional:of|optional:ofNonZeroValue(any) optional
    optional.value() any
    optional.hasValue() bool
    optional.or(optional) optional
    optional.orValue(any) any
";

const EXTENSIONS: &str = "
    string.lowerAscii|upperAscii|trim() string
    string.charAt|substring(int) string
    string.substring(int, int) string
    string.indexOf|lastIndexOf(string) int
    string.indexOf|lastIndexOf(string, int) int
    string.replace(string, string) string
    string.replace(string, string, int) string
    string.split(string) list
    string.split(string, int) list
    string.format(list) string
    string.reverse() string
    strings:quote(string) string
    list.join() string
    list.join(string) string
    list.distinct|flatten|reverse|sort() list
    list.flatten(int) list
    list.slice(int, int) list
    lists:range(int) list
    sets:contains|sets:equivalent|sets:intersects(list, list) bool
    ip(string) ip
    cidr(string) cidr
    isIP|isCIDR|ip:isCanonical(string) bool
    ip.family() int
    ip.isUnspecified|isLoopback|isLinkLocalMulticast|isLinkLocalUnicast|isGlobalUnicast() bool
    cidr.containsIP(string|ip) bool
    cidr.containsCIDR(string|cidr) bool
    cidr.ip() ip
    cidr.masked() cidr
    cidr.prefixLength() int
";

/// The parser replaces these. One is left as a call only if it has the wrong number of arguments.
const MACROS: &str = "
    has(any) bool
    list|map.all|exists|exists_one|filter|map|sortBy(any, any) any
";

const NAMESPACES: [&str; 4] = ["sets", "lists", "strings", "ip"];

/// Types are named as in the tables, with `|` between alternatives.
#[derive(Clone)]
pub(super) struct Signature {
    pub receiver: Option<&'static str>,
    pub parameters: Vec<&'static str>,
    pub result: &'static str,
    is_extension: bool,
}

static BY_NAME: LazyLock<HashMap<String, Vec<Signature>>> = LazyLock::new(|| {
    let mut all = HashMap::<_, Vec<_>>::new();
    for (table, is_extension) in [(STANDARD, false), (EXTENSIONS, true), (MACROS, false)] {
        for (names, signature) in table.lines().filter_map(|line| read_line(line.trim(), is_extension)) {
            names.split('|').for_each(|name| all.entry(name.replace(':', ".")).or_default().push(signature.clone()));
        }
    }
    all
});

fn read_line(line: &'static str, is_extension: bool) -> Option<(&'static str, Signature)> {
    let (head, rest) = line.split_once('(')?;
    let (parameters, result) = rest.split_once(") ")?;
    let (receiver, names) = head.split_once('.').map_or((None, head), |(receiver, names)| (Some(receiver), names));
    Some((names, Signature { receiver, parameters: parameters.split_terminator(", ").collect(), result, is_extension }))
}

pub(super) fn of(name: &str) -> &'static [Signature] {
    BY_NAME.get(name).map_or(&[], Vec::as_slice)
}

/// In order, so that a suggestion is always the same.
pub(super) fn names() -> Vec<&'static str> {
    let mut names = Vec::from_iter(BY_NAME.keys().map(String::as_str));
    names.sort_unstable();
    names
}

pub(super) fn exists(name: &str) -> bool {
    BY_NAME.contains_key(name)
}

pub(super) fn is_extension(name: &str) -> bool {
    name == "@sortByAssociatedKeys" || of(name).iter().any(|signature| signature.is_extension)
}

pub(super) fn is_namespace(name: &str) -> bool {
    NAMESPACES.contains(&name)
}
