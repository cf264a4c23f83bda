//! Provides an HTTP/1.1 server on loopback that can simulate latency and failures.

mod link;
mod message;
mod tls;

use std::io::{self, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, RwLock};
use std::thread;
use std::time::Duration;

pub use message::{Fault, Reply, Request};
pub use tls::Authority;

use self::link::Link;
use crate::site::Site;

type Handler = Box<dyn Fn(&Request) -> Reply + Send + Sync>;
type Hook = Arc<dyn Fn(&Request, Reply) -> Reply + Send + Sync>;

/// A running server, which stops accepting connections when this value is dropped.
pub struct Server {
    address: SocketAddr,
    shared: Arc<Shared>,
}

struct Shared {
    handler: Handler,
    hook: RwLock<Option<Hook>>,
    tls: Option<Arc<rustls::ServerConfig>>,
    latency: RwLock<Duration>,
    link: Link,
    log: Mutex<Vec<Request>>,
    connections: AtomicUsize,
    stopped: AtomicBool,
}

impl Server {
    pub fn new(handler: impl Fn(&Request) -> Reply + Send + Sync + 'static) -> Self {
        Self::start(Box::new(handler), None)
    }

    /// Serves a directory like a static file server, reading from disk for each request.
    pub fn of_directory(root: impl Into<PathBuf>) -> Self {
        let root = root.into();
        Self::new(move |request| Reply::from_directory(&root, request))
    }

    pub fn of_directory_with_tls(root: impl Into<PathBuf>, authority: &Authority) -> Self {
        let root = root.into();
        Self::start(
            Box::new(move |request| Reply::from_directory(&root, request)),
            Some(authority.server.clone()),
        )
    }

    /// Serves files from memory, with the cache lifetime that public registries use.
    pub fn of_site(site: Site) -> Self {
        Self::new(move |request| {
            let path = request.file();
            let (file, kind) = match path.ends_with('/') {
                true => (
                    site.0.get(&format!("{path}index.json")),
                    "application/vnd.pypi.simple.v1+json",
                ),
                false => (site.0.get(&path), "application/octet-stream"),
            };
            let reply = file.map_or_else(
                || Reply::status(404),
                |bytes| Reply::file(bytes.clone(), &bytes.len().to_string(), request),
            );
            reply.header("Content-Type", kind).header("Cache-Control", "max-age=600")
        })
    }

    fn start(handler: Handler, tls: Option<Arc<rustls::ServerConfig>>) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let shared = Arc::new(Shared {
            handler,
            tls,
            hook: RwLock::default(),
            latency: RwLock::default(),
            link: Link::default(),
            log: Mutex::default(),
            connections: 0.into(),
            stopped: false.into(),
        });
        let server = Self { address: listener.local_addr().unwrap(), shared: shared.clone() };
        thread::spawn(move || {
            for stream in
                listener.incoming().flatten().take_while(|_| !shared.stopped.load(Ordering::SeqCst))
            {
                let shared = shared.clone();
                thread::spawn(move || shared.handle_connection(stream));
            }
        });
        server
    }

    /// Returns the server's URL, without a trailing slash.
    pub fn url(&self) -> String {
        format!("{}://{}", if self.shared.tls.is_some() { "https" } else { "http" }, self.address)
    }

    /// Adds `latency` to each request and each new connection.
    pub fn set_latency(&self, latency: Duration) {
        *self.shared.latency.write().unwrap() = latency;
    }

    /// Limits the total bandwidth of all responses, in bits per second.
    pub fn set_bandwidth(&self, bits: u64) {
        self.shared.link.set_bandwidth(bits);
    }

    /// Lets `hook` replace each reply from now on.
    pub fn intercept(&self, hook: impl Fn(&Request, Reply) -> Reply + Send + Sync + 'static) {
        *self.shared.hook.write().unwrap() = Some(Arc::new(hook));
    }

    /// Returns the requests that were received since the last call.
    pub fn take_requests(&self) -> Vec<Request> {
        std::mem::take(&mut self.shared.log.lock().unwrap())
    }

    /// Like [`Self::take_requests`], but returns sorted lines such as `GET /index.json`.
    pub fn take_lines(&self) -> Vec<String> {
        let mut lines: Vec<_> = self
            .take_requests()
            .iter()
            .map(|request| format!("{} {}", request.method, request.path))
            .collect();
        lines.sort();
        lines
    }

    /// Returns the number of connections that were opened since the last call.
    pub fn take_connections(&self) -> usize {
        self.shared.connections.swap(0, Ordering::SeqCst)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.shared.stopped.store(true, Ordering::SeqCst);
        // Connect to wake up the listener, and wait until the listener has closed.
        while TcpStream::connect(self.address).is_ok() {
            thread::sleep(Duration::from_millis(1));
        }
    }
}

impl Shared {
    fn simulate_latency(&self) {
        let latency = *self.latency.read().unwrap();
        thread::sleep(latency);
    }

    fn handle_connection(&self, stream: TcpStream) -> io::Result<()> {
        self.connections.fetch_add(1, Ordering::SeqCst);
        stream.set_nodelay(true)?;
        self.simulate_latency();
        match &self.tls {
            Some(config) => self.serve_requests(rustls::StreamOwned::new(
                rustls::ServerConnection::new(config.clone()).unwrap(),
                stream,
            )),
            None => self.serve_requests(stream),
        }
    }

    fn serve_requests(&self, stream: impl Read + Write) -> io::Result<()> {
        let mut stream = BufReader::new(self.link.throttle(stream));
        while let Some(request) =
            Request::read(&mut stream)?.filter(|_| !self.stopped.load(Ordering::SeqCst))
        {
            self.log.lock().unwrap().push(request.clone());
            self.simulate_latency();
            let (reply, hook) = ((self.handler)(&request), self.hook.read().unwrap().clone());
            let reply = if let Some(hook) = hook { hook(&request, reply) } else { reply };
            if !reply.send(&request, &mut stream)? {
                break;
            }
        }
        Ok(())
    }
}
