//! What the app checks by itself.

use hallpass_tests::Reply;

use super::desk::Desk;

#[test]
fn only_the_right_people_change_a_ticket() {
    let desk = Desk::start();
    assert_eq!(desk.send("ana", "POST /tickets/1/assign", &[("assignee", "ana")]).0, 403);
    assert_eq!(desk.send("ana", "POST /tickets", &[("title", "Mine"), ("customer", "meadow")]).0, 403);
    assert_eq!((desk.assign("nobody"), desk.agents_with_access()), (400, vec![]));
    assert_eq!((desk.assign("ana"), desk.agents_with_access()), (303, vec!["ana"]));
    assert_eq!(desk.send("ben", "POST /tickets/1/close", &[]).0, 403);
    assert_eq!((desk.assign(""), desk.agents_with_access()), (303, vec![]));
    // Hallpass has never heard of the second.
    for line in ["POST /tickets/1/close", "POST /tickets/1/close", "POST /tickets/2/close"] {
        assert_eq!(desk.send("sam", line, &[]).0, 303);
    }
    assert_eq!((desk.assign("ana"), desk.agents_with_access()), (409, vec![]));
}

#[test]
fn only_the_gateway_says_who_asks() {
    let desk = Desk::start();
    let get = |port: u16| desk.client.get(format!("http://127.0.0.1:{port}/"));
    let as_sam = |port| get(port).header("X-Hallpass-Subject", "user:sam");
    assert_eq!(Reply::to(as_sam(desk.ports.site)).status, 401);
    assert_eq!(Reply::to(get(desk.ports.app)).status, 401);
    assert_eq!(Reply::to(as_sam(desk.ports.app).header("Host", "other.example")).status, 400);
    assert_eq!(desk.send("stranger", "GET /", &[]).0, 403);
}

#[test]
fn pages_are_full_and_refunds_take_only_ids() {
    let desk = Desk::start();
    desk.sql(
        "WITH RECURSIVE n(id) AS (SELECT 2000 UNION SELECT id + 1 FROM n WHERE id < 2119)
         INSERT INTO orders SELECT id, iif(id % 2, 'meadow', 'harbour'), 'Nail', 5, 0 FROM n",
    );
    assert_eq!(desk.assign("ana"), 303);
    let [first, second] = ["GET /", "GET /?after=2092"].map(|line| desk.send("ana", line, &[]).1);
    assert_eq!([&first, &second].map(|page| page.matches("<td>Harbour").count()), [50, 13]);
    assert!(first.contains("/?after=2092") && !second.contains("after=") && !(first + &second).contains("Meadow"));

    let refund = |ids: &[&str]| desk.send("ana", "POST /refunds", &Vec::from_iter(ids.iter().map(|id| ("order", *id))));
    let too_many = Vec::from_iter((2000..2051).map(|id| id.to_string()));
    for ids in
        [&[][..], &["1001", "x"], &["-1"], &["99999999999999999999"], &Vec::from_iter(too_many.iter().map(|id| &**id))]
    {
        assert_eq!(refund(ids).0, 400, "{ids:?}");
    }
    assert!(refund(&["01003", "7"]).1.contains("You may not refund order 1003."));
    assert_eq!(desk.sql("SELECT count(*) FROM orders WHERE is_refunded"), "0");
    assert!(refund(&["1001", "1001"]).1.contains("Order 1001 is refunded."));
    assert!(refund(&["1001"]).1.contains("Order 1001 was refunded before."));
}
