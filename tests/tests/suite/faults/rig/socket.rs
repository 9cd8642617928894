//! HTTP by hand, for requests that no client library would send.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

use hallpass_tests::{ADMIN_KEY, Broker};

pub(crate) struct Socket(TcpStream);

/// The head of a request with the admin key. Each of `headers` ends in CRLF.
pub(crate) fn head(line: &str, headers: &str) -> String {
    format!("{line} HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {ADMIN_KEY}\r\n{headers}\r\n")
}

impl Socket {
    pub(crate) fn open(broker: &Broker) -> Self {
        let stream = TcpStream::connect(("127.0.0.1", broker.port)).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(90))).unwrap();
        Self(stream)
    }

    /// The broker may hang up before it has read everything.
    pub(crate) fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        let _ = self.0.write_all(bytes.as_ref());
        self
    }

    /// Reads the head of an answer. Nothing, if the connection is closed first.
    pub(crate) fn status(&mut self) -> Option<u16> {
        let (mut head, mut byte) = (Vec::new(), [0]);
        while !head.ends_with(b"\r\n\r\n") {
            match self.0.read_exact(&mut byte) {
                Ok(()) => head.extend(byte),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {
                    panic!("the broker neither answers nor hangs up")
                }
                Err(_) => return None,
            }
        }
        let head = String::from_utf8_lossy(&head);
        Some(head.split_once("HTTP/1.").unwrap().1[2..5].parse().unwrap())
    }

    /// Reads on, and tells whether the broker hangs up in that time.
    pub(crate) fn closes_within(&mut self, seconds: u64) -> bool {
        self.0.set_read_timeout(Some(Duration::from_secs(seconds))).unwrap();
        !self.0.read_to_end(&mut Vec::new()).is_err_and(|error| error.kind() == ErrorKind::WouldBlock)
    }
}
