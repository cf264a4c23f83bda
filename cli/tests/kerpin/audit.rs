//! Tests `audit`. `rules/withdrawals.rs` repeats its main cases on every kind of index.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

const PUBLISHED: [&str; 3] =
    ["acme/motor 1.0.0; acme/units ^1", "acme/units 1.0.0", "acme/units 1.1.0"];

fn locked() -> Sandbox {
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &releases(&PUBLISHED), &["acme/motor"]);
    sandbox.run("lock").ok();
    sandbox
}

fn yank(sandbox: &Sandbox) {
    sandbox.run("yank acme/units 1.1.0 --index ../index --reason wrong-gravity").ok();
}

#[test]
fn a_yanked_release_fails_with_its_reason_and_path_until_it_is_updated() {
    let sandbox = locked();
    assert_snapshot!(sandbox.run("audit").ok().stderr, @"
    Licences were not checked. To check them, set `allowed_licenses` under `[audit]` in `sysand.toml`
    Audited 2 projects; no problems found
    ");
    yank(&sandbox);
    let before = sandbox.tree("app");
    let failed = sandbox.run("audit").fails(1);
    assert_snapshot!(format!("{}{}", failed.stdout, failed.stderr), @r#"
    error[yanked]: acme/units 1.1.0 was yanked (wrong-gravity)
      path: app 0.1.0 -> acme/motor 1.0.0 -> acme/units 1.1.0
    Licences were not checked. To check them, set `allowed_licenses` under `[audit]` in `sysand.toml`
    error: found 1 error and 0 warnings in 2 projects

    hint: to lock other versions, run `kerpin update acme/units`
    hint: if a version does not change, run `kerpin outdated` to see what prevents that
    hint: to accept a release, add an `[[audit.exception]]` to `sysand.toml`, with `project = "acme/units"`, `version = "1.1.0"`, `allow = ["yanked"]` and a `reason`
    "#);
    assert_snapshot!(sandbox.run("audit --format json").fails(1).stdout, @r#"
    {
      "ok": false,
      "projects": 2,
      "licenses_checked": false,
      "findings": [
        {
          "code": "yanked",
          "level": "error",
          "id": "pkg:sysand/acme/units",
          "version": "1.1.0",
          "message": "acme/units 1.1.0 was yanked (wrong-gravity)",
          "reason": "wrong-gravity",
          "exception": null,
          "path": [
            {
              "id": "app",
              "version": "0.1.0"
            },
            {
              "id": "pkg:sysand/acme/motor",
              "version": "1.0.0"
            },
            {
              "id": "pkg:sysand/acme/units",
              "version": "1.1.0"
            }
          ]
        }
      ],
      "skipped": [],
      "mirrors": []
    }
    "#);
    assert_eq!(sandbox.tree("app"), before);
    sandbox.follow_hint(&failed).ok();
    sandbox.run("audit").ok();
}

#[test]
fn an_update_that_cannot_leave_a_yanked_release_does_not_suggest_itself() {
    let sandbox = locked();
    sandbox.run("yank acme/motor 1.0.0 --index ../index").ok();
    let updated = sandbox.follow_hint(&sandbox.run("audit").fails(1)).ok();
    updated.says("the update found no other version").never_says("kerpin update");
}

#[test]
fn a_deprecation_fails_only_if_it_is_denied_and_in_effect() {
    let sandbox = locked();
    sandbox.index("deprecate acme/units --versions ^1 --date 2999-01-01").ok();
    let ran = sandbox.run("audit --deny deprecated").ok();
    assert!(ran.stdout.starts_with("warning[deprecated]: acme/units 1.1.0 is to be deprecated"));
    sandbox.index("deprecate acme/units --versions ^1 --date 2020-01-01 --reason obsolete").ok();
    sandbox.run("audit").ok().says("0 errors and 1 warning");
    let ran = sandbox.run("audit --deny deprecated").fails(1);
    assert!(ran.stdout.contains("deprecated since 2020-01-01 (obsolete)"), "{ran}");
}

#[test]
fn an_index_that_cannot_be_queried_is_never_a_pass() {
    let sandbox = locked();
    sandbox.run("sync").ok();
    sandbox.run("audit").ok();
    sandbox.run("audit --offline").fails(5).says("cannot be queried offline");
    sandbox.run("audit --no-index").fails(1).says("--no-index");

    let mirror = sandbox.host("mirror", Layout::TreeWithExtras, &releases(&PUBLISHED));
    sandbox.server.intercept(|_, _| Reply::status(403));
    for indexes in [
        "{url}".to_owned(),
        format!("{{url}},{}", mirror.url()),
        format!("{},{{url}}", mirror.url()),
    ] {
        let ran = sandbox.run(&format!("audit --format json --index {indexes}")).fails(5);
        assert_eq!(ran.says("could not audit acme/").json().get("ok"), None);
    }
}

#[test]
fn a_stale_mirror_does_not_hide_a_yank() {
    let sandbox = locked();
    let mirror = sandbox.host("mirror", Layout::TreeWithExtras, &releases(&PUBLISHED));
    yank(&sandbox);
    sandbox.run(&format!("audit --index {}", mirror.url())).fails(1);

    // Behind an air gap, only the mirror is configured.
    sandbox.server.take_lines();
    let ran = sandbox.run("audit --offline --default-index ../mirror --format json").ok();
    assert_eq!(ran.says("only against the mirror").json()["mirrors"], json!(["[ROOT]/mirror"]));
    assert_eq!(sandbox.server.take_lines(), [""; 0]);
    sandbox.run("yank acme/motor 1.0.0 --index ../mirror").ok();
    sandbox.run("audit --offline --default-index ../mirror").fails(1);
}

#[test]
fn an_index_after_the_origin_is_not_queried_and_an_unrelated_project_is_ignored() {
    let sandbox = locked();
    let unrelated = unrelated_releases(&["acme/units 1.1.0"]).remove(0).with_status("yanked", "x");
    let other = sandbox.host("other", Layout::TreeWithExtras, &[unrelated]);
    sandbox.run(&format!("audit --index {{url}},{}", other.url())).ok();
    assert_eq!(other.take_lines(), [""; 0]);
    sandbox.run(&format!("audit --index {}", other.url())).ok().says("no problems found");
}

#[test]
fn licences_are_checked_against_the_allowed_list_and_its_exceptions() {
    let published = [
        release("acme/dual 1.0.0; acme/copyleft").with_license(Some("GPL-3.0-only OR MIT")),
        release("acme/copyleft 1.0.0").with_license(Some("GPL-3.0-only AND MIT")),
        release("acme/prose 1.0.0").with_license(Some("Ask us")),
        release("acme/silent 1.0.0").with_license(None),
    ];
    let sandbox = Sandbox::with(
        Layout::TreeWithExtras,
        &published,
        &["acme/dual", "acme/prose", "acme/silent"],
    );
    let mut config = "[audit]\nallowed_licenses = ['MIT']\n".to_owned();
    sandbox.write("app/sysand.toml", &config);
    sandbox.run("lock").ok().never_says("warning");
    assert_snapshot!(sandbox.run("audit").fails(1).stdout, @"
    error[license]: acme/copyleft 1.0.0 has the licence `GPL-3.0-only AND MIT`, which `[ROOT]/app/sysand.toml` does not allow
      path: app 0.1.0 -> acme/dual 1.0.0 -> acme/copyleft 1.0.0
    error[license]: acme/prose 1.0.0 has the licence `Ask us`, which is not an SPDX expression
      path: app 0.1.0 -> acme/prose 1.0.0
    error[license]: acme/silent 1.0.0 declares no licence
      path: app 0.1.0 -> acme/silent 1.0.0
    ");
    assert!(!sandbox.exists("app/.sysand"));

    for (name, version) in [("copyleft", "1.0.0"), ("prose", "1.0.0"), ("silent", "0.9.0")] {
        config += &format!(
            "[[audit.exception]]\nproject = 'acme/{name}'\nversion = '{version}'\nreason = 'Approved'\n"
        );
    }
    sandbox.write("app/sysand.toml", &config);
    sandbox.run("audit").fails(1).says("found 1 error").says("acme/silent 0.9.0 is unused");
    sandbox.replace("app/sysand.toml", "0.9.0", "1.0.0");
    let report = sandbox.run("audit --format json").ok().never_says("warning:").json();
    let finding = &report["findings"][0];
    assert_eq!(json!([finding["level"], finding["exception"]]), json!(["allowed", "Approved"]));

    // An exception for a licence does not hide a later yank.
    sandbox.run("yank acme/silent 1.0.0 --index ../index").ok();
    sandbox.run("audit").fails(1);
    sandbox.write(
        "app/sysand.toml",
        sandbox.read("app/sysand.toml") + "allow = ['license', 'yanked']",
    );
    sandbox.run("audit").ok();
}

#[test]
fn a_mistake_in_the_policy_stops_only_the_audit() {
    let sandbox = locked();
    sandbox.write("app/sysand.toml", "[audit]\nallowed_licences = ['MIT']\n");
    assert_snapshot!(sandbox.run("audit").fails(1).stderr, @"
    error: `[ROOT]/app/sysand.toml` is invalid at line 2, column 1
      unknown field `allowed_licences`, expected `allowed_licenses` or `exception`

    hint: fix the file, or contact its maintainer
    ");
    sandbox.run("sync").ok();
    sandbox.write("app/sysand.toml", "[audits]\nallowed_licenses = ['MIT']\n");
    sandbox.run("audit").fails(1).says("did you mean `audit`?");
    sandbox.write("app/sysand.toml", "[[index]]\nurl = '../index'\nallowed_licenses = ['Zlib']\n");
    sandbox.run("audit").fails(1).says("outside the table `[audit]`");
}

#[test]
fn a_local_dependency_is_named_as_skipped_but_its_licence_is_checked() {
    let sandbox = locked();
    release("acme/local 1.0.0").with_license(Some("Zlib")).files().write(&sandbox.path("local"));
    sandbox.run("add --dir ../local").ok();
    sandbox.write("app/sysand.toml", "audit.allowed_licenses = ['MIT']");
    let ran = sandbox.run("audit --format json").fails(1).says("Not checked for yanks");
    assert_eq!(ran.json()["skipped"], json!([{"id": "pkg:sysand/acme/local", "version": "1.0.0"}]));
    assert_eq!(ran.json()["findings"][0]["code"], "license");
}
