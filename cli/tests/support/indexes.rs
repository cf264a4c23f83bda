//! Creates and edits the indexes of a sandbox.

use serde_json::{Value, json};

use super::{Layout, Ran, Release, Sandbox, Server, Site, releases, sha256};

impl Sandbox {
    /// Writes `releases` as `kpars/<name>-<version>.kpar`.
    pub fn write_archives(&self, releases: &[Release]) {
        for release in releases {
            self.write(
                &format!(
                    "kpars/{}-{}.kpar",
                    release.info()["name"].as_str().unwrap(),
                    release.version
                ),
                release.kpar(),
            );
        }
    }

    /// Runs `kerpin index …` on the directory that `server` serves.
    pub fn index(&self, line: &str) -> Ran {
        self.run(&format!("index {line} --index-root ../index"))
    }

    /// Returns the audit log of the index at `root`, with lines such as `yank acme/units 1.0.0`.
    pub fn log_of(&self, root: &str, filters: &str) -> Vec<String> {
        let line = format!("index log --format json --index-root {root} {filters}");
        changes_in(&self.run(line.trim()).ok().json())
    }

    /// Replaces a release's archive, and updates its digest and size in `versions.json`.
    pub fn replace_archive(&self, id: &str, version: &str, archive: &[u8]) {
        self.write(&format!("index/{id}/{version}/project.kpar"), archive);
        self.edit_json(&format!("index/{id}/versions.json"), |list| {
            let entry = list["versions"]
                .as_array_mut()
                .unwrap()
                .iter_mut()
                .find(|entry| entry["version"] == version)
                .unwrap();
            (entry["kpar_size"], entry["kpar_digest"]) =
                (json!(archive.len()), json!(format!("sha256:{}", sha256(archive))));
        });
    }

    /// Writes another index into `directory`, and serves that index.
    pub fn host(&self, directory: &str, layout: Layout, published: &[Release]) -> Server {
        layout.index(published).write(&self.path(directory));
        Server::of_directory(self.path(directory))
    }

    /// Whether any installed project is one of [`unrelated_releases`].
    pub fn has_unrelated_release(&self) -> bool {
        self.tree("app/.sysand").0.keys().any(|name| name.ends_with("unrelated.sysml"))
    }
}

/// Returns releases with the given names and versions but different files, to simulate
/// dependency confusion.
pub fn unrelated_releases(texts: &[&str]) -> Vec<Release> {
    releases(texts).into_iter().map(|release| release.with_model("unrelated.sysml", "")).collect()
}

/// Returns one line for each entry in a page of the audit log.
pub fn changes_in(page: &Value) -> Vec<String> {
    let line = |entry: &Value| {
        let fields =
            ["action", "name", "version"].map(|key| entry[key].as_str().unwrap_or_default());
        fields.join(" ").trim().to_owned()
    };
    page["changes"].as_array().unwrap().iter().map(line).collect()
}

/// Removes the audit log from an index's files, because its times differ between runs.
pub fn without_log(mut files: Site) -> Site {
    files.0.retain(|name, _| !name.contains(".kerpin/log/"));
    files
}
