//! Runs random commands and edits against a private index, its mirror, and a default index that
//! has unrelated projects with the same names. The `merges` module tests merged git branches.

mod merges;

use std::collections::BTreeMap;

use fastrand::Rng;
use serde_json::{Value, json};

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";
const SEEDS: u64 = 8;
const STEPS: usize = 40;
/// Every release of `top` depends on any version of `low`. `anchor` is always a dependency.
const NAMES: [&str; 5] = ["anchor", "top", "low", "solo", "open"];

fn id(name: &str) -> String {
    format!("{}/{name}", if name == "open" { "other" } else { "acme" })
}

/// Describes versions 1.0.0 to 1.`newest`.0 of the private projects.
fn private_release_specs(newest: u32) -> Vec<String> {
    let mut texts = Vec::new();
    for name in &NAMES[..4] {
        let usages = if *name == "top" { "; acme/low" } else { "" };
        texts.extend((0..=newest).map(|minor| format!("{} 1.{minor}.0{usages}", id(name))));
    }
    texts
}

#[derive(Debug, Clone, PartialEq)]
struct Pin {
    version: String,
    url: String,
    digest: String,
}

/// The lockfile changes that a step may make.
#[derive(Default)]
struct AllowedChanges {
    /// The projects whose locked versions may change.
    versions: Vec<&'static str>,
    urls: bool,
}

struct Simulation {
    sandbox: Sandbox,
    private: Server,
    mirror: Server,
    layout: Layout,
    newest: u32,
    /// Whether `.project.json` was edited since the lockfile was last up to date.
    is_edited: bool,
    random: Rng,
}

impl Simulation {
    fn new(seed: u64) -> Self {
        let texts = private_release_specs(9);
        let mut public = unrelated_releases(&texts.iter().map(String::as_str).collect::<Vec<_>>());
        public.push(release("other/open 1.0.0"));
        let sandbox = Sandbox::with(Layout::Tree, &public, &["acme/anchor"]);
        let mut simulation = Self {
            private: Server::of_directory(sandbox.path("private")),
            mirror: Server::of_directory(sandbox.path("mirror")),
            sandbox,
            layout: Layout::ALL[seed as usize % Layout::ALL.len()],
            newest: 0,
            is_edited: false,
            random: Rng::with_seed(seed),
        };
        simulation.publish();
        simulation.sandbox.run(&format!("sync --index {}", simulation.private.url())).ok();
        if seed % 2 == 1 {
            simulation.sandbox.replace(LOCK, "\n", "\r\n");
        }
        simulation
    }

    fn publish(&mut self) {
        self.newest += 1;
        let published: Vec<_> =
            private_release_specs(self.newest).iter().map(|text| release(text)).collect();
        for directory in ["private", "mirror"] {
            self.layout.index(&published).write(&self.sandbox.path(directory));
        }
    }

    fn pins(&self) -> BTreeMap<String, Pin> {
        let mut pins = BTreeMap::new();
        for project in self.sandbox.toml(LOCK)["project"].as_array().unwrap() {
            let text = |keys: &[&str]| {
                keys.iter().find_map(|key| project["sources"][0][key].as_str()).map(str::to_owned)
            };
            if let Some(url) = text(&["index_kpar", "remote_kpar", "remote_src"]) {
                let version = project["version"].as_str().unwrap().to_owned();
                let digest = text(&["kpar_digest", "checksum"]).unwrap();
                pins.insert(
                    project["name"].as_str().unwrap().to_owned(),
                    Pin { version, url, digest },
                );
            }
        }
        pins
    }

    fn edit(&mut self, edit: impl FnOnce(&mut Value)) {
        self.sandbox.edit_json("app/.project.json", edit);
        self.is_edited = true;
    }

