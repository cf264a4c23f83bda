//! Stands before a loopback server: notes each request, lets writes through one at a time, and can
//! stop them or strip a header.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

#[derive(Default)]
pub struct Control {
    /// Method and target of each request that was passed on.
    pub lines: Vec<String>,
    /// How many more writes pass. The others get no answer.
    pub writes_left: Option<usize>,
    pub has_held_a_write: bool,
    /// In lower case.
    pub stripped_header: Option<&'static str>,
    /// A status line and body to answer with, in place of the server.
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
        // Emulators test a condition and then write, where a real store does both in one step.
        let (control, writing) = (relay.control.clone(), Arc::new(Mutex::new(())));
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let (control, writing) = (control.clone(), writing.clone());
                std::thread::spawn(move || pass_on(&client, port, &control, &writing));
            }
        });
        relay
    }
}

fn pass_on(
    mut client: &TcpStream,
    port: u16,
    control: &Mutex<Control>,
    writing: &Mutex<()>,
) -> std::io::Result<()> {
    let (mut reader, mut first) = (BufReader::new(client), String::new());
    reader.read_line(&mut first)?;
    let Some((line, _)) = first.rsplit_once(' ') else { return Ok(()) };
    let (mut head, mut length) = (first.clone(), 0);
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
    let turn = is_write.then(|| writing.lock().unwrap());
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
            drop((state, turn));
            return reader.read_to_end(&mut Vec::new()).map(drop);
        }
        Some(left) if is_write => *left -= 1,
        _ => {}
    }
    state.lines.push(line.to_owned());
    drop(state);
    let mut server = TcpStream::connect(("127.0.0.1", port))?;
    server.write_all(&[head.as_bytes(), b"Connection: close\r\n\r\n", &body].concat())?;
    let mut answer = Vec::new();
    server.read_to_end(&mut answer)?;
    client.write_all(&answer)
}
