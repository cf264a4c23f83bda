//! Provides fixtures and loopback servers for Kerpin's tests and benchmarks.
//!
//! This crate builds archives, digests and indexes without using Kerpin's own code. Otherwise, a
//! test could pass because Kerpin's reader and writer have the same bug.

pub mod client;
pub mod daemon;
pub mod delay;
pub mod external;
pub mod fixture;
pub mod graph;
pub mod nginx;
pub mod relay;
pub mod server;
pub mod site;
