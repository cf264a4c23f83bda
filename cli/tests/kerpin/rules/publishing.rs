//! Tests that `publish` applies every check to every kind of input, for every kind of index.

use serde_json::json;

use crate::support::*;

/// The ways to select the archive of `acme/app`. The last input has no project directory.
const INPUTS: [&str; 5] = [
    "-C acme/app publish",
    "publish output/app-1.0.0.kpar",
    "publish output",
    "publish --workspace",
    "-C ../tmp publish ../app/output",
];
const WITH_PROJECT: &[&str] = INPUTS.split_at(4).0;

/// A workspace, and an index that it can reach both as a directory and through a server.
struct Matrix {
    sandbox: Sandbox,
    served: Served,
}

impl Matrix {
    /// `acme/base` has no problems, so publishing it would show that a batch was sent in part.
    fn new(app: &str, published: &[Release]) -> Self {
        let mut sandbox = Sandbox::workspace(&["acme/base 1.0.0", app]);
        sandbox.publish(Layout::TreeWithExtras, published);
        Layout::TreeWithExtras.index(published).write(&sandbox.path("served"));
        let token = sandbox.token("--publisher acme");
        let served = sandbox.serve("--tokens ../tokens.toml");
        sandbox.use_token(&served.url, &token);
        Self { sandbox, served }
    }

    fn built(self) -> Self {
        self.sandbox.run("build").ok();
        self
    }

    fn index_files(&self) -> Site {
        let mut files = self.sandbox.tree("served");
        files.0.remove(".kerpin.lock");
        files
    }

    /// Runs each input on each index, with and without `--dry-run`, and expects the same result.
    fn expect(&self, inputs: &[&str], flags: &str, code: i32, message: &str) {
        let before = self.index_files();
        for input in inputs {
            for index in ["{root}/served", &self.served.url] {
                for dry_run in [" --dry-run", ""] {
                    let line = format!("{input} --index {index}{dry_run} {flags}");
                    println!("{line}");
                    let ran = self.sandbox.run(line.trim()).fails(code);
                    assert_eq!(ran.stderr.matches(message).count(), 1, "{message} in:\n{ran}");
                    if code != 0 || !dry_run.is_empty() {
                        assert_eq!(self.index_files(), before);
                    }
                }
                self.sandbox.remove("served");
                before.write(&self.sandbox.path("served"));
            }
        }
    }
}

#[test]
fn a_valid_release_passes_strict_checks() {
    let matrix = Matrix::new("acme/app 1.0.0; acme/units 1", &releases(&["acme/units 1.0.0"]));
    matrix.built().expect(&INPUTS, "--strict --expect-version v1.0.0", 0, "acme/app 1.0.0 to");
}

#[test]
fn an_unexpected_version_is_rejected() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]);
    matrix.sandbox.run("-C acme/base version 2.0.0").ok();
    matrix.built().expect(&INPUTS, "--expect-version v2.0.0", 1, "has the version 1.0.0");
}

#[test]
fn an_invalid_archive_is_rejected() {
    let matrix = Matrix::new("acme/app 1.0.0; file:///lib", &[]).built();
    matrix.expect(&INPUTS, "", 1, "is a local path");
}

#[test]
fn an_archive_without_its_model_files_is_rejected() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]);
    matrix.sandbox.run("-C acme/app exclude model.sysml").ok();
    let matrix = matrix.built();
    matrix.expect(WITH_PROJECT, "", 1, "has no model file, although");
    matrix.expect(&INPUTS[4..], "", 0, "has no model file and no dependencies");
}

#[test]
fn a_version_that_has_other_contents_is_rejected_or_skipped() {
    let matrix = Matrix::new("acme/app 1.0.0", &releases(&["acme/app 1.0.0"])).built();
    matrix.expect(&INPUTS, "", 1, "already exists with different contents");
    matrix.expect(&INPUTS, "--skip-existing", 0, "already published with different contents");
}

