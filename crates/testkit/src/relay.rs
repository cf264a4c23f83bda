//! Provides an HTTP proxy in front of a loopback server. The proxy logs each request, and forwards
//! writes one at a time. A test can make the proxy block writes, strip a header or return an error.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Control {
    /// The method and target of each forwarded request.
    pub lines: Vec<String>,
    /// The number of further writes to forward. Later writes get no response.
    pub writes_left: Option<usize>,
    /// Whether a write was blocked because `writes_left` was 0.
    pub has_held_a_write: bool,
    /// The lower-case name of a header to remove from each request.
    pub stripped_header: Option<&'static str>,
    /// A status line and body to respond with, instead of forwarding the request.
    pub refusal: Option<(&'static str, &'static str)>,
}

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
    mut client: &TcpStream,
    port: u16,
    control: &Mutex<Control>,
    write_lock: &Mutex<()>,
) -> std::io::Result<()> {
    let (mut reader, mut request_line) = (BufReader::new(client), String::new());
    reader.read_line(&mut request_line)?;
    let Some((line, _)) = request_line.rsplit_once(' ') else { return Ok(()) };
    let (mut head, mut length) = (request_line.clone(), 0);
    for header in reader.by_ref().lines() {
        let header = header?;
        let Some((name, value)) = header.split_once(':') else { break };
        let name = name.to_lowercase();
        if name == "content-length" {
            length = value.trim().parse().unwrap();
        }
        if name != "connection" && control.lock().unwrap().stripped_header != Some(&name) {
            head += &format!("{header}\r\n");
        }
    }
    let mut body = vec![0; length];
    reader.read_exact(&mut body)?;

    let is_write = !line.starts_with("GET") && !line.starts_with("HEAD");
    let write_guard = is_write.then(|| write_lock.lock().unwrap());
    let mut state = control.lock().unwrap();
    if let Some((status, text)) = state.refusal {
        let length = text.len();
        return write!(
            client,
            "HTTP/1.1 {status}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n{text}"
        );
    }
    match &mut state.writes_left {
        Some(0) if is_write => {
            state.has_held_a_write = true;
            drop((state, write_guard));
            return reader.read_to_end(&mut Vec::new()).map(drop);
        }
        Some(left) if is_write => *left -= 1,
        _ => {}
    }
    state.lines.push(line.to_owned());
    drop(state);
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.write_all(&[head.as_bytes(), b"Connection: close\r\n\r\n", &body].concat())?;
    let mut response = Vec::new();
    server.read_to_end(&mut response)?;
    client.write_all(&response)
}
