//! Figures for Prometheus.

use std::time::Duration;

use axum::http::StatusCode;
use kerpin_core::{Error, Result};
use prometheus::core::Collector;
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

fn unusable(cause: prometheus::Error) -> Error {
    Error::input("could not keep metrics").caused_by(cause)
}

fn registered<T: Collector + Clone + 'static>(
    registry: &Registry,
    metric: prometheus::Result<T>,
) -> Result<T> {
    metric
        .and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
        .map_err(unusable)
}

impl Metrics {
    pub(super) fn new() -> Result<Self> {
        let registry = Registry::new();
        let requests = Opts::new("kerpin_http_requests_total", "Requests that were answered");
        let durations = HistogramOpts::new(
            "kerpin_http_request_duration_seconds",
            "Time until the head of the answer",
        );
        let fetches =
            Opts::new("kerpin_upstream_fetches_total", "Looks at a project of the upstream");
        Ok(Self {
            requests: registered(&registry, IntCounterVec::new(requests, &["route", "status"]))?,
            durations: registered(&registry, HistogramVec::new(durations, &["route"]))?,
            upstream_fetches: registered(&registry, IntCounterVec::new(fetches, &["outcome"]))?,
            connections: registered(
                &registry,
                IntGauge::new("kerpin_open_connections", "Connections of clients"),
            )?,
            registry,
        })
    }

    pub(super) fn count_request(&self, route: &str, status: StatusCode, elapsed: Duration) {
        self.requests.with_label_values(&[route, status.as_str()]).inc();
        self.durations.with_label_values(&[route]).observe(elapsed.as_secs_f64());
    }

    pub(super) fn count_upstream_fetch(&self, is_whole: bool) {
        self.upstream_fetches.with_label_values(&[if is_whole { "ok" } else { "failed" }]).inc();
    }

    /// In Prometheus' text format.
    pub(super) fn text(&self) -> Result<String> {
        TextEncoder::new().encode_to_string(&self.registry.gather()).map_err(unusable)
    }
}
