//! Tests `diff` and `update --dry-run --diff`.

use insta::assert_snapshot;
use serde_json::{Value, json};

use crate::support::*;

const FIRST: &str = "package Power {
    part def PowerProvider {
        attribute voltage;
    }
    part def Battery :> PowerProvider {
        attribute cells[4];
    }
}
";

fn renamed() -> String {
    FIRST.replace("PowerProvider", "PowerSource")
}

fn power(version: &str, model: &str) -> Release {
    release(&format!("acme/power {version}")).exporting("Power", model)
}

/// Returns a project that has locked acme/power 1.1.0, although 1.2.0 renames a definition.
fn consumer() -> Sandbox {
    let published = [power("1.1.0", FIRST), power("1.2.0", &renamed())];
    let sandbox = Sandbox::with(Layout::Tree, &published[..1], &["acme/power ^1"]);
    sandbox.write(
        "app/Rover.sysml",
        "package Rover {\n  private import Power::*;\n  part main : PowerProvider;\n  \
         part spare : Power::PowerProvider;\n  part cell : Battery { :>> voltage = 3; }\n}",
    );
    sandbox.run("include .").ok();
    sandbox.run("lock").ok();
    sandbox.publish(Layout::Tree, &published);
    sandbox
}

fn names(report: &Value, list: &str) -> Vec<String> {
    let items = report[list].as_array().unwrap().iter();
    items.map(|item| item["name"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn two_releases_are_compared_in_each_format() {
    let changed = renamed().replace("[4]", "[6]");
    let sandbox = Sandbox::with(
        Layout::Tree,
        &[power("1.1.0; acme/old 1; acme/units 1", FIRST), power("1.2.0; acme/units 2", &changed)],
        &[],
    );
    let line = "diff acme/power@1.1.0 acme/power@1.2.0";
    assert_snapshot!(sandbox.run(line), @"
    exit 0
    --- stdout
    Changes from acme/power 1.1.0 to acme/power 1.2.0

    Removed:
      part def Power::PowerProvider (model.sysml:2): with 1 more name; probably renamed to `Power::PowerSource`

    Added:
      part def Power::PowerSource (model.sysml:2): with 1 more name

    Changed in a way that is breaking:
      part def Power::Battery (model.sysml:5): the supertype changed from `PowerProvider` to `PowerSource`

    Changed:
      attribute Power::Battery::cells (model.sysml:6): the multiplicity changed from `[4]` to `[6]`

    Dependencies:
      acme/old 1 was removed
      the constraint on acme/units changed from 1 to 2

    The changes are breaking, and need a major version: 2.0.0 or later, but the version is 1.2.0.
    ");
    assert_snapshot!(sandbox.run(&format!("{line} --format markdown --text")), @r#"
    exit 0
    --- stdout
    ## Changes from `acme/power 1.1.0` to `acme/power 1.2.0`

    ### Removed

    - part def `Power::PowerProvider` (`model.sysml:2`): with 1 more name; probably renamed to `Power::PowerSource`

    ### Added

    - part def `Power::PowerSource` (`model.sysml:2`): with 1 more name

    ### Changed in a way that is breaking

    - part def `Power::Battery` (`model.sysml:5`): the supertype changed from `PowerProvider` to `PowerSource`

    ### Changed

    - attribute `Power::Battery::cells` (`model.sysml:6`): the multiplicity changed from `[4]` to `[6]`

    ### Dependencies

    - `acme/old` `1` was removed
    - the constraint on `acme/units` changed from `1` to `2`

    The changes are breaking, and need a major version: 2.0.0 or later, but the version is 1.2.0.

    ```diff
    --- a/.project.json
    +++ b/.project.json
    @@ -1,16 +1,12 @@
     {
       "name": "power",
       "publisher": "acme",
    -  "version": "1.1.0",
    +  "version": "1.2.0",
       "license": "MIT",
       "usage": [
    -    {
    -      "resource": "pkg:sysand/acme/old",
    -      "versionConstraint": "1"
    -    },
         {
           "resource": "pkg:sysand/acme/units",
    -      "versionConstraint": "1"
    +      "versionConstraint": "2"
         }
       ]
     }
    --- a/model.sysml
    +++ b/model.sysml
    @@ -1,8 +1,8 @@
     package Power {
    -    part def PowerProvider {
    +    part def PowerSource {
             attribute voltage;
         }
    -    part def Battery :> PowerProvider {
    -        attribute cells[4];
    +    part def Battery :> PowerSource {
    +        attribute cells[6];
         }
     }
    ```
    "#);
    let report = sandbox.run(&format!("{line} --format json")).ok().json();
    assert_eq!(
        names(&report, "removed"),
        ["Power::PowerProvider", "Power::PowerProvider::voltage"]
    );
    assert_eq!(names(&report, "added"), ["Power::PowerSource", "Power::PowerSource::voltage"]);
    assert_eq!(names(&report, "changed"), ["Power::Battery", "Power::Battery::cells"]);
    assert_eq!(
        report["removed"][0],
        json!({"name": "Power::PowerProvider", "kind": "part def", "file": "model.sysml", "line": 2,
               "details": [], "breaking": true, "uncertain": false})
    );
    assert_eq!(
        report["renamed"],
        json!([{"from": "Power::PowerProvider", "to": "Power::PowerSource"}])
    );
    assert_eq!(report["dependencies"][0], json!({"project": "acme/old", "from": "1", "to": null}));
    let keys = ["bump", "breaking", "minimum_version", "version_ok", "broken", "text"];
    assert_eq!(
        json!(keys.map(|key| &report[key])),
        json!(["major", true, "2.0.0", false, null, null])
    );
}

#[test]
fn a_side_can_be_a_release_in_any_layout_an_archive_a_directory_or_a_file() {
    let (old, new) = (power("1.1.0", FIRST), power("1.2.0", &renamed()));
    for layout in [Layout::Tree, Layout::LegacyArchives, Layout::LegacyDirectories] {
        let sandbox = Sandbox::with(layout, &[old.clone(), new.clone()], &[]);
        sandbox.write("old.kpar", old.kpar());
        old.files().write(&sandbox.path("project"));
        sandbox.write("plain/nested/Power.SysML", FIRST.replace('\n', "\r\n"));
        for side in [
            "acme/power@1.1.0",
            "../old.kpar",
            "../project",
            "../plain",
            "../plain/nested/Power.SysML",
        ] {
            let report = sandbox.run(&format!("diff {side} acme/power --format json")).ok().json();
            assert_eq!(report["removed"][0]["name"], "Power::PowerProvider", "{side}");
            assert_eq!(
                (&report["bump"], &report["removed"][0]["line"]),
                (&json!("major"), &json!(2))
            );
        }
    }
}

#[test]
fn check_fails_if_the_version_is_too_small_by_the_rules_of_cargo() {
    let added = FIRST.replace("attribute voltage;", "attribute voltage; attribute current;");
    let aliased = renamed()
        .replace("package Power {", "package Power { alias PowerProvider for PowerSource;");
    let commented = format!("// A note.\n{FIRST}");
    for (old, model, bump, too_small, enough) in [
        ("1.1.0", &renamed(), "major", "1.2.0", "2.0.0"),
        ("1.1.0", &added, "minor", "1.1.1", "1.2.0"),
        ("1.1.0", &aliased, "minor", "1.1.1", "1.2.0"),
        ("1.1.0", &commented, "patch", "1.1.0", "1.1.1"),
        ("0.3.1", &renamed(), "minor", "0.3.2", "0.4.0"),
        ("0.3.1", &added, "patch", "0.3.0", "0.3.2"),
        ("0.0.1", &renamed(), "patch", "0.0.1", "0.0.2"),
    ] {
        let sandbox = Sandbox::with(Layout::Tree, &[power(old, FIRST)], &[]);
        power(too_small, model).files().write(&sandbox.path("app"));
        assert_eq!(sandbox.run("diff --format json").ok().json()["bump"], bump, "{old} {model}");
        let failed =
            sandbox.run("diff --check").fails(1).says(&format!("`kerpin version {enough}`"));
        sandbox.follow_hint(&failed).ok();
        sandbox.run("diff --check").ok();
    }
}

#[test]
fn without_arguments_the_project_is_compared_with_the_release_that_it_follows() {
    let yanked = power("2.1.0", FIRST).with_status("yanked", "wrong");
    let published = [power("1.1.0", FIRST), power("2.0.0", &renamed()), yanked];
    let sandbox = Sandbox::with(Layout::Tree, &published, &[]);
    let baseline = |version: &str, arguments: &str| {
        power(version, &renamed()).files().write(&sandbox.path("app"));
        let report = sandbox.run(&format!("diff --format json{arguments}")).ok().json();
        report["old"]["version"].clone()
    };
    assert_eq!(baseline("2.2.0", ""), "2.0.0");
    assert_eq!(baseline("1.1.1", ""), "1.1.0");
    assert_eq!(baseline("1.1.0", ""), "2.0.0");
    assert_eq!(baseline("2.2.0", " acme/power@2.1.0"), "2.1.0");
    assert_eq!(baseline("2.2.0", " v1.1.0"), "1.1.0");
    assert_eq!(baseline("2.0.0", " power@1"), "1.1.0");
    assert_snapshot!(sandbox.run("diff --check"), @"
    exit 0
    --- stdout
    Changes from acme/power 2.0.0 to this project

    The model files and the dependencies are the same.
    ");

    sandbox.write("app/More.sysml", "package More;");
    sandbox.publish(Layout::Tree, &releases(&["acme/other 1.0.0"]));
    assert_snapshot!(sandbox.run("diff --check"), @"
    exit 0
    --- stdout
    Contents of this project

    Added:
      package Power (model.sysml:1): with 4 more names
    --- stderr
    warning: no index has a release of acme/power to compare with, so every name is new. If the project is published, pass its index with `--index`
    warning: model files that `.meta.json` does not list are not compared, such as `[ROOT]/app/More.sysml`. To list them, run `kerpin include .` in that project
    ");
    // An index that is down must not look like a first release.
    sandbox.server.intercept(|_, _| Reply::status(403));
    sandbox.run("diff --check").fails(5);
}

#[test]
fn a_locked_project_is_compared_with_its_update_and_broken_references_are_listed() {
    let sandbox = consumer();
    let before = sandbox.tree("app");
    assert_snapshot!(sandbox.run("diff acme/power"), @"
    exit 0
    --- stdout
    Changes from acme/power 1.1.0 to acme/power 1.2.0

    Removed:
      part def Power::PowerProvider (model.sysml:2): with 1 more name; probably renamed to `Power::PowerSource`

    Added:
      part def Power::PowerSource (model.sysml:2): with 1 more name

    Changed in a way that is breaking:
      part def Power::Battery (model.sysml:5): the supertype changed from `PowerProvider` to `PowerSource`

    The changes are breaking, and need a major version: 2.0.0 or later, but the version is 1.2.0.

    References in your model that would break:
      Rover.sysml:3: PowerProvider (needs Power::PowerProvider)
      Rover.sysml:4: Power::PowerProvider
    ");
    sandbox.run("diff power --check").fails(1).says("acme/power 1.2.0 would break 2 references");
    let report = sandbox.run("diff acme/power --format json").ok().json();
    assert_eq!(
        report["broken"][0],
        json!({"file": "Rover.sysml", "line": 3, "reference": "PowerProvider", "name": "Power::PowerProvider"})
    );
    let review = sandbox.run("update --dry-run --diff --format json").ok().json();
    assert_eq!((&review["broken"], &review["written"]), (&report["broken"], &json!(false)));
    assert_eq!(review["diffs"][0]["removed"], report["removed"]);
    let text = sandbox.run("update --dry-run --diff").ok().says("~ acme/power 1.1.0 -> 1.2.0");
    assert_eq!(text.stdout, sandbox.run("diff acme/power").stdout);
    sandbox.run("update --diff").fails(2);
    assert_eq!(sandbox.tree("app"), before);

    sandbox.run("update").ok();
    assert_snapshot!(sandbox.run("check"), @"
    exit 1
    --- stdout
    Rover.sysml:3: error[unknown-name]: `PowerProvider` is not in scope, and the imports from acme/power 1.2.0 do not provide it
      fix: fix the name, or use a version of acme/power that has this name
    Rover.sysml:4: error[unknown-name]: `PowerProvider` is not a member of `Power` in acme/power 1.2.0
      fix: fix the name, or use a version of acme/power that has this name
    --- stderr
    error: found 2 errors and 0 warnings in 1 project
    ");
}

#[test]
fn a_version_that_the_constraint_excludes_can_be_named() {
    let sandbox = consumer();
    sandbox.publish(Layout::Tree, &[power("1.1.0", FIRST), power("2.0.0", "package Power;")]);
    let kept = sandbox.run("diff acme/power --check").ok().says("would keep acme/power 1.1.0");
    assert!(kept.stdout.contains("found no reference in your model"), "{kept}");
    let report = sandbox.run("diff acme/power@latest --format json").ok().json();
    let lines = report["broken"].as_array().unwrap().iter().map(|it| &it["line"]);
    assert_eq!(json!(Vec::from_iter(lines)), json!([3, 4, 5]));
}

#[test]
fn an_update_of_an_indirect_dependency_can_break_a_workspace_member() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0; acme/facade 1"]);
    let facade = release("acme/facade 1.0.0; acme/power 1")
        .exporting("Facade", "package Facade { public import Power::*; }");
    let published = [facade, power("1.1.0", FIRST), power("1.2.0", &renamed())];
    sandbox.publish(Layout::Tree, &published[..2]);
    sandbox.write(
        "app/acme/app/model.sysml",
        "package acme_app {\n part p : Facade::PowerProvider; }",
    );
    sandbox.run("sync").ok();
    sandbox.publish(Layout::Tree, &published);
    let ran = sandbox.run("update --dry-run --diff").ok();
    let expected = "acme/app/model.sysml:2: Facade::PowerProvider (needs Power::PowerProvider)";
    assert!(ran.stdout.contains(expected), "{ran}");
    sandbox.follow_hint(&sandbox.run("diff app").fails(1).says("is a member")).ok();
}

#[test]
fn dependencies_are_downloaded_only_to_settle_whether_a_name_is_removed() {
    let base =
        release("acme/base 1.0.0").exporting("Lib", "package Lib { part def B { part moved; } }");
    let model = |body: &str| format!("package Power {{ part def A :> Lib::B {{ {body} }} }}");
    let published = [
        power("1.0.0; acme/base 1", &model("part moved; part gone;")),
        power("1.1.0; acme/base 1", &model("part moved; part gone; part more;")),
        power("1.2.0; acme/base 1", &model("")),
        base,
    ];
    let sandbox = Sandbox::with(Layout::Tree, &published, &[]);
    sandbox.run("diff acme/power@1.0.0 acme/power@1.1.0 --check").ok();
    assert!(!format!("{:?}", sandbox.server.take_requests()).contains("base"));
    let line = "diff acme/power@1.0.0 acme/power@1.2.0 --format json";
    let report = sandbox.run(line).ok().json();
    assert_eq!(names(&report, "removed"), ["Power::A::gone"]);
    assert_eq!(names(&report, "changed"), ["Power::A::moved"]);

    sandbox.publish(Layout::Tree, &published[..3]);
    let report = sandbox.run(&format!("{line} --check")).ok().says("are not known").json();
    assert_eq!((&report["bump"], &report["removed"]), (&json!("minor"), &json!([])));
    assert_eq!(report["changed"][1]["uncertain"], true);
}

#[test]
fn a_package_that_moves_to_a_new_dependency_is_not_removed() {
    let both =
        release("acme/all 1.0.0").exporting("Power", FIRST).with_model("b.sysml", "package Rest;");
    let split = release("acme/all 1.1.0; acme/power 1").exporting("Rest", "package Rest;");
    let sandbox = Sandbox::with(Layout::Tree, &[both, split, power("1.0.0", FIRST)], &[]);
    let report =
        sandbox.run("diff acme/all@1.0.0 acme/all@1.1.0 --check --format json").ok().json();
    assert_eq!(
        (names(&report, "removed").len(), &report["changed"][0]["name"]),
        (0, &json!("Power"))
    );
}

#[test]
fn a_changed_archive_is_not_compared() {
    let sandbox = Sandbox::with(Layout::Tree, &[power("1.1.0", FIRST), power("1.2.0", FIRST)], &[]);
    sandbox.write("index/acme/power/1.2.0/project.kpar", power("1.2.0", "package Power;").kpar());
    let ran = sandbox.run("diff acme/power@1.1.0 acme/power@1.2.0 --format json").fails(4);
    assert_eq!(ran.json()["error"]["kind"], "digest-mismatch");
}

#[test]
fn a_file_that_cannot_be_parsed_is_reported_and_its_names_are_not_removed() {
    let sandbox = Sandbox::empty();
    sandbox.write("app/old/a.sysml", "package A { part def Größe; hologram def H; }");
    sandbox.write("app/old/b.sysml", "package B;");
    sandbox.write("app/new/a.sysml", "package A { part def Größe; }");
    sandbox.write("app/new/b.sysml", "package B {");
    sandbox.run("diff old new --check").fails(1).says("1 model file of new could not be compared");
    assert_snapshot!(sandbox.run("diff old new"), @"
    exit 0
    --- stdout
    Changes from old to new

    Removed:
      element def A::H (a.sysml:1)

    Changed in a way that may be breaking:
      package B (b.sysml:1): was not found, but may still resolve in a way that Kerpin cannot see

    The changes are breaking, and need a major version.
    --- stderr
    warning: a file of new is not compared: `[ROOT]/app/new/b.sysml` is invalid at line 1, column 11: this `{` is never closed
    ");
}

#[test]
fn text_from_a_model_stays_text_in_a_terminal_and_in_markdown() {
    let sandbox = Sandbox::empty();
    sandbox.write("app/old/a.sysml", "package A;\n");
    sandbox.write("app/new/a.sysml", "package A {\n\tpart '`<b>\u{1b}[2J`'; // ```\n}\n");
    assert_snapshot!(sandbox.run("diff old new --text --format markdown"), @r"
    exit 0
    --- stdout
    ## Changes from `old` to `new`

    ### Added

    - part `` A::'`<b>\u001b[2J`' `` (`a.sysml:2`)

    The changes need a minor version.

    ````diff
    --- a/a.sysml
    +++ b/a.sysml
    @@ -1 +1,3 @@
    -package A;
    +package A {
    +	part '`<b>\u001b[2J`'; // ```
    +}
    ````
    ");
}

#[test]
fn each_misuse_names_a_next_step() {
    let sandbox = Sandbox::with(Layout::Tree, &[power("1.1.0", FIRST)], &["acme/power"]);
    sandbox.write("plain/a.sysml", FIRST);
    sandbox.write("notes.txt", "Not an archive.");
    for (line, code, message) in [
        ("diff acme/power", 1, "run `kerpin lock` first"),
        ("-C ../plain diff acme/power", 1, "to compare two releases, name both"),
        ("diff ../absent ../plain", 1, "does not exist"),
        ("diff ../notes.txt ../plain", 4, "is not a ZIP archive"),
        ("diff acme/power@9.0.0 ../plain", 3, "has no version `9.0.0`"),
        ("diff ../plain acme/power --check", 1, "`--check` needs two versions"),
    ] {
        sandbox.run(line).fails(code).says(message).says("hint: ");
    }
}
