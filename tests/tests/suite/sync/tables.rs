//! Tables as databases and ticket systems export them.

use hallpass_tests::StoreKind::Embedded;
use jiff::Timestamp;
use serde_json::json;

use super::{attributes, exits, import, relations, start};
use crate::rules::asking::Asking;

const DUMP: &str = "--type user --id-column emp_no --relation manager_id=reports_to:user";

#[test]
fn a_dump_needs_no_type_column_and_its_foreign_keys_are_relations() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    for dump in [
        "emp_no,name,Manager ID\n1,Ana,\n2,Bo,1\n3,Cy,2\n",
        "emp_no\tname\tmanager_id\tleft_on\n1\tAna\t\\N\t\\N\n2\tBo\t1\tNULL\n3\tCy\t2\t\\N\n",
        ",emp_no,name,manager_id\n0,1,Ana,1.0\n1,2,Bo,1.0\n2,3,Cy,2.0\n",
        r#"[{"emp_no": 1, "name": "Ana", "manager_id": null}, {"emp_no": 2, "name": "Bo", "manager_id": 1}, {"emp_no": "3", "manager_id": "2"}]"#,
    ] {
        exits(0, &mut import(broker, DUMP, &[dump]));
        assert_eq!(relations(broker, "reports_to"), ["user:2 user:1", "user:3 user:2"], "{dump}");
        assert_eq!(attributes(broker, "user:2"), json!({"name": "Bo"}), "{dump}");
        exits(0, &mut import(broker, DUMP, &["emp_no,manager_id\n2,\n3,1\n"]));
        assert_eq!(relations(broker, "reports_to"), ["user:3 user:1"]);
    }
    for (flags, dump, expected) in [
        (DUMP, "emp_no,manager_id\n2,9\n", "unknown object `user:9`"),
        (DUMP, "emp_no,boss\n2,1\n", "--relation names `manager_id`"),
        ("--type usr", "id\n2\n", "did you mean `user`"),
        ("--type user --relation boss=reports:user", "id,boss\n2,\n", "did you mean `reports_to`"),
    ] {
        let printed = exits(2, &mut import(broker, flags, &[dump]));
        assert!(printed.contains(expected), "{printed}");
    }
}

#[test]
fn a_manager_who_has_left_does_not_hold_up_a_sync() {
    let deployment = start(Embedded);
    let (broker, flags) = (deployment.writer(), format!("{DUMP} --source hr --sync"));
    exits(0, &mut import(broker, &flags, &["emp_no,manager_id\n1,\n2,1\n3,2\n"]));
    for _ in 0..2 {
        assert!(
            exits(0, &mut import(broker, &flags, &["emp_no,manager_id\n2,1\n3,2\n"]))
                .contains("`user:2 reports_to user:1` is left out")
        );
        assert!(attributes(broker, "user:1").is_null());
        assert_eq!(relations(broker, "reports_to"), ["user:3 user:2"]);
    }
}

#[test]
fn money_is_a_number_where_a_condition_compares_it_with_one() {
    let deployment = start(Embedded);
    let broker = deployment.writer();
    for (file, amount) in [
        ("type,id,amount,version\norder,1,120.50,1.10\n", json!(120.5)),
        ("type,id,amount,version\norder,1,1.20050E+03,1.10\n", json!(1200.5)),
        ("type;id;amount;version\norder;1;-0.00;1.10\n", json!(-0.0)),
        (r#"{"type": "order", "id": 1, "amount": "500.10", "version": "1.10"}"#, json!(500.1)),
    ] {
        assert!(!exits(0, &mut import(broker, "", &[file])).contains("amount"));
        assert_eq!(attributes(broker, "order:1"), json!({"amount": amount, "version": "1.10"}), "{file}");
    }
}

#[test]
fn a_list_to_reconcile_is_read_by_its_id_column() {
    let deployment = start(Embedded);
    let (broker, path) = (deployment.writer(), deployment.writer().folder.path().join("open.csv"));
    for id in ["desk:1", "desk:2"] {
        broker.put_ticket(id, "work", "order:1", json!({"source": "desk"})).ok();
    }
    std::fs::write(&path, "\u{feff}Title;Ticket ID\r\n\"Printer;\r\nold\";1\r\n").unwrap();
    let as_of = (Timestamp::now() + jiff::SignedDuration::from_secs(1)).to_string();
    let reconcile =
        |source| exits(0, broker.cli(&["reconcile", source, "--as-of", &as_of, "--id-prefix", "desk:"]).arg(&path));
    assert!(reconcile("dsk").contains("`dsk` has no live tickets; the nearest name in use is `desk`"));
    assert!(!reconcile("desk").contains("no live tickets"));
    assert_eq!(["desk:1", "desk:2"].map(|id| broker.ticket(id)["state"].take()), ["open", "cancelled"]);
}
