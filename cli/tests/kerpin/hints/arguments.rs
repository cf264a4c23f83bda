//! Tests the hints about command-line arguments.

use serde_json::json;

use crate::support::*;

#[test]
fn a_project_and_its_constraint_can_be_one_argument() {
    let published = ["acme/units 1.0.0", "acme/units 2.0.0", "urn:x:lib 1.0.0", "urn:x:lib 2.0.0"];
    let sandbox = Sandbox::new(&published, &[]);
    sandbox.run_with("add", &["acme/units 1.0", "urn:x:lib 1"]).ok();
    assert_eq!(sandbox.pins(), ["lib 1.0.0", "units 1.0.0"]);
    let info = sandbox.run_with("info --format json", &["acme/units 1.0"]).ok().json();
    assert_eq!(info["project"]["version"], json!("1.0.0"));
}

#[test]
fn a_number_that_could_be_part_of_the_name_gets_a_suggested_command() {
    for argument in ["acme/units 1", "Acme/Units 1.0"] {
        let sandbox = Sandbox::new(&["acme/units 1.0.0", "acme/units 2.0.0"], &[]);
        let failure = sandbox.run_with("add", &[argument]).fails(3).says("as part of the name");
        sandbox.follow_hint(&failure).ok();
        assert_eq!(sandbox.pins(), ["units 1.0.0"]);
    }
}
