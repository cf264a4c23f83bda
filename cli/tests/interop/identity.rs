//! Sets up a private index that trusts a real OpenID Connect provider, which `provider.mjs` runs.

use std::collections::BTreeMap;
use std::process::Stdio;

use kerpin_testkit::client::exchange;
use kerpin_testkit::daemon::{Daemon, free_port};
use serde_json::{Value, json};
use url::Url;

use crate::backends::{Backend, Kind};
use crate::support::*;

pub(crate) const CLIENT_SECRET: &str = "a secret+/:";

const OIDC_FILE: &str = r#"
[[issuer]]
url = "ISSUER"
kind = "people"
client_id = "kerpin"
scopes = ["profile", "email", "groups"]

[[issuer.rule]]
group = "staff"
read = "*"

[[issuer.rule]]
group = "staff"
amr = ["mfa", "otp"]
publish = "acme"

[[issuer.rule]]
email = "*@supplier.example"
read = "acme/open"

[[issuer.rule]]
group = "auditors"
acr = "gold"
read = "*"

[[issuer]]
url = "ISSUER"
kind = "github"

[[issuer.rule]]
repository = "acme/models"
ref = "refs/tags/v*"
read = "acme/open"
publish = ["acme/open", "acme/base", "acme/app"]
"#;

pub(crate) struct Provider {
    _daemon: Daemon,
    pub(crate) url: String,
}

impl Provider {
    pub(crate) fn start(sandbox: &Sandbox) -> Self {
        let (port, mut node) = (free_port(), sandbox.program("node", "tmp"));
        node.arg(repository().join("cli/tests/interop/provider.mjs")).arg(port.to_string());
        let _daemon = Daemon::on_port(port, node.stdout(Stdio::null()).stderr(Stdio::null()));
        Self { _daemon, url: format!("http://127.0.0.1:{port}") }
    }

    /// Calls one of the controls that `provider.mjs` lists.
    pub(crate) fn control(&self, name: &str, body: Value) -> Value {
        let (address, line) =
            (self.url.trim_start_matches("http://"), format!("POST /control/{name}"));
        let response = exchange(address, &line, &[], body.to_string().as_bytes());
        assert_eq!(response.status, 200, "{}", response.text());
        response.json()
    }
}

/// An index in `served/`, or in a bucket, with the projects `acme/open` and `acme/secret`.
pub(crate) struct Company {
    pub(crate) served: Served,
    pub(crate) provider: Provider,
    pub(crate) backend: Backend,
    /// The values of `--index-root` and `--tokens`.
    pub(crate) root: String,
    pub(crate) tokens: String,
}

/// The claims of a member of the staff, who signed in with the methods `amr`.
pub(crate) fn engineer(amr: &[&str]) -> Value {
    json!({"sub": "u1", "name": "Test Engineer", "email": "engineer@acme.example", "groups": ["staff"], "amr": amr})
}

/// The claims of a release job, with the names of both GitHub Actions and GitLab.
pub(crate) fn release_job() -> Value {
    json!({
        "repository": "acme/models", "ref": "refs/tags/v1", "run_id": "41",
        "project_path": "acme/models", "ref_path": "refs/tags/v1", "pipeline_id": "42",
    })
}

impl Company {
    pub(crate) fn new() -> Self {
        Self::with(Kind::Directory, &[])
    }

    /// Like [`Self::new`], but makes each replacement in the OIDC file.
    pub(crate) fn with(kind: Kind, replacements: &[(&str, &str)]) -> Self {
        let mut backend = Backend::new(kind);
        backend.sandbox.set("KERPIN_OIDC_CLIENT_SECRET", CLIENT_SECRET);
        let (root, tokens) = match kind {
            Kind::Directory => ("../served".to_owned(), "../tokens.toml".to_owned()),
            _ => (backend.root("index"), backend.root("secrets/tokens.toml")),
        };
        let (sandbox, mut text) = (&backend.sandbox, OIDC_FILE.to_owned());
        let provider = Provider::start(sandbox);
        for (from, to) in replacements {
            text = text.replace(from, to);
        }
        sandbox.write("oidc.toml", text.replace("ISSUER", &provider.url));
        sandbox.add_signed(&root, &["acme/open 1.0.0", "acme/secret 1.0.0; acme/open ^1"]);
        let served = serve(sandbox, &root, &tokens, "", "serve.log");
        provider.control(
            "client",
            json!({"redirect_uris": [format!("{}/v1/oidc/callback", served.url)]}),
        );
        Self { served, provider, backend, root, tokens }
    }

