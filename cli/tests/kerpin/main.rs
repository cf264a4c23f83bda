//! Tests the real binary against real loopback servers.

#![allow(clippy::unwrap_used, clippy::panic, reason = "test helpers report failures by panicking")]

#[path = "../support/mod.rs"]
mod support;

mod access;
mod audit;
mod audit_log;
mod author;
mod backups;
mod bucket_addresses;
mod cache;
mod catalog;
mod check;
mod check_names;
mod checkouts;
mod conformance;
mod credentials;
mod custom_indexes;
mod demo;
mod diff;
mod disk;
mod docs;
mod editing;
mod export;
mod file_systems;
mod git;
mod hints;
mod history;
mod imports;
mod index_library;
mod index_tool;
mod indexes;
mod invalid_projects;
mod large_uploads;
mod layout;
mod library;
#[cfg(unix)]
mod links;
mod lock;
mod lockfiles;
mod mirror;
mod network;
mod oidc_file;
mod patch;
mod protocol;
mod provenance;
mod proxies;
mod publish;
mod publish_workspace;
mod queries;
mod random_commands;
mod released;
mod releasing;
mod rewriting_lockfiles;
mod rules;
mod scripts;
mod secrets;
mod serve;
mod serve_limits;
mod signatures;
mod sources;
mod sync;
mod text_encodings;
mod trusted_publishing;
mod unreadable;
mod unsolvable;
mod untrusted;
mod updating;
mod upstream;
mod user_input;
mod version;
mod website;
#[cfg(windows)]
mod windows;
mod workspaces;
