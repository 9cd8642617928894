//! `hallpass sync ldap`, on a real OpenLDAP.

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use hallpass_tests::StoreKind::{self, Embedded};
use hallpass_tests::{Broker, Process, Slapd, eventually, on_both_stores};
use serde_json::json;

use super::{attributes, exits, is_let_in, relations, start, whole_store};
use crate::rules::asking::Asking;

on_both_stores!(people_groups_units_and_managers_arrive_and_go, people_are_known_by_their_stable_id);

fn person(uid: &str, more: &str) -> String {
    format!("dn: uid={uid},ou=EMEA,ou=Sales,$\nobjectClass: inetOrgPerson\ncn: {uid}\nsn: {uid}\n{more}\n\n")
}

fn renaming(uid: &str, new: &str) -> String {
    format!("dn: uid={uid},ou=EMEA,ou=Sales,$\nchangetype: modrdn\nnewrdn: uid={new}\ndeleteoldrdn: 1\n\n")
}

fn deleting(uid: &str) -> String {
    format!("dn: uid={uid},ou=EMEA,ou=Sales,$\nchangetype: delete\n\n")
}

/// Ana is in `inner`, which is in `outer`. Bo reports to her.
fn directory(more: &str) -> Slapd {
    let units =
        ["ou=Sales", "ou=EMEA,ou=Sales"].map(|unit| format!("dn: {unit},$\nobjectClass: organizationalUnit\n\n"));
    let people = [
        person("ana", "displayName: Ana Ruiz\nmail: ana@example.com\nemployeeType: staff"),
        person("bo", "manager: UID=Ana, OU=emea, ou=Sales,$"),
        person("cy", ""),
        person("di", ""),
    ];
    let groups = "dn: cn=inner,$\nobjectClass: groupOfNames\nmember: uid=ana,ou=EMEA,ou=Sales,$\nmember: cn=nobody,$\n\n\
                  dn: cn=outer,$\nobjectClass: groupOfUniqueNames\nuniqueMember: cn=inner,$#'01'B\n\n\
                  dn: cn=unix,$\nobjectClass: posixGroup\ngidNumber: 1\nmemberUid: cy\n\n";
    Slapd::start(&[&units.concat(), &people.concat(), groups, more].concat())
}

fn let_read(broker: &Broker, who: &str) {
    broker.write_graph(json!({"relations": [{"from": who, "relation": "reads", "to": "order:1"}]}));
}

fn people_groups_units_and_managers_arrive_and_go(store: StoreKind) {
    let (slapd, deployment) = (directory(""), start(store));
    let (writer, reader) = (deployment.writer(), deployment.reader());
    writer.write_graph(json!({"objects": [{"id": "user:di", "attributes": {"login": "d"}}]}));
    let sync = || exits(0, slapd.sync(writer).args(["--attribute", "kind=employeeType"]));
    sync();
    assert_eq!(
        attributes(reader, "user:ana"),
        json!({"name": "Ana Ruiz", "email": "ana@example.com", "kind": "staff", "active": true})
    );
    assert_eq!(relations(reader, "parent"), ["org_unit:Sales/EMEA org_unit:Sales"]);
    assert_eq!(relations(reader, "reports_to"), ["user:bo user:ana"]);
    let members = relations(reader, "member");
    assert!(["user:cy group:unix", "user:bo org_unit:Sales/EMEA"].iter().all(|it| members.contains(&it.to_string())));
    let_read(writer, "group:outer");
    assert!(reader.allows("user:ana", "read", "order:1") && !reader.allows("user:bo", "read", "order:1"));

    let before = whole_store(reader);
    assert!(sync().contains("Relations: 0 added, 0 changed, 9 unchanged, 0 removed"));
    slapd.change("dn: cn=inner,$\nchangetype: modify\ndelete: member\nmember: uid=ana,ou=EMEA,ou=Sales,$\n\n");
    slapd.change(&(deleting("cy") + &deleting("di")));
    assert!(exits(0, slapd.sync(writer).args(["--dry-run", "--max-removals", "6"])).contains("would remove  user:cy"));
    assert_eq!(whole_store(reader), before);
    exits(0, slapd.sync(writer).args(["--max-removals", "6"]));
    assert!(!reader.allows("user:ana", "read", "order:1") && attributes(reader, "user:cy").is_null());
    assert_eq!(attributes(reader, "user:di"), json!({"login": "d", "active": false}));
}

fn people_are_known_by_their_stable_id(store: StoreKind) {
    let (slapd, deployment) = (directory(""), start(store));
    let (writer, reader) = (deployment.writer(), deployment.reader());
    exits(0, &mut slapd.sync(writer));
    for (ticket, who) in [("A", "user:ana"), ("C", "user:cy")] {
        writer.put_ticket(ticket, "work", "order:1", json!({"assignee": who})).ok();
    }
    let_read(writer, "group:outer");
    let_read(writer, "user:cy");
    // Ana and Bo swap names, and she leaves her group. Someone new gets Cy's name.
    let swap = [renaming("ana", "x"), renaming("bo", "ana"), renaming("x", "bo")].concat();
    slapd
        .change(&(swap + "dn: cn=inner,$\nchangetype: modify\ndelete: member\nmember: uid=ana,ou=EMEA,ou=Sales,$\n\n"));
    slapd.change(&(deleting("cy") + &person("cy", "")));
    assert!(exits(0, &mut slapd.sync(writer)).contains("renamed  user:ana to user:bo"));
    assert_eq!(json!([reader.ticket("A")["assignee"], reader.ticket("C")["state"]]), json!(["user:bo", "open"]));
    assert!(["user:ana", "user:bo", "user:cy"].iter().all(|who| !reader.allows(who, "read", "order:1")));
    let before = whole_store(reader);
    exits(0, &mut slapd.sync(writer));
    assert_eq!(whole_store(reader), before);

    writer.write_graph(json!({"objects": [{"id": "user:root"}]}));
    slapd.change(&(renaming("di", "root") + &deleting("cy")));
    assert!(exits(0, &mut slapd.sync(writer)).contains("never merges"));
    assert_eq!(attributes(reader, "user:root"), json!({}));
    assert!(is_let_in(reader, "di") && !is_let_in(reader, "cy"));
}

