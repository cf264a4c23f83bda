//! Mocks a CI service that issues identity tokens to its jobs, and an index that trusts them.

use serde_json::json;

use super::*;

impl Sandbox {
    /// Creates a built project, and an index that accepts only `traded-token` and `own-token`.
    pub fn with_trusting_index() -> Self {
        let sandbox = Self::new(&[], &[]);
        release("acme/units 1.0.0").files().write(&sandbox.path("app"));
        sandbox.edit_json("app/.project.json", |info| info["license"] = json!("MIT"));
        sandbox.edit_json("app/.meta.json", |meta| {
            meta["metamodel"] = json!("https://www.omg.org/spec/SysML/20250201")
        });
        sandbox.write("app/LICENSES/MIT.txt", "MIT");
        sandbox.run("build").ok();
        let settings = json!({"api_root": sandbox.server.url() + "/api/"});
        sandbox.write("index/sysand-index-config.json", settings.to_string());
        sandbox.server.intercept(|request, reply| {
            let bearer = request.header("authorization").and_then(|value| value.get(7..));
            match (request.file().as_str(), bearer) {
                ("ci", Some("job-secret")) => Reply::ok(r#"{"value": "job-identity"}"#),
                ("api/v1/oidc/token", None) if request.body == br#"{"token":"job-identity"}"# => {
                    Reply::ok(r#"{"token": "traded-token"}"#)
                }
                ("api/v1/upload", Some("traded-token" | "own-token")) => {
                    Reply::status(201).body("{}")
                }
                ("ci" | "api/v1/oidc/token" | "api/v1/upload", _) => {
                    Reply::status(401).body(r#"{"error": "not you"}"#)
                }
                _ => reply,
            }
        });
        sandbox
    }

    pub fn enter_github_job(&mut self) {
        self.set("ACTIONS_ID_TOKEN_REQUEST_URL", self.server.url() + "/ci?api-version=2.0");
        self.set("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "job-secret");
    }

    pub fn enter_gitlab_job(&mut self) {
        self.set("GITLAB_OIDC_TOKEN", "job-identity");
    }

    /// Returns the requests to the CI service and the API since the last call, with their tokens.
    pub fn take_calls(&self) -> Vec<String> {
        let mut calls = Vec::new();
        for request in self.server.take_requests() {
            if request.path.starts_with("/ci") || request.path.starts_with("/api") {
                let token = request.header("authorization").and_then(|value| value.get(7..));
                calls.push(format!("{} {} {}", request.method, request.path, token.unwrap_or("-")));
            }
        }
        calls
    }
}
