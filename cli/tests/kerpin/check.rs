//! Tests `check`, and how `build` and `publish` report its findings.

use insta::assert_snapshot;
use serde_json::json;

use crate::support::*;

/// Returns a project with the given dependencies and one included model file.
fn project_with_model(usages: &[&str], model: &str) -> Sandbox {
    let published = ["acme/brakes 1.2.0; acme/pads ^1", "acme/pads 1.0.0", "acme/wheels 3.0.0"];
    let sandbox = Sandbox::new(&published, usages);
    sandbox.write("app/Car.sysml", model);
    sandbox.run("include .").ok();
    sandbox
}

impl Sandbox {
    /// Runs `check`, and returns `level code` for each finding.
    fn findings(&self) -> Vec<String> {
        let report = self.run("check --format json").json();
        let line = |finding: &serde_json::Value| {
            format!("{} {}", finding["level"], finding["code"]).replace('"', "")
        };
        report["findings"].as_array().unwrap().iter().map(line).collect()
    }

    /// Runs the command that each finding suggests, exactly as printed.
    fn run_suggested_fixes(&self) {
        for finding in self.run("check --format json").json()["findings"].as_array().unwrap() {
            self.run(finding["command"].as_str().unwrap().strip_prefix("kerpin ").unwrap()).ok();
        }
    }
}

