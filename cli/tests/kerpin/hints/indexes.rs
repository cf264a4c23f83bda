//! Tests the hints about indexes, names and signatures.
