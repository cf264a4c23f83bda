//! Tests that `audit` finds a withdrawn release on every kind of index, despite any cached data.

use super::IndexKind;
use crate::support::*;

const PUBLISHED: [&str; 3] = ["acme/top 1.0.0; acme/lib", "acme/lib 1.0.0", "acme/lib 1.1.0"];

fn audited(kind: IndexKind) -> Sandbox {
    let sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/top"]);
    sandbox.write("app/sysand.toml", "audit.allowed_licenses = ['MIT']");
    sandbox.run("lock").ok();
    sandbox.run("audit").ok().says("2 projects; no problems found");
    sandbox
}

#[track_caller]
fn assert_fails_until_updated(sandbox: &Sandbox, code: &str) {
    let failed = sandbox.run("audit").fails(1);
    assert!(failed.stdout.starts_with(&format!("error[{code}]: acme/lib 1.1.0")), "{failed}");
    sandbox.follow_hint(&failed).ok();
    sandbox.run("audit").ok();
}

#[test]
fn a_yanked_or_removed_release_fails_the_audit() {
    for kind in IndexKind::trees() {
        for status in ["yanked", "removed"] {
            let sandbox = audited(kind);
            // The catalog is not updated, so it still lists the release as available.
            sandbox.edit_json("index/acme/lib/versions.json", |list| {
                list["versions"][0]["status"] = status.into()
            });
            assert_fails_until_updated(&sandbox, status);
        }
    }
}

#[test]
fn a_release_that_has_disappeared_fails_the_audit() {
    for kind in IndexKind::all() {
        let sandbox = audited(kind);
        kind.write(&sandbox, "index", &releases(&PUBLISHED[..2]));
        sandbox.remove("cache");
        assert_fails_until_updated(&sandbox, "unlisted");
    }
}
