//! What tests and benchmarks need from outside the checkout.

use std::path::Path;

/// The directory of reference material: `KERPIN_SHARED`, or else `shared` beside the checkout.
pub fn shared_directory() -> std::path::PathBuf {
    std::env::var_os("KERPIN_SHARED").map_or_else(
        || Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(3).unwrap().join("shared"),
        Into::into,
    )
}

/// A program that `.ci/peers` has installed, such as `sysand-0.2.1` and `sysand`.
pub fn peer(environment: &str, program: &str) -> std::path::PathBuf {
    let path = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("../../target/peers")
        .join(environment)
        .join("bin")
        .join(program);
    assert!(path.exists(), "{} is missing; run `.ci/peers`", path.display());
    path
}
