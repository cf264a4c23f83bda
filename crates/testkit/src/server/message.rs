//! Reads HTTP requests and sends responses, optionally with a simulated network failure.

use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::Path;

#[derive(Debug, Clone)]
pub struct Request {
    pub method: String,
    /// The path as the client sent it, including the query string.
    pub path: String,
    /// The headers, with their names in lower case.
    pub headers: BTreeMap<String, String>,
    pub body: Vec<u8>,
}

impl Request {
    pub(crate) fn read(stream: &mut impl BufRead) -> io::Result<Option<Self>> {
        let mut head = Vec::new();
        while !head.ends_with(b"\r\n\r\n") {
            if stream.read_until(b'\n', &mut head)? == 0 {
                return Ok(None);
            }
        }
        let mut slots = [httparse::EMPTY_HEADER; 64];
        let mut parsed = httparse::Request::new(&mut slots);
        parsed.parse(&head).map_err(io::Error::other)?;
        let headers: BTreeMap<_, _> = parsed
            .headers
            .iter()
            .map(|header| {
                (header.name.to_lowercase(), String::from_utf8_lossy(header.value).into_owned())
            })
            .collect();
        let mut body =
            vec![0; headers.get("content-length").map_or(0, |length| length.parse().unwrap())];
        stream.read_exact(&mut body)?;
        Ok(Some(Self {
            method: parsed.method.unwrap().to_owned(),
            path: parsed.path.unwrap().to_owned(),
            headers,
            body,
        }))
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name).map(String::as_str)
    }

    /// Returns the decoded path, without the leading slash or the query string.
    pub fn file(&self) -> String {
        let path = self.path.split('?').next().unwrap().trim_start_matches('/');
        percent_encoding::percent_decode_str(path).decode_utf8_lossy().into_owned()
    }
}

/// A network failure to inject into a response.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Fault {
    /// Close the connection without sending a response.
    Hangup,
    /// Send nothing, and wait until the client disconnects.
    Silence,
    /// Close the connection after this many bytes of the body.
    CutAt(usize),
    /// Stop sending after this many bytes of the body, but keep the connection open.
    StallAt(usize),
    /// Send the body without `Content-Length`, and then send zeros until the client disconnects.
    Endless,
}

#[derive(Debug, Clone)]
pub struct Reply {
    pub status: u16,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub fault: Option<Fault>,
}

impl Reply {
    pub fn status(status: u16) -> Self {
        Self { status, headers: Vec::new(), body: Vec::new(), fault: None }
    }

    pub fn ok(body: impl Into<Vec<u8>>) -> Self {
        Self::status(200).body(body)
    }

    pub fn redirect(to: &str) -> Self {
        Self::status(302).header("Location", to)
    }

    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    pub fn header(mut self, name: &str, value: &str) -> Self {
        self.headers.push((name.to_owned(), value.to_owned()));
        self
    }

    pub fn with(self, fault: Fault) -> Self {
        Self { fault: Some(fault), ..self }
    }

    /// Responds with a file. Supports `If-None-Match`, and an open-ended `Range` with `If-Range`.
    pub fn file(mut bytes: Vec<u8>, version: &str, request: &Request) -> Self {
        let (tag, length) = (format!("\"{version}\""), bytes.len());
        let start = request.header("range").and_then(|range| {
            range.strip_prefix("bytes=")?.strip_suffix('-')?.parse::<usize>().ok()
        });
        let reply = match start {
            _ if request.header("if-none-match") == Some(&tag) => Self::status(304),
            _ if request.header("if-range").is_some_and(|cached_tag| cached_tag != tag) => {
                Self::ok(bytes)
            }
            Some(start) if start >= length => Self::status(416),
            Some(start) => Self::status(206)
                .body(bytes.split_off(start))
                .header("Content-Range", &format!("bytes {start}-{}/{length}", length - 1)),
            None => Self::ok(bytes),
        };
        reply.header("ETag", &tag)
    }

    pub fn from_directory(root: &Path, request: &Request) -> Self {
        let path = root.join(request.file());
        match std::fs::read(&path) {
            Ok(bytes) => Self::file(bytes.clone(), &crate::site::sha256(bytes), request),
            Err(_) if path.is_dir() && request.path.ends_with('/') => {
                Self::ok("<!DOCTYPE html><html><body>Directory listing</body></html>")
            }
            Err(_) if path.is_dir() => Self::redirect(&format!("{}/", request.path)),
            Err(_) => Self::status(404),
        }
    }

    /// Sends the response, and returns whether the connection stays open.
    pub(crate) fn send(
        self,
        request: &Request,
        stream: &mut BufReader<impl Read + Write>,
    ) -> io::Result<bool> {
        let mut message = format!("HTTP/1.1 {} Status\r\n", self.status);
        for (name, value) in &self.headers {
            message += &format!("{name}: {value}\r\n");
        }
        message += &match self.fault {
            Some(Fault::Endless) => "Connection: close\r\n\r\n".to_owned(),
            _ => format!("Content-Length: {}\r\n\r\n", self.body.len()),
        };
        let length = match self.fault {
            _ if request.method == "HEAD" => 0,
            Some(Fault::CutAt(length) | Fault::StallAt(length)) => length.min(self.body.len()),
            _ => self.body.len(),
        };
        if !matches!(self.fault, Some(Fault::Hangup | Fault::Silence)) {
            stream.get_mut().write_all(&[message.as_bytes(), &self.body[..length]].concat())?;
            stream.get_mut().flush()?;
        }
        match self.fault {
            Some(Fault::Silence | Fault::StallAt(_)) => drop(io::copy(stream, &mut io::sink())),
            Some(Fault::Endless) => drop(io::copy(&mut io::repeat(0), stream.get_mut())),
            _ => {}
        }
        Ok(self.fault.is_none() && request.header("connection") != Some("close"))
    }
}
