//! Collects the server's metrics for Prometheus.

use std::time::Duration;

use axum::http::StatusCode;
use kerpin_core::{Error, Result};
use prometheus::{
    HistogramOpts, HistogramVec, IntCounterVec, IntGauge, Opts, Registry, TextEncoder,
};

pub(super) struct Metrics {
    registry: Registry,
    requests: IntCounterVec,
    durations: HistogramVec,
    upstream_fetches: IntCounterVec,
    pub(super) connections: IntGauge,
}

fn metrics_error(cause: prometheus::Error) -> Error {
    Error::input("could not record metrics").caused_by(cause)
}

impl Metrics {
    pub(super) fn new() -> Result<Self> {
        Self::registered_in(Registry::new()).map_err(metrics_error)
    }

    fn registered_in(registry: Registry) -> prometheus::Result<Self> {
        let options = Opts::new("kerpin_http_requests_total", "Number of HTTP requests handled");
        let requests = IntCounterVec::new(options, &["route", "status"])?;
        let help = "Time until the response headers are ready";
        let options = HistogramOpts::new("kerpin_http_request_duration_seconds", help);
        let durations = HistogramVec::new(options, &["route"])?;
        let help = "Number of project fetches from the upstream index";
        let options = Opts::new("kerpin_upstream_fetches_total", help);
        let upstream_fetches = IntCounterVec::new(options, &["outcome"])?;
        let connections =
            IntGauge::new("kerpin_open_connections", "Number of open client connections")?;
        registry.register(Box::new(requests.clone()))?;
        registry.register(Box::new(durations.clone()))?;
        registry.register(Box::new(upstream_fetches.clone()))?;
        registry.register(Box::new(connections.clone()))?;
        Ok(Self { registry, requests, durations, upstream_fetches, connections })
    }

    pub(super) fn count_request(&self, route: &str, status: StatusCode, elapsed: Duration) {
        self.requests.with_label_values(&[route, status.as_str()]).inc();
        self.durations.with_label_values(&[route]).observe(elapsed.as_secs_f64());
    }

    pub(super) fn count_upstream_fetch(&self, is_success: bool) {
        self.upstream_fetches.with_label_values(&[if is_success { "ok" } else { "failed" }]).inc();
    }

    /// Returns the metrics in the Prometheus text format.
    pub(super) fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather()).map_err(metrics_error)
    }
}
