//! Tests that every command that installs or lists a release's files applies the trust policy.

use super::IndexKind;
use crate::support::*;

const PUBLISHED: [&str; 2] = ["acme/lib 1.0.0", "open/top 1.0.0; acme/lib"];

const WRITING: [&str; 10] = [
    "sync",
    "sync --locked",
    "sync --frozen",
    "sync --dry-run",
    "add open/top",
    "patch acme/lib --target ../copy",
    "clone acme/lib --target ../copy --no-deps",
    "clone open/top --target ../copy",
    "env install acme/lib --allow-overwrite",
    "env install open/top",
];
const READING: [&str; 3] = ["verify", "sources", "env sources acme/lib"];

/// Creates a project that has locked `acme/lib`, and requires `owner`'s signature for it.
fn requiring_a_signature(kind: IndexKind) -> Sandbox {
    let sandbox = kind.sandbox(&releases(&PUBLISHED), &["acme/lib"]);
    sandbox.run("lock").ok();
    sandbox.require_signers(&[("acme", &[&sandbox.key("owner")])]);
    sandbox
}

fn sign(sandbox: &Sandbox, key: &str) {
    sandbox.key(key);
    sandbox.index("repair").ok();
    sandbox.index(&format!("sign acme/lib --version 1.0.0 --sign-key ../keys/{key}")).ok();
}

#[test]
fn no_command_writes_or_uses_a_release_without_the_required_signature() {
    for kind in IndexKind::all() {
        let sandbox = requiring_a_signature(kind);
        if !kind.layout.is_legacy() {
            sign(&sandbox, "untrusted");
        }
        sandbox.run_each(&WRITING, |command, ran| {
            ran.fails(4).says("acme/lib 1.0.0 has no valid signature");
            assert_eq!(sandbox.installed(), [""; 0]);
            assert!(!sandbox.exists("copy/.sysand/lib"));
            assert!(command.contains("open/top") || !sandbox.exists("copy"));
        });

        sandbox.run("sync --no-config").ok();
        sandbox.run_each(&[&WRITING[..], &READING].concat(), |_, ran| {
            assert_eq!(ran.fails(4).says("signature").stdout, "");
        });
    }
}

#[test]
fn every_command_accepts_a_signed_release() {
    for kind in IndexKind::trees() {
        let sandbox = requiring_a_signature(kind);
        sign(&sandbox, "owner");
        sandbox.run_each(&WRITING, |_, ran| drop(ran.ok()));
        sandbox.run("sync").ok();
        sandbox.run_each(&READING, |_, ran| drop(ran.ok().never_says("warning")));
        sandbox.remove("app/sysand-lock.toml");
        sandbox.run("env sources acme/lib").ok().never_says("warning");
        sandbox.remove("app/.sysand/kerpin-signatures.json");
        sandbox.run("env sources acme/lib").ok().says("has no signature that `[[signer]]` accepts");
    }
}

#[test]
fn an_override_exempts_only_the_source_that_it_names() {
    for kind in IndexKind::all() {
        let sandbox = requiring_a_signature(kind);
        release(PUBLISHED[0]).files().write(&sandbox.path("lib"));
        sandbox.run("add acme/lib --as-local-src ../lib --no-lock").ok();
        sandbox.run("sync --frozen").fails(4).says("has no valid signature");
        sandbox.run("sync").ok();
        sandbox.run_each(&[&WRITING[..], &READING].concat(), |_, ran| drop(ran.ok()));
    }
}
