//! Tests that git is stopped when no future is waiting for its result.

use std::io::Read;
use std::process::Command;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, TcpStream};
use tokio::task::spawn_blocking;

use super::process::Runner;
use super::remote::SharedFetches;
use crate::fetch::{Client, fetch_source};
use crate::{CacheMode, NetworkSettings, Silent, Source};

/// Waits for git to close the connection. The test server never responds or closes it.
fn assert_closed(connection: TcpStream) {
    let mut connection = connection.into_std().unwrap();
    connection.set_nonblocking(false).unwrap();
    // The timeout only keeps a failing test from hanging.
    connection.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
    if let Err(cause) = connection.read_to_end(&mut Vec::new()) {
        assert_eq!(cause.kind(), std::io::ErrorKind::ConnectionReset);
    }
}

#[tokio::test]
async fn dropping_a_fetch_closes_the_connection_of_git() {
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("git://{}/units.git", server.local_addr().unwrap()).parse().unwrap();
    let source = Source::Git { url, selection: Default::default(), commit: None };
    let settings = NetworkSettings { cache: CacheMode::Off, ..NetworkSettings::default() };
    let client = Client::new(&settings, Arc::new(Silent));
    let (connection, _) = tokio::select! {
        outcome = fetch_source(&client, &source) => panic!("git did not connect: {outcome:?}"),
        accepted = server.accept() => accepted.unwrap(),
    };
    assert_closed(connection);
}

#[tokio::test]
async fn stopping_git_stops_its_helper_processes() {
    let server = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}/units.git", server.local_addr().unwrap());
    let mut command = Command::new("git");
    command.args(["-c", "http.proxy=", "ls-remote", &url]);
    let runner = Arc::new(Runner::default());
    let running = runner.clone();
    let (connection, _) = tokio::select! {
        outcome = spawn_blocking(move || running.output(&mut command)) => panic!("git did not connect: {outcome:?}"),
        accepted = server.accept() => accepted.unwrap(),
    };
    runner.stop();
    assert_closed(connection);
}

#[test]
fn git_is_stopped_only_when_the_last_future_of_a_fetch_is_dropped() {
    let fetches = SharedFetches::default();
    let [first, second] = ["key"; 2].map(|key| fetches.join(key.to_owned()));
    let runner = first.runner.clone();
    let git = || Command::new("git");
    drop(first);
    assert!(runner.output(git().arg("--version")).is_ok());
    drop(second);
    assert!(runner.output(git().arg("--version")).is_err());
    assert!(fetches.join("key".to_owned()).runner.output(git().arg("--version")).is_ok());
}
