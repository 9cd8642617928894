//! Large headers and slow clients.

use std::time::Instant;

use hallpass_tests::Broker;

use crate::faults::rig::socket::{Socket, head};

const HALF_A_HEAD: &str = "GET /healthz HTTP/1.1\r\nHost: loc";

#[test]
fn headers() {
    let broker = Broker::start(&[]);
    let status = |headers: String| Socket::open(&broker).send(head("GET /healthz", &headers)).status();
    // The head has two headers of its own.
    assert_eq!(status("X-Filler: 1\r\n".repeat(94)), Some(200));
    assert_eq!(status("X-Filler: 1\r\n".repeat(95)), Some(431));
    assert_eq!(status(format!("X-Filler: {}\r\n", "x".repeat(127 << 10))), Some(200));
    let mut endless = Socket::open(&broker);
    assert_eq!(endless.send(HALF_A_HEAD).send("x".repeat(128 << 10)).status(), Some(431));
    assert!(endless.closes_within(60));
}

/// One test, so that all the waiting is done at once.
#[test]
fn slow_clients_are_dropped_and_hold_nobody_up() {
    let (broker, started) = (Broker::start(&["--workers", "1"]), Instant::now());
    let open = |text: &str| {
        let mut socket = Socket::open(&broker);
        socket.send(text);
        socket
    };
    let [mut idle, mut second] = [(); 2].map(|()| open(&head("GET /healthz", "")));
    assert_eq!([idle.status(), second.status()], [Some(200); 2]);
    second.send(HALF_A_HEAD);
    let half_a_body = head("PUT /v1/tickets/t", "Content-Length: 9\r\n") + "{";
    let starts = ["", HALF_A_HEAD, &half_a_body];
    let slow: Vec<_> = starts.iter().cycle().take(100).map(|start| (start, open(start))).collect();
    broker.get("/readyz").ok();

    for (start, mut socket) in slow {
        assert_eq!(socket.status(), Some(408), "{start:?}");
        assert!(started.elapsed().as_secs() >= 9);
        assert!(socket.closes_within(30), "{start:?}");
    }
    assert!(second.closes_within(30), "half a second request keeps its connection open");
    assert!(idle.closes_within(120));
    assert!(started.elapsed().as_secs() >= 74);
}

/// Anyone can do this: `/healthz` takes no key and reads no body.
#[test]
fn a_chunked_body_that_never_ends_does_not_keep_its_connection() {
    let broker = Broker::start(&[]);
    let stalled = [("GET /healthz", 200), ("PUT /v1/tickets/t", 408)].map(|(line, status)| {
        let mut socket = Socket::open(&broker);
        socket.send(head(line, "Transfer-Encoding: chunked\r\n") + "1\r\n{\r\n");
        (socket, status)
    });
    for (mut socket, status) in stalled {
        assert_eq!(socket.status(), Some(status));
        assert!(socket.closes_within(90), "still open after a {status}");
    }
}