#[test]
fn a_long_list_is_paged_and_one_that_is_cut_short_removes_nothing() {
    let many = String::from_iter((0..1_200).map(|number| person(&format!("p{number}"), "")));
    let (mut slapd, deployment) = (directory(&many), start(Embedded));
    let broker = deployment.writer();
    exits(0, &mut slapd.sync(broker));
    assert_eq!(broker.list("/v1/objects?type=user").len(), 1_204);
    let before = whole_store(broker);
    let mut limited = slapd.sync_as(broker, &slapd.url("ldap"), "limited");
    assert!(exits(2, limited.args(["--no-tls", "--max-removals", "9999"])).contains("sizeLimitExceeded"));
    assert!(exits(2, slapd.sync(broker).args(["--user-filter", "(uid=p1*)"])).contains("would remove"));
    assert!(exits(2, slapd.sync(broker).args(["--user-filter", "(uid=none)"])).contains("gave no people"));
    assert!(exits(2, slapd.sync(broker).args(["--group-filter", "(cn="])).contains("the search for (cn= failed"));
    assert!(exits(2, slapd.sync(broker).args(["--user-id", "objectClass"])).contains("would both be"));
    slapd.process.signal("STOP");
    assert!(exits(2, slapd.sync(broker).args(["--timeout", "1s"])).contains("cannot connect"));
    slapd.process.kill();
    assert!(exits(2, &mut slapd.sync(broker)).contains("cannot connect"));
    assert_eq!(whole_store(broker), before);
}

#[test]
fn the_server_and_the_password_are_checked() {
    let (slapd, deployment) = (directory(""), start(Embedded));
    let broker = deployment.writer();
    for url in [slapd.url("ldap"), slapd.url("ldaps")] {
        assert!(exits(2, &mut slapd.sync_as(broker, &url, "reader")).contains("certificate"));
        let mut by_another_name = slapd.sync_as(broker, &url.replace("127.0.0.1", "localhost"), "reader");
        assert!(exits(2, by_another_name.arg("--ca-file").arg(slapd.ca_file())).contains("certificate"));
    }
    assert!(exits(2, slapd.sync(broker).env("HALLPASS_LDAP_PASSWORD", "wrong")).contains("cannot bind"));
    assert!(exits(2, slapd.sync(broker).env("HALLPASS_LDAP_PASSWORD", "")).contains("set HALLPASS_LDAP_PASSWORD"));
    assert!(!is_let_in(broker, "ana"));
    exits(0, slapd.sync_as(broker, &slapd.url("ldaps"), "reader").arg("--ca-file").arg(slapd.ca_file()));
    assert!(is_let_in(broker, "ana"));
}

#[test]
fn entries_in_the_form_of_active_directory_are_followed_at_an_interval() {
    let sid =
        |last: u32| BASE64_STANDARD.encode([&[1, 2, 0, 0, 0, 0, 0, 5, 21, 0, 0, 0][..], &last.to_le_bytes()].concat());
    let entry = |class: &str, name: &str, guid: [u8; 16], rid, more: &str| {
        let (guid, sid) = (BASE64_STANDARD.encode(guid), sid(rid));
        format!(
            "dn: cn={name} X,$\nobjectClass: {class}\nsAMAccountName: {name}\nobjectGUID:: {guid}\nobjectSid:: {sid}\n{more}\n\n"
        )
    };
    let account =
        |category, flags| format!("objectCategory: {category}\nuserAccountControl: {flags}\nprimaryGroupID: 513");
    let entries = [
        entry("user", "eve", [0xff; 16], 1_001, &account("person", 512)),
        entry("user", "fay", [b'a'; 16], 1_002, &account("person", 514)),
        entry("user", "laptop", [1; 16], 1_003, &account("computer", 4_096)),
        entry("group", "everyone", [2; 16], 513, ""),
    ];
    let (slapd, deployment) = (directory(&entries.concat()), start(Embedded));
    let broker = deployment.writer();
    let _syncing =
        Process::spawn(slapd.sync(broker).args(["--interval", "1s"]), &broker.folder.path().join("sync.log"));
    eventually("the first sync is done", || is_let_in(broker, "eve"));
    assert!(!is_let_in(broker, "fay") && attributes(broker, "user:laptop").is_null());
    assert!(relations(broker, "member").contains(&"user:eve group:everyone".into()));
    let flags = |name, flags| {
        format!("dn: cn={name} X,$\nchangetype: modify\nreplace: userAccountControl\nuserAccountControl: {flags}\n\n")
    };
    slapd.change(&(flags("eve", 66_050) + &flags("fay", 512)));
    eventually("both have changed", || !is_let_in(broker, "eve") && is_let_in(broker, "fay"));
}
