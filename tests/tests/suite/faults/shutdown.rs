//! SIGTERM.

use std::net::TcpStream;

use hallpass_tests::{StoreKind, eventually, on_both_stores};

use super::rig::sales;
use super::rig::socket::{Socket, head};

on_both_stores!(a_running_request_is_finished_and_new_ones_are_not_taken);

fn a_running_request_is_finished_and_new_ones_are_not_taken(store: StoreKind) {
    let mut deployment = sales::deployment(store);
    let broker = &mut deployment.brokers[0];
    sales::grant(broker, "t");
    let mut running = Socket::open(broker);
    running.send(head("POST /v1/tickets/t/complete", "Content-Length: 2\r\nExpect: 100-continue\r\n"));
    assert_eq!(running.status(), Some(100));

    broker.process.signal("TERM");
    eventually("the port is closed", || TcpStream::connect(("127.0.0.1", broker.port)).is_err());
    assert_eq!(running.send("{}").status(), Some(200));
    let answered = std::time::Instant::now();
    assert_eq!(broker.process.wait_for_exit().code(), Some(0));
    println!("exited {:?} after the last answer", answered.elapsed());
    broker.restart();
    assert!(!sales::is_granted(broker));
}