#[test]
fn a_removed_project_is_rejected() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]).built();
    matrix.sandbox.edit_json("served/index.json", |list| {
        list["projects"] = json!([{"iri": "pkg:sysand/acme/app", "status": "removed"}]);
    });
    matrix.expect(&INPUTS, "--skip-existing", 1, "permanently removed");
}

#[test]
fn an_unpublished_dependency_causes_a_warning() {
    let matrix = Matrix::new("acme/app 1.0.0; acme/units 2", &releases(&["acme/units 1.0.0"]));
    matrix.built().expect(&INPUTS, "", 0, "depends on acme/units ^2, but no release");
}

#[test]
fn a_clashing_name_causes_a_warning_or_a_strict_error() {
    for (dependency, name) in
        [("urn:kpar:systems-library", "Views"), ("acme/units 1", "acme_units")]
    {
        let app = format!("acme/app 1.0.0; {dependency}");
        let matrix = Matrix::new(&app, &releases(&["acme/units 1.0.0"]));
        matrix.sandbox.write("app/acme/app/model.sysml", format!("package {name};"));
        matrix.sandbox.run("check --fix").fails(1);
        let matrix = matrix.built();
        matrix.expect(&INPUTS, "", 0, &format!("rename `{name}`"));
        matrix.expect(&INPUTS, "--strict", 1, "rename");
    }
}

#[test]
fn a_finding_of_check_causes_a_warning_or_a_strict_error() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]);
    matrix.sandbox.write("app/acme/app/model.sysml", "package acme_app { import ISQ::*; }");
    let matrix = matrix.built();
    matrix.expect(&INPUTS, "", 0, "[undeclared-library]");
    matrix.expect(&INPUTS, "--strict", 1, "[undeclared-library]");
}

#[test]
fn strict_also_resolves_the_dependencies_of_a_project() {
    let matrix = Matrix::new("acme/app 1.0.0; acme/units 2", &releases(&["acme/units 1.0.0"]));
    matrix.built().expect(WITH_PROJECT, "--strict", 1, "[unresolved]");
}

#[test]
fn an_outdated_archive_is_reported_or_built_again() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]).built();
    matrix.sandbox.write("app/acme/app/README.md", "new");
    matrix.expect(&INPUTS[..3], "", 0, "your latest changes");
    matrix.expect(&INPUTS[..3], "--strict", 1, "your latest changes");
    matrix.expect(&INPUTS[3..4], "--strict", 0, "acme/app 1.0.0 to");
}

#[test]
fn a_constraint_that_rejects_another_member_is_reported() {
    let matrix =
        Matrix::new("acme/app 1.0.0; acme/base 0.9", &releases(&["acme/base 0.9.0"])).built();
    let message = "depends on acme/base ^0.9, but that member has the version 1.0.0";
    matrix.expect(&INPUTS[..3], "", 0, message);
    matrix.expect(&INPUTS[3..4], "", 1, message);
    let publish = "publish --workspace --index ../served";
    matrix.sandbox.follow_hint(&matrix.sandbox.run(publish)).ok();
    matrix.sandbox.run(publish).ok().never_says("warning");
}

#[test]
fn a_dependency_on_an_iri_that_its_member_is_not_published_under_is_reported() {
    let matrix = Matrix::new("acme/app 1.0.0; urn:x:base 1", &[]);
    matrix.sandbox.replace(
        "app/.workspace.json",
        r#"base","iris":[]"#,
        r#"base","iris":["urn:x:base"]"#,
    );
    matrix.sandbox.write("app/acme/app/model.sysml", "package acme_app { import acme_base; }");
    let matrix = matrix.built();
    matrix.expect(WITH_PROJECT, "", 0, "that member is published as acme/base");
    matrix.expect(WITH_PROJECT, "--strict", 1, "that member is published as acme/base");
}

#[test]
fn a_dependency_on_a_skipped_release_with_other_model_files_is_reported() {
    let matrix =
        Matrix::new("acme/app 1.0.0; acme/base 1", &releases(&["acme/base 1.0.0"])).built();
    matrix.expect(&INPUTS[2..], "--skip-existing", 0, "lacks your changes");
    matrix.expect(&INPUTS[2..], "--skip-existing --strict", 1, "lacks your changes");
}

