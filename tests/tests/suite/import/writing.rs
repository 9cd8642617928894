//! What is checked before the first write, and the order of the writes.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;

use serde_json::{Value, json};

use super::Site;

#[test]
fn one_bad_row_in_any_file_stops_everything() {
    let site = Site::with_objects();
    site.file("r.csv", "from,relation,to\nuser:a,parent,user:b\n").import("r.csv");
    site.file("good.csv", "type,id,level\nuser,c,1\nuser,c,1\n");
    for (content, message) in [
        ("type,id\nusr,d\n", "unknown type `usr`; did you mean `user`?"),
        ("type,id,level\nuser,c,2\n", "`user:c` has other attributes in good.csv, row 2"),
        ("from,relation,to\nuser:a,raeder,doc:x\n", "unknown relation `raeder`; did you mean `reader`?"),
        ("from,relation,to\nuser:a,reader,doc:y\n", "unknown object `doc:y`"),
        ("from,relation,to\nuser:b,parent,user:a\n", "`user:b parent user:a` is part of a cycle"),
        ("from,relation,to\nuser:c,parent,user:c\n", "`user:c parent user:c` is part of a cycle"),
        (&format!("type,id,note\nuser,d,{}\n", "x".repeat(70_000)), "the attributes may have at most"),
    ] {
        site.file("bad.csv", content).refuses("good.csv bad.csv --chunk 1", &[&format!("bad.csv, row 2: {message}")]);
    }
    let chain: String = (0..16_385)
        .map(|id| {
            format!(
                "{{\"id\":\"doc:{id}\"}}{{\"from\":\"doc:{}\",\"relation\":\"parent\",\"to\":\"doc:{id}\"}}\n",
                id + 1
            )
        })
        .collect();
    site.file("deep.jsonl", chain + r#"{"id":"doc:16385"}"#).refuses("deep.jsonl", &["over 16384 deep"]);
}

#[test]
fn a_graph_key_is_enough() {
    let site = Site::start();
    let key = site.broker.call("POST /v1/keys", json!({"name": "feed", "scopes": ["graph"]})).ok();
    let mut command = site.file("u.csv", "type,id,COSTCENTRE\nuser,a,A\n").command("u.csv");
    assert!(command.env("HALLPASS_API_KEY", key["key"].as_str().unwrap()).output().unwrap().status.success());
    assert_eq!(site.objects(), json!({"user:a": {"costCentre": "A"}}));
}

#[test]
fn chunks_take_access_away_before_they_give_any() {
    let site = Site::with_objects();
    site.file("u.csv", "type,id,active\nuser,b,false\n").file("r.csv", "from,relation,to\nuser:b,reader,doc:x\n");
    site.import("u.csv r.csv");
    site.file("u.csv", "type,id,active\nuser,b,true\nuser,c,true\nuser,a,false\n");
    site.file("r.csv", "from,relation,to,valid_until\nuser:a,reader,doc:x,\nuser:b,reader,doc:x,2020-01-01\n");
    let before = site.broker.list("/v1/audit").len();
    site.import("r.csv u.csv --chunk 1");
    let written = |entry: &Value| {
        let graph = &entry["graph"];
        graph["objects"][0]["id"]
            .as_str()
            .map_or_else(|| format!("{} reader", graph["relations"][0]["from"].as_str().unwrap()), str::to_owned)
    };
    let order: Vec<_> = site.broker.list("/v1/audit")[before..].iter().map(written).collect();
    assert_eq!(order, ["user:a", "user:b reader", "user:c", "user:a reader", "user:b"]);
    assert!(site.import("r.csv u.csv").contains("Objects: 0 added, 0 changed, 3 unchanged"));
}

#[test]
fn relations_are_listed_once_whatever_the_page_size() {
    let site = Site::start();
    site.file("u.csv", "type,id\nuser,a\nuser,a b\nuser,ab\nuser,b\n");
    site.file(
        "r.csv",
        "from,relation,to\nuser:ab,knows,user:a\nuser:a,knows,user:b\nuser:a,knows,user:ab\nuser:a b,reader,user:a\n",
    );
    site.import("u.csv r.csv");
    assert_eq!(site.relations().as_array().unwrap().len(), 4);
    assert_eq!(Value::from(site.broker.list("/v1/relations?limit=1")), site.relations());
    assert_eq!(site.broker.list("/v1/relations?limit=1&relation=knows").len(), 3);
}

/// Stands in for an empty broker whose store fails after one write.
fn fail_second_write(listener: &TcpListener) {
    let vocabulary = json!({"types": ["user"], "relations": [], "attributes": []});
    let written = json!({"objects": 10, "relations": 0, "removed_objects": 0, "removed_relations": 0});
    let problem = json!({"code": "store_unavailable", "detail": "the store is away"});
    for (status, body) in [(200, vocabulary), (200, json!({"items": [], "next": null})), (200, written), (503, problem)]
    {
        let mut stream = BufReader::new(listener.accept().unwrap().0);
        let head: Vec<_> = stream.by_ref().lines().map(Result::unwrap).take_while(|line| !line.is_empty()).collect();
        let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        stream.read_exact(&mut vec![0; length.unwrap_or(0)]).unwrap();
        write!(stream.get_mut(), "HTTP/1.1 {status} \r\nconnection: close\r\n\r\n{body}").unwrap();
    }
}

#[test]
fn an_import_that_stops_says_how_far_it_got() {
    let (site, listener) = (Site::start(), TcpListener::bind("127.0.0.1:0").unwrap());
    let server = format!("http://{}", listener.local_addr().unwrap());
    std::thread::spawn(move || fail_second_write(&listener));
    site.file("u.csv", format!("id\n{}", (0..25).map(|id| format!("user:{id}\n")).collect::<String>()));
    let run = site.run(&format!("u.csv --chunk 10 --json --server {server}"));
    assert_eq!((run.code, &serde_json::from_str::<Value>(&run.out).unwrap()["written"]), (Some(2), &json!(10)));
    assert!(run.err.contains("store_unavailable") && run.err.contains("10 of 25 changes"), "{}", run.err);
}
