//! CSV and its relatives.

use encoding_rs::{WINDOWS_1250, WINDOWS_1252};
use serde_json::json;

use super::{POLICY, Site, utf16};

const CLEAN: &str = "type,id,name,active,costCentre,level\nuser,007,José Müller,false,A,3\nuser,1e3,\"Two\nlines\",true,01,1.5\nuser,no,12,,,\n";

#[test]
fn every_way_of_saving_gives_the_clean_result() {
    let site = Site::start();
    let expected = json!({
        "user:007": {"name": "José Müller", "active": false, "costCentre": "A", "level": 3},
        "user:1e3": {"name": "Two\nlines", "active": true, "costCentre": "01", "level": 1.5},
        "user:no": {"name": "12"},
    });
    let header = CLEAN.lines().next().unwrap();
    let texts = [
        CLEAN.to_owned(),
        CLEAN.replace(',', ";").replace('\n', "\r\n").replace("false", "FALSCH"),
        CLEAN.replace(',', "\t").replace('\n', "\r").replace("false", "No"),
        CLEAN.replace(',', " | ").replace("false", "0").replace("007", "=\"007\""),
        format!("\u{feff}sep=~\n{}", CLEAN.replace(',', "~")),
        format!("\"Staff\" list; by id, 2026\n,,\n\n{CLEAN}\n,,,,,\n{header}\n"),
        format!("\"Sorted by team, type, id, then name\"\nExported by,user:a\nuser:a and others,March\n{CLEAN}"),
        CLEAN.replace(header, " TYPE,Id , Name,ACTIVE,Cost Centre,Level,,").replace(",3\n", ",3,,\n"),
    ];
    let encoded = [
        utf16(CLEAN, u16::to_le_bytes),
        utf16(CLEAN, u16::to_be_bytes),
        utf16(&format!("\u{feff}{CLEAN}"), u16::to_le_bytes),
        WINDOWS_1252.encode(CLEAN).0.into_owned(),
    ];
    for bytes in texts.map(String::into_bytes).into_iter().chain(encoded) {
        site.file("staff.csv", &bytes).import("staff.csv");
        assert_eq!(site.objects(), expected, "{}", String::from_utf8_lossy(&bytes));
        site.clear();
    }
}

#[test]
fn an_uncertain_code_page_is_asked_for() {
    let site = Site::start();
    // "Jäger" as DOS and as old Macs save it.
    for name in [b"J\x84ger", b"J\x8ager"] {
        site.file("staff.csv", [b"type,id\nuser,", &name[..]].concat()).refuses("staff.csv", &["--encoding"]);
    }
    site.file("staff.csv", WINDOWS_1250.encode("type,id\nuser,Dvořák\n").0);
    site.refuses("staff.csv", &["staff.csv: line 2", "--encoding"]);
    site.import("staff.csv --encoding windows-1250");
    site.file("more.csv", "type,id\nuser,jürgen\n").import("staff.csv more.csv --encoding windows-1250");
    assert_eq!(site.objects(), json!({"user:Dvořák": {}, "user:jürgen": {}}));
}

#[test]
fn a_policy_may_be_saved_in_any_encoding() {
    let site = Site::start();
    let expected = site.broker.get("/v1/policy").ok();
    let commented = format!("# Règles{POLICY}");
    for bytes in [utf16(&POLICY.replace('\n', "\r"), u16::to_be_bytes), WINDOWS_1252.encode(&commented).0.into_owned()]
    {
        assert_eq!(hallpass_tests::Reply::to(site.broker.request("PUT /v1/policy").body(bytes)).ok(), expected);
    }
    let uncertain = WINDOWS_1252.encode(&POLICY.replace("'A'", "'Søren'")).0.into_owned();
    hallpass_tests::Reply::to(site.broker.request("PUT /v1/policy").body(uncertain)).refused(422, "invalid_policy");
}

fn ending(dates: &[&str]) -> String {
    let rows = ["a", "b"].iter().zip(dates).map(|(user, date)| format!("user:{user};reader;doc:x;{date}\n"));
    format!("From;Relation;To;Valid Until\n{}", rows.collect::<String>())
}