#[test]
fn two_different_archives_of_one_release_are_rejected() {
    let matrix = Matrix::new("acme/app 1.0.0", &[]).built();
    matrix.sandbox.write("app/output/other.kpar", release("acme/app 1.0.0").kpar());
    matrix.expect(&[INPUTS[2], INPUTS[4]], "--skip-existing", 1, "are both acme/app 1.0.0");
}

/// Returns a release of `acme/app` that declares a name which the workspace's member lacks.
fn with_extra_name(version: &str) -> Release {
    release(&format!("acme/app {version}")).exporting("acme_app", "package acme_app { part old; }")
}

/// The inputs that do not depend on the version of `acme/app`.
const ANY_VERSION: [&str; 4] = [INPUTS[0], INPUTS[2], INPUTS[3], INPUTS[4]];

#[test]
fn a_compatible_version_that_removes_a_name_is_a_warning_or_with_strict_an_error() {
    let matrix = Matrix::new("acme/app 1.1.0", &[with_extra_name("1.0.0")]).built();
    let message = "acme/app 1.1.0 removes the public name `acme_app::old`, although its version";
    matrix.expect(&ANY_VERSION, "", 0, message);
    matrix.expect(&ANY_VERSION, "--strict", 1, message);
    let refused = matrix.sandbox.run("-C acme/app publish --strict --index {root}/served");
    assert_eq!(refused.suggested_arguments().last().unwrap(), "2.0.0");
}

#[test]
fn a_name_may_be_removed_after_an_incompatible_yanked_or_later_release() {
    let yanked = with_extra_name("1.0.0").with_status("yanked", "wrong");
    let published = [with_extra_name("0.9.0"), yanked, with_extra_name("1.2.0")];
    let matrix = Matrix::new("acme/app 1.1.0", &published).built();
    matrix.expect(&ANY_VERSION[..1], "--strict", 0, "acme/app 1.1.0 to");
}

#[test]
fn a_previous_release_that_cannot_be_fetched_does_not_stop_publishing() {
    let matrix = Matrix::new("acme/app 1.1.0", &[with_extra_name("1.0.0")]).built();
    matrix.sandbox.remove("served/acme/app/1.0.0/project.kpar");
    let message = "could not compare acme/app 1.1.0 with acme/app 1.0.0";
    matrix.expect(&ANY_VERSION[..1], "--strict", 0, message);
}

#[test]
fn a_release_is_compared_with_an_earlier_release_in_the_same_batch() {
    let matrix = Matrix::new("acme/app 1.1.0", &[]).built();
    matrix.sandbox.write("app/output/earlier.kpar", with_extra_name("1.0.0").kpar());
    matrix.expect(&ANY_VERSION[3..], "", 0, "acme/app 1.1.0 removes the public name");
}

/// Tests the rules that an index's settings can require.
mod upload_rules {
    use super::*;

    impl Matrix {
        fn requiring(self, flags: &str) -> Self {
            self.sandbox
                .run(&format!("index settings --index-root ../served --require {flags}"))
                .ok();
            self.built()
        }

        /// Checks that every way of adding `acme/app` gives the same reason and changes nothing.
        fn expect_violation(&self, version: &str, rule: &str, reason: &str) {
            let message = format!("acme/app {version} breaks the index's rule `{rule}`");
            self.expect(&[INPUTS[0], INPUTS[4]], "", 1, &message);
            let (before, path) = (self.index_files(), format!("app/output/app-{version}.kpar"));
            let add = format!("index add --index-root ../served --kpar-path ../{path}");
            self.sandbox.run(&add).fails(1).says(&message).says(reason);
            // sysand and other clients upload without any check of their own.
            let archive = std::fs::read(self.sandbox.path(&path)).unwrap();
            let token = self.sandbox.token("--publisher acme");
            let response =
                self.served.upload(&token, &release(&format!("acme/app {version}")), &archive);
            let error = response.json()["error"].as_str().unwrap().to_owned();
            assert!(
                response.status == 400 && error.contains(&message) && error.contains(reason),
                "{error}"
            );
            assert_eq!(self.index_files(), before);
        }
    }

