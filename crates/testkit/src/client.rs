//! Provides a minimal HTTP client that sends a request exactly as it is given.

use std::collections::BTreeMap;
use std::io::{Read, Write};
use std::net::TcpStream;

#[derive(Debug)]
pub struct Received {
    pub status: u16,
    /// The headers, with their names in lower case. A repeated header has one value on each line.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Received {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    pub fn json(&self) -> serde_json::Value {
        serde_json::from_slice(&self.body)
            .unwrap_or_else(|cause| panic!("{cause}: {} {}", self.status, self.text()))
    }
}

/// Sends one request, such as `GET /`, on a new connection, and returns the response.
pub fn exchange(address: &str, line: &str, headers: &[&str], body: &[u8]) -> Received {
    try_exchange(address, line, headers, body).unwrap()
}

/// Like [`exchange`], but returns `None` if the server is down or does not respond.
pub fn try_exchange(address: &str, line: &str, headers: &[&str], body: &[u8]) -> Option<Received> {
    let mut stream = TcpStream::connect(address).ok()?;
    let headers: String = headers.iter().map(|header| format!("{header}\r\n")).collect();
    let head = format!(
        "{line} HTTP/1.1\r\nHost: {address}\r\nConnection: close\r\nContent-Length: {}\r\n{headers}\r\n",
        body.len()
    );
    stream.write_all(&[head.as_bytes(), body].concat()).ok()?;
    let mut bytes = Vec::new();
    stream.read_to_end(&mut bytes).ok()?;
    let mut slots = [httparse::EMPTY_HEADER; 64];
    let mut parsed = httparse::Response::new(&mut slots);
    let httparse::Status::Complete(start) = parsed.parse(&bytes).unwrap() else { return None };
    let mut headers = BTreeMap::<String, String>::new();
    for header in parsed.headers.iter() {
        let value = String::from_utf8_lossy(header.value);
        let values = headers.entry(header.name.to_lowercase());
        values
            .and_modify(|earlier| *earlier += &format!("\n{value}"))
            .or_insert(value.into_owned());
    }
    Some(Received { status: parsed.code.unwrap(), headers, body: bytes[start..].to_vec() })
}
