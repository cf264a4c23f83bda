//! Kerpin against real sysand, a real browser, and the reference material. `.ci/run` installs
//! what these need; a test whose tool is missing fails.

#![allow(clippy::unwrap_used, clippy::panic, reason = "helpers of tests fail by panicking too")]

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
mod git;
mod http2;
mod indexes;
mod keyring;
mod licences;
mod mounts;
mod projects;
mod reference;
mod released;
mod signing;
mod stores;

use kerpin_testkit::external::peer;

use crate::support::*;

impl Sandbox {
    /// Today's sysand, in `folder`.
    fn sysand_in(&self, directory: &str, line: &str) -> Ran {
        self.finish(self.program(peer("sysand-0.2.1", "sysand"), directory).args(self.words(line)))
    }

    fn sysand(&self, line: &str) -> Ran {
        self.sysand_in("app", line)
    }

    /// The last sysand that reads and writes legacy indexes. It needs an index URL's last slash.
    fn old_sysand(&self, directory: &str, line: &str) -> Ran {
        std::fs::create_dir_all(self.path(directory)).unwrap();
        let mut command = self.program(peer("sysand-0.0.11", "sysand"), directory);
        self.finish(
            command.env("SYSAND_DEFAULT_INDEX", self.server.url() + "/").args(self.words(line)),
        )
    }

    /// strace in `app`, following every thread and writing to `trace`.
    fn strace(&self) -> std::process::Command {
        let mut strace = self.program("strace", "app");
        strace.args(["-f", "-qq", "-o", "../trace"]);
        strace
    }

    /// The installed model files by identifier, since the two tools may name directories differently.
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

    /// Each tool must install the lockfile that is there: unchanged, with no warning, to the same
    /// files, and the other must then accept what was installed.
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
