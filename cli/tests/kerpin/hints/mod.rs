//! Hints work: each test causes an error, does what the hint says, and checks the result.

mod arguments;
mod authoring;
mod indexes;
mod installing;
mod network;
mod resolving;
mod server;