#[test]
fn dates_are_read_in_their_ordinary_spellings() {
    let site = Site::with_objects();
    let days = [
        "2035-12-31",
        "31.12.2035",
        "12/31/2035",
        "31/12/2035",
        "31 Dec 2035",
        "December 31st, 2035",
        "2035/12/31",
        "20351231",
    ];
    let times =
        ["2035-12-31 17:30", "12/31/2035 5:30:00 PM", "2035-12-31T18:30:00+01:00", "Mon, 31 Dec 2035 17:30:00 GMT"];
    let others = [("9999-12-31", "9999-12-29T00:00:00Z"), ("31-Dec-27", "2027-12-31T00:00:00Z")];
    let cases = days
        .map(|day| (day, "2035-12-31T00:00:00Z"))
        .into_iter()
        .chain(times.map(|time| (time, "2035-12-31T17:30:00Z")));
    for (written, meant) in cases.chain(others) {
        site.file("r.csv", ending(&[written])).import("r.csv");
        assert_eq!(site.relations()[0]["valid_until"], meant, "{written}");
    }
}

#[test]
fn an_ambiguous_date_is_settled_by_another_row_or_a_flag() {
    let site = Site::with_objects();
    site.file("r.csv", ending(&["03/04/2035"])).refuses("r.csv", &["r.csv, row 2", "03/04/2035", "--date-order"]);
    site.import("r.csv --date-order dmy --timezone Europe/Berlin");
    assert_eq!(site.relations()[0]["valid_until"], "2035-04-02T22:00:00Z");
    site.file("r.csv", ending(&["03/04/2035", "12/31/2035"])).import("r.csv");
    assert_eq!(site.relations()[0]["valid_until"], "2035-03-04T00:00:00Z");
    site.file("r.csv", ending(&["31/12/2035", "12/31/2035"])).refuses("r.csv", &["both day first and month first"]);
}

#[test]
fn cells_get_types_that_flags_can_force() {
    let site = Site::start();
    site.file(
        "u.csv",
        "type;id;zip;pay;hired;absent;note\nuser;a;123;1.234,5;31.12.2020;[{\"from\":\"2026-01-01\"}];x\n",
    );
    site.refuses("u.csv", &["row 2", "1.234,5", "--decimal-comma"]);
    site.import("u.csv --decimal-comma --column ZIP=text --column note=skip");
    let expected = json!({"zip": "123", "pay": 1234.5, "hired": "2020-12-31", "absent": [{"from": "2026-01-01"}]});
    assert_eq!(site.objects()["user:a"], expected);
}

#[test]
fn what_is_unclear_is_refused() {
    let site = Site::with_objects();
    for (content, message) in [
        ("type,id,active\nuser,c,true\nuser,a,left\n", "row 3: `active`: `left` is neither true nor false"),
        ("type,id,available\nuser,a,2\n", "row 2: `available`"),
        ("type,id,absent\nuser,a,March\n", "row 2: `absent`"),
        ("type,id,Active,active\nuser,a,1,0\n", "row 1: two columns are named `active`"),
        ("type,id,name\nuser,a,Smith, Al\n", "row 2: `Al` is in column 4"),
        ("type,id,name\nuser,a,\"Al\nuser,b,\"Bo\"\n", "row 2: a quote is not closed"),
        ("type,id,name,active\nuser,a,A", "row 2: the file ends in the middle of a row"),
        ("from,relation,to,expires\nuser:a,reader,doc:x,2020-01-01\n", "--rename 'expires=valid_until'"),
        ("from,relation,to,valid_until\nuser:a,reader,doc:x,2035-02-30\n", "row 2: `valid_until`"),
        ("from,relation,to,when\nuser:a,reader,doc:x,subject.id == 'a'\n", "row 2: `when`"),
        ("type;id;limit\nuser;a;1.500\n", "row 2: `limit`: the point in `1.500` is ambiguous"),
        ("type\tid\tlimit\nuser\ta\t9.125\nuser\tb\t40\n", "row 2: `limit`: the point in `9.125` is ambiguous"),
        ("type,id,active\nuser,user:a,FALSE\n", "row 2: `user:a` repeats its type"),
        (
            "id,active\nuser:a,FALSE\n\nfrom,relation,to\nuser:a,knows,user:b\n",
            "row 4: row 2 above this header holds data",
        ),
        ("Typ,Kennung,Aktiv\nuser,a,FALSE\ntype,id\nuser,b\n", "row 3: row 2 above this header holds data"),
        ("type,id,atributes\nuser,a,{\"active\":false}\n", "did you mean `attributes`"),
        ("user,a\n", "no header"),
    ] {
        site.file("bad.csv", content).refuses("bad.csv", &["bad.csv", message]);
    }
}