    pub(crate) fn sandbox(&self) -> &Sandbox {
        &self.backend.sandbox
    }

    /// Starts another server for the same index, as if a load balancer were in front of both.
    pub(crate) fn second_server(&self) -> Served {
        let flags = format!("--public-url {}", self.served.url);
        serve(self.sandbox(), &self.root, &self.tokens, &flags, "second.log")
    }

    /// Starts a server that reads the OIDC file again. It has its own URL.
    pub(crate) fn restarted(&self) -> Served {
        serve(self.sandbox(), &self.root, &self.tokens, "", "restarted.log")
    }

    /// Runs `kerpin index token` with `line`.
    pub(crate) fn token_command(&self, line: &str) -> Ran {
        self.sandbox().run(&format!("index token {line} --tokens {}", self.tokens))
    }

    /// Signs in to the website with `account`, and returns the browser.
    pub(crate) fn browser_of(&self, account: Value) -> Browser {
        self.provider.control("account", account);
        let mut browser = Browser::default();
        let (_, page) = browser.visit(&format!("{}/v1/oidc/login", self.served.url));
        assert_eq!(page.status, 200, "{}", page.text());
        browser
    }

    /// Returns a new identity token for [`release_job`], with `changes` to the claims.
    pub(crate) fn job_token(&self, changes: Value) -> String {
        let mut claims = release_job();
        claims.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        self.provider.control("mint", json!({"claims": claims}))["token"]
            .as_str()
            .unwrap()
            .to_owned()
    }

    /// Returns the actor of the last entry in the audit log.
    pub(crate) fn last_actor(&self) -> Value {
        let line = format!("index log --limit 1 --format json --index-root {}", self.root);
        self.sandbox().run(&line).ok().json()["changes"][0]["actor"].clone()
    }
}

fn serve(sandbox: &Sandbox, root: &str, tokens: &str, flags: &str, log: &str) -> Served {
    let flags = format!("--private --tokens {tokens} --oidc ../oidc.toml {flags}");
    sandbox.serve_root(std::process::Command::new(KERPIN), root, &flags, log)
}

pub(crate) fn post(served: &Served, path: &str, body: Value) -> Received {
    served.request(&format!("POST {path}"), &[], body.to_string().as_bytes())
}

/// Keeps cookies and follows redirects, and lets a test stop or change a sign-in at any step.
#[derive(Default, Clone)]
pub(crate) struct Browser {
    cookies: BTreeMap<String, String>,
}

impl Browser {
    pub(crate) fn cookie_header(&self) -> String {
        let pairs: Vec<_> =
            self.cookies.iter().map(|(name, value)| format!("{name}={value}")).collect();
        format!("Cookie: {}", pairs.join("; "))
    }

    /// Sends one request, and does not follow a redirect.
    pub(crate) fn send(&mut self, method: &str, url: &str) -> Received {
        let (address, path) =
            url.strip_prefix("http://127.0.0.1").unwrap().split_once('/').unwrap();
        let headers = [&self.cookie_header(), "Accept: text/html"];
        let response =
            exchange(&format!("127.0.0.1{address}"), &format!("{method} /{path}"), &headers, b"");
        for cookie in response.headers.get("set-cookie").iter().flat_map(|all| all.lines()) {
            match cookie.split(';').next().unwrap().split_once('=').unwrap() {
                (name, "") => self.cookies.remove(name),
                (name, value) => self.cookies.insert(name.to_owned(), value.to_owned()),
            };
        }
        response
    }

    /// Follows redirects from `url`, and returns the first URL that contains `text` without sending it.
    pub(crate) fn follow_until(&mut self, url: &str, text: &str) -> String {
        let mut url = Url::parse(url).unwrap();
        loop {
            let response = self.send("GET", url.as_str());
            let location = response.headers.get("location");
            url =
                url.join(location.unwrap_or_else(|| panic!("{url}: {}", response.text()))).unwrap();
            if url.as_str().contains(text) {
                return url.into();
            }
        }
    }

    /// Follows every redirect from `url`, and returns the last URL and its response.
    pub(crate) fn visit(&mut self, url: &str) -> (String, Received) {
        let response = self.send("GET", url);
        match response.headers.get("location") {
            Some(next) => self.visit(Url::parse(url).unwrap().join(next).unwrap().as_str()),
            None => (url.to_owned(), response),
        }
    }
}
