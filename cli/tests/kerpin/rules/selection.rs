//! Index selection: every command finds a locked project in its home or in a mirror, and nowhere else.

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

/// What the home index does after the project has been locked from it.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Home {
    Answers,
    Fails,
}

/// What a second index has under the project's name.
#[derive(Debug, Clone, Copy, PartialEq)]
enum Second {
    Nothing,
    Mirror,
    LaggingMirror,
    /// An unrelated project with the same name.
    Unrelated,
}

/// Runs every command with the home first and the second index after it.
fn check(kind: IndexKind, home: Home, second: Second) {
    println!("{home:?}, {second:?}");
    let mut sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/lib"]);
    sandbox.run("lock --no-cache").ok();
    let source = sandbox.source("lib");
    let mut listed = match second {
        Second::Nothing => Vec::new(),
        Second::Mirror => releases(&PUBLISHED),
        Second::LaggingMirror => releases(&PUBLISHED[..1]),
        Second::Unrelated => unrelated_releases(&["acme/lib 1.1.0", "acme/lib 9.0.0"]),
    };
    listed.push(release("open/other 1.0.0"));
    kind.write(&sandbox, "second", &listed);
    let server = Server::of_directory(sandbox.path("second"));
    let (first, other) = if kind.is_local {
        ("../index".to_owned(), "../second".to_owned())
    } else {
        (sandbox.server.url(), server.url())
    };
    // A mirror is named first, which is how users name it; `update` may then take it in place of the home.
    let order = if second == Second::Unrelated { [first, other] } else { [other, first] };
    sandbox.set("SYSAND_DEFAULT_INDEX", order.join(","));
    if home == Home::Fails {
        sandbox.remove("index");
        sandbox.server.intercept(|_, _| Reply::status(403));
    }

    let is_found = home == Home::Answers || second == Second::Mirror;
    let before = sandbox.read(LOCK);
    sandbox.run_each(&COMMANDS, |_, ran| {
        assert_eq!(ran.code == 0, is_found, "{ran}");
        assert!(!ran.stdout.contains("9.0.0") && !sandbox.has_stranger(), "{ran}");
        assert!(!sandbox.exists("copy/stranger.sysml"));
        assert_eq!(sandbox.source("lib"), source);
        if is_found {
            assert_eq!(sandbox.chosen("lib").unwrap(), "1.1.0");
        } else {
            assert_eq!(sandbox.read(LOCK), before);
        }
    });
}

#[test]
fn a_home_that_answers_keeps_its_project() {
    for kind in IndexKind::all() {
        for second in [Second::LaggingMirror, Second::Unrelated] {
            check(kind, Home::Answers, second);
        }
    }
}

#[test]
fn only_a_mirror_with_the_locked_files_stands_in_for_a_home_that_fails() {
    for kind in IndexKind::all() {
        for second in [Second::Nothing, Second::Mirror, Second::LaggingMirror, Second::Unrelated] {
            check(kind, Home::Fails, second);
        }
    }
}
