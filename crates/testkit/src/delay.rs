//! Provides a TCP relay that adds network latency in front of a loopback server.
//!
//! Every byte is delayed by half a round trip in each direction. A new connection takes one more
//! round trip for the TCP handshake. The relay does not model bandwidth, loss or TCP slow start.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, RwLock, mpsc};
use std::thread;
use std::time::{Duration, Instant};

pub struct DelayRelay {
    pub port: u16,
    shared: Arc<Shared>,
}

#[derive(Default)]
struct Shared {
    round_trip: RwLock<Duration>,
    connections: AtomicUsize,
    refused: RwLock<Range<usize>>,
    stalled: RwLock<Range<usize>>,
}

impl DelayRelay {
    /// Starts a relay to the loopback server on `server_port`.
    pub fn to(server_port: u16, round_trip: Duration) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), shared: Arc::default() };
        relay.set_round_trip(round_trip);
        let shared = relay.shared.clone();
        thread::spawn(move || {
            let mut stalled_clients = Vec::new();
            for client in listener.incoming().flatten() {
                let position = shared.connections.fetch_add(1, Ordering::SeqCst);
                if shared.refused.read().unwrap().contains(&position) {
                    continue;
                }
                if shared.stalled.read().unwrap().contains(&position) {
                    stalled_clients.push(client);
                    continue;
                }
                let round_trip = *shared.round_trip.read().unwrap();
                let established = Instant::now() + round_trip;
                thread::spawn(move || {
                    relay_both_ways(&client, server_port, established, round_trip / 2)
                });
            }
        });
        relay
    }

    /// Sets the round-trip time for new connections.
    pub fn set_round_trip(&self, round_trip: Duration) {
        *self.shared.round_trip.write().unwrap() = round_trip;
    }

    /// Immediately closes the connections at these `positions` in order of arrival, counted from 0.
    pub fn refuse(&self, positions: Range<usize>) {
        *self.shared.refused.write().unwrap() = positions;
    }

    /// Like [`Self::refuse`], but the connections stay open and get no response.
    pub fn stall(&self, positions: Range<usize>) {
        *self.shared.stalled.write().unwrap() = positions;
    }

    /// Returns the number of connections that were opened since the last call.
    pub fn take_connections(&self) -> usize {
        self.shared.connections.swap(0, Ordering::SeqCst)
    }
}

fn relay_both_ways(
    client: &TcpStream,
    server_port: u16,
    established: Instant,
    delay: Duration,
) -> io::Result<()> {
    let server = &TcpStream::connect(("127.0.0.1", server_port))?;
    client.set_nodelay(true)?;
    server.set_nodelay(true)?;
    thread::scope(|scope| {
        scope.spawn(|| copy_delayed(server, client, established, delay));
        copy_delayed(client, server, established, delay);
    });
    Ok(())
}

/// Copies bytes until `from` is closed. Nothing is sent before the time `established`.
fn copy_delayed(mut from: &TcpStream, mut to: &TcpStream, established: Instant, delay: Duration) {
    let (sender, receiver) = mpsc::channel::<(Instant, Vec<u8>)>();
    thread::scope(|scope| {
        scope.spawn(move || {
            for (due, bytes) in receiver {
                thread::sleep(due.saturating_duration_since(Instant::now()));
                if bytes.is_empty() || to.write_all(&bytes).is_err() {
                    break;
                }
            }
            let _ = to.shutdown(Shutdown::Write);
        });
        let mut buffer = vec![0; 256 << 10];
        loop {
            // An empty chunk marks the end of the stream, which is also delayed.
            let count = from.read(&mut buffer).unwrap_or(0);
            let due = Instant::now().max(established) + delay;
            if sender.send((due, buffer[..count].to_vec())).is_err() || count == 0 {
                break;
            }
        }
    });
}