#[test]
fn only_a_clear_yes_reactivates() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to,Remarks\nuser:a,reader,doc:x,checked\n").import("r.csv");
    for (cell, is_allowed) in [("FALSE", false), ("", false), ("yes", true)] {
        site.file("u.csv", format!("type,id,Active\nuser,a,{cell}\n")).import("u.csv");
        assert_eq!(site.broker.allows("user:a", "read", "doc:x"), is_allowed, "{cell}");
    }
}

#[test]
fn a_deactivation_that_would_do_nothing_is_pointed_out() {
    let site = Site::with_objects();
    for header in ["Is Active", "Active (Y/N)", "Actve", "attributes.active", "accountEnabled", "Aktiv"] {
        let run = site.file("u.csv", format!("type,id,{header}\nuser,a,FALSE\n")).run("u.csv");
        assert!(run.err.contains(&format!("--rename '{header}=active'")), "{header}: {}", run.err);
    }
    site.refuses("u.csv --rename Aktive=active", &["--rename names `Aktive`"]);
    site.refuses("u.csv --column Aktive=text", &["--column names `Aktive`"]);
    site.import("u.csv --rename aktiv=active");
    assert_eq!(site.objects()["user:a"], json!({"active": false}));
    let run = site.file("u.csv", "type,id,name,active\nuser,b,FALSE\nuser,a,Al,TRUE\n").run("u.csv");
    assert!(run.err.contains("u.csv, row 2: has fewer cells"), "{}", run.err);
    assert_eq!(site.file("u.csv", "type,id,activity,Last Active\nuser,a,x,y\n").run("u.csv").err, "");
    site.file("u.csv", "Status report\ntype,id,State\nuser,a,FALSE\n");
    site.refuses("u.csv --rename Status=active", &["--rename names `Status`"]);
}

#[test]
fn the_opposite_of_active_cannot_stand_in_for_it() {
    let site = Site::with_objects();
    let run = site.file("u.csv", "type,id,Disabled\nuser,a,TRUE\n").run("u.csv");
    assert!(run.err.contains("with the opposite values"), "{}", run.err);
    site.refuses("u.csv --rename Disabled=active", &["means the opposite"]);
}

#[test]
fn rows_that_are_all_short_need_no_final_line_end() {
    let site = Site::start();
    site.file("u.csv", "type,id,note\nuser,a\nuser,b").import("u.csv");
    assert_eq!(site.objects(), json!({"user:a": {}, "user:b": {}}));
}

#[test]
fn a_row_that_leaves_another_period_in_force_says_so() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to\nuser:a,reader,doc:x\n").import("r.csv");
    site.file("r.csv", "from,relation,to,valid_from,valid_until\nuser:a,reader,doc:x,2020-01-01,2021-01-01\n");
    assert!(site.run("r.csv").err.contains("row 2: the stored `user:a reader doc:x` has another start"));
    assert_eq!(site.run("r.csv --sync").err, "");
    assert!(!site.broker.allows("user:a", "read", "doc:x"));
}

#[test]
fn a_code_with_a_leading_zero_is_no_grouped_number() {
    let site = Site::start();
    site.file("u.csv", "type;id;code;pay\nuser;a;001.002;0,5\n").import("u.csv --decimal-comma");
    assert_eq!(site.objects()["user:a"], json!({"code": "001.002", "pay": 0.5}));
}

#[test]
fn an_amount_with_a_unit_is_kept_as_text_with_a_warning() {
    let site = Site::start();
    let run = site.file("u.csv", "type,id,pay\nuser,a,$120\n").run("u.csv");
    assert!(run.err.contains("row 2: `$120` is kept as text"), "{}", run.err);
    assert_eq!(site.objects()["user:a"], json!({"pay": "$120"}));
}
