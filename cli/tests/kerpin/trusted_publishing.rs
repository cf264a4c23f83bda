//! Tests publishing from a CI job without a stored token.

use insta::assert_snapshot;

use crate::support::*;

const PUBLISH: &str = "publish -v --index {url}";
const REQUEST_IDENTITY: &str = "GET /ci?api-version=2.0&audience=sysand job-secret";
const EXCHANGE: &str = "POST /api/v1/oidc/token -";
const UPLOAD: &str = "POST /api/v1/upload traded-token";

#[test]
fn a_ci_job_publishes_without_flags_and_prints_no_token() {
    for is_github in [true, false] {
        let mut sandbox = Sandbox::with_trusting_index();
        if is_github {
            sandbox.enter_github_job()
        } else {
            sandbox.enter_gitlab_job()
        }
        sandbox.run(&format!("{PUBLISH} --dry-run")).ok();
        assert_eq!(sandbox.take_calls(), [""; 0]);
        sandbox
            .run(PUBLISH)
            .ok()
            .never_says("job-secret")
            .never_says("job-identity")
            .never_says("traded-token");
        assert_eq!(
            sandbox.take_calls(),
            [REQUEST_IDENTITY, EXCHANGE, UPLOAD][usize::from(!is_github)..]
        );
    }
}

#[test]
fn a_configured_token_is_preferred_unless_the_index_rejects_it() {
    let mut sandbox = Sandbox::with_trusting_index();
    sandbox.enter_github_job();
    sandbox.use_token(&sandbox.server.url(), "own-token");
    sandbox.run(PUBLISH).ok();
    assert_eq!(sandbox.take_calls(), ["POST /api/v1/upload own-token"]);
    sandbox.run(&format!("{PUBLISH} --trusted-publishing always")).ok();
    assert_eq!(sandbox.take_calls(), [REQUEST_IDENTITY, EXCHANGE, UPLOAD]);

    sandbox.use_token(&sandbox.server.url(), "read-only");
    sandbox.run(PUBLISH).ok().says("trying trusted publishing");
    assert_eq!(
        sandbox.take_calls(),
        ["POST /api/v1/upload read-only", REQUEST_IDENTITY, EXCHANGE, UPLOAD]
    );
    sandbox.run(&format!("{PUBLISH} --trusted-publishing never")).fails(5);
    assert_eq!(sandbox.take_calls(), ["POST /api/v1/upload read-only"]);
}

#[test]
fn each_trusted_publishing_error_explains_what_to_change() {
    let mut sandbox = Sandbox::with_trusting_index();
    let publish = "publish --index {url}";
    sandbox.run(&format!("{publish} --trusted-publishing always")).fails(5).says("id-token: write");
    sandbox.set("CI", "true");
    sandbox.run(publish).fails(5).says("id-token: write");
    sandbox.set("GITLAB_OIDC_TOKEN", "another-job");
    assert_snapshot!(sandbox.run(publish), @"
    exit 5
    --- stderr
    error: the index rejected this job for trusted publishing: `[URL]/api/v1/oidc/token` returned 401 Unauthorized
      > not you

    hint: register this repository and workflow as a trusted publisher of the project in the index, or set a token with `SYSAND_CRED_*`
    ");
    sandbox.enter_github_job();
    sandbox.run(publish).fails(1).says("both GitHub Actions and GitLab");
    sandbox.set("GITLAB_OIDC_TOKEN", "");
    sandbox.set("ACTIONS_ID_TOKEN_REQUEST_TOKEN", "expired-secret");
    sandbox
        .run(publish)
        .fails(5)
        .says("did not provide an OIDC token")
        .never_says("expired-secret");
}

#[test]
fn publish_suggests_a_login_if_the_index_does_not_support_trusted_publishing() {
    let mut sandbox = Sandbox::with_trusting_index();
    sandbox.enter_gitlab_job();
    sandbox.token("--publisher acme");
    sandbox.run("index init --index-root ../served").ok();
    let served = sandbox.serve("--tokens ../tokens.toml");
    let ran = sandbox.run(&format!("publish --index {}", served.url));
    ran.fails(5).says("does not support trusted publishing").says("kerpin auth login");
}
