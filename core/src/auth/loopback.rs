//! Receives the browser's redirect at the end of a sign-in, on a port of this computer (RFC 8252).

use std::collections::HashMap;
use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpStream};
use url::form_urlencoded;

use crate::{Error, ErrorKind, Result};

/// The redirect is in the request's first line, and nothing after this many bytes is read.
const MAX_REQUEST_SIZE: u64 = 64 << 10;
/// A browser may open a connection in advance, and never use it.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_CONNECTIONS: usize = 32;

/// The query parameters of the redirect.
pub(crate) type Parameters = HashMap<String, String>;

pub(crate) struct Listener {
    socket: TcpListener,
    pub(crate) port: u16,
}

fn listen_error(cause: io::Error) -> Error {
    Error::new(ErrorKind::Io, "could not wait for the browser on a local port")
        .caused_by(cause)
        .hint("add `--device-code`, which needs no local port")
}

impl Listener {
    pub(crate) async fn bind() -> Result<Self> {
        let socket = TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await.map_err(listen_error)?;
        Ok(Self { port: socket.local_addr().map_err(listen_error)?.port(), socket })
    }

    /// Waits for the request that has `state`. Any web page can send a request to this port, so
    /// other requests are ignored.
    pub(crate) async fn receive(&self, state: &str) -> Result<Parameters> {
        let mut connections = FuturesUnordered::new();
        loop {
            tokio::select! {
                accepted = self.socket.accept(), if connections.len() < MAX_CONNECTIONS => {
                    let (stream, _) = accepted.map_err(listen_error)?;
                    connections.push(tokio::time::timeout(REQUEST_TIMEOUT, respond(stream, state)));
                }
                Some(outcome) = connections.next() => {
                    if let Ok(Some(parameters)) = outcome {
                        return Ok(parameters);
                    }
                }
            }
        }
    }
}

/// Responds to one request, and returns its parameters if it has `state`.
async fn respond(mut stream: TcpStream, state: &str) -> Option<Parameters> {
    let mut head = Vec::new();
    let mut limited = (&mut stream).take(MAX_REQUEST_SIZE);
    // Closing a connection with unread data would make the browser show an error.
    while !head.ends_with(b"\r\n\r\n") && limited.read_buf(&mut head).await.ok()? > 0 {}
    let head = String::from_utf8_lossy(&head);
    let query = head.strip_prefix("GET /?").and_then(|rest| rest.split(' ').next());
    let parameters: Parameters =
        form_urlencoded::parse(query.unwrap_or_default().as_bytes()).into_owned().collect();
    let is_expected = parameters.get("state").is_some_and(|sent| sent == state);
    let (status, text) = if is_expected {
        ("200 OK", "You can close this page. The terminal shows the result of the sign-in.\n")
    } else {
        ("400 Bad Request", "This request does not belong to the current sign-in.\n")
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain\r\nContent-Length: {}\r\n\
         Cache-Control: no-store\r\nConnection: close\r\n\r\n{text}",
        text.len()
    );
    // The sign-in is valid even if the browser does not get the page.
    let _ = stream.write_all(response.as_bytes()).await;
    is_expected.then_some(parameters)
}