    /// Either changes an index or the manifest, or returns a command to run.
    fn step(&mut self) -> Option<(String, AllowedChanges)> {
        let name = NAMES[self.random.usize(1..NAMES.len())];
        let version = format!("1.{}.0", self.random.u32(..=self.newest));
        let may_change =
            |versions: &[&'static str]| AllowedChanges { versions: versions.to_vec(), urls: false };
        Some(match self.random.u8(..16) {
            0 if self.newest < 8 => {
                self.publish();
                return None;
            }
            1 => {
                let status = [200, 200, 403][self.random.usize(..3)];
                self.private.intercept(
                    move |_, reply| if status == 200 { reply } else { Reply::status(status) },
                );
                return None;
            }
            2 => {
                self.edit(|info| info["version"] = json!(version));
                return None;
            }
            3 => {
                self.edit(|info| info["usage"].as_array_mut().unwrap().push(usage(&id(name))));
                return None;
            }
            4 => {
                self.sandbox.remove("cache");
                ("sync --reinstall".to_owned(), AllowedChanges::default())
            }
            5 | 6 => (format!("add {}", id(name)), AllowedChanges::default()),
            7 => (format!("add {}@<={version}", id(name)), may_change(&[name])),
            8 => (format!("remove {}", id(name)), AllowedChanges::default()),
            9 => ("update".to_owned(), may_change(&NAMES)),
            10 => (format!("update {}", id(name)), may_change(&[name])),
            11 => (format!("update {} --precise {version}", id(name)), may_change(&[name])),
            12 => (
                "lock --switch-index".to_owned(),
                AllowedChanges { versions: Vec::new(), urls: true },
            ),
            13 => (
                ["outdated", "tree", "update --dry-run"][self.random.usize(..3)].to_owned(),
                AllowedChanges::default(),
            ),
            _ => ("sync".to_owned(), AllowedChanges::default()),
        })
    }

    /// Runs a command, checks its effects, and returns whether the command succeeded.
    fn check(&mut self, command: &str, allowed: &AllowedChanges, history: &[String]) -> bool {
        let flags = [
            String::new(),
            String::new(),
            format!(" --index {}", self.mirror.url()),
            format!(" --default-index {},{{url}}", self.mirror.url()),
        ];
        let flags = &flags[self.random.usize(..flags.len())];
        let (bytes, before) = (self.sandbox.read(LOCK), self.pins());
        let manifest = self.sandbox.read("app/.project.json");
        let ran = self.sandbox.run(&format!("{command}{flags}"));
        let context = format!("{history:#?}\n{command}{flags}\n{ran}");
        assert!([0, 1, 3, 4, 5, 6].contains(&ran.code), "{context}");
        assert!(!self.sandbox.has_unrelated_release(), "{context}");
        // `add --index` may have saved the mirror, which must not affect the next command.
        self.sandbox.remove("app/sysand.toml");

        let after = self.pins();
        for (name, pin) in &after {
            assert_eq!(
                pin.url.starts_with(&self.sandbox.server.url()),
                name == "open",
                "{context}"
            );
            let Some(old) = before.get(name).filter(|old| *old != pin) else { continue };
            let host = |pin: &Pin| pin.url.splitn(4, '/').take(3).collect::<Vec<_>>().join("/");
            if old.version == pin.version {
                assert!(allowed.urls && old.digest == pin.digest, "{name}: {context}");
            } else {
                assert!(allowed.versions.contains(&name.as_str()), "{name}: {context}");
                assert!(
                    pin.version > old.version || ran.stderr.contains("was downgraded"),
                    "{context}"
                );
            }
            if host(old) != host(pin) {
                assert!(
                    ran.stderr.contains(&format!(
                        "from the index `{}/` to the index `{}/`",
                        host(old),
                        host(pin)
                    )),
                    "{context}"
                );
            }
        }
        let is_edited = self.is_edited || manifest != self.sandbox.read("app/.project.json");
        if after == before && !is_edited {
            assert_eq!(self.sandbox.read(LOCK), bytes, "{context}");
        }
        if self.is_edited {
            self.is_edited = self.sandbox.run("lock --check").code != 0;
        }
        ran.code == 0
    }
}

#[test]
fn random_commands_install_no_unrelated_project_and_change_only_requested_versions() {
    let (mut succeeded, mut failed) = (0, 0);
    for seed in 0..SEEDS {
        let mut simulation = Simulation::new(seed);
        let mut history = vec![format!("seed {seed}")];
        for _ in 0..STEPS {
            let Some((command, allowed)) = simulation.step() else { continue };
            if simulation.check(&command, &allowed, &history) {
                succeeded += 1;
            } else {
                failed += 1;
            }
            history.push(command);
        }
    }
    assert!(succeeded > failed && failed > 0, "{succeeded} succeeded, {failed} failed");
}
