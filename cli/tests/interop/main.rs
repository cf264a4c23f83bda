//! Tests Kerpin together with real programs, such as sysand and a browser, and against the reference
//! material. `.ci/run` installs those programs. A test fails if its program is missing.

#![allow(clippy::unwrap_used, clippy::panic, reason = "test helpers report failures by panicking")]

#[path = "../support/mod.rs"]
mod support;

mod authoring;
mod backends;
mod browser;
mod buckets;
mod corporate;
mod crashes;
mod differential;
mod docs;
mod exports;
mod git;
mod http2;
mod identity;
mod indexes;
mod keyring;
mod licences;
mod mounts;
mod projects;
mod reference;
mod released;
mod sign_in;
mod signing;
mod store_faults;
mod stores;
mod trusted_publishing;

use kerpin_testkit::external::peer;

use crate::support::*;

impl Sandbox {
    /// Runs sysand 0.2.1 in `directory`.
    fn sysand_in(&self, directory: &str, line: &str) -> Ran {
        self.finish(self.program(peer("sysand-0.2.1", "sysand"), directory).args(self.words(line)))
    }

    fn sysand(&self, line: &str) -> Ran {
        self.sysand_in("app", line)
    }

    /// Runs the last sysand that supports legacy indexes. Its index URL must end with a slash.
    fn old_sysand(&self, directory: &str, line: &str) -> Ran {
        std::fs::create_dir_all(self.path(directory)).unwrap();
        let mut command = self.program(peer("sysand-0.0.11", "sysand"), directory);
        self.finish(
            command.env("SYSAND_DEFAULT_INDEX", self.server.url() + "/").args(self.words(line)),
        )
    }

    /// Prepares to run strace in `app`. It follows every thread, and writes to the file `trace`.
    fn strace(&self) -> std::process::Command {
        let mut strace = self.program("strace", "app");
        strace.args(["-f", "-qq", "-o", "../trace"]);
        strace
    }

    /// Returns the installed model files by identifier, because the tools may name directories differently.
    fn models(&self) -> Site {
        let mut models = Site::default();
        for entry in self.toml("app/.sysand/env.toml")["project"]
            .as_array()
            .unwrap()
            .iter()
            .filter(|entry| entry.get("editable").is_none())
        {
            let mut files = self.tree(&format!("app/.sysand/{}", entry["path"].as_str().unwrap()));
            files.0.retain(|name, _| name.ends_with("ml"));
            assert!(!files.0.is_empty());
            models.mount(entry["identifiers"][0].as_str().unwrap(), files);
        }
        models
    }

    /// Checks that both tools install the same files from the lockfile, without changing the lockfile
    /// or warning. Each tool must also accept what the other tool installed.
    #[track_caller]
    fn both_sync(&self) -> Site {
        let lock = self.read("app/sysand-lock.toml");
        let is_unpinned = lock.contains("remote_git") && !lock.contains("git_commit");
        let kerpin = || {
            let ran = self.run("sync --locked").ok();
            if is_unpinned { ran } else { ran.never_says("warning") }
        };
        let sysand = || self.sysand("sync").ok().never_says("warning");
        let [by_sysand, by_kerpin] = [[&sysand as &dyn Fn() -> Ran, &kerpin], [&kerpin, &sysand]]
            .map(|[first, second]| {
                self.remove("app/.sysand");
                first();
                let models = self.models();
                let again = second();
                assert!(
                    lock.contains("remote_git") || again.stderr.contains("nothing to do"),
                    "{again}"
                );
                self.run("verify").ok();
                models
            });
        assert_eq!((&by_sysand, self.read("app/sysand-lock.toml")), (&by_kerpin, lock));
        by_kerpin
    }
}
