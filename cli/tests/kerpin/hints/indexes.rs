//! Tests the hints about indexes, names and signatures.

use crate::support::*;

#[test]
fn an_unmatched_selector_is_shown_as_a_range_unless_it_is_exact() {
    let sandbox = Sandbox::new(&["acme/units 1.0.0"], &[]);
    sandbox.run("info acme/units@9.0.0").fails(3).says("has no version `9.0.0`");
    let failed = sandbox.run("info acme/units@9").fails(3).says("no version that matches `^9`");
    assert!(sandbox.follow_hint(&failed).ok().stdout.contains("1.0.0"));
}
