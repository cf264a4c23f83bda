//! Runs the guides whose commands need other programs than Kerpin and git.

use crate::backends::{Backend, Kind};
use crate::support::*;

#[test]
fn the_signing_guide_works() {
    check_page("docs/guides/signing.md", &[]);
}

#[test]
fn the_hosting_guide_works() {
    check_page("docs/guides/hosting.md", &[]);
}

#[test]
fn the_buckets_guide_works() {
    let bucket = Backend::new(Kind::S3);
    assert_eq!(bucket.request("PUT /secrets", &[], b"").status, 200);
    check_page("docs/guides/buckets.md", &bucket.sandbox.variables);
}

#[test]
fn the_guide_to_a_company_index_works() {
    // The guide's issuers are on other hosts, which this proxy keeps the server from contacting.
    check_page("docs/guides/company-index.md", &[("HTTPS_PROXY".to_owned(), dead_url())]);
}
