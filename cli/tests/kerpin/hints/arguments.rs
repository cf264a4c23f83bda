//! Tests the hints about command-line arguments.
