//! Tests the hints about changing and serving an index.

use serde_json::json;

use crate::support::{Sandbox, Served, release};

/// Serves acme/units, of which 1.0.0 is removed, 2.0.0 is yanked and 3.0.0 is available.
///
/// Returns the token too. The sandbox's default index does not have the project.
fn serve_each_status() -> (Sandbox, Served, String) {
    let mut sandbox = Sandbox::new(&[], &[]);
    let token = sandbox.token("--publisher acme");
    let served = sandbox.serve("--tokens ../tokens.toml");
    sandbox.use_token(&served.url, &token);
    for version in ["1.0.0", "2.0.0", "3.0.0"] {
        let units = release(&format!("acme/units {version}"));
        served.upload(&token, &units, &units.kpar());
    }
    sandbox.run("index remove acme/units --version 1.0.0 --index-root ../served").ok();
    sandbox.run("index yank acme/units --version 2.0.0 --index-root ../served").ok();
    (sandbox, served, token)
}

#[test]
fn tagging_a_yanked_or_removed_version_suggests_an_available_version() {
    let (sandbox, served, _) = serve_each_status();
    for index in [served.url.as_str(), "../served"] {
        let tag = |version| {
            sandbox.run(&format!("tag acme/units approved --version {version} --index {index}"))
        };
        for (version, status) in [("1.0.0", "removed"), ("2.0.0", "yanked")] {
            tag(version)
                .fails(1)
                .says(&format!("acme/units {version} is {status}, so it cannot be tagged"))
                .says("tag an available version, such as 3.0.0")
                .never_says("Not Found");
        }
        tag("3.0.0").ok();
    }
}

#[test]
fn tagging_a_project_without_an_available_version_suggests_publishing() {
    let (sandbox, served, token) = serve_each_status();
    let run = |line: &str| sandbox.run(&format!("{line} --index {}", served.url));
    run("yank acme/units --version 3.0.0").ok();
    run("tag acme/units approved --version 3.0.0").fails(1).says("publish a new version");
    let units = release("acme/units 4.0.0");
    served.upload(&token, &units, &units.kpar());
    run("tag acme/units approved --version 4.0.0").ok();
}

#[test]
fn the_server_responds_with_404_only_for_a_version_that_does_not_exist() {
    let (_sandbox, served, token) = serve_each_status();
    for (route, version, status) in [
        ("tag", "2.0.0", 409),
        ("tag", "1.0.0", 409),
        ("yank", "1.0.0", 409),
        ("sign", "1.0.0", 409),
        ("deprecate", "1.0.0", 409),
        ("yank", "2.0.0", 200),
        ("deprecate", "2.0.0", 200),
        ("tag", "9.0.0", 404),
        ("yank", "9.0.0", 404),
        ("sign", "9.0.0", 404),
        ("deprecate", "9.0.0", 404),
    ] {
        let body = json!({
            "name": "acme/units",
            "version": version,
            "versions": version,
            "tag": "approved",
            "signature": "",
        });
        let response = served.request(
            &format!("POST /v1/{route}"),
            &[&format!("Authorization: Bearer {token}")],
            body.to_string().as_bytes(),
        );
        assert_eq!(response.status, status, "{route} {version}");
    }
}

#[test]
fn changing_a_removed_version_reports_that_it_is_removed() {
    let (sandbox, served, _) = serve_each_status();
    for index in [served.url.as_str(), "../served"] {
        for line in ["yank acme/units --version 1.0.0", "deprecate acme/units --versions 1.0.0"] {
            let ran = sandbox.run(&format!("{line} --index {index}")).fails(1);
            ran.says("acme/units 1.0.0 is removed").says("no action is needed");
        }
    }
    sandbox.key("acme");
    let sign = |version| {
        let flags = "--sign-key ../keys/acme --index ../served";
        sandbox.run(&format!("sign acme/units --version {version} {flags}"))
    };
    sign("1.0.0").fails(1).says("is removed").says("sign an available version, such as 3.0.0");
    sign("3.0.0").ok();
}

#[test]
fn deprecating_an_empty_range_lists_the_versions_of_that_index() {
    let (sandbox, _served, _) = serve_each_status();
    let deprecate =
        |range| sandbox.run(&format!("deprecate acme/units --versions {range} --index ../served"));
    deprecate("7.0.0").fails(1).says("`^7.0.0`").says("3.0.0, 2.0.0 (yanked), 1.0.0 (removed)");
    deprecate("3.0.0").ok();
}
