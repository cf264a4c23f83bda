//! Commands to interrupt, and what must hold afterwards.

use super::*;

#[derive(Clone, Copy)]
pub struct Scenario {
    pub command: &'static str,
    /// The folder that it changes.
    folder: &'static str,
}

pub fn scenarios() -> [Scenario; 3] {
    [
        Scenario { command: "sync", folder: "app" },
        Scenario { command: "add urn:x:local --as-local-src ../local", folder: "app" },
        Scenario {
            command: "index add --index-root ../index --kpar-path ../kpars",
            folder: "index",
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
    /// The command will add, replace in place, upgrade and remove projects.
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
            "other/fresh 1.0.0",
        ]));

        let before = sandbox.tree(self.folder);
        sandbox.run(self.command).ok();
        Trial { after: sandbox.tree(self.folder), before, sandbox, scenario: self }
    }
}

impl Trial {
    pub fn restore(&self) {
        self.sandbox.remove(self.scenario.folder);
        self.sandbox.remove("cache");
        self.before.write(&self.sandbox.path(self.scenario.folder));
    }

    /// Every file must be whole, old or new; then a second run must give what a clean one does.
    pub fn check_and_finish(&self) {
        // Receipts hold file times, which differ from run to run.
        let is_compared =
            |name: &str| !name.ends_with("kerpin-receipts.json") && !name.ends_with(".kerpin.lock");
        let now = self.sandbox.tree(self.scenario.folder);
        for (name, bytes) in
            now.0.iter().filter(|(name, _)| is_compared(name) && !name.contains(".kerpin-tmp"))
        {
            assert!(
                [&self.before, &self.after].iter().any(|state| state.0.get(name) == Some(bytes)),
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
        let [mut finished, mut expected] =
            [self.sandbox.tree(self.scenario.folder), self.after.clone()];
        for state in [&mut finished, &mut expected] {
            state.0.retain(|name, _| is_compared(name));
        }
        assert_eq!(finished, expected);
        assert!(
            !self.sandbox.exists("app/.sysand/.kerpin-tmp")
                && !self.sandbox.exists("index/.kerpin-tmp")
        );
        assert_eq!(self.sandbox.tree("cache/incoming-v1"), Site::default());
    }
}
