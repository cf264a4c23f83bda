//! Provides an HTTP proxy in front of a loopback server. The proxy logs each request, and forwards
//! writes one at a time. A test can make the proxy block writes, or edit requests and responses.

use std::io::{BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use crate::server::{Reply, Request};

#[derive(Default)]
pub struct Control {
    /// The method and target of each forwarded request.
    pub lines: Vec<String>,
    /// The number of further writes to forward, apart from probes. Later writes get no response.
    pub writes_left: Option<usize>,
    /// Whether a write was blocked because `writes_left` was 0.
    pub has_held_a_write: bool,
    /// Runs before each request is forwarded, and may edit the request.
    pub on_request: Option<Hook>,
    /// Runs after the server has handled a request, and before the client gets the response.
    pub on_response: Option<Hook>,
}

/// Returns a response to send in place of the server's response, or `None`.
pub type Hook = Arc<dyn Fn(&mut Request) -> Option<Reply> + Send + Sync>;

pub struct Relay {
    pub port: u16,
    pub control: Arc<Mutex<Control>>,
}

impl Relay {
    pub fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), control: Arc::default() };
        // A conditional write is atomic in a real object store, but not in the emulators. So only
        // one write is forwarded at a time.
        let (control, write_lock) = (relay.control.clone(), Arc::new(Mutex::new(())));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (control, write_lock) = (control.clone(), write_lock.clone());
                std::thread::spawn(move || forward(&client, port, &control, &write_lock));
            }
        });
        relay
    }
}

fn forward(
    client: &TcpStream,
    port: u16,
    control: &Mutex<Control>,
    write_lock: &Mutex<()>,
) -> std::io::Result<()> {
    let mut client = BufReader::new(client);
    let Some(mut request) = Request::read(&mut client)? else { return Ok(()) };
    request.headers.insert("connection".to_owned(), "close".to_owned());
    let hook = control.lock().unwrap().on_request.clone();
    if let Some(reply) = hook.and_then(|hook| hook(&mut request)) {
        return reply.header("Connection", "close").send(&request, &mut client).map(drop);
    }

    let is_write = request.method != "GET" && request.method != "HEAD";
    let write_guard = is_write.then(|| write_lock.lock().unwrap());
    let mut state = control.lock().unwrap();
    let is_counted = is_write && !request.path.contains(".kerpin/probe");
    match &mut state.writes_left {
        Some(0) if is_counted => {
            state.has_held_a_write = true;
            drop((state, write_guard));
            return client.read_to_end(&mut Vec::new()).map(drop);
        }
        Some(left) if is_counted => *left -= 1,
        _ => {}
    }
    let line = format!("{} {}", request.method, request.path);
    state.lines.push(line.clone());
    let hook = state.on_response.clone();
    drop(state);

    let headers: String =
        request.headers.iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect();
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.write_all(
        &[format!("{line} HTTP/1.1\r\n{headers}\r\n").as_bytes(), &request.body].concat(),
    )?;
    let mut response = Vec::new();
    server.read_to_end(&mut response)?;
    drop(write_guard);
    match hook.and_then(|hook| hook(&mut request)) {
        Some(reply) => reply.header("Connection", "close").send(&request, &mut client).map(drop),
        None => client.get_mut().write_all(&response),
    }
}
