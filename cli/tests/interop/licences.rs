//! Checks the licence of every crate that is linked into Kerpin, on any platform.

use crate::support::*;

/// These licences allow distributing a binary under Kerpin's own licence, if it comes with the
/// notices that `release/build` adds.
const ALLOWED: &str =
    "Apache-2.0 BSD-3-Clause CDLA-Permissive-2.0 ISC MIT MIT-0 MPL-2.0 Unicode-3.0 Zlib";

#[test]
fn every_dependency_has_an_allowed_licence() {
    let tree = "tree --locked -p kerpin --edges normal --target all --prefix none --no-dedupe --format {p}|{l}";
    let output = std::process::Command::new(env!("CARGO"))
        .args(tree.split(' '))
        .current_dir(repository())
        .output()
        .unwrap();
    assert!(output.status.success(), "{output:?}");
    let listing = String::from_utf8(output.stdout).unwrap();
    assert!(listing.contains("pubgrub"));
    for line in listing.lines() {
        let (_, licence) = line.rsplit_once('|').unwrap();
        let expression = spdx::Expression::parse_mode(licence, spdx::ParseMode::LAX)
            .unwrap_or_else(|cause| panic!("{line}: {cause}"));
        assert!(
            expression.evaluate(|term| ALLOWED.split(' ').any(|name| term.to_string() == name)),
            "{line}"
        );
    }
}
