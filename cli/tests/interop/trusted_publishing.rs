//! Tests that CI jobs publish to Kerpin's server without a stored secret.

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::backends::Kind;
use crate::identity::{Company, post, release_job};
use crate::support::*;

const GITLAB: &[(&str, &str)] = &[("\"github\"", "\"gitlab\"")];

impl Company {
    fn enter_github_job(&mut self, claims: Value) {
        self.provider.control("job", json!({"claims": claims}));
        let sandbox = &mut self.backend.sandbox;
        sandbox.set(
            "ACTIONS_ID_TOKEN_REQUEST_URL",
            format!("{}/github?api-version=2", self.provider.url),
        );
        sandbox.set("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "job-secret");
    }

    fn enter_gitlab_job(&mut self) {
        let token = self.job_token(json!({}));
        self.backend.sandbox.set("GITLAB_OIDC_TOKEN", token);
    }
}

fn exchange(served: &Served, token: &str) -> Received {
    post(served, "/v1/oidc/token", json!({"token": token}))
}

#[test]
fn kerpin_and_sysand_publish_from_github_and_gitlab() {
    for (replacements, run) in [(&[][..], "41"), (GITLAB, "42")] {
        let mut company = Company::with(Kind::Directory, replacements);
        let new_job = |company: &mut Company| {
            if replacements.is_empty() {
                company.enter_github_job(release_job())
            } else {
                company.enter_gitlab_job()
            }
        };
        let url = company.served.url.clone();
        let actor = json!({"type": "ci", "name": "acme/models", "id": "job", "issuer": company.provider.url, "run": run});
        company.sandbox().remove("kpars");
        company.sandbox().write_archives(&releases(&[
            "acme/base 1.0.0; acme/open ^1",
            "acme/app 1.0.0; acme/base ^1",
        ]));
        company.sandbox().run("index settings --require dependencies --index-root ../served").ok();

        // A dry run does not sign in. One identity token is enough for all reads, two uploads and their signatures.
        new_job(&mut company);
        let publish = format!("publish ../kpars --index {url} --sign-key ../keys/release");
        company
            .sandbox()
            .run(&format!("{publish} --dry-run"))
            .fails(5)
            .says("could not check the index's upload rules");
        company.sandbox().run(&publish).ok().never_says("could not");
        assert_eq!(company.last_actor(), actor);

        new_job(&mut company);
        let sandbox = company.sandbox();
        release("acme/base 2.0.0").files().write(&sandbox.path("app"));
        sandbox.edit_json("app/.meta.json", |it| {
            it["metamodel"] = json!("https://www.omg.org/spec/SysML/20250201")
        });
        sandbox.write("app/LICENSES/MIT.txt", "MIT");
        sandbox.sysand("build").ok();
        sandbox.sysand(&format!("publish --index {url}")).ok();
        assert_eq!(sandbox.log_of("../served", "--limit 1"), ["publish acme/base 2.0.0"]);
        assert_eq!(company.last_actor(), actor);
    }
}

#[test]
fn a_job_logs_in_to_install_and_then_publishes_with_the_same_session() {
    let mut company = Company::with(Kind::Directory, GITLAB);
    let (url, login) = (company.served.url.clone(), format!("auth login {}", company.served.url));
    company.backend.sandbox.set("CI", "true");
    company.sandbox().run(&login).fails(5).says("`GITLAB_OIDC_TOKEN` under `id_tokens`");
    company.enter_gitlab_job();
    let sandbox = company.sandbox();
    sandbox.run(&login).ok().says("as acme/models");
    sandbox.uses(&["acme/open"]);
    sandbox.run(&format!("sync --default-index {url}")).ok();
    sandbox.write_archives(&releases(&["acme/app 1.0.0"]));
    sandbox.run(&format!("publish ../kpars/app-1.0.0.kpar --index {url}")).ok();
    sandbox.run(&login).fails(5).says("has already been used").never_says("eyJ");
}

#[test]
fn a_job_is_refused_for_another_branch_or_another_project() {
    let mut company = Company::new();
    company.sandbox().write_archives(&releases(&["acme/secret 2.0.0"]));
    let publish = format!("publish ../kpars/secret-2.0.0.kpar --index {}", company.served.url);
    company.enter_github_job(
        json!({"repository": "acme/models", "ref": "refs/pull/7/merge", "run_id": "9"}),
    );
    company
        .sandbox()
        .run(&publish)
        .fails(5)
        .says("matches a CI job of `acme/models` (run 9) on `refs/pull/7/merge`");
    company.enter_github_job(release_job());
    company.sandbox().run(&publish).fails(5).says("not `acme/secret`");
}

#[test]
fn an_invalid_identity_token_is_refused() {
    let company = Company::new();
    let mut results = Vec::new();
    let mut check = |case: String, token: &str| {
        let response = exchange(&company.served, token);
        results.push(format!(
            "{case}\n  {} {}",
            response.status,
            response.json()["error"].as_str().unwrap()
        ));
    };
    for changes in [
        json!({"iss": "https://other.example"}),
        json!({"iss": null}),
        json!({"aud": "other"}),
        json!({"aud": "kerpin"}),
        json!({"aud": null}),
        json!({"exp": 1_000_000}),
        json!({"exp": null}),
        json!({"nbf": 32_000_000_000_u64}),
        json!({"repository": "other/models"}),
        json!({"repository": null}),
        json!({"ref": "refs/heads/v1"}),
    ] {
        check(changes.to_string(), &company.job_token(changes));
    }
    for mut signing in
        [json!({"alg": "HS256"}), json!({"alg": "none"}), json!({"foreign_key": true})]
    {
        let case = signing.to_string();
        signing["claims"] = release_job();
        check(case, company.provider.control("mint", signing)["token"].as_str().unwrap());
    }
    check("not a token".to_owned(), "a.b");
    check("too large".to_owned(), &"a".repeat(70_000));
    assert_snapshot!(results.join("\n").replace(&company.provider.url, "[ISSUER]"));
    company.token_command("list --sessions").ok().says("Nobody is signed in");
}

#[test]
fn a_new_key_is_accepted_at_once_and_replaces_the_old_key() {
    let company = Company::new();
    let old = [(); 2].map(|()| company.job_token(json!({})));
    assert_eq!(exchange(&company.served, &old[0]).status, 200);
    company.provider.control("rotate", json!({}));
    assert_eq!(exchange(&company.served, &company.job_token(json!({}))).status, 200);
    assert!(exchange(&company.served, &old[1]).text().contains("not signed with a current key"));
}

#[test]
fn tokens_with_an_unknown_key_do_not_block_a_valid_job() {
    let company = Company::new();
    let unknown = company.job_token(json!({}));
    company.provider.control("rotate", json!({}));
    assert_eq!(exchange(&company.served, &company.job_token(json!({}))).status, 200);
    let valid = company.job_token(json!({}));
    std::thread::scope(|scope| {
        for _ in 0..64 {
            scope
                .spawn(|| assert!(matches!(exchange(&company.served, &unknown).status, 403 | 429)));
        }
        assert_eq!(exchange(&company.served, &valid).status, 200);
    });
}

#[test]
fn an_identity_token_and_an_upload_token_work_once_across_all_servers() {
    for kind in [Kind::Directory, Kind::S3, Kind::Azure] {
        let company = Company::with(kind, &[]);
        let (second, identity) = (company.second_server(), company.job_token(json!({})));
        // Returns the responses to four simultaneous requests, with the lowest status first.
        let race = |send: &(dyn Fn(&Served, usize) -> Received + Sync)| {
            let mut responses = std::thread::scope(|scope| {
                let servers = [&company.served, &second];
                let threads =
                    [0, 1, 2, 3].map(|nth| scope.spawn(move || send(servers[nth % 2], nth)));
                threads.map(|thread| thread.join().unwrap())
            });
            responses.sort_by_key(|response| response.status);
            responses
        };
        let exchanges = race(&|served, _| exchange(served, &identity));
        assert_eq!(exchanges.each_ref().map(|it| it.status), [200, 403, 403, 403]);
        assert!(exchange(&company.restarted(), &identity).text().contains("has already been used"));

        let body = exchanges[0].json();
        assert!(body["expires_at"].as_str().unwrap().ends_with('Z'));
        let uploads = race(&|served, nth| {
            let upload = release(&format!("acme/app {nth}.0.0"));
            served.upload(body["token"].as_str().unwrap(), &upload, &upload.kpar())
        });
        assert_eq!(uploads.map(|it| it.status), [201, 401, 401, 401]);
        assert_eq!(company.sandbox().log_of(&company.root, "acme/app").len(), 1);
    }
}

#[test]
fn a_project_that_a_rule_can_publish_is_never_fetched_from_the_upstream_index() {
    let company = Company::with(Kind::Directory, &[("acme/app", "ours/app")]);
    let sandbox = company.sandbox();
    sandbox.publish(Layout::TreeWithExtras, &releases(&["ours/app 9.0.0", "public/lib 1.0.0"]));
    let served = sandbox.serve("--tokens ../tokens.toml --oidc ../oidc.toml --upstream {url}");
    assert_eq!(
        ["ours/app", "public/lib"].map(|it| served.get(&format!("/{it}/versions.json")).status),
        [404, 200]
    );
}
