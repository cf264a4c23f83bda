//! Tests the hints about lockfiles, configuration and installed files.
