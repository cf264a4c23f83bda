//! Tests the hints about dependencies that cannot be resolved.
