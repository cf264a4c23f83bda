//! Fixtures and a loopback server, for Kerpin's benchmarks and tests.
//!
//! Archives, digests and indexes are made here without Kerpin's own code, so that a test of the
//! reader cannot pass by sharing a mistake with the writer.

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
