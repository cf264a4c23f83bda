//! Tests that every command finds a locked project only in its origin index or in a mirror.

use super::{IndexKind, LOCK};
use crate::support::*;

const PUBLISHED: [&str; 2] = ["acme/lib 1.0.0", "acme/lib 1.1.0"];

/// Commands that need the versions or the files of the locked project.
const COMMANDS: [&str; 9] = [
    "sync --locked",
    "sync",
    "add open/other",
    "update",
    "update acme/lib",
    "outdated",
    "info acme/lib",
    "clone acme/lib --target ../copy",
    "env install acme/lib",
];

/// The state of the origin index after the project has been locked from it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Origin {
    Available,
    Unavailable,
}

/// What a second index has under the project's name.
#[derive(Debug, Clone, Copy, PartialEq)]
enum SecondIndex {
    Nothing,
    Mirror,
    OutdatedMirror,
    /// An unrelated project with the same name.
    Unrelated,
}

/// Runs every command with two indexes configured: the origin index and a second index.
fn check(kind: IndexKind, origin: Origin, second: SecondIndex) {
    println!("{origin:?}, {second:?}");
    let mut sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/lib"]);
    sandbox.run("lock --no-cache").ok();
    let source = sandbox.source("lib");
    let mut listed = match second {
        SecondIndex::Nothing => Vec::new(),
        SecondIndex::Mirror => releases(&PUBLISHED),
        SecondIndex::OutdatedMirror => releases(&PUBLISHED[..1]),
        SecondIndex::Unrelated => unrelated_releases(&["acme/lib 1.1.0", "acme/lib 9.0.0"]),
    };
    listed.push(release("open/other 1.0.0"));
    kind.write(&sandbox, "second", &listed);
    let server = Server::of_directory(sandbox.path("second"));
    let (first, other) = if kind.is_local {
        ("../index".to_owned(), "../second".to_owned())
    } else {
        (sandbox.server.url(), server.url())
    };
    // Users list a mirror first, so `update` may use the mirror instead of the origin index.
    let order = if second == SecondIndex::Unrelated { [first, other] } else { [other, first] };
    sandbox.set("SYSAND_DEFAULT_INDEX", order.join(","));
    if origin == Origin::Unavailable {
        sandbox.remove("index");
        sandbox.server.intercept(|_, _| Reply::status(403));
    }

    let is_found = origin == Origin::Available || second == SecondIndex::Mirror;
    let before = sandbox.read(LOCK);
    sandbox.run_each(&COMMANDS, |_, ran| {
        assert_eq!(ran.code == 0, is_found, "{ran}");
        assert!(!ran.stdout.contains("9.0.0") && !sandbox.has_unrelated_release(), "{ran}");
        assert!(!sandbox.exists("copy/unrelated.sysml"));
        assert_eq!(sandbox.source("lib"), source);
        if is_found {
            assert_eq!(sandbox.chosen("lib").unwrap(), "1.1.0");
        } else {
            assert_eq!(sandbox.read(LOCK), before);
        }
    });
}

#[test]
fn a_locked_project_stays_with_an_available_origin_index() {
    for kind in IndexKind::all() {
        for second in [SecondIndex::OutdatedMirror, SecondIndex::Unrelated] {
            check(kind, Origin::Available, second);
        }
    }
}

#[test]
fn only_a_mirror_with_the_locked_files_can_replace_an_unavailable_origin_index() {
    for kind in IndexKind::all() {
        for second in [
            SecondIndex::Nothing,
            SecondIndex::Mirror,
            SecondIndex::OutdatedMirror,
            SecondIndex::Unrelated,
        ] {
            check(kind, Origin::Unavailable, second);
        }
    }
}
