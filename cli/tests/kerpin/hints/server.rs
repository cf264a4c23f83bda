//! Tests the hints about changing and serving an index.
