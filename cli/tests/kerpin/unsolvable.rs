//! Tests the error message for each kind of resolution failure.

use insta::assert_snapshot;

use crate::support::*;

#[test]
fn conflicting_constraints_are_explained_with_alternative_versions() {
    let mut published = vec![
        "acme/brakes 1.0.0; acme/units ^1.2",
        "acme/brakes 2.0.0; acme/units ^2",
        "acme/units 1.2.0",
        "acme/units 2.5.0",
        "acme/motor 3.0.0",
    ];
    let motors =
        ["3.1.0", "3.2.0", "3.4.0"].map(|version| format!("acme/motor {version}; acme/units ^2.5"));
    published.extend(motors.iter().map(String::as_str));
    let sandbox = Sandbox::new(&published, &["acme/brakes ^1", "acme/motor ^3.1"]);
    assert_snapshot!(sandbox.run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      Because acme/brakes 1.0.0 depends on acme/units ^1.2 and acme/motor 3.1.0 to 3.4.0 depend on acme/units ^2.5,
      they cannot be used together.
      `app` depends on acme/brakes ^1 and acme/motor ^3.1.

    hint: acme/brakes 2.0.0 depends on acme/units ^2; try `kerpin add acme/brakes ^2`
    hint: acme/motor 3.0.0 would work; try `kerpin add acme/motor ^3`
    ");
    assert!(!sandbox.exists("app/sysand-lock.toml"));
}

#[test]
fn a_missing_project_is_reported_with_the_indexes_and_a_similar_name() {
    let sandbox =
        Sandbox::new(&["acme/top 1.0.0; acme/unist ^1", "acme/units 1.0.0"], &["acme/top"]);
    Layout::LegacyArchives.index(&[]).write(&sandbox.path("old"));
    assert_snapshot!(sandbox.run("lock --index ../old"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      acme/top 1.0.0 depends on acme/unist ^1, but no index has acme/unist.
      `app` depends on acme/top.
      Indexes searched: `[ROOT]/old`, `[URL]/`.

    hint: did you mean `acme/units`?
    hint: check the name, or add the index that has it with `--index` or `[[index]]` in `sysand.toml`
    ");
}

#[test]
fn an_unmatched_constraint_is_reported_with_the_nearest_versions() {
    let published = ["0.9.0", "1.0.0", "1.4.0", "1.5.0", "3.0.0", "3.1.0", "4.0.0"]
        .map(|version| release(&format!("acme/units {version}")));
    assert_snapshot!(Sandbox::with(Layout::Tree, &published, &["acme/units >= 2.0, <3"]).run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/units >= 2.0, <3, but no version matches. The nearest are 3.1.0, 3.0.0, 1.5.0 and 1.4.0.

    hint: acme/units 4.0.0 would work; try `kerpin add acme/units ^4`
    ");
}

#[test]
fn a_constraint_matching_only_yanked_removed_or_pre_release_versions_is_explained() {
    let published = [
        release("acme/units 1.0.0").with_status("yanked", "wrong inch"),
        release("acme/units 2.0.0").with_status("removed", "leaked"),
        release("acme/units 3.0.0-rc.1"),
    ];
    let lock = |usage| Sandbox::with(Layout::Tree, &published, &[usage]).run("lock");
    assert_snapshot!(lock("acme/units ^1"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/units ^1, but only yanked versions match: 1.0.0 is yanked (wrong inch).

    hint: acme/units 3.0.0-rc.1 would work; try `kerpin add acme/units ^3.0.0-rc.1`
    ");
    assert_snapshot!(lock("acme/units ^2"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/units ^2, but only removed versions match: 2.0.0 is removed (leaked).

    hint: acme/units 3.0.0-rc.1 would work; try `kerpin add acme/units ^3.0.0-rc.1`
    ");
    assert_snapshot!(lock("acme/units ^3"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      `app` depends on acme/units ^3, but only pre-releases are in that range (3.0.0-rc.1). To match a pre-release, the constraint must name it.

    hint: acme/units 3.0.0-rc.1 would work; try `kerpin add acme/units ^3.0.0-rc.1`
    ");
}

#[test]
fn a_conflict_names_the_yanked_version_that_would_resolve_it() {
    let mut published =
        releases(&["acme/top 1.0.0; acme/units <=2", "acme/units 1.0.0", "acme/units 3.0.0"]);
    published.push(release("acme/units 2.0.0").with_status("yanked", "wrong inch"));
    assert_snapshot!(Sandbox::with(Layout::Tree, &published, &["acme/top", "acme/units >=2"]).run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      Because `app` depends on acme/units >=2 and acme/top 1.0.0 depends on acme/units <=2,
      they cannot be used together.
      acme/units 2.0.0 satisfies both constraints, but is yanked (wrong inch).
      `app` depends on acme/top.

    hint: acme/units 1.0.0 would work; try `kerpin add acme/units ^1`
    ");
}

#[test]
fn two_projects_that_export_the_same_symbol_are_reported() {
    let twin = Release { symbol: "acme_units".into(), ..release("acme/twin 2.0.0") };
    assert_snapshot!(Sandbox::with(Layout::Tree, &[release("acme/units 1.0.0"), twin], &["acme/units", "acme/twin"]).run("lock"), @"
    exit 3
    --- stderr
    error: two projects export the same symbol, so imports of that symbol would be ambiguous
      acme/twin 2.0.0 and acme/units 1.0.0 both export `acme_units`

    hint: remove one of the projects, or require a version that does not export the symbol
    hint: to change a locked version, run `kerpin update PROJECT --precise VERSION`
    ");
}

#[test]
fn releases_that_the_solver_skipped_are_included_in_the_explanation() {
    let mut published = releases(&["acme/base 1.0.0", "acme/base 2.0.0"]);
    for minor in 0..150 {
        published.push(release(&format!("acme/top 1.{minor}.0; acme/mid =1.{minor}.0")));
        published.push(release(&format!("acme/mid 1.{minor}.0; acme/base ^1")));
    }
    let sandbox = Sandbox::with(Layout::TreeWithExtras, &published, &["acme/top", "acme/base ^2"]);
    insta::assert_snapshot!(sandbox.run("lock"), @"
    exit 3
    --- stderr
    error: no set of versions satisfies `app`
      Because `app` depends on acme/base ^2 and acme/mid 1.0.0 to 1.149.0 depend on acme/base ^1,
      they cannot be used together.
      `app` depends on acme/top.
      acme/top 1.0.0 to 1.149.0 depend on acme/mid =1.0.0, =1.1.0, =1.2.0 or 147 more.

    hint: acme/base 1.0.0 would work; try `kerpin add acme/base ^1`
    ");
}