    #[test]
    fn a_release_that_meets_every_rule_is_accepted() {
        let published = releases(&["acme/units 1.0.0", "acme/app 0.1.0"]);
        let matrix = Matrix::new("acme/app 1.0.0; acme/units 1; acme/base 1", &published);
        matrix.sandbox.write("release.pub", matrix.sandbox.key("release"));
        let matrix =
            matrix.requiring("license,signature,check,dependencies,semver --signer ../release.pub");
        matrix.expect(&INPUTS[2..4], "--sign-key {root}/keys/release", 0, "acme/app 1.0.0 to");
        let add = "index add --index-root ../served --kpar-path output --sign-key ../keys/release";
        matrix.sandbox.run(add).ok();
    }

    #[test]
    fn a_release_needs_a_licence() {
        let matrix = Matrix::new("acme/app 1.0.0", &[]);
        matrix.sandbox.run("-C acme/app info license --clear").ok();
        matrix.requiring("license").expect_violation("1.0.0", "license", "it has no licence");
    }

    #[test]
    fn a_release_needs_a_signature_by_a_configured_key() {
        let matrix = Matrix::new("acme/app 1.0.0", &[]);
        let sandbox = &matrix.sandbox;
        sandbox
            .run("index settings --index-root ../served --require signature")
            .fails(1)
            .says("--signer");
        sandbox.write("release.pub", sandbox.key("release"));
        sandbox.key("other");
        let matrix = matrix.requiring("signature --signer ../release.pub");
        matrix.expect_violation("1.0.0", "signature", "it is not signed");
        matrix.expect(
            &INPUTS[..1],
            "--sign-key {root}/keys/other",
            1,
            "which the index does not accept",
        );
    }

    #[test]
    fn a_release_needs_a_model_without_errors() {
        let matrix = Matrix::new("acme/app 1.0.0", &[]);
        matrix.sandbox.write("app/acme/app/model.sysml", "package acme_app { import Missing::*; }");
        matrix.requiring("check").expect_violation("1.0.0", "check", "Missing");
    }

    #[test]
    fn a_release_needs_published_dependencies() {
        let matrix = Matrix::new("acme/app 1.0.0; acme/units 2", &releases(&["acme/units 1.0.0"]));
        matrix.requiring("dependencies").expect_violation("1.0.0", "dependencies", "acme/units ^2");
    }

    #[test]
    fn one_add_accepts_projects_that_depend_on_each_other() {
        let sandbox = Sandbox::new(&[], &[]);
        sandbox.index("settings --require dependencies").ok();
        sandbox.write_archives(&releases(&[
            "acme/hen 1.0.0; acme/egg 1",
            "acme/egg 1.0.0; acme/hen 1",
        ]));
        sandbox
            .index("add --kpar-path ../kpars/hen-1.0.0.kpar")
            .fails(1)
            .says("rule `dependencies`");
        sandbox.index("add --kpar-path ../kpars").ok();
    }

    #[test]
    fn a_release_needs_a_version_that_is_large_enough() {
        let old = release("acme/app 1.0.0")
            .with_model("model.sysml", "package acme_app { part def Wheel; }");
        let matrix = Matrix::new("acme/app 1.0.1", &[old]).requiring("semver");
        matrix.expect_violation("1.0.1", "semver", "at least the version 2.0.0");
    }

    #[test]
    fn a_rule_from_a_newer_kerpin_stops_a_writer_and_none_removes_the_rules() {
        let matrix = Matrix::new("acme/app 1.0.0", &[]).built();
        let sandbox = &matrix.sandbox;
        sandbox.write("served/sysand-index-config.json", r#"{"require": ["readme"]}"#);
        let add = "index add --index-root ../served --kpar-path output";
        sandbox.run(add).fails(1).says("readme");
        sandbox
            .run("index settings --index-root ../served --require none")
            .ok()
            .never_says("require");
        sandbox.run(add).ok();
    }
}
