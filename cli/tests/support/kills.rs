//! Defines commands for tests to kill, and checks the state that a killed command leaves.

use super::*;

#[derive(Clone, Copy)]
pub struct Scenario {
    pub command: &'static str,
    /// The directory that the command changes.
    directory: &'static str,
    /// A temporary file that the command writes, and that can remain after a kill.
    staged_file: &'static str,
    /// The paths that the command replaces, adds or removes by a rename, in order.
    steps: &'static [&'static str],
}

const RECEIPTS: &str = ".sysand/kerpin-receipts.json";

pub fn scenarios() -> [Scenario; 3] {
    [
        Scenario {
            command: "sync",
            directory: "app",
            staged_file: ".sysand/.kerpin-tmp/acme-new_1.0.0/model.sysml",
            steps: &[
                "sysand-lock.toml",
                RECEIPTS,
                ".sysand/lib/acme-edited_1.0.0",
                ".sysand/lib/acme-moved_2.0.0",
                ".sysand/lib/acme-new_1.0.0",
                ".sysand/env.toml",
                ".sysand/lib/acme-moved_1.0.0",
                ".sysand/lib/acme-old_1.0.0",
            ],
        },
        Scenario {
            command: "add urn:x:local --as-local-src ../local",
            directory: "app",
            staged_file: ".sysand/.kerpin-tmp/acme-new_1.0.0/model.sysml",
            steps: &[
                "sysand.toml",
                ".project.json",
                "sysand-lock.toml",
                RECEIPTS,
                ".sysand/lib/acme-edited_1.0.0",
                ".sysand/lib/local_1.0.0",
                ".sysand/lib/acme-moved_2.0.0",
                ".sysand/lib/acme-new_1.0.0",
                ".sysand/env.toml",
                ".sysand/lib/acme-moved_1.0.0",
                ".sysand/lib/acme-old_1.0.0",
            ],
        },
        Scenario {
            command: "index add --index-root ../index --kpar-path ../kpars",
            directory: "index",
            staged_file: ".kerpin-tmp/0/project.kpar",
            steps: &[
                "acme/fresh/1.0.0",
                "acme/kept/1.1.0",
                "other/novel/1.0.0",
                "acme/fresh/versions.json",
                "acme/kept/versions.json",
                "other/novel/versions.json",
                "index.json",
            ],
        },
    ]
}

pub struct Trial {
    pub sandbox: Sandbox,
    scenario: Scenario,
    before: Site,
    after: Site,
}

impl Scenario {
    /// Prepares a sandbox in which the command adds, replaces, upgrades and removes projects.
    pub fn prepare(self) -> Trial {
        let published = [
            "acme/kept 1.0.0",
            "acme/old 1.0.0",
            "acme/new 1.0.0",
            "acme/moved 1.0.0",
            "acme/moved 2.0.0",
        ];
        let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&published), &[]);
        let by_path = json!({"dir": "../edited", "publisher": "acme", "name": "edited"});
        release("acme/edited 1.0.0").files().write(&sandbox.path("edited"));
        sandbox.uses_json(vec![
            usage("acme/kept"),
            usage("acme/old"),
            usage("acme/moved ^1"),
            by_path.clone(),
        ]);
        sandbox.run("sync").ok();
        release("acme/edited 1.0.0")
            .with_model("more.sysml", "")
            .files()
            .write(&sandbox.path("edited"));
        sandbox.uses_json(vec![
            usage("acme/kept"),
            usage("acme/new"),
            usage("acme/moved ^2"),
            by_path,
        ]);
        release("urn:x:local 1.0.0").files().write(&sandbox.path("local"));
        sandbox.write_archives(&releases(&[
            "acme/kept 1.1.0",
            "acme/fresh 1.0.0",
            "other/novel 1.0.0",
        ]));

        let before = sandbox.tree(self.directory);
        sandbox.run(self.command).ok();
        Trial { after: sandbox.tree(self.directory), before, sandbox, scenario: self }
    }
}

impl Trial {
    pub fn restore(&self) {
        self.reset_to(&self.before);
    }

    pub fn reset_to(&self, state: &Site) {
        self.sandbox.remove(self.scenario.directory);
        self.sandbox.remove("cache");
        state.write(&self.sandbox.path(self.scenario.directory));
    }

