//! Tests how `check` resolves the names in a model against its dependencies.

use insta::assert_snapshot;

use crate::support::*;

const WHEELS: &str =
    "package Wheels { part def Wheel { part hub; } private part def Mould; package Spares; }";

fn project_with_model(published: &[Release], model: &str) -> Sandbox {
    let sandbox = Sandbox::with(Layout::Tree, published, &["acme/wheels ^1"]);
    sandbox.write("app/Car.sysml", model);
    sandbox.run("include .").ok();
    sandbox
}

fn wheels() -> [Release; 1] {
    [release("acme/wheels 1.0.0").exporting("Wheels", WHEELS)]
}

#[test]
fn every_segment_of_a_name_is_checked() {
    let model = "package Car {
        private import Wheels::*;
        private import Wheels::Whel;
        private import Sparse::X;
        alias Hub for Wheels::Wheel::hubb;
        part front : Wheels::Mould;
        part rear : Weels::Wheel;
        part spare : Whell;
        attribute mass : ISQ::MasValue = 3 [SI::kg];
        view v { expose Car::frnt; }
        part again : Whel::hub;
        attribute unimported : Real;
    }";
    assert_snapshot!(project_with_model(&wheels(), model).run("check"), @"
    exit 1
    --- stdout
    Car.sysml:3: error[unknown-import]: `Whel` is not a member of `Wheels` in acme/wheels 1.0.0
      fix: did you mean `Wheel`?
    Car.sysml:4: error[unknown-import]: `Sparse` is imported, but no listed file declares it and no dependency exports it
      fix: run `kerpin search Sparse` and add the project that exports it, or did you mean `Spares`?
    Car.sysml:5: error[unknown-name]: `hubb` is not a member of `Wheels::Wheel` in acme/wheels 1.0.0
      fix: did you mean `hub`?
    Car.sysml:6: error[unknown-name]: `Mould` is a private member of `Wheels` in acme/wheels 1.0.0
      fix: use a public name instead, or make this name public
    Car.sysml:7: error[unknown-name]: `Weels` is used, but no listed file declares it and no dependency exports it
      fix: run `kerpin search Weels` and add the project that exports it, or did you mean `Wheels`?
    Car.sysml:8: error[unknown-name]: `Whell` is not in scope, and the imports from acme/wheels 1.0.0 do not provide it
      fix: did you mean `Wheel`?
    Car.sysml:9: error[unknown-name]: `MasValue` is not a member of `ISQ`
      fix: did you mean `MassValue`?
    Car.sysml:10: error[unknown-import]: `frnt` is not a member of `Car`
      fix: did you mean `front`?
    --- stderr
    error: found 8 errors and 0 warnings in 1 project
    ");
}

#[test]
fn a_dependency_is_read_from_the_environment_or_else_downloaded_without_installing_it() {
    let sandbox = project_with_model(&wheels(), "package Car { part w : Wheels::Whel; }");
    sandbox.run("lock").ok();
    assert!(!format!("{:?}", sandbox.server.take_requests()).contains(".kpar"));
    // `build` sends no request, so it can check only an installed dependency.
    sandbox.run("build").ok().never_says("Whel");
    sandbox
        .run("check --strict --offline")
        .ok()
        .says("the names in acme/wheels 1.0.0 are not known");
    sandbox.run("check").fails(1);
    assert!(!sandbox.exists("app/.sysand"));

    sandbox.run("sync").ok();
    sandbox.remove("cache");
    sandbox.server.take_requests();
    sandbox.run("check").fails(1);
    sandbox.run("build").ok().says("`Whel` is not a member of `Wheels` in acme/wheels 1.0.0");
    assert!(sandbox.server.take_requests().is_empty());
}

#[test]
fn the_lowest_resolution_finds_a_name_that_the_lowest_version_lacks() {
    let first = release("acme/wheels 1.0.0").exporting("Wheels", "package Wheels;");
    let second = release("acme/wheels 1.1.0").exporting("Wheels", WHEELS);
    let sandbox = project_with_model(&[first, second], "package Car { part w : Wheels::Wheel; }");
    sandbox.run("sync").ok();
    sandbox.run("check --strict").ok();
    let before = sandbox.tree("app");
    assert_snapshot!(sandbox.run("check --resolution lowest"), @"
    exit 1
    --- stdout
    Car.sysml:1: error[unknown-name]: `Wheel` is not a member of `Wheels` in acme/wheels 1.0.0
      fix: raise the constraint on acme/wheels to the first version that has this name
    --- stderr
    warning: acme/wheels was downgraded from 1.1.0 to 1.0.0: `--resolution lowest` prefers lower versions
    error: found 1 error and 0 warnings in 1 project
    ");
    assert_eq!(sandbox.tree("app"), before);
    sandbox.run("add acme/wheels 1.1").ok();
    sandbox.run("check --strict --resolution lowest").ok();
}

#[test]
fn a_member_is_checked_against_the_current_files_of_another_member() {
    let sandbox = Sandbox::workspace(&["acme/app 1.0.0; acme/base 1", "acme/base 1.0.0"]);
    sandbox.write("app/acme/base/model.sysml", "package acme_base { part def Old; }");
    sandbox.write("app/acme/app/model.sysml", "package acme_app { part p : acme_base::Old; }");
    sandbox.run("sync").ok();
    sandbox.run("check").ok();
    sandbox.replace("app/acme/base/model.sysml", "Old", "New");
    let ran = sandbox.run("check").fails(1);
    assert!(
        ran.stdout.contains("`Old` is not a member of `acme_base` in acme/base 1.0.0"),
        "{ran}"
    );
}

#[test]
fn a_dependency_that_cannot_be_parsed_causes_no_error() {
    for model in ["package Wheels {", "package Wheels { hologram def Wheel; }", "\u{fffe}\0"] {
        let published = [release("acme/wheels 1.0.0").exporting("Wheels", model)];
        let sandbox =
            project_with_model(&published, "package Car { part w :> Wheels::Wheel::hub; }");
        sandbox.run("check --strict").ok();
    }
}

#[test]
fn a_model_that_needs_too_many_steps_gets_a_warning_and_no_error() {
    // Each name has to be looked up in every package of the chain.
    let mut model = "package P0 { part def Last; }".to_owned();
    for number in 1..4000 {
        let previous = number - 1;
        model += &format!(
            "package P{number} {{ public import P{previous}::*; part p : P{number}::Last; }}"
        );
    }
    let sandbox = project_with_model(&wheels(), &model);
    sandbox.run("check").ok().says("some names in `app` were not checked");
}
