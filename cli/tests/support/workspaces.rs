//! Creates workspaces.

use serde_json::json;

use super::{Sandbox, releases};

impl Sandbox {
    /// Creates an empty default index, and a workspace in `app/` that passes `check --strict`.
    ///
    /// Each member is written like a release, and is in the directory `<publisher>/<name>`.
    pub fn workspace(members: &[&str]) -> Self {
        let sandbox = Self::new(&[], &[]);
        sandbox.remove("app");
        let mut entries = Vec::new();
        for mut member in releases(members) {
            let mut imports = String::new();
            for usage in &member.usages {
                let resource = usage["resource"].as_str().unwrap();
                if let Some(id) = resource.strip_prefix("pkg:sysand/") {
                    imports += &format!("import {}; ", id.replace(['/', '-'], "_"));
                }
            }
            let model = format!("package {} {{ {imports}}}\n", member.symbol);
            member = member.with_model("model.sysml", model);
            let directory = format!("app/{}", member.id);
            member.files().write(&sandbox.path(&directory));
            // Without recorded checksums, a test can edit a model file and cause no warning.
            sandbox.edit_json(&format!("{directory}/.meta.json"), |meta| {
                meta["checksum"]["model.sysml"] = json!({"value": "", "algorithm": "NONE"});
            });
            entries.push(json!({"path": member.id, "iris": []}));
        }
        sandbox.write("app/LICENSES/MIT.txt", "MIT");
        sandbox.write("app/.workspace.json", json!({"projects": entries}).to_string());
        sandbox
    }

    /// Returns the sorted names of the files in `directory`.
    pub fn names_in(&self, directory: &str) -> Vec<String> {
        self.tree(directory).0.into_keys().collect()
    }
}
