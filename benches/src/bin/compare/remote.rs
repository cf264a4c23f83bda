//! Serves an index over HTTP/2 or HTTP/1.1, with simulated network latency.

use std::fs;
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use kerpin_testkit::delay::DelayRelay;
use kerpin_testkit::nginx::{Nginx, Transport};
use kerpin_testkit::server::{Authority, Server};
use kerpin_testkit::site::Site;
use tempfile::TempDir;

use crate::measure::Sample;
use crate::tools::{Project, State, Verb};

/// Sets the cache lifetime that public registries use, and the media type that uv needs.
const REGISTRY_DIRECTIVES: &str = "expires 600s; location /simple/ { index index.json; \
                                   types { } default_type application/vnd.pypi.simple.v1+json; }";

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub enum Protocol {
    /// nginx with TLS 1.3, behind a relay that delays every byte
    Http2,
    /// A server without TLS that delays each request and each new connection
    Http1,
}

impl Protocol {
    pub fn name(self) -> &'static str {
        match self {
            Self::Http2 => "HTTP/2",
            Self::Http1 => "HTTP/1.1",
        }
    }
}

pub enum RemoteIndex {
    Http2 { nginx: Nginx, relay: DelayRelay, directory: TempDir },
    Http1(Server),
}

impl RemoteIndex {
    pub fn new(protocol: Protocol, site: Site) -> Self {
        if protocol == Protocol::Http1 {
            return Self::Http1(Server::of_site(site));
        }
        let (directory, authority) = (tempfile::tempdir().unwrap(), Authority::generate());
        site.write(&directory.path().join("index"));
        fs::write(directory.path().join("authority.pem"), &authority.pem).unwrap();
        let nginx =
            Nginx::start(directory.path(), Transport::Http2(&authority), REGISTRY_DIRECTIVES);
        let relay = DelayRelay::to(nginx.port, Duration::ZERO);
        Self::Http2 { nginx, relay, directory }
    }

    pub fn url(&self) -> String {
        match self {
            Self::Http2 { nginx, relay, .. } => nginx.url_through(relay.port),
            Self::Http1(server) => server.url(),
        }
    }

    /// Returns the PEM file of the certificate authority that a client must trust.
    pub fn authority(&self) -> Option<PathBuf> {
        match self {
            Self::Http2 { directory, .. } => Some(directory.path().join("authority.pem")),
            Self::Http1(_) => None,
        }
    }

    /// Runs the tool of `project` against this index, and counts its requests and connections.
    pub fn measure(
        &self,
        project: &Project<'_>,
        verb: Verb,
        state: State,
        round_trip_ms: u64,
    ) -> Sample {
        let round_trip = Duration::from_millis(round_trip_ms);
        match self {
            Self::Http2 { relay, .. } => relay.set_round_trip(round_trip),
            Self::Http1(server) => server.set_latency(round_trip),
        }
        let sample = project.run(verb, state, || {
            self.take_traffic();
        });
        let (requests, connections) = self.take_traffic();
        Sample { requests, connections, ..sample }
    }

    /// Returns the number of requests and the number of connections since the last call.
    fn take_traffic(&self) -> (usize, usize) {
        match self {
            Self::Http2 { nginx, relay, .. } => {
                let log = nginx.take_log();
                assert!(log.iter().all(|line| line.contains(" HTTP/2.0\"")), "not HTTP/2: {log:?}");
                (log.len(), relay.take_connections())
            }
            Self::Http1(server) => (server.take_requests().len(), server.take_connections()),
        }
    }
}
