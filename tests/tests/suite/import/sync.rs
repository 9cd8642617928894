//! `--sync`.

use serde_json::{Value, json};

use super::Site;

#[test]
fn it_removes_only_what_the_files_cover() {
    let site = Site::start();
    site.file("all.csv", "type,id\nuser,a\nuser,b\nuser,c\ndoc,x\norg_unit,top\norg_unit,sub\n");
    let kept = "from,relation,to,valid_from\nuser:a,reader,doc:x,2020-01-01\ndoc:x,parent,org_unit:sub,\n";
    site.file(
        "r.csv",
        format!("{kept}user:a,reader,doc:x,\nuser:a,knows,user:b,\norg_unit:sub,parent,org_unit:top,\n"),
    );
    site.import("r.csv all.csv");
    site.file("users.csv", "type,id\nuser,a\nuser,b\n").file("r.csv", kept);

    let before = site.graph();
    let report: Value = serde_json::from_str(&site.import("users.csv r.csv --sync --dry-run --json")).unwrap();
    assert_eq!(report["removals"], json!(["user:c", "user:a reader doc:x"]));
    assert_eq!(report["objects"], json!({"added": 0, "changed": 0, "unchanged": 2, "removed": 1}));
    assert_eq!((site.graph(), &report["written"]), (before, &json!(0)));

    site.import("users.csv r.csv --sync --chunk 1");
    let expected = json!([
        {"doc:x": {}, "org_unit:sub": {}, "org_unit:top": {}, "user:a": {}, "user:b": {}},
        [
            {"from": "doc:x", "relation": "parent", "to": "org_unit:sub"},
            {"from": "org_unit:sub", "relation": "parent", "to": "org_unit:top"},
            {"from": "user:a", "relation": "knows", "to": "user:b"},
            {"from": "user:a", "relation": "reader", "to": "doc:x", "valid_from": "2020-01-01T00:00:00Z"},
        ],
    ]);
    assert_eq!(site.graph(), expected);
}

#[test]
fn an_empty_or_truncated_export_is_not_trusted() {
    let site = Site::start();
    let users = |count| format!("type,id\n{}", (0..count).map(|id| format!("user,{id}\n")).collect::<String>());
    site.file("users.csv", users(100)).import("users.csv");
    site.file("users.csv", users(0)).refuses("users.csv --sync", &["empty export"]);
    site.file("users.json", "[]").refuses("users.json --sync", &["empty export"]);
    site.file("users.csv", users(70)).refuses("users.csv --sync", &["30 of 100 `user`", "--max-removals 30"]);
    site.refuses("users.csv --sync --max-removals 29", &["would remove 30"]);
    site.file("r.csv", "from,relation,to\nuser:1,knows,user:99\n");
    site.refuses("users.csv r.csv --sync --max-removals 30", &["r.csv, row 2: `user:99` is removed"]);
    assert!(site.import("users.csv --sync --max-removals 30").contains("70 unchanged, 30 removed"));
}

#[test]
fn an_export_whose_ids_no_longer_match_is_not_trusted() {
    let site = Site::start();
    let users = |width| format!("id\n{}", (1..=15).map(|id| format!("user:{id:0width$}\n")).collect::<String>());
    site.file("users.csv", users(3)).import("users.csv");
    site.file("users.csv", users(1)).refuses("users.csv --sync", &["15 of 15 `user`"]);
}

#[test]
fn one_relation_from_a_type_does_not_cover_its_others() {
    let site = Site::with_objects();
    let rows = "from,relation,to\ndoc:x,parent,user:b\nuser:a,knows,user:b\n";
    site.file("r.csv", format!("{rows}user:a,parent,user:b\n")).import("r.csv");
    let before = site.graph();
    site.file("r.csv", rows).import("r.csv --sync");
    assert_eq!(site.graph(), before);
}

#[test]
fn a_dry_run_lists_the_relations_that_go_with_an_object() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to\nuser:b,reader,doc:x\nuser:a,knows,user:b\n").import("r.csv");
    site.file("users.csv", "id\nuser:a\n");
    let report: Value = serde_json::from_str(&site.import("users.csv --sync --dry-run --json")).unwrap();
    assert_eq!(report["removals"], json!(["user:b", "user:a knows user:b", "user:b reader doc:x"]));
    assert_eq!(report["relations"]["removed"], 2);
}

#[test]
fn a_forgotten_file_of_relations_is_noticed() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to\nuser:a,parent,doc:x\nuser:b,parent,doc:x\n").import("r.csv");
    site.file("r.csv", "from,relation,to\ndoc:x,parent,user:a\n");
    site.refuses("base.csv r.csv --sync", &["2 of 2 `parent` relations from `user`"]);
}
