//! Sends a request to every route of the server, so that each kind of caller can be tested.

use serde_json::json;

use super::*;

/// A request for each route and each kind of file. `{}` stands for a project, and each such
/// request is sent for both `acme/open` and `acme/secret`. No request changes the index.
pub const REQUESTS: [(&str, &str); 34] = [
    ("/health", "GET /health"),
    ("/metrics", "GET /metrics"),
    ("Config", "GET /sysand-index-config.json"),
    ("Projects", "GET /index.json"),
    ("Catalog", "GET /catalog.jsonl.gz"),
    ("Versions", "GET /{}/versions.json"),
    ("Versions", "HEAD /{}/versions.json"),
    ("VersionFile", "GET /{}/1.0.0/project.kpar"),
    ("VersionFile", "GET /{}/1.0.0/.project.json"),
    ("Signature", "GET /{}/1.0.0/SIGNATURE"),
    ("Page", "GET /"),
    ("Page", "GET /{}/"),
    ("Page", "GET /{}"),
    ("Page", "GET /{}/dependents.html"),
    ("Page", "GET /{}/1.0.0/"),
    ("Page", "GET /{}/1.0.0/model.html"),
    ("", "GET /.kerpin/log/000000.jsonl"),
    ("/v1/dependency", "GET /v1/dependency?name={}"),
    ("/v1/dependents", "GET /v1/dependents?name={}"),
    ("/v1/search", "GET /v1/search?q=acme"),
    ("/v1/changes", "GET /v1/changes"),
    ("/releases.atom", "GET /releases.atom"),
    ("/v1/whoami", "GET /v1/whoami"),
    ("/v1/oidc/token", "POST /v1/oidc/token"),
    ("/v1/oidc/device", "POST /v1/oidc/device"),
    ("/v1/oidc/session", "POST /v1/oidc/session"),
    ("/v1/oidc/login", "GET /v1/oidc/login"),
    ("/v1/oidc/callback", "GET /v1/oidc/callback"),
    ("/v1/yank", "POST /v1/yank {}"),
    ("/v1/sign", "POST /v1/sign {}"),
    ("/v1/deprecate", "POST /v1/deprecate {}"),
    ("/v1/tag", "POST /v1/tag {}"),
    // These two are last, because they use up a token for one upload and end a browser's session.
    ("/v1/upload", "POST /v1/upload {}"),
    ("/v1/oidc/logout", "POST /v1/oidc/logout"),
];

impl Sandbox {
    /// Adds signed releases to the index at `root`.
    pub fn add_signed(&self, root: &str, published: &[&str]) {
        // This fails if the index exists.
        self.run(&format!("index init --index-root {root}"));
        self.key("release");
        self.remove("kpars");
        self.write_archives(&releases(published));
        self.run(&format!(
            "index add --index-root {root} --kpar-path ../kpars --sign-key ../keys/release"
        ))
        .ok();
    }

    /// Returns every request of [`REQUESTS`], for an index in `served/` from [`Self::add_signed`].
    pub fn all_requests(&self) -> Vec<String> {
        let files = self.names_in("served/acme/open/1.0.0");
        let signature = files.iter().find(|name| name.ends_with(".sig")).unwrap();
        let mut lines = Vec::new();
        for (_, line) in REQUESTS {
            let line = line.replace("SIGNATURE", signature);
            lines.extend(["acme/secret", "acme/open"].map(|project| line.replace("{}", project)));
        }
        lines.dedup();
        lines
    }

    /// Returns a table with the status of each request for each caller, who is a name and a header.
    pub fn access_table(&self, served: &Served, callers: &[(&str, String)]) -> String {
        let names: Vec<_> = callers.iter().map(|(name, _)| *name).collect();
        let mut table = format!("{}\n", names.join(" "));
        for line in self.all_requests() {
            for (name, header) in callers {
                let status = served.call(&line, header).status;
                table += &format!("{status:<width$} ", width = name.len());
            }
            let is_signature = line.ends_with(".sig");
            table += if is_signature { line.rsplit_once('/').unwrap().0 } else { &line };
            table += if is_signature { "/SIGNATURE\n" } else { "\n" };
        }
        table
    }
}

impl Served {
    /// Sends one of the [`REQUESTS`] with `header`, which may be empty.
    pub fn call(&self, line: &str, header: &str) -> Received {
        let headers = Vec::from_iter(Some(header).filter(|it| !it.is_empty()));
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["POST", "/v1/upload", project] => self
                .try_upload_with(&headers, &release(&format!("{project} 9.0.0")), b"not a zip")
                .unwrap(),
            ["POST", path, project] => {
                let body = json!({"name": project, "version": "9.0.0", "versions": "9", "tag": "beta", "signature": ""});
                self.request(&format!("POST {path}"), &headers, body.to_string().as_bytes())
            }
            _ => self.request(line, &headers, b""),
        }
    }
}

pub fn bearer(token: &str) -> String {
    format!("Authorization: Bearer {token}")
}
