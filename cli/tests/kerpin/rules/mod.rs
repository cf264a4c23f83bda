//! Tests each rule as a matrix of its cases, the commands it applies to, and the kinds of index.
//!
//! To cover a new command, add one line to the rule's list of commands.

mod eligibility;
mod future_formats;
mod names;
mod publishing;
mod selection;
mod stale_data;
mod trust;
mod validity;
mod withdrawals;

use crate::support::*;

const LOCK: &str = "app/sysand-lock.toml";

#[derive(Debug, Clone, Copy)]
struct IndexKind {
    layout: Layout,
    is_local: bool,
    has_catalog: bool,
}

impl IndexKind {
    /// Returns each layout, both as a directory and over HTTP. One tree layout has a catalog.
    fn all() -> impl Iterator<Item = Self> {
        let mut kinds = Vec::new();
        for is_local in [true, false] {
            for (layout, has_catalog) in [
                (Layout::TreeWithoutDigests, false),
                (Layout::TreeWithExtras, true),
                (Layout::LegacyArchives, false),
                (Layout::LegacyDirectories, false),
            ] {
                kinds.push(Self { layout, is_local, has_catalog });
            }
        }
        // Wine starts programs slowly, so `.ci/run` selects the kinds that depend most on paths.
        if std::env::var_os("KERPIN_SMALL_MATRIX").is_some() {
            kinds.retain(|kind| {
                kind.is_local && (kind.has_catalog || kind.layout == Layout::LegacyDirectories)
            });
        }
        // In the output of a failing test, the last kind printed is the kind that failed.
        kinds.into_iter().inspect(|kind| println!("{kind:?}"))
    }

    /// Returns the kinds that can store a status, a date, a tag or a signature.
    fn trees() -> impl Iterator<Item = Self> {
        Self::all().filter(|kind| !kind.layout.is_legacy())
    }

    /// Creates a project with `usages`, and a default index of this kind that has `published`.
    fn sandbox(self, published: &[Release], usages: &[&str]) -> Sandbox {
        let mut sandbox = Sandbox::empty();
        sandbox.uses(usages);
        self.write(&sandbox, "index", published);
        if self.is_local {
            sandbox.set("SYSAND_DEFAULT_INDEX", sandbox.path("index").to_str().unwrap());
        }
        sandbox
    }

    /// Replaces the index in `directory`, without clearing the cache.
    fn write(self, sandbox: &Sandbox, directory: &str, published: &[Release]) {
        sandbox.remove(directory);
        self.layout.index(published).write(&sandbox.path(directory));
        if self.has_catalog {
            sandbox.run(&format!("index settings --catalog on --index-root ../{directory}")).ok();
        }
    }

    /// Edits the entry of one release in the default index, and updates the catalog if one exists.
    fn edit_entry(
        self,
        sandbox: &Sandbox,
        id: &str,
        version: &str,
        edit: impl FnOnce(&mut serde_json::Value),
    ) {
        sandbox.edit_json(&format!("index/{id}/versions.json"), |list| {
            let mut entries = list["versions"].as_array_mut().unwrap().iter_mut();
            edit(entries.find(|entry| entry["version"] == version).unwrap());
        });
        if self.has_catalog {
            sandbox.index("repair").ok();
        }
    }
}

impl Sandbox {
    /// Runs each command from the same project and cache state, and passes the result to `check`.
    fn run_each(&self, commands: &[&str], check: impl Fn(&str, Ran)) {
        let (project, cache) = (self.tree("app"), self.tree("cache"));
        for command in commands {
            println!("  {command}");
            check(command, self.run(command));
            for (directory, files) in
                [("app", &project), ("cache", &cache), ("copy", &Site::default())]
            {
                self.remove(directory);
                files.write(&self.path(directory));
            }
        }
    }

    /// Returns the version of `name` that a command has locked, installed or cloned into `copy/`.
    fn chosen(&self, name: &str) -> Option<String> {
        if self.exists("copy/.project.json") {
            return self.json("copy/.project.json")["version"].as_str().map(str::to_owned);
        }
        let file = ["app/sysand-lock.toml", "app/.sysand/env.toml"]
            .into_iter()
            .find(|path| self.exists(path))?;
        let document = self.toml(file);
        let project =
            document["project"].as_array()?.iter().find(|project| project["name"] == name)?;
        project["version"].as_str().map(str::to_owned)
    }
}