    /// Returns the path of the staged file, followed by each path that the command changes.
    pub fn changed_paths(&self) -> Vec<PathBuf> {
        let Scenario { directory, staged_file, steps, .. } = self.scenario;
        let names = [&[staged_file], steps].concat();
        names.iter().map(|name| self.sandbox.path(&format!("{directory}/{name}"))).collect()
    }

    /// Returns the state after each of the command's renames, with a leftover temporary file.
    pub fn states_between_renames(&self) -> Vec<Site> {
        let mut state = self.before.clone();
        let mut states = Vec::new();
        for step in self.scenario.steps {
            let is_inside = |name: &str| Path::new(name).starts_with(step);
            // A file is replaced by one rename, but an old directory is first moved away.
            if !state.0.contains_key(*step) {
                state.0.retain(|name, _| !is_inside(name));
                states.push(state.clone());
            }
            state.0.extend(self.after.0.clone().into_iter().filter(|(name, _)| is_inside(name)));
            if *step == RECEIPTS {
                state.put(RECEIPTS, self.old_and_new_receipts());
            }
            states.push(state.clone());
        }
        assert_eq!(
            comparable(state),
            comparable(self.after.clone()),
            "the scenario is missing a step"
        );
        states.dedup();
        for state in &mut states {
            state.put(self.scenario.staged_file, "half of a file");
        }
        states
    }

    /// Returns the receipts during the renames, which cover both the old and the new directories.
    fn old_and_new_receipts(&self) -> String {
        let read = |state: &Site| serde_json::from_slice::<Value>(&state.0[RECEIPTS]).unwrap();
        let (old, mut both) = (read(&self.before), read(&self.after));
        let receipts = both["receipts"].as_array_mut().unwrap();
        for receipt in old["receipts"].as_array().unwrap() {
            if !receipts.iter().any(|new| new["origin"] == receipt["origin"]) {
                receipts.push(receipt.clone());
            }
        }
        both.to_string()
    }

    /// Checks that every file has its complete old or new contents. Then runs the command again,
    /// and checks that the result matches an uninterrupted run.
    pub fn check_and_finish(&self) {
        let now = comparable(self.sandbox.tree(self.scenario.directory));
        for (name, bytes) in now.0.iter().filter(|(name, _)| !name.contains(".kerpin-tmp")) {
            let bytes = without_unlogged_changes(name, bytes);
            assert!(
                [&self.before, &self.after].iter().any(|state| state.0.get(name) == Some(&bytes)),
                "{name} is neither old nor new"
            );
        }
        for (name, bytes) in now.0.iter().filter(|(name, _)| name.ends_with("/versions.json")) {
            for entry in
                serde_json::from_slice::<Value>(bytes).unwrap()["versions"].as_array().unwrap()
            {
                assert!(now.0.contains_key(&name.replace(
                    "versions.json",
                    &format!("{}/project.kpar", entry["version"].as_str().unwrap())
                )));
            }
        }
        self.sandbox.run(self.scenario.command).ok();
        let finished = self.sandbox.tree(self.scenario.directory);
        assert_eq!(comparable(finished), comparable(self.after.clone()));
        assert!(
            !self.sandbox.exists("app/.sysand/.kerpin-tmp")
                && !self.sandbox.exists("index/.kerpin-tmp")
        );
        assert_eq!(self.sandbox.tree("cache/incoming-v1"), Site::default());
    }
}

/// Removes the entries that a version list keeps until the audit log has them.
fn without_unlogged_changes(name: &str, bytes: &[u8]) -> Vec<u8> {
    if !name.ends_with("/versions.json") {
        return bytes.to_vec();
    }
    let mut list: Value = serde_json::from_slice(bytes).unwrap();
    match list.as_object_mut().unwrap().shift_remove("unlogged") {
        Some(_) => format!("{list:#}\n").into_bytes(),
        None => bytes.to_vec(),
    }
}

/// Removes `.kerpin.lock`, the receipts and the audit log from `state`. The times in the last two
/// differ between runs.
fn comparable(mut state: Site) -> Site {
    state.0.retain(|name, _| name != RECEIPTS && !name.ends_with(".kerpin.lock"));
    without_log(state)
}
