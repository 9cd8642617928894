//! Stands between a broker and a test's own Redis, and decides what becomes of each answer.

use std::io::{self, BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use hallpass_tests::Redis;

pub(crate) enum Fate {
    Deliver(Vec<u8>),
    HangUp,
    /// The connection stays open and says nothing more.
    Silence,
}

pub(crate) const COMMITTED: &[u8] = b"$9\r\ncommitted\r\n";

pub(crate) struct Proxy {
    port: u16,
    is_dropped: Arc<AtomicBool>,
}

impl Proxy {
    /// `judge` gets each command and the answer that Redis gave to it.
    pub(crate) fn start(redis: &Redis, judge: impl Fn(&str, Vec<u8>) -> Fate + Send + Sync + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), is_dropped: Arc::default() };
        let (redis_port, judge, is_dropped) = (redis.port, Arc::new(judge), Arc::clone(&proxy.is_dropped));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten().take_while(|_| !is_dropped.load(Ordering::Relaxed)) {
                let judge = Arc::clone(&judge);
                std::thread::spawn(move || relay(&client, redis_port, &*judge));
            }
        });
        proxy
    }

    pub(crate) fn url(&self) -> String {
        format!("redis://127.0.0.1:{}", self.port)
    }
}

impl Drop for Proxy {
    fn drop(&mut self) {
        self.is_dropped.store(true, Ordering::Relaxed);
        let _ = TcpStream::connect(("127.0.0.1", self.port));
    }
}

fn relay(mut client: &TcpStream, redis_port: u16, judge: &impl Fn(&str, Vec<u8>) -> Fate) -> io::Result<()> {
    let mut redis = &TcpStream::connect(("127.0.0.1", redis_port))?;
    client.set_nodelay(true)?;
    let (mut commands, mut answers) = (BufReader::new(client), BufReader::new(redis));
    loop {
        let command = read_frame(&mut commands)?;
        redis.write_all(&command)?;
        match judge(&String::from_utf8_lossy(&command), read_frame(&mut answers)?) {
            Fate::Deliver(answer) => client.write_all(&answer)?,
            Fate::HangUp => return Ok(()),
            Fate::Silence => return io::copy(&mut commands, &mut io::sink()).map(drop),
        }
    }
}

/// One RESP2 value, as it was sent.
fn read_frame(source: &mut impl BufRead) -> io::Result<Vec<u8>> {
    let (mut frame, mut values_left) = (Vec::new(), 1);
    while values_left > 0 {
        let mut line = String::new();
        source.read_line(&mut line)?;
        frame.extend(line.as_bytes());
        let (kind, rest) = line.split_at_checked(1).ok_or(io::ErrorKind::UnexpectedEof)?;
        match (kind, rest.trim_end().parse::<usize>()) {
            ("*", Ok(count)) => values_left += count,
            ("$", Ok(length)) => {
                let start = frame.len();
                frame.resize(start + length + 2, 0);
                source.read_exact(&mut frame[start..])?;
            }
            _ => {}
        }
        values_left -= 1;
    }
    Ok(frame)
}
