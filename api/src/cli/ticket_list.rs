//! The list of open tickets that `hallpass reconcile` reads.

use serde_json::Value;

use crate::import::split_rows;
use crate::input::json::cell_text;
use crate::input::spelling::normalise;

/// Normalised. A header that has several of them needs `--id-column`, unless one is `id`.
const ID_HEADERS: [&str; 9] = ["id", "ticketid", "ticket", "issueid", "issuekey", "key", "number", "sysid", "#"];
const SEPARATORS: [char; 4] = [',', ';', '\t', '|'];
const MAX_TITLE_LINES: usize = 20;

/// Which of the headers is that of the ids, if any.
fn id_position(headers: &[String], chosen: Option<&str>) -> Result<Option<usize>, String> {
    let among =
        |names: &[&str]| Vec::from_iter((0..headers.len()).filter(|at| names.contains(&&*normalise(&headers[*at]))));
    let found = match chosen {
        Some(name) => among(&[&normalise(name)]),
        None => Some(among(&["id"])).filter(|found| !found.is_empty()).unwrap_or_else(|| among(&ID_HEADERS)),
    };
    match found[..] {
        [first, second, ..] => Err(format!(
            "the ids could be in `{}` or in `{}`; choose with --id-column",
            headers[first], headers[second]
        )),
        _ => Ok(found.first().copied()),
    }
}

fn from_json(text: &str, chosen: Option<&str>) -> Result<Vec<String>, String> {
    let list: Vec<Value> = serde_json::from_str(text).map_err(|cause| cause.to_string())?;
    let id_of = |item: &Value| {
        let Some(fields) = item.as_object() else { return Ok(cell_text(item)) };
        let position = id_position(&Vec::from_iter(fields.keys().cloned()), chosen)?;
        let id = position.and_then(|at| fields.values().nth(at));
        id.map(cell_text).ok_or_else(|| "an item has no `id`; name its key with --id-column".to_owned())
    };
    list.iter().map(id_of).collect()
}

/// Nothing, if the text has no header with an id column.
fn from_table(text: &str, chosen: Option<&str>) -> Result<Option<Vec<String>>, String> {
    let starts = std::iter::once(0).chain(text.match_indices('\n').map(|(end, _)| end + 1)).take(MAX_TITLE_LINES);
    for (start, separator) in starts.flat_map(|start| SEPARATORS.map(|separator| (start, separator))) {
        let line = text[start..].lines().next().unwrap_or_default();
        let header = split_rows(line, separator).ok().and_then(|mut rows| rows.pop()).unwrap_or_default();
        // In a list of one column, the first line may well be an id.
        if header.len() < 2 && (chosen.is_none() || line.contains(SEPARATORS)) {
            continue;
        }
        let Some(position) = id_position(&header, chosen)? else { continue };
        let mut ids = Vec::new();
        for (row, number) in split_rows(&text[start..], separator)?.into_iter().zip(1..).skip(1) {
            // A dump does not quote, so two stray quotes can enclose the rows between them.
            if separator == '\t' && row.iter().any(|cell| cell.contains('\n') && cell.contains('\t')) {
                return Err(format!(
                    "row {number} has a quoted cell that may hold further rows; export the list as CSV"
                ));
            }
            let (id, is_shifted) = (row.get(position), row.iter().skip(header.len()).any(|cell| !cell.is_empty()));
            match id.filter(|id| !id.is_empty() && (position == 0 || !is_shifted)) {
                Some(id) => ids.push(id.clone()),
                None if row.iter().all(String::is_empty) => {}
                // Its ticket would be ended.
                None => return Err(format!("row {number} has no id, or more cells than the header")),
            }
        }
        return Ok(Some(ids));
    }
    chosen.map_or(Ok(None), |name| Err(format!("there is no column `{name}`")))
}

/// A spreadsheet quotes only the ids that need it, too few for the guard to notice if they were misread.
fn unquoted(line: &str) -> String {
    let inner = line.strip_prefix('"').and_then(|rest| rest.strip_suffix('"'));
    inner.map_or_else(|| line.to_owned(), |inner| inner.replace("\"\"", "\""))
}

/// From a JSON list, a table with a header, or one id on each line.
pub(super) fn read_ids(text: &str, id_column: Option<&str>) -> Result<Vec<String>, String> {
    if text.trim_start().starts_with('[') {
        return from_json(text, id_column);
    }
    let lines = || text.lines().map(str::trim).filter(|id| !id.is_empty()).map(unquoted).collect();
    Ok(from_table(text, id_column)?.unwrap_or_else(lines))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ids_are_found_in_each_form() {
        for (text, column) in [
            ("A\nB\n", None),
            ("id,title\nA,\"Printer, \"\"old\"\"\nand broken\"\n\nB,Mouse, wireless\n", None),
            ("sep=;\nTitle;Ticket ID\nPrinter, old;A\nMouse;B", None),
            ("Open tickets\n\nNumber\tState\nA\tnew\nB\tnew\n", None),
            ("Issue key,Issue id\nA,1\nB,2\n", Some("issue key")),
            ("Ref\nA\nB\n", Some("Ref")),
            (r#"[{"id": "A", "number": 1}, "B"]"#, None),
        ] {
            assert_eq!(read_ids(text, column).unwrap(), ["A", "B"], "{text}");
        }
    }

    #[test]
    fn a_list_that_could_lose_an_id_is_refused() {
        for (text, column, expected) in [
            ("Issue key,Issue id\nA,1\n", None, "--id-column"),
            ("id,title\nA,\"Printer\nB,Mouse\n", None, "a quote is not closed"),
            ("title,id\nMouse, wireless,B\n", None, "row 2"),
            ("id\ttitle\nA\t\"Urgent\nB\tdisk 3\"\n", None, "further rows"),
            ("id,title\n,Mouse\n", None, "row 2"),
            ("id,title\nA,Mouse\n", Some("key"), "no column `key`"),
        ] {
            assert!(read_ids(text, column).unwrap_err().contains(expected), "{text}");
        }
    }
}
