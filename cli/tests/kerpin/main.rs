//! The real binary against real loopback servers.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests fail by panicking too")]

#[path = "../support/mod.rs"]
mod support;

mod conformance;
mod demo;
mod indexes;
mod lock;
mod sync;
mod unsolvable;