#[test]
fn each_finding_has_a_location_a_code_and_a_command_that_fixes_it() {
    let model = "package Car {\n  package A { import acme_wheels::*; }\n  import acme_pads::*;\n  import ISQ::mass;\n}";
    let sandbox = project_with_model(&["acme/brakes"], model);
    sandbox.write("app/Old.sysml", "package Old;");
    sandbox.write("app/Gone.sysml", "package Gone;");
    sandbox.run("include --compute-checksum Old.sysml Gone.sysml").ok();
    sandbox.write("app/Old.sysml", "package New;");
    sandbox.remove("app/Gone.sysml");
    sandbox.write("app/parts/Loose.sysml", "package Loose;");
    let before = sandbox.tree("app");
    assert_snapshot!(sandbox.run("check"), @"
    exit 1
    --- stdout
    .meta.json:4: error[missing-file]: `Gone.sysml` is listed, but missing
      fix: run `kerpin exclude Gone.sysml`, or restore the file
    Car.sysml:2: error[unknown-import]: `acme_wheels` is imported, but no listed file declares it and no dependency exports it
      fix: run `kerpin add acme/wheels 3.0.0`
    .meta.json:5: warning[stale-symbols]: the names listed for `Old.sysml` are out of date: `New` is new, `Old` was removed
      fix: run `kerpin check --fix`
    .meta.json:5: warning[stale-checksum]: `Old.sysml` has changed since its checksum was recorded
      fix: run `kerpin include --compute-checksum Old.sysml`
    .project.json:7: warning[no-constraint]: the dependency on acme/brakes has no version constraint, so any future version can be selected
      fix: run `kerpin add acme/brakes 1.2.0`
    .project.json:7: warning[unused-usage]: no model file refers to a name that acme/brakes exports
      fix: run `kerpin remove acme/brakes`
    Car.sysml:3: warning[indirect-import]: `acme_pads` comes from acme/pads, which is only an indirect dependency
      fix: run `kerpin add acme/pads 1.0.0`
    Car.sysml:4: warning[undeclared-library]: `ISQ` comes from a standard library that the project does not depend on
      fix: run `kerpin add https://www.omg.org/spec/SysML/20250201/Quantities-and-Units-Domain-Library.kpar`
    parts/Loose.sysml:1: warning[unlisted-file]: this model file is not listed in `.meta.json`, so it is not released
      fix: run `kerpin include parts/Loose.sysml`, or add the file to `.ignore`
    --- stderr
    error: found 2 errors and 7 warnings in 1 project
    ");
    assert_eq!(sandbox.tree("app"), before);

    sandbox.run("exclude Gone.sysml").ok();
    sandbox.run_suggested_fixes();
    assert_snapshot!(sandbox.run("check --strict"), @"
    exit 0
    --- stderr
    Checked 1 project; no problems found
    ");
}

#[test]
fn warnings_fail_only_with_strict_and_fix_applies_only_safe_fixes() {
    let sandbox = project_with_model(&[], "package Car;");
    sandbox.run("include --compute-checksum Car.sysml").ok();
    sandbox.write("app/Car.sysml", "package Van;");
    sandbox.write("app/More.kerml", "package constant;");
    sandbox.write("app/Broken.sysml", "package {");
    sandbox.write("app/vendor/.project.json", "{}");
    sandbox.write("app/vendor/Theirs.sysml", "package Theirs;");
    sandbox.write("app/.ignore", "tests/");
    sandbox.write("app/tests/Trial.sysml", "package Trial;");
    sandbox.run("check").ok();
    assert_eq!(sandbox.run("check --strict --format json").fails(1).json()["ok"], false);
    sandbox.run("check --fix").ok().says("Refreshed `.meta.json`\n + More.kerml");
    assert_eq!(sandbox.findings(), ["warning unlisted-file"]);
    let meta = sandbox.json("app/.meta.json");
    assert_eq!(meta["index"], json!({"Van": "Car.sysml", "constant": "More.kerml"}));
    assert_eq!(meta["checksum"]["Car.sysml"]["value"], sha256("package Van;"));
    sandbox.run("check --fix").ok().never_says("Refreshed");

    sandbox.remove("app/More.kerml");
    sandbox.run("check --fix").fails(1);
    sandbox.remove("app/.meta.json");
    assert_eq!(sandbox.findings(), ["error missing-file", "error no-model-file"]);
    sandbox.run("check --fix").ok();
}

#[test]
fn an_import_is_an_error_only_if_its_name_cannot_be_in_scope() {
    let (error, warning) = ("error unknown-import", "warning doubtful-import");
    for (body, expected) in [
        ("import X::*;", &[error][..]),
        ("import X::*; import Y::*;", &[error, error]),
        ("import X::*; import X::Y::*;", &[error]),
        ("import VerdictKind::*; import VerificationCases::*;", &[]),
        ("import Parts::*; package In { import X; }", &[error]),
        ("package A { private import Parts::*; } package B { import A::*; import X; }", &[error]),
        ("package A { public import Parts::*; } package B { import A::*; import Part; }", &[]),
        ("import X::X; import X::Y;", &[error]),
        ("calc def C { import result::*; } part def P { import X; }", &[error]),
        ("part def P :> Q { import inherited::*; }", &[warning]),
        ("import VerificationCases::VerdictKind; import VerdictKind::*;", &[]),
        ("import 'In ner'::*; import I::*; enum def <I> 'In ner';", &[]),
        ("import Inner::*; package A { package Inner; }", &[error]),
        ("item def C; action def A { accept Sig : C; import Sig::*; }", &[]),
        ("import $::ScalarValues::Real; /* import X; */ // import Y;\n", &[]),
    ] {
        let usage = "https://www.omg.org/spec/SysML/20250201/Systems-Library.kpar";
        assert_eq!(
            project_with_model(&[usage], &format!("package Car {{ {body} }}")).findings(),
            expected,
            "{body}"
        );
    }
}

#[test]
fn manifest_fields_are_validated_with_the_same_rules_as_an_index() {
    for (key, value, expected) in [
        ("version", json!("1.0"), "error invalid-field"),
        ("website", json!("https://a b"), "error invalid-field"),
        ("website", json!("www.example.com"), "warning unclean-field"),
        ("topic", json!(null), "warning unclean-field"),
        ("topic", json!(5), "error invalid-manifest"),
        ("name", json!("a"), "warning no-identifier"),
        ("license", json!("MIT OR Apache-2.0"), "warning no-license-text"),
        ("usage", json!([usage("acme/pads one")]), "error invalid-usage"),
        ("usage", json!([usage("acme/absent 1")]), "error unresolved"),
    ] {
        let sandbox = project_with_model(&[], "package Car;");
        sandbox.write("app/LICENSES/Apache-2.0.txt", "");
        sandbox.edit_json("app/.project.json", |info| info[key] = value.clone());
        assert_eq!(sandbox.findings(), [expected], "{value}");
        let report = sandbox.run("check --format json").json();
        let line = report["findings"][0]["line"].as_u64().unwrap();
        assert!(line > 1 || expected.ends_with("unresolved"), "{report}");
    }
}

#[test]
fn an_unavailable_index_causes_warnings_instead_of_errors() {
    let sandbox = project_with_model(&["acme/brakes ^1"], "package Car { import acme_brakes::*; }");
    sandbox.server.intercept(|_, _| Reply::status(403));
    assert_eq!(sandbox.findings(), ["warning unresolved", "warning doubtful-import"]);
}

#[test]
fn each_workspace_member_must_declare_its_own_dependencies() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.remove("app/.project.json");
    sandbox.write("app/.workspace.json", r#"{"projects": []}"#);
    for (name, model) in
        [("base", "package Base1;"), ("rover", "package Rover { import Base1::*; }")]
    {
        sandbox
            .run(&format!("init libs/{name} --publisher acme"))
            .ok()
            .says("Joining the workspace");
        sandbox.write(&format!("app/libs/{name}/model.sysml"), model);
    }
    assert_eq!(
        sandbox.json("app/.workspace.json")["projects"][1],
        json!({"path": "libs/rover", "iris": []})
    );
    for name in ["base", "rover"] {
        sandbox.run(&format!("-C libs/{name} include .")).ok();
    }
    assert_snapshot!(sandbox.run("check"), @"
    exit 1
    --- stdout
    libs/rover/model.sysml:1: error[unknown-import]: `Base1` is imported, but no listed file declares it and no dependency exports it
      fix: run `kerpin -C libs/rover add acme/base 0.0.1`
    --- stderr
    error: found 1 error and 0 warnings in 2 projects
    ");
    sandbox.run_suggested_fixes();
    sandbox.run("check --strict").ok();
    assert_snapshot!(sandbox.run("build --list"), @r"
    exit 0
    --- stdout
    libs/base/.meta.json
    libs/base/.project.json
    libs/base/model.sysml
    libs/rover/.meta.json
    libs/rover/.project.json
    libs/rover/model.sysml
    ");
    assert!(!sandbox.exists("app/output"));
}

#[test]
fn build_and_publish_warn_without_requests_and_empty_archives_need_allow_empty() {
    let sandbox = Sandbox::new(&[], &[]);
    sandbox.run("index init --index-root ../shelf").ok();
    sandbox.write("app/Car.sysml", "package Car { import Brakes::*; }");
    sandbox.run("build").ok().says("[no-model-file]");
    for publish in ["publish --index ../shelf", "publish --index {url} output/app-0.1.0.kpar"] {
        sandbox.run(publish).fails(1).says("has no model file").says("--allow-empty");
    }
    sandbox.run("include .").ok();
    sandbox
        .run("publish --index ../shelf --dry-run --allow-empty")
        .ok()
        .says("your latest changes");
    for line in ["build", "publish --index ../shelf"] {
        sandbox
            .run(line)
            .ok()
            .says("warning: Car.sysml:1: `Brakes` is imported")
            .never_says("has changed");
    }
    sandbox.write("app/Car.sysml", "package Car;");
    for start in ["app", "tmp"] {
        let line = format!("-C ../{start} publish ../app/output/app-0.1.0.kpar --index ../shelf");
        sandbox.run(&line).ok().says("warning: Car.sysml:1: `Brakes` is imported");
    }
    assert!(sandbox.server.take_requests().is_empty());
}

#[test]
fn include_reports_every_invalid_file_and_limits_its_warnings() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &["acme/units"]);
    sandbox.run("sync").ok();
    sandbox.run("include .sysand/lib/acme-units_1.0.0/model.sysml").fails(1).says("kerpin add");
    sandbox.write("app/a.sysml", "package\u{a0}A;");
    sandbox.write("app/b.sysml", "package B {");
    let pointer =
        format!("version https://git-lfs.github.com/spec/v1\noid sha256:{}\nsize 3\n", sha256(""));
    sandbox.write("app/c.sysml", pointer);
    assert_snapshot!(sandbox.run("include ."), @"
    exit 1
    --- stderr
    error: nothing was included, because of problems in 3 files
      `[ROOT]/app/a.sysml` is invalid at line 1, column 8: the invisible character U+00A0 is not allowed outside a quoted name, string or comment; delete the character, or replace it with a plain space
      `[ROOT]/app/b.sysml` is invalid at line 1, column 11: this `{` is never closed; add its closing bracket
      `[ROOT]/app/c.sysml` is a Git LFS pointer, not a model; run `git lfs pull`
    ");

    // Twelve names are each declared in six files, but only ten warnings are printed.
    let names: String = (10..22).map(|number| format!("package P{number};")).collect();
    for file in ["a", "b", "c", "d", "e", "f"] {
        sandbox.write(&format!("app/{file}.sysml"), &names);
    }
    sandbox.remove("app/.meta.json");
    for line in ["include .", "build"] {
        let ran = sandbox.run(line).ok().says("`P10` is declared in 6 files, and `f.sysml` takes precedence over `a.sysml`, `b.sysml`, `c.sysml`, 2 more");
        assert_eq!(ran.stderr.matches("is declared in").count(), 10, "{ran}");
    }
    assert_eq!(sandbox.json("app/.meta.json")["index"]["P10"], "f.sysml");
}

#[test]
fn a_name_that_a_dependency_or_a_standard_library_exports_is_reported() {
    let published = ["acme/units 1.0.0", "acme/motor 1.0.0; acme/units 1"];
    for (usages, name, level, other) in [
        (&["urn:kpar:systems-library"][..], "Views", "error", "the SysML Systems Library"),
        (&["urn:kpar:geometry-library"], "States", "error", "the SysML Systems Library"),
        (&[], "AnalysisCases", "warning", "the SysML Systems Library"),
        (&["acme/motor 1"], "acme_units", "error", "acme/units"),
    ] {
        let sandbox = Sandbox::new(&published, usages);
        sandbox.run("lock").ok();
        sandbox.write("app/a.sysml", format!("package Car;\npackage {name};"));
        sandbox.run("include .").ok();
        let message = format!("`{name}` is also a top-level name of {other}");
        let ran = sandbox.run("check").fails(i32::from(level == "error")).never_says("unresolved");
        let finding = format!("a.sysml:2: {level}[name-clash]: {message}");
        assert!(ran.stdout.contains(&finding) && ran.stdout.contains("fix: rename"), "{ran}");
        sandbox.run("build").ok().says(&message).says("rename");
        if level == "error" {
            let failed = sandbox.run("lock").fails(3).says("rename that symbol");
            sandbox.replace("app/a.sysml", name, "Own");
            sandbox.follow_hint(&failed).ok();
            sandbox.run("lock").ok();
        }
    }
}

#[test]
fn members_that_depend_on_each_other_do_not_clash_with_themselves() {
    let sandbox = Sandbox::workspace(&["acme/one 1.0.0; acme/two 1", "acme/two 1.0.0; acme/one 1"]);
    sandbox.run("check --strict").ok();
}

#[test]
fn fix_adds_a_dependency_only_if_exactly_one_member_or_standard_library_has_the_name() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0", "acme/units 2.0.0-rc.1"]);
    sandbox.publish(Layout::Tree, &releases(&["other/lib 1.0.0"]));
    sandbox.run("lock").ok();
    let import = |names: &[&str]| {
        let imports: String = names.iter().map(|name| format!("import {name}::*; ")).collect();
        sandbox.write("app/acme/app/model.sysml", format!("package acme_app {{ {imports}}}"));
    };
    let usages = || sandbox.json("app/acme/app/.project.json")["usage"].clone();

    import(&["other_lib"]);
    sandbox.run("check --fix").fails(1).never_says("Added");
    // A member and a standard library both export this name.
    sandbox.write("app/acme/units/time.sysml", "package Time;");
    import(&["Time"]);
    sandbox.run("check --fix").ok().never_says("Added");
    sandbox.write("app/acme/units/time.sysml", "package Clock;");

    import(&["ISQ", "SI", "acme_units", "Clock"]);
    sandbox.run("check --strict").fails(1);
    assert!(usages().is_null());
    sandbox.run("check --fix --strict").ok().says("acme/units ^2.0.0-rc.1").never_says("warning");
    let library =
        "https://www.omg.org/spec/SysML/20250201/Quantities-and-Units-Domain-Library.kpar";
    assert_eq!(usages(), serde_json::json!([usage(library), usage("acme/units 2.0.0-rc.1")]));
    sandbox.run("lock --check").ok();
    sandbox.run("check --fix").ok().never_says("Added");
}

#[test]
fn an_old_release_of_a_member_is_not_suggested_for_a_missing_name() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0", "acme/units 2.0.0"]);
    sandbox.publish(Layout::TreeWithExtras, &releases(&["acme/units 1.0.0"]));
    sandbox.write("app/acme/units/model.sysml", "package Renamed;");
    sandbox.write("app/acme/app/model.sysml", "package acme_app { import acme_units::*; }");
    let ran = sandbox.run("check --fix").fails(1).never_says("`kerpin");
    assert!(ran.stdout.contains("acme/units no longer exports this name"), "{ran}");
}
